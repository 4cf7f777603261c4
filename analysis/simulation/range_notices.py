"""Says where a simulation goes beyond the conditions that its model was fitted to."""

import numpy as np
import pandas as pd

from analysis.data.arrays import Floats
from analysis.data.temperature import check_temperature
from analysis.models.core.base import Model
from analysis.models.core.fit_record import covered_currents_A
from analysis.models.electrothermal import Electrothermal
from analysis.preprocessing.initial_soc import soc_range_notices
from drivers.text import counted

_SOC_MARGIN = 0.01
_CURRENT_MARGIN = 0.05
_VOLTAGE_MARGIN = 0.02  # of the highest fitted voltage
_TEMPERATURE_MARGIN_K = 5.0
_SELF_HEATING_K = 10.0


def temperature_notices(model: Model, degC: float | None) -> list[str]:
    """Checks a given temperature, and returns a notice if the model cannot use it."""
    if degC is None:
        return []
    check_temperature(degC)
    unused = "The model has no tables over temperature, so --temperature changes nothing."
    return [] if model.depends_on_temperature else [unused]


def _tested_range_degC(model: Model) -> tuple[float, float]:
    """The fitted temperatures, without those of a chamber on its way to or from a test."""
    assert model.fit and model.fit.temperature_range_degC
    low, high = model.fit.temperature_range_degC
    if not isinstance(model, Electrothermal):
        return low, high
    levels = model.temperatures_degC or (model.reference_degC,)
    return max(low, levels[0] - _TEMPERATURE_MARGIN_K), min(high, levels[-1] + _SELF_HEATING_K)


def extrapolation_notices(model: Model, data: pd.DataFrame, degC: Floats | None) -> list[str]:
    """Returns notices of where the simulation leaves the ranges that the model was fitted to."""
    fit = model.fit
    checks = [("SOC", data["soc"], fit.soc_range if fit else (0.0, 1.0), _SOC_MARGIN, "")]
    if fit:
        low_A, high_A = covered_currents_A(fit)
        margin_A = _CURRENT_MARGIN * max(-low_A, high_A)
        checks.append(("current", data["current_A"], (low_A, high_A), margin_A, " A"))
        if fit.voltage_range_V:
            margin_V = _VOLTAGE_MARGIN * fit.voltage_range_V[1]
            checks.append(("voltage", data["voltage_V"], fit.voltage_range_V, margin_V, " V"))
        if fit.temperature_range_degC and degC is not None:
            measured, fitted = pd.Series(degC, data.index), _tested_range_degC(model)
            checks.append(("temperature", measured, fitted, _TEMPERATURE_MARGIN_K, " degC"))
    notices = soc_range_notices(data["soc"].min(), data["soc"].max())
    if model.temperatures_degC and (degC is None or np.isnan(degC).any()):
        notices.append(
            "With no temperature given, the model's main tables are used. Give --temperature."
        )
    for name, values, (low, high), margin, unit in checks:
        outside = (values < low - margin) | (values > high + margin)
        if outside.any():
            notices.append(
                f"The {name} spans {values.min():.3g} to {values.max():.3g}{unit}, beyond the "
                f"model's {low:.3g} to {high:.3g}{unit}. "
                f"{counted(outside.sum(), 'row is', 'rows are')} extrapolated, the first at "
                f"{data['time_s'][outside].iloc[0]:.1f} s."
            )
    return notices
