"""Builds impedance spectra from a table, one for each frequency sweep."""

from dataclasses import replace

import numpy as np

from analysis.data.arrays import Floats, Indices
from analysis.data.spectrum import Spectrum
from analysis.readers.stray_frequencies import SAME_FREQUENCY, find_strays
from analysis.readers.tables.columns import (
    Column,
    choose_column,
    find_columns,
    is_spectrum,
    missing_column_error,
    note_assumed_units,
)
from analysis.readers.tables.options import ReadOptions
from analysis.readers.tables.row_filter import find_complete_rows
from analysis.readers.tables.table import RawTable
from drivers.errors import InputError
from drivers.text import counted

_CONDITIONS = {"voltage": "voltage_V", "charge": "charge_Ah", "temperature": "temperature_degC"}
_THREE_COLUMNS: dict[str, str | int] = {"frequency": 0, "real": 1, "imag": 2}
_MAX_UNSORTED_SWEEP_POINTS = 3


def spectrum_row_fraction(table: RawTable, options: ReadOptions) -> float:
    """Returns the fraction of the rows that are points of a spectrum, from 0 to 1."""
    found = find_columns(table, _with_default_columns(table, options))
    if not is_spectrum(found):
        return 0.0
    frequency = table.numbers(found["frequency"][0].index)
    others = [
        table.numbers(found[name][0].index) for name in ("voltage", "current") if name in found
    ]
    rows = np.isfinite([frequency, *others]).any(axis=0).sum()
    return float((frequency > 0).sum() / max(rows, 1))


def build_spectra(table: RawTable, options: ReadOptions) -> list[Spectrum]:
    """Converts the table's Cartesian or polar impedance to ohms, and splits it into sweeps."""
    notices = list(table.notices)
    chosen = _with_default_columns(table, options)
    if chosen is not options:
        notices.append("The file has no header, so it was read as frequency, Re Z and Im Z.")
    found = find_columns(table, chosen)
    if not is_spectrum(found):
        raise missing_column_error(table, "frequency or impedance", "frequency=1,real=2,imag=3")
    is_polar = "real" not in found or "imag" not in found
    names = ("frequency", "modulus", "phase") if is_polar else ("frequency", "real", "imag")
    columns = [choose_column(table, found[name]) for name in names]
    is_dc = table.numbers(columns[0].index) == 0
    if is_dc.all():
        raise InputError(f"{table.name} holds no spectrum: the frequency is 0 in every row.")
    if is_dc.any():
        notices.append(f"Left out {counted(is_dc.sum(), 'row')} with a frequency of 0.")
        table = table.rows(~is_dc)
    keep = find_complete_rows(table, {column: column.values(table) for column in columns}, notices)
    if keep is not None:
        table = table.rows(keep)
    frequency_Hz, first, second = (column.values(table) for column in columns)
    if (frequency_Hz < 0).any():
        raise InputError(
            f"{table.name}, {table.location(int(frequency_Hz.argmin()))}: {columns[0].label} is "
            "negative, so it cannot be a frequency. Choose another with --columns."
        )
    note_assumed_units(columns, notices)
    read_as = {column.quantity: column.describe() for column in columns}
    impedance_ohm = np.asarray(
        first * np.exp(1j * np.radians(second)) if is_polar else first + 1j * second, complex
    )
    if _looks_negated(frequency_Hz, impedance_ohm.imag):
        if chosen is options:
            notices.append(
                "Im Z is positive at low frequencies, where a cell is capacitive. If the file "
                "holds -Im Z, list its columns, as in --columns frequency,real,-imag."
            )
        else:
            impedance_ohm = impedance_ohm.conj()
            read_as["imag"] += ", negated"
            notices.append(
                "The third column is positive at low frequencies, so it was read as -Im Z. "
                "--columns frequency,real,imag keeps its sign."
            )
    conditions = _read_conditions(table, found)
    misplaced, stray = find_strays(frequency_Hz, impedance_ohm)
    in_order = np.flatnonzero(~misplaced)
    starts = in_order[_sweep_bounds(frequency_Hz[in_order])[1:-1]]
    sweeps = np.split(np.arange(len(frequency_Hz)), starts)
    return [
        Spectrum(
            path=table.path,
            format=table.format,
            frequency_Hz=frequency_Hz[kept],
            impedance_ohm=impedance_ohm[kept],
            sweep=number,
            read_as=read_as,
            accuracy=None,
            simulated=False,
            notices=(*notices, *_stray_notices(table, frequency_Hz, rows[stray[rows]])),
            **{k: float(v[rows[0]]) for k, v in conditions.items() if np.isfinite(v[rows[0]])},
        )
        for number, rows in enumerate(sweeps, 1)
        if len(kept := rows[~stray[rows]])
    ]


