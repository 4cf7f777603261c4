"""Integrates a logged current, allowing for how testers log tapers and the starts of steps."""

from dataclasses import dataclass

import numpy as np

from analysis.data.arrays import Flags, Floats, Indices
from analysis.data.blocks import find_rows, row_blocks, shifted
from analysis.readers.timeseries.numbering import StepStarts

_DENSE_S = 1.5  # closer rows leave no room for an error that matters
_SLOW_CHANGE = 0.05
_MIN_TAPER = 1.01
_HELD_V = 0.005
_STEP_CHANGE = 0.2
_FLICKER_OF_LARGEST = 0.001
_LATE_OVER_FOLLOWING = 3.0
_CLOSED_S = 0.2
_MIN_CLOSED_SHARE = 0.25
_PERIOD_TOLERANCE = 1.05


@dataclass(frozen=True)
class CurrentLog:
    """What a file says of its current, row by row."""

    intervals_s: Floats
    current_A: Floats
    voltage_V: Floats | None
    """It is None for a profile, whose rows are commands and not samples."""
    steps: StepStarts | None
    first_time_s: float
    """The first row's time stamp."""
    is_mean: bool = False
    """Whether each row holds the mean current since the row before, and not a sample."""

    def is_step_start(self, rows: Indices) -> Flags:
        if self.steps is None:
            return np.zeros(len(rows), bool)
        return np.isin(rows, self.steps.rows, kind="table" if len(self.steps.rows) else None)

    def beside(self, values: Floats, rows: Indices, offset: int) -> Floats:
        """Returns the values `offset` rows after `rows`, or 0 beyond the ends of the file."""
        at = rows + offset
        return np.where((at >= 0) & (at < len(values)), values.take(at, mode="clip"), 0.0)


@dataclass(frozen=True)
class LateStarts:
    """The first rows of steps that began some time after the row before them."""

    rows: Indices
    lead_s: Floats
    """How long each row's own current had flowed."""
    earlier_Ah: Floats
    """What the step before moved between its last row and its end."""
    is_estimated: Flags
    """Whether the start was estimated, for lack of a step time."""


@dataclass(frozen=True)
class Integral:
    """The charge of each row, from the current alone."""

    moved_Ah: Floats
    is_smooth: Flags
    """Whether the current was interpolated from the row before."""
    late: LateStarts


def integrate(log: CurrentLog) -> Integral:
    """Returns the charge that each row moved since the row before.

    After a jump, a row's current flowed for its whole interval, or since its step began if that
    was later. A current that drifts is integrated by the trapezoidal rule, and one that tapers at a
    held voltage by the logarithmic mean, which is exact for an exponential decay. A mean current
    needs neither.
    """
    intervals_s, current_A = log.intervals_s, log.current_A
    moved_Ah = intervals_s * current_A
    moved_Ah /= 3600
    is_smooth, jumps = np.zeros(len(moved_Ah), bool), [np.empty(0, np.intp)]
    if log.voltage_V is None:
        late = LateStarts(jumps[0], moved_Ah[:0], moved_Ah[:0], is_smooth[:0])
        return Integral(moved_Ah, is_smooth, late)
    for block in row_blocks(len(moved_Ah), 1):
        if not (is_sparse := intervals_s[block] > _DENSE_S).any():
            continue
        before_A = current_A[shifted(block)]
        change_A = current_A[block] - before_A
        is_smooth[block] = is_sparse & (np.abs(change_A) <= _SLOW_CHANGE * np.abs(before_A))
        if not log.is_mean:
            moved_Ah[block] -= is_smooth[block] * change_A * intervals_s[block] / 7200
        jumps.append(block.start + np.flatnonzero(is_sparse & ~is_smooth[block]))
    rows = np.concatenate(jumps)
    tapers = _find_tapers(log, log.voltage_V, rows)
    before_A, after_A = current_A[tapers - 1], current_A[tapers]
    mean_A = after_A if log.is_mean else (before_A - after_A) / np.log(before_A / after_A)
    moved_Ah[tapers], is_smooth[tapers] = mean_A * intervals_s[tapers] / 3600, True
    late = _find_late_starts(log, rows[~is_smooth[rows]])
    moved_Ah[late.rows] = late.earlier_Ah + current_A[late.rows] * late.lead_s / 3600
    return Integral(moved_Ah, is_smooth, late)


