"""The errors of one recording's instruments, as GTC inputs that all its results share."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.data.arrays import Floats, Indices
from analysis.uncertainty.coverage import DEFAULT_COVERAGE
from analysis.uncertainty.error_terms import (
    as_contribution,
    by_range,
    clock_terms,
    reading_noise,
    readings_per_row,
    shared_terms,
    undithered_rounding,
)
from analysis.uncertainty.exact_number import ExactNumber
from analysis.uncertainty.monte_carlo import MonteCarloNumber, draw, gtc
from analysis.uncertainty.quantity import Contribution, Quantity
from drivers.accuracy import Accuracy, BenchAccuracy, ErrorTerm

Uncertain = Any
"""A GTC uncertain real number, a `MonteCarloNumber` or an `ExactNumber`. GTC has no types."""

_MAX_SEPARATE_ZEROINGS = 4  # the smaller ones of a sum are merged into one normal error


class InstrumentErrors:
    """Turns weighted sums of readings into uncertain numbers, and those into Quantities.

    Each gain and offset error is one GTC input, so results that share it are correlated. In the
    methods, `intervals_s` is the time over which each row averages readings, or 0 for a single
    reading.
    """

    def __init__(
        self,
        accuracy: BenchAccuracy | None,
        coverage: float = DEFAULT_COVERAGE,
        monte_carlo_seed: int | None = None,
    ) -> None:
        self._accuracy, self._coverage = accuracy, coverage
        self._seed = monte_carlo_seed if accuracy else None
        self._inputs: dict[Hashable, tuple[Any, Contribution]] = {}
        self._unknown: dict[str, Quantity] = {}
        self._shared: dict[Hashable, tuple[Any, int]] = {}

    @classmethod
    def joined(cls, parts: Sequence["InstrumentErrors"]) -> "InstrumentErrors":
        """Knows the errors of all `parts`, for results that combine several recordings."""
        found = cls(parts[0]._accuracy, parts[0]._coverage)
        for each in parts:
            found._inputs |= each._inputs
        return found

    def exact(self, value: float | Floats) -> Uncertain:
        """A value without uncertainty, as an uncertain number."""
        if self._accuracy is None:
            return ExactNumber(value)
        constant = gtc().constant(float(value))
        return constant if self._seed is None else MonteCarloNumber(constant, float(value))

    def error(self, source: Contribution, shared_as: Hashable | None = None) -> Uncertain:
        """An error of expectation 0, times `source.sensitivity`.

        Calls with the same `shared_as` key get the same error. Without a key it is independent.
        """
        if self._accuracy is None or not source.u:
            return self.exact(0.0)
        if (known := self._shared.get(shared_as)) is None:
            known = gtc().ureal(0.0, source.u_source, source.dof, source.source), len(self._inputs)
            self._inputs[known[0].uid] = known[0], source
            if shared_as is not None:
                self._shared[shared_as] = known
        linear = known[0] * source.sensitivity
        if self._seed is None:
            return linear
        trials = draw(self._seed, known[1], source.distribution, source.dof)
        return MonteCarloNumber(linear, trials * (source.u_source * source.sensitivity))

    def voltage(self, weights: Floats, voltage_V: Floats, intervals_s: Floats) -> Uncertain:
        """The sum of `weights * voltage_V`, with the errors of the voltage channel."""
        total = self.exact(weights @ voltage_V)
        if self._accuracy is None:
            return total
        accuracy = self._accuracy.voltage
        total += self._channel_errors(
            accuracy, weights, voltage_V, intervals_s, with_rounding=False
        )
        if rounding := undithered_rounding(accuracy):
            # Rows at one level are rounded alike; each further level has an error of its own.
            by_level = np.bincount(np.unique(voltage_V, return_inverse=True)[1], weights)
            size, name = float(np.linalg.norm(by_level)), f"{accuracy.source} rounding"
            shape = "rectangular" if np.abs(by_level).max(initial=0.0) > 0.9 * size else "normal"
            total += self.error(Contribution(name, shape, rounding, "V", size))
        return total

    def current(
        self,
        weights: Floats,
        current_A: Floats,
        intervals_s: Floats,
        zeroings: Indices | None = None,
    ) -> Uncertain:
        """The sum of `weights * current_A`, with the errors of the charge or discharge channel.

        `zeroings` counts, for each row, how often the shunt had been zeroed anew.
        """
        total = self.exact(weights @ current_A)
        if self._accuracy is None:
            return total
        up, down = self._accuracy.charge_current, self._accuracy.discharge_current
        paths = (
            ((up, current_A != 0),) if up == down else ((up, current_A > 0), (down, current_A < 0))
        )
        ranges = (each for meter, rows in paths for each in by_range(meter, current_A, rows))
        for accuracy, rows in ranges:
            if rows.any():
                selected = slice(None) if rows.all() else rows
                columns = (weights[selected], current_A[selected], intervals_s[selected])
                total += self._channel_errors(
                    accuracy, *columns, zeroings=None if zeroings is None else zeroings[selected]
                )
        return total

    def with_clock_error(self, number: Uncertain) -> Uncertain:
        """Applies the clock's error to a number that is proportional to time."""
        for term in clock_terms(self._accuracy):
            number = number * (1 + self.error(as_contribution(term, "1"), term.label))
        return number

    def temperature(self, reading_degC: float) -> Quantity:
        """One reading of the cell's temperature sensor, with its uncertainty if that is known."""
        if self._accuracy is None or self._accuracy.temperature is None:
            return Quantity(reading_degC, "degC", coverage=self._coverage)
        sensor, one = self._accuracy.temperature, np.ones(1)
        errors = self._channel_errors(sensor, one, reading_degC * one, 0 * one)
        return self.quantity(reading_degC + errors, "degC")

    def _channel_errors(
        self,
        accuracy: Accuracy,
        weights: Floats,
        readings: Floats,
        intervals_s: Floats,
        *,
        zeroings: Indices | None = None,
        with_rounding: bool = True,
    ) -> Uncertain:
        size = math.sqrt(weights @ (weights / readings_per_row(accuracy, intervals_s)))
        name, unit = f"{accuracy.source} noise", accuracy.unit
        total = self.error(Contribution(name, "normal", reading_noise(accuracy), unit, size))
        sums = {"gain": float(weights @ readings), "offset": float(weights.sum())}
        for term in shared_terms(accuracy, with_rounding=with_rounding):
            if not term.per_zeroing or zeroings is None:
                total += self.error(as_contribution(term, unit, sums[term.kind]), term.label)
            elif zeroings[0] == zeroings[-1]:
                key = (term.label, int(zeroings[0]))
                total += self.error(as_contribution(term, unit, sums["offset"]), key)
            else:
                total = sum(self._zeroing_errors(term, unit, weights, zeroings), total)
        return total

    def _zeroing_errors(
        self, term: ErrorTerm, unit: str, weights: Floats, zeroings: Indices
    ) -> Iterator[Uncertain]:
        starts = np.append(0, np.flatnonzero(zeroings[1:] != zeroings[:-1]) + 1)
        sums = np.add.reduceat(weights, starts)
        order = np.argsort(-np.abs(sums))
        for each in order[:_MAX_SEPARATE_ZEROINGS]:
            key = (term.label, int(zeroings[starts[each]]))
            yield self.error(as_contribution(term, unit, float(sums[each])), key)
        if len(smaller := sums[order[_MAX_SEPARATE_ZEROINGS:]]):
            rest = as_contribution(term, unit, float(np.linalg.norm(smaller)))
            yield self.error(rest._replace(distribution="normal"))

    def quantity(self, number: Uncertain | None, unit: str) -> Quantity:
        """An uncertain number as a Quantity with its budget. None gives one without a value."""
        if number is None:
            if unit not in self._unknown:
                self._unknown[unit] = Quantity(None, unit, coverage=self._coverage)
            return self._unknown[unit]
        if self._accuracy is None:
            return Quantity(float(number.x), unit, coverage=self._coverage)
        linear = number.linear if type(number) is MonteCarloNumber else number
        inputs = (self._inputs[x.uid] for x in gtc().reporting.budget(linear, trim=0, key=None))
        parts = [
            source._replace(sensitivity=gtc().reporting.u_component(linear, each) / source.u_source)
            for each, source in inputs
        ]
        found = Quantity.of(float(linear.x), unit, parts, self._coverage)
        if type(number) is MonteCarloNumber:
            return replace(found, monte_carlo=number.validate(found))
        return found
