"""Turns a solution into an electro-thermal model with its uncertainties."""

from collections.abc import Sequence

import numpy as np

from analysis.data.recording import Recording
from analysis.fitting.common.gauss_newton import Solution
from analysis.fitting.common.linearized import block_values, linearize, propagate
from analysis.fitting.electrothermal.advice import pulses_only_degC
from analysis.fitting.electrothermal.conditions import CORE_TIME_S
from analysis.fitting.electrothermal.problem import ElectrothermalProblem
from analysis.models.core.covariance import with_uncertainty
from analysis.models.core.kibam_wells import Wells
from analysis.models.core.parameters import rounded_parameter
from analysis.models.electrothermal import Electrothermal
from analysis.preprocessing.initial_soc import FitSocScale


def build_electrothermal(
    solution: Solution[ElectrothermalProblem],
    scale: FitSocScale,
    recordings: Sequence[Recording],
    wells: Wells | None,
) -> Electrothermal:
    """Builds the model. Its covariance includes the priors of what the data do not determine."""
    problem, conditions = solution.problem, solution.problem.conditions
    singles = [name for name, block in problem.blocks.items() if len(block.knots) == 1]
    found = linearize(solution, [x for x in singles if not x.startswith(("tau", "capacity"))])
    thermal = {
        "core_time": rounded_parameter(CORE_TIME_S, "s"),
        "surface_resistance": rounded_parameter(conditions.surface_K_per_W, "K/W"),
        "surface_time": rounded_parameter(conditions.surface_time_s, "s"),
    }
    levels_degC, others = conditions.levels_degC, []
    for index, degC in enumerate(levels_degC[levels_degC != conditions.reference_degC].tolist()):
        logs, gradients = block_values(solution, "capacity_factor")
        factor, path = np.exp(logs[index]), f"other_temperatures.{index}.parameters.capacity_factor"
        found.gradients[path] = factor * gradients[[index]]
        numbers = {"capacity_factor": rounded_parameter(factor, "1")}
        others.append({"temperature_degC": degC, "parameters": numbers, "tables": {}})
    model = Electrothermal.model_validate(
        {
            "capacity": {"value": float(scale.capacity_Ah)},
            "tables": found.tables,
            "parameters": found.parameters | thermal,
            "wells": wells,
            "pulses_only_degC": pulses_only_degC(conditions, problem.capacity_Ah),
            "temperature_degC": conditions.reference_degC if conditions.is_known else None,
            "other_temperatures": others,
        }
    )
    shown = tuple(
        each.model_copy(update={"tables": model.tables_at(each.temperature_degC)})
        for each in model.other_temperatures
    )
    lowest = float(problem.soc[problem.measured].min())
    uncertainty = propagate(
        [found], recordings, lowest if scale.capacity_from == "measured" else None
    )
    return with_uncertainty(model.model_copy(update={"other_temperatures": shown}), uncertainty)
