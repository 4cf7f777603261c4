"""The look that all figures share, and their way into SVG."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.style
from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#1f5fa8", "#d95f02", "#556070"

_AMBER = "#b45309"
_WIDTH_IN = 9.6
_STYLE = {
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9,
    "grid.color": "#e4e8ee",
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "svg.hashsalt": "benchctl",  # the same input gives the same page
}


@contextmanager
def house_style() -> Iterator[None]:
    """Sets aside the user's own matplotlib settings while figures are made."""
    with matplotlib.style.context(["default", _STYLE]):
        yield


def new_figure(height_in: float) -> Figure:
    return Figure(figsize=(_WIDTH_IN, height_in), layout="constrained")


def as_svg(figure: Figure, simulated: bool) -> bytes:
    if simulated:  # in the picture itself, so that a copy of it stays marked
        figure.suptitle("SIMULATED DATA", x=0.995, ha="right", color=_AMBER, fontsize=9)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return buffer.getvalue()
