"""Builds datasheet curves from a table of digitized points."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from analysis.data.arrays import Floats
from analysis.data.curve import Curve
from analysis.readers.tables.columns import (
    Column,
    choose_column,
    find_columns,
    missing_column_error,
    note_assumed_units,
    refuse_implausible,
)
from analysis.readers.tables.known_headings import name_key
from analysis.readers.tables.options import ReadOptions
from analysis.readers.tables.row_filter import find_complete_rows
from analysis.readers.tables.table import RawTable
from analysis.readers.timeseries.typed_profiles import typed_values
from drivers.errors import InputError

_CURRENT_LABEL = re.compile(r"(\d+(?:[.,]\d+)?)\s*(m?)A(?![A-Za-z])")
_RATE_LABEL = re.compile(r"(?<![\w.,])C ?/ ?([1-9]\d*)|(?<![\w.,-])(\d(?:[.,]\d+)?|10) ?C(?![\w/])")
_SHARE_RANGE = (-0.1, 1.5)  # of the capacity; a cell may hold more than its rating


@dataclass(frozen=True, eq=False)
class RelativeCurve(Curve):
    """A curve whose charge or current is known only relative to the cell's capacity."""

    is_charge_relative: bool = False
    """Whether `charge_Ah` is that of a cell of 1 Ah."""
    c_rate: float | None = None


def scale_curve(curve: Curve, capacity_Ah: float | None) -> Curve:
    """Returns the curve in Ah and A. Raises an InputError if that needs a missing capacity."""
    if capacity_Ah is not None and not 0 < capacity_Ah < math.inf:
        raise InputError(f"The capacity must be a positive number of Ah, not {capacity_Ah}.")
    if not isinstance(curve, RelativeCurve):
        return curve
    charge_Ah, current_A = curve.charge_Ah, curve.current_A
    if curve.is_charge_relative:
        if capacity_Ah is None:
            raise InputError(
                f"{curve.path} gives its charge as a share of the capacity. Give that in Ah with "
                "--capacity."
            )
        charge_Ah = capacity_Ah * charge_Ah
    if current_A is None and curve.c_rate and capacity_Ah:
        current_A = curve.c_rate * capacity_Ah
    return Curve(curve.path, charge_Ah, curve.voltage_V, current_A, curve.read_as, curve.notices)


