"""Second stage of the hybrid fit: OCV, resistance factors, diffusion and self-heating.

The ZARCs are fixed, so each factor's part in the voltage is computed once.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from analysis.data.arrays import Floats, current_directions
from analysis.fitting.common.dual import Dual
from analysis.fitting.common.gauss_newton import refine
from analysis.fitting.common.isotherms import temperature_rise_K
from analysis.fitting.common.knots import interpolation_weights
from analysis.fitting.common.least_squares import ParameterBlock, Problem
from analysis.fitting.common.linearized import block_values
from analysis.fitting.common.terms import Terms
from analysis.fitting.hybrid.arcs_from_pulses import LEAST_STEPS, TOLERANCE, Arcs, voltage_tables
from analysis.fitting.thevenin.problem import LogPrior, Structure, TheveninProblem
from analysis.models.core.effects import EFFECTS
from analysis.models.core.first_order_lag import Lag
from analysis.models.core.parameters import Parameter, Table
from analysis.models.hybrid import ARCS, FACTORS, Correction, arc_ladder, sustained_share

_RATES = np.array([0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0])
_MIN_FACTOR = 0.05
# The prior's standard deviations: of a factor's difference between neighbouring knots, between
# charge and discharge, and from 1.
_NEIGHBOUR_SIGMA, _SYMMETRY_SIGMA, _FACTOR_SIGMA = 0.2, 0.1, 2.0
_STIFFENING = 30.0  # how much stiffer the prior is where physics expects no change
_SETTLING_S, _MIN_WEIGHT = 0.5, 0.02
_LONG_LOAD_S, _TYPICAL_HEATING_S = 120.0, 300.0
_FAR_FACTOR = 2.0
_DIFFUSION_S = LogPrior(1.0, 1000.0, 10000.0, 2.0)
_LOST_PER_K = (1e-4, 0.02, 0.05)  # of a cell's resistance


@dataclass(frozen=True)
class CorrectionFit:
    """The finished tables, parameters and resistance factors of one temperature, with notices."""

    tables: dict[str, Table]
    parameters: dict[str, Parameter]
    correction: Correction
    notices: list[str]


class _CorrectionProblem(TheveninProblem):
    """A circuit whose resistances are the arcs', times a factor over SOC and current."""

    def __init__(self, arcs: Arcs, structure: Structure) -> None:
        first = arcs.solution.problem
        self.knots, self.currents_A = first.blocks["R0"].knots, _current_knots_A(first)
        self._from_spectra = arcs.from_spectra
        super().__init__(first.points, first.capacity_Ah, structure)
        self._designs = self._factor_designs(arcs)
        if arcs.from_spectra:
            # A tester's reading lags a current step by tenths of a second. The spectra cover that
            # time scale, so these points get little weight.
            age_s = self.points.age_s[self.measured]
            self.base_weight = np.clip((age_s / _SETTLING_S) ** 2, _MIN_WEIGHT, 1.0)

    def _polarization_blocks(self) -> Iterator[tuple[str, ParameterBlock]]:
        sizes = len(self.currents_A), len(self.knots)
        for name in FACTORS:
            # Rs from a spectrum is purely ohmic, while Rs from pulses includes kinetics. The
            # sustained part is diffusion, which is linear, so it hardly depends on current.
            root = _factor_prior_root(*sizes, _STIFFENING if name == "sustained" else 1.0)
            root *= _STIFFENING if name == "series" and self._from_spectra else 1.0
            yield name, ParameterBlock(np.tile(self.knots, sizes[0]), root, _MIN_FACTOR, centre=1.0)

    def _polarization_V(self, at: Terms) -> Dual:
        return self.unheated_V(at) * at.heating_factor()

    def unheated_V(self, at: Terms) -> Dual:
        return sum((at.linear(name, each) for name, each in self._designs.items()), Dual(0.0))

    def _factor_designs(self, arcs: Arcs) -> dict[str, Floats]:
        """For each table of factors: a row for each knot, with its part in each point's voltage."""
        points, soc, tables = self.points, self.soc, arcs.tables
        by_current = interpolation_weights(points.current_A, self.currents_A)
        by_knot = by_current[:, :, None] * interpolation_weights(soc, self.knots)[:, None, :]
        drive = np.asfortranarray(by_knot.reshape(len(soc), -1) * points.current_A[:, None])
        designs = {name: np.zeros_like(drive) for name in FACTORS}
        designs["series"] += drive * tables["Rs"].at(soc)[:, None]
        for arc, exponent in zip(ARCS, arcs.exponents, strict=True):
            ohm, taus = tables[f"R{arc}"].at(soc), tables[f"tau{arc}"]
            for share, tau_ratio in arc_ladder(exponent, taus.values):
                tau_s = tau_ratio * taus.at(soc)
                lag, slow = Lag(points, tau_s), sustained_share(tau_s)
                for name, part in ((f"arc{arc}", 1 - slow), ("sustained", slow)):
                    designs[name] += lag.response(drive * (share * part * ohm)[:, None])
        return {name: each.T for name, each in designs.items()}


