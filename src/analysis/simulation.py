"""A model's voltage for the current of a recording."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from analysis.arrays import directions
from analysis.fitting.scale import check_soc
from analysis.models.base import Model
from analysis.models.storage import ModelSource, load_model
from analysis.readers import Source, read
from analysis.recording import Recording
from analysis.writing import text_output
from drivers.errors import InputError

SocOrigin = Literal["given", "run", "voltage"]

_BDF_LABELS = {
    "time_s": "Test Time / s",
    "voltage_V": "Voltage / V",
    "current_A": "Current / A",
    "charge_Ah": "Net Capacity / Ah",
    "soc": "State of Charge / 1",
}
_SOC_MARGIN = 0.01
_CURRENT_MARGIN = 0.05
_TEMPERATURE_MARGIN_K = 5.0
_VOLTAGE_DOUBT_V = 0.01
_SOC_DOUBT = 0.05


@dataclass(frozen=True, eq=False)
class Simulation:
    """A model's prediction for each row of a recording."""

    model: Model
    recording: Recording = field(repr=False)
    data: pd.DataFrame = field(repr=False)
    """`time_s`, the predicted `voltage_V`, `current_A`, `charge_Ah` and `soc` of each row."""
    initial_soc: float
    initial_soc_from: SocOrigin
    notices: tuple[str, ...]

    def save(self, path: str | os.PathLike[str]) -> None:
        """As CSV in the Battery Data Format. Of existing files, only a simulation is replaced."""
        inputs = [self.recording.path, *filter(None, [self.model.path]), *self.model.inputs]
        header = ",".join(_BDF_LABELS.values()) + "\n"
        with text_output(Path(path), inputs, replaces=header) as file:
            file.write(header)
            rows = zip(*(self.data[name].tolist() for name in _BDF_LABELS), strict=True)
            file.writelines("%.15g,%.7f,%.9g,%.9g,%.7f\n" % row for row in rows)  # noqa: UP031

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.model.name,
            "file": str(self.recording.path),
            "rows": len(self.data),
            "initial_soc": self.initial_soc,
            "initial_soc_from": self.initial_soc_from,
            "final_soc": float(self.data["soc"].iloc[-1]),
            "voltage_min_V": float(self.data["voltage_V"].min()),
            "voltage_max_V": float(self.data["voltage_V"].max()),
            "notices": list(self.notices),
        }


def simulate(model: ModelSource, source: Source, *, soc: float | None = None) -> Simulation:
    """Predicts the voltage in each row from its current alone.

    Without `soc` the initial SOC is the run's own, or else follows from the first voltage.
    """
    model, recording = load_model(model), read(source)
    recording.require_rows()
    notices = list(recording.notices)
    origin: SocOrigin
    if soc is not None:
        soc, origin = check_soc(soc), "given"
    elif recording.header and recording.header.initial_soc is not None:
        soc, origin = recording.header.initial_soc, "run"
    else:
        soc, origin = _soc_from_voltage(model, recording, notices), "voltage"
    data = recording.data[["time_s", "current_A", "charge_Ah"]].assign(
        voltage_V=model.voltage_V(recording, soc), soc=model.soc(recording, soc)
    )[list(_BDF_LABELS)]
    notices += _excursions(model, recording, data)
    return Simulation(model, recording, data, soc, origin, tuple(notices))


def _soc_from_voltage(model: Model, recording: Recording, notices: list[str]) -> float:
    if "voltage_V" not in recording.data:
        raise InputError(f"{recording.path} has no voltage to infer the SOC from. Give --soc.")
    current_A = recording.column("current_A")
    rest_rows = int(np.logical_and.accumulate(directions(current_A) == 0).sum())
    rows = slice(rest_rows * 9 // 10, max(rest_rows, 1))
    voltage_V = float(np.median(recording.column("voltage_V")[rows]))
    grid = np.linspace(-_SOC_DOUBT, 1 + _SOC_DOUBT, 2201)
    curve_V = model.ocv_V(grid) + model.step_resistance_ohm(grid) * current_A[rows].mean()
    curve_V = np.maximum.accumulate(curve_V) + 1e-9 * grid
    if not curve_V[0] - 0.2 < voltage_V < curve_V[-1] + 0.2:
        raise InputError(
            f"{recording.path} starts at {voltage_V:.3f} V, and the model's OCV spans "
            f"{curve_V[0]:.3f} to {curve_V[-1]:.3f} V. If it is the right model, give --soc."
        )
    around_V = voltage_V + _VOLTAGE_DOUBT_V * np.array([-1, 0, 1])
    low, soc, high = np.clip(np.interp(around_V, curve_V, grid), 0, 1)
    state = "at rest" if rest_rows else "under load, which makes it less certain"
    notices.append(f"The initial SOC, {soc:.3f}, was inferred from {voltage_V:.3f} V {state}.")
    if high - low > _SOC_DOUBT:
        notices.append(
            f"The OCV is flat there: within {_VOLTAGE_DOUBT_V * 1e3:.0f} mV the SOC could be "
            f"{low:.2f} to {high:.2f}. Give --soc if you know it."
        )
    return float(soc)


def _excursions(model: Model, recording: Recording, data: pd.DataFrame) -> list[str]:
    """Where the simulation leaves what the model was fitted to."""
    fit = model.fit
    checks = [("SOC", data["soc"], fit.soc_range if fit else (0.0, 1.0), _SOC_MARGIN, "")]
    if fit:
        low_A, high_A = min(fit.current_range_A[0], 0.0), max(fit.current_range_A[1], 0.0)
        margin_A = _CURRENT_MARGIN * max(-low_A, high_A)
        checks.append(("current", data["current_A"], (low_A, high_A), margin_A, " A"))
        if fit.temperature_range_degC and "temperature_degC" in recording.data:
            measured, fitted = recording.data["temperature_degC"], fit.temperature_range_degC
            checks.append(("temperature", measured, fitted, _TEMPERATURE_MARGIN_K, " degC"))
    notices = []
    for name, values, (low, high), margin, unit in checks:
        outside = (values < low - margin) | (values > high + margin)
        if outside.any():
            notices.append(
                f"The {name} spans {values.min():.3g} to {values.max():.3g}{unit}, beyond the "
                f"model's {low:.3g} to {high:.3g}{unit}. {outside.sum()} row(s) are extrapolated, "
                f"the first at {data['time_s'][outside].iloc[0]:.1f} s."
            )
    return notices
