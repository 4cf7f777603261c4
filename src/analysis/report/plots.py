"""The report's figures, as SVG. They hold no user text: names go into the captions."""

import math

import numpy as np
from matplotlib.axes import Axes

from analysis.arrays import Floats, Indices
from analysis.listing import parameter_label, shown_unit
from analysis.models.base import Model
from analysis.recording import Recording
from analysis.report.drawing import BLUE, GREY, ORANGE, as_svg, new_figure
from analysis.report.markup import typeset
from analysis.validation import Validation

_BUCKETS = 1200
_TRACES = {
    "voltage_V": "Voltage / V",
    "current_A": "Current / A",
    "temperature_degC": "Temperature / degC",
}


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
    figure = new_figure(1.5 * len(names) + 1.0)
    ratios = [1.6 if name == "voltage_V" else 1.0 for name in names]
    panels = figure.subplots(len(names), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    for panel, name in zip(panels, names, strict=True):
        _over_time(panel, recording, recording.column(name), BLUE, held=name == "current_A")
        panel.set_ylabel(typeset(_TRACES[name]))
    panels[-1].set_xlabel(f"Time / {_time_unit(recording)[0]}")
    figure.align_ylabels()
    return as_svg(figure, recording.simulated)


def parameters(model: Model) -> bytes:
    count = len(model.tables)
    lines = math.ceil((count + 1) / 3)
    figure = new_figure(2.2 * lines)
    grid = figure.add_gridspec(lines, 3)
    for index, (name, table) in enumerate(model.tables.items()):
        # The OCV comes first and twice as wide, which leaves one line for each RC pair.
        panel = figure.add_subplot(grid[index + 1] if index else grid[0, :2])
        factor = shown_unit(table.unit)[1]
        values = table.values * factor
        panel.plot(table.soc, values, ".-", color=BLUE, markersize=4)
        if table.U is not None:
            band = np.array(table.U, np.float64) * factor
            low, high = np.maximum(values - band, 0.0), values + band
            panel.fill_between(table.soc, low, high, color=BLUE, alpha=0.2, linewidth=0)
        panel.set(xlabel="SOC", ylabel=typeset(parameter_label(name, table.unit)))
    return as_svg(figure, model.simulated)


def comparison(validation: Validation) -> bytes:
    simulation = validation.simulation
    recording, errors_mV = simulation.recording, 1e3 * validation.errors_V
    figure = new_figure(4.4)
    grid = figure.add_gridspec(2, 2, height_ratios=[2, 1], width_ratios=[7, 1])
    voltage = figure.add_subplot(grid[0, 0])
    _over_time(voltage, recording, recording.column("voltage_V"), BLUE)
    _over_time(voltage, recording, simulation.data["voltage_V"].to_numpy(), ORANGE)
    voltage.lines[0].set_linewidth(2.0)  # stays visible under a prediction that matches
    voltage.lines[1].set_linewidth(0.8)
    voltage.legend(["Measured", "Predicted"], loc="upper left", bbox_to_anchor=(1, 1))
    voltage.get_legend().set_in_layout(False)  # type: ignore[union-attr]
    voltage.set_ylabel("Voltage / V")
    voltage.tick_params(labelbottom=False)
    error = figure.add_subplot(grid[1, 0], sharex=voltage)
    _over_time(error, recording, errors_mV, GREY)
    error.set(xlabel=f"Time / {_time_unit(recording)[0]}", ylabel="Error / mV")
    histogram = figure.add_subplot(grid[1, 1], sharey=error)
    histogram.stairs(*np.histogram(errors_mV, 40), orientation="horizontal", fill=True, color=GREY)
    histogram.set(xlabel="Rows", xticks=[])
    histogram.tick_params(labelleft=False)
    figure.align_ylabels()
    return as_svg(figure, recording.simulated or simulation.model.simulated)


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
