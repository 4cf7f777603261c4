"""The electrical behaviour of a simulated source-measure unit, independent of its commands."""

from dataclasses import dataclass, field

import numpy as np

from drivers.sampler import Floats
from drivers.specs.calibration import Calibration
from sim_instruments.cell.circuit import Branch
from sim_instruments.electronics.drawn_error import DrawnError, rounded
from sim_instruments.electronics.smu_facts import OVERRANGE, RangeFacts, SmuFacts
from sim_instruments.link_faults import OVERLOAD
from sim_instruments.wiring import Wiring

_OUTPUT_OHM = 1e-5
_DEFAULT_LIMIT_A = 105e-6
_EXCESS_A = 0.1  # what a current source draws from a cell that is above its voltage limit


def covering(ranges: tuple[RangeFacts, ...], value: float) -> RangeFacts:
    """Returns the lowest range that holds a value, or the highest."""
    fitting = (each for each in ranges if abs(value) <= OVERRANGE * each.nominal * (1 + 1e-9))
    return next(fitting, ranges[-1])


@dataclass
class SmuSettings:
    """All that `*RST` and a power cycle put back. A range of None is chosen automatically."""

    voltage_limit_V: float
    function: str = "VOLT"
    is_on: bool = False
    terminals: str = "FRON"
    off_states: dict[str, str] = field(default_factory=lambda: {"VOLT": "NORM", "CURR": "NORM"})
    """The off state is kept for each source function, and `four_wire` for each measured one."""
    four_wire: dict[str, bool] = field(default_factory=lambda: {"VOLT": False, "CURR": False})
    measured: tuple[str, ...] = ("CURR",)
    voltage_V: float = 0.0
    current_A: float = 0.0
    current_limit_A: float = _DEFAULT_LIMIT_A
    source_ranges: dict[str, RangeFacts | None] = field(default_factory=dict)
    measure_ranges: dict[str, RangeFacts | None] = field(default_factory=dict)


