"""Finds the temperatures at which a cell was tested, and which points belong to each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.data.arrays import Flags, Floats
from analysis.data.recording import Recording
from analysis.data.temperature import check_temperature, row_temperatures
from analysis.fitting.common.decimation import Points
from analysis.fitting.common.least_squares import cells_in_series
from analysis.models.electrothermal import ROOM_DEGC
from analysis.models.thevenin import Thevenin
from analysis.preprocessing.per_file import for_each_file
from drivers.errors import InputError

ISOTHERM_SPACING_K = 7.0
_NEAR_K = 2.0
_MIN_STEPS = 4
_SETTLED_S = 600.0
_MAX_RISE_K = 10.0
_COOLING_TIMES_S = np.geomspace(60, 2000, 7)
_ENTROPIC_V_PER_K = 0.0006  # well above what a cell shows over most of its SOC
_MIN_EXPLAINED = 0.1  # of the temperature's variance


def with_temperatures(
    recordings: Sequence[Recording], degC: float | Sequence[float] | None
) -> list[Recording]:
    """The recordings with the given temperature in place of their own."""
    if degC is None:
        return list(recordings)
    given = for_each_file("--temperature", degC, len(recordings), check_temperature)
    return [
        replace(recording, data=recording.data.assign(temperature_degC=each))
        for recording, each in zip(recordings, given, strict=True)
    ]


def group_by_temperature(
    points: Points, recordings: Sequence[Recording]
) -> tuple[list[tuple[float | None, Points]], list[str]]:
    """Groups the points by the ambient temperatures at which pulses were recorded.

    Returns each temperature in degC with its points, the nearest to 25 degC first, and notices.
    """
    degC = _ambient_degC(points)
    levels = _pulsed_levels_degC(points)
    if len(levels) < 2:
        measured = degC[np.isfinite(degC)]
        return [(round(float(np.median(measured)), 1) if len(measured) else None, points)], []
    if unset := [each.name for each in recordings if row_temperatures(each) is None]:
        raise InputError(
            f"The files were taken at several temperatures, and {unset[0]} does not state its own. "
            "Give --temperature for each file, in the same order."
        )
    distance_K = np.abs(degC[:, None] - np.array(levels))
    used = distance_K.min(axis=1) < ISOTHERM_SPACING_K
    groups: list[tuple[float | None, Points]] = [
        (levels[n], _select_points(points, used & (distance_K.argmin(axis=1) == n)))
        for n in np.argsort(np.abs(np.array(levels) - ROOM_DEGC))
    ]
    is_loaded = points.directions != 0
    unused = [recordings[n].name for n in np.unique(points.recording[~used & is_loaded])]
    notice = "Rows far from every temperature that has pulses were not fitted, in "
    return groups, [f"{notice}{', '.join(unused)}."] if unused else []


def ocv_drift_notices(model: Thevenin) -> list[str]:
    """A notice if the OCV differs between temperatures by more than its entropy can explain."""
    own = model.tables["ocv"]
    for other in model.other_temperatures:
        table, apart_K = other.tables["ocv"], other.temperature_degC - (model.temperature_degC or 0)
        soc = table.soc[(own.soc[0] <= table.soc) & (table.soc <= own.soc[-1])]
        apart_V = abs(float(np.median(table.at(soc) - own.at(soc)))) if len(soc) else 0.0
        if apart_V > _ENTROPIC_V_PER_K * abs(apart_K) * cells_in_series(own.values):
            return [
                f"The OCV at {other.temperature_degC:g} degC is {1e3 * apart_V:.0f} mV from that "
                f"at {model.temperature_degC:g} degC, more than temperature explains. If the cell "
                "aged between the tests or was not equally full, the model takes that for an "
                "effect of temperature. The one file nearest to your use may give a better model."
            ]
    return []


def _ambient_degC(points: Points) -> Floats:
    """The ambient temperature: the reading at the recording's start or at the last long rest.

    A cell that warms itself in a drive cycle has not been tested at a second temperature.
    """
    settled = (points.directions == 0) & (points.age_s > _SETTLED_S)
    opening = points.is_opening
    latest = np.arange(len(settled)) * (settled | opening | np.roll(opening, 1))
    return np.asarray(points.temperature_degC[np.maximum.accumulate(latest)])


def temperature_rise_K(points: Points, capacity_Ah: float) -> float | None:
    """Estimates the cell's temperature rise at a sustained 1C, or None if the data do not show it.

    The temperature is regressed on the low-pass filtered square of the C-rate, for several thermal
    time constants, and the best regression is used.
    """
    known = np.isfinite(points.temperature_degC) & points.is_measured
    degC = points.temperature_degC[known]
    if not len(degC):
        return None
    near = np.abs(degC - np.quantile(degC, 0.5, method="lower")) < _MAX_RISE_K
    rises_K = degC[near] - degC[near].mean()
    best = (0.0, 0.0)
    for tau_s in _COOLING_TIMES_S:
        heat = points.follow("heat", (points.current_A / capacity_Ah) ** 2, tau_s)[known][near]
        heat -= heat.mean()
        slope_K = float(heat @ rises_K / (heat @ heat + 1e-30))
        best = max(best, (slope_K * abs(float(heat @ rises_K)), slope_K))
    return best[1] if best[0] > _MIN_EXPLAINED * (rises_K @ rises_K) + 1e-9 else None


def _file_temperatures_degC(points: Points) -> Floats:
    """Each file's typical ambient temperature under load. NaN for a file that states none."""
    degC, loaded = _ambient_degC(points), points.directions != 0
    files = (loaded & (points.recording == n) for n in range(points.recording.max() + 1))
    return np.array([np.median(degC[each]) if each.any() else np.nan for each in files])


def temperature_levels_degC(points: Points) -> list[float]:
    """The ambient temperatures of the pulses, and those of files that are far from all of them."""
    levels = _pulsed_levels_degC(points)
    for degC in filter(np.isfinite, _file_temperatures_degC(points).tolist()):
        if all(abs(degC - each) >= ISOTHERM_SPACING_K for each in levels):
            levels.append(round(degC, 1))
    return levels


def _pulsed_levels_degC(points: Points) -> list[float]:
    """The ambient temperatures around which many current steps cluster."""
    degC, labels = _ambient_degC(points), points.directions
    levels: list[float] = []
    left = np.sort(degC[(labels != 0) & (np.roll(labels, 1) != labels) & np.isfinite(degC)])
    while len(left):
        up_to = np.searchsorted(left, left + _NEAR_K, "right")
        counts = up_to - np.searchsorted(left, left - _NEAR_K)
        if counts.max() < _MIN_STEPS:
            break
        level = float(np.median(left[np.abs(left - left[counts.argmax()]) <= _NEAR_K]))
        levels.append(round(level, 1))
        left = left[np.abs(left - level) >= ISOTHERM_SPACING_K]
    return levels


def _select_points(points: Points, wanted: Flags) -> Points:
    """Keeps the recordings that have wanted points, and sets all other points' voltage to NaN."""
    kept = np.isin(points.recording, points.recording[wanted & points.is_measured])
    columns = vars(points) | {"voltage_V": np.where(wanted, points.voltage_V, np.nan)}
    return Points(**{name: column[kept] for name, column in columns.items()})
