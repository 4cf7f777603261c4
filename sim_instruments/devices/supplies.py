"""The Rigol DP832, the Keysight E36312A and the Siglent SPD1305X, in their makers' commands."""

import numpy as np

from sim_instruments.devices.scpi_device import MARK, ScpiDevice, ScpiError, boolean, number
from sim_instruments.electronics.facts import UNITS, UnitFacts
from sim_instruments.electronics.sources import SupplyCore
from sim_instruments.wiring import Wiring

_LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"


class MultipleOutputSupply(ScpiDevice):
    """A supply on which `INSTrument:NSELect` chooses the output that later commands address."""

    def __init__(
        self,
        identity: str,
        facts: dict[int, UnitFacts],
        wired_output: int,
        wiring: Wiring,
        rng: np.random.Generator,
    ) -> None:
        """`facts` has an entry for each output. Only `wired_output` is connected to the cell."""
        super().__init__("supply", identity, wiring, facts[wired_output].command_time_s)
        self.core = SupplyCore(facts[wired_output], wiring, rng)
        self.outputs = {
            n: self.core if n == wired_output else SupplyCore(each, None, rng)
            for n, each in facts.items()
        }
        self.clamps_low_current = False
        """Whether a current below the least is raised to it in silence, instead of refused."""
        self._number = 1
        self.define_setting("INSTrument:NSELect", lambda: self._number, self._select)
        self.define_setting(
            "OUTPut[:STATe]", lambda: self._flag_reply(self._selected.enabled), self._on
        )
        self.define_setting(
            f"[SOURce:]VOLTage{_LEVEL}", lambda: self._selected.voltage_V, self._set_voltage
        )
        self.define_setting(
            f"[SOURce:]CURRent{_LEVEL}", lambda: self._selected.current_A, self._set_current
        )
        self.define("MEASure[:SCALar]:VOLTage[:DC]?", lambda _: self._selected.measure_voltage())
        self.define("MEASure[:SCALar]:CURRent[:DC]?", lambda _: self._selected.measure_current())

    def power_cycle(self) -> None:
        super().power_cycle()
        self._number = 1

    @property
    def _selected(self) -> SupplyCore:
        return self.outputs[self._number]

    def _define_scpi_protection(self, lowest_V: float, highest_V: float) -> None:
        """Defines the protections under their standard SCPI headers."""
        self._define_protection_level("[SOURce:]VOLTage:PROTection[:LEVel]", lowest_V, highest_V)
        self._define_output_flag("[SOURce:]CURRent:PROTection:STATe", "trips_on_constant_current")
        self.define("[SOURce:]VOLTage:PROTection:TRIPped?", lambda _: self._has_tripped("voltage"))
        self.define("[SOURce:]CURRent:PROTection:TRIPped?", lambda _: self._has_tripped("current"))
        self.define("OUTPut:PROTection:CLEar", lambda _: self._selected.tripped.clear())

    def _define_protection_level(self, pattern: str, lowest_V: float, highest_V: float) -> None:
        for output in self.outputs.values():
            output.protection_V = highest_V
        self.define_setting(
            pattern,
            lambda: self._selected.protection_V,
            lambda text: setattr(self._selected, "protection_V", number(text, lowest_V, highest_V)),
        )

    def _define_output_flag(self, pattern: str, name: str) -> None:
        self.define_setting(
            pattern,
            lambda: self._flag_reply(getattr(self._selected, name)),
            lambda text: setattr(self._selected, name, boolean(text)),
        )

    def _flag_reply(self, value: bool) -> object:
        """Returns the unit's reply for a Boolean setting."""
        return value

    def _has_tripped(self, protection: str) -> bool:
        return protection in self._selected.tripped

    def _select(self, text: str) -> None:
        self._number = round(number(text, 1, len(self.outputs)))

    def _on(self, text: str) -> None:
        self._selected.enabled = boolean(text)

    def _set_voltage(self, text: str) -> None:
        voltage_V = number(text, 0, self._selected.facts.voltage_max_V)
        self._require_power(voltage_V * self._selected.current_A)
        self._selected.set_voltage(voltage_V)

    def _set_current(self, text: str) -> None:
        facts = self._selected.facts
        lowest_A = 0.0 if self.clamps_low_current else facts.current_min_A
        current_A = max(number(text, lowest_A, facts.current_max_A), facts.current_min_A)
        self._require_power(self._selected.voltage_V * current_A)
        self._selected.set_current(current_A)

    def _require_power(self, power_W: float) -> None:
        if power_W > self._selected.facts.power_max_W:
            raise ScpiError(-221, "Settings conflict")


class Dp832(MultipleOutputSupply):
    """A Rigol DP832, by its programming guide. It answers ON, OFF, YES and NO in words."""

    def __init__(self, wiring: Wiring, rng: np.random.Generator, wired_output: int) -> None:
        identity = f"RIGOL TECHNOLOGIES,DP832,{MARK},00.01.14"
        facts = dict.fromkeys((1, 2, 3), UNITS["dp832"])
        super().__init__(identity, facts, wired_output, wiring, rng)
        for output in self.outputs.values():
            output.is_protected = False
        self._define_protection_level("OUTPut:OVP:VALue", 0.01, 33.0)
        self._define_output_flag("OUTPut:OVP[:STATe]", "is_protected")
        self._define_output_flag("OUTPut:OCP[:STATe]", "trips_on_constant_current")
        self.define("OUTPut:OVP:QUES?", lambda _: "YES" if self._has_tripped("voltage") else "NO")
        self.define("OUTPut:OVP:CLEAR", lambda _: self._selected.tripped.discard("voltage"))

    def _flag_reply(self, value: bool) -> object:
        return "ON" if value else "OFF"


class E36312A(MultipleOutputSupply):
    """A Keysight E36312A, by libsigrok's driver. Every output has the figures of output 1."""

    def __init__(self, wiring: Wiring, rng: np.random.Generator, wired_output: int) -> None:
        identity = f"Keysight Technologies,E36312A,{MARK},2.1.0-1.0.4-1.12"
        facts = dict.fromkeys((1, 2, 3), UNITS["e36312a"])
        super().__init__(identity, facts, wired_output, wiring, rng)
        self._define_scpi_protection(0.5, 6.6)


class Spd1305X(ScpiDevice):
    """A Siglent SPD1305X, by PyMeasure's driver. It drops a command that follows too closely."""

    def __init__(self, wiring: Wiring, rng: np.random.Generator) -> None:
        facts, identity = UNITS["spd1305x"], f"Siglent Technologies,SPD1305X,{MARK},2.1.1.9,V1.0"
        super().__init__("supply", identity, wiring, facts.command_time_s)
        self.deaf_s = facts.deaf_s
        self.core = core = SupplyCore(facts, wiring, rng)
        self.outputs = {1: core}
        self.define_setting(
            "CH1:VOLTage",
            lambda: core.voltage_V,
            lambda text: core.set_voltage(number(text, 0, facts.voltage_max_V)),
        )
        self.define_setting(
            "CH1:CURRent",
            lambda: core.current_A,
            lambda text: core.set_current(number(text, 0, facts.current_max_A)),
        )
        self.define(
            "OUTPut", lambda text: setattr(core, "enabled", boolean(text.removeprefix("CH1,")))
        )
        self.define("SYSTem:STATus?", lambda _: hex(16 * core.enabled + core.limits_current()))
        self.define("MEASure:VOLTage?", lambda _: core.measure_voltage())
        self.define("MEASure:CURRent?", lambda _: core.measure_current())
