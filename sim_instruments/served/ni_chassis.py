"""The rules of a cDAQ chassis with an NI 9215 and an NI 9401, as NI-DAQmx enforces them."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from drivers.sampler import Floats
from sim_instruments.rig import Rig

_TIMEBASE_HZ = 20e6
_FASTEST_HZ = 100e3
_MODULES = {"voltage": "NI 9215", "thermocouple": "NI 9211", "rtd": "NI 9217"}


class NiError(Exception):
    """A simulated NI-DAQmx error, with the code that the real driver gives."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code


@dataclass
class NiTask:
    """The state of one simulated DAQmx task."""

    name: str
    owner: str
    """The client's address. The driver releases a task when its process ends."""
    channels: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    rate_Hz: float = 0.0
    buffer_samples: int = 0
    running: bool = False
    aborted: bool = False
    started_s: float = 0.0
    samples_read: int = 0


class Chassis:
    """A simulated cDAQ chassis: its modules, its tasks and the resources that they reserve."""

    def __init__(self, rig: Rig, is_alive: Callable[[str], bool]) -> None:
        self._rig = rig
        self._is_alive = is_alive
        self.tasks: dict[str, NiTask] = {}
        daq, relays = rig.spec.daq, rig.spec.relays
        self._analog = daq.voltage_channel.partition("/")[0] if daq else ""
        self._digital = (relays and relays.module) or ""
        self._products = {self._analog: "NI 9215", self._digital: "NI 9401"}
        if daq and (sensor := daq.temperature) and sensor.kind != "thermistor":
            self._products[sensor.channel.partition("/")[0]] = _MODULES[sensor.kind]

    def product(self, module: str) -> str:
        """Returns the product name of a module, or raises `NiError` if there is none."""
        if module not in self._products:
            raise NiError(-200220, f"Device identifier is invalid: {module}")
        return self._products[module]

    def add_analog(self, task: NiTask, channel: str, kind: str, *, is_supported: bool) -> None:
        """Adds an analog input channel to a task, if its module supports the settings."""
        module, _, name = channel.partition("/")
        if self.product(module) != _MODULES[kind] or not is_supported:
            raise NiError(-200077, f"The {self.product(module)} does not support these settings")
        if not re.fullmatch("ai[0-3]", name):
            raise NiError(-200170, f"Physical channel does not exist: {channel}")
        task.channels.append(channel)

    def add_digital(self, task: NiTask, lines: str) -> None:
        """Adds one digital output line, or a range of them, to a task."""
        self.product(lines.partition("/")[0])
        match = re.fullmatch(rf"{re.escape(self._digital)}/port0/line([0-7])(?::([0-7]))?", lines)
        if match is None:
            raise NiError(-200170, f"Physical channel does not exist: {lines}")
        for line in range(int(match[1]), int(match[2] or match[1]) + 1):
            task.lines.append(line)
            task.channels.append(f"{self._digital}/port0/line{line}")

    def set_timing(self, task: NiTask, rate_Hz: float, samples: int) -> None:
        """Sets the buffer size and the rate, rounded up to an integer division of the time base."""
        if not 0 < rate_Hz <= _FASTEST_HZ:
            raise NiError(-200077, f"Sample rate {rate_Hz:g} is not supported")
        task.rate_Hz = _TIMEBASE_HZ / math.floor(_TIMEBASE_HZ / rate_Hz)
        task.buffer_samples = samples

    def start(self, task: NiTask) -> None:
        """Reserves the task's resources and starts it."""
        self._reserve(task)
        task.running, task.aborted = True, False
        task.started_s, task.samples_read = self._rig.clock.now_s(), 0
        self._drive(task, {})

    def write(self, task: NiTask, levels: list[bool]) -> None:
        """Sets the level of each of the task's digital lines."""
        if task.aborted:
            raise NiError(-88709, "The operation was aborted: the device was reset")
        if len(levels) != len(task.lines):
            raise NiError(-200524, "The data do not match the number of channels")
        self._reserve(task)
        self._drive(task, dict(zip(task.lines, levels, strict=True)))

    def reset(self, module: str) -> None:
        """Aborts the module's running tasks, and turns its digital lines back into inputs."""
        self.product(module)
        for task in self.tasks.values():
            if task.running and task.channels[0].startswith(f"{module}/"):
                task.running, task.aborted = False, True
        if module == self._digital:
            self._rig.drive_lines(dict.fromkeys(range(8)))

    def wait_s(self, task: NiTask, count: int) -> float:
        """Returns the bench time until `count` more samples have been acquired."""
        if not task.running or not task.rate_Hz:
            raise NiError(-88709 if task.aborted else -200983, "The task is not running")
        return task.started_s + (task.samples_read + count) / task.rate_Hz - self._rig.clock.now_s()

    def read(self, task: NiTask, count: int) -> Floats:
        """Returns the next `count` samples of each of the task's channels."""
        rig = self._rig
        if "daq-unplugged" in rig.wiring.faults:
            raise NiError(-200045, "The device was removed")
        backlog = -self.wait_s(task, 0) * task.rate_Hz
        if rig.wiring.faults.pop("daq-overrun", None) is not None or backlog > task.buffer_samples:
            raise NiError(-200279, "The application is not able to keep up with the acquisition")
        times_s = task.started_s + (task.samples_read + np.arange(count)) / task.rate_Hz
        task.samples_read += count
        assert rig.front_end
        wired = dict(
            zip(rig.front_end.spec.channels, rig.front_end.sample_volts(times_s), strict=True)
        )
        return np.array([wired.get(channel, np.zeros(count)) for channel in task.channels])

    def _reserve(self, task: NiTask) -> None:
        """Allows one running analog task per chassis, and one running task per digital line."""
        for other in list(self.tasks.values()):
            clashes = set(task.lines) & set(other.lines) if task.lines else not other.lines
            if other is not task and other.running and clashes:
                if self._is_alive(other.owner):
                    raise NiError(-200587 if task.lines else -50103, "The resource is reserved")
                del self.tasks[other.name]

    def _drive(self, task: NiTask, levels: dict[int, bool | None]) -> None:
        """Drives whole nibbles as outputs. A line that was never written goes low."""
        nibbles = {line // 4 for line in task.lines}
        held = {
            line: bool(self._rig.line_levels[line]) for line in range(8) if line // 4 in nibbles
        }
        self._rig.drive_lines({**held, **levels})
