"""The tests made of whole charges and discharges: preconditioning and capacity."""

from sequences.language.sequence_file import Entry, RepeatEntry
from sequences.standard.common_steps import (
    CHARGING,
    at_each_temperature,
    full_charge,
    full_discharge,
    rest,
    temperatures_option,
)
from sequences.standard.options import BuiltInTest, Option, Settings


def _precondition(settings: Settings) -> list[Entry]:
    charge = full_charge(settings, settings.current("current", "charge"))
    pause = rest(settings.value("rest"))
    cycle = [
        *charge,
        *pause,
        full_discharge(settings, settings.current("current", "discharge")),
        *pause,
    ]
    until = f"stable within {100 * settings.value('stable').number:g} %"
    repeat = RepeatEntry(
        repeat=settings.count("cycles"),
        steps=cycle,
        until=until if settings.flag("stop_when_stable") else None,
    )
    return at_each_temperature(settings, [repeat])


def _capacity(settings: Settings) -> list[Entry]:
    pause = rest(settings.value("rest"))
    discharges = settings.currents("currents", "discharge")
    charges = settings.currents("charge_currents", "charge")
    steps = [*full_charge(settings), *pause]
    for number in range(max(len(discharges), len(charges))):
        steps += [full_discharge(settings, discharges[min(number, len(discharges) - 1)]), *pause]
        steps += [
            *full_charge(settings, charges[number] if number < len(charges) else None),
            *pause,
        ]
    return at_each_temperature(settings, steps)


_RATES = "C/4, C/2, 1C, 2C, 3C, 4C"

PRECONDITION = BuiltInTest(
    "Full cycles that settle a new cell's capacity.",
    (
        Option("cycles", "count", "5", "the number of cycles"),
        Option("current", "current_A", "1C", "the current of charge and discharge"),
        Option("rest", "time_s", "30 min", "the rest after each charge and discharge"),
        Option("stop_when_stable", "flag", "false", "end once two discharges in a row agree"),
        Option("stable", "soc", "3 %", "how closely they must agree"),
        temperatures_option("25 degC"),
        *CHARGING[1:],
    ),
    _precondition,
)
CAPACITY = BuiltInTest(
    "A full discharge and charge at each current and temperature.",
    (
        Option("currents", "current_A", _RATES, "the currents of the discharges", many=True),
        Option(
            "charge_currents",
            "current_A",
            _RATES,
            "the currents of the charges that follow them",
            many=True,
        ),
        Option("rest", "time_s", "1 h", "the rest after each charge and discharge"),
        temperatures_option("15 degC, 25 degC, 35 degC, 45 degC"),
        *CHARGING,
    ),
    _capacity,
)
