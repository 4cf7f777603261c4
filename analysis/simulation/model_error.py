"""The 95 % interval for a measured voltage around a prediction, including the model's own error.

A model's error on an unseen load is far larger than its parameters' uncertainty, and no fit shows
it. This is an empirical rule: the error grows with the polarization, with the slope of the OCV, and
with the distance from the fitted data. `benchmarks/model_targets.py` measures how often it holds.
"""

import numpy as np

from analysis.data.arrays import Floats
from analysis.data.recording import Recording
from analysis.models.core.base import Model
from analysis.models.core.first_order_lag import follow_intervals
from analysis.models.core.fit_record import covered_currents_A, overall_rmse_V
from analysis.models.electrothermal import COLD_DEGC, Electrothermal

_COVERAGE_FACTOR = 2.0
_POLARIZATION_SHARE, _COLD_PULSES_SHARE = 0.11, 0.18
_MEMORY_S = 300.0
_SOC_ERROR = 0.01  # for each capacity's worth of charge that has passed, as a random walk
_REAL_MISFIT = 3e-4  # of the voltage; a closer fit scales down the polarization's and SOC's parts
_SHARE_PER_K = 0.01
_SHARE_PER_RANGE = 0.15  # for a current that is beyond the fitted ones by the largest of those
_VOLTAGE_PER_SOC = 0.5  # of the voltage, beyond the fitted SOC


def prediction_half_width_V(
    model: Model, recording: Recording, voltage_V: Floats, soc: Floats, degC: Floats | None
) -> Floats | None:
    """Returns the interval's half-width in each row, or None for a model that was not fitted."""
    if (fit := model.fit) is None or not fit.files:
        return None
    interval_s, current_A = recording.intervals_s(), recording.column("current_A")
    known_degC = np.empty(0) if degC is None else degC[np.isfinite(degC)]
    typical_degC = float(np.median(known_degC)) if len(known_degC) else None
    moved = np.cumsum(np.abs(np.diff(soc, prepend=soc[0])))
    shift = _SOC_ERROR * np.sqrt(moved)
    ocv_V, below_V, above_V = (model.ocv_V(soc + x * shift, typical_degC) for x in (0, -1, 1))
    # The slow part of an error outlasts the load that caused it.
    squares = (voltage_V - ocv_V) ** 2
    polarization = (squares + follow_intervals(interval_s, squares, _MEMORY_S, 0.0)[1]) / 2
    level_V, misfit_V = abs(float(model.ocv_V(np.array([0.5]))[0])), overall_rmse_V(fit.files)
    weight = min(1.0, misfit_V / (_REAL_MISFIT * level_V + 1e-12))
    low_A, high_A = covered_currents_A(fit)
    beyond_A = _beyond(current_A, (low_A, high_A)) / max(-low_A, high_A, 1e-12)
    share = _polarization_share(model, typical_degC)
    shares = (weight * share) ** 2 + (_SHARE_PER_RANGE * beyond_A) ** 2
    if degC is not None and fit.temperature_range_degC:
        own_degC = getattr(model, "temperature_degC", None)
        tested = model.temperatures_degC or (() if own_degC is None else (own_degC,))
        span = (tested[0], tested[-1]) if tested else fit.temperature_range_degC
        shares += (_SHARE_PER_K * np.nan_to_num(_beyond(degC, span))) ** 2
    variance = misfit_V**2 + shares * polarization + (weight * (above_V - below_V) / 2) ** 2
    variance += (_VOLTAGE_PER_SOC * level_V * _beyond(soc, fit.soc_range)) ** 2
    return np.asarray(_COVERAGE_FACTOR * np.sqrt(variance))


def _polarization_share(model: Model, degC: float | None) -> float:
    """The error's share of the polarization. It is larger near a cold test of pulses alone."""
    if not isinstance(model, Electrothermal):
        is_cold = degC is not None and degC < COLD_DEGC
        return _COLD_PULSES_SHARE if is_cold else _POLARIZATION_SHARE
    levels = model.temperatures_degC or (model.reference_degC,)
    shares = [
        _COLD_PULSES_SHARE if x < COLD_DEGC and x in model.pulses_only_degC else _POLARIZATION_SHARE
        for x in levels
    ]
    return float(np.interp(model.reference_degC if degC is None else degC, levels, shares))


def _beyond(values: Floats, span: tuple[float, float]) -> Floats:
    return np.asarray(np.abs(values - np.clip(values, *span)))
