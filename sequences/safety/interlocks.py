"""The software interlocks on every row: the cell's limits, and the readings' plausibility."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.errors import BenchctlError, BenchFault
from drivers.instruments import CurrentPath
from drivers.sampler import Flags, Rows
from drivers.specs.daq_spec import FULL_SCALE_V
from drivers.text import with_prefix
from sequences.arrays import first_true, mark_outside
from sequences.language.steps import path_of
from sequences.planning.cell_limits import TEMPERATURE_MARGIN_K
from sequences.planning.current_limits import OperatingLimits

GRACE_S = 1.0
"""The time that the current is given to reach a new set-point."""
_LATENCY_S = 0.05  # the computer's latency, which matters when simulated time runs fast
_FROZEN_S = 2.0
_MISMATCH_S = 1.0
_MISMATCH_FRACTION = 0.1
_NO_CELL_FRACTION = 0.25
_SENSOR_RANGE_DEGC = (-60.0, 200.0)


class Tripped(BenchctlError):
    """A limit of the cell was crossed."""


@dataclass(frozen=True)
class _Check:
    """One interlock applied to a block of rows.

    `mask` marks the rows that fail. Once they have failed for `trip_delay_s` without a break, the
    run stops with the error that `explain` builds.
    """

    name: str
    mask: Flags
    explain: Callable[[Rows], BenchctlError]
    trip_delay_s: float = 0.0


@dataclass(frozen=True)
class Violation:
    """The first row of a block that fails a check, and the checks that it fails."""

    index: int
    checks: list[_Check]


class Interlocks:
    """Checks voltage, current and temperature, and that the commanded current really flows.

    `scan` looks ahead without changing any state. `evaluate` then accounts for the rows that are
    taken.
    """

    def __init__(self, limits: OperatingLimits) -> None:
        self._limits = limits
        self._cell = limits.cell
        self._trip_A = (-limits.trip_current_A("discharge"), limits.trip_current_A("charge"))
        shunt, accuracy = limits.bench.shunt, limits.bench.rated_accuracy
        self.idle_A = shunt.drift_A + accuracy.charge_current.scatter if shunt else 0.0
        """The largest reading that still counts as no current."""
        if smu := limits.bench.smu:  # just before and after a current, it passes its least one
            least_A = smu.ratings.current_min_A
            self.idle_A = least_A + limits.current_tolerance_A("charge", least_A)
        zero_V = accuracy.voltage.bound(0.0)
        self._unsensed_V = zero_V if smu and zero_V < limits.cell.voltage_min_V else None
        """With a sense lead off or no cell, such a unit reads less than this without discharging.
        A half cell's trip level may be lower still."""
        self.held_V: float | None = None
        """A voltage that the instrument holds by itself, at which any smaller current is right."""
        self._is_noisy = accuracy.voltage.size("resolution") == 0
        self._lag_s = _LATENCY_S * (limits.bench.time_scale - 1)
        self._row_s = limits.bench.row_s
        self._failing_s: dict[str, float] = {}
        self._last_V = np.nan
        cell = limits.cell
        self._trip_V = (
            cell.voltage_min_V - cell.voltage_margin_V,
            cell.voltage_max_V + cell.voltage_margin_V,
        )
        self.expect(0.0, np.inf)

    def expect(self, current_A: float, from_s: float, swing_A: float = 0.0) -> None:
        """Sets the current to expect from time `from_s` on, give or take `swing_A`."""
        self._expected_A, self.expected_from_s = current_A, from_s
        self._path: CurrentPath | None = path_of(current_A)
        self._tolerance_A = self.idle_A
        if self._path:
            self._tolerance_A = _MISMATCH_FRACTION * abs(
                current_A
            ) + self._limits.current_tolerance_A(self._path, current_A)
        self._tolerance_A += swing_A
        low, high = self._cell.temperature_window_degC(self._path)
        self._trip_degC = low - TEMPERATURE_MARGIN_K, high + TEMPERATURE_MARGIN_K

    def accepts(self, current_A: float) -> bool:
        """Returns whether `current_A` is within half the tolerance of the expected current."""
        same_path = path_of(current_A) == self._path
        return same_path and abs(current_A - self._expected_A) < self._tolerance_A / 2

    def is_as_expected(self, last: Rows) -> bool:
        """Returns whether the current of the last row is within tolerance of the expected one."""
        return abs(float(last.current_A[-1]) - self._expected_A) <= self._tolerance_A

    def scan(self, rows: Rows) -> Violation | None:
        """Returns the first row that fails a check, or None if all pass."""
        if not (checks := self._run_checks(rows)):
            return None
        index = first_true(np.logical_or.reduce([check.mask for check in checks]))
        if index is None:
            return None
        return Violation(index, [check for check in checks if check.mask[index]])

    def evaluate(self, rows: Rows, violation: Violation | None) -> BenchctlError | None:
        """Accounts for scanned rows, and returns the error that must stop the run, if any.

        `rows` must not extend past the row of `violation`.
        """
        self._last_V = rows.voltage_V.item(-1)
        failing_s = self._failing_s if len(rows) == 1 else {}
        self._failing_s = {}
        if violation is None or violation.index >= len(rows):
            return None
        for check in violation.checks:
            self._failing_s[check.name] = failing_s.get(check.name, 0.0) + rows.interval_s[-1]
            if self._failing_s[check.name] >= check.trip_delay_s:
                return check.explain(rows[-1:])
        return None

    def _run_checks(self, rows: Rows) -> list[_Check]:
        """Applies each interlock, and returns those that a row may fail. NaN fails a limit."""
        voltage_V, current_A, degC = rows.voltage_V, rows.current_A, rows.temperature_degC
        checks = []
        if (mask := mark_outside(voltage_V, *self._trip_V)) is not None:
            checks.append(_Check("voltage", mask, self._voltage_error))
        if self._unsensed_V and voltage_V.min() < self._unsensed_V:
            mask = (voltage_V < self._unsensed_V) & (current_A > -self.idle_A)
            checks.append(_Check("sense", mask, self._voltage_error))
        if (mask := mark_outside(current_A, *self._trip_A)) is not None:
            checks.append(_Check("current", mask, self._current_error))
        expected_A, tolerance_A = self._expected_A, self._tolerance_A
        mask = mark_outside(current_A, expected_A - tolerance_A, expected_A + tolerance_A)
        if mask is not None:
            # The row after a gap is a mean over all of it, so it is judged by where it began.
            mask &= (
                rows.time_s - (rows.interval_s - self._row_s) > self.expected_from_s + self._lag_s
            )
            if (held_V := self.held_V) is not None:
                is_held = np.abs(voltage_V - held_V) <= self._limits.held_tolerance_V(held_V)
                mask &= ~(is_held & (np.abs(current_A) <= abs(expected_A) + tolerance_A))
            checks.append(_Check("flow", mask, self._flow_error, _MISMATCH_S))
        if degC is not None and (mask := mark_outside(degC, *self._trip_degC)) is not None:
            checks.append(_Check("temperature", mask, self._temperature_error))
        if self._is_noisy:
            repeats_last, repeats = (
                voltage_V.item(0) == self._last_V,
                voltage_V[1:] == voltage_V[:-1],
            )
            if repeats_last or np.count_nonzero(repeats):
                mask = np.concatenate([[repeats_last], repeats])
                checks.append(_Check("frozen", mask, self._frozen_error, _FROZEN_S))
        return checks

    def _voltage_error(self, row: Rows) -> BenchctlError:
        cell, voltage_V = self._cell, float(row.voltage_V[0])
        absent_V = max(_NO_CELL_FRACTION * cell.voltage_min_V, self._unsensed_V or 0.0)
        if np.isnan(voltage_V):
            return BenchFault("The voltage reading is not a number. Check the DAQ.")
        if voltage_V < -absent_V:
            return BenchFault(
                f"The cell reads {voltage_V:.3f} V: it or its sense leads are reversed."
            )
        if voltage_V < absent_V or voltage_V > 0.98 * FULL_SCALE_V:
            return BenchFault(
                f"The cell reads {voltage_V:.3f} V: it is missing or shorted, or a sense lead "
                "is loose."
            )
        side, key = ("above", "max") if voltage_V > cell.voltage_max_V else ("below", "min")
        return Tripped(
            f"The voltage, {voltage_V:.3f} V, is more than {cell.voltage_margin_V:g} V {side} the "
            f"cell's voltage_{key}_V of {getattr(cell, f'voltage_{key}_V'):g} V."
        )

    def _current_error(self, row: Rows) -> BenchctlError:
        current_A = float(row.current_A[0])
        if np.isnan(current_A):
            return BenchFault("The current reading is not a number. Check the DAQ.")
        if self._is_inverted(current_A):
            return self._flow_error(row)
        ceiling = self._limits.ceiling("charge" if current_A > 0 else "discharge")
        return Tripped(
            f"The current, {with_prefix(current_A, 'A')}, is beyond {ceiling.current_A:.4g} A, "
            f"{ceiling.cause}."
        )

    def _temperature_error(self, row: Rows) -> BenchctlError:
        degrees = row.last_temperature_degC
        assert degrees is not None
        if not _SENSOR_RANGE_DEGC[0] < degrees < _SENSOR_RANGE_DEGC[1]:
            return BenchFault("The temperature sensor is open or shorted. Check its leads.")
        low, high = self._cell.temperature_window_degC(self._path)
        use = " for charging" if self._path == "charge" else ""
        return Tripped(
            f"The temperature, {degrees:.1f} degC, is outside the cell's window{use} of "
            f"{low:g} to {high:g} degC."
        )

    def _flow_error(self, row: Rows) -> BenchctlError:
        current_A = float(row.current_A[0])
        if self._limits.bench.smu:
            return self.smu_flow_error(current_A, float(row.voltage_V[0]))
        if self._path is None:
            return BenchFault(
                f"{with_prefix(current_A, 'A')} flows although everything is off: a relay is "
                "welded, or a shunt lead is loose. Disconnect the cell."
            )
        advice = (
            "Check the relay, the fuse, the leads and lead_resistance_ohm, and whether the "
            "instrument's protection has tripped."
        )
        if self._is_inverted(current_A):
            advice = "The shunt is wired the other way round: change `inverted` under [daq.shunt]."
        return BenchFault(
            f"The commanded current does not flow: {with_prefix(self._expected_A, 'A')} was set "
            f"and {with_prefix(current_A, 'A')} is measured. {advice}"
        )

    def is_open_circuit(self, current_A: float) -> bool:
        """Returns whether a reading shows no current at all, on the range of the expected one."""
        meter = self._limits.bench.rated_accuracy.current(self._path or "charge")
        return abs(current_A) <= meter.at(self._expected_A).bound(0.0)

    def smu_flow_error(self, current_A: float, voltage_V: float) -> BenchctlError:
        """Returns the error for a reading of a source-measure unit with the wrong current."""
        limits, path = self._limits, self._path
        if path and self.held_V is None and not self.is_open_circuit(current_A):
            backstop_V = limits.backstop_V(path)
            if abs(voltage_V - backstop_V) <= limits.held_tolerance_V(backstop_V):
                return Tripped(limits.describe_backstop(path, voltage_V))
        return BenchFault(
            f"The commanded current does not flow: {with_prefix(self._expected_A, 'A')} was set "
            f"and {with_prefix(current_A, 'A')} is measured, at {voltage_V:.3f} V. Check the fuse, "
            "the cell's contacts, all four leads, and `terminals` under [smu]."
        )

    def _is_inverted(self, current_A: float) -> bool:
        """Returns whether the current opposes the commanded one and is no larger than it.

        Only one path is closed, so this points to a shunt that is wired the wrong way round.
        """
        is_against = current_A * self._expected_A < 0 and abs(current_A) > self._tolerance_A
        return is_against and abs(current_A) <= abs(self._expected_A) + self._tolerance_A

    def _frozen_error(self, row: Rows) -> BenchctlError:
        return BenchFault(
            f"The voltage reading is frozen at {row.voltage_V[0]:.6f} V, without any noise. "
            f"Check the {self._limits.bench.sampler_name or 'instrument that reads it'}."
        )
