"""The result of a simulation, and its CSV file."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.data.display import Displayable
from analysis.data.recording import Recording
from analysis.files.output import check_output, text_output
from analysis.models.core.base import Model
from analysis.simulation.starting_soc import SocOrigin
from analysis.uncertainty.coverage import percent
from drivers.errors import InputError

BDF_LABELS = {
    "time_s": "Test Time / s",
    "voltage_V": "Voltage / V",
    "current_A": "Current / A",
    "charge_Ah": "Net Capacity / Ah",
    "soc": "State of Charge / 1",
}
_TEMPERATURE_LABELS = {
    "temperature_degC": "Surface Temperature / degC",
    "core_temperature_degC": "Core Temperature / degC",
}
_BAND_LABELS = {
    "U_V": "Expanded Uncertainty at {} % / V",
    "u_instruments_V": "Standard Uncertainty from Instruments / V",
    "u_residuals_V": "Standard Uncertainty from Residuals / V",
    "U_prediction_V": "Prediction Interval Half-Width at 95 % / V",
}


@dataclass(frozen=True, eq=False)
class Simulation(Displayable):
    """A model's prediction, as `simulate` returns it.

    Attributes:
        model: The model that was simulated, scaled to the pack if one was given.
        recording: The input rows, with the current that was applied to the model.
        data: A DataFrame of `time_s`, the predicted `voltage_V`, `current_A`, `charge_Ah` and
            `soc`. An electro-thermal model adds the surface's `temperature_degC` and
            `core_temperature_degC`. With a band it also has `U_prediction_V`, the half-width of a
            95 % interval for the measured voltage; `u_residuals_V`; and, if the fit had a stated
            accuracy, `u_instruments_V` and `U_V`.
        initial_soc: The SOC at the start, from 0 to 1.
        initial_soc_from: Where that came from: "given", "run", "voltage" or "full charge".
        notices: Notices for the user, for example that the model was extrapolated.
    """

    model: Model
    recording: Recording = field(repr=False)
    data: pd.DataFrame = field(repr=False)
    initial_soc: float
    initial_soc_from: SocOrigin
    notices: tuple[str, ...]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the prediction as CSV in the Battery Data Format.

        Args:
            path: The file to write, usually ending in .bdf.csv. An existing file is replaced only
                if it is a simulation too.

        Raises:
            InputError: `path` is an input, holds something else, or has another format's suffix.
        """
        inputs = [self.recording.path, *filter(None, [self.model.path]), *self.model.inputs]
        header = ",".join(BDF_LABELS.values())
        coverage = percent(self.model.coverage)
        extra = {
            name: label.format(coverage)
            for name, label in (_TEMPERATURE_LABELS | _BAND_LABELS).items()
            if name in self.data
        }
        check_output(Path(path), inputs, replaces=header)
        if Path(path).suffix.lower() not in ("", ".csv", ".bdf", ".txt"):
            raise InputError(
                f"{path}: a simulation is written as plain CSV, so end its name in .bdf.csv. "
                "`benchctl export` turns that into Parquet."
            )
        with text_output(Path(path), inputs, replaces=header) as file:
            file.write(",".join([header, *extra.values()]) + "\n")
            rows = zip(*(self.data[name].tolist() for name in BDF_LABELS | extra), strict=True)
            digits = (",%.3f" if name in _TEMPERATURE_LABELS else ",%.3g" for name in extra)
            form = "%.15g,%.7f,%.9g,%.9g,%.7f" + "".join(digits) + "\n"
            file.writelines(form % row for row in rows)

    def to_dict(self) -> dict[str, Any]:
        """Returns a summary for JSON: the start, the end, the voltage range and the notices."""
        return {
            "model": self.model.name,
            "file": str(self.recording.path),
            "rows": len(self.data),
            "initial_soc": self.initial_soc,
            "initial_soc_from": self.initial_soc_from,
            "final_soc": float(self.data["soc"].iloc[-1]),
            "voltage_min_V": float(self.data["voltage_V"].min()),
            "voltage_max_V": float(self.data["voltage_V"].max()),
            **{
                f"max_{x}": float(self.data[x].max()) for x in _TEMPERATURE_LABELS if x in self.data
            },
            **{f"median_{x}": float(self.data[x].median()) for x in _BAND_LABELS if x in self.data},
            **({"coverage": self.model.coverage} if "U_V" in self.data else {}),
            "notices": list(self.notices),
        }
