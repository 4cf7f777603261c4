"""Formats values in the unit that suits their size, as in 0.84 mWh or 9.48 ohm."""

import math
from collections.abc import Iterable

from analysis.uncertainty.quantity import Quantity

_PREFIXES = {"k": 1e-3, "": 1.0, "m": 1e3, "u": 1e6, "n": 1e9}
# For each unit, its prefixes from large to small, each with the least value that it is used for.
# Charge and energy change late, since a cell is said to have 0.85 Ah, and a coin cell 0.84 mAh.
_THROUGHPUT = (("", 0.1), ("m", 1e-4), ("u", 0.0))
_RANGES = {
    "A": (("", 0.1), ("m", 1e-3), ("u", 1e-6), ("n", 0.0)),
    "Ah": _THROUGHPUT,
    "Ah/V": _THROUGHPUT,
    "Wh": (("k", 1e4), *_THROUGHPUT),
    "W": (("k", 1e4), ("", 0.1), ("m", 1e-4), ("u", 0.0)),
    "ohm": (("k", 1e4), ("", 1.0), ("m", 0.0)),
    "H": (("u", 1e-5), ("n", 0.0)),
}


def scaled_unit(unit: str, values: Iterable[float | None]) -> tuple[str, float]:
    """Chooses one unit for values that are shown together, such as a column or an axis.

    Args:
        unit: The values' own unit. Only A, Ah, Ah/V, W, Wh, ohm and H get a prefix.
        values: The values. The largest decides, and those that are None or not finite are ignored.

    Returns:
        The unit in ASCII, such as "mWh" or "uA", and the factor that converts the values to it.
    """
    if unit not in _RANGES:
        return unit, 1.0
    size = max((abs(x) for x in values if x is not None and math.isfinite(x)), default=0.0)
    size = size or {"ohm": 1e-3, "H": 1e-9}.get(unit, 1.0)  # zeros get the unit of a usual cell
    prefix = next(prefix for prefix, least in _RANGES[unit] if size >= least)
    return prefix + unit, _PREFIXES[prefix]


def scaled_label(label: str, values: Iterable[float | None]) -> tuple[str, float]:
    """Applies `scaled_unit` to the unit that ends a label, as in "I / A" or "dQ/dV / (Ah/V)"."""
    name, slash, written = label.rpartition(" / ")
    unit = written.strip("()")
    scaled, factor = scaled_unit(unit, values)
    return name + slash + written.replace(unit, scaled), factor


def format_scaled(quantity: Quantity) -> str:
    """Formats a quantity in the unit that suits its size, as in "0.8402 +/- 0.0011 mWh"."""
    if quantity.value is None or quantity.unit == "1":
        return str(quantity)
    unit, factor = scaled_unit(quantity.unit, [quantity.value])
    return f"{quantity.text(factor)} {unit}"


def format_value(value: float, unit: str, digits: int = 4) -> str:
    """Formats a plain value to at most so many significant digits, as in "-120 uA"."""
    unit, factor = scaled_unit(unit, [value])
    rounded = float(f"{factor * value:.{digits}g}")
    return f"{rounded:zg} {unit}"


def format_range(low: float, high: float, unit: str, digits: int = 3) -> str:
    """Formats two values in one unit that suits their size, as in "-2 to 0.4 mA"."""
    unit, factor = scaled_unit(unit, [low, high])
    low, high = (float(f"{factor * each:.{digits}g}") for each in (low, high))
    return f"{low:zg} to {high:zg} {unit}"


def format_millivolts(voltage_V: float) -> str:
    return f"{1e3 * voltage_V:.2f}"


def usual_unit(unit: str) -> tuple[str, float]:
    """Returns the unit for a cell of usual size, and the factor that converts to it."""
    return {"ohm": ("mohm", 1e3), "H": ("nH", 1e9)}.get(unit, (unit, 1.0))
