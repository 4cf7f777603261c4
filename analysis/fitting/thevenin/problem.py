"""A Thevenin model as a least-squares problem: its unknowns, their bounds and their prior.

The unknowns are the OCV at the first knot and its increment to each further one, and each
resistance and the hysteresis at their knots. All these are at least 0. Every other parameter is
fitted as its logarithm. The tables' prior is Tikhonov regularization, which keeps neighbouring
knots alike where data are scarce. The hybrid model's problems replace only the resistances.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from analysis.data.arrays import Floats
from analysis.fitting.common.decimation import Points
from analysis.fitting.common.dual import Dual
from analysis.fitting.common.gauss_newton import Solution
from analysis.fitting.common.knots import knots_over
from analysis.fitting.common.least_squares import ParameterBlock, Problem
from analysis.fitting.common.terms import Terms
from analysis.models.core import effects

_OCV_KNOTS_PER_SOC = 40
_RIDGE = 1e-3  # a weak pull towards 0 that keeps the equations solvable where there are no data
# How much a table may differ from one knot to the next. A resistance's is a share of the cell's.
_OCV_BEND_V, _RESISTANCE_SIGMA, _HYSTERESIS_SIGMA_V, _LOG_TAU_SIGMA = 0.02, 0.2, 0.005, 0.3


class LogPrior(NamedTuple):
    """The bounds and the log-normal prior of a parameter that is fitted as its logarithm."""

    least: float
    typical: float
    greatest: float
    log_sigma: float
    """The prior's standard deviation of the natural logarithm."""

    def block(self, scale: float = 1.0) -> ParameterBlock:
        low, centre, high = np.log(self[:3]) + math.log(scale)
        return ParameterBlock.of_logarithm(low, centre, high, self.log_sigma)


_EFFECT_PRIORS = {
    "diffusion_time": LogPrior(10.0, 2000.0, 10000.0, 2.0),
    "kinetic_voltage": LogPrior(0.01, 0.1, 5.0, 2.0),
    "saturation_voltage": LogPrior(0.01, 0.026, 0.052, 0.5),  # about RT/F
    "heating_gain": LogPrior(1e-4, 0.02, 2.0, 2.0),
    "heating_time": LogPrior(60.0, 300.0, 2000.0, 0.3),
    "hysteresis_soc": LogPrior(0.002, 0.02, 0.3, 1.0),
}


@dataclass(frozen=True)
class Structure:
    """The choices that are made about a model before its parameters are fitted."""

    pairs: int
    tau_bounds_s: tuple[float, float]
    effects: frozenset[str] = frozenset()
    priors: Mapping[str, LogPrior] = field(default_factory=dict)
    """Priors of the effects' parameters, by name, in place of the default ones."""
    saturating_tau_s: float = 0.0
    """With saturation the last pair may be as slow as this."""
    knots_per_soc: int = 10
    tau_knots_per_soc: int = 0
    more_ocv_knots: tuple[float, ...] = ()
    reweightings: int = 0
    """The number of first iterations in which points are reweighted by the misfit at their SOC."""


