"""Tells for each row whether the cell is charged, discharged or at rest."""

import numpy as np

from analysis.data.arrays import Directions, Floats, current_directions, segment_bounds
from analysis.data.blocks import row_blocks, running_sum_range

_MIN_SLOW_S = 120.0
_STEADY_TOLERANCE = 0.2
_TAPER_TOLERANCE = 0.05  # from one row to the next
_MIN_STEADY_SHARE = 0.9  # of the time
_MIN_TRUE_REST_S = 30.0
_SMALL_SHARE, _LARGE_SHARE = 0.001, 0.05  # of the charge that the file spans
_SMALL_CHANGE_V, _LARGE_CHANGE_V = 0.001, 0.02
_MIN_LATE_CHANGE_SHARE = 0.1


def row_directions(current_A: Floats, voltage_V: Floats, intervals_s: Floats) -> Directions:
    """Returns +1 for each row in charge, -1 in discharge and 0 at rest.

    A current far below the file's largest is usually the tester's offset in a rest. It counts as
    a slow charge or discharge if it is steady or tapers, and the cell shows that it flowed.
    """
    labels = current_directions(current_A)
    is_faint = (labels == 0) & (current_A != 0)
    if not is_faint.any():
        return labels
    signs = np.subtract(is_faint & (current_A > 0), is_faint & (current_A < 0), dtype=np.int8)
    starts, stops = segment_bounds(signs)
    is_candidate = (signs[starts] != 0) & (stops - starts >= 3)
    is_candidate &= np.add.reduceat(intervals_s, starts) >= _MIN_SLOW_S
    if not is_candidate.any():
        return labels
    low_As, high_As = running_sum_range(
        current_A[rows] * intervals_s[rows] for rows in row_blocks(len(labels))
    )
    span_As = high_As - low_As
    rest_level_A = None
    for start, stop in zip(starts[is_candidate], stops[is_candidate], strict=True):
        sign, size_A = signs[start], np.abs(current_A[start:stop])
        if (sizes_As := size_A * intervals_s[start:stop]).sum() < _SMALL_SHARE * span_As:
            continue
        level_A = np.average(size_A, weights=sizes_As)
        flowing = start + np.flatnonzero(size_A > level_A / 2)
        rows = slice(flowing[0], flowing[-1] + 1)
        is_steady = np.abs(sign * current_A[rows] - level_A) <= _STEADY_TOLERANCE * level_A
        is_steady[1:] |= np.abs(np.diff(current_A[rows])) <= _TAPER_TOLERANCE * level_A
        time_s = np.cumsum(intervals_s[rows])
        if (
            time_s[-1] < _MIN_SLOW_S
            or intervals_s[rows] @ is_steady < _MIN_STEADY_SHARE * time_s[-1]
        ):
            continue
        # Relaxation is mostly over by half time, whereas a current keeps moving the voltage.
        first_V, middle_V, last_V = sign * np.interp(
            time_s[-1] * np.array([0.0, 0.5, 1.0]), time_s, voltage_V[rows]
        )
        late_V = last_V - middle_V
        follows = late_V >= max(_SMALL_CHANGE_V, _MIN_LATE_CHANGE_SHARE * (last_V - first_V))
        is_large = abs(current_A[rows] @ intervals_s[rows]) >= _LARGE_SHARE * span_As
        if rest_level_A is None:
            rest_level_A = _lowest_level_A(current_A[labels == 0], intervals_s[labels == 0])
        is_switched = level_A > 5 * rest_level_A  # other rests read far less, so it is no offset
        if (is_switched and (follows or is_large)) or (is_large and late_V >= _LARGE_CHANGE_V):
            labels[rows] = sign
    return labels


def _lowest_level_A(current_A: Floats, intervals_s: Floats) -> float:
    """The magnitude below which the readings stay for long enough to be those of a rest."""
    size_A = np.abs(current_A)
    if intervals_s @ (size_A == 0) >= _MIN_TRUE_REST_S:
        return 0.0
    order = np.argsort(size_A)
    row = int(np.searchsorted(np.cumsum(intervals_s[order]), _MIN_TRUE_REST_S))
    return float(size_A[order[min(row, len(order) - 1)]])
