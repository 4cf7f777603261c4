"""Recognizes quantities and units in column headings."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from drivers.errors import InputError


@dataclass(frozen=True)
class _Kind:
    names: tuple[str, ...]
    """As lower-case letters and digits, the most telling first."""
    units: dict[str, float]
    """Factors to our unit, which comes first."""


def _units(factors: dict[str, float]) -> dict[str, float]:
    return {unit: factor for spellings, factor in factors.items() for unit in spellings.split()}


_KINDS = {
    "time_s": _Kind(
        ("testtime", "totaltime", "elapsedtime", "cumulativetime", "progtime", "time", "t"),
        _units(
            {
                "s sec secs second seconds": 1,
                "ms millisecond milliseconds": 1e-3,
                "min mins minute minutes": 60,
                "h hr hrs hour hours": 3600,
            }
        ),
    ),
    "voltage_V": _Kind(
        ("voltage", "cellvoltage", "terminalvoltage", "potential", "ecell", "volts", "u", "v"),
        _units({"v volt volts": 1, "mv millivolt millivolts": 1e-3}),
    ),
    "current_A": _Kind(
        ("current", "cellcurrent", "amps", "i"),
        _units({"a amp amps ampere amperes": 1, "ma milliampere": 1e-3, "ua μa": 1e-6}),
    ),
    "temperature_degC": _Kind(
        ("celltemperature", "surfacetemperature", "batterytemp", "temperature", "temp", "t"),
        _units({"degc c celsius oc": 1, "k kelvin": 1, "degf f fahrenheit": 5 / 9}),
    ),
    "charge_Ah": _Kind(
        ("netcapacity", "charge", "capacity", "ah"),
        _units({"ah": 1, "mah": 1e-3}),
    ),
}
_ZEROS = _units({"k kelvin": -273.15, "degf f fahrenheit": -160 / 9})
_CLOCK_UNITS = ("hms", "hmmss", "hhmmss", "hminsms")
_REQUIRED = ("time_s", "current_A")
_ESSENTIAL = (*_REQUIRED, "voltage_V")
_MARKED_UNIT = re.compile(r"(.+?)\s*(?:[\[(](.*)[\])]|/(.+))")
_TRAILING_WORD = re.compile(r"(.+)[\s_,.-]+(\S+)")


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    unit: str | None
    """As the file spells it; None if it gives none."""
    factor: float | None
    """Our value is `factor * value + zero`. None if the unit is not one that we know."""
    zero: float
    rank: tuple[bool, int, bool]
    """The lowest is the best candidate for its quantity."""


def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).lower())


def _match(index: int, heading: str, kind: _Kind) -> Column | None:
    readings: list[tuple[str, str | None]] = []
    if marked := _MARKED_UNIT.fullmatch(heading):
        readings.append((marked[1], (marked[2] or marked[3] or "").strip() or None))
    elif (split := _TRAILING_WORD.fullmatch(heading)) and _plain(split[2]) in kind.units:
        readings.append((split[1], split[2]))
    for name, unit in [*readings, (heading, None)]:
        if _plain(name) not in kind.names:
            continue
        key = _plain(unit or "")
        factor = 1.0 if unit is None or key in _CLOCK_UNITS else kind.units.get(key)
        if _plain(name) == "t" and factor is None:
            continue  # time or temperature: the unit tells which
        rank = (factor is None, kind.names.index(_plain(name)), factor != 1 or unit is None)
        return Column(index, heading, unit, factor, _ZEROS.get(key, 0.0), rank)
    return None


def _candidates(headings: Sequence[str], quantity: str) -> list[Column]:
    matches = (_match(index, text, _KINDS[quantity]) for index, text in enumerate(headings))
    return sorted((match for match in matches if match), key=lambda match: match.rank)


def count_essentials(headings: Sequence[str]) -> int:
    """How many of time, current and voltage a line names."""
    return sum(bool(_candidates(headings, quantity)) for quantity in _ESSENTIAL)


def is_unit(text: str) -> bool:
    return any(_plain(text) in kind.units for kind in _KINDS.values())


def recognize(path: Path, headings: Sequence[str]) -> dict[str, Column]:
    """The column for each quantity that the headings name, by our name for it."""
    found: dict[str, Column] = {}
    for quantity in _KINDS:
        taken = {column.index for column in found.values()}
        candidates = [each for each in _candidates(headings, quantity) if each.index not in taken]
        if quantity in _ESSENTIAL:
            _refuse_doubt(path, quantity, candidates, headings)
        if candidates and candidates[0].factor is not None:
            found[quantity] = candidates[0]
    return found


def _refuse_doubt(
    path: Path, quantity: str, candidates: list[Column], headings: Sequence[str]
) -> None:
    word, _, unit = quantity.partition("_")
    if not candidates:
        if quantity in _REQUIRED:
            raise InputError(
                f"{path} has no {word} column among: {', '.join(headings)[:300]}. "
                f"Name it '{quantity}' or '{word.title()} [{unit}]'."
            )
    elif candidates[0].factor is None:
        raise InputError(
            f"{path}: the unit of the column '{candidates[0].heading}' is not one that benchctl "
            f"knows for {word}. Convert the column to {unit} and name it '{quantity}'."
        )
    elif len(candidates) > 1 and candidates[0].rank == candidates[1].rank:
        first, second = candidates[:2]
        raise InputError(
            f"{path}: columns {first.index + 1} ('{first.heading}') and {second.index + 1} "
            f"('{second.heading}') could both be the {word}. Rename or remove one."
        )
