"""The tests that wait for the voltage to settle: relaxation and OCV."""

from sequences.language.sequence_file import Entry
from sequences.standard.common_steps import (
    CHARGING,
    SETTLED,
    at_each_temperature,
    full_charge,
    full_discharge,
    move_to_soc,
    rest,
    soc_levels,
    temperatures_option,
)
from sequences.standard.options import BuiltInTest, Option, Settings


def _rest(settings: Settings) -> list[Entry]:
    return rest(settings.value("rest"), next(iter(settings.values("settled")), None))


def _relaxation(settings: Settings) -> list[Entry]:
    current, steps = settings.current("current", "discharge"), full_charge(settings)
    for soc in sorted({value.number for value in settings.values("socs")}, reverse=True):
        steps += [move_to_soc(settings, "Discharge", current, soc), *_rest(settings)]
    return at_each_temperature(settings, steps)


def _ocv(settings: Settings) -> list[Entry]:
    down, up = settings.current("current", "discharge"), settings.current("current", "charge")
    levels, pause = soc_levels(settings.value("soc_step").number), _rest(settings)
    steps = [*full_charge(settings), *pause]
    for soc in levels:
        steps += [move_to_soc(settings, "Discharge", down, soc), *pause]
    steps += [full_discharge(settings, down), *pause]
    for soc in reversed(levels):
        steps += [move_to_soc(settings, "Charge", up, soc), *pause]
    return at_each_temperature(settings, [*steps, *full_charge(settings, up), *pause])


RELAXATION = BuiltInTest(
    "Long rests at a few SOC levels, to find how long a rest has to be.",
    (
        Option("socs", "soc", "80 %, 50 %, 20 %", "the SOC levels", many=True),
        Option("rest", "time_s", "24 h", "the rest at each level"),
        SETTLED,
        Option("current", "current_A", "1C", "the discharge current between levels"),
        temperatures_option("25 degC"),
        *CHARGING,
    ),
    _relaxation,
)
OCV = BuiltInTest(
    "Rested voltages in steps of SOC, down and then up.",
    (
        Option("soc_step", "soc", "5 %", "the size of a step"),
        Option("rest", "time_s", "1 h", "the rest after each step"),
        SETTLED,
        Option("current", "current_A", "C/2", "the current of a step"),
        temperatures_option(None),
        *CHARGING,
    ),
    _ocv,
)
