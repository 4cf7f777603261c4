"""A multimeter, or the supply's and the load's own voltmeters, as the sampler without a DAQ."""

import statistics
import time
from concurrent.futures import Future, wait
from typing import Any

import numpy as np

from drivers.clock import Clock
from drivers.devices.polled_sampler import READ_TIMEOUT_S, PolledSampler, reading_timed_out
from drivers.devices.voltmeter import Voltmeter
from drivers.errors import BenchFault, LinkError, SettingsLost
from drivers.instruments import CurrentPath, Expected, Source
from drivers.sampler import Rows
from drivers.specs.bench_spec import BenchSpec
from drivers.specs.metrology import VOLTMETER_COMPARISONS

Meter = Source | Voltmeter

_DRIFT_V = 0.005
_REPEAT_CHECK_S = 2.0


def _mean_voltage_V(meter: Meter) -> float:
    """Returns the mean of several readings, with any that lies far from their median read again."""
    readings_V = [meter.measure_voltage() for _ in range(VOLTMETER_COMPARISONS)]
    tolerance_V = _DRIFT_V + 2 * meter.ratings.voltage_readback.scatter
    usual = Expected(statistics.median(readings_V), tolerance_V)
    return statistics.fmean(
        each if usual.admits(each) else meter.measure_voltage(usual) for each in readings_V
    )


class ReadbackSampler(PolledSampler):
    """A sampler whose row is one voltage reading, taken in the middle of its interval.

    A multimeter, or a load that senses at the cell, takes every reading. Otherwise the instrument
    that carries no current does, so that it includes no voltage drop in the leads. That is the
    load, or during a discharge the supply. At the start, the offset of the less accurate voltmeter
    is then matched to the more accurate one.

    A reading that differs from the one before is taken again within its row, so that a glitch is
    kept out and a true change is not delayed.
    """

    def __init__(self, spec: BenchSpec, clock: Clock, supply: Source, meter: Meter) -> None:
        """`meter` is the multimeter if there is one, or else the load."""
        super().__init__(clock)
        self._senses_at_cell = spec.remote_sense or spec.voltmeter is not None
        self.row_s = spec.row_s
        self._supply = supply
        self._meter = meter
        self._uses_supply = False
        self._supply_drains = spec.parks_supply
        self._trusts_supply = spec.voltage_reference == "charge"
        self._difference_V = 0.0
        self._path: CurrentPath | None = None
        self._last_V: float | None = None
        self._pending: dict[Meter, Future[Any]] = {}
        self._may_be_repeated = False
        self._link_checked_s = 0.0

    def start(self) -> None:
        self.identity = f"readback of {self._meter.identity}"
        if not self._supply_drains:  # else the drop in its leads would be taken for an offset
            self.match_voltmeters()
        self._origin_s = self._clock.now_s()

    def match_voltmeters(self) -> None:
        if not self._senses_at_cell:
            self._difference_V = self._compare_voltmeters()

    def close(self) -> None:
        """The links belong to the instruments."""

    def expect(self, path: CurrentPath | None) -> None:
        self._path = path
        self._uses_supply = path == "discharge" and not self._senses_at_cell

    def peek(self, max_rows: int) -> Rows:
        if self._waiting is None:
            end_s = self._row_end_s()
            meter = self._supply if self._uses_supply else self._meter
            self._clock.sleep(
                end_s - (self.row_s + meter.ratings.command_time_s) / 2 - self.now_s()
            )
            voltage_V = self._read()
            self._clock.sleep(end_s - self.now_s())
            self._waiting = Rows(*np.array([[end_s], [end_s - self._taken_s], [voltage_V], [0.0]]))
        return self._waiting

    def _read(self) -> float:
        """Returns the cell's voltage. At rest, a silent voltmeter hands over to the other."""
        meter, correction_V = self._supply if self._uses_supply else self._meter, self._correction_V
        try:
            voltage_V = self._measure(meter, correction_V) + correction_V
        except LinkError:
            if self._path is None and not self._senses_at_cell:
                self._uses_supply = meter is self._meter
            raise
        # After a reply that came twice, every later one would be a row old. Only `check_link` can
        # tell that from a steady voltage, and it fits between two readings.
        self._may_be_repeated |= voltage_V == self._last_V
        is_due = self._may_be_repeated and self.now_s() > self._link_checked_s + _REPEAT_CHECK_S
        if is_due or not meter.is_answering:
            self._may_be_repeated, self._link_checked_s = False, self.now_s()
            self._pending[meter] = self._clock.start(meter.check_link)
        self._last_V = voltage_V
        return voltage_V

    def _measure(self, meter: Meter, correction_V: float) -> float:
        """Returns a reading, or raises `LinkError` in time for the guardian."""
        tolerance_V = _DRIFT_V + 2 * meter.ratings.voltage_readback.scatter
        expected = Expected((self._last_V or 0.0) - correction_V, tolerance_V)
        deadline_s = time.monotonic() + READ_TIMEOUT_S
        earlier = self._pending.get(meter)
        if earlier is None or wait([earlier], READ_TIMEOUT_S).done:
            self._pending.pop(meter, None)
            if earlier and isinstance(error := earlier.exception(), SettingsLost):
                raise error
            self._pending[meter] = future = self._clock.start(
                lambda: meter.measure_voltage(expected)
            )
            if wait([future], max(deadline_s - time.monotonic(), 0.0)).done:
                del self._pending[meter]
                return future.result()
        raise reading_timed_out(meter.ratings.name)

    @property
    def _correction_V(self) -> float:
        """The offset that refers a reading of the voltmeter in use to the reference one."""
        if self._uses_supply == self._trusts_supply:
            return 0.0
        return self._difference_V if self._trusts_supply else -self._difference_V

    def _compare_voltmeters(self) -> float:
        """Returns the supply's reading minus the load's, or raises if they differ too much."""
        meters = (self._supply, self._meter)
        supply_V, load_V = map(_mean_voltage_V, meters)
        tolerance_V = 0.03 + sum(meter.ratings.voltage_readback.bound(load_V) for meter in meters)
        if abs(supply_V - load_V) > tolerance_V:
            raise BenchFault(
                f"The supply reads {supply_V:.3f} V at the cell and the load {load_V:.3f} V. Check "
                "the leads. If the supply reads nothing while it is off, wire the load's sense "
                "inputs to the cell and set `remote_sense = true` under [load]."
            )
        return supply_V - load_V
