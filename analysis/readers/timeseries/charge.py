"""Counts a recording's charge: by the tester's own counter, or else by integrating the current."""

from dataclasses import dataclass

import numpy as np

from analysis.data.arrays import Flags, Floats, Indices, largest_magnitude
from analysis.data.blocks import find_rows, row_blocks, running_sum_range
from analysis.readers.tables.columns import Column
from analysis.readers.tables.table import RawTable
from analysis.readers.timeseries.counter_digits import (
    find_group_starts,
    pass_on_from_repeats,
    spread_counts,
)
from analysis.readers.timeseries.counters import ChargeCounter, find_counter
from analysis.readers.timeseries.gaps import assume_gap_charge, find_gaps, gap_notice
from analysis.readers.timeseries.integration import CurrentLog, Integral, integrate
from drivers.text import counted

_NOTED_DIFFERENCE = 0.005
_NOTED_STRETCH_DIFFERENCE = 0.02
_NOTED_LOSS = 0.001
_MIN_NOTED_SHARE = 0.001
_LEAP_OVER_PEAK = 3.0
_CLOCK_SLACK_S = 2.0  # time stamps may be rounded, and a counter may be read a little late
_REST_CURRENT_OF_PEAK = 0.02
_MIN_STUCK_S = 10.0
_STUCK_OF_SPAN = 1e-4
_COARSE_OF_SPAN = 2e-4
_FINE_OF_SPAN = 2e-7


@dataclass(frozen=True)
class _Stretches:
    """The stretches of one step and one direction, each with its charge by counter and current."""

    starts: Indices
    is_gap: Flags
    by_counter_Ah: Floats
    by_current_Ah: Floats


def count_charge(
    table: RawTable,
    found: dict[str, list[Column]],
    log: CurrentLog,
    is_unit_assumed: bool,
    notices: list[str],
) -> tuple[Floats, Indices, str]:
    """Returns the net charge since the start, the rows that follow a gap, and the charge's source.

    `is_unit_assumed` says that the unit of current or time was assumed.
    """
    integral = integrate(log)
    counter = find_counter(table, found, log, integral.moved_Ah, is_unit_assumed, notices)
    gaps = np.empty(0, np.intp)
    if counter or log.voltage_V is not None:  # a drive cycle has long steps, not gaps
        gaps = find_gaps(log, integral, counter)
        assume_gap_charge(log, integral, gaps)
    covered = gaps[np.isfinite(counter.moved_Ah[gaps])] if counter else gaps[:0]
    if counter:
        moved_Ah = _follow_counter(table, log, integral, counter, gaps, notices)
    else:
        moved_Ah = integral.moved_Ah
        _note_estimated_starts(table, log, integral, notices)
    if len(gaps):
        notices.append(gap_notice(log, integral, gaps, covered, counter, moved_Ah))
    source = f"the counter in {counter.source}" if counter else "current x time"
    # This works in place, since allocating memory costs more than the arithmetic.
    return np.cumsum(moved_Ah, out=moved_Ah), gaps, source


def _note_estimated_starts(
    table: RawTable, log: CurrentLog, integral: Integral, notices: list[str]
) -> None:
    if not len(rows := integral.late.rows[integral.late.is_estimated]):
        return
    at_stake_Ah = np.abs(log.current_A[rows] - log.current_A[rows - 1]) * log.intervals_s[rows]
    at_stake_Ah /= 3600
    if at_stake_Ah.sum() > _MIN_NOTED_SHARE * _totals_Ah(integral.moved_Ah).sum():
        notices.append(
            f"The start of {counted(len(rows), 'step')} is uncertain by up to "
            f"{log.intervals_s[rows].max():.0f} s, or {at_stake_Ah.max():.3g} Ah, first at "
            f"{table.location(int(rows.min()))}: the step before has no closing row. Each was "
            "taken to begin just before its first row. Export the step time or the Ah counter too."
        )


