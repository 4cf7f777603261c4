"""Builds a Recording from a table."""

import re

import numpy as np
import pandas as pd

from analysis.data.arrays import Floats, current_directions
from analysis.data.recording import Recording
from analysis.files.simulated import is_marked_simulated, marker_path
from analysis.readers.tables.columns import (
    TIME_QUANTITIES,
    Column,
    choose_column,
    find_columns,
    missing_column_error,
    note_assumed_units,
    refuse_implausible,
)
from analysis.readers.tables.options import ReadOptions
from analysis.readers.tables.row_filter import (
    find_complete_rows,
    find_unrepeated_rows,
    note_several_cells,
)
from analysis.readers.tables.table import RawTable
from analysis.readers.timeseries.auxiliary import read_impedance, read_temperatures
from analysis.readers.timeseries.charge import count_charge
from analysis.readers.timeseries.current_sign import resolve_current_sign
from analysis.readers.timeseries.integration import CurrentLog
from analysis.readers.timeseries.numbering import (
    find_label_changes,
    find_step_starts,
    first_row_offset_s,
    read_cycles,
)
from analysis.readers.timeseries.time_axis import read_time, repair_time
from drivers.errors import InputError

_NAMES = {"voltage": "voltage_V", "current": "current_A", "power": "power_W"}
_NOTED_OFFSET_S = 0.5
_EXAMPLE = "time=1,current=2,voltage=3"


def build_recording(table: RawTable, options: ReadOptions) -> Recording:
    """Chooses the columns, repairs the time, resolves the current's sign and counts the charge."""
    found, notices = find_columns(table, options), list(table.notices)
    if is_marked_simulated(table.path):
        notices.append(f"These data are simulated, as {marker_path(table.path).name} says.")
    if not any(name in found for name in TIME_QUANTITIES):
        raise missing_column_error(table, "time", _EXAMPLE)
    if "current" not in found and "power" not in found:
        raise missing_column_error(table, "current", _EXAMPLE)
    table, time_column, time_s, columns, values = _read_main_columns(table, found, notices)
    note_several_cells(table, notices)
    read_as = {"time_s": time_column.describe()}
    read_as |= {_NAMES[column.quantity]: column.describe() for column in columns}
    changes = find_label_changes(table, found, read_as)
    time_s, intervals_s = repair_time(table, time_column, time_s, changes, notices)
    clocks = _step_clocks(table, found, time_column)
    steps = find_step_starts(table, clocks, changes, time_s, read_as)
    data = {"time_s": time_s} | values
    load_name, voltage_V = _NAMES[columns[-1].quantity], values.get("voltage_V")
    data[load_name], read_as["sign"] = resolve_current_sign(
        table, found, options.sign, time_s, data[load_name], voltage_V, notices
    )
    if load_name == "power_W" and voltage_V is not None and (voltage_V > 0).all():
        data["current_A"], read_as["current_A"] = data[load_name] / voltage_V, "power over voltage"
    gaps, offset_s = np.empty(0, np.intp), 0.0
    if "current_A" in data:
        if voltage_V is not None:
            step_times = clocks or found.get("step_time", [])
            offset_s = _first_interval_s(table, step_times, time_s, data["current_A"], notices)
        intervals_s[0] = offset_s
        log = CurrentLog(
            intervals_s, data["current_A"], voltage_V, steps, float(time_s[0]), columns[-1].is_mean
        )
        is_unit_assumed = "assumed" in (time_column.unit_from, columns[-1].unit_from)
        data["charge_Ah"], gaps, read_as["charge_Ah"] = count_charge(
            table, found, log, is_unit_assumed, notices
        )
    data |= read_temperatures(table, found, read_as, notices) | read_impedance(table, found)
    step = steps.numbers(len(time_s)) if steps else None
    numbers = {"step": step, "cycle": read_cycles(table, found, read_as, notices)}
    frame = pd.DataFrame(data | {k: v for k, v in numbers.items() if v is not None}, copy=False)
    return Recording(
        path=table.path,
        format=table.format,
        data=frame,
        start_s=float(time_s[0]) - offset_s,
        gaps=gaps,
        read_as=({"table": table.part} if table.part else {}) | read_as,
        notices=tuple(notices),
    )


def _read_main_columns(
    table: RawTable, found: dict[str, list[Column]], notices: list[str]
) -> tuple[RawTable, Column, Floats, list[Column], dict[str, Floats]]:
    """Reads the time, any voltage, and the current or power of the complete rows, oldest first.

    Returns the table of those rows, the time column, the time in s, the other columns, and
    their values by their names in a Recording.
    """
    load_name = "current" if "current" in found else "power"
    columns = [
        choose_column(table, found[name]) for name in ("voltage", load_name) if name in found
    ]
    time_column, time_s = read_time(table, found, notices)
    values = {time_column: time_s} | {column: column.values(table) for column in columns}
    is_drive_cycle = "voltage" not in found  # it may drive a cell, so it is never repaired
    if (keep := find_complete_rows(table, values, notices, strict=is_drive_cycle)) is not None:
        table, values = table.rows(keep), {column: each[keep] for column, each in values.items()}
    time_s = values[time_column]
    if is_drive_cycle and (back := time_s[1:] < time_s[:-1]).any():
        raise InputError(
            f"{table.name}, {table.location(int(back.argmax()) + 1)}: time runs backwards. It must "
            "count from the start, not give each step's duration."
        )
    if time_s[-1] < time_s[0] and (time_s[1:] <= time_s[:-1]).all():
        notices.append("The newest row comes first in the file. The order was reversed.")
        table, values = table.rows(slice(None, None, -1)), {c: v[::-1] for c, v in values.items()}
    if (keep := find_unrepeated_rows(table, [*values.values()], notices)) is not None:
        table, values = table.rows(keep), {column: each[keep] for column, each in values.items()}
    for column in columns:
        refuse_implausible(table, column, values[column])
    note_assumed_units([time_column, *columns], notices)
    readings = {_NAMES[column.quantity]: values[column] for column in columns}
    return table, time_column, values[time_column], columns, readings


def _first_interval_s(
    table: RawTable, clocks: list[Column], time_s: Floats, current_A: Floats, notices: list[str]
) -> float:
    """Returns how long the first row's current had flowed, or 0 if the step time does not tell."""
    offset_s = first_row_offset_s(table, clocks, time_s)
    if not offset_s or not current_directions(current_A)[0]:
        return 0.0
    if offset_s >= _NOTED_OFFSET_S:
        notices.append(
            f"The first row is {offset_s:.4g} s into its step. Its current was counted from the "
            "step's start."
        )
    return offset_s


def _step_clocks(table: RawTable, found: dict[str, list[Column]], time: Column) -> list[Column]:
    """Returns the columns other than `time` that may hold the time since the step began."""
    pattern = table.vendor.step_time
    named_time = [c for c in found.get("time", []) if pattern and re.match(pattern, c.heading)]
    return [c for c in (*found.get("step_time", []), *named_time) if c.index != time.index]
