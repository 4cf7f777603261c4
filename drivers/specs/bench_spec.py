"""The schema of a bench file, and the properties of the bench that follow from it."""

from collections.abc import Collection
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drivers.accuracy import BenchAccuracy
from drivers.instruments import PATHS, CurrentPath, Ratings
from drivers.sampler import ROW_S
from drivers.schema import NonNegative, Schema
from drivers.specs.certificates import Certificates
from drivers.specs.daq_spec import DaqSpec, ShuntSpec
from drivers.specs.metrology import MeasuringSetup, Metrology
from drivers.specs.relay_spec import RelaySpec, port_name
from drivers.specs.smu_spec import SMU_ROW_S, SmuSpec
from drivers.specs.source_spec import LoadSpec, SupplySpec
from drivers.specs.thermal_spec import ThermalSpec
from drivers.specs.voltmeter_spec import VoltmeterSpec

READBACK_ROW_S = 0.5


class VisaSpec(Schema):
    """The `[visa]` table: the VISA library, an optional Prologix adapter and the timeouts."""

    library: str = "@py"
    prologix: (
        Annotated[
            str, Field(pattern=r"^PRLGX-\S+::INTFC$", examples=["PRLGX-TCPIP0::HOST::1234::INTFC"])
        ]
        | None
    ) = None
    timeout_s: Annotated[float, Field(strict=True, ge=0.05, le=5)] = 1.0
    reconnect_s: Annotated[float, Field(strict=True, ge=0, le=86400)] = 60.0
    """How long a run waits at rest for a silent instrument. With 0, an outage ends the run."""


