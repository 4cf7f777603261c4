"""Puts together all that a recording's half cycles give: `cycling`, its life, and notices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from analysis.preprocessing.timeline import Timeline, group_by
from analysis.results.cycle_life import CycleLife, cycle_life, judged_series
from analysis.results.cycle_pairs import (
    HALF_CELL_CUTOFF_V,
    CyclePair,
    DischargeConditions,
    comparable_series,
    name_cycles,
    pair_half_cycles,
    reference_cycles,
)
from analysis.results.cycles import Cycle, cycle_discharges, cycles, is_stepwise
from analysis.results.cycling import CycleSummary, retentions, summarize_cycles
from analysis.results.half_cycles import HalfCycle
from analysis.uncertainty.instrument_errors import InstrumentErrors, Uncertain
from drivers.text import counted, list_some

_MIN_LIFE_TEST_CYCLES, _SURE_LIFE_TEST_CYCLES = 5, 20
_OTHER_TESTS = ("precondition", "capacity", "characterize", "storage")
_PLAUSIBLE_PERCENT = (90.0, 102.0)
_MIN_FIRST_PERCENT = 50.0  # a first cycle loses much to the formation of the cell
_NOTABLE_SHARE = 0.001
_MOST_TIMES = 3
_MAX_ENERGY_PERCENT = 100.5
_IMPLAUSIBLE = "is implausible: the coulombic one"


@dataclass(frozen=True)
class CycleRows:
    """Where one row of `cycling` lies in the recording. A missing half has no rows."""

    charge: slice
    discharge: slice
    is_judged: bool
    """Whether it is one of the cycles on which the cell's life is judged."""


@dataclass(frozen=True)
class CycleHistory:
    """What it takes to continue a recording's cycles in a later one of the same cell."""

    pairs: list[CyclePair]
    series: list[list[CyclePair]]
    conditions: list[tuple[DischargeConditions, DischargeConditions]]
    """Those of the first and of the last cycle of each series."""
    references: set[CyclePair]
    discharged: Uncertain
    capacity: Uncertain | None
    instruments: InstrumentErrors

    @property
    def stepwise_discharges(self) -> int:
        """How many cycles of the series are pulse tests, OCV tests or drive cycles."""
        described = zip(self.series, self.conditions, strict=True)
        return sum(len(pairs) for pairs, (first, _) in described if first.is_stepwise)


@dataclass(frozen=True)
class CycleResults:
    """The results on cycles, as `Analysis` holds them."""

    cycles: list[Cycle]
    cycling: list[CycleSummary]
    rows: list[CycleRows]
    life: CycleLife | None
    is_life_test: bool
    notices: list[str]
    table_notices: list[str]
    """Further notices, which concern only `cycling`."""
    history: CycleHistory


def cycle_results(
    timeline: Timeline,
    half_cycles: list[HalfCycle],
    discharged: Uncertain,
    capacity_Ah: float | None,
    mass_g: float | None,
) -> CycleResults:
    """`discharged` is the recording's total in Ah, and `capacity_Ah` the one that a user gave."""
    pairs, table_notices = pair_half_cycles(timeline, half_cycles)
    series = comparable_series(timeline, pairs)
    references = reference_cycles(timeline, pairs, series)
    cycling = summarize_cycles(timeline, pairs, retentions(series), references, mass_g)
    full = cycles(timeline, half_cycles)
    table_notices += _cycling_notices(timeline, half_cycles, pairs)
    notices = [*_left_out_notices(timeline, half_cycles), *_efficiency_notices(cycling, full)]
    life, judged, instruments = None, judged_series(series, references), timeline.trace.instruments
    capacity = _capacity(timeline, [*judged, *pairs], capacity_Ah)
    if judged:
        is_reference = judged[0] in references
        life, more = cycle_life(instruments, pairs, judged, is_reference, discharged, capacity)
        table_notices += more
    is_judged, is_life_test = set(judged), _is_life_test(timeline, series)
    if is_life_test and judged and judged[0] not in references:
        table_notices += _unjudged_notices(pairs, judged)
    rows = [CycleRows(_rows(pair.up), _rows(pair.down), pair in is_judged) for pair in pairs]
    describe = partial(DischargeConditions.of, timeline)
    conditions = [(describe(each[0]), describe(each[-1])) for each in series]
    history = CycleHistory(pairs, series, conditions, references, discharged, capacity, instruments)
    return CycleResults(full, cycling, rows, life, is_life_test, notices, table_notices, history)


