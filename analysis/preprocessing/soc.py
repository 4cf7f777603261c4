"""State of charge by coulomb counting, referenced to the full charges in a recording."""

import math
import re
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from analysis.data.recording import Recording
from analysis.preprocessing.segments import Segment
from analysis.preprocessing.trace import Trace
from analysis.preprocessing.voltage_limits import MIN_WINDOW_RATIO, VoltageLimits, limit_tolerance_V
from analysis.uncertainty.instrument_errors import Uncertain
from analysis.uncertainty.quantity import Quantity
from drivers.errors import InputError

MAX_SOC_OVERRUN = 0.25  # no real cell gets this far below SOC 0 or above 1
_ENDED_ON_VOLTAGE = re.compile(r"([\d.]+) ?(m?)V", re.IGNORECASE)
_SAME_LIMIT_TOLERANCE_V = 0.005
_FRESH_BEYOND_V = 0.1
_MIN_HALF_CYCLE_S = 600.0
_NEAR_TOP, _DROP_AT_1C, _RECHARGE_JUMP = 0.05, 0.2, 0.3  # of the window
_MAX_FINAL_C_RATE = 0.11  # a slow charge or the end of a taper stays below this
_MIN_SLOW_CHARGE_S = 3600.0
FULL_SOC = 0.99


