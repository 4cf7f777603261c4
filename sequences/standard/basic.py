"""Charge, discharge and the pulse discharge test."""

from sequences.language.sequence_file import MAX_STEPS, Entry, RepeatEntry
from sequences.standard.common_steps import TAPER, VOLTAGE_MAX, VOLTAGE_MIN, pulses_to_limit
from sequences.standard.options import BuiltInTest, Option, Settings


def _cccv(settings: Settings) -> list[Entry]:
    top = settings.value("voltage_max")
    return [
        f"Charge at {settings.current('current', 'charge')} until {top}",
        f"Hold at {top} until {settings.value('taper')}",
    ]


def _discharge(settings: Settings) -> list[Entry]:
    current = settings.current("current", "discharge")
    return [f"Discharge at {current} until {settings.value('voltage_min')}"]


def _pdt(settings: Settings) -> list[Entry]:
    current, pulse = settings.current("current", "discharge"), settings.value("pulse")
    cut_off = settings.value("voltage_min")
    if settings.is_given("pulses"):
        count = settings.count("pulses")
    else:
        count = min(pulses_to_limit(settings, current, pulse), MAX_STEPS // 2 - 1)
    steps: list[Entry] = [
        f"Discharge at {current} for {pulse} or until {cut_off}",
        f"Rest for {settings.value('rest')}",
    ]
    return [
        f"Rest for {settings.value('idle')}",
        RepeatEntry(repeat=count, steps=steps, until=cut_off.text),
    ]


CCCV = BuiltInTest(
    "Charge at constant current, then hold the voltage until the current tapers.",
    (
        Option("current", "current_A", "{charge_current_A:.12g} A", "the constant current"),
        VOLTAGE_MAX,
        TAPER,
    ),
    _cccv,
)
DISCHARGE = BuiltInTest(
    "Discharge at constant current to the cut-off voltage.",
    (Option("current", "current_A", "1C", "the constant current"), VOLTAGE_MIN),
    _discharge,
)
PDT = BuiltInTest(
    "Pulse discharge test: from a full, rested cell, pulses and rests down to the cut-off.",
    (
        Option("current", "current_A", "1C", "the current of a pulse"),
        Option("pulse", "time_s", "360 s", "the length of a pulse"),
        Option("rest", "time_s", "1 h", "the rest after each pulse"),
        Option("pulses", "count", None, "the number of pulses; by default down to the cut-off"),
        Option("idle", "time_s", "40 s", "the rest before the first pulse"),
        VOLTAGE_MIN,
    ),
    _pdt,
)
