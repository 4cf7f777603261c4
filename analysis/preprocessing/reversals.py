"""Groups a recording's segments into half cycles, by finding where the direction really changes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from analysis.data.arrays import Indices
from analysis.preprocessing.segments import Segment
from analysis.preprocessing.trace import Trace

_NEGLIGIBLE_SHARE, _LARGE_SHARE = 0.01, 0.25  # of the largest charge that flows one way
_CHECK_SHARE = 0.1  # of the half cycle that it interrupts
_MAX_CHECK_S = 300.0
_CHECK_TO_NEIGHBOUR = 0.25
_MIN_ACTIVE_S = 61.0
# Shares of the file's range of voltage.
_GAP_JUMP, _NEAR_END, _SAME_START, _SWEPT = 0.3, 0.25, 0.1, 0.75
_REPEAT_SHARE = 0.8
_MAX_COUNTED_RATIO = 3.0  # of the charges of a cycle's two halves


@dataclass(frozen=True, eq=False)
class SegmentGroup:
    """All that flows one way between two reversals, across rests, stages and check pulses."""

    sign: int
    indices: tuple[int, ...]
    """The places among the recording's segments of those in this direction."""
    segments: tuple[Segment, ...]
    opposed_Ah: float
    """The charge of the check pulses in the other direction that lie between those segments."""
    follows_on: bool
    """Whether it starts where the group before it ended, with nothing unlogged in between."""

    @cached_property
    def size_Ah(self) -> float:
        """The net charge, as a positive number."""
        return sum(abs(each.moved_Ah) for each in self.segments) - self.opposed_Ah

    @cached_property
    def stages(self) -> tuple[Segment, ...]:
        """Its segments without the test pulses, or all of them if it consists of pulses."""
        return tuple(each for each in self.segments if not each.is_test_pulse) or self.segments

    @cached_property
    def main(self) -> Segment:
        """The segment that moves the most charge."""
        return max(self.segments, key=lambda each: abs(each.moved_Ah))

    @cached_property
    def last(self) -> Segment:
        """The segment that ends it. A short one counts if it is no stronger than the main one."""
        strongest_A = 1.05 * self.main.mean_A
        return next(
            each
            for each in reversed(self.segments)
            if each is self.stages[-1] or each.mean_A <= strongest_A
        )

    @cached_property
    def end_V(self) -> float:
        """The voltage at which it ends."""
        return self.sign * max(self.sign * each.end_V for each in (self.stages[-1], self.last))

    @property
    def rows(self) -> slice:
        return slice(self.segments[0].rows.start, self.segments[-1].rows.stop)


@dataclass
class _Excursion:
    """A stretch of net charge in one direction, which grows as minor reversals are merged."""

    sign: int
    indices: list[int]
    size_Ah: float
    active_s: float
    is_sustained: bool
    """Whether one of its segments is longer than a test pulse, or sweeps most of the voltage."""
    opposed_Ah: float = 0.0
    is_counted: bool = False
    """Whether the tester's numbers show it to be half of a cycle, however small it is."""


def group_segments(trace: Trace, segments: Sequence[Segment]) -> list[SegmentGroup]:
    """Returns the half cycles in order of time. Test pulses on their own form none."""
    swept_V = _SWEPT * trace.voltage_range_V
    is_sweep = [
        not each.is_test_pulse
        or each.sign * (each.end_V - trace.voltage_V[each.rows.start]) > swept_V
        for each in segments
    ]
    tests = [
        _excursions(segments, is_sweep, each)
        for each in _split_at_unlogged_reversals(trace, segments)
    ]
    if trace.cycle_numbers is not None:
        for test in tests:
            _mark_counted(test, segments, trace.cycle_numbers)
    groups: list[SegmentGroup] = []
    # A drive cycle's depth shows only when its pulses are merged, so that is done first.
    tests = [_merge_minor(each, _ReversalRule(trace, segments, None)) for each in tests]
    scale_Ah = max((each.size_Ah for test in tests for each in test), default=0.0)
    header = trace.recording.header
    rule = _ReversalRule(trace, segments, max(scale_Ah, header.capacity_Ah if header else 0.0))
    for test in tests:
        kept = [each for each in _merge_minor(test, rule) if not rule.is_minor(each)]
        for place, each in enumerate(kept):
            own = tuple(segments[index] for index in each.indices)
            follows_on = place > 0 and kept[place - 1].sign != each.sign
            groups.append(
                SegmentGroup(each.sign, tuple(each.indices), own, each.opposed_Ah, follows_on)
            )
    return groups


