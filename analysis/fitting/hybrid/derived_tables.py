"""Adds tables that are derived from a hybrid model, for information only."""

from typing import Any

import numpy as np

from analysis.data.arrays import Floats
from analysis.models.core.integrator import LoadRows, State
from analysis.models.core.parameters import Table, rounded_parameter
from analysis.models.hybrid import PULSE_S, Capacities, Correction, Hybrid, HybridIsotherm

_ENDLESS_S = 1e9
_MIN_SPAN_SOC = 0.85
_BEYOND_SOC = 0.05
_BEYOND_CURRENT = 1.1
_STEP_SOC = 0.002


def with_derived_tables(model: Hybrid, cell_limits_V: tuple[float, float] | None) -> Hybrid:
    """Adds the charge and discharge OCV, the correction as a voltage, and capacity over current.

    Without the cell's limits, capacities are taken between the extremes of the fitted voltage.
    """
    assert model.fit is not None
    low, high = model.fit.soc_range
    largest_A = max(map(abs, model.fit.current_range_A))
    limits_V = cell_limits_V or model.fit.voltage_range_V

    def derive_tables(each: Hybrid | HybridIsotherm) -> dict[str, Any]:
        assert each.correction is not None
        degC, tables = each.temperature_degC, dict(each.tables)
        if gap := tables.get("hysteresis"):
            soc, ocv_V = tables["ocv"].soc, tables["ocv"].values
            tables["ocv_charge"] = Table.of("V", soc, ocv_V + gap.at(soc))
            tables["ocv_discharge"] = Table.of("V", soc, ocv_V - gap.at(soc))
        voltage = _correction_voltage(model, each.correction, degC)
        found = {"tables": tables, "correction": each.correction.model_copy(update=voltage)}
        rates_A = [x for x in each.correction.current_A if 0 < x < _BEYOND_CURRENT * largest_A]
        if limits_V and rates_A and high - low > _MIN_SPAN_SOC:
            found["capacities"] = _capacities(model, rates_A, degC, limits_V, low - _BEYOND_SOC)
        return found

    others = tuple(each.model_copy(update=derive_tables(each)) for each in model.other_temperatures)
    return model.model_copy(update=derive_tables(model) | {"other_temperatures": others})


def _rows(interval_s: Floats, current_A: Floats, degC: float | None, **more: Any) -> LoadRows:
    temperature_degC = None if degC is None else np.full(len(current_A), degC)
    return LoadRows(interval_s, current_A, temperature_degC, **more)


def _correction_voltage(
    model: Hybrid, correction: Correction, degC: float | None
) -> dict[str, tuple[Table, ...]]:
    """The voltage that the correction adds at the end of a pulse, at each SOC and current.

    One simulation holds all the pulses, each after a very long rest that moves the cell to its SOC.
    """
    knots = np.array(correction.soc)
    soc, pulses_A = (each.ravel() for each in np.meshgrid(knots, correction.current_A))
    moved_Ah = pulses_A * PULSE_S / 3600
    jumps_Ah = np.diff(soc, prepend=soc[0]) * model.capacity_Ah - moved_Ah
    interval_s, current_A, unlogged_Ah = (
        np.column_stack(np.broadcast_arrays(*pair, soc)[:2]).ravel()
        for pair in ((_ENDLESS_S, PULSE_S), (0.0, pulses_A), (jumps_Ah, 0.0))
    )
    rows = _rows(interval_s, current_A, degC, unlogged_Ah=unlogged_Ah)
    corrected_V, plain_V = (
        each.advance(State(float(soc[0])), rows)[0][1::2] for each in (model, model.uncorrected())
    )
    added_V = (corrected_V - plain_V).reshape(-1, len(knots))
    return {"voltage": tuple(Table.of("V", knots, row) for row in added_V)}


def _capacities(
    model: Hybrid,
    currents_A: list[float],
    degC: float | None,
    limits_V: tuple[float, float],
    least_soc: float,
) -> Capacities | None:
    """Simulates the discharge and charge capacity at each current.

    Returns None unless the model reaches both voltage limits close to the fitted range of SOC.
    """

    def moved_soc(soc: float, end_soc: float, current_A: float) -> float:
        count = max(round(abs(end_soc - soc) / _STEP_SOC), 1)
        interval_s = np.full(count + 1, _STEP_SOC * 3600 * model.capacity_Ah / abs(current_A))
        interval_s[0] = 0.0
        rows = _rows(interval_s, np.full(count + 1, current_A), degC)
        voltage_V = model.advance(model.rested(soc), rows)[0]
        past_V = np.maximum.accumulate(np.sign(current_A) * (voltage_V - limits_V[current_A > 0]))
        return float(np.interp(0.0, past_V, _STEP_SOC * np.arange(count + 1), right=np.nan))

    down = np.array([moved_soc(1.0, least_soc, -each) for each in currents_A])
    if not np.isfinite(down).all():
        return None
    up = np.array([moved_soc(1 - down[0], 1 + _BEYOND_SOC, each) for each in currents_A])
    if not np.isfinite(up).all():
        return None
    discharge, charge = (
        tuple(rounded_parameter(x, "Ah") for x in each * model.capacity_Ah) for each in (down, up)
    )
    return Capacities(
        current_A=tuple(currents_A), voltage_range_V=limits_V, discharge=discharge, charge=charge
    )
