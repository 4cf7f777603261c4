"""Least squares for the tables of a Thevenin model, by variable projection.

With the time constants fixed, the voltage is linear in everything else, so that part is solved
exactly and Levenberg-Marquardt searches over the time constants alone.

The parameters are, in order: the OCV at the first knot and its rise to each further one, R0 at
each knot, each pair's R at each knot (all these at least 0), then each pair's ln(tau).
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular
from scipy.optimize import nnls

from analysis.arrays import Floats
from analysis.fitting.points import Points
from analysis.models.circuit import Lag

OCV_KNOTS_PER_SOC = 40
KNOTS_PER_SOC = 10

# How much neighbouring knots may differ before the data must speak for it. These act as a prior:
# it is weighed against the residual, so it vanishes where the model fits well.
_OCV_BEND_V = 0.02
_RESISTANCE_STEP = 0.2  # of the cell's resistance
_LOG_TAU_STEP = 0.3
_SMALLEST_SCATTER_V = 1e-6
_TRIAL_TAUS_PER_DECADE = 3
_MOST_ITERATIONS = 40


def knots_over(soc: Floats, per_soc: int, least: int) -> Floats:
    """Round values of SOC, leaving out an outer one that the data hardly approach."""
    low, high = soc.min() * per_soc, soc.max() * per_soc
    first, last = math.floor(low + 0.2), math.ceil(high - 0.2)
    if last - first + 1 < least:
        first = math.floor((low + high) / 2)
        last = first + least - 1
    return np.arange(first, last + 1) / per_soc


def interpolation_weights(soc: Floats, knots: Floats, *, extrapolate: bool = False) -> Floats:
    """The matrix that takes a table's values to its values at `soc`."""
    weights = np.zeros((len(soc), len(knots)), order="F")
    if len(knots) == 1:
        return weights + 1
    left = np.clip(np.searchsorted(knots, soc) - 1, 0, len(knots) - 2)
    share = (soc - knots[left]) / (knots[left + 1] - knots[left])
    share = share if extrapolate else np.clip(share, 0, 1)
    rows = np.arange(len(soc))
    weights[rows, left], weights[rows, left + 1] = 1 - share, share
    return weights


