"""The `[smu]` table of a bench file, and the profile of a source-measure unit."""

from collections.abc import Iterable
from functools import cache, cached_property
from typing import Literal

from pydantic import Field, field_validator

from drivers.accuracy import Accuracy, LowerRange
from drivers.instruments import Ratings
from drivers.schema import Positive, Schema
from drivers.specs.commands import check_commands
from drivers.specs.link_settings import LinkOverrides, LinkSettings
from drivers.specs.profile import Address, Tolerance, read_built_in

OVERRANGE = 1.05
"""A range takes a current limit of up to this many times its nominal value."""
READ_ON_RANGE = 1.02
"""A reading of up to this many times a range's nominal value was taken on it, or on a lower one."""
SMU_ROW_S = 0.25
_SETTLE_S = 0.05


class SmuRange(Schema):
    """One current range, with the accuracy of a limit and of a reading on it."""

    range_A: Positive
    limit: Tolerance
    readback: Tolerance


class SmuProfile(LinkSettings):
    """The description of one model. Its figures hold as its commands set it up."""

    kind: Literal["smu"] = "smu"
    name: str
    identity: str
    """Text that the reply to `*IDN?` must contain."""
    voltage_max_V: Positive
    current_max_A: Positive
    power_max_W: Positive
    current_min_A: Positive
    """The least current limit."""
    sink_current_A: tuple[Positive, Positive] | None = None
    """The most that it can sink at 0 V and at `voltage_max_V`, if that is less than it sources."""
    default_drain_A: Positive
    """What it draws from a cell while it is off with its factory settings."""
    command_time_s: Positive
    reading_time_s: Positive
    range_follows_limit: bool = False
    """Whether a higher range can be chosen only once the limit lies in it."""
    voltage_setting: Tolerance
    voltage_readback: Tolerance
    ranges: tuple[SmuRange, ...]
    """From the lowest up."""
    commands: dict[str, str]
    unconfirmed: tuple[str, ...] = ()

    def range_for(self, limit_A: float) -> float:
        """Returns the nominal value of the lowest range that takes a current limit."""
        return next(x.range_A for x in self.ranges if limit_A <= OVERRANGE * x.range_A * (1 + 1e-9))

    def sink_limit_A(self, voltage_V: float) -> float:
        """Returns the operating boundary for sinking without a break at a voltage."""
        at_zero_A, at_top_A = self.sink_current_A or (self.current_max_A,) * 2
        return at_zero_A + (at_top_A - at_zero_A) * min(voltage_V / self.voltage_max_V, 1.0)


@cache
def built_in_smus() -> dict[str, SmuProfile]:
    """Returns the source-measure units' profiles, keyed by model name."""
    return read_built_in(SmuProfile, "smus")


class SmuSpec(LinkOverrides):
    """The `[smu]` table: one instrument that charges, discharges and measures the cell."""

    model: str
    address: Address
    terminals: Literal["front", "rear"] = "front"
    commands: dict[str, str] = Field(default_factory=dict)

    @field_validator("model", mode="before")
    @classmethod
    def _is_known(cls, model: object) -> str:
        if (name := str(model).strip()) not in built_in_smus():  # 2450 may be a number
            raise ValueError(f"unknown model '{model}'. Choose from: {', '.join(built_in_smus())}")
        return name

    @field_validator("commands")
    @classmethod
    def _can_be_sent(cls, commands: dict[str, str]) -> dict[str, str]:
        known = {name for each in built_in_smus().values() for name in each.commands}
        check_commands("source-measure unit", commands, sorted(known), known - {"language"})
        return commands

    @cached_property
    def profile(self) -> SmuProfile:
        """The model's profile, with the bench file's overrides of commands and link applied."""
        profile = built_in_smus()[self.model]
        link = self.link_overrides()
        return profile.model_copy(update={"commands": profile.commands | self.commands, **link})

    @cached_property
    def ratings(self) -> Ratings:
        """Its ratings, which are the same in both directions but for `sink_limit_A`."""
        profile, name = self.profile, self.profile.name
        polled = {"interval_s": SMU_ROW_S}
        limits = (
            (OVERRANGE * x.range_A, x.limit.accuracy(f"{name} current limit", "A"))
            for x in profile.ranges
        )
        readings = (
            (
                READ_ON_RANGE * x.range_A,
                x.readback.accuracy(f"{name} {_label(x.range_A)} range", "A").model_copy(
                    update=polled
                ),
            )
            for x in profile.ranges
        )
        return Ratings(
            name,
            profile.voltage_max_V,
            profile.current_max_A,
            profile.power_max_W,
            _by_range(limits),
            profile.voltage_setting.accuracy(f"{name} voltage setting", "V"),
            _by_range(readings),
            profile.voltage_readback.accuracy(f"{name} voltage", "V").model_copy(update=polled),
            profile.command_time_s,
            _SETTLE_S,
            current_min_A=profile.current_min_A,
        )


def _label(range_A: float) -> str:
    factor, unit = (1, "A") if range_A >= 1 else (1e3, "mA") if range_A >= 1e-3 else (1e6, "uA")
    return f"{factor * range_A:g} {unit}"


def _by_range(ranges: Iterable[tuple[float, Accuracy]]) -> Accuracy:
    """Combines the top and the accuracy of each range, from the lowest up, into one accuracy."""
    *lower, (_, highest) = ranges
    below = tuple(LowerRange(up_to=up_to * (1 + 1e-9), accuracy=each) for up_to, each in lower)
    return highest.model_copy(update={"lower_ranges": below})