def _find_tapers(log: CurrentLog, voltage_V: Floats, rows: Indices) -> Indices:
    """Returns those of `rows` to which the current fell while the voltage was held."""
    before_A, after_A = log.current_A[rows - 1], log.current_A[rows]
    is_held = np.abs(voltage_V[rows] - voltage_V[rows - 1]) <= _HELD_V
    rows = rows[is_held & (before_A * after_A > 0) & (np.abs(after_A) < np.abs(before_A))]
    # A taper goes on for more than one row, and a step down to a lower current does not.
    earlier, before, at, after = (
        np.abs(log.beside(log.current_A, rows, offset)) for offset in (-2, -1, 0, 1)
    )
    tapers: Indices = rows[(earlier > _MIN_TAPER * before) | (at > _MIN_TAPER * after)]
    return tapers


def _find_late_starts(log: CurrentLog, jumps: Indices) -> LateStarts:
    """Finds the steps that began well after the row before, among the rows `jumps` and steps."""
    intervals_s, steps = log.intervals_s, log.steps
    rows, lead_s = np.empty(0, np.intp), np.empty(0)
    closes_steps = False
    if steps is not None:
        is_timed = steps.step_time_s >= 0
        rows, lead_s = steps.rows[is_timed], steps.step_time_s[is_timed]
        jumps = np.setdiff1d(jumps, rows, assume_unique=True)
        unlogged_s = intervals_s[rows] - lead_s
        # Where a tester logs the end of each step, time that is left over belongs to no step.
        closes_steps = (unlogged_s <= _CLOSED_S).sum() >= max(_MIN_CLOSED_SHARE * len(rows), 1)
        rows, lead_s = rows[unlogged_s > _CLOSED_S], lead_s[unlogged_s > _CLOSED_S]
    guessed, guessed_s = _estimate_late_starts(log, jumps)
    is_estimated = np.arange(len(rows) + len(guessed)) >= len(rows)
    rows, lead_s = np.append(rows, guessed), np.append(lead_s, guessed_s)
    unlogged_s = intervals_s[rows] - lead_s
    period_s = np.maximum(*(log.beside(intervals_s, rows, offset) for offset in (-1, -2)))
    went_on = (unlogged_s <= _PERIOD_TOLERANCE * period_s) & (is_estimated | (not closes_steps))
    earlier_Ah = np.where(went_on, log.current_A[rows - 1] * unlogged_s / 3600, 0.0)
    return LateStarts(rows, lead_s, earlier_Ah, is_estimated)


def _estimate_late_starts(log: CurrentLog, jumps: Indices) -> tuple[Indices, Floats]:
    """Finds the jumps that come after a far longer interval than their step is logged at.

    Had that step begun at the row before, it would have more rows. It is taken to have begun as
    long before its first row as the file's other steps did.
    """
    intervals_s, current_A = log.intervals_s, log.current_A
    is_late = _is_jump(current_A[jumps - 1], current_A[jumps])
    size_A = np.abs(current_A[jumps] - current_A[jumps - 1])
    is_late &= size_A > _FLICKER_OF_LARGEST * size_A.max(initial=0.0)
    following_s = np.zeros(len(jumps))
    for offset in (1, 2):
        is_late &= jumps + offset < len(current_A)
        is_late &= ~_is_jump(current_A[jumps], log.beside(current_A, jumps, offset))
        following_s = np.maximum(following_s, log.beside(intervals_s, jumps, offset))
    is_late &= (following_s > 0) & (intervals_s[jumps] > _LATE_OVER_FOLLOWING * following_s)
    rows = jumps[is_late]
    if not len(rows):
        return rows, np.empty(0)
    others = find_rows(
        lambda at: _is_jump(current_A[shifted(at)], current_A[at]), len(current_A), 1
    )
    others = np.setdiff1d(others, rows, assume_unique=True)
    usual_s = float(np.median(intervals_s[others])) if len(others) else 0.0
    return rows, np.minimum(usual_s, following_s[is_late])


def _is_jump(before_A: Floats, after_A: Floats) -> Flags:
    return np.abs(after_A - before_A) > _STEP_CHANGE * np.maximum(np.abs(before_A), np.abs(after_A))
