"""Finds the points of a spectrum whose frequency breaks the order of their sweep."""

import math

import numpy as np
from numpy.typing import NDArray

from analysis.data.arrays import Flags, Floats

_WINDOW = 6  # intervals on either side of a point, which show the sweep's spacing there
_MIN_REGULAR_FRACTION = 0.6
_MAX_RUN = 3
_GAP_RANGE = (0.45, 1.6)  # between the points on either side of a run, over the expected gap
_NEAR_STEPS = 2.5
_LEAP = math.log(5)
SAME_FREQUENCY = 0.02
"""Two points whose frequencies differ by less than this share repeat one frequency."""


def find_strays(frequency_Hz: Floats, impedance_ohm: NDArray[np.complex128]) -> tuple[Flags, Flags]:
    """Flags the points that are out of order, and those of them that are far from their place.

    A run of up to three points is out of order if the sweep goes on after it as if the run had
    been in its place. The end of a sweep has no point after it, so there the frequency must leap
    while the impedance does not.
    """
    log_f = np.log(frequency_Hz)
    increments = np.diff(log_f)
    misplaced, stray = np.zeros(len(log_f), bool), np.zeros(len(log_f), bool)
    for row in range(1, len(log_f) - 1):
        if misplaced[row - 1] or misplaced[row] or not (step := _spacing(increments, row)):
            continue
        for stop in range(row + 1, min(row + _MAX_RUN + 1, len(log_f))):
            places = (log_f[row:stop] - log_f[row - 1]) / step
            gap, expected = (log_f[stop] - log_f[row - 1]) / step, stop - row + 1
            is_outside = (places < -0.5) | (places > gap + 0.5)
            if is_outside.all() and _GAP_RANGE[0] < gap / expected < _GAP_RANGE[1]:
                misplaced[row:stop] = True
                stray[row:stop] = np.abs(places - np.arange(1, expected)) > _NEAR_STEPS
                break
    rows = np.flatnonzero(~misplaced)
    stray[rows[_stray_ends(log_f[rows], impedance_ohm[rows])]] = True
    return misplaced | stray, stray


def _spacing(increments: Floats, row: int) -> float:
    """Returns the usual signed step in ln f around a point, or 0 if the points have no order."""
    near = increments[max(row - _WINDOW, 0) : row + _WINDOW]
    near = near[np.abs(near) > SAME_FREQUENCY]
    if len(near) < 4 or not (step := float(np.median(near))):
        return 0.0
    is_regular = (near / step > 0.5) & (near / step < 2)
    return step if is_regular.mean() >= _MIN_REGULAR_FRACTION else 0.0


def _stray_ends(log_f: Floats, impedance_ohm: NDArray[np.complex128]) -> list[int]:
    """Returns the points that leap away in frequency, but continue a sweep's impedance."""
    leaps = np.concatenate([[np.inf], np.abs(np.diff(log_f)), [np.inf]])
    found = []
    for row in np.flatnonzero(np.minimum(leaps[:-1], leaps[1:]) > _LEAP).tolist():
        for side in (-1, 1):
            beside = row + side * np.arange(1, 5)
            if beside.min() < 0 or beside.max() >= len(log_f):
                continue
            steps, changes_ohm = np.diff(log_f[beside]), np.abs(np.diff(impedance_ohm[beside]))
            if (
                abs(np.sign(steps).sum()) == len(steps)
                and abs(log_f[row] - log_f[beside[0]]) > 4 * np.abs(steps).max()
                and abs(impedance_ohm[row] - impedance_ohm[beside[0]]) < 2 * changes_ohm.max()
            ):
                found.append(row)
    return found
