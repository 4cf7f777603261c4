"""The electro-thermal circuit as a least-squares problem: its unknowns and their physical priors.

Every positive number is fitted as its logarithm, under a Gaussian prior. So no effect is switched
on or off: what the data cannot show stays at the value that is typical of lithium-ion cells. The
equations are those of `analysis.models.electrothermal`, with the heat from the measured voltage.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from analysis.data.arrays import Floats
from analysis.fitting.common.decimation import Points
from analysis.fitting.common.dual import Dual
from analysis.fitting.common.isotherms import ISOTHERM_SPACING_K
from analysis.fitting.common.least_squares import ParameterBlock, Problem, cells_in_series
from analysis.fitting.common.terms import Terms
from analysis.fitting.electrothermal.conditions import Conditions
from analysis.models.core.effects import GAS_CONSTANT_J_PER_MOL_K, coldness
from analysis.models.electrothermal import ROOM_DEGC
from drivers.specs.daq_spec import KELVIN


class Typical(NamedTuple):
    """A typical value at 25 degC, and how far cells differ from it."""

    value: float
    log_sigma: float
    kJ_per_mol: float = 0.0
    sigma_kJ_per_mol: float = 0.0


# The resistances are shares of the voltage step that the data show. The pairs stand for charge
# transfer, its slower part, and the build-up of gradients in the electrodes and the electrolyte.
RESISTANCES = {
    "R0": Typical(0.7, 1.0, 10, 5),
    "R1": Typical(0.3, 1.0, 55, 12),
    "R2": Typical(0.2, 1.0, 30, 12),
    "R3": Typical(0.3, 1.0, 25, 10),
    "R4": Typical(0.4, 1.0, 25, 10),
}
TIMES_S = {
    "tau1": Typical(0.2, 0.7, 30, 10),
    "tau2": Typical(3.0, 0.7, 10, 10),
    "tau3": Typical(20.0, 0.5, 0, 10),
    "tau4": Typical(350.0, 0.5, 10, 10),
}
DIFFUSION_S = Typical(2000.0, 0.4, 40, 10)
VOLTAGES_V = {
    "kinetic_voltage1": Typical(0.1, 0.7),
    "kinetic_voltage2": Typical(0.15, 0.7),
    "saturation_voltage": Typical(0.04, 0.5),
}
HYSTERESIS_V = Typical(0.004, 0.7)
HYSTERESIS_SOC = Typical(0.03, 0.7)
CORE_K_AH_PER_W = Typical(6.0, 0.3)

PAIRS = len(TIMES_S)

_STEP_OHM_AH = 0.07  # the resistance of a cell whose data hold no clear step of current
_CLEAR_STEP_C = 0.1
_CURVATURE_SIGMA = 0.5
_CAPACITY_SIGMA = 0.03
_ENTROPIC_SIGMA_V_PER_K = 2e-4
# A table's logarithm and the OCV's slope are random walks over SOC, with these sigmas at its end.
_TABLE_WALK, _DIFFUSION_WALK, _OCV_WALK_V = 1.0, 1.0, 1.75
_STEEPEST_UNSEEN_V = 4.0  # per unit of SOC, below the data
_LOWEST_OCV = 0.6  # of the lowest measured voltage
_TABLE_SPACING, _OCV_SPACING = 0.1, 0.03


class ElectrothermalProblem(Problem):
    """The circuit and its priors, for all points at once."""

    def __init__(self, points: Points, capacity_Ah: float) -> None:
        cells = cells_in_series(points.voltage_V[points.is_measured])
        self.conditions = Conditions.of(points, capacity_Ah, cells)
        super().__init__(points, capacity_Ah)
        knots, place = self.blocks["ocv"].knots, self.slices["ocv"]
        # A knee's SOC is uncertain by a percent or two, so below the data the slope is limited.
        is_unseen = knots[1:] <= self.soc[self.measured].min() + 1e-3
        steepest_V = _STEEPEST_UNSEEN_V * cells * np.diff(knots)
        self.high[place][1:] = np.where(is_unseen, steepest_V, np.inf)
        self.low[place][0] = _LOWEST_OCV * max(float(self.voltage_V.min()), 0.0)

    def model_V(self, at: Terms) -> Dual:
        mean, surface, core, cold = self.states(at)
        # Charge that moved in a gap of the recording moves the hysteresis too.
        unlogged_per_s = at.points.unlogged_Ah / np.maximum(at.points.interval_s, 1e-9)
        branch = at.hysteresis_branch(at.soc_per_s + unlogged_per_s / self.capacity_Ah)
        voltage = at.ocv(surface, extrapolate=False)
        voltage += branch * at.table("hysteresis", mean, is_log=True)
        if "entropic" in at:
            voltage += at.table("entropic", mean) * (core + -self.conditions.reference_degC)
        for pair in range(PAIRS + 1):
            log_ohm = at.log_table(f"R{pair}", surface) + _log_arrhenius(at, f"R{pair}", cold)
            part = log_ohm.exp(at.current_A)
            if f"kinetic_voltage{pair}" in at:
                part = part.asinh(at.single(f"kinetic_voltage{pair}"))
            if pair:
                log_tau = at.single(f"tau{pair}") + _log_arrhenius(at, f"tau{pair}", cold)
                part = part.lagged(at.points, log_tau)
            voltage += part.asinh(at.single("saturation_voltage")) if pair == PAIRS else part
        return voltage

    def mean_soc(self, at: Terms) -> Dual:
        if "capacity_factor" not in at:
            return at.soc
        shrinking = at.linear("capacity_factor", self.conditions.level_weights) * -1.0
        return shrinking.exp(at.soc.value - 1) + 1.0

    def states(self, at: Terms) -> tuple[Dual, Dual, Dual, Dual]:
        """The mean SOC, the surface's SOC, the core's temperature and its `coldness`."""
        conditions, mean = self.conditions, self.mean_soc(at)
        core = at.single("core_resistance").exp(conditions.flow_W) + conditions.surface_degC
        cold = core.chain(
            coldness(core.value, conditions.reference_degC), -1000 / (core.value + KELVIN) ** 2
        )
        log_diffusion_s = at.log_table("diffusion_time", mean)
        log_diffusion_s += _log_arrhenius(at, "diffusion_time", cold)
        return mean, at.surface_soc(mean, log_diffusion_s), core, cold

    def _blocks(self) -> Iterator[tuple[str, ParameterBlock]]:
        soc, cells, levels = self.soc[self.measured], self.cells, self.conditions.levels_degC
        low, high = math.floor(100 * soc.min()) / 100, math.ceil(100 * soc.max()) / 100
        knots = _table_knots(low, high)
        yield "ocv", _ocv_block(low, high, cells)

        def table(typical: Typical, scale: float, walk: float = _TABLE_WALK) -> ParameterBlock:
            # Near the empty end of the data a table may change four times as fast.
            nearness = np.exp(-np.maximum((knots[1:] + knots[:-1]) / 2 - low, 0) / 0.1)
            sigmas = walk * np.sqrt(np.diff(knots)) * (1 + 3 * nearness)
            steps = np.diff(np.eye(len(knots)), axis=0) / sigmas[:, None]
            mean = np.full((1, len(knots)), 1 / len(knots) / typical.log_sigma)
            centre = math.log(typical.value * scale)
            root = np.vstack([steps, mean])
            return ParameterBlock(knots, root, centre - 8, centre + 5, centre, is_log=True)

        cooling = {name: self._cooled(each) for name, each in RESISTANCES.items()}
        at_step = sum(RESISTANCES[name].value * cooling[name] for name in ("R0", "R1"))
        step_ohm = self._step_ohm()
        for name, typical in RESISTANCES.items():
            yield name, table(typical, step_ohm * cooling[name] / at_step)
        for name, typical in TIMES_S.items():
            yield name, _positive(typical, 1.0)
        yield "diffusion_time", table(DIFFUSION_S, self._cooled(DIFFUSION_S), _DIFFUSION_WALK)
        yield "hysteresis", table(HYSTERESIS_V, cells)
        yield "hysteresis_soc", _positive(HYSTERESIS_SOC, 1.0)
        yield "core_resistance", _positive(CORE_K_AH_PER_W, 1 / (self.capacity_Ah * cells))
        for name, typical in VOLTAGES_V.items():
            yield name, _positive(typical, cells)
        for name, typical in (RESISTANCES | TIMES_S | {"diffusion_time": DIFFUSION_S}).items():
            energy, sigma = 1000 * typical.kJ_per_mol, 1000 * typical.sigma_kJ_per_mol
            is_time = name in TIMES_S
            yield f"activation_{name}", _normal(energy, sigma, low=-np.inf if is_time else 0.0)
            if len(levels) > 1 and not is_time:
                yield f"curvature_{name}", _normal(0.0, _CURVATURE_SIGMA)
        if len(levels) > 1:
            yield "capacity_factor", _normal(0.0, _CAPACITY_SIGMA, np.arange(len(levels) - 1.0))
            sigma = _ENTROPIC_SIGMA_V_PER_K * cells
            yield "entropic", _normal(0.0, sigma, np.unique([*knots[1::2], knots[-1]]))

    def _cooled(self, typical: Typical) -> float:
        """The factor from a typical value at 25 degC to that at the reference temperature."""
        cold = float(coldness(self.conditions.reference_degC, ROOM_DEGC))
        return math.exp(typical.kJ_per_mol * cold / GAS_CONSTANT_J_PER_MOL_K)

    def _step_ohm(self) -> float:
        """The slope of the voltage steps over the current steps, at the reference temperature."""
        steps_A, steps_V = np.diff(self.points.current_A), np.diff(self.points.voltage_V)
        away_K = np.abs(self.conditions.surface_degC[1:] - self.conditions.reference_degC)
        used = np.isfinite(steps_V) & (away_K < ISOTHERM_SPACING_K)
        steps_A, steps_V = steps_A[used], steps_V[used]
        typical_ohm = _STEP_OHM_AH * self.cells / self.capacity_Ah
        if np.abs(steps_A).max(initial=0.0) < _CLEAR_STEP_C * self.capacity_Ah:
            return typical_ohm
        return max(float(steps_A @ steps_V / (steps_A @ steps_A)), 0.02 * typical_ohm)


def _log_arrhenius(at: Terms, name: str, cold: Dual) -> Dual:
    """The logarithm of a table's Arrhenius factor."""
    slope = at.single(f"activation_{name}") * (1 / (1000 * GAS_CONSTANT_J_PER_MOL_K))
    if f"curvature_{name}" in at:
        slope += at.single(f"curvature_{name}") * cold
    return slope * cold


