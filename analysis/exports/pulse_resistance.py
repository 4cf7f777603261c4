"""A model's resistance over SOC and current, as a pulse test would show it."""

import numpy as np

from analysis.data.arrays import Floats
from analysis.models.core.base import Model
from analysis.models.core.integrator import LoadRows

_PULSE_S = 10
_ROWS = 20
_RATES = (0.2, 0.5, 1, 2, 3, 4, 6, 10, 20)
_MAX_RATE_WITHOUT_FIT = 4
_CURRENT_RANGE_MARGIN = 1.05


def pulse_resistances(model: Model, soc: Floats) -> dict[str, Floats]:
    """Returns the 10 s pulse resistance, as a column for each direction and fitted C-rate.

    A column runs through `soc` for each temperature in turn, with NaN outside the fitted SOC range.
    """
    fit, one_c_A = model.fit, model.capacity_Ah
    low, high = fit.soc_range if fit else (0.0, 1.0)
    default_A = _MAX_RATE_WITHOUT_FIT * one_c_A
    range_A = fit.current_range_A if fit else (-default_A, default_A)
    return {
        f"R_{_PULSE_S}s_{direction}_{rate:g}C_ohm": np.array(
            [
                _pulse_ohm(model, start, sign * rate * one_c_A, degC)
                if low <= start <= high
                else np.nan
                for degC in model.temperatures_degC or (None,)
                for start in soc.tolist()
            ]
        )
        for direction, sign, limit_A in zip(("discharge", "charge"), (-1, 1), range_A, strict=True)
        for rate in _RATES
        if rate * one_c_A <= _CURRENT_RANGE_MARGIN * sign * limit_A
    }


def _pulse_ohm(model: Model, soc: float, current_A: float, degC: float | None) -> float:
    """Simulates a pulse from rest. A first row of zero duration gives the voltage before it."""
    is_on = np.append(0.0, np.ones(_ROWS))
    held_degC = None if degC is None else np.full(len(is_on), degC)
    rows = LoadRows(is_on * _PULSE_S / _ROWS, is_on * current_A, held_degC)
    voltage_V = model.advance(model.rested(soc), rows)[0]
    return float(voltage_V[-1] - voltage_V[0]) / current_A
