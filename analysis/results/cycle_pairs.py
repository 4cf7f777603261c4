"""Pairs half cycles into cycles, numbers them as the tester does, and finds comparable ones."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np

from analysis.data.arrays import segment_bounds
from analysis.preprocessing.timeline import Timeline
from analysis.results.cycles import is_stepwise
from analysis.results.half_cycles import HalfCycle, ends_elsewhere
from drivers.text import list_some

HALF_CELL_CUTOFF_V = 0.6

_MAX_FIRST_RATIO = 1.01
_BALANCED = 0.02
_BRIEF_PAUSE_S = 15.0
_SAME_RATE = 0.1
_SAME_CHARGE_RATIO, _GENTLE_C_RATE = 1.25, 0.11
_LEAST_RESTORED, _LEAST_RESTORED_IN_HALF_CELL = 0.9, 0.98
_SAME_WINDOW, _SAME_WINDOW_V = 0.07, (0.02, 0.1)  # as a share of the window, and its bounds


@dataclass(frozen=True, eq=False)
class CyclePair:
    """The charge and the discharge of one cycle, in either order. One of them may be missing."""

    number: int
    halves: tuple[HalfCycle, ...]
    earlier: HalfCycle | None
    """The half cycle that leads up to the first of them."""
    is_disturbed: bool = False
    """Whether a run's discharge was interrupted in it, or a skipped step cut a half short."""

    @cached_property
    def up(self) -> HalfCycle | None:
        return next((each for each in self.halves if each.sign > 0), None)

    @cached_property
    def down(self) -> HalfCycle | None:
        return next((each for each in self.halves if each.sign < 0), None)

    @property
    def charge_before(self) -> HalfCycle | None:
        """The charge that leads up to its discharge."""
        return self.halves[0] if self.halves[0].sign > 0 else self.earlier

    @property
    def top_V(self) -> float | None:
        """The voltage at which the charge before its discharge ended."""
        return None if self.charge_before is None else self.charge_before.group.end_V

    @property
    def is_full(self) -> bool:
        """Whether its discharge runs from full to a cut-off."""
        return self.down is not None and self.down.from_limit and self.down.at_limit

    @property
    def is_whole(self) -> bool:
        """Whether it has both halves, and each was logged to its end."""
        return len(self.halves) == 2 and all(each.is_whole for each in self.halves)

    @property
    def is_closed(self) -> bool:
        """Whether it is whole and ends where it began, so that it has efficiencies."""
        if not self.is_whole:
            return False
        first, second = self.halves
        if self.earlier is not None:
            return not ends_elsewhere(second, self.earlier, first)
        ratio = second.charge.x / first.charge.x
        if first.sign < 0:
            return (first.from_limit and second.at_limit) or abs(ratio - 1) <= _BALANCED
        # More cannot come out than went in, unless the cell was part charged at the start.
        return ratio <= _MAX_FIRST_RATIO and (second.at_limit or ratio >= 1 - _BALANCED)


def pair_half_cycles(
    timeline: Timeline, half_cycles: list[HalfCycle]
) -> tuple[list[CyclePair], list[str]]:
    """Returns every cycle, and notices where their numbers depart from the tester's."""
    column = timeline.trace.cycle_numbers
    numbers = [0 if column is None else int(column[_middle_row(x)]) for x in half_cycles]
    places = range(len(half_cycles))
    blocks = [list(block) for _, block in groupby(places, numbers.__getitem__)]
    if all(len(block) == 1 for block in blocks):  # the tester counts half cycles
        blocks = [list(places)]
    openings = Counter(half_cycles[block[0]].sign for block in blocks if len(block) == 2)
    pairs, disturbed = [], set(timeline.trace.recording.disturbed_cycles)
    for block in blocks:
        while block:
            first = half_cycles[block[0]]
            is_pair = len(block) > 1 and half_cycles[block[1]].group.follows_on
            if len(block) % 2 and openings and first.sign != openings.most_common(1)[0][0]:
                is_pair = False  # an initial discharge, say, that shares the first cycle's number
            halves = tuple(half_cycles[place] for place in block[: 1 + is_pair])
            earlier = half_cycles[block[0] - 1] if block[0] and first.group.follows_on else None
            number = numbers[block[0]]
            is_disturbed = number in disturbed or any(map(_is_disturbed, halves))
            pairs.append(CyclePair(number, halves, earlier, is_disturbed))
            del block[: len(halves)]
    if column is None or (not pairs and column[0] == column[-1]):
        return [replace(each, number=n) for n, each in enumerate(pairs, 1)], []
    in_file = set(column[segment_bounds(column)[0]].tolist())
    if timeline.trace.recording.header is not None:
        in_file.discard(0)  # what a run does before its first cycle
    return _settle_numbers(pairs, len(in_file | {each.number for each in pairs}))


