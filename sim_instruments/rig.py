"""The simulated cell with its wiring and instruments: the ground truth of a simulated run."""

import re
from functools import partial
from typing import Any

import numpy as np

from drivers.clock import Clock
from drivers.errors import InputError, suggest
from drivers.instruments import PATHS, ROLES
from drivers.specs.bench_spec import BenchSpec
from drivers.specs.profile import built_in_profiles
from drivers.specs.source_spec import LoadSpec, SourceSpec
from sim_instruments.cell.cell_model import CellModel
from sim_instruments.cell.circuit import CURRENT, SOC, TEMPERATURE, VOLTAGE, Circuit
from sim_instruments.devices.agilent6060b import Agilent6060B
from sim_instruments.devices.keithley import SourceMeter, source_meter
from sim_instruments.devices.loads import Dl3021, Sdl1020X
from sim_instruments.devices.pm2812 import Pm2812
from sim_instruments.devices.profiled import ProfiledLoad, ProfiledSupply
from sim_instruments.devices.relay_boards import simulated_board
from sim_instruments.devices.scpi_device import ScpiDevice
from sim_instruments.devices.supplies import E36312A, Dp832, MultipleOutputSupply, Spd1305X
from sim_instruments.devices.thermal import SimulatedChamber, heat_W
from sim_instruments.devices.voltmeters import SimulatedVoltmeter, simulated_voltmeter
from sim_instruments.electronics.front_end import FrontEnd
from sim_instruments.electronics.sources import SourceCore
from sim_instruments.faults import FAULTS
from sim_instruments.wiring import LEAD_OHM, ROOM_DEGC, Wiring

_LOADS: dict[str | None, type[Agilent6060B | Dl3021 | Sdl1020X]] = {
    "6060b": Agilent6060B,
    "dl3021": Dl3021,
    "sdl1020x": Sdl1020X,
}
_DIODE_SHARE = (0.5, 1.0)  # of the largest forward drop, which the bench file gives


def require_fault(name: str) -> None:
    """Raises `InputError` unless `name` is a fault that can be injected."""
    if name not in FAULTS:
        raise InputError(f"Unknown fault '{name}'. {suggest(name, FAULTS)}")


def _own_simulator(spec: SourceSpec) -> str | None:
    """Returns the model's name if it is built in and none of its commands is overridden."""
    name = spec.model.lower()
    is_plain = not spec.definition and spec.profile.commands == built_in_profiles()[name].commands
    return name if is_plain else None


def _supply(
    spec: BenchSpec, wiring: Wiring, rng: np.random.Generator
) -> MultipleOutputSupply | Spd1305X | ProfiledSupply:
    """Builds the model's own simulator if there is one, or else a generic one from its profile."""
    supply, other = spec.sources[0], spec.thermal.output if spec.thermal else None
    model, output = _own_simulator(supply), supply.output or 1
    if model == "pm2812" and output <= 2:
        wired = supply.output or (1 if other == 2 or supply.module == "A" else 2)
        return Pm2812(wiring, rng, wired, supply.module or "B")
    if model in ("dp832", "e36312a") and output <= 3:
        return (Dp832 if model == "dp832" else E36312A)(wiring, rng, output)
    if model == "spd1305x":
        return Spd1305X(wiring, rng)
    return ProfiledSupply(supply.profile, wiring, rng, supply.output, other)


def _load(
    spec: LoadSpec, wiring: Wiring, rng: np.random.Generator
) -> Agilent6060B | Dl3021 | Sdl1020X | ProfiledLoad:
    model = _own_simulator(spec)
    load = (
        _LOADS[model](wiring, rng) if model in _LOADS else ProfiledLoad(spec.profile, wiring, rng)
    )
    # Without a command for it, remote sensing is a switch on the rear panel.
    load.core.senses_remotely = spec.remote_sense and not spec.profile.commands.get("remote_sense")
    return load


