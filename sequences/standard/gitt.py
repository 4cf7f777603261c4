"""The galvanostatic intermittent titration technique (GITT)."""

from sequences.language.sequence_file import MAX_STEPS, Entry, RepeatEntry
from sequences.standard.common_steps import (
    CHARGING,
    SETTLED,
    VOLTAGE_CHANGE,
    at_each_temperature,
    full_charge,
    full_discharge,
    logging_suffix,
    pulses_to_limit,
    temperatures_option,
)
from sequences.standard.options import BuiltInTest, Option, Settings, Value

_ROWS_PER_PULSE = 300
_REST_PERIOD = Value(10.0, "10 s")


def _gitt(settings: Settings) -> list[Entry]:
    pulse, direction = settings.value("pulse"), settings.texts("direction")[0]
    early = "".join(f" or until {slope}" for slope in settings.values("settled"))
    rest = f"Rest for {settings.value('rest')}{early} {logging_suffix(settings, _REST_PERIOD)}"
    period_s = min(max(round(pulse.number / _ROWS_PER_PULSE, 1), 0.1), 10.0)
    suffix = logging_suffix(settings, Value(period_s, f"{period_s:g} s"))

    def titration(verb: str, current: Value, limit: Value) -> Entry:
        enough = pulses_to_limit(settings, current, pulse)
        count = settings.count("pulses") if settings.is_given("pulses") else enough
        steps: list[Entry] = [f"{verb} at {current} for {pulse} or until {limit} {suffix}", rest]
        return RepeatEntry(repeat=min(count, MAX_STEPS), steps=steps, until=limit.text)

    steps = full_charge(settings)
    if direction == "charge":
        standard_A = settings.cell.standard_charge_A
        emptying = settings.clamp_current(Value(standard_A, f"{standard_A:.12g} A"), "discharge")
        steps = [full_discharge(settings, emptying)]
    steps.append(rest)
    if direction != "charge":
        down = settings.current("current", "discharge")
        steps.append(titration("Discharge", down, settings.value("voltage_min")))
    if direction != "discharge":
        up = settings.current("current", "charge")
        steps.append(titration("Charge", up, settings.value("voltage_max")))
    return at_each_temperature(settings, steps)


GITT = BuiltInTest(
    "Small pulses and long rests, for the OCV, overpotential and diffusion time over SOC.",
    (
        Option("current", "current_A", "C/10", "the current of a pulse"),
        Option("pulse", "time_s", "10 min", "the length of a pulse"),
        Option("rest", "time_s", "1 h", "the rest before the first pulse, and after each"),
        SETTLED,
        Option(
            "direction",
            "text",
            "discharge",
            "discharge from full, charge from empty, or both",
            choices=("discharge", "charge", "both"),
        ),
        Option(
            "pulses",
            "count",
            None,
            "the number of pulses each way; by default up to the voltage limit",
        ),
        temperatures_option(None),
        *CHARGING,
        VOLTAGE_CHANGE,
    ),
    _gitt,
)
