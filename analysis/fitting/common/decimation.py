"""Decimates recorded rows into the points that a fit uses, by averaging neighbouring rows.

Points are dense after each current step, and their spacing grows geometrically as the cell settles.
That makes a fit fast, and gives every time scale a similar weight at any logging rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.data.arrays import Directions, Flags, Floats, Indices, current_directions
from analysis.data.recording import Recording
from analysis.data.temperature import row_temperatures
from analysis.models.core.first_order_lag import LagInput
from analysis.models.core.integrator import MAX_SUBSTEP_SOC
from analysis.models.core.kibam_wells import Wells
from drivers.errors import InputError

_STEP_SHARE_OF_PEAK = 0.02
_GROWTH = 0.2  # a point spans at most this share of (time since the current step + _AGE_OFFSET_S)
_AGE_OFFSET_S = 1.0
_MAX_POINTS = 16_000
_BURSTS, _FEWEST_BURSTS = 160, 80  # in each file; with many files each gets fewer
_BURST_POINTS = 40
_MERGE_GROWTH = 0.06
_LONG_STEP_S = 60.0


@dataclass(frozen=True)
class Points(LagInput):
    """Decimated recordings, one after the other. Each field has one value for each point."""

    voltage_V: Floats
    power_W: Floats
    """The mean of the rows' current times voltage, also where the voltage is not fitted."""
    age_s: Floats
    """The time since the last current step."""
    unlogged_Ah: Floats
    """The charge that moved in a gap of the recording, in addition to `current_A`."""
    unavailable_Ah: Floats
    """The charge that KiBaM's bound well holds back. Negative after charging."""
    initial_soc: Floats
    """The starting SOC of the recording that the point is from."""
    recording: Indices
    temperature_degC: Floats
    """NaN where it was not measured."""

    @property
    def is_measured(self) -> Flags:
        """Whether each point has a voltage to fit. The others only drive the model."""
        return np.isfinite(self.voltage_V)

    @property
    def is_opening(self) -> Flags:
        """Whether each point is the infinite rest with which a recording starts."""
        return np.isinf(self.interval_s)

    @property
    def directions(self) -> Directions:
        """+1 for each point in charge, -1 in discharge and 0 at rest."""
        return current_directions(self.current_A)

    def soc(self, capacity_Ah: float, current_A: Floats | None = None) -> Floats:
        """The SOC at the middle of each voltage window, by coulomb counting.

        If `current_A` is given, it is counted in place of the measured current.
        """
        current_A = self.current_A if current_A is None else current_A
        finite = ~self.is_opening
        moved_Ah = current_A * np.where(finite, self.interval_s, 0.0) / 3600 + self.unlogged_Ah
        total_Ah = np.cumsum(moved_Ah)
        total_Ah -= total_Ah[~finite][np.cumsum(~finite) - 1]
        remaining_s = np.subtract(
            self.interval_s, self.lead_s + self.window_s / 2, np.zeros(len(finite)), where=finite
        )
        total_Ah -= current_A * remaining_s / 3600 + self.unavailable_Ah
        return self.initial_soc + total_Ah / capacity_Ah

    def removed_Ah(self, capacity_Ah: float) -> Floats:
        """The charge that has been taken out of the full cell at each point."""
        return (1 - self.soc(capacity_Ah)) * capacity_Ah

    def with_wells(self, wells: Wells | None) -> "Points":
        """The same points, with the charge that the given KiBaM wells make unavailable."""
        if wells is None:
            return self
        held_Ah = self.follow("wells", wells.settled_Ah(self.current_A), wells.tau_s)
        return replace(self, unavailable_Ah=held_Ah)


