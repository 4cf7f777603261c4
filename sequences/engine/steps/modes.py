"""How each mode of step is carried out: a regulated level, a drive cycle or a sweep."""

import math
from collections.abc import Callable
from dataclasses import replace

from drivers.bench.bench import Bench
from sequences.engine.checkpoint import Checkpoint
from sequences.engine.control.eis_sweep import EisSweep
from sequences.engine.control.end_conditions import EndConditionMonitor
from sequences.engine.steps.active_step import PREPARE_AHEAD_S, ActiveStep
from sequences.engine.steps.poll_timing import QUIET_BEFORE_END_S
from sequences.language.steps import Step, path_of
from sequences.planning.current_limits import OperatingLimits
from sequences.planning.drive_cycle import DriveCycleLevel, DriveCyclePlayer
from sequences.planning.eis_limits import SWEEP_COMPLETE

_LONGEST_IDLE_CLOSED_S = 20.0


class StepModes:
    """Chooses the levels of the active step."""

    def __init__(
        self, bench: Bench, limits: OperatingLimits, state: Checkpoint, active: ActiveStep
    ) -> None:
        self._bench = bench
        self._limits = limits
        self._state = state
        self._active = active
        self._acquisition = active.acquisition
        self._controller = active.controller
        self.swept_Hz = math.inf
        """The lowest frequency that the active step has measured."""

    def run(
        self, monitor: EndConditionMonitor, previous: Step | None, following: Step | None
    ) -> None:
        """Runs the active step from where its tally stands, until it has met a condition."""
        step = self._active.scheduled.step
        if step.profile:
            self._run_drive_cycle(monitor)
        elif step.mode == "sweep":
            self._run_sweep(monitor)
        else:
            self._run_regulated(monitor, previous, following)

    def _run_regulated(
        self, monitor: EndConditionMonitor, previous: Step | None, following: Step | None
    ) -> None:
        """Runs a rest, or a step at constant current, voltage, power or resistance."""
        controller, step = self._controller, self._active.scheduled.step
        self._prepare_level(step, previous, controller.prepare)
        self._active.apply_initial_setpoint(monitor)
        if self._active.regulator.setpoint_A == 0:
            controller.release()
        if step.soak_degC is not None:
            self._active.set_target_temperature(step.soak_degC)

        def prepare() -> None:
            assert following
            upcoming = self._active.make_regulator(following, step)
            controller.prepare(upcoming.setpoint_A, upcoming.peak_A)

        is_timed_rest = step.mode == "rest" and step.end_condition("time_s") is not None
        following = None if following and following.mode == "sweep" else following
        self._active.run_until(
            monitor, math.inf, prepare if is_timed_rest and following and following.path else None
        )

    def _prepare_level(
        self, step: Step, previous: Step | None, prepare: Callable[[float, float], None]
    ) -> None:
        """Makes the regulator for `step`, and pass its set-point and peak current to `prepare`."""
        active, from_A = self._active, self._controller.setpoint_A
        active.regulator = active.make_regulator(step, previous)
        prepare(active.regulator.setpoint_A, active.regulator.peak_A)
        # If that stopped a current, the voltage at rest tells better how much room the edge has.
        if step.path and from_A and not self._controller.setpoint_A:
            active.regulator = active.make_regulator(step, previous)

    def _run_drive_cycle(self, monitor: EndConditionMonitor) -> None:
        """Runs a drive cycle on its timetable, skipping a level that is over before it is set."""
        controller, player = (
            self._controller,
            DriveCyclePlayer(self._active.scheduled.step, self._limits),
        )
        peaks_A = {peak.path: self._limits.largest_setting_A(peak) for peak in player.peaks()}
        lead_s, was_clamped = self._bench.sampler.row_s / 2, False

        def prepare(current_A: float, in_s: float = PREPARE_AHEAD_S + QUIET_BEFORE_END_S) -> None:
            controller.prepare(current_A, peaks_A.get(path_of(current_A), 0.0), in_s=in_s)

        while self._active.met_condition is None:
            self._active.raise_if_requested()  # a level may be over before any row is awaited
            level = player.level_at(monitor.tally.elapsed_s + lead_s)
            self._prepare_level(level.step, None, lambda current_A, _: prepare(current_A, in_s=0.0))
            if self._active.monitor and (
                self._active.met_condition or monitor.tally.elapsed_s + lead_s >= level.end_s
            ):
                continue
            self._active.apply_initial_setpoint(monitor)
            self._run_level(monitor, level, prepare)
            if (
                self._active.regulator.is_voltage_clamped(self._acquisition.last)
                and not was_clamped
            ):
                was_clamped = True
                self._active.run_log.log_event(
                    "limit", "The profile's charge current is reduced at the top voltage."
                )

    def _run_level(
        self, monitor: EndConditionMonitor, level: DriveCycleLevel, prepare: Callable[[float], None]
    ) -> None:
        is_rest = level.step.path is None
        if is_rest and level.end_s - monitor.tally.elapsed_s > _LONGEST_IDLE_CLOSED_S:
            self._controller.release()
        self._active.run_until(
            monitor, level.end_s, (lambda: prepare(level.next_A)) if is_rest else None
        )

    def _run_sweep(self, monitor: EndConditionMonitor) -> None:
        """Runs an impedance sweep. After a pause it goes on, and after a resume it restarts."""
        acquisition, controller, step = (
            self._acquisition,
            self._controller,
            self._active.scheduled.step,
        )
        self._active.regulator = self._active.make_regulator(
            replace(step, mode="rest", path=None), None
        )

        def hold(current_A: float, until_s: float) -> bool:
            self._active.raise_if_requested()
            self._active.set_level(monitor, current_A)
            self._active.run_until(
                monitor, monitor.tally.elapsed_s + until_s - acquisition.time_s, None
            )
            return self._active.met_condition is None

        controller.prepare(-self._limits.sweep_base_A, step.level)
        sweep = EisSweep(
            self._bench, self._limits, acquisition, controller, self._state.resistance, hold
        )
        for frequency_Hz in (each for each in step.frequencies_Hz if each < self.swept_Hz):
            for point in sweep.measure_points(replace(step, frequencies_Hz=(frequency_Hz,))):
                self._active.run_log.log_impedance(sweep, point)
            if self._active.met_condition:
                break
            self.swept_Hz = frequency_Hz
        self._active.met_condition = self._active.met_condition or SWEEP_COMPLETE
