"""Figures over time: a recording's traces, and a model's prediction of them."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.data.arrays import Floats, Indices
from analysis.data.recording import Recording
from analysis.models.tremblay import Tremblay
from analysis.report.markup import typeset
from analysis.report.plots.figure_style import BLUE, GREY, ORANGE, add_legend, finalize, new_figure
from analysis.simulation.validate import Validation

PALE_BLUE = "#8db4e2"
_BUCKETS = 1000
_MAX_BAND_TO_ERROR_RATIO = 3.0
_MAX_DRAWN_GAPS = 100
_TRACES = {
    "voltage_V": "Voltage / V",
    "current_A": "Current / A",
    "temperature_degC": "Temp. / degC",
}
_TIME_UNITS = (("d", 86400.0, 4), ("h", 3600.0, 3), ("min", 60.0, 10))


def _bucket_starts(time_s: Floats, buckets: int) -> Indices:
    return np.unique(np.searchsorted(time_s, np.linspace(time_s[0], time_s[-1], buckets)))


def _sorted_once(count: int, rows: Indices) -> Indices:
    """Returns the distinct rows in order. For many rows a mask is far faster than `np.unique`."""
    is_kept = np.zeros(count, bool)
    is_kept[rows] = True
    return np.flatnonzero(is_kept)


def decimate_min_max(time_s: Floats, values: Floats, buckets: int = _BUCKETS) -> Indices:
    """Returns the rows to plot: the first, lowest, highest and last of each time bucket.

    This min-max (M4) decimation loses no pulse, however short.
    """
    if len(values) <= 4 * buckets:
        return np.arange(len(values))
    starts, rows = _bucket_starts(time_s, buckets), []
    for start, stop in pairwise([*starts.tolist(), len(values)]):
        part = values[start:stop]
        rows += [start, start + part.argmin(), start + part.argmax(), stop - 1]
    return _sorted_once(len(values), np.array(rows))


def drawn_gaps(recording: Recording) -> Indices:
    """Returns the rows before which a line is broken. Too many gaps would leave no line."""
    return recording.gaps[:0] if len(recording.gaps) > _MAX_DRAWN_GAPS else recording.gaps


def drawn_rows(recording: Recording, values: Floats, buckets: int = _BUCKETS) -> Indices:
    """Returns the rows of `decimate_min_max`, and those on both sides of each drawn gap."""
    gaps = drawn_gaps(recording)
    kept = decimate_min_max(recording.column("time_s"), values, buckets)
    return _sorted_once(len(values), np.concatenate([kept, gaps, gaps - 1]).clip(0))


def plot_traces(recording: Recording) -> Figure:
    """Plots a recording's voltage, current and temperature over time, in stacked panels."""
    names = [name for name in _TRACES if name in recording.data]
    figure = new_figure(1.15 * len(names) + 1.0)
    ratios = [1.7 if name == "voltage_V" else 1.0 for name in names]
    panels = figure.subplots(len(names), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    for panel, name in zip(panels, names, strict=True):
        # A row's current is the one that flowed since the previous row.
        style = "steps-pre" if name == "current_A" else "default"
        _plot_over_time(panel, recording, recording.column(name), color=BLUE, drawstyle=style)
        panel.set_ylabel(typeset(_TRACES[name]))
        if name == "current_A":  # including zero keeps a steady current's noise in scale
            panel.axhline(0, color=GREY, linewidth=0.5)
            panel.update_datalim([(0, 0)], updatex=False)
    panels[-1].set_xlabel(f"Time / {_time_unit(recording)[0]}")
    return finalize(figure, recording.simulated)


def plot_prediction(validation: Validation) -> Figure:
    """Plots measured and predicted voltage, and the error in mV and percent with histograms."""
    simulation = validation.simulation
    recording, errors_mV = simulation.recording, 1e3 * validation.errors_V
    predicted_V = simulation.data["voltage_V"].to_numpy()
    figure = new_figure(5.0)
    grid = figure.add_gridspec(3, 2, height_ratios=[3, 2, 2], width_ratios=[7, 1])
    voltage = figure.add_subplot(grid[0, 0], ylabel="Voltage / V")
    measured_V = recording.column("voltage_V")
    # The wider line stays visible under a prediction that matches.
    _plot_over_time(
        voltage, recording, measured_V, color=PALE_BLUE, linewidth=2.6, label="Measured"
    )
    _plot_over_time(voltage, recording, predicted_V, color=ORANGE, linewidth=0.9, label="Predicted")
    voltage.tick_params(labelbottom=False)
    error = figure.add_subplot(grid[1, 0], sharex=voltage)
    _plot_over_time(error, recording, errors_mV, color=GREY)
    error.set_ylabel("Error / mV")
    if (band_V := validation._band_V) is not None:
        time_s = recording.column("time_s")
        starts = _bucket_starts(time_s, _BUCKETS // 2)
        x = time_s[starts] / _time_unit(recording)[1]
        band_mV = 1e3 * np.maximum.reduceat(band_V, starts)
        limit_mV = _MAX_BAND_TO_ERROR_RATIO * np.abs(errors_mV).max()  # the error must stay legible
        band_mV = band_mV.clip(max=1.1 * limit_mV)
        error.fill_between(x, -band_mV, band_mV, step="post", color=ORANGE, alpha=0.2, lw=0)
        if band_mV.max() > limit_mV > 0:
            error.set_ylim(-limit_mV, limit_mV)
    add_legend(voltage)
    panels = [(error, errors_mV)]
    if (percent := validation.relative_errors_percent) is not None:
        error.tick_params(labelbottom=False)
        panels.append((figure.add_subplot(grid[2, 0], sharex=voltage, ylabel="Error / %"), percent))
        _plot_over_time(panels[-1][0], recording, percent, color=GREY)
    for row, (panel, errors) in enumerate(panels, 1):
        histogram = figure.add_subplot(grid[row, 1], sharey=panel, xticks=[])
        histogram.stairs(*np.histogram(errors, 40), orientation="horizontal", fill=True, color=GREY)
        histogram.tick_params(labelleft=False)
    panel.set_xlabel(f"Time / {_time_unit(recording)[0]}")
    histogram.set_xlabel("Rows")
    return finalize(figure, recording.simulated or simulation.model.simulated)


def plot_efficiency(model: Tremblay, recording: Recording) -> Figure:
    """Plots a Tremblay model's efficiency under the recording's current."""
    figure = new_figure(2.0)
    panel = figure.add_subplot(xlabel=f"Time / {_time_unit(recording)[0]}", ylabel="Efficiency / %")
    percent = 100 * model.efficiency(recording.column("current_A"))
    _plot_over_time(panel, recording, percent, color=BLUE, drawstyle="steps-pre")
    return finalize(figure, recording.simulated or model.simulated)


def _time_unit(recording: Recording) -> tuple[str, float]:
    span_s = float(np.ptp(recording.column("time_s")))
    fitting = ((name, size_s) for name, size_s, least in _TIME_UNITS if span_s > least * size_s)
    return next(fitting, ("s", 1.0))


def _plot_over_time(panel: Axes, recording: Recording, values: Floats, **style: object) -> None:
    """Plots decimated values over time. The line is broken where nothing was logged."""
    time_s, rows = recording.column("time_s"), drawn_rows(recording, values)
    breaks = np.searchsorted(rows, drawn_gaps(recording))
    x = np.insert(time_s[rows] / _time_unit(recording)[1], breaks, np.nan)
    panel.plot(x, np.insert(values[rows], breaks, np.nan), **{"linewidth": 0.9, **style})  # type: ignore[arg-type]
    panel.margins(x=0.01)
