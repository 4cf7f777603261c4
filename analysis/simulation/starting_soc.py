"""Settles the SOC at which a simulation starts: given, recorded, or inferred from a voltage."""

from typing import Literal

import numpy as np

from analysis.data.arrays import current_directions
from analysis.data.recording import Recording
from analysis.models.core.base import Model
from analysis.preprocessing.initial_soc import check_soc
from drivers.errors import InputError

SocOrigin = Literal["given", "run", "voltage", "full charge"]

_VOLTAGE_TOLERANCE_V = 0.01
_SOC_TOLERANCE = 0.05
_OCV_RANGE_MARGIN_V = 0.2
_HIGHEST_CELL_V = 4.0  # at half charge


def starting_soc(
    model: Model,
    recording: Recording | None,
    soc: float | None,
    rested_V: float | None,
    degC: float | None,
    notices: list[str],
) -> tuple[float, SocOrigin]:
    """Returns the SOC and where it came from. Warnings about it are added to `notices`."""
    if soc is not None:
        return check_soc(soc), "given"
    if rested_V is not None:
        return _soc_from_voltage(model, "The cell", rested_V, 0.0, degC, notices), "voltage"
    if recording is None:
        raise InputError(
            "Steps need a starting SOC. Give --soc, or the rested voltage with --rested."
        )
    if recording.header and recording.header.initial_soc is not None:
        return recording.header.initial_soc, "run"
    if "voltage_V" not in recording.data:
        raise InputError(f"{recording.path} has no voltage to infer the SOC from. Give --soc.")
    current_A = recording.column("current_A")
    rest_rows = int(np.logical_and.accumulate(current_directions(current_A) == 0).sum())
    rows = slice(rest_rows * 9 // 10, max(rest_rows, 1))
    voltage_V = float(np.median(recording.column("voltage_V")[rows]))
    load_A = 0.0 if rest_rows else float(current_A[0])
    soc = _soc_from_voltage(model, str(recording.path), voltage_V, load_A, degC, notices)
    return soc, "voltage"


def _soc_from_voltage(
    model: Model, what: str, voltage_V: float, load_A: float, degC: float | None, notices: list[str]
) -> float:
    """Infers the SOC from a voltage by inverting `OCV + R0 i`, and adds notices on the result."""
    grid = np.linspace(-_SOC_TOLERANCE, 1 + _SOC_TOLERANCE, 2201)
    curve_V = model.ocv_V(grid, degC) + model.step_resistance_ohm(grid) * load_A
    curve_V = np.maximum.accumulate(curve_V) + 1e-9 * grid
    cells = max(1.0, float(np.median(curve_V)) / _HIGHEST_CELL_V)
    margin_V = _OCV_RANGE_MARGIN_V * cells
    if not curve_V[0] - margin_V < voltage_V < curve_V[-1] + margin_V:
        raise InputError(
            f"{what} starts at {voltage_V:.3f} V, and the model's OCV spans "
            f"{curve_V[0]:.3f} to {curve_V[-1]:.3f} V. If it is the right model, give --soc."
        )
    tolerance_V = _VOLTAGE_TOLERANCE_V * cells
    around_V = voltage_V + tolerance_V * np.array([-1, 0, 1])
    low, soc, high = np.clip(np.interp(around_V, curve_V, grid), 0, 1)
    state = "under load" if load_A else "at rest"
    notices.append(f"The initial SOC, {soc:.3f}, was inferred from {voltage_V:.3f} V {state}.")
    if load_A:
        notices.append(
            f"Under load it can be too {'low' if load_A < 0 else 'high'} by 0.2 or more, since the "
            "polarization so far is not known, and every predicted voltage shifts with it. "
            "Give --soc."
        )
    if high - low > _SOC_TOLERANCE:
        notices.append(
            f"The OCV is flat there: within {tolerance_V * 1e3:.0f} mV the SOC could "
            f"be {low:.2f} to {high:.2f}. Give --soc if you know it."
        )
    return float(soc)