def fit_correction(arcs: Arcs, *, with_heating: bool) -> CorrectionFit:
    """Fits the second stage at one temperature. `with_heating` allows a self-heating term."""
    first, notices = arcs.solution.problem, list[str]()
    heating = _heating_priors(first, notices) if with_heating else {}
    effects = first.structure.effects | {"diffusion", *["heating"] * bool(heating)}
    priors = {"diffusion_time": _DIFFUSION_S} | heating
    problem = _CorrectionProblem(arcs, replace(first.structure, effects=effects, priors=priors))
    solution = refine(arcs.solution.moved_to(problem), TOLERANCE, LEAST_STEPS)
    parameters = {
        name: Parameter(value=float(block_values(solution, name)[0][0]), unit=unit)
        for effect, units in EFFECTS.items()
        for name, unit in units.items()
        if effect in effects
    }
    values, rows = problem.values(solution.unknowns), len(problem.currents_A)
    grids = {name: values[name][1].reshape(rows, -1).round(7).tolist() for name in FACTORS}
    axes = {"soc": problem.knots.tolist(), "current_A": problem.currents_A.tolist()}
    plain_V, found_V = (
        np.asarray(problem.unheated_V(problem.terms(each)).value)[problem.measured]
        for each in (problem.centre, solution.unknowns)
    )
    size = float(found_V @ plain_V / (plain_V @ plain_V + 1e-30))
    if arcs.from_spectra and not 1 / _FAR_FACTOR < size < _FAR_FACTOR:
        notices.append(
            f"The pulses show {size:.2g} times the spectra's resistance. Check that the spectra "
            "are of the same cell, and their unit."
        )
    tables = arcs.tables | voltage_tables(solution)
    return CorrectionFit(tables, parameters, Correction.model_validate(axes | grids), notices)


def _heating_priors(problem: Problem, notices: list[str]) -> dict[str, LogPrior]:
    """The heating parameters' priors. None unless the file with the largest current warms up."""
    points = problem.points
    is_own = points.recording == points.recording[np.abs(points.current_A).argmax()]
    own = replace(points, temperature_degC=np.where(is_own, points.temperature_degC, np.nan))
    if not (rise_K := temperature_rise_K(own, problem.capacity_Ah)):
        return {}
    least, typical, greatest = (each * rise_K for each in _LOST_PER_K)
    # Only a load of about C/2 that lasts for minutes tells heating from the factors' own effect.
    rate = np.minimum(np.abs(points.current_A) / problem.capacity_Ah, 1.0)
    if points.follow("", rate, _LONG_LOAD_S)[problem.measured].max() > 0.4:
        return {"heating_gain": LogPrior(least, typical, greatest, 0.5)}
    notices.append(
        "No load lasts long enough to show the effect of the cell's own heat, so it is taken "
        f"to lose {100 * _LOST_PER_K[1]:g} % of its resistance for each kelvin that it warms."
    )
    fixed = {"heating_gain": typical, "heating_time": _TYPICAL_HEATING_S}
    return {name: LogPrior(x, x, x, 1.0) for name, x in fixed.items()}


def _current_knots_A(problem: Problem) -> Floats:
    """Round C-rates, the same in both directions, as far as the data reach."""
    current_A = problem.points.current_A[problem.measured]
    low, high = np.quantile(np.abs(current_A[current_directions(current_A) != 0]), [0.02, 0.98])
    rates_A = _RATES * problem.capacity_Ah
    first, last = (np.abs(np.log(rates_A / each)).argmin() for each in (low, high))
    kept_A = rates_A[first : last + 1].round(9)
    return np.append(-kept_A[::-1], kept_A)


def _factor_prior_root(currents: int, socs: int, over_current: float) -> Floats:
    by_current, by_soc = np.eye(currents), np.eye(socs)
    mirrored = (by_current - by_current[::-1])[: currents // 2]
    return np.vstack(
        [
            np.kron(by_current, np.diff(by_soc, axis=0)) / _NEIGHBOUR_SIGMA,
            np.kron(np.diff(by_current, axis=0), by_soc) * over_current / _NEIGHBOUR_SIGMA,
            np.kron(mirrored, by_soc) / _SYMMETRY_SIGMA,
            np.eye(currents * socs) / _FACTOR_SIGMA,
        ]
    )