def correlation_length(residuals: Floats) -> float:
    """How many successive residuals are worth one independent one (Geyer's initial sequence)."""
    spectrum = np.fft.rfft(residuals, 2 * len(residuals))
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[: len(residuals) // 2 * 2]
    if not len(covariance) or covariance[0] <= 0:
        return 1.0
    pairs = covariance.reshape(-1, 2).sum(axis=1) / covariance[0]
    return max(1.0, 2 * float(pairs[np.logical_and.accumulate(pairs > 0)].sum()) - 1)


@dataclass(frozen=True)
class Solution:
    linear: Floats
    log_tau: Floats
    """A row for each pair."""
    design: Floats
    residuals_V: Floats
    cost: float

    @property
    def rms_V(self) -> float:
        return float(np.sqrt(np.mean(self.residuals_V**2)))

    @property
    def parameters(self) -> Floats:
        return np.concatenate([self.linear, self.log_tau.ravel()])


class Problem:
    """The points of a fit on one scale of SOC."""

    def __init__(
        self, points: Points, capacity_Ah: float, pairs: int, tau_bounds_s: tuple[float, float]
    ) -> None:
        self.points, self.capacity_Ah, self.pairs = points, capacity_Ah, pairs
        self.measured = np.isfinite(points.voltage_V)
        self.voltage_V = points.voltage_V[self.measured]
        self.soc = points.soc(capacity_Ah)
        self.ocv_knots = knots_over(self.soc, OCV_KNOTS_PER_SOC, least=2)
        self.knots = knots_over(self.soc, KNOTS_PER_SOC, least=1)
        self.rises_to_ocv = np.tri(len(self.ocv_knots))
        self._weights = interpolation_weights(self.soc, self.knots)
        self._per_ohm = self._weights * points.current_A[:, None]
        ocv = interpolation_weights(self.soc, self.ocv_knots, extrapolate=True) @ self.rises_to_ocv
        self._instant = np.hstack([ocv, self._per_ohm])[self.measured]
        self.linear_count = len(self.ocv_knots) + (1 + pairs) * len(self.knots)
        self.tau_bounds_s = tau_bounds_s
        self._prior = self._unit_prior()
        self.scatter_V = 0.001 * float(np.ptp(self.voltage_V)) + _SMALLEST_SCATTER_V
        """The residual that the prior is weighed against."""

    @property
    def penalty(self) -> Floats:
        """The prior's inverse covariance, in the units of the squared residuals."""
        return self._prior * self.scatter_V**2

    def _unit_prior(self) -> Floats:
        steps_A, steps_V = np.diff(self.points.current_A[self.measured]), np.diff(self.voltage_V)
        resistance_ohm = max(abs(float(steps_A @ steps_V)) / float(steps_A @ steps_A), 1e-6)
        count = len(self.knots)
        bends = np.diff(self.rises_to_ocv, 2, axis=0) / _OCV_BEND_V
        # The faint pull towards 0 only keeps the equations solvable when the data are silent.
        steps = np.vstack([np.diff(np.eye(count), axis=0), 1e-3 * np.eye(count)])
        root = block_diag(
            np.vstack([bends, 1e-3 * np.eye(len(self.ocv_knots))]),
            *[steps / (_RESISTANCE_STEP * resistance_ohm)] * (1 + self.pairs),
            *[steps / _LOG_TAU_STEP] * self.pairs,
        )
        prior: Floats = root.T @ root
        return prior

    def resistances_ohm(self, linear: Floats) -> Floats:
        """R0, then each pair's R: a row of knots for each."""
        return linear[len(self.ocv_knots) :].reshape(1 + self.pairs, -1)

    def _lag(self, log_tau: Floats) -> Lag:
        return Lag(self.points, self._weights @ np.exp(log_tau))

    def predict(self, solution: Solution, current_A: Floats, capacity_Ah: float) -> Floats:
        """The solution's voltage had the current and the capacity been these."""
        soc = self.points.soc(capacity_Ah, current_A)
        weights = interpolation_weights(soc, self.knots)
        ocv_V = np.cumsum(solution.linear[: len(self.ocv_knots)])
        drops_V = weights @ self.resistances_ohm(solution.linear).T * current_A[:, None]
        voltage_V = interpolation_weights(soc, self.ocv_knots, extrapolate=True) @ ocv_V
        voltage_V += drops_V[:, 0]
        for pair, log_tau in enumerate(solution.log_tau, 1):
            lag = Lag(self.points, weights @ np.exp(log_tau))
            voltage_V += lag.response(drops_V[:, [pair]])[:, 0]
        return voltage_V[self.measured]

    def solve_linear(self, log_tau: Floats) -> Solution:
        responses = [self._lag(each).response(self._per_ohm)[self.measured] for each in log_tau]
        design = np.hstack([self._instant, *responses])
        linear = self._non_negative(design.T @ design, design.T @ self.voltage_V)
        residuals_V = self.voltage_V - design @ linear
        parameters = np.concatenate([linear, log_tau.ravel()])
        cost = residuals_V @ residuals_V + parameters @ self.penalty @ parameters
        return Solution(linear, log_tau, design, residuals_V, float(cost))

    def _non_negative(self, gram: Floats, moment: Floats) -> Floats:
        normal = gram + self.penalty[: self.linear_count, : self.linear_count]
        scale = np.sqrt(np.diag(normal))
        root = cholesky(normal / np.outer(scale, scale) + 1e-13 * np.eye(len(scale)))
        target = solve_triangular(root, moment / scale, trans="T")
        solution: Floats = nnls(root, target, maxiter=50 * len(scale))[0] / scale
        return solution

    def jacobian(self, solution: Solution) -> Floats:
        columns = [solution.design]
        for log_tau, ohm in zip(
            solution.log_tau, self.resistances_ohm(solution.linear)[1:], strict=True
        ):
            parts_s = self._weights * np.exp(log_tau)
            changes = parts_s / parts_s.sum(axis=1, keepdims=True)
            slopes = self._lag(log_tau).sensitivity(self._per_ohm @ ohm, changes)
            columns.append(slopes[self.measured])
        return np.hstack(columns)

    def search(self) -> Floats:
        """The best time constants that are the same at every SOC, of a grid of them."""
        low, high = np.log(self.tau_bounds_s)
        count = max(self.pairs + 1, round((high - low) / math.log(10) * _TRIAL_TAUS_PER_DECADE))
        trials = np.linspace(low, high, 2 * count + 1)[1::2]
        responses = [Lag(self.points, math.exp(each)).response(self._per_ohm) for each in trials]
        design = np.hstack([self._instant, *(each[self.measured] for each in responses)])
        gram, moment = design.T @ design, design.T @ self.voltage_V
        fixed = np.arange(self._instant.shape[1])
        blocks = len(fixed) + np.arange(count * len(self.knots)).reshape(count, -1)

        def cost(chosen: tuple[int, ...]) -> float:
            columns = np.concatenate([fixed, *blocks[list(chosen)]])
            linear = self._non_negative(gram[np.ix_(columns, columns)], moment[columns])
            return -float(linear @ moment[columns])

        best = min(combinations(range(count), self.pairs), key=cost)
        return np.repeat(trials[list(best), None], len(self.knots), axis=1)

    def refine(self, log_tau: Floats) -> Solution:
        """Lets each time constant vary over SOC, from `log_tau` on."""
        solution = self.solve_linear(log_tau)
        damping = 1e-3
        for _ in range(_MOST_ITERATIONS):
            solution = self._reweigh(solution)
            better, damping = self._descend(solution, damping)
            # A cost lower by scatter squared is one standard deviation: far less is no gain.
            settled = solution.cost - better.cost < 0.01 * self.scatter_V**2
            solution = better
            if settled:
                break
        return solution

    def _reweigh(self, solution: Solution) -> Solution:
        scatter_V = solution.rms_V * math.sqrt(correlation_length(solution.residuals_V))
        scatter_V = max(scatter_V, _SMALLEST_SCATTER_V)
        if 0.8 < scatter_V / self.scatter_V < 1.25:
            return solution
        self.scatter_V = scatter_V
        return self.solve_linear(solution.log_tau)

    def _descend(self, solution: Solution, damping: float) -> tuple[Solution, float]:
        jacobian, parameters = self.jacobian(solution), solution.parameters
        normal = jacobian.T @ jacobian + self.penalty
        downhill = jacobian.T @ solution.residuals_V - self.penalty @ parameters
        is_tau = np.arange(len(parameters)) >= self.linear_count
        low, high = np.log(self.tau_bounds_s)
        pinned = np.where(downhill < 0, parameters <= low, parameters >= high)
        free = np.where(is_tau, ~pinned, parameters > 0)
        scale = np.sqrt(np.diag(normal)[free])
        scaled = normal[np.ix_(free, free)] / np.outer(scale, scale)
        while damping < 1e4:
            step = np.zeros(len(parameters))
            damped = scaled + np.diag(damping * is_tau[free] + 1e-13)
            step[free] = np.linalg.solve(damped, downhill[free] / scale) / scale
            change = np.clip(step[is_tau], -1, 1).reshape(solution.log_tau.shape)
            trial = self.solve_linear(np.clip(solution.log_tau + change, low, high))
            if trial.cost <= solution.cost:
                return trial, max(damping / 10, 1e-9)
            damping *= 10
        return solution, 1e-3
