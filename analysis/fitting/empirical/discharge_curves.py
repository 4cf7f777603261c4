"""Finds the whole discharges at constant current that the curve models are fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.data.arrays import Floats, rms, segment_bounds
from analysis.data.recording import Recording
from analysis.fitting.common.record import M, with_fit_record
from analysis.models.core.base import Model
from analysis.models.core.fit_record import FittedCurve
from analysis.preprocessing.initial_soc import FitSocScale
from analysis.preprocessing.timeline import Timeline
from analysis.preprocessing.trace import STEADY_CURRENT_TOLERANCE, Trace
from analysis.results.cycles import full_discharges
from analysis.results.half_cycles import find_half_cycles
from drivers.errors import InputError
from drivers.text import counted

_SAME_CURRENT = 1.05
_MIN_ROWS = 8
_MIN_SHARE = 0.4  # of the charge that the file spans
_NEARLY_FULL = 0.15
_PARTIAL = "does not run unbroken from full to the cut-off, and was left out."


@dataclass(frozen=True)
class Discharge:
    """A constant-current discharge from full. `current_A` and `removed_Ah` are positive."""

    recording: Recording
    """The rows of the discharge, preceded by the last row of the rest if there was one."""
    current_A: float
    removed_Ah: Floats
    voltage_V: Floats

    @property
    def charge_Ah(self) -> float:
        return float(self.removed_Ah[-1])

    @property
    def time_s(self) -> Floats:
        return 3600 * self.removed_Ah / self.current_A

    def misfit(self, model: Model) -> FittedCurve:
        """The model's RMSE on this discharge, as an entry for the fit record."""
        errors_V = model.voltage_V(self.recording, 1.0) - self.recording.column("voltage_V")
        return FittedCurve(
            current_A=-self.current_A, charge_Ah=self.charge_Ah, rmse_V=rms(errors_V)
        )


def find_discharges(recordings: Sequence[Recording]) -> tuple[list[Discharge], list[str]]:
    """Returns the first whole discharge at each current, the slowest first, and notices."""
    kept: list[Discharge] = []
    notices: list[str] = []
    repeats = 0
    for recording in recordings:
        found = _find_in_recording(recording, notices)
        if not found:
            notices.append(f"{recording.name} holds no whole constant-current discharge to use.")
        for each in found:
            if any(1 / _SAME_CURRENT < each.current_A / x.current_A < _SAME_CURRENT for x in kept):
                repeats += 1
            else:
                kept.append(each)
    if repeats:
        notices.append(
            f"Left out {counted(repeats, 'later discharge')} at a current that an earlier one "
            "already covers."
        )
    notices.append("Each discharge was taken to start from full.")
    return sorted(kept, key=lambda each: each.current_A), notices


def require_discharges(
    recordings: Sequence[Recording], least: int, model: str
) -> tuple[list[Discharge], list[str]]:
    """Like `find_discharges`, but refuses recordings with fewer than `least` different currents."""
    found, notices = find_discharges(recordings)
    if len(found) < least:
        wanted = f"at {least} or more different currents" if least > 1 else "to fit"
        currents = ", ".join(f"{each.current_A:.3g} A" for each in found)
        partial = "".join(f" {each}" for each in notices if each.endswith(_PARTIAL))
        raise InputError(
            f"{model} needs whole constant-current discharges {wanted}, of at least "
            f"{_MIN_ROWS} rows, and the files hold {'only ' + currents if found else 'none'}. "
            f"Add discharge tests or a datasheet's curves; for pulses, fit thevenin.{partial}"
        )
    return found, notices


def scale_from_full(
    discharges: Sequence[Discharge], capacity_Ah: float, *, is_given: bool
) -> FitSocScale:
    """Returns an SOC scale on which each discharge starts at 1."""
    socs = (1.0,) * len(discharges)
    return FitSocScale(capacity_Ah, "given" if is_given else "measured", socs, None, ())


def with_curve_record(
    model: M,
    discharges: Sequence[Discharge],
    notices: Sequence[str],
    misfits: Sequence[FittedCurve] = (),
    *,
    is_capacity_given: bool = False,
) -> M:
    """Returns the model with the record of its fit to these discharges.

    `misfits` replaces the record's plain entry for each discharge.
    """
    scale = scale_from_full(discharges, model.capacity_Ah, is_given=is_capacity_given)
    curves = misfits or [each.misfit(model) for each in discharges]
    return with_fit_record(model, [each.recording for each in discharges], scale, notices, curves)


def _full_discharge_starts(recording: Recording) -> list[int]:
    half_cycles = find_half_cycles(Timeline(Trace(recording), None, None))
    return [each.segment.rows.start for each in full_discharges(half_cycles)]


def _find_in_recording(recording: Recording, notices: list[str]) -> list[Discharge]:
    current_A, charge_Ah = recording.column("current_A"), recording.column("charge_Ah")
    before_Ah = np.append(0.0, charge_Ah)
    span_Ah, labels = float(np.ptp(before_Ah)), Trace(recording).directions
    starts, stops = segment_bounds(labels)
    is_long = before_Ah[starts] - before_Ah[stops] > _MIN_SHARE * span_Ah
    from_top = np.maximum.accumulate(before_Ah)[starts] - before_Ah[starts] < _NEARLY_FULL * span_Ah
    if recording.header is not None:  # a run knows its SOC and its limits
        from_top = np.isin(starts, _full_discharge_starts(recording))
        begin_s = np.append(recording.start_s, recording.column("time_s"))
        notices += [
            f"{recording.name}: the discharge at {at_s:.0f} s {_PARTIAL}"
            for at_s in begin_s[starts[is_long & ~from_top & (labels[starts] < 0)]]
        ]
    found = []
    for start, stop in np.column_stack([starts, stops])[is_long & from_top & (labels[starts] < 0)]:
        moved_Ah = -np.diff(before_Ah[start : stop + 1]).clip(max=0)
        level_A = np.quantile(current_A[start:stop], 0.5, weights=moved_Ah, method="inverted_cdf")
        steady = np.abs(current_A[start:stop] / level_A - 1) < STEADY_CURRENT_TOLERANCE
        end = len(steady) - int(steady[::-1].argmax())  # leaves out a tail at constant voltage
        share = moved_Ah[steady].sum() / max(moved_Ah[:end].sum(), 0.8 * moved_Ah.sum())
        if end < _MIN_ROWS or share < 0.97:
            continue
        rested = int(start > 0 and labels[start - 1] == 0)
        rows = recording.data.iloc[start - rested : start + end].reset_index(drop=True)
        rows = rows.assign(charge_Ah=rows["charge_Ah"] - before_Ah[start])
        start_s = float(recording.column("time_s")[start - 1]) if start else recording.start_s
        own = replace(recording, data=rows, start_s=start_s, gaps=recording.gaps[:0])
        loaded = (own.column(name)[rested:] for name in ("charge_Ah", "voltage_V"))
        found.append(Discharge(own, -float(level_A), -next(loaded), next(loaded)))
    return found
