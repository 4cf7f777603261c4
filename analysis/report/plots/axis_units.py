"""Rescales a finished plot to the unit that suits its values, such as mAh for a coin cell."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from analysis.presentation.units import scaled_label
from analysis.report.markup import typeset

# The units in which plots are drawn, each with its base unit and the factor from that.
_DRAWN_UNITS = {unit: (unit, 1.0) for unit in ("A", "Ah", "(Ah/V)", "W", "Wh")}
_DRAWN_UNITS[typeset("mohm")] = ("ohm", 1e3)


def scale_units(panel: Axes) -> None:
    """Converts the data, limits and label of each axis whose label ends as in "Charge / Ah"."""
    for index, axis in enumerate((panel.xaxis, panel.yaxis)):
        name, _, drawn = axis.get_label_text().rpartition(" / ")
        if drawn not in _DRAWN_UNITS:
            continue
        base, drawn_factor = _DRAWN_UNITS[drawn]
        lines = [each for each in panel.lines if each.get_transform() == panel.transData]
        columns = [np.asarray(each.get_xydata())[:, index] for each in lines]
        largest = [np.abs(x[np.isfinite(x)]).max(initial=0.0) / drawn_factor for x in columns]
        label, factor = scaled_label(f"{name} / {base}", largest)
        if (ratio := factor / drawn_factor) == 1:
            continue
        limits = ratio * np.array(panel.get_ylim() if index else panel.get_xlim())
        for line, values in zip(lines, columns, strict=True):
            (line.set_ydata if index else line.set_xdata)(ratio * values)
        for path in (path for band in panel.collections for path in band.get_paths()):
            vertices: Any = path.vertices
            vertices[:, index] *= ratio
        (panel.set_ylim if index else panel.set_xlim)(*limits)
        axis.set_label_text(typeset(label))
