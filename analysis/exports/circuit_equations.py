"""The equations of the Thevenin, electro-thermal and hybrid circuits, and of every model's SOC.

Each model's function adds its equations, and returns the expression for its terminal voltage.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from analysis.exports.equations import (
    CAPACITY,
    CURRENT,
    HAS_SENSOR,
    INITIAL_SOC,
    TEMPERATURE,
    Equations,
    literal,
)
from analysis.models.core import effects
from analysis.models.core.base import Model
from analysis.models.core.effects import ARRHENIUS_RANGE_DEGC, GAS_CONSTANT_J_PER_MOL_K
from analysis.models.core.ocv_limits import OcvLimits
from analysis.models.core.usable_soc import MIN_HEADROOM_SOC
from analysis.models.electrothermal import Electrothermal
from analysis.models.hybrid import ARCS, FACTORS, SUSTAINED_S, Hybrid, arc_ladder
from analysis.models.thevenin import (
    MAX_EXTRAPOLATION_K,
    MIN_FRACTION_OF_NEIGHBOUR,
    Isotherm,
    Thevenin,
)
from drivers.specs.daq_spec import KELVIN

_CAPACITY_AS = f"(3600*{CAPACITY})"
_SOC_PER_S = f"({CURRENT}/{_CAPACITY_AS})"
_SQUARED_RATE = f"({CURRENT}/{CAPACITY})*({CURRENT}/{CAPACITY})"


def available_soc(net: Equations, model: Model, gains: tuple[str, str] | None = None) -> str:
    """Adds the SOC by coulomb counting as the first state, and returns the SOC within reach.

    `gains` are the expressions for `1 / usable_share - 1` in discharge and in charge.
    """
    if not (gains or model.wells):
        return net.integral("soc", _SOC_PER_S, INITIAL_SOC)
    soc = counted = net.integral("counted", _SOC_PER_S, INITIAL_SOC)
    if gains:
        down, up = f"min({_SOC_PER_S}, 0)", f"max({_SOC_PER_S}, 0)"
        for name, gained, back, room in (
            ("discharged", f"{gains[0]}*{down}", up, f"1 - {counted}"),
            ("charged", f"{gains[1]}*{up}", f"abs({down})", counted),
        ):
            recovery = f"{back}/max({room}, {MIN_HEADROOM_SOC})"
            soc += " + " + net.integral(name, gained, "0", recovery)
    if model.wells:
        per_A = f"{literal(float(model.wells.settled_Ah(np.ones(1))[0]))}/{CAPACITY}"
        soc += " - " + net.lag("held", f"{per_A}*{CURRENT}", literal(model.wells.tau_s))
    return net.node("soc", soc)


def limited_ocv(net: Equations, model: Model, ocv: str) -> str:
    """Returns the expression for `OcvLimits.apply`."""
    if (limits := OcvLimits.of(model.fit, model.tables.get("ocv"))) is None:
        return ocv
    beyond = f"max({literal(limits.lowest_soc)} - {next(iter(net.states))}, 0)"
    low = f"{literal(limits.low_V)} - {literal(limits.slope_V)}*{beyond}"
    return f"min(max({ocv}, max({low}, {literal(limits.floor_V)})), {literal(limits.ceiling_V)})"


def _isotherm_weights(
    net: Equations, name: str, knots_degC: Sequence[float], beyond_K: float
) -> list[str]:
    """Adds each isotherm's interpolation weight at the temperature, which is linear in 1 / T."""
    lowest, highest = literal(knots_degC[0] - beyond_K), literal(knots_degC[-1] + beyond_K)
    at = f"1/(min(max({TEMPERATURE}, {lowest}), {highest}) + {KELVIN})"
    at = net.constant(f"{name}_per_K", at)
    along = [
        f"({at} - {literal(left)})/{literal(right - left)}"
        for left, right in pairwise(1 / (each + KELVIN) for each in knots_degC)
    ]
    along = [along[0], *(f"max({each}, 0)" for each in along[1:])]
    along = ["1", *(f"min({each}, 1)" for each in along[:-1]), along[-1], "0"]
    return [net.constant(f"{name}{j}", f"{a} - {b}") for j, (a, b) in enumerate(pairwise(along))]


