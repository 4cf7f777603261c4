"""Writes a model's equations as a PyBaMM model, in place of the elements of PyBaMM's Thevenin."""

from collections.abc import Iterator

import numpy as np

from analysis.data.arrays import Floats
from analysis.exports import equations
from analysis.exports.equations import Equations, Lookup
from analysis.exports.model_equations import equations_of
from analysis.exports.source_text import wrap_code, wrap_list
from analysis.models.core.base import Model
from analysis.models.core.parameters import interpolate_or_extrapolate
from analysis.preprocessing.soc import MAX_SOC_OVERRUN

_FUNCTIONS = {"asinh": "arcsinh", "exp": "exp", "log": "log", "max": "maximum", "min": "minimum"}
_FAR = 1e3  # times a table's span: PyBaMM warns of any look-up beyond the outermost knots

_SOURCE = '''
STATES = ({states})
CURVES = {{  # knots and values; the outermost pair only continues the curve
{curves}
}}


def _symbol(value):
    return pybamm.Scalar(0) + value


def _curve(name, at):
    return pybamm.Interpolant(*map(np.array, CURVES[name]), at)


def _equations(x, current_A, cell_degC, capacity_Ah, soc0):
    """The whole model. Here, as in benchctl, positive current is charge."""
{body}
    return slopes, starts, elements_V, outputs


class _Cell(pybamm.BaseSubModel):
    """Stands for PyBaMM's OCV, resistor, RC and diffusion elements, under their names."""

    def get_fundamental_variables(self):
        self.x = [pybamm.Variable(name) for name in ("SoC", *STATES[1:])]
        return {{each.name: each for each in self.x}}

    def get_coupled_variables(self, variables):
        current, param = variables["Current [A]"], self.param
        degC = {temperature}
        self.slopes, self.starts, elements_V, outputs = _equations(
            self.x, -current, degC, param.cell_capacity, param.initial_soc
        )
        elements_V += [0.0] * (RC_PAIRS + 1 - len(elements_V))
        pybamm.equivalent_circuit_elements.NoDiffusion(param).get_coupled_variables(variables)
        remainder_V = outputs["voltage_V"] - outputs["ocv_V"] - sum(elements_V)
        found = {{
            "Available SoC": outputs["soc"],
            "Surface SoC": outputs["surface_soc"],
            "Open-circuit voltage [V]": outputs["ocv_V"],
            "Diffusion overpotential [V]": remainder_V,  # with any hysteresis
            "Entropic change [V/K]": 0.0,
            "Reversible heat generation [W]": 0.0,
        }}
        for k, element_V in enumerate(elements_V):
            found[f"Element-{{k}} overpotential [V]"] = element_V
            found[f"Element-{{k}} irreversible heat generation [W]"] = -current * element_V
            # For information, these are the values of the linear circuit.
            found[f"R{{k}} [Ohm]"] = _resistance(k)(degC, current, self.x[0])
            if k:
                found[f"C{{k}} [F]"] = _capacitance(k)(degC, current, self.x[0])
                found[f"tau{{k}} [s]"] = found[f"R{{k}} [Ohm]"] * found[f"C{{k}} [F]"]{thermal}
        variables.update({{name: _symbol(each) for name, each in found.items()}})
        return variables

    def set_rhs(self, variables):
        self.rhs = dict(zip(self.x, self.slopes))

    def set_initial_conditions(self, variables):
        self.initial_conditions = dict(zip(self.x, map(_symbol, self.starts)))

    def add_events_from(self, variables):
        self.events += [
            pybamm.Event("Minimum SoC", self.x[0] + {overrun}),
            pybamm.Event("Maximum SoC", 1 + {overrun} - self.x[0]),
        ]
        # A changed resistance would have no effect here, so it stops the solver at the start.
        at = pybamm.Scalar(TEMPERATURE_DEGC), pybamm.Scalar(0), pybamm.Scalar(0.5)
        ratios = [self.param.rcr_element("R0 [Ohm]", *at) / _resistance(0)(*at)]
        for k in range(1, RC_PAIRS + 1):
            ratios.append(self.param.rcr_element(f"R{{k}} [Ohm]", *at) / _resistance(k)(*at))
            ratios.append(self.param.rcr_element(f"C{{k}} [F]", *at) / _capacitance(k)(*at))
        name = "A changed R or C acts only on linear_model()"
        self.events.append(pybamm.Event(name, 1e-6 - sum(abs(each - 1) for each in ratios)))


class _WholeModel(pybamm.equivalent_circuit.Thevenin):
    def set_submodels(self, build):
        self.set_external_circuit_submodel()
        self.submodels["Cell"] = _Cell(self.param){thermal_submodel}
        self.set_voltage_submodel()
        self.summary_variables = []
        if build:
            self.build_model()


def model():
    """The whole model, for the values of `parameter_values`."""
    return _WholeModel("benchctl cell model", {{"number of rc elements": RC_PAIRS}})
'''

