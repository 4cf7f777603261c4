"""Thermal stages: a chamber, a heater or cooler on the supply, and manual operation."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from drivers.devices.scpi import ScpiSupply
from drivers.errors import BenchFault
from drivers.links.session import Listener, Session
from drivers.links.transport import Link
from drivers.specs.commands import fill_in
from drivers.specs.thermal_spec import CHAMBER_COMMANDS, ThermalSpec

_CHAMBER_BOOST_K = 10.0  # the set-point's offset from the target at full effort
_SETPOINT_ROUNDING_K = 0.51  # a chamber may report whole degrees


@dataclass(frozen=True)
class Tuning:
    """The settings of a stage's PID controller. `band_K` is the proportional band."""

    band_K: float
    integral_s: float
    period_s: float
    derivative_s: float = 0.0


class ThermalStage(ABC):
    """Equipment that heats or cools the cell.

    It is driven by an effort, the controller's output, from -1 (full cooling) to 1 (full heating).
    """

    identity: str = ""
    tuning: Tuning | None = None
    """None for a stage that cannot be regulated."""
    heats_directly = False
    """Whether only the sensor on the cell limits the temperature that the stage can reach."""

    def efforts(self, target_degC: float) -> tuple[float, float]:
        """Returns the lowest and highest effort that the stage allows at this target."""
        return -1.0, 1.0

    @abstractmethod
    def connect(self) -> None: ...

    @abstractmethod
    def drive(self, target_degC: float, effort: float) -> None:
        """Applies the controller's effort towards the target temperature."""

    @abstractmethod
    def shut_down(self) -> None:
        """Stops heating and cooling, from any state and any thread."""

    @abstractmethod
    def close(self) -> None: ...


class Chamber(ThermalStage):
    """A temperature chamber that regulates its own air.

    This is cascade control: the effort offsets the air's set-point from the cell's target.
    """

    def __init__(self, spec: ThermalSpec, link: Link, listener: Listener | None) -> None:
        self._spec = spec
        self._commands = CHAMBER_COMMANDS | spec.commands
        self._session = Session(link, "The chamber", "", "", listener)
        self._is_on = False
        integral_s = spec.integral_s or 400.0
        # The air lags, so derivative action is needed to anticipate the cell's temperature.
        self.tuning = Tuning(spec.band_K or 4.0, integral_s, 30.0, integral_s / 4)

    def efforts(self, target_degC: float) -> tuple[float, float]:
        low, high = ((end - target_degC) / _CHAMBER_BOOST_K for end in self._spec.range_degC)
        return max(low, -1.0), min(high, 1.0)

    def connect(self) -> None:
        self._session.connect()
        self.identity, self._is_on = self._session.identity, False
        self._tell("celsius")

    def drive(self, target_degC: float, effort: float) -> None:
        self._set(round(target_degC + effort * _CHAMBER_BOOST_K, 1))
        if not self._is_on:
            self._tell("on")
            self._is_on = True

    def shut_down(self) -> None:
        self._session = self._session.take_over()
        self.connect()
        self._set(self._spec.room_degC)
        self._tell("off")

    def close(self) -> None:
        self._session.link.close()

    def _set(self, degC: float) -> None:
        self._tell("set_temperature", degC)
        if query := self._commands["read_setpoint"]:
            reply = self._session.ask(query)
            try:
                is_taken = abs(float(reply) - degC) <= _SETPOINT_ROUNDING_K
            except ValueError:
                is_taken = False
            if not is_taken:
                raise BenchFault(f"The chamber was set to {degC:g} degC, but reports '{reply}'.")

    def _tell(self, name: str, value: float = 0.0) -> None:
        if text := self._commands[name]:
            self._session.tell(fill_in(text, value, 1))


class SupplyStage(ThermalStage):
    """A heater or a Peltier, driven at constant current by another output of the supply."""

    def __init__(self, spec: ThermalSpec, supply: ScpiSupply) -> None:
        assert spec.output and spec.voltage_max_V and spec.current_max_A
        self.heats_directly = spec.kind == "heater"
        self._voltage_V, self._current_max_A = spec.voltage_max_V, spec.current_max_A
        self._supply = supply
        self._output = supply.auxiliary_output = spec.output
        self._is_on = False
        self.identity = f"{spec.kind} on output {spec.output} of the supply"
        self.tuning = Tuning(spec.band_K or 15.0, spec.integral_s or 200.0, 15.0)

    def efforts(self, target_degC: float) -> tuple[float, float]:
        return (0.0, 1.0) if self.heats_directly else (-1.0, 0.0)

    def connect(self) -> None:
        if self._supply.output == self._output:
            raise BenchFault(
                f"Output {self._output} of the supply charges the cell. Give [thermal] the other."
            )
        self._is_on = False
        self._supply.tell_auxiliary(
            off=0.0, set_current=0.0, set_voltage=self._voltage_V, overcurrent_off=0.0
        )

    def drive(self, target_degC: float, effort: float) -> None:
        self._supply.check_set_up()  # a power cycle would have switched this output off too
        # A heater's power is proportional to the current squared.
        share = math.sqrt(effort) if self.heats_directly else -effort
        current_A = share * self._current_max_A
        is_on = current_A >= self._supply.auxiliary_least_A  # less can only be had by switching off
        switch = {} if is_on == self._is_on else {"on" if is_on else "off": 0.0}
        self._supply.tell_auxiliary(set_current=current_A, **switch)
        self._is_on = is_on

    def shut_down(self) -> None:
        """Does nothing, because the supply's own shutdown switches this output off."""

    def close(self) -> None:
        """Does nothing, because the link belongs to the supply."""


class ManualStage(ThermalStage):
    """A stage worked by the operator, who sets an oven or moves the cell when the run asks."""

    identity = "by hand"

    def connect(self) -> None:
        """Nothing to connect."""

    def drive(self, target_degC: float, effort: float) -> None:
        """Does nothing, because the step in progress tells the operator what to set."""

    def shut_down(self) -> None:
        """Does nothing, because software cannot switch this stage off."""

    def close(self) -> None:
        """Nothing to close."""