class SocScale:
    """Gives the SOC at any row of a recording.

    SOC is 1 after each full charge, and is counted from there with one capacity for the whole file.
    `window_V` holds the cut-off and the top voltage. It and `capacity_Ah` are None if neither the
    file nor the user gives them.
    """

    def __init__(
        self,
        trace: Trace,
        segments: Sequence[Segment],
        limits: VoltageLimits,
        capacity_Ah: float | None,
        initial_soc: float | None,
    ) -> None:
        check_capacity_and_soc(capacity_Ah, initial_soc)
        self._trace, self._charge_Ah, header = trace, trace.charge_Ah, trace.recording.header
        self.notices: list[str] = []
        self._quantities: dict[tuple[int, float] | None, Quantity] = {}
        self.window_V = _window_in_use_V(trace, limits)
        self._top_V = self.window_V[1] if self.window_V else math.inf
        if header is None:  # a pulse or one charge may have overshot
            self._top_V = limits.usual_V.get(1, self._top_V)
        if header is not None:
            capacity_Ah = capacity_Ah or header.capacity_Ah
            initial_soc = header.initial_soc if initial_soc is None else initial_soc
        self.scale_Ah = capacity_Ah or float(
            self._charge_Ah.max(initial=0.0) - self._charge_Ah.min(initial=0.0)
        )
        """The capacity or, if that is not known, the charge that the file spans."""
        self._full_charge_rows = [x.rows.stop - 1 for x in segments if self.is_full_charge(x)]
        self._full_rows = sorted([*self._full_charge_rows, *self._recharged_in_gaps()])
        if initial_soc is None and self._starts_full():
            initial_soc = 1.0
            self.notices.append(
                "The file starts near its top voltage, so it was taken as full. If it was not, "
                "give --soc."
            )
        self.initial_soc = initial_soc
        self._capacity = (
            trace.instruments.exact(capacity_Ah) if capacity_Ah else self._deepest_discharge()
        )
        self.capacity_Ah: float | None = self._capacity.x or None
        if initial_soc is None and not self._full_rows:
            self.capacity_Ah = None
        if self.capacity_Ah is None:
            missing = "--soc and --capacity" if capacity_Ah is None else "--soc"
            self.notices.append(
                f"The file does not show the SOC. For results that need it, give {missing}."
            )
        elif capacity_Ah is None:
            self.scale_Ah = self.capacity_Ah
            self.notices.append(
                f"The file states no capacity, so SOC is 0 at its emptiest: {self.scale_Ah:.4g} Ah "
                "below full. To use another capacity, give --capacity."
            )

    def at_limit(self, segment: Segment) -> bool:
        """Whether a charge ends at the top voltage, or a discharge at the cut-off."""
        if self.window_V is None or not segment.sign:
            return False
        limit_V = self._top_V if segment.sign > 0 else self.window_V[0]
        return segment.sign * (limit_V - segment.end_V) <= limit_tolerance_V(segment.sign, limit_V)

    def is_full_charge(self, segment: Segment) -> bool:
        """Whether the segment is a charge that ends at the top voltage with a small current."""
        is_tapered_or_slow = segment.is_held or segment.duration_s >= _MIN_SLOW_CHARGE_S
        ends_at_low_current = segment.end_A <= _MAX_FINAL_C_RATE * self.scale_Ah
        return (
            segment.sign > 0
            and self.at_limit(segment)
            and is_tapered_or_slow
            and ends_at_low_current
        )

    def reference_row(self, row: int) -> int:
        """The row from which the SOC after `row` is counted. -1 stands for the start."""
        earlier = bisect_right(self._full_rows, row)
        if earlier or self.initial_soc is None:
            return self._full_rows[max(earlier - 1, 0)]
        return -1

    def soc(self, row: int) -> float | None:
        """The SOC after `row`, or at the start for -1. None if the file does not show the SOC."""
        if self.capacity_Ah is None:
            return None
        anchor = self.reference_row(row)
        origin = 1.0 if anchor >= 0 or self.initial_soc is None else self.initial_soc
        return origin + (self.counted_Ah(row) - self.counted_Ah(anchor)) / self.capacity_Ah

    def _uncertain_soc(self, row: int) -> Uncertain | None:
        """The SOC with its counting error.

        A full charge, the stated initial SOC and a rated or given capacity define the scale, so
        they have no uncertainty.
        """
        if (soc := self.soc(row)) is None:
            return None
        if self._trace.recording.accuracy is None:
            return self._trace.instruments.exact(soc)
        anchor = self.reference_row(row)
        moved_Ah = self.counted_Ah(row) - self.counted_Ah(anchor)
        moved = (moved_Ah + self._trace.count_error(anchor, row)) / self._capacity
        return moved - moved.x + soc

    def quantity(self, row: int) -> Quantity:
        """The SOC after `row` with its uncertainty. It is cached, as a rest's rows all share it."""
        key = (self.reference_row(row), self.counted_Ah(row)) if self.capacity_Ah else None
        if key not in self._quantities:
            self._quantities[key] = self._trace.quantity(self._uncertain_soc(row), "1")
        return self._quantities[key]

    def implied_initial_soc(self) -> float | None:
        """The initial SOC that the first full charge implies.

        None without a full charge, or if a full cell was discharged first: its stated initial SOC
        is then more reliable.
        """
        if not self._full_charge_rows or self._full_charge_rows[0] != self._full_rows[0]:
            return None
        if (self.initial_soc or 0.0) >= FULL_SOC and not self._starts_with_top_up():
            return None
        return 1 - self.counted_Ah(self._full_charge_rows[0]) / self.scale_Ah

    def counted_Ah(self, row: int) -> float:
        """The net charge from the start to the end of `row`; 0 for row -1."""
        return float(self._charge_Ah[row]) if row >= 0 else 0.0

    def _starts_full(self) -> bool:
        if self.window_V is None:
            return False
        to_fill_Ah = self._charge_Ah[: self._full_rows[0] + 1 if self._full_rows else None].max()
        is_high = self._is_near_top(0)
        return bool(
            is_high and to_fill_Ah <= 0.1 * self.scale_Ah and not self._starts_with_top_up()
        )

    def _is_near_top(self, row: int) -> bool:
        """Whether the voltage is that of a full cell, allowing for the drop under its load."""
        trace = self._trace
        low_V, high_V = self.window_V or (0.0, math.inf)
        may_be_loaded = self.scale_Ah and trace.recording.header is None  # a run starts at rest
        rate = -trace.current_A[row] / self.scale_Ah if may_be_loaded else 0.0
        share = _NEAR_TOP + _DROP_AT_1C * min(max(rate, 0.0), 1.0)
        return bool(trace.voltage_V[row] >= (1 - share) * high_V + share * low_V)

    def _recharged_in_gaps(self) -> list[int]:
        """The rows after gaps in which the cell was recharged, as in files that join tests."""
        trace = self._trace
        if self.window_V is None or trace.recording.header is not None:
            return []
        jump_V = _RECHARGE_JUMP * (self.window_V[1] - self.window_V[0])
        return [
            int(row)
            for row in trace.rows_after_gaps
            if trace.voltage_V[row] - trace.voltage_V[row - 1] >= jump_V and self._is_near_top(row)
        ]

    def _starts_with_top_up(self) -> bool:
        """Whether a full charge comes before any real discharge, and so defines SOC 1."""
        if not self._full_rows:
            return False
        return bool(self._charge_Ah[: self._full_rows[0] + 1].min() > -0.01 * self.scale_Ah)

    def _deepest_discharge(self) -> Uncertain:
        """The most charge that was ever missing from full; 0 if that is not known."""
        exact, depths = self._trace.instruments.exact, []
        if self.window_V is None:
            return exact(0.0)
        for start, stop in pairwise([-1, *self._full_rows, len(self._charge_Ah)]):
            if start == stop:
                continue
            counted_Ah = (
                self._charge_Ah[start:stop]
                if start >= 0
                else np.append(0.0, self._charge_Ah[:stop])
            )
            lowest = start + int(counted_Ah.argmin())
            full, share = start, (self.initial_soc or 1.0) if start < 0 else 1.0
            if start < 0 and not self.initial_soc:
                full = stop if self._full_rows else lowest
            depth_Ah = self.counted_Ah(full) - self.counted_Ah(lowest)
            depths.append((depth_Ah / share, lowest, full, share))
        depth_Ah, lowest, full, share = max(depths)
        return max(depth_Ah, 0.0) + self._trace.count_error(lowest, full) / share


