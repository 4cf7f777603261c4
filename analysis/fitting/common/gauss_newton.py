"""Solves a circuit's least-squares problem by bounded Gauss-Newton iteration, with reweighting."""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from analysis.data.arrays import Floats, rms
from analysis.fitting.common.least_squares import Problem, solve_box_qp

ROUGH_TOLERANCE = 3e-3  # enough for a fit that only has to rank structures

_MAX_ITERATIONS, _MAX_TRIALS = 30, 8
_LONGEST_LOG_STEP = 1.0

P = TypeVar("P", bound=Problem)


@dataclass(frozen=True)
class Solution(Generic[P]):
    """A vector of unknowns for a problem."""

    problem: P
    unknowns: Floats

    @cached_property
    def errors_V(self) -> Floats:
        """Measured minus predicted voltage, at each point that has a measured one."""
        return self.problem.voltage_V - self.problem.predict_V(self.unknowns)

    @property
    def residuals_V(self) -> Floats:
        """The errors, weighted as the Jacobian is."""
        return self.problem.weight * self.errors_V

    @property
    def rms_V(self) -> float:
        return rms(self.residuals_V)

    def cost(self, penalty: Floats) -> float:
        """The squared residuals plus the prior's term, whose matrix is `penalty`."""
        deviation, residuals_V = self.unknowns - self.problem.centre, self.residuals_V
        return float(residuals_V @ residuals_V + deviation @ penalty @ deviation)

    def moved_to(self, problem: P) -> "Solution[P]":
        """A starting point for a similar problem."""
        return Solution(problem, problem.start_from(self.problem.values(self.unknowns)))


def refine(solution: Solution[P], tolerance: float, least_steps: int = 1) -> Solution[P]:
    """Takes steps until one lowers the cost by less than the fraction `tolerance`.

    A step that does not lower the cost is damped in the metric of the prior (Levenberg-Marquardt).
    Where the data outweigh the prior that has little effect, so from the third trial it is halved.
    """
    problem, damping = solution.problem, 0.0
    longest = np.where(problem.is_log, _LONGEST_LOG_STEP, np.inf)
    for iteration in range(_MAX_ITERATIONS):
        unknowns = solution.unknowns
        if problem.update_inputs(unknowns, iteration):
            solution = Solution(problem, unknowns)
        problem.reweigh(solution.errors_V, iteration)
        penalty = problem.prior * problem.sigma_V(solution.residuals_V) ** 2
        jacobian, cost = problem.jacobian(unknowns), solution.cost(penalty)
        hessian = jacobian.T @ jacobian + penalty
        descent = jacobian.T @ solution.residuals_V - penalty @ (unknowns - problem.centre)
        bounds = np.clip([problem.low - unknowns, problem.high - unknowns], -longest, longest)
        for number in range(_MAX_TRIALS):
            step = solve_box_qp(hessian + damping * np.diag(np.diag(penalty)), descent, *bounds)
            trial = Solution(problem, unknowns + step / 2 ** max(number - 1, 0))
            if trial.cost(penalty) < cost:
                break
            damping = max(6 * damping, 1.0) if number < 1 else damping
        else:
            break
        solution, damping = trial, damping / 4
        if iteration + 1 >= least_steps and trial.cost(penalty) > (1 - tolerance) * cost:
            break
    return solution