def _positive(typical: Typical, scale: float) -> ParameterBlock:
    """A single unknown with a log-normal prior, within four sigmas of the scaled typical value."""
    centre, sigma = math.log(typical.value * scale), typical.log_sigma
    return ParameterBlock.of_logarithm(centre - 4 * sigma, centre, centre + 4 * sigma, sigma)


def _normal(
    centre: float, sigma: float, knots: Floats | None = None, low: float = -np.inf
) -> ParameterBlock:
    knots = np.zeros(1) if knots is None else knots
    return ParameterBlock(knots, np.eye(len(knots)) / sigma, low, np.inf, centre)


def _grid(first: float, last: float, spacing: float) -> Floats:
    """The multiples of `spacing` that lie clearly between two knots."""
    every = np.arange(math.ceil(first / spacing + 0.4), math.floor(last / spacing - 0.4) + 1)
    return np.asarray(every * spacing)


def _table_knots(low: float, high: float) -> Floats:
    """Knots over the data's SOC, closer at both ends, and one below for the particles' surface."""
    ends = [low - 0.05, low, min(low + 0.05, high), max(high - 0.05, low), high]
    between = _grid(low + 0.05, high - 0.05, _TABLE_SPACING)
    return np.asarray(np.unique(np.append(ends, between).round(2)) + 0.0)  # never -0.0


