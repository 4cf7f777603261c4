"""Figures of pulse resistance and power over SOC, time, current and temperature."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from analysis.preprocessing.timeline import same_current
from analysis.presentation.selection import (
    group_by_current,
    pulses_nearest_1c,
    rows_at_reference_temperature,
)
from analysis.presentation.units import scaled_unit
from analysis.report.markup import CaptionedFigure, typeset
from analysis.report.plots import series
from analysis.report.plots.figure_style import (
    BLUE,
    ORANGE,
    add_legend,
    new_panel,
    sequential_colors,
)
from analysis.results.analyze import Analysis
from analysis.results.resistance import TIMES_S
from analysis.uncertainty.quantity import format_significant

RESISTANCE_LABEL = typeset("Resistance / mohm")

_MAP_SOC = np.arange(1, 11) / 10
_MAP_SOC_MARGIN = 0.04  # how far the map extends beyond the outermost pulse


def _plot_over_soc(
    analysis: Analysis, name: str, curves: Sequence[tuple[Sequence[Any], str, Any]], caption: str
) -> CaptionedFigure:
    """Plots over SOC, or over time if SOC is unknown. A curve is (rows, column name, style)."""
    x, x_label = ("soc", "SOC") if analysis.soc_capacity_Ah else ("start_s", "Time / s")
    y_label, scale = ("Pulse power / W", 1.0) if name == "power" else (RESISTANCE_LABEL, 1e3)
    figure, panel = new_panel(x_label, y_label)
    for rows, column, style in curves:
        series.draw(panel, series.column(rows, x), rows, column, scale, **style)
    add_legend(panel)
    return CaptionedFigure(name, figure, caption + series.band_caption(analysis))


def _has_values(rows: Sequence[Any], name: str) -> bool:
    return bool(np.isfinite(series.column(rows, name)).any())


def pictures(analysis: Analysis) -> Iterator[CaptionedFigure]:
    """Yields the plots of pulse resistance and power for whichever conditions the test varied."""
    near_1c = pulses_nearest_1c(analysis)
    reference = rows_at_reference_temperature(near_1c)
    if not (known := [name for name in TIMES_S if _has_values(reference, name)]):
        return
    last = "R_10s" if "R_10s" in known else known[-1]
    after = f"Resistance after {TIMES_S[last]:g} s"
    amperes = series.current_label(near_1c)
    degrees = series.temperature_label(reference[0].temperature_degC)
    times = [
        (reference, name, {"color": color, "label": f"{TIMES_S[name]:g} s"})
        for name, color in zip(known, sequential_colors(len(known)), strict=True)
    ]
    caption = f"Resistance by the time into the pulse{series.at_phrase(amperes, degrees)}."
    yield _plot_over_soc(analysis, "resistance", times, caption)
    groups = group_by_current(rows_at_reference_temperature(analysis.resistance))
    currents: series.Series = [
        (
            rows,
            {"color": color, "label": series.current_label(rows), "linestyle": _line_style(rows)},
        )
        for rows, color in zip(groups, sequential_colors(len(groups)), strict=True)
    ]
    dashed = " Dashed in charge." if any(_line_style(rows) != "-" for rows in groups) else ""
    if len(currents) > 1:
        curves = [(rows, last, style) for rows, style in currents]
        caption = f"{after}, by current{series.at_phrase(degrees)}.{dashed}"
        yield _plot_over_soc(analysis, "resistance-by-current", curves, caption)
    if len(temperature_series := series.group_by_temperature(analysis, near_1c)) > 1:
        curves = [(rows, last, style) for rows, style in temperature_series]
        caption = f"{after}, by temperature{series.at_phrase(amperes)}."
        yield _plot_over_soc(analysis, "resistance-by-temperature", curves, caption)
        yield from _plot_heat_map(temperature_series, last, f"{after}{series.at_phrase(amperes)}")
    elif len(currents) > 1:
        yield from _plot_heat_map(currents, last, f"{after}{series.at_phrase(degrees)}")
    if powers := [(rows, "power", style) for rows, style in currents if _has_values(rows, "power")]:
        caption = f"Power to the voltage limit{series.at_phrase(degrees)}.{dashed}"
        yield _plot_over_soc(analysis, "power", powers, caption)


def _line_style(rows: Sequence[Any]) -> str:
    return "--" if series.column(rows, "current")[0] > 0 else "-"


def _interpolate_to_map_socs(rows: Sequence[Any], name: str) -> Any:
    soc, ohm = series.column(rows, "soc"), series.column(rows, name)
    order = [row for row in np.argsort(soc) if np.isfinite(soc[row] + ohm[row])]
    if not order:
        return np.full(len(_MAP_SOC), np.nan)
    is_covered = np.abs(_MAP_SOC.clip(soc[order[0]], soc[order[-1]]) - _MAP_SOC) <= _MAP_SOC_MARGIN
    return np.where(is_covered, np.interp(_MAP_SOC, soc[order], ohm[order]), np.nan)


def _plot_heat_map(layers: series.Series, name: str, subject: str) -> Iterator[CaptionedFigure]:
    grid = np.array([_interpolate_to_map_socs(rows, name) for rows, _ in layers])
    if np.isfinite(grid).sum() <= len(layers):
        return
    is_known, (unit, factor) = np.isfinite(grid).any(axis=0), scaled_unit("ohm", grid.ravel())
    grid, socs = factor * grid[:, is_known], _MAP_SOC[is_known]
    figure, panel = new_panel("SOC", "")
    panel.pcolormesh(grid, cmap="YlOrRd", edgecolors="white", linewidth=0.5)
    dark = 0.4 * np.nanmin(grid) + 0.6 * np.nanmax(grid)
    for (row, column), value in np.ndenumerate(grid):
        if np.isfinite(value):
            color, text = "white" if value > dark else "black", format_significant(value, 3)
            panel.text(column + 0.5, row + 0.5, text, ha="center", va="center", c=color, size=7)
    panel.set_xticks(np.arange(len(socs)) + 0.5, [f"{soc:.1f}" for soc in socs])
    panel.set_yticks(np.arange(len(layers)) + 0.5, [x["label"] or "?" for _, x in layers])
    panel.set_title(typeset(f"Resistance / {unit}"), loc="left")
    panel.grid(False)
    panel.spines[:].set_visible(False)
    panel.tick_params(length=0)
    yield CaptionedFigure(
        "resistance-map", figure, f"{subject}, interpolated between the pulses' SOC."
    )


def pulse_pictures(analysis: Analysis) -> Iterator[CaptionedFigure]:
    """Yields R0 and R1 by the direct method, if all pulses have the same current."""
    rows = analysis.pulses
    curves = [
        (rows, name, {"color": color, "label": name})
        for name, color in (("R0", BLUE), ("R1", ORANGE))
        if _has_values(rows, name)
    ]
    first_A, *others_A = series.column(rows, "current")
    if curves and all(same_current(first_A, each) for each in others_A):
        yield _plot_over_soc(analysis, "pulses", curves, "Resistances by the direct method.")
