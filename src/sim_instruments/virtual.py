"""A bench on a virtual clock: the real SCPI drivers, wired straight to a rig."""

import heapq
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from itertools import count
from typing import TypeVar

import numpy as np

from drivers.bench import Bench
from drivers.clock import Clock, fulfil
from drivers.daq import DaqSampler
from drivers.errors import BenchFault, LinkError
from drivers.instruments import CurrentPath, Relays
from drivers.sampler import RawSamples, Rows
from drivers.session import Link, Listener
from sim_instruments.rig import Rig
from sim_instruments.scpi_device import MARK, ScpiDevice

T = TypeVar("T")

_HISTORY_S = 5.0
_OVERRUN_GAP_S = 1.25


class VirtualClock(Clock):
    """Time passes only when something waits."""

    def __init__(self) -> None:
        self._now_s = 0.0
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()

    def now_s(self) -> float:
        return self._now_s

    @property
    def next_event_s(self) -> float:
        return self._agenda[0][0] if self._agenda else math.inf

    def schedule(self, time_s: float, event: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (time_s, next(self._order), event))

    def sleep(self, duration_s: float) -> None:
        end_s = self._now_s + max(duration_s, 0.0)
        while self.next_event_s <= end_s:
            time_s, _, event = heapq.heappop(self._agenda)
            self._now_s = max(self._now_s, time_s)
            event()
        self._now_s = end_s

    def start(self, task: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        fulfil(future, task)
        return future

    def check(self) -> None:
        """It cannot jump."""


class DirectLink(Link):
    """As on a serial gateway, a late reply stays in the pipe even if the link is reopened."""

    def __init__(self, device: ScpiDevice, rig: Rig) -> None:
        self._device = device
        self._rig = rig
        self._replies: deque[str] = deque()
        self._late: str | None = None

    def open(self) -> None:
        """Nothing to open."""

    def write(self, line: str) -> None:
        share = 0.8 + 0.2 * self._rig.timing_rng.random()
        self._rig.clock.sleep(share * self._device.command_time_s)
        reply = self._device.execute(line)
        if reply.is_late:
            self._late = reply.text
        elif reply.text is not None:
            self._replies.append(reply.text)

    def read(self) -> str:
        if self._replies:
            return self._replies.popleft()
        self._rig.clock.sleep(self._rig.spec.visa.timeout_s)
        if self._late is not None:
            self._replies.append(self._late)
            self._late = None
        raise LinkError("timeout")

    def close(self) -> None:
        """Nothing to close."""


class VirtualRelays(Relays):
    identity = f"NI 9401, {MARK}"

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig.clock, rig.spec.relays.settle_s)
        self._rig = rig

    def connect(self) -> None:
        self._write(None)

    def close(self) -> None:
        """The lines keep their levels."""

    def _write(self, closed: CurrentPath | None) -> None:
        self._rig.drive_lines(dict(enumerate(self._rig.spec.relays.levels(closed))))


class VirtualSampler(DaqSampler):
    identity = f"NI 9215, {MARK}"

    def __init__(self, rig: Rig, clock: VirtualClock) -> None:
        super().__init__(rig.spec.daq)
        self._rig = rig
        self._clock = clock

    def start(self) -> None:
        self._origin_s = self._clock.now_s()
        self._taken = 0
        self._lost_s = self._gap_s = 0.0

    def close(self) -> None:
        """Nothing to close."""

    def now_s(self) -> float:
        return self._clock.now_s() - self._origin_s

    def peek(self, max_rows: int) -> Rows:
        faults = self._rig.wiring.faults
        if "daq-unplugged" in faults:
            raise BenchFault("NI 9215: the device was removed. Check its power and USB cable.")
        if faults.pop("daq-overrun", None) is not None:
            self._gap_s = _OVERRUN_GAP_S
        taken_s = self._taken * self.row_s + self._lost_s + self._gap_s
        # A scheduled event would falsify the forecast beyond it.
        until_event = (self._clock.next_event_s - self._origin_s - taken_s) / self.row_s
        if until_event < 1:
            self._clock.sleep(taken_s + self.row_s - self.now_s())
        time_s = taken_s + self.row_s * np.arange(1, max(int(min(max_rows, until_event)), 1) + 1)
        truth = self._rig.circuit.means(time_s + self._origin_s, self.row_s)
        interval_s = np.full(len(time_s), self.row_s)
        interval_s[0] += self._gap_s
        rows = self._rows(
            time_s, interval_s, self._rig.front_end.row_volts(time_s + self._origin_s, truth)
        )
        names = ("voltage_V", "current_A", "soc", "temperature_degC")
        rows.extra = {f"truth/{name}": values for name, values in zip(names, truth, strict=True)}
        return rows

    def advance(self, count: int) -> None:
        self._taken += count
        self._lost_s, self._gap_s = self._lost_s + self._gap_s, 0.0
        taken_s = self._taken * self.row_s + self._lost_s
        self._clock.sleep(taken_s - self.now_s())
        self._rig.circuit.forget_before(self._origin_s + taken_s - _HISTORY_S)

    def raw(self, start_s: float, end_s: float) -> RawSamples | None:
        rate_Hz = self.spec.sample_rate_Hz
        start_s = max(start_s, self._taken * self.row_s + self._lost_s - _HISTORY_S)
        times_s = np.arange(math.ceil(start_s * rate_Hz), math.floor(end_s * rate_Hz)) / rate_Hz
        if not len(times_s):
            return None
        volts = self._rig.front_end.sample_volts(times_s + self._origin_s)
        return self._raw(float(times_s[0]), rate_Hz, volts)


def virtual_bench(rig: Rig, listener: Listener | None = None) -> Bench:
    assert isinstance(rig.clock, VirtualClock)
    return Bench(
        rig.spec,
        rig.clock,
        DirectLink(rig.supply, rig),
        DirectLink(rig.load, rig),
        VirtualSampler(rig, rig.clock),
        VirtualRelays(rig),
        listener,
    )
