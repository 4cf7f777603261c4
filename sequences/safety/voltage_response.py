"""Checks that the voltage reading follows the cell, which needs no instrument's answer.

A cell's voltage answers each change of current, moves with the charge, and bends only gradually
under a steady current. A reading that does otherwise raises a doubt. A doubt stops no run by
itself: the engine settles it by lowering the current for a moment, which a cell always answers.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.errors import BenchFault
from drivers.instruments import CurrentPath
from drivers.sampler import Flags, Floats, Rows
from drivers.text import with_prefix
from sequences.arrays import first_true, is_within
from sequences.planning.current_limits import OperatingLimits
from sequences.safety.current_steps import CurrentStep

_ANSWER_SHARE = 0.2
# How far below its cell file's resistance, or below a typical cell's, a good cell may lie.
_LOWEST_SHARE_OF_STATED, _LOWEST_SHARE_OF_TYPICAL = 0.15, 0.015
_CLEAR_V = 0.002
_SMALLEST_DIP_V = 0.0006
_SMALLEST_DIP_SHARE = 0.005  # a load's high range has coarse steps
_LEAST_SURE_SHARE = 0.15
_STILL_SHARE_OF_CAPACITY = 0.02
# A bend is a second difference of the voltage, in rows: over _LAG, of means over _MEAN.
_LAG, _MEAN, _EARLIER = 10, 5, 30
_BEND_RATIO = 4.0
_SECOND_DIFFERENCE = [1, *[0] * (_LAG - 1), -2, *[0] * (_LAG - 1), 1]
_BEND_KERNEL = np.convolve(_SECOND_DIFFERENCE, [1 / _MEAN] * _MEAN)
# A slide is three equal rises, over _SLIDE_S each, that are steeper than an OCV curve's middle or
# unlike the rise before them. Two could be made equal by a regulator's correction.
_SLIDE_S = 5.0
_SLIDE_V = 0.002
_SLIDE_V_PER_CAPACITY = 2.0
_SLIDE_TOLERANCE = 0.015
_OTHER_SLOPE_SHARE = 0.1
_TRUST_S = 25.0  # a slope is doubted once, and again only if it has been absent for so long
_SLIDING = "ran in a straight line, as a floating input does"
_AGAINST = "moved against a rising current"
_STEEP_V_PER_S = 0.005  # a reading that runs off faster soon fails the cross-check


def _is_straight(first_V: Floats, second_V: Floats, third_V: Floats) -> Flags:
    """Mark where three successive rises are equal, and as steep as a floating input's may be."""
    spread_V = np.maximum(np.maximum(first_V, second_V), third_V)
    spread_V = spread_V - np.minimum(np.minimum(first_V, second_V), third_V)
    size_V = np.abs(third_V)
    is_steep = (size_V > _SLIDE_V) & (size_V < _STEEP_V_PER_S * _SLIDE_S)
    return is_steep & (spread_V < _SLIDE_TOLERANCE * size_V)


