"""A source-measure unit's sampler on the virtual clock, which offers whole blocks of rows."""

import math

import numpy as np

from drivers.devices.smu import SmuSampler, SourceMeasureUnit
from drivers.sampler import Rows, Sampler
from sim_instruments.link_faults import disturbs_voltmeter
from sim_instruments.rig import Rig
from sim_instruments.virtual.clock import VirtualClock
from sim_instruments.virtual.samplers import AFTERMATH_S, HISTORY_S, TRUTH, VirtualDaq

_CURRENT_GLITCHES = {"wild-current-smu", "zero-current-smu"}


class VirtualSmuSampler(SmuSampler):
    """Computes the unit's readings from the circuit's forecast, without a query for each row.

    While a fault acts on its replies, and for a while after, it does query as on a real bench.
    """

    def __init__(self, smu: SourceMeasureUnit, rig: Rig, daq: Sampler | None) -> None:
        super().__init__(smu, rig.clock, daq)
        assert isinstance(rig.clock, VirtualClock) and rig.smu
        self._virtual_clock = rig.clock
        self._rig = rig
        self._core = rig.smu.core
        self._queries_until_s = -math.inf

    def peek(self, max_rows: int) -> Rows:
        circuit, row_s, origin_s = self._rig.circuit, self.row_s, self._origin_s
        until_event = (self._virtual_clock.next_event_s - origin_s - self._taken_s) / row_s
        if self._waiting or until_event < 1 or self._needs_query():
            rows = super().peek(1)
            truth = circuit.means(rows.time_s + origin_s, float(rows.interval_s[0]))
        else:
            time_s = self._taken_s + row_s * np.arange(1.0, int(min(max_rows, until_event)) + 1)
            # No reading is older than the last command, which may have changed the range.
            read_s = np.maximum(time_s + (origin_s - row_s / 2), self._clock.now_s())
            readings = self._core.readings(*circuit.sample(read_s)[:2])
            rows = self._with_daq(Rows(time_s, np.full(len(time_s), row_s), *readings))
            truth = circuit.means(rows.time_s + origin_s, row_s)
        rows.extra = dict(zip(TRUTH, truth, strict=True))
        return rows

    def advance(self, count: int) -> None:
        if self._waiting:
            super().advance(count)
        else:
            self._taken_s += count * self.row_s
            self._clock.sleep(self._taken_s - self.now_s())
        self._rig.circuit.forget_before(self._origin_s + self._taken_s - HISTORY_S)

    def _daq_rows(self, daq: Sampler, rows: Rows) -> Rows:
        assert isinstance(daq, VirtualDaq)
        return daq.rows_ending_at(rows.time_s + self._origin_s)

    def _needs_query(self) -> bool:
        wiring, now_s = self._rig.wiring, self.now_s()
        is_disturbed = bool(wiring.faults) and (
            disturbs_voltmeter(wiring, "smu") or not _CURRENT_GLITCHES.isdisjoint(wiring.faults)
        )
        if is_disturbed or not self._core.settings.is_on:
            self._queries_until_s = now_s + AFTERMATH_S
        return now_s < self._queries_until_s or now_s > self._taken_s + self.row_s
