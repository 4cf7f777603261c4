"""Figures of an analysis' results. They hold no user text."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from analysis import digest
from analysis.arrays import Floats
from analysis.report.drawing import BLUE, GREY, as_svg, new_figure
from analysis.report.markup import typeset
from analysis.results.relaxation import SETTLED_PERCENT
from analysis.results.resistance import TIMES_S
from analysis.results.timeline import grouped, same_current
from analysis.summary import Analysis
from analysis.uncertainty.quantity import Quantity, significant

_HEIGHT_IN = 2.9
_DASHES = {"discharge": "-", "charge": "--"}
_MOST_IN_LEGEND = 10


def pictures(analysis: Analysis) -> dict[str, tuple[bytes, str]]:
    """A picture and its caption by the name of the table that it goes with."""
    drawers: dict[str, Callable[[Analysis], tuple[Figure, str]]] = {
        "cycles": _cycles,
        "relaxation": _relaxation,
        "hysteresis" if analysis.hysteresis else "ocv": _ocv,
        "dqdv": _dqdv,
        "resistance": _resistance,
    }
    drawn = {}
    for name, draw in drawers.items():
        if len(getattr(analysis, name)) > (name != "relaxation"):  # one point makes no curve
            figure, caption = draw(analysis)
            drawn[name] = as_svg(figure, analysis.recording.simulated), caption
    return drawn


def _cycles(analysis: Analysis) -> tuple[Figure, str]:
    figure = new_figure(_HEIGHT_IN)
    panels, by_rate = figure.subplots(1, 3), bool(analysis.peukert)
    labels = {
        "capacity": "Capacity / Ah",
        "energy": "Energy / Wh",
        "energy_efficiency": "Energy efficiency / %",
    }
    for panel, (name, label) in zip(panels, labels.items(), strict=True):
        for rows, style in _by_temperature(analysis, analysis.cycles):
            rows = _last_at_each_rate(rows) if by_rate else rows
            x = -_column(rows, "current") if by_rate else _column(rows, "cycle")
            _curve(panel, x, rows, name, **style)
        panel.set(xlabel="Discharge current / A" if by_rate else "Cycle", ylabel=label)
        if not by_rate:
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    _legend(panels[0])
    return figure, f"Full discharges.{_bands(analysis)}"


def _last_at_each_rate(cycles: Sequence[Any]) -> list[Any]:
    kept: list[Any] = []
    for cycle in reversed(cycles):
        if not any(same_current(cycle.current.value, each.current.value) for each in kept):
            kept.append(cycle)
    return kept


def _relaxation(analysis: Analysis) -> tuple[Figure, str]:
    figure, recording = new_figure(_HEIGHT_IN), analysis.recording
    panel, seen_s = figure.subplots(), recording.voltage_times_s()
    for rest, color in zip(analysis.relaxation, _shades(len(analysis.relaxation)), strict=True):
        ages_s = np.geomspace(0.5, rest.duration_s - 1, 200)
        rows = np.unique(np.searchsorted(seen_s, rest.start_s + ages_s).clip(max=len(seen_s) - 1))
        away = 100 * np.abs(recording.column("voltage_V")[rows] / rest.end_voltage.value - 1)
        label = None if rest.soc is None else f"SOC {rest.soc:.2f}"
        panel.semilogx(seen_s[rows] - rest.start_s, away, color=color, label=label)
    panel.axhline(SETTLED_PERCENT, color=GREY, linestyle=":")
    panel.set(xlabel="Time at rest / s", ylabel="From the end voltage / %")
    _legend(panel)
    return figure, f"The dotted line is {SETTLED_PERCENT:g} %, which counts as settled."


def _ocv(analysis: Analysis) -> tuple[Figure, str]:
    figure = new_figure(_HEIGHT_IN)
    panels = figure.subplots(1, 1 + bool(analysis.hysteresis), squeeze=False)[0]
    for rows, style in _by_direction(analysis, analysis.ocv):
        _curve(panels[0], _column(rows, "soc"), rows, "voltage", **style)
    panels[0].set(xlabel="SOC", ylabel="OCV / V")
    for rows, style in _by_temperature(analysis, analysis.hysteresis):
        _curve(panels[1], _column(rows, "soc"), rows, "gap", 1e3, **style)
        panels[1].set(xlabel="SOC", ylabel="Charge minus discharge / mV")
    _legend(panels[0])
    return figure, f"Solid after discharge, dashed after charge.{_bands(analysis)}"


def _dqdv(analysis: Analysis) -> tuple[Figure, str]:
    figure = new_figure(_HEIGHT_IN)
    panel = figure.subplots()
    for rows, style in _by_direction(analysis, analysis.dqdv):
        _curve(panel, _column(rows, "voltage_V"), rows, "dqdv", marker="", **style)
    panel.set(xlabel="Voltage / V", ylabel="dQ/dV / (Ah/V)")
    _legend(panel)
    return figure, f"The slowest sweeps: solid in discharge, dashed in charge.{_bands(analysis)}"


def _resistance(analysis: Analysis) -> tuple[Figure, str]:
    figure = new_figure(2 * _HEIGHT_IN)
    usual, x = digest.usual_pulses(analysis), "soc" if analysis.soc_capacity_Ah else "start_s"
    layers = _by_temperature(analysis, usual)
    mosaic = [["times", "currents"], ["temperatures" if len(layers) > 1 else "powers", "powers"]]
    panels = figure.subplot_mosaic(mosaic)  # type: ignore[arg-type]
    times, currents, powers = panels["times"], panels["currents"], panels["powers"]
    known = [name for name in TIMES_S if np.isfinite(_column(usual, name)).any()] or [*TIMES_S]
    last, reference = known[-1], digest.at_reference(usual)
    for name, color in zip(known, _shades(len(known)), strict=True):
        label = f"{TIMES_S[name]:g} s"
        _curve(times, _column(reference, x), reference, name, 1e3, color=color, label=label)
    groups = digest.by_current(digest.at_reference(analysis.resistance))
    for rows, color in zip(groups, _shades(len(groups)), strict=True):
        style = {"color": color, "label": f"{_level(rows)} A"}
        style["linestyle"] = "--" if _column(rows, "current")[0] > 0 else "-"
        _curve(currents, _column(rows, x), rows, last, 1e3, **style)
        _curve(powers, _column(rows, x), rows, "power", **style)
    for rows, style in layers if len(layers) > 1 else ():
        _curve(panels["temperatures"], _column(rows, x), rows, last, 1e3, **style)
    degC, after = reference[0].temperature_degC, f"After {TIMES_S[last]:g} s"
    at, amperes = "" if degC is None else f", {degC:g} degC", f"{_level(usual)} A"
    titles = {
        "times": f"At {amperes}{at}",
        "currents": f"{after}{at}",
        "temperatures": f"{after} at {amperes}",
        "powers": f"To the voltage limit{at}",
    }
    for name, panel in panels.items():
        label = "Pulse power / W" if panel is powers else "Resistance / mohm"
        panel.set(title=typeset(titles[name]), ylabel=typeset(label))
        panel.set_xlabel("SOC" if x == "soc" else "Time / s")
        _legend(panel)
    return figure, f"Solid in discharge, dashed in charge.{_bands(analysis)}"


def _level(rows: Sequence[Any]) -> str:
    return significant(float(np.median(_column(rows, "current"))), 2)


def _bands(analysis: Analysis) -> str:
    return " Bands are 95 % intervals." if analysis.recording.accuracy else ""


def _column(rows: Sequence[Any], name: str) -> Floats:
    values = (getattr(row, name) for row in rows)
    return np.array([each.value if isinstance(each, Quantity) else each for each in values], float)


def _curve(
    panel: Axes, x: Floats, rows: Sequence[Any], name: str, scale: float = 1.0, **style: Any
) -> None:
    y, band = _column(rows, name), np.array([getattr(row, name).U for row in rows], float)
    order = np.array([row for row in np.argsort(x) if np.isfinite(y[row])], np.intp)
    x, y, band = x[order], scale * y[order], scale * band[order]
    panel.plot(x, y, **{"marker": ".", "markersize": 4, **style})
    if np.isfinite(band).any():
        panel.fill_between(x, y - band, y + band, color=style["color"], alpha=0.15, linewidth=0)


def _shades(count: int) -> list[Any]:
    return (
        [BLUE] if count == 1 else list(map(tuple, colormaps["plasma"](np.linspace(0, 0.8, count))))
    )


def _by_temperature(analysis: Analysis, rows: Sequence[Any]) -> list[tuple[list[Any], Any]]:
    """Each temperature has one colour in all figures, the coldest the darkest."""
    tested = (step.temperature_degC for step in analysis.steps if step.direction != "rest")
    known = sorted({degC for degC in tested if degC is not None})
    colors: dict[float | None, Any] = dict(zip(known, _shades(len(known)), strict=True))
    groups = grouped(rows, lambda row: row.temperature_degC)
    return [
        (groups[degC], {"color": colors.get(degC, BLUE), "label": _degrees(degC)})
        for degC in (None, *known)
        if degC in groups
    ]


def _degrees(degC: float | None) -> str | None:
    return None if degC is None else typeset(f"{degC:g} degC")


def _by_direction(analysis: Analysis, rows: Sequence[Any]) -> list[tuple[list[Any], Any]]:
    return [
        (curve, style | {"linestyle": _DASHES[direction]} | ({"label": None} if place else {}))
        for group, style in _by_temperature(analysis, rows)
        for place, (direction, curve) in enumerate(
            sorted(grouped(group, lambda row: row.direction).items(), reverse=True)
        )
    ]


def _legend(panel: Axes) -> None:
    count = len(panel.get_legend_handles_labels()[1])
    if 0 < count <= _MOST_IN_LEGEND:
        panel.legend(fontsize=8, ncols=1 + count // 5)
