"""Samplers on the virtual clock. They offer whole blocks of rows from the circuit's forecast."""

import math

import numpy as np

from drivers.devices.daq import DaqSampler
from drivers.devices.readback import Meter, ReadbackSampler
from drivers.errors import BenchFault
from drivers.instruments import Source
from drivers.sampler import Floats, RawSamples, Rows
from drivers.specs.daq_spec import DaqSpec
from sim_instruments.devices.scpi_device import MARK
from sim_instruments.link_faults import disturbs_voltmeter, is_silent
from sim_instruments.rig import Rig
from sim_instruments.virtual.clock import VirtualClock

HISTORY_S = 5.0
"""How long the circuit's past is kept, for raw samples."""
AFTERMATH_S = 5.0
"""How long after a fault a sampler goes on querying its instrument for each row."""
_OVERRUN_GAP_S = 1.25
_FIRST_BLOCK, _LARGEST_BLOCK = 140, 4096
TRUTH = ("truth/voltage_V", "truth/current_A", "truth/soc", "truth/temperature_degC")


class _RowTimes:
    """The times of the rows, from `origin_s` on the rig's clock."""

    def __init__(self, rig: Rig, row_s: float) -> None:
        assert isinstance(rig.clock, VirtualClock)
        self.clock = rig.clock
        self._circuit = rig.circuit
        self._row_s = row_s
        self.origin_s = rig.clock.now_s()
        self.taken = 0
        self.taken_s = 0.0
        self._lost_s = self.gap_s = 0.0

    def now_s(self) -> float:
        return self.clock.now_s() - self.origin_s

    def ahead(self, max_rows: int) -> tuple[Floats, Floats, Floats]:
        """Returns the times, the intervals and the true values of the next rows."""
        row_s, from_s = self._row_s, self.taken_s + self.gap_s
        self._circuit.forget_before(self.origin_s + self.taken_s - HISTORY_S)
        # A scheduled event would falsify the forecast beyond it.
        until_event = (self.clock.next_event_s - self.origin_s - from_s) / row_s
        if until_event < 1:
            self.clock.sleep(from_s + row_s - self.now_s())
        time_s = from_s + row_s * np.arange(1.0, max(int(min(max_rows, until_event)), 1) + 1)
        interval_s = np.full(len(time_s), row_s)
        interval_s[0] += self.gap_s
        return time_s, interval_s, self._circuit.means(time_s + self.origin_s, row_s)

    def advance(self, count: int) -> None:
        """Consumes `count` rows and moves the clock to the end of the last."""
        self.taken += count
        self._lost_s, self.gap_s = self._lost_s + self.gap_s, 0.0
        self.taken_s = self.taken * self._row_s + self._lost_s
        self.clock.sleep(self.taken_s - self.now_s())


class VirtualDaq(DaqSampler):
    """A simulated NI 9215, which also records the cell's true state under `truth/`.

    It works out a block of rows at a time, and offers them until the circuit or a fault changes.
    So queries, which change nothing, cost no new forecast.
    """

    identity = f"NI 9215, {MARK}"

    def __init__(self, spec: DaqSpec, rig: Rig) -> None:
        super().__init__(spec)
        assert rig.front_end
        self._rig = rig
        self._front_end = rig.front_end
        self._block: Rows
        self._first_row = self._end_row = 0
        self._block_conditions: object = None

    def start(self) -> None:
        self._timeline = _RowTimes(self._rig, self.row_s)
        self._block_conditions = None

    def close(self) -> None:
        """Nothing to close."""

    def now_s(self) -> float:
        return self._timeline.now_s()

    def zero(self, idle_A: float) -> None:
        super().zero(idle_A)
        self._front_end.redraw_zero_drift()
        self._block_conditions = None

    def peek(self, max_rows: int) -> Rows:
        faults, timeline = self._rig.wiring.faults, self._timeline
        self._require_device()
        if faults.pop("daq-overrun", None) is not None:
            timeline.gap_s, self._block_conditions = _OVERRUN_GAP_S, None
        if self._block_conditions != self._conditions():
            self._make_block(_FIRST_BLOCK)
        elif timeline.taken >= self._end_row:
            self._make_block(min(4 * len(self._block), _LARGEST_BLOCK))
        first = timeline.taken - self._first_row
        return self._block[first : first + max_rows]

    def rows_ending_at(self, ends_s: Floats) -> Rows:
        """Returns the rows that end at these times of the rig's clock, and moves no clock."""
        self._require_device()
        truth = self._rig.circuit.sample(ends_s - self.row_s / 2)
        volts = self._front_end.row_volts(ends_s, truth)
        return self._rows(ends_s, np.full(len(ends_s), self.row_s), volts)

    def _require_device(self) -> None:
        if "daq-unplugged" in self._rig.wiring.faults:
            raise BenchFault("NI 9215: the device was removed. Check its power and USB cable.")

    def _conditions(self) -> object:
        """Returns all that the coming rows depend on."""
        rig = self._rig
        return rig.circuit.revision, self._timeline.clock.next_event_s, *rig.wiring.faults.items()

    def _make_block(self, count: int) -> None:
        timeline = self._timeline
        time_s, interval_s, truth = timeline.ahead(count)
        volts = self._front_end.row_volts(time_s + timeline.origin_s, truth)
        self._block = self._rows(time_s, interval_s, volts)
        self._block.extra = dict(zip(TRUTH, truth, strict=True))
        self._first_row, self._end_row = timeline.taken, timeline.taken + len(time_s)
        self._block_conditions = self._conditions()

    def advance(self, count: int) -> None:
        self._timeline.advance(count)

    def raw(self, start_s: float, end_s: float) -> RawSamples | None:
        rate_Hz = self.spec.sample_rate_Hz
        start_s = max(start_s, self._timeline.taken_s - HISTORY_S)
        times_s = np.arange(math.ceil(start_s * rate_Hz), math.floor(end_s * rate_Hz)) / rate_Hz
        if not len(times_s):
            return None
        volts = self._front_end.sample_volts(times_s + self._timeline.origin_s)
        return self._raw(float(times_s[0]), rate_Hz, volts)


