"""A model with two RC pairs whose 11 parameters all depend on the current.

Its OCV is `a0 exp(-a1 s) + a2 s^3 + a3 s^2 + a4 s + a5`, where s is the SOC.
"""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from analysis.data.arrays import Floats
from analysis.models.core.formula import FormulaModel
from analysis.models.core.integrator import Trajectory
from analysis.models.core.linear_ecm import LinearEcm
from analysis.models.core.parameters import check_units
from analysis.models.shepherd import MAX_EXPONENT
from drivers.errors import InputError
from drivers.schema import NonNegative, Number, Schema
from drivers.text import counted

TREND_UNITS = {"a0": "V", "a1": "1", "a2": "V", "a3": "V", "a4": "V", "a5": "V"} | {
    "Ri": "ohm",
    "R1": "ohm",
    "C1": "F",
    "R2": "ohm",
    "C2": "F",
}
Form = Literal["constant", "linear", "quadratic", "exponential"]

_COEFFICIENTS = {"constant": 1, "linear": 2, "quadratic": 3, "exponential": 2}
_MIN_R_OR_C = 1e-9


def basis(form: Form, rate: Floats, decay: float) -> Floats:
    """Returns a trend's basis functions at each C-rate, with a row for each coefficient."""
    if form == "exponential":
        return np.array([np.ones(len(rate)), np.exp(-decay * rate)])
    return np.array([rate**power for power in range(_COEFFICIENTS[form])])


def open_circuit_V(a: Sequence[Floats], soc: Floats) -> Floats:
    """Evaluates the OCV formula with the coefficients `a[0]` to `a[5]`."""
    knee = np.exp(np.minimum(-a[1] * soc, MAX_EXPONENT))
    return np.asarray(a[0] * knee + ((a[2] * soc + a[3]) * soc + a[4]) * soc + a[5])


def clip_to_physical(values: Sequence[Floats]) -> list[Floats]:
    """Returns the 11 parameters with R and C kept positive, since a trend can overshoot."""
    return [*values[:6], *(np.maximum(each, _MIN_R_OR_C) for each in values[6:])]


class Trend(Schema):
    """A parameter over the C-rate x: `c0 + c1 x + c2 x^2` or `c0 + c1 exp(-decay x)`."""

    unit: str
    form: Form = "constant"
    coefficients: tuple[Number, ...]
    decay: NonNegative = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.coefficients) != _COEFFICIENTS[self.form]:
            raise ValueError(
                f"{self.form} takes {counted(_COEFFICIENTS[self.form], 'coefficient')}"
            )
        return self

    def at(self, rate: Floats) -> Floats:
        """Evaluates the parameter at each C-rate."""
        return np.asarray(np.array(self.coefficients) @ basis(self.form, rate, self.decay))


class Rate2rc(FormulaModel):
    """The current-dependent 2RC model, with a `Trend` for each of its parameters."""

    model: Literal["rate-2rc"] = "rate-2rc"
    trends: dict[str, Trend]
    rate_range: tuple[NonNegative, NonNegative]
    """The C-rates that were fitted. Beyond them the parameters hold their value."""

    def _check(self) -> None:
        super()._check()
        check_units("trends", self.trends, TREND_UNITS)
        if self.rate_range[0] > self.rate_range[1]:
            raise ValueError("rate_range must not fall")

    def at(self, current_A: Floats) -> list[Floats]:
        """Returns the 11 parameters at each current, in the order of `TREND_UNITS`."""
        rate = np.clip(np.abs(current_A) / self.capacity_Ah, *self.rate_range)
        return clip_to_physical([self.trends[name].at(rate) for name in TREND_UNITS])

    def ocv_V(self, soc: Floats, temperature_degC: float | None = None) -> Floats:
        return self._limited(open_circuit_V(self.at(0 * soc), soc), soc)

    def step_resistance_ohm(self, soc: Floats) -> Floats:
        return self.at(0 * soc)[6]

    def _voltage_V(self, trajectory: Trajectory) -> Floats:
        values = self.at(trajectory.current_A)
        ocv_V = self._limited(open_circuit_V(values, trajectory.soc), trajectory.counted_soc)
        voltage_V = ocv_V + values[6] * trajectory.current_A
        for name, (ohm, farads) in (("v1", values[7:9]), ("v2", values[9:])):
            voltage_V += trajectory.follow(name, ohm * trajectory.current_A, ohm * farads)
        return voltage_V

    def _circuit(self, soc: Floats, temperature_degC: float | None) -> LinearEcm:
        values = self.at(0 * soc)
        return LinearEcm(
            soc,
            self.ocv_V(soc),
            values[6],
            tuple((ohm, ohm * farads) for ohm, farads in (values[7:9], values[9:])),
            omitted=("the trends over current: all parameters are those at the lowest current",),
        )

    def cell_tables(self) -> dict[str, Any]:
        """Raises InputError, since the OCV depends on current and cannot describe a rest."""
        raise InputError(
            f"{self.name} cannot be a simulated cell: a rate-2rc model's OCV changes with the "
            "current, and says little about a rest. Fit a thevenin or rint model for that."
        )
