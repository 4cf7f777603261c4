"""Figures of spectra and their fits: Nyquist, Bode, residuals and relaxation times."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.data.arrays import Floats
from analysis.impedance.results import SpectrumFit
from analysis.presentation.impedance_tables import si_prefixed_unit
from analysis.presentation.overview import spread
from analysis.report.plots import figure_style
from analysis.report.plots.figure_style import BLUE, GREY, ORANGE

_LINE_POINTS = 120
_MAX_LABELS = 6
_LOG_SCALE_ABOVE_RATIO = 30


def _impedance_unit(fits: Sequence[SpectrumFit]) -> tuple[str, float]:
    size_ohm = max(float(np.abs(each.spectrum.impedance_ohm).max()) for each in fits)
    unit, factor = si_prefixed_unit("ohm", size_ohm)
    return unit.replace("ohm", "\u03a9").replace("u", "\u00b5"), factor


def _line_frequencies_Hz(fit: SpectrumFit) -> Floats:
    measured = fit.spectrum.frequency_Hz
    return np.geomspace(measured[0], measured[-1], _LINE_POINTS)


def _draw_nyquist(
    panel: Axes, fit: SpectrumFit, unit: tuple[str, float], point_color: Any, line_color: Any
) -> None:
    name, factor = unit
    measured, fitted = fit.spectrum.impedance_ohm, fit.impedance_ohm(_line_frequencies_Hz(fit))
    panel.plot(
        factor * measured.real, -factor * measured.imag, ".", color=point_color, markersize=4
    )
    panel.plot(factor * fitted.real, -factor * fitted.imag, color=line_color, linewidth=0.9)
    panel.set(xlabel=f"Re Z / {name}", ylabel=f"\u2212Im Z / {name}")
    panel.set_aspect("equal", adjustable="datalim")


def plot_nyquist(fits: Sequence[SpectrumFit]) -> Figure:
    """Plots the measured points and fitted lines of several spectra in one Nyquist plot."""
    figure, panel = figure_style.new_panel("", "", 3.4)
    unit, labelled = _impedance_unit(fits), spread(range(len(fits)), _MAX_LABELS)
    for index, (each, color) in enumerate(
        zip(fits, figure_style.sequential_colors(len(fits)), strict=True)
    ):
        _draw_nyquist(panel, each, unit, color, color)
        if index in labelled:
            soc = each.spectrum.soc
            label = figure_style.escape_label(each.name) if soc is None else f"SOC {soc:z.2f}"
            panel.lines[-1].set_label(label)
    figure_style.add_legend(panel)
    return figure_style.finalize(figure, any(each.spectrum.simulated for each in fits))


def plot_bode(fits: Sequence[SpectrumFit]) -> Figure:
    """Plots the measured magnitude and phase, in the same colours as the Nyquist plot."""
    figure = figure_style.new_figure(3.4, figure_style.HALF_WIDTH_IN)
    unit, factor = _impedance_unit(fits)
    magnitude, phase = figure.subplots(2, sharex=True)
    for each, color in zip(fits, figure_style.sequential_colors(len(fits)), strict=True):
        frequency_Hz, measured = each.spectrum.frequency_Hz, each.spectrum.impedance_ohm
        magnitude.plot(frequency_Hz, factor * np.abs(measured), color=color, linewidth=0.9)
        phase.plot(frequency_Hz, np.angle(measured, deg=True), color=color, linewidth=0.9)
    magnitude.set_ylabel(f"|Z| / {unit}")
    phase.set(xlabel="Frequency / Hz", ylabel="Phase / \u00b0")
    figure_style.set_log_scale(phase, "x")
    return figure_style.finalize(figure, any(each.spectrum.simulated for each in fits))


def plot_fit(fit: SpectrumFit, *, narrow: bool = False) -> Figure:
    """Plots one fit in detail: Nyquist, Bode, residuals and distribution of relaxation times."""
    if narrow:
        figure, mosaic = figure_style.new_figure(9.0, figure_style.HALF_WIDTH_IN), "N;N;M;P;R;D"
    else:
        figure, mosaic = figure_style.new_figure(5.2), "NM;NP;DR"
    panels = figure.subplot_mosaic(mosaic, gridspec_kw={"hspace": 0.5, "wspace": 0.2})
    frequency_Hz = fit.spectrum.frequency_Hz
    measured = fit.spectrum.impedance_ohm
    line_Hz = _line_frequencies_Hz(fit)
    fitted, (unit, factor) = fit.impedance_ohm(line_Hz), _impedance_unit([fit])
    _draw_nyquist(panels["N"], fit, (unit, factor), BLUE, ORANGE)
    for line, label in zip(panels["N"].lines, ("Measured", "Fitted"), strict=True):
        line.set_label(label)
    figure_style.add_legend(panels["N"])
    for key, label, dots, curve in (
        ("M", f"|Z| / {unit}", factor * np.abs(measured), factor * np.abs(fitted)),
        ("P", "Phase / \u00b0", np.angle(measured, deg=True), np.angle(fitted, deg=True)),
    ):
        panels[key].plot(frequency_Hz, dots, ".", color=BLUE, markersize=4)
        panels[key].plot(line_Hz, curve, color=ORANGE, linewidth=0.9)
        panels[key].set_ylabel(label)
    if np.abs(measured).max() > _LOG_SCALE_ABOVE_RATIO * np.abs(measured).min():
        figure_style.set_log_scale(panels["M"], "y")
    residuals = panels["R"]
    residuals.plot(frequency_Hz, 100 * fit.residuals.real, color=BLUE, label="Re")
    residuals.plot(frequency_Hz, 100 * fit.residuals.imag, color=ORANGE, label="Im")
    residuals.plot(
        frequency_Hz, 100 * np.abs(fit.kramers_kronig.residuals), color=GREY, label="K-K"
    )
    figure_style.add_legend(residuals)
    residuals.set(xlabel="Frequency / Hz", ylabel="Residual / %")
    times, panel = fit.relaxation_times, panels["D"]
    panel.plot(times.tau_s, factor * times.density_ohm, color=BLUE)
    panel.set_title(f"Residual {times.residual_percent:.2f} %", loc="right", fontsize="small")
    for edge_s, end_Hz in zip(times.tau_s[[0, -1]], frequency_Hz[[0, -1]], strict=True):
        panel.axvspan(edge_s, 1 / (2 * np.pi * end_Hz), color=GREY, alpha=0.12, linewidth=0)
    panel.set(xlabel="Relaxation time / s", ylabel=f"dR / d ln \u03c4 / {unit}", xmargin=0)
    for key in "MPRD":
        figure_style.set_log_scale(panels[key], "x")
    return figure_style.finalize(figure, fit.spectrum.simulated)