class _TableInterpolator:
    """Builds the expression for a table or a parameter, interpolated over SOC and temperature."""

    def __init__(self, net: Equations, model: Thevenin) -> None:
        self._net = net
        self.isotherms: list[Thevenin | Isotherm] = [model, *model.other_temperatures]
        self.isotherms.sort(key=lambda each: each.temperature_degC or 0.0)
        self.within = self._shares = ["1"]
        if knots_degC := model.temperatures_degC:
            self.within = _isotherm_weights(net, "within", knots_degC, 0.0)
            self._shares = _isotherm_weights(net, "share", knots_degC, MAX_EXTRAPOLATION_K)

    def _isotherm_value(self, each: Thevenin | Isotherm, name: str, node: str, soc: str) -> str:
        if table := each.tables.get(name):
            return self._net.table(node, table.soc, table.values, soc, extend=name == "ocv")
        having = (one.parameters[name] for one in (each, *self.isotherms) if name in one.parameters)
        return "0" if name == "hysteresis" else literal(next(having).value)

    def __call__(self, name: str, soc: str, node: str = "") -> str:
        node = node or name
        if len(self.isotherms) == 1:
            return self._isotherm_value(self.isotherms[0], name, node, soc)
        rows = [
            self._isotherm_value(each, name, f"{node}_{j}", soc)
            for j, each in enumerate(self.isotherms)
        ]
        if name in ("ocv", "hysteresis"):
            return self._net.node(node, " + ".join(map("{}*{}".format, self.within, rows)))
        parts, least = list(zip(self._shares, rows, strict=True)), "1e-12"
        for share, row in parts:
            least = f"max({least}, {MIN_FRACTION_OF_NEIGHBOUR}*{row}*(abs({share}) > 1e-5))"
        least = _positive(self._net.node(f"{node}_least", least))
        logs = (f"{share}*log(max({row}, {least}))" for share, row in parts)
        return self._net.node(node, f"exp({' + '.join(logs)})")


def _positive(value: str) -> str:
    """Keeps a divisor above 0, since SPICE's initial guess for every node is 0."""
    return f"max({value}, 1e-12)" if value.isidentifier() else value


def _asinh_overpotential(iR_V: str, scale_V: str | None) -> str:
    return f"{scale_V}*asinh({iR_V}/{scale_V})" if scale_V else iR_V


def _surface_soc(net: Equations, soc: str, diffusion_s: str) -> str:
    leads = [
        net.lag(f"lead{k}", f"{lead:.12g}*{diffusion_s}*{_SOC_PER_S}", f"{tau}*{diffusion_s}")
        for k, (lead, tau) in enumerate(effects.diffusion_modes(1.0), 1)
    ]
    return net.node("surface", " + ".join([soc, *leads]))


def _hysteresis_state(net: Equations, width_soc: str) -> str:
    """Adds the hysteresis state: +1 after a long charge and -1 after a long discharge."""
    near = effects.FULL_OR_EMPTY_MARGIN_SOC
    start = f"1*({INITIAL_SOC} > {1 - near}) - 1*({INITIAL_SOC} < {near})"
    return net.integral(
        "branch", f"{_SOC_PER_S}/{width_soc}", start, f"abs({_SOC_PER_S})/{width_soc}"
    )


def _effect_values(model: Thevenin, blend: _TableInterpolator, soc: str) -> dict[str, str]:
    names = [name for effect in model.effects for name in effects.EFFECTS[effect]]
    return {name: _positive(blend(name, soc)) for name in names}


def _terminal_V(
    net: Equations, model: Thevenin, blend: _TableInterpolator, at: dict[str, str]
) -> str:
    """Adds the OCV, with any diffusion and hysteresis, to the voltages of the elements."""
    net.outputs["ocv_V"] = limited_ocv(net, model, blend("ocv", "soc", "rested"))
    diffusion_s = at.get("diffusion_time")
    surface = _surface_soc(net, "soc", diffusion_s) if diffusion_s else "soc"
    terms = [limited_ocv(net, model, blend("ocv", surface)), *net.elements_V]
    if width := at.get("hysteresis_soc"):
        terms.append(f"{_hysteresis_state(net, width)}*{blend('hysteresis', 'soc')}")
    return " + ".join(terms)


def thevenin(net: Equations, model: Thevenin) -> str:
    """Adds the equations of `Thevenin`."""
    soc, blend = available_soc(net, model), _TableInterpolator(net, model)
    at, driving_A = _effect_values(model, blend, soc), CURRENT
    if gain := at.get("heating_gain"):
        heat = net.lag("heat", _SQUARED_RATE, at["heating_time"])
        driving_A = net.node("driving", f"{CURRENT}/(1 + {gain}*{heat})")
    net.elements_V = [f"{blend('R0', soc)}*{driving_A}"]
    for k in range(1, model.pairs + 1):
        output_scale_V = at.get("saturation_voltage") if k == model.pairs else None
        input_scale_V = None if output_scale_V else at.get("kinetic_voltage")
        target = _asinh_overpotential(f"{blend(f'R{k}', soc)}*{driving_A}", input_scale_V)
        pair_V = net.lag(f"v{k}", target, _positive(blend(f"tau{k}", soc)))
        net.elements_V.append(_asinh_overpotential(pair_V, output_scale_V))
    return _terminal_V(net, model, blend, at)


