"""Calendar ageing and self-discharge, from long rests and the discharges around them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from analysis.data.recording import Recording
from analysis.preprocessing.timeline import Timeline, same_current
from analysis.results.cycle_pairs import discharge_rate_A
from analysis.results.half_cycles import HalfCycle
from analysis.uncertainty.instrument_errors import Uncertain
from analysis.uncertainty.quantity import Quantity
from drivers.text import counted

_DAY_S = 86400.0
_MIN_STORAGE_S = 36 * 3600.0  # longer than the rests of a relaxation test
_MIN_PLANNED_STORAGE_S = 3600.0
_SAME_END_V = 0.05
_MIN_DRIFT_ROWS = 3


@dataclass(frozen=True)
class StoragePeriod:
    """One time in storage. Its charges are known with comparable full discharges around it."""

    start_s: float
    duration_s: float
    """From the current before it to the current after it, with any gaps in the recording."""
    temperature_degC: float | None
    soc: Quantity
    end_voltage: Quantity
    voltage_drift: Quantity
    """The least-squares slope of the voltage over the later half."""
    capacity_before: Quantity
    retained_capacity: Quantity
    """All that was discharged from the full charge before the storage to the cut-off after it."""
    recovered_capacity: Quantity
    """Of the next full discharge."""
    self_discharge: Quantity
    """The loss that a charge gives back: the recovered capacity less the retained one."""
    self_discharge_rate: Quantity
    """That for each day, in percent of the capacity before."""
    capacity_loss: Quantity
    """The lasting loss: the capacity before less the recovered one."""
    calendar_fade_rate: Quantity
    """That for each day at the storage's temperature, in percent of the capacity before."""
    retention: Quantity
    """The recovered capacity, in percent of the first comparable one in the recording."""


def storage_periods(
    timeline: Timeline, half_cycles: list[HalfCycle]
) -> tuple[list[StoragePeriod], list[str]]:
    """Measures each time in storage. Also returns notices."""
    rests = _storage_rests(timeline)
    if not rests:
        return [], []
    discharges = _StorageDischarges(timeline, half_cycles, [rows for _, rows in rests])
    found = [_measure_period(timeline, places, rows, discharges) for places, rows in rests]
    notices = []
    if lacking := [each.start_s for each in found if each.self_discharge.value is None]:
        notices.append(
            f"There is no self-discharge for {counted(len(lacking), 'storage period')}, the first "
            f"at {lacking[0]:.0f} s. That needs a full charge before, a discharge to the cut-off "
            "after, and then a comparable full cycle, none of them disturbed."
        )
    header = timeline.trace.recording.header
    if header and header.bench and not header.bench.get("relays"):
        notices.append(
            "The bench has no relays, so the instruments stayed connected to the cell during "
            "storage. What they drew unmeasured counts as self-discharge."
        )
    return found, notices


def _storage_rests(timeline: Timeline) -> list[tuple[list[int], slice]]:
    """The segments and the rows of each long rest. A gap or a new temperature does not end one."""
    trace, segments, rests = timeline.trace, timeline.segments, []
    header, planned_s = trace.recording.header, _planned_storage_s(trace.recording)
    shortest_s = 0.0 if header and header.name == "storage" else _MIN_PLANNED_STORAGE_S
    for sign, group in groupby(range(len(segments)), lambda index: segments[index].sign):
        if sign:
            continue
        places = list(group)
        first, last = segments[places[0]], segments[places[-1]]
        # Gaps do not count: a file may skip days in which anything may have happened.
        logged_s = sum(segments[index].duration_s for index in places)
        is_planned = any(first.start_s < x < last.start_s + last.duration_s for x in planned_s)
        if logged_s >= (shortest_s if is_planned else _MIN_STORAGE_S):
            rests.append((places, slice(first.rows.start, last.rows.stop)))
    return rests


def _planned_storage_s(recording: Recording) -> list[float]:
    """A time within each step of a run that is a repeat of one rest, as `storage` writes it."""

    def lone_rests(entries: list[Any]) -> Iterator[str]:
        for steps in (each.get("steps", []) for each in entries if isinstance(each, dict)):
            if len(steps) == 1 and str(steps[0]).startswith("Rest"):
                yield steps[0]
            yield from lone_rests(steps)

    if recording.header is None or recording.steps.empty:
        return []
    texts = set(lone_rests(recording.header.sequence.get("steps", [])))
    steps = recording.steps[recording.steps["text"].isin(texts)]
    return list((steps["start_s"] + steps["end_s"]) / 2)


