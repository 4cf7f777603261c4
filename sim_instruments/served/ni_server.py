"""The simulated chassis behind NI's gRPC interface, so that the real nidaqmx package can run."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import Any

import grpc
import psutil
from nidaqmx._stubs import nidaqmx_pb2 as messages
from nidaqmx.constants import (
    ChannelType,
    CJCSource,
    ExcitationSource,
    TerminalConfiguration,
    UsageTypeAI,
)

from sim_instruments.devices.scpi_device import MARK
from sim_instruments.rig import Rig
from sim_instruments.served.ni_chassis import Chassis, NiError, NiTask
from sim_instruments.served.scpi_server import HOST

_SERVICE = "nidaqmx_grpc.NiDAQmx"
_DRIVER_VERSION = {0x1272: 17, 0x1923: 5, 0x2F22: 0}
_TASK_NAME, _TASK_CHANNELS, _CHANNEL_COUNT = 0x1276, 0x1273, 0x2181
_READ_CHANNELS, _READ_COUNT, _WRITE_COUNT, _BOOLEANS = 0x1823, 0x217B, 0x217E, 0x217F
_CHANNEL_TYPE, _MEASUREMENT_TYPE, _RATE = 0x187F, 0x695, 0x1344
_PRODUCT_TYPE, _SERIAL_NUMBER = 0x631, 0x632

Fields = dict[str, Any]


def _is_connected(peer: str) -> bool:
    port = int(peer.rpartition(":")[2])
    return any(
        link.raddr and link.raddr.port == port and link.status == psutil.CONN_ESTABLISHED
        for link in psutil.Process().net_connections("tcp")
    )


class NiServer:
    """A simulated NI gRPC Device Server. Calls and attributes that it does not model fail."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self.chassis = Chassis(rig, _is_connected)
        self._numbers = count()
        self._pool = ThreadPoolExecutor(8)
        self._server = grpc.server(self._pool)
        calls: dict[str, Callable[[Any], Fields | None]] = {
            "CreateAIVoltageChan": self._add_analog,
            "CreateAIThrmcplChan": self._add_thermocouple,
            "CreateAIRTDChan": self._add_rtd,
            "CreateDOChan": lambda r: self.chassis.add_digital(self._task(r), r.lines),
            "CfgSampClkTiming": self._set_timing,
            "StartTask": lambda r: self.chassis.start(self._task(r)),
            "StopTask": lambda r: setattr(self._task(r), "running", False),
            "ClearTask": self._clear,
            "WriteDigitalLines": self._write,
            "ResetDevice": lambda r: self.chassis.reset(r.device_name),
            "GetSystemInfoAttributeUInt32": lambda r: {"value": _DRIVER_VERSION[r.attribute_raw]},
            "GetDeviceAttributeString": self._device_attribute,
            "GetDeviceAttributeUInt32": self._device_attribute,
            "GetChanAttributeInt32": lambda r: {"value_raw": self._attribute(r)["value"]},
            "GetTaskAttributeString": self._attribute,
            "GetTaskAttributeUInt32": self._attribute,
            "GetTimingAttributeDouble": self._attribute,
            "GetReadAttributeString": self._attribute,
            "GetReadAttributeUInt32": self._attribute,
            "GetWriteAttributeUInt32": self._attribute,
        }
        handlers = {name: self._handler(name, self._locked(call)) for name, call in calls.items()}
        handlers["CreateTask"] = self._handler("CreateTask", self._create)
        handlers["ReadAnalogF64"] = self._handler("ReadAnalogF64", self._read)
        self._server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(_SERVICE, handlers)]
        )
        self.address = f"{HOST}:{self._server.add_insecure_port(f'{HOST}:0')}"
        self._server.start()

    def stop(self) -> None:
        self._server.stop(None).wait()
        self._pool.shutdown()

    def _locked(self, call: Callable[[Any], Fields | None]) -> Callable[[Any, Any], Fields | None]:
        def locked(request: Any, _: Any) -> Fields | None:
            with self._rig.wiring.lock:
                return call(request)

        return locked

    def _handler(self, name: str, call: Callable[[Any, Any], Fields | None]) -> Any:
        response = getattr(messages, f"{name}Response")

        def handle(request: Any, context: Any) -> Any:
            try:
                return response(**(call(request, context) or {}))
            except NiError as error:
                samples = [("ni-samps-per-chan-read", "0")] if name == "ReadAnalogF64" else []
                context.set_trailing_metadata([("ni-error", str(error.code)), *samples])
                return context.abort(grpc.StatusCode.UNKNOWN, str(error))

        request = getattr(messages, f"{name}Request")
        return grpc.unary_unary_rpc_method_handler(
            handle, request.FromString, response.SerializeToString
        )

    def _task(self, request: Any) -> NiTask:
        if request.task.name not in self.chassis.tasks:
            raise NiError(-200088, "Task specified is invalid or does not exist")
        return self.chassis.tasks[request.task.name]

    def _create(self, request: Any, context: Any) -> Fields:
        with self._rig.wiring.lock:
            name = request.session_name or f"_unnamedTask<{next(self._numbers):X}>"
            self.chassis.tasks[name] = NiTask(name, context.peer())
        return {"task": {"name": name}, "new_session_initialized": True}

    def _clear(self, request: Any) -> None:
        del self.chassis.tasks[self._task(request).name]

    def _add_analog(self, request: Any) -> None:
        differential = (TerminalConfiguration.DIFF.value, TerminalConfiguration.DEFAULT.value)
        is_supported = request.terminal_config_raw in differential
        self._add(request, "voltage", is_supported)

    def _add_thermocouple(self, request: Any) -> None:
        # A real module would accept a constant cold junction too, and silently read wrong.
        self._add(request, "thermocouple", request.cjc_source_raw == CJCSource.BUILT_IN.value)

    def _add_rtd(self, request: Any) -> None:
        is_internal = request.current_excit_source_raw == ExcitationSource.INTERNAL.value
        is_wired = request.resistance_config_raw in (3, 4)
        self._add(request, "rtd", is_internal and is_wired and request.current_excit_val == 0.001)

    def _add(self, request: Any, kind: str, is_supported: bool) -> None:
        task, channel = self._task(request), request.physical_channel
        self.chassis.add_analog(task, channel, kind, is_supported=is_supported)

    def _set_timing(self, request: Any) -> None:
        self.chassis.set_timing(self._task(request), request.rate, request.samps_per_chan)

    def _write(self, request: Any) -> Fields:
        self.chassis.write(self._task(request), [bool(level) for level in request.write_array])
        return {"samps_per_chan_written": 1}

    def _read(self, request: Any, _: Any) -> Fields:
        task, samples = self._task(request), request.num_samps_per_chan
        wait_s = self.chassis.wait_s(task, samples)
        if wait_s / self._rig.spec.time_scale > request.timeout:
            time.sleep(request.timeout)
            raise NiError(-200284, "Some or all of the samples have not yet been acquired")
        self._rig.clock.sleep(wait_s)
        with self._rig.wiring.lock:
            volts = self.chassis.read(task, samples)
        return {"read_array": volts.ravel().tolist(), "samps_per_chan_read": samples}

    def _device_attribute(self, request: Any) -> Fields:
        product = f"{self.chassis.product(request.device_name)} ({MARK})"
        return {"value": {_PRODUCT_TYPE: product, _SERIAL_NUMBER: 0}[request.attribute_raw]}

    def _attribute(self, request: Any) -> Fields:
        task = self._task(request)
        kind = ChannelType.DIGITAL_OUTPUT if task.lines else ChannelType.ANALOG_INPUT
        values = {
            _TASK_NAME: task.name,
            **dict.fromkeys((_TASK_CHANNELS, _READ_CHANNELS), ", ".join(task.channels)),
            **dict.fromkeys((_CHANNEL_COUNT, _READ_COUNT, _WRITE_COUNT), len(task.channels)),
            _BOOLEANS: 1,
            _CHANNEL_TYPE: kind.value,
            _MEASUREMENT_TYPE: UsageTypeAI.VOLTAGE.value,
            _RATE: task.rate_Hz,
        }
        if request.attribute_raw not in values:
            raise NiError(-200197, f"Attribute {request.attribute_raw:#x} is not supported")
        return {"value": values[request.attribute_raw]}
