"""Fits a Thevenin circuit of given pairs or effects, and chooses the rest."""

from typing import Any

import numpy as np

from analysis.data.arrays import segment_bounds
from analysis.fitting.common.decimation import Points
from analysis.fitting.common.gauss_newton import ROUGH_TOLERANCE, P, Solution, refine
from analysis.fitting.common.isotherms import temperature_rise_K
from analysis.fitting.common.knots import knots_over
from analysis.fitting.common.least_squares import correlation_length
from analysis.fitting.thevenin.grid_search import grid_search
from analysis.fitting.thevenin.problem import CircuitSolution, LogPrior, Structure, TheveninProblem
from analysis.models.thevenin import MAX_RC_PAIRS
from drivers.errors import InputError
from drivers.text import counted

_POINTS_PER_UNKNOWN = 2
_GOOD_ENOUGH_V = 0.001
_TAU_OVER_PULSE = 3.0
_LONGEST_TAU_S = 3600.0
_WHITE_LENGTH = 2.0  # residuals with a shorter correlation length count as white noise
_FINE_TOLERANCE = 1e-5
_COARSE_KNOTS, _FINE_KNOTS = 10, 20
_MAX_LOST_PER_K = 0.03  # the share of its resistance that a cell loses for each kelvin
_CLEAR_GAIN = 0.05
_KNEE_V = 0.12
_KNEE_KNOTS = 200
_SEVERAL_CURRENTS = 1.5
_SUSTAINED_SOC = 0.04


def select_model(
    points: Points, capacity_Ah: float, pairs: int | None, effects: frozenset[str]
) -> CircuitSolution:
    """Fits a circuit with these effects.

    If `pairs` is None, pairs are added for as long as each clearly lowers the residuals.
    """
    best = fit_plain_circuit(points, capacity_Ah, pairs or 1)
    for more in () if pairs else range(2, MAX_RC_PAIRS + 1):
        if is_exact(best):
            break
        try:
            richer = fit_plain_circuit(points, capacity_Ah, more)
        except InputError:  # too few points for another pair
            break
        best = richer if richer.rms_V < (1 - _CLEAR_GAIN) * best.rms_V else best
    if not effects and is_exact(best):
        return _sort_pairs(refine(best, _FINE_TOLERANCE))
    best.problem.weight, priors = best.problem.misfit_weights(best.errors_V), {}
    if "heating" in effects and (rise_K := temperature_rise_K(points, capacity_Ah)):
        most = max(_MAX_LOST_PER_K * rise_K, 3e-4)
        priors["heating_gain"] = LogPrior(1e-4, min(0.02, most), most, 2.0)
    best = _refit_with(best, effects=effects, priors=priors)
    finer = best.problem.with_structure(
        knots_per_soc=_FINE_KNOTS, more_ocv_knots=_knots_at_knees(best)
    )
    if len(finer.voltage_V) >= _points_needed(finer):
        best = best.moved_to(finer)
    return _sort_pairs(refine(best, ROUGH_TOLERANCE / 10))


def exact_circuit(points: Points, capacity_Ah: float, most_pairs: int) -> CircuitSolution | None:
    """The linear circuit with the fewest pairs that is exact, with hysteresis only if needed."""
    possible = identifiable_effects(points, capacity_Ah) if most_pairs > 1 else ()
    for pairs in range(1, most_pairs + 1):
        try:
            found = fit_plain_circuit(points, capacity_Ah, pairs)
        except InputError:  # too few points
            return None
        if "hysteresis" in possible and not is_exact(found):
            found = _refit_with(found, effects=frozenset({"hysteresis"}))
        if is_exact(found):
            return _sort_pairs(refine(found, _FINE_TOLERANCE))
    return None


def is_exact(solution: Solution[P], leeway: float = 1.0) -> bool:
    """Whether the residuals are white noise, or under a millivolt times `leeway`."""
    is_noise = correlation_length(solution.residuals_V) < _WHITE_LENGTH
    return is_noise or solution.rms_V < leeway * _GOOD_ENOUGH_V * solution.problem.cells


def _refit_with(solution: CircuitSolution, **changes: Any) -> CircuitSolution:
    return refine(solution.moved_to(solution.problem.with_structure(**changes)), ROUGH_TOLERANCE)


def _knots_at_knees(solution: CircuitSolution) -> tuple[float, ...]:
    """More knots for the OCV where it rises steeply, as that of LFP does at both ends."""
    problem = solution.problem
    knots, rises_V = problem.values(solution.unknowns)["ocv"]
    closer = knots_over(problem.soc[problem.measured], _KNEE_KNOTS)
    interval = np.clip(np.searchsorted(knots, closer), 1, len(knots) - 1)
    return tuple(closer[rises_V[interval] > _KNEE_V * problem.cells].tolist())