def may_contain_full_charge(recording: Recording, capacity_Ah: float) -> bool:
    """False if the recording surely holds no full charge, which saves segmenting a long file."""
    current_A, voltage_V = recording.column("current_A"), recording.column("voltage_V")
    if recording.header is not None:
        return bool(current_A.max() > 0)
    at_top = voltage_V >= voltage_V.max() - limit_tolerance_V(1, voltage_V.max())
    is_low_charge_current = (current_A > 0) & (current_A <= _MAX_FINAL_C_RATE * capacity_Ah)
    return bool((is_low_charge_current & (at_top | np.roll(at_top, 1))).any())


def step_end_voltages(trace: Trace) -> dict[float, float]:
    """Maps the end time of each of a run's steps that ended on a voltage to that voltage."""
    return {
        step["end_s"]: float(match[1]) / (1000 if match[2] else 1)
        for step in trace.recording.steps.to_dict("records")
        if (match := _ENDED_ON_VOLTAGE.fullmatch(step["ended_by"]))
    }


def _window_in_use_V(trace: Trace, limits: VoltageLimits) -> tuple[float, float] | None:
    """The widest window, without the voltages that a fresh cell only passes at the start."""
    if trace.recording.header is not None or not limits.usual_V:
        return limits.window_V
    if limits.window_V is None:
        return (limits.usual_V[-1], limits.usual_V[1]) if len(limits.usual_V) == 2 else None
    low_V, high_V = limits.window_V
    first_V = trace.voltage_V[0]
    is_fresh_low = first_V < limits.usual_V.get(-1, -math.inf) - _FRESH_BEYOND_V
    is_fresh_high = first_V > limits.usual_V.get(1, math.inf) + _FRESH_BEYOND_V
    return (
        limits.usual_V[-1] if is_fresh_low else low_V,
        limits.usual_V[1] if is_fresh_high else high_V,
    )


def voltage_window_V(trace: Trace, segments: Sequence[Segment]) -> tuple[float, float] | None:
    """The widest window: a run's cut-off and top voltage, or the extremes of another file."""
    header = trace.recording.header
    if header is None or not {"voltage_min_V", "voltage_max_V"} <= header.cell.keys():
        low_V, high_V = trace.extremes_V
        # In a narrow window, cycles show the limits by returning to them.
        long = [each for each in segments if each.duration_s >= _MIN_HALF_CYCLE_S]
        returns = min(
            sum(
                each.sign == sign and abs(each.end_V - limit_V) <= _SAME_LIMIT_TOLERANCE_V
                for each in long
            )
            for sign, limit_V in ((-1, low_V), (1, high_V))
        )
        return (low_V, high_V) if high_V >= MIN_WINDOW_RATIO * low_V or returns >= 2 else None
    low_V, high_V = header.cell["voltage_min_V"], header.cell["voltage_max_V"]
    # A test may keep a little inside the cell's limits.
    used_V, third_V = set(step_end_voltages(trace).values()), (high_V - low_V) / 3
    low_V = min((each for each in used_V if each <= low_V + 1.5 * third_V), default=low_V)
    high_V = max((each for each in used_V if each >= high_V - third_V / 4), default=high_V)
    return trace.recording.as_recorded_V(low_V), trace.recording.as_recorded_V(high_V)


def check_capacity_and_soc(capacity_Ah: float | None, soc: float | None) -> None:
    """Raises InputError unless the capacity is positive and the SOC from 0 to 1. None passes."""
    if capacity_Ah is not None and not 0 < capacity_Ah < math.inf:
        raise InputError(f"The capacity must be a positive number of Ah, not {capacity_Ah:g}.")
    if soc is not None and not 0 <= soc <= 1:
        raise InputError(f"SOC runs from 0 to 1, so {soc:g} is out of range. For 80 % give 0.8.")
