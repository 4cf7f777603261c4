"""Runs a sequence on a bench. However it ends, the bench is made safe and the reason recorded."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress

from drivers.bench.bench import Bench, describe_unsafe
from drivers.bench.drain import warn_at_ending
from drivers.errors import BenchctlError
from sequences.engine.checkpoint import Checkpoint
from sequences.engine.control.end_conditions import Tally
from sequences.engine.cycle_counter import CycleCounter, CycleState
from sequences.engine.recorder import Recorder, Sink
from sequences.engine.run_state import RunControl, RunOutcome, StopRequested
from sequences.engine.steps.outages import make_safe_patiently
from sequences.engine.steps.step_runner import StepRunner
from sequences.language.schedule import Schedule, ScheduledStep
from sequences.language.step_parser import parse_step
from sequences.language.steps import EndCondition
from sequences.planning.current_limits import OperatingLimits
from sequences.safety.interlocks import Tripped

_LONGEST_SWITCHING_S = 15.0


class Engine:
    """Runs a schedule from the position in its checkpoint, on a real or a simulated bench."""

    def __init__(
        self,
        bench: Bench,
        limits: OperatingLimits,
        schedule: Schedule,
        state: Checkpoint,
        control: RunControl,
    ) -> None:
        """The bench must be connected, with its sampler running."""
        self._bench = bench
        self._limits = limits
        self._schedule = schedule
        self._state = state
        self._control = control

    def run(
        self,
        sink: Sink,
        *,
        events: Iterable[tuple[str, str]] = (),
        gap_s: float = 0.0,
        after_step: Callable[[int, EndCondition], None] = lambda position, condition: None,
    ) -> RunOutcome:
        """Runs the remaining steps, recording to `sink`, and returns how the run ended.

        `events` are logged first, each as a kind and a message. For a resumed run, `gap_s` is the
        time since its last row. `after_step` gets each step's position and ending, once the
        checkpoint has moved on.
        """
        state, control, self._after_step = self._state, self._control, after_step
        self._recorder = recorder = Recorder(
            sink,
            state.to_json,
            step_number=state.step_number,
            time_s=state.time_s,
            charge_Ah=state.gauge.charge_Ah,
        )
        self._cycles = self._make_cycle_counter()
        self._runner = StepRunner(self._bench, self._limits, state, control, recorder)
        outcome, crash = RunOutcome("fault", "benchctl itself failed."), None
        control.is_safe = False
        control.events.extend(events)
        try:
            self._runner.run_log.log_queued_events()
            self.flush()
            outcome = self._run_to_end(gap_s)
        except BenchctlError as error:
            outcome = RunOutcome("tripped" if isinstance(error, Tripped) else "fault", str(error))
        except KeyboardInterrupt:
            outcome = RunOutcome("interrupted", "Interrupted from the keyboard.")
        except BaseException as error:
            outcome, crash = RunOutcome("fault", f"benchctl itself failed: {error!r}"), error
        finally:
            control.is_winding_down = True
            if problems := make_safe_patiently(self._bench, control, outcome):
                status = outcome.status if outcome.status == "tripped" else "fault"
                outcome = RunOutcome(status, f"{outcome.reason} {describe_unsafe(problems)}")
            if drain := warn_at_ending(self._bench.spec, self._limits.cell.capacity_Ah):
                outcome = RunOutcome(outcome.status, f"{outcome.reason} {drain}")
            control.is_safe, control.outcome = not (problems or drain), outcome
        self._runner.run_log.log_queued_events()
        with suppress(BenchctlError):  # the sink's owner hears of its failure when closing it
            recorder.finish(outcome.status, outcome.reason)
        if crash:
            raise crash
        return outcome

    def flush(self) -> None:
        """Sends what has been recorded so far to the sink."""
        self._recorder.flush("running", "")

    def _make_cycle_counter(self) -> CycleCounter | None:
        """Returns the counter, unless the sequence has no cycles or the run began without one."""
        state, opening = self._state, self._schedule.cycle_opening
        if opening and not state.step_number:
            state.cycles = state.cycles or CycleState()
        if opening is None or state.cycles is None:
            return None
        return CycleCounter(state.cycles, opening, self._limits.cell, self._recorder)

    def _run_to_end(self, gap_s: float) -> RunOutcome:
        outcome = RunOutcome("complete", "All steps are done.")
        try:
            self._run_steps(gap_s)
            if (cycles := self._state.cycles) and cycles.ending:
                outcome = RunOutcome("complete", f"{outcome.reason} {cycles.ending}")
        except StopRequested as stop:
            outcome = stop.outcome
            if not stop.bus_is_free:
                return outcome
        with suppress(StopRequested):
            self._runner.wind_down()
        return outcome

    def _run_steps(self, gap_s: float) -> None:
        state, steps, runner = self._state, self._schedule.steps, self._runner
        if state.position >= len(steps):
            return
        if self._cycles:
            self._cycles.begin_step(state.position, steps[state.position], state.target_degC)
            if state.tally.elapsed_s:
                self._cycles.note_interruption(steps[state.position].step)
        if state.target_degC is None or steps[state.position].step.soak_degC is not None:
            runner.start_up(steps[state.position], gap_s)
        else:  # the stage was off while the run was down
            soak = ScheduledStep(parse_step(f"Soak at {state.target_degC:g} degC", 1.0), "", ())
            runner.start_up(soak, gap_s)
            runner.run_step(soak, Tally(), None, None)
        while (position := state.position) < len(steps):
            previous = steps[position - 1].step if position else None
            has_next_in_order = position + 1 < len(steps) and position + 1 not in state.jumps
            following = steps[position + 1].step if has_next_in_order else None
            began_s = state.time_s - state.tally.elapsed_s
            condition = runner.run_step(steps[position], state.tally, previous, following)
            paused_s = state.time_s - state.tally.elapsed_s - began_s  # the step's clock stood
            if self._cycles and paused_s > _LONGEST_SWITCHING_S:
                self._cycles.note_interruption(steps[position].step)
            self._finish_step(steps[position], condition)
            self._after_step(position, condition)

    def _finish_step(self, scheduled: ScheduledStep, condition: EndCondition) -> None:
        """Updates the checkpoint after a step has ended, and moves to the next position."""
        state, step, cycles, schedule = self._state, scheduled.step, self._cycles, self._schedule
        if (
            condition.quantity == "voltage_V"
            and step.mode != "rest"
            and step.end_condition("time_s")
        ):
            self._recorder.add_event("limit", f"'{step.text}' was cut short at {condition.text}.")
        if message := state.gauge.update_reference(step, condition, self._limits.cell):
            self._recorder.add_event("soc", message)
        change = state.gauge.capacity_change(step, condition, state.tally.charge_Ah)
        retention, position, degC = math.inf, None, state.target_degC
        if cycles:
            limit = schedule.retention_limit(state.position)
            retention = cycles.end_step(step, condition, state.gauge.charge_Ah, degC, limit)
            position = cycles.retry_position(scheduled, degC)
        if position is None:
            position = schedule.next_position(
                state.position, condition, state.jumps, change, retention
            )
        state.position, state.tally = position, Tally()
        if cycles and position < len(schedule):
            cycles.begin_step(position, schedule.steps[position], degC)