def _stray_notices(table: RawTable, frequency_Hz: Floats, rows: Indices) -> list[str]:
    if not len(rows):
        return []
    named = [f"{frequency_Hz[row]:.6g} Hz at {table.location(row)}" for row in rows[:10].tolist()]
    return [
        f"Left out {counted(len(rows), 'point')} far out of the sweep's order of frequencies: "
        f"{', '.join(named)}{', and more' * (len(rows) > len(named))}. Check the file."
    ]


def _with_default_columns(table: RawTable, options: ReadOptions) -> ReadOptions:
    """Takes three unnamed columns as f, Re Z and Im Z if the first is spaced logarithmically."""
    if options.columns or any(table.headings) or len(table.headings) != len(_THREE_COLUMNS):
        return options
    first = table.numbers(0)
    first = first[~np.isnan(first)]
    if len(first) < 5 or first.min() <= 0 or first.max() < 10 * first.min():
        return options
    distinct = first[np.append(True, first[1:] != first[:-1])]
    ratios, increments = np.abs(np.diff(np.log(distinct))), np.abs(np.diff(distinct))
    if _log_spread(ratios) < 0.5 * _log_spread(increments):
        return replace(options, columns=_THREE_COLUMNS)
    return options


def _log_spread(increments: Floats) -> float:
    """Returns the logarithm of the ratio of the 80th to the 20th percentile."""
    return float(np.ptp(np.log(np.quantile(increments, [0.2, 0.8]) + 1e-300)))


def _looks_negated(frequency_Hz: Floats, imag_ohm: Floats) -> bool:
    """Whether Im Z is mostly positive at low frequencies, where a cell is capacitive."""
    low = frequency_Hz <= min(np.median(frequency_Hz), 100.0)
    return bool(low.any() and (imag_ohm[low] > 0).mean() > 0.8)


def _read_conditions(table: RawTable, found: dict[str, list[Column]]) -> dict[str, Floats]:
    """Returns the voltage, charge and temperature columns, keyed by the fields of Spectrum."""
    columns = {
        name: found[quantity][0] for quantity, name in _CONDITIONS.items() if quantity in found
    }
    return {name: column.values(table) for name, column in columns.items() if column.factor}


def _sweep_bounds(frequency_Hz: Floats) -> list[int]:
    """Returns the first row of each sweep, followed by the number of rows.

    A sweep ends where the frequency reverses direction. Unsorted points count as one sweep.
    """
    bounds, direction = [0], 0.0
    increments = np.diff(np.log(frequency_Hz)).tolist()
    for row, increment in enumerate(increments, 1):
        if abs(increment) <= SAME_FREQUENCY:
            continue
        if increment * direction < 0:
            # A sweep that goes back the way it came may measure the turning point again.
            is_retraced = (
                abs(increments[row - 2]) <= SAME_FREQUENCY and abs(increment / direction) < 3
            )
            bounds.append(row - is_retraced)
        direction = 0.0 if bounds[-1] == row else increment
    bounds.append(len(frequency_Hz))
    is_unsorted = np.median(np.diff(bounds)) <= _MAX_UNSORTED_SWEEP_POINTS
    return [0, len(frequency_Hz)] if is_unsorted else bounds