def _ocv_block(low: float, high: float, cells: int) -> ParameterBlock:
    """An OCV that is finer and may bend more at its ends, and reaches beyond SOC 0 and 1."""
    below = low + np.array([-15, -10, -6, -3, -1, 0, 1, 2, 3, 4, 5, 6.5, 8]) / 100
    above = high + np.array([-5, -3, -2, -1, 0, 2, 10]) / 100
    between = _grid(below[-1], above[0], _OCV_SPACING)
    outermost = [min(below[0], -0.05), max(above[-1], 1.05)]
    knots = np.unique(np.concatenate([below, between, above, outermost]).round(3)) + 0.0
    widths, inner, identity = np.diff(knots), knots[1:-1], np.eye(len(knots))
    # Only data that end near empty or near full end in a knee.
    knees = 30 * np.exp(-np.maximum(inner - min(low, 0.3), 0) / 0.05)
    knees += 10 * np.exp(-np.maximum(1 - inner, 0) / 0.02)
    sigmas = _OCV_WALK_V * cells * (1 + knees) * np.sqrt((widths[1:] + widths[:-1]) / 2)
    bends = np.diff(identity[1:] / widths[:, None], axis=0) / sigmas[:, None]
    return ParameterBlock(knots, np.vstack([bends, 1e-3 / cells * identity]))
