"""The covariance of a model's fitted numbers, stored as their change per source of error.

Uncertainty budgets, correlations and prediction intervals are all computed from these changes.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from analysis.data.arrays import Floats
from analysis.models.core.parameter_paths import (
    S,
    checksums,
    entries_by_path,
    entry_values,
    map_entries,
)
from analysis.models.core.parameters import round_for_file
from analysis.uncertainty.coverage import DEFAULT_COVERAGE
from analysis.uncertainty.quantity import Contribution, Quantity
from drivers.schema import Number, Positive, Schema

RESIDUALS = "noise and misfit"

_COLUMNS = ("u", "U", "k", "u_instruments", "u_residuals")

Changes = dict[str, tuple[Number, ...]]
"""How one error changes the numbers, by parameter path. Paths that are absent do not change."""


def serialize_changes(changes: Mapping[str, Floats]) -> Changes:
    """Prepares changes for the model file: six digits, 0 for NaN, and no all-zero entries."""
    return {
        path: tuple(float(f"{x:.6g}") for x in np.nan_to_num(each))
        for path, each in changes.items()
        if np.nan_to_num(each).any()
    }


class ErrorSource(Schema):
    """One error source of the instruments, such as a gain, and its effect on the model."""

    source: str
    distribution: Literal["rectangular", "normal"]
    u: Positive
    unit: str
    dof: Positive | None = None
    changes: Changes
    """The change in the model's numbers that an error of size `u` causes."""

    @classmethod
    def of(cls, source: Contribution, changes: Mapping[str, Floats]) -> Self:
        """Builds the entry from a line of an uncertainty budget and the changes that it causes."""
        fields = {"source": source.source, "distribution": source.distribution, "unit": source.unit}
        dof = source.dof if math.isfinite(source.dof) else None
        return cls.model_validate(
            fields | {"u": source.u_source, "dof": dof, "changes": serialize_changes(changes)}
        )


class Uncertainty(Schema):
    """A model's covariance in factored form, as a list of independent errors.

    Each error has a vector of changes d, and the covariance is the sum of the outer products d d^T.
    """

    coverage: Annotated[float, Field(strict=True, ge=0.5, lt=1)] = DEFAULT_COVERAGE
    instruments: tuple[ErrorSource, ...] | None
    """None if the instruments' accuracy was not stated."""
    residuals: tuple[Changes, ...]
    residuals_dof: Positive | None = None
    """The degrees of freedom of the residuals' part. None means infinite."""
    from_refits: bool = False
    """Whether each of `residuals` is the change in one of N bootstrap refits, over sqrt(N)."""

    sums: dict[str, Number] = Field(default_factory=dict)
    """A checksum for each path, the sum of the absolute values, which reveals later edits."""

    def matches(self, model: Schema) -> bool:
        """Tells whether the model still has the shapes and checksums that it was fitted with."""
        numbers, sums = entries_by_path(model), checksums(model)
        return all(
            path in numbers and len(each) == len(entry_values(numbers[path]))
            for changes in self._every_change()
            for path, each in changes.items()
        ) and all(math.isclose(x, sums.get(at, -1), rel_tol=1e-7) for at, x in self.sums.items())

    def scale_to_pack(self, cell: Schema, pack: Schema) -> Self:
        """Scales the changes at each path by the ratio of the pack's numbers to the cell's."""
        sums = checksums(pack)
        factors = {at: sums[at] / each if each else 1.0 for at, each in checksums(cell).items()}

        def times(changes: Changes) -> Changes:
            return {at: tuple(factors[at] * x for x in each) for at, each in changes.items()}

        instruments = self.instruments and tuple(
            each.model_copy(update={"changes": times(each.changes)}) for each in self.instruments
        )
        residuals = tuple(map(times, self.residuals))
        return self.model_copy(
            update={"instruments": instruments, "residuals": residuals, "sums": sums}
        )

    def change_matrix(self, path: str, size: int) -> Floats:
        """Returns the changes of the `size` numbers at one path.

        The matrix has a row for each error, with the instruments' errors first.
        """
        rows = [each.get(path, (0.0,) * size) for each in self._every_change()]
        return np.array(rows).reshape(-1, size)

    def _every_change(self) -> tuple[Changes, ...]:
        return (*(each.changes for each in self.instruments or ()), *self.residuals)

    def quantity(self, value: float, unit: str, changes: Floats) -> Quantity:
        """Builds a `Quantity` with its budget from one column of `change_matrix`.

        If the instruments' accuracy was not stated, it has a budget but no combined `u`.
        """
        errors = self.instruments or ()
        parts = [
            Contribution(x.source, x.distribution, x.u, x.unit, change / x.u, x.dof or math.inf)
            for x, change in zip(errors, changes.tolist(), strict=False)
        ]
        u_residuals = float(np.linalg.norm(changes[len(errors) :]))
        parts.append(
            Contribution(
                RESIDUALS, "normal", u_residuals, unit, 1.0, self.residuals_dof or math.inf, True
            )
        )
        found = Quantity.of(value, unit, parts, self.coverage)
        if self.instruments is None:
            return Quantity(value, unit, budget=found.budget, coverage=self.coverage)
        return found


def with_uncertainty(model: S, uncertainty: Uncertainty) -> S:
    """Returns a copy that holds `uncertainty`, and `u`, `U` and `k` beside each fitted value."""
    count = len(uncertainty.instruments or ())

    def annotate(path: str, entry: Any) -> Any:
        if not isinstance(entry, Schema):
            return entry
        values = entry_values(entry)
        changes = uncertainty.change_matrix(path, len(values))
        if not changes.any():  # the value was given, not fitted
            return entry
        columns: dict[str, Any] = {"u_residuals": np.linalg.norm(changes[count:], axis=0)}
        if uncertainty.instruments is not None:
            combined = [uncertainty.quantity(0.0, "", each) for each in changes.T]
            columns |= {key: [getattr(each, key) for each in combined] for key in ("u", "U", "k")}
            columns["u_instruments"] = np.linalg.norm(changes[:count], axis=0)
        listed = {key: _rounded_column(each, values) for key, each in columns.items()}
        is_table = isinstance(getattr(entry, "value", None), tuple)
        return entry.model_copy(update={k: x if is_table else x[0] for k, x in listed.items()})

    own = uncertainty.model_copy(update={"sums": checksums(model)})
    return map_entries(model, annotate).model_copy(update={"uncertainty": own})


def without_uncertainty(model: S) -> S:
    """Returns a copy of the model with every uncertainty removed."""

    def strip(_path: str, entry: Any) -> Any:
        if not isinstance(entry, Schema):
            return entry
        return entry.model_copy(update=dict.fromkeys(_COLUMNS))

    return map_entries(model, strip).model_copy(update={"uncertainty": None})


def _rounded_column(column: Sequence[float], values: Floats) -> tuple[float | None, ...]:
    pairs = zip(values, column, strict=True)
    return tuple(None if np.isnan(value) else round_for_file(each) for value, each in pairs)
