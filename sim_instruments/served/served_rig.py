"""A rig on loopback ports. Like real instruments, it stays as its last client left it."""

import threading
from typing import TYPE_CHECKING

from drivers.errors import InputError
from drivers.links.transport import REPLY_TIMEOUT_S
from drivers.specs.bench_spec import BenchSpec
from sim_instruments.rig import Rig
from sim_instruments.served.scpi_server import ScpiServer
from sim_instruments.served.serial_server import BoardServer

if TYPE_CHECKING:
    from sim_instruments.served.ni_server import NiServer

_LATE_TIMEOUTS = 1.3
_HISTORY_S = 15.0


def _ni_server(rig: Rig) -> "NiServer":
    try:
        from sim_instruments.served.ni_server import NiServer
    except ImportError as error:
        raise InputError(
            f"Serving the simulated NI modules needs gRPC ({error}). In benchctl's folder, "
            'run: pip install ".[serve]"'
        ) from None
    return NiServer(rig)


class ServedRig:
    """Serves a rig's instruments and its relay board over sockets, and its NI modules over gRPC."""

    def __init__(self, rig: Rig) -> None:
        """Starts the servers. The rig must run on a real clock."""
        self.rig = rig
        has_modules = rig.spec.daq or (rig.spec.relays and rig.spec.relays.module)
        self.ni = _ni_server(rig) if has_modules else None
        late_s = _LATE_TIMEOUTS * rig.spec.visa.timeout_s
        self.servers = {device.role: ScpiServer(device, late_s) for device in rig.devices.values()}
        self.board = rig.board and BoardServer(rig.board, _LATE_TIMEOUTS * REPLY_TIMEOUT_S)
        self._stopping = threading.Event()
        self._ticker = threading.Thread(target=self._trim_history, daemon=True)
        self._ticker.start()

    @property
    def spec(self) -> BenchSpec:
        """The bench settings with the addresses at which a client reaches these instruments."""
        spec = self.rig.spec
        fields = spec.model_dump()
        addresses = {role: server.address for role, server in self.servers.items()}
        addresses |= {"relays": self.board.address} if self.board else {}
        for role, address in addresses.items():
            fields[role]["address"] = address
            if definition := fields[role].get("definition"):
                definition["driver"] = None  # the simulator takes the commands that stand for it
        fields["visa"] = spec.visa.model_dump(include={"timeout_s", "reconnect_s"})
        return BenchSpec.model_validate(fields | {"ni_grpc_server": self.ni and self.ni.address})

    def stop(self) -> None:
        self._stopping.set()
        self._ticker.join()
        for server in self.servers.values():
            server.stop()
        if self.board:
            self.board.stop()
        if self.ni:
            self.ni.stop()

    def _trim_history(self) -> None:
        """Advances the circuit and discards old history, even while no client reads it."""
        rig = self.rig
        while not self._stopping.wait(0.2):
            with rig.wiring.lock:
                now_s = rig.clock.now_s()
                rig.circuit.at(now_s)
                rig.circuit.forget_before(now_s - _HISTORY_S * rig.spec.time_scale)
