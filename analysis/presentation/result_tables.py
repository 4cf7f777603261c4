"""The columns of each table of an analysis, formatted as ASCII text."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from analysis.presentation.overview import TextTable
from analysis.presentation.units import scaled_label
from analysis.results.resistance import TIMES_S
from analysis.uncertainty.quantity import Quantity, format_significant

_Column = Callable[[Sequence[Any]], tuple[str, list[str]]]
"""Gives a column's heading and its cells, for the rows of a table."""


def _column(label: str, cell: Callable[[Any], str]) -> _Column:
    return lambda rows: (label, [cell(row) for row in rows])


def _scaled_column(
    label: str, value: Callable[[Any], float | None], cell: Callable[[Any, float], str]
) -> _Column:
    """A column whose unit, at the end of `label`, gets the prefix that suits its values."""

    def column(rows: Sequence[Any]) -> tuple[str, list[str]]:
        heading, factor = scaled_label(label, map(value, rows))
        return heading, [cell(row, factor) for row in rows]

    return column


def _plain_column(label: str, name: str, format_spec: str = "") -> _Column:
    return _column(
        label,
        lambda row: "-" if (value := getattr(row, name)) is None else format(value, format_spec),
    )


def _quantity_column(label: str, name: str, scale: float = 1.0) -> _Column:
    return _scaled_column(
        label,
        lambda row: getattr(row, name).value,
        lambda row, factor: getattr(row, name).text(scale * factor),
    )


def _format_percent(share: Quantity) -> str:
    """A percentage to three decimals, with the uncertainty rounded up. More would show noise."""
    uncertainty = f" +/- {math.ceil(1e3 * share.U) / 1e3:.3f}" if share.U else ""
    return "-" if share.value is None else f"{share.value:.3f}{uncertainty}"


def format_ratio(share: Quantity) -> str:
    """Formats a percentage near 100, to two decimals where its uncertainty is not known."""
    if share.value is None or (share.U or 0.0) >= 1e-3:
        return share.text()
    return f"{share.value:.2f}" if share.U is None else _format_percent(share)


def _percent_column(label: str, name: str) -> _Column:
    return _column(label, lambda row: _format_percent(getattr(row, name)))


def _ratio_column(label: str, name: str) -> _Column:
    return _column(label, lambda row: format_ratio(getattr(row, name)))


def _current_column(label: str, name: str) -> _Column:
    """A current, which a row holds as a quantity or as a number, without its uncertainty."""

    def current_A(row: Any) -> float | None:
        current: Quantity | float = getattr(row, name)
        return current.value if isinstance(current, Quantity) else current

    def cell(row: Any, factor: float) -> str:
        return "-" if (x := current_A(row)) is None else format_significant(factor * x, 3)

    return _scaled_column(label, current_A, cell)


