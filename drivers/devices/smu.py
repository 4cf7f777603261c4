"""The abstract source-measure unit, and the sampler that makes rows of its readings."""

import time
from abc import abstractmethod
from concurrent.futures import Future, wait
from typing import NamedTuple

import numpy as np

from drivers.clock import Clock
from drivers.devices.polled_sampler import READ_TIMEOUT_S, PolledSampler, reading_timed_out
from drivers.errors import BenchFault
from drivers.instruments import Instrument
from drivers.sampler import Rows, Sampler
from drivers.specs.smu_spec import SMU_ROW_S

_AGREEMENT_V = 0.02
_DISAGREEING_ROWS = 8
_DAQ_ROWS = 1000


class SmuReading(NamedTuple):
    """The voltage at the sense terminals and the current, which is positive in charge."""

    voltage_V: float
    current_A: float


class SourceMeasureUnit(Instrument):
    """One output that sources and sinks, and measures the cell only while it is on.

    It is a voltage source with a current limit. So it passes the limit's current until the cell
    has reached that voltage, and then holds it, with or without a computer. Whenever it is off,
    it is disconnected from the cell.
    """

    reading_time_s: float

    @abstractmethod
    def measure_only(self) -> None:
        """Switches on as a source of 0 A, so that it only reads the voltage of the cell."""

    @abstractmethod
    def source(self, voltage_V: float, limit_A: float) -> None:
        """Drives the cell toward a voltage, with a current of at most the magnitude of `limit_A`.

        The sign of `limit_A` is that of the current to expect. A limit below the unit's least is
        raised to that. On the way from the last setting, no current is larger than either setting
        allows in its direction.
        """

    @abstractmethod
    def switch_off(self) -> bool:
        """Disconnects the cell, and returns whether it was still driven until then."""

    @abstractmethod
    def read_as_found(self) -> SmuReading | None:
        """Takes a reading if an earlier run has left it driving the cell, and changes nothing."""

    @abstractmethod
    def read(self) -> SmuReading:
        """Takes a reading, and takes it again before believing an unexpected one.

        Raises `SettingsLost` after a power cycle, and `BenchFault` if something else has switched
        the output off.
        """


class SmuSampler(PolledSampler):
    """A sampler whose row is one reading of voltage and current, in the middle of its interval.

    That leaves the start of each row free for a command. A DAQ, if there is one, adds the cell's
    temperature, and its voltage has to agree.
    """

    row_s = SMU_ROW_S

    def __init__(self, smu: SourceMeasureUnit, clock: Clock, daq: Sampler | None) -> None:
        super().__init__(clock)
        self._smu = smu
        self._daq = daq
        self._disagreeing_rows = 0
        self._pending: Future[SmuReading] | None = None

    def start(self) -> None:
        self._smu.measure_only()
        self.identity = f"readings of {self._smu.identity}"
        if self._daq:
            self._daq.start()
            self.identity += f", with {self._daq.identity}"
        self._origin_s = self._clock.now_s()

    def close(self) -> None:
        if self._daq:
            self._daq.close()

    def peek(self, max_rows: int) -> Rows:
        if self._waiting is None:
            reading_s = self._smu.reading_time_s
            self._clock.sleep(self._row_end_s() - (self.row_s + reading_s) / 2 - self.now_s())
            voltage_V, current_A = self._read()
            end_s = self._row_end_s(grace_s=self.row_s)
            self._clock.sleep(end_s - self.now_s())
            columns = [[end_s], [end_s - self._taken_s], [voltage_V], [current_A]]
            self._waiting = self._with_daq(Rows(*np.array(columns)))
        return self._waiting

    def _with_daq(self, rows: Rows) -> Rows:
        """Adds the DAQ's temperature, and cuts the rows short where its voltage disagrees."""
        if self._daq is None:
            return rows
        beside = self._daq_rows(self._daq, rows)
        rows.temperature_degC = beside.temperature_degC
        agrees = np.abs(beside.voltage_V - rows.voltage_V) <= _AGREEMENT_V
        self._disagreeing_rows = 0 if agrees[0] else self._disagreeing_rows + 1
        if self._disagreeing_rows >= _DISAGREEING_ROWS:
            raise BenchFault(
                f"The {self._smu.ratings.name} reads {rows.voltage_V[0]:.3f} V and the DAQ "
                f"{beside.voltage_V[0]:.3f} V. Check the sense leads of both."
            )
        return rows if agrees.all() else rows[: max(int(agrees.argmin()), 1)]

    def _daq_rows(self, daq: Sampler, rows: Rows) -> Rows:
        """Returns the DAQ's row for each of `rows`. In real time that is its latest."""
        waiting = daq.peek(_DAQ_ROWS)
        daq.advance(len(waiting))
        return waiting[-1:]

    def _read(self) -> SmuReading:
        """Returns a new reading, or raises `LinkError` in time for the guardian."""
        deadline_s = time.monotonic() + READ_TIMEOUT_S
        if self._pending is None or wait([self._pending], READ_TIMEOUT_S).done:
            self._pending = future = self._clock.start(self._smu.read)
            if wait([future], max(deadline_s - time.monotonic(), 0.0)).done:
                self._pending = None
                return future.result()
        raise reading_timed_out(self._smu.ratings.name)
