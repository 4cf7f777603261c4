"""Forward-mode automatic differentiation of a value at each point, by blocks of unknowns."""

from dataclasses import dataclass, field

import numpy as np

from analysis.data.arrays import Floats
from analysis.models.core.first_order_lag import Lag, LagInput

Plain = Floats | float


@dataclass(frozen=True)
class Dual:
    """A value with its derivatives. With no derivatives it costs no more than the value."""

    value: Plain
    slopes: dict[str, Floats] = field(default_factory=dict)
    """For each block that the value depends on: a row per unknown and a column per point."""

    def chain(self, value: Plain, slope: Plain) -> "Dual":
        """The chain rule, for a function that has this value and this slope."""
        return Dual(value, {name: each * slope for name, each in self.slopes.items()})

    def __add__(self, other: "Dual | Plain") -> "Dual":
        if not isinstance(other, Dual):
            return Dual(self.value + other, self.slopes)
        both = {x: self.slopes[x] + other.slopes[x] for x in self.slopes.keys() & other.slopes}
        return Dual(self.value + other.value, self.slopes | other.slopes | both)

    def __mul__(self, other: "Dual | Plain") -> "Dual":
        if not isinstance(other, Dual):
            return self.chain(self.value * other, other)
        return self.chain(self.value * other.value, other.value) + other.chain(0.0, self.value)

    def exp(self, times: Plain = 1.0) -> "Dual":
        """`times * exp(x)`."""
        value = np.exp(self.value) * times
        return self.chain(value, value)

    def asinh(self, log_scale: "Dual") -> "Dual":
        """`K asinh(x / K)`, given the logarithm of K."""
        scale = np.exp(log_scale.value)
        value = scale * np.arcsinh(self.value / scale)
        slope = 1 / np.sqrt(1 + (self.value / scale) ** 2)
        return self.chain(value, slope) + log_scale.chain(0.0, value - self.value * slope)

    def lagged(self, points: LagInput, log_tau: "Dual") -> "Dual":
        """The value through a first-order lag, given the logarithm of its time constant."""
        lag, target = Lag(points, np.exp(log_tau.value)), np.asarray(self.value)
        slopes = lag.derivatives(target, self.slopes, log_tau.slopes)
        return Dual(lag.follow(target)[0], slopes)
