"""Fits the Rint and KiBaM models to constant-current discharges at several currents."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.optimize import minimize_scalar

from analysis.data.arrays import Floats
from analysis.data.recording import Recording
from analysis.fitting.empirical.discharge_curves import (
    Discharge,
    require_discharges,
    with_curve_record,
)
from analysis.models.core.kibam_wells import Wells
from analysis.models.core.parameters import Capacity, Parameter, Table
from analysis.models.rint import MAX_PEUKERT_EXPONENT, Kibam, Rint
from drivers.errors import InputError

_KNOTS = np.union1d(np.arange(41) / 40, [0.005, 0.01, 0.015, 0.035, 0.99, 0.995])
_SAME_END_V = 0.05  # of the voltage
_FASTEST_WELLS_S = 30.0
_TRIAL_TAUS = 60
_CAPACITY_SCATTER = 0.001  # no two discharges agree more closely


def fit_rint(recordings: Sequence[Recording]) -> Rint:
    """Fits tables of OCV and resistance, and Peukert's law: I^k t is the same at every current."""
    curves, notices = require_discharges(recordings, 2, "rint")
    current_A = np.array([each.current_A for each in curves])
    hours = np.array([each.charge_Ah for each in curves]) / current_A
    exponent = float(np.mean(np.log(hours[1:] / hours[0]) / np.log(current_A[0] / current_A[1:])))
    if not 0 < exponent <= MAX_PEUKERT_EXPONENT:
        raise InputError(
            f"These discharges give a Peukert exponent of {exponent:.2f}, which is not plausible. "
            "Each must go from full to the same voltage."
        )
    if exponent < 1:
        notices.append("The faster discharges gave more charge, so Peukert's exponent is below 1.")
    model = Rint(
        capacity=Capacity(value=float(current_A[0] ** exponent * hours[0])),
        parameters={
            "peukert_exponent": Parameter(value=exponent, unit="1"),
            "peukert_current": Parameter(value=1.0, unit="A"),
        },
        tables=_fit_tables(curves, [1 - x.removed_Ah / x.charge_Ah for x in curves], notices),
    )
    return with_curve_record(model, curves, notices)


def fit_kibam(recordings: Sequence[Recording]) -> Kibam:
    """Fits tables of OCV and resistance, and the two wells of the kinetic battery model."""
    curves, notices = require_discharges(recordings, 3, "kibam")
    capacity_Ah, wells = _fit_wells(curves, notices)
    socs = [1 - (x.removed_Ah + unavailable_Ah(wells, x)) / capacity_Ah for x in curves]
    tables = _fit_tables(curves, socs, notices)
    model = Kibam(capacity=Capacity(value=capacity_Ah), tables=tables, wells=wells)
    return with_curve_record(model, curves, notices)


def unavailable_Ah(wells: Wells, curve: Discharge) -> Floats:
    """The charge that KiBaM's bound well holds back, at each row of a discharge."""
    return wells.settled_Ah(np.array(-curve.current_A)) * -np.expm1(-curve.time_s / wells.tau_s)


def _fit_wells(curves: Sequence[Discharge], notices: list[str]) -> tuple[float, Wells]:
    """Fits the capacity and the wells to the charge that each discharge delivered.

    A discharge ends when the delivered and the unavailable charge add up to the capacity.
    """
    current_A, delivered_Ah = np.array([(each.current_A, each.charge_Ah) for each in curves]).T
    lasted_s = 3600 * delivered_Ah / current_A

    def solve_linear(log_tau: float) -> tuple[float, Floats]:
        held = current_A * np.expm1(-lasted_s / np.exp(log_tau)) / 3600
        columns = np.column_stack([np.ones(len(curves)), held])
        found = np.linalg.lstsq(columns, delivered_Ah)[0]
        return float(np.sum((columns @ found - delivered_Ah) ** 2)), found

    trials = np.linspace(np.log(_FASTEST_WELLS_S), np.log(max(lasted_s.max(), 300)), _TRIAL_TAUS)
    costs = np.array([solve_linear(each)[0] for each in trials])
    around = trials[np.clip(costs.argmin() + np.array([-1, 1]), 0, len(trials) - 1)]
    log_tau = minimize_scalar(lambda each: solve_linear(each)[0], bounds=tuple(around)).x
    least, (capacity_Ah, held_s) = solve_linear(log_tau)
    if held_s <= 0 or delivered_Ah[-1] >= (1 - _CAPACITY_SCATTER) * delivered_Ah[0]:
        raise InputError(
            "The faster discharges give no less charge than the slow ones, so there is nothing "
            "for kibam to describe. Add a faster one, or fit rint."
        )
    scatter = max(least / max(len(curves) - 3, 1), (_CAPACITY_SCATTER * capacity_Ah) ** 2)
    as_good = trials[costs <= max(least + scatter, costs.min())]
    if np.ptp(as_good) > np.log(3) or as_good[0] == trials[0] or as_good[-1] == trials[-1]:
        notices.append(
            "The data do not determine c and k separately, only the charge that they make "
            "unavailable. Add discharges over a wider range of currents."
        )
    tau_s = float(np.exp(log_tau))
    share = tau_s / (tau_s + float(held_s))
    return float(capacity_Ah), Wells(available_share=share, rate_per_s=share * (1 - share) / tau_s)


def pair_resistances_ohm(
    curves: Sequence[Discharge], socs: Sequence[Floats], knots: Floats
) -> Floats:
    """A row for each pair of curves: the difference of their voltages over that of the currents."""
    pairs = combinations(zip(curves, _voltages_V(curves, socs, knots), strict=True), 2)
    return np.array([(a_V - b_V) / (b.current_A - a.current_A) for (a, a_V), (b, b_V) in pairs])


def _voltages_V(curves: Sequence[Discharge], socs: Sequence[Floats], knots: Floats) -> Floats:
    both = zip(curves, socs, strict=True)
    return np.array([np.interp(knots, soc[::-1], each.voltage_V[::-1]) for each, soc in both])


def _fit_tables(
    curves: Sequence[Discharge], socs: Sequence[Floats], notices: list[str]
) -> dict[str, Table]:
    """Each pair of curves gives a resistance, and then each curve an OCV; both are averaged."""
    ohm = pair_resistances_ohm(curves, socs, _KNOTS).mean(axis=0)
    if np.median(ohm) <= 0:
        raise InputError(
            "The faster discharges lie above the slower ones, which gives no resistance. Check "
            "each curve's current, and that all are of one cell at one temperature."
        )
    if (ohm[1:] < 0).any():
        where = ", ".join(f"{each:g}" for each in _KNOTS[ohm < 0])
        notices.append(f"The curves cross at SOC {where}. They do not determine R0 there; it is 0.")
    if np.ptp(ends_V := [each.voltage_V[-1] for each in curves]) > _SAME_END_V * max(ends_V):
        notices.append(
            f"The discharges end between {min(ends_V):.2f} and {max(ends_V):.2f} V. Their "
            "capacities compare only if all end at the same voltage."
        )
    ohm = ohm.clip(0)
    mean_A = np.mean([each.current_A for each in curves])
    ocv_V = _voltages_V(curves, socs, _KNOTS).mean(axis=0) + ohm * mean_A
    return {"ocv": Table.of("V", _KNOTS, ocv_V.clip(0)), "R0": Table.of("ohm", _KNOTS, ohm)}
