"""The step in progress: sets its levels, takes its rows in blocks, and acts on them."""

import math
from collections.abc import Callable
from dataclasses import replace

from drivers.bench.bench import Bench
from drivers.sampler import Floats, Rows
from sequences.arrays import first_true
from sequences.engine.checkpoint import Checkpoint
from sequences.engine.control.acquisition import Acquisition
from sequences.engine.control.edge_detection import Edge
from sequences.engine.control.end_conditions import EndConditionMonitor, Tally
from sequences.engine.control.regulator import Regulator
from sequences.engine.control.smu_control import controller_type
from sequences.engine.control.smu_regulator import SettingErrors, SmuHold, SmuRegulator
from sequences.engine.control.thermostat import Thermostat
from sequences.engine.operator_requests import RequestWaiting
from sequences.engine.recorder import Recorder
from sequences.engine.run_log import RunLog
from sequences.engine.run_state import RunControl, StopRequested
from sequences.engine.steps.poll_timing import QUIET_BEFORE_END_S, PollTiming
from sequences.language.schedule import ScheduledStep
from sequences.language.steps import EndCondition, Step, path_of
from sequences.planning.current_limits import OperatingLimits
from sequences.safety.interlocks import Interlocks

PREPARE_AHEAD_S = 2.5
_LARGEST_BLOCK = 32_768
_SMALLEST_BLOCK = 64
_SETTING_ROWS = 8


