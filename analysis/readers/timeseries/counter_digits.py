"""Shares out a rounded Ah counter's charge among the rows, so that its digits do not show."""

import numpy as np

from analysis.data.arrays import Flags, Floats
from analysis.data.blocks import blocks_cut_at, row_blocks, running_sums, shifted
from analysis.readers.timeseries.integration import CurrentLog

_GROUP_DIGITS = 1000


def find_group_starts(log: CurrentLog, integral_Ah: Floats, digit_Ah: float) -> Flags:
    """Flags the first rows of groups, in each of which the counter's rounding is negligible.

    A row in which the current changes is a group of its own, as only the counter knows when.
    """
    is_start, blocks = np.zeros(len(integral_Ah) + 1, bool), list(row_blocks(len(integral_Ah)))
    gross = running_sums(np.abs(integral_Ah[rows]) for rows in blocks)
    last_group = np.nan
    for rows, gross_Ah in zip(blocks, gross, strict=True):
        groups = np.floor(gross_Ah / (_GROUP_DIGITS * digit_Ah))
        is_start[rows] = np.append(groups[0] != last_group, groups[1:] != groups[:-1])
        last_group = groups[-1]
    for rows in row_blocks(len(integral_Ah), 1):
        change_A = np.abs(log.current_A[rows] - log.current_A[shifted(rows)])
        changes = change_A * log.intervals_s[rows] > 3600 * digit_Ah / 2
        is_start[rows] |= changes
        is_start[shifted(rows, 1)] |= changes
    return is_start[:-1]


def spread_counts(
    counted_Ah: Floats, integral_Ah: Floats, log: CurrentLog, is_start: Flags
) -> None:
    """Shares each group's count among its rows, in proportion to their integrals, in place.

    That keeps the counter's totals, without the staircase of its digits. `is_start` flags the
    first row of each group. A group in which no time passes is joined to its neighbour.
    """
    is_timed = log.intervals_s > 0
    may_begin = is_start & is_timed
    may_begin[: is_timed.argmax() + 1] = False
    for rows in blocks_cut_at(may_begin):
        _spread_block(counted_Ah[rows], np.abs(integral_Ah[rows]), is_timed[rows], is_start[rows])


def _spread_block(counted_Ah: Floats, weights: Floats, is_timed: Flags, is_start: Flags) -> None:
    starts = np.flatnonzero(is_start)
    if not is_timed.all():
        starts = np.append(0, starts[np.logical_or.reduceat(is_timed, starts)][1:])
    totals = np.add.reduceat(weights, starts)
    if len(rests := np.flatnonzero(totals == 0)):
        # In a rest, the count belongs to the first interval that has a length.
        timed = np.flatnonzero(is_timed)
        weights[timed[np.searchsorted(timed, starts[rests])]] = totals[rests] = 1.0
    scales = np.add.reduceat(counted_Ah, starts) / totals
    np.multiply(weights, np.repeat(scales, np.diff(starts, append=len(weights))), out=counted_Ah)


def pass_on_from_repeats(counted_Ah: Floats, log: CurrentLog) -> None:
    """Moves the count of each row that repeats a time stamp to a neighbour with an interval.

    That is the one before, unless the one after has a more similar current.
    """
    is_timed = log.intervals_s > 0
    if not len(rows := np.flatnonzero(~is_timed & (counted_Ah != 0))):
        return
    timed = np.flatnonzero(is_timed)
    at = np.searchsorted(timed, rows)
    before, after = timed.take(at - 1, mode="clip"), timed.take(at, mode="clip")
    off_before, off_after = (
        np.abs(log.current_A[e] - log.current_A[rows]) for e in (before, after)
    )
    np.add.at(counted_Ah, np.where(off_after < off_before, after, before), counted_Ah[rows])
    counted_Ah[rows] = 0.0
