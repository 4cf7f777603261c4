"""A cell's operating window, and the trip levels just outside it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drivers.instruments import CurrentPath
from drivers.schema import Number, Positive, Schema

TEMPERATURE_MARGIN_K = 1.0
CURRENT_MARGIN = 0.02
# On the high side for power cells: a resistance that is overestimated only slows the regulator.
_TYPICAL_OHM_AH = 0.2
_STEP_LIMIT_PER_CAPACITY = 1.3

CheckName = Literal["voltage-response", "voltage-runaway", "first-edge-resistance", "cell-ratings"]


class Cell(Schema):
    """The ratings and limits of a cell, as given in a cell file."""

    format_version: Literal[1] = 1
    name: str
    capacity_Ah: Positive
    voltage_min_V: Positive
    voltage_max_V: Positive
    charge_current_max_A: Positive
    discharge_current_max_A: Positive
    charge_current_A: Positive | None = None
    """The standard charge current. C/2 if not given."""
    resistance_ohm: Positive | None = None
    """Roughly the resistance over one second, to size the first move toward a voltage."""
    temperature_min_degC: Number = -20.0
    temperature_max_degC: Number = 60.0
    charge_temperature_min_degC: Number = 0.0
    charge_temperature_max_degC: Number = 45.0
    voltage_margin_V: Annotated[float, Field(strict=True, ge=0.01, le=0.2)] = 0.04
    step_charge_max_Ah: Positive | None = None
    step_duration_max_s: Positive = 48 * 3600.0
    disabled_checks: tuple[CheckName, ...] = ()
    """The plausibility checks that this cell is too unusual for. The limits always apply."""

    @model_validator(mode="after")
    def _validate_limits(self) -> Self:
        for low, high in (
            ("voltage_min_V", "voltage_max_V"),
            ("temperature_min_degC", "temperature_max_degC"),
            ("charge_temperature_min_degC", "charge_temperature_max_degC"),
        ):
            if getattr(self, low) >= getattr(self, high):
                raise ValueError(f"{low} must be below {high}")
        if self.standard_charge_A > self.charge_current_max_A:
            raise ValueError("charge_current_A must not be above charge_current_max_A")
        return self

    @property
    def standard_charge_A(self) -> float:
        """The standard charge current: as given, or else C/2, capped at the cell's maximum."""
        return self.charge_current_A or min(self.capacity_Ah / 2, self.charge_current_max_A)

    @property
    def expected_resistance_ohm(self) -> float:
        """The resistance as given, or else a typical value for a cell of this capacity."""
        return self.resistance_ohm or _TYPICAL_OHM_AH / self.capacity_Ah

    @property
    def middle_V(self) -> float:
        """The middle of the voltage window."""
        return (self.voltage_min_V + self.voltage_max_V) / 2

    @property
    def step_limit_Ah(self) -> float:
        """The most charge that one step may move before the run trips."""
        return self.step_charge_max_Ah or _STEP_LIMIT_PER_CAPACITY * self.capacity_Ah

    def enables(self, check: CheckName) -> bool:
        return check not in self.disabled_checks

    @staticmethod
    def how_to_disable(check: CheckName) -> str:
        """Returns the sentence that ends a plausibility check's message."""
        return f'If all is as it should be, put disabled_checks = ["{check}"] in the cell file.'

    def current_max_A(self, path: CurrentPath) -> float:
        return self.charge_current_max_A if path == "charge" else self.discharge_current_max_A

    def temperature_window_degC(self, path: CurrentPath | None) -> tuple[float, float]:
        """Returns the lowest and highest temperature allowed with current on `path`, or at rest."""
        if path == "charge":
            return (
                max(self.temperature_min_degC, self.charge_temperature_min_degC),
                min(self.temperature_max_degC, self.charge_temperature_max_degC),
            )
        return self.temperature_min_degC, self.temperature_max_degC