def is_digitized(table: RawTable) -> bool:
    """Whether the headings are those that a plot digitizer writes: X, Y, X, Y."""
    keys = [name_key(heading) for heading in table.headings if heading]
    return bool(keys) and keys == ["x", "y"] * (len(keys) // 2)


def build_curves(table: RawTable, options: ReadOptions, current_A: float | None) -> list[Curve]:
    """Returns a curve for each pair of charge and voltage columns, and each current in it."""
    if current_A is not None and not (math.isfinite(current_A) and current_A):
        raise InputError(f"A curve's current cannot be {current_A}. Give it in amperes.")
    found = find_columns(table, options)
    pairs = _charge_voltage_pairs(table, found, options)
    if current_A is not None and (len(pairs) > 1 or "current" in found):
        raise InputError(f"{table.name} gives its own currents. Leave the current out.")
    curves: list[Curve] = []
    for pair in pairs:
        rows = table
        if len(pairs) > 1:  # the shorter curves end in empty cells
            is_filled = table.cells[[column.index for column in pair]].notna().any(axis=1)
            rows = table.rows(is_filled.to_numpy())
        curves += _curves_of_pair(rows, found, pair, current_A)
    return curves


def _curves_of_pair(
    table: RawTable,
    found: dict[str, list[Column]],
    pair: tuple[Column, Column],
    current_A: float | None,
) -> Iterator[Curve]:
    """Yields a curve for each current in one pair of charge and voltage columns."""
    notices, is_share = list(table.notices), _is_share(pair[0])
    columns = [*pair, choose_column(table, found["current"])] if "current" in found else [*pair]
    values = {
        column: table.numbers(column.index) if _is_share(column) else column.values(table)
        for column in columns
    }
    if has_rates := "current" not in found and "c_rate" in found:
        rates = choose_column(table, found["c_rate"])
        columns, values[rates] = [*pair, rates], typed_values(table, rates, "current_A")
    if (keep := find_complete_rows(table, values, notices, strict=True)) is not None:
        values = {column: each[keep] for column, each in values.items()}
    for column in pair:
        refuse_implausible(table, column, values[column])
    note_assumed_units(columns[is_share : len(columns) - has_rates], notices)
    charge_Ah, voltage_V, *currents_A = values.values()
    if is_share:
        charge_Ah = _depth_of_discharge(table, pair[0], charge_Ah, voltage_V, notices)
    size_A = current_A or _labelled_current(table, pair[0]) or 0.0
    levels_A = np.abs(currents_A[0] if currents_A else np.full(len(charge_Ah), size_A))
    read_as = {column.quantity: column.describe() for column in columns}
    for level_A in np.unique(levels_A):
        rows = levels_A == level_A
        points = _sorted_points(table, charge_Ah[rows], voltage_V[rows])
        sign = 1.0 if np.cov(*points)[0, 1] > 0 else -1.0
        signed_A = sign * float(level_A) or None
        rate = sign * (_labelled_rate(table, pair[0]) or 0.0) or None
        if has_rates:
            rate, signed_A = signed_A, sign * abs(size_A) or None
        fields = (table.path, *points, signed_A, read_as, tuple(notices))
        yield RelativeCurve(*fields, is_share, rate) if is_share or rate else Curve(*fields)


def _is_share(column: Column) -> bool:
    is_charge = column.quantity.startswith("charge")
    return column.quantity in ("soc", "dod") or (is_charge and column.unit == "%")


def _depth_of_discharge(
    table: RawTable, column: Column, shares: Floats, voltage_V: Floats, notices: list[str]
) -> Floats:
    """Converts an SOC, a depth of discharge or a capacity in percent to the fraction taken out."""
    is_percent = column.unit_from != "assumed" or shares.max() > _SHARE_RANGE[1]
    if is_percent and shares.max() <= _SHARE_RANGE[1]:
        raise InputError(
            f"{table.name}: {column.label} is in percent, but reaches only {shares.max():g}. If "
            "these are fractions, take the % out of the heading."
        )
    shares = shares / 100 if is_percent else shares
    if shares.min() < _SHARE_RANGE[0] or shares.max() > _SHARE_RANGE[1]:
        raise InputError(
            f"{table.name}: {column.label} lies far outside 0 to 100 %. Correct the column."
        )
    is_soc = len(shares) > 1 and np.cov(shares, voltage_V)[0, 1] > 0
    if column.quantity == ("dod" if is_soc else "soc") and len(shares) > 2:
        raise InputError(
            f"{table.name}: the voltage {'rises' if is_soc else 'falls'} with {column.label}, "
            "which is the wrong way for a cell. If it is the "
            f"{'SOC' if is_soc else 'depth of discharge'}, give --columns "
            f"{'soc' if is_soc else 'dod'}={column.index + 1}."
        )
    if is_soc:
        notices.append("The curve is over SOC, and was taken as a discharge from 100 %.")
    return 1 - shares if is_soc else shares


def _labelled_rate(table: RawTable, column: Column) -> float | None:
    """Returns the C-rate from a label such as "0.5C" or "C/2" above the column's heading."""
    label = table.above[column.index] if column.index < len(table.above) else ""
    if len(matches := _RATE_LABEL.findall(label)) != 1:
        return None
    divisor, rate = matches[0]
    return 1 / int(divisor) if divisor else float(rate.replace(",", "."))


def _charge_voltage_pairs(
    table: RawTable, found: dict[str, list[Column]], options: ReadOptions
) -> list[tuple[Column, Column]]:
    if not options.columns and (is_digitized(table) or table.headings == ["", ""]):
        starts = range(0, len(table.headings) - 1, 2)
        chosen = (
            ReadOptions({"charge": at, "voltage": at + 1}, units=options.units) for at in starts
        )
        return [
            (each["charge"][0], each["voltage"][0])
            for each in (find_columns(table, c) for c in chosen)
        ]
    names = ("charge_out", "charge", "charge_in", "soc", "dod")
    preferred = sorted(names, key=lambda name: name not in options.columns)
    charges = next((found[name] for name in preferred if name in found), None)
    if charges is None or "voltage" not in found:
        raise missing_column_error(table, "capacity or voltage", "charge=1,voltage=2")
    if len(charges) == len(found["voltage"]):
        ordered = (
            sorted(each, key=lambda column: column.index) for each in (charges, found["voltage"])
        )
        return list(zip(*ordered, strict=True))
    return [(choose_column(table, charges), choose_column(table, found["voltage"]))]


def _labelled_current(table: RawTable, column: Column) -> float | None:
    """Returns the current in A from a label such as "500 mA" above the column's heading."""
    label = table.above[column.index] if column.index < len(table.above) else ""
    matches = _CURRENT_LABEL.findall(label)
    if len(matches) != 1:
        return None
    return float(matches[0][0].replace(",", ".")) * (1e-3 if matches[0][1] else 1.0)


def _sorted_points(table: RawTable, charge_Ah: Floats, voltage_V: Floats) -> tuple[Floats, Floats]:
    """Sorts the points by charge, and averages the voltages of points at the same charge."""
    charge_Ah = -charge_Ah if np.median(charge_Ah) < 0 else charge_Ah
    distinct_Ah, group, counts = np.unique(charge_Ah, return_inverse=True, return_counts=True)
    if len(distinct_Ah) < 3:
        raise InputError(
            f"{table.name}: a curve needs at least 3 points at one current. If this is a "
            "recording, name its time column with --columns."
        )
    return distinct_Ah, np.bincount(group, voltage_V) / counts
