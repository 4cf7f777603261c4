"""Reads the tester's own Ah counters, whichever way they are signed and reset.

Arbin, Neware, BioLogic and Landt count charge and discharge apart, and reset them with a step, a
half cycle, a cycle or never, as the schedule says. Maccor has one unsigned counter that starts anew
with each step. Digatron, Basytec, Novonix and Bitrode have a signed one, which a schedule may reset
too. Since a schedule can change all this, the convention is found from the numbers themselves.
"""

from dataclasses import dataclass

import numpy as np

from analysis.data.arrays import Flags, Floats, Indices, differences
from analysis.data.blocks import find_rows, row_blocks, shifted
from analysis.readers.tables.columns import Column
from analysis.readers.tables.table import RawTable
from analysis.readers.timeseries.integration import CurrentLog
from drivers.errors import InputError

_MAX_COMPARED_ROWS = 100_000
_MIN_AGREEMENT = 0.8
_REST_NOISE = 1e-4
_MIN_MOVING_SHARE = 0.2
_COMPARED_PARTS = 21
_WRONG_UNIT_RATIO = 5.0
_STATED_UNIT_RATIO = 2.5
_ASSUMED_UNIT_RATIO = 1.25
_RESET_FRACTION = 0.01
_MAX_DECIMALS = 12


@dataclass(frozen=True)
class ChargeCounter:
    """The file's own count of the charge that each row moved, with charge positive."""

    source: str
    moved_Ah: Floats
    """It is NaN where the counter has no value. After a reset, and in the first row, it is the
    counter's whole reading."""
    resets: Indices
    resolution_Ah: float
    """The size of the last printed digit, or 0 if the numbers are not rounded."""
    both_ways_Ah: float
    """What flowed in and out again between two rows, which only a pair of counters can show."""


def find_counter(
    table: RawTable,
    found: dict[str, list[Column]],
    log: CurrentLog,
    integral_Ah: Floats,
    is_unit_assumed: bool,
    notices: list[str],
) -> ChargeCounter | None:
    """Returns the first charge counter in the file that goes with the current, or None.

    `integral_Ah` is each row's charge by its current. `is_unit_assumed` says that the unit of
    current or time was assumed; a counter in a known unit that is five times off is then an error.
    """
    choices = [[column] for column in found.get("charge", [])]
    if "charge_in" in found and "charge_out" in found:
        choices.insert(0, [found["charge_in"][0], found["charge_out"][0]])
    rejections = []
    for columns in choices:
        if any(column.factor is None for column in columns):
            continue
        counts = [column.values(table) for column in columns]
        source = " less ".join(column.describe() for column in columns)
        rows, rises_Ah = _sample_rises(counts, integral_Ah)
        if not rises_Ah.any():
            continue
        resolution_Ah = min(_resolution_Ah(each) for each in counts)
        if not _keeps_moving(rises_Ah, integral_Ah[rows], resolution_Ah):
            rejections.append(
                f"The counter in {source} does not follow the current. It was not used."
            )
            continue
        ratio = _size_ratio(rises_Ah, integral_Ah[rows])
        is_stated = columns[0].unit_from != "assumed"
        limit = _STATED_UNIT_RATIO if is_stated else _ASSUMED_UNIT_RATIO
        if not 1 / limit < ratio < limit and not _lies_between_currents(log, rows, rises_Ah):
            cause = f"the counter in {source} moves {ratio:.3g} times as fast as current x time"
            if is_unit_assumed and is_stated and max(ratio, 1 / ratio) >= _WRONG_UNIT_RATIO:
                raise InputError(
                    f"{table.name}: {cause}, so a unit is wrong. Give the true ones, as in "
                    "--units time=min,current=mA."
                )
            rejections.append(f"A unit may be wrong (see --units): {cause}. It was not used.")
            continue
        signed, unsigned = _sign_agreement(rises_Ah, integral_Ah[rows])
        if len(counts) == 1 and abs(unsigned) > max(abs(signed) + _REST_NOISE, _MIN_AGREEMENT):
            return _unsigned_counter(source, counts[0], log, integral_Ah)
        if abs(signed) <= _MIN_AGREEMENT:
            rejections.append(
                f"The counter in {source} does not follow the current. It was not used."
            )
        elif len(counts) == 1:
            count_Ah = counts[0] if signed > 0 else -counts[0]
            return _signed_counter(source, count_Ah, log, integral_Ah)
        else:
            return _counter_pair(source, counts[:: int(np.sign(signed))], log, integral_Ah)
    notices += rejections
    return None


