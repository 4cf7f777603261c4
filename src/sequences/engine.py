"""Runs a sequence on a bench. However it ends, the bench is made safe and the reason recorded."""

import math
from collections.abc import Iterable
from contextlib import suppress

from drivers.bench import Bench, describe_unsafe
from drivers.errors import BenchctlError
from drivers.sampler import Rows
from sequences.checkpoint import Checkpoint
from sequences.control import Control, Halt, Outcome, Reading
from sequences.drive import Drive
from sequences.edges import Edge
from sequences.endings import StepWatch, Tally, first_true
from sequences.feed import Feed
from sequences.itinerary import Itinerary
from sequences.reach import Reach
from sequences.recorder import Recorder, Sink
from sequences.regulator import Regulator
from sequences.safety import Safety, Tripped
from sequences.steps import Ending, Step, path_of, sign_of

_LARGEST_BLOCK = 32_768
_SMALLEST_BLOCK = 64
_PREPARE_AHEAD_S = 2.5
_QUIET_BEFORE_END_S = 0.6
_LONGEST_POLL_DELAY_S = 5.0
_POLL_RETRY_S = 1.0


class Engine:
    def __init__(
        self, bench: Bench, reach: Reach, itinerary: Itinerary, state: Checkpoint, control: Control
    ) -> None:
        """The bench is connected and its sampler is running."""
        self._bench = bench
        self._reach = reach
        self._itinerary = itinerary
        self._state = state
        self._control = control
        self._safety = Safety(reach)
        self._feed = Feed(bench, self._safety, control, lambda _: None)
        self._drive = Drive(
            bench, reach, self._feed, self._safety, state.resistance, self._record_edge
        )
        cell = reach.cell
        self._step_limits = (
            Ending("charge_Ah", cell.step_limit_Ah, True, "step_charge_max_Ah"),
            Ending("time_s", cell.step_duration_max_s, True, "step_duration_max_s"),
        )
        self._watch: StepWatch | None = None
        self._ending: Ending | None = None
        self._step_is_open = self._looked_ahead = False

    def run(
        self, sink: Sink, *, events: Iterable[tuple[str, str]] = (), gap_s: float = 0.0
    ) -> Outcome:
        """`events` open the log. `gap_s` has passed since the last row of a resumed run."""
        state = self._state
        self._recorder = Recorder(
            sink,
            state.to_json,
            step_number=state.step_number,
            time_s=state.time_s,
            charge_Ah=state.gauge.charge_Ah,
        )
        outcome, crash = Outcome("fault", "benchctl itself failed."), None
        self._control.is_safe = False
        self._control.events.extend(events)
        try:
            self._log_events()
            self._recorder.flush("running", "")
            outcome = self._run_to_end(gap_s)
        except BenchctlError as error:
            outcome = Outcome("tripped" if isinstance(error, Tripped) else "fault", str(error))
        except KeyboardInterrupt:
            outcome = Outcome("interrupted", "Interrupted from the keyboard.")
        except BaseException as error:
            outcome, crash = Outcome("fault", f"benchctl itself failed: {error!r}"), error
        finally:
            self._control.is_winding_down = True
            if problems := self._bench.make_safe():
                status = outcome.status if outcome.status == "tripped" else "fault"
                outcome = Outcome(status, f"{outcome.reason} {describe_unsafe(problems)}")
            self._control.is_safe = not problems
        self._log_events()
        with suppress(BenchctlError):  # the sink's owner hears of its failure when closing it
            self._recorder.finish(outcome.status, outcome.reason)
        if crash:
            raise crash
        return outcome

    def _run_to_end(self, gap_s: float) -> Outcome:
        outcome = Outcome("complete", "All steps are done.")
        try:
            self._start_up(gap_s)
            while self._state.position < len(self._itinerary):
                self._run_step()
        except Halt as halt:
            outcome = halt.outcome
            if not halt.bus_is_free:
                return outcome
        self._feed.deliver = lambda _: None
        with suppress(Halt):
            self._drive.release()
        return outcome

    def _start_up(self, gap_s: float) -> None:
        feed, state = self._feed, self._state
        self._drive.start_up()
        unrecorded_s = feed.time_s if gap_s else 0.0
        feed.shift_to(state.time_s + round(gap_s + unrecorded_s, 1))
        self._safety.expect(0.0, feed.time_s)
        if state.position < len(self._itinerary):
            self._open_step()
            feed.deliver = self._record_first
            feed.take(feed.peek(1))

    def _record_first(self, rows: Rows) -> None:
        """This row has no current and spans any gap, so that no charge is counted for that."""
        self._feed.deliver = self._record
        rows.interval_s = rows.time_s - self._state.time_s
        rows.current_A = rows.current_A * 0
        self._record(rows)

    def _run_step(self) -> None:
        state, feed = self._state, self._feed
        step = self._itinerary.stops[state.position].step
        path = step.path or "charge"
        accuracy = self._reach.bench.accuracy.current(path)
        watch = StepWatch(
            step,
            self._step_limits,
            state.tally,
            state.gauge,
            feed.last,
            self._bench.sampler.row_s,
            accuracy.size("noise") * math.sqrt(accuracy.interval_s),
        )
        # Under a larger current than this step's, the voltage says nothing about this step.
        pushing_A = sign_of(step.path) * self._drive.setpoint_A
        by_voltage = pushing_A <= step.current_at(feed.voltage_V) if step.path else False
        ending = watch.met_already(feed.last, by_voltage=by_voltage)
        if ending is None:
            self._regulator = self._regulator_for(state.position)
            self._enter(step, watch)
            ending = self._follow(step, watch)
        else:
            self._open_step()
        self._leave(step, ending)

    def _regulator_for(self, position: int) -> Regulator:
        stops = self._itinerary.stops
        return Regulator(
            stops[position].step,
            stops[position - 1].step if position else None,
            self._reach,
            self._state.resistance,
            self._feed.voltage_V,
            self._drive.setpoint_A,
        )

    def _open_step(self) -> None:
        state = self._state
        if not self._step_is_open:
            self._recorder.begin_step(state.position, self._itinerary.stops[state.position])
            state.step_number = self._recorder.step_number
            self._step_is_open = True

    def _enter(self, step: Step, watch: StepWatch) -> None:
        def begin(time_s: float) -> None:
            self._open_step()
            rows_per_mean = round(step.period_s / self._bench.sampler.row_s)
            self._recorder.set_rows_per_mean(max(rows_per_mean, 1))
            watch.begin(time_s)
            self._watch = watch

        drive, regulator = self._drive, self._regulator
        self._obey_request()
        drive.prepare(regulator.setpoint_A, regulator.peak_A)
        if regulator.setpoint_A == drive.setpoint_A:
            begin(self._feed.time_s)
        elif step.mode == "voltage" and regulator.setpoint_A * drive.setpoint_A > 0:
            begin(self._feed.time_s)  # a hold takes over from a current with no edge to wait for
            drive.trim(regulator.setpoint_A)
        else:
            drive.change(regulator.setpoint_A, begin)
        if regulator.setpoint_A == 0:
            drive.release()

    def _follow(self, step: Step, watch: StepWatch) -> Ending:
        feed, drive, regulator = self._feed, self._drive, self._regulator
        prepare_s = _PREPARE_AHEAD_S if self._can_prepare_next(step) else -math.inf
        size = _SMALLEST_BLOCK
        while self._ending is None:
            self._obey_request()
            if watch.remaining_s <= prepare_s:
                prepare_s = -math.inf
                following = self._regulator_for(self._state.position + 1)
                drive.prepare(following.setpoint_A, following.peak_A)
                continue
            # A poll just before the end would delay the next edge.
            poll_in_s = drive.poll_at_s - feed.time_s
            if watch.remaining_s - max(poll_in_s, 0) < _QUIET_BEFORE_END_S:
                poll_in_s = math.inf
            if -_LONGEST_POLL_DELAY_S < poll_in_s <= 1e-6 and regulator.wants_bus(feed.last):
                poll_in_s = _POLL_RETRY_S
            if poll_in_s <= 1e-6:
                drive.poll()
                continue
            span_s = min(watch.remaining_s - max(prepare_s, 0), poll_in_s)
            count = math.ceil(span_s / self._bench.sampler.row_s - 1e-6)
            rows, due = self._next_block(min(max(count, 1), size), watch)
            size = (
                min(max(4 * len(rows), _SMALLEST_BLOCK), _LARGEST_BLOCK)
                if due
                else min(4 * size, _LARGEST_BLOCK)
            )
            if due and self._ending is None:
                regulator.correct(feed.last)
                self._correct()
        return self._ending

    def _next_block(self, size: int, watch: StepWatch) -> tuple[Rows, bool]:
        """Takes rows up to the first that calls for anything; says if the regulator is due."""
        rows = self._feed.peek(size)
        due = self._regulator.due(rows)
        found = watch.find(rows, self._regulator.on_target(rows))
        due_at = None if due is None else first_true(due)
        jump_at = self._drive.first_jump(rows)
        stops = (due_at, jump_at, found[0] if found else None, len(rows) - 1)
        last = min(index for index in stops if index is not None)
        if found and found[0] == last:
            self._ending = found[1]
        if jump_at == last:
            self._drive.check_now()
        self._looked_ahead = True
        self._feed.take(rows[: last + 1])
        return rows[: last + 1], due_at == last

    def _correct(self) -> None:
        drive, setpoint_A = self._drive, self._regulator.setpoint_A
        if path_of(setpoint_A) == path_of(drive.setpoint_A):
            if setpoint_A:
                drive.trim(setpoint_A)
            return
        drive.prepare(setpoint_A, self._regulator.peak_A)
        drive.change(setpoint_A)
        if setpoint_A == 0:
            drive.release()

    def _can_prepare_next(self, step: Step) -> bool:
        """Whether the next step's relay can be closed ahead, so that a rest ends on time."""
        following = self._state.position + 1
        return (
            step.mode == "rest"
            and step.ending("time_s") is not None
            and following < len(self._itinerary)
            and following not in self._state.jumps
            and self._itinerary.stops[following].step.path is not None
        )

    def _leave(self, step: Step, ending: Ending) -> None:
        state = self._state
        self._watch = self._ending = None
        self._step_is_open = False
        if any(ending is limit for limit in self._step_limits):
            raise Tripped(f"'{step.text}' reached the cell's {ending.text} of {ending.value:g}.")
        self._recorder.note_ending(ending.text)
        if learnt := state.gauge.note_ending(step, ending, self._reach.cell):
            self._recorder.add_event("soc", learnt)
        state.position = self._itinerary.after(state.position, ending, state.jumps)
        state.tally = Tally()

    def _obey_request(self) -> None:
        if self._control.request:
            raise Halt(self._control.request, bus_is_free=True)

    def _record(self, rows: Rows) -> None:
        state, watch, recorder = self._state, self._watch, self._recorder
        looked_ahead, self._looked_ahead = self._looked_ahead, False
        if watch:
            if self._ending is None and not looked_ahead:
                found = watch.find(rows, self._regulator.on_target(rows))
                self._ending = found[1] if found else None
            watch.advance(rows)
        if rows.interval_s[0] > 1.5 * self._bench.sampler.row_s:
            recorder.add_event("gap", f"No samples for {rows.interval_s[0]:.1f} s.")
        state.follow(rows, self._reach.cell)
        recorder.add_rows(rows)
        self._log_events()
        self._control.reading = Reading(
            state.time_s,
            float(rows.voltage_V[-1]),
            float(rows.current_A[-1]),
            rows.last_temperature_degC,
            state.gauge.charge_Ah,
            state.gauge.soc,
            state.position,
            state.tally.elapsed_s,
        )
        recorder.flush_if_due()

    def _record_edge(self, edge: Edge) -> None:
        self._recorder.add_columns(edge.columns(self._recorder.step_number))

    def _log_events(self) -> None:
        while self._bench.link_troubles:
            self._recorder.add_event("link", self._bench.link_troubles.popleft())
        while self._control.events:
            self._recorder.add_event(*self._control.events.popleft())
