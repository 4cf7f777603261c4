"""Finds a file's sign convention, and checks it against the voltage, which charging raises."""

import numpy as np
import pandas as pd

from analysis.data.arrays import Directions, Floats, Indices, current_directions, segment_bounds
from analysis.data.blocks import find_rows, row_blocks, shifted
from analysis.readers.tables.columns import Column
from analysis.readers.tables.known_headings import state_direction
from analysis.readers.tables.table import RawTable
from analysis.readers.tables.vendors import GENERIC
from drivers.errors import InputError

_MIN_EDGE_FRACTION_OF_PEAK = 0.1
_MIN_EDGE_V = 0.001
_MIN_DRIFT_V = 0.005
_GAP_S = 120.0
_GAP_OVER_BESIDE = 20.0
_DRIFT_SEGMENTS = 40
_MAX_EDGES = 5000
_MAX_DRIFT_ROWS = 50_000
_MINORITY = 0.2
_MAJORITY = 0.5
_OVERWHELMING = 0.9


def resolve_current_sign(
    table: RawTable,
    found: dict[str, list[Column]],
    given: float | None,
    time_s: Floats,
    current_A: Floats,
    voltage_V: Floats | None,
    notices: list[str],
) -> tuple[Floats, str]:
    """Returns the current with charge positive, and the reason for that sign as text.

    The sign comes from a state column, --sign (`given`), the counters of charge and discharge or
    the vendor's convention, and failing those from the voltage response. Current steps that
    clearly contradict the vendor's convention override it.
    """
    if not current_A.any():
        return current_A, "no current flows"
    signed_A, reason = _sign_from_state(table, found.get("state", []), current_A, given)
    if not reason and given is not None:
        signed_A = given * current_A + 0.0  # + 0.0 turns -0.0 into 0.0
        reason = f"the file's positive is {'charge' if given > 0 else 'discharge'} (--sign)"
    if not reason and "charge_in" in found and "charge_out" in found:
        counters = (found["charge_in"][0], found["charge_out"][0])
        signed_A, reason = _sign_from_counters(table, counters, current_A)
    vote, by_edges = 0.0, False
    if voltage_V is not None:
        vote, by_edges, flows_both_ways = _vote_from_voltage(time_s, signed_A, voltage_V)
        if flows_both_ways and not reason and signed_A.sum() > 0:
            _refuse_unsigned_current(table, time_s, signed_A, voltage_V)
    if not reason and table.vendor is not GENERIC and not (by_edges and vote < -_OVERWHELMING):
        reason = f"positive is charge in {table.vendor.name} files"
    if vote > _MAJORITY:
        return signed_A, f"{reason or 'positive is charge'}, as the voltage confirms"
    if reason:
        if vote < -_MAJORITY:
            notices.append(f"The voltage contradicts the current's sign: {reason}. See --sign.")
        return signed_A, reason
    if vote < -_MAJORITY:
        notices.append(
            "The voltage falls under positive current, so the file counts discharge as positive. "
            "The sign was reversed; --sign charge-positive keeps it."
        )
        return 0.0 - current_A, "the file's positive is discharge, as the voltage shows; reversed"
    notices.append(
        "Positive was taken as charge, and no voltage response confirms that. If it is discharge, "
        "give --sign discharge-positive."
    )
    return current_A, "positive is charge (assumed)"


def _sign_from_state(
    table: RawTable, states: list[Column], current_A: Floats, given: float | None
) -> tuple[Floats, str]:
    """Signs the current by a state column. The reason is empty if no such column decides."""
    for column in states:
        if table.is_numeric(column.index):
            continue
        cells = table.cells[column.index]
        starts, stops = _runs_of_text(cells)
        codes, labels = pd.factorize(cells.iloc[starts])
        state = np.array([*(state_direction(str(label)) for label in labels), 0.0])[codes]
        sums_A = np.add.reduceat(current_A, starts)
        charge_A, discharge_A = sums_A[state > 0].sum(), sums_A[state < 0].sum()
        if not charge_A and not discharge_A:
            continue
        if charge_A * discharge_A > 0 or (
            given is None and discharge_A > 0 and current_A.min() >= 0
        ):
            # The row that closes a step may carry another label, such as Maccor's O.
            filled = pd.Series(state).replace(0.0, np.nan).ffill().fillna(0.0).to_numpy(np.int8)
            signed_A = _with_directions(current_A, np.repeat(filled, stops - starts))
            return signed_A, f"the current is unsigned, and {column.label} gives its direction"
        if given is None and charge_A >= 0 >= discharge_A:
            return current_A, f"positive is charge by {column.label}"
        if given is None:
            return 0.0 - current_A, f"the file's positive is discharge by {column.label}; reversed"
    return current_A, ""


