"""With the arcs given, the OCV and the correction for current are linear in the voltage."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from analysis.arrays import Floats, directions
from analysis.fitting.knots import interpolation_weights
from analysis.fitting.linear import Columns, Rows
from analysis.models.circuit import Lag
from analysis.models.hybrid import ARCS, FACTORS, Correction, ladder_over, sustained_share
from analysis.models.tables import Table

_RATES = np.array([0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0])
_LEAST_FACTOR = 0.05
# The prior: how much the factor may differ between neighbours, between charge and discharge,
# and from 1, before the data must speak for it.
_STEP, _MIRROR, _SIZE = 0.2, 0.1, 2.0


def fit_correction(
    rows: Rows, tables: Mapping[str, Table], exponents: tuple[float, ...], width_soc: float | None
) -> tuple[dict[str, Table], Correction]:
    """Gives `tables` with the OCV and hysteresis that go with the correction."""
    points, soc = rows.points, rows.soc
    currents_A = _current_knots_A(rows)
    by_current = interpolation_weights(points.current_A, currents_A)
    by_knot = by_current[:, :, None] * interpolation_weights(soc, rows.knots)[:, None, :]
    drive = by_knot.reshape(len(soc), -1) * points.current_A[:, None]
    blank = Columns(rows.knots, drive, _prior(len(currents_A), len(rows.knots)), _LEAST_FACTOR, 1.0)
    parts = [rows.ocv(), *([rows.hysteresis(width_soc)] if width_soc else [])]
    designs = np.zeros((len(FACTORS), *drive.shape))
    for arc, exponent in zip(ARCS, exponents, strict=True):
        target_V, taus = drive * tables[f"R{arc}"].at(soc)[:, None], tables[f"tau{arc}"]
        for share, stretch in ladder_over(exponent, taus.values):
            tau_s = stretch * taus.at(soc)
            lag, slow = Lag(points, tau_s), sustained_share(tau_s)[:, None]
            designs[arc - 1] += lag.response(share * (1 - slow) * target_V)
            designs[-1] += lag.response(share * slow * target_V)
    parts += [replace(blank, design=design[rows.measured]) for design in designs]
    found = rows.solve(parts, (tables["Rs"].at(soc) * points.current_A)[rows.measured]).unknowns
    new = {"ocv": Table.of("V", parts[0].knots, np.cumsum(found[0]))}
    if width_soc:
        new["hysteresis"] = Table.of("V", rows.knots, found[1])
    factors = np.reshape(found[-len(FACTORS) :], (len(FACTORS), len(currents_A), -1)).round(4)
    axes = {"soc": rows.knots.tolist(), "current_A": currents_A.tolist()}
    return {**tables, **new}, Correction.model_validate(
        axes | dict(zip(FACTORS, factors.tolist(), strict=True))
    )


def _current_knots_A(rows: Rows) -> Floats:
    """Round C-rates, the same in both directions, as far as the data reach."""
    current_A = rows.points.current_A[rows.measured]
    low, high = np.quantile(np.abs(current_A[directions(current_A) != 0]), [0.02, 0.98])
    rates_A = _RATES * rows.capacity_Ah
    first, last = (np.abs(np.log(rates_A / each)).argmin() for each in (low, high))
    kept_A = rates_A[first : last + 1].round(9)
    return np.append(-kept_A[::-1], kept_A)


def _prior(currents: int, socs: int) -> Floats:
    by_current, by_soc = np.eye(currents), np.eye(socs)
    return np.vstack(
        [
            np.kron(by_current, np.diff(by_soc, axis=0)) / _STEP,
            np.kron(np.diff(by_current, axis=0), by_soc) / _STEP,
            np.kron((by_current - by_current[::-1])[: currents // 2], by_soc) / _MIRROR,
            np.eye(currents * socs) / _SIZE,
        ]
    )
