"""The record of what a model was fitted to, which shows the range in which it is valid."""

import math
from collections.abc import Sequence
from typing import Any, Literal

from pydantic import SerializerFunctionWrapHandler, model_serializer

from drivers.schema import NonNegative, Number, Positive, Schema


class FittedFile(Schema):
    """A file that the model was fitted to, and the model's RMSE on it."""

    name: str
    rows: int
    initial_soc: Number
    simulated: bool
    rmse_V: NonNegative
    """The model's RMSE over every row of this file, or over the curves taken from it."""
    serial: str | None = None

    @model_serializer(mode="wrap")
    def _without_unknown_serial(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leaves `serial` out of the model's file if it is not known."""
        return {name: value for name, value in dump(self).items() if value is not None}


class FittedCurve(Schema):
    """A discharge at constant current, and the model's RMSE on it."""

    current_A: Number
    charge_Ah: Positive
    rmse_V: NonNegative
    alone_rmse_V: NonNegative | None = None
    """The RMSE of a model fitted to this curve alone."""
    left_out_rmse_V: NonNegative | None = None
    """The RMSE of a model fitted to all the other curves (leave-one-out cross-validation)."""


class FitRecord(Schema):
    """The data behind a fit, the ranges that they cover, and the fit's notices."""

    files: tuple[FittedFile, ...]
    curves: tuple[FittedCurve, ...] = ()
    capacity_from: Literal["given", "rated", "measured"]
    soc_range: tuple[Number, Number]
    current_range_A: tuple[Number, Number]
    voltage_range_V: tuple[Number, Number] | None = None
    temperature_range_degC: tuple[Number, Number] | None = None
    notices: tuple[str, ...] = ()


def overall_rmse_V(files: Sequence[FittedFile]) -> float:
    """Returns the model's RMSE over all the rows of these files, or 0 if there is no file."""
    rows = [each.rows or 1 for each in files]
    squares = sum(count * each.rmse_V**2 for count, each in zip(rows, files, strict=True))
    return math.sqrt(squares / sum(rows)) if files else 0.0


def covered_currents_A(fit: FitRecord) -> tuple[float, float]:
    """Returns the fitted range of current, widened to include a rest."""
    return min(fit.current_range_A[0], 0.0), max(fit.current_range_A[1], 0.0)
