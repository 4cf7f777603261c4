"""A clock on which time passes only when something waits."""

import heapq
import math
from collections.abc import Callable
from concurrent.futures import Future
from itertools import count
from typing import Generic, TypeVar

from drivers.clock import Clock, Task, run_into_future

T = TypeVar("T")


class _FinishedTask(Generic[T]):
    """A task that is run at once, and keeps its result or its exception."""

    _error: Exception | None = None

    def __init__(self, task: Callable[[], T]) -> None:
        try:
            self._result = task()
        except Exception as error:
            self._error = error

    def done(self) -> bool:
        return True

    def result(self) -> T:
        if self._error:
            raise self._error
        return self._result


class VirtualClock(Clock):
    """A discrete-event clock: `sleep` advances the time at once and runs the events now due."""

    def __init__(self) -> None:
        self._now_s = 0.0
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()

    def now_s(self) -> float:
        return self._now_s

    @property
    def next_event_s(self) -> float:
        return self._events[0][0] if self._events else math.inf

    def schedule(self, time_s: float, event: Callable[[], None]) -> None:
        """Arranges for `event` to be called when the clock reaches `time_s`."""
        heapq.heappush(self._events, (time_s, next(self._order), event))

    def sleep(self, duration_s: float) -> None:
        end_s = self._now_s + duration_s if duration_s > 0 else self._now_s
        while self._events and self._events[0][0] <= end_s:
            time_s, _, event = heapq.heappop(self._events)
            self._now_s = max(self._now_s, time_s)
            event()
        self._now_s = end_s

    def start(self, task: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        run_into_future(future, task)
        return future

    def start_polled(self, task: Callable[[], T]) -> Task[T]:
        return _FinishedTask(task)

    def check(self) -> None:
        """Does nothing, because virtual time cannot jump."""
