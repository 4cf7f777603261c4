"""Finds the periods in which a tester logged nothing, and says what was assumed in them."""

import numpy as np

from analysis.data.arrays import Flags, Floats, Indices
from analysis.data.blocks import find_rows, row_blocks, running_sum_range, shifted
from analysis.readers.timeseries.counters import ChargeCounter
from analysis.readers.timeseries.integration import CurrentLog, Integral
from drivers.text import counted

_MIN_GAP_S = 120.0
_MIN_SHOWN_GAP_S = 10.0
_GAP_OVER_NEIGHBOURS = 20.0
_COUNTED_GAP_OVER_NEIGHBOURS = 3.0
_CURRENT_TOLERANCE = 0.2
_MIN_COUNTED_FRACTION = 0.002


def find_gaps(log: CurrentLog, integral: Integral, counter: ChargeCounter | None) -> Indices:
    """Returns the rows that follow a gap.

    A gap is an interval that is far longer than its neighbours, one that mostly passed before the
    row's current began, or a long one in which the counter shows another current than the rows.
    """
    intervals_s, late = log.intervals_s, integral.late
    rows = _find_long_intervals(intervals_s)
    length_s = intervals_s[rows]
    is_smooth = integral.is_smooth[rows]
    beside_s = [log.beside(intervals_s, rows, offset) for offset in (-3, -2, -1, 1, 2, 3)]
    neighbours_s = np.max(beside_s, axis=0)
    # A change of the logging period is no gap.
    is_gap = length_s > np.maximum(_MIN_GAP_S, _GAP_OVER_NEIGHBOURS * neighbours_s)
    is_gap &= neighbours_s > 0
    if counter is not None and len(rows):
        ends_A = [log.current_A[rows - is_smooth], log.current_A[rows]]
        low_Ah, high_Ah = np.sort(ends_A, axis=0) * length_s / 3600
        counted_Ah = counter.moved_Ah[rows]
        least_Ah, most_Ah = running_sum_range(
            counter.moved_Ah[each] for each in row_blocks(len(intervals_s))
        )
        tolerance_Ah = np.maximum(
            _CURRENT_TOLERANCE * np.maximum(-low_Ah, high_Ah) + counter.resolution_Ah,
            _MIN_COUNTED_FRACTION * (most_Ah - least_Ah),
        )
        is_other = np.maximum(low_Ah - counted_Ah, counted_Ah - high_Ah) > tolerance_Ah
        # In a steady current, a counter that was reset or stands still tells nothing.
        is_still = (counted_Ah == 0) & (counter.moved_Ah[rows - 1] == 0)
        is_gap |= is_other & ~(is_smooth & (is_still | np.isin(rows, counter.resets)))
    is_late = intervals_s[late.rows] - late.lead_s > np.maximum(_MIN_SHOWN_GAP_S, late.lead_s)
    return np.union1d(rows[is_gap], late.rows[is_late & (log.current_A[late.rows] != 0)])


def _find_long_intervals(intervals_s: Floats) -> Indices:
    """Returns the rows whose interval is long, both in itself and beside a neighbour's."""
    if intervals_s.max() <= _MIN_SHOWN_GAP_S:
        return np.empty(0, np.intp)

    def is_long(rows: slice) -> Flags:
        shorter_s = np.minimum(intervals_s[shifted(rows)], intervals_s[shifted(rows, 1)])
        limit_s = np.maximum(_COUNTED_GAP_OVER_NEIGHBOURS * shorter_s, _MIN_SHOWN_GAP_S)
        return intervals_s[rows] > limit_s

    rows = find_rows(is_long, last := len(intervals_s) - 1, 1)
    return np.append(rows, last) if last and intervals_s[last] > _MIN_SHOWN_GAP_S else rows


def assume_gap_charge(log: CurrentLog, integral: Integral, gaps: Indices) -> None:
    """Sets the integral to 0 in those gaps that have another current on each side.

    The starts of steps are left as they are, where their time is known or was estimated.
    """
    rows = np.setdiff1d(gaps, integral.late.rows)
    before_A, after_A = log.current_A[rows - 1], log.current_A[rows]
    integral.moved_Ah[rows[np.abs(after_A - before_A) >= 0.5 * np.abs(after_A)]] = 0.0


def gap_notice(
    log: CurrentLog,
    integral: Integral,
    gaps: Indices,
    covered: Indices,
    counter: ChargeCounter | None,
    moved_Ah: Floats,
) -> str:
    """Says how long the gaps are, and where their charge `moved_Ah` was taken from.

    `covered` are the gaps for which the counter has a value.
    """
    late = integral.late
    text = (
        f"Nothing was logged in {counted(len(gaps), 'gap')} of up to "
        f"{log.intervals_s[gaps].max():.0f} s."
    )
    if counter is not None and len(covered):
        text += f" The file's counter gives {moved_Ah[covered].sum():+.4g} Ah for that time."
        if resets := np.isin(covered, counter.resets).sum():
            text += (
                f" It was reset in {counted(resets, 'gap')}, so the charge that moved before the "
                "reset is not known."
            )
        gaps = np.setdiff1d(gaps, covered)
    if timed := np.isin(gaps, late.rows[~late.is_estimated]).sum():
        text += f" After {counted(timed, 'gap')}, the step time shows when the next current began."
    if len(assumed := np.setdiff1d(gaps, late.rows)):
        text += (
            f" For {counted(len(assumed), 'gap')} without a counter, the current was taken to "
            "continue if it is the same on both sides, and otherwise to be zero. That gives "
            f"{moved_Ah[assumed].sum():+.4g} Ah."
        )
    return text
