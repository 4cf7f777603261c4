"""An Agilent 6060B, with the quirks that have been reported of real units."""

import numpy as np

from sim_instruments.devices.scpi_device import MARK, ScpiDevice, boolean, number
from sim_instruments.electronics.facts import UNITS
from sim_instruments.electronics.sources import LoadCore
from sim_instruments.link_faults import OVERLOAD
from sim_instruments.wiring import Wiring

_LEVEL = "[:LEVel][:IMMediate]"
_FACTS = UNITS["6060b"]
_HIGHEST_PROTECTION_A = 61.2


class Agilent6060B(ScpiDevice):
    """The SCPI commands of the 6060B electronic load, acting on a `LoadCore`."""

    def __init__(self, wiring: Wiring, rng: np.random.Generator) -> None:
        identity = f"HEWLETT-PACKARD,6060j,{MARK},A.02.01"
        super().__init__("load", identity, wiring, _FACTS.command_time_s)
        self.core = core = LoadCore(_FACTS, wiring, rng)
        self._reset("")
        core.enabled = True  # as it comes from the factory
        self.define("*RST", self._reset)
        self._define_modes()
        self._define_protection()
        self._define_transients()
        self.define_flag("INPut[:STATe]", core, "enabled")
        self.define_flag("INPut:SHORt[:STATe]", core, "shorted")
        self.define("MEASure:VOLTage[:DC]?", lambda _: self._in_range(core.measure_voltage()))
        self.define("MEASure:CURRent[:DC]?", lambda _: self._in_range(core.measure_current()))
        self.define(
            "MEASure:POWer[:DC]?", lambda _: core.measure_voltage() * core.measure_current()
        )

    def _define_modes(self) -> None:
        core = self.core
        self.define("MODE:CURRent[:DC]", lambda _: setattr(core, "mode", "CURR"))
        self.define("MODE:VOLTage[:DC]", lambda _: setattr(core, "mode", "VOLT"))
        self.define("MODE:RESistance", lambda _: setattr(core, "mode", "RES"))
        self.define_setting("MODE", lambda: core.mode, lambda _: None)  # ignored, without an error
        self.define_setting(
            f"CURRent{_LEVEL}",
            lambda: core.current_A,
            lambda text: core.set_current(number(text, 0, core.range_A)),
        )
        self.define_setting("CURRent:RANGe", lambda: core.range_A, self._set_range)
        self.define("CURRent:SLEW", lambda text: number(text, 1e3, 5e6))
        self.define_setting(
            f"VOLTage{_LEVEL}",
            lambda: core.voltage_V,
            lambda text: core.set_voltage(number(text, 0, core.facts.voltage_max_V)),
        )
        self.define_number(f"RESistance{_LEVEL}", core, "resistance_ohm", 1e4)

    def _define_protection(self) -> None:
        core = self.core
        self.define_number(
            "CURRent:PROTection[:LEVel]", core, "protection_A", _HIGHEST_PROTECTION_A
        )
        self.define("CURRent:PROTection:DELay", lambda text: number(text, 0, 60))
        self.define_flag("CURRent:PROTection:STATe", core, "protected")
        self.define("INPut:PROTection:CLEar", lambda _: core.tripped.clear())
        self.define("STATus:CHANnel:CONDition?", lambda _: self._condition())
        self.define("STATus:QUEStionable:CONDition?", lambda _: self._condition())

    def _define_transients(self) -> None:
        """Defines only the continuous square wave, which is also the mode after a reset."""
        core = self.core
        self.define("TRANsient[:STATe]", lambda text: setattr(core, "modulated", boolean(text)))
        self.define(
            "TRANsient:MODE", lambda text: boolean("ON" if text.upper() == "CONT" else text)
        )
        self.define("TRANsient:DCYCle", lambda text: number(text, 50, 50))
        self.define(
            "TRANsient:FREQuency",
            lambda text: setattr(core, "frequency_Hz", number(text, 0.25, 1e4)),
        )
        self.define(
            "CURRent:TLEVel", lambda text: setattr(core, "other_A", number(text, 0, core.range_A))
        )

    def _in_range(self, value: float) -> float:
        return OVERLOAD if "overrange-load" in self.wiring.faults else value

    def _condition(self) -> int:
        """Returns the status bits of an over-current trip, no regulation and a reversed voltage."""
        core = self.core
        is_reversed = core.true_voltage_V() < -0.5
        return (2 + 8192) * bool(core.tripped) + 1024 * core.is_unregulated() + 2049 * is_reversed

    def _set_range(self, text: str) -> None:
        self.core.select_range(number(text, 0, _FACTS.current_max_A))

    def _reset(self, _: str) -> None:
        """Handles `*RST`. The input stays on or off, the riskier of two reported behaviours."""
        core = self.core
        core.mode, core.range_A, core.current_A = "CURR", _FACTS.current_max_A, 0.0
        core.voltage_V = core.facts.voltage_max_V
        core.shorted = core.protected = core.modulated = False
        core.protection_A = _HIGHEST_PROTECTION_A