class BenchSpec(Schema):
    """A whole bench file: the instruments, their wiring and their calibration certificates."""

    format_version: Literal[1] = 1
    name: str = "bench"
    lead_resistance_ohm: NonNegative = 0.15
    """The largest resistance of leads, fuse, shunt and contacts from an instrument to the cell."""
    ni_grpc_server: str | None = None
    time_scale: Annotated[float, Field(strict=True, ge=1, le=1000)] = 1.0
    """How much faster than real time the instruments run. Only simulated ones can."""
    visa: VisaSpec = Field(default_factory=VisaSpec)
    supply: SupplySpec | None = None
    load: LoadSpec | None = None
    smu: SmuSpec | None = None
    """A bench has either this, or both a supply and a load."""
    daq: DaqSpec | None = None
    voltmeter: VoltmeterSpec | None = None
    relays: RelaySpec | None = None
    thermal: ThermalSpec | None = None
    calibration: Certificates = Field(default_factory=Certificates)

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        self._require_instruments()
        board = [self.relays.address] if self.relays and self.relays.address else []
        places = [port_name(address).upper() for address in (*self._visa_addresses, *board)]
        if len(set(places)) < len(places):
            raise ValueError("two instruments have the same address")
        if self.daq and self.voltmeter:
            raise ValueError("[daq] and [voltmeter] both read the cell's voltage. Keep one of them")
        if self.relays and not self.sampler_name:
            raise ValueError(
                "[relays] needs a [daq] or a [voltmeter]: behind an open relay nothing else sees "
                "the cell"
            )
        if self.relays and self.remote_sense:
            raise ValueError("`remote_sense` would see the cell past its open relay; leave it out")
        if self.series_diode_V and not (self.sampler_name or self.remote_sense):
            raise ValueError(
                "behind its diode the supply cannot read the cell. Wire the load's sense inputs "
                "to the cell and set `remote_sense = true` under [load], or add a [daq] or a "
                "[voltmeter]"
            )
        self._check_thermal_stage()
        self.metrology.check_certificates()
        return self

    def _check_thermal_stage(self) -> None:
        stage, supply = self.thermal, self.supply
        if stage and not (self.daq and self.daq.temperature):
            raise ValueError("[thermal] needs a sensor on the cell, under [daq.temperature]")
        if not (stage and stage.output):
            return
        if supply is None:
            raise ValueError("a heater or cooler needs a [supply] with a second output")
        if not any("{output}" in text for text in supply.profile.commands.values()):
            raise ValueError(f"the {supply.ratings.name} has no second output")
        if stage.output == (supply.output or supply.profile.default_output):
            raise ValueError("[thermal] and [supply] have the same output")

    def _require_instruments(self) -> None:
        if self.smu is None:
            if missing := [role for role in ("supply", "load") if getattr(self, role) is None]:
                raise ValueError(
                    f"`{missing[0]}` is missing. A bench has [supply] and [load], or one [smu]"
                )
            return
        for table, is_given, why in (
            ("[supply]", self.supply, "charges the cell"),
            ("[load]", self.load, "discharges the cell"),
            ("[relays]", self.relays, "disconnects the cell with a relay of its own"),
            ("[voltmeter]", self.voltmeter, "reads the cell's voltage"),
            ("the shunt", self.shunt, "measures the current"),
        ):
            if is_given:
                raise ValueError(f"the source-measure unit under [smu] {why}. Take {table} out")

    @property
    def sources(self) -> tuple[SupplySpec, LoadSpec]:
        """The supply and the load, of a bench that has no source-measure unit."""
        assert self.supply and self.load
        return self.supply, self.load

    def ratings(self, path: CurrentPath) -> Ratings:
        source = self.smu or (self.supply if path == "charge" else self.load)
        assert source
        return source.ratings

    @property
    def remote_sense(self) -> bool:
        """Whether the instrument that discharges the cell senses its voltage at the cell."""
        return self.load is None or self.load.remote_sense

    @property
    def series_diode_V(self) -> float:
        return (self.supply and self.supply.series_diode_V) or 0.0

    @property
    def supply_module(self) -> str | None:
        return self.supply.module if self.supply else None

    @property
    def _visa_addresses(self) -> list[str]:
        parts = (self.supply, self.load, self.smu, self.voltmeter, self.thermal)
        return [part.address for part in parts if part and part.address]

    @property
    def addresses(self) -> set[str]:
        """A key for each instrument, used to keep two benches from using it at once."""
        modules = [self.daq.voltage_channel.partition("/")[0]] if self.daq else []
        modules += [self.relays.module] if self.relays and self.relays.module else []
        ports = {self.relays.port} if self.relays and self.relays.model else set()
        return (
            ports
            | {
                f"{self.visa.prologix if address.upper().startswith('GPIB') else None} {address}"
                for address in self._visa_addresses
            }
            | {f"{self.ni_grpc_server} {module}" for module in modules}
        )

    def leaves_a_hazard(self, unconfirmed: Collection[str]) -> bool:
        """Whether current or heat may reach the cell if the `unconfirmed` parts are still on."""
        is_connected = self.relays is None or "relays" in unconfirmed
        heat = {"thermal", "supply"} if self.thermal and self.thermal.output else {"thermal"}
        current = {"supply", "load", "smu"} if is_connected else set()
        return not (heat | current).isdisjoint(unconfirmed)

    @property
    def sampler_name(self) -> str | None:
        """The name of the DAQ or the multimeter that reads the cell's voltage, if one does."""
        if self.smu:
            return None
        return "DAQ" if self.daq else self.voltmeter.ratings.name if self.voltmeter else None

    @property
    def shunt(self) -> ShuntSpec | None:
        return self.daq.shunt if self.daq else None

    @property
    def current_source(self) -> Literal["shunt", "readback"]:
        return "shunt" if self.shunt else "readback"

    @property
    def polls_current(self) -> bool:
        """Whether the current is read back now and then, and not measured in every row."""
        return not (self.shunt or self.smu)

    @property
    def row_s(self) -> float:
        """The interval between recorded rows."""
        if self.smu:
            return SMU_ROW_S
        if self.voltmeter:
            return self.voltmeter.row_s
        return ROW_S if self.daq else READBACK_ROW_S

    @property
    def drain_A(self) -> float:
        """The current that the supply draws from the cell while the bench is switched off."""
        is_blocked = self.relays or self.series_diode_V
        return 0.0 if is_blocked or self.supply is None else self.supply.profile.drain_A

    @property
    def parks_supply(self) -> bool:
        """Whether the supply idles switched on at its least current, so as to drain nothing."""
        return self.drain_A > 0

    def with_supply_module(self, module: str | None) -> "BenchSpec":
        """Returns this bench with the output module that its supply turned out to have."""
        if not self.supply or self.supply.model_profile.with_module(module) == self.supply.profile:
            return self
        fields = self.model_dump()
        fields["supply"]["module"] = module
        return BenchSpec.model_validate(fields)

    @property
    def voltage_reference(self) -> CurrentPath:
        """Without a DAQ, the path whose instrument has the reference voltmeter."""
        supply_V, load_V = (self.ratings(path).voltage_readback.size("offset") for path in PATHS)
        return "charge" if supply_V < load_V and not self.remote_sense else "discharge"

    @cached_property
    def metrology(self) -> Metrology:
        """The accuracy and the calibration corrections of this bench."""
        meter = self.voltmeter or self.smu
        setup = MeasuringSetup(
            supply=self.ratings("charge"),
            load=self.ratings("discharge"),
            daq=self.daq,
            voltmeter=meter.ratings.voltage_readback if meter else None,
            shunt=self.shunt,
            calibration=self.calibration,
            remote_sense=self.remote_sense,
            voltage_reference=self.voltage_reference,
            parks_supply=self.parks_supply,
            row_s=self.row_s,
            is_smu=self.smu is not None,
        )
        return Metrology(setup)

    @property
    def rated_accuracy(self) -> BenchAccuracy:
        """The datasheet accuracy of the readings, which all checks and control loops use."""
        return self.metrology.rated

    @property
    def accuracy(self) -> BenchAccuracy:
        """The accuracy of the recorded values after calibration, as stored in a run's header."""
        return self.metrology.stated
