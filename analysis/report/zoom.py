"""The charts that zoom: their channels, their points packed for the page, and their script."""

import base64
import json
import math
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from analysis.data.arrays import Floats
from analysis.data.recording import Recording
from analysis.presentation.units import scaled_unit
from analysis.report.markup import CaptionedFigure, typeset
from analysis.report.plots.figure_style import BLUE, GREY, ORANGE
from analysis.report.plots.traces import PALE_BLUE, drawn_gaps, drawn_rows
from analysis.simulation.validate import Validation

_FOLDER = Path(__file__).parent
# Each module comes after those that it imports.
_MODULES = (
    "chart/format.js",
    "chart/plot.js",
    "chart/gestures.js",
    "chart/chart.js",
    "templates/stored_chart.js",
)
_TEAL = "#0f766e"
_TIME_STEP_S = 1e-3
_DIGITS = 5  # after the first digit of a curve's largest value


@dataclass(frozen=True)
class ZoomChart:
    """Curves over a recording's time, which take the place of a figure on the screen."""

    picture: CaptionedFigure
    """What is printed, and shown where scripts do not run."""
    recording: Recording
    channels: list[dict[str, Any]]
    """The panels from top to bottom, as chart/plot.js describes them."""
    curves: Mapping[str, Floats]
    """The values in each row, by the names that the channels use."""
    simulated: bool
    picture_button: str = ""
    """The label of a button that shows the picture, if that holds more than the chart."""

    def pack(self, max_rows: int) -> str:
        """Returns the chart as compressed JSON in base64, with about `max_rows` of each curve."""
        time_s, gaps = self.recording.column("time_s"), drawn_gaps(self.recording)
        curves = {}
        for name, values in self.curves.items():
            rows = drawn_rows(self.recording, values, max_rows // 4)
            rows = rows[np.isfinite(values[rows])]
            size = np.abs(values[rows]).max(initial=0.0) or 1.0
            step = 10.0 ** (math.floor(math.log10(size)) - _DIGITS)
            curves[name] = [_encode(time_s[rows], _TIME_STEP_S), _encode(values[rows], step)]
        stored = {
            "start_s": float(self.recording.start_s),
            "end_s": float(time_s[-1]),
            "simulated": self.simulated,
            "limits": {},
            "channels": self.channels,
            "gaps_s": ((time_s[gaps] + time_s[(gaps - 1).clip(0)]) / 2).tolist(),
            "curves": curves,
        }
        text = json.dumps(stored, separators=(",", ":"))
        return base64.b64encode(zlib.compress(text.encode(), 4)).decode()


def _encode(values: Floats, step: float) -> dict[str, Any]:
    """Delta encoding: neighbours differ by few steps, so their differences compress well."""
    counts = np.rint(values / step).astype(np.int64)
    return {"step": step, "differences": np.diff(counts, prepend=0).tolist()}


def script() -> str:
    """Joins the chart's modules into one script, since a page of one file cannot import them."""
    text = "\n".join((_FOLDER / name).read_text(encoding="utf-8") for name in _MODULES)
    return re.sub(r"(?m)^import .*\n|^export ", "", text)


def style() -> str:
    """Returns the CSS of the chart's buttons and canvas."""
    return (_FOLDER / "chart" / "chart.css").read_text(encoding="utf-8")


def of_recording(picture: CaptionedFigure, recording: Recording) -> ZoomChart:
    """Returns the chart of a recording's voltage, current and temperature."""
    current, current_values = _current_channel(recording, ORANGE)
    channels = [_voltage_channel({"name": "voltage", "colour": BLUE}), current]
    curves = {"voltage": recording.column("voltage_V"), "current": current_values}
    if "temperature_degC" in recording.data:
        line = {"name": "temperature", "colour": _TEAL}
        channels.append(_channel("Temperature", "degC", 1, 1.0, line))
        curves["temperature"] = recording.column("temperature_degC")
    return ZoomChart(picture, recording, channels, curves, recording.simulated)


def of_prediction(picture: CaptionedFigure, validation: Validation) -> ZoomChart:
    """Returns the chart of measured and predicted voltage, the error and the current."""
    simulation = validation.simulation
    recording = simulation.recording
    voltage = _voltage_channel(
        {"name": "measured", "label": "Measured", "colour": PALE_BLUE, "width": 3},
        {"name": "predicted", "label": "Predicted", "colour": ORANGE, "width": 1},
    )
    error = _channel("Error", "mV", 1, 1.0, {"name": "error", "colour": GREY}) | {"signed": True}
    current, current_values = _current_channel(recording, BLUE)
    curves = {
        "measured": recording.column("voltage_V"),
        "predicted": simulation.data["voltage_V"].to_numpy(),
        "error": np.round(1e3 * validation.errors_V, 2),
        "current": current_values,
    }
    if (band_V := validation._band_V) is not None:
        error["band"], curves["band"] = "band", np.round(1e3 * band_V, 1)
    simulated = recording.simulated or simulation.model.simulated
    return ZoomChart(picture, recording, [voltage, error, current], curves, simulated, "Histograms")


def _channel(
    label: str, unit: str, digits: int, least_span: float, *lines: dict[str, Any]
) -> dict[str, Any]:
    title, unit = typeset(f"{label} / {unit}"), typeset(unit)
    return {"title": title, "unit": unit, "digits": digits, "leastSpan": least_span, "lines": lines}


def _voltage_channel(*lines: dict[str, Any]) -> dict[str, Any]:
    return _channel("Voltage", "V", 4, 0.002, *lines) | {"height": 1.7}


def _current_channel(recording: Recording, colour: str) -> tuple[dict[str, Any], Floats]:
    current_A = recording.column("current_A")
    largest_A = float(np.abs(current_A).max())
    unit, factor = scaled_unit("A", [largest_A])
    # A row's current is the one that flowed since the previous row.
    line = {"name": "current", "colour": colour, "isStepped": True}
    least_span = 0.02 * factor * largest_A or 1.0
    return _channel("Current", unit, 3, least_span, line) | {"signed": True}, factor * current_A
