"""Chooses, from the fitted data alone, the number of pairs, their range and the capacity."""

import numpy as np

from analysis.arrays import directions, stretches
from analysis.fitting.points import Points
from analysis.fitting.solver import Problem, Solution, correlation_length
from drivers.errors import InputError

_POINTS_PER_PARAMETER = 2
_GOOD_ENOUGH_V = 0.001
_WORTH_A_PAIR = 0.95
_TAU_OVER_PULSE = 3.0
_LONGEST_TAU_S = 3600.0
_WHITE_LENGTH = 2.0
_LONGEST_EXTRAPOLATION_SOC = 0.06
_CAPACITY_TOLERANCE = 1e-4
_CAPACITY_ROUNDS = 8


def solve(points: Points, capacity_Ah: float, pairs: int | None) -> tuple[Problem, Solution]:
    """Without `pairs`: one, or two if one leaves a misfit that a second lessens."""
    problem, solution = _solve(points, capacity_Ah, pairs or 1)
    if pairs is None and solution.rms_V > _GOOD_ENOUGH_V:
        try:
            richer = _solve(points, capacity_Ah, 2)
        except InputError:  # too few points for a second pair
            return problem, solution
        if richer[1].rms_V < _WORTH_A_PAIR * solution.rms_V:
            return richer
    return problem, solution


def _solve(points: Points, capacity_Ah: float, pairs: int) -> tuple[Problem, Solution]:
    """Keeps the time constants to what the pulses excite, unless the data insist.

    A pulse much shorter than tau shows a pair's C but not its R. A real cell's diffusion tail
    then passes for a large R, which fits the pulses and spoils every sustained discharge.
    """
    fastest_s, excited_s, slowest_s = _time_scales_s(points)
    problem, solution = _solve_within(Problem(points, capacity_Ah, pairs, (fastest_s, excited_s)))
    if excited_s < slowest_s and np.exp(solution.log_tau.max()) > 0.999 * excited_s:
        wider, freed = _solve_within(Problem(points, capacity_Ah, pairs, (fastest_s, slowest_s)))
        only_noise_is_left = correlation_length(freed.residuals_V) < _WHITE_LENGTH
        if only_noise_is_left or freed.rms_V < solution.rms_V / 2:
            return wider, freed
    return problem, solution


def _solve_within(problem: Problem) -> tuple[Problem, Solution]:
    needed = _POINTS_PER_PARAMETER * (problem.linear_count + problem.pairs * len(problem.knots))
    if len(problem.voltage_V) < needed:
        raise InputError(
            f"Too few rows: {problem.pairs} RC pair(s) over this range of SOC need {needed} "
            f"distinct points, and the data give {len(problem.voltage_V)}. Log faster around the "
            "steps in current, and record longer pulses and rests."
        )
    log_tau = problem.refine(problem.search()).log_tau
    return problem, problem.solve_linear(log_tau[np.argsort(log_tau.mean(axis=1))])


def _time_scales_s(points: Points) -> tuple[float, float, float]:
    """The time constants that the logging resolves, the pulses excite, and the length allows."""
    intervals_s = np.where(np.isfinite(points.interval_s), points.interval_s, 0.0)
    after_step = (np.diff(points.age_s, prepend=np.inf) <= 0) & (intervals_s > 0)
    fastest_s = float(np.median(intervals_s[after_step if after_step.any() else intervals_s > 0]))
    starts, _ = stretches(directions(points.current_A))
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


def measure_capacity(
    problem: Problem, solution: Solution, empty_V: float
) -> tuple[Problem, Solution] | None:
    """Rescales SOC until the OCV at 0 is `empty_V`. None if the data stop too far short of it.

    An error in the current then goes into the capacity alone. On the rated capacity it would
    slide every table along SOC, by tens of millivolts where the OCV is steep.
    """
    for _ in range(_CAPACITY_ROUNDS):
        ocv_V = np.cumsum(solution.linear[: len(problem.ocv_knots)])
        slope = (ocv_V[1] - ocv_V[0]) / (problem.ocv_knots[1] - problem.ocv_knots[0])
        if slope <= 0:
            return None
        empty = problem.ocv_knots[0] + (empty_V - ocv_V[0]) / slope
        if abs(problem.soc.min() - empty) > _LONGEST_EXTRAPOLATION_SOC * (1 - empty):
            return None
        if abs(empty) < _CAPACITY_TOLERANCE:
            break
        rescaled = Problem(
            problem.points, problem.capacity_Ah * (1 - empty), problem.pairs, problem.tau_bounds_s
        )
        rescaled.scatter_V = problem.scatter_V
        log_tau = [np.interp(rescaled.knots, problem.knots, each) for each in solution.log_tau]
        problem, solution = rescaled, rescaled.refine(np.array(log_tau))
    return problem, solution
