"""A parameter tabulated over SOC, with its uncertainty at each knot."""

from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from analysis.arrays import Floats
from analysis.uncertainty.quantity import Quantity
from drivers.schema import NonNegative, Number, Schema

Uncertainties = tuple[NonNegative | None, ...] | None


class Axes(Schema):
    soc: tuple[Number, ...] = Field(min_length=1)


class Table(Schema):
    """Linear between its knots. `u`, `U` and `k` are None if the accuracy was not known."""

    unit: str
    axes: Axes
    value: tuple[Number | None, ...]
    u: Uncertainties = None
    U: Uncertainties = None
    k: Uncertainties = None
    u_instruments: Uncertainties = None
    """The part of `u` from the instruments' gains and offsets."""
    u_residuals: Uncertainties = None
    """The part of `u` from what the fit left over: noise, and the model's misfit."""

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if any(left >= right for left, right in pairwise(self.axes.soc)):
            raise ValueError("axes.soc must rise")
        for name in ("value", "u", "U", "k", "u_instruments", "u_residuals"):
            column = getattr(self, name)
            if column is not None and len(column) != len(self.axes.soc):
                raise ValueError(f"{name} needs one entry for each of axes.soc")
        return self

    @property
    def soc(self) -> Floats:
        return np.array(self.axes.soc)

    @property
    def values(self) -> Floats:
        """NaN where there is none."""
        return np.array(self.value, np.float64)

    def at(self, soc: Floats | float) -> Floats:
        """Beyond the knots the outermost value holds."""
        return np.asarray(np.interp(soc, self.soc, self.values))

    def quantity(self, knot: int) -> Quantity:
        u, k = (None if column is None else column[knot] for column in (self.u, self.k))
        return Quantity(self.value[knot], self.unit, u, k)
