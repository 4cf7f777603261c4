"""Makes a Recording of recognized columns: units, time, the current's sign, gaps."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.arrays import Floats, Indices
from analysis.readers.columns import Column
from analysis.readers.sign import settle_sign
from analysis.readers.table import Table
from analysis.recording import Recording
from drivers.errors import InputError

_ESSENTIAL = ("time_s", "voltage_V", "current_A")
_HIGHEST_UNMARKED_V = 100.0
_LARGEST_VALUE = 1e12  # instruments mark an overrange with 9.9E+37
_SHORTEST_GAP_S = 120.0
_GAP_OVER_NEIGHBOURS = 20.0


def settle(table: Table, columns: dict[str, Column]) -> Recording:
    notices: list[str] = []
    if table.is_clock(columns["time_s"].index):
        columns = columns | {"time_s": replace(columns["time_s"], unit="h:m:s", factor=1.0)}
    values = _values(table, columns, notices)
    read_as = {name: _describe(name, columns[name]) for name in values}
    unmarked = [name for name in _ESSENTIAL if name in values and columns[name].unit is None]
    if unmarked:
        taken = ", ".join(f"'{columns[name].heading}' as {_unit(name)}" for name in unmarked)
        notices.append(f"The header gives no unit, so these were assumed: {taken}.")
    if "voltage_V" in unmarked and np.median(values["voltage_V"]) > _HIGHEST_UNMARKED_V:
        raise InputError(
            f"{table.path}: '{columns['voltage_V'].heading}' has no unit and is too high for a "
            "cell in volts. Put the units in the header, as in 'Voltage [mV]'."
        )
    intervals_s = _intervals(table, values["time_s"], notices)
    sign, read_as["sign"] = settle_sign(
        table.path, intervals_s, values["current_A"], values.get("voltage_V"), notices
    )
    values["current_A"] = sign * values["current_A"] + 0.0  # + 0.0 turns -0.0 into 0.0
    moved_Ah = values["current_A"] * intervals_s / 3600
    gaps = _gaps(intervals_s)
    counter_Ah = values.pop("charge_Ah", None)
    if counter_Ah is not None:
        counter_Ah = _signed_counter(table.path, counter_Ah, moved_Ah)
        if counter_Ah is None:
            del read_as["charge_Ah"]
    _bridge(gaps, intervals_s, moved_Ah, counter_Ah, notices)
    values["charge_Ah"] = np.cumsum(moved_Ah)
    return Recording(
        path=table.path,
        format="CSV",
        data=pd.DataFrame(values),
        start_s=float(values["time_s"][0]),
        gaps=gaps,
        read_as=read_as,
        notices=tuple(notices),
    )


def _unit(name: str) -> str:
    return name.rpartition("_")[2]


def _describe(name: str, column: Column) -> str:
    unit = column.unit or f"{_unit(name)} (assumed)"
    use = ", used across gaps only" if name == "charge_Ah" else ""
    return f"column {column.index + 1} '{column.heading}' in {unit}{use}"


def _values(table: Table, columns: dict[str, Column], notices: list[str]) -> dict[str, Floats]:
    values = {}
    for name, column in columns.items():
        numbers = table.numbers(column.index, clock=column.unit == "h:m:s")
        numbers = np.where(np.abs(numbers) < _LARGEST_VALUE, numbers, np.nan)
        values[name] = numbers * (column.factor or 1.0) + column.zero
    essential = [name for name in _ESSENTIAL if name in values]
    bad = np.isnan([values[name] for name in essential])
    if table.ends_mid_line and bad.shape[1] > 1 and bad[:, -1].any():
        notices.append(f"Line {table.line(-1)}, the last, is incomplete and was left out.")
        values, bad = {name: each[:-1] for name, each in values.items()}, bad[:, :-1]
    if bad.any():
        row = int(bad.any(axis=0).argmax())
        column = columns[essential[int(bad[:, row].argmax())]]
        cell = table.cells[column.index].iloc[row]
        what = "has no value" if pd.isna(cell) else f"holds '{str(cell)[:40]}', not a reading"
        raise InputError(
            f"{table.path}, line {table.line(row)}: the column '{column.heading}' {what}. "
            "Mend or remove the line. Time must be a number or h:m:s, the rest plain numbers."
        )
    return {name: each for name, each in values.items() if not np.isnan(each).all()}


def _intervals(table: Table, time_s: Floats, notices: list[str]) -> Floats:
    intervals_s = np.diff(time_s, prepend=time_s[0])
    if (intervals_s < 0).any():
        row = int((intervals_s < 0).argmax())
        raise InputError(
            f"{table.path}, line {table.line(row)}: time runs backwards, from "
            f"{time_s[row - 1]:.10g} s to {time_s[row]:.10g} s. The time column must count from "
            "the start of the test: sort the rows, or split the file there."
        )
    repeats = int((intervals_s[1:] == 0).sum())
    if repeats and repeats == len(time_s) - 1:
        raise InputError(f"{table.path}: time never advances. Check the time column.")
    if repeats:
        notices.append(f"{repeats} row(s) repeat a time stamp. They are kept and move no charge.")
    return intervals_s


def _gaps(intervals_s: Floats) -> Indices:
    """Long intervals among much shorter ones. A change of the logging period is not a gap."""
    rows = np.flatnonzero(intervals_s > _SHORTEST_GAP_S)
    around = rows[:, None] + np.array([-3, -2, -1, 1, 2, 3])
    neighbours_s = np.pad(intervals_s, 3)[around + 3].max(axis=1, initial=0.0)
    return rows[(intervals_s[rows] > _GAP_OVER_NEIGHBOURS * neighbours_s) & (neighbours_s > 0)]


def _signed_counter(path: Path, counter_Ah: Floats, moved_Ah: Floats) -> Floats | None:
    """The counter in our sign, if it is a running net count of the current."""
    counted_Ah = np.diff(counter_Ah, prepend=counter_Ah[0])
    rows = np.isfinite(counted_Ah) & (counted_Ah != 0) & (moved_Ah != 0)
    if not rows.any():
        return counter_Ah if np.isfinite(counter_Ah).all() and not moved_Ah.any() else None
    ratios = counted_Ah[rows] / moved_Ah[rows]
    ratio = float(np.median(np.abs(ratios)))
    # A counter with coarse steps stands still in most rows, which would inflate the ratio.
    if rows.sum() > 0.9 * np.count_nonzero(moved_Ah) and not 0.2 < ratio < 5:
        raise InputError(
            f"{path}: its Ah counter moves {ratio:.3g} times as fast as current x time, so a "
            "unit is wrong. Put the true units in the header, as in 'Time [min]', 'Current [mA]'."
        )
    agreement = np.average(np.sign(ratios), weights=np.abs(moved_Ah[rows]))
    return np.sign(agreement) * counter_Ah if abs(agreement) > 0.9 else None


def _bridge(
    gaps: Indices,
    intervals_s: Floats,
    moved_Ah: Floats,
    counter_Ah: Floats | None,
    notices: list[str],
) -> None:
    """Sets `moved_Ah` in the gaps from the counter, except where that was reset."""
    if not len(gaps):
        return
    text = f"Nothing was logged in {len(gaps)} gap(s) of up to {intervals_s[gaps].max():.0f} s."
    counted = gaps[:0]
    if counter_Ah is not None:
        before, after = counter_Ah[gaps - 1], counter_Ah[gaps]
        counted = gaps[np.abs(after) >= 0.01 * np.abs(before)]
        moved_Ah[counted] = counter_Ah[counted] - counter_Ah[counted - 1]
    if len(counted):
        text += f" The file's counter gives {moved_Ah[counted].sum():+.4g} Ah in them."
    if len(counted) < len(gaps):
        uncounted_Ah = moved_Ah[np.setdiff1d(gaps, counted)].sum()
        text += f" The current of the row after a gap was taken for it: {uncounted_Ah:+.4g} Ah."
    notices.append(text)
