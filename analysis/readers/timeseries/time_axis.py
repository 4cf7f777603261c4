"""Builds a recording's time axis: chooses the column and unit, and repairs backward jumps."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.data.arrays import Floats, Indices, differences
from analysis.readers.tables.columns import TIME_QUANTITIES, Column, choose_column
from analysis.readers.tables.known_headings import unit_key
from analysis.readers.tables.table import RawTable
from analysis.readers.timeseries import time_strings
from drivers.errors import InputError
from drivers.text import counted

_UNITS_S = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "d": time_strings.DAY_S}
_UNIX_MILLISECONDS = 1e11
_DATE_CHECK_INTERVALS = 9


def read_time(
    table: RawTable, found: dict[str, list[Column]], notices: list[str]
) -> tuple[Column, Floats]:
    """Returns the time column and its values in s for every row, not yet repaired."""
    options = [found[name] for name in TIME_QUANTITIES if name in found]
    column = choose_column(
        table, next((each for each in options if _first_cells(table, each[0])), options[0])
    )
    dates = [each for each in found.get("date", []) if each.index != column.index]
    sample = _first_cells(table, column)
    if sum(map(time_strings.is_date, sample)) > len(sample) / 2:
        return _parse_dates(table.cells[column.index], column, notices)
    if sum(":" in each for each in sample) > len(sample) / 2:
        days = _first_cells(table, dates[0]) if dates else []
        if (
            days
            and time_strings.is_date(days[0])
            and ":" not in "".join(days)
            and _is_time_of_day(column)
        ):
            text = table.text(dates[0].index) + " " + table.text(column.index)
            return _parse_dates(text, column, notices)
        return _parse_clock_times(table, column)
    if column.factor is None:
        raise column.unknown_unit_error(table)
    numbers = table.numbers(column.index)
    if column.unit_from == "assumed" and (numbers[:100] > _UNIX_MILLISECONDS).any():
        column = replace(column, unit="ms")
    if column.unit_from == "assumed" and _are_serial_dates(numbers):
        if column.quantity != "date":
            raise InputError(
                f"{table.name}: {column.label} states no unit and may hold a spreadsheet's day "
                "numbers. Give --units time=d or --units time=s."
            )
        column, numbers = replace(column, unit="d"), numbers - np.nanmin(numbers)
    if dates and column.unit_from != "--units" and column.quantity == "time":
        column = _check_against_dates(table, column, numbers, dates[0])
    return column, numbers if column.factor == 1 else numbers * (column.factor or 1.0)


def _are_serial_dates(numbers: Floats) -> bool:
    """Whether these are Excel or MATLAB serial dates in 2000 to 2060, under about 14 min apart."""
    head = numbers[:100][~np.isnan(numbers[:100])]
    if len(head) < 2 or not (36526 < head[0] < 58441 or 730486 < head[0] < 752401):
        return False
    return bool(np.median(np.abs(np.diff(head))) < 0.0099)


def _first_cells(table: RawTable, column: Column) -> list[str]:
    cells = table.cells[column.index]
    head = cells.head(20).dropna()
    return [str(cell).strip() for cell in (head if len(head) else cells.dropna().head(20))]


def _is_time_of_day(column: Column) -> bool:
    return re.match(r"time|zeit", column.heading, re.IGNORECASE) is not None


def _parse_dates(
    text: "pd.Series[str]", column: Column, notices: list[str]
) -> tuple[Column, Floats]:
    time_s, remark = time_strings.parse_dates_s(text)
    notices.extend(filter(None, [remark]))
    return replace(column, unit="dates", unit_from="file"), _unwrap(time_s, time_strings.DAY_S)


def _parse_clock_times(table: RawTable, column: Column) -> tuple[Column, Floats]:
    """Parses times written as h:m:s, h:m or m:s."""
    time_s = time_strings.parse_durations_s(table.cells[column.index])
    is_step_time = _may_be_step_time(table, column)
    if not np.isnan(time_s).all():
        time_s = time_s if is_step_time else _unwrap(time_s, time_strings.DAY_S)
        return replace(column, unit="h:m:s", unit_from="file"), time_s
    text = table.text(column.index)
    values, unit = time_strings.parse_two_fields(text), unit_key(column.unit)
    # A heading of three fields says nothing, once a spreadsheet has dropped one of them.
    if column.unit_from in ("file", "--units") and unit[:1] in ("h", "m") and unit.count(":") < 2:
        is_hours = unit[0] == "h"
    elif text.str.contains("[.,]").any() or np.isnan(values).all():
        is_hours = False
    else:
        raise InputError(
            f"{table.name}: times such as '{text.iloc[0]}' may be h:m or m:s. Give the first "
            "field's unit: --units time=h or --units time=min."
        )
    time_s = _unwrap(values * 60, time_strings.DAY_S) if is_hours else _unwrap(values, 3600.0)
    if is_step_time and is_hours:
        time_s = values * 60
    elif is_step_time and (time_s > values).any():
        raise InputError(
            f"{table.name}: the step time in {column.label} has lost its hours, as happens when a "
            "spreadsheet saves it. Use the tester's own export, or choose the column of dates "
            "with --columns."
        )
    return replace(column, unit="h:m" if is_hours else "m:s", unit_from="file"), time_s


def _may_be_step_time(table: RawTable, column: Column) -> bool:
    pattern = table.vendor.step_time
    return column.quantity == "step_time" or bool(pattern and re.match(pattern, column.heading))


def _unwrap(time_s: Floats, period_s: float) -> Floats:
    """Adds `period_s` wherever a clock wraps around, at midnight or at the full hour."""
    if not np.fmax.reduce(time_s, initial=-np.inf) < period_s:
        return time_s
    rows = np.flatnonzero(~np.isnan(time_s))
    advances_s, time_s = np.diff(time_s[rows]), time_s.copy()
    # In a file whose newest row comes first, a long step back is a gap.
    if int((advances_s < 0).sum()) <= max(int((advances_s > 0).sum()), 1):
        time_s[rows[1:]] += period_s * np.cumsum(advances_s < -0.9 * period_s)
    return time_s


def _check_against_dates(table: RawTable, column: Column, numbers: Floats, dates: Column) -> Column:
    """Infers the time column's unit from the date column, or refuses a unit that conflicts."""
    if table.is_numeric(dates.index) or len(numbers) < 2:
        return column
    rows = np.unique(np.linspace(0, len(numbers) - 1, _DATE_CHECK_INTERVALS + 1).astype(int))
    by_date_s = np.diff(time_strings.parse_dates_s(table.cells[dates.index].iloc[rows])[0])
    advances = np.diff(numbers[rows])
    usable = (by_date_s > 0) & (advances > 0)
    # Dates in whole seconds or minutes tell nothing about rows that are closer than that.
    if usable.mean() < 0.7:
        return column
    ratio_s = float(np.median(by_date_s[usable] / advances[usable]))
    unit = next((name for name, size in _UNITS_S.items() if abs(ratio_s / size - 1) < 0.2), None)
    if unit is None:
        return column
    if column.unit_from != "file":
        return replace(column, unit=unit, unit_from="dates")
    if _UNITS_S[unit] != column.factor:
        raise InputError(
            f"{table.name}: {column.label} claims to be in {column.unit}, but by {dates.label} it "
            f"is in {unit}. Say which is true, as in --units time={unit}."
        )
    return column


