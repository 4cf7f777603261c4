"""Reads what a tester logs beside time, voltage and current: temperatures and impedance."""

import numpy as np

from analysis.data.arrays import Floats
from analysis.data.temperature import PLAUSIBLE_DEGC
from analysis.readers.tables.columns import Column
from analysis.readers.tables.heading_parser import match_heading
from analysis.readers.tables.known_headings import AMBIENT_NAMES, COLUMN_KINDS
from analysis.readers.tables.table import RawTable


def read_temperatures(
    table: RawTable, found: dict[str, list[Column]], read_as: dict[str, str], notices: list[str]
) -> dict[str, Floats]:
    """Returns the cell's and the ambient temperature, by their names in a Recording.

    Each is the first such column with plausible readings, with NaN for the others. The ambient
    temperature stands in for the cell's if the file has no other.
    """
    low, high = PLAUSIBLE_DEGC
    data: dict[str, Floats] = {}
    for column in found.get("temperature", []):
        name = "ambient_temperature_degC" if _is_ambient(column) else "temperature_degC"
        if name in data or not column.factor:
            continue
        values = column.values(table)
        plausible = (values > low) & (values < high)
        if not plausible.all():
            values = np.where(plausible, values, np.nan)
        if values.any(where=plausible):  # an input with no sensor reads 0, or far out of range
            data[name], read_as[name] = values, column.describe()
    if data and "temperature_degC" not in data:
        read_as["temperature_degC"] = "the ambient temperature, as the file has none of the cell"
        return {"temperature_degC": data["ambient_temperature_degC"].copy()} | data
    if not data and "temperature" in found:
        notices.append(
            f"The temperature in {found['temperature'][0].label} was left out: it is empty, "
            "always 0, out of range or in an unknown unit (see --units)."
        )
    return data


def _is_ambient(column: Column) -> bool:
    match = match_heading(column.heading).get("temperature")
    return match is not None and COLUMN_KINDS["temperature"].names[match.rank] in AMBIENT_NAMES


def read_impedance(table: RawTable, found: dict[str, list[Column]]) -> dict[str, Floats]:
    """Returns the frequency and impedance of rows that are points of a spectrum, NaN in others."""
    values = {
        name: found[name][0].values(table)
        for name in ("frequency", "real", "imag", "modulus", "phase")
        if "frequency" in found and name in found and found[name][0].factor
    }
    if {"frequency", "real", "imag"} <= values.keys():
        impedance_ohm = values["real"] + 1j * values["imag"]
    elif {"frequency", "modulus", "phase"} <= values.keys():
        impedance_ohm = values["modulus"] * np.exp(1j * np.radians(values["phase"]))
    else:
        return {}
    if not (is_point := values["frequency"] > 0).any():
        return {}
    columns = {
        "frequency_Hz": values["frequency"],
        "real_ohm": impedance_ohm.real,
        "imaginary_ohm": impedance_ohm.imag,
    }
    return {name: np.where(is_point, each, np.nan) for name, each in columns.items()}
