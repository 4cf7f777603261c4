"""Reads the tester's cycle numbers, and finds where and when its steps begin."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analysis.data.arrays import Floats, Indices
from analysis.readers.tables.columns import Column
from analysis.readers.tables.table import RawTable
from analysis.readers.timeseries.time_axis import read_time
from drivers.errors import InputError

_MAX_CYCLE = 2**31 - 1
_MAX_STEPS_OF_ONE_ROW = 20
_CLOCK_SAMPLES = 200
_CLOCK_SCALES = (1.0, 60.0, 3600.0, 86400.0, 1e-3)
_CLOCK_RESOLUTION_S = 1.0


@dataclass(frozen=True)
class StepStarts:
    """The first row of each step but the file's first."""

    rows: Indices
    step_time_s: Floats
    """How long after its step began each of these rows was logged. It is NaN if not known."""

    def numbers(self, count: int) -> Indices:
        """Numbers the steps of `count` rows as a run does: from 1, and one higher at each start."""
        lengths = np.diff(self.rows, prepend=0, append=count)
        return np.repeat(np.arange(1, len(lengths) + 1), lengths)


def read_cycles(
    table: RawTable, found: dict[str, list[Column]], read_as: dict[str, str], notices: list[str]
) -> Indices | None:
    """Returns the tester's own cycle number for each row, or None if the file has none.

    A column that starts anew counts the passes through a loop, and does not number the cycles.
    """
    for column in found.get("cycle", []):
        numbers = _labels(table, column)
        if numbers is None or numbers[0] < 0 or numbers[-1] > _MAX_CYCLE:
            continue
        if len(back := np.flatnonzero(numbers[1:] < numbers[:-1])):
            notices.append(
                f"The cycle numbers in {column.label} restart at "
                f"{table.location(int(back[0]) + 1)}, so they were not used."
            )
        elif ((cycles := numbers.astype(np.intp, copy=False)) == numbers).all():
            read_as["cycle"] = column.describe()
            return cycles
    return None


def find_label_changes(
    table: RawTable, found: dict[str, list[Column]], read_as: dict[str, str]
) -> Indices | None:
    """Returns the rows at which the step's label changes, or None if the file has no labels."""
    for column in found.get("step", []):
        if (labels := _labels(table, column)) is not None:
            read_as["step"] = f"counted from the changes in {column.label}"
            changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
            if len(changes) == len(labels) - 1 > _MAX_STEPS_OF_ONE_ROW:
                # The Step Index of early BDF files counts the rows within each step.
                changes = changes[labels[changes] != labels[changes - 1] + 1]
            return changes
    return None


def find_step_starts(
    table: RawTable,
    clocks: list[Column],
    changes: Indices | None,
    time_s: Floats,
    read_as: dict[str, str],
) -> StepStarts | None:
    """Finds where steps begin, or returns None if the file does not tell.

    `changes` are the rows with a new label, and `clocks` the columns that may hold the step time.
    A step that is repeated keeps its label, and shows only in the step time.
    """
    for column in clocks:
        if (scale := _clock_scale(table, column, time_s)) is None:
            continue
        if changes is not None and not table.is_numeric(column.index):
            # Text is slow to parse, so only the rows that matter are parsed.
            return StepStarts(changes, scale * _read_clock(table, column, changes))
        clock = _read_clock(table, column, slice(None))
        rows = np.flatnonzero(clock[1:] < clock[:-1]) + 1
        interval_s = time_s[rows] - time_s[rows - 1]
        rows = rows[scale * clock[rows] <= interval_s + _CLOCK_RESOLUTION_S]
        if changes is None and not len(rows):
            continue
        read_as.setdefault("step", f"counted from the restarts of {column.label}")
        rows = rows if changes is None else np.union1d(rows, changes)
        return StepStarts(rows, scale * clock[rows])
    return None if changes is None else StepStarts(changes, np.full(len(changes), np.nan))


def first_row_offset_s(table: RawTable, clocks: list[Column], time_s: Floats) -> float:
    """Returns how long after its step began the first row was logged.

    Returns 0 unless the step time shows that it is the first row of that step.
    """
    if not clocks or (scale := _clock_scale(table, clocks[0], time_s)) is None:
        return 0.0
    step_s, period_s = scale * _read_clock(table, clocks[0], slice(2)), time_s[1] - time_s[0]
    keeps_time = abs(step_s[1] - step_s[0] - period_s) <= 0.1 * period_s
    # A file that was cut out of a step does not tell what flowed before the cut.
    return float(step_s[0]) if keeps_time and 0 < step_s[0] <= 1.5 * period_s else 0.0


def _clock_scale(table: RawTable, column: Column, time_s: Floats) -> float | None:
    """Returns the factor by which a step time keeps pace with the test's time, or None.

    Maccor writes minutes without saying so.
    """
    rows = np.arange(1, len(time_s), len(time_s) // _CLOCK_SAMPLES + 1)
    before, after = np.split(_read_clock(table, column, np.append(rows - 1, rows)), 2)
    ticked, elapsed_s = after - before, time_s[rows] - time_s[rows - 1]
    if not (usable := (ticked > 0) & (elapsed_s > 0)).any():
        return None
    ratio = np.median(elapsed_s[usable] / ticked[usable])
    return next((scale for scale in _CLOCK_SCALES if abs(ratio / scale - 1) < 0.2), None)


def _read_clock(table: RawTable, column: Column, rows: Indices | slice) -> Floats:
    part = replace(table, cells=table.cells[[column.index]].iloc[rows])
    if part.cells.empty:
        return np.empty(0)
    try:
        return read_time(part, {"step_time": [replace(column, quantity="step_time")]}, [])[1]
    except InputError:  # the file's time does not depend on this column
        return np.full(len(part.cells), np.nan)


def _labels(table: RawTable, column: Column) -> Floats | Indices | None:
    """Returns a column of numbers in which an empty cell repeats the one above, or None."""
    if (cells := table.cells[column.index]).dtype == np.intp:
        return cells.to_numpy(np.intp)
    numbers = table.numbers(column.index)
    if np.isnan(numbers[0]):
        return None
    if np.isnan(numbers.sum()):
        return np.asarray(pd.Series(numbers).ffill(), np.float64)
    return numbers
