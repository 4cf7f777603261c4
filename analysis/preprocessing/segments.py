"""Cuts a recording into rests, charges and discharges, by its current alone."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from analysis.data.arrays import Directions, Flags, Floats, Indices, segment_bounds
from analysis.preprocessing.trace import STEADY_CURRENT_TOLERANCE, Trace

ControlMode = Literal["rest", "CC", "CC-CV", "CV", "varying"]

_CV_TOLERANCE_V = 0.015
_NEW_TEST_JUMP_V = 0.5
_CC_END_FRACTION = 0.995
_TAPER_FRACTION = 0.9
_HELD_FRACTION = 0.5
_MIN_TIME_FRACTION = 0.95
_MAX_PULSE_S = 35.0
_MAX_FAST_LOGGED_PULSE_S = 61.0
_MAX_FAST_ROW_S = 0.9
_MIN_SPARSE_ROW_S = 5.0
_SAMPLED_SHARES = (np.arange(255) + 0.5) / 255


@dataclass(frozen=True, eq=False)
class Segment:
    """Consecutive rows whose current has one direction: a rest, a charge or a discharge."""

    rows: slice
    sign: int
    start_s: float
    duration_s: float
    """The duration, not counting gaps in the recording."""
    control: ControlMode
    constant: slice
    """The rows before any constant-voltage phase, without those that may hold an edge."""
    moved_Ah: float
    """The net charge, negative in discharge."""
    end_V: float
    end_A: float
    """The magnitude of the current at the end."""
    held_from: int
    """The first row of a final constant voltage, or the stop of `rows` if there is none."""

    @property
    def direction(self) -> str:
        return ("rest", "charge", "discharge")[self.sign]

    @property
    def is_held(self) -> bool:
        """Whether it ends at constant voltage."""
        return bool(self.held_from < self.rows.stop)

    @property
    def is_test_pulse(self) -> bool:
        """Whether it is short enough to be a test pulse rather than a change of SOC."""
        row_s = self.duration_s / (self.rows.stop - self.rows.start)
        longest_s = _MAX_FAST_LOGGED_PULSE_S if row_s < _MAX_FAST_ROW_S else _MAX_PULSE_S
        return self.duration_s <= longest_s

    @property
    def mean_A(self) -> float:
        """The magnitude of its mean current."""
        return 3600 * abs(self.moved_Ah) / self.duration_s if self.duration_s else self.end_A


def find_segments(trace: Trace, breaks: Indices) -> list[Segment]:
    """Cuts the recording wherever the current starts, stops or reverses.

    A rest also ends at a gap, and before each row in `breaks`.
    """
    labels = _follow_tapers(trace.directions, trace.current_A)
    gaps = trace.recording.gaps
    breaks = np.concatenate([breaks[breaks < len(labels)], gaps])
    # A voltage that went far the wrong way in a gap shows that another test begins.
    against_V = labels[gaps] * (trace.voltage_V[gaps - 1] - trace.voltage_V[gaps])
    breaks = np.concatenate([breaks[labels[breaks] == 0], gaps[against_V > _NEW_TEST_JUMP_V]])
    starts = np.union1d(segment_bounds(labels)[0], np.append(breaks, trace.cycle_restarts))
    follows_gap = np.isin(starts, gaps)
    first_s = np.where(follows_gap, 0.0, trace.intervals_s[starts])
    _leave_out_unlogged_rests(trace, starts, (labels[starts] != 0) & (starts > 0), first_s)
    inner_gaps = np.setdiff1d(gaps, starts)
    moved_Ah = np.add.reduceat(trace.moved_Ah, starts)
    # A count against the current is that of a recharge which was not logged.
    is_against = follows_gap & (labels[starts] * trace.moved_Ah[starts] < 0)
    moved_Ah[is_against] -= trace.moved_Ah[starts[is_against]]
    segments = []
    for index, (start, stop) in enumerate(pairwise([*starts.tolist(), len(labels)])):
        rows, sign = slice(start, stop), int(labels[start])
        inner = trace.inner_rows(rows)
        control, constant, held_from = _classify_control(trace, inner, sign)
        if follows_gap[index] and constant.start == start < constant.stop - 1:
            constant = slice(constant.start + 1, constant.stop)  # that row stands for the gap
        ending_V = trace.voltage_V[max(start, stop - 2) : stop].tolist()
        segments.append(
            Segment(
                rows=rows,
                sign=sign,
                start_s=float(trace.end_s[start] - first_s[index]),
                duration_s=_logged_s(trace, rows, first_s[index], inner_gaps),
                control=control,
                constant=constant,
                moved_Ah=float(moved_Ah[index]),
                end_V=sign * max(sign * each for each in ending_V) if sign else ending_V[-1],
                end_A=abs(float(trace.current_A[inner.stop - 1])),
                held_from=rows.start if control == "CV" else held_from or rows.stop,
            )
        )
    return segments


def _leave_out_unlogged_rests(
    trace: Trace, starts: Indices, is_current: Flags, first_s: Floats
) -> None:
    """Shortens the interval of a current's first row to the time that its charge accounts for."""
    at = np.flatnonzero(is_current & (first_s > _MIN_SPARSE_ROW_S) & (trace.current_A[starts] != 0))
    flowed_s = (3600 * trace.moved_Ah[starts[at]] / trace.current_A[starts[at]]).clip(0.0)
    is_short = flowed_s < _TAPER_FRACTION * first_s[at]
    first_s[at[is_short]] = flowed_s[is_short]


