"""Writes a model's equations as a SPICE subcircuit, in which each quantity is a node's voltage."""

from collections.abc import Iterator, Sequence

import numpy as np

from analysis.exports import equations
from analysis.exports.equations import Equations, Formula, Lookup, literal
from analysis.exports.lookup_tables import default_temperature_degC
from analysis.exports.model_equations import equations_of
from analysis.exports.source_text import comment, wrap_code
from analysis.models.core.base import Model


def subcircuit(model: Model, name: str, about: Sequence[str]) -> str:
    """Returns the text of the subcircuit, headed by the paragraphs of `about` as a comment."""
    options = "soc0=1"
    if model.depends_on_temperature:
        options += f" cell_degC={default_temperature_degC(model):.9g}"
    usage = [
        "The cell starts at rest at soc0, and the voltage of its node `soc` is its SOC:",
        f"    Xcell plus minus {name} {options}",
    ]
    lines = [
        f".subckt {name} plus minus params: {options}",
        "Vsense plus inner 0",
        *(wrap_code(each, "", "+ ") for each in _elements(equations_of(model), model.capacity_Ah)),
        f".ends {name}\n",
    ]
    return comment([*about, "", *usage], "*") + "\n".join(lines)


def _elements(system: Equations, capacity_Ah: float) -> Iterator[str]:
    """Yields the behavioural sources, and a capacitor of 1 F for each state."""
    quantities = system.needed_for([system.outputs["voltage_V"], "soc", *system.slopes])
    constants = [
        x for x, each in quantities.items() if isinstance(each, Formula) and each.is_constant
    ]
    words = {equations.CURRENT: "i(Vsense)", equations.CAPACITY: literal(capacity_Ah), "log": "ln"}
    words |= {name: f"v({name})" for name in (*quantities, *system.states)}
    words |= {name: f"{{{name}}}" for name in constants}

    def spelled(expression: str) -> str:
        return equations.translate(expression, lambda token: words.get(token, token))

    for name, each in quantities.items():
        if name in constants:
            yield f".param {name} = {{{each.expression}}}"
        else:
            value = _ramps(each) if isinstance(each, Lookup) else each.expression
            yield f"B{name} {name} 0 V = {spelled(value)}"
    for name, state in system.states.items():
        slope = spelled(state.slope(name))
        if state.feedback == "1":
            yield from (f"B{name} 0 {name} I = {slope}", f"C{name} {name} 0 1 IC=0")
            yield f".ic v({name})=0"
        else:  # In a DC operating point an integrator has no solution, so it is held at its start.
            yield f".param {name}_start = {{{state.start}}}"
            yield f"B{name} 0 {name} I = (time > 0) ? ({slope}) : ({{{name}_start}} - v({name}))"
            yield f"C{name} {name} 0 1 IC={{{name}_start}}"
    yield f"Bcell inner minus V = {spelled(system.outputs['voltage_V'])}"


def _ramps(table: Lookup) -> str:
    """Returns a piecewise-linear table as a sum of ramps, since dialects differ in table syntax."""
    at, slopes = table.expression, np.diff(table.values) / np.diff(table.knots)
    terms = [literal(table.values[0])]
    if table.extend:
        terms.append(f"{literal(slopes[0])}*({at} - {literal(table.knots[0])})")
    beyond = (slopes[0], slopes[-1]) if table.extend else (0.0, 0.0)
    bends = np.diff(slopes, prepend=beyond[0], append=beyond[1])
    terms += [
        f"{literal(bend)}*max({at} - {literal(knot)}, 0)"
        for knot, bend in zip(table.knots, bends, strict=True)
        if bend
    ]
    return " + ".join(terms)
