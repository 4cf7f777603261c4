"""Finds the temperature of each test: from its sensor, its name or the other files."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from analysis.data.temperature import row_temperatures
from analysis.survey.entries import Entry, Skipped

_SIGN = r"(?P<sign>(?<![a-z0-9])(?:-|n|m|neg|minus)|(?<=[a-z0-9])-)?"
_PATTERNS = (
    # 25degC, n10degC, -10 deg, 25C and 25oC, but not the 5C of 0.5C or 0p5C
    rf"{_SIGN}(?<!\d)(?<!\d[.,p])(?P<number>\d{{1,2}})[ _]?"
    r"(?P<unit>(?:deg(?:rees?)?|[\u00b0\u00bado])[ _]?c|deg|\u00b0|\u2103|c)"
    r"(?![a-z0-9]|[/_ ]?rate)",
    # P05, N10, T25 and T-10
    r"(?<![a-z0-9])(?:(?P<sign>n|t-)|p|t)(?P<number>\d[05])(?![a-z0-9])(?P<unit>)",
)
_RANGE_DEGC = (-45.0, 80.0)
_RATE_TOLERANCE = 0.25
_ROOM_DEGC = (18.0, 32.0)
_CHARGE_WEIGHT = 1e-3  # a cell is often recharged at another temperature than that of its test
_STEADY_CHAMBER_K = 5.0


def find_temperature(entry: Entry, capacity_Ah: float, folders: Sequence[Path]) -> Skipped | None:
    """Sets the temperature that a file logs or, failing that, the one in its name.

    Names of folders count too, up to the one of `folders` in which the file was found.
    """
    data, degC = entry.recording.data, row_temperatures(entry.recording)
    if degC is not None and degC.any():  # a channel without a sensor reads 0 throughout
        moved_Ah = np.diff(entry.charge_Ah, prepend=0.0)
        weights = np.abs(moved_Ah) * np.where(moved_Ah < 0, 1.0, _CHARGE_WEIGHT)
        # Under load a cell is warmer than its surroundings, so a low quantile is nearest to them.
        low, middle, high = np.quantile(
            degC, [0.01, 0.5, 0.99], weights=weights, method="inverted_cdf"
        )
        entry.temperature_degC, entry.temperature_from = round(float(low), 1), "logged"
        ambient = data.get("ambient_temperature_degC")
        is_chamber = ambient is not None and ambient.equals(data["temperature_degC"])
        if is_chamber and high - low < _STEADY_CHAMBER_K:
            set_temperature(entry, round(float(middle), 1), "logged")
        return None
    entry.recording = replace(
        entry.recording, data=data.drop(columns="temperature_degC", errors="ignore")
    )
    rates = np.array([x.mean_A for x in entry.segments if x.sign]) / capacity_Ah
    path = entry.path.absolute()
    top = next((x for x in map(Path.absolute, folders) if x in path.parents), path.parent)
    for name in (each.name for each in (path, *path.parents) if each.is_relative_to(top)):
        if len(found := set(named_temperatures(name, rates.tolist()))) > 1:
            if name != entry.path.name:
                break
            return entry.skip("names several temperatures, and logs none")
        if found:
            set_temperature(entry, found.pop(), "name")
            break
    return None


def named_temperatures(name: str, rates: Sequence[float] = ()) -> Iterator[float]:
    """Yields the temperatures in a name, in degC.

    "2C" is a C-rate, as is "10C" if one of the file's `rates` is near 10. A hyphen that follows a
    letter or a digit, as in "HPPC-10C", separates and is no minus sign.
    """
    for pattern in _PATTERNS:
        for match in re.finditer(pattern, name.lower()):
            number, sign, before = float(match["number"]), match["sign"], name[: match.start()]
            is_negative = bool(sign) and not (sign == "-" and before[-1:].isalnum())
            if match["unit"] == "c" and number and not is_negative:
                is_rate = any(abs(x / number - 1) < _RATE_TOLERANCE for x in rates)
                if is_rate or (number < 15 and number % 5):
                    continue
            degC = 0.0 - number if is_negative else number
            if _RANGE_DEGC[0] <= degC <= _RANGE_DEGC[1]:
                yield degC


def set_temperature(entry: Entry, degC: float, origin: str) -> None:
    """Gives all of a file's rows one ambient temperature."""
    entry.temperature_degC, entry.temperature_from = degC, origin
    data = entry.recording.data.assign(temperature_degC=degC)
    entry.recording = replace(entry.recording, data=data)


def fill_temperatures(entries: Sequence[Entry]) -> Iterator[Skipped]:
    """Gives files without a temperature that of the others, if those are all at the room's."""
    known = [each.temperature_degC for each in entries if each.temperature_degC is not None]
    is_room = all(_ROOM_DEGC[0] <= each <= _ROOM_DEGC[1] for each in known)
    for each in entries:
        if known and each.temperature_degC is None:
            if is_room:
                set_temperature(each, round(float(np.median(known)), 1), "assumed")
            else:
                yield each.skip(
                    "states no temperature. Put it in the name, as in 25degC or n10degC"
                )
