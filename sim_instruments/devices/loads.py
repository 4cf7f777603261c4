"""The Rigol DL3021 and the Siglent SDL1020X, in their makers' commands."""

import math

import numpy as np

from sim_instruments.devices.scpi_device import MARK, ScpiDevice, ScpiError, number
from sim_instruments.electronics.facts import UNITS, UnitFacts
from sim_instruments.electronics.sources import LoadCore
from sim_instruments.wiring import Wiring

_MODES = ("CURR", "VOLT", "RES")


class _ModernLoad(ScpiDevice):
    """The commands that the two loads have in common."""

    def __init__(
        self, identity: str, facts: UnitFacts, wiring: Wiring, rng: np.random.Generator
    ) -> None:
        super().__init__("load", identity, wiring, facts.command_time_s)
        self.core = core = LoadCore(facts, wiring, rng)
        self.define("*RST", self._reset)
        self.define_flag("[SOURce:]INPut[:STATe]", core, "enabled")
        self.define_setting(
            "[SOURce:]CURRent[:LEVel][:IMMediate]", lambda: core.current_A, self._set_current
        )
        self.define("MEASure:VOLTage[:DC]?", lambda _: core.measure_voltage())
        self.define("MEASure:CURRent[:DC]?", lambda _: core.measure_current())

    def _set_current(self, text: str) -> None:
        self.core.set_current(number(text, 0, self.core.range_A))

    def _set_range(self, text: str) -> None:
        self.core.select_range(number(text, 0, self.core.facts.current_max_A))

    def _set_mode(self, text: str) -> None:
        mode = next((mode for mode in _MODES if text.upper().startswith(mode)), None)
        if mode is None:
            raise ScpiError(-224, "Illegal parameter value")
        self.core.mode, self.core.enabled = mode, False

    def _reset(self, _: str) -> None:
        core = self.core
        core.mode, core.range_A, core.current_A = "CURR", core.facts.current_max_A, 0.0
        core.enabled = core.protected = core.senses_remotely = False
        core.cutoff_V, core.is_latched = 0.0, True
        core.tripped.clear()


class Dl3021(_ModernLoad):
    """A Rigol DL3021, by the drivers of Fixate and of mbA2D/Test_Equipment_Control."""

    def __init__(self, wiring: Wiring, rng: np.random.Generator) -> None:
        identity = f"RIGOL TECHNOLOGIES,DL3021,{MARK},00.01.02.00.04"
        super().__init__(identity, UNITS["dl3021"], wiring, rng)
        core = self.core
        self.define_setting("[SOURce:]FUNCtion", lambda: f"C{core.mode[0]}", self._set_mode)
        self.define_setting("[SOURce:]CURRent:RANGe", lambda: core.range_A, self._set_range)
        self.define_flag("[SOURce:]SENSe", core, "senses_remotely")
        # The latch of Von is on the front panel only.
        self.define_number("[SOURce:]CURRent:VON", core, "cutoff_V", core.facts.voltage_max_V)

    def next_error(self) -> str:
        return super().next_error().removeprefix("+")


class Sdl1020X(_ModernLoad):
    """A Siglent SDL1020X, as measured in dgaff/siglent_sdl1020x (docs/hardware-notes.md)."""

    def __init__(self, wiring: Wiring, rng: np.random.Generator) -> None:
        identity = f"Siglent Technologies,SDL1020X,{MARK},1.1.1.23R4"
        super().__init__(identity, UNITS["sdl1020x"], wiring, rng)
        core, names = self.core, {"CURR": "CURRENT", "VOLT": "VOLTAGE", "RES": "RESISTANCE"}
        core.protection_A = core.facts.current_max_A
        self.define_setting("[SOURce:]FUNCtion", lambda: names[core.mode], self._set_mode)
        self.define_setting("[SOURce:]CURRent:IRANGe", lambda: core.range_A, self._set_range)
        self.define_setting(
            "[SOURce:]CURRent:PROTection:LEVel",
            lambda: core.protection_A,
            lambda text: setattr(core, "protection_A", _clamped(text, core.facts.current_max_A)),
        )
        self.define_flag("[SOURce:]CURRent:PROTection:STATe", core, "protected")
        self.define_flag("SYSTem:SENSe[:STATe]", core, "senses_remotely")
        self.define_number(
            "[SOURce:]VOLTage[:LEVel]:ON", core, "cutoff_V", core.facts.voltage_max_V
        )
        self.define_flag("[SOURce:]VOLTage:LATCh[:STATe]", core, "is_latched")

    def next_error(self) -> str:
        """A real error is followed by a blank line."""
        error = super().next_error().replace(',"', ", ").removesuffix('"')
        return error if error.startswith("+0") else f"{error}\n"

    def _set_current(self, text: str) -> None:
        self.core.set_current(_clamped(text, self.core.range_A))


def _clamped(text: str, highest: float) -> float:
    """Parses a number and limits it to its range, without an error."""
    return min(max(number(text, -math.inf, math.inf), 0.0), highest)