def _rows(half_cycle: HalfCycle | None) -> slice:
    return half_cycle.rows if half_cycle else slice(0, 0)


def _capacity(timeline: Timeline, pairs: list[CyclePair], given: float | None) -> Uncertain | None:
    """The capacity of one equivalent full cycle: given, rated, or that of the first full one."""
    header = timeline.trace.recording.header
    if stated_Ah := given or (header.capacity_Ah if header else None):
        return timeline.trace.instruments.exact(stated_Ah)
    return next((x.down.charge for x in pairs if x.is_full and x.down and x.down.is_whole), None)


def _is_life_test(timeline: Timeline, series: list[list[CyclePair]]) -> bool:
    """Whether the recording mainly repeats one cycle, rather than going through several rates."""
    header, lengths = timeline.trace.recording.header, [len(each) for each in series]
    if not lengths or (header is not None and header.name in _OTHER_TESTS):
        return False
    is_most = max(lengths) >= _MIN_LIFE_TEST_CYCLES and 2 * max(lengths) > sum(lengths)
    return is_most or max(lengths) >= _SURE_LIFE_TEST_CYCLES


def _unjudged_notices(pairs: list[CyclePair], judged: list[CyclePair]) -> Iterator[str]:
    """Names the full cycles that are unlike those on which the life is judged."""
    is_judged = set(judged)
    full = (x for x in pairs if x.is_full and x.down and x.down.is_whole and not x.is_disturbed)
    if others := [each.number for each in full if each not in is_judged]:
        yield (
            f"The cycle life is based on the comparable cycles from {judged[0].number} to "
            f"{judged[-1].number}. It leaves out {name_cycles(others)}, for another rate, window "
            "or temperature, or for the cell's formation. Each kind of cycle has its own 100 % of "
            "retention."
        )


def _left_out_notices(timeline: Timeline, half_cycles: list[HalfCycle]) -> Iterator[str]:
    """Names the discharges that are no `cycles`, and the charges that were cut short."""
    listed = set(cycle_discharges(timeline, half_cycles))
    others = (each for each in half_cycles if each.sign < 0 and each not in listed)
    for reason, group in group_by(others, lambda each: _why_no_cycle(timeline, each)).items():
        subject = "Each of the discharges" if len(group) > 1 else "The discharge"
        yield (
            f"{subject} at {_start_times(group)} {reason}, so it does not count as a capacity: it "
            "is in the table `cycling`, but not in `cycles`."
        )
    if paused := [each for each in half_cycles if each in listed and each.paused_s]:
        yield (
            f"The capacity of the discharge at {_start_times(paused)} is the sum across a pause. A "
            "cell recovers and cools at rest, so an unbroken discharge may give another figure."
        )
    for each in half_cycles:
        if each.sign > 0 and not each.is_whole:
            reason = _why_no_cycle(timeline, each)
            yield f"The charge at {each.start_s:.0f} s {reason}, so it gives no efficiency."
    if restarts := sum(not each.group.follows_on for each in half_cycles[1:]):
        yield (
            f"In {counted(restarts, 'place')} the file omits a charge or discharge between two "
            "cycles, as the voltage shows. No efficiency is given across them."
        )


def _start_times(half_cycles: list[HalfCycle]) -> str:
    return list_some([f"{each.start_s:.0f} s" for each in half_cycles], _MOST_TIMES)


def _cycling_notices(
    timeline: Timeline, half_cycles: list[HalfCycle], pairs: list[CyclePair]
) -> Iterator[str]:
    """Names the rows of `cycling` that have no efficiency, and the charge that is in no row."""
    if unclosed := [each.number for each in pairs if each.is_whole and not each.is_closed]:
        yield (
            f"There is no efficiency for {name_cycles(unclosed)}, where the cell does not end in "
            "the state in which it began."
        )
    yield from _pulse_notices(timeline, half_cycles)


