"""A stand-in for GTC's numbers where no accuracy is known, so there is nothing to propagate."""

import operator
from collections.abc import Callable
from typing import Any


def _operators(function: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    def forward(self: "ExactNumber", other: Any) -> "ExactNumber":
        return ExactNumber(function(self.x, other.x if type(other) is ExactNumber else other))

    return forward, lambda self, other: ExactNumber(function(float(other), self.x))


class ExactNumber:
    """The value `x` with the standard uncertainty `u` = 0. It is far faster than a GTC constant."""

    __slots__ = ("x",)
    __array_ufunc__ = None  # so that a numpy scalar on the left calls the reflected method
    u = 0.0

    def __init__(self, value: Any) -> None:
        self.x = float(value)

    __add__, __radd__ = _operators(operator.add)
    __sub__, __rsub__ = _operators(operator.sub)
    __mul__, __rmul__ = _operators(operator.mul)
    __truediv__, __rtruediv__ = _operators(operator.truediv)
    __pow__, __rpow__ = _operators(operator.pow)

    def __neg__(self) -> "ExactNumber":
        return ExactNumber(-self.x)
