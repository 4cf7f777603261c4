"""Supervision across steps, by elapsed time and charge moved, whatever the sequence does."""

import math
from collections import deque
from dataclasses import replace

from drivers.instruments import PATHS
from drivers.sampler import Rows
from sequences.language.steps import path_of
from sequences.planning.current_limits import OperatingLimits
from sequences.safety.current_steps import CurrentStep, PendingStep
from sequences.safety.voltage_response import VoltageResponse
from sequences.safety.wrong_cell import VoltageRunaway, require_described_resistance

# The cross-check is overdue after this much current, or this share of the capacity, but never
# before the shortest time. An eighth later it is late, which leaves time to confirm within 30 s.
_OVERDUE_S = 21.0
_OVERDUE_SHARE = 0.02
_SHORTEST_OVERDUE_S = 4.0
_LATE_FACTOR = 1.125
_LONGEST_MISSING_S = 2.0
_NEW_LEVEL_SHARE = 0.05
_SLOPE_ROWS = 5
_CHANGE_S = 0.45
_LONG_REST_S = 120.0


class Supervisor:
    """Follows the set-point and the rows, and says when the engine has to check the bench.

    It sends no commands. Its checks for a wrong cell raise `Tripped`.
    """

    def __init__(self, limits: OperatingLimits) -> None:
        cell = limits.cell
        self._limits = limits
        self._capacity_As = 3600 * cell.capacity_Ah
        self.response = VoltageResponse(limits)
        # The reading of a supply or load is too coarse for this.
        has_sampler = limits.bench.sampler_name is not None
        self._checks_response = has_sampler and cell.enables("voltage-response")
        self._runaway = VoltageRunaway(cell)
        self._checks_runaway = self._runaway.applies and cell.enables("voltage-runaway")
        self._checks_resistance = cell.enables("first-edge-resistance")
        self.last_edge: CurrentStep | None = None
        self.is_new_level = True
        """Whether the latest change was an edge large enough to set the voltage on a new course."""
        self._first_step: CurrentStep | None = None
        self._edge: PendingStep | None = None
        self._ramp: PendingStep | None = None
        self._setpoint_A = self._set_s = self._compared_s = 0.0
        self._disagreed_s = math.inf
        self._latest_s: deque[float] = deque(maxlen=_SLOPE_ROWS)
        self._latest_V: deque[float] = deque(maxlen=_SLOPE_ROWS)
        self._unchecked_s = self._unchecked_As = 0.0
        self._clear_count = 0
        self._missing_s = dict.fromkeys((*PATHS, None), 0.0)

    @property
    def is_overdue(self) -> bool:
        """Whether the cross-check must be made even if that delays a step."""
        return self._lateness >= 1 or self._is_unconfirmed

    @property
    def is_late(self) -> bool:
        """Whether the cross-check can no longer wait for a level with a weaker current."""
        return self._lateness >= _LATE_FACTOR or self._is_unconfirmed

    @property
    def may_be_floating(self) -> bool:
        """Whether, with the current stopped, the reading has yet to show that it is the cell's."""
        is_unanswered = self._set_s > 0 and not self.response.is_confirmed
        return self._checks_response and (is_unanswered or self.response.course.is_sliding)

    def is_long_unchecked(self, time_s: float) -> bool:
        """Returns whether the last current stopped so long ago that a slow float would matter."""
        return self._checks_response and 0 < self._set_s < time_s - _LONG_REST_S

    @property
    def _is_unconfirmed(self) -> bool:
        missing_s = self._missing_s[path_of(self._setpoint_A)]
        return missing_s > _LONGEST_MISSING_S or self._set_s >= self._disagreed_s

    @property
    def _lateness(self) -> float:
        share = self._unchecked_As / self._capacity_As
        by_charge = min(share / _OVERDUE_SHARE, self._unchecked_s / _SHORTEST_OVERDUE_S)
        return max(self._unchecked_s / _OVERDUE_S, by_charge)

    @property
    def _slope_V_per_s(self) -> float:
        """The voltage's slope over the latest rows, or 0 if the last change may lie among them."""
        if len(self._latest_s) < _SLOPE_ROWS or self._latest_s[0] < self._set_s + _CHANGE_S:
            return 0.0
        span_s = self._latest_s[-1] - self._latest_s[0]
        return (self._latest_V[-1] - self._latest_V[0]) / span_s if span_s > 0 else 0.0

    def note_comparison(self, time_s: float) -> None:
        """Records that an instrument has agreed with the row at `time_s`."""
        self._unchecked_s = self._unchecked_As = 0.0
        self._compared_s, self._disagreed_s = time_s, math.inf

    def note_disagreement(self, time_s: float) -> None:
        """Records that they have disagreed, so that no new set-point puts off the second look."""
        self._disagreed_s = time_s

    def note_drift(self) -> None:
        """Records that the rows drift away from an instrument's voltmeter."""
        if self._checks_response and not self.response.doubt:
            self.response.doubt = "drifted away from the instrument's own reading"

    def judge_wave(self, impedance_ohm: float, swing_A: float, voltage_V: float) -> None:
        """Raises `BenchFault` if the voltage has not followed the load's generator."""
        if self._checks_response and self.response.is_deaf_to_wave(impedance_ohm, swing_A):
            raise self.response.error(voltage_V, -swing_A, "switched on and off")

    def dismiss_doubt(self) -> None:
        """Drops the doubt about the voltage reading, with the steps that were made to settle it."""
        self._edge = self._ramp = None
        self.response.dismiss()

    def note_flow(self, time_s: float, *, is_as_set: bool) -> None:
        """Records whether the set-point that has held until `time_s` really flows."""
        path = path_of(self._setpoint_A)  # a current on one path says nothing of the other
        self._missing_s[path] = 0.0 if is_as_set else self._missing_s[path] + time_s - self._set_s

    def note_change(self, before: Rows, current_A: float, *, is_edge: bool) -> None:
        """Records a new set-point that is sent now, after the row `before`."""
        self._measure_steps(before)
        from_A, self._setpoint_A = self._setpoint_A, current_A
        slope_V_per_s, self._set_s = self._slope_V_per_s, float(before.time_s[-1])
        if not (path := path_of(current_A or from_A)):
            return
        ratings = self._limits.bench.ratings(path)
        steady_s = self._set_s + 2 * ratings.command_time_s + ratings.settle_s
        is_new = is_edge and abs(current_A - from_A) > _NEW_LEVEL_SHARE * abs(from_A)
        self.is_new_level = is_new
        if is_new or self.response.would_notice(current_A - from_A):
            self.response.course.restart(steady_s + self._limits.bench.row_s, is_new_level=is_new)
        sent_s = self._set_s + ratings.command_time_s
        step = PendingStep(before, from_A, current_A, sent_s, slope_V_per_s)
        self._edge = step if is_edge and current_A != from_A else None
        # A regulator's corrections count together, and only as long as they raise the current.
        # So do edges, while all have been too small to show the cell's resistance.
        is_apart = is_edge and (self.response.knows_resistance or current_A * from_A <= 0)
        if is_apart or abs(current_A) <= abs(from_A):
            self._ramp = None
        else:
            self._ramp = replace(self._ramp, to_A=current_A) if self._ramp else step

    def find_action_row(self, rows: Rows) -> int | None:
        """Returns the first of the coming rows after which `advance` and `judge` are needed."""
        self._clear_count = 0
        if self._edge or self._first_step:
            return 0
        found = None
        if self._setpoint_A > 0 and self._checks_runaway:
            found = self._runaway.find_next_look(rows)
        if self._setpoint_A and self._checks_response:
            doubt = self.response.find_doubt(rows, self._setpoint_A)
            self._clear_count = doubt[0] if doubt else len(rows)
            if doubt and (found is None or doubt[0] < found):
                found = doubt[0]
        return found

    def advance(self, rows: Rows, *, looked_ahead: bool) -> None:
        """Accounts for rows that were taken, `looked_ahead` if `find_action_row` has seen them."""
        self._latest_s.extend(rows.time_s[-_SLOPE_ROWS:].tolist())
        self._latest_V.extend(rows.voltage_V[-_SLOPE_ROWS:].tolist())
        if self._setpoint_A:
            elapsed_s = min(rows.span_s, rows.time_s.item(-1) - self._compared_s)
            self._unchecked_s += elapsed_s
            self._unchecked_As += abs(self._setpoint_A) * elapsed_s
        if self._checks_response:
            is_clear = looked_ahead and len(rows) <= self._clear_count
            self.response.advance(rows, self._setpoint_A, is_clear=is_clear)

    def judge(self, last: Rows) -> None:
        """Judges the voltage at the latest row. Raises `Tripped` if the cell is the wrong one."""
        self._measure_steps(last)
        if self._first_step and not self.response.is_urgent:  # else a lead may be the cause
            step, self._first_step = self._first_step, None
            require_described_resistance(self._limits.cell, step, last.last_temperature_degC)
        if self._checks_runaway:
            time_s, voltage_V = float(last.time_s[-1]), float(last.voltage_V[-1])
            self._runaway.advance(time_s, voltage_V, self._setpoint_A)

    def _measure_steps(self, last: Rows) -> None:
        if self._edge and self._edge.has_expired(last):
            self._edge = None
        if self._edge and (step := self._edge.measure(last, self._limits)):
            self._edge = None
            self._runaway.note_step(step)
            if self._checks_response:
                self.response.judge_step(step, is_edge=True)
                self.last_edge = step
            if self._checks_resistance:
                self._first_step, self._checks_resistance = step, not step.is_resolved
        if self._ramp and self._checks_response:
            step = self._ramp.measure(last, self._limits)
            is_judged = step and self.response.judge_step(step, is_edge=False)
            if is_judged or self._ramp.has_expired(last):
                self._ramp = None
