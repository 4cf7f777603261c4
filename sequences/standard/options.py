"""The options of a built-in test, and their values for one cell on one bench."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from drivers.errors import InputError, suggest
from drivers.instruments import CurrentPath
from sequences.language.sequence_file import MAX_STEPS, Entry, ProfileEntry
from sequences.language.value_parser import normalize, parse_value
from sequences.planning.current_limits import OperatingLimits

_EXAMPLES = {
    "current_A": "a current, such as 1.5A or C/2",
    "voltage_V": "a voltage, such as 4.2V",
    "time_s": "a time, such as 90s or 1h",
    "frequency_Hz": "a frequency, such as 10mHz",
    "soc": "a share, such as 50%",
    "temperature_degC": "a temperature, such as 25degC",
    "slope_V_per_s": "a slope, such as 1mV/min",
}
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Option:
    """One option of a built-in test. If `many` is true, it takes a list of values."""

    name: str
    kind: str
    """A quantity such as `current_A`, or `count`, `number`, `flag` or `text`."""
    default: str | None
    """`{key}` stands for that key of the cell. If None, `meaning` says what happens without it."""
    meaning: str
    many: bool = False
    choices: tuple[str, ...] = ()
    takes_none: bool = False
    """Whether the word `none` leaves out what the option stands for."""
    takes_ends: bool = False
    """Whether it may be zero and, if it is a share, also 100 %."""

    @property
    def shown_default(self) -> str | None:
        """The default as help shows it, with each `{key}` put in words."""
        return self.default and re.sub(r"\{(\w+):\.12g\} \w+", r"the cell's \1", self.default)

    def within(self, part: str) -> "Option":
        """Returns this option renamed to `part.name`, for a test that is made of parts."""
        return replace(self, name=f"{part}.{self.name}")

    @property
    def unit(self) -> str | None:
        """The unit that may be appended to the option's name, as in `rest_s`, or None."""
        is_plain = self.kind in _EXAMPLES and self.kind.count("_") == 1
        return self.kind.partition("_")[2] if is_plain else None


ProfileReader = Callable[[str, Mapping[str, str], float, list[str]], ProfileEntry]
"""Reads a drive cycle, given the file's name, the options for reading it and the capacity in Ah.

It appends notices of what it assumed to the list.
"""


@dataclass(frozen=True)
class Context:
    """What composing a test needs: the operating limits, a file reader and a list for notices."""

    limits: OperatingLimits
    read_profile: ProfileReader
    notices: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class BuiltInTest:
    """A built-in test: its summary, its options and the function that composes its steps."""

    summary: str
    options: tuple[Option, ...]
    compose: Callable[["Settings"], list[Entry]]


@dataclass(frozen=True)
class Value:
    """A number in base units, and the text that stands for it in a step."""

    number: float
    text: str

    def __str__(self) -> str:
        return self.text


