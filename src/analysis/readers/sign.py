"""Settles the current's sign from the physics: charging raises a cell's voltage."""

from pathlib import Path

import numpy as np

from analysis.arrays import Floats, directions, stretches
from drivers.errors import InputError

_STEP_SHARE_OF_PEAK = 0.1
_CLEAR_STEP_V = 0.001
_CLEAR_DRIFT_V = 0.005
_DRIFT_PIECES = 40
_MINORITY = 0.1
_MAJORITY = 0.5


def settle_sign(
    path: Path, intervals_s: Floats, current_A: Floats, voltage_V: Floats | None, notices: list[str]
) -> tuple[float, str]:
    """The factor that makes charge positive, and the grounds for it."""
    direction = directions(current_A)
    if not direction.any():
        return 1.0, "no current flows"
    vote = None
    if voltage_V is not None:
        vote = _vote(_evidence_of_steps(current_A, voltage_V))
        drifts = _evidence_of_drift(current_A, intervals_s, voltage_V)
        drifts_both_ways = min(drifts[drifts > 0].sum(), -drifts[drifts < 0].sum()) > _MINORITY
        steps_both_ways = vote is not None and abs(vote) < 1 - 2 * _MINORITY
        if (drifts_both_ways or steps_both_ways) and not direction.max() > 0 > direction.min():
            raise InputError(
                f"{path}: the current never changes sign, yet the voltage shows both charge and "
                "discharge. Make the discharge current negative."
            )
        vote = _vote(drifts) if vote is None else vote
    if vote is None or abs(vote) < _MAJORITY:
        notices.append("Positive current was taken as charge; no voltage response confirms that.")
        return 1.0, "positive is charge (assumed)"
    if vote > 0:
        return 1.0, "positive is charge, as the voltage confirms"
    notices.append(
        "The voltage falls under positive current, so the file counts discharge as positive. "
        "The sign was reversed: in benchctl positive is charge."
    )
    return -1.0, "the file's positive is discharge, as the voltage shows; reversed"


def _vote(evidence: Floats) -> float | None:
    """From +1, if all the evidence has positive as charge, to -1. None without any."""
    return float(evidence.sum() / np.abs(evidence).sum()) if evidence.any() else None


def _evidence_of_steps(current_A: Floats, voltage_V: Floats) -> Floats:
    if len(current_A) < 2:
        return np.empty(0)
    # Over two rows, because some loggers show the voltage's step a row before or after.
    step_A = np.diff(current_A)
    padded_V = np.pad(voltage_V, 1, mode="edge")
    step_V, wide_V = np.diff(voltage_V), padded_V[3:] - padded_V[:-3]
    alone = np.convolve(np.abs(step_A), [1, 0, 1])[1:-1] < 0.1 * np.abs(step_A)
    step_V = np.where(alone, wide_V, step_V)
    clear = np.abs(step_A) > _STEP_SHARE_OF_PEAK * np.abs(current_A).max()
    return (step_A * step_V)[clear & (np.abs(step_V) > _CLEAR_STEP_V)]


def _evidence_of_drift(current_A: Floats, intervals_s: Floats, voltage_V: Floats) -> Floats:
    """For pieces of steady current, their share of all charge; negative if the voltage opposes."""
    moved = np.abs(current_A) * intervals_s
    moved /= moved.sum() or 1.0
    direction = directions(current_A)
    starts, stops = stretches(direction + 3 * np.floor(np.cumsum(moved) * _DRIFT_PIECES))
    spread_A = np.maximum.reduceat(current_A, starts) - np.minimum.reduceat(current_A, starts)
    drift_V = voltage_V[stops - 1] - voltage_V[starts]
    evidence = direction[starts] * np.sign(drift_V) * np.add.reduceat(moved, starts)
    steady = spread_A < 0.1 * np.abs(current_A[starts])
    return evidence[steady & (np.abs(drift_V) > _CLEAR_DRIFT_V)]
