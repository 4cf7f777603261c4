"""Parses step strings: PyBaMM's syntax, with more kinds of end condition and several per step."""

import math
import re
from dataclasses import replace
from typing import cast, get_args

from drivers.errors import InputError, suggest
from drivers.instruments import CurrentPath
from drivers.sampler import ROW_S
from sequences.language.steps import EndCondition, EndQuantity, Mode, Step
from sequences.language.value_parser import normalize, parse_value

_VERBS = ("Charge", "Discharge", "Hold", "Rest", "Soak", "Sweep")
_MODES: dict[str, Mode] = {
    "current_A": "current",
    "voltage_V": "voltage",
    "power_W": "power",
    "resistance_ohm": "resistance",
}
_NEVER_MET: dict[Mode, tuple[EndQuantity, ...]] = {
    "rest": ("current_A", "charge_Ah", "energy_Wh", "soc"),
    "current": ("current_A",),
    "voltage": ("voltage_V", "slope_V_per_s"),
}
_LONGEST_PERIOD_S = 3600.0
_LARGEST_CHANGE_V = 1.0
_DEFAULT_DWELL = "10 min"
_LOWEST_HZ, _HIGHEST_HZ = 1e-4, 1e5
_EXAMPLE = "'Discharge at 1C for 10 minutes or until 2.5 V'"


def parse_step(text: str, capacity_Ah: float) -> Step:
    """Parses a step such as "Discharge at 1C until 2.5 V". C-rates refer to `capacity_Ah`."""
    text = normalize(text)
    body, period_s, change_V = _split_logging(text, capacity_Ah)
    step = _parse_body(text, body, capacity_Ah)
    return replace(step, period_s=period_s, voltage_change_V=change_V)


def _parse_body(text: str, body: str, capacity_Ah: float) -> Step:
    head, *clauses = re.split(r"(?i) (?:or )?(for|until|or) ", body)
    verb = head.lower().partition(" ")[0]
    if verb == "soak":
        return _parse_soak(text, head, clauses, capacity_Ah)
    is_sweep = verb == "sweep"
    if is_sweep:
        head, frequencies_Hz = _split_sweep(head, capacity_Ah)
    mode, path, level = _parse_action(head, capacity_Ah)
    if not clauses and not is_sweep:
        raise InputError(f"it never ends; add 'for' or 'until', as in {_EXAMPLE}")
    conditions = tuple(
        _parse_clause(word.lower(), value, mode, path, capacity_Ah)
        for word, value in zip(clauses[::2], clauses[1::2], strict=True)
    )
    if len({(condition.quantity, condition.rising) for condition in conditions}) < len(conditions):
        raise InputError("it has two endings of the same kind; keep one")
    if is_sweep:
        return Step(text, "sweep", path, level, conditions, frequencies_Hz=frequencies_Hz)
    return Step(text, mode, path, level, conditions)


def parse_end_condition(text: str, capacity_Ah: float) -> EndCondition:
    """Parses an end condition such as "2.5 V". Its direction is set only if `text` has < or >."""
    match = re.fullmatch(r"(?i)(?:\|?dV/dt\|? ?)?(?:([<>])=? ?)?(.*)", normalize(text))
    assert match  # every part is optional
    quantity, value = parse_value(match[2], capacity_Ah)
    if quantity not in get_args(EndQuantity):
        raise InputError(f"a step cannot end on '{text}'")
    if quantity == "soc" and not 0 <= value <= 1:
        raise InputError(f"'{text}' is outside 0 to 100 % SOC")
    if quantity not in ("soc", "temperature_degC") and value <= 0:
        raise InputError(f"'{text}' must be above zero; the verb gives the direction")
    rising = {">": True, "<": False}.get(match[1])
    return EndCondition(cast(EndQuantity, quantity), value, rising, normalize(text))


