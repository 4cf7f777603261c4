"""A simulated chamber, and the heat of an element on the supply's other output."""

import numpy as np

from drivers.specs.thermal_spec import CHAMBER_COMMANDS, ThermalSpec
from sim_instruments.devices.profiled import TemplateDevice
from sim_instruments.devices.scpi_device import MARK, number
from sim_instruments.electronics.facts import F4T_DEAF_S
from sim_instruments.electronics.sources import SupplyCore
from sim_instruments.wiring import Wiring

_PELTIER_EFFICIENCY = 0.5
# The air at the cell is never quite what the chamber's own sensor sees.
_SHORTFALL = (0.02, 0.1)


class SimulatedChamber(TemplateDevice):
    """A temperature chamber that sets the temperature of the air around the cell."""

    def __init__(self, spec: ThermalSpec, wiring: Wiring, rng: np.random.Generator) -> None:
        super().__init__("thermal", f"Chamber,1,{MARK},1", wiring, 0.05)
        self.deaf_s = 0.0 if spec.commands else F4T_DEAF_S
        self._spec = spec
        self._coupling = 1 - rng.uniform(*_SHORTFALL)
        self.setpoint_degC = spec.room_degC
        self.define_templates(
            CHAMBER_COMMANDS | spec.commands,
            {"set_temperature": self._set, "read_setpoint": lambda _: self.setpoint_degC},
        )

    def _set(self, text: str) -> None:
        self.setpoint_degC = number(text, *self._spec.range_degC)
        room_degC = self._spec.room_degC
        self.wiring.ambient_degC = room_degC + self._coupling * (self.setpoint_degC - room_degC)


def heat_W(spec: ThermalSpec, output: SupplyCore) -> float:
    """Returns the heat flow into the cell from a heater or a Peltier.

    The element is a resistor that draws its largest current at its largest voltage.
    """
    assert spec.voltage_max_V and spec.current_max_A
    ohm = spec.voltage_max_V / spec.current_max_A
    current_A = min(output.current_A, output.voltage_V / ohm) if output.is_on else 0.0
    if spec.kind == "heater":
        return current_A**2 * ohm
    return -_PELTIER_EFFICIENCY * current_A * spec.voltage_max_V
