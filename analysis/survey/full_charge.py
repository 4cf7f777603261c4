"""Finds where each recording of one cell stands against a full cell, and so its starting SOC."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np

from analysis.data.arrays import Floats
from analysis.preprocessing.segments import Segment
from analysis.survey.entries import Entry, Skipped
from analysis.survey.kinds import SLOW_RATE

_FULL_TOLERANCE = 0.01  # of the voltage
_MIN_CHARGE_S, _MIN_HOLD_S = 600.0, 200.0
_DROP_AT_1C = 0.02  # of the voltage, at the first row
_FALL_AFTER_1C = 0.05  # of the voltage, once a charge at that rate has stopped
_NEARLY_AS_DEEP, _AS_DEEP = 0.9, 0.97
_LOADED_START = 0.8  # of the full voltage
_MAX_DRIFT, _MAX_CYCLES = 0.02, 10
_MAX_TOP_UP = 0.05  # of the capacity: what a full cell may still take
_OCV_TOLERANCE = 0.0025  # of the voltage
_MAX_SOC_SPREAD = 0.06  # the range of SOC that this tolerance may leave open
_FEWEST_OCV_POINTS = 5


def tapered_charges(entry: Entry, capacity_Ah: float) -> list[Segment]:
    """Returns the long charges that end at a small current, as a full charge does."""
    return [
        each
        for each in entry.segments
        if each.sign > 0
        and each.end_A < SLOW_RATE * capacity_Ah
        and each.duration_s >= (_MIN_HOLD_S if each.control == "CV" else _MIN_CHARGE_S)
    ]


def starts_at_rest(entry: Entry, capacity_Ah: float) -> bool:
    """Whether the first row's current is too small to move the voltage much."""
    return bool(abs(entry.recording.column("current_A")[0]) < SLOW_RATE * capacity_Ah)


def highest_rested_V(entry: Entry, capacity_Ah: float) -> float:
    """Returns the highest voltage at the start or after a long rest, or 0 if it never rests."""
    rows = [0] * starts_at_rest(entry, capacity_Ah) + entry.rested_rows
    return float(entry.voltage_V[rows].max(initial=0.0))


def find_full_cell(entries: Sequence[Entry], capacity_Ah: float) -> float:
    """Sets `full_Ah` of the files in which the cell is full at some time.

    `capacity_Ah` need only be rough. Returns the voltage of the full cell.
    """
    highest_V = max(float(each.voltage_V[0]) for each in entries)
    rested_V = max(highest_V, *(highest_rested_V(each, capacity_Ah) for each in entries))
    rested_V = max(
        [rested_V, *(x for each in entries for x in _after_charges_V(each, capacity_Ah))]
    )
    ends_V = [x.end_V for each in entries for x in tapered_charges(each, capacity_Ah) if x.is_held]
    charged_V = max(rested_V, float(np.median(ends_V)) if ends_V else 0.0)
    for each in entries:
        if each.full_Ah is None:
            _find_full_row(each, capacity_Ah, rested_V, charged_V)
    for each in sorted(entries, key=lambda each: -each.span_Ah):
        if each.full_Ah is None and _is_whole_discharge(each, entries, capacity_Ah, rested_V):
            each.full_Ah, each.soc_from = 0.0, "assumed"
    return rested_V


def _after_charges_V(entry: Entry, capacity_Ah: float) -> Iterator[float]:
    """Yields the voltage at rest after each long charge, or a low estimate if no rest follows."""
    tapered = tapered_charges(entry, capacity_Ah)
    for each, after in zip_longest(entry.segments, entry.segments[1:]):
        if each in tapered or (each.sign > 0 and each.duration_s >= _MIN_CHARGE_S):
            fall = _FULL_TOLERANCE + _FALL_AFTER_1C * min(each.end_A / capacity_Ah, 2.0)
            yield after.end_V if after and not after.sign else (1 - fall) * each.end_V


def _find_full_row(entry: Entry, capacity_Ah: float, rested_V: float, charged_V: float) -> None:
    near = 1 - _FULL_TOLERANCE
    charges = [x for x in tapered_charges(entry, capacity_Ah) if x.end_V > near * charged_V]
    full_rows = [each.rows.stop - 1 for each in charges]
    rate = np.clip(-entry.recording.column("current_A")[0] / capacity_Ah, -1, 1)
    is_charged_first = bool(full_rows) and entry.charge_Ah[: full_rows[0] + 1].min() > (
        -_MAX_DRIFT * capacity_Ah
    )
    starts_full = entry.voltage_V[0] * (1 + _DROP_AT_1C * rate) > near * rested_V
    is_undischarged = np.minimum.accumulate(entry.charge_Ah) > -_MAX_DRIFT * capacity_Ah
    has_room = entry.charge_Ah[is_undischarged].max(initial=0.0) > _MAX_TOP_UP * capacity_Ah
    if starts_full and rate > -SLOW_RATE and not (is_charged_first or has_room):
        entry.full_Ah, entry.soc_from = 0.0, "voltage"
    elif full_rows:
        entry.full_Ah, entry.soc_from = float(entry.charge_Ah[full_rows[0]]), "full charge"
    elif rows := [
        row
        for row in entry.rested_rows
        if entry.voltage_V[row] > near * rested_V
        and entry.charge_Ah[row] > entry.charge_Ah.max() - _MAX_TOP_UP * capacity_Ah
    ]:
        entry.full_Ah, entry.soc_from = float(entry.charge_Ah[rows[0]]), "voltage"
    else:
        return
    _drop_later_cycles(entry, full_rows, capacity_Ah)


