"""A model's numbers: single parameters and tables over SOC, with their uncertainties."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Literal, Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from analysis.data.arrays import Floats
from analysis.uncertainty.quantity import Quantity
from drivers.schema import NonNegative, Number, Positive, Schema

Uncertainties = tuple[NonNegative | None, ...] | None


class HasUnit(Protocol):
    """Anything that states its unit, such as a parameter or a table."""

    @property
    def unit(self) -> str: ...


class Parameter(Schema):
    """A scalar parameter. Its uncertainty fields mean the same as those of a `Table`."""

    value: Number
    u: NonNegative | None = None
    U: NonNegative | None = None
    k: NonNegative | None = None
    unit: str
    u_instruments: NonNegative | None = None
    u_residuals: NonNegative | None = None

    def quantity(self) -> Quantity:
        """Returns the parameter as a `Quantity`."""
        return Quantity(self.value, self.unit, self.u, self.k)


class Capacity(Parameter):
    """The charge between SOC 0 and 1. It has an uncertainty only if it was measured."""

    value: Positive
    k: Positive | None = None
    unit: Literal["Ah"] = "Ah"


def round_for_file(value: float) -> float:
    """Rounds a fitted number to the eight digits that a model file keeps."""
    return float(f"{value:.8g}")


def rounded_parameter(value: float, unit: str) -> Parameter:
    return Parameter(value=round_for_file(value), unit=unit)


class Axes(Schema):
    """The knots (breakpoints) of a table, in rising order."""

    soc: tuple[Number, ...] = Field(min_length=1)


class Table(Schema):
    """A look-up table over SOC, interpolated linearly between its knots.

    `u`, `U` and `k` are None if the instruments' accuracy was not known.

    Attributes:
        unit: The unit of the values and their uncertainties.
        axes: The knots, as `axes.soc`.
        value: The value at each knot, or None where there is none.
        u: The combined standard uncertainty at each knot.
        U: The expanded uncertainty, `k u`.
        k: The coverage factor.
        u_instruments: The part of `u` from the instruments' gains and offsets.
        u_residuals: The part of `u` from the fit's residuals: noise and the model's misfit.
    """

    unit: str
    axes: Axes
    value: tuple[Number | None, ...]
    u: Uncertainties = None
    U: Uncertainties = None
    k: Uncertainties = None
    u_instruments: Uncertainties = None
    u_residuals: Uncertainties = None

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if any(left >= right for left, right in pairwise(self.axes.soc)):
            raise ValueError("axes.soc must rise")
        for name in ("value", "u", "U", "k", "u_instruments", "u_residuals"):
            column = getattr(self, name)
            if column is not None and len(column) != len(self.axes.soc):
                raise ValueError(f"{name} needs one entry for each of axes.soc")
        return self

    @classmethod
    def of(cls, unit: str, soc: Floats, values: Floats | float) -> Self:
        """Builds a table without uncertainties, with its values rounded to eight digits."""
        rounded = map(round_for_file, np.broadcast_to(values, soc.shape))
        return cls(unit=unit, axes=Axes(soc=tuple(soc.tolist())), value=tuple(rounded))

    @property
    def soc(self) -> Floats:
        return np.array(self.axes.soc)

    @property
    def values(self) -> Floats:
        """The values as an array, with NaN where there is none."""
        return np.array(self.value, np.float64)

    def at(self, soc: Floats | float) -> Floats:
        """Interpolates the table linearly. Beyond the knots it holds the outermost value.

        Args:
            soc: One SOC or an array of them, from 0 to 1.

        Returns:
            The value at each SOC, in the table's `unit`.
        """
        return np.asarray(np.interp(soc, self.soc, self.values))

    def extended(self, soc: Floats) -> Floats:
        """Interpolates like `at`, but extrapolates linearly beyond the knots."""
        return interpolate_or_extrapolate(soc, self.soc, self.values)

    def quantity(self, knot: int) -> Quantity:
        """Returns the value at the knot with this index as a `Quantity`."""
        u, k = (None if column is None else column[knot] for column in (self.u, self.k))
        return Quantity(self.value[knot], self.unit, u, k)


def interpolate_or_extrapolate(soc: Floats, knots: Floats, values: Floats) -> Floats:
    """Interpolates linearly between the knots, and extrapolates the end slopes beyond them."""
    inside = np.interp(soc, knots, values)
    if len(knots) == 1:
        return np.asarray(inside)
    slopes = np.diff(values) / np.diff(knots)
    below, above = np.minimum(soc - knots[0], 0), np.maximum(soc - knots[-1], 0)
    return np.asarray(inside + slopes[0] * below + slopes[-1] * above)


def check_units(
    where: str,
    found: Mapping[str, HasUnit],
    units: Mapping[str, str],
    optional: tuple[str, ...] = (),
) -> None:
    """Raises ValueError unless `found` has these names, in these units."""
    if unknown := sorted(found.keys() - units.keys()):
        known = f"one of {', '.join(units)}" if units else "part of this model"
        raise ValueError(f"{where}.{unknown[0]} is not {known}")
    for name, unit in units.items():
        if name not in found and name not in optional:
            raise ValueError(f"{where}.{name} is missing")
        if name in found and found[name].unit != unit:
            raise ValueError(f"{where}.{name} must be in '{unit}'")


def check_positive(where: str, parameters: Mapping[str, Parameter]) -> None:
    """Raises ValueError if a parameter is not above 0."""
    for name, parameter in parameters.items():
        if parameter.value <= 0:
            raise ValueError(f"{where}.{name} must be positive")
