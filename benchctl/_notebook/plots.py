"""Which of the report's plots belong to each result. They are drawn only as they are asked for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from analysis.data.display import Displayable
from analysis.data.recording import Recording
from analysis.impedance.results import CircuitFits, SpectrumFit
from analysis.models.core.base import Model
from analysis.presentation.sections import by_priority, sections
from analysis.presentation.units import scaled_unit
from analysis.report.markup import typeset
from analysis.report.plots import figure_style, models, results, spectra, traces
from analysis.results.analyze import Analysis
from analysis.simulation.result import Simulation
from analysis.simulation.validate import Validation


def named_figures(result: Displayable) -> Iterator[tuple[str, Figure]]:
    """Yields a result's figures with their names, the main one first."""
    match result:
        case Recording():
            result.require_rows()
            yield "traces", traces.plot_traces(result)
        case Analysis():
            for table in dict.fromkeys(x.table for x in by_priority(sections(result))):
                yield from ((each.name, each.figure) for each in results.pictures(result, table))
            yield from named_figures(result.recording)
        case Model():
            yield "overview", _plot_model(result)
            yield from ((each.name, each.figure) for each in models.plot_parameters(result))
        case Simulation():
            yield "traces", _plot_simulation(result)
        case Validation():
            yield "prediction", traces.plot_prediction(result)
        case SpectrumFit():
            yield "fit", spectra.plot_fit(result)
        case CircuitFits():
            if len(result.spectra) == 1:
                yield from named_figures(result.spectra[0])
            yield "nyquist", spectra.plot_nyquist(result.spectra)
            yield "bode", spectra.plot_bode(result.spectra)


def _plot_model(model: Model) -> Figure:
    """Plots the OCV beside all the resistances, over SOC at the model's main temperature."""
    figure = figure_style.new_figure(3.2)
    panels = figure.subplots(1, 2, gridspec_kw={"wspace": 0.2})
    resistances = {name: each for name, each in model.tables.items() if each.unit == "ohm"}
    values_ohm = [value for each in resistances.values() for value in each.values]
    unit, factor = scaled_unit("ohm", values_ohm)
    panels[0].plot(model.tables["ocv"].soc, model.tables["ocv"].values, color=figure_style.BLUE)
    for (name, table), color in zip(
        resistances.items(), figure_style.CATEGORICAL_COLORS, strict=False
    ):
        panels[1].plot(table.soc, factor * table.values, color=color, label=name)
    panels[0].set(xlabel="SOC", ylabel="OCV / V", xlim=(0, 1))
    panels[1].set(xlabel="SOC", ylabel=typeset(f"Resistance / {unit}"), xlim=(0, 1), ylim=(0, None))
    panels[1].legend()
    return figure_style.finalize(figure, model.simulated)


def _plot_simulation(simulation: Simulation) -> Figure:
    """Plots the predicted traces, with the 95 % prediction interval if it was asked for."""
    predicted = replace(simulation.recording, data=simulation.data)
    figure = traces.plot_traces(predicted)
    panel = figure.axes[0]
    panel.set_ylabel("Predicted voltage / V")
    if "U_prediction_V" in predicted.data:
        time_s, voltage_V, half_V = map(predicted.column, ("time_s", "voltage_V", "U_prediction_V"))
        edges_V = voltage_V - half_V, voltage_V + half_V
        rows = np.union1d(*(traces.decimate_min_max(time_s, each) for each in edges_V))
        drawn = np.asarray(panel.lines[0].get_xdata())  # the times in the unit of the axis
        time = np.interp(time_s[rows], time_s[[0, -1]], drawn[[0, -1]])
        low_V, high_V = (each[rows] for each in edges_V)
        panel.fill_between(time, low_V, high_V, color=figure_style.BLUE, alpha=0.2, lw=0)
    return figure_style.finalize(figure, predicted.simulated or simulation.model.simulated)