class SmuCore:
    """A four-quadrant source with one limit for both polarities, and a meter on each range."""

    def __init__(
        self, facts: SmuFacts, wiring: Wiring, rng: np.random.Generator, wired_terminals: str
    ) -> None:
        self.facts = facts
        self._wiring = wiring
        self._wired_terminals = wired_terminals
        every = (*facts.voltage_ranges, *facts.current_ranges)
        self.meters = {each: DrawnError(facts.meter(each), rng) for each in every}
        self._sources = {each: DrawnError(facts.source(each), rng) for each in every}
        self._limits = {
            (each, sinks): DrawnError(facts.limit(each, sinks=sinks), rng)
            for each in facts.current_ranges
            for sinks in (False, True)
        }
        self.reset()
        wiring.ports = {"charge": self.branch, "discharge": lambda: None}

    def reset(self) -> None:
        self.settings = SmuSettings(self.facts.default_voltage_limit_V)

    def apply_calibration(self, calibration: Calibration, rng: np.random.Generator) -> None:
        """Redraws the errors of its voltmeter from a certificate, where that states them."""
        for each in self.facts.voltage_ranges:
            self.meters[each].apply_calibration(calibration, rng)

    def ranges(self, function: str) -> tuple[RangeFacts, ...]:
        return self.facts.voltage_ranges if function == "VOLT" else self.facts.current_ranges

    def range_of(self, function: str) -> RangeFacts:
        """Returns the range on which a quantity is sourced, or else measured and limited."""
        now, is_voltage = self.settings, function == "VOLT"
        if function == now.function:
            fixed, value = now.source_ranges, now.voltage_V if is_voltage else now.current_A
        else:
            fixed = now.measure_ranges
            value = now.voltage_limit_V if is_voltage else now.current_limit_A
        return fixed.get(function) or covering(self.ranges(function), value)

    @property
    def is_connected(self) -> bool:
        """Whether the output relay is closed, as it is in every off state but one."""
        now = self.settings
        return now.is_on or now.off_states[now.function] != "HIMP"

    @property
    def senses_remotely(self) -> bool:
        """While the output is off, the sense terminals are disconnected."""
        now = self.settings
        return now.is_on and now.four_wire[now.measured[0]]

    @property
    def level_V(self) -> float:
        """The true voltage of the voltage source."""
        source = self._sources[self.range_of("VOLT")]
        return rounded(self.settings.voltage_V, source.step) * source.gain + source.offset

    def branch(self) -> Branch | None:
        """Returns the equivalent circuit at the cell, or None for an open circuit."""
        now, faults = self.settings, self._wiring.faults
        if not self.is_connected or now.terminals != self._wired_terminals:
            return None
        polarity = self._wiring.polarity
        if not now.is_on:
            return self._off_branch()
        ohm = _OUTPUT_OHM - self._wiring.lead_ohm * self.senses_remotely
        if now.function == "CURR":
            source = self._sources[self.range_of("CURR")]
            level_A = polarity * (now.current_A * source.gain + source.offset)
            limit_V = min(now.voltage_limit_V, OVERRANGE * self.range_of("VOLT").nominal)
            return Branch(limit_V, ohm, min(level_A, -_EXCESS_A), level_A)
        sink_A, source_A = self._limit_A(sinks=True), self._limit_A(sinks=False)
        if "runaway-smu" in faults:
            source_A = -self.facts.current_ranges[-1].nominal
        elif polarity > 0 and not self._has_lost_sense:
            return Branch(self.level_V, ohm, -sink_A, source_A, regulates=True)
        # It senses less than its level whatever it does, so it gives all that its limit allows.
        return Branch(0.0, ohm, polarity * source_A, polarity * source_A)

    def readings(self, cell_V: Floats, into_cell_A: Floats) -> tuple[Floats, Floats]:
        """Returns what its meters show for true values at the cell."""
        shown = []
        for function, values in zip(
            ("VOLT", "CURR"), self._sensed(cell_V, into_cell_A), strict=True
        ):
            each = self.range_of(function)
            is_over = np.abs(values) > 1.1 * each.nominal
            is_over |= "overrange-smu" in self._wiring.faults
            shown.append(np.where(is_over, OVERLOAD, self.meters[each].readings(values)))
        return shown[0], shown[1]

    def _sensed(self, cell_V: Floats, into_cell_A: Floats) -> tuple[Floats, Floats]:
        """Returns the true voltage and current at its meters, under the faults in force."""
        now, wiring, nothing = self.settings, self._wiring, 0 * cell_V
        is_wired = self.is_connected and now.terminals == self._wired_terminals
        has_cell = is_wired and "missing-cell" not in wiring.faults
        polarity = wiring.polarity
        current_A = polarity * into_cell_A
        if not (is_wired and wiring.reaches_cell("charge")):
            current_A = nothing
        elif "shorted-cell" in wiring.faults:  # the short's current does not pass the unit
            branch = self.branch()
            current_A = branch.currents_A(cell_V) if branch else nothing
        if self._has_lost_sense:
            return nothing, current_A
        if has_cell and self.senses_remotely:
            return polarity * cell_V, current_A
        if has_cell and wiring.reaches_cell("charge"):
            return polarity * cell_V + current_A * wiring.lead_ohm, current_A
        return nothing + self.level_V * (now.is_on and now.function == "VOLT"), current_A

    @property
    def _has_lost_sense(self) -> bool:
        """With a sense lead off it senses 0 V, by page 2-7 of the 2400's manual."""
        return self.senses_remotely and "loose-sense-lead" in self._wiring.faults

    def _limit_A(self, *, sinks: bool) -> float:
        """Returns the true current limit. A range that is lower than the limit sets it instead."""
        each = self.range_of("CURR")
        limit_A = self._limits[each, sinks].true_output(
            min(self.settings.current_limit_A, OVERRANGE * each.nominal)
        )
        if sinks and (boundary_A := self.facts.sink_A):
            return min(limit_A, float(np.interp(self._wiring.cell_V(), (0, 20), boundary_A)))
        return limit_A

    def _off_branch(self) -> Branch | None:
        """Returns the 0 V source of an off state that leaves the relay closed."""
        now = self.settings
        limit_A = self.facts.off_limit_share * self.range_of("CURR").nominal
        if now.off_states[now.function] == "ZERO":
            limit_A = max(limit_A, now.current_limit_A)
        return Branch(0.0, _OUTPUT_OHM, -limit_A, limit_A)
