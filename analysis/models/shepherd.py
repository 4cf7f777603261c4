"""Shepherd's model: `V = E0 - K Q / (Q - q) (i* + q) - R0 i + A exp(-B q)`.

Q is the capacity and q the charge removed. Only in this formula is i positive in discharge.
"""

from typing import ClassVar, Literal

import numpy as np

from analysis.data.arrays import Floats
from analysis.models.core.formula import FormulaModel
from analysis.models.core.integrator import Trajectory
from analysis.models.core.linear_ecm import LinearEcm

MIN_SOC = 0.001  # the formula has a pole at 0
LINEAR_PARAMETERS = ("E0", "K", "R0", "A")
MAX_EXPONENT = 5.0  # keeps an exponential zone finite beyond full or empty


def exponential_zone(removed_Ah: Floats, per_Ah: float) -> Floats:
    """Returns `exp(-B q)`, the shape of the initial voltage drop, with its exponent capped."""
    return np.exp(np.minimum(-per_Ah * removed_Ah, MAX_EXPONENT))


def regressors(
    soc: Floats, current_A: Floats, filtered_A: Floats, capacity_Ah: float, per_Ah: float
) -> Floats:
    """Returns a column for each of `LINEAR_PARAMETERS` to multiply. Positive current is charge."""
    soc = np.maximum(soc, MIN_SOC)
    removed_Ah = capacity_Ah * (1 - soc)
    room = np.where(filtered_A > 0, np.maximum(1.1 - soc, MIN_SOC), soc)
    polarization = filtered_A / room - removed_Ah / soc
    zone = exponential_zone(removed_Ah, per_Ah)
    return np.column_stack([np.ones(len(soc)), polarization, current_A, zone])


class Shepherd(FormulaModel):
    """Shepherd's model, in which `i*` is the current low-pass filtered with time constant `tau`."""

    UNITS: ClassVar = {"E0": "V", "K": "V/Ah", "A": "V", "B": "1/Ah", "R0": "ohm", "tau": "s"}
    POSITIVE = ("E0", "B", "tau")
    NON_NEGATIVE = ("K", "R0")

    model: Literal["shepherd"] = "shepherd"

    def _source_V(self, soc: Floats, filtered_A: Floats) -> Floats:
        """Returns the voltage behind R0. Its polarization has the same pole as its OCV."""
        values = self.values
        columns = regressors(soc, 0 * soc, filtered_A, self.capacity_Ah, values["B"])
        return np.asarray(columns @ [values[name] for name in LINEAR_PARAMETERS])

    def ocv_V(self, soc: Floats, temperature_degC: float | None = None) -> Floats:
        return np.maximum(self._limited(self._source_V(soc, 0 * soc), soc), 0.0)

    def step_resistance_ohm(self, soc: Floats) -> Floats:
        return np.full(len(soc), self.values["R0"])

    def _voltage_V(self, trajectory: Trajectory) -> Floats:
        filtered_A = trajectory.follow("filtered", trajectory.current_A, self.values["tau"])
        source_V = self._limited(self._source_V(trajectory.soc, filtered_A), trajectory.counted_soc)
        return source_V + self.values["R0"] * trajectory.current_A

    def _circuit(self, soc: Floats, temperature_degC: float | None) -> LinearEcm:
        ohm = self.values["K"] / np.maximum(soc, 0.01)
        return LinearEcm(
            soc,
            self.ocv_V(soc),
            self.step_resistance_ohm(soc),
            ((ohm, np.full(len(soc), self.values["tau"])),),
            omitted=("the polarization on charge: that of discharge holds both ways",),
        )
