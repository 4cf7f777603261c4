"""Complex nonlinear least squares weighted by modulus, with starting values from the spectrum.

The unknowns are the parameters' logarithms, so a fit is the same at any scale of impedance. The
Levenberg-Marquardt method iterates many sets of them at once: the starting points of one spectrum,
or the spectra of a shared fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from analysis.data.arrays import Flags, Floats
from analysis.impedance.circuits import ImpedanceCircuit
from analysis.impedance.elements import EXPONENT, Complexes

_DRAWS_PER_PARAMETER = 40
_STARTS_PER_PARAMETER = 2.5
_TYPICAL_PARAMETER_COUNT = 8
_REFINED_STARTS = 3
_SCREENING_ITERATIONS, _MAX_ITERATIONS = 14, 300
_TOLERANCE = 1e-7
_MAX_LOG_STEP = 2.0
_MIN_EXPONENT = 0.05
_BOUND_MARGIN = 1e5  # how far a size or a time may lie outside what the spectrum spans
_MIN_BRANCH_FRACTION = 0.03  # of its drawn size: a branch that starts at 0 never grows
_SHARED_ROUNDS = 3
_MAX_SCREENING_POINTS = 120


@dataclass(frozen=True)
class CircuitProblem:
    """The least-squares problem of fitting a circuit to a spectrum.

    For several spectra each array has one row for each, padded with points of weight 0.
    """

    circuit: ImpedanceCircuit
    omega: Floats
    impedance_ohm: Complexes
    weight: Floats
    band_margin: float = _BOUND_MARGIN
    """The factor by which a time constant may lie outside the measured band."""

    @classmethod
    def of(cls, circuit: ImpedanceCircuit, frequency_Hz: Floats, impedance_ohm: Complexes) -> Self:
        """The problem for one spectrum, with each point weighted by 1 / |Z|."""
        return cls(circuit, 2 * np.pi * frequency_Hz, impedance_ohm, 1 / np.abs(impedance_ohm))

    @classmethod
    def stacked(cls, problems: Sequence[Self]) -> Self:
        """Joins the problems of several spectra into one, with a row for each."""
        width = max(len(each.omega) for each in problems)
        rows = [np.arange(width).clip(max=len(each.omega) - 1) for each in problems]
        pairs = list(zip(problems, rows, strict=True))
        return cls(
            problems[0].circuit,
            np.array([each.omega[row] for each, row in pairs]),
            np.array([each.impedance_ohm[row] for each, row in pairs]),
            np.array([each.weight[row] * (row == np.arange(width)) for each, row in pairs]),
            problems[0].band_margin,
        )

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The limits of the logarithms, so wide that a parameter at a limit has no effect left."""
        size, count = np.abs(self.impedance_ohm), len(list(self.circuit.series.leaves()))
        ohm = (size.min() / _BOUND_MARGIN, size.max() * _BOUND_MARGIN)
        tau_s = (1 / (self.band_margin * self.omega.max()), self.band_margin / self.omega.min())
        corners = np.reshape(np.meshgrid(ohm, tau_s, (_MIN_EXPONENT, 1.0)), (3, -1, 1))
        logs = np.log(
            self.circuit.parameters_from(*np.repeat(corners, count, axis=2)).clip(1e-100, 1e100)
        )
        return logs.min(axis=0), logs.max(axis=0)

    def residuals_and_jacobian(self, logs: Floats) -> tuple[Floats, Floats]:
        """The weighted residuals, real and imaginary parts interleaved, and their Jacobian."""
        z, derivatives = self.circuit.series.response(self.omega, np.exp(logs))
        jacobian = np.stack(derivatives, axis=-2)
        jacobian *= self.weight[..., None, :]
        return ((z - self.impedance_ohm) * self.weight).view(float), jacobian.view(float)

    def normal_equations(self, logs: Floats) -> tuple[Floats, Floats, Floats]:
        """The sum of squared residuals, half its gradient, and the normal matrix."""
        residuals, jacobian = self.residuals_and_jacobian(logs)
        gradient = (jacobian @ residuals[..., None])[..., 0]
        return (residuals**2).sum(axis=-1), gradient, jacobian @ jacobian.swapaxes(-1, -2)


