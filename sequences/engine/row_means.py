"""Averages rows into those that are recorded: by time, and on a change of voltage."""

import numpy as np
from numpy.typing import NDArray

from drivers.sampler import Floats, Rows
from sequences.arrays import first_true

_FIRST_LOOK_ROWS = 512


def mean_starts(voltage_V: Floats, size: int, change_V: float | None) -> NDArray[np.intp]:
    """Returns the first row of each mean.

    A mean holds at most `size` rows, and only rows that are within `change_V` of its first.
    """
    if change_V is None:
        return np.arange(0, len(voltage_V), size)
    starts, start = [], 0
    spans = (size,) if size <= _FIRST_LOOK_ROWS else (_FIRST_LOOK_ROWS, size)
    while start < len(voltage_V):
        starts.append(start)
        for span in spans:
            has_moved = np.abs(voltage_V[start : start + span] - voltage_V[start]) >= change_V
            if count := first_true(has_moved):
                break
        start += count or size
    return np.array(starts, np.intp)


def average_rows(rows: Rows, starts: NDArray[np.intp]) -> Rows:
    """Averages the rows from each of `starts` into one, by time so that no charge is lost."""
    interval_s = np.add.reduceat(rows.interval_s, starts)

    def mean(values: Floats) -> Floats:
        return np.add.reduceat(values * rows.interval_s, starts) / interval_s

    return Rows(
        rows.time_s[np.append(starts[1:], len(rows)) - 1],
        interval_s,
        mean(rows.voltage_V),
        mean(rows.current_A),
        None if rows.temperature_degC is None else mean(rows.temperature_degC),
        {name: mean(values) for name, values in rows.extra.items()},
    )