def _logged_s(trace: Trace, rows: slice, first_s: float, gaps: Indices) -> float:
    """The duration of the rows without `gaps`, if the first of them lasts `first_s`."""
    logged_s = trace.intervals_s[rows].copy()
    logged_s[0] = first_s
    if len(gaps):
        logged_s[gaps[slice(*gaps.searchsorted([rows.start, rows.stop]))] - rows.start] = 0.0
    return float(logged_s.sum())


def _follow_tapers(directions: Directions, current_A: Floats) -> Directions:
    """Each row's direction. A taper keeps its direction even below the threshold of a rest."""
    labels = directions.copy()
    starts, stops = segment_bounds(labels)
    for start, stop in zip(starts[1:].tolist(), stops[1:].tolist(), strict=True):
        if labels[start] == 0 and labels[start - 1] != 0:
            # A taper only creeps down; switching off at least halves the current.
            tail_A = labels[start - 1] * current_A[start - 1 : stop]
            has_ended = tail_A[1:] <= 0.5 * tail_A[:-1]
            end = start + has_ended.argmax() if has_ended.any() else stop
            labels[start:end] = labels[start - 1]
    return labels


def _classify_control(
    trace: Trace, rows: slice, sign: int
) -> tuple[ControlMode, slice, int | None]:
    """Classifies how the rows were controlled.

    Also returns the rows before any constant voltage, and the row at which that begins, if it does.
    """
    if not sign:
        return "rest", rows, None
    magnitude_A = sign * trace.current_A[rows]
    if magnitude_A.max() < (1 + STEADY_CURRENT_TOLERANCE) * magnitude_A.min():
        return "CC", rows, None
    weights, signed_V = trace.intervals_s[rows] + 1e-12, sign * trace.voltage_V[rows]
    accuracy = trace.recording.accuracy if trace.recording.header else None
    # A load's own voltmeter can have steps of 17 mV, and a held voltage flickers between them.
    flicker_V = 2 * accuracy.voltage.scatter if accuracy else 0.0
    at_cv = signed_V >= signed_V.max() - max(_CV_TOLERANCE_V, flicker_V)
    before_cv = ~at_cv if np.count_nonzero(~at_cv) > 2 else np.arange(len(at_cv)) < 3
    level_A = _weighted_median(magnitude_A[before_cv], weights[before_cv])
    tolerance_A = trace.tolerance_A(sign * level_A)
    steady = np.abs(magnitude_A - level_A) <= tolerance_A
    count = len(steady) - int((magnitude_A >= _CC_END_FRACTION * level_A)[::-1].argmax())
    tapers = magnitude_A[-1] < min(_TAPER_FRACTION * level_A, level_A - tolerance_A)
    if tapers and len(magnitude_A) - count > 1 and _is_mostly_true(at_cv[count:], weights[count:]):
        if count <= 3 and (~at_cv[:count]).sum() <= 2:
            return "CV", slice(rows.start, rows.start), rows.start
        if _is_mostly_true(steady[:count], weights[:count]):
            return "CC-CV", slice(rows.start, rows.start + count), rows.start + count
    if _is_mostly_true(steady, weights):
        return "CC", rows, None
    # After several stages of current, the hold begins where the last stage's current falls.
    first = len(at_cv) - int(np.logical_and.accumulate(at_cv[::-1]).sum())
    if len(at_cv) - first > 2 and magnitude_A[-1] < _HELD_FRACTION * magnitude_A[first]:
        first += int(
            np.flatnonzero(magnitude_A[first:] >= _CC_END_FRACTION * magnitude_A[first])[-1]
        )
        if len(np.unique(magnitude_A[first:])) > 2:
            return "varying", rows, rows.start + first + 1
    return "varying", rows, None


def _weighted_median(values: Floats, weights: Floats) -> float:
    if len(values) > 2 * len(_SAMPLED_SHARES):  # sorting every row of a long test is slow
        total = np.cumsum(weights)
        sample = values[np.searchsorted(total, total[-1] * _SAMPLED_SHARES)]
        return float(np.partition(sample, len(sample) // 2)[len(sample) // 2])
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]])


def _is_mostly_true(flags: Flags, weights: Floats) -> bool:
    return bool(flags.all() or weights @ flags >= _MIN_TIME_FRACTION * weights.sum())
