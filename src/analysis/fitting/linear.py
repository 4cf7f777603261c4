"""The parts of a hybrid fit that are linear: tables whose columns are known, under a prior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from analysis.arrays import Floats
from analysis.fitting.knots import interpolation_weights, knots_over, rise_weights
from analysis.fitting.points import Points
from analysis.fitting.prior import (
    HYSTERESIS_STEP_V,
    LEAST_MISFIT_V,
    OCV_KNOTS_PER_SOC,
    cells_in_series,
    ocv_root,
    steps,
)
from analysis.fitting.problem import SMALLEST_SCATTER_V
from analysis.fitting.solver import bounded_minimum, correlation_length
from analysis.models import effects
from analysis.models.circuit import Lag

KNOTS_PER_SOC = 10

_KNEE_KNOTS = 100
_KNEES_SOC = (0.1, 0.95)
_REWEIGHINGS = 2


@dataclass(frozen=True)
class Columns:
    """One table's share of the voltage: `design @ unknowns`, with unknowns from `low` up."""

    knots: Floats
    design: Floats
    root: Floats
    """The prior's cost is the square of `root @ (unknowns - centre)`."""
    low: float = 0.0
    centre: float = 0.0


@dataclass(frozen=True)
class Solved:
    unknowns: list[Floats]
    weight: Floats
    scatter_V: float
    """The residual that the prior is weighed against."""
    residuals_V: Floats


class Rows:
    """The points of one temperature. Designs have a row for each that has a voltage."""

    def __init__(self, points: Points, capacity_Ah: float) -> None:
        self.points, self.capacity_Ah = points, capacity_Ah
        self.measured, self.soc = np.isfinite(points.voltage_V), points.soc(capacity_Ah)
        self.voltage_V, self._soc = points.voltage_V[self.measured], self.soc[self.measured]
        self.knots = knots_over(self._soc, KNOTS_PER_SOC)
        self._cells = cells_in_series(self.voltage_V)

    def ocv(self) -> Columns:
        """As its first value and its rises, with closer knots where a cell has its knees."""
        close = knots_over(self._soc, _KNEE_KNOTS)
        knots = knots_over(self._soc, OCV_KNOTS_PER_SOC, least=2)
        is_knee = (close < _KNEES_SOC[0]) | (close > _KNEES_SOC[1])
        knots = np.union1d(knots, close[is_knee & (knots[0] < close) & (close < knots[-1])])
        return Columns(knots, rise_weights(self._soc, knots), ocv_root(knots, self._cells))

    def hysteresis(self, width_soc: float) -> Columns:
        points = self.points
        tau_s = effects.hysteresis_time_s(points.current_A / (3600 * self.capacity_Ah), width_soc)
        opening = effects.first_branch(points.initial_soc)
        target = np.where(np.isinf(points.interval_s), opening, np.sign(points.current_A))
        branch = Lag(points, tau_s).follow(target)[0][self.measured]
        design = interpolation_weights(self._soc, self.knots) * branch[:, None]
        return Columns(self.knots, design, steps(self.knots) / (HYSTERESIS_STEP_V * self._cells))

    def solve(self, parts: Sequence[Columns], known_V: Floats | float = 0.0) -> Solved:
        """A range of SOC that fits badly weighs less, so that a knee does not set every table."""
        design, target_V = np.hstack([each.design for each in parts]), self.voltage_V - known_V
        near = interpolation_weights(self._soc, knots_over(self._soc, 2 * KNOTS_PER_SOC))
        weight, scatter_V = np.ones(len(target_V)), LEAST_MISFIT_V * self._cells
        for _ in range(_REWEIGHINGS + 1):
            weighted = design * weight[:, None]
            gram, moment = weighted.T @ weighted, weighted.T @ (weight * target_V)
            unknowns = least_cost(parts, gram, moment, scatter_V)[0]
            residuals_V = target_V - design @ unknowns
            variance = near @ (near.T @ residuals_V**2 / (near.sum(axis=0) + 1e-9))
            weight = (variance + (LEAST_MISFIT_V * self._cells) ** 2) ** -0.5
            weight /= np.median(weight)
            left_V = weight * residuals_V
            scatter_V = math.sqrt(np.mean(left_V**2) * correlation_length(left_V))
            scatter_V = max(scatter_V, SMALLEST_SCATTER_V)
        stops = np.cumsum([each.root.shape[1] for each in parts])
        return Solved(np.split(unknowns, stops[:-1]), weight, scatter_V, residuals_V)


def least_cost(
    parts: Sequence[Columns], gram: Floats, moment: Floats, scatter_V: float
) -> tuple[Floats, float]:
    """The unknowns, and their cost but for a constant, from the design's products."""
    sizes = [each.root.shape[1] for each in parts]
    low, centre = np.repeat([(each.low, each.centre) for each in parts], sizes, axis=0).T
    penalty = block_diag(*(each.root.T @ each.root for each in parts)) * scatter_V**2
    normal, downhill = gram + penalty, moment + penalty @ centre
    unknowns = bounded_minimum(normal, downhill, low, np.full(len(low), np.inf))
    return unknowns, float(unknowns @ (normal @ unknowns - 2 * downhill))
