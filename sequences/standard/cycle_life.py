"""The cycle-life test."""

from sequences.language.sequence_file import Entry, RepeatEntry
from sequences.standard.common_steps import VOLTAGE_CHANGE, VOLTAGE_MAX, VOLTAGE_MIN, logging_suffix
from sequences.standard.options import BuiltInTest, Option, Settings, Value
from sequences.standard.reference_test import (
    CHECK_OPTIONS,
    UNTIL_CAPACITY,
    ReferenceTest,
    soaks,
    until_capacity,
)

_DEFAULT_CYCLES, _DEFAULT_CYCLES_TO_CAPACITY = 100, 5000


def _soc_window(settings: Settings) -> tuple[float, float]:
    """Returns the lowest and highest SOC of the cycles, and refuses a window that is empty."""
    for low, high in (("soc_min", "soc_max"), ("voltage_min", "voltage_max")):
        if settings.value(low).number >= settings.value(high).number:
            raise settings.refusal(low, f"it must be below {high}, {settings.value(high)}")
    return settings.value("soc_min").number, settings.value("soc_max").number


def _one_cycle(settings: Settings) -> list[Entry]:
    lowest_soc, highest_soc = _soc_window(settings)
    top, bottom = settings.value("voltage_max"), settings.value("voltage_min")
    suffix = logging_suffix(settings, settings.value("period"))

    def move(verb: str, current: Value, soc: float, limit: Value) -> Entry:
        by_soc = f"until {100 * soc:.6g} % SOC or " if 0 < soc < 1 else ""
        return f"{verb} at {current} {by_soc}until {limit} {suffix}"

    def rest(name: str) -> list[Entry]:
        length = settings.value(name if settings.is_given(name) else "rest")
        return [f"Rest for {length} {suffix}"] if length.number else []

    tapers = settings.values("taper") if highest_soc == 1 else []
    return [
        move("Charge", settings.current("charge_current", "charge"), highest_soc, top),
        *(f"Hold at {top} until {taper} {suffix}" for taper in tapers),
        *rest("rest_after_charge"),
        move("Discharge", settings.current("discharge_current", "discharge"), lowest_soc, bottom),
        *rest("rest_after_discharge"),
    ]


def _cycle(settings: Settings) -> list[Entry]:
    count = _DEFAULT_CYCLES_TO_CAPACITY if settings.values("until_capacity") else _DEFAULT_CYCLES
    count = settings.count("cycles") if settings.is_given("cycles") else count
    cycle, reference = _one_cycle(settings), ReferenceTest(settings)
    first_soak, ageing_soak, check_soak = soaks(settings)
    if not settings.is_given("check_every"):
        for name in settings.given(*(each.name for each in CHECK_OPTIONS)):
            raise settings.refusal(name, "there is no reference test. Set check_every, such as 50")
        start = [*first_soak, *_establish_soc(settings, reference)]
        return [*start, *until_capacity(settings, [RepeatEntry(repeat=count, steps=cycle)])]
    every, check = settings.count("check_every"), reference.whole()

    def blocks(repeat: int, cycles: int) -> list[Entry]:
        if not repeat or not cycles:
            return []
        steps = [*ageing_soak, RepeatEntry(repeat=cycles, steps=cycle), *check_soak, *check]
        return [RepeatEntry(repeat=repeat, steps=steps)]

    steps = [*check, *blocks(count // every, every), *blocks(1, count % every)]
    return [*first_soak, *until_capacity(settings, steps)]


def _establish_soc(settings: Settings, reference: ReferenceTest) -> list[Entry]:
    """Returns the steps that a window in SOC needs when no reference test comes first."""
    if _soc_window(settings) == (0, 1):
        return []
    if settings.values("until_capacity"):
        raise settings.refusal(
            "until_capacity",
            "cycles in a window of SOC do not show the capacity. Set check_every, such as 50",
        )
    settings.notice(
        "One full cycle comes first, to measure the capacity that the SOC refers to. Without "
        "check_every the window does not follow the fade, and drifts with the current's error."
    )
    return [reference.capacity()]


CYCLE = BuiltInTest(
    "Cycle life: charges and discharges, with a reference test of capacity and pulses between.",
    (
        Option(
            "cycles",
            "count",
            None,
            f"the number of cycles, without reference tests; by default {_DEFAULT_CYCLES}, or at "
            f"most {_DEFAULT_CYCLES_TO_CAPACITY} with until_capacity",
        ),
        Option(
            "charge_current", "current_A", "{charge_current_A:.12g} A", "the current of each charge"
        ),
        Option("discharge_current", "current_A", "1C", "the current of each discharge"),
        Option(
            "taper",
            "current_A",
            "C/20",
            "the current at which the CV hold ends, or `none` for no hold",
            takes_none=True,
        ),
        VOLTAGE_MAX,
        VOLTAGE_MIN,
        Option(
            "soc_max",
            "soc",
            "100 %",
            "the SOC at which a charge ends, if below 100 %",
            takes_ends=True,
        ),
        Option(
            "soc_min",
            "soc",
            "0 %",
            "the SOC at which a discharge ends, if above 0 %",
            takes_ends=True,
        ),
        Option(
            "rest", "time_s", "10 min", "the rest after each charge and discharge", takes_ends=True
        ),
        Option(
            "rest_after_charge",
            "time_s",
            None,
            "that rest alone, in place of `rest`",
            takes_ends=True,
        ),
        Option(
            "rest_after_discharge",
            "time_s",
            None,
            "that rest alone, in place of `rest`",
            takes_ends=True,
        ),
        Option(
            "temperature",
            "temperature_degC",
            None,
            "the temperature of the cycles; by default not controlled",
        ),
        Option(
            "check_every",
            "count",
            None,
            "run a reference test first, and after every so many cycles",
        ),
        UNTIL_CAPACITY,
        *CHECK_OPTIONS,
        Option("period", "time_s", "30 s", "the longest time between the rows of a cycle"),
        VOLTAGE_CHANGE,
    ),
    _cycle,
)
