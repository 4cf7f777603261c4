"""The errors of one recording's instruments, as GTC inputs that all its results share."""

import math
from collections import defaultdict
from typing import Any

import GTC
import numpy as np

from analysis.arrays import Floats
from analysis.uncertainty.coverage import coverage_factor
from analysis.uncertainty.quantity import Contribution, Quantity
from analysis.uncertainty.terms import noise_per_row, shared_terms, undithered_rounding
from drivers.accuracy import Accuracy, BenchAccuracy

Uncertain = Any
"""A GTC uncertain real number. GTC has no type annotations."""


class Instruments:
    """Turns weighted sums of readings into uncertain numbers, and those into Quantities."""

    def __init__(self, accuracy: BenchAccuracy | None) -> None:
        self._accuracy = accuracy
        self._shared: dict[str, Uncertain] = {}
        self._rectangular: set[str] = set()

    def error(self, label: str, u: float, distribution: str = "normal") -> Uncertain:
        """A new error of expectation 0, independent of all others."""
        if distribution == "rectangular":
            self._rectangular.add(label)
        return GTC.ureal(0.0, u, label=label)

    def voltage(self, weights: Floats, voltage_V: Floats, intervals_s: Floats) -> Uncertain:
        """The sum of `weights * voltage_V`."""
        total = GTC.constant(float(weights @ voltage_V))
        if self._accuracy is None:
            return total
        accuracy = self._accuracy.voltage
        total += self._errors(accuracy, weights, voltage_V, intervals_s, rounding_is_shared=False)
        if rounding := undithered_rounding(accuracy):
            # Rows at one level are rounded alike; each further level has an error of its own.
            levels = np.unique(voltage_V, return_inverse=True)[1]
            u = rounding * float(np.linalg.norm(np.bincount(levels, weights)))
            total += self.error(f"{accuracy.source} rounding", u, "rectangular")
        return total

    def current(self, weights: Floats, current_A: Floats, intervals_s: Floats) -> Uncertain:
        """The sum of `weights * current_A`, each row with the errors of the path that it took."""
        total = GTC.constant(float(weights @ current_A))
        if self._accuracy is not None:
            for accuracy, rows in (
                (self._accuracy.charge_current, current_A > 0),
                (self._accuracy.discharge_current, current_A < 0),
            ):
                if rows.any():
                    total += self._errors(
                        accuracy,
                        weights[rows],
                        current_A[rows],
                        intervals_s[rows],
                        rounding_is_shared=True,
                    )
        return total

    def rezero(self) -> None:
        """Gives what follows a zero of its own, as the engine takes one before each step."""
        for label in ("shunt zeroing", "shunt drift offset"):
            self._shared.pop(label, None)

    def temperature(self, reading_degC: float) -> Quantity:
        """One reading of the cell's sensor."""
        if self._accuracy is None or self._accuracy.temperature is None:
            return Quantity(reading_degC, "degC")
        sensor, one = self._accuracy.temperature, np.ones(1)
        errors = self._errors(sensor, one, reading_degC * one, 0 * one, rounding_is_shared=True)
        return self.quantity(reading_degC + errors, "degC")

    def _errors(
        self,
        accuracy: Accuracy,
        weights: Floats,
        readings: Floats,
        intervals_s: Floats,
        *,
        rounding_is_shared: bool,
    ) -> Uncertain:
        noise = float(np.linalg.norm(weights * noise_per_row(accuracy, intervals_s)))
        total = self.error(f"{accuracy.source} noise", noise)
        for term in shared_terms(accuracy, with_rounding=rounding_is_shared):
            if term.label not in self._shared:
                self._shared[term.label] = self.error(term.label, 1.0, term.distribution)
            sensitivity = weights @ readings if term.kind == "gain" else weights.sum()
            total += self._shared[term.label] * float(sensitivity * term.standard_uncertainty)
        return total

    def quantity(self, number: Uncertain | None, unit: str) -> Quantity:
        if number is None:
            return Quantity(None, unit)
        if self._accuracy is None:
            return Quantity(float(number.x), unit)
        parts: dict[str, list[float]] = defaultdict(list)
        for influence in GTC.reporting.budget(number, trim=0, key=None):
            parts[influence.label].append(float(influence.u))
        budget = [
            Contribution(
                label,
                "rectangular" if label in self._rectangular and len(each) == 1 else "normal",
                math.hypot(*each),
            )
            for label, each in parts.items()
            if any(each)
        ]
        budget.sort(key=lambda part: -part.u)
        rectangular = [part.u for part in budget if part.distribution == "rectangular"]
        u = float(number.u)
        return Quantity(float(number.x), unit, u, coverage_factor(u, rectangular), tuple(budget))
