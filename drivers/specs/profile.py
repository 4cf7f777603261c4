"""Instrument profiles: the ratings, accuracy and commands of a SCPI supply or load, as data."""

import re
import tomllib
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar

from pydantic import Field, model_validator

from drivers.accuracy import Accuracy, datasheet
from drivers.errors import suggest
from drivers.instruments import Ratings
from drivers.schema import NonNegative, Positive, Schema
from drivers.specs.commands import check_commands
from drivers.specs.link_settings import LinkSettings

_FOLDER = Path(__file__).parents[1] / "profiles"
_Kind = TypeVar("_Kind", bound=Schema)

DIODE_TYPICAL = 0.6
"""A diode's typical forward drop, as a share of its largest. The true share is within 0.4 of it."""
_DIODE_SCATTER = 0.1  # so that 4 sigma cover that spread
_SINK_SHARE = 0.1  # of the rated current, as a PM2812 sinks

_SHARED = ("set_current", "on", "off", "is_on", "measure_voltage", "measure_current")
_REQUIRED = {"supply": (*_SHARED, "set_voltage"), "load": (*_SHARED, "current_mode")}
_SHARED_EXTRAS = (
    "select",
    "error",
    "status",
    "set_protection",
    "enable_protection",
    "clear_protection",
    "set_watchdog",
    "watchdog_on",
    "watchdog_off",
)
_MODULATION = ("set_other_current", "set_frequency", "modulation_on", "modulation_off")
_OPTIONAL = {
    "supply": (*_SHARED_EXTRAS, "overcurrent_off", "operate", "is_operating"),
    "load": (
        *_SHARED_EXTRAS,
        "reset",
        "mode",
        "set_range",
        "protection_delay",
        "remote_sense",
        "set_cutoff",
        "cutoff_unlatch",
        "square_wave",
        *_MODULATION,
    ),
}


Address = Annotated[str, Field(pattern=r"^\S+$", examples=["GPIB0::5::INSTR"])]


def check_source_commands(kind: str, commands: Mapping[str, str]) -> None:
    """Applies `check_commands` to those of a "supply" or a "load"."""
    check_commands(kind, commands, _REQUIRED[kind] + _OPTIONAL[kind], _REQUIRED[kind])


def require_model(model: str, built_in: Collection[str]) -> None:
    """Raises `ValueError` unless `model` is one of the built-in names, in upper or lower case."""
    if model.lower() not in built_in:
        advice = suggest(model, built_in)
        raise ValueError(f"unknown model '{model}'. {advice} Or name a profile's .toml")


class Tolerance(Schema):
    """A datasheet accuracy: ±(percent of value + offset), rms noise and step size, in V or A."""

    percent: NonNegative = 0.0
    offset: NonNegative = 0.0
    noise: NonNegative = 0.0
    step: NonNegative = 0.0

    def accuracy(self, source: str, unit: str) -> Accuracy:
        return datasheet(
            source,
            unit,
            gain=self.percent / 100,
            offset=self.offset,
            noise=self.noise,
            step=self.step,
        )


class OutputModule(Schema):
    """The figures in which one kind of output module differs from the rest of its profile."""

    voltage_max_V: Positive | None = None
    current_max_A: Positive | None = None
    power_max_W: Positive | None = None
    current_min_A: NonNegative | None = None
    sink_current_A: Positive | None = None
    current_setting: Tolerance | None = None
    voltage_setting: Tolerance | None = None
    current_readback: Tolerance | None = None
    voltage_readback: Tolerance | None = None