class VoltageResponse:
    """Raises doubts about the voltage reading, and judges the dips of current that settle them."""

    def __init__(self, limits: OperatingLimits) -> None:
        self._limits = limits
        self._cell = limits.cell
        self._row_s = limits.bench.row_s
        self._slide_rows = round(_SLIDE_S / self._row_s)
        self._noise_V = 1.5 * limits.bench.rated_accuracy.voltage.scatter
        self._measured_ohm: float | None = None
        self.doubt: str | None = None
        """What is wrong with the reading, in words that can follow "The voltage"."""
        self.is_urgent = False
        """Whether the doubt comes from an unanswered step, so that a regulator may be misled."""
        self._postponed: str | None = None
        self._long_tail_V = np.empty(0)
        self._doubted_rise_V = self._doubted_s = 0.0
        self.is_confirmed = False
        """Whether the voltage has clearly answered a step, and no current has flowed since."""
        self.restart(math.inf, is_new_level=True)

    @property
    def knows_resistance(self) -> bool:
        return self._measured_ohm is not None

    @property
    def _least_ohm(self) -> float:
        """The smallest answer per ampere that is credible for this cell."""
        if self._measured_ohm is None:
            cell = self._cell
            share = _LOWEST_SHARE_OF_STATED if cell.resistance_ohm else _LOWEST_SHARE_OF_TYPICAL
            return share * cell.expected_resistance_ohm
        return _ANSWER_SHARE * self._measured_ohm

    def restart(self, steady_from_s: float, *, is_new_level: bool) -> None:
        """Forget the voltage's course, since the current changes until `steady_from_s`."""
        self._steady_from_s = steady_from_s
        self._tail_V = np.empty(0)
        self._moved: tuple[float, float] | None = None
        if is_new_level:
            self._patience = 1.0

    def would_notice(self, change_A: float) -> bool:
        """Return whether a change of current moves the voltage by more than its noise."""
        ohm = self._measured_ohm or self._cell.expected_resistance_ohm
        return ohm * abs(change_A) > self._noise_V / 2

    def judge_step(self, step: CurrentStep, *, is_edge: bool) -> bool:
        """Raise or clear the doubt on a step. Return False if it is too small to tell."""
        sign = math.copysign(1, step.change_A)
        answer_V, detrended_V = sign * step.change_V, sign * (step.change_V - step.trend_V)
        if is_edge and step.is_resolved and min(answer_V, detrended_V) > _CLEAR_V:
            self._learn(min(answer_V, detrended_V) / abs(step.change_A))
        self.is_confirmed = answer_V > _CLEAR_V + _STEEP_V_PER_S * step.duration_s
        least_V = self._least_ohm * (abs(step.change_A) - step.error_A)
        # Until a resistance is known little can be asked, but not that it runs against a regulator.
        is_clear = abs(step.change_A) > 2 * step.error_A
        is_against = is_clear and answer_V < -max(_CLEAR_V / 2, 2 * self._noise_V)
        if is_against and not is_edge and self._measured_ohm is None:
            self.doubt, self.is_urgent = _AGAINST, True
            return True
        if least_V < 2 * self._noise_V:
            return False
        # After an earlier edge the cell's relaxation can outweigh a small one, hence its magnitude.
        if is_edge and self._measured_ohm:
            answer_V = abs(answer_V)
        # On a steep slope a small correction is lost, and a dip would hold up the regulator.
        if not is_edge and self.is_confirmed:
            return True
        if min(answer_V, abs(detrended_V)) < least_V:
            self.doubt, self.is_urgent = "did not answer a change of current", True
        elif is_edge:
            self.doubt, self.is_urgent, self._postponed = None, False, None
        return True

    def find_doubt(self, rows: Rows, current_A: float) -> tuple[int, str] | None:
        """Return the first row whose voltage is doubtful under a steady current, and why."""
        if self.doubt:
            return None
        bend, slide = self._find_bend(rows), self._find_slide(rows, current_A)
        if slide is not None and (bend is None or slide < bend):
            return slide, _SLIDING
        return None if bend is None else (bend, "bent suddenly under a steady current")

    def _find_slide(self, rows: Rows, current_A: float) -> int | None:
        """Return the first row that ends a steep, straight stretch. Polarization levels off."""
        voltage_V = np.concatenate([self._long_tail_V, rows.voltage_V])
        lag = self._slide_rows
        if len(voltage_V) <= 3 * lag:
            return None
        third_V = voltage_V[3 * lag :] - voltage_V[2 * lag : -lag]
        if is_within(third_V, -_SLIDE_V, _SLIDE_V):
            return None
        rise_V, size_V = voltage_V[lag:] - voltage_V[:-lag], np.abs(third_V)
        is_slide = _is_straight(rise_V[: -2 * lag], rise_V[lag:-lag], third_V)
        if not is_slide.any():
            return None
        is_new = np.abs(third_V - self._doubted_rise_V) > _OTHER_SLOPE_SHARE * size_V
        count = min(len(rows), len(third_V))
        is_slide[-count:] &= is_new[-count:] | (rows.time_s[-count:] > self._doubted_s + _TRUST_S)
        is_slide[:-count] = False
        share = abs(current_A) * _SLIDE_S / 3600 / self._cell.capacity_Ah
        before_V = np.concatenate([third_V[:lag], rise_V[: -3 * lag]])
        is_sudden = np.abs(third_V - before_V) > _OTHER_SLOPE_SHARE * size_V
        index = first_true(is_slide & (is_sudden | (size_V > _SLIDE_V_PER_CAPACITY * share)))
        return None if index is None else index + len(rows) - len(third_V)

    def _find_bend(self, rows: Rows) -> int | None:
        """Return the first row at which the voltage bends far more than in the seconds before."""
        voltage_V = np.concatenate([self._tail_V, self._steady_V(rows)])
        if len(voltage_V) <= 3 * _LAG + 2 * _MEAN:
            return None
        bend_V, least_V = np.correlate(voltage_V, _BEND_KERNEL), self._patience * self._noise_V
        first = max(_LAG + _MEAN, len(bend_V) - len(rows))
        if is_within(bend_V[first:], -least_V, least_V):
            return None
        bend_V = np.abs(bend_V)
        is_bent = bend_V > least_V
        is_bent[:first] = False
        mean_V = np.convolve(voltage_V, np.full(_MEAN, 1 / _MEAN), "valid")
        rise_V = mean_V[_LAG:] - mean_V[:-_LAG]
        padded_V = np.concatenate([np.zeros(_LAG + _EARLIER), bend_V])
        earlier_V = sliding_window_view(padded_V, _EARLIER)[: len(bend_V)].max(axis=1)
        is_gentle = np.abs(rise_V[_LAG:]) < _STEEP_V_PER_S * _LAG * self._row_s
        index = first_true(is_bent & is_gentle & (bend_V > _BEND_RATIO * earlier_V))
        return None if index is None else index + len(rows) - len(bend_V)

    def extend_course(self, rows: Rows) -> None:
        """Keep the voltage of the latest rows, whether or not a current flows."""
        kept = -4 * self._slide_rows - 1
        self._long_tail_V = np.concatenate([self._long_tail_V, rows.voltage_V[kept:]])[kept:]

    @property
    def is_sliding(self) -> bool:
        """Whether the latest rows have run in a steep, straight line."""
        rises_V = np.diff(self._long_tail_V[:: -self._slide_rows][:4])
        return len(rises_V) == 3 and bool(_is_straight(*rises_V))

    def advance(self, rows: Rows, current_A: float) -> None:
        """Account for rows under the set-point `current_A`, which is not zero."""
        self.is_confirmed, found = False, None
        if rows.interval_s[0] > 1.5 * self._row_s:  # a gap would look like a bend
            self._tail_V = np.empty(0)
        elif found := self.find_doubt(rows, current_A):
            self.doubt = found[1]
        self.extend_course(rows)
        if len(tail_V := self._long_tail_V) > self._slide_rows:
            rise_V = tail_V.item(-1) - tail_V.item(-1 - self._slide_rows)
            if found and self.doubt == _SLIDING:
                self._doubted_rise_V = rise_V
            if abs(rise_V - self._doubted_rise_V) <= _OTHER_SLOPE_SHARE * abs(rise_V):
                self._doubted_s = rows.time_s.item(-1)
        time_s, voltage_V = rows.time_s.item(-1), rows.voltage_V.item(-1)
        if time_s <= self._steady_from_s:
            return
        steady_V = np.concatenate([self._tail_V, self._steady_V(rows)])
        self._tail_V = steady_V[-(3 * _LAG + _MEAN + _EARLIER) :]
        since_s, from_V = self._moved = self._moved or (time_s, voltage_V)
        share = abs(current_A) * (time_s - since_s) / 3600 / self._cell.capacity_Ah
        if math.copysign(1, current_A) * (voltage_V - from_V) > self._noise_V:
            self._moved = (time_s, voltage_V)
        elif share > self._patience * _STILL_SHARE_OF_CAPACITY:
            self.doubt = self.doubt or "did not move with the charge"

    def dips_A(self, current_A: float) -> list[float]:
        """Return by how much to lower a current to settle a doubt: barely, then twice by half.

        A current too small to be halved for certain is lowered as far as it goes. The list is
        empty if the instrument may not follow, or the answer would be lost in noise.
        """
        half_A = abs(current_A) / 2
        path: CurrentPath = "charge" if current_A > 0 else "discharge"
        ratings = self._limits.bench.ratings(path)
        sure_A = min(half_A, abs(current_A) - self._limits.floor_A(path))
        if sure_A < _LEAST_SURE_SHARE * abs(current_A):
            return []
        is_faint = self._least_ohm * sure_A < self._noise_V / (2 if self._measured_ohm else 1)
        # A cell that a small current moves so fast does not have the least credible resistance.
        if is_faint and (self._measured_ohm or self.doubt not in (_SLIDING, _AGAINST)):
            return []
        if sure_A < half_A:
            return 2 * [abs(current_A) - max(ratings.current_min_A, abs(current_A) / 20)]
        slight_A = max(_SMALLEST_DIP_V, 4 * self._noise_V) / (
            self._measured_ohm or self._cell.expected_resistance_ohm
        )
        slight_A = max(
            slight_A, _SMALLEST_DIP_SHARE * abs(current_A), 2 * ratings.current_setting.scatter
        )
        return [slight_A] * (slight_A < half_A / 2) + [half_A, half_A]

    def is_answered(self, dip_A: float, before_V: float, during_V: float, after_V: float) -> bool:
        """Return whether the voltage followed a signed dip and its end. A steady drift cancels."""
        answer_V = math.copysign(1, dip_A) * (during_V - (before_V + after_V) / 2)
        # The cell may have warmed since its last step, which lowers its resistance.
        if answer_V <= max(self._noise_V / 2, min(self._least_ohm * abs(dip_A) / 4, _CLEAR_V)):
            return False
        if answer_V > 2 * self._noise_V:
            self._learn(answer_V / abs(dip_A))
        return True

    def is_deaf_to_wave(self, impedance_ohm: float, swing_A: float) -> bool:
        """Return whether the voltage shows next to nothing of a square wave of current."""
        least_ohm = self._least_ohm / 4  # at high frequencies only the ohmic part is left
        return impedance_ohm < least_ohm and least_ohm * swing_A > self._noise_V / 2

    def has_stayed(self, step: CurrentStep, after: Rows) -> bool:
        """Return whether the voltage has stayed where it was before `step`, in all rows `after`."""
        least_V = self._least_ohm * (abs(step.change_A) - step.error_A)
        return bool(np.abs(after.voltage_V - step.from_V).max() < min(least_V / 2, 2.5 * _CLEAR_V))

    def postpone(self) -> None:
        """Keep the doubt about an unanswered step until a current is large enough to settle it."""
        self._postponed = self.doubt if self.is_urgent else self._postponed

    def renew_doubt(self, current_A: float) -> None:
        """Raise a postponed doubt again, if a dip of this current can settle it."""
        if self._postponed and self.dips_A(current_A):
            self.doubt, self.is_urgent, self._postponed = self._postponed, True, None

    def dismiss(self) -> None:
        """Drop the doubt, and ask for more before the next under this current."""
        self.doubt, self.is_urgent = None, False
        self._patience *= 1.5
        self._moved = None

    def error(self, voltage_V: float, current_A: float, change: str) -> BenchFault:
        """Return the fault for a doubt that was confirmed. `change` is a word like "lowered"."""
        return BenchFault(
            f"The voltage does not follow the cell: it stayed at {voltage_V:.3f} V when the "
            f"current of {with_prefix(current_A, 'A')} was {change}. A sense lead is loose, the "
            "reading is frozen, or the commanded current does not flow. Check the leads and the "
            "fuse. " + self._cell.how_to_disable("voltage-response")
        )

    def _learn(self, ohm: float) -> None:
        """Take a measured resistance. It rises only gradually, as one step can overstate it."""
        self._measured_ohm = min(ohm, 1.2 * (self._measured_ohm or ohm))

    def _steady_V(self, rows: Rows) -> Floats:
        """Return the voltage of those rows in which the current has stopped changing."""
        if rows.time_s.item(0) > self._steady_from_s:
            return rows.voltage_V
        return rows.voltage_V[rows.time_s.searchsorted(self._steady_from_s, "right") :]