def _is_disturbed(half_cycle: HalfCycle) -> bool:
    return half_cycle.skipped or (half_cycle.sign < 0 and half_cycle.paused_s > _BRIEF_PAUSE_S)


def _middle_row(half_cycle: HalfCycle) -> int:
    return int(half_cycle.segment.rows.start + half_cycle.segment.rows.stop) // 2


def _settle_numbers(pairs: list[CyclePair], in_file: int) -> tuple[list[CyclePair], list[str]]:
    """Keeps the tester's numbers, of which the file has `in_file`, if they tell cycles apart."""
    steps = [later.number - earlier.number for earlier, later in pairwise(pairs)]
    if steps and (min(steps) < 0 or 2 * steps.count(0) > len(steps)):
        cause = "restart" if min(steps) < 0 else "stay the same over several cycles"
        notice = f"The file's cycle numbers {cause}, so the cycles were counted from 1."
        return [replace(each, number=n) for n, each in enumerate(pairs, 1)], [notice]
    notices = []
    if shared := [each.number for each, step in zip(pairs, steps, strict=False) if not step]:
        notices.append(
            f"The tester's {name_cycles(shared)} held more than one charge or discharge, so "
            "several rows of `cycling` have the same number."
        )
    if missing := in_file - len({each.number for each in pairs}):
        notices.append(
            f"{missing} of the file's {in_file} cycle numbers have no row in `cycling`. They hold "
            "only rests, pulses, or part of a charge or discharge that is listed under another."
        )
    return pairs, notices


def name_cycles(numbers: list[int], most: int = 8) -> str:
    """Names cycles for a notice, as in "cycles 1, 2, 3 and 40 more"."""
    distinct = [str(each) for each in dict.fromkeys(numbers)]
    return f"cycle{'s' * (len(distinct) > 1)} {list_some(distinct, most)}"


@dataclass(frozen=True)
class _ChargeEnding:
    """How a charge ends. Without a taper, a faster one leaves the cell less full."""

    current_A: float
    """The mean of its last stage."""
    is_gentle: bool
    """Whether that stage is slow, or ends at constant voltage."""

    @classmethod
    def of(cls, pair: CyclePair) -> "_ChargeEnding | None":
        if pair.charge_before is None:
            return None
        last, main = pair.charge_before.group.last, pair.charge_before.group.main
        slow_A = max(main.mean_A / _SAME_CHARGE_RATIO, _GENTLE_C_RATE * _discharge(pair).charge.x)
        return cls(last.mean_A, last.is_held or last.mean_A <= slow_A)

    def matches(self, other: "_ChargeEnding") -> bool:
        slower_A, faster_A = sorted((self.current_A, other.current_A))
        return (self.is_gentle and other.is_gentle) or faster_A <= _SAME_CHARGE_RATIO * slower_A


@dataclass(frozen=True)
class DischargeConditions:
    """What a discharge's charge depends on, besides the cell's age."""

    temperature_degC: float | None
    from_limit: bool
    at_limit: bool
    is_stepwise: bool
    current_A: float
    weighted_A: float
    """The mean current, weighted by charge in a stepwise discharge. Unlike the mean over time, it
    tells a drive cycle from steps of one current."""
    top_V: float | None
    end_V: float
    charging: _ChargeEnding | None

    @classmethod
    def of(cls, timeline: Timeline, pair: CyclePair) -> "DischargeConditions":
        down = _discharge(pair)
        stepwise = is_stepwise(timeline, down)
        rate_A = discharge_rate_A(down, stepwise)
        return cls(
            temperature_degC=down.temperature_degC,
            from_limit=down.from_limit,
            at_limit=down.at_limit,
            is_stepwise=stepwise,
            current_A=rate_A,
            weighted_A=_charge_weighted_A(timeline, down) if stepwise else rate_A,
            top_V=pair.top_V,
            end_V=down.group.end_V,
            charging=_ChargeEnding.of(pair),
        )

    def matches(self, other: "DischargeConditions", within_K: float = 0.0) -> bool:
        """Whether the two discharges are comparable."""
        own, theirs = self.temperature_degC, other.temperature_degC
        if own != theirs and (own is None or theirs is None or abs(own - theirs) > within_K):
            return False
        ratios = (self.current_A / other.current_A, self.weighted_A / other.weighted_A)
        kinds = {(each.from_limit, each.at_limit, each.is_stepwise) for each in (self, other)}
        if len(kinds) > 1 or any(abs(each - 1) > _SAME_RATE for each in ratios):
            return False
        if self.charging and other.charging and not self.charging.matches(other.charging):
            return False
        tops_V = [each for each in (self.top_V, other.top_V) if each is not None] or [np.inf]
        least_V, most_V = _SAME_WINDOW_V
        tolerance_V = min(max(_SAME_WINDOW * (tops_V[0] - self.end_V), least_V), most_V)
        is_same_top = len(tops_V) < 2 or abs(tops_V[0] - tops_V[1]) <= tolerance_V
        return is_same_top and abs(self.end_V - other.end_V) <= tolerance_V


