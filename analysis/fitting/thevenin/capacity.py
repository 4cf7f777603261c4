"""Measures the capacity in a Thevenin fit, so that SOC 0 is at the cell's lower limit."""

from analysis.fitting.common.decimation import Points
from analysis.fitting.common.gauss_newton import ROUGH_TOLERANCE, refine
from analysis.fitting.thevenin.model_selection import fit_plain_circuit
from analysis.fitting.thevenin.problem import CircuitSolution, TheveninProblem

_LONGEST_EXTRAPOLATION_SOC = 0.06
_TOLERANCE_SOC = 1e-4
_ROUNDS = 8


def rough_capacity_Ah(points: Points, capacity_Ah: float, empty_V: float) -> float:
    """Estimates the capacity with one RC pair, before the model's structure is chosen.

    On a wrong SOC scale, a simple cell would seem to need a more complex model.
    """
    rescaled = measure_capacity(fit_plain_circuit(points, capacity_Ah, 1), empty_V)
    return rescaled.problem.capacity_Ah if rescaled else capacity_Ah


def measure_capacity(solution: CircuitSolution, empty_V: float) -> CircuitSolution | None:
    """Rescales SOC until the OCV at 0 is `empty_V`. None if the data stop too far short of it.

    An error in the current then goes into the capacity alone. On the rated capacity it would
    slide every table along SOC, by tens of millivolts where the OCV is steep.
    """
    for _ in range(_ROUNDS):
        problem = solution.problem
        knots, rises_V = problem.values(solution.unknowns)["ocv"]
        if (slope := rises_V[1] / (knots[1] - knots[0])) <= 0:
            return None
        empty = knots[0] + (empty_V - rises_V[0]) / slope
        distance = abs(problem.soc[problem.measured].min() - empty)
        if distance > _LONGEST_EXTRAPOLATION_SOC * (1 - empty):
            return None
        if abs(empty) < _TOLERANCE_SOC:
            break
        capacity_Ah = float(problem.capacity_Ah * (1 - empty))
        rescaled = TheveninProblem(problem.points, capacity_Ah, problem.structure)
        rescaled.weight = problem.weight
        solution = refine(solution.moved_to(rescaled), ROUGH_TOLERANCE / 10)
    return solution