class Settings:
    """The validated options of one built-in test, with the defaults for this cell and bench."""

    def __init__(
        self,
        test: str,
        options: tuple[Option, ...],
        given: Mapping[str, Any],
        context: Context,
    ) -> None:
        self._test = test
        self.context = context
        self.limits = context.limits
        self.cell = context.limits.cell
        self._options = {option.name: option for option in options}
        self._given: dict[str, list[str]] = {}
        for name, value in given.items():
            self._store_given(name, value)
        for name in self._given:  # so that a bad value is refused even if it goes unused
            self._check(name)

    def notice(self, text: str) -> None:
        """Adds a notice for the user, such as that a default was changed."""
        self.context.notices.append(text)

    def is_given(self, name: str) -> bool:
        return name in self._given

    def texts(self, name: str) -> list[str]:
        """Returns the option's values as text: the user's if given, or else the default."""
        default = self._options[name].default
        if name in self._given or default is None:
            return self._given.get(name, [])
        keys = self.cell.model_dump() | {"charge_current_A": self.cell.standard_charge_A}
        return default.format_map(keys).split(", ")

    def values(self, name: str) -> list[Value]:
        """Returns the option's values, parsed as quantities."""
        if self._options[name].takes_none and [x.lower() for x in self.texts(name)] == ["none"]:
            return []
        return [self._parse(name, text) for text in self.texts(name)]

    def value(self, name: str) -> Value:
        return self.values(name)[0]

    def count(self, name: str) -> int:
        """Returns the option as a whole number from 1 to `MAX_STEPS`."""
        text = self.texts(name)[0]
        if not re.fullmatch(r"[0-9]{1,9}", text) or not 1 <= int(text) <= MAX_STEPS:
            raise self.refusal(name, f"'{text}' is not a whole number from 1 to {MAX_STEPS:,}")
        return int(text)

    def number(self, name: str) -> float:
        """Returns the option as a finite number other than zero."""
        text = self.texts(name)[0]
        with suppress(ValueError):
            if math.isfinite(float(text)) and float(text):
                return float(text)
        raise self.refusal(name, f"'{text}' is not a number other than zero")

    def flag(self, name: str) -> bool:
        """Returns the option as a Boolean."""
        text = self.texts(name)[0]
        if text.lower() not in _FLAGS:
            raise self.refusal(name, f"'{text}' is neither true nor false")
        return _FLAGS[text.lower()]

    def current(self, name: str, path: CurrentPath) -> Value:
        """Returns a current option. Only a default is clamped; pre-flight checks the user's."""
        value = self.value(name)
        return value if self.is_given(name) else self.clamp_current(value, path)

    def clamp_current(self, value: Value, path: CurrentPath) -> Value:
        """Returns the nearest current that cell and bench allow, with a notice if it differs."""
        violation = self._violated_limit(value, path)
        if violation is None:
            return value
        limit_A, cause = violation
        is_high = value.number > limit_A
        moved = amperes(limit_A if is_high else 1.02 * limit_A)
        verb = "lowered" if is_high else "raised"
        self.notice(f"The {path} current is {verb} from {value} to {moved}, {cause}.")
        return moved

    def currents(self, name: str, path: CurrentPath, fallback: str = "") -> list[Value]:
        """Returns the currents of a list option, without the defaults that exceed a limit.

        If no default is possible, the first is clamped. The user's own are returned unchanged.
        `fallback`, if given, replaces the option's default.
        """
        if self.is_given(name):
            return self.values(name)
        texts = fallback.split(", ") if fallback else self.texts(name)
        values = [self._parse(name, text) for text in texts]
        if all(self._violated_limit(value, path) for value in values):
            return [self.clamp_current(values[0], path)]
        for value in values:
            if violation := self._violated_limit(value, path):
                self.notice(
                    f"A {path} at {value} is left out: {violation[0]:.3g} A is {violation[1]}."
                )
        return [value for value in values if not self._violated_limit(value, path)]

    def given(self, *names: str) -> dict[str, Any]:
        """Returns those of the named options that the user has set, to pass to another test."""
        return {name: self._given[name] for name in names if name in self._given}

    def _violated_limit(self, value: Value, path: CurrentPath) -> tuple[float, str] | None:
        """Returns the current limit that `value` violates and its cause, or None."""
        ceiling, floor_A = self.limits.ceiling(path), self.limits.floor_A(path)
        if value.number > ceiling.current_A * (1 + 1e-9):
            return ceiling.current_A, ceiling.cause
        if value.number < floor_A:
            return floor_A, f"the least that the {self.limits.bench.ratings(path).name} can set"
        return None

    def refusal(self, name: str, problem: str) -> InputError:
        """Returns the error to raise for a problem with an option."""
        return InputError(f"option `{name}` of {self._test}: {problem}")

    def _store_given(self, name: str, value: Any) -> None:
        """Stores an option that the user gave. `rest_s=600` is another way to write `rest=600s`."""
        with_units = {f"{o.name}_{o.unit}": o for o in self._options.values() if o.unit}
        option = self._options.get(name) or with_units.get(name)
        if option is None:
            advice = suggest(name, self._options).rstrip(".")
            raise InputError(f"{self._test} has no option '{name}'. {advice}")
        if option.name in self._given:
            raise self.refusal(option.name, "it is given twice")
        if isinstance(value, list | tuple):
            parts = list(value)
        else:
            parts = str(value).split(",") if option.many else [value]
        if not parts or (len(parts) > 1 and not option.many):
            raise self.refusal(name, f"it takes {'at least ' * option.many}one value")
        unit = f" {option.unit}" if name in with_units else ""
        self._given[option.name] = [f"{part}{unit}".strip() for part in parts]

    def _check(self, name: str) -> None:
        option = self._options[name]
        if option.kind in _EXAMPLES:
            self.values(name)
        elif option.kind == "number":
            self.number(name)
        elif option.kind == "count":
            self.count(name)
        elif option.kind == "flag":
            self.flag(name)
        for text in self._given[name] if option.choices else ():
            if text not in option.choices:
                advice = suggest(text, option.choices).rstrip(".")
                raise self.refusal(name, f"'{text}' is unknown. {advice}")

    def _parse(self, name: str, text: str) -> Value:
        kind, takes_ends = self._options[name].kind, self._options[name].takes_ends
        if takes_ends and text == "0":
            return Value(0.0, text)
        try:
            quantity, number = parse_value(text, self.cell.capacity_Ah)
        except InputError:
            quantity, number = "", math.nan
        if quantity != kind:
            raise self.refusal(name, f"'{text}' is not {_EXAMPLES[kind]}")
        if takes_ends and (number == 0 or (kind, number) == ("soc", 1)):
            return Value(number, normalize(text))
        if takes_ends and (number < 0 or (kind == "soc" and number > 1)):
            bounds = "be from 0 to 100 %" if kind == "soc" else "not be negative"
            raise self.refusal(name, f"'{text}' must {bounds}")
        if number <= 0 and kind != "temperature_degC":
            raise self.refusal(name, f"'{text}' must be above zero")
        if kind == "soc" and not 0.001 <= number < 1:
            raise self.refusal(name, f"'{text}' must be at least 0.1 % and below 100 %")
        return Value(number, normalize(text))


def amperes(current_A: float) -> Value:
    """Returns the current rounded down to three significant digits, to stay within a limit."""
    step_A = 10.0 ** (math.floor(math.log10(current_A)) - 2)
    rounded_A = math.floor(current_A / step_A + 1e-9) * step_A
    return Value(rounded_A, f"{rounded_A:.4g} A")