class Rig:
    """All the simulated hardware of one bench. `seed` fixes its instruments' errors and noise."""

    def __init__(
        self, model: CellModel, spec: BenchSpec, clock: Clock, *, soc: float, seed: int
    ) -> None:
        if spec.smu and spec.smu.commands:  # the simulator knows only the manual's commands
            spec = BenchSpec.model_validate(spec.model_dump(exclude={"smu": {"commands"}}))
        self.spec = spec
        self.clock = clock
        streams = np.random.default_rng(seed).spawn(6)
        supply_rng, load_rng, daq_rng, self.timing_rng, air_rng, certified_rng = streams
        room_degC = spec.thermal.room_degC if spec.thermal else ROOM_DEGC
        self.circuit = Circuit(model, model.rested(soc, room_degC), clock.now_s())
        lead_ohm = min(LEAD_OHM, spec.lead_resistance_ohm)
        self.wiring = Wiring(self.circuit, clock, lead_ohm, has_relays=spec.relays is not None)
        self.wiring.room_degC = self.wiring.ambient_degC = room_degC
        self.devices: dict[str, ScpiDevice]
        self._defaults: dict[SourceCore, dict[str, Any]] = {}
        """The attributes of each supply output and of the load at power-on."""
        self.smu: SourceMeter | None = None
        if unit := spec.smu:
            self.smu = source_meter(unit.model, self.wiring, supply_rng, unit.terminals)
            self.smu.core.apply_calibration(spec.metrology.calibration("voltmeter"), certified_rng)
            self.devices = {unit.address: self.smu}
            self.wiring.update()  # its factory off state draws a current
        else:
            self._add_supply_and_load(supply_rng, load_rng, certified_rng, seed)
        self.voltmeter: SimulatedVoltmeter | None = None
        if spec.voltmeter:
            self.voltmeter = simulated_voltmeter(spec.voltmeter, self.wiring, daq_rng)
            certified = spec.metrology.calibration("voltmeter")
            self.voltmeter.core.apply_calibration(certified, certified_rng)
            self.devices[spec.voltmeter.address] = self.voltmeter
        relays = spec.relays
        self.board = simulated_board(relays, self.wiring) if relays and relays.model else None
        if (stage := spec.thermal) and stage.address:
            self.devices[stage.address] = SimulatedChamber(stage, self.wiring, air_rng)
        elif stage and stage.output and stage.output in self.supply.outputs:
            self.wiring.heater_W = partial(heat_W, stage, self.supply.outputs[stage.output])
        self.front_end = (
            FrontEnd(spec.daq, spec.metrology, self.wiring, daq_rng) if spec.daq else None
        )
        self.line_levels: list[bool | None] = [None] * 8
        """The digital module's line levels. None is an input, which energizes nothing."""

    def _add_supply_and_load(
        self,
        supply_rng: np.random.Generator,
        load_rng: np.random.Generator,
        certified_rng: np.random.Generator,
        seed: int,
    ) -> None:
        spec, (supply, load) = self.spec, self.spec.sources
        self.supply = _supply(spec, self.wiring, supply_rng)
        if isinstance(self.supply, Pm2812):  # its manual does not say if it clamps or refuses
            self.supply.clamps_low_current = seed % 2 == 1
        if diode_V := spec.series_diode_V:
            self.supply.core.diode_V = diode_V * supply_rng.uniform(*_DIODE_SHARE)
        self.load = _load(load, self.wiring, load_rng)
        for role, core in (("supply", self.supply.core), ("load", self.load.core)):
            found = spec.metrology.calibration
            core.current_readback.apply_calibration(found(f"{role}_current"), certified_rng)
            core.voltage_readback.apply_calibration(found(f"{role}_voltage"), certified_rng)
        self.devices = {supply.address: self.supply, load.address: self.load}
        self._defaults = {
            core: dict(vars(core)) for core in (*self.supply.outputs.values(), self.load.core)
        }

    def drive_lines(self, levels: dict[int, bool | None]) -> None:
        """Sets the levels of digital lines, and switches the relays accordingly."""
        with self.wiring.lock:
            for line, level in levels.items():
                self.line_levels[line] = level
            relays = self.spec.relays
            assert relays
            lines = (relays.charge_line, relays.discharge_line)
            self.wiring.energize(
                {
                    path
                    for path, line in zip(PATHS, lines, strict=True)
                    if self.line_levels[line] == (not relays.active_low)
                }
            )

    def inject(self, fault: str) -> None:
        """Starts one of the `FAULTS` at the present time."""
        require_fault(fault)
        if self.smu:  # it is both the supply and the load
            fault = re.sub(r"-(supply|load)$", "-smu", fault)
        with self.wiring.lock:
            self.wiring.faults[fault] = self.clock.now_s()
            if fault.startswith("power-cycled-"):
                self._power_cycle(fault.removeprefix("power-cycled-"))
            self.wiring.update()

    def _power_cycle(self, role: str) -> None:
        """Gives an instrument its defaults. A supply's current is assumed to be its highest."""
        parts = {device.role: device for device in self.devices.values()}
        if part := self.board if role == "relays" else parts.get(role):
            part.power_cycle()
        for core, defaults in self._defaults.items():
            if ROLES[core.path] == role:
                core.__dict__ = defaults | {"tripped": set()}
                core.current_A = core.facts.current_max_A if role == "supply" else 0.0

    def state(self) -> dict[str, Any]:
        """Returns the true present state of the outputs, the relays and the cell."""
        with self.wiring.lock:
            present = self.circuit.at(self.clock.now_s())
            # Unless it is at high impedance, a source-measure unit passes a current even while off.
            smu = self.smu and self.smu.core
            return {
                "supply_on": smu.is_connected if smu else self.supply.core.is_on,
                "load_on": smu.is_connected if smu else self.load.core.is_on,
                "relays_closed": sorted(self.wiring.closed),
                "current_A": float(present[CURRENT]),
                "voltage_V": float(present[VOLTAGE]),
                "soc": float(present[SOC]),
                "temperature_degC": float(present[TEMPERATURE]),
                "heater_W": self.wiring.heater_W(),
            }
