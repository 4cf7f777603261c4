"""The tests that give data to validate a model on: `profile` (a drive cycle) and `verify`."""

from sequences.language.sequence_file import Entry, ProfileEntry, RepeatEntry
from sequences.standard.common_steps import (
    CHARGING,
    VOLTAGE_MIN,
    at_each_temperature,
    full_charge,
    rest,
    temperatures_option,
)
from sequences.standard.options import BuiltInTest, Option, Settings, amperes

# C-rates that no other test uses, so that a model has not seen them. Positive is charge.
_MIXED_RATES = (
    (-0.7, 120),
    (0, 30),
    (0.4, 60),
    (0, 30),
    (-2.5, 30),
    (-1.3, 90),
    (0, 60),
    (1.2, 20),
    (0, 30),
)
_MAX_REPEATS = 100
_MOST_CAPACITIES = 1.3  # the pulses of `verify` may take this many times the rated capacity
_READING = (
    Option("columns", "text", None, "which column is which, as in duration=1,c_rate=2"),
    Option("units", "text", None, "the file's units, as in time=min,current=mA"),
    Option("sign", "text", None, "discharge-positive, if the file counts that way"),
)


def _read_drive_cycle(settings: Settings) -> ProfileEntry:
    """Reads the `file` option's drive cycle, and applies `scale` and the cut-off voltage."""
    reading = {x.name: settings.texts(x.name)[0] for x in _READING if settings.is_given(x.name)}
    entry = settings.context.read_profile(
        settings.texts("file")[0], reading, settings.cell.capacity_Ah, settings.context.notices
    )
    scale = settings.number("scale")
    column = "current_A" if entry.current_A else "power_W"
    levels = [scale * level for level in getattr(entry, column)]
    return entry.model_copy(
        update={column: levels, "voltage_min_V": settings.value("voltage_min").number}
    )


def _profile(settings: Settings) -> list[Entry]:
    if not settings.is_given("file"):
        return at_each_temperature(settings, [_mixed_rates(settings, settings.cell.voltage_max_V)])
    until = f"{settings.value('voltage_min').number:.12g} V"
    repeat = RepeatEntry(
        repeat=settings.count("repeat"), steps=[_read_drive_cycle(settings)], until=until
    )
    return at_each_temperature(settings, [repeat if repeat.repeat > 1 else repeat.steps[0]])


def _mixed_rates(settings: Settings, top_V: float) -> Entry:
    """Returns a pattern of mixed C-rates that repeats down to the cut-off voltage."""
    low = settings.value("voltage_min")
    steps: list[Entry] = []
    for rate, length_s in _MIXED_RATES:
        if rate == 0:
            steps.append(f"Rest for {length_s} s")
            continue
        wanted = amperes(abs(rate) * settings.cell.capacity_Ah)
        current = settings.clamp_current(wanted, "charge" if rate > 0 else "discharge")
        verb, limit = ("Charge", f"{top_V:.12g} V") if rate > 0 else ("Discharge", low.text)
        steps.append(f"{verb} at {current} for {length_s} s or until {limit}")
    return RepeatEntry(repeat=_MAX_REPEATS, steps=steps, until=low.text)


def _verify(settings: Settings) -> list[Entry]:
    current, pause = settings.current("current", "discharge"), rest(settings.value("rest"))
    share, low = settings.value("soc_step").number, settings.value("voltage_min")
    pulse = (
        f"Discharge at {current} until {share * settings.cell.capacity_Ah:.6g} Ah or until {low}"
    )
    pulses = RepeatEntry(
        repeat=int(_MOST_CAPACITIES / share) + 1, steps=[pulse, *pause], until=low.text
    )
    parts = [
        pulses,
        _mixed_rates(settings, settings.value("voltage_max").number),
        *([_read_drive_cycle(settings)] if settings.is_given("file") else []),
    ]
    steps = [entry for part in parts for entry in (*full_charge(settings), *pause, part)]
    return at_each_temperature(settings, [*steps, *pause])


_SCALE = Option("scale", "number", "1", "multiplies the file's levels; -1 reverses their sign")

PROFILE = BuiltInTest(
    "Replay a table of current or power over time, positive being charge.",
    (
        Option(
            "file",
            "text",
            None,
            "the file with the table; by default mixed rates down to the cut-off",
        ),
        *_READING,
        _SCALE,
        Option(
            "repeat", "count", "1", "how often the file is replayed, unless the cut-off comes first"
        ),
        temperatures_option(None),
        VOLTAGE_MIN,
    ),
    _profile,
)
VERIFY = BuiltInTest(
    "Data to validate a model on: pulses, mixed rates and your own profile, each from full.",
    (
        Option("current", "current_A", "1C", "the current of a pulse"),
        Option("soc_step", "soc", "10 %", "the SOC that each pulse removes"),
        Option("rest", "time_s", "15 min", "the rest after each pulse and charge"),
        Option("file", "text", None, "a load profile of your own, as for the test `profile`"),
        *_READING,
        _SCALE,
        temperatures_option(None),
        *CHARGING,
    ),
    _verify,
)