def _sample_rises(counts: list[Floats], integral_Ah: Floats) -> tuple[Indices, Floats]:
    """Returns some rows under current that have no reset, and the counter's rise in each."""
    if (count := len(integral_Ah) - 1) > _MAX_COMPARED_ROWS:
        # They are drawn at random, as a stride could keep step with the pulses.
        rows = np.sort(np.random.default_rng(0).integers(1, count, _MAX_COMPARED_ROWS))
    else:
        rows = np.arange(1, count + 1)
    rows = rows[integral_Ah[rows] != 0]
    if len(counts) == 2:
        rises = [np.maximum(np.abs(each[rows]) - np.abs(each[rows - 1]), 0) for each in counts]
        rises_Ah = rises[0] - rises[1]
        keep = np.isfinite(rises_Ah)
    else:
        before, after = counts[0][rows - 1], counts[0][rows]
        rises_Ah, keep = after - before, np.abs(after) >= 0.5 * np.abs(before)
    return rows[keep], rises_Ah[keep]


def _keeps_moving(rises_Ah: Floats, expected_Ah: Floats, resolution_Ah: float) -> bool:
    """Whether the column moves about as often as its digits allow, as a cycle's total does not."""
    due = np.minimum(np.abs(expected_Ah) / max(resolution_Ah, 1e-300), 1.0).sum()
    return bool(np.count_nonzero(rises_Ah) >= _MIN_MOVING_SHARE * due)


def _size_ratio(rises_Ah: Floats, expected_Ah: Floats) -> float:
    """Returns how much faster the counter moves than the integral: the median over parts.

    Parts average out a coarse counter's digits, and the median ignores gaps and stray values.
    """
    ticks = np.flatnonzero(rises_Ah)
    parts = min(len(ticks), _COMPARED_PARTS)
    if len(ticks) < 5:
        return 1.0
    # Each part ends with a row in which the counter moves.
    starts = ticks[np.linspace(0, len(ticks) - 1, parts).astype(int)][:-1] + 1
    counted, expected = (
        np.add.reduceat(np.abs(each[: ticks[-1] + 1]), starts) for each in (rises_Ah, expected_Ah)
    )
    return float(np.median(counted / expected))


def _lies_between_currents(log: CurrentLog, rows: Indices, rises_Ah: Floats) -> bool:
    """Whether the counter's rises are those of some current between each row's and the last."""
    ends_A = np.abs([log.current_A[rows - 1], log.current_A[rows]])
    low_Ah, high_Ah = np.sort(ends_A, axis=0) * log.intervals_s[rows] / 3600
    is_between = (np.abs(rises_Ah) >= 0.9 * low_Ah) & (np.abs(rises_Ah) <= 1.1 * high_Ah)
    return bool(is_between[low_Ah > 0].sum() > 0.9 * np.count_nonzero(low_Ah))


def _sign_agreement(rises_Ah: Floats, expected_Ah: Floats) -> tuple[float, float]:
    """Returns how well the counter follows the current's sign, and how steadily it just rises.

    Both run from -1 to 1.
    """
    signs, expected_Ah = np.sign(rises_Ah[rises_Ah != 0]), expected_Ah[rises_Ah != 0]
    # The weights are capped, so that the row after a gap does not outweigh all others.
    weights = np.minimum(np.abs(expected_Ah), np.quantile(np.abs(expected_Ah), 0.9))
    signed = np.average(signs * np.sign(expected_Ah), weights=weights)
    return float(signed), float(np.average(signs, weights=weights))


def _counter_pair(
    source: str, counts: list[Floats], log: CurrentLog, integral_Ah: Floats
) -> ChargeCounter:
    counts = [_magnitudes(each) for each in counts]
    resets = [
        _find_resets(count_Ah, log, integral_Ah, sign)
        for count_Ah, sign in zip(counts, (1, -1), strict=True)
    ]
    moved_Ah, both_ways_Ah = np.empty(len(integral_Ah)), 0.0
    moved_Ah[0] = counts[0][0] - counts[1][0]
    for rows in row_blocks(len(moved_Ah), 1):
        in_Ah, out_Ah = (_rises(*each, rows) for each in zip(counts, resets, strict=True))
        moved_Ah[rows] = in_Ah - out_Ah
        lesser_Ah = np.minimum(in_Ah, out_Ah)
        both_ways_Ah += float(lesser_Ah[lesser_Ah > 0].sum())
    resolution_Ah = min(_resolution_Ah(each) for each in counts)
    return ChargeCounter(source, moved_Ah, np.union1d(*resets), resolution_Ah, both_ways_Ah)


