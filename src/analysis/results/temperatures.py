"""The temperature of the test that each part of a recording belongs to."""

import re
from collections.abc import Sequence

import numpy as np

from analysis.arrays import Floats
from analysis.recording import Recording
from analysis.results.segments import Segment
from analysis.results.trace import Trace

_TARGET = re.compile(r"target is now (\S+) degC")
_COOLED_S = 300.0
_APART_K = 4.0


def set_points(recording: Recording) -> tuple[Floats, Floats]:
    """When a run's temperature was changed, and to what."""
    changes: list[tuple[float, float]] = []
    for event in recording.events.to_dict("records"):
        if event["kind"] == "temperature" and (match := _TARGET.search(event["message"])):
            degC = float(match[1])
            if not changes or changes[-1][1] != degC:
                changes.append((event["time_s"], degC))
    time_s, target_degC = np.array(changes, float).reshape(-1, 2).T
    return time_s, target_degC


def nominal_temperatures(trace: Trace, segments: Sequence[Segment]) -> list[float | None]:
    """For each segment its set-point or, without one, the rested cell's usual temperature."""
    time_s, target_degC = set_points(trace.recording)
    first_rows = np.searchsorted(trace.end_s, time_s)
    latest = np.searchsorted(first_rows, [each.rows.start for each in segments], "right") - 1
    measured = _measured(trace, segments[: int((latest < 0).sum())])
    return [*measured, *(float(target_degC[index]) for index in latest[len(measured) :])]


def _measured(trace: Trace, segments: Sequence[Segment]) -> list[float | None]:
    if trace.temperature_degC is None:
        return [None] * len(segments)
    # Only a cell that has rested shows the temperature around it.
    rested = {
        index: float(trace.temperature_degC[each.rows.start])
        for index, each in enumerate(segments)
        if each.sign
        and (index < 2 or (before := segments[index - 1]).sign == 0)
        and (index < 2 or before.duration_s >= _COOLED_S)
    } or {0: float(trace.temperature_degC[0])}
    rested = {index: degC for index, degC in rested.items() if np.isfinite(degC)}
    if not rested:
        return [None] * len(segments)
    ordered = np.sort(list(rested.values()))
    groups = np.split(ordered, np.flatnonzero(np.diff(ordered) > _APART_K) + 1)
    nominal = {degC: float(round(np.median(group))) for group in groups for degC in group}
    reading = next(iter(rested.values()))
    return [nominal[reading := rested.get(index, reading)] for index in range(len(segments))]
