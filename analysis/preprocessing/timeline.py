"""A recording's segments with their SOC and temperature, from which all results are computed."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from analysis.preprocessing.nominal_temperatures import nominal_temperatures, set_points
from analysis.preprocessing.reversals import group_segments
from analysis.preprocessing.segments import Segment, find_segments
from analysis.preprocessing.soc import SocScale, voltage_window_V
from analysis.preprocessing.trace import Trace
from analysis.preprocessing.voltage_limits import VoltageLimits

_CURRENT_TOLERANCE = 0.05

Item = TypeVar("Item")
Key = TypeVar("Key")


@dataclass(frozen=True)
class DetectedStep:
    """A rest, charge or discharge, as detected from the current: one row of the `steps` table."""

    start_s: float
    duration_s: float
    direction: str
    control: str
    soc: float | None
    end_soc: float | None
    temperature_degC: float | None


class Timeline:
    """A recording cut into segments and half cycles, with its SOC scale and its temperatures."""

    def __init__(self, trace: Trace, capacity_Ah: float | None, soc: float | None) -> None:
        self.trace = trace
        set_point_rows = np.searchsorted(trace.end_s, set_points(trace.recording)[0])
        self.segments = find_segments(trace, set_point_rows)
        self.groups = group_segments(trace, self.segments)
        """The segments of each half cycle."""
        self.limits = VoltageLimits(trace, self.groups, voltage_window_V(trace, self.segments))
        self.soc_scale = SocScale(trace, self.segments, self.limits, capacity_Ah, soc)
        self.temperatures_degC = nominal_temperatures(trace, self.segments)
        self.active = [index for index, each in enumerate(self.segments) if each.sign]
        """The indices of the segments that are charges or discharges."""
        self.rows_after_gaps = set(trace.rows_after_gaps.tolist())

    def steps(self) -> list[DetectedStep]:
        """One record of the `steps` table for each segment."""
        return [
            DetectedStep(
                start_s=each.start_s,
                duration_s=each.duration_s,
                direction=each.direction,
                control=each.control,
                soc=self.soc_at_start(each.rows),
                end_soc=self.soc_scale.soc(each.rows.stop - 1),
                temperature_degC=degC,
            )
            for each, degC in zip(self.segments, self.temperatures_degC, strict=True)
        ]

    def soc_at_start(self, rows: slice) -> float | None:
        """The SOC as `rows` begin. After a gap, that is the SOC of their first row."""
        return self.soc_scale.soc(rows.start - (rows.start not in self.rows_after_gaps))

    def rest_before(self, index: int) -> Segment | None:
        """The rest just before segment `index`. None if there is none, or a gap lies between."""
        return self._rest(index - 1, index)

    def rest_after(self, index: int) -> Segment | None:
        """The rest just after segment `index`. None if there is none, or a gap lies between."""
        return self._rest(index + 1, index + 1)

    def _rest(self, index: int, later: int) -> Segment | None:
        """The segment at `index`, if it is a rest and no gap comes before the one at `later`."""
        if not 0 <= index < len(self.segments) or self.segments[index].sign:
            return None
        follows_gap = self.segments[later].rows.start in self.rows_after_gaps
        return None if follows_gap else self.segments[index]


def same_current(one_A: float, other_A: float) -> bool:
    """Whether two currents agree within 5 %."""
    return abs(one_A - other_A) <= _CURRENT_TOLERANCE * abs(other_A)


def group_by(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """Groups the items by `key`, in the order in which the keys first occur."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)