def _drop_later_cycles(entry: Entry, full_rows: list[int], capacity_Ah: float) -> None:
    """Ends a file at a full charge, once its count has drifted or its cell may be ageing."""
    assert entry.full_Ah is not None
    for number, row in enumerate(full_rows, 1):
        has_drifted = abs(entry.charge_Ah[row] - entry.full_Ah) > _MAX_DRIFT * capacity_Ah
        if has_drifted or number > _MAX_CYCLES:
            if np.ptp(entry.charge_Ah[row:]) > _MAX_DRIFT * capacity_Ah:
                entry.rows = row + 1
                cause = "its count of charge drifts" if has_drifted else "the cell ages"
                entry.notices.append(f"Only its first {entry.rows} rows are fitted, as {cause}.")
            return


def _is_whole_discharge(
    entry: Entry, entries: Sequence[Entry], capacity_Ah: float, rested_V: float
) -> bool:
    """Whether a file goes about as deep as those that start full.

    Its first voltage may not show that it is full: it is under load, or on the plateau of LFP.
    """
    peers = [x for x in entries if x.full_Ah is not None and x.is_as_warm_as(entry)]
    is_rested = starts_at_rest(entry, capacity_Ah)
    if (is_rested and not peers) or len(entry.recording.gaps):
        return False
    depth_Ah = float(np.median([x.depth_Ah for x in peers])) if peers else 0.5 * capacity_Ah
    return bool(
        entry.voltage_V[0] > _LOADED_START * rested_V
        and entry.charge_Ah.max() < 0.1 * entry.span_Ah
        and -entry.charge_Ah.min() > (_AS_DEEP if is_rested else _NEARLY_AS_DEEP) * depth_Ah
    )


def ocv_curve(entry: Entry, capacity_Ah: float) -> Floats | None:
    """Returns rows of the charge below full and the voltage, from rests or a slow discharge."""
    assert entry.full_Ah is not None
    rows = [0] * starts_at_rest(entry, capacity_Ah) + entry.rested_rows
    for each in entry.segments:
        if each.moved_Ah < -0.5 * capacity_Ah and each.mean_A < SLOW_RATE * capacity_Ah:
            rows = [0, *np.linspace(each.rows.start, each.rows.stop - 1, 200).astype(int)]
            break
    rows = [each for each in rows if entry.rows is None or each < entry.rows]
    below_Ah = entry.full_Ah - entry.charge_Ah[rows]
    if len(np.unique((below_Ah / (0.05 * capacity_Ah)).round())) < _FEWEST_OCV_POINTS:
        return None
    return np.array([below_Ah, entry.voltage_V[rows]])[:, np.argsort(below_Ah, kind="stable")]


def place_by_ocv(entries: Sequence[Entry], capacity_Ah: float) -> Iterator[Skipped]:
    """Sets `full_Ah` of the other files from their first voltage, on another file's OCV curve."""
    curves = [
        (each, curve)
        for each in entries
        if each.full_Ah is not None and (curve := ocv_curve(each, capacity_Ah)) is not None
    ]
    for entry in (each for each in entries if each.full_Ah is None):
        if not starts_at_rest(entry, capacity_Ah):
            yield entry.skip("starts under load, at an SOC that it does not show")
            continue
        start_V, found = float(entry.voltage_V[0]), []
        around_V = start_V * (1 + _OCV_TOLERANCE * np.array([-1, 0, 1]))
        for other, (below_Ah, ocv_V) in curves:
            falling_V = np.minimum.accumulate(ocv_V)
            deep_Ah, at_Ah, shallow_Ah = np.interp(-around_V, -falling_V, below_Ah)
            is_clear = deep_Ah - shallow_Ah < _MAX_SOC_SPREAD * capacity_Ah
            if is_clear and start_V > falling_V[-1]:
                found.append((other.is_as_warm_as(entry), at_Ah))
        if not found:
            yield entry.skip(f"starts at {start_V:.3f} V, whose SOC the other files do not show")
            continue
        nearest = [at_Ah for is_near, at_Ah in found if is_near == max(found)[0]]
        entry.full_Ah, entry.soc_from = max(float(np.median(nearest)), 0.0), "OCV"
