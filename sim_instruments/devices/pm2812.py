"""A Fluke PM2812 with two outputs, of which one is wired to the cell."""

import numpy as np

from sim_instruments.devices.scpi_device import MARK, boolean
from sim_instruments.devices.supplies import MultipleOutputSupply
from sim_instruments.electronics.facts import PM2812_MODULES, PM2812_SETS
from sim_instruments.electronics.sources import SupplyCore
from sim_instruments.wiring import Wiring

_PROTECTION_V = (2.0, 62.0)


class Pm2812(MultipleOutputSupply):
    """The SCPI commands of the PM2812 supply, acting on a `SupplyCore` for each output."""

    def __init__(
        self, wiring: Wiring, rng: np.random.Generator, wired_output: int = 2, module: str = "B"
    ) -> None:
        """Simulates a unit that has `module` at `wired_output`, if one was ever made."""
        fitting = (n for n in (2, 1, 3, 4, 0) if PM2812_SETS[n][wired_output - 1] == module)
        module_set = next(fitting, 1)
        facts = {n: PM2812_MODULES[name] for n, name in enumerate(PM2812_SETS[module_set], 1)}
        identity = f"PHILIPS,PM2812/{module_set}1,{MARK},V1.0"
        super().__init__(identity, facts, wired_output, wiring, rng)
        self.has_lost_calibration = False
        self._reset("")
        self.define("*RST", self._reset)
        self.define_setting("INSTrument:STATe", lambda: self.core.operating, self._operate)
        self.define(
            "[SOURce:]FUNCtion:MODE?",
            lambda _: "CURR" if self._selected.limits_current() else "VOLT",
        )
        self._define_scpi_protection(*_PROTECTION_V)
        for output_number, output in self.outputs.items():
            self._define_status(f"INSTrument:ISUMmary{output_number}:CONDition?", output)

    def _define_status(self, register: str, output: SupplyCore) -> None:
        self.define(
            f"STATus:QUEStionable:{register}",
            lambda _: (
                ("voltage" in output.tripped)
                + 2 * ("current" in output.tripped)
                + 256 * self.has_lost_calibration
            ),
        )
        self.define(
            f"STATus:OPERation:{register}",
            lambda _: output.is_on * (512 if output.limits_current() else 256),
        )

    def _reset(self, _: str) -> None:
        self._number = 1
        for output in self.outputs.values():
            output.enabled = output.operating = output.trips_on_constant_current = False
            output.voltage_V, output.current_A = 0.0, output.facts.current_min_A
            output.protection_V = _PROTECTION_V[1]

    def _operate(self, text: str) -> None:
        """Leaves standby, or enters it. Either acts on every output."""
        for output in self.outputs.values():
            output.operating = boolean(text)
