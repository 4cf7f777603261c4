"""Fits two ZARCs to pulses alone, in the time domain.

A ZARC is a sum of RC pairs. So the responses of a grid of time constants are computed once, and an
arc's time constant and exponent only set the shares in which they are mixed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from analysis.data.arrays import Floats
from analysis.fitting.common.decimation import Points
from analysis.fitting.common.dual import Dual
from analysis.fitting.common.gauss_newton import refine
from analysis.fitting.common.knots import interpolation_weights, knots_over
from analysis.fitting.common.least_squares import ParameterBlock
from analysis.fitting.common.linearized import block_values
from analysis.fitting.common.terms import Terms
from analysis.fitting.thevenin.grid_search import grid_search
from analysis.fitting.thevenin.model_selection import identifiable_effects, require_enough_points
from analysis.fitting.thevenin.problem import CircuitSolution, Structure, TheveninProblem
from analysis.models.core.first_order_lag import Lag
from analysis.models.core.parameters import Table
from analysis.models.core.zarc_ladder import cumulative_drt
from analysis.models.hybrid import ARCS

TOLERANCE, LEAST_STEPS = 1e-4, 4

_LOG_TAUS = math.log(10) * np.arange(-15, 26) / 5  # 1 ms to a day
_FINE_LOG_TAUS = np.linspace(_LOG_TAUS[0], _LOG_TAUS[-1], 20 * len(_LOG_TAUS))
_EXPONENT = ParameterBlock(np.zeros(1), np.eye(1) / 10, 0.4, 0.9999, 0.8)
_SLOWEST_S = 1000.0
_MIN_TAU_RATIO = 3.0
_KNEE_KNOTS, _KNEES_SOC = 100, (0.1, 0.95)
_REWEIGHTINGS = 3
_DIFFERENCE_INCREMENT = 1e-5


@dataclass(frozen=True)
class Arcs:
    """The first stage of the hybrid fit at one temperature: two ZARCs and a preliminary OCV."""

    solution: CircuitSolution
    tables: dict[str, Table]
    """`ocv`, `Rs`, each arc's R and tau, and perhaps `hysteresis`."""
    exponents: tuple[float, ...]
    undetermined: tuple[str, ...] = ()
    from_spectra: bool = False


class _ArcProblem(TheveninProblem):
    """A circuit whose two pairs are ZARCs. Their exponents are unknowns unless they are given."""

    def __init__(self, plain: TheveninProblem, exponents: tuple[float, ...] | None) -> None:
        self._exponents = exponents
        super().__init__(points := plain.points, plain.capacity_Ah, plain.structure)
        drive = interpolation_weights(self.soc, self.blocks["R0"].knots) * points.current_A[:, None]
        self._grid = np.array([Lag(points, math.exp(x)).response(drive).T for x in _LOG_TAUS])

    def _polarization_blocks(self) -> Iterator[tuple[str, ParameterBlock]]:
        yield from super()._polarization_blocks()
        yield from (() if self._exponents else ((f"N{arc}", _EXPONENT) for arc in ARCS))

    def exponent(self, at: Terms, arc: int) -> Dual:
        return Dual(self._exponents[arc - 1]) if self._exponents else at.single(f"N{arc}")

    def _polarization_V(self, at: Terms) -> Dual:
        voltage = at.table("R0", at.soc) * at.current_A
        for arc in ARCS:
            shape = at.single(f"tau{arc}"), self.exponent(at, arc)
            position = np.array([each.value for each in shape])
            shares = _shares(*position)
            voltage += at.linear(f"R{arc}", np.tensordot(shares, self._grid, 1))
            if at.with_slopes:
                pairs_V = at.values[f"R{arc}"][1] @ self._grid
                for each, step in zip(shape, _DIFFERENCE_INCREMENT * np.eye(2), strict=True):
                    slopes = (shares - _shares(*position - step)) / _DIFFERENCE_INCREMENT
                    voltage += each.chain(0.0, slopes @ pairs_V)
        return voltage


