"""Chooses the figures for each table of an analysis, and plots relaxation, OCV and dQ/dV."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from analysis.presentation.cycle_curves import cycle_curves
from analysis.presentation.selection import is_life_test
from analysis.report.markup import CaptionedFigure
from analysis.report.plots import capacity as capacity_plots
from analysis.report.plots import cycling as cycling_plots
from analysis.report.plots import resistance as resistance_plots
from analysis.report.plots import resting, series
from analysis.report.plots.figure_style import (
    GREY,
    add_legend,
    finalize,
    new_panel,
    sequential_colors,
    set_log_scale,
)
from analysis.results.analyze import Analysis
from analysis.results.relaxation import SETTLED_PERCENT

_ONE_ROW_IS_A_CURVE = ("cycles", "cycling", "relaxation", "storage")


def pictures(
    analysis: Analysis, table: str, chosen_cycles: Sequence[int] | None = None
) -> list[CaptionedFigure]:
    """Returns the figures for one table of an analysis, or none if it has too few rows."""
    plotters: dict[str, Callable[[Analysis], Iterator[CaptionedFigure]]] = {
        "cycles": capacity_plots.pictures,
        "cycling": lambda each: _plot_cycling(each, chosen_cycles),
        "relaxation": _plot_relaxation,
        "ocv": _plot_ocv,
        "hysteresis": _plot_ocv,
        "dqdv": _plot_dqdv,
        "resistance": resistance_plots.pictures,
        "pulses": resistance_plots.pulse_pictures,
        "gitt": resting.gitt_pictures,
        "storage": resting.storage_pictures,
    }
    least_rows = 1 if table in _ONE_ROW_IS_A_CURVE else 2
    if table not in plotters or len(getattr(analysis, table)) < least_rows:
        return []
    drawn = list(plotters[table](analysis))
    for each in drawn:
        finalize(each.figure, analysis.recording.simulated)
    return drawn


def _plot_cycling(analysis: Analysis, chosen: Sequence[int] | None) -> Iterator[CaptionedFigure]:
    yield from cycling_plots.pictures(cycle_curves(analysis, chosen), analysis.mass_g)
    if analysis.cycles and is_life_test(analysis):  # `cycles` then has no section
        for each in capacity_plots.pictures(analysis):  # the chosen cycles show the discharges
            yield each._replace(is_on_page=each.name != "discharges")


def _plot_relaxation(analysis: Analysis) -> Iterator[CaptionedFigure]:
    figure, panel = new_panel("Time at rest / s", "From the end voltage / %")
    recording = analysis.recording
    times_s = recording.voltage_times_s()
    for rest, color in zip(
        analysis.relaxation, sequential_colors(len(analysis.relaxation)), strict=True
    ):
        elapsed_s = np.geomspace(0.5, rest.duration_s - 1, 200)
        rows = np.unique(
            np.searchsorted(times_s, rest.start_s + elapsed_s).clip(max=len(times_s) - 1)
        )
        deviation_percent = 100 * np.abs(
            recording.column("voltage_V")[rows] / rest.end_voltage.value - 1
        )
        label = None if rest.soc.value is None else f"SOC {rest.soc.value:z.2f}"
        panel.plot(times_s[rows] - rest.start_s, deviation_percent, color=color, label=label)
    set_log_scale(panel, "x")
    panel.axhline(SETTLED_PERCENT, color=GREY, linestyle=":")
    add_legend(panel)
    caption = f"Relaxation. The dotted line is {SETTLED_PERCENT:g} %, which counts as settled."
    yield CaptionedFigure("relaxation", figure, caption)


def _plot_ocv(analysis: Analysis) -> Iterator[CaptionedFigure]:
    figure, panel = new_panel("SOC", "OCV / V")
    for rows, style in series.group_by_direction(analysis, analysis.ocv):
        series.draw(panel, series.column(rows, "soc"), rows, "voltage", markersize=3, **style)
    add_legend(panel)
    yield CaptionedFigure(
        "ocv", figure, f"Open-circuit voltage{series.direction_caption(analysis.ocv)}."
    )
    if analysis.hysteresis:
        figure, panel = new_panel("SOC", "Charge minus discharge / mV")
        for rows, style in series.group_by_temperature(analysis, analysis.hysteresis):
            series.draw(panel, series.column(rows, "soc"), rows, "gap", 1e3, **style)
        add_legend(panel)
        yield CaptionedFigure("hysteresis", figure, f"Hysteresis.{series.band_caption(analysis)}")


def _plot_dqdv(analysis: Analysis) -> Iterator[CaptionedFigure]:
    figure, panel = new_panel("Voltage / V", "dQ/dV / (Ah/V)")
    for rows, style in series.group_by_direction(analysis, analysis.dqdv):
        series.draw(panel, series.column(rows, "voltage_V"), rows, "dqdv", marker="", **style)
    add_legend(panel)
    caption = (
        f"Differential capacity of the slowest sweeps{series.direction_caption(analysis.dqdv)}."
    )
    yield CaptionedFigure("dqdv", figure, caption + series.band_caption(analysis))
