"""The Keysight 34461A and the Rigol DM3058 in their makers' commands, and a generic voltmeter.

The figures of the two come from the sources in docs/instruments.md, and not from a profile.
"""

import numpy as np

from drivers.accuracy import Accuracy, datasheet
from drivers.specs.voltmeter_spec import VoltmeterProfile, VoltmeterSpec, built_in_voltmeters
from sim_instruments.devices.profiled import TemplateDevice
from sim_instruments.devices.scpi_device import (
    MARK,
    Handler,
    ScpiDevice,
    ScpiError,
    boolean,
    number,
)
from sim_instruments.electronics.voltmeter_core import (
    COMMAND_TIME_S,
    LOW_INPUT_OHM,
    ReadingRate,
    VoltmeterCore,
)
from sim_instruments.link_faults import OVERLOAD
from sim_instruments.wiring import Wiring


def _ranges(*rows: tuple[float, float, float]) -> dict[float, Accuracy]:
    """Takes each range in volts with its one-year error in % of reading and % of range."""
    return {
        range_V: datasheet("unit", "V", gain=of_reading / 100, offset=range_V * of_range / 100)
        for range_V, of_reading, of_range in rows
    }


class Keysight34461A(ScpiDevice):
    """A 34461A, by the Truevolt Series Operating and Service Guide."""

    # The errors are those of the 34401A, which it replaces.
    RANGES = _ranges(
        (0.1, 0.005, 0.0035),
        (1.0, 0.004, 0.0007),
        (10.0, 0.0035, 0.0005),
        (100.0, 0.0045, 0.0006),
        (1000.0, 0.0045, 0.001),
    )
    # The resolution at each number of power-line cycles (page 452) is taken as the noise.
    RESOLUTIONS = ((0.02, 100e-6), (0.2, 10e-6), (1.0, 3e-6), (10.0, 1e-6), (100.0, 0.3e-6))

    def __init__(self, wiring: Wiring, rng: np.random.Generator) -> None:
        identity = f"Keysight Technologies,34461A,{MARK},A.02.17-02.40-02.17-00.52-04-02"
        super().__init__("voltmeter", identity, wiring, COMMAND_TIME_S)
        self.core = core = VoltmeterCore(self.RANGES, ReadingRate(0.0, 0.0), wiring, rng)
        self._configure("")
        volts = "[SENSe:]VOLTage[:DC]"
        self.define("*RST", lambda _: self._configure(""))
        self.define("CONFigure[:VOLTage]:DC", self._configure)
        self.define("CONFigure:RESistance", lambda _: setattr(self, "function", "RES"))
        self.define("MEASure[:VOLTage]:DC?", self._measure)
        self.define("READ?", lambda _: self._read())
        self.define("[SENSe:]FUNCtion?", lambda _: f'"{self.function}"')
        self.define_setting(f"{volts}:RANGe", lambda: f"{core.range_V:+.8E}", self._set_range)
        self.define_setting(f"{volts}:NPLC", lambda: f"{self._cycles:+.8E}", self._set_cycles)
        self.define_setting(f"{volts}:ZERO:AUTO", lambda: self._zeroes, self._set_auto_zero)
        self.define_setting(
            f"{volts}:IMPedance:AUTO",
            lambda: core.high_impedance_up_to_V > 0,
            lambda text: setattr(core, "high_impedance_up_to_V", 10.0 * boolean(text)),
        )

    def power_cycle(self) -> None:
        super().power_cycle()
        self._configure("")

    def _configure(self, text: str) -> None:
        """Restores every default, 10 MOhm among them, and then takes a range."""
        self.function, self._zeroes = "VOLT", True
        self.core.reset()
        self._set_cycles("10")
        if (wanted := text.partition(",")[0].strip()).upper() not in ("", "AUTO", "DEF"):
            self._set_range(wanted)

    def _measure(self, text: str) -> str:
        self._configure(text)
        return self._read()

    def _read(self) -> str:
        return f"{self.core.measure_voltage() if self.function == 'VOLT' else OVERLOAD:+.8E}"

    def _set_range(self, text: str) -> None:
        self.core.fixed_range_V = self.core.range_for(number(text, 0, 1000))

    def _set_auto_zero(self, text: str) -> None:
        self._zeroes = boolean(text)
        self._set_cycles(str(self._cycles))

    def _set_cycles(self, text: str) -> None:
        wanted = number(text, 0.02, 100)
        self._cycles, resolution = next(each for each in self.RESOLUTIONS if each[0] >= wanted)
        self.core.rate = ReadingRate(self._cycles / 50 * (1 + self._zeroes), resolution)


