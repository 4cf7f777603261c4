"""Finds a starting point for a Thevenin problem by a grid search over its time constants.

With those fixed, a plain circuit's voltage is linear in everything else, so one matrix product
serves the whole grid.
"""

import math
from itertools import combinations

import numpy as np

from analysis.data.arrays import Floats
from analysis.fitting.common.gauss_newton import Solution
from analysis.fitting.common.least_squares import MIN_SIGMA_V, solve_box_qp
from analysis.fitting.thevenin.problem import TheveninProblem

_TRIAL_TAUS_PER_DECADE = 2.5
_TRIAL_KNOTS_PER_SOC = 3


def grid_search(problem: TheveninProblem) -> Solution[TheveninProblem]:
    """Finds the best plain circuit whose time constants are on a grid and constant over SOC."""
    structure = problem.structure
    low, high = np.log(structure.tau_bounds_s)
    count = max(structure.pairs + 1, round((high - low) / math.log(10) * _TRIAL_TAUS_PER_DECADE))
    trials = np.linspace(low, high, 2 * count + 1)[1::2]
    grid = problem.with_structure(
        pairs=count, effects=frozenset(), knots_per_soc=_TRIAL_KNOTS_PER_SOC, tau_knots_per_soc=0
    )
    start = grid.start_from(
        {f"tau{n}": (np.zeros(1), trials[[n - 1]]) for n in range(1, count + 1)}
    )
    design = grid.jacobian(start)
    sigma_V = 0.001 * float(np.ptp(grid.voltage_V)) + MIN_SIGMA_V
    hessian = design.T @ design + grid.prior * sigma_V**2
    moment = design.T @ (grid.weight * grid.voltage_V)

    def solve_linear(chosen: tuple[int, ...]) -> tuple[float, dict[str, tuple[Floats, Floats]]]:
        names = ["ocv", "R0", *(f"R{n}" for n in chosen)]
        columns = np.r_[tuple(grid.slices[name] for name in names)]
        unknowns = start.copy()
        unknowns[columns] = solve_box_qp(
            hessian[np.ix_(columns, columns)],
            moment[columns],
            grid.low[columns],
            grid.high[columns],
        )
        found = grid.values(unknowns)
        values = {name: found[name] for name in ("ocv", "R0")}
        for pair, n in enumerate(chosen, 1):
            values |= {f"R{pair}": found[f"R{n}"], f"tau{pair}": found[f"tau{n}"]}
        return -float(unknowns[columns] @ moment[columns]), values

    choices = combinations(range(1, count + 1), structure.pairs)
    unknowns = problem.start_from(min(map(solve_linear, choices), key=lambda each: each[0])[1])
    return Solution(problem, unknowns)
