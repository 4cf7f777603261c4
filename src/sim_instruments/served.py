"""A rig on loopback ports. Like real instruments, it stays as its last client left it."""

import threading

from drivers.bench_spec import BenchSpec, VisaSpec
from drivers.errors import InputError
from sim_instruments.rig import Rig
from sim_instruments.scpi_server import ScpiServer

_LATE_TIMEOUTS = 1.3
_HISTORY_S = 15.0


class ServedRig:
    def __init__(self, rig: Rig) -> None:
        """The rig runs on a real clock."""
        try:
            from sim_instruments.ni_server import NiServer
        except ImportError as error:
            raise InputError(
                f"Serving the simulated NI modules needs gRPC ({error}). In benchctl's folder, "
                'run: pip install ".[serve]"'
            ) from None
        self.rig = rig
        self.ni = NiServer(rig)
        late_s = _LATE_TIMEOUTS * rig.spec.visa.timeout_s
        self.supply = ScpiServer(rig.supply, late_s)
        self.load = ScpiServer(rig.load, late_s)
        self._stopping = threading.Event()
        self._ticker = threading.Thread(target=self._keep_up, daemon=True)
        self._ticker.start()

    @property
    def spec(self) -> BenchSpec:
        """The bench by which a client reaches these instruments."""
        spec = self.rig.spec
        fields = spec.model_dump()
        fields["supply"]["address"] = self.supply.address
        fields["load"]["address"] = self.load.address
        fields["visa"] = VisaSpec(timeout_s=spec.visa.timeout_s).model_dump()
        return BenchSpec.model_validate(fields | {"ni_grpc_server": self.ni.address})

    def stop(self) -> None:
        self._stopping.set()
        self._ticker.join()
        for server in (self.supply, self.load, self.ni):
            server.stop()

    def _keep_up(self) -> None:
        """Keeps the history short, however long nobody asks."""
        rig = self.rig
        while not self._stopping.wait(0.2):
            with rig.wiring.lock:
                now_s = rig.clock.now_s()
                rig.circuit.at(now_s)
                rig.circuit.forget_before(now_s - _HISTORY_S * rig.spec.time_scale)