def _follow_counter(
    table: RawTable,
    log: CurrentLog,
    integral: Integral,
    counter: ChargeCounter,
    gaps: Indices,
    notices: list[str],
) -> Floats:
    """Returns each row's charge by the counter, whose own array is changed for that.

    The integral fills in where the counter cannot tell.
    """
    counted_Ah, integral_Ah, digit_Ah = counter.moved_Ah, integral.moved_Ah, counter.resolution_Ah
    peak_A = largest_magnitude(log.current_A)
    leaps = _mend_counter(log, integral, counter, gaps, peak_A)
    if len(leaps):
        notices.append(
            "The Ah counter jumps further than the current allows in "
            f"{counted(len(leaps), 'row')}, first at {table.location(int(leaps[0]))}. The current "
            "was integrated there."
        )
    is_start = _stretch_starts(log, gaps)
    starts = np.flatnonzero(is_start)
    by_counter, by_current = (np.add.reduceat(each, starts) for each in (counted_Ah, integral_Ah))
    is_gap = np.zeros(len(starts), bool)
    is_gap[np.searchsorted(starts, gaps)] = True
    stretches = _Stretches(starts, is_gap, by_counter, by_current)
    low_Ah, high_Ah = running_sum_range(by_counter[each] for each in row_blocks(len(starts)))
    span_Ah = max(high_Ah - low_Ah, largest_magnitude(by_counter))
    is_coarse = digit_Ah > _COARSE_OF_SPAN * span_Ah
    is_stuck, is_rounded = _find_uncounted(log, counter, stretches, peak_A, span_Ah, is_coarse)
    if is_stuck.any():
        notices.append(
            f"The Ah counter stands still under current in {counted(is_stuck.sum(), 'place')}, "
            f"first at {table.location(int(starts[is_stuck][0]))}. The current was integrated "
            "there."
        )
    by_counter[is_stuck] = by_current[is_stuck]
    own_totals_Ah = _totals_Ah(by_counter)
    by_counter[is_rounded] = by_current[is_rounded]
    if (is_kept := is_stuck | is_rounded).any():
        kept = np.repeat(is_kept, np.diff(starts, append=len(counted_Ah)))
        np.copyto(counted_Ah, integral_Ah, where=kept)
    notices += _comparison_notices(table, stretches, gaps, counted_Ah, integral_Ah)
    notices += _limit_notices(counter, _totals_Ah(by_counter), own_totals_Ah)
    if digit_Ah > _NOTED_DIFFERENCE * span_Ah > 0 and by_counter[~is_kept].any():
        notices.append(
            f"The counter's last digit, {digit_Ah:g} Ah, is {100 * digit_Ah / span_Ah:.2g} % of "
            "the cell's span of charge, and capacities may be off by that. Export more digits."
        )
    if digit_Ah > _FINE_OF_SPAN * span_Ah:
        if not is_coarse:
            is_start |= find_group_starts(log, integral_Ah, digit_Ah)
        spread_counts(counted_Ah, integral_Ah, log, is_start)
    else:
        pass_on_from_repeats(counted_Ah, log)
    return counted_Ah


def _find_uncounted(
    log: CurrentLog,
    counter: ChargeCounter,
    stretches: _Stretches,
    peak_A: float,
    span_Ah: float,
    is_coarse: bool,
) -> tuple[Flags, Flags]:
    """Flags the stretches in which the counter is stuck, and those in which it is too coarse."""
    by_counter, by_current = stretches.by_counter_Ah, stretches.by_current_Ah
    least_Ah = 3 * counter.resolution_Ah + _STUCK_OF_SPAN * span_Ah
    is_stuck = (by_counter == 0) & ((by_current > least_Ah) | (by_current < -least_Ah))
    if not is_coarse and not is_stuck.any():
        return is_stuck, is_stuck
    span_s = np.add.reduceat(log.intervals_s, stretches.starts)
    is_still = ~np.logical_or.reduceat(counter.moved_Ah != 0, stretches.starts)
    is_rest = is_still & (np.abs(by_current) <= _REST_CURRENT_OF_PEAK * peak_A * span_s / 3600)
    is_stuck &= is_still & ~is_rest & ~stretches.is_gap & (span_s > _MIN_STUCK_S)
    # Where the integral lies within the counter's last digit, it is the better of the two.
    is_close = np.abs(by_counter - by_current) <= 1.001 * counter.resolution_Ah
    return is_stuck, is_coarse & ~is_rest & is_close


def _mend_counter(
    log: CurrentLog, integral: Integral, counter: ChargeCounter, gaps: Indices, peak_A: float
) -> Indices:
    """Fills the holes in the counter's charge for each row, and returns the rows of leaps."""
    counted_Ah, integral_Ah, late = counter.moved_Ah, integral.moved_Ah, integral.late
    first_Ah = _first_row_Ah(log, counter, integral_Ah[0])
    resets = np.setdiff1d(counter.resets, gaps)
    # A reset hides what flowed between the row before and the reset itself.
    is_reset = np.isin(late.rows, counter.resets)
    counted_Ah[late.rows[is_reset]] += late.earlier_Ah[is_reset]
    before_A, after_A = log.current_A[resets - 1], log.current_A[resets]
    is_steady = np.abs(after_A - before_A) < 0.1 * np.abs(after_A)
    hidden = resets[is_steady & (np.abs(counted_Ah[resets]) < 0.9 * np.abs(integral_Ah[resets]))]

    def is_out_of_reach(rows: slice) -> Flags:
        reach_Ah = (log.intervals_s[rows] + _CLOCK_SLACK_S) * (_LEAP_OVER_PEAK * peak_A / 3600)
        return ~(np.abs(counted_Ah[rows]) <= reach_Ah + 2 * counter.resolution_Ah)

    unknown = find_rows(is_out_of_reach, len(counted_Ah))
    unknown = unknown[np.isnan(counted_Ah[unknown]) | ~np.isin(unknown, gaps)]
    leaps = unknown[np.isfinite(counted_Ah[unknown])]
    for rows in (hidden, unknown):
        counted_Ah[rows] = integral_Ah[rows]
    counted_Ah[0] = first_Ah
    return leaps[leaps > 0]