def decimate(
    recordings: Sequence[Recording], initial_socs: Sequence[float], capacity_Ah: float
) -> Points:
    """Decimates the recordings and joins them.

    Each starts with an infinitely long rest that has no voltage, which resets the model's state.
    """
    bursts = max(_FEWEST_BURSTS, min(_BURSTS, 3 * _BURSTS // len(recordings)))
    parts = [
        _decimate_recording(recording, index, soc, capacity_Ah, bursts)
        for index, (recording, soc) in enumerate(zip(recordings, initial_socs, strict=True))
    ]
    return Points(
        **{
            each.name: np.concatenate([part[each.name] for part in parts])
            for each in fields(Points)
        }
    )


def find_current_steps(current_A: Floats) -> Indices:
    """The rows whose current differs clearly from that of the row before."""
    changed = np.abs(np.diff(current_A)) > _STEP_SHARE_OF_PEAK * np.abs(current_A).max()
    return np.flatnonzero(changed | (np.diff(current_directions(current_A)) != 0)) + 1


def require_current_steps(recordings: Sequence[Recording]) -> None:
    """Refuses recordings without a current step, in which resistance cannot be told from OCV."""
    currents_A = [recording.column("current_A") for recording in recordings]
    names = ", ".join(recording.name for recording in recordings)
    if not any(each.any() for each in currents_A):
        raise InputError(f"No current flows in {names}. A fit needs pulses or a drive cycle.")
    if not any(np.ptp(each) > 0.1 * np.abs(each).max() for each in currents_A) or not any(
        len(find_current_steps(each)) for each in currents_A
    ):
        raise InputError(
            f"The current never steps in {names}, so resistance cannot be told from OCV. "
            "Add a file with pulses and rests, or with a drive cycle."
        )


def _decimate_recording(
    recording: Recording, index: int, initial_soc: float, capacity_Ah: float, bursts: int
) -> dict[str, NDArray[Any]]:
    time_s, current_A = recording.column("time_s"), recording.column("current_A")
    intervals_s, windows_s = recording.intervals_s(), recording.windows_s()
    moved_Ah = np.diff(recording.column("charge_Ah"), prepend=0.0)
    power_W = current_A * recording.column("voltage_V")
    begin_s, degC = time_s - intervals_s, row_temperatures(recording)

    is_start = np.zeros(len(time_s), bool)
    is_start[[0, *find_current_steps(current_A), *recording.gaps]] = True
    step_s = np.maximum.accumulate(np.where(is_start, begin_s, -np.inf))
    by_age = np.floor(np.log1p((time_s - step_s) / _AGE_OFFSET_S) / np.log1p(_GROWTH))
    by_charge = np.floor(np.cumsum(np.abs(moved_Ah)) / (MAX_SUBSTEP_SOC * capacity_Ah))
    cuts = is_start | np.roll(is_start, 1) | (np.diff(by_age + 1j * by_charge, prepend=0) != 0)
    starts, is_fitted = _limit_points(np.flatnonzero(cuts), time_s - step_s, bursts)
    stops = np.append(starts[1:], len(cuts))
    counts = stops - starts

    def mean(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, starts) / counts)

    interval_s = np.add.reduceat(intervals_s, starts)
    flowed_As = np.add.reduceat(current_A * intervals_s, starts)
    # A point's rows are represented by a uniform window with the same mean and variance in time.
    seen_s = time_s - windows_s / 2 - np.repeat(begin_s[starts], counts)
    centre_s = mean(seen_s)
    spread = mean(12 * (seen_s - np.repeat(centre_s, counts)) ** 2 + windows_s**2)
    window_s = np.minimum(np.sqrt(spread), 2 * centre_s)
    columns = {
        "interval_s": (np.inf, interval_s),
        "current_A": (0.0, np.divide(flowed_As, interval_s, mean(current_A), where=interval_s > 0)),
        "window_s": (0.0, window_s),
        "lead_s": (0.0, centre_s - window_s / 2),
        "voltage_V": (np.nan, np.where(is_fitted, mean(recording.column("voltage_V")), np.nan)),
        "power_W": (0.0, np.add.reduceat(power_W * intervals_s, starts) / (interval_s + 1e-12)),
        "age_s": (0.0, begin_s[starts] + centre_s - step_s[starts]),
        "temperature_degC": (np.nan, np.full(len(starts), np.nan) if degC is None else mean(degC)),
        "unlogged_Ah": (0.0, np.add.reduceat(moved_Ah, starts) - flowed_As / 3600),
    }
    return {name: np.append(opening, values) for name, (opening, values) in columns.items()} | {
        "unavailable_Ah": np.zeros(len(starts) + 1),
        "initial_soc": np.full(len(starts) + 1, initial_soc),
        "recording": np.full(len(starts) + 1, index),
    }


def _limit_points(starts: Indices, age_s: Floats, bursts: int) -> tuple[Indices, Flags]:
    """Limits the number of points. Returns the first row of each, and whether it is fitted.

    A long drive cycle would have a point for each row, so it is fitted in evenly spaced bursts. The
    current between them still drives the model, averaged more coarsely the longer before a burst it
    flowed. Rests and steady currents take few points and show the OCV, so they are fitted whole.
    """
    if len(starts) <= _MAX_POINTS:
        return starts, np.ones(len(starts), bool)
    number, age_s = np.arange(len(starts)), age_s[starts]
    steps = np.flatnonzero(np.diff(age_s, prepend=np.inf) <= 0)
    is_long = np.maximum.reduceat(age_s, steps) > _LONG_STEP_S
    is_fitted = np.repeat(is_long, np.diff(steps, append=len(starts)))
    is_fitted &= is_fitted.sum() < _MAX_POINTS / 2
    ends = np.linspace(_BURST_POINTS - 1, len(starts) - 1, bursts).round().astype(np.intp)
    is_fitted[ends[:, None] - np.arange(_BURST_POINTS)] = True
    fitted = np.flatnonzero(is_fitted)
    before = fitted[np.searchsorted(fitted, number)] - number
    group = np.log1p(_MERGE_GROWTH * before) // np.log1p(_MERGE_GROWTH)
    kept = is_fitted | np.roll(is_fitted, 1) | (np.diff(group, prepend=np.inf) != 0)
    return starts[kept], is_fitted[kept]
