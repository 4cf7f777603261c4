"""Chooses the current set-point that holds a step's voltage, power, resistance or current.

The control error of every mode is expressed as a current, so one integral controller serves all. It
acts only when that error leaves a narrow dead band, which keeps the bus quiet and a dry run fast.
"""

import numpy as np
from simple_pid import PID

from drivers.instruments import PATHS
from drivers.sampler import Flags, Floats, Rows, extremes
from sequences.engine.control.resistance_estimate import ResistanceEstimate
from sequences.language.steps import Step, path_of, sign_of
from sequences.planning.current_limits import OperatingLimits

_INTEGRAL_GAIN = 0.8
_MOMENTUM = 0.6
_ACROSS_BAND = 2.2  # a taper is sent to the far side of its dead band, which centres the voltage
_RESPONSE_FRACTION = 0.85
_BUSY_S = 0.65
_NEAR_END_V = 0.015
_WIDEST_BAND_V = 0.0006
_TAPER_BAND = 0.02
_POWER_BAND = 0.002
_TRIM_BAND = 0.03
_RESTART_V = 0.002
_PAST_END_V = 0.002
_RUNNING_OFF_V, _BACK_OFF_SHARE = 0.01, 0.15


class Regulator:
    """The control loop of one step, or of one level of a drive cycle. Currents are signed."""

    held_V: float | None = None
    """The voltage for an instrument to hold by itself. A supply and a load are never asked to."""

    def __init__(
        self,
        step: Step,
        previous: Step | None,
        limits: OperatingLimits,
        resistance: ResistanceEstimate,
        voltage_V: float,
        present_A: float,
        *,
        setting_error_A: float = 0.0,
        clamps: bool = False,
    ) -> None:
        """`voltage_V` is the cell's voltage just before the step, with `present_A` flowing.

        With `clamps`, a charge reduces its current at its end voltage instead of running past it.
        """
        self._setting_error_A = setting_error_A
        self._clamps = clamps and step.path == "charge"
        self._step = step
        self._limits = limits
        self._resistance = resistance
        self._end_V: float | None = None
        self._bound_V: float | None = None
        """The end voltage, while it keeps the current below the step's own."""
        self.setpoint_A = 0.0
        self._pid: PID
        self._before: Rows | None = None
        self._far_V = _RUNNING_OFF_V + limits.bench.rated_accuracy.voltage.min_deadband
        self._moved_A, self._moved_s = 0.0, -np.inf
        if step.mode == "voltage":
            margin_V = limits.cell.voltage_margin_V
            self._limits_A = {path: limits.hold_limit_A(path, previous) for path in PATHS}
            ohm = resistance.conservative_ohm * (1 if resistance.measured or present_A else 2)
            if present_A and self._far_V < self._past_level_V(voltage_V, present_A) < margin_V:
                ohm /= 2  # the current before has overshot the level, so the voltage is running off
            self._reset_integrator(present_A + (step.level - voltage_V) / ohm)
        elif step.path:
            self._limits_A = {step.path: limits.largest_setting_A(step)}
            self._reset_integrator(self._initial_setpoint_A(voltage_V, present_A))
        else:
            self._limits_A = {}
            self._reset_integrator(0.0)

    @property
    def peak_A(self) -> float:
        """The largest current magnitude that this step may set in its present direction."""
        path = path_of(self.setpoint_A)
        return self._limits_A[path] if path else 0.0

    def is_voltage_clamped(self, last: Rows) -> bool:
        """Returns whether the voltage clamp limits the charge current at the last row."""
        return self._clamps and bool(
            self._headroom_A(last)[-1] < _PAST_END_V / self._resistance.conservative_ohm
        )

    def needs_correction(self, rows: Rows) -> Flags | None:
        """Marks the rows after which the set-point needs correcting. None means no row."""
        if self._step.mode == "rest" or (self._is_fixed and self._bound_V is None):
            return None
        error_A, dead_band_A = self._error_A(rows), self._dead_band_A()
        low_A, high_A = self._pid.output_limits if self.setpoint_A else (-np.inf, np.inf)
        least_A, most_A = extremes(error_A)  # a NaN leaves both directions open
        goes_up = self.setpoint_A < high_A and not most_A <= dead_band_A
        goes_down = self.setpoint_A > low_A and not least_A >= -dead_band_A
        if not (goes_up or goes_down):
            return None
        excess_A = np.abs(error_A) if goes_up and goes_down else error_A if goes_up else -error_A
        return (excess_A > dead_band_A) & self._has_responded(rows)

    def needs_bus(self, last: Rows) -> bool:
        """Returns whether a correction may be imminent, so that polls should keep off the bus.

        That is so just after a correction, near the end voltage, and past a held voltage.
        """
        condition = self._step.end_condition("voltage_V")
        voltage_V = last.voltage_V.item(-1)
        is_near = condition is not None and abs(condition.value - voltage_V) < _NEAR_END_V
        past_V = self._past_level_V(voltage_V, self.setpoint_A)
        is_over = self._step.mode == "voltage" and past_V > max(
            _RESTART_V / 2, self._limits.bench.rated_accuracy.voltage.min_deadband
        )
        return is_near or is_over or last.time_s.item(-1) - self._moved_s < _BUSY_S

    def on_target(self, rows: Rows) -> Flags | bool:
        """Marks the rows on which the loop has settled, so that a taper current can be trusted."""
        if self._step.mode != "voltage" or self.setpoint_A == 0:
            return True
        return np.abs(self._error_A(rows)) <= 2 * self._dead_band_A()

    def record_move(self, before: Rows, from_A: float, now_s: float) -> None:
        """Records that the set-point was sent. `before` is the last row before the change."""
        self._moved_A, self._moved_s, self._before = self.setpoint_A - from_A, now_s, before

    def _has_responded(self, rows: Rows) -> Flags | bool:
        """Marks the rows by which the instrument has followed the last correction.

        Correcting again before a slow instrument has followed would make the loop oscillate.
        """
        path, before, moved_A = path_of(self.setpoint_A), self._before, self._moved_A
        if path is None or before is None:
            return True
        bench = self._limits.bench
        settled_s = self._moved_s + bench.ratings(path).settle_s
        if rows.time_s.item(0) >= settled_s:
            return True
        if bench.shunt:
            seen_A = rows.current_A - before.current_A[-1]
            tolerance_A = bench.rated_accuracy.current(path).scatter
        else:
            seen_A = (rows.voltage_V - before.voltage_V[-1]) / self._resistance.value_ohm
            tolerance_A = bench.rated_accuracy.voltage.scatter / self._resistance.value_ohm
        is_seen: Flags = (
            seen_A * ((moved_A > 0) - (moved_A < 0))
            >= _RESPONSE_FRACTION * abs(moved_A) - tolerance_A
        )
        return is_seen | (rows.time_s >= settled_s)

    def _past_level_V(self, voltage_V: float, current_A: float) -> float:
        """Returns how far `current_A` has taken the voltage past a hold's level."""
        return (voltage_V - self._step.level) * (-1 if current_A < 0 else 1)

    def correct(self, last: Rows) -> None:
        """Computes a new `setpoint_A` from the control error at the last row."""
        error_A, from_A = float(self._error_A(last)[-1]), abs(self.setpoint_A)
        if self._bound_V is None and self._end_V is not None:
            sign = sign_of(self._step.path)
            room_A = sign * (self._end_V - last.voltage_V.item(-1)) / self._resistance.working_ohm
            if sign * error_A > max(room_A, _TRIM_BAND * from_A):  # as for an edge, so for this
                self._bound_V = self._end_V
                error_A = float(self._error_A(last)[-1])
        if self.setpoint_A == 0:
            self._reset_integrator(_INTEGRAL_GAIN * error_A)
            return
        now_s = float(last.time_s[-1])
        is_tracking = now_s - self._moved_s < _BUSY_S and error_A * self._moved_A > 0
        if self._step.mode == "voltage" and is_tracking:
            momentum_A = _MOMENTUM * self._moved_A  # or the loop would lag a drifting voltage
            is_raise = error_A * self.setpoint_A > 0
            error_A += min(momentum_A, error_A, key=abs) if is_raise else momentum_A
        elif self._is_tapering_slowly(error_A):
            error_A *= _ACROSS_BAND
        past_V = self._past_level_V(last.voltage_V.item(-1), self.setpoint_A)
        if self._step.mode == "voltage" and past_V > self._far_V:
            before = self._before
            if before and past_V > self._past_level_V(before.voltage_V.item(-1), self.setpoint_A):
                error_A *= 2  # it runs off faster than the last correction brought it back
            if not self._resistance.measured:  # a guessed resistance can be far too high
                error_A = max(error_A, -_BACK_OFF_SHARE * self.setpoint_A, key=abs)
        self.setpoint_A = self._pid(-error_A, dt=1.0)
        if self._bound_V is not None and not self._clamps:
            wanted_A = self._step.current_at(float(last.voltage_V[-1]))
            setting_A = self._setting_for_A(wanted_A)
            spare_A = self._headroom_A(last)[-1] - (setting_A - from_A)
            if abs(self.setpoint_A) >= 0.9 * setting_A and spare_A > 0.03 * wanted_A:
                self._bound_V = None
                self._reset_integrator(sign_of(self._step.path) * wanted_A)

    def _is_tapering_slowly(self, error_A: float) -> bool:
        """Returns whether a held voltage has only just left a narrow dead band, as last time.

        A band that noise has widened is no small part of the current, and crossing it could end
        the taper early.
        """
        if self._step.mode != "voltage" or not self._resistance.measured:
            return False
        band_A = self._dead_band_A()
        is_narrow = band_A < 1.25 * _TAPER_BAND * abs(self.setpoint_A)
        is_narrow &= self._limits.bench.rated_accuracy.voltage.min_deadband <= _WIDEST_BAND_V
        is_again = error_A * self._moved_A > 0 > error_A * self.setpoint_A
        return is_narrow and is_again and abs(error_A) < 1.5 * band_A

    def _reset_integrator(self, current_A: float) -> None:
        """Restarts the integrator at `current_A`, limited to the range of that current's path."""
        path = path_of(current_A)
        limits_A = sorted((0.0, sign_of(path) * self._limits_A.get(path, 0.0) if path else 0.0))
        self.setpoint_A = min(max(current_A, limits_A[0]), limits_A[1])
        self._pid = PID(
            0.0, _INTEGRAL_GAIN, 0.0, 0.0, None, tuple(limits_A), starting_output=self.setpoint_A
        )

    @property
    def _is_fixed(self) -> bool:
        """Whether this is a constant current with no shunt to trim it by."""
        return self._step.mode == "current" and self._limits.bench.current_source == "readback"

    def _initial_setpoint_A(self, voltage_V: float, present_A: float) -> float:
        """Returns the step's current, reduced if it would jump past the step's end voltage.

        A step without one ends where the run trips, and does not jump past that voltage either.
        """
        sign, condition = sign_of(self._step.path), self._step.end_condition("voltage_V")
        wanted_A = self._step.current_at(voltage_V)
        setting_A = float(self._setting_for_A(wanted_A))
        cell, resistance = self._limits.cell, self._resistance
        limit_V = cell.voltage_max_V if sign > 0 else cell.voltage_min_V
        trip_V = limit_V + sign * cell.voltage_margin_V
        has_end = condition is not None and condition.rising == (sign > 0)
        bound_V = (condition.value if condition and has_end else trip_V) + sign * _PAST_END_V
        self._end_V = bound_V
        room_A = sign * (bound_V - voltage_V) / resistance.conservative_ohm
        if sign < 0 and not resistance.measured:
            # A mere guess softens a discharge's edge only as far as is needed to avoid a trip.
            room_A = min(
                (voltage_V - bound_V) / resistance.value_ohm,
                (voltage_V - (limit_V + trip_V) / 2) / resistance.discharge_ohm(cell),
            )
            if 0 < room_A < wanted_A + present_A:  # the edge is soft anyway, so it takes no risk
                room_A /= 2
        headroom_A = sign * present_A + room_A
        if self._clamps or (headroom_A < wanted_A and wanted_A > sign * present_A):
            self._bound_V = bound_V
            return sign * min(max(headroom_A, 0.01 * wanted_A), setting_A)
        return sign * setting_A

    def _setting_for_A(self, wanted_A: Floats | float) -> Floats:
        """Returns the magnitude to set so that `wanted_A` flows, given the error seen so far."""
        error_A = sign_of(self._step.path) * self._setting_error_A
        return np.asarray(np.maximum(wanted_A - error_A, wanted_A / 2))

    def _headroom_A(self, rows: Rows) -> Floats:
        """Returns how much more current the cell can take before it reaches the voltage bound."""
        assert self._bound_V is not None
        gap_V = sign_of(self._step.path) * (self._bound_V - rows.voltage_V)
        return gap_V / self._resistance.conservative_ohm

    def _error_A(self, rows: Rows) -> Floats:
        """Returns the control error at each row, as the current to add to the set-point."""
        step, sign = self._step, sign_of(self._step.path)
        if step.mode == "voltage":
            return (step.level - rows.voltage_V) / self._resistance.working_ohm
        wanted_A = step.current_at(rows.voltage_V)
        if self._bound_V is not None:
            missing_A = self._setting_for_A(wanted_A) - abs(self.setpoint_A)
            return sign * np.minimum(missing_A, self._headroom_A(rows))
        return sign * wanted_A - rows.current_A

    def _dead_band_A(self) -> float:
        """Returns the half-width of the dead band."""
        accuracy, size_A = self._limits.bench.rated_accuracy, abs(self.setpoint_A)
        if self._step.mode == "voltage":
            ohm, noise_V = self._resistance.working_ohm, accuracy.voltage.min_deadband
            if self.setpoint_A == 0:
                return max(_RESTART_V, noise_V) / ohm
            return max(min(_TAPER_BAND * size_A * ohm, _WIDEST_BAND_V), noise_V) / ohm
        if self._bound_V is not None:
            return max(_POWER_BAND * size_A, accuracy.voltage.scatter) if self._clamps else 0.0
        assert self._step.path
        fraction = _TRIM_BAND if self._step.mode == "current" else _POWER_BAND
        return max(fraction * size_A, accuracy.current(self._step.path).scatter)
