"""Finds the temperatures at which a cell was tested, and which points belong to each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.arrays import Flags, Floats, Indices, directions
from analysis.fitting.points import Points
from analysis.recording import Recording
from drivers.errors import InputError

_RANGE_DEGC = (-100.0, 200.0)
_APART_K = 7.0
_NEAR_K = 2.0
_LEAST_STEPS = 4
_SETTLED_S = 600.0


def check_temperature(degC: float) -> float:
    if not _RANGE_DEGC[0] <= degC <= _RANGE_DEGC[1]:
        raise InputError(f"{degC:g} is no temperature of a cell. Give it in degC, as in 25.")
    return float(degC)


def temperatures_of(recording: Recording, given_degC: float | None = None) -> Floats | None:
    """For each row: the given one, or else the file's, with missing readings filled in."""
    if given_degC is not None:
        return np.full(len(recording.data), check_temperature(given_degC))
    if "temperature_degC" not in recording.data:
        return None
    degC = recording.column("temperature_degC")
    known = (degC >= _RANGE_DEGC[0]) & (degC <= _RANGE_DEGC[1])
    if known.all():
        return degC
    rows = np.arange(len(degC))
    return np.interp(rows, rows[known], degC[known]) if known.any() else None


def with_temperatures(
    recordings: Sequence[Recording], degC: float | Sequence[float] | None
) -> list[Recording]:
    """The recordings with the given temperature in place of their own."""
    if degC is None:
        return list(recordings)
    given = [check_temperature(float(each)) for each in np.atleast_1d(degC)]
    if len(given) not in (1, len(recordings)):
        raise InputError(
            f"There are {len(given)} values of --temperature for {len(recordings)} file(s). "
            "Give one for all, or one for each in the same order."
        )
    return [
        replace(recording, data=recording.data.assign(temperature_degC=each))
        for recording, each in zip(recordings, given * len(recordings), strict=False)
    ]


def isotherms(
    points: Points, recordings: Sequence[Recording]
) -> tuple[list[tuple[float | None, Points]], list[str]]:
    """Each temperature that has pulses, with its points, the nearest to 25 degC first; notices."""
    columns = [temperatures_of(each) for each in recordings]
    degC = np.full(len(points.row), np.nan)
    for index, column in enumerate(columns):
        if column is not None:
            own = np.flatnonzero(points.recording == index)
            degC[own] = _surroundings_degC(points, own, column[points.row[own]])
    labels = directions(points.current_A)
    begins = (labels != 0) & (np.roll(labels, 1) != labels) & np.isfinite(degC)
    levels = _levels_degC(degC[begins])
    if len(levels) < 2:
        measured = degC[np.isfinite(degC)]
        return [(round(float(np.median(measured)), 1) if len(measured) else None, points)], []
    if bare := [each.name for each, one in zip(recordings, columns, strict=True) if one is None]:
        raise InputError(
            f"The files were taken at several temperatures, and {bare[0]} does not state its own. "
            "Give --temperature for each file, in the same order."
        )
    distance_K = np.abs(degC[:, None] - np.array(levels))
    used = distance_K.min(axis=1) < _APART_K
    groups: list[tuple[float | None, Points]] = [
        (levels[n], _only(points, used & (distance_K.argmin(axis=1) == n)))
        for n in np.argsort(np.abs(np.array(levels) - 25))
    ]
    unused = [recordings[n].name for n in np.unique(points.recording[~used & (labels != 0)])]
    notice = "Rows far from every temperature that has pulses were not fitted, in "
    return groups, [f"{notice}{', '.join(unused)}."] if unused else []


def _surroundings_degC(points: Points, own: Indices, degC: Floats) -> Floats:
    """The reading at the start, or at the latest moment when the cell had long rested.

    A cell that warms itself in a drive cycle has not been tested at a second temperature.
    """
    resting = directions(points.current_A)[own] == 0
    settled = resting & (points.age_s[own] > _SETTLED_S)
    return degC[np.maximum.accumulate(np.arange(len(own)) * settled)]


def _levels_degC(at_steps_degC: Floats) -> list[float]:
    """The temperatures around which many steps in current gather."""
    levels: list[float] = []
    left = np.sort(at_steps_degC)
    while len(left):
        counts = np.searchsorted(left, left + _NEAR_K, "right") - np.searchsorted(
            left, left - _NEAR_K
        )
        if counts.max() < _LEAST_STEPS:
            break
        level = float(np.median(left[np.abs(left - left[counts.argmax()]) <= _NEAR_K]))
        levels.append(round(level, 1))
        left = left[np.abs(left - level) >= _APART_K]
    return levels


def _only(points: Points, wanted: Flags) -> Points:
    """The recordings that have wanted points, with the voltage of all other points hidden."""
    kept = np.isin(points.recording, points.recording[wanted & np.isfinite(points.voltage_V)])
    columns = vars(points) | {"voltage_V": np.where(wanted, points.voltage_V, np.nan)}
    return Points(**{name: column[kept] for name, column in columns.items()})
