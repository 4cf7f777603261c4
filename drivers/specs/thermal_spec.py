"""The schema of a bench file's `[thermal]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.schema import Number, Positive, Schema
from drivers.specs.commands import check_commands
from drivers.specs.link_settings import Pause
from drivers.specs.profile import Address

CHAMBER_COMMANDS = {
    "celsius": ":UNIT:TEMPERATURE C",  # a Watlow F4T defaults to Fahrenheit
    "set_temperature": ":SOURCE:CLOOP1:SPOINT {value}",
    "read_setpoint": ":SOURCE:CLOOP1:SPOINT?",
    "on": "",
    "off": "",
}
_REQUIRED_KEYS = {
    "chamber": ("address",),
    "heater": ("output", "voltage_max_V", "current_max_A"),
    "cooler": ("output", "voltage_max_V", "current_max_A"),
    "manual": (),
}


class ThermalSpec(Schema):
    """The thermal stage, which is the equipment that sets the cell's temperature."""

    kind: Literal["chamber", "heater", "cooler", "manual"]
    """A heater, or a Peltier wired to heat or to cool, is powered by another supply output."""
    room_degC: Number = 25.0
    """The temperature that a heater or cooler starts from, and a chamber is left at."""
    temperature_min_degC: Number = -20.0
    temperature_max_degC: Number = 60.0
    tolerance_K: Positive | None = None
    """The cell counts as settled when it is this close to its target."""
    band_K: Positive | None = None
    """The controller's proportional band: the temperature error that gives full effort."""
    integral_s: Positive | None = None
    address: Address | None = None
    pause_s: Pause = 0.2
    """The time between commands to a chamber. A Watlow F4T drops one that follows too closely."""
    commands: dict[str, str] = Field(default_factory=dict)
    output: Annotated[int, Field(strict=True, ge=1)] | None = None
    voltage_max_V: Positive | None = None
    current_max_A: Positive | None = None

    @field_validator("commands")
    @classmethod
    def _can_be_sent(cls, commands: dict[str, str]) -> dict[str, str]:
        check_commands("chamber", commands, CHAMBER_COMMANDS, ["set_temperature"])
        return commands

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        for key in ("address", "output", "voltage_max_V", "current_max_A"):
            if (getattr(self, key) is None) == (key in _REQUIRED_KEYS[self.kind]):
                verb = "needs" if key in _REQUIRED_KEYS[self.kind] else "takes no"
                raise ValueError(f"kind '{self.kind}' {verb} `{key}`")
        if not self.temperature_min_degC <= self.room_degC <= self.temperature_max_degC:
            raise ValueError("room_degC must lie from temperature_min_degC to temperature_max_degC")
        return self

    @property
    def range_degC(self) -> tuple[float, float]:
        """The lowest and highest temperature that the stage may be set to."""
        return (
            self.room_degC if self.kind == "heater" else self.temperature_min_degC,
            self.room_degC if self.kind == "cooler" else self.temperature_max_degC,
        )

    @property
    def settled_within_K(self) -> float:
        return self.tolerance_K or (2.0 if self.kind == "manual" else 0.3)
