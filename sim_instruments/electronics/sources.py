"""The electrical behaviour of a simulated supply and load, independent of their commands."""

from abc import ABC, abstractmethod

import numpy as np

from drivers.instruments import ROLES, CurrentPath
from sim_instruments.cell.circuit import Branch
from sim_instruments.electronics.drawn_error import DrawnError, rounded
from sim_instruments.electronics.facts import UnitFacts
from sim_instruments.link_faults import displayed
from sim_instruments.wiring import Wiring

_RUNAWAY_A = 15.0
_CUTOFF_OHM = 0.005
_GENERATOR_ERROR = 1.0173  # the true frequency of the square wave over the one that is set


class SourceCore(ABC):
    """The settings, errors and readback that a simulated supply and load share."""

    path: CurrentPath

    def __init__(self, facts: UnitFacts, wiring: Wiring | None, rng: np.random.Generator) -> None:
        """Without `wiring` the terminals are open."""
        self.facts = facts
        self._wiring = wiring
        self.current_setting = DrawnError(facts.current_setting, rng)
        self.voltage_setting = DrawnError(facts.voltage_setting, rng)
        self.current_readback = DrawnError(facts.current_readback, rng)
        self.voltage_readback = DrawnError(facts.voltage_readback, rng)
        self.enabled = False
        self.current_A = 0.0
        self.voltage_V = 0.0
        self.tripped: set[str] = set()
        if wiring:
            wiring.ports[self.path] = self.branch
            wiring.on_update.append(self.protect)

    @property
    def is_on(self) -> bool:
        return self.enabled and not self.tripped

    @abstractmethod
    def branch(self) -> Branch | None:
        """Returns the equivalent circuit at the terminals, or None for an open circuit."""

    @abstractmethod
    def protect(self) -> bool:
        """Trips any protection that is due, and says whether one did."""

    def true_current_A(self) -> float:
        """Returns the true current, positive when a supply sources or a load sinks."""
        into_cell_A = self._wiring.current_A(self.path) if self._wiring else 0.0
        return into_cell_A if self.path == "charge" else -into_cell_A

    def true_voltage_V(self) -> float:
        """Returns the true voltage at the instrument's voltmeter."""
        voltage_V = self._wiring.terminal_V(self.path) if self._wiring else None
        return self._open_circuit_V() if voltage_V is None else voltage_V

    def measure_current(self) -> float:
        return self._shown("current", self.current_readback.reading(self.true_current_A()))

    def measure_voltage(self) -> float:
        return self._shown("voltage", self.voltage_readback.reading(self.true_voltage_V()))

    def set_voltage(self, voltage_V: float) -> None:
        self.voltage_V = rounded(voltage_V, self.voltage_setting.step)

    def _open_circuit_V(self) -> float:
        return 0.0

    def _shown(self, quantity: str, reading: float) -> float:
        if not (self._wiring and self._wiring.faults):
            return reading
        return displayed(self._wiring, ROLES[self.path], quantity, reading)


class SupplyCore(SourceCore):
    """One output of a CV/CC supply, with its protections and its down-programmer."""

    path = "charge"
    operating = True
    """False in standby, which overrides the output's own switch."""
    protection_V = np.inf
    is_protected = True
    trips_on_constant_current = False

    def __init__(self, facts: UnitFacts, wiring: Wiring | None, rng: np.random.Generator) -> None:
        super().__init__(facts, wiring, rng)
        self.protection_setting = DrawnError(facts.protection_setting, rng.spawn(1)[0])
        self.current_A = facts.current_min_A
        self.diode_V = 0.0
        """The forward drop of a diode in series with the output, if there is one."""

    @property
    def is_on(self) -> bool:
        return super().is_on and self.operating

    def set_current(self, current_A: float) -> None:
        self.current_A = rounded(current_A, self.current_setting.step)

    def branch(self) -> Branch:
        # When it is off or set below the cell's voltage, its down-programmer drains the cell.
        highest_A = self.current_setting.true_output(self.current_A) if self.is_on else 0.0
        lowest_A = 0.0 if self.diode_V else -self.facts.sink_current_A
        return Branch(self._open_circuit_V() - self.diode_V, 0.001, lowest_A, highest_A)

    def true_voltage_V(self) -> float:
        behind_diode_V = super().true_voltage_V() + self.diode_V
        return min(behind_diode_V, self._open_circuit_V()) if self.diode_V else behind_diode_V

    def measure_current(self) -> float:
        """The readback does not show what the down-programmer sinks."""
        sourced_A = max(self.true_current_A(), 0.0)
        return self._shown("current", self.current_readback.reading(sourced_A))

    def limits_current(self) -> bool:
        """Whether the output is in constant-current mode."""
        return self.is_on and self.true_current_A() >= self.branch().highest_A > 0

    def protect(self) -> bool:
        before = len(self.tripped)
        trip_V = self.protection_setting.true_output(self.protection_V)
        if self.is_protected and self.true_voltage_V() > trip_V:
            self.tripped.add("voltage")
        if self.trips_on_constant_current and self.limits_current():
            self.tripped.add("current")
        return len(self.tripped) > before

    def _open_circuit_V(self) -> float:
        return self.voltage_setting.true_output(self.voltage_V) if self.is_on else 0.0


