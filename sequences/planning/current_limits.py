"""How much current a cell on a bench can take in each direction, and what limits it."""

from dataclasses import dataclass

from drivers.instruments import CurrentPath
from drivers.specs.bench_spec import BenchSpec
from drivers.specs.daq_spec import FULL_SCALE_V
from sequences.language.steps import Step, sign_of
from sequences.planning.cell_limits import CURRENT_MARGIN, Cell

WATCHDOG_S = 60.0
"""The delay of an instrument's watchdog: twice the longest time between cross-checks."""
_COMPLIANCE_HEADROOM_V = 0.01
_BACKSTOP_HEADROOM_V = 0.001
_OVP_HEADROOM_V = 0.05
_ASSUMED_OVP_ERROR_V = 0.15


@dataclass(frozen=True, order=True)
class Ceiling:
    """An upper limit on the current's magnitude, and its cause in words for the user."""

    current_A: float
    cause: str


@dataclass(frozen=True)
class OperatingLimits:
    """The limits on current and supply voltage that follow from one cell on one bench."""

    cell: Cell
    bench: BenchSpec

    def ceiling(self, path: CurrentPath) -> Ceiling:
        """Returns the lowest of the limits that the cell and the bench put on a path's current."""
        cell, bench, ratings = self.cell, self.bench, self.bench.ratings(path)
        ceilings = [
            Ceiling(cell.current_max_A(path), f"the cell's {path}_current_max_A"),
            Ceiling(ratings.current_max_A, f"the rating of the {ratings.name}"),
        ]
        if bench.relays:
            rating_A = bench.relays.contact_current_A
            ceilings.append(Ceiling(rating_A, "the rating of the relay contacts"))
        terminal_V = cell.voltage_max_V
        if path == "charge":
            terminal_V = self.compliance_voltage_V(min(ceilings).current_A)
        elif bench.smu:
            cause = f"what the {ratings.name} can sink without a break at {terminal_V:g} V"
            ceilings.append(Ceiling(bench.smu.profile.sink_limit_A(terminal_V), cause))
        elif loop_ohm := ratings.resistance_min_ohm + bench.lead_resistance_ohm:
            cause = (
                f"what the {ratings.name} can draw through the leads at {cell.voltage_min_V:g} V"
            )
            ceilings.append(Ceiling(cell.voltage_min_V / loop_ohm, cause))
        power = f"the {ratings.power_max_W:g} W limit of the {ratings.name}"
        ceilings.append(Ceiling(ratings.power_max_W / terminal_V, power))
        if shunt := bench.shunt:
            full_scale_A = 0.95 * FULL_SCALE_V / shunt.resistance_ohm
            rating_A = min(shunt.current_max_A or full_scale_A, full_scale_A)
            ceilings.append(Ceiling(rating_A, "the range of the shunt"))
        return min(ceilings)

    def floor_A(self, path: CurrentPath) -> float:
        """Returns the smallest usable current. Less cannot be set, or is less than its error."""
        ratings = self.bench.ratings(path)
        return max(ratings.current_setting.bound(0.0), ratings.current_min_A)

    @property
    def sweep_base_A(self) -> float:
        """The low level of a sweep's square wave, high enough to keep the load in regulation."""
        return 1.5 * self.floor_A("discharge")

    def trip_current_A(self, path: CurrentPath) -> float:
        """Returns the overcurrent trip level: the ceiling plus a margin and the tolerance."""
        limit_A = self.ceiling(path).current_A
        return limit_A * (1 + CURRENT_MARGIN) + self.current_tolerance_A(path, limit_A)

    def current_tolerance_A(self, path: CurrentPath, current_A: float) -> float:
        """Returns how far a measured current may lie from its set-point on a healthy bench."""
        setting = self.bench.ratings(path).current_setting
        return setting.bound(current_A) + self.bench.rated_accuracy.current(path).bound(current_A)

    def compliance_voltage_V(self, current_A: float) -> float:
        """Returns the lowest supply voltage setting that drives `current_A` into a full cell."""
        needed_V = self.cell.voltage_max_V + current_A * self.bench.lead_resistance_ohm
        error_V = self.bench.ratings("charge").voltage_setting.bound(needed_V)
        return needed_V + error_V + _COMPLIANCE_HEADROOM_V

    @property
    def overvoltage_level_V(self) -> float:
        """The lowest level for the supply's over-voltage protection that cannot trip falsely."""
        setting_V = self.compliance_voltage_V(self.ceiling("charge").current_A)
        output_V = setting_V + self.bench.ratings("charge").voltage_setting.bound(setting_V)
        return output_V + self.overvoltage_error_V(output_V) + _OVP_HEADROOM_V

    def overvoltage_error_V(self, level_V: float) -> float:
        """Returns how far from its level the supply's over-voltage protection may trip."""
        accuracy = self.bench.ratings("charge").protection_setting
        return accuracy.bound(level_V) if accuracy else _ASSUMED_OVP_ERROR_V

    def cutoff_voltage_V(self, current_A: float) -> float:
        """Returns the highest Von at which the load draws `current_A` down to the trip voltage."""
        bench, trip_V = self.bench, self.cell.voltage_min_V - self.cell.voltage_margin_V
        leads_V = 0.0 if bench.remote_sense else current_A * bench.lead_resistance_ohm
        error_V = bench.ratings("discharge").voltage_readback.bound(trip_V)
        return max(trip_V - leads_V - error_V, 0.0)

    def held_tolerance_V(self, level_V: float) -> float:
        """Returns how far from its setting a source-measure unit may read a voltage it holds."""
        ratings = self.bench.ratings("charge")
        return ratings.voltage_setting.bound(level_V) + ratings.voltage_readback.bound(level_V)

    def backstop_V(self, path: CurrentPath) -> float:
        """Returns the voltage at which a source-measure unit stops the cell by itself.

        It lies just far enough outside the window for the reading to reach the window's edge.
        """
        edge_V = self.cell.voltage_max_V if path == "charge" else self.cell.voltage_min_V
        return max(
            edge_V + sign_of(path) * (self.held_tolerance_V(edge_V) + _BACKSTOP_HEADROOM_V), 0.0
        )

    def describe_backstop(self, path: CurrentPath, voltage_V: float) -> str:
        """Says that a source-measure unit will not take the cell any further on `path`."""
        side, key = ("above", "max") if path == "charge" else ("below", "min")
        return (
            f"The voltage, {voltage_V:.3f} V, is {side} the cell's voltage_{key}_V of "
            f"{getattr(self.cell, f'voltage_{key}_V'):g} V, where the "
            f"{self.bench.ratings(path).name} ends a {path} by itself."
        )

    def peak_A(self, step: Step) -> float:
        """Returns the largest current that a current, power or resistance step can ask for."""
        condition = step.end_condition("voltage_V")
        lowest_V = self.cell.voltage_min_V
        if condition and step.path == "discharge" and not condition.rising:
            lowest_V = max(lowest_V, condition.value)
        return max(step.current_at(lowest_V), step.current_at(self.cell.voltage_max_V))

    def largest_setting_A(self, step: Step) -> float:
        """Returns a step's highest set-point: its peak, plus room to trim out the setting error.

        A constant current gets no such room on a bench without a shunt, where it is not trimmed.
        """
        if step.path is None:
            return 0.0
        peak_A = self.peak_A(step)
        is_fixed = step.mode == "current" and self.bench.polls_current
        headroom_A = 0.0 if is_fixed else self.current_tolerance_A(step.path, peak_A)
        return min(peak_A + headroom_A, self.ceiling(step.path).current_A)

    def hold_limit_A(self, path: CurrentPath, previous: Step | None) -> float:
        """Returns the current limit of a constant-voltage step on one path.

        It is the peak of the previous step if that used the same path. Otherwise it is the standard
        charge current, or 1C for a discharge, and at most the ceiling.
        """
        if previous and previous.path == path:
            return self.peak_A(previous)
        default_A = self.cell.standard_charge_A if path == "charge" else self.cell.capacity_Ah
        return min(default_A, self.ceiling(path).current_A)