def parse_stability(text: str, capacity_Ah: float) -> EndCondition | None:
    """Parses a repeat's `until` of the form "stable within 3 %"; return None for any other form."""
    match = re.fullmatch(r"(?i)stable within (.*%)", normalize(text))
    if match is None:
        return None
    return EndCondition("capacity_change", parse_value(match[1], capacity_Ah)[1], False, match[0])


def parse_retention(text: str) -> EndCondition | None:
    """Parses a repeat's `until` such as "80 % capacity"; return None if it names no capacity."""
    text = normalize(text)
    if not re.search(r"(?i)capacity|\bSOH\b|retention", text):
        return None
    share = r"(?:<=? ?)?(\d+\.?\d*) ?%"
    match = re.fullmatch(rf"(?i){share} ?capacity|capacity {share}", text)
    percent = float(match[1] or match[2]) if match else math.nan
    if not 1 <= percent < 100:
        raise InputError(
            f"a repeat has until = '{text}'; write a share of the first capacity, from 1 % to "
            "below 100 %, as in '80 % capacity'"
        )
    return EndCondition("retention", percent / 100, False, text)


def _parse_soak(text: str, head: str, clauses: list[str], capacity_Ah: float) -> Step:
    usage_error = InputError(
        "write a soak as 'Soak at 35 degC' or 'Soak at 35 degC for 10 minutes'"
    )
    word, dwell, *more = clauses or ["for", _DEFAULT_DWELL]
    if not head.lower().startswith("soak at ") or word.lower() != "for" or more:
        raise usage_error
    quantity, degC = parse_value(head[len("soak at ") :], capacity_Ah)
    condition = parse_end_condition(dwell, capacity_Ah)
    if (quantity, condition.quantity) != ("temperature_degC", "time_s"):
        raise usage_error
    settled = EndCondition("settled_s", condition.value, True, f"settled for {condition.text}")
    return Step(text, "rest", None, 0.0, (settled,), soak_degC=degC)


def _split_sweep(head: str, capacity_Ah: float) -> tuple[str, tuple[float, ...]]:
    """Returns the discharge at the square wave's high level, and the frequencies, highest first."""
    match = re.fullmatch(
        r"(?i)sweep at (.+) from (.+) to (.+?)(?: with (\d{1,2}) per decade)?", head
    )
    values = [parse_value(text, capacity_Ah) for text in match.groups()[:3]] if match else []
    if not match or [name for name, _ in values] != ["current_A", "frequency_Hz", "frequency_Hz"]:
        raise InputError("write a sweep as 'Sweep at C/4 from 1 kHz to 10 mHz with 5 per decade'")
    lowest_Hz, highest_Hz = sorted(value for _, value in values[1:])
    per_decade = int(match[4] or 5)
    if lowest_Hz < _LOWEST_HZ or highest_Hz > _HIGHEST_HZ or not per_decade:
        raise InputError("a sweep lies within 0.1 mHz to 100 kHz, with at least 1 per decade")
    count = round(math.log10(highest_Hz / lowest_Hz) * per_decade)
    ratio = (lowest_Hz / highest_Hz) ** (1 / max(count, 1))
    frequencies_Hz = tuple(float(f"{highest_Hz * ratio**n:.6g}") for n in range(count + 1))
    return f"Discharge at {match[1]}", frequencies_Hz


