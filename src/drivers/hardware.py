"""Builds a bench of real instruments. Importing this loads pyvisa and nidaqmx."""

from drivers.bench import Bench
from drivers.bench_spec import BenchSpec, SourceSpec
from drivers.clock import RealClock
from drivers.ni import Ni9215, Ni9401
from drivers.session import Link, Listener
from drivers.visa import PrologixAdapter, PrologixLink, VisaLink


def hardware_bench(spec: BenchSpec, listener: Listener | None = None) -> Bench:
    """Nothing is opened yet."""
    visa = spec.visa
    adapter = (
        PrologixAdapter(visa.library, visa.prologix, visa.timeout_s) if visa.prologix else None
    )

    def link(source: SourceSpec) -> Link:
        if adapter and source.address.upper().startswith("GPIB"):
            return PrologixLink(adapter, source.address)
        return VisaLink(visa.library, source.address, visa.timeout_s)

    clock = RealClock(spec.time_scale)
    return Bench(
        spec,
        clock,
        link(spec.supply),
        link(spec.load),
        Ni9215(spec.daq, spec.ni_grpc_server, clock),
        Ni9401(spec.relays, spec.ni_grpc_server, clock),
        listener,
    )
