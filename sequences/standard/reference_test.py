"""The reference test of capacity and resistance that the cycle-life and storage tests share."""

from sequences.language.sequence_file import Entry, RepeatEntry
from sequences.standard.common_steps import logging_suffix, soak
from sequences.standard.options import Option, Settings, Value, amperes

_PULSE_SOC_PERCENT = 50
_CHECK_PERIOD = Value(30.0, "30 s")


class ReferenceTest:
    """Composes the check of capacity and resistance, over the cell's whole window of voltage."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        cell = settings.cell
        self.top, self.bottom = f"{cell.voltage_max_V:.12g} V", f"{cell.voltage_min_V:.12g} V"
        self.suffix = logging_suffix(settings, _CHECK_PERIOD)
        self.rest = f"Rest for {settings.value('check_rest')} {self.suffix}"

    def charge(self) -> list[Entry]:
        """Returns a CC-CV charge to full, and the rest after it."""
        settings = self._settings
        current = settings.current("check_charge_current", "charge")
        return [
            f"Charge at {current} until {self.top} {self.suffix}",
            f"Hold at {self.top} until {settings.value('check_taper')} {self.suffix}",
            self.rest,
        ]

    def discharge(self, soc: float | None = None) -> Entry:
        """Returns a discharge to the cut-off, which also ends at `soc` if that is given."""
        current = self._settings.current("check_current", "discharge")
        by_soc = "" if soc is None else f"until {100 * soc:.6g} % SOC or "
        return f"Discharge at {current} {by_soc}until {self.bottom} {self.suffix}"

    def whole(self) -> list[Entry]:
        """Returns the measurement of the capacity, and then any pulses."""
        return [self.capacity(), *self._pulses()]

    def capacity(self) -> Entry:
        """Returns a full charge and discharge, marked as a reference test."""
        steps = [*self.charge(), self.discharge(), self.rest]
        return RepeatEntry(repeat=1, steps=steps, reference=True)

    def _pulses(self) -> list[Entry]:
        """Returns a charge from empty to half, and a pulse each way in HPPC's 10-40-10 form."""
        settings = self._settings
        if not settings.values("check_pulse"):
            return []
        current = settings.current("check_charge_current", "charge")
        down = settings.current("check_pulse", "discharge")
        up = settings.clamp_current(amperes(0.75 * down.number), "charge")
        return [
            f"Charge at {current} until {_PULSE_SOC_PERCENT} % SOC or until {self.top} "
            + self.suffix,
            self.rest,
            f"Discharge at {down} for 10 s or until {self.bottom}",
            "Rest for 40 s",
            f"Charge at {up} for 10 s or until {self.top}",
            "Rest for 40 s",
        ]


def soaks(settings: Settings) -> tuple[list[Entry], list[Entry], list[Entry]]:
    """Returns the soaks before the first check, before the ageing, and before each later check."""
    ageing, checking = settings.values("temperature"), settings.values("check_temperature")
    if checking and not ageing:
        raise settings.refusal("check_temperature", "give `temperature` too, to return to")
    first = [soak(each.number) for each in checking or ageing]
    if not checking or checking[0].number == ageing[0].number:
        return first, [], []
    return first, [soak(ageing[0].number)], first


def until_capacity(settings: Settings, steps: list[Entry]) -> list[Entry]:
    """Returns the steps inside a repeat that ends on the option `until_capacity`, if it is set."""
    if not (share := settings.values("until_capacity")):
        return steps
    if share[0].number < 0.01:
        raise settings.refusal("until_capacity", f"'{share[0]}' must be at least 1 %")
    return [RepeatEntry(repeat=1, steps=steps, until=f"{100 * share[0].number:.6g} % capacity")]


CHECK_OPTIONS = (
    Option("check_current", "current_A", "C/2", "the discharge current of a reference test"),
    Option(
        "check_charge_current",
        "current_A",
        "{charge_current_A:.12g} A",
        "the charge current of a reference test",
    ),
    Option(
        "check_taper", "current_A", "C/20", "the current at which a reference test's charge ends"
    ),
    Option("check_rest", "time_s", "30 min", "each rest of a reference test"),
    Option(
        "check_pulse",
        "current_A",
        "1C",
        "the current of a reference test's pulse at 50 % SOC, or `none`",
        takes_none=True,
    ),
    Option(
        "check_temperature",
        "temperature_degC",
        None,
        "the temperature of a reference test, if it differs",
    ),
)
UNTIL_CAPACITY = Option(
    "until_capacity",
    "soc",
    None,
    "end once the capacity falls below this share of the first capacity",
)