def _unsigned_counter(
    source: str, count_Ah: Floats, log: CurrentLog, integral_Ah: Floats
) -> ChargeCounter:
    count_Ah = _magnitudes(count_Ah)
    moved_Ah, resets = differences(count_Ah, 0.0), _find_resets(count_Ah, log, integral_Ah, 0)
    moved_Ah[resets] = count_Ah[resets]
    direction = np.subtract(log.current_A > 0, log.current_A < 0, dtype=np.int8)
    stopped = np.flatnonzero((direction[1:] == 0) & (moved_Ah[1:] > 0)) + 1
    direction[stopped] = direction[stopped - 1]
    moved_Ah *= direction
    return ChargeCounter(source, moved_Ah, resets, _resolution_Ah(count_Ah), 0.0)


def _magnitudes(count_Ah: Floats) -> Floats:
    return count_Ah if count_Ah.min() >= 0 else np.abs(count_Ah)


def _rises(count_Ah: Floats, resets: Indices, rows: slice) -> Floats:
    """Returns the counter's rise in each of `rows`, which after a reset is its whole reading."""
    rises_Ah = count_Ah[rows] - count_Ah[shifted(rows)]
    resets = resets[slice(*resets.searchsorted([rows.start, rows.stop]))]
    rises_Ah[resets - rows.start] = count_Ah[resets]
    return rises_Ah


def _find_resets(count_Ah: Floats, log: CurrentLog, integral_Ah: Floats, sign: int) -> Indices:
    """Returns the resets of a counter that otherwise only rises.

    It counts the current of this `sign`, or of both if that is 0.
    """
    resets = np.flatnonzero(count_Ah[1:] < count_Ah[:-1]) + 1
    # A counter that slips back a little, and further than it could have counted, was not reset.
    slips = count_Ah[resets] > np.maximum(
        0.9 * count_Ah[resets - 1], 2 * np.abs(integral_Ah[resets])
    )
    resets = resets[~slips]
    if log.steps is not None:  # after a short step, a counter that was reset may still be higher
        rows = log.steps.rows
        expected_Ah = np.maximum(sign * integral_Ah[rows], 0) if sign else np.abs(integral_Ah[rows])
        rises_Ah = count_Ah[rows] - count_Ah[rows - 1]
        is_fresh = np.abs(count_Ah[rows] - expected_Ah) < 0.5 * np.abs(rises_Ah - expected_Ah)
        resets = np.union1d(resets, rows[is_fresh])
    return resets


def _signed_counter(
    source: str, count_Ah: Floats, log: CurrentLog, integral_Ah: Floats
) -> ChargeCounter:
    moved_Ah, resolution_Ah = differences(count_Ah, 0.0), _resolution_Ah(count_Ah)

    def is_zeroed(rows: slice | Indices, rows_before: slice | Indices) -> Flags:
        before_Ah, off_Ah = (
            np.abs(count_Ah[rows_before]),
            np.abs(moved_Ah[rows] - integral_Ah[rows]),
        )
        return (np.abs(count_Ah[rows]) < _RESET_FRACTION * before_Ah) & (off_Ah > 0.5 * before_Ah)

    def may_be_reset(rows: slice) -> Flags:
        off_Ah = np.abs(moved_Ah[rows] - integral_Ah[rows])
        is_nearer = np.abs(count_Ah[rows] - integral_Ah[rows]) < 0.5 * off_Ah
        return is_nearer | is_zeroed(rows, shifted(rows))

    rows = find_rows(may_be_reset, len(count_Ah), 1)
    before, after, expected = count_Ah[rows - 1], count_Ah[rows], integral_Ah[rows]
    # Passing through 0 is no reset, and neither is coming near 0 in a gap.
    peak_A = np.maximum(np.abs(log.current_A[rows - 1]), np.abs(log.current_A[rows]))
    reach_Ah = peak_A * log.intervals_s[rows] / 3600 + resolution_Ah
    is_fresh = np.abs(after) <= 1.1 * reach_Ah + _RESET_FRACTION * np.abs(before)
    is_leap = np.abs(moved_Ah[rows] - expected) > 2 * reach_Ah
    is_exact = np.abs(after - expected) <= 0.05 * np.abs(before) + resolution_Ah
    is_fresh &= is_leap | is_exact | log.is_step_start(rows)
    resets = rows[is_zeroed(rows, rows - 1) | is_fresh]
    moved_Ah[resets] = count_Ah[resets]
    return ChargeCounter(source, moved_Ah, resets, resolution_Ah, 0.0)


def _resolution_Ah(count_Ah: Floats) -> float:
    """Returns the largest power of ten of which a sample of the values are all multiples."""
    sample = np.abs(count_Ah[:: len(count_Ah) // 2000 + 1])
    sample = sample[sample > 0]
    for decimals in range(_MAX_DECIMALS):
        scaled = sample * 10.0**decimals
        if (np.abs(scaled - np.rint(scaled)) <= 2e-7 * scaled).all():  # single precision
            return 10.0**-decimals
    return 0.0
