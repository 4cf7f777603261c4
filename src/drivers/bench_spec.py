"""A bench as its file describes it."""

from collections.abc import Collection
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.accuracy import BenchAccuracy
from drivers.daq import DaqSpec
from drivers.errors import suggest
from drivers.instruments import CurrentPath, Ratings
from drivers.profile import Profile, built_in_profiles, check_commands
from drivers.schema import NonNegative, Positive, Schema

READBACK_INTERVAL_S = 1.0

_Line = Annotated[int, Field(strict=True, ge=0, le=7)]


class SourceSpec(Schema):
    kind: ClassVar[str]

    model: str
    address: Annotated[str, Field(pattern=r"^\S+$", examples=["GPIB0::5::INSTR"])]
    output: Annotated[int, Field(strict=True, ge=1)] | None = None
    commands: dict[str, str] = Field(default_factory=dict)

    @field_validator("model")
    @classmethod
    def _is_known(cls, model: str) -> str:
        names = [name for name, known in built_in_profiles().items() if known.kind == cls.kind]
        if model.lower() not in names:
            raise ValueError(f"unknown {cls.kind} '{model}'. {suggest(model, names)}")
        return model.lower()

    @field_validator("commands")
    @classmethod
    def _can_be_sent(cls, commands: dict[str, str]) -> dict[str, str]:
        check_commands(cls.kind, commands)
        return commands

    @cached_property
    def profile(self) -> Profile:
        profile = built_in_profiles()[self.model]
        return profile.model_copy(update={"commands": profile.commands | self.commands})

    @cached_property
    def ratings(self) -> Ratings:
        return self.profile.ratings()


class SupplySpec(SourceSpec):
    kind = "supply"
    model: str = "pm2812"


class LoadSpec(SourceSpec):
    kind = "load"
    model: str = "6060b"


class VisaSpec(Schema):
    library: str = "@py"
    prologix: (
        Annotated[
            str, Field(pattern=r"^PRLGX-\S+::INTFC$", examples=["PRLGX-TCPIP0::HOST::1234::INTFC"])
        ]
        | None
    ) = None
    timeout_s: Annotated[float, Field(strict=True, ge=0.05, le=5)] = 1.0


class RelaySpec(Schema):
    module: Annotated[str, Field(pattern=r"^[\w\-]+$", examples=["cDAQ1Mod2"])]
    charge_line: _Line = 0
    discharge_line: _Line = 1
    active_low: bool = True
    current_max_A: Positive = 10.0
    voltage_max_V: Positive = 30.0
    settle_s: Annotated[float, Field(strict=True, ge=0.01, le=1)] = 0.05

    @model_validator(mode="after")
    def _lines_differ(self) -> Self:
        if self.charge_line == self.discharge_line:
            raise ValueError("charge_line and discharge_line must differ")
        return self

    def levels(self, closed: CurrentPath | None) -> list[bool]:
        """The level of each of the module's eight lines when only `closed` is closed."""
        energized = {"charge": self.charge_line, "discharge": self.discharge_line, None: -1}[closed]
        return [(line == energized) != self.active_low for line in range(8)]


class BenchSpec(Schema):
    format_version: Literal[1] = 1
    name: str = "bench"
    lead_resistance_ohm: NonNegative = 0.15
    """The most that leads, fuse, shunt and contacts add between an instrument and the cell."""
    ni_grpc_server: str | None = None
    time_scale: Annotated[float, Field(strict=True, ge=1, le=1000)] = 1.0
    """How much faster than real time the instruments run. Only simulated ones can."""
    visa: VisaSpec = Field(default_factory=VisaSpec)
    supply: SupplySpec
    load: LoadSpec
    daq: DaqSpec
    relays: RelaySpec

    @model_validator(mode="after")
    def _addresses_differ(self) -> Self:
        if self.supply.address.upper() == self.load.address.upper():
            raise ValueError("the supply and the load have the same address")
        return self

    def ratings(self, path: CurrentPath) -> Ratings:
        return self.supply.ratings if path == "charge" else self.load.ratings

    @property
    def addresses(self) -> set[str]:
        """One text for each instrument, which no other bench may use at the same time."""
        modules = (self.daq.voltage_channel.partition("/")[0], self.relays.module)
        return {
            f"{self.visa.prologix if address.upper().startswith('GPIB') else None} {address}"
            for address in (self.supply.address, self.load.address)
        } | {f"{self.ni_grpc_server} {module}" for module in modules}

    def leaves_a_path(self, unconfirmed: Collection[str]) -> bool:
        """Whether a current may reach the cell, if these parts are not known to be off or open."""
        return "relays" in unconfirmed and ("supply" in unconfirmed or "load" in unconfirmed)

    @property
    def current_source(self) -> Literal["shunt", "readback"]:
        return "shunt" if self.daq.shunt else "readback"

    @cached_property
    def accuracy(self) -> BenchAccuracy:
        sampler = self.daq.accuracy()
        shunt = sampler.current
        polled = {"interval_s": READBACK_INTERVAL_S}
        return BenchAccuracy(
            voltage=sampler.voltage,
            charge_current=shunt or self.supply.ratings.current_readback.model_copy(update=polled),
            discharge_current=shunt or self.load.ratings.current_readback.model_copy(update=polled),
            temperature=sampler.temperature,
        )
