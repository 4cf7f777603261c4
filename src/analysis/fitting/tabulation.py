"""Turns a solution into tables and parameters with uncertainties, and says which are doubtful."""

from typing import Any

import numpy as np

from analysis.arrays import Flags, Floats
from analysis.fitting.knots import rise_weights
from analysis.fitting.propagation import Propagation, Spread
from analysis.fitting.solver import Solution
from analysis.models.effects import EFFECTS
from analysis.models.tables import Axes, Parameter, Table

UNDETERMINED = 0.5  # u as a share of the value

_AT_BOUND = 0.001


def ocv_gradients(solution: Solution, soc: Floats) -> Floats:
    """Rows that take the unknowns to the OCV at each `soc`."""
    rows = rise_weights(soc, solution.problem.blocks["ocv"].knots)
    return np.pad(rows, ((0, 0), (0, len(solution.unknowns) - rows.shape[1])))


def tables(solution: Solution, propagation: Propagation) -> dict[str, Table]:
    problem, unknowns = solution.problem, solution.unknowns
    identity = np.eye(len(unknowns))

    def table(
        unit: str, soc: Floats, values: Floats, gradients: Floats, doubt: Floats | float = 0.0
    ) -> Table:
        gradients = np.pad(np.nan_to_num(gradients), ((0, 0), (0, 1)))  # by the capacity
        spread = propagation.spread(gradients, np.nan_to_num(doubt * values))
        return Table(unit=unit, axes=Axes(soc=tuple(soc.tolist())), **_columns(values, spread))

    def linear(unit: str, name: str) -> Table:
        place = problem.places[name]
        return table(unit, problem.blocks[name].knots, unknowns[place], identity[place])

    ocv_knots, knots = problem.blocks["ocv"].knots, problem.blocks["R0"].knots
    to_ocv = ocv_gradients(solution, ocv_knots)
    found = {"ocv": table("V", ocv_knots, to_ocv @ unknowns, to_ocv), "R0": linear("ohm", "R0")}
    for pair in range(1, problem.structure.pairs + 1):
        to_ohm, own = identity[problem.places[f"R{pair}"]], problem.places[f"tau{pair}"]
        tau_knots = problem.blocks[f"tau{pair}"].knots
        shares = np.array([np.interp(knots, tau_knots, each) for each in np.eye(len(tau_knots))]).T
        to_tau = shares * np.exp(unknowns[own]) @ identity[own]
        ohm, tau_s = to_ohm @ unknowns, to_tau.sum(axis=1)
        siemens = 1 / np.where(ohm > 0, ohm, np.nan)
        farads = tau_s * siemens
        to_farads = siemens[:, None] * (to_tau - farads[:, None] * to_ohm)
        doubt = _interpolation_doubt(siemens, farads)
        found[f"R{pair}"] = linear("ohm", f"R{pair}")
        found[f"C{pair}"] = table("F", knots, farads, to_farads, doubt)
        found[f"tau{pair}"] = table("s", knots, tau_s, to_tau, doubt)
    if "hysteresis" in problem.blocks:
        found["hysteresis"] = linear("V", "hysteresis")
    return found


def parameters(solution: Solution, propagation: Propagation) -> dict[str, Parameter]:
    found = {}
    for units in EFFECTS.values():
        for name, unit in units.items():
            if place := solution.problem.places.get(name):
                value = np.exp(solution.unknowns[place])
                spread = propagation.spread(value * np.eye(len(solution.unknowns) + 1)[place])
                first = {key: column[0] for key, column in _columns(value, spread).items()}
                found[name] = Parameter(unit=unit, **first)
    return found


def _interpolation_doubt(siemens: Floats, farads: Floats) -> Floats:
    """The relative standard uncertainty of tau and C from their unknown course between knots.

    Rests fix tau very closely, but seldom at a knot. Whether tau or C runs straight from there
    makes a difference of up to d(ln R) * d(ln C) / 4, taken as the limit of a rectangular error.
    """
    between = np.pad(np.nan_to_num(np.abs(np.diff(np.log(siemens)) * np.diff(np.log(farads)))), 1)
    return np.asarray(np.maximum(between[:-1], between[1:]) / 4 / np.sqrt(3))


def _columns(values: Floats, spread: Spread) -> dict[str, Any]:
    def listed(column: Floats) -> tuple[float | None, ...]:
        pairs = zip(values, column, strict=True)
        return tuple(None if np.isnan(value) else float(f"{each:.8g}") for value, each in pairs)

    expanded = None if spread.u is None or spread.k is None else spread.u * spread.k
    columns = vars(spread) | {"value": values, "U": expanded}
    return {name: listed(column) for name, column in columns.items() if column is not None}


def doubts(solution: Solution, found: dict[str, Table], numbers: dict[str, Parameter]) -> list[str]:
    places, notices = [], []
    for name, table in found.items():
        if not name.startswith(("R", "tau")):
            continue
        doubtful = np.array(table.u_residuals, float) >= UNDETERMINED * table.values
        if name.startswith("tau"):
            block = solution.problem.blocks[name]
            doubtful |= np.log(table.values) < block.low + _AT_BOUND
            if (held := np.log(table.values) > block.high - _AT_BOUND).any():
                notices.append(
                    f"{name} is held at {np.exp(block.high):.3g} s {_where(table, held)}: the "
                    "pulses are too short to show anything slower. Longer ones would determine it."
                )
        if doubtful.any():
            places.append(f"{name} {_where(table, doubtful)}")
    for name, each in numbers.items():
        block = solution.problem.blocks[name]
        is_free = block.low + _AT_BOUND < np.log(each.value) < block.high - _AT_BOUND
        if not is_free or (each.u_residuals or 0.0) >= UNDETERMINED * each.value:
            places.append(name)
    if places:
        notices.append(f"The data do not determine {'; '.join(places)}.")
    return notices


def _where(table: Table, knots: Flags) -> str:
    if knots.all():
        return "throughout"
    edges = np.flatnonzero(np.diff(knots, prepend=False, append=False)).reshape(-1, 2)
    spans = [dict.fromkeys(f"{table.soc[n]:g}" for n in (start, stop - 1)) for start, stop in edges]
    return "at SOC " + ", ".join(" to ".join(each) for each in spans)
