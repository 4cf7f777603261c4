"""The `[voltmeter]` table of a bench file, and the profile of a multimeter."""

from functools import cache, cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.errors import suggest
from drivers.instruments import VoltmeterRatings
from drivers.schema import Positive, Schema
from drivers.specs.commands import check_commands
from drivers.specs.link_settings import LinkOverrides, LinkSettings
from drivers.specs.profile import Address, Tolerance, read_built_in, require_model

SET_UP = (
    "remote",
    "command_set",
    "reset",
    "dc_voltage",
    "range",
    "rate",
    "auto_zero",
    "high_impedance",
)
"""The commands that set a multimeter up, in the order in which they are sent."""
COMMANDS = (*SET_UP, "measure_voltage", "error")
_ROW_S, _SLOW_ROW_S = 0.25, 0.5


def _check_commands(commands: dict[str, str]) -> None:
    check_commands("voltmeter", commands, COMMANDS, ["measure_voltage"])
    for name, text in commands.items():
        if "{output}" in text:
            raise ValueError(f"command '{name}' cannot take {{output}}")


class ReportedSetting(Schema):
    """The query that shows whether a command is still in force, and the reply if it is."""

    query: Annotated[str, Field(pattern=r"^[ -~]*\?[ -~]*$", examples=["FUNC?"])]
    reply: Annotated[str, Field(pattern=r"^[ -~]+$", examples=["VOLT"])]
    """Several forms are separated by a `|`."""

    def is_shown_by(self, reply: str) -> bool:
        """Compares numbers by their value, and words without regard to case and quotes."""
        try:
            return float(reply) == float(self.reply)
        except ValueError:
            return reply.strip('"').upper() in self.reply.replace('"', "").upper().split("|")


class VoltmeterProfile(LinkSettings):
    """The description of one model of multimeter. Its figures hold as its commands set it up."""

    format_version: Literal[1] = 1
    kind: Literal["voltmeter"]
    name: Annotated[str, Field(min_length=1)]
    identity: Annotated[str, Field(min_length=1)]
    """Text that the reply to `*IDN?` must contain."""
    voltage_max_V: Positive
    input_resistance_ohm: Positive = 1e7
    command_time_s: Annotated[float, Field(strict=True, gt=0, le=0.25)] = 0.05
    """The time for a reading."""
    voltage_readback: Tolerance
    commands: dict[str, str]
    read_back: dict[str, ReportedSetting] = Field(default_factory=dict)
    """By the name of the command that it verifies."""
    unconfirmed: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        _check_commands({"measure_voltage": ""} | self.commands)
        for name in (*self.read_back, *self.unconfirmed):
            if name not in self.commands:
                raise ValueError(
                    f"'{name}' is not under [commands]. {suggest(name, self.commands)}"
                )
        rated = self.voltage_readback
        if not ((rated.percent or rated.offset) and (rated.noise or rated.step)):
            raise ValueError("`voltage_readback` needs a percent or offset, and a noise or step")
        return self


@cache
def built_in_voltmeters() -> dict[str, VoltmeterProfile]:
    """Returns the multimeters' profiles that come with benchctl, keyed by model name."""
    return read_built_in(VoltmeterProfile, "voltmeters")


class VoltmeterSpec(LinkOverrides):
    """The `[voltmeter]` table: a multimeter that is wired straight to the cell's terminals."""

    model: str
    address: Address
    commands: dict[str, str] = Field(default_factory=dict)
    definition: VoltmeterProfile | None = None
    """The profile of a model that is not built in."""

    @model_validator(mode="after")
    def _is_known(self) -> Self:
        if self.definition is None:
            require_model(self.model, built_in_voltmeters())
        return self

    @field_validator("commands")
    @classmethod
    def _can_be_sent(cls, commands: dict[str, str]) -> dict[str, str]:
        _check_commands(commands)
        return commands

    @cached_property
    def profile(self) -> VoltmeterProfile:
        """The model's profile, with the bench file's overrides of commands and link applied."""
        profile = self.definition or built_in_voltmeters()[self.model.lower()]
        link = self.link_overrides()
        read_back = {name: x for name, x in profile.read_back.items() if name not in self.commands}
        return profile.model_copy(
            update={"commands": profile.commands | self.commands, "read_back": read_back, **link}
        )

    @property
    def row_s(self) -> float:
        """The interval between rows, which leaves room to ask for a reading again."""
        reading_s = self.profile.command_time_s + self.profile.pause_s
        return _ROW_S if 3 * reading_s <= _ROW_S else _SLOW_ROW_S

    @cached_property
    def ratings(self) -> VoltmeterRatings:
        profile = self.profile
        return VoltmeterRatings(
            profile.name,
            profile.voltage_max_V,
            profile.voltage_readback.accuracy(profile.name, "V"),
            profile.command_time_s,
        )
