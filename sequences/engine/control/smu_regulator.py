"""Chooses the current limit and the voltage of a source-measure unit for one step.

The unit regulates by itself, and cannot take the cell out of its window, so nothing starts softly.
But it measures far better than it sets, so its settings are trimmed by its own readings.
"""

from collections import defaultdict

import numpy as np

from drivers.errors import BenchFault
from drivers.instruments import PATHS, CurrentPath, opposite
from drivers.sampler import Flags, Floats, Rows
from drivers.specs.smu_spec import OVERRANGE, READ_ON_RANGE
from sequences.language.steps import Step, path_of, sign_of
from sequences.planning.current_limits import OperatingLimits

_TRIM_BAND = 0.002
_ABOVE_LOWER_RANGE = 1.01  # a range's least limit is a little over the top of the one below
_CLAMPED_SHARE = 0.95
_LEAST_V = 1e-6  # with a sense lead off it reads 0 V, at which a power has no current


class SettingErrors:
    """What a run has learned of the unit's settings, so that the next one starts on target."""

    def __init__(self, limits: OperatingLimits) -> None:
        assert limits.bench.smu
        self._limits = limits
        profile = limits.bench.smu.profile
        self.tops_A = OVERRANGE * np.array([each.range_A for each in profile.ranges])
        """The largest limit on each range."""
        self._bottoms_A = np.append(profile.current_min_A, _ABOVE_LOWER_RANGE * self.tops_A[:-1])
        self._errors_A: dict[tuple[CurrentPath, int], dict[float, float]] = defaultdict(dict)
        self.added_V: float | None = None
        """What has to be added to a voltage for the unit to hold it, by its own reading."""

    def learn(self, path: CurrentPath, limit_A: float, found_A: float) -> None:
        """Notes the current that a limit gave. On each range its error is linear."""
        errors_A = self._errors_A[path, int(self.range_of(limit_A))]
        errors_A[limit_A] = found_A - limit_A
        for inner_A in sorted(errors_A)[1:-1]:
            if inner_A != limit_A:
                del errors_A[inner_A]

    def limit_for_A(self, path: CurrentPath, wanted_A: float) -> float:
        """Returns the limit that should give a current. Both are magnitudes."""
        known = sorted(self._errors_A[path, int(self.range_of(wanted_A))].items())
        error_A = np.interp(wanted_A, *np.transpose(known)) if known else 0.0
        return float(self.clip(path, wanted_A - error_A, wanted_A))

    def clip(self, path: CurrentPath, limit_A: Floats | float, wanted_A: Floats | float) -> Floats:
        """Keeps a limit under the ceiling, and on the range of the current that it is to give."""
        number = self.range_of(wanted_A)
        on_range_A = np.clip(limit_A, self._bottoms_A[number], self.tops_A[number])
        return np.asarray(np.minimum(on_range_A, self._limits.ceiling(path).current_A))

    def range_of(self, limit_A: Floats | float) -> np.typing.NDArray[np.intp]:
        return np.asarray(np.searchsorted(self.tops_A[:-1] * (1 + 1e-9), limit_A))


class SmuRegulator:
    """The control of a rest, or of a constant current, power or resistance."""

    held_V: float | None = None

    def __init__(
        self,
        step: Step,
        limits: OperatingLimits,
        errors: SettingErrors,
        ohm: float,
        last: Rows,
        *,
        clamps: bool,
    ) -> None:
        """`last` is the row before the step. With `clamps`, a charge gives way at the top."""
        self._step = step
        self._limits = limits
        self._errors = errors
        self.setpoint_A = 0.0
        # Under a constant resistance, each change of current changes the current to aim for.
        self._gain = step.level / (step.level + ohm) if step.mode == "resistance" else 1.0
        if path := step.path:
            wanted_A = step.current_at(float(last.voltage_V[-1]))
            self.setpoint_A = sign_of(path) * errors.limit_for_A(path, wanted_A)
            if clamps and path == "charge":
                self.held_V = limits.cell.voltage_max_V + (errors.added_V or 0.0)

    @property
    def peak_A(self) -> float:
        return abs(self.setpoint_A)

    def is_voltage_clamped(self, last: Rows) -> bool:
        """Returns whether the top voltage limits the charge current at the last row."""
        is_short = last.current_A[-1] < _CLAMPED_SHARE * self.setpoint_A
        return self.held_V is not None and bool(is_short)

    def needs_bus(self, last: Rows) -> bool:
        return False

    def on_target(self, rows: Rows) -> Flags | bool:
        """Marks the rows on which a taper current can be trusted."""
        return True

    def record_move(self, before: Rows, from_A: float, now_s: float) -> None:
        """The unit has followed by the next row, so there is nothing to wait for."""

    def needs_correction(self, rows: Rows) -> Flags | None:
        """Marks the rows after which the settings need correcting; None if they are constant."""
        if self._step.path is None:
            return None
        limit_A = abs(self.setpoint_A)
        is_off: Flags = np.abs(self._better_limits_A(rows) - limit_A) > _TRIM_BAND * limit_A
        return is_off & self._is_at_limit(sign_of(self._step.path) * rows.current_A)

    def correct(self, last: Rows) -> None:
        """Computes new settings from the last row."""
        path = self._step.path
        assert path
        self._errors.learn(path, abs(self.setpoint_A), abs(float(last.current_A[-1])))
        self.setpoint_A = sign_of(path) * float(self._better_limits_A(last)[-1])

    def _is_at_limit(self, size_A: Floats) -> Flags:
        limit_A = abs(self.setpoint_A)
        return size_A >= limit_A - self._limits.current_tolerance_A("charge", limit_A)

    def _better_limits_A(self, rows: Rows) -> Floats:
        assert self._step.path
        wanted_A = self._step.current_at(np.maximum(rows.voltage_V, _LEAST_V))
        limit_A = abs(self.setpoint_A) + self._gain * (wanted_A - np.abs(rows.current_A))
        return self._errors.clip(self._step.path, limit_A, wanted_A)


