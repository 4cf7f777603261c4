"""The Monte Carlo method of JCGM 101, which checks the GUM's linear propagation."""

import math
import operator
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np

from analysis.data.arrays import Floats
from analysis.uncertainty.exact_number import ExactNumber
from analysis.uncertainty.quantity import MonteCarlo, Quantity

TRIALS = 200_000
"""Enough to fix the ends of a normal 95 % interval to 0.6 % of u, under a fifth of TOLERANCE."""
TOLERANCE = 0.05
"""The numerical tolerance over u: the least that JCGM 101, 7.9.2 gives for one digit."""


@cache
def gtc() -> Any:
    """Imports GTC on first use. It loads much of scipy, which many commands do not need."""
    import GTC

    return GTC


def _binary_operator(function: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    """The forward and the reflected method of a binary operator, such as __add__ and __radd__."""

    def forward(self: "MonteCarloNumber", other: Any) -> "MonteCarloNumber":
        linear, trials = (
            (other.linear, other.trials) if type(other) is MonteCarloNumber else (other, other)
        )
        return MonteCarloNumber(function(self.linear, linear), function(self.trials, trials))

    def reflected(self: "MonteCarloNumber", other: float) -> "MonteCarloNumber":
        return MonteCarloNumber(function(float(other), self.linear), function(other, self.trials))

    return forward, reflected


class MonteCarloNumber:
    """A GTC number together with its Monte Carlo trials.

    It takes a GTC number's place, so that both methods go through one measurement function. As in
    GTC, `x` is the value and `u` the standard uncertainty, both by the linear method.
    """

    __array_ufunc__ = None  # so that a numpy scalar on the left calls the reflected method

    def __init__(self, linear: Any, trials: Floats | float) -> None:
        self.linear, self.trials = linear, trials

    @property
    def x(self) -> float:
        return float(self.linear.x)

    @property
    def u(self) -> float:
        return float(self.linear.u)

    __add__, __radd__ = _binary_operator(operator.add)
    __sub__, __rsub__ = _binary_operator(operator.sub)
    __mul__, __rmul__ = _binary_operator(operator.mul)
    __truediv__, __rtruediv__ = _binary_operator(operator.truediv)
    __pow__, __rpow__ = _binary_operator(operator.pow)

    def __neg__(self) -> "MonteCarloNumber":
        return MonteCarloNumber(-self.linear, -self.trials)

    def validate(self, linear: Quantity) -> MonteCarlo | None:
        """Compares the trials' coverage interval with the linear one, by JCGM 101, 8.2.

        Returns None if there is no uncertainty, or if a trial is not finite.
        """
        if not linear.U or not linear.u or not np.isfinite(self.trials).all():
            return None
        tail = (1 - linear.coverage) / 2
        low, high = map(float, np.quantile(self.trials, [tail, 1 - tail]))
        deviation = max(abs(self.x - linear.U - low), abs(self.x + linear.U - high))
        return MonteCarlo(float(np.std(self.trials)), low, high, deviation <= TOLERANCE * linear.u)


def exp(number: Any) -> Any:
    """The exponential of an uncertain number, with or without trials."""
    return _apply_function(number, "exp")


def log(number: Any) -> Any:
    """The natural logarithm of an uncertain number, with or without trials."""
    return _apply_function(number, "log")


def _apply_function(number: Any, name: str) -> Any:
    if type(number) is ExactNumber:
        return ExactNumber(getattr(math, name)(number.x))
    linear, sampled = getattr(gtc(), name), getattr(np, name)
    if type(number) is not MonteCarloNumber:
        return linear(number)
    with np.errstate(all="ignore"):  # `validate` detects a trial outside the domain
        return MonteCarloNumber(linear(number.linear), sampled(number.trials))


@lru_cache(maxsize=32)  # shared errors come back often; a long run has too many to keep them all
def draw(seed: int, index: int, distribution: str, dof: float) -> Floats:
    """The trials of input number `index`, for a standard uncertainty of 1."""
    generator = np.random.default_rng([seed, index])
    if distribution == "rectangular":
        return generator.uniform(-math.sqrt(3), math.sqrt(3), TRIALS)
    if math.isfinite(dof):  # JCGM 101, 6.4.9.7
        return generator.standard_t(dof, TRIALS)
    return generator.standard_normal(TRIALS)
