"""Holds the cell's surface at a temperature, using the bench's thermal stage."""

import math

import numpy as np
from simple_pid import PID

from drivers.devices.thermal import ThermalStage
from drivers.errors import BenchFault
from drivers.sampler import Rows
from sequences.arrays import first_true

_DEAD_BAND_K = 0.12
_SMALLEST_MOVE = 0.002
_PROGRESS_K = 0.3
_UNRESPONSIVE_EFFORT = 0.15
_STALL_INTEGRAL_TIMES = 2.0


class Thermostat:
    """A PID controller with a dead band, anti-windup and checks for a stage that has no effect.

    Its output, the effort, is what the thermal stage is driven with.
    """

    def __init__(self, stage: ThermalStage, target_degC: float, tolerance_K: float) -> None:
        self._stage = stage
        self._tolerance_K = tolerance_K
        self._unresponsive_since = (math.inf, 0.0, -math.inf)
        """The time, effort and error from which on the heater has had no effect."""
        self.target_degC = target_degC
        self._effort_limits = stage.efforts(target_degC)
        self._pid = PID(setpoint=target_degC, sample_time=None, output_limits=self._effort_limits)
        self._effort = math.nan
        self._error_K = math.nan
        self._next_s = -math.inf
        self._surplus, self._is_reversed = 0.0, False
        self._rest_integral: float | None = None
        self._saturated_since: tuple[float, float] | None = None

    def start_step(self, *, is_rest: bool) -> None:
        """Tells the controller that a step starts.

        When a current stops, so does the cell's self-heating. The integral term is then reset to
        its value before the current, instead of being left to unwind.
        """
        if not is_rest and self._rest_integral is None:
            self._rest_integral = self._pid.components[1]
        elif is_rest and self._rest_integral is not None:
            surplus = self._pid.components[1] - self._rest_integral
            if abs(surplus) > 5 * _SMALLEST_MOVE:
                self._pid.set_auto_mode(False)
                self._pid.set_auto_mode(True, last_output=self._rest_integral)
                self._next_s, self._surplus = -math.inf, surplus
            self._rest_integral = None

    def time_to_adjustment_s(self, now_s: float) -> float:
        """Returns the time to the next adjustment, or infinity if none is expected yet."""
        is_expected = abs(self._error_K) > _DEAD_BAND_K and now_s < self._next_s
        return self._next_s - now_s if is_expected else math.inf

    def find_adjustment_row(self, rows: Rows) -> int | None:
        """Returns the first row after which the stage should be adjusted, or None."""
        if rows.time_s[-1] < self._next_s:
            return None
        if self._next_s == -math.inf:
            return 0
        assert rows.temperature_degC is not None
        is_outside = np.abs(rows.temperature_degC - self.target_degC) > _DEAD_BAND_K
        return first_true((is_outside | self._is_reversed) & (rows.time_s >= self._next_s))

    def update(self, last: Rows, *, is_soaking: bool) -> float | None:
        """Updates the controller; return the new effort, or None if it has hardly changed."""
        tuning, degrees, now_s = self._stage.tuning, last.last_temperature_degC, last.time_s[-1]
        assert degrees is not None
        if tuning is None:
            self._next_s, self._effort = math.inf, 0.0
            return 0.0
        error_K = self.target_degC - degrees
        is_saturated = self._effort == self._effort_limits[error_K > 0]
        # Anti-windup: nothing is integrated at a limit, or while the error shrinks by itself.
        is_shrinking = not abs(error_K) > abs(self._error_K) * (
            1 - tuning.period_s / tuning.integral_s
        )
        gain = 1 / tuning.band_K
        integral_gain = 0.0 if is_saturated or is_shrinking else gain / tuning.integral_s
        self._pid.tunings = (gain, integral_gain, gain * tuning.derivative_s)
        effort = float(self._pid(degrees, dt=tuning.period_s))
        self._error_K, self._next_s = error_K, now_s + tuning.period_s
        self._is_reversed = bool(self._surplus)
        if self._is_reversed:  # reverse the surplus briefly, to cancel what the stage has stored
            effort -= self._surplus * tuning.derivative_s / tuning.period_s
            effort, self._surplus = (
                min(max(effort, self._effort_limits[0]), self._effort_limits[1]),
                0.0,
            )
        timeout_s = _STALL_INTEGRAL_TIMES * tuning.integral_s
        # Under load a cell may outdo the cooling, and in a warm room a heater can only idle.
        is_stuck = is_saturated and (is_soaking or (error_K > 0 and self._effort > 0))
        self._check_stall(is_stuck, now_s, timeout_s)
        if self._stage.heats_directly:
            self._check_response(effort, now_s, timeout_s)
        if effort == self._effort or (
            abs(effort - self._effort) < _SMALLEST_MOVE and effort not in self._effort_limits
        ):
            return None
        self._effort = effort
        return effort

    def drive_again(self) -> None:
        """Sends the present effort to a stage that has been connected again."""
        if not math.isnan(self._effort):
            self._stage.drive(self.target_degC, self._effort)

    def _check_stall(self, is_stuck: bool, now_s: float, timeout_s: float) -> None:
        """Raises `BenchFault` if the output stays saturated and the error does not shrink."""
        error_K, since = abs(self._error_K), self._saturated_since
        if not is_stuck or error_K <= self._tolerance_K:
            self._saturated_since = None
        elif since is None or error_K < since[1] - min(_PROGRESS_K, since[1] / 10):
            self._saturated_since = (now_s, error_K)
        elif now_s - since[0] > timeout_s:
            cause = "The stage is too weak, or the sensor is off the cell."
            self._raise_fault(
                cause if self._effort else "The stage cannot reach it from the room's temperature."
            )

    def _check_response(self, effort: float, now_s: float, timeout_s: float) -> None:
        """Raises `BenchFault` if more heating does not warm the sensor.

        With the sensor off the cell, even a small error would wind the heater up to full power.
        """
        since_s, from_effort, from_K = self._unresponsive_since
        if self._error_K < max(from_K - _PROGRESS_K, 2 * _DEAD_BAND_K) or effort < from_effort:
            self._unresponsive_since = (now_s, effort, self._error_K)
        elif effort > from_effort + _UNRESPONSIVE_EFFORT and now_s > since_s + timeout_s:
            self._raise_fault("More heat does not warm it: the sensor is off the cell.")
        else:
            self._unresponsive_since = (
                min(since_s, now_s),
                from_effort,
                max(from_K, self._error_K),
            )

    def _raise_fault(self, cause: str) -> None:
        raise BenchFault(
            f"The cell stays at {self.target_degC - self._error_K:.1f} degC and does not reach "
            f"{self.target_degC:g} degC. {cause}"
        )
