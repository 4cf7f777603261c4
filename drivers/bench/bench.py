"""The instruments of one bench, and the shutdown that puts them all in a safe state."""

import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial

from drivers.bench import idle_check
from drivers.clock import Clock
from drivers.devices.readback import Meter, ReadbackSampler
from drivers.devices.relay_board import RelayBoard
from drivers.devices.scpi import ScpiLoad, ScpiSupply
from drivers.devices.scpi_smu import ScpiSmu
from drivers.devices.smu import SmuSampler, SourceMeasureUnit
from drivers.devices.thermal import Chamber, ManualStage, SupplyStage, ThermalStage
from drivers.devices.voltmeter import Voltmeter
from drivers.instruments import (
    ROLES,
    CurrentPath,
    Instrument,
    Load,
    NoRelays,
    Relays,
    Source,
    Supply,
)
from drivers.links.session import Listener
from drivers.links.transport import BytePort, Link, PacedLink
from drivers.sampler import Sampler
from drivers.specs.bench_spec import BenchSpec
from drivers.specs.daq_spec import DaqSpec
from drivers.specs.link_settings import LinkSettings
from drivers.specs.relay_spec import RelaySpec

NOT_CONFIRMED = "NOT CONFIRMED SAFE"
SHUTDOWN_DEADLINE_S = 4.0
TOO_SLOW = f"no answer within {SHUTDOWN_DEADLINE_S:g} s"
_MEASURED_WITHIN_S = SHUTDOWN_DEADLINE_S + 1.5  # less than the guardian waits for a hung runner
_MEASURED = "measured"


class Parts(ABC):
    """A factory for the links, the ports and the NI modules of a bench, real or simulated."""

    clock: Clock

    @abstractmethod
    def link(self, address: str, settings: LinkSettings) -> Link: ...

    @abstractmethod
    def daq(self, spec: DaqSpec) -> Sampler: ...

    @abstractmethod
    def relays(self, spec: RelaySpec) -> Relays: ...

    @abstractmethod
    def port(self, spec: RelaySpec) -> BytePort: ...

    def readback(self, spec: BenchSpec, supply: Source, meter: Meter) -> Sampler:
        """Returns the sampler for a bench that has no DAQ."""
        return ReadbackSampler(spec, self.clock, supply, meter)

    def smu_sampler(self, smu: SourceMeasureUnit, daq: Sampler | None) -> Sampler:
        """Returns the sampler for a bench that has a source-measure unit."""
        return SmuSampler(smu, self.clock, daq)

    def manual_stage(self) -> ThermalStage:
        """Returns the thermal stage that the operator works by hand."""
        return ManualStage()


