"""The NI 9215 sampler and the NI 9401 relay lines, through nidaqmx."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx.constants import (
    AcquisitionType,
    CJCSource,
    ExcitationSource,
    LineGrouping,
    ResistanceConfiguration,
    RTDType,
    TerminalConfiguration,
    ThermocoupleType,
)
from nidaqmx.errors import DaqError, DaqNotFoundError, DaqNotSupportedError, Error
from nidaqmx.stream_readers import AnalogMultiChannelReader
from nidaqmx.system import Device, System

from drivers.clock import Clock
from drivers.devices.daq import DaqSampler
from drivers.errors import BenchFault
from drivers.instruments import CurrentPath, Relays
from drivers.sampler import ROW_S, Floats, RawSamples, Rows
from drivers.specs.daq_spec import DaqSpec
from drivers.specs.relay_spec import RelaySpec

_OVERRUN = (-200279, -200361)
_RESERVED = (-50103, -200587)
_ABORTED = (-88709, -88710, -50405)
_ADVICE = {
    **dict.fromkeys(_RESERVED, "Another program is using it; close that, NI MAX included."),
    **dict.fromkeys((-200220, -88705), "Look up the module's name in NI MAX."),
    **dict.fromkeys((-200045, -201003, -200284), "Check the chassis' power and USB cable."),
    **dict.fromkeys(_ABORTED, "The device was reset or unplugged."),
}
_BUFFER_S = 10.0
_READ_TIMEOUT_S = 1.0
_MAX_ROWS_PER_READ = 20
_RAW_KEPT_S = 4.0
_MAX_CONSECUTIVE_OVERRUNS = 3


@contextmanager
def _as_fault(what: str) -> Iterator[None]:
    """Turns a nidaqmx error into a `BenchFault` with advice on the remedy."""
    try:
        yield
    except (DaqNotFoundError, DaqNotSupportedError):
        raise BenchFault(
            f"{what}: the NI-DAQmx driver is not installed. Install it from National Instruments "
            "(a cDAQ-9172 probably needs version 17.5 or older)."
        ) from None
    except Error as error:
        code = getattr(error, "error_code", None)
        text = str(error).strip().partition("\n")[0].rstrip(".")
        advice = f" (error {code}). {_ADVICE.get(code, '')}" if code else "."
        if "UNAVAILABLE" in text:
            advice += (
                " Start the server in `ni_grpc_server`, or `benchctl sim serve` if it was that."
            )
        raise BenchFault(f"{what}: {text}{advice}".strip()) from error


class NiConnection:
    """The local NI-DAQmx driver, or an NI gRPC Device Server at `server`."""

    def __init__(self, server: str | None) -> None:
        self._options: Any = None
        if server:
            try:
                import grpc
            except ImportError:
                raise BenchFault(
                    "`ni_grpc_server` needs gRPC: install benchctl with its `serve` extra."
                ) from None
            # A connection of its own, so that one task's end does not affect another's.
            options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
            self._options = nidaqmx.GrpcSessionOptions(grpc.insecure_channel(server, options), "")
        # nidaqmx loads much of itself at first use, which for a guardian is the emergency. This
        # does so now and talks to no module. A missing driver is reported by the first task.
        with suppress(Exception):
            System(self._options)

    def task(self) -> Any:
        return nidaqmx.Task(grpc_options=self._options)

    def device(self, name: str) -> Any:
        return Device(name, grpc_options=self._options)

    def identify(self, name: str, model: str) -> str:
        """Checks that the module `name` is the expected model, and returns its identity."""
        device = self.device(name)
        product = str(device.product_type)
        if model not in product:
            raise BenchFault(f"{name} is an {product}, not an NI {model}. Check the bench file.")
        return f"{product}, serial {device.serial_num:X}, {name}"

    def close(self, task: Any) -> None:
        """Closes the task, if there is one, and the gRPC channel."""
        if task is not None:
            with suppress(Error):
                task.close()
        if self._options is not None:
            self._options.grpc_channel.close()


class Ni9215(DaqSampler):
    """A continuous, hardware-timed sampler. Time is the sample count divided by the actual rate."""

    def __init__(self, spec: DaqSpec, server: str | None, clock: Clock) -> None:
        super().__init__(spec)
        self._ni = NiConnection(server)
        self._clock = clock
        self._task: Any = None
        self._waiting: tuple[Floats, Floats] = (np.empty(0), np.empty((len(spec.channels), 0)))
        self._taken_s = 0.0
        self._recent: deque[tuple[float, Floats]] = deque()
        self._origins_s: deque[float] = deque(maxlen=100)
        self._origin_s = 0.0
        self._started_s = 0.0
        self._samples = 0

    def start(self) -> None:
        with _as_fault("NI 9215"):
            self.identity = self._ni.identify(self.spec.voltage_channel.partition("/")[0], "9215")
            self._task = self._ni.task()
            for channel in self.spec.channels:
                self._add(channel)
            self._task.timing.cfg_samp_clk_timing(
                self.spec.sample_rate_Hz,
                sample_mode=AcquisitionType.CONTINUOUS,
                samps_per_chan=int(self.spec.sample_rate_Hz * _BUFFER_S * self._clock.speed),
            )
            self._rate_Hz = float(self._task.timing.samp_clk_rate)
            self._row_samples = round(self._rate_Hz * ROW_S)
            self.row_s = self._row_samples / self._rate_Hz
            self._reader = AnalogMultiChannelReader(self._task.in_stream)
            self._reader.verify_array_shape = False  # it would ask the driver at every read
            self._task.start()
        self._origin_s = self._clock.now_s()
        # Otherwise a late first read, which takes only part of the backlog, would set the origin.
        self._origins_s.append(self._origin_s)

    def close(self) -> None:
        task, self._task = self._task, None
        self._ni.close(task)

    def now_s(self) -> float:
        return self._clock.now_s() - self._origin_s

    def peek(self, max_rows: int) -> Rows:
        if not len(self._waiting[0]):
            with _as_fault("NI 9215"):
                self._waiting = self._acquire()
        time_s, volts = self._waiting[0][:max_rows], self._waiting[1][:, :max_rows]
        return self._rows(time_s, np.diff(time_s, prepend=self._taken_s), volts)

    def advance(self, count: int) -> None:
        time_s, volts = self._waiting
        self._taken_s = float(time_s[count - 1])
        self._waiting = (time_s[count:], volts[:, count:])

    def raw(self, start_s: float, end_s: float) -> RawSamples | None:
        blocks = [
            (first_s, volts)
            for first_s, volts in self._recent
            if first_s < end_s and first_s + volts.shape[1] / self._rate_Hz > start_s
        ]
        if not blocks:
            return None
        first_s = blocks[0][0]
        skip = max(0, round((start_s - first_s) * self._rate_Hz))
        stop = round((end_s - first_s) * self._rate_Hz)
        volts = np.concatenate([volts for _, volts in blocks], axis=1)[:, skip:stop]
        return self._raw(first_s + skip / self._rate_Hz, self._rate_Hz, volts)

    def _add(self, channel: str) -> None:
        sensor, inputs = self.spec.temperature, self._task.ai_channels
        span = {"min_val": -50, "max_val": 150}
        if sensor is None or channel != sensor.channel or sensor.kind == "thermistor":
            inputs.add_ai_voltage_chan(
                channel, terminal_config=TerminalConfiguration.DIFF, min_val=-10, max_val=10
            )
        elif sensor.kind == "thermocouple":  # by default the cold junction would be a fixed 25 degC
            kind = ThermocoupleType[sensor.thermocouple_type]
            inputs.add_ai_thrmcpl_chan(
                channel, thermocouple_type=kind, cjc_source=CJCSource.BUILT_IN, **span
            )
        else:
            inputs.add_ai_rtd_chan(
                channel,
                rtd_type=RTDType.PT_3851,
                resistance_config=ResistanceConfiguration(sensor.rtd_wires),
                current_excit_source=ExcitationSource.INTERNAL,
                current_excit_val=0.001,
                **span,
            )

    def _acquire(self) -> tuple[Floats, Floats]:
        for _ in range(_MAX_CONSECUTIVE_OVERRUNS):
            try:
                return self._read()
            except DaqError as error:
                if error.error_code not in _OVERRUN:
                    raise
                self._restart()
        raise BenchFault("NI 9215: its buffer overruns again and again. Lower `sample_rate_Hz`.")

    def _read(self) -> tuple[Floats, Floats]:
        first_s = self._started_s + self._samples / self._rate_Hz
        count = min(max(int((self.now_s() - first_s) / self.row_s), 1), _MAX_ROWS_PER_READ)
        samples = count * self._row_samples
        volts = np.empty((len(self.spec.channels), samples))
        self._reader.read_many_sample(volts, samples, timeout=_READ_TIMEOUT_S)
        ends = self._samples + self._row_samples * np.arange(1, count + 1)
        time_s = self._started_s + ends / self._rate_Hz
        self._samples += samples
        # The two clocks drift apart. The recent read with the least latency gives their offset.
        self._origins_s.append(self._clock.now_s() - time_s[-1])
        self._origin_s = min(self._origins_s)
        self._recent.append((first_s, volts))
        while self._recent[0][0] < first_s - _RAW_KEPT_S:
            self._recent.popleft()
        return time_s, volts.reshape(len(volts), count, -1).mean(axis=2)

    def _restart(self) -> None:
        """Restarts after an overrun. The sample count is lost, so the PC's clock times the gap."""
        self._task.stop()
        self._task.start()
        self._started_s = max(self.now_s(), self._started_s + self._samples / self._rate_Hz)
        self._samples = 0
        self._recent.clear()


