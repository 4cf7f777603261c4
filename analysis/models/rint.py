"""The internal-resistance models: `V = OCV(s) + R0(s) i`, where s is the SOC.

Their usable capacity falls with the current, by Peukert's law or by KiBaM.
"""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from analysis.data.arrays import Floats
from analysis.models.core.base import Model
from analysis.models.core.integrator import Trajectory
from analysis.models.core.kibam_wells import Wells
from analysis.models.core.linear_ecm import LinearEcm
from analysis.models.core.parameters import check_positive, check_units

MAX_PEUKERT_EXPONENT = 3


class _Resistive(Model):
    """The base of the models that consist of an OCV table and one resistance table."""

    UNITS: ClassVar[dict[str, str]] = {}
    OMITTED: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_units("tables", self.tables, {"ocv": "V", "R0": "ohm"})
        check_units("parameters", self.parameters, self.UNITS)
        for name, table in self.tables.items():
            if not np.all(table.values >= 0):
                raise ValueError(f"tables.{name} must hold positive numbers")
        check_positive("parameters", self.parameters)
        exponent = self.parameters.get("peukert_exponent")
        if exponent and exponent.value > MAX_PEUKERT_EXPONENT:
            raise ValueError(
                f"parameters.peukert_exponent must not be above {MAX_PEUKERT_EXPONENT}"
            )
        return self

    def ocv_V(self, soc: Floats, temperature_degC: float | None = None) -> Floats:
        return self._ocv_V(soc, soc)

    def _ocv_V(self, soc: Floats, counted_soc: Floats) -> Floats:
        return np.maximum(self._limited(self.tables["ocv"].extended(soc), counted_soc), 0.0)

    def step_resistance_ohm(self, soc: Floats) -> Floats:
        return self.tables["R0"].at(soc)

    def _voltage_V(self, trajectory: Trajectory) -> Floats:
        return (
            self._ocv_V(trajectory.soc, trajectory.counted_soc)
            + self.step_resistance_ohm(trajectory.soc) * trajectory.current_A
        )

    def _circuit(self, soc: Floats, temperature_degC: float | None) -> LinearEcm:
        return LinearEcm(soc, self.ocv_V(soc), self.step_resistance_ohm(soc), omitted=self.OMITTED)


class Rint(_Resistive):
    """The Rint model with Peukert's law. Its capacity is that at `peukert_current`."""

    UNITS: ClassVar = {"peukert_exponent": "1", "peukert_current": "A"}
    OMITTED = ("Peukert's loss of capacity",)

    model: Literal["rint"] = "rint"

    def _voltage_V(self, trajectory: Trajectory) -> Floats:
        exponent, reference_A = (self.parameters[name].value for name in self.UNITS)
        rate = np.where(trajectory.current_A < 0, -trajectory.current_A / reference_A, 1.0)
        trajectory.apply_usable_capacity(rate ** (1 - exponent), self.capacity_Ah)
        return super()._voltage_V(trajectory)


class Kibam(_Resistive):
    """The Rint model with the two wells of the kinetic battery model (KiBaM).

    The capacity is that of both wells, and the tables are over the available SOC.
    """

    model: Literal["kibam"] = "kibam"
    wells: Wells
