"""Fits Shepherd's model: through a datasheet's points, or to curves by least squares."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from analysis.data.arrays import Floats, rms
from analysis.data.recording import Recording
from analysis.fitting.common.decimation import decimate, require_current_steps
from analysis.fitting.common.record import with_fit_record
from analysis.fitting.empirical.capacity_pole import CapacityPole
from analysis.fitting.empirical.discharge_curves import (
    Discharge,
    find_discharges,
    require_discharges,
    scale_from_full,
)
from analysis.fitting.empirical.variable_projection import fit_separable, with_residual_uncertainty
from analysis.models.shepherd import LINEAR_PARAMETERS, Shepherd, regressors
from analysis.preprocessing.initial_soc import FitSocScale, determine_soc_scale
from drivers.errors import InputError

_POINTS = ("V_full", "Q_exp", "V_exp", "Q_nom", "V_nom", "I")
_EXAMPLE = "V_full=4.135,Q_exp=2.592,V_exp=3.301,Q_nom=2.761,V_nom=3.123,I=0.6"
_FILTER_S = 30.0  # a curve at constant current hardly shows it
_HIGHEST_LFP_V = 3.7
_MIN_POINTS = 8
_TRIAL_DEPTHS = np.array([1, 2, 4, 8, 15, 30, 45, 60, 70, 80, 85, 90, 93, 96, 98]) / 100
_TRIAL_MARGINS = (0.005, 0.01, 0.02, 0.04, 0.08, 0.16)
_NO_RESISTANCE = (
    "The data do not determine R0, which is left at 0 with its drop inside E0. Give --resistance, "
    "or add a curve at another current."
)


def fit_shepherd(
    recordings: Sequence[Recording],
    *,
    points: str | Mapping[str, float] | None = None,
    method: str = "least-squares",
    resistance_ohm: float | None = None,
    capacity_Ah: float | None = None,
    soc: float | Sequence[float] | None = None,
) -> Shepherd:
    """Fits Shepherd's model. `benchctl.fit` describes the options."""
    if resistance_ohm is not None and not 0 <= resistance_ohm < math.inf:
        raise InputError(f"The resistance must be 0 or more ohms, not {resistance_ohm:g}.")
    if points is not None:
        if recordings or soc is not None or capacity_Ah is None or resistance_ohm is None:
            raise InputError("--points takes --capacity and --resistance, and no file or --soc.")
        return _from_datasheet(_parse_points(points), capacity_Ah, resistance_ohm)
    if method == "direct" and soc is not None:
        raise InputError("The direct method takes a curve from full. Leave out --soc.")
    if method == "direct":
        curves, notices = require_discharges(recordings, 1, "The direct method")
    elif soc is not None:
        curves, notices = [], []
    elif all(each.format == "datasheet curve" for each in recordings):
        curves, notices = require_discharges(recordings, 1, "shepherd")
    else:
        curves, notices = find_discharges(recordings)
    if curves:
        deepest_Ah = max(each.charge_Ah for each in curves)
        scale = scale_from_full(curves, capacity_Ah or deepest_Ah, is_given=bool(capacity_Ah))
        recordings = [each.recording for each in curves]
    else:
        if soc is None:
            require_current_steps(recordings)
        scale, notices = determine_soc_scale(recordings, capacity_Ah, soc), []
    if method == "direct":
        model, scale, more = _fit_directly(curves[0], scale, resistance_ohm)
    else:
        model, scale, more = _least_squares(recordings, scale, resistance_ohm, pulsed=not curves)
    return with_fit_record(
        model, recordings, scale, notices + more, [x.misfit(model) for x in curves]
    )


def _parse_points(points: str | Mapping[str, float]) -> dict[str, float]:
    form = InputError(f"--points needs each of {', '.join(_POINTS)} once, as in {_EXAMPLE}.")
    try:
        pairs = (
            [x.split("=") for x in points.split(",")] if isinstance(points, str) else points.items()
        )
        found = [(str(name).strip().lower(), float(value)) for name, value in pairs]
    except (TypeError, ValueError):
        raise form from None
    names = [*_POINTS, *["B"] * ("b" in dict(found))]
    if sorted(name for name, _ in found) != sorted(name.lower() for name in names):
        raise form
    if not 0 < dict(found).get("b", 1.0) < math.inf:
        raise InputError("B in --points must be a positive number, in 1/Ah.")
    return {name: dict(found)[name.lower()] for name in names}


def _from_datasheet(
    points: dict[str, float], capacity_Ah: float, resistance_ohm: float
) -> Shepherd:
    is_falling = math.inf > points["V_full"] > points["V_exp"] > points["V_nom"] > 0
    is_rising = 0 < points["Q_exp"] < points["Q_nom"] < capacity_Ah
    if not (is_falling and is_rising and 0 < abs(points["I"]) < math.inf):
        raise InputError(
            "A discharge curve has V_full > V_exp > V_nom, 0 < Q_exp < Q_nom < --capacity in Ah, "
            "and a current I. Check the points."
        )
    values = _solve_three_points(points, capacity_Ah, resistance_ohm)
    if values["K"] < 0 or values["E0"] <= 0:
        raise InputError(
            "These points give a curve that does not fall at its end. Take Q_nom further into the "
            "knee, or fit the whole digitized curve."
        )
    return Shepherd.of(capacity_Ah, **values)