def arcs_from_pulses(
    points: Points, capacity_Ah: float, exponents: tuple[float, ...] | None = None
) -> Arcs:
    """Fits both arcs, with time constants that do not vary with SOC. Given `exponents` are kept."""
    require_enough_points(points, capacity_Ah)
    measured = points.is_measured
    fastest_s = max(float(np.quantile(points.interval_s[measured], 0.05)), 0.01)
    times_s = fastest_s, max(min(float(points.age_s[measured].max()), _SLOWEST_S), 10 * fastest_s)
    close = knots_over(points.soc(capacity_Ah)[measured], _KNEE_KNOTS)[1:-1]
    structure = Structure(
        len(ARCS),
        times_s,
        identifiable_effects(points, capacity_Ah) & {"hysteresis"},
        more_ocv_knots=tuple(close[(close < _KNEES_SOC[0]) | (close > _KNEES_SOC[1])].tolist()),
        reweightings=_REWEIGHTINGS,
    )
    plain = grid_search(TheveninProblem(points, capacity_Ah, structure))
    problem = _ArcProblem(plain.problem, exponents)
    solution = refine(plain.moved_to(problem), TOLERANCE, LEAST_STEPS)
    at, knots = problem.terms(solution.unknowns), problem.blocks["R0"].knots
    taus_s = {arc: float(block_values(solution, f"tau{arc}")[0][0]) for arc in ARCS}
    order = ARCS if exponents else sorted(ARCS, key=taus_s.__getitem__)
    found = tuple(round(float(problem.exponent(at, arc).value), 7) for arc in order)
    tables = voltage_tables(solution) | {"Rs": Table.of("ohm", *at.values["R0"])}
    limited = []
    for number, arc in enumerate(order, 1):
        tables[f"R{number}"] = Table.of("ohm", *at.values[f"R{arc}"])
        tables[f"tau{number}"] = Table.of("s", knots, taus_s[arc])
        limited += [f"tau{number}"] * bool(np.isclose(taus_s[arc], times_s).any())
        limited += [f"N{number}"] * (not exponents and found[number - 1] <= _EXPONENT.low)
    if max(taus_s.values()) < _MIN_TAU_RATIO * min(taus_s.values()):
        limited.append("how the resistance divides between the arcs")
    return Arcs(solution, tables, found, tuple(limited))


def voltage_tables(solution: CircuitSolution) -> dict[str, Table]:
    """The OCV's table, and that of the hysteresis if there is one."""
    blocks = solution.problem.blocks
    names = [name for name in ("ocv", "hysteresis") if name in blocks]
    return {x: Table.of("V", blocks[x].knots, block_values(solution, x)[0]) for x in names}


def _shares(log_tau: float, exponent: float) -> Floats:
    """The share of an arc's resistance that each RC pair of the grid has."""
    # Each fine bin's share goes to both its ends, which keeps the cost smooth as N nears 1.
    offsets = (_FINE_LOG_TAUS[1] - _FINE_LOG_TAUS[0]) * (np.arange(8) + 0.5) / 8
    below = cumulative_drt(_FINE_LOG_TAUS[:-1, None] + offsets - log_tau, exponent).mean(axis=1)
    return np.asarray(_ONTO_GRID @ np.diff(below, prepend=0.0, append=1.0))


def _cubic_weights() -> Floats:
    """Interpolates an RC pair from its four neighbours on the grid, by Keys' cubic convolution."""
    away = np.abs(_LOG_TAUS[:, None] - _FINE_LOG_TAUS) / (_LOG_TAUS[1] - _LOG_TAUS[0])
    near, far = (1.5 * away - 2.5) * away**2 + 1, ((2.5 - 0.5 * away) * away - 4) * away + 2
    weights = np.where(away < 1, near, np.where(away < 2, far, 0.0))
    return np.asarray(weights / weights.sum(axis=0))


_ONTO_GRID = _cubic_weights()