_START = _plain_column("Start / s", "start_s", ".1f")
_DURATION = _plain_column("Duration / s", "duration_s", ".1f")
_TEMPERATURE = _plain_column("T / degC", "temperature_degC", "g")
_DIRECTION = _plain_column("Direction", "direction")
# The current and the SOC only identify a row, so they are shown without their uncertainty.
_CURRENT = _current_column("I / A", "current")
_SOC = _column("SOC", lambda row: "-" if row.soc.value is None else f"{row.soc.value:z.3f}")
_COLUMNS: dict[str, list[_Column]] = {
    "steps": [
        *(_START, _DURATION, _DIRECTION, _plain_column("Control", "control"), _TEMPERATURE),
        _plain_column("SOC", "soc", "z.3f"),
        _plain_column("End SOC", "end_soc", "z.3f"),
    ],
    "charges": [
        *(_TEMPERATURE, _SOC, _CURRENT),
        _quantity_column("Charge / Ah", "charge"),
        _quantity_column("CC charge / Ah", "cc_charge"),
        _quantity_column("Energy / Wh", "energy"),
        _plain_column("CC time / s", "cc_s", ".0f"),
        _plain_column("CV time / s", "cv_s", ".0f"),
    ],
    "cycles": [
        *(_plain_column("Cycle", "cycle"), _TEMPERATURE, _CURRENT),
        _quantity_column("Capacity / Ah", "capacity"),
        _quantity_column("Energy / Wh", "energy"),
        _current_column("Charge I / A", "charge_current"),
        _quantity_column("Coulombic eff. / %", "coulombic_efficiency"),
        _quantity_column("Energy eff. / %", "energy_efficiency"),
    ],
    "cycling": [
        *(_plain_column("Cycle", "number"), _CURRENT),
        _quantity_column("Charge / Ah", "charge"),
        _quantity_column("Discharge / Ah", "discharge"),
        _quantity_column("Capacity / (mAh/g)", "specific_discharge"),
        _quantity_column("Energy / (Wh/kg)", "specific_energy"),
        _ratio_column("Coulombic eff. / %", "coulombic_efficiency"),
        _ratio_column("Energy eff. / %", "energy_efficiency"),
        _ratio_column("Retention / %", "retention"),
        _column(
            "Flag", lambda row: " ".join(filter(None, ["reference" * row.reference, row.flag]))
        ),
    ],
    "peukert": [
        *(_TEMPERATURE, _plain_column("Rates", "rates")),
        _quantity_column("Exponent", "exponent"),
        _quantity_column("Capacity at 1 A / Ah", "capacity"),
    ],
    "relaxation": [
        *(_TEMPERATURE, _SOC),
        _quantity_column("End voltage / V", "end_voltage"),
        _percent_column("After 1 s / %", "at_1s"),
        _percent_column("After 15 min / %", "at_15min"),
        _percent_column("After 1 h / %", "at_1h"),
        _percent_column("After 2 h / %", "at_2h"),
        _plain_column("Settled at / s", "settled_s", ".0f"),
    ],
    "ocv": [
        *(_TEMPERATURE, _DIRECTION),
        _quantity_column("SOC", "soc"),
        _plain_column("Rest / s", "rest_s", ".0f"),
        _quantity_column("OCV / V", "voltage"),
    ],
    "hysteresis": [
        *(_TEMPERATURE, _SOC),
        _quantity_column("Discharge / V", "discharge"),
        _quantity_column("Charge / V", "charge"),
        _quantity_column("Hysteresis / mV", "gap", 1e3),
    ],
    "dqdv": [
        *(_TEMPERATURE, _DIRECTION),
        _current_column("I / A", "current_A"),
        _plain_column("Voltage / V", "voltage_V", ".3f"),
        _quantity_column("dQ/dV / (Ah/V)", "dqdv"),
    ],
    "resistance": [
        _plain_column("degC", "temperature_degC", "g"),  # the table then fits in 120 columns
        *(_SOC, _CURRENT),
        *(_quantity_column(f"R({at_s:g} s) / ohm", name) for name, at_s in TIMES_S.items()),
        _quantity_column("Power / W", "power"),
        _plain_column("Flag", "flag"),
    ],
    "pulses": [
        *(_START, _DURATION, _SOC, _CURRENT),
        _quantity_column("OCV / V", "ocv"),
        _quantity_column("R0 / ohm", "R0"),
        _quantity_column("R1 / ohm", "R1"),
        _quantity_column("C1 / F", "C1"),
    ],
    "gitt": [
        *(_TEMPERATURE, _SOC, _CURRENT),
        _quantity_column("OCV / V", "ocv"),
        _quantity_column("Overpotential / mV", "overpotential", 1e3),
        _quantity_column("Diffusion time / s", "diffusion_time"),
        _plain_column("Flag", "flag"),
    ],
    "storage": [
        *(_TEMPERATURE, _SOC),
        _column("Days", lambda row: format_significant(row.duration_s / 86400, 3)),
        _quantity_column("Self-discharge / (%/d)", "self_discharge_rate"),
        _quantity_column("Fade / (%/d)", "calendar_fade_rate"),
        _ratio_column("Retention / %", "retention"),
        _quantity_column("Voltage drift / (mV/d)", "voltage_drift", 1e3),
    ],
}
# Those that a summary has no room for.
_MORE_COLUMNS: dict[str, list[_Column]] = {
    "cycling": [
        _TEMPERATURE,
        _quantity_column("Charge energy / Wh", "charge_energy"),
        _quantity_column("Discharge energy / Wh", "discharge_energy"),
        _quantity_column("Mean in charge / V", "mean_charge_voltage"),
        _quantity_column("Mean in discharge / V", "mean_discharge_voltage"),
        _quantity_column("End of charge / V", "end_charge_voltage"),
        _quantity_column("End of discharge / V", "end_discharge_voltage"),
        _quantity_column("Resistance / ohm", "resistance"),
    ],
    "gitt": [
        *(_START, _DURATION),
        _quantity_column("OCV step / mV", "ocv_step", 1e3),
        _quantity_column("Resistance / ohm", "resistance"),
    ],
    "storage": [
        _quantity_column("Capacity before / Ah", "capacity_before"),
        _quantity_column("Retained / Ah", "retained_capacity"),
        _quantity_column("Recovered / Ah", "recovered_capacity"),
        _quantity_column("End voltage / V", "end_voltage"),
    ],
}


def table(name: str, records: Sequence[Any], all_columns: bool = False) -> TextTable:
    """Formats rows of the analysis table `name`, omitting columns that have no known value.

    `all_columns` adds the columns that a summary leaves out.
    """
    chosen = [*_COLUMNS[name], *(_MORE_COLUMNS.get(name, ()) if all_columns else ())]
    columns = dict(column(records) for column in chosen)
    columns = {label: cells for label, cells in columns.items() if set(cells) - {"-", ""}}
    return TextTable.from_columns(columns)