def _solve_three_points(
    points: dict[str, float], capacity_Ah: float, ohm: float
) -> dict[str, float]:
    """Solves for E0, K and A so that the curve passes through the three points.

    At the fully charged point the filtered current is 0.
    """
    per_Ah = points.get("B", (4 if points["V_full"] < _HIGHEST_LFP_V else 2) / points["Q_exp"])
    soc = 1 - np.array([0, points["Q_exp"], points["Q_nom"]]) / capacity_Ah
    current_A = np.full(3, -abs(points["I"]))
    columns = regressors(soc, current_A, current_A * [0, 1, 1], capacity_Ah, per_Ah)
    internal_V = np.array([points[name] for name in ("V_full", "V_exp", "V_nom")]) - ohm * current_A
    e0, k, a = np.linalg.lstsq(columns[:, [0, 1, 3]], internal_V)[0]
    return {"E0": e0, "K": k, "A": a, "B": per_Ah, "R0": ohm, "tau": _FILTER_S}


def _fit_directly(
    curve: Discharge, scale: FitSocScale, resistance_ohm: float | None
) -> tuple[Shepherd, FitSocScale, list[str]]:
    """The direct method: picks the two inner points that make the formula match the curve best."""
    pole = CapacityPole(scale, curve.charge_Ah)
    removed_Ah = np.linspace(curve.removed_Ah[0], curve.charge_Ah, 200)
    voltage_V = np.interp(removed_Ah, curve.removed_Ah, curve.voltage_V)
    current_A = np.full(len(removed_Ah), -curve.current_A)
    filtered_A = current_A * -np.expm1(3600 * removed_Ah / current_A / _FILTER_S)
    trials = []
    for capacity_Ah in {pole.capacity_Ah(margin) for margin in _TRIAL_MARGINS}:
        for depths_Ah in combinations(curve.charge_Ah * _TRIAL_DEPTHS, 2):
            v_exp, v_nom = np.interp(depths_Ah, curve.removed_Ah, curve.voltage_V)
            numbers = (voltage_V[0], depths_Ah[0], v_exp, depths_Ah[1], v_nom, curve.current_A)
            points = dict(zip(_POINTS, numbers, strict=True))
            values = _solve_three_points(points, capacity_Ah, resistance_ohm or 0.0)
            soc = 1 - removed_Ah / capacity_Ah
            columns = regressors(soc, current_A, filtered_A, capacity_Ah, values["B"])
            error_V = rms(columns @ [values[name] for name in LINEAR_PARAMETERS] - voltage_V)
            if values["K"] >= 0 and values["E0"] > 0:
                trials.append((error_V, capacity_Ah, values, points))
    if not trials:
        raise InputError(
            "The curve does not fall at its end. Give a discharge down to the cut-off."
        )
    _, capacity_Ah, values, points = min(trials, key=lambda each: each[0])
    found = ",".join(f"{name}={value:.4g}" for name, value in points.items())
    notices = [f"The points on the slowest curve: {found}."]
    if resistance_ohm is None:
        notices.append("Three points do not determine R0, which is left at 0. Give --resistance.")
    return Shepherd.of(capacity_Ah, **values), pole.rescaled(capacity_Ah), notices


def _least_squares(
    recordings: Sequence[Recording],
    scale: FitSocScale,
    resistance_ohm: float | None,
    *,
    pulsed: bool,
) -> tuple[Shepherd, FitSocScale, list[str]]:
    points = decimate(recordings, scale.initial_socs, scale.capacity_Ah)
    measured, current_A = points.is_measured, points.current_A
    removed_Ah = points.removed_Ah(scale.capacity_Ah)
    if measured.sum() < _MIN_POINTS or removed_Ah.max() <= 0 or not points.directions.any():
        raise InputError(f"shepherd needs at least {_MIN_POINTS} rows of a discharge. Add more.")
    notices = []
    if resistance_ohm is None and np.ptp(current_A[measured]) < 0.1 * np.abs(current_A).max():
        resistance_ohm, notices = 0.0, [_NO_RESISTANCE]
    names = [name for name in LINEAR_PARAMETERS if name != "R0" or resistance_ohm is None]
    pole = CapacityPole(scale, float(removed_Ah.max()))

    def columns(nonlinear: Floats) -> Floats:
        capacity_Ah = pole.capacity_Ah(nonlinear[-1])
        filtered_A = points.follow("filtered", current_A, nonlinear[1] if pulsed else _FILTER_S)
        every = regressors(
            1 - removed_Ah / capacity_Ah, current_A, filtered_A, capacity_Ah, nonlinear[0]
        )
        return every[measured][:, [LINEAR_PARAMETERS.index(name) for name in names]]

    ranges = [(0.3 / scale.capacity_Ah, 300 / scale.capacity_Ah), *[(1.0, 1000.0)] * pulsed]
    internal_V = (points.voltage_V - (resistance_ohm or 0.0) * current_A)[measured]
    found = fit_separable(columns, internal_V, ranges + pole.ranges)
    fitted = [*names, "B", *["tau"] * pulsed]
    values = {"R0": resistance_ohm or 0.0, "tau": _FILTER_S}
    values |= dict(zip(fitted, [*found.linear, *found.nonlinear], strict=False))
    capacity_Ah = pole.capacity_Ah(found.nonlinear[-1])
    model = Shepherd.of(capacity_Ah, **values | {"E0": max(values["E0"], 1e-9)})
    u = np.sqrt(np.abs(np.diag(found.covariance))).tolist()
    model, undetermined = with_residual_uncertainty(model, dict(zip(fitted, u, strict=False)))
    return model, pole.rescaled(capacity_Ah), notices + undetermined