class Bench:
    """The instruments, sampler, relays and thermal stage that test one cell."""

    supply: Supply
    load: Load
    """Only a bench without a source-measure unit has these two."""

    def __init__(self, spec: BenchSpec, parts: Parts, listener: Listener | None = None) -> None:
        """Builds the drivers without opening any connection."""
        self.spec = spec
        self.clock = parts.clock
        self.link_troubles: deque[str] = deque(maxlen=100)
        """Exchanges that failed and were tried again, for the run's event log."""

        def listen(name: str, mark: str, text: str) -> None:
            if mark == "!":
                self.link_troubles.append(f"{name}: {text}")
            if listener:
                listener(name, mark, text)

        def link(address: str, settings: LinkSettings) -> Link:
            plain = parts.link(address, settings)
            return PacedLink(plain, settings.pause_s, self.clock) if settings.pause_s else plain

        self.smu: SourceMeasureUnit | None = None
        self.voltmeter: Voltmeter | None = None
        if meter := spec.voltmeter:
            self.voltmeter = Voltmeter(meter, link(meter.address, meter.profile), listen)
        self.instruments: dict[str, Instrument]
        """What can pass a current through the cell, by its role, in the order of connecting."""
        self._scpi_supply: ScpiSupply | None = None
        daq = parts.daq(spec.daq) if spec.daq else None
        if unit := spec.smu:
            self.smu = ScpiSmu(unit, link(unit.address, unit.profile), listen)
            self.instruments = {"smu": self.smu}
            self.sampler = parts.smu_sampler(self.smu, daq)
        else:
            self._add_supply_and_load(link, listen)
            self.instruments = {"load": self.load, "supply": self.supply}
            self.sampler = daq or parts.readback(spec, self.supply, self.voltmeter or self.load)
        self.relays: Relays = NoRelays(self.clock)
        if (relays := spec.relays) and relays.model:
            self.relays = RelayBoard(relays, parts.port(relays), self.clock, listen)
        elif relays:
            self.relays = parts.relays(relays)
        self.thermal: ThermalStage | None = None
        if (stage := spec.thermal) and stage.address:
            settings = LinkSettings(pause_s=stage.pause_s)
            self.thermal = Chamber(stage, link(stage.address, settings), listen)
        elif stage and stage.output and self._scpi_supply:
            self.thermal = SupplyStage(stage, self._scpi_supply)
        elif stage:
            self.thermal = parts.manual_stage()
        self.controls_temperature = False
        """Whether this run uses the thermal stage. If not, a chamber is left as its user set it."""

    def _add_supply_and_load(
        self, link: Callable[[str, LinkSettings], Link], listen: Listener
    ) -> None:
        supply, load = self.spec.sources
        self.supply = self._scpi_supply = ScpiSupply(
            supply.model_profile,
            link(supply.address, supply.profile),
            supply.output,
            listen,
            self.spec.series_diode_V,
        )
        self._scpi_supply.use_module(supply.module)
        driver = ScpiLoad(load.profile, link(load.address, load.profile), load.output, listen)
        driver.senses_remotely = load.remote_sense
        self.load = driver

    def source(self, path: CurrentPath) -> Source:
        return self.supply if path == "charge" else self.load

    def connect(self) -> None:
        """Identifies each instrument and leaves the outputs off. The relays are opened first."""
        self.relays.connect()
        for instrument in self.instruments.values():
            instrument.connect()
        self.adopt_supply_module()
        if self.voltmeter:
            self.voltmeter.connect()
        if self.thermal:
            self.thermal.connect()

    def adopt_supply_module(self) -> None:
        """Gives `spec` the figures of the output module that the supply has identified."""
        if self._scpi_supply:
            self.spec = self.spec.with_supply_module(self._scpi_supply.module)

    def identities(self) -> dict[str, str]:
        """Returns the identity of each instrument that has one, keyed by its role."""
        identities = {
            **{role: each.identity for role, each in reversed(self.instruments.items())},
            "sampler": self.sampler.identity,
            "relays": self.relays.identity,
            "thermal": self.thermal.identity if self.thermal else "",
        }
        return {role: identity for role, identity in identities.items() if identity}

    def make_safe(self, within_s: float = _MEASURED_WITHIN_S) -> dict[str, str]:
        """Opens the relays and switches off, each part on its own and all under one deadline.

        Then it measures that the bench is at rest, as far as it can `within_s` of the call. Returns
        what went wrong with each part that could not be confirmed safe.
        """
        end_s = time.monotonic() + within_s
        tasks = {"relays": self.relays.shut_down}
        tasks |= {role: each.shut_down for role, each in self.instruments.items()}
        if self.thermal and self.controls_temperature:
            tasks["thermal"] = self.thermal.shut_down
        problems = self._run_concurrently(tasks, SHUTDOWN_DEADLINE_S)
        if findings := self._measure_at_rest(problems, end_s - time.monotonic()):
            problems[_MEASURED] = ", and ".join(findings)
            if self.spec.relays:
                problems.setdefault("relays", "not seen to be open")
        return problems

    def _measure_at_rest(self, problems: dict[str, str], timeout_s: float) -> list[str]:
        """Returns each sign of a current or a closed path. A meter that fails gives no sign."""
        if self.smu:  # it measures nothing while its relay is open
            return []
        spec, checks = self.spec, []
        # A supply that is known to drain the cell has a warning of its own.
        if spec.shunt and not spec.drain_A:
            checks.append(partial(idle_check.current_in_shunt, self.sampler, spec))
        for path, role in ROLES.items():
            source = self.source(path)
            if role in problems or (role == "supply" and spec.drain_A):
                continue
            checks.append(partial(idle_check.current_in_instrument, source, self.clock))
            if relays := spec.relays:
                watch = partial(idle_check.cell_behind_relay, source, path, self.clock)
                checks.append(partial(watch, relays.decay_s))
        return [found for found in self.clock.results_within(checks, timeout_s) if found]

    def close(self) -> None:
        """Closes all connections. It does not stop any current."""
        parts = (
            self.sampler,
            self.relays,
            *self.instruments.values(),
            self.voltmeter,
            self.thermal,
        )
        self._run_concurrently({str(n): part.close for n, part in enumerate(parts) if part}, 1.0)

    def _run_concurrently(
        self, tasks: dict[str, Callable[[], None]], deadline_s: float
    ) -> dict[str, str]:
        """Runs the tasks concurrently and returns the problem of each that failed or timed out."""
        futures: dict[str, Future[None]] = {
            name: self.clock.start(task) for name, task in tasks.items()
        }
        wait(futures.values(), deadline_s)
        problems = {}
        for name, future in futures.items():
            if not future.done():
                problems[name] = TOO_SLOW
            elif future.exception():
                problems[name] = str(future.exception()).rstrip(".")
        return problems


def describe_unsafe(problems: dict[str, str]) -> str:
    """Returns the warning to the user for the problems that `Bench.make_safe` reported."""
    parts = "; ".join(f"{name}: {problem}" for name, problem in problems.items())
    remedy = " Disconnect the cell." if _MEASURED in problems else ""
    return f"{NOT_CONFIRMED}, check the bench now ({parts}).{remedy}"
