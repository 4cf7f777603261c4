"""Figures of full discharges: their curves, and capacity over rate, temperature and cycles."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from analysis.data.recording import Recording
from analysis.preprocessing.timeline import group_by
from analysis.presentation.overview import spread
from analysis.presentation.selection import group_by_current, rows_at_reference_temperature
from analysis.report.markup import CaptionedFigure, typeset
from analysis.report.plots import series
from analysis.report.plots.figure_style import add_legend, new_panel, sequential_colors
from analysis.report.plots.traces import decimate_min_max
from analysis.results.analyze import Analysis
from analysis.results.cycles import Cycle

_MAX_CURVES = 6
_MIN_CYCLES_FOR_TREND = 3
_LABELS = {"capacity": "Capacity / Ah", "energy_efficiency": "Energy efficiency / %"}


def group_by_rate(cycles: Sequence[Cycle]) -> list[list[Cycle]]:
    """Groups cycles by their discharge current, with the lowest rate first."""
    return group_by_current(cycles)[::-1]


def add_discharge(panel: Axes, recording: Recording, cycle: Cycle, **style: Any) -> None:
    """Plots a cycle's discharge curve: voltage over discharged charge, without its rests."""
    time_s, charge_Ah = recording.column("time_s"), recording.column("charge_Ah")
    first, stop = np.searchsorted(time_s, cycle.start_s + np.array([0, cycle.duration_s]), "right")
    voltage_V = recording.column("voltage_V")[first:stop]
    out_Ah = (charge_Ah[first - 1] if first else 0.0) - charge_Ah[first:stop]
    loaded = np.flatnonzero(recording.column("current_A")[first:stop] < 0)
    if len(loaded):
        rows = loaded[decimate_min_max(time_s[first:stop][loaded], voltage_V[loaded], 200)]
        series.draw_discharge(panel, out_Ah[rows], voltage_V[rows], **style)


def pictures(analysis: Analysis) -> Iterator[CaptionedFigure]:
    """Yields the discharge curves and capacity plots for whichever conditions the test varied."""
    rates = group_by_rate(rows_at_reference_temperature(analysis.cycles))
    most_temperatures = max(
        group_by_rate(analysis.cycles)[::-1], key=lambda g: len({x.temperature_degC for x in g})
    )
    temperature_series = series.group_by_temperature(analysis, most_temperatures)
    isotherms = group_by(analysis.cycles, lambda row: row.temperature_degC).values()
    repeats = max((group for each in isotherms for group in group_by_rate(each)), key=len)
    if len(rates) > 1:
        lasts = [group[-1] for group in rates]
        styles = [
            {"color": color, "label": series.current_label([cycle])}
            for cycle, color in zip(lasts, sequential_colors(len(lasts)), strict=True)
        ]
        where = series.at_phrase(series.temperature_label(lasts[0].temperature_degC))
        yield _plot_discharge_curves(analysis, "discharges-by-rate", lasts, styles, where)
    elif len(temperature_series) == 1:
        picked = spread(repeats, _MAX_CURVES)
        styles = [
            {"color": color, "label": f"Cycle {cycle.cycle}"}
            for cycle, color in zip(picked, sequential_colors(len(picked)), strict=True)
        ]
        where = series.at_phrase(
            series.current_label(repeats), series.temperature_label(repeats[0].temperature_degC)
        )
        yield _plot_discharge_curves(analysis, "discharges", picked, styles, where)
    if analysis.peukert:
        yield from _plot_over_rate(analysis)
    if len(temperature_series) > 1:
        lasts = [rows[-1] for rows, _ in temperature_series]
        styles = [style for _, style in temperature_series]
        where = series.at_phrase(series.current_label(most_temperatures))
        yield _plot_discharge_curves(analysis, "discharges-by-temperature", lasts, styles, where)
        yield _plot_over_temperature(analysis)
    if len(repeats) >= _MIN_CYCLES_FOR_TREND:
        yield _plot_over_cycles(analysis, repeats)


def _plot_discharge_curves(
    analysis: Analysis, name: str, cycles: list[Cycle], styles: list[Any], where: str
) -> CaptionedFigure:
    figure, panel = new_panel("Discharged / Ah", "Voltage / V")
    for cycle, style in zip(cycles, styles, strict=True):
        add_discharge(panel, analysis.recording, cycle, **style)
    if len(cycles) > 1:
        add_legend(panel)
    caption = f"Full discharge{'s' * (len(cycles) > 1)}{where}.{series.tail_caption(panel)}"
    return CaptionedFigure(name, figure, caption)


def _plot_over_rate(analysis: Analysis) -> Iterator[CaptionedFigure]:
    for name, label in _LABELS.items():
        if np.isfinite(series.column(analysis.cycles, name)).sum() > 1:
            figure, panel = new_panel("Discharge current / A", label)
            for rows, style in series.group_by_temperature(analysis, analysis.cycles):
                lasts = [group[-1] for group in group_by_rate(rows)]
                series.draw(panel, -series.column(lasts, "current"), lasts, name, **style)
            add_legend(panel)
            caption = f"{label.partition(' /')[0]} over rate.{series.band_caption(analysis)}"
            yield CaptionedFigure(f"{name.replace('_', '-')}-over-rate", figure, caption)


def _plot_over_temperature(analysis: Analysis) -> CaptionedFigure:
    figure, panel = new_panel(typeset("Temperature / degC"), _LABELS["capacity"])
    rates = [
        list({x.temperature_degC: x for x in g}.values()) for g in group_by_rate(analysis.cycles)
    ]
    rates = [rows for rows in rates if len(rows) > 1]
    for rows, color in zip(rates, sequential_colors(len(rates)), strict=True):
        x, label = series.column(rows, "temperature_degC"), series.current_label(rows)
        series.draw(panel, x, rows, "capacity", color=color, label=label)
    add_legend(panel)
    caption = f"Capacity over temperature.{series.band_caption(analysis)}"
    return CaptionedFigure("capacity-over-temperature", figure, caption)


def _plot_over_cycles(analysis: Analysis, cycles: list[Cycle]) -> CaptionedFigure:
    figure, panel = new_panel("Cycle", _LABELS["capacity"])
    series.draw(
        panel, series.column(cycles, "cycle"), cycles, "capacity", color=sequential_colors(1)[0]
    )
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    where = series.at_phrase(
        series.current_label(cycles), series.temperature_label(cycles[0].temperature_degC)
    )
    caption = f"Capacity from cycle to cycle{where}.{series.band_caption(analysis)}"
    return CaptionedFigure("capacity-over-cycles", figure, caption)
