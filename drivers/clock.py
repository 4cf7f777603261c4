"""Time and background tasks, behind one interface so that a virtual clock can replace them."""

import ctypes
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from typing import Protocol, TypeVar

from drivers.errors import BenchFault

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

_LARGEST_JUMP_S = 5.0


def awake_s() -> float:
    """Returns a monotonic time that stands still while the computer sleeps or hibernates."""
    if sys.platform == "win32":  # where `time.monotonic` counts on
        ticks = ctypes.c_ulonglong()
        ctypes.windll.kernel32.QueryUnbiasedInterruptTime(ctypes.byref(ticks))
        return ticks.value * 100e-9
    return time.monotonic()


class Task(Protocol[T_co]):
    """The part of a future that is needed to poll for its result."""

    def done(self) -> bool: ...

    def result(self) -> T_co: ...


class Clock(ABC):
    """The source of bench time, which also sleeps and starts background tasks."""

    speed = 1.0
    """Bench seconds per real second, for a clock that follows real time."""

    @abstractmethod
    def now_s(self) -> float:
        """Returns the bench time, from an arbitrary origin."""

    @abstractmethod
    def sleep(self, duration_s: float) -> None: ...

    @abstractmethod
    def start(self, task: Callable[[], T]) -> Future[T]:
        """Starts `task` and returns its future. A real clock runs it in the background."""

    def start_polled(self, task: Callable[[], T]) -> Task[T]:
        """Like `start`, for a caller that never blocks on the task, so that no lock is needed."""
        return self.start(task)

    def results_within(self, tasks: Iterable[Callable[[], T]], timeout_s: float) -> list[T]:
        """Starts all tasks, and returns the results of those that succeed in this real time."""
        futures = [self.start(task) for task in tasks]
        wait(futures, max(timeout_s, 0.0))
        return [each.result() for each in futures if each.done() and not each.exception()]

    @abstractmethod
    def check(self) -> None:
        """Raises `BenchFault` if time has jumped since the last call."""


def run_into_future(future: Future[T], task: Callable[[], T]) -> None:
    """Runs `task` and stores its result or its exception in `future`."""
    try:
        future.set_result(task())
    except Exception as error:
        future.set_exception(error)


class RealClock(Clock):
    """The computer's clock. A `speed` above 1 follows simulated instruments that run fast."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._last = (awake_s(), time.time())

    def now_s(self) -> float:
        return time.perf_counter() * self.speed  # monotonic() has 16 ms steps on Windows

    def sleep(self, duration_s: float) -> None:
        time.sleep(max(duration_s, 0.0) / self.speed)

    def start(self, task: Callable[[], T]) -> Future[T]:
        # A daemon thread, because a pool would wait at exit for an instrument that hangs.
        future: Future[T] = Future()
        threading.Thread(target=run_into_future, args=(future, task), daemon=True).start()
        return future

    def check(self) -> None:
        before, self._last = self._last, (awake_s(), time.time())
        jump_s = (self._last[1] - before[1]) - (self._last[0] - before[0])
        if abs(jump_s) > _LARGEST_JUMP_S:
            raise BenchFault(
                f"The computer's clock jumped by {jump_s:+.0f} s: it slept, or its time was set. "
                "Turn off sleep and hibernation."
            )