class Profile(LinkSettings):
    """The description of one model of supply or load, as read from its TOML file."""

    format_version: Literal[1] = 1
    kind: Literal["supply", "load"]
    name: str
    identity: Annotated[str, Field(min_length=1)]
    """Text that the reply to `*IDN?` must contain."""
    voltage_max_V: Positive
    current_max_A: Positive
    power_max_W: Positive
    current_min_A: NonNegative = 0.0
    """The smallest current setting that the instrument accepts. It is sent in place of zero."""
    resistance_min_ohm: NonNegative = 0.0
    drains_when_off: bool = False
    """Whether a supply that is off may draw current from a cell."""
    sink_current_A: Positive | None = None
    """How much it then draws. If this is not given, a tenth of `current_max_A` is assumed."""
    needs_series_diode: bool = False
    """Whether the maker forbids wiring a supply straight to a source of current, such as a cell."""
    current_ranges_A: tuple[Positive, ...] = ()
    command_time_s: Positive = 0.05
    settle_s: NonNegative = 0.3
    outputs: dict[str, int] = Field(default_factory=dict)
    """The output to use, keyed by text in the `*IDN?` reply. Without this table it is output 1."""
    modules: dict[str, OutputModule] = Field(default_factory=dict)
    """The kinds of output that units of this model can have, by name."""
    module_sets: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """The module of each output from 1 on, keyed by text in the `*IDN?` reply."""
    current_setting: Tolerance
    voltage_setting: Tolerance = Field(default_factory=Tolerance)
    current_readback: Tolerance
    voltage_readback: Tolerance
    protection_setting: Tolerance | None = None
    """The accuracy of a supply's over-voltage trip level."""
    protection_min_V: NonNegative = 0.0
    commands: dict[str, str]
    """`{value}` and `{output}` are filled in. An optional command may be empty or absent."""
    status_bits: dict[Annotated[int, Field(ge=1)], str] = Field(default_factory=dict)
    """The bits of the `status` reply that mean a fault."""
    on_bit: Annotated[int, Field(strict=True, ge=1)] | None = None
    """If `is_on` answers with a hexadecimal status word, the bit that means the output is on."""
    read_back: tuple[str, ...] = ()
    """The commands whose setting the instrument reports if their header is sent with a `?`."""
    unconfirmed: tuple[str, ...] = ()
    """Commands that no manual or other reference confirms. `doctor` points them out."""

    @model_validator(mode="after")
    def _commands_are_complete(self) -> Self:
        check_source_commands(self.kind, dict.fromkeys(_REQUIRED[self.kind], "") | self.commands)
        for name in self.read_back:
            if not re.fullmatch(r"[^\s;]+ (\{value\}|ON|OFF|[\d.]+)", self.commands.get(name, "")):
                raise ValueError(
                    f"read_back names '{name}', which is not a command of one header followed by "
                    "{value}, ON, OFF or a number"
                )
        if self.commands.get("set_watchdog") and not self.commands.get("watchdog_off"):
            raise ValueError("the command 'set_watchdog' needs 'watchdog_off' too")
        for name in (name for names in self.module_sets.values() for name in names):
            if name not in self.modules:
                raise ValueError(f"module_sets names '{name}', which is not under [modules]")
        return self

    @property
    def drain_A(self) -> float:
        """The current that a supply draws from a cell while it is off."""
        assumed_A = _SINK_SHARE * self.current_max_A if self.drains_when_off else 0.0
        return self.sink_current_A or assumed_A

    @property
    def default_output(self) -> int | None:
        """The output to use if the bench file names none, or None if the identity decides."""
        return None if self.outputs else 1

    @property
    def output_numbers(self) -> range:
        """The outputs that a unit is known to have."""
        return range(1, max((1, *self.outputs.values(), *map(len, self.module_sets.values()))) + 1)

    def module_at(self, identity: str, output: int) -> str | None:
        """Returns the name of the module at an output of the unit with this `*IDN?` reply."""
        names = next((x for text, x in self.module_sets.items() if text in identity), ())
        return names[output - 1] if output <= len(names) else None

    def with_module(self, name: str | None) -> "Profile":
        """Returns the profile with the figures of one of its `modules`."""
        if name is None:
            return self
        return self.model_copy(update={key: x for key, x in self.modules[name] if x is not None})

    @property
    def can_modulate(self) -> bool:
        """Whether the load has a transient generator that switches between two currents."""
        return all(self.commands.get(name) for name in _MODULATION)

    def ratings(self, diode_V: float = 0.0) -> Ratings:
        """Returns the ratings, as seen from behind a series diode that drops up to `diode_V`."""
        readback = self.voltage_readback
        # The drop varies with current and temperature, so the readback scatters by it.
        readback = readback.model_copy(update={"noise": readback.noise + _DIODE_SCATTER * diode_V})
        protection = self.protection_setting
        return Ratings(
            self.name,
            self.voltage_max_V - diode_V,
            self.current_max_A,
            self.power_max_W - diode_V * self.current_max_A,
            self.current_setting.accuracy(f"{self.name} current setting", "A"),
            self.voltage_setting.accuracy(f"{self.name} voltage setting", "V"),
            self.current_readback.accuracy(f"{self.name} current readback", "A"),
            readback.accuracy(f"{self.name} voltage readback", "V"),
            self.command_time_s,
            self.settle_s,
            self.resistance_min_ohm,
            self.current_min_A,
            protection.accuracy(f"{self.name} over-voltage protection", "V")
            if protection
            else None,
        )


def read_built_in(schema: type[_Kind], subfolder: str = "") -> dict[str, _Kind]:
    """Reads the profiles of one kind that come with benchctl, keyed by model name."""
    return {
        path.stem: schema.model_validate(tomllib.loads(path.read_text(encoding="utf-8")))
        for path in sorted((_FOLDER / subfolder).glob("*.toml"))
    }


@cache
def built_in_profiles() -> dict[str, Profile]:
    """Returns the supplies' and loads' profiles that come with benchctl, keyed by model name."""
    return read_built_in(Profile)