def _split_at_unlogged_reversals(trace: Trace, segments: Sequence[Segment]) -> Iterator[list[int]]:
    """Yields the active segments of each test, in a file that omits the recharges between them."""
    voltage_V, gaps = trace.voltage_V, trace.rows_after_gaps
    low_V, high_V = trace.extremes_V
    range_V, jumps_V = high_V - low_V, voltage_V[gaps] - voltage_V[gaps - 1]
    test: list[int] = []
    run_Ah = start_V = 0.0
    for index, each in enumerate(segments):
        if not each.sign:
            continue
        first_V = voltage_V[each.rows.start]
        if not test or (before := segments[test[-1]]).sign != each.sign:
            run_Ah, start_V = 0.0, first_V
        elif trace.recording.header is None and not each.is_test_pulse:
            origin_V, goal_V = (low_V, high_V)[:: each.sign]
            between = slice(*np.searchsorted(gaps, [before.rows.stop, each.rows.start + 1]))
            jumped_back = (-each.sign * jumps_V[between] >= _GAP_JUMP * range_V) & (
                np.abs(voltage_V[gaps[between]] - origin_V) <= _NEAR_END * range_V
            )
            is_repeat = (
                abs(first_V - start_V) <= _SAME_START * range_V
                and abs(first_V - goal_V) >= range_V / 2
                and abs(before.end_V - goal_V) <= _SAME_START * range_V
                and abs(each.end_V - goal_V) <= _SAME_START * range_V
                and abs(each.moved_Ah) >= _REPEAT_SHARE * run_Ah
            )
            if is_repeat or jumped_back.any():
                yield test
                test, run_Ah, start_V = [], 0.0, first_V
        test.append(index)
        run_Ah += abs(each.moved_Ah)
    yield test


def _excursions(
    segments: Sequence[Segment], is_sweep: list[bool], active: list[int]
) -> list[_Excursion]:
    found = []
    for sign, places in groupby(active, lambda index: segments[index].sign):
        indices = list(places)
        own = [segments[index] for index in indices]
        size_Ah, active_s = sum(abs(x.moved_Ah) for x in own), sum(x.duration_s for x in own)
        is_sustained = any(is_sweep[index] for index in indices)
        found.append(_Excursion(sign, indices, size_Ah, active_s, is_sustained))
    return found


def _mark_counted(
    excursions: list[_Excursion], segments: Sequence[Segment], numbers: Indices
) -> None:
    """Marks each charge and discharge of similar size that have a cycle number to themselves.

    So the brief cycles of a worn-out cell are not taken for pulses.
    """
    by_number: defaultdict[int, list[_Excursion]] = defaultdict(list)
    numbers_of = [{int(numbers[segments[n].rows.stop - 1]) for n in x.indices} for x in excursions]
    for each, own in zip(excursions, numbers_of, strict=True):
        for number in own:
            by_number[number].append(each)
    shared = {number for own in numbers_of if len(own) > 1 for number in own}
    for number, halves in by_number.items():
        if len(halves) == 2 and len(by_number) > 1 and number not in shared:
            small_Ah, large_Ah = sorted(each.size_Ah for each in halves)
            for each in halves:
                each.is_counted = large_Ah < _MAX_COUNTED_RATIO * small_Ah


class _ReversalRule:
    """Judges whether an excursion is too small to be a half cycle.

    Without `scale_Ah` it judges only by comparing a pulse with its neighbours.
    """

    def __init__(self, trace: Trace, segments: Sequence[Segment], scale_Ah: float | None) -> None:
        self._segments, self._scale_Ah, self._cycles = segments, scale_Ah, trace.cycle_numbers

    def is_minor(self, own: _Excursion) -> bool:
        """Whether it is a mere pulse or a negligible charge, wherever it lies."""
        if own.is_counted:
            return False
        if self._scale_Ah is None:
            return not own.is_sustained and own.active_s <= _MIN_ACTIVE_S
        if own.size_Ah <= _NEGLIGIBLE_SHARE * self._scale_Ah:
            return True
        is_large = own.size_Ah >= _LARGE_SHARE * self._scale_Ah and own.active_s > _MIN_ACTIVE_S
        return not (own.is_sustained or is_large)

    def interrupts(self, before: _Excursion, own: _Excursion, after: _Excursion) -> bool:
        """Whether it only interrupts a flow the other way, which then goes on."""
        if own.is_counted or own.size_Ah > min(before.size_Ah, after.size_Ah):
            return False
        if self.is_minor(own):
            return True
        is_brief = own.active_s <= _MAX_CHECK_S
        is_small = own.size_Ah <= _CHECK_TO_NEIGHBOUR * min(before.size_Ah, after.size_Ah)
        if self._cycles is None or self._cycles[0] == self._cycles[-1]:
            return is_brief and is_small
        # Within one of the tester's cycles, a small reversal is a check however long it takes.
        rows = [self._segments[x.indices[0]].rows.stop - 1 for x in (before, after)]
        is_check = own.size_Ah <= _CHECK_SHARE * (before.size_Ah + after.size_Ah)
        return bool(self._cycles[rows[0]] == self._cycles[rows[1]]) and is_check


def _merge_minor(excursions: list[_Excursion], rule: _ReversalRule) -> list[_Excursion]:
    """Removes minor reversals from the inside out, as rainflow counting does."""
    stack: list[_Excursion] = []
    for each in excursions:
        stack.append(each)
        while len(stack) >= 3 and rule.interrupts(*stack[-3:]):
            after, own, before = stack.pop(), stack.pop(), stack[-1]
            before.indices += after.indices
            before.size_Ah += after.size_Ah - own.size_Ah
            before.active_s += after.active_s
            before.is_sustained |= after.is_sustained
            before.is_counted |= after.is_counted
            before.opposed_Ah += after.opposed_Ah + own.size_Ah
    return stack
