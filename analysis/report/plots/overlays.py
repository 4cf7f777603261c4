"""Figures that overlay the results of several recordings."""

from collections.abc import Iterator, Sequence
from typing import Any

from analysis.presentation.cycle_curves import cycle_curves
from analysis.presentation.selection import pulses_nearest_1c, rows_at_reference_temperature
from analysis.report.markup import CaptionedFigure, typeset
from analysis.report.plots import cycling, series
from analysis.report.plots.capacity import add_discharge, group_by_rate
from analysis.report.plots.figure_style import (
    CATEGORICAL_COLORS,
    add_legend,
    escape_label,
    finalize,
    new_panel,
)
from analysis.report.plots.resistance import RESISTANCE_LABEL
from analysis.report.study import Study
from analysis.results.analyze import Analysis

_Overlay = tuple[Analysis, Sequence[Any], dict[str, Any]]


def pictures(study: Study) -> Iterator[CaptionedFigure]:
    """Yields overlays of cycle life, and of capacity, OCV and resistance for up to eight files."""
    cycled = [each for each in study.analyses if each.cycle_life]
    if len(cycled) > 1:
        cells = {study.name(x.recording): cycle_curves(x, study.chosen_cycles) for x in cycled}
        yield from cycling.overlays(cells, any(each.recording.simulated for each in cycled))
    for table, draw in (
        ("cycles", _plot_capacity),
        ("ocv", _plot_ocv),
        ("resistance", _plot_resistance),
    ):
        analyses = [each for each in study.analyses if getattr(each, table)]
        if 1 < len(analyses) <= len(CATEGORICAL_COLORS):
            overlays = [
                (x, getattr(x, table), {"color": c, "label": escape_label(study.name(x.recording))})
                for x, c in zip(analyses, CATEGORICAL_COLORS, strict=False)
            ]
            for picture in draw(overlays):
                add_legend(picture.figure.axes[0])
                finalize(picture.figure, any(each.recording.simulated for each in analyses))
                yield picture


def _plot_capacity(overlays: Sequence[_Overlay]) -> Iterator[CaptionedFigure]:
    figure, panel = new_panel("Discharged / Ah", "Voltage / V", 3.4)
    for analysis, cycles, style in overlays:
        slowest = group_by_rate(rows_at_reference_temperature(cycles))[0]
        add_discharge(panel, analysis.recording, slowest[-1], **style)
    caption = "Each file's last full discharge at its lowest current."
    yield CaptionedFigure("discharges", figure, caption + series.tail_caption(panel))
    all_cycles = [cycle for _, cycles, _ in overlays for cycle in cycles]
    differs = {
        "rate": len(group_by_rate(all_cycles)) > 1,
        "temperature": len({each.temperature_degC for each in all_cycles} - {None}) > 1,
    }
    for over, name, sign, label in (
        ("rate", "current", -1, "Discharge current / A"),
        ("temperature", "temperature_degC", 1, typeset("Temperature / degC")),
    ):
        if differs[over]:
            figure, panel = new_panel(label, "Capacity / Ah", 3.4)
            for _, cycles, style in overlays:
                x, y = sign * series.column(cycles, name), series.column(cycles, "capacity")
                panel.plot(x, y, "o", **style)
            yield CaptionedFigure(
                f"capacity-over-{over}", figure, f"Every full discharge, over {over}."
            )


def _plot_ocv(overlays: Sequence[_Overlay]) -> Iterator[CaptionedFigure]:
    figure, panel = new_panel("SOC", "OCV / V", 3.4)
    for analysis, points, style in overlays:
        rows, _ = series.group_by_direction(analysis, rows_at_reference_temperature(points))[0]
        series.draw(panel, series.column(rows, "soc"), rows, "voltage", markersize=3, **style)
    yield CaptionedFigure(
        "ocv", figure, "Open-circuit voltage: in discharge, where a file has that."
    )


def _plot_resistance(overlays: Sequence[_Overlay]) -> Iterator[CaptionedFigure]:
    figure, panel = new_panel("SOC", RESISTANCE_LABEL, 3.4)
    for analysis, _, style in overlays:
        rows = rows_at_reference_temperature(pulses_nearest_1c(analysis))
        series.draw(panel, series.column(rows, "soc"), rows, "R_10s", 1e3, **style)
    if any(len(line.get_xydata()) for line in panel.lines):  # type: ignore[arg-type]
        caption = "Resistance after 10 s, at each file's discharge current nearest to 1C."
        yield CaptionedFigure("resistance", figure, caption)
