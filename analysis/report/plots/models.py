"""Figures of models: their parameters, and how their errors compare."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from analysis.models.core.base import Model
from analysis.presentation.units import usual_unit
from analysis.report.markup import CaptionedFigure, typeset
from analysis.report.plots import figure_style, series
from analysis.report.plots.circuit import meaning
from analysis.report.study import Study

_TITLES = {
    "ocv": "OCV",
    "ocv_charge": "OCV after charge",
    "ocv_discharge": "OCV after discharge",
    "hysteresis": "Hysteresis",
    "diffusion_time": "Diffusion time",
    "entropic": "dOCV/dT",
}
_IN_MILLIVOLTS = ("hysteresis", "entropic")
# As a fraction of the values' span. A very wide band at one knot must not flatten the curve.
_MAX_AXIS_MARGIN = 1.0
_BAR_HEIGHT_IN = 0.22


def plot_parameters(model: Model) -> Iterator[CaptionedFigure]:
    """Yields a plot of each parameter over SOC, with one curve for each temperature.

    Capacitances are not plotted, since they follow from R and tau.
    """
    isotherms: list[Any] = [model, *getattr(model, "other_temperatures", ())]
    isotherms.sort(key=lambda each: getattr(each, "temperature_degC", None) or 0.0)
    colors = figure_style.sequential_colors(len(isotherms))
    for name, first in model.tables.items():
        if name.startswith("C") and name.replace("C", "tau") in model.tables:
            continue
        label, factor = parameter_axis(name, first.unit)
        figure, panel = figure_style.new_panel("SOC", label, 2.5)
        values = []
        for isotherm, color in zip(isotherms, colors, strict=True):
            if table := isotherm.tables.get(name):
                values += list(factor * table.values[np.isfinite(table.values)])
                banded = table.U if isotherm is model else None  # several bands would overlap
                half_width = factor * np.array(banded or [None] * len(table.soc), float)
                degrees = (
                    series.temperature_label(isotherm.temperature_degC)
                    if len(isotherms) > 1
                    else None
                )
                style = {"color": color, "label": degrees, "markersize": 4}
                figure_style.add_curve(panel, table.soc, factor * table.values, half_width, **style)
        if values and min(values) >= 0:
            margin = _MAX_AXIS_MARGIN * max(np.ptp(values), max(values) / 4)
            low, high = panel.get_ylim()
            panel.set_ylim(
                max(low, min(values) - margin, 0), min(high, max(values) + margin) or high
            )
        figure_style.add_legend(panel)
        figure_style.finalize(figure, model.simulated)
        # A constant stands in the table of parameters, so its figure is only saved.
        varies = not np.allclose(values, values[:1], rtol=1e-6, atol=0)
        yield CaptionedFigure(name, figure, f"{meaning(model, name)}.", is_on_page=varies)


def parameter_axis(name: str, unit: str) -> tuple[str, float]:
    """Returns the label of a parameter's axis, and the factor that converts to its unit."""
    shown, factor = ("m" + unit, 1e3) if name in _IN_MILLIVOLTS else usual_unit(unit)
    title = _TITLES.get(name, name.replace("tau", "\u03c4"))
    return typeset(f"{title} / {shown}"), factor


def plot_errors(study: Study) -> CaptionedFigure:
    """Plots the RMSE as a bar for each model, in a group for each recording."""
    predictions = study.predictions
    recordings = list(dict.fromkeys(each.recording for each in predictions))
    figure = figure_style.new_figure(
        1.0 + _BAR_HEIGHT_IN * (len(predictions) + 1.6 * len(recordings))
    )
    panel, y, bar_positions = figure.add_subplot(xlabel="RMSE / mV"), 0.0, []
    for recording in recordings:
        name = figure_style.escape_label(study.name(recording))
        panel.text(
            0.005, y, name, va="center", weight="bold", transform=panel.get_yaxis_transform()
        )
        for each in (each for each in predictions if each.recording is recording):
            bar_positions.append(y := y + 1)
            number = next(n for n, model in enumerate(study.models) if model is each.model)
            color = figure_style.CATEGORICAL_COLORS[number % len(figure_style.CATEGORICAL_COLORS)]
            rmse_mV = 1e3 * each.validation.rmse_V
            bar = panel.barh(y, rmse_mV, 0.75, color=color, alpha=0.4 if each.was_fitted else 1)
            panel.bar_label(bar, [f"{rmse_mV:.1f}"], padding=3, fontsize=8)
        y += 1.6
    panel.set_yticks(
        bar_positions, [figure_style.escape_label(study.name(each.model)) for each in predictions]
    )
    panel.set(ylim=(y - 0.8, -0.7), xmargin=0.15)
    panel.grid(False, axis="y")
    panel.tick_params("y", length=0)
    simulated = any(each.model.simulated or each.recording.simulated for each in predictions)
    caption = "Each model's error on each file. Pale where the model was fitted to that file."
    return CaptionedFigure("model-errors", figure_style.finalize(figure, simulated), caption)