def electrothermal(net: Equations, model: Electrothermal, offers_sensor: bool) -> str:
    """Adds the equations of `Electrothermal`."""
    p = {name: literal(each.value) for name, each in model.parameters.items()}
    soc, ambient = available_soc(net, model), literal(model.reference_degC)
    reference = ambient
    if model.depends_on_temperature:
        ambient = f"({TEMPERATURE} - {HAS_SENSOR}*rise)" if offers_sensor else TEMPERATURE
    factor = net.table("factor", *model.capacity_factors(), ambient, extend=False)
    mean = net.node("meansoc", f"1 - (1 - {soc})/max({factor}, 0.01)")
    rise = net.lag("rise", f"{p['surface_resistance']}*heat", p["surface_time"])
    net.outputs["surface_degC"] = f"{ambient} + {rise}"
    net.outputs["core_degC"] = f"{ambient} + {rise} + {p['core_resistance']}*heat"
    low, high = map(literal, ARRHENIUS_RANGE_DEGC)
    core = f"min(max({net.outputs['core_degC']}, {low}), {high})"
    cold = net.node("cold", f"1000/({core} + {KELVIN}) - 1000/({reference} + {KELVIN})")

    def table(name: str, soc: str, node: str = "") -> str:
        found = model.tables[name]
        return net.table(node or name, found.soc, found.values, soc, extend=False)

    def activated(name: str, soc: str) -> str:
        slope = model.value(f"activation_{name}") / (1000 * GAS_CONSTANT_J_PER_MOL_K)
        bend, least = model.value(f"curvature_{name}"), model.tables[name].values.min()
        # The bounds hold only for SPICE's guesses, which start from 0 at every node.
        exponent = f"min(({literal(slope)} + {literal(bend)}*{cold})*{cold}, 30)"
        return f"(max({table(name, soc)}, {literal(least)})*exp({exponent}))"

    diffusion_s = net.node("diffusion", activated("diffusion_time", mean))
    surface = _surface_soc(net, mean, _positive(diffusion_s))
    branch = _hysteresis_state(net, p["hysteresis_soc"])
    terms = [table("ocv", surface), f"{branch}*{table('hysteresis', mean)}"]
    net.outputs["ocv_V"] = rested = table("ocv", mean, "rested")
    if "entropic" in model.tables:
        terms.append(f"{table('entropic', mean)}*({core} - {reference})")
        net.outputs["ocv_V"] += f" + {terms[-1]}"
    net.elements_V = [f"{activated('R0', surface)}*{CURRENT}"]
    for k in range(1, model.pairs + 1):
        iR_V = f"{activated(f'R{k}', surface)}*{CURRENT}"
        target = _asinh_overpotential(iR_V, p.get(f"kinetic_voltage{k}"))
        net.elements_V.append(net.lag(f"v{k}", target, activated(f"tau{k}", surface)))
    net.elements_V[-1] = _asinh_overpotential(net.elements_V[-1], p["saturation_voltage"])
    voltage = net.node("terminal", f"max({' + '.join(terms + net.elements_V)}, 0)")
    net.lag("heat", f"{CURRENT}*({voltage} - {rested})", p["core_time"])
    return voltage


def hybrid(net: Equations, model: Hybrid) -> str:
    """Adds the equations of `Hybrid`."""
    soc, blend = available_soc(net, model), _TableInterpolator(net, model)
    at, sustained_s = _effect_values(model, blend, soc), literal(SUSTAINED_S)
    driving_A = {name: _corrected_A(net, blend, name, soc) for name in FACTORS}
    net.elements_V = [f"{blend('Rs', soc)}*{driving_A['series']}"]
    for arc in ARCS:
        ohm, tau_s = blend(f"R{arc}", soc), _positive(blend(f"tau{arc}", soc))
        own_A, slow_A = driving_A[f"arc{arc}"], driving_A["sustained"]
        taus_s = np.concatenate([each.tables[f"tau{arc}"].values for each in blend.isotherms])
        ladder = arc_ladder(model.parameters[f"N{arc}"].value, taus_s)
        for k, (r_fraction, tau_ratio) in enumerate(ladder):
            pair_s = f"{literal(tau_ratio)}*{tau_s}"
            mixed_A = f"({own_A}*{sustained_s} + {slow_A}*{pair_s})/({sustained_s} + {pair_s})"
            target = f"{literal(r_fraction)}*{ohm}*{mixed_A}"
            net.elements_V.append(net.lag(f"v{arc}_{k}", target, pair_s))
    if gain := at.get("heating_gain"):
        heat = net.lag("heat", _SQUARED_RATE, at["heating_time"])
        net.elements_V = [f"{each}/(1 + {gain}*{heat})" for each in net.elements_V]
    return _terminal_V(net, model, blend, at)


def _corrected_A(net: Equations, blend: _TableInterpolator, name: str, soc: str) -> str:
    """Adds the current multiplied by the named factor of a hybrid model's correction."""
    factors = [CURRENT]
    for j, (share, each) in enumerate(zip(blend.within, blend.isotherms, strict=True)):
        if not (correction := getattr(each, "correction", None)) or not getattr(correction, name):
            continue
        knots, knots_A = np.array(correction.soc), np.array(correction.current_A)
        weights = np.eye(len(knots_A))
        rows = [
            net.table(f"{name}_{j}_share{k}", knots_A, weights[k], CURRENT, extend=False)
            + "*"
            + net.table(f"{name}_{j}_row{k}", knots, np.array(row), soc, extend=False)
            for k, row in enumerate(getattr(correction, name))
        ]
        factor = net.node(f"{name}_{j}", " + ".join(rows))
        factors.append(f"pow(max({factor}, 1e-12), {share})")
    return net.node(name, "*".join(factors))
