"""The terms from which every fitted circuit builds its voltage, each with its exact derivatives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analysis.data.arrays import Floats
from analysis.fitting.common.decimation import Points
from analysis.fitting.common.dual import Dual
from analysis.fitting.common.knots import increment_weights, interpolation_weights
from analysis.models.core import effects

Values = Mapping[str, tuple[Floats, Floats]]
"""The knots and the unknowns of each table, by its name."""


@dataclass(frozen=True)
class Terms:
    """Evaluates a vector of unknowns at each point. Derivatives are added if `with_slopes`."""

    points: Points
    values: Values
    soc: Dual
    current_A: Floats
    soc_per_s: Floats
    with_slopes: bool = False

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def linear(self, name: str, weights: Floats) -> Dual:
        """A block's unknowns times `weights`, which has a row for each of them."""
        return Dual(self.values[name][1] @ weights, {name: weights} if self.with_slopes else {})

    def single(self, name: str) -> Dual:
        """The unknown of a block that has only one."""
        slopes = {name: np.ones((1, len(self.current_A)))} if self.with_slopes else {}
        return Dual(float(self.values[name][1][0]), slopes)

    def table(self, name: str, soc: Dual, *, is_log: bool = False) -> Dual:
        """A table's value, which holds beyond its knots. With `is_log` its unknowns are logs."""
        knots, unknowns = self.values[name]
        values = np.exp(unknowns) if is_log else unknowns
        found = _interpolate(soc, knots, values)
        if not self.with_slopes:
            return found
        weights = interpolation_weights(np.asarray(soc.value), knots)
        weights *= values if is_log else 1.0
        return found + Dual(0.0, {name: weights.T})

    def log_table(self, name: str, soc: Dual) -> Dual:
        """The logarithm of a table whose values, not their logarithms, are linear between knots."""
        found = self.table(name, soc, is_log=True)
        return found.chain(np.log(found.value), 1 / found.value)

    def ocv(self, soc: Dual, *, extrapolate: bool) -> Dual:
        """The OCV, which beyond its knots either goes on straight or holds its value."""
        (knots, rises_V), at = self.values["ocv"], np.asarray(soc.value)
        found, held = _interpolate(soc, knots, np.cumsum(rises_V)), at.clip(knots[0], knots[-1])
        if extrapolate:
            ends = (rises_V[1:] / np.diff(knots))[[0, -1]]
            slope = (at < held) * ends[0] + (at > held) * ends[1]
            found += soc.chain(slope * (at - held), slope)
        if not self.with_slopes:
            return found
        return found + Dual(0.0, {"ocv": increment_weights(at if extrapolate else held, knots).T})

    def surface_soc(self, mean: Dual, log_diffusion_s: Dual) -> Dual:
        """The SOC at the surface of a sphere, given the logarithm of its r^2 / D."""
        lead = log_diffusion_s.exp(self.soc_per_s)
        for gain, time in effects.diffusion_modes(1.0):
            mean += lead.lagged(self.points, log_diffusion_s + math.log(time)) * gain
        return mean

    def hysteresis_branch(self, soc_per_s: Floats) -> Dual:
        """The hysteresis state, from -1 after a long discharge to +1 after a long charge."""
        opening = effects.initial_hysteresis_state(self.points.initial_soc)
        target = Dual(np.where(self.points.is_opening, opening, np.sign(soc_per_s)))
        per_soc_s = np.log(effects.hysteresis_time_s(soc_per_s, 1.0))
        return target.lagged(self.points, self.single("hysteresis_soc") + per_soc_s)

    def heating_factor(self) -> Dual:
        """The factor of `effects.self_heating_factor`, or 1 for a circuit without it."""
        if "heating_gain" not in self:
            return Dual(1.0)
        squared = self.single("heating_gain").exp((3600 * self.soc_per_s) ** 2)
        divisor = squared.lagged(self.points, self.single("heating_time")) + 1.0
        return divisor.chain(1 / divisor.value, -1 / divisor.value**2)


def _interpolate(soc: Dual, knots: Floats, values: Floats) -> Dual:
    found = np.interp(soc.value, knots, values)
    if not soc.slopes:
        return Dual(found)
    slopes = np.concatenate([[0.0], np.diff(values) / np.diff(knots), [0.0]])
    return soc.chain(found, slopes[np.searchsorted(knots, soc.value)])