def _split_logging(text: str, capacity_Ah: float) -> tuple[str, float, float | None]:
    """Splits off a suffix such as "(1 s period)" or "(1 min period or 5 mV)".

    Returns the rest of the text, the recording period and the change of voltage, if there is one.
    """
    match = re.fullmatch(r"(?i)(.*?) ?\( ?([^()]*) period(?:(?:,| or) ([^()]*?))? ?\)", text)
    if match is None:
        if text.endswith(")"):
            raise InputError("write its logging as '(10 s period)' or '(1 min period or 5 mV)'")
        return text, ROW_S, None
    quantity, period_s = parse_value(match[2], capacity_Ah)
    is_whole = abs(period_s / ROW_S - round(period_s / ROW_S)) < 1e-6
    if quantity != "time_s" or not is_whole or not ROW_S <= period_s <= _LONGEST_PERIOD_S:
        raise InputError(f"the period must be a multiple of {ROW_S} s, up to 1 hour")
    if match[3] is None:
        return match[1], period_s, None
    quantity, change_V = parse_value(match[3].lower().removesuffix(" change"), capacity_Ah)
    if quantity != "voltage_V" or not 0 < change_V <= _LARGEST_CHANGE_V:
        raise InputError("after the period comes a change of voltage up to 1 V, such as 'or 5 mV'")
    return match[1], period_s, change_V


def _parse_action(head: str, capacity_Ah: float) -> tuple[Mode, CurrentPath | None, float]:
    """Parses a step's opening, such as "Charge at 1C", into its mode, path and level."""
    word, _, rest = head.partition(" ")
    verb = word.capitalize()
    if verb not in _VERBS:
        raise InputError(f"'{word}' is not a step. {suggest(word, _VERBS)}")
    if verb == "Rest":
        if rest:
            raise InputError("write a rest as 'Rest for 1 hour' or 'Rest until 1 mV/min'")
        return "rest", None, 0.0
    if not rest.lower().startswith("at "):
        raise InputError(f"'{verb}' needs 'at' and a value, as in {_EXAMPLE}")
    quantity, level = parse_value(rest[3:], capacity_Ah)
    mode = _MODES.get(quantity)
    if mode is None:
        raise InputError(f"'{rest[3:]}' is not a current, voltage, power or resistance")
    if (verb == "Hold") != (mode == "voltage"):
        raise InputError("'Hold' takes a voltage; 'Charge' and 'Discharge' take the other values")
    if verb == "Charge" and mode == "resistance":
        raise InputError("a resistance can only discharge")
    if level <= 0:
        raise InputError(f"'{rest[3:]}' must be above zero; the verb gives the direction")
    return mode, None if verb == "Hold" else cast(CurrentPath, verb.lower()), level


def _parse_clause(
    word: str, text: str, mode: Mode, path: CurrentPath | None, capacity_Ah: float
) -> EndCondition:
    """Parses one "for" or "until" clause, and refuse it if the step could not end on it."""
    if re.search(r"(?i)% ?capacity", text):
        raise InputError(f"only a repeat can end on a capacity; give it until = '{text}'")
    condition = parse_end_condition(text, capacity_Ah)
    quantity = condition.quantity
    if word == "for" and quantity not in ("time_s", "charge_Ah", "energy_Wh"):
        raise InputError(f"'for' takes a time; write 'until {text}'")
    if quantity in _NEVER_MET.get(mode, ()):
        hint = " (write a temperature as degC)" if re.search(r"(?i)\d ?c$", text) else ""
        kind = "a rest" if mode == "rest" else f"a step at constant {mode}"
        raise InputError(f"{kind} cannot end on '{text}'{hint}")
    if quantity == "time_s" and condition.value < ROW_S:
        raise InputError(f"a step lasts at least {ROW_S} s")
    if quantity in ("time_s", "charge_Ah", "energy_Wh") and condition.rising is False:
        raise InputError(f"'{text}' is met from the start; leave out the <")
    rising = (
        _default_direction(quantity, mode, path) if condition.rising is None else condition.rising
    )
    return EndCondition(quantity, condition.value, rising, condition.text)


def _default_direction(quantity: EndQuantity, mode: Mode, path: CurrentPath | None) -> bool | None:
    """Returns the default of `EndCondition.rising`, for a clause without < or >."""
    if quantity in ("voltage_V", "soc"):
        return None if path is None else path == "charge"
    if quantity == "current_A":
        return mode == "power" and path == "discharge"
    if quantity == "temperature_degC":
        return None if mode == "rest" else True
    return quantity != "slope_V_per_s"