def shared_parameters(circuit: ImpedanceCircuit) -> Flags:
    """Marks the inductances and the exponents, which change little with SOC and temperature."""
    return np.isin(circuit.units, ("H", EXPONENT))


def solve(problem: CircuitProblem, held: Floats | None = None) -> Floats:
    """The logarithms of the best parameters, by a multi-start search.

    The entries of `held` that are not NaN are fixed at that value.
    """
    count = len(problem.circuit.names)
    held = np.full(count, np.nan) if held is None else held
    is_held = ~np.isnan(held)
    # Each further branch multiplies the local minima, so larger circuits get more starts.
    effort = max(1.0, count / _TYPICAL_PARAMETER_COUNT) ** 2 * count
    rows = np.arange(0, len(problem.omega), -(-len(problem.omega) // _MAX_SCREENING_POINTS))
    columns = (problem.omega[rows], problem.impedance_ohm[rows], problem.weight[rows])
    decimated = CircuitProblem(problem.circuit, *columns, problem.band_margin)
    draws = _starting_points(decimated, round(_DRAWS_PER_PARAMETER * effort))
    logs = np.where(is_held, held, draws[: round(_STARTS_PER_PARAMETER * effort)])
    logs, costs = _levenberg_marquardt(
        decimated, logs, is_held, round(_SCREENING_ITERATIONS * (effort / count) ** 0.5)
    )
    logs, costs = _levenberg_marquardt(
        problem, logs[np.argsort(costs)[:_REFINED_STARTS]], is_held, _MAX_ITERATIONS
    )
    best: Floats = logs[costs.argmin()]
    return best if is_held.any() else best[problem.circuit.fast_to_slow_order(np.exp(best))]


def _starting_points(problem: CircuitProblem, count: int) -> Floats:
    """Random starting points, the most promising first.

    The time constants are drawn across the spectrum's band. The impedance is then linear in the
    size of each series branch, so those sizes are solved for.
    """
    circuit, random = problem.circuit, np.random.default_rng(0)
    parts = circuit.series.parts
    branch = np.array([n for n, part in enumerate(parts) for _ in part.leaves()])
    is_simple = np.array([len(list(part.leaves())) <= 2 for part in parts])[branch]
    fastest, slowest = -np.log([problem.omega.max(), problem.omega.min()])
    log_tau = random.uniform(fastest, slowest + 3, (count, len(branch)))
    tau_s = np.exp(np.where(is_simple, log_tau[:, np.searchsorted(branch, branch)], log_tau))
    log_scatter = np.where(is_simple, 0.0, random.normal(size=tau_s.shape))
    ohm = np.median(np.abs(problem.impedance_ohm)) * np.exp(log_scatter) / len(parts)
    exponent = random.uniform(0.4, 1.0, tau_s.shape)
    values = circuit.parameters_from(ohm, tau_s, exponent)
    shapes = np.stack([part.response(problem.omega, values)[0] for part in parts], axis=1)
    basis = (shapes * problem.weight).view(float)
    norms = np.linalg.norm(basis, axis=2)
    basis /= norms[..., None]
    target = (problem.impedance_ohm * problem.weight).view(float)
    normal = basis @ basis.swapaxes(1, 2) + 1e-6 * np.eye(len(parts))
    sizes = np.linalg.solve(normal, (basis @ target)[..., None])[..., 0].clip(_MIN_BRANCH_FRACTION)
    costs = (((sizes[:, None] @ basis)[:, 0] - target) ** 2).sum(axis=1)
    logs = np.log(circuit.parameters_from(ohm * (sizes / norms)[:, branch], tau_s, exponent))
    return np.asarray(np.clip(logs[np.argsort(costs)], *problem.bounds))


def _levenberg_marquardt(
    problem: CircuitProblem,
    logs: Floats,
    is_held: Flags,
    iterations: int,
    shared: Flags | None = None,
) -> tuple[Floats, Floats]:
    """Runs Levenberg-Marquardt on each row of `logs`, and returns the new rows and their costs.

    With `shared`, those parameters stay common to all rows, and the total cost is minimized.
    """
    low, high = problem.bounds
    logs, identity = logs.copy(), np.eye(logs.shape[1])
    cost, gradient, normal = problem.normal_equations(logs)
    damping, done = 0.1 * np.full(len(logs), cost.mean()) + 1e-12, np.zeros(len(logs), bool)
    for _ in range(iterations):
        total_gradient = (
            gradient if shared is None else np.where(shared, gradient.sum(axis=0), gradient)
        )
        at_bound = ((logs <= low) & (total_gradient > 0)) | ((logs >= high) & (total_gradient < 0))
        free = ~(is_held | at_bound)
        system = normal * (free[:, :, None] & free[:, None, :]) + damping[:, None, None] * identity
        step = _solve_step(system, -gradient * free, shared)
        trial = np.clip(logs + step.clip(-_MAX_LOG_STEP, _MAX_LOG_STEP), low, high)
        trial[:, is_held] = logs[:, is_held]
        new_cost, new_gradient, new_normal = problem.normal_equations(trial)
        decrease, scale = cost - new_cost, cost
        if shared is not None:
            decrease, scale = np.full(len(logs), decrease.sum()), np.full(len(logs), cost.sum())
        better = decrease > 0
        done |= (np.abs(decrease) <= _TOLERANCE * scale + 1e-26) | (damping > 1e8)
        logs[better], cost[better] = trial[better], new_cost[better]
        gradient[better], normal[better] = new_gradient[better], new_normal[better]
        if done.all():
            break
        damping = np.clip(damping * np.where(better, 0.25, 6.0), 1e-12, 1e9)
    return logs, cost


def _solve_step(system: Floats, neg_gradient: Floats, shared: Flags | None) -> Floats:
    """Solves the damped normal equations.

    With `shared`, each row's own unknowns are eliminated first (the Schur complement), so the work
    grows only linearly with the number of rows.
    """
    if shared is None:
        return np.asarray(np.linalg.solve(system, neg_gradient[..., None])[..., 0])
    own, coupling = ~shared, system[:, ~shared][:, :, shared]
    right = np.concatenate([coupling, neg_gradient[:, own, None]], axis=2)
    solved = np.linalg.solve(system[:, own][:, :, own], right)
    taken = (coupling.swapaxes(1, 2) @ solved).sum(axis=0)
    common = np.linalg.solve(
        system[:, shared][:, :, shared].sum(axis=0) - taken[:, :-1],
        neg_gradient[:, shared].sum(axis=0) - taken[:, -1],
    )
    step = np.empty_like(neg_gradient)
    step[:, shared], step[:, own] = common, solved[..., -1] - solved[..., :-1] @ common
    return step


def solve_shared(problems: Sequence[CircuitProblem]) -> Floats:
    """Fits spectra with common inductances and exponents. Returns a row of logarithms for each.

    Joint fits alternate with new searches of each spectrum under the common values, for up to three
    rounds or until no spectrum improves.
    """
    circuit, whole = problems[0].circuit, CircuitProblem.stacked(problems)
    shared = shared_parameters(circuit)
    logs = np.array([solve(each) for each in problems])
    logs[:, shared] = np.median(logs[:, shared], axis=0)
    for round_ in range(_SHARED_ROUNDS):
        logs, costs = _levenberg_marquardt(whole, logs, shared, _MAX_ITERATIONS)
        fresh = np.array([solve(each, np.where(shared, logs[0], np.nan)) for each in problems])
        # An arc keeps its meaning from one spectrum to the next only if they all keep the order.
        orders = [circuit.fast_to_slow_order(np.exp(each)) for each in fresh]
        usual = circuit.fast_to_slow_order(np.exp(logs))
        keeps_order = np.array([each == usual for each in orders])
        better = (whole.normal_equations(fresh)[0] < 0.99 * costs) & keeps_order
        if round_ and not better.any():
            break
        logs[better] = fresh[better]
        logs = _levenberg_marquardt(whole, logs, np.zeros_like(shared), _MAX_ITERATIONS, shared)[0]
    return logs[:, circuit.fast_to_slow_order(np.exp(logs))]
