"""Rescales the charge of a slow cycle to agree with the pulse test that it is fitted with.

At C/20 a tester's offset of a few mA is several percent of the current, and its sign favours one
direction. The fit would mistake the two curves' disagreement for hysteresis and resistance.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from analysis.data.arrays import Floats, current_directions, segment_bounds
from analysis.data.recording import Recording

_SLOW_RATE = 0.1
_RESTED_S = 600.0
_MIN_RESTS = 5
_MIN_DEPTH = 0.6  # of the capacity
_FACTOR_BOUNDS = (0.8, 1.25)
_NEGLIGIBLE = 0.01
_FULL_VOLTAGE_TOLERANCE = 0.01  # of the voltage


def align_slow_cycles(
    recordings: Sequence[Recording], initial_socs: Sequence[float], capacity_Ah: float
) -> tuple[list[Recording], list[str]]:
    """Returns the recordings with the current and charge of slow cycles rescaled, and notices.

    A slow discharge is scaled to follow the rested voltages of the pulse test. A recharge to the
    starting voltage is scaled to end at the starting SOC.
    """
    is_slow = [np.abs(x.column("current_A")).max() < _SLOW_RATE * capacity_Ah for x in recordings]
    rests = [
        _rested_voltages(recording, soc, capacity_Ah)
        for recording, soc, slow in zip(recordings, initial_socs, is_slow, strict=True)
        if not slow
    ]
    result, notices = list(recordings), []
    for index in np.flatnonzero(is_slow).tolist() if rests else ():
        recording = recordings[index]
        down, up = _scale_factors(
            recording, initial_socs[index], capacity_Ah, max(rests, key=np.size)
        )
        if max(abs(down - 1), abs(up - 1)) < _NEGLIGIBLE:
            continue
        moved_Ah = np.diff(recording.column("charge_Ah"), prepend=0.0)
        current_A = recording.column("current_A")
        data = recording.data.assign(
            current_A=current_A * np.where(current_A < 0, down, up),
            charge_Ah=np.cumsum(moved_Ah * np.where(moved_Ah < 0, down, up)),
        )
        result[index] = replace(recording, data=data)
        notices.append(
            f"{recording.name} does not agree with the pulses on the cell's charge, as happens "
            "after ageing or with an offset in a small current. To make it agree, its discharge "
            f"was scaled by {down:.3f}"
            + (f" and its charge by {up:.3f}." if current_A.max() > 0 else ".")
        )
    return result, notices


def _rested_voltages(recording: Recording, initial_soc: float, capacity_Ah: float) -> Floats:
    """The SOC and the voltage at the end of each long rest, in two rows."""
    labels = current_directions(recording.column("current_A"))
    starts, stops = segment_bounds(labels)
    is_long = np.add.reduceat(recording.intervals_s(), starts) >= _RESTED_S
    rows = stops[is_long & (labels[starts] == 0)] - 1
    soc = initial_soc + recording.column("charge_Ah")[rows] / capacity_Ah
    return np.array([soc, recording.column("voltage_V")[rows]])


def _scale_factors(
    recording: Recording, initial_soc: float, capacity_Ah: float, rests: Floats
) -> tuple[float, float]:
    """The scale factors for discharge and for charge.

    Both are 1 unless the recording is one deep discharge, with or without a recharge after it.
    """
    depth, voltage_V = -recording.column("charge_Ah") / capacity_Ah, recording.column("voltage_V")
    labels = current_directions(recording.column("current_A"))
    down, up = np.flatnonzero(labels < 0), np.flatnonzero(labels > 0)
    if depth.max() < _MIN_DEPTH or not len(down) or (len(up) and up[0] < down[-1]):
        return 1.0, 1.0
    rested_depth, rested_V = initial_soc - rests[0], rests[1]
    shared = (rested_depth > 0) & (rested_depth < depth.max())
    if shared.sum() < _MIN_RESTS or np.ptp(rested_depth[shared]) < _MIN_DEPTH:
        return 1.0, 1.0

    def misfit_V(trial: float) -> float:
        """The mean absolute difference, apart from the slow current's constant voltage drop."""
        apart_V = np.interp(rested_depth, trial * depth[down], voltage_V[down]) - rested_V
        return float(np.abs(apart_V[shared] - np.median(apart_V[shared])).mean())

    factor = float(minimize_scalar(misfit_V, bounds=_FACTOR_BOUNDS).x)
    if not _FACTOR_BOUNDS[0] + _NEGLIGIBLE < factor < _FACTOR_BOUNDS[1] - _NEGLIGIBLE:
        return 1.0, 1.0
    if not len(up) or abs(voltage_V[-1] / voltage_V[0] - 1) > _FULL_VOLTAGE_TOLERANCE:
        return factor, factor
    closing = factor * float(depth.max() / (depth.max() - depth[-1]))
    return factor, closing if _FACTOR_BOUNDS[0] < closing < _FACTOR_BOUNDS[1] else factor