class Ni9401(Relays):
    """The relays, driven by the digital output lines of an NI 9401."""

    def __init__(self, spec: RelaySpec, server: str | None, clock: Clock) -> None:
        super().__init__(clock, spec.settle_s)
        assert spec.module
        self._spec, self._module = spec, spec.module
        self._ni = NiConnection(server)
        self._task: Any = None
        # Direction is set for four lines at a time, and a line that is not written goes low,
        # which closes its relay. So the spare lines of a nibble are held open too.
        nibbles = sorted({spec.charge_line // 4, spec.discharge_line // 4})
        self._lines = [4 * nibble + bit for nibble in nibbles for bit in range(4)]

    def connect(self) -> None:
        with _as_fault("NI 9401"):
            self.identity = self._ni.identify(self._module, "9401")
            self._send(None)
            self._task.start()  # only now: starting first would drive the lines low

    def shut_down(self) -> None:
        try:
            super().shut_down()
        except BenchFault as fault:
            if getattr(fault.__cause__, "error_code", None) not in _RESERVED + _ABORTED:
                raise
            # A hung program holds the lines. A reset takes them from it.
            with _as_fault("NI 9401"):
                self._ni.device(self._module).reset_device()
                task, self._task = self._task, None
                task.close()
            super().shut_down()

    def close(self) -> None:
        task, self._task = self._task, None
        self._ni.close(task)

    def _write(self, closed: CurrentPath | None) -> None:
        with _as_fault("NI 9401"):
            self._send(closed)

    def _send(self, closed: CurrentPath | None) -> None:
        if self._task is None:
            self._task = self._ni.task()
            self._task.do_channels.add_do_chan(
                f"{self._module}/port0/line{self._lines[0]}:{self._lines[-1]}",
                line_grouping=LineGrouping.CHAN_PER_LINE,
            )
        levels = self._spec.levels(closed)
        self._task.write([levels[line] for line in self._lines], auto_start=True, timeout=1.0)
