"""Builds a bench of real instruments. Importing this loads pyvisa and nidaqmx."""

from drivers.bench.bench import Bench, Parts
from drivers.clock import RealClock
from drivers.devices.ni import Ni9215, Ni9401
from drivers.links.plugins import DriverLink, DriverPort
from drivers.links.serial_port import SerialPort
from drivers.links.session import Listener
from drivers.links.transport import BytePort, Link
from drivers.links.visa import PrologixAdapter, PrologixLink, VisaLink
from drivers.specs.bench_spec import BenchSpec
from drivers.specs.daq_spec import DaqSpec
from drivers.specs.link_settings import LinkSettings
from drivers.specs.relay_spec import RelaySpec


class _HardwareParts(Parts):
    """The factory for VISA links, serial ports, installed drivers and NI-DAQmx modules."""

    def __init__(self, spec: BenchSpec) -> None:
        self.clock = RealClock(spec.time_scale)
        self._server = spec.ni_grpc_server
        self._visa = visa = spec.visa
        self._adapter = (
            PrologixAdapter(visa.library, visa.prologix, visa.timeout_s) if visa.prologix else None
        )

    def link(self, address: str, settings: LinkSettings) -> Link:
        if settings.driver:
            return DriverLink(settings.driver, address, self._visa.timeout_s)
        if self._adapter and address.upper().startswith("GPIB"):
            return PrologixLink(self._adapter, address)
        return VisaLink(self._visa.library, address, self._visa.timeout_s, settings)

    def port(self, spec: RelaySpec) -> BytePort:
        assert spec.profile and spec.address
        if spec.profile.driver:
            return DriverPort(spec.profile.driver, spec.address)
        return SerialPort(spec.port, spec.profile.serial)

    def daq(self, spec: DaqSpec) -> Ni9215:
        return Ni9215(spec, self._server, self.clock)

    def relays(self, spec: RelaySpec) -> Ni9401:
        return Ni9401(spec, self._server, self.clock)


def hardware_bench(spec: BenchSpec, listener: Listener | None = None) -> Bench:
    """Builds the bench of real instruments that `spec` describes, without connecting to it."""
    return Bench(spec, _HardwareParts(spec), listener)
