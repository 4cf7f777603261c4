"""Tells which test a recording mainly is, and picks the rows that stand for it."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeVar

from analysis.preprocessing.timeline import group_by, same_current
from analysis.results.analyze import Analysis
from analysis.results.cycles import Cycle
from analysis.results.resistance import Resistance

REFERENCE_DEGC = 25.0

_MAX_TITRATION_STEP = 0.03  # of the capacity


class _HasTemperature(Protocol):
    """A result row that states the temperature of its test."""

    @property
    def temperature_degC(self) -> float | None: ...


Row = TypeVar("Row", bound=_HasTemperature)
LoadedRow = TypeVar("LoadedRow", Resistance, Cycle)


def is_life_test(analysis: Analysis) -> bool:
    """Whether the recording mainly repeats one cycle, so that it opens with its cycle life."""
    return analysis._is_life_test and analysis.cycle_life is not None


def is_storage_test(analysis: Analysis) -> bool:
    """Whether the recording's cycles serve to measure what a storage does."""
    is_measured = any(each.recovered_capacity.value is not None for each in analysis.storage)
    return is_measured and not is_life_test(analysis)


def is_titration(analysis: Analysis) -> bool:
    """Whether the pulses in `gitt` are the test, and not the larger steps of another."""
    header, rows = analysis.recording.header, analysis.gitt
    if not rows or (header is not None and header.name == "gitt"):
        return bool(rows)
    step_Ah = abs(row_current_A(rows[0])) * rows[0].duration_s / 3600
    return step_Ah <= _MAX_TITRATION_STEP * (analysis.soc_capacity_Ah or 0.0)


def row_current_A(row: Any) -> float:
    """Returns the value of a row's `current`, or 0 if that is not known."""
    return float(row.current.value or 0.0)


def pulses_nearest_1c(analysis: Analysis) -> list[Resistance]:
    """Returns the pulses at the discharge current nearest to 1C."""
    one_c_A = analysis.soc_capacity_Ah or 0.0

    def distance(group: list[Resistance]) -> tuple[bool, float]:
        amperes = row_current_A(group[0])
        return amperes > 0, abs(abs(amperes) - one_c_A)

    return min(group_by_current(analysis.resistance), key=distance)


def group_by_current(rows: Sequence[LoadedRow]) -> list[list[LoadedRow]]:
    """Groups pulses or discharges by current, so that the strongest discharge comes first.

    A pulse flagged "limit" may join a group, but never starts one.
    """

    def is_limited(row: LoadedRow) -> bool:
        return isinstance(row, Resistance) and row.flag == "limit"

    groups: list[list[LoadedRow]] = []
    for row in sorted(rows, key=is_limited):
        alike = (g for g in groups if same_current(row_current_A(row), row_current_A(g[0])))
        if group := next(alike, None):
            group.append(row)
        elif not is_limited(row):
            groups.append([row])
    groups.sort(key=lambda group: row_current_A(group[0]))
    return [sorted(group, key=lambda row: row.start_s) for group in groups]


def rows_at_reference_temperature(rows: Sequence[Row]) -> list[Row]:
    """Returns the rows at the temperature nearest to 25 degC."""
    groups = group_by(rows, lambda row: row.temperature_degC)
    distance = {degC: 1e3 if degC is None else abs(degC - REFERENCE_DEGC) for degC in groups}
    return groups[min(distance, key=distance.__getitem__)] if groups else []