def _why_no_cycle(timeline: Timeline, half_cycle: HalfCycle) -> str:
    if half_cycle.broken:
        return "was broken by a gap in the run"
    if half_cycle.skipped:
        return "was cut short by the operator (`benchctl skip`)"
    if not half_cycle.finished:
        return "is unfinished where the recording ends"
    if is_stepwise(timeline, half_cycle):
        return "is made of many steps or pulses"
    if not half_cycle.from_limit:
        return "does not start from a full cell"
    return "is at constant voltage" if half_cycle.at_limit else "does not end at a cut-off"


def _pulse_notices(timeline: Timeline, half_cycles: list[HalfCycle]) -> Iterator[str]:
    """Explains why the cycles do not add up to the totals, or to the tester's own counters."""
    groups = [each.group for each in half_cycles]
    if netted := [x.opposed_Ah for x in groups if x.opposed_Ah > _NOTABLE_SHARE * x.size_Ah]:
        yield (
            "In the table `cycling`, "
            f"{counted(len(netted), 'half cycle holds', 'half cycles hold')} pulses in the "
            f"opposite direction, {sum(netted):.3g} Ah in all. Those pulses are subtracted from "
            "the charge shown."
        )
    active_Ah = sum(abs(each.moved_Ah) for each in timeline.segments if each.sign)
    outside_Ah = active_Ah - sum(each.size_Ah + 2 * each.opposed_Ah for each in groups)
    if groups and outside_Ah > _NOTABLE_SHARE * max(each.size_Ah for each in groups):
        yield (
            f"{outside_Ah:.3g} Ah flows in pulses or brief steps that belong to no cycle. It "
            "counts only in the totals."
        )


def _efficiency_notices(cycling: Sequence[CycleSummary], cycles: Sequence[Cycle]) -> Iterator[str]:
    """Warns of efficiencies that a sound cell in a closed cycle does not have."""
    is_half_cell = any(
        (each.end_discharge_voltage.value or 1.0) < HALF_CELL_CUTOFF_V for each in cycling[:1]
    )
    table, odd = "cycling", _implausible([(each.number, each) for each in cycling])
    if not odd:  # otherwise the same cycles would be named twice
        table, odd = "cycles", _implausible([(each.cycle, each) for each in cycles])
    if not odd:
        return
    numbers, coulombic, by_energy = zip(*odd, strict=True)
    worst = max(coulombic, key=lambda value: abs(value - 100))
    cause = (
        "The cell may not have returned to the same state, as after a change of rate or a charge "
        "without constant voltage, or the current may have an offset or a gap."
    )
    if is_half_cell and worst > 100:
        cause = (
            "Each is discharge over charge. For a half cell that is discharged first, the usual "
            f"coulombic figure is the inverse, {1e4 / worst:.1f} %."
        )
    highest = max(by_energy)
    too_high = f", and that of energy {highest:.1f} %" * (highest > _MAX_ENERGY_PERCENT)
    yield (
        f"The efficiency of {name_cycles(list(numbers))} in `{table}` {_IMPLAUSIBLE} reaches "
        f"{worst:.1f} %{too_high}. {cause}"
    )


def has_implausible_efficiency(notices: Sequence[str]) -> bool:
    """Whether one of a file's notices warns of an efficiency."""
    return any(_IMPLAUSIBLE in each for each in notices)


def _implausible(rows: list[tuple[int, Cycle | CycleSummary]]) -> list[tuple[int, float, float]]:
    """The number and the coulombic and energy efficiencies of each cycle that is implausible."""
    (low, high), found = _PLAUSIBLE_PERCENT, []
    for place, (number, row) in enumerate(rows):
        coulombic, by_energy = row.coulombic_efficiency.value, row.energy_efficiency.value or 0.0
        if coulombic is None:
            continue
        is_plausible = (low if place else _MIN_FIRST_PERCENT) <= coulombic <= high
        if not is_plausible or by_energy > _MAX_ENERGY_PERCENT:
            found.append((number, coulombic, by_energy))
    return found