class ActiveStep:
    """Ties together acquisition, regulation, end conditions and logging for one step at a time."""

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
        self.run_log = RunLog(bench, limits.cell, state, control, recorder)
        self.interlocks = Interlocks(limits)
        self.acquisition = Acquisition(bench, self.interlocks, control, lambda _: None)
        self.controller = controller_type(bench)(
            bench,
            limits,
            self.acquisition,
            self.interlocks,
            state.resistance,
            self._record_edge,
            recorder.add_event,
        )
        self._checks = self.controller.checks
        self._polls = PollTiming(self.acquisition, self._checks, self.run_log)
        self.scheduled: ScheduledStep
        self.regulator: Regulator | SmuRegulator
        self._smu_errors = SettingErrors(limits) if bench.smu else None
        self.monitor: EndConditionMonitor | None = None
        """None while the step's clock stands still."""
        self.met_condition: EndCondition | None = None
        self._thermostat: Thermostat | None = None
        self._step_is_open = self._looked_ahead = False
        self._block_size = _SMALLEST_BLOCK

    def open_step(self) -> None:
        """Starts recording the step, unless that has been done."""
        if not self._step_is_open:
            self._recorder.begin_step(self._state.position, self.scheduled)
            self._state.step_number = self._recorder.step_number
            self._step_is_open = True

    def close_step(self) -> EndCondition:
        """Returns the condition that the step has met, and gets ready for the next."""
        condition, self.monitor, self.met_condition = self.met_condition, None, None
        assert condition
        self._step_is_open = False
        return condition

    def restore_heat(self) -> None:
        """Sends the thermostat's effort to a stage that has been connected again."""
        if self._thermostat:
            self._thermostat.drive_again()

    def apply_initial_setpoint(self, monitor: EndConditionMonitor) -> None:
        """Applies the initial set-point of a new regulator."""
        before, from_A = self.acquisition.last, self.controller.setpoint_A
        self.controller.held_V = self.regulator.held_V
        self.set_level(monitor, self.regulator.setpoint_A)
        self.regulator.record_move(before, from_A, self.acquisition.time_s)

    def set_level(self, monitor: EndConditionMonitor, current_A: float) -> None:
        """Sets a current on a prepared path. The first level that a step sets starts its clock."""
        controller = self.controller

        def begin(time_s: float) -> None:
            if self.monitor is None:
                self.start_clock(monitor, time_s, is_rest=self.scheduled.step.mode == "rest")

        if controller.is_set_to(current_A):
            begin(self.acquisition.time_s)
        elif self.scheduled.step.mode == "voltage" and current_A * controller.setpoint_A > 0:
            begin(self.acquisition.time_s)  # a hold takes over with no edge to wait for
            controller.trim(current_A)
        else:
            controller.change(current_A, begin)
        if self.met_condition and self.met_condition.quantity == "voltage_V":
            self._checks.supervisor.judge(self.acquisition.last)  # no check may keep it going
        else:
            self._checks.supervise()

    def make_monitor(
        self, step: Step, step_limits: tuple[EndCondition, ...], tally: Tally
    ) -> EndConditionMonitor:
        last, bench = self.acquisition.last, self._bench
        return EndConditionMonitor(
            step, step_limits, tally, self._state.gauge, last, bench.spec, bench.sampler.row_s
        )

    def make_regulator(self, step: Step, previous: Step | None) -> Regulator | SmuRegulator:
        is_profile = self.scheduled.step.profile is not None
        if errors := self._smu_errors:
            ohm, last = self._state.resistance.value_ohm, self.acquisition.last
            if step.mode == "voltage":
                return SmuHold(step, previous, self._limits, errors, ohm, last)
            return SmuRegulator(step, self._limits, errors, ohm, last, clamps=is_profile)
        return Regulator(
            step,
            previous,
            self._limits,
            self._state.resistance,
            self.acquisition.voltage_V,
            self.controller.setpoint_A if step.mode == "voltage" else self.controller.flowing_A,
            setting_error_A=self._state.setting_errors_A.get(step.path or "", 0.0),
            clamps=is_profile,
        )

    def set_target_temperature(self, target_degC: float) -> None:
        stage, spec = self._bench.thermal, self._bench.spec.thermal
        assert stage and spec
        if self._thermostat is None or self._thermostat.target_degC != target_degC:
            self._bench.controls_temperature = True
            self._thermostat = Thermostat(stage, target_degC, spec.settled_within_K)
            self.run_log.log_target_temperature(target_degC)

    def run_until(
        self, monitor: EndConditionMonitor, until_s: float, prepare: Callable[[], None] | None
    ) -> None:
        """Takes rows until an end condition is met, or until `until_s` into the step.

        `prepare` is called shortly before the time is up, to get the path ready for the next
        current.
        """
        row_s = self._bench.sampler.row_s
        while self.met_condition is None and monitor.tally.elapsed_s + row_s / 2 < until_s:
            self.raise_if_requested()
            left_s = min(monitor.remaining_s, until_s - monitor.tally.elapsed_s - row_s / 2)
            poll_in_s = self._polls.time_to_next_s(left_s, self.regulator)
            if prepare and left_s <= PREPARE_AHEAD_S:
                prepare()
                prepare = None
            elif poll_in_s <= 1e-6:
                self._checks.poll()
            else:
                span_s = left_s - PREPARE_AHEAD_S * bool(prepare)
                span_s = min(span_s, self._polls.longest_block_s(poll_in_s))
                if self._thermostat:
                    span_s = min(
                        span_s, self._thermostat.time_to_adjustment_s(self.acquisition.time_s)
                    )
                count = min(max(math.ceil(span_s / row_s - 1e-6), 1), self._block_size)
                self._process_block(count, monitor)

    def raise_if_stop_requested(self) -> None:
        if self._control.request:
            raise StopRequested(self._control.request, bus_is_free=True)

    def raise_if_requested(self) -> None:
        """Leaves the step's loops if the run is to stop, pause, resume or skip."""
        self.raise_if_stop_requested()
        if self._control.operator.first(is_paused=self._state.is_paused):
            raise RequestWaiting

    def record_first(self, rows: Rows) -> None:
        """Records the first row with zero current, so that no charge is counted over a gap."""
        self.acquisition.deliver = self._record
        interval_s = rows.time_s - self._state.time_s
        self._record(replace(rows, interval_s=interval_s, current_A=0 * rows.current_A))

    def start_clock(self, monitor: EndConditionMonitor, time_s: float, *, is_rest: bool) -> None:
        """Lets `monitor` follow the rows from `time_s` on."""
        self.open_step()
        rows_per_mean = round(self.scheduled.step.period_s / self._bench.sampler.row_s)
        self._recorder.set_rows_per_mean(max(rows_per_mean, 1))
        monitor.begin(time_s)
        if self._thermostat:
            self._thermostat.start_step(is_rest=is_rest)
        self.monitor, self._block_size = monitor, _SMALLEST_BLOCK

    def stop_clock(self) -> None:
        """Stops counting rows towards the step, as its current has been switched off early."""
        self.open_step()
        self._recorder.set_rows_per_mean(1)
        self.monitor = None
        if self.met_condition and self.met_condition.quantity == "current_A":
            self.met_condition = None  # the current fell because it was switched off

    def _process_block(self, size: int, monitor: EndConditionMonitor) -> None:
        """Takes up to `size` rows, stopping at the first that needs an action, and acts on it."""
        self.run_log.log_queued_events()
        rows = self.acquisition.peek(size)
        due = self.regulator.needs_correction(rows)
        found = monitor.find(rows, self.regulator.on_target)
        due_at = None if due is None else first_true(due)
        jump_at = self._checks.find_voltage_jump(rows)
        thermostat_at = self._thermostat.find_adjustment_row(rows) if self._thermostat else None
        judge_at = self._checks.supervisor.find_action_row(rows)
        end_at = found[0] if found else len(rows) - 1
        action_rows = (due_at, jump_at, thermostat_at, judge_at, end_at)
        self._looked_ahead = True
        first_action = min([index for index in action_rows if index is not None])
        last = self._polls.poll_within(rows, first_action, self.regulator)
        if last is None:
            return
        if found and found[0] == last:
            self.met_condition = found[1]
        if jump_at == last:
            self._checks.check_now()
        self.acquisition.take(rows.head(last + 1))
        if last >= _SETTING_ROWS and self._bench.spec.shunt:
            self._update_setting_error(rows.current_A[last + 1 - _SETTING_ROWS : last + 1])
        self.acquisition.catch_up()
        size = self._block_size if last == size - 1 and due_at != last else last + 1
        self._block_size = min(max(4 * size, _SMALLEST_BLOCK), _LARGEST_BLOCK)
        if self.met_condition is None and due_at == last:
            self._correct_setpoint()
        if self.met_condition is None:
            self._checks.supervise()
        else:
            self._checks.supervisor.judge(self.acquisition.last)
        if (
            self.met_condition is None
            and thermostat_at == last
            and monitor.remaining_s > QUIET_BEFORE_END_S
        ):
            self._update_thermostat()

    def _update_setting_error(self, steady_A: Floats) -> None:
        if path := path_of(self.controller.setpoint_A):
            error_A = sum(steady_A.tolist()) / len(steady_A) - self.controller.setpoint_A
            if abs(error_A) <= self._limits.current_tolerance_A(path, self.controller.setpoint_A):
                self._state.setting_errors_A[path] = error_A

    def _correct_setpoint(self) -> None:
        self.regulator.correct(self.acquisition.last)
        controller, setpoint_A = self.controller, self.regulator.setpoint_A
        before, from_A = self.acquisition.last, controller.setpoint_A
        controller.held_V = self.regulator.held_V
        if setpoint_A * from_A > 0:
            controller.trim(setpoint_A)
        elif setpoint_A != from_A:
            controller.prepare(setpoint_A, self.regulator.peak_A)
            controller.change(setpoint_A)
            if setpoint_A == 0:
                controller.release()
        self.regulator.record_move(before, from_A, self.acquisition.time_s)

    def _update_thermostat(self) -> None:
        thermostat, stage = self._thermostat, self._bench.thermal
        assert thermostat and stage
        is_soaking = self.scheduled.step.soak_degC is not None
        if (effort := thermostat.update(self.acquisition.last, is_soaking=is_soaking)) is not None:
            self.acquisition.run_in_background(lambda: stage.drive(thermostat.target_degC, effort))

    def _record(self, rows: Rows) -> None:
        looked_ahead, self._looked_ahead = self._looked_ahead, False
        if monitor := self.monitor:
            if self.met_condition is None and not looked_ahead:
                found = monitor.find(rows, self.regulator.on_target)
                self.met_condition = found[1] if found else None
            monitor.advance(rows)
        self._checks.supervisor.advance(rows, looked_ahead=looked_ahead)
        self.run_log.log_rows(rows)

    def _record_edge(self, edge: Edge) -> None:
        if self.scheduled.step.mode in ("profile", "sweep"):  # the samples would swamp the file
            edge = replace(edge, raw=None)
        self.run_log.log_edge(edge)
