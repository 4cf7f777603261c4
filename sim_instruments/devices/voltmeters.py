"""The Keysight 34461A and the Rigol DM3058 in their makers' commands, and a generic voltmeter.

The figures of the two come from the sources in docs/instruments.md, and not from a profile.
"""

from dataclasses import dataclass

import numpy as np

from drivers.accuracy import Accuracy, datasheet
from drivers.sampler import Floats
from drivers.specs.calibration import Calibration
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
from sim_instruments.electronics.drawn_error import DrawnError
from sim_instruments.link_faults import displayed
from sim_instruments.wiring import Wiring

OVERLOAD = 9.9e37
_OVERRANGE = 1.2
_COMMAND_TIME_S = 0.05  # assumed; it includes a reading that takes no longer
_LOW_OHM, _HIGH_OHM = 1e7, 1e10
_FLOATING_DRIFT_V_PER_S = -0.001


@dataclass(frozen=True)
class _Rate:
    """A reading's duration, and its noise and step as shares of the range."""

    duration_s: float
    noise: float
    step: float = 0.0


def _ranges(*rows: tuple[float, float, float]) -> dict[float, Accuracy]:
    """Takes each range in volts with its one-year error in % of reading and % of range."""
    return {
        range_V: datasheet("unit", "V", gain=of_reading / 100, offset=range_V * of_range / 100)
        for range_V, of_reading, of_range in rows
    }


class VoltmeterCore:
    """The input of a multimeter that is wired straight to the cell's terminals."""

    def __init__(
        self, ranges: dict[float, Accuracy], rate: _Rate, wiring: Wiring, rng: np.random.Generator
    ) -> None:
        self._wiring = wiring
        self._rng = rng
        self._errors = {range_V: DrawnError(accuracy, rng) for range_V, accuracy in ranges.items()}
        self.rate = rate
        self.fixed_range_V: float | None = None
        """None selects the range automatically."""
        self.high_impedance_up_to_V = 0.0
        """The highest range on which the input has over 10 GOhm and not 10 MOhm."""
        self.null_V = 0.0
        """What the Null or REL key subtracts from each reading."""
        self._stuck_V: float | None = None

    @property
    def range_V(self) -> float:
        return self.fixed_range_V or self.range_for(abs(self._wiring.cell_V()) / _OVERRANGE)

    @property
    def input_ohm(self) -> float:
        return _HIGH_OHM if self.range_V <= self.high_impedance_up_to_V else _LOW_OHM

    def range_for(self, voltage_V: float) -> float:
        return min((x for x in self._errors if x >= voltage_V), default=max(self._errors))

    def apply_calibration(self, calibration: Calibration, rng: np.random.Generator) -> None:
        for error in self._errors.values():
            error.apply_calibration(calibration, rng)

    def readings(self, times_s: Floats, cell_V: Floats) -> Floats:
        """Returns what the meter shows for the cell's true voltages, under the faults in force."""
        faults, range_V = self._wiring.faults, self.range_V
        if (since_s := faults.get("loose-sense-lead")) is not None:
            # At 10 GOhm the leads' capacitance holds the last voltage. At 10 MOhm it is soon gone.
            held_V = self._stuck(cell_V) + _FLOATING_DRIFT_V_PER_S * (times_s - since_s)
            cell_V = np.where(times_s >= since_s, held_V * (self.input_ohm == _HIGH_OHM), cell_V)
        for fault, factor in (("reversed-cell", -1.0), ("missing-cell", 0.0)):
            if fault in faults:
                cell_V = np.where(times_s >= faults[fault], factor * cell_V, cell_V)
        error, noise_V = self._errors[range_V], self.rate.noise * range_V
        shown_V: Floats = cell_V * error.gain + error.offset - self.null_V
        shown_V += noise_V * self._rng.standard_normal(len(shown_V))
        if step_V := self.rate.step * range_V:
            shown_V = np.round(shown_V / step_V) * step_V
        if "frozen-reading" in faults:
            shown_V[times_s >= faults["frozen-reading"]] = self._stuck(shown_V)
        return np.where(np.abs(cell_V) > _OVERRANGE * range_V, OVERLOAD, shown_V)

    def measure_voltage(self) -> float:
        wiring = self._wiring
        wiring.clock.sleep(self.rate.duration_s - _COMMAND_TIME_S)
        shown_V = self.readings(np.array([wiring.clock.now_s()]), np.array([wiring.cell_V()]))
        return displayed(wiring, "voltmeter", "voltage", float(shown_V[0]))

    def _stuck(self, voltages_V: Floats) -> float:
        if self._stuck_V is None:
            self._stuck_V = float(voltages_V[0])
        return self._stuck_V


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
        super().__init__("voltmeter", identity, wiring, _COMMAND_TIME_S)
        self.core = core = VoltmeterCore(self.RANGES, _Rate(0.0, 0.0), wiring, rng)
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
        core = self.core
        self.function, self._zeroes = "VOLT", True
        core.fixed_range_V, core.high_impedance_up_to_V, core.null_V = None, 0.0, 0.0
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
        self.core.rate = _Rate(self._cycles / 50 * (1 + self._zeroes), resolution)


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
        ("F", _Rate(1 / 123, 100e-6)),
        ("M", _Rate(1 / 20, 10e-6)),
        ("S", _Rate(1 / 2.5, 1e-6)),
    )

    def __init__(self, wiring: Wiring, rng: np.random.Generator) -> None:
        identity = f"Rigol Technologies,DM3058,{MARK},01.01.00.02.03.01"
        super().__init__("voltmeter", identity, wiring, _COMMAND_TIME_S)
        self.core = core = VoltmeterCore(self.RANGES, _Rate(0.0, 0.0), wiring, rng)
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
        core, self.function = self.core, "DCV"
        core.fixed_range_V, core.high_impedance_up_to_V, core.null_V = None, 0.0, 0.0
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
        rate = _Rate(0.0, rated.noise / range_V, rated.step / range_V)
        self.core = core = VoltmeterCore({range_V: rated.accuracy("unit", "V")}, rate, wiring, rng)
        core.high_impedance_up_to_V = range_V * (profile.input_resistance_ohm > 10 * _LOW_OHM)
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
    """Builds the model's own simulator, unless a profile file or the bench file words a command."""
    name = spec.model.lower()
    if spec.definition or spec.profile.commands != built_in_voltmeters()[name].commands:
        return ProfiledVoltmeter(spec.profile, wiring, rng)
    return Keysight34461A(wiring, rng) if name == "34461a" else Dm3058(wiring, rng)