_OWN_THERMAL = """
        for name, value in (
            ("Cell", outputs["surface_degC"]),
            ("Core", outputs["core_degC"]),
            ("Jig", degC),
            ("Ambient", degC),
        ):
            found[f"{name} temperature [degC]"] = value
            found[f"{name} temperature [K]"] = value + 273.15
        for path in ("cell to jig", "jig to ambient"):
            found[f"Heat transfer from {path} [W]"] = variables["heat"]
        heat_W = current * (outputs["ocv_V"] - outputs["voltage_V"])
        found["Irreversible heat generation [W]"] = found["Total heat generation [W]"] = heat_W"""


def whole_model(model: Model) -> str:
    """Returns the source of `model()`. It follows the linear circuit's functions in a module."""
    system = equations_of(model)
    heats_itself = "core_degC" in system.outputs
    return _SOURCE.format(
        states="".join(f'"{name}", ' for name in system.states).strip(),
        curves="\n".join(_curves(system)),
        body="\n".join(_statements(system)),
        temperature=(
            "param.T_amb(pybamm.t)" if heats_itself else 'variables["Cell temperature [degC]"]'
        ),
        thermal=_OWN_THERMAL * heats_itself,
        thermal_submodel="\n        self.set_thermal_submodel()" * (not heats_itself),
        overrun=MAX_SOC_OVERRUN,
    )


def _curves(system: Equations) -> Iterator[str]:
    def listed(values: Floats) -> str:
        return f"        [\n{wrap_list((f'{x:.12g}' for x in values), ' ' * 12)}\n        ],"

    for name, each in system.quantities.items():
        if isinstance(each, Lookup):
            far = _FAR * np.ptp(each.knots)
            knots = np.concatenate([each.knots[:1] - far, each.knots, each.knots[-1:] + far])
            look_up = interpolate_or_extrapolate if each.extend else np.interp
            values = look_up(knots, each.knots, each.values)
            yield f'    "{name}": (\n{listed(knots)}\n{listed(values)}\n    ),'


def _statements(system: Equations) -> Iterator[str]:
    outputs = system.outputs | {
        "surface_soc": "surface" if "surface" in system.quantities else "soc"
    }

    def spelled(expression: str) -> str:
        return equations.translate(
            expression, lambda x: f"pybamm.{_FUNCTIONS[x]}" if x in _FUNCTIONS else x
        )

    def wrapped(line: str, indent: int) -> str:
        return wrap_code(line, " " * indent, " " * (indent + 4))

    yield wrapped(f"[{', '.join(system.states)}] = x", 4)
    for name, each in system.quantities.items():
        call = f'_curve("{name}", ' if isinstance(each, Lookup) else "("
        yield wrapped(f"{name} = {call}{spelled(each.expression)})", 4)
    for name, items, brackets in (
        ("slopes", map(spelled, system.slopes), "[]"),
        ("starts", (each.start for each in system.states.values()), "[]"),
        ("elements_V", map(spelled, system.elements_V), "[]"),
        ("outputs", (f'"{key}": {spelled(x)}' for key, x in outputs.items()), "{}"),
    ):
        yield f"    {name} = {brackets[0]}"
        yield from (wrapped(f"{item},", 8) for item in items)
        yield f"    {brackets[1]}"
