"""Options and groups of steps that several built-in tests share."""

import math

from sequences.language.sequence_file import Entry
from sequences.standard.options import Option, Settings, Value

VOLTAGE_MAX = Option(
    "voltage_max", "voltage_V", "{voltage_max_V:.12g} V", "the voltage of a full cell"
)
VOLTAGE_MIN = Option("voltage_min", "voltage_V", "{voltage_min_V:.12g} V", "the cut-off voltage")
TAPER = Option("taper", "current_A", "C/50", "the current at which a charge ends")
CHARGING = (
    Option(
        "charge_current", "current_A", "{charge_current_A:.12g} A", "the current of a full charge"
    ),
    TAPER,
    VOLTAGE_MAX,
    VOLTAGE_MIN,
)
VOLTAGE_CHANGE = Option(
    "voltage_change",
    "voltage_V",
    "5 mV",
    "a change of voltage that also logs a row, or `none`",
    takes_none=True,
)
SETTLED = Option(
    "settled", "slope_V_per_s", None, "end a rest early below this drift, such as 1 mV/min"
)
SPARSE_RECORDING = "(1 s period)"

_FINE_AFTER_EDGE_S = 60.0
_SELF_HEATING_K = 3.0
_ROOM_SWING_K = 3.0


def temperatures_option(default: str | None) -> Option:
    """Returns the `temperatures` option with the given default."""
    meaning = f"the temperatures to test at; {'`none` for' if default else 'by default'} no control"
    return Option("temperatures", "temperature_degC", default, meaning, many=True, takes_none=True)


def logging_suffix(settings: Settings, period: Value) -> str:
    """Returns the end of a step that logs at `period`, and at the option `voltage_change`.

    The default change is raised above the noise of a coarse voltmeter.
    """
    changes = settings.values("voltage_change")
    least_V = 2 * settings.limits.bench.rated_accuracy.voltage.scatter
    if changes and not settings.is_given("voltage_change") and changes[0].number < least_V:
        changes = [Value(least_V, f"{math.ceil(1000 * least_V)} mV")]
    return f"({period} period{''.join(f' or {change}' for change in changes)})"


def full_charge(settings: Settings, current: Value | None = None) -> list[Entry]:
    """Returns the steps of a CC-CV charge, by default at the `charge_current` option."""
    top = settings.value("voltage_max")
    current = current or settings.current("charge_current", "charge")
    return [
        f"Charge at {current} until {top} {SPARSE_RECORDING}",
        f"Hold at {top} until {settings.value('taper')} {SPARSE_RECORDING}",
    ]


def full_discharge(settings: Settings, current: Value) -> Entry:
    """Returns a constant-current discharge to the cut-off voltage."""
    return f"Discharge at {current} until {settings.value('voltage_min')} {SPARSE_RECORDING}"


def move_to_soc(settings: Settings, verb: str, current: Value, soc: float) -> Entry:
    """Returns a "Charge" or "Discharge" step that ends at `soc` or at the voltage limit."""
    limit = settings.value("voltage_max" if verb == "Charge" else "voltage_min")
    return f"{verb} at {current} until {100 * soc:.6g} % SOC or until {limit} {SPARSE_RECORDING}"


def rest(length: Value, slope: Value | None = None) -> list[Entry]:
    """Returns the steps of a rest, which ends early at the voltage `slope` if one is given.

    A long rest records every row only in its first minute, while the voltage moves fast.
    """
    early = f" or until {slope}" if slope else ""
    if length.number <= 2 * _FINE_AFTER_EDGE_S:
        return [f"Rest for {length}{early}"]
    return [
        f"Rest for {_FINE_AFTER_EDGE_S:g} s",
        f"Rest for {length.number - _FINE_AFTER_EDGE_S:.10g} s{early} {SPARSE_RECORDING}",
    ]


def pulses_to_limit(settings: Settings, current: Value, pulse: Value) -> int:
    """Returns a number of pulses that is more than enough to take the cell to a voltage limit."""
    return math.ceil(settings.cell.step_limit_Ah * 3600 / (current.number * pulse.number))


def soc_levels(step: float) -> list[float]:
    """Returns the SOC levels `step` apart in descending order, without full and empty."""
    return [1 - n * step for n in range(1, int(1 / step - 1e-6) + 1)]


def temperatures(settings: Settings) -> list[float]:
    """Returns the test temperatures in degC. An empty list means no temperature control.

    Defaults are lowered or left out to suit the thermal stage and the cell's charging range.
    Temperatures that the user gave are returned unchanged.
    """
    values, stage = settings.values("temperatures"), settings.limits.bench.thermal
    if settings.is_given("temperatures") or not values:
        return [value.number for value in values]
    if stage is None:
        settings.notice("The bench has no thermal stage, so the test runs at room temperature.")
        return []
    low, high = settings.cell.temperature_window_degC("charge")
    lowest, highest = stage.range_degC
    # A stage that only heats or only cools cannot regulate at room temperature.
    lowest += _ROOM_SWING_K * (stage.kind == "heater")
    highest -= _ROOM_SWING_K * (stage.kind == "cooler")
    fitted = []
    for value in values:
        degC = min(value.number, high - _SELF_HEATING_K)
        if not max(lowest, low) <= degC <= highest or degC in fitted:
            settings.notice(f"{value} is left out: the stage or the cell does not allow it.")
            continue
        if degC < value.number:
            settings.notice(
                f"{value} is lowered to {degC:g} degC, as charging warms the cell and must stay "
                f"below {high:g} degC."
            )
        fitted.append(degC)
    return fitted


def soak(degC: float) -> Entry:
    """Returns the step that brings the cell to a temperature."""
    return f"Soak at {degC:g} degC {SPARSE_RECORDING}"


def at_each_temperature(settings: Settings, steps: list[Entry]) -> list[Entry]:
    """Repeats `steps` after a soak at each test temperature, or runs them once if there is none."""
    return [entry for degC in temperatures(settings) for entry in (soak(degC), *steps)] or steps
