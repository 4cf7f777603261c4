"""Finds where the voltage reading takes a course that a cell's does not, as a floating input's.

Under a steady current, a cell's voltage moves with the charge and bends only gradually. A floating
input leaves that course abruptly, and then runs in a straight line whatever the current does.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.sampler import Flags, Floats, Rows
from sequences.arrays import first_true, is_within

SLIDING = "ran in a straight line, as a floating input does"
_BENT = "bent suddenly under a steady current"
_STILL = "did not move with the charge"
STEEP_V_PER_S = 0.005  # a reading that runs off faster soon fails the cross-check

_STILL_SHARE_OF_CAPACITY = 0.02
# A bend is a second difference of the voltage, in rows: over _LAG, of means over _MEAN.
_LAG, _MEAN, _EARLIER = 10, 5, 30
_BEND_RATIO = 4.0
_SECOND_DIFFERENCE = [1, *[0] * (_LAG - 1), -2, *[0] * (_LAG - 1), 1]
_BEND_KERNEL = np.convolve(_SECOND_DIFFERENCE, [1 / _MEAN] * _MEAN)
_RISE_S = 5.0
# A kink is too slight for a bend: two equal rises, over _RISE_S each, and then two others.
_KINK_NOISES = 3.0
_KINK_SHARE = 0.3
# A slide is three equal rises that are steeper than an OCV curve's middle, or unlike the rise
# before them. Two could be made equal by a regulator's correction.
_SLIDE_V = 0.002
_SLIDE_V_PER_CAPACITY = 2.0
_SLIDE_TOLERANCE = 0.015
_OTHER_SLOPE_SHARE = 0.1
_TRUST_S = 20.0  # a slope is doubted once, and again only if it has been absent so long


class VoltageCourse:
    """The latest rows' voltage. `find` looks ahead from them, and `advance` adds to them."""

    def __init__(self, row_s: float, noise_V: float, capacity_Ah: float) -> None:
        self._row_s = row_s
        self._noise_V = noise_V
        self._capacity_As = 3600 * capacity_Ah
        self._rise_rows = round(_RISE_S / row_s)
        self._tail_V = np.empty(0)
        self._doubted_rise_V = self._doubted_s = 0.0
        self._patience = 1.0
        self.restart(math.inf, is_new_level=True)

    def restart(self, steady_from_s: float, *, is_new_level: bool) -> None:
        """Notes that the current changes until `steady_from_s`."""
        self._steady_from_s = steady_from_s
        self._moved: tuple[float, float] | None = None
        if is_new_level:
            self._patience = 1.0

    def be_more_patient(self) -> None:
        """Asks for more before the next doubt under this current."""
        self._patience *= 1.5
        self._moved = None

    @property
    def is_sliding(self) -> bool:
        """Whether the latest rows have run in a steep, straight line, as far as noise shows."""
        rises_V = np.diff(self._tail_V[:: -self._rise_rows][:4])
        if len(rises_V) < 3 or (size_V := abs(rises_V[0])) < _SLIDE_V:
            return False
        return bool(np.ptp(rises_V) < _SLIDE_TOLERANCE * size_V + 2 * self._noise_V)

    def find(self, rows: Rows, current_A: float) -> tuple[int, str] | None:
        """Returns the first row whose voltage is doubtful under `current_A`, and why."""
        voltage_V, lag = np.concatenate([self._tail_V, rows.voltage_V]), self._rise_rows
        steady_s = max(rows.time_s.item(-1) - self._steady_from_s, 0.0)
        steady_V = voltage_V[max(len(voltage_V) - math.ceil(steady_s / self._row_s - 1e-6), 0) :]
        rise_V = voltage_V[lag:] - voltage_V[:-lag]
        marked = (
            (self._mark_bends(steady_V[-len(rows) - 3 * _LAG - _MEAN - _EARLIER :]), _BENT),
            (self._mark_kinks(rise_V[len(voltage_V) - len(steady_V) :]), _BENT),
            (self._mark_slides(rise_V, rows, current_A), SLIDING),
            (self._mark_stills(steady_V, current_A), _STILL),
        )
        found = [
            (index + max(len(rows) - len(marks), 0), doubt)
            for marks, doubt in marked
            if marks is not None and (index := first_true(marks[-len(rows) :])) is not None
        ]
        return min(found, default=None)

    def advance(self, rows: Rows, current_A: float, doubt: str | None) -> str | None:
        """Adds `rows`, in which `find` has found `doubt`. Returns that, or else any other doubt."""
        kept = -4 * self._rise_rows - 1
        self._tail_V = tail_V = np.concatenate([self._tail_V, rows.voltage_V[kept:]])[kept:]
        time_s, voltage_V = rows.time_s.item(-1), tail_V.item(-1)
        if len(tail_V) > self._rise_rows:
            rise_V = voltage_V - tail_V.item(-1 - self._rise_rows)
            if doubt == SLIDING:
                self._doubted_rise_V = rise_V
            if abs(rise_V - self._doubted_rise_V) <= _OTHER_SLOPE_SHARE * abs(rise_V):
                self._doubted_s = time_s
        if not current_A or time_s <= self._steady_from_s:
            return doubt
        since_s, from_V = self._moved = self._moved or (time_s, voltage_V)
        if math.copysign(1, current_A) * (voltage_V - from_V) > self._noise_V:
            self._moved = (time_s, voltage_V)
        elif time_s - since_s > self._longest_still_s(current_A):
            return doubt or _STILL
        return doubt

    def note_gap(self, rows: Rows) -> None:
        """Keeps a gap before `rows` from looking like a bend."""
        self._steady_from_s = max(self._steady_from_s, rows.time_s.item(0))

    def _longest_still_s(self, current_A: float) -> float:
        return self._patience * _STILL_SHARE_OF_CAPACITY * self._capacity_As / abs(current_A)

    def _mark_stills(self, steady_V: Floats, current_A: float) -> Flags | None:
        """Marks where the voltage has stood within a long block. `advance` looks across blocks."""
        lag = math.ceil(self._longest_still_s(current_A) / self._row_s)
        if len(steady_V) <= max(lag, 5 * self._rise_rows):
            return None
        moved_V = steady_V[lag:] - steady_V[:-lag]
        return moved_V <= self._noise_V if current_A > 0 else moved_V >= -self._noise_V

    def _mark_bends(self, steady_V: Floats) -> Flags | None:
        """Marks where the voltage bends far more than in the seconds before."""
        if len(steady_V) <= 3 * _LAG + 2 * _MEAN:
            return None
        bend_V, least_V = np.correlate(steady_V, _BEND_KERNEL), self._patience * self._noise_V
        if is_within(bend_V[_LAG + _MEAN :], -least_V, least_V):
            return None
        bend_V = np.abs(bend_V)
        is_bent: Flags = bend_V > least_V
        is_bent[: _LAG + _MEAN] = False
        mean_V = np.convolve(steady_V, np.full(_MEAN, 1 / _MEAN), "valid")
        rise_V = mean_V[_LAG:] - mean_V[:-_LAG]
        padded_V = np.concatenate([np.zeros(_LAG + _EARLIER), bend_V])
        earlier_V = sliding_window_view(padded_V, _EARLIER)[: len(bend_V)].max(axis=1)
        is_bent &= np.abs(rise_V[_LAG:]) < STEEP_V_PER_S * _LAG * self._row_s
        is_bent &= bend_V > _BEND_RATIO * earlier_V
        return is_bent

    def _mark_kinks(self, rise_V: Floats) -> Flags | None:
        lag, least_V = self._rise_rows, self._patience * _KINK_NOISES * self._noise_V
        if len(rise_V) <= 3 * lag:
            return None
        before_V, after_V = rise_V[lag : -2 * lag], rise_V[2 * lag : -lag]
        if is_within(kink_V := after_V - before_V, -least_V, least_V):
            return None
        kink_V = np.abs(kink_V)
        other_V = np.abs(before_V - rise_V[: -3 * lag]) + np.abs(rise_V[3 * lag :] - after_V)
        is_kink: Flags = (kink_V > least_V) & (kink_V > _KINK_SHARE * np.abs(before_V))
        is_kink &= other_V < _KINK_SHARE * kink_V
        return is_kink

    def _mark_slides(self, rise_V: Floats, rows: Rows, current_A: float) -> Flags | None:
        """Marks the ends of steep, straight stretches. Polarization levels off."""
        lag = self._rise_rows
        first_V, second_V, third_V = rise_V[: -2 * lag], rise_V[lag:-lag], rise_V[2 * lag :]
        if not len(third_V) or is_within(third_V[-len(rows) :], -_SLIDE_V, _SLIDE_V):
            return None
        size_V, spread_V = np.abs(third_V), np.maximum(np.maximum(first_V, second_V), third_V)
        spread_V -= np.minimum(np.minimum(first_V, second_V), third_V)
        is_slide: Flags = (size_V > _SLIDE_V) & (size_V < STEEP_V_PER_S * _RISE_S)
        is_slide &= spread_V < _SLIDE_TOLERANCE * size_V
        if rows.time_s.item(0) < self._doubted_s + _TRUST_S:
            is_slide &= np.abs(third_V - self._doubted_rise_V) > _OTHER_SLOPE_SHARE * size_V
        explained_V = _SLIDE_V_PER_CAPACITY * abs(current_A) * _RISE_S / self._capacity_As
        before_V = np.concatenate([third_V[:lag], rise_V[: -3 * lag]])
        is_sudden = np.abs(third_V - before_V) > _OTHER_SLOPE_SHARE * size_V
        is_slide &= is_sudden | (size_V > explained_V)
        return is_slide