def identifiable_effects(points: Points, capacity_Ah: float) -> frozenset[str]:
    """The effects that these data could distinguish from a linear circuit."""
    labels = points.directions * points.is_measured
    shown = {"diffusion"}
    low_A, high_A = np.quantile(np.abs(points.current_A[labels != 0]), [0.1, 0.9])
    if high_A > _SEVERAL_CURRENTS * low_A:
        shown |= {"kinetics", "saturation"}
        # From the voltage alone, other faults of the model would pass for heating.
        shown |= {"heating"} if temperature_rise_K(points, capacity_Ah) else set()
    # Only a sustained current brings the OCV onto a branch, and both branches are needed.
    loaded = np.flatnonzero(labels)
    starts, _ = segment_bounds(labels[loaded])
    moved_As = np.add.reduceat(points.current_A[loaded] * points.interval_s[loaded], starts)
    if min(moved_As.max(), -moved_As.min()) > _SUSTAINED_SOC * 3600 * capacity_Ah:
        shown.add("hysteresis")
    return frozenset(shown)


def fit_plain_circuit(points: Points, capacity_Ah: float, pairs: int) -> CircuitSolution:
    """Fits RC pairs without effects, with time constants limited to what the pulses excite.

    A pulse much shorter than tau shows a pair's C but not its R. A real cell's diffusion tail then
    passes for a large R, which fits the pulses and spoils every sustained discharge. The limit is
    lifted only if that leaves white noise or halves the residual.
    """
    fastest_s, excited_s, slowest_s = _time_scales_s(points)
    structure = Structure(
        pairs, (fastest_s, excited_s), saturating_tau_s=slowest_s, tau_knots_per_soc=_COARSE_KNOTS
    )
    problem = TheveninProblem(points, capacity_Ah, structure)
    require_enough_points(points, capacity_Ah, pairs)
    solution = refine(grid_search(problem), ROUGH_TOLERANCE)
    is_held = np.any((solution.unknowns > problem.high - 0.001) & problem.is_log)
    if excited_s < slowest_s and is_held:
        freed = _refit_with(solution, tau_bounds_s=(fastest_s, slowest_s))
        only_noise_is_left = correlation_length(freed.residuals_V) < _WHITE_LENGTH
        if only_noise_is_left or freed.rms_V < solution.rms_V / 2:
            return freed
    return solution


def require_enough_points(points: Points, capacity_Ah: float, pairs: int = 1) -> None:
    """Refuses data that have too few points for a plain circuit."""
    structure = Structure(pairs, (1.0, 10.0), tau_knots_per_soc=_COARSE_KNOTS)
    problem = TheveninProblem(points, capacity_Ah, structure)
    if len(problem.voltage_V) < (needed := _points_needed(problem)):
        raise InputError(
            f"Too few rows: a fit of {counted(pairs, 'RC pair')} over this range of SOC needs "
            f"{needed} distinct points, and the data give {len(problem.voltage_V)}. Log faster "
            "around the steps in current, and record longer pulses and rests."
        )


def _points_needed(problem: TheveninProblem) -> int:
    return _POINTS_PER_UNKNOWN * len(problem.centre)


def _sort_pairs(solution: CircuitSolution) -> CircuitSolution:
    """Sorts the pairs from fast to slow. One that saturates stays the last."""
    problem = solution.problem
    values = dict(problem.values(solution.unknowns))
    numbers = range(1, problem.structure.pairs + ("saturation" not in problem.structure.effects))
    order = sorted(numbers, key=lambda pair: float(values[f"tau{pair}"][1].mean()))
    unknowns = solution.unknowns.copy()
    for new, old in zip(numbers, order, strict=True):
        for name in ("R", "tau"):
            unknowns[problem.slices[f"{name}{new}"]] = values[f"{name}{old}"][1]
    return Solution(problem, unknowns.clip(problem.low, problem.high))


def _time_scales_s(points: Points) -> tuple[float, float, float]:
    """The time constants that the logging resolves, the pulses excite, and the length allows."""
    intervals_s = np.where(points.is_measured, points.interval_s, 0.0)
    after_step = (np.diff(points.age_s, prepend=np.inf) <= 0) & (intervals_s > 0)
    fastest_s = float(np.median(intervals_s[after_step if after_step.any() else intervals_s > 0]))
    starts, _ = segment_bounds(points.directions)
    # Least squares weighs a pulse by its current squared.
    typical_s = np.quantile(
        np.add.reduceat(intervals_s, starts),
        0.5,
        weights=np.add.reduceat(intervals_s * points.current_A**2, starts),
        method="inverted_cdf",
    )
    slowest_s = min(float(np.bincount(points.recording, intervals_s).max()), _LONGEST_TAU_S)
    excited_s = min(_TAU_OVER_PULSE * float(typical_s), slowest_s)
    return fastest_s, max(excited_s, 10 * fastest_s), max(slowest_s, 10 * fastest_s)
