"""Numbers with units, as they are written in steps and options."""

import math
import re
import unicodedata

from drivers.errors import InputError

_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
_UNITS_WITH_MILLI = {
    "a": "current_A",
    "v": "voltage_V",
    "w": "power_W",
    "ohm": "resistance_ohm",
    "ohms": "resistance_ohm",
    "ω": "resistance_ohm",
    "ah": "charge_Ah",
    "wh": "energy_Wh",
}
_UNITS: dict[str, tuple[str, float]] = {
    **{name: ("time_s", seconds) for name, seconds in _SECONDS.items()},
    **{unit: ("frequency_Hz", scale) for unit, scale in (("hz", 1), ("mhz", 1e-3), ("khz", 1e3))},
    "ms": ("time_s", 1e-3),
    **{name: (quantity, 1.0) for name, quantity in _UNITS_WITH_MILLI.items()},
    **{f"m{name}": (quantity, 1e-3) for name, quantity in _UNITS_WITH_MILLI.items()},
    **{
        f"{micro}{name}": (_UNITS_WITH_MILLI[name], 1e-6)
        for micro in "uμ"
        for name in ("a", "ah", "w", "wh")
    },
    **{f"k{name}": ("resistance_ohm", 1e3) for name in ("ohm", "ohms", "ω")},
    **{
        f"{volts}/{name}": ("slope_V_per_s", scale / seconds)
        for volts, scale in (("v", 1.0), ("mv", 1e-3), ("uv", 1e-6), ("μv", 1e-6))
        for name, seconds in _SECONDS.items()
    },
    **dict.fromkeys(("degc", "°c"), ("temperature_degC", 1.0)),
    **dict.fromkeys(("%soc", "%"), ("soc", 0.01)),
    "soc": ("soc", 1.0),
}
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_TIME_PART = r"(\d+\.?\d*|\.\d+) ?([a-z]+)"
_EXAMPLES = "1.5 A, C/20, 4.2 V, 10 W, 2 Ohm, 90 s, 1.2 Ah, 4 Wh, 50 % SOC, 40 degC or 1 mV/min"


def normalize(text: str) -> str:
    """Collapses whitespace, and replaces word processors' special characters with plain ones."""
    return " ".join(unicodedata.normalize("NFKC", text).replace("\u2212", "-").split())


def parse_value(text: str, capacity_Ah: float) -> tuple[str, float]:
    """Parses a number with a unit: "500 mA" gives ("current_A", 0.5).

    C-rates refer to `capacity_Ah`.
    """
    plain = normalize(text).lower()
    if re.search(r"\d,\d", plain):
        raise InputError(f"'{text}' has a comma; write decimals with a point")
    if re.search("M(Hz|[Oo]hm|\u03a9)", normalize(text)):  # case is ignored, so it would be milli
        raise InputError(
            f"'{text}' has the prefix M for mega, which is far too large; write m for milli"
        )
    if (total_s := _compound_time_s(plain)) is not None:
        quantity, value = "time_s", total_s
    elif match := re.fullmatch(rf"c ?/ ?({_NUMBER})", plain):
        divisor = float(match[1])
        quantity, value = "current_A", capacity_Ah / divisor if divisor else math.inf
    else:
        plain = re.sub(r"^soc (.*)", r"\1 soc", plain)
        match = re.fullmatch(rf"({_NUMBER}) ?(.*)", plain)
        if match is None:
            raise InputError(f"'{text}' is not a value such as {_EXAMPLES}")
        unit = match[2].replace(" ", "")
        units = _UNITS | {"c": ("current_A", capacity_Ah), "mc": ("current_A", capacity_Ah / 1000)}
        if unit not in units:
            problem = "an unknown unit" if unit else "no unit"
            raise InputError(f"'{text}' has {problem}; write a value such as {_EXAMPLES}")
        quantity, value = units[unit][0], float(match[1]) * units[unit][1]
    if not math.isfinite(value):
        raise InputError(f"'{text}' is not a finite value")
    return quantity, value


def _compound_time_s(plain: str) -> float | None:
    """Returns a time of several parts in falling units, such as "1 h 30 min", or else None."""
    if len(plain) > 100 or not re.fullmatch(rf"{_TIME_PART}(?:,? ?(?:and )?{_TIME_PART})+", plain):
        return None
    parts = [(float(n), _SECONDS.get(unit, 0.0)) for n, unit in re.findall(_TIME_PART, plain)]
    sizes_s = [size_s for _, size_s in parts]
    if not all(sizes_s) or sizes_s != sorted(set(sizes_s), reverse=True):
        return None
    return sum(count * size_s for count, size_s in parts)


def format_duration(duration_s: float) -> str:
    """Formats a duration for the user, such as "2 h 5 min"."""
    minutes, seconds = divmod(round(duration_s), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days:
        return f"{days} d {hours} h {minutes} min"
    if hours:
        return f"{hours} h {minutes} min"
    return f"{minutes} min {seconds} s" if minutes else f"{duration_s:.1f} s"
