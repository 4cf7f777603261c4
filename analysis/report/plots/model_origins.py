"""Figures that set a model beside the single readings from which its numbers were found.

The fits load much of scipy, so each is imported only for a figure of its own model.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np

from analysis.data.recording import Recording
from analysis.fitting.common.pulse_readings import read_pulses
from analysis.fitting.empirical.discharge_curves import find_discharges
from analysis.models.core.base import Model
from analysis.models.rate_2rc import Rate2rc
from analysis.models.rint import Rint
from analysis.models.thevenin import Thevenin
from analysis.models.tremblay import Tremblay
from analysis.report.markup import CaptionedFigure
from analysis.report.plots.figure_style import BLUE, ORANGE, add_legend, finalize, new_panel
from analysis.report.plots.models import parameter_axis
from analysis.report.study import Study
from drivers.errors import InputError

_CURVE_POINTS = 101


def plot_origins(study: Study, model: Model) -> Iterator[CaptionedFigure]:
    """Yields the figures that suit the model, if the report has files that it was fitted to."""
    fitted = [x for x in study.predictions if x.model is model and x.was_fitted]
    recordings = [each.validation.simulation.recording for each in fitted]
    if not fitted:
        return
    is_one_pair = type(model) is Thevenin and model.pairs == 1 and not model.temperatures_degC
    if is_one_pair or isinstance(model, Tremblay):
        socs = [each.validation.simulation.initial_soc for each in fitted]
        with suppress(InputError):  # a drive cycle has no pulses to read
            yield from _plot_pulses(model, recordings, socs)
    elif type(model) is Rint:
        yield from _plot_pairs(model, recordings)
    elif isinstance(model, Rate2rc):
        yield from _plot_trends(model, recordings)


def _plot_pulses(
    model: Model, recordings: Sequence[Recording], initial_socs: Sequence[float]
) -> Iterator[CaptionedFigure]:
    readings = read_pulses(recordings, initial_socs, model.capacity_Ah)
    soc = np.linspace(readings["ocv"][:, 0].min(), readings["ocv"][:, 0].max(), _CURVE_POINTS)
    circuit = model.circuit(soc, None)
    ((ohm, tau_s),) = circuit.pairs
    curves = {"ocv": ("V", circuit.ocv_V), "R0": ("ohm", model.step_resistance_ohm(soc))}
    curves |= {"R1": ("ohm", ohm), "C1": ("F", tau_s / np.where(ohm > 0, ohm, np.nan))}
    for name, (unit, values) in curves.items():
        x, y, x_label = soc, values, "SOC"
        at, read, _, current_A = readings[name].T
        if isinstance(model, Tremblay) and name == "R1":
            at, x_label = np.abs(current_A) / model.capacity_Ah, "C-rate"
            x = np.array([0.0, at.max()])
            y = model.values["p0"] + model.values["p1"] * x
        elif isinstance(model, Tremblay) and name == "C1":
            name, unit, y, read = "tau", "s", tau_s, read * readings["R1"][:, 1]
        if isinstance(model, Tremblay):
            name = {"R0": "Ri", "R1": "Rd"}.get(name, name)
        label, factor = parameter_axis(name, unit)
        figure, panel = new_panel(x_label, label, 2.5)
        panel.plot(x, factor * y, color=BLUE, label="Model")
        panel.plot(at, factor * read, "x", color=ORANGE, label="Read off a pulse")
        add_legend(panel)
        caption = f"{name.replace('ocv', 'OCV')} of the model, and as each pulse shows it."
        yield CaptionedFigure(f"{name}-pulses", finalize(figure, model.simulated), caption)


def _plot_pairs(model: Rint, recordings: Sequence[Recording]) -> Iterator[CaptionedFigure]:
    from analysis.fitting.empirical.rint import pair_resistances_ohm

    curves, table = find_discharges(recordings)[0], model.tables["R0"]
    if len(curves) < 2:
        return
    socs = [1 - each.removed_Ah / each.charge_Ah for each in curves]
    y_label, factor = parameter_axis("R0", "ohm")
    figure, panel = new_panel("SOC", y_label, 3.0)
    pairs_ohm = pair_resistances_ohm(curves, socs, table.soc)
    for (slow, fast), ohm in zip(combinations(curves, 2), pairs_ohm, strict=True):
        label = f"{slow.current_A:.3g} and {fast.current_A:.3g} A"
        panel.plot(table.soc, factor * ohm, linewidth=0.8, label=label)
    panel.plot(table.soc, factor * table.values, color="black", linewidth=1.8, label="Model")
    add_legend(panel)
    caption = "The resistance that each pair of discharge curves gives. The model has their mean."
    yield CaptionedFigure("R0-pairs", finalize(figure, model.simulated), caption)


def _plot_trends(model: Rate2rc, recordings: Sequence[Recording]) -> Iterator[CaptionedFigure]:
    from analysis.fitting.empirical.rate_2rc import parameters_of_each_curve

    curves = find_discharges(recordings)[0]
    if len(curves) < 2:
        return
    rates = np.array([each.current_A for each in curves]) / model.capacity_Ah
    grid = np.linspace(*model.rate_range, _CURVE_POINTS)
    for name, values in parameters_of_each_curve(model, curves).items():
        trend = model.trends[name]
        label, factor = parameter_axis(name, trend.unit)
        figure, panel = new_panel("C-rate", label, 2.5)
        caption = f"The {trend.form} trend of {name}"
        panel.plot(grid, factor * trend.at(grid), color=BLUE, label="Trend")
        panel.plot(rates, factor * values, "o", color=ORANGE, label="Fitted to one curve")
        add_legend(panel)
        if trend.form != "constant" and np.ptp(values):
            r_squared = 1 - np.mean((trend.at(rates) - values) ** 2) / values.var()
            panel.set_title(f"R\u00b2 = {r_squared:.3f}", loc="right")
            caption += ". It is refined on the voltage, and so may miss the points"
        yield CaptionedFigure(f"{name}-trend", finalize(figure, model.simulated), f"{caption}.")
