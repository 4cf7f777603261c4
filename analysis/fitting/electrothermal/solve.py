"""Solves for the electro-thermal circuit: how its points are weighed, and where it starts."""

import numpy as np

from analysis.data.arrays import Floats, rms
from analysis.fitting.common.decimation import Points
from analysis.fitting.common.gauss_newton import Solution, refine
from analysis.fitting.common.knots import increment_weights
from analysis.fitting.common.least_squares import correlation_length, solve_box_qp
from analysis.fitting.common.progress import report_progress
from analysis.fitting.electrothermal.problem import ElectrothermalProblem

_TOLERANCE, _LEAST_STEPS = 2e-3, 5
_UNWEIGHTED_ITERATIONS = 2
_SURFACE_ITERATIONS = (0, 3)
_JITTER_S = 0.08  # the uncertainty of the time of a current step
_LEAST_WEIGHT = 0.02
_SLOW_C, _SLOW_WEIGHT, _MANY_STEPS = 0.1, 0.15, 20
_ROBUST_SCALE_V = 0.05
_MISFIT_POWER = 0.95
_INDEPENDENT_POINTS = 80  # what a file is worth if its residuals are the model's own error
_FIRST_GUESS_SIGMA_V = 0.3


class _Reweighted(ElectrothermalProblem):
    """The problem, with a heat and weights that are renewed before each step."""

    def __init__(self, points: Points, capacity_Ah: float) -> None:
        super().__init__(points, capacity_Ah)
        self.weight = self._base_weight = _base_weights(self)

    def update_inputs(self, unknowns: Floats, iteration: int) -> bool:
        report_progress(1 - 0.8 ** (iteration + 1))
        at = self.terms(unknowns)
        ocv_V = np.asarray(at.ocv(self.mean_soc(at), extrapolate=False).value)
        self.conditions = self.conditions.with_heat(ocv_V)
        if iteration in _SURFACE_ITERATIONS:
            self.conditions = self.conditions.with_fitted_surface()
        return True

    def reweigh(self, errors_V: Floats, iteration: int) -> None:
        if iteration >= _UNWEIGHTED_ITERATIONS:
            self.weight = _robust_weights(self, self._base_weight, errors_V)

    def _dependent_points(self, residuals_V: Floats) -> float:
        """A real cell's residuals are mostly the model's error, which rows do not average out."""
        most = len(residuals_V) / (_INDEPENDENT_POINTS * int(self.points.recording[-1] + 1))
        return min(correlation_length(residuals_V) ** 2, max(most, 1.0))


def solve(points: Points, capacity_Ah: float) -> Solution[ElectrothermalProblem]:
    """Finds the most probable parameters, given the data and the priors."""
    problem: ElectrothermalProblem = _Reweighted(points, capacity_Ah)
    return refine(Solution(problem, _first_guess(problem)), _TOLERANCE, _LEAST_STEPS)


def _base_weights(problem: ElectrothermalProblem) -> Floats:
    """Gives each file the same weight, and less to the rows just after a step of current.

    Beside pulses a slow cycle weighs less, since a small error of its current shifts its SOC far.
    """
    points, measured = problem.points, problem.measured
    age_s, files = points.age_s[measured], points.recording[measured]
    weight = age_s / (age_s + _JITTER_S) + _LEAST_WEIGHT
    weight /= np.sqrt(np.bincount(files, weight**2))[files]
    rate, starts = points.current_A / problem.capacity_Ah, np.flatnonzero(points.is_opening)
    if np.count_nonzero(np.abs(np.diff(rate)) > _SLOW_C) > _MANY_STEPS:
        is_slow = np.maximum.reduceat(np.abs(rate), starts) < _SLOW_C
        weight *= np.where(is_slow, _SLOW_WEIGHT, 1.0)[files]
    return _normalized(weight)


def _robust_weights(problem: ElectrothermalProblem, base: Floats, residuals_V: Floats) -> Floats:
    """The weights of a pseudo-Huber loss, with less for a range of SOC that fits badly."""
    levels = problem.conditions.nearest_levels[problem.measured]
    # Each temperature is weighed apart, so that a cold test's misfit does not affect a warm one.
    # A file counts wholly to its main temperature, even if it closes with a recharge at another.
    files = problem.points.recording[problem.measured]
    for own in (files == each for each in np.unique(files)):
        levels[own] = np.bincount(levels[own]).argmax()
    by_soc = np.ones(len(levels))
    for own in (levels == each for each in np.unique(levels)):
        by_soc[own] = problem.misfit_weights(residuals_V, own)
    by_size = (1 + (residuals_V / (_ROBUST_SCALE_V * problem.cells)) ** 2) ** -0.25
    return _normalized(base * by_size * by_soc**_MISFIT_POWER)


def _normalized(weight: Floats) -> Floats:
    return weight / rms(weight)


def _first_guess(problem: ElectrothermalProblem) -> Floats:
    """The typical circuit with little diffusion, and the OCV that a linear solve gives for it."""
    unknowns, place = problem.centre.copy(), problem.slices["ocv"]
    unknowns[problem.slices["diffusion_time"]] -= 1.5
    knots, surface = problem.blocks["ocv"].knots, problem.states(problem.terms(unknowns))[1]
    soc = np.asarray(surface.value)[problem.measured].clip(knots[0], knots[-1])
    design = increment_weights(soc, knots) * problem.weight[:, None]
    sigma_V = _FIRST_GUESS_SIGMA_V * problem.cells
    unknowns[place] = solve_box_qp(
        design.T @ design + problem.prior[place, place] * sigma_V**2,
        design.T @ (problem.weight * (problem.voltage_V - problem.predict_V(unknowns))),
        problem.low[place],
        problem.high[place],
    )
    return unknowns