class LoadCore(SourceCore):
    """An electronic load in constant current, voltage or resistance, with a transient generator."""

    path = "discharge"
    mode = "CURR"
    resistance_ohm = 1000.0
    shorted = False
    senses_remotely = False
    modulated = False
    other_A = 0.0
    frequency_Hz = 1000.0
    protection_A = np.inf
    protected = False
    cutoff_V = 0.0
    """Von. Unless it is latched, the load draws nothing that would pull its voltmeter below it."""
    is_latched = True

    def __init__(self, facts: UnitFacts, wiring: Wiring | None, rng: np.random.Generator) -> None:
        super().__init__(facts, wiring, rng)
        self.range_A = facts.current_max_A
        self._ranges_A = (*facts.current_ranges_A, facts.current_max_A)

    def select_range(self, current_A: float) -> None:
        """Selects the lowest range that covers `current_A`. It clamps the level."""
        self.range_A = min(top_A for top_A in self._ranges_A if top_A >= current_A)
        self.set_current(min(self.current_A, self.range_A))

    def set_current(self, current_A: float) -> None:
        coarser = self.range_A / min(self._ranges_A)
        self.current_A = rounded(current_A, self.current_setting.step * coarser)

    def branch(self) -> Branch | None:
        if not self.is_on:
            return None
        least_ohm, most_A = self.facts.resistance_min_ohm or 0.001, self.facts.current_max_A
        if self.shorted:
            return Branch(0.0, least_ohm, -most_A, 0.0)
        if self.mode == "VOLT":
            return Branch(self.voltage_setting.true_output(self.voltage_V), least_ohm, -most_A, 0.0)
        if self.mode == "RES":
            return Branch(0.0, max(self.resistance_ohm, least_ohm), -most_A, 0.0)
        if self._wiring and "runaway-load" in self._wiring.faults:
            return Branch(0.0, least_ohm, -_RUNAWAY_A, 0.0)
        true_output = self.current_setting.true_output
        level_A, swing_A = true_output(self.current_A), 0.0
        if self.modulated and self.other_A > self.current_A:
            swing_A = (true_output(self.other_A) - level_A) / 2
        wave_Hz = self.frequency_Hz * _GENERATOR_ERROR * bool(swing_A)
        floor_V = 0.0
        if self._wiring and not self.is_latched and self.cutoff_V > level_A * least_ohm:
            floor_V = self.cutoff_V
            least_ohm = _CUTOFF_OHM - self._wiring.lead_ohm * self.senses_remotely
        return Branch(floor_V, least_ohm, -level_A - swing_A, 0.0, swing_A, wave_Hz)

    def true_voltage_V(self) -> float:
        drop_V = self.true_current_A() * self._wiring.lead_ohm if self._wiring else 0.0
        return super().true_voltage_V() + drop_V * self.senses_remotely

    def is_unregulated(self) -> bool:
        """Whether the load is on in constant current but cannot draw its set-point."""
        wanted_A = self.current_setting.true_output(self.current_A)
        return self.is_on and self.mode == "CURR" and self.true_current_A() < wanted_A - 1e-6

    def protect(self) -> bool:
        if self.protected and self.is_on and self.true_current_A() > self.protection_A:
            self.tripped.add("current")
            return True
        return False