class SmuHold(SmuRegulator):
    """The control of a constant voltage.

    The limit follows a tapering current down the ranges, so that each reading is taken on the
    range whose accuracy the run states for it.
    """

    def __init__(
        self,
        step: Step,
        previous: Step | None,
        limits: OperatingLimits,
        errors: SettingErrors,
        ohm: float,
        last: Rows,
    ) -> None:
        super().__init__(step, limits, errors, ohm, last, clamps=False)
        self._most_A = {x: errors.limit_for_A(x, limits.hold_limit_A(x, previous)) for x in PATHS}
        ratings = limits.bench.ratings("charge")
        self._band_V = ratings.voltage_readback.min_deadband
        self._band_V += ratings.voltage_setting.size("resolution")
        self._noise_A = self._band_V / ohm
        self._most_added_V = limits.held_tolerance_V(step.level)
        gap_V, present_A = step.level - float(last.voltage_V[-1]), float(last.current_A[-1])
        goes_on = present_A * (gap_V + present_A * ohm / 4) > 0
        path = path_of(present_A if goes_on else gap_V) or "charge"
        # One limit holds for both directions, so if the direction is in doubt it is the lower.
        size_A = self._most_A[path] if goes_on or not present_A else min(self._most_A.values())
        self.setpoint_A = sign_of(path) * size_A
        self._added_V = errors.added_V or 0.0
        if errors.added_V is None:  # start beyond the level, so that the current does not dip
            self._added_V = sign_of(path) * ratings.voltage_setting.bound(step.level)
        self.held_V = max(step.level + self._added_V, 0.0)

    def is_voltage_clamped(self, last: Rows) -> bool:
        return False

    def on_target(self, rows: Rows) -> Flags | bool:
        return np.abs(self._step.level - rows.voltage_V) <= 2 * self._band_V

    def needs_correction(self, rows: Rows) -> Flags | None:
        marks: Flags = np.logical_or.reduce(self._findings(rows))
        return marks

    def correct(self, last: Rows) -> None:
        is_off, has_reversed, is_held_back, is_range_high = (x[-1] for x in self._findings(last))
        path, size_A = path_of(self.setpoint_A), abs(self.setpoint_A)
        assert path
        if is_off:
            self._trim(float(last.voltage_V[-1]))
        if has_reversed:
            path = opposite(path)
        if is_held_back:
            size_A = self._most_A[path]
        elif is_range_high and not is_off:
            size_A = float(self._fitting_limits_A(last)[-1])
        self.setpoint_A = sign_of(path) * min(size_A, self._most_A[path])

    def _findings(self, rows: Rows) -> tuple[Flags, Flags, Flags, Flags]:
        """Marks rows: the voltage is off, the current has reversed, the limit is low or is high."""
        path, limit_A = path_of(self.setpoint_A), abs(self.setpoint_A)
        assert path
        error_V, current_A = self._step.level - rows.voltage_V, rows.current_A
        is_at_limit = self._is_at_limit(np.abs(current_A))
        is_off = (np.abs(error_V) > self._band_V) & ~(is_at_limit & (error_V * current_A > 0))
        against_A = -sign_of(path) * current_A
        has_reversed = (against_A > self._noise_A) | (is_at_limit & (against_A > 0))
        is_held_back = is_at_limit & (limit_A < self._most_A[path])
        is_range_high = ~is_at_limit & (self._fitting_limits_A(rows) < limit_A)
        return is_off, has_reversed, is_held_back, is_range_high

    def _fitting_limits_A(self, rows: Rows) -> Floats:
        """Returns the top of the lowest range that reads each current, and is clear of noise."""
        size_A = np.maximum(np.abs(rows.current_A), self._noise_A) * (OVERRANGE / READ_ON_RANGE)
        return np.asarray(self._errors.tops_A[self._errors.range_of(size_A)])

    def _trim(self, voltage_V: float) -> None:
        level_V, most_V = self._step.level, self._most_added_V
        added_V = min(max(self._added_V + level_V - voltage_V, -most_V), most_V)
        if added_V == self._added_V:
            raise BenchFault(
                f"The {self._limits.bench.ratings('charge').name} should hold {level_V:.4f} V, but "
                f"the cell stays at {voltage_V:.4f} V, and the current is below its limit. Check "
                "the fuse and the leads."
            )
        self._errors.added_V = self._added_V = added_V
        self.held_V = max(level_V + added_V, 0.0)
