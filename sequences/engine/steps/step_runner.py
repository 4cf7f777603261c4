"""Carries out one step at a time."""

import math
from collections.abc import Callable
from contextlib import suppress

from drivers.bench.bench import Bench
from drivers.errors import BenchFault, LinkError
from drivers.sampler import Rows
from sequences.engine.checkpoint import Checkpoint
from sequences.engine.control.end_conditions import EndConditionMonitor, Tally
from sequences.engine.operator_requests import RequestWaiting
from sequences.engine.recorder import Recorder
from sequences.engine.run_state import RunControl
from sequences.engine.steps.active_step import ActiveStep
from sequences.engine.steps.last_checks import make_last_checks
from sequences.engine.steps.modes import StepModes
from sequences.engine.steps.outages import OutageHandler
from sequences.engine.steps.pauses import PauseHandler
from sequences.language.schedule import ScheduledStep
from sequences.language.steps import EndCondition, Step, sign_of
from sequences.planning.current_limits import OperatingLimits
from sequences.safety.interlocks import Tripped


class StepRunner:
    """Starts the bench up, runs steps through any pause, and winds the bench down."""

    def __init__(
        self,
        bench: Bench,
        limits: OperatingLimits,
        state: Checkpoint,
        control: RunControl,
        recorder: Recorder,
    ) -> None:
        self._bench = bench
        self._limits = limits
        self._state = state
        self._control = control
        self._recorder = recorder
        self._active = active = ActiveStep(bench, limits, state, control, recorder)
        self.run_log = active.run_log
        self._acquisition = active.acquisition
        self._controller = active.controller
        self._modes = StepModes(bench, limits, state, active)
        self._outages = OutageHandler(
            bench, self._acquisition, self._controller, control, self.run_log
        )
        self._pauses = PauseHandler(active, state, control.operator)
        self._latest_monitor: EndConditionMonitor | None = None
        self._step_limits = (
            EndCondition("charge_Ah", limits.cell.step_limit_Ah, True, "step_charge_max_Ah"),
            EndCondition("time_s", limits.cell.step_duration_max_s, True, "step_duration_max_s"),
        )
        self._has_started = False

    def start_up(self, first: ScheduledStep, gap_s: float) -> None:
        """Arms the bench and records the first row, `gap_s` after a resumed run's last row."""
        acquisition, self._active.scheduled = self._acquisition, first
        self._despite_outages(self._controller.start_up)
        self._has_started = True
        unrecorded_s = acquisition.time_s if gap_s else 0.0
        acquisition.set_time(self._state.time_s + round(gap_s + unrecorded_s, 1))
        self._active.interlocks.expect(0.0, acquisition.time_s)
        self._active.open_step()
        acquisition.deliver = self._active.record_first
        self._despite_outages(lambda: acquisition.take(acquisition.peek(1)))

    def wind_down(self) -> None:
        """Stops recording, stops the current and opens the relay."""
        acquisition, deliver = self._acquisition, self._acquisition.deliver
        if not acquisition.has_rows:  # as when a run is resumed after its last step
            return
        unrecorded: list[Rows] = []
        acquisition.deliver = unrecorded.append
        try:
            self._controller.release()
        except LinkError as error:  # the current may have gone on, so these rows count
            acquisition.deliver = deliver
            for rows in unrecorded:
                acquisition.deliver(rows)
            self._wait_out(error)
        # The last checks can take minutes, in which the rows before must not wait to be saved.
        acquisition.deliver = lambda _: self._recorder.flush_if_due()
        if self._has_started and not self._control.request:
            self._despite_outages(self._make_last_checks)

    def _make_last_checks(self) -> None:
        parts = self._bench, self._limits, self._acquisition, self._controller
        make_last_checks(*parts, is_called_off=lambda: bool(self._control.request))

    def run_step(
        self, scheduled: ScheduledStep, tally: Tally, previous: Step | None, following: Step | None
    ) -> EndCondition:
        """Runs one step and returns the condition that ended it.

        `tally` holds what the step had done before a resume. Raises `Tripped` if the step reaches
        the cell's limit on a step's charge or duration.
        """
        self._active.scheduled, self._modes.swept_Hz = scheduled, math.inf
        self._latest_monitor = None
        while True:
            with suppress(RequestWaiting):
                self._despite_outages(lambda: self._run_rest_of_step(tally, previous, following))
                break
            self._despite_outages(lambda: self._pauses.obey(tally))
        condition = self._active.close_step()
        if any(condition is limit for limit in self._step_limits):
            raise Tripped(
                f"'{scheduled.step.text}' reached the cell's {condition.text} of "
                f"{condition.value:g}."
            )
        self._recorder.set_end_reason(condition.text)
        return condition

    def _despite_outages(self, action: Callable[[], None]) -> None:
        """Carries out `action`, calling it again after each outage that has passed."""
        while True:
            try:
                return action()
            except BenchFault as error:
                self._wait_out(error)

    def _wait_out(self, error: BenchFault) -> None:
        """Pauses the step for an outage, or raise. Only in a rest does the step's clock go on."""

        def at_rest() -> None:
            if self._active.scheduled.step.mode != "rest":
                self._active.monitor = None
            if self._active.met_condition and self._active.met_condition.quantity == "current_A":
                self._active.met_condition = None  # the current fell because it was cut off

        self._outages.wait_out(error, at_rest, self._active.restore_heat)
        self._active.monitor = None

    def _run_rest_of_step(
        self, tally: Tally, previous: Step | None, following: Step | None
    ) -> None:
        """Runs the present step from where `tally` stands, until it has met a condition."""
        acquisition, step = self._acquisition, self._active.scheduled.step
        if self._active.met_condition:
            return
        monitor = self._active.make_monitor(step, self._step_limits, tally)
        if self._latest_monitor:
            monitor.keep_directions(self._latest_monitor)
        self._latest_monitor = monitor
        if self._state.is_paused:
            raise RequestWaiting
        self._active.raise_if_requested()
        if step.end_condition("soc") and self._state.gauge.soc is None:
            raise BenchFault(f"'{step.text}' cannot end, as the SOC is not known. Give --soc.")
        self._active.met_condition = monitor.find_already_met(
            acquisition.last, by_voltage=self._keeps_current_up(step, previous)
        )
        if self._active.met_condition:
            self._active.open_step()
        else:
            self._modes.run(monitor, previous, following)

    def _keeps_current_up(self, step: Step, previous: Step | None) -> bool:
        """Returns whether `step` would not lower the current, so that the voltage can end it."""
        if step.path is None:
            return False
        on_path_A = sign_of(step.path) * self._controller.setpoint_A
        if on_path_A <= step.current_at(self._acquisition.voltage_V):
            return True
        # The set-point may be higher than the step's current, to make up for a setting error.
        return on_path_A <= 1.01 * abs(self._active.make_regulator(step, previous).setpoint_A)