class VirtualReadback(ReadbackSampler):
    """A readback sampler that computes its readings in blocks, without a query for each row.

    While a fault acts on the voltmeter, and for a while after, it does query as on a real bench.
    """

    def __init__(self, rig: Rig, supply: Source, meter: Meter) -> None:
        super().__init__(rig.spec, rig.clock, supply, meter)
        self._rig = rig
        self._queries_until_s = -math.inf
        self._has_missed_rows = False

    def start(self) -> None:
        super().start()
        self._timeline = _RowTimes(self._rig, self.row_s)

    def peek(self, max_rows: int) -> Rows:
        queried_V = self._query_if_disturbed()
        if queried_V is not None or self.now_s() < self._queries_until_s:
            max_rows = 1
        time_s, interval_s, truth = self._timeline.ahead(max_rows)
        voltage_V = self._readings_V(time_s + (self._timeline.origin_s - self.row_s / 2))
        if queried_V is not None:
            voltage_V[0] = queried_V
        self._offered_V, extra = voltage_V, dict(zip(TRUTH, truth, strict=True))
        return Rows(time_s, interval_s, voltage_V, np.zeros(len(time_s)), None, extra)

    def advance(self, count: int) -> None:
        self._last_V = float(self._offered_V[count - 1])
        self._timeline.advance(count)

    def _readings_V(self, times_s: Floats) -> Floats:
        rig = self._rig
        cell_V = rig.circuit.sample(times_s)[0]
        if rig.voltmeter:
            return rig.voltmeter.core.readings(times_s, cell_V)
        cell_V *= rig.wiring.reaches_cell("charge") * rig.wiring.polarity
        core = rig.supply.core if self._uses_supply else rig.load.core
        return core.voltage_readback.readings(cell_V) + self._correction_V

    def _query_if_disturbed(self) -> float | None:
        """Returns the next row's voltage from a real query, if a fault calls for one."""
        wiring, timeline = self._rig.wiring, self._timeline
        role = "voltmeter" if self._rig.voltmeter else "supply" if self._uses_supply else "load"
        if wiring.faults and disturbs_voltmeter(wiring, role):
            self._queries_until_s = self.now_s() + AFTERMATH_S
        if self._has_missed_rows:
            timeline.gap_s = math.ceil((self.now_s() - timeline.taken_s) / self.row_s) * self.row_s
        middle_s = timeline.taken_s + timeline.gap_s + self.row_s / 2
        # A row that passed during another exchange cannot be queried any more.
        is_due = middle_s >= self.now_s() and self.now_s() < self._queries_until_s
        if not (is_due or self._has_missed_rows or is_silent(wiring, role)):
            return None
        self._rig.clock.sleep(middle_s - self.now_s())
        self._has_missed_rows = True
        voltage_V = self._read()
        self._has_missed_rows = False
        return voltage_V
