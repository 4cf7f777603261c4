"""Checks that the voltage reading follows the cell, which needs no instrument's answer.

A reading that does not answer a change of current, or takes a course that a cell's does not, raises
a doubt. A doubt stops no run by itself: the engine settles it by lowering the current for a moment,
which a cell always answers.
"""

import math

import numpy as np

from drivers.errors import BenchFault
from drivers.instruments import CurrentPath
from drivers.sampler import Rows
from drivers.text import with_prefix
from sequences.planning.current_limits import OperatingLimits
from sequences.safety.current_steps import CurrentStep
from sequences.safety.voltage_course import SLIDING, STEEP_V_PER_S, VoltageCourse

_ANSWER_SHARE = 0.2
# How far below its cell file's resistance, or below a typical cell's, a good cell may lie.
_LOWEST_SHARE_OF_STATED, _LOWEST_SHARE_OF_TYPICAL = 0.15, 0.015
_CLEAR_V = 0.002
_SMALLEST_DIP_V = 0.0006
_SMALLEST_DIP_SHARE = 0.005  # a load's high range has coarse steps
_LEAST_SURE_SHARE = 0.15
_AGAINST = "moved against a rising current"


class VoltageResponse:
    """Raises doubts about the voltage reading, and judges the dips of current that settle them."""

    def __init__(self, limits: OperatingLimits) -> None:
        self._limits = limits
        self._cell = limits.cell
        self._row_s = limits.bench.row_s
        self._noise_V = 1.5 * limits.bench.rated_accuracy.voltage.scatter
        self._measured_ohm: float | None = None
        self.doubt: str | None = None
        """What is wrong with the reading, in words that can follow "The voltage"."""
        self.is_urgent = False
        """Whether the doubt comes from an unanswered step, so that a regulator may be misled."""
        self._postponed: str | None = None
        self.course = VoltageCourse(self._row_s, self._noise_V, limits.cell.capacity_Ah)
        self.is_confirmed = False
        """Whether the voltage has clearly answered a step, and no current has flowed since."""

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

    def would_notice(self, change_A: float) -> bool:
        """Returns whether a change of current moves the voltage by more than its noise."""
        ohm = self._measured_ohm or self._cell.expected_resistance_ohm
        return ohm * abs(change_A) > self._noise_V / 2

    def judge_step(self, step: CurrentStep, *, is_edge: bool) -> bool:
        """Raises or clears the doubt on a step. Returns False if it is too small to tell."""
        sign = math.copysign(1, step.change_A)
        answer_V, detrended_V = sign * step.change_V, sign * (step.change_V - step.trend_V)
        if is_edge and step.is_resolved and min(answer_V, detrended_V) > _CLEAR_V:
            self._learn(min(answer_V, detrended_V) / abs(step.change_A))
        self.is_confirmed = answer_V > _CLEAR_V + STEEP_V_PER_S * step.duration_s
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
        """Returns the first row whose voltage is doubtful under a steady current, and why."""
        return None if self.doubt or self._has_gap(rows) else self.course.find(rows, current_A)

    def advance(self, rows: Rows, current_A: float, *, is_clear: bool) -> None:
        """Accounts for rows. With `is_clear`, `find_doubt` has already found no doubt in them."""
        found = None if is_clear or not current_A else self.find_doubt(rows, current_A)
        if self._has_gap(rows):
            self.course.note_gap(rows)
        doubt = self.course.advance(rows, current_A, found[1] if found else None)
        self.doubt, self.is_confirmed = self.doubt or doubt, self.is_confirmed and not current_A

    def _has_gap(self, rows: Rows) -> bool:
        return rows.interval_s.item(0) > 1.5 * self._row_s

    def dips_A(self, current_A: float) -> list[float]:
        """Returns by how much to lower a current to settle a doubt: barely, then twice by half.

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
        if is_faint and (self._measured_ohm or self.doubt not in (SLIDING, _AGAINST)):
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
        """Returns whether the voltage followed a signed dip and its end. A steady drift cancels."""
        answer_V = math.copysign(1, dip_A) * (during_V - (before_V + after_V) / 2)
        # The cell may have warmed since its last step, which lowers its resistance.
        if answer_V <= max(self._noise_V / 2, min(self._least_ohm * abs(dip_A) / 4, _CLEAR_V)):
            return False
        if answer_V > 2 * self._noise_V:
            self._learn(answer_V / abs(dip_A))
        return True

    def is_deaf_to_wave(self, impedance_ohm: float, swing_A: float) -> bool:
        """Returns whether the voltage shows next to nothing of a square wave of current."""
        least_ohm = self._least_ohm / 4  # at high frequencies only the ohmic part is left
        return impedance_ohm < least_ohm and least_ohm * swing_A > self._noise_V / 2

    def has_stayed(self, step: CurrentStep, after: Rows) -> bool:
        """Returns whether the voltage has kept to a straight line across `step` and `after` it."""
        least_V = self._least_ohm * (abs(step.change_A) - step.error_A)
        time_s = after.time_s - after.time_s[0] + after.interval_s[0] + step.duration_s
        moved_V = after.voltage_V - step.from_V
        drift_V_per_s = (moved_V[-1] - moved_V[0]) / max(time_s[-1] - time_s[0], self._row_s)
        drift_V_per_s = min(max(drift_V_per_s, -STEEP_V_PER_S), STEEP_V_PER_S)
        off_V = min(np.abs(moved_V).max(), np.abs(moved_V - drift_V_per_s * time_s).max())
        return bool(off_V < min(least_V / 2, 2.5 * _CLEAR_V))

    def postpone(self) -> None:
        """Keeps the doubt about an unanswered step until a current is large enough to settle it."""
        self._postponed = self.doubt if self.is_urgent else self._postponed

    def renew_doubt(self, current_A: float) -> None:
        """Raises a postponed doubt again, if a dip of this current can settle it."""
        if self._postponed and self.dips_A(current_A):
            self.doubt, self.is_urgent, self._postponed = self._postponed, True, None

    def dismiss(self) -> None:
        """Drops the doubt, and asks for more before the next under this current."""
        self.doubt, self.is_urgent = None, False
        self.course.be_more_patient()

    def error(self, voltage_V: float, current_A: float, change: str) -> BenchFault:
        """Returns the fault for a doubt that was confirmed. `change` is a word like "lowered"."""
        return BenchFault(
            f"The voltage does not follow the cell: it stayed at {voltage_V:.3f} V when the "
            f"current of {with_prefix(current_A, 'A')} was {change}. A sense lead is loose, the "
            "reading is frozen, or the commanded current does not flow. Check the leads and the "
            "fuse. " + self._cell.how_to_disable("voltage-response")
        )

    def _learn(self, ohm: float) -> None:
        """Takes a measured resistance. It rises only gradually, as one step can overstate it."""
        self._measured_ohm = min(ohm, 1.2 * (self._measured_ohm or ohm))
