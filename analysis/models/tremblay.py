"""Tremblay's OCV with a diffusion resistance: `V = OCV(s) + Ri i + Rd(i) i*`."""

from typing import ClassVar, Literal

import numpy as np

from analysis.data.arrays import Floats
from analysis.models.core.formula import FormulaModel
from analysis.models.core.integrator import Trajectory
from analysis.models.core.linear_ecm import LinearEcm
from analysis.models.shepherd import MIN_SOC, exponential_zone

LINEAR_PARAMETERS = ("E0", "A", "K", "Ri", "p0", "p1")
MIN_EFFICIENCY = 0.5

_MEAN_OCV_SOC = np.linspace(0.1, 1, 19)


def regressors(
    soc: Floats, current_A: Floats, filtered_A: Floats, capacity_Ah: float, per_Ah: float
) -> Floats:
    """Returns a column for each of `LINEAR_PARAMETERS` to multiply."""
    soc = np.maximum(soc, MIN_SOC)
    zone, knee = exponential_zone(capacity_Ah * (1 - soc), per_Ah), capacity_Ah * (1 - 1 / soc)
    by_rate = filtered_A * np.abs(current_A) / capacity_Ah
    return np.column_stack([np.ones(len(soc)), zone, knee, current_A, filtered_A, by_rate])


class Tremblay(FormulaModel):
    """Tremblay's model with a diffusion resistance `Rd = p1 |i| / i_1C + p0`.

    `i*` is the current low-pass filtered with time constant `t1 s + t0`, where s is the SOC.
    """

    UNITS: ClassVar = {"E0": "V", "A": "V", "B": "1/Ah", "K": "V/Ah"} | {
        "Ri": "ohm",
        "p0": "ohm",
        "p1": "ohm",
        "t0": "s",
        "t1": "s",
    }
    POSITIVE = ("B", "t0")
    NON_NEGATIVE = ("K", "Ri", "p0", "p1")

    model: Literal["tremblay"] = "tremblay"

    def _check(self) -> None:
        super()._check()
        if self.values["t0"] + self.values["t1"] <= 0:
            raise ValueError("parameters.t0 + t1, the time constant when full, must be positive")
        if not self.mean_ocv_V > 0:
            raise ValueError("parameters give no positive OCV")

    def _formula_ocv_V(self, soc: Floats) -> Floats:
        values = self.values
        columns = regressors(soc, 0 * soc, 0 * soc, self.capacity_Ah, values["B"])
        return np.asarray(columns @ [values[name] for name in LINEAR_PARAMETERS])

    def _diffusion_ohm(self, current_A: Floats) -> Floats:
        return self.values["p0"] + self.values["p1"] * np.abs(current_A) / self.capacity_Ah

    def _tau_s(self, soc: Floats) -> Floats:
        return np.asarray(self.values["t0"] + self.values["t1"] * soc.clip(0, 1))

    @property
    def mean_ocv_V(self) -> float:
        """The mean OCV from SOC 0.1 to 1."""
        return float(self._formula_ocv_V(_MEAN_OCV_SOC).clip(0).mean())

    def efficiency(self, current_A: Floats) -> Floats:
        """Returns the fraction of the capacity that a half cycle at this current can use."""
        ohm = self.values["Ri"] + self._diffusion_ohm(current_A)
        lost = np.abs(current_A) * ohm / self.mean_ocv_V
        share = np.where(current_A > 0, 1 / (1 + lost), 1 - lost)
        return np.asarray(np.maximum(share, MIN_EFFICIENCY))

    def ocv_V(self, soc: Floats, temperature_degC: float | None = None) -> Floats:
        return np.maximum(self._limited(self._formula_ocv_V(soc), soc), 0.0)

    def step_resistance_ohm(self, soc: Floats) -> Floats:
        return np.full(len(soc), self.values["Ri"])

    def _voltage_V(self, trajectory: Trajectory) -> Floats:
        trajectory.apply_usable_capacity(self.efficiency(trajectory.current_A), self.capacity_Ah)
        filtered_A = trajectory.follow(
            "filtered", trajectory.current_A, self._tau_s(trajectory.middle_soc)
        )
        return (
            self._limited(self._formula_ocv_V(trajectory.soc), trajectory.counted_soc)
            + self.values["Ri"] * trajectory.current_A
            + self._diffusion_ohm(trajectory.current_A) * filtered_A
        )

    def _circuit(self, soc: Floats, temperature_degC: float | None) -> LinearEcm:
        ohm = np.full(len(soc), self.values["p0"] + self.values["p1"])
        return LinearEcm(
            soc,
            self.ocv_V(soc),
            self.step_resistance_ohm(soc),
            ((ohm, self._tau_s(soc)),),
            omitted=("the efficiencies", "the dependence of Rd on current: it is that at 1C"),
        )
