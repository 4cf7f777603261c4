"""Fits a Thevenin model to recordings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.arrays import Flags, Floats
from analysis.fitting.points import condense, steps_in_current
from analysis.fitting.propagation import Propagation, Spread
from analysis.fitting.scale import Scale, settle_scale
from analysis.fitting.selection import measure_capacity, solve
from analysis.fitting.solver import Problem, Solution, interpolation_weights
from analysis.models.base import Capacity, FitRecord, FittedFile
from analysis.models.tables import Axes, Table
from analysis.models.thevenin import MOST_PAIRS, Thevenin
from analysis.recording import Recording
from drivers.errors import InputError

_UNDETERMINED = 0.5  # u as a share of the value
_TEMPERATURE_SPREAD_K = 10.0


def fit_thevenin(
    recordings: Sequence[Recording],
    *,
    rc: int | None = None,
    capacity_Ah: float | None = None,
    soc: float | Sequence[float] | None = None,
) -> Thevenin:
    if rc is not None and (isinstance(rc, float) or rc not in range(1, MOST_PAIRS + 1)):
        raise InputError(f"A Thevenin model has 1 to {MOST_PAIRS} RC pairs, not {rc}.")
    _require_steps(recordings)
    scale = settle_scale(recordings, capacity_Ah, soc)
    points = condense(recordings, scale.initial_socs, scale.capacity_Ah)
    problem, solution = solve(points, scale.capacity_Ah, rc)
    empty_ocv = None
    if scale.empty_V is not None and (
        rescaled := measure_capacity(problem, solution, scale.empty_V)
    ):
        problem, solution = rescaled
        empty_ocv = _ocv_gradients(problem, np.zeros(1), len(solution.parameters))[0]
        scale = _with_measured_capacity(scale, problem.capacity_Ah)
    propagation = Propagation(problem, solution, recordings, empty_ocv)
    model = Thevenin(
        capacity=_capacity(scale, propagation, len(solution.parameters) + 1),
        tables=_tables(problem, solution, propagation),
        inputs=tuple(recording.path.resolve() for recording in recordings),
    )
    return model.model_copy(update={"fit": _record(model, recordings, scale, problem)})


def _require_steps(recordings: Sequence[Recording]) -> None:
    for recording in recordings:
        recording.require_rows()
        recording.column("voltage_V")
    currents_A = [recording.column("current_A") for recording in recordings]
    names = ", ".join(recording.name for recording in recordings)
    if not any(each.any() for each in currents_A):
        raise InputError(f"No current flows in {names}. A fit needs pulses or a drive cycle.")
    if not any(np.ptp(each) > 0.1 * np.abs(each).max() for each in currents_A) or not any(
        len(steps_in_current(each)) for each in currents_A
    ):
        raise InputError(
            f"The current never steps in {names}, so resistance cannot be told from OCV. "
            "Add a file with pulses and rests, or with a drive cycle."
        )


def _ocv_gradients(problem: Problem, soc: Floats, width: int) -> Floats:
    """Rows that take `width` parameters to the OCV at each `soc`."""
    rows = interpolation_weights(soc, problem.ocv_knots, extrapolate=True) @ problem.rises_to_ocv
    return np.pad(rows, ((0, 0), (0, width - rows.shape[1])))


def _with_measured_capacity(scale: Scale, capacity_Ah: float) -> Scale:
    notice = (
        f"SOC 0 is where the OCV, extended past the last row, reaches {scale.empty_V:g} V. That "
        f"measures the capacity; for the rated one give --capacity {scale.capacity_Ah:g}."
    )
    return replace(
        scale, capacity_Ah=capacity_Ah, capacity_from="measured", notices=(*scale.notices, notice)
    )


def _capacity(scale: Scale, propagation: Propagation, width: int) -> Capacity:
    spread = propagation.spread(scale.capacity_Ah * np.eye(width)[-1:])
    if scale.capacity_from != "measured" or spread.u is None or spread.k is None:
        return Capacity(value=float(scale.capacity_Ah))
    u, k = float(spread.u[0]), float(spread.k[0])
    return Capacity(value=float(scale.capacity_Ah), u=u, U=k * u, k=k)


def _tables(problem: Problem, solution: Solution, propagation: Propagation) -> dict[str, Table]:
    parameters = np.append(solution.parameters, 0.0)
    picks = np.eye(len(parameters))[len(problem.ocv_knots) : -1]
    picks = picks.reshape(1 + 2 * problem.pairs, len(problem.knots), -1)

    def table(unit: str, values: Floats, gradients: Floats, doubt: Floats | float = 0.0) -> Table:
        spread = propagation.spread(np.nan_to_num(gradients), np.nan_to_num(doubt * values))
        return _table(unit, problem.ocv_knots if unit == "V" else problem.knots, values, spread)

    to_ocv = _ocv_gradients(problem, problem.ocv_knots, len(parameters))
    tables = {
        "ocv": table("V", to_ocv @ parameters, to_ocv),
        "R0": table("ohm", picks[0] @ parameters, picks[0]),
    }
    for pair in range(1, problem.pairs + 1):
        to_ohm, to_log_tau = picks[pair], picks[problem.pairs + pair]
        ohm, tau_s = to_ohm @ parameters, np.exp(to_log_tau @ parameters)
        siemens = 1 / np.where(ohm > 0, ohm, np.nan)
        farads = tau_s * siemens
        to_farads = farads[:, None] * (to_log_tau - siemens[:, None] * to_ohm)
        doubt = _interpolation_doubt(siemens, farads)
        tables[f"R{pair}"] = table("ohm", ohm, to_ohm)
        tables[f"C{pair}"] = table("F", farads, to_farads, doubt)
        tables[f"tau{pair}"] = table("s", tau_s, tau_s[:, None] * to_log_tau, doubt)
    return tables


def _interpolation_doubt(siemens: Floats, farads: Floats) -> Floats:
    """The relative standard uncertainty of tau and C from their unknown course between knots.

    Rests fix tau very closely, but seldom at a knot. Whether tau or C runs straight from there
    makes a difference of up to d(ln R) * d(ln C) / 4, taken as the limit of a rectangular error.
    """
    between = np.pad(np.nan_to_num(np.abs(np.diff(np.log(siemens)) * np.diff(np.log(farads)))), 1)
    return np.asarray(np.maximum(between[:-1], between[1:]) / 4 / np.sqrt(3))


def _table(unit: str, soc: Floats, values: Floats, spread: Spread) -> Table:
    def listed(column: Floats) -> tuple[float | None, ...]:
        pairs = zip(values, column, strict=True)
        return tuple(None if np.isnan(value) else float(f"{each:.8g}") for value, each in pairs)

    columns = vars(spread) | {
        "U": None if spread.u is None or spread.k is None else spread.u * spread.k
    }
    return Table(
        unit=unit,
        axes=Axes(soc=tuple(soc.tolist())),
        value=listed(values),
        **{name: listed(column) for name, column in columns.items() if column is not None},
    )


def _record(
    model: Thevenin, recordings: Sequence[Recording], scale: Scale, problem: Problem
) -> FitRecord:
    files = []
    temperatures: list[float] = []
    notices = [f"{each.name}: {notice}" for each in recordings for notice in each.notices]
    for recording, soc in zip(recordings, scale.initial_socs, strict=True):
        errors_V = model.voltage_V(recording, soc) - recording.column("voltage_V")
        files.append(
            FittedFile(
                name=recording.name,
                rows=len(errors_V),
                initial_soc=float(soc),
                simulated=recording.simulated,
                rmse_V=float(np.sqrt(np.mean(errors_V**2))),
            )
        )
        if "temperature_degC" in recording.data:
            temperatures.extend(recording.data["temperature_degC"].dropna().quantile([0, 1]))
    temperatures = [float(each) for each in temperatures if np.isfinite(each)]
    notices += [*scale.notices, *_undetermined(model, problem)]
    if temperatures and np.ptp(temperatures) > _TEMPERATURE_SPREAD_K:
        notices.append(
            f"The temperature spans {min(temperatures):.0f} to {max(temperatures):.0f} degC, and "
            "the model has one set of tables for all of it."
        )
    if not all(recording.accuracy for recording in recordings):
        notices.append("The instruments' accuracy is not stated, so the uncertainty is not known.")
    current_A = np.concatenate([recording.column("current_A") for recording in recordings])
    return FitRecord(
        files=tuple(files),
        capacity_from=scale.capacity_from,
        soc_range=(float(problem.soc.min()), float(problem.soc.max())),
        current_range_A=(float(current_A.min()), float(current_A.max())),
        temperature_range_degC=(min(temperatures), max(temperatures)) if temperatures else None,
        notices=tuple(notices),
    )


def _undetermined(model: Thevenin, problem: Problem) -> list[str]:
    low_s, high_s = problem.tau_bounds_s
    places, notices = [], []
    for name, table in model.tables.items():
        if not name.startswith(("R", "tau")):
            continue
        doubtful = np.array(table.u_residuals, float) >= _UNDETERMINED * table.values
        if name.startswith("tau"):
            doubtful |= table.values < 1.001 * low_s
            if (held := table.values > 0.999 * high_s).any():
                notices.append(
                    f"{name} is held at {high_s:.3g} s {_where(table, held)}: the pulses are too "
                    "short to show anything slower. Longer pulses would determine it."
                )
        if doubtful.any():
            places.append(f"{name} {_where(table, doubtful)}")
    if places:
        remedy = " A lower --rc may serve as well." if model.pairs > 1 else ""
        notices.append(f"The data do not determine {'; '.join(places)}.{remedy}")
    return notices


def _where(table: Table, knots: Flags) -> str:
    return (
        "throughout" if knots.all() else f"at SOC {', '.join(f'{s:g}' for s in table.soc[knots])}"
    )
