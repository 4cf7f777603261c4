"""The temperatures under which the fitted points were recorded, and the surface's thermal lag.

The heat comes from the measured voltage. So the temperatures do not depend on the circuit, and the
surface's response is a separate, robust regression of the sensor's readings on the heat.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from analysis.data.arrays import Flags, Floats, Indices
from analysis.fitting.common.decimation import Points
from analysis.fitting.common.isotherms import temperature_levels_degC
from analysis.models.electrothermal import ROOM_DEGC, plateaus

CORE_TIME_S = 100.0

_SURFACE_K_AH_PER_W = 10.0  # between a cell in still air and one under a fan
_SURFACE_TIME_S = 300.0
_MAX_OVER_TYPICAL = 10.0
_TRIAL_TIMES_S = (40.0, 80.0, 150.0, 250.0, 400.0, 650.0, 1000.0)
_MAX_READINGS = 5000
_START_SCALE_K, _SCALE_K = 3.0, 0.5
_REWEIGHTINGS = 6
_LEAST_RISE_K = 0.05


@dataclass(frozen=True)
class Conditions:
    """The test temperatures, and the heat and the temperatures at each point."""

    points: Points
    levels_degC: Floats
    """The ambient temperatures of the tests, rising."""
    is_known: bool
    """Whether any file states a temperature."""
    surface_K_per_W: float
    surface_time_s: float
    max_K_per_W: float
    """The upper bound of the regression, which could take a drifting room for self-heating."""
    flow_W: Floats
    """The heat that flows from the core to the surface."""

    @classmethod
    def of(cls, points: Points, capacity_Ah: float, cells: int) -> Self:
        """The conditions of a typical cell of this size, before any heat is known."""
        levels = temperature_levels_degC(points)
        surface = _SURFACE_K_AH_PER_W / (capacity_Ah * cells)
        known, no_heat = np.sort(levels or [ROOM_DEGC]), np.zeros(len(points.age_s))
        highest = _MAX_OVER_TYPICAL * surface
        return cls(points, known, bool(levels), surface, _SURFACE_TIME_S, highest, no_heat)

    @property
    def reference_degC(self) -> float:
        """The test temperature that is nearest to the room's."""
        return float(self.levels_degC[np.abs(self.levels_degC - ROOM_DEGC).argmin()])

    @property
    def nearest_levels(self) -> Indices:
        """For each point, the index of the test temperature that is nearest to its ambient one."""
        ambient_degC = self.surface_degC - self._rise_K
        return np.asarray(np.abs(ambient_degC[:, None] - self.levels_degC).argmin(axis=1))

    @cached_property
    def _given_degC(self) -> Floats:
        degC = np.nan_to_num(self.points.temperature_degC, nan=self.reference_degC)
        return np.where(self.points.is_opening, np.roll(degC, -1), degC)

    @cached_property
    def has_sensor(self) -> Flags:
        """Whether each point is from a file whose temperature varies, as a sensor's does."""
        starts = np.flatnonzero(self.points.is_opening)
        highest, lowest = (x.reduceat(self._given_degC, starts) for x in (np.maximum, np.minimum))
        return np.asarray(highest - lowest > 1e-9)[self.points.recording]

    @cached_property
    def _rise_K(self) -> Floats:
        return self.points.follow("", self.surface_K_per_W * self.flow_W, self.surface_time_s)

    @cached_property
    def surface_degC(self) -> Floats:
        return self._given_degC + self._rise_K * ~self.has_sensor

    @cached_property
    def level_weights(self) -> Floats:
        """The share that each test temperature, except the reference, has in each point."""
        ambient_degC, levels = self.surface_degC - self._rise_K, self.levels_degC
        others = np.eye(len(levels))[levels != self.reference_degC]
        return np.array([np.interp(ambient_degC, *plateaus(levels, each)) for each in others])

    def with_heat(self, ocv_V: Floats) -> Self:
        """The conditions with the heat that follows from the OCV at each point."""
        heat_W = self.points.power_W - self.points.current_A * ocv_V
        return replace(self, flow_W=self.points.follow("", heat_W, CORE_TIME_S))

    def with_fitted_surface(self) -> Self:
        """Fits the surface's thermal resistance and time to the sensor, if there is one."""
        used = np.flatnonzero(self.has_sensor & ~self.points.is_opening)
        used = used[:: max(1, len(used) // _MAX_READINGS)]
        if not len(used) or np.ptp(self._rise_K[used]) < _LEAST_RISE_K:
            return self
        files = np.unique(self.points.recording[used], return_inverse=True)[1]
        degC = self._given_degC[used]
        _, resistance, time_s = min(
            (*_robust_slope(self.points.follow("", self.flow_W, x)[used], degC, files), x)
            for x in _TRIAL_TIMES_S
        )
        return replace(
            self, surface_K_per_W=min(resistance, self.max_K_per_W), surface_time_s=time_s
        )


def _robust_slope(heat_W: Floats, degC: Floats, files: Indices) -> tuple[float, float]:
    """The Cauchy loss and the slope of a line with an offset for each file, by reweighting.

    That loss ignores a chamber that cools down before a test, or warms up after it.
    """
    medians = np.array([np.median(degC[files == each]) for each in range(files.max() + 1)])
    weight = 1 / (1 + ((degC - medians[files]) / _START_SCALE_K) ** 2)
    for _ in range(_REWEIGHTINGS):
        totals = np.bincount(files, weight)
        x, y = (
            each - (np.bincount(files, weight * each) / totals)[files] for each in (heat_W, degC)
        )
        slope = max(float(weight * x @ y) / (float(weight * x @ x) + 1e-30), 0.0)
        weight = 1 / (1 + ((y - slope * x) / _SCALE_K) ** 2)
    return -float(np.log(weight).sum()), slope