def _charge_weighted_A(timeline: Timeline, down: HalfCycle) -> float:
    """The magnitude of the current at which the charge flowed on average, in either direction."""
    trace = timeline.trace
    current_A, moved_Ah = np.abs(trace.current_A[down.rows]), np.abs(trace.moved_Ah[down.rows])
    return float(np.average(current_A, weights=moved_Ah)) or discharge_rate_A(down, True)


def comparable_series(timeline: Timeline, pairs: list[CyclePair]) -> list[list[CyclePair]]:
    """Sorts the cycles into series with the same currents, window and temperature.

    Each is compared with the latest of a series, so that conditions may drift as the cell ages.
    A discharge that is not whole, was disturbed, or starts from an unknown state, is in none.
    Nor is one that forms the cell.
    """
    latest: list[DischargeConditions] = []
    series: list[list[CyclePair]] = []
    for pair in pairs[_begins_with_formation(pairs) :]:
        down = pair.down
        if down is None or not down.is_whole or (pair.top_V is None and not down.from_limit):
            continue
        if pair.is_disturbed:
            continue
        own = DischargeConditions.of(timeline, pair)
        place = next((n for n, each in enumerate(latest) if own.matches(each)), len(series))
        if place == len(series):
            series.append([])
        latest[place : place + 1] = [own]
        series[place].append(pair)
    return series


def _begins_with_formation(pairs: list[CyclePair]) -> bool:
    """Whether the recording opens with a discharge of which the next charge restores too little.

    The first lithiation of an anode half cell also builds its SEI, and is no measure of capacity.
    """
    halves = [each for pair in pairs[:2] for each in pair.halves]
    if len(halves) < 2 or halves[0].sign > 0:
        return False
    down, up = halves[:2]
    is_half_cell = down.group.end_V < HALF_CELL_CUTOFF_V
    least = _LEAST_RESTORED_IN_HALF_CELL if is_half_cell else _LEAST_RESTORED
    is_recharge = up.group.follows_on and up.at_limit and up.is_whole
    return is_recharge and bool(up.charge.x < least * down.charge.x)


def discharge_rate_A(down: HalfCycle, stepwise: bool = False) -> float:
    """The current that typifies a discharge, as a positive number."""
    if down.current is None or stepwise:
        active_s = sum(each.duration_s for each in down.group.segments)
        return 3600 * down.group.size_Ah / active_s
    if len(stages := down.group.stages) > 1:  # which stage is the largest changes with age
        sizes_Ah = [abs(each.moved_Ah) for each in stages]
        return float(np.average([each.mean_A for each in stages], weights=sizes_Ah))
    return abs(float(down.current.x)) or down.segment.mean_A


def reference_cycles(
    timeline: Timeline, pairs: list[CyclePair], series: list[list[CyclePair]]
) -> set[CyclePair]:
    """The cycles that check the capacity between the others.

    A recording may mark them in a column `reference`. Otherwise they are the series of full
    cycles that interrupt the longest series, and are slower or wider than it.
    """
    data = timeline.trace.recording.data
    if "reference" in data:
        marks = data["reference"].to_numpy()
        return {x for x in pairs if marks[_middle_row(x.down or x.halves[0])] > 0}
    return infer_references(series, lambda pair: _discharge(pair).start_s)


def infer_references(
    series: list[list[CyclePair]], when: Callable[[CyclePair], float]
) -> set[CyclePair]:
    """Finds reference cycles that are not marked. `when` puts the cycles in order."""
    if len(series) < 2:
        return set()
    ageing, found = max(series, key=len), set[CyclePair]()
    first, began, ended = _discharge(ageing[0]), when(ageing[0]), when(ageing[-1])
    for others in series:
        own, times = _discharge(others[0]), [when(each) for each in others]
        is_slower = discharge_rate_A(own) < (1 - _SAME_RATE) * discharge_rate_A(first)
        if (theirs := _ChargeEnding.of(ageing[-1])) and (ending := _ChargeEnding.of(others[-1])):
            is_slower |= ending.current_A < theirs.current_A and not ending.matches(theirs)
        is_between = any(began < each < ended for each in times)
        is_around = times[0] < began and ended < times[-1]
        is_other_temperature = own.temperature_degC != first.temperature_degC and len(others) > 1
        is_check = is_slower or is_other_temperature or not ageing[0].is_full
        is_check &= others is not ageing
        if others[0].is_full and is_check and (is_between or is_around):
            found.update(others)
    return found


def _discharge(pair: CyclePair) -> HalfCycle:
    assert pair.down is not None  # a series holds only cycles with a discharge
    return pair.down