def _runs_of_text(cells: "pd.Series[str]") -> tuple[Indices, Indices]:
    """Returns the start and stop of each run of equal cells. Empty cells may be runs of one."""
    differs = pd.Series(cells.array[1:]).ne(pd.Series(cells.array[:-1]))
    starts = np.flatnonzero(np.append(True, differs.to_numpy(bool, na_value=True)))
    return starts, np.append(starts[1:], len(cells))


def _with_directions(current_A: Floats, directions: Directions) -> Floats:
    """Gives each current its direction, and leaves it as it is where that is 0."""
    signed_A = np.empty(len(current_A))
    for rows in row_blocks(len(current_A)):
        turned_A = directions[rows] * np.abs(current_A[rows])
        signed_A[rows] = np.where(directions[rows] == 0, current_A[rows], turned_A) + 0.0
    return signed_A


def _sign_from_counters(
    table: RawTable, counters: tuple[Column, Column], current_A: Floats
) -> tuple[Floats, str]:
    """Confirms the current's sign, or gives it one, by which of the two counters rises.

    Counters do not reverse a sign: some testers call the lithiation of an anode its charge.
    """
    counts = [table.numbers(column.index) for column in counters]
    rows = np.arange(1, len(current_A), len(current_A) // _MAX_DRIFT_ROWS + 1)
    rises_in, rises_out = (np.abs(each[rows]) > np.abs(each[rows - 1]) for each in counts)
    in_A, out_A = current_A[rows][rises_in & ~rises_out], current_A[rows][rises_out & ~rises_in]
    labels = " and ".join(column.label for column in counters)
    if _vote(np.append(in_A, -out_A)) > _OVERWHELMING and (current_A.min() < 0 or not out_A.any()):
        return current_A, f"positive is charge by {labels}"
    if current_A.min() < 0 or min(np.count_nonzero(in_A), np.count_nonzero(out_A)) < 2:
        return current_A, ""
    rises_in, rises_out = (np.diff(np.abs(each), prepend=np.inf) > 0 for each in counts)
    state = pd.Series(np.where(rises_in != rises_out, rises_in * 2.0 - 1, np.nan))
    # A step's first row may show no count yet, and so belongs with the rows after it.
    signed_A = state.bfill().ffill().to_numpy() * current_A + 0.0
    return signed_A, f"the current is unsigned, and {labels} give its direction"


def _refuse_unsigned_current(
    table: RawTable, time_s: Floats, current_A: Floats, voltage_V: Floats
) -> None:
    """Refuses a current of one sign under which the voltage seems to go both ways.

    Where the maker signs its current, the voltage must drift both ways under a steady current.
    Steps alone prove little: as a fresh cell's current tapers, its voltage still rises.
    """
    if table.vendor.signs_current and not _drifts_both_ways(_drifts(time_s, current_A, voltage_V)):
        return
    raise InputError(
        f"{table.name}: the current never changes sign, yet the voltage shows both charge and "
        "discharge. Name the column that tells them apart, as in --columns state=4, or give "
        "--sign if the current does flow one way."
    )


def _vote_from_voltage(
    time_s: Floats, current_A: Floats, voltage_V: Floats
) -> tuple[float, bool, bool]:
    """Returns the voltage's vote on the sign, from +1, if positive is surely charge, to -1.

    Also returns whether current steps, not drift, gave the vote, and whether the voltage shows
    both charge and discharge although the current has one sign.
    """
    low_A, high_A = current_A.min(), current_A.max()
    peak_A = max(-low_A, high_A)
    edges = _edge_evidence(time_s, current_A, voltage_V, peak_A)
    has_both_signs = min(-low_A, high_A) > 0.005 * peak_A
    if len(edges) and has_both_signs:
        return _vote(edges), True, False
    drifts = _drifts(time_s, current_A, voltage_V)
    edges_both_ways = len(edges) > 2 and abs(_vote(edges)) < 1 - 2 * _MINORITY
    both_ways = (_drifts_both_ways(drifts) or edges_both_ways) and not has_both_signs
    return _vote(edges if len(edges) else drifts), bool(len(edges)), both_ways


def _drifts(time_s: Floats, current_A: Floats, voltage_V: Floats) -> Floats:
    every = slice(None, None, len(time_s) // _MAX_DRIFT_ROWS + 1)
    return _drift_evidence(time_s[every], current_A[every], voltage_V[every])


def _drifts_both_ways(drifts: Floats) -> bool:
    return bool(min(drifts[drifts > 0].sum(), -drifts[drifts < 0].sum()) > _MINORITY)


def _vote(evidence: Floats) -> float:
    return float(evidence.sum() / np.abs(evidence).sum()) if evidence.any() else 0.0


def _edge_evidence(time_s: Floats, current_A: Floats, voltage_V: Floats, peak_A: float) -> Floats:
    """Returns dI x dV at each large current step. It is positive if positive is charge."""
    threshold_A = _MIN_EDGE_FRACTION_OF_PEAK * peak_A
    rows = find_rows(
        lambda at: np.abs(current_A[shifted(at, 1)] - current_A[at]) > threshold_A,
        len(current_A) - 1,
    )
    rows = rows[:: len(rows) // _MAX_EDGES + 1]
    edge_A = current_A[rows + 1] - current_A[rows]
    before, after = np.maximum(rows - 1, 0), np.minimum(rows + 2, len(current_A) - 1)
    # Across a gap, the voltage has had other reasons to change.
    beside_s = np.maximum(time_s[rows] - time_s[before], time_s[after] - time_s[rows + 1])
    is_seen = time_s[rows + 1] - time_s[rows] < np.maximum(_GAP_S, _GAP_OVER_BESIDE * beside_s)
    beside_A = np.abs(current_A[rows] - current_A[before]) + np.abs(
        current_A[after] - current_A[rows + 1]
    )
    # Take dV over three rows where possible: some loggers show the voltage a row early or late.
    edge_V = np.where(
        beside_A < 0.1 * np.abs(edge_A),
        voltage_V[after] - voltage_V[before],
        voltage_V[rows + 1] - voltage_V[rows],
    )
    return np.asarray((edge_A * edge_V)[is_seen & (np.abs(edge_V) > _MIN_EDGE_V)], np.float64)


def _drift_evidence(time_s: Floats, current_A: Floats, voltage_V: Floats) -> Floats:
    """Returns the share of the charge throughput in each segment of steady current.

    A share is negative if the voltage drifts against the sign of the current.
    """
    moved = np.abs(current_A) * np.diff(time_s, prepend=time_s[0])
    moved /= moved.sum() or 1.0
    direction = current_directions(current_A)
    segments = np.floor(np.cumsum(moved) * min(_DRIFT_SEGMENTS, len(moved) // 4))
    starts, stops = segment_bounds(direction + 3 * segments)
    spread_A = np.maximum.reduceat(current_A, starts) - np.minimum.reduceat(current_A, starts)
    drift_V = voltage_V[stops - 1] - voltage_V[starts]
    evidence = direction[starts] * np.sign(drift_V) * np.add.reduceat(moved, starts)
    steady = spread_A < 0.1 * np.abs(current_A[starts])
    # One leap of the voltage is where two tests were joined, and no drift.
    leaps_V = np.abs(np.diff(voltage_V, prepend=voltage_V[0]))
    leaps_V[starts] = 0.0
    steady &= (np.maximum.reduceat(leaps_V, starts) < np.abs(drift_V)) | (stops - starts < 3)
    return np.asarray(evidence[steady & (np.abs(drift_V) > _MIN_DRIFT_V)], np.float64)