def _first_row_Ah(log: CurrentLog, counter: ChargeCounter, integral_Ah: float) -> float:
    """Returns the counter's first reading, if the first row's own current can have moved that.

    A larger one was counted before the file begins.
    """
    begins_test = 0 < log.first_time_s <= 1.5 * log.intervals_s[1:4].max(initial=0.0)
    reach_Ah = integral_Ah or begins_test * log.first_time_s * log.current_A[0] / 3600
    is_own = bool(reach_Ah) and 0 < counter.moved_Ah[0] / reach_Ah < 1.1
    return float(counter.moved_Ah[0] if is_own else integral_Ah)


def _stretch_starts(log: CurrentLog, gaps: Indices) -> Flags:
    """Flags the first rows of the stretches of one step and one direction. A gap is its own."""
    charging, discharging = log.current_A > 0, log.current_A < 0
    is_start = np.ones(len(charging) + 1, bool)
    is_start[1:-1] = (charging[1:] != charging[:-1]) | (discharging[1:] != discharging[:-1])
    is_start[gaps] = is_start[gaps + 1] = True
    if log.steps is not None:
        is_start[log.steps.rows] = True
    return is_start[:-1]


def _comparison_notices(
    table: RawTable, stretches: _Stretches, gaps: Indices, counted_Ah: Floats, integral_Ah: Floats
) -> list[str]:
    """Returns a notice if counter and integral disagree, in a direction or in a large stretch."""
    totals_Ah, integrated = (_totals_Ah(e) - _totals_Ah(e[gaps]) for e in (counted_Ah, integral_Ah))
    allowed_Ah = np.maximum(_NOTED_DIFFERENCE * totals_Ah, _MIN_NOTED_SHARE * totals_Ah.sum())
    parts = [
        f"{totals_Ah[at]:.5g} Ah of {name} against {integrated[at]:.5g} Ah"
        for at, name in enumerate(("charge", "discharge"))
        if abs(totals_Ah[at] - integrated[at]) > allowed_Ah[at]
    ]
    by_counter, by_current = stretches.by_counter_Ah, stretches.by_current_Ah
    low_Ah, high_Ah = running_sum_range(by_counter[each] for each in row_blocks(len(by_counter)))
    allowed = _NOTED_STRETCH_DIFFERENCE * (max(high_Ah, 0.0) - min(low_Ah, 0.0))
    odd = find_rows(lambda at: np.abs(by_counter[at] - by_current[at]) > allowed, len(by_counter))
    if not parts and len(odd := odd[~stretches.is_gap[odd]]):
        worst = odd[np.abs(by_counter[odd] - by_current[odd]).argmax()]
        parts.append(
            f"{by_counter[worst]:+.5g} Ah against {by_current[worst]:+.5g} Ah in the stretch from "
            f"{table.location(int(stretches.starts[worst]))}"
        )
    if not parts:
        return []
    return [
        f"The file's Ah counter and the integral of its current disagree: {', and '.join(parts)}. "
        "The counter was used, as the rows may be too sparse or too coarse to show the current."
    ]


def _limit_notices(counter: ChargeCounter, taken_Ah: Floats, totals_Ah: Floats) -> list[str]:
    """Returns notices of why the totals of charge and discharge are not the counter's own."""
    allowed_Ah = _NOTED_LOSS * np.maximum(totals_Ah, _MIN_NOTED_SHARE * totals_Ah.sum())
    notices = []
    if (np.abs(taken_Ah - totals_Ah) > allowed_Ah).any():
        notices.append(
            f"The Ah counter is rounded to {counter.resolution_Ah:g} Ah. The integral of the "
            "current was used for each step in which the two agree within that."
        )
    if counter.both_ways_Ah > allowed_Ah.min():
        notices.append(
            f"The current reverses between rows. By the counters, {counter.both_ways_Ah:.4g} Ah "
            "more flowed in, and out again, than the rows show. The net charge is not affected."
        )
    return notices


def _totals_Ah(moved_Ah: Floats) -> Floats:
    """Returns the totals of charge and of discharge, both as positive numbers."""
    net_Ah = moved_Ah.sum()
    gross_Ah = sum(np.abs(moved_Ah[rows]).sum() for rows in row_blocks(len(moved_Ah)))
    return np.array([(gross_Ah + net_Ah) / 2, (gross_Ah - net_Ah) / 2])
