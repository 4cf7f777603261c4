"""The storage test, for calendar ageing and self-discharge."""

import math

from sequences.language.sequence_file import Entry, RepeatEntry
from sequences.language.value_parser import format_duration
from sequences.standard.common_steps import VOLTAGE_CHANGE, logging_suffix
from sequences.standard.options import BuiltInTest, Option, Settings
from sequences.standard.reference_test import (
    CHECK_OPTIONS,
    UNTIL_CAPACITY,
    ReferenceTest,
    soaks,
    until_capacity,
)

_LONGEST_REST_S = 86400.0
_LONGEST_STORAGE_S, _MAX_PERIODS = 3653 * 86400.0, 5000


def _long_rest(settings: Settings, duration_s: float) -> Entry:
    """Returns a rest in equal parts, each within the cell's limit on the length of a step."""
    longest_s = min(_LONGEST_REST_S, 0.9 * settings.cell.step_duration_max_s)
    parts = math.ceil(duration_s / longest_s - 1e-9)
    length = "24 h" if duration_s == parts * _LONGEST_REST_S else f"{duration_s / parts:.10g} s"
    suffix = logging_suffix(settings, settings.value("period"))
    return RepeatEntry(repeat=parts, steps=[f"Rest for {length} {suffix}"])


def _storage(settings: Settings) -> list[Entry]:
    total_s = settings.value("duration").number
    every_s = min([total_s, *(each.number for each in settings.values("check_every"))])
    count = math.ceil(total_s / every_s - 1e-9)
    if count * every_s > total_s * (1 + 1e-9):
        length = format_duration(count * every_s)
        settings.notice(f"The storage is lengthened to {length}, a whole number of check_every.")
    if count > _MAX_PERIODS or total_s > _LONGEST_STORAGE_S:
        raise settings.refusal("duration", f"the most is 10 years, in {_MAX_PERIODS:,} periods")
    reference, soc = ReferenceTest(settings), settings.value("soc").number
    first_soak, storage_soak, check_soak = soaks(settings)
    check = reference.whole()
    to_soc = [reference.discharge(soc)] if soc < 1 else []
    period = [
        *reference.charge(),
        *to_soc,
        *storage_soak,
        _long_rest(settings, every_s),
        *check_soak,
        reference.discharge(),
        reference.rest,
        *check,
    ]
    steps = [*check, RepeatEntry(repeat=count, steps=period)]
    return [*first_soak, *until_capacity(settings, steps)]


STORAGE = BuiltInTest(
    "Calendar ageing and self-discharge: a long rest between two reference tests.",
    (
        Option("duration", "time_s", "7 d", "the time in storage"),
        Option("soc", "soc", "100 %", "the state of charge in storage", takes_ends=True),
        Option(
            "temperature",
            "temperature_degC",
            None,
            "the temperature in storage; by default not controlled",
        ),
        Option(
            "check_every",
            "time_s",
            None,
            "the time between reference tests; by default the whole duration",
        ),
        UNTIL_CAPACITY,
        *CHECK_OPTIONS,
        Option("period", "time_s", "10 min", "the longest time between rows in storage"),
        VOLTAGE_CHANGE,
    ),
    _storage,
)
