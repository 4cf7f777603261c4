"""Half cycles: all that flows one way until the direction really changes, with its Ah and Wh."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.preprocessing.interventions import cut_short_by_skips, paused_s
from analysis.preprocessing.reversals import SegmentGroup
from analysis.preprocessing.segments import Segment
from analysis.preprocessing.soc import FULL_SOC
from analysis.preprocessing.timeline import Timeline
from analysis.preprocessing.voltage_limits import limit_tolerance_V, shows_voltage_ending
from analysis.uncertainty.instrument_errors import Uncertain

_UNBROKEN_SHARE = 0.99
_TAPERED = 0.8  # the final current, as a share of the mean
_SAME_FINAL_CURRENT = 1.2
_SAME_CHARGE = 0.002
_USUAL_FINAL_C_RATE = 0.055
_MADE_UP_SHARE = 0.98
_BALANCED = 0.005
_SAME_END_SHARE = 0.08  # of the window
_SAME_END_V, _SAME_PARTIAL_END_V = 0.09, 0.03


@dataclass(frozen=True, eq=False)
class HalfCycle:
    """A charge or a discharge, across its rests, stages and check pulses.

    Its current, charge and energy are positive, and net of check pulses the other way. They are
    uncertain numbers, so that ratios such as the efficiencies allow for their correlations.
    """

    group: SegmentGroup
    rows: slice
    """The rows whose charge belongs to it."""
    temperature_degC: float | None
    from_limit: bool
    """Whether it began where an opposite half cycle reached its limit, or on a full cell."""
    at_limit: bool
    """Whether it ends at a top voltage or a cut-off."""
    finished: bool
    """False if the recording stops before it has ended."""
    broken: bool
    """Whether a run broke off in it, so that some of its charge was not logged."""
    current: Uncertain | None
    """That of the main segment, before any constant voltage. None if all of it is at one."""
    charge: Uncertain
    energy: Uncertain
    skipped: bool = False
    """Whether the operator ended it early, by skipping its last step."""
    paused_s: float = 0.0
    """For how long the operator paused it."""

    @property
    def sign(self) -> int:
        return self.group.sign

    @property
    def segment(self) -> Segment:
        """The segment that moves the most charge."""
        return self.group.main

    @property
    def start_s(self) -> float:
        return self.group.segments[0].start_s

    @property
    def is_whole(self) -> bool:
        """Whether it was logged to its end, without a break in the run or a skipped end."""
        return self.finished and not (self.broken or self.skipped)

    @property
    def is_one_sweep(self) -> bool:
        """Whether nearly all of its charge flows in one segment, without a pause."""
        return abs(self.segment.moved_Ah) >= _UNBROKEN_SHARE * self.group.size_Ah


def find_half_cycles(timeline: Timeline) -> list[HalfCycle]:
    """The half cycles of a recording, in order of time."""
    groups, found = timeline.groups, []
    skipped, pauses_s = cut_short_by_skips(timeline), paused_s(timeline)
    reached = timeline.limits.reached & ~skipped
    for place, group in enumerate(groups):
        from_limit = group.follows_on and bool(reached[place - 1])
        if group.sign < 0 and not group.follows_on:
            from_limit = (timeline.soc_at_start(group.rows) or 0.0) >= FULL_SOC
        each = replace(
            _measure(timeline, group, bool(reached[place])),
            from_limit=from_limit,
            finished=place < len(groups) - 1 or _is_last_finished(timeline),
            skipped=bool(skipped[place]),
            paused_s=float(pauses_s[place]),
        )
        if each.charge.x > 0:  # or else the tester's counter stood still
            found.append(each)
    return found


def _measure(timeline: Timeline, group: SegmentGroup, at_limit: bool) -> HalfCycle:
    """Measures a group, which is taken to be finished, and not to start from a limit."""
    trace, main, rows = timeline.trace, group.main, _counted_rows(timeline, group)
    charge, energy = trace.net_throughput(rows, group.sign)
    has_stopped = any(each.rows.stop in timeline.rows_after_gaps for each in group.segments[:-1])
    return HalfCycle(
        group=group,
        rows=rows,
        temperature_degC=timeline.temperatures_degC[group.indices[group.segments.index(main)]],
        from_limit=False,
        at_limit=at_limit,
        finished=True,
        broken=has_stopped and trace.recording.header is not None,
        current=None if main.control == "CV" else group.sign * trace.mean_current(main.constant),
        charge=charge,
        energy=energy,
    )


def split_off_top_ups(timeline: Timeline, up: HalfCycle) -> list[HalfCycle]:
    """Splits a charge where, after its constant voltage, it is topped up at another temperature.

    The top-up prepares the next test, and does not make up for the discharge before.
    """
    group, degC = up.group, timeline.temperatures_degC
    for place in range(1, len(group.indices)):
        is_other_temperature = degC[group.indices[place]] != degC[group.indices[place - 1]]
        if group.segments[place - 1].is_held and is_other_temperature and not group.opposed_Ah:
            head = replace(group, indices=group.indices[:place], segments=group.segments[:place])
            tail = replace(group, indices=group.indices[place:], segments=group.segments[place:])
            first, rest = (_measure(timeline, each, up.at_limit) for each in (head, tail))
            rest = replace(rest, skipped=up.skipped)
            return [replace(first, from_limit=up.from_limit), *split_off_top_ups(timeline, rest)]
    return [up]


def ends_elsewhere(own: HalfCycle, earlier: HalfCycle, between: HalfCycle) -> bool:
    """Whether `own` does not bring the cell back to where `earlier`, of its direction, left it.

    Its ratio with the half cycle `between` them is then no efficiency.
    """
    is_balanced = abs(own.charge.x / between.charge.x - 1) <= _BALANCED
    tolerance_V = _SAME_END_V if own.at_limit and earlier.at_limit else _SAME_PARTIAL_END_V
    window_V = abs(between.group.end_V - own.group.end_V)
    tolerance_V = min(tolerance_V, _SAME_END_SHARE * window_V)
    is_same = abs(own.group.end_V - earlier.group.end_V) <= tolerance_V
    return not is_balanced and not (is_same and own.at_limit == earlier.at_limit)


def _counted_rows(timeline: Timeline, group: SegmentGroup) -> slice:
    """The group's rows, and the next one if it holds the end of the group's current."""
    moved_Ah, start, stop = timeline.trace.moved_Ah, group.rows.start, group.rows.stop
    if start in timeline.rows_after_gaps and group.sign * moved_Ah[start] < 0:
        start += 1  # it holds a recharge that was not logged
    if timeline.rest_after(group.indices[-1]) and group.sign * moved_Ah[stop] > 0:
        stop += 1
    return slice(start, stop)


def _is_last_finished(timeline: Timeline) -> bool:
    """Whether the recording's last half cycle came to its end, judged by the earlier ones."""
    trace, groups = timeline.trace, timeline.groups
    own = groups[-1]
    if trace.recording.header is not None and trace.recording.status == "complete":
        return True
    later = timeline.segments[own.indices[-1] + 1 :]
    if any(each.sign for each in later):
        return True
    earlier = [each for each in groups[:-1] if each.sign == own.sign][-2:]
    if not earlier:
        return bool(later) or _looks_finished(timeline, own)
    if len(earlier) == 2 and np.allclose(
        [each.size_Ah for each in earlier], own.size_Ah, _SAME_CHARGE, 0.0
    ):
        return True  # each ends after the same charge
    model = earlier[-1]
    is_tapered = model.last.end_A < _TAPERED * model.main.mean_A
    is_short = own.size_Ah < (1 - _SAME_CHARGE) * groups[-2].size_Ah
    if is_tapered and own.last.end_A > _SAME_FINAL_CURRENT * model.last.end_A and is_short:
        # It lacks the end of the taper, unless it has a taper of its own and a rest follows.
        return bool(later) and own.last.is_held
    tolerance_V = limit_tolerance_V(own.sign, own.end_V)
    if any(own.sign * (each.end_V - own.end_V) <= tolerance_V for each in earlier):
        return bool(later) or own.sign * (model.end_V - own.end_V) <= _last_change_V(timeline, own)
    return bool(later) and bool(timeline.limits.reached[-1])


def _last_change_V(timeline: Timeline, group: SegmentGroup) -> float:
    """How far short of its limit a half cycle may end: by what one more row would add."""
    last_V = timeline.trace.voltage_V[group.rows][-2:]
    return max(float(np.ptp(last_V)), 0.005)


def _looks_finished(timeline: Timeline, own: SegmentGroup) -> bool:
    """Judges a half cycle that ends with the file, and has none of its direction before it."""
    if own.sign < 0 or not own.follows_on:
        return shows_voltage_ending(timeline.trace, own)
    removed_Ah = timeline.groups[-2].size_Ah
    if own.last.is_held:
        return own.last.end_A <= _USUAL_FINAL_C_RATE * removed_Ah or own.size_Ah >= removed_Ah
    is_slow = own.last.end_A <= 2 * _USUAL_FINAL_C_RATE * removed_Ah  # needs no constant voltage
    return shows_voltage_ending(timeline.trace, own) and (
        is_slow or own.size_Ah >= _MADE_UP_SHARE * removed_Ah
    )
