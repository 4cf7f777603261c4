"""Acquires rows and passes them through the interlocks, also while instruments are commanded."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from drivers.bench.bench import Bench
from drivers.clock import Task
from drivers.errors import BenchFault, LinkError
from drivers.sampler import RawSamples, Rows
from drivers.specs.daq_spec import LARGEST_SHUNT_OFFSET_V, ZEROING_S
from drivers.text import with_prefix
from sequences.engine.run_state import RunControl, StopRequested
from sequences.safety.interlocks import Interlocks, Violation

T = TypeVar("T")

_TASK_TIMEOUT_S = 20.0
_STOP_TIMEOUT_S = 2.0
_ZERO_EVERY_S = 600.0
_NO_READINGS = np.empty(0)


class Acquisition:
    """The stream of rows from the sampler, in the run's time and checked by the interlocks.

    `peek` looks ahead and `take` consumes rows. The shunt is auto-zeroed while the relays are open.
    """

    def __init__(
        self,
        bench: Bench,
        interlocks: Interlocks,
        control: RunControl,
        deliver: Callable[[Rows], None],
    ) -> None:
        """Every row that is taken goes to `deliver`, including one that stops the run."""
        self._bench = bench
        self._sampler = bench.sampler
        self._interlocks = interlocks
        self._control = control
        self.deliver = deliver
        self.time_offset_s = 0.0
        """The run's time minus the sampler's."""
        self.is_flowing = False
        """Whether a path is switched on. If not, readings within the noise are recorded as 0."""
        self.last_readback_A = 0.0
        """The latest readback, which is recorded as the current on a bench without a shunt."""
        self.cut_off: tuple[float, float] | None = None
        """In a pause, the last readback and the time at which that current was stopped."""
        self._task: Task[Any] | None = None
        self._finished_s = -math.inf
        self._visited: Rows
        self._visited_count = 0
        self._tolerates_silence = False
        self._has_shunt = bench.spec.shunt is not None
        self._polls_current = bench.spec.polls_current
        self._zeroing_rows = round(ZEROING_S / bench.sampler.row_s)
        self._violation: Violation | None = None
        self._measured_A = self._idle_A = _NO_READINGS
        self._idle_from_s = -math.inf
        self._zeroed_s = math.inf
        self.last: Rows

    @property
    def has_rows(self) -> bool:
        """Whether a row has been taken, so that there is a `last`."""
        return hasattr(self, "last")

    @property
    def time_s(self) -> float:
        return self.last.time_s.item(-1)

    @property
    def voltage_V(self) -> float:
        return self.last.voltage_V.item(-1)

    def set_time(self, time_s: float) -> None:
        """Offsets the run's clock so that the last row has the time `time_s`."""
        self.time_offset_s += time_s - self.time_s
        self.last = replace(self.last, time_s=np.array([time_s]))

    def peek(self, max_rows: int) -> Rows:
        """Returns the next rows without consuming them, up to the first that fails a check."""
        self.take_visited()
        rows = self._sampler.peek(max_rows)
        self._measured_A = current_A = rows.current_A
        if self.cut_off and not self._has_shunt:
            before_s = self.cut_off[1] - self.time_offset_s - (rows.time_s - rows.interval_s)
            current_A = self.cut_off[0] * np.clip(before_s / rows.interval_s, 0.0, 1.0)
        elif self._polls_current:
            current_A = np.full(len(rows), self.last_readback_A)
        elif not self.is_flowing:
            current_A = np.where(np.abs(current_A) <= self._interlocks.idle_A, 0.0, current_A)
        rows = rows.retimed(np.rint((rows.time_s + self.time_offset_s) * 1e6) / 1e6, current_A)
        self._violation = self._interlocks.scan(rows)
        return rows if self._violation is None else rows[: self._violation.index + 1]

    def take(self, rows: Rows) -> None:
        """Consumes and delivers the first rows of the last `peek`. Raises if the run must stop."""
        count = len(rows.time_s)
        if count > self._visited_count:
            self._sampler.advance(count - self._visited_count)
        self.last, self._visited_count = rows.last(), 0
        error = self._interlocks.evaluate(rows, self._violation)
        self.deliver(rows)
        if error:
            raise error
        if self._has_shunt:
            self._auto_zero(count)
        self._bench.clock.check()
        self._control.heartbeats += 1
        if self._control.is_urgent and self._control.request:
            raise StopRequested(self._control.request, bus_is_free=False)

    def visit(self, rows: Rows, count: int) -> None:
        """Lets time pass up to row `count` of the last `peek`, so that a query can be made there.

        These rows must have passed every check. They are delivered with the rest of their block,
        or before any other rows are looked at.
        """
        self._sampler.advance(count - self._visited_count)
        self.last, self._visited, self._visited_count = rows.row(count - 1), rows, count

    @property
    def is_visiting(self) -> bool:
        """Whether `visit` has left rows to be delivered, and the rest of their block is valid."""
        return self._visited_count > 0

    def take_visited(self) -> None:
        if self._visited_count:
            self.take(self._visited.head(self._visited_count))

    def take_until(self, time_s: float) -> None:
        """Takes rows until the run's time reaches `time_s`."""
        while (missing := math.ceil((time_s - self.time_s) / self._sampler.row_s - 1e-3)) > 0:
            if not self._take_next(missing):
                return

    def run_in_background(self, task: Callable[[], T], *, after_s: float = 0.0) -> T:
        """Runs `task` in the background and returns its result.

        Rows are taken meanwhile and until `after_s` past its end, so the interlocks stay active.
        """
        future = self._start(task)
        if not future.done():
            self._await_task()
        self.catch_up(after_s)
        return future.result()

    def ask(self, query: Callable[[], T]) -> T:
        """Runs `query`, which changes nothing, as `run_in_background` does.

        If it needs no waiting for, as on a virtual clock, the rows up to its end are left for the
        next block or for `catch_up`.
        """
        future = self._start(query)
        if not future.done():
            self._await_task()
            self.catch_up()
        try:
            return future.result()
        except BenchFault:
            self.catch_up()
            raise

    def catch_up(self, after_s: float = 0.0) -> None:
        """Takes the rows until `after_s` past the end of the latest task."""
        self.take_visited()
        self.take_until(self._finished_s + self.time_offset_s + after_s)

    def _start(self, task: Callable[[], T]) -> Task[T]:
        def timed() -> T:
            try:
                return task()
            finally:
                self._finished_s = self._sampler.now_s()

        self._task = future = self._bench.clock.start_polled(timed)
        return future

    @contextmanager
    def tolerating_silence(self) -> Iterator[None]:
        """Lets the task in progress end. Within the block, a silent voltmeter is no error."""
        self._tolerates_silence = True
        self._control.heartbeats += 1
        try:
            self._await_task()
            yield
        finally:
            self._tolerates_silence, self.cut_off = False, None

    def _take_next(self, max_rows: int) -> bool:
        """Takes the next rows. Returns False if the voltmeter is silent and that is tolerated."""
        try:
            rows = self.peek(max_rows)
        except LinkError:
            if not self._tolerates_silence:
                raise
            self._control.heartbeats += 1  # or the guardian would take the runner for hung
            self._bench.clock.sleep(self._sampler.row_s / 5)
            return False
        self.take(rows)
        return True

    def _await_task(self) -> None:
        clock, started_s = self._bench.clock, self._sampler.now_s()
        while self._task and not self._task.done():
            self._take_next(1)
            waited_s = (self._sampler.now_s() - started_s) / clock.speed
            if self._control.request and waited_s > _STOP_TIMEOUT_S:
                raise StopRequested(self._control.request, bus_is_free=False)
            if waited_s > _TASK_TIMEOUT_S:
                raise BenchFault(f"An instrument has hung for {_TASK_TIMEOUT_S:g} s.")

    @contextmanager
    def capture_rows(self) -> Iterator[list[Rows]]:
        """Collects the rows that are delivered inside the `with` block, without diverting them."""
        parts: list[Rows] = []
        deliver = self.deliver

        def tap(rows: Rows) -> None:
            parts.append(rows)
            deliver(rows)

        self.deliver = tap
        try:
            yield parts
        finally:
            self.deliver = deliver

    def raw(self, start_s: float, end_s: float) -> RawSamples | None:
        """Returns the DAQ's raw samples between two times of the run, if the sampler has them."""
        raw = self._sampler.raw(start_s - self.time_offset_s, end_s - self.time_offset_s)
        return raw and replace(raw, first_sample_s=raw.first_sample_s + self.time_offset_s)

    def zero_at_start(self) -> None:
        """Takes the first rows, with everything off, and zeroes the shunt on them."""
        self.take_until(self.time_s + self._zeroing_rows * self._sampler.row_s)
        self.zero()
        shunt = self._bench.spec.shunt
        if (
            shunt
            and abs(self._sampler.current_zero_A) * shunt.resistance_ohm > LARGEST_SHUNT_OFFSET_V
        ):
            raise BenchFault(
                f"The shunt reads {with_prefix(self._sampler.current_zero_A, 'A', '.2f')} with the "
                "relays open: current flows, or one of its leads is loose."
            )

    def zero(self) -> None:
        """Zeroes the shunt on the latest rows with the relays open, if there are enough of them."""
        if len(self._idle_A) == self._zeroing_rows:
            mean_A = float(self._idle_A.mean())
            self._sampler.zero(mean_A)
            self._idle_A = self._idle_A - mean_A
            self._zeroed_s = self._sampler.now_s()

    def _auto_zero(self, count: int) -> None:
        """Keeps the latest readings with the relays open, and zeroes the shunt when that is due."""
        sampler_s = self.time_s - self.time_offset_s
        if self._bench.relays.closed or self.is_flowing:
            self._idle_A, self._idle_from_s = _NO_READINGS, sampler_s
            return
        keep = round(min(ZEROING_S, sampler_s - self._idle_from_s) / self._sampler.row_s)
        idle_A = np.concatenate([self._idle_A, self._measured_A[:count]])
        self._idle_A = idle_A[max(len(idle_A) - keep, 0) :]
        if sampler_s > self._zeroed_s + _ZERO_EVERY_S:
            self.zero()
