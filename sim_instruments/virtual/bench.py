"""A bench on a virtual clock: the real SCPI drivers, wired straight to a rig."""

from collections import deque

from drivers.bench.bench import Bench, Parts
from drivers.devices.readback import Meter
from drivers.devices.smu import SourceMeasureUnit
from drivers.devices.thermal import ManualStage, ThermalStage
from drivers.errors import LinkError
from drivers.instruments import CurrentPath, Relays, Source
from drivers.links.transport import REPLY_TIMEOUT_S, BytePort, Link, PortLost
from drivers.sampler import Sampler
from drivers.specs.bench_spec import BenchSpec
from drivers.specs.daq_spec import DaqSpec
from drivers.specs.link_settings import LinkSettings
from drivers.specs.relay_spec import RelaySpec
from sim_instruments.devices.relay_boards import SimulatedBoard
from sim_instruments.devices.scpi_device import MARK, ScpiDevice
from sim_instruments.rig import Rig
from sim_instruments.virtual.samplers import VirtualDaq, VirtualReadback
from sim_instruments.virtual.smu_sampler import VirtualSmuSampler


class DirectLink(Link):
    """An in-process link to a simulated instrument.

    As on a serial gateway, a late reply stays in transit even if the link is reopened.
    """

    def __init__(self, device: ScpiDevice, rig: Rig) -> None:
        self._device = device
        self._rig = rig
        self._replies: deque[str] = deque()
        self._late: str | None = None

    def open(self) -> None:
        """Nothing to open."""

    def write(self, line: str) -> None:
        share = 0.8 + 0.2 * self._rig.timing_rng.random()
        self._rig.clock.sleep(share * self._device.duration_s(line))
        reply = self._device.execute(line)
        if reply.is_late:
            self._late = reply.text
        elif reply.text is not None:
            self._replies.extend(reply.text.split("\n"))

    def read(self) -> str:
        if self._replies:
            return self._replies.popleft()
        self._rig.clock.sleep(self._rig.spec.visa.timeout_s)
        if self._late is not None:
            self._replies.extend(self._late.split("\n"))
            self._late = None
        raise LinkError("timeout")

    def close(self) -> None:
        """Nothing to close."""


class DirectPort(BytePort):
    """An in-process serial port to a simulated relay board."""

    def __init__(self, board: SimulatedBoard) -> None:
        self._board = board
        self._plug_count = board.plug_count
        self._received = b""

    def open(self) -> None:
        if self._board.is_unplugged:
            raise PortLost("there is no such port. Check its cable")
        self._plug_count = self._board.plug_count

    def write(self, data: bytes) -> None:
        board = self._board
        board.wiring.clock.sleep(board.command_time_s)
        if board.plug_count != self._plug_count:
            raise PortLost("its port has gone")
        reply = board.receive(data)
        self._received = b"" if reply.is_late else (reply.text or "").encode("latin-1")

    def read(self) -> bytes:
        received, self._received = self._received, b""
        if not received:
            self._board.wiring.clock.sleep(REPLY_TIMEOUT_S)
        return received

    def close(self) -> None:
        """Nothing to close."""


class VirtualRelays(Relays):
    """Relays that set the rig's digital lines directly."""

    identity = f"NI 9401, {MARK}"

    def __init__(self, spec: RelaySpec, rig: Rig) -> None:
        super().__init__(rig.clock, spec.settle_s)
        self._spec = spec
        self._rig = rig

    def connect(self) -> None:
        self._write(None)

    def close(self) -> None:
        """The lines keep their levels."""

    def _write(self, closed: CurrentPath | None) -> None:
        self._rig.drive_lines(dict(enumerate(self._spec.levels(closed))))


class _SimulatedOperator(ManualStage):
    """An operator who sets the ambient temperature as soon as the run asks."""

    def __init__(self, rig: Rig) -> None:
        self._wiring = rig.wiring

    def drive(self, target_degC: float, effort: float) -> None:
        self._wiring.ambient_degC = target_degC
        self._wiring.update()


class _VirtualParts(Parts):
    """The factory for links, samplers and relays that act directly on a rig."""

    def __init__(self, rig: Rig) -> None:
        self.clock = rig.clock
        self._rig = rig

    def link(self, address: str, settings: LinkSettings) -> Link:
        return DirectLink(self._rig.devices[address], self._rig)

    def daq(self, spec: DaqSpec) -> Sampler:
        return VirtualDaq(spec, self._rig)

    def relays(self, spec: RelaySpec) -> Relays:
        return VirtualRelays(spec, self._rig)

    def port(self, spec: RelaySpec) -> BytePort:
        assert self._rig.board
        return DirectPort(self._rig.board)

    def readback(self, spec: BenchSpec, supply: Source, meter: Meter) -> Sampler:
        return VirtualReadback(self._rig, supply, meter)

    def smu_sampler(self, smu: SourceMeasureUnit, daq: Sampler | None) -> Sampler:
        return VirtualSmuSampler(smu, self._rig, daq)

    def manual_stage(self) -> ThermalStage:
        return _SimulatedOperator(self._rig)


def virtual_bench(rig: Rig) -> Bench:
    """Builds a bench on `rig`, which must run on a `VirtualClock`."""
    return Bench(rig.spec, _VirtualParts(rig))