class _StorageDischarges:
    """Finds the discharge that empties a stored cell, and those that measure its capacity."""

    def __init__(self, timeline: Timeline, half_cycles: list[HalfCycle], stored: list[slice]):
        self._trace = trace = timeline.trace
        self._degC = timeline.temperatures_degC
        self._full_rows: dict[HalfCycle, int] = {}
        """For each discharge from full to the cut-off, the last row of the charge before it."""
        disturbed, numbers = set(trace.recording.disturbed_cycles), trace.cycle_numbers
        for up, down in pairwise(half_cycles):
            is_disturbed = numbers is not None and numbers[down.rows.stop - 1] in disturbed
            is_full = down.sign < 0 and down.from_limit and down.at_limit and down.finished
            if is_full and not is_disturbed and not self._is_interrupted(down, stored):
                self._full_rows[down] = up.rows.stop - 1
        self._plain = [x for x in self._full_rows if not any(self._spans(x, y) for y in stored)]

    def _is_interrupted(self, down: HalfCycle, stored: list[slice]) -> bool:
        """Whether a run's discharge has a rest in it other than the storage, as from a pause."""
        inside = sum(down.rows.start < rows.start and rows.stop < down.rows.stop for rows in stored)
        return self._trace.recording.header is not None and len(down.group.stages) > 1 + inside

    def _spans(self, down: HalfCycle, rows: slice) -> bool:
        return bool(self._full_rows[down] <= rows.start and rows.stop < down.rows.stop)

    def around(self, rows: slice) -> tuple[HalfCycle | None, list[HalfCycle], list[HalfCycle]]:
        """The discharge that ends the storage in `rows`, and comparable ones before and after."""
        own = next((each for each in self._full_rows if self._spans(each, rows)), None)
        before = [each for each in self._plain if each.rows.start < rows.start]
        after = [each for each in self._plain if each.rows.start >= rows.stop]
        later = [x.rows.start for x in self._full_rows if x not in self._plain and x is not own]
        next_stored = min((row for row in later if row >= rows.stop), default=np.inf)
        after = [each for each in after if each.rows.start < next_stored]
        if (model := own or next(iter(after), None)) is None:
            return None, before[-1:], []
        before, after = ([x for x in each if self._alike(x, model)] for each in (before, after))
        return own, before, after

    def _alike(self, one: HalfCycle, other: HalfCycle) -> bool:
        pair = (one, other)
        tops_V = [self._trace.voltage_V[self._full_rows[each] - 1] for each in pair]
        return (
            same_current(*(discharge_rate_A(each) for each in pair))
            and abs(tops_V[0] - tops_V[1]) <= _SAME_END_V
            and abs(one.group.end_V - other.group.end_V) <= _SAME_END_V
            and self.final_degC(one) == self.final_degC(other)
        )

    def final_degC(self, down: HalfCycle) -> float | None:
        return self._degC[down.group.indices[-1]]

    def span_s(self, down: HalfCycle) -> float:
        """The time from the full charge to the cut-off."""
        return float(
            self._trace.end_s[down.rows.stop - 1] - self._trace.end_s[self._full_rows[down]]
        )

    def charge(self, down: HalfCycle) -> Uncertain:
        """The charge that the bench took from full to the cut-off, with its drain in rests."""
        return -self._trace.charge(slice(self._full_rows[down] + 1, down.rows.stop))


def _measure_period(
    timeline: Timeline, places: list[int], rows: slice, discharges: _StorageDischarges
) -> StoragePeriod:
    trace, quantity = timeline.trace, timeline.trace.quantity
    longest = max(places, key=lambda index: timeline.segments[index].duration_s)
    degC, (own, earlier, later) = timeline.temperatures_degC[longest], discharges.around(rows)
    before = discharges.charge(earlier[-1]) if earlier else None
    retained = discharges.charge(own) if own else None
    recovered = discharges.charge(later[0]) if later else None
    self_discharge = self_discharge_rate = loss = fade_rate = retention = None
    if own and retained is not None and recovered is not None:
        self_discharge = recovered - retained
        # The cell also discharges itself during the next cycle, which the difference takes out.
        days = (discharges.span_s(own) - discharges.span_s(later[0])) / _DAY_S
        if days > 0:
            capacity = recovered if before is None else before
            self_discharge_rate = 100 * self_discharge / capacity / days
    if before is not None and recovered is not None:
        loss, retention = before - recovered, 100 * recovered / discharges.charge(earlier[0])
        aged_s = trace.span_s(rows)
        if degC == discharges.final_degC(later[0]):  # it has aged as fast during the checks
            aged_s = trace.span_s(slice(earlier[-1].rows.stop, later[0].rows.stop))
        fade_rate = 100 * loss / before / (aged_s / _DAY_S)
    return StoragePeriod(
        start_s=timeline.segments[places[0]].start_s,
        duration_s=trace.span_s(rows),
        temperature_degC=degC,
        soc=timeline.soc_scale.quantity(rows.start),
        end_voltage=quantity(trace.rest_voltage(timeline.segments[longest].rows), "V"),
        voltage_drift=quantity(_voltage_drift(timeline, places, longest), "V/day"),
        capacity_before=quantity(before, "Ah"),
        retained_capacity=quantity(retained, "Ah"),
        recovered_capacity=quantity(recovered, "Ah"),
        self_discharge=quantity(self_discharge, "Ah"),
        self_discharge_rate=quantity(self_discharge_rate, "%/day"),
        capacity_loss=quantity(loss, "Ah"),
        calendar_fade_rate=quantity(fade_rate, "%/day"),
        retention=quantity(retention, "%"),
    )


def _voltage_drift(timeline: Timeline, places: list[int], longest: int) -> Uncertain | None:
    """The slope in V a day, over the later half of the time at the storage's temperature."""
    trace, degC = timeline.trace, timeline.temperatures_degC
    alike = [timeline.segments[index] for index in places if degC[index] == degC[longest]]
    rows = slice(alike[0].rows.start, alike[-1].rows.stop - trace.edge_rows)
    if rows.stop <= rows.start:
        return None
    rows = trace.last_rows(rows, trace.span_s(rows) / 2)
    if rows.stop - rows.start < _MIN_DRIFT_ROWS:
        return None
    return _DAY_S * trace.weighted_voltage(rows, trace.slope_weights(rows))
