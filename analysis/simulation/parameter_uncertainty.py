"""The uncertainty that a simulated voltage has from its model's parameters.

Each of the model's independent errors is propagated by a finite difference: the model is perturbed
and simulated again. The resulting changes in voltage add in quadrature.
"""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from analysis.data.arrays import Floats
from analysis.models.core.base import Model
from analysis.models.core.covariance import Uncertainty
from analysis.models.core.fit_record import overall_rmse_V
from analysis.models.core.parameter_paths import entries_by_path, entry_values, perturb
from analysis.uncertainty.coverage import coverage_factor
from analysis.uncertainty.systematic_errors import random_sign_projection
from drivers.errors import InputError

_MAX_MIXTURES = 24
_FINITE_DIFFERENCE_STEP = 1e-3  # a whole standard uncertainty can take a time constant below 0
_SHARE_STEPS = 50


def uncertainty_columns(model: Model, predict: Callable[[Model], Floats]) -> dict[str, Floats]:
    """Returns the uncertainty columns of `Simulation.data`.

    `u_residuals_V` includes the fit's own RMSE. Without a stated accuracy the instruments' part is
    unknown, so `u_instruments_V` and `U_V` are left out.
    """
    if (uncertainty := model.uncertainty) is None:
        raise InputError(
            f"{model.name} holds no uncertainties to make a band from. Fit it again, with --refits "
            "10 unless it is a least-squares Thevenin model."
        )
    voltage_V = predict(model)

    def voltage_change_V(changes: Mapping[str, Floats], step: float) -> Floats:
        other = perturb(model, {path: step * each for path, each in changes.items()})
        with np.errstate(all="ignore"):
            return (predict(other) - voltage_V) / step

    misfit = overall_rmse_V(model.fit.files if model.fit else ()) ** 2
    variance = np.zeros(len(voltage_V))
    step = (
        math.sqrt(len(uncertainty.residuals))
        if uncertainty.from_refits
        else _FINITE_DIFFERENCE_STEP
    )
    for changes in _residual_changes(model, uncertainty):
        variance += voltage_change_V(changes, step) ** 2
    columns = {"u_residuals_V": np.sqrt(variance + misfit)}
    if uncertainty.instruments is None:
        return columns
    instrument_variance, largest = np.zeros(len(voltage_V)), np.zeros((2, len(voltage_V)))
    for error in uncertainty.instruments:
        changes = {path: np.array(each) for path, each in error.changes.items()}
        part_V = np.abs(
            voltage_change_V(changes, 1.0 if uncertainty.from_refits else _FINITE_DIFFERENCE_STEP)
        )
        instrument_variance += part_V**2
        if error.distribution == "rectangular":
            largest = np.array([np.maximum(largest[0], part_V), np.clip(part_V, *largest[::-1])])
    coverage, dof = uncertainty.coverage, uncertainty.residuals_dof or math.inf
    student_t_ratio = coverage_factor(1.0, (), coverage, dof) / coverage_factor(1.0, (), coverage)
    u_V = np.sqrt(student_t_ratio**2 * variance + misfit + instrument_variance)
    factors = _coverage_factors(largest / np.maximum(u_V, 1e-30), coverage)
    return {"U_V": factors * u_V, "u_instruments_V": np.sqrt(instrument_variance)} | columns


def _residual_changes(model: Model, uncertainty: Uncertainty) -> Iterator[dict[str, Floats]]:
    """Yields the perturbations of the model that represent the residuals' covariance.

    Each costs a simulation, so a long list is replaced by a few random-sign combinations with about
    the same covariance. Bootstrap refits are always used as they are.
    """
    count, first = len(uncertainty.residuals), len(uncertainty.instruments or ())
    rows = {
        path: uncertainty.change_matrix(path, len(entry_values(entry)))[first:]
        for path, entry in entries_by_path(model).items()
    }
    use_all = uncertainty.from_refits or count <= _MAX_MIXTURES
    for shares in np.eye(count) if use_all else random_sign_projection(_MAX_MIXTURES, count):
        yield {path: shares @ each for path, each in rows.items()}


def _coverage_factors(shares: Floats, coverage: float) -> Floats:
    """Returns each row's coverage factor k.

    `shares` holds the two largest rectangular contributions as fractions of u. The remainder is
    treated as normal.
    """
    first, second = np.nan_to_num(shares)
    rest = np.sqrt(np.maximum(1 - first**2 - second**2, 0.0))
    # The two smaller parts are the ones quantized: k is sensitive to them when the first dominates.
    steps = np.round(second * _SHARE_STEPS) + 1j * np.round(rest * _SHARE_STEPS)
    kinds, kind = np.unique(steps / _SHARE_STEPS, return_inverse=True)
    pairs = ((math.sqrt(max(1 - abs(each) ** 2, 0.0)), each.real) for each in kinds.tolist())
    return np.array([coverage_factor(1.0, each, coverage) for each in pairs])[kind]