class TheveninProblem(Problem):
    """The least-squares problem for given points, capacity and model structure."""

    def __init__(self, points: Points, capacity_Ah: float, structure: Structure) -> None:
        self.structure = structure
        super().__init__(points, capacity_Ah)
        self.base_weight = self.weight

    def with_structure(self, **changes: Any) -> "TheveninProblem":
        """The same problem and weights, with the given fields of its structure replaced."""
        changed = TheveninProblem(self.points, self.capacity_Ah, replace(self.structure, **changes))
        changed.weight = self.weight
        return changed

    def reweigh(self, errors_V: Floats, iteration: int) -> None:
        if iteration < self.structure.reweightings:
            self.weight = self.base_weight * self.misfit_weights(self.base_weight * errors_V)

    def shape_errors_V(self, unknowns: Floats) -> list[Floats]:
        """One for each pair and each interval between the knots of its time constant.

        Whether tau or C is linear there makes a difference of d(ln R) d(ln C) / 4 in the middle.
        Both are taken as equally likely, so the root mean square error is that over sqrt(2).
        """
        finer = self.with_structure(tau_knots_per_soc=2 * self.structure.tau_knots_per_soc)
        values, found = self.values(unknowns), []
        jacobian = finer.jacobian(finer.start_from(values))
        for pair in range(1, self.structure.pairs + 1):
            knots, log_tau = values[name := f"tau{pair}"]
            ohm = np.interp(knots, *values[f"R{pair}"])
            log_ratio = np.diff(np.log(np.where(ohm > 0, ohm, np.nan)))
            differences = np.abs(log_ratio * (np.diff(log_tau) - log_ratio)) / 4
            middles = np.nan_to_num(differences).clip(0, 1)
            at = np.abs(finer.blocks[name].knots - (knots[1:] + knots[:-1])[:, None] / 2).argmin(1)
            # A parabola has 4/3 of the area of the triangle that one knot makes.
            found += list((jacobian[:, finer.slices[name]][:, at] * middles * 4 / 3 / 2**0.5).T)
        return found

    def model_V(self, at: Terms) -> Dual:
        surface = at.soc
        if "diffusion_time" in at:
            surface = at.surface_soc(surface, at.single("diffusion_time"))
        voltage = at.ocv(surface, extrapolate=True) + self._polarization_V(at)
        if "hysteresis" in at:
            voltage += at.hysteresis_branch(at.soc_per_s) * at.table("hysteresis", at.soc)
        return voltage

    def _polarization_V(self, at: Terms) -> Dual:
        driving_A, pairs = at.heating_factor() * at.current_A, self.structure.pairs
        voltage = at.table("R0", at.soc) * driving_A
        for pair in range(1, pairs + 1):
            part = at.table(f"R{pair}", at.soc) * driving_A
            saturates = pair == pairs and "saturation_voltage" in at
            if "kinetic_voltage" in at and not saturates:
                part = part.asinh(at.single("kinetic_voltage"))
            part = part.lagged(at.points, at.log_table(f"tau{pair}", at.soc))
            voltage += part.asinh(at.single("saturation_voltage")) if saturates else part
        return voltage

    def _blocks(self) -> Iterator[tuple[str, ParameterBlock]]:
        structure = self.structure
        knots = knots_over(self.soc[self.measured], _OCV_KNOTS_PER_SOC, least=2)
        yield "ocv", self._ocv_block(np.union1d(knots, structure.more_ocv_knots))
        yield from self._polarization_blocks()
        if "hysteresis" in structure.effects:
            sigma_V = _HYSTERESIS_SIGMA_V * self.cells
            yield "hysteresis", self._table(structure.knots_per_soc, sigma_V)
        for effect, units in effects.EFFECTS.items():
            for name, unit in units.items() if effect in structure.effects else ():
                prior = structure.priors.get(name, _EFFECT_PRIORS[name])
                yield name, prior.block(self.cells if unit == "V" else 1)

    def _polarization_blocks(self) -> Iterator[tuple[str, ParameterBlock]]:
        structure = self.structure
        steps_A, steps_V = np.diff(self.points.current_A[self.measured]), np.diff(self.voltage_V)
        rough_ohm = max(abs(float(steps_A @ steps_V)) / max(float(steps_A @ steps_A), 1e-30), 1e-6)
        for pair in range(structure.pairs + 1):
            yield f"R{pair}", self._table(structure.knots_per_soc, _RESISTANCE_SIGMA * rough_ohm)
        for pair in range(1, structure.pairs + 1):
            low, high = map(math.log, structure.tau_bounds_s)
            if pair == structure.pairs and "saturation" in structure.effects:
                high = max(high, math.log(structure.saturating_tau_s))
            table = self._table(structure.tau_knots_per_soc, _LOG_TAU_SIGMA)
            centre = (low + high) / 2
            yield f"tau{pair}", replace(table, low=low, high=high, centre=centre, is_log=True)

    def _table(self, per_soc: int, sigma: float) -> ParameterBlock:
        identity = np.eye(len(knots := knots_over(self.soc[self.measured], per_soc)))
        return ParameterBlock(
            knots, np.vstack([np.diff(identity, axis=0), _RIDGE * identity]) / sigma
        )

    def _ocv_block(self, knots: Floats) -> ParameterBlock:
        widths, identity = np.diff(knots), np.eye(len(knots))
        # Where the knots are closer the OCV has a knee, and may bend that much further at each.
        closeness = np.minimum(widths[1:], widths[:-1]) * _OCV_KNOTS_PER_SOC
        slopes = identity[1:] / widths[:, None]
        bends = np.diff(slopes, axis=0) * (closeness**2 / _OCV_KNOTS_PER_SOC)[:, None]
        return ParameterBlock(
            knots, np.vstack([bends / (_OCV_BEND_V * self.cells), _RIDGE * identity])
        )


CircuitSolution = Solution[TheveninProblem]
