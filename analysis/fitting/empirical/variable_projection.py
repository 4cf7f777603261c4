"""Separable least squares by variable projection (Golub and Pereyra, 1973).

For each trial of a formula's few nonlinear parameters, its linear ones are found by non-negative
least squares.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeVar

import numpy as np
from scipy.optimize import least_squares, nnls

from analysis.data.arrays import Floats
from analysis.fitting.common.least_squares import correlation_length
from analysis.fitting.common.linearized import UNDETERMINED_RELATIVE_U
from analysis.models.core.formula import FormulaModel

_GRID_POINTS = 4
_DIFFERENCE_INCREMENT = 1e-5

F = TypeVar("F", bound=FormulaModel)


@dataclass(frozen=True)
class SeparableFit:
    """The solution of a separable least-squares problem."""

    linear: Floats
    nonlinear: Floats
    """The parameters that the formula is not linear in."""
    covariance: Floats
    """The covariance of `linear` and then `nonlinear`, estimated from the residuals."""


def fit_separable(
    terms: Callable[[Floats], Floats],
    voltage_V: Floats,
    ranges: Sequence[tuple[float, float]],
    start: Floats | None = None,
) -> SeparableFit:
    """Fits `terms(nonlinear) @ linear` to the voltage, with no parameter below 0.

    `ranges` bounds the nonlinear parameters. Without `start`, the search begins at the best point
    of a logarithmic grid over them.
    """
    low, high = np.log(ranges).T

    def solve_linear(log_nonlinear: Floats) -> tuple[Floats, Floats]:
        columns = terms(np.exp(log_nonlinear))
        size = np.linalg.norm(columns, axis=0) + 1e-300
        orthogonal, triangle = np.linalg.qr(columns / size)
        linear = nnls(triangle, orthogonal.T @ voltage_V, maxiter=1000)[0] / size
        return linear, columns @ linear - voltage_V

    def errors_V(log_nonlinear: Floats) -> Floats:
        return solve_linear(log_nonlinear)[1]

    shares = (np.arange(_GRID_POINTS) + 0.5) / _GRID_POINTS
    grid = [low + np.array(each) * (high - low) for each in product(shares, repeat=len(low))]
    trials = grid if start is None else [np.log(start).clip(low, high)]
    best = min(trials, key=lambda each: float(np.linalg.norm(errors_V(each))))
    best = least_squares(errors_V, best, bounds=(low, high), max_nfev=60).x
    (linear, residuals_V), nonlinear = solve_linear(best), np.exp(best)
    columns = terms(nonlinear)
    slopes = [
        (terms(nonlinear + step) - columns) @ linear / step.sum()
        for step in np.diag(_DIFFERENCE_INCREMENT * nonlinear)
    ]
    jacobian = np.column_stack([columns, *slopes])
    size = np.linalg.norm(jacobian, axis=0) + 1e-30
    inverse = np.linalg.inv((jacobian / size).T @ (jacobian / size) + 1e-14 * np.eye(len(size)))
    variance = max(float(np.mean(residuals_V**2)) * correlation_length(residuals_V), 1e-12)
    return SeparableFit(linear, nonlinear, variance * inverse / np.outer(size, size))


def with_residual_uncertainty(model: F, u: dict[str, float]) -> tuple[F, list[str]]:
    """Returns the model with its parameters' standard uncertainties `u` from the residuals.

    Also returns a notice that names the parameters that the data do not determine, if any.
    """
    parameters = {
        name: each.model_copy(update={"u_residuals": u.get(name)})
        for name, each in model.parameters.items()
    }
    undetermined = [
        name for name in u if u[name] >= UNDETERMINED_RELATIVE_U * abs(model.values[name])
    ]
    notices = [f"The data do not determine {', '.join(undetermined)}."] if undetermined else []
    return model.model_copy(update={"parameters": parameters}), notices
