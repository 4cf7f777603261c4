"""A result with its uncertainty, and how it is written."""

import math
from dataclasses import dataclass, field
from typing import Any

_DIGITS_WITHOUT_UNCERTAINTY = 4


@dataclass(frozen=True)
class Contribution:
    """One input's part in a result's standard uncertainty."""

    source: str
    distribution: str
    u: float
    """The input's standard uncertainty times the sensitivity to it, in the result's unit."""


@dataclass(frozen=True)
class Quantity:
    """`value` is None if the data do not give it; `u` and `k` if the accuracy is not known."""

    value: float | None
    unit: str
    u: float | None = None
    k: float | None = None
    budget: tuple[Contribution, ...] = field(default=(), repr=False)
    """The largest contribution first."""

    @property
    def U(self) -> float | None:
        """The expanded uncertainty: half the width of the 95 % interval."""
        return None if self.u is None or self.k is None else self.k * self.u

    def to_dict(self) -> dict[str, Any]:
        return {"value": self.value, "u": self.u, "U": self.U, "k": self.k, "unit": self.unit}

    def text(self, scale: float = 1.0) -> str:
        """Value and expanded uncertainty times `scale`, without the unit."""
        if self.value is None:
            return "-"
        return rounded(self.value * scale, None if self.U is None else self.U * scale)

    def __str__(self) -> str:
        return "not determined" if self.value is None else f"{self.text()} {self.unit}"


def rounded(value: float, uncertainty: float | None) -> str:
    """The uncertainty to two digits and the value to the same place (JCGM 100, 7.2.6)."""
    if not uncertainty:
        return significant(value, _DIGITS_WITHOUT_UNCERTAINTY)
    places = _places(uncertainty, 2)
    return f"{_fixed(value, places)} +/- {_fixed(uncertainty, places)}"


def significant(value: float, digits: int) -> str:
    return _fixed(value, _places(value, digits)) if value else "0"


def _places(value: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits - 1}e}"))))


def _fixed(value: float, places: int) -> str:
    return f"{round(value, places) + 0.0:.{max(places, 0)}f}"