def repair_time(
    table: RawTable, column: Column, time_s: Floats, starts: Indices | None, notices: list[str]
) -> tuple[Floats, Floats]:
    """Returns a time axis that never runs backwards, and each row's interval, both in s.

    `starts` are the first rows of the steps, where the file labels them.
    """
    intervals_s = _intervals(time_s)
    restarts = intervals_s < 0
    is_step_time = _may_be_step_time(table, column) and bool(
        column.quantity == "step_time" or restarts.any()
    )
    if is_step_time and starts is not None:
        if restarts.any() or not _runs_across_steps(time_s, starts):
            restarts[starts] = True
        else:
            notices.append(
                f"The time in {column.label} does not restart with each step, so it was taken as "
                "the time of the whole test."
            )
    if restarts.any():
        time_s = _remove_backward_jumps(
            table, time_s, np.flatnonzero(restarts), is_step_time, notices
        )
        intervals_s = _intervals(time_s)
    repeats = len(time_s) - 1 - np.count_nonzero(intervals_s)
    if repeats and repeats == len(time_s) - 1:
        raise InputError(
            f"{table.name}: time never advances in {column.label}. Choose another with --columns."
        )
    if repeats:
        notices.append(
            f"{counted(repeats, 'row repeats', 'rows repeat')} a time stamp. Such rows are kept "
            "and move no charge."
        )
    return time_s, intervals_s


def _runs_across_steps(time_s: Floats, starts: Indices) -> bool:
    """Whether some step's first row has a time far larger than the interval that follows it."""
    rows = starts[np.diff(starts, append=len(time_s)) > 1]
    following_s = time_s[rows + 1] - time_s[rows]
    return bool(((following_s > 0) & (time_s[rows] > 2 * following_s)).any())


def _intervals(time_s: Floats) -> Floats:
    return differences(time_s, time_s[0])


def _remove_backward_jumps(
    table: RawTable, time_s: Floats, rows: Indices, is_step_time: bool, notices: list[str]
) -> Floats:
    """Removes the backward jumps at `rows`.

    A stray time stamp takes the time of the row before. Where the time restarts, the segments
    are joined end to end.
    """
    where = f"first at {table.location(int(rows[0]))}"
    if not is_step_time and len(rows) > max(0.3 * len(time_s), 1):
        raise InputError(
            f"{table.name}: time runs backwards {counted(len(rows), 'time')}, {where}. Sort the "
            "rows by time, or choose the column that counts from the start of the test with "
            "--columns."
        )
    padded_s = np.concatenate([[-np.inf], time_s, [np.inf]])
    dips = padded_s[rows + 2] >= time_s[rows - 1]
    spikes = ~dips & (time_s[rows] >= padded_s[rows - 1]) & (rows > 1)
    time_s = time_s.copy()
    if not is_step_time and (dips | spikes).mean() >= 0.5:
        strays = np.concatenate([rows[dips], rows[spikes] - 1])
        time_s[strays] = time_s[strays - 1]
        notices.append(
            f"Time runs backwards at {counted(len(strays), 'stray time stamp')}, {where}. Each "
            "such row was given the time of the row before."
        )
        rows = np.flatnonzero(_intervals(time_s) < 0)
        if not len(rows):
            return time_s
    intervals_s = _intervals(time_s)
    usual_s = np.maximum(intervals_s[rows - 1], np.append(intervals_s, 0.0)[rows + 1])
    from_zero = (time_s[rows] >= 0) & (is_step_time | (time_s[rows] <= 2 * usual_s))
    intervals_s[rows] = np.where(from_zero, time_s[rows], 0.0)
    cause = "The file's time is that of each step," if is_step_time else "Time runs backwards"
    notices.append(
        f"{cause} and restarts {counted(len(rows), 'time')}, first at "
        f"{table.location(int(rows[0]))}. The stretches were joined end to end."
    )
    return np.asarray(time_s[0] + np.cumsum(intervals_s), np.float64)
