"""The report's figures, as SVG. They hold no user text: names go into the captions."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.arrays import Floats, Indices
from analysis.listing import parameter_label, shown_unit
from analysis.models.base import Model
from analysis.recording import Recording
from analysis.report.markup import typeset
from analysis.validation import Validation

_WIDTH_IN = 9.6
_BUCKETS = 1200
_BLUE, _ORANGE, _GREY, _AMBER = "#1f5fa8", "#d95f02", "#556070", "#b45309"
_TRACES = {
    "voltage_V": "Voltage / V",
    "current_A": "Current / A",
    "temperature_degC": "Temperature / degC",
}
_STYLE = {
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9,
    "grid.color": "#e4e8ee",
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "svg.hashsalt": "benchctl",  # the same input gives the same page
}


@contextmanager
def house_style() -> Iterator[None]:
    """Sets aside the user's own matplotlib settings while figures are made."""
    with matplotlib.style.context(["default", _STYLE]):
        yield


def extremes(time_s: Floats, values: Floats, buckets: int = _BUCKETS) -> Indices:
    """The first, lowest, highest and last row of each slice of time, so that no pulse is lost."""
    if len(values) <= 4 * buckets:
        return np.arange(len(values))
    starts = np.unique(np.searchsorted(time_s, np.linspace(time_s[0], time_s[-1], buckets)))
    rows = []
    for start, stop in zip(starts, [*starts[1:], len(values)], strict=True):
        part = values[start:stop]
        rows += [start, start + part.argmin(), start + part.argmax(), stop - 1]
    return np.unique(rows)


def traces(recording: Recording) -> bytes:
    names = [name for name in _TRACES if name in recording.data]
    figure = _figure(1.5 * len(names) + 1.0)
    ratios = [1.6 if name == "voltage_V" else 1.0 for name in names]
    panels = figure.subplots(len(names), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    for panel, name in zip(panels, names, strict=True):
        _over_time(panel, recording, recording.column(name), _BLUE, held=name == "current_A")
        panel.set_ylabel(typeset(_TRACES[name]))
    panels[-1].set_xlabel(f"Time / {_time_unit(recording)[0]}")
    figure.align_ylabels()
    return _svg(figure, recording.simulated)


def parameters(model: Model) -> bytes:
    count = len(model.tables)
    lines = math.ceil((count + 1) / 3)
    figure = _figure(2.2 * lines)
    grid = figure.add_gridspec(lines, 3)
    for index, (name, table) in enumerate(model.tables.items()):
        # The OCV comes first and twice as wide, which leaves one line for each RC pair.
        panel = figure.add_subplot(grid[index + 1] if index else grid[0, :2])
        factor = shown_unit(table.unit)[1]
        values = table.values * factor
        panel.plot(table.soc, values, ".-", color=_BLUE, markersize=4)
        if table.U is not None:
            band = np.array(table.U, np.float64) * factor
            low, high = np.maximum(values - band, 0.0), values + band
            panel.fill_between(table.soc, low, high, color=_BLUE, alpha=0.2, linewidth=0)
        panel.set(xlabel="SOC", ylabel=typeset(parameter_label(name, table.unit)))
    return _svg(figure, model.simulated)


def comparison(validation: Validation) -> bytes:
    simulation = validation.simulation
    recording, errors_mV = simulation.recording, 1e3 * validation.errors_V
    figure = _figure(4.4)
    grid = figure.add_gridspec(2, 2, height_ratios=[2, 1], width_ratios=[7, 1])
    voltage = figure.add_subplot(grid[0, 0])
    _over_time(voltage, recording, recording.column("voltage_V"), _BLUE)
    _over_time(voltage, recording, simulation.data["voltage_V"].to_numpy(), _ORANGE)
    voltage.lines[0].set_linewidth(2.0)  # stays visible under a prediction that matches
    voltage.lines[1].set_linewidth(0.8)
    voltage.legend(["Measured", "Predicted"], loc="upper left", bbox_to_anchor=(1, 1))
    voltage.get_legend().set_in_layout(False)  # type: ignore[union-attr]
    voltage.set_ylabel("Voltage / V")
    voltage.tick_params(labelbottom=False)
    error = figure.add_subplot(grid[1, 0], sharex=voltage)
    _over_time(error, recording, errors_mV, _GREY)
    error.set(xlabel=f"Time / {_time_unit(recording)[0]}", ylabel="Error / mV")
    histogram = figure.add_subplot(grid[1, 1], sharey=error)
    histogram.stairs(*np.histogram(errors_mV, 40), orientation="horizontal", fill=True, color=_GREY)
    histogram.set(xlabel="Rows", xticks=[])
    histogram.tick_params(labelleft=False)
    figure.align_ylabels()
    return _svg(figure, recording.simulated or simulation.model.simulated)


def _figure(height_in: float) -> Figure:
    return Figure(figsize=(_WIDTH_IN, height_in), layout="constrained")


def _time_unit(recording: Recording) -> tuple[str, float]:
    span_s = float(np.ptp(recording.column("time_s")))
    return ("h", 3600.0) if span_s > 3 * 3600 else ("min", 60.0) if span_s > 600 else ("s", 1.0)


def _over_time(
    panel: Axes, recording: Recording, values: Floats, color: str, *, held: bool = False
) -> None:
    """`held` draws each value as lasting since the row before."""
    time_s = recording.column("time_s")
    rows, style = extremes(time_s, values), "steps-pre" if held else "default"
    panel.plot(time_s[rows] / _time_unit(recording)[1], values[rows], color=color, drawstyle=style)
    panel.margins(x=0.01)


def _svg(figure: Figure, simulated: bool) -> bytes:
    if simulated:  # in the picture itself, so that a copy of it stays marked
        figure.suptitle("SIMULATED DATA", x=0.995, ha="right", color=_AMBER, fontsize=9)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return buffer.getvalue()