class Dm3058(ScpiDevice):
    """A DM3058, by Rigol's programming guide. Only its own command set is understood."""

    RANGES = _ranges(
        (0.2, 0.015, 0.004),
        (2.0, 0.015, 0.003),
        (20.0, 0.015, 0.004),
        (200.0, 0.015, 0.003),
        (1000.0, 0.015, 0.003),
    )
    # The guide's resolutions are taken as the noise. Its example reply is not rounded.
    RATES = (
        ("F", ReadingRate(1 / 123, 100e-6)),
        ("M", ReadingRate(1 / 20, 10e-6)),
        ("S", ReadingRate(1 / 2.5, 1e-6)),
    )

    def __init__(self, wiring: Wiring, rng: np.random.Generator) -> None:
        identity = f"Rigol Technologies,DM3058,{MARK},01.01.00.02.03.01"
        super().__init__("voltmeter", identity, wiring, COMMAND_TIME_S)
        self.core = core = VoltmeterCore(self.RANGES, ReadingRate(0.0, 0.0), wiring, rng)
        self._reset("")
        self.command_set = "AGILENT"  # as another program may have left it; `*RST` keeps it
        self.define("*RST", self._reset)
        self.define_setting("CMDSET", lambda: self.command_set, self._set_command_set)
        own: dict[str, Handler] = {
            "FUNCtion:VOLTage:DC": lambda _: setattr(self, "function", "DCV"),
            "FUNCtion:RESistance": lambda _: setattr(self, "function", "RESISTANCE"),
            "FUNCtion?": lambda _: self.function,
            "MEASure:VOLTage:DC": self._set_range,
            "MEASure:VOLTage:DC:RANGe?": lambda _: list(self.RANGES).index(core.range_V),
            "MEASure:VOLTage:DC:IMPEdance": self._set_impedance,
            "MEASure:VOLTage:DC?": lambda _: f"{core.measure_voltage():.6e}",
            "RATE:VOLTage:DC": self._set_rate,
            "RATE:VOLTage:DC?": lambda _: self._rate_name,
        }
        for pattern, handler in own.items():
            self.define(pattern, self._in_own_set(handler))

    def next_error(self) -> str:
        return super().next_error().removeprefix("+")

    def power_cycle(self) -> None:
        super().power_cycle()
        self._reset("")
        self.command_set = "RIGOL"

    def _in_own_set(self, handler: Handler) -> Handler:
        def checked(text: str) -> object:
            if self.command_set != "RIGOL":
                raise ScpiError(-113, "Undefined header")
            return handler(text)

        return checked

    def _reset(self, _: str) -> None:
        self.function = "DCV"
        self.core.reset()
        self._set_rate("S")

    def _set_command_set(self, text: str) -> None:
        if text.upper() not in ("RIGOL", "AGILENT", "FLUKE"):
            raise ScpiError(-224, "Illegal parameter value")
        self.command_set = text.upper()

    def _set_range(self, text: str) -> None:
        """Takes the range's number from 0 to 4, and not its volts."""
        self.core.fixed_range_V = list(self.RANGES)[round(number(text, 0, 4))]

    def _set_impedance(self, text: str) -> None:
        if text.upper() != "10M" and (text.upper() != "10G" or self.core.range_V > 2):
            raise ScpiError(-221, "Settings conflict")
        self.core.high_impedance_up_to_V = 2.0 * (text.upper() == "10G")

    def _set_rate(self, text: str) -> None:
        if self.function != "DCV" or text.upper() not in dict(self.RATES):
            raise ScpiError(-224, "Illegal parameter value")
        self._rate_name, self.core.rate = text.upper(), dict(self.RATES)[text.upper()]


class ProfiledVoltmeter(TemplateDevice):
    """A voltmeter with the commands and figures of a profile. It proves none of them."""

    def __init__(self, profile: VoltmeterProfile, wiring: Wiring, rng: np.random.Generator) -> None:
        identity = f"{profile.name},{profile.identity},{MARK},1"
        super().__init__("voltmeter", identity, wiring, profile.command_time_s)
        range_V, rated = profile.voltage_max_V, profile.voltage_readback
        rate = ReadingRate(0.0, rated.noise / range_V, rated.step / range_V)
        self.core = core = VoltmeterCore({range_V: rated.accuracy("unit", "V")}, rate, wiring, rng)
        core.high_impedance_up_to_V = range_V * (profile.input_resistance_ohm > 10 * LOW_INPUT_OHM)
        self._is_set_up = False
        handlers: dict[str, Handler] = dict.fromkeys(profile.commands, self._set_up) | {
            "measure_voltage": lambda _: f"{core.measure_voltage():.8E}",
            "error": lambda _: self.next_error(),
        }
        self.define_templates(profile.commands, handlers)
        for name, setting in profile.read_back.items():
            self.define_templates({name: setting.query}, {name: self._reporter(setting.reply)})

    def power_cycle(self) -> None:
        super().power_cycle()
        self._is_set_up = False

    def _set_up(self, _: str) -> None:
        self._is_set_up = True

    def _reporter(self, reply: str) -> Handler:
        return lambda _: reply.partition("|")[0] if self._is_set_up else "DEFAULT"


SimulatedVoltmeter = Keysight34461A | Dm3058 | ProfiledVoltmeter


def simulated_voltmeter(
    spec: VoltmeterSpec, wiring: Wiring, rng: np.random.Generator
) -> SimulatedVoltmeter:
    """Builds the model's own simulator, or the generic one if any command is a user's own."""
    name = spec.model.lower()
    if spec.definition or spec.profile.commands != built_in_voltmeters()[name].commands:
        return ProfiledVoltmeter(spec.profile, wiring, rng)
    return Keysight34461A(wiring, rng) if name == "34461a" else Dm3058(wiring, rng)
