"""The response of RC pairs to a current that is constant between rows."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtbtrs

from analysis.arrays import Floats


@dataclass(frozen=True)
class Drive:
    """Consecutive intervals of constant current, and when in each the voltage is wanted."""

    interval_s: Floats
    """Infinite for a rest that separates two recordings."""
    current_A: Floats
    window_s: Floats
    """The voltage is a mean over this long; 0 for a sample."""
    lead_s: Floats
    """From the interval's start to the window's start."""


class Lag:
    """A first-order lag, `dv/dt = (target - v) / tau`, solved exactly in each interval."""

    def __init__(self, drive: Drive, tau_s: Floats | float) -> None:
        self._interval = np.minimum(drive.interval_s / tau_s, 700.0)
        self._lead = np.minimum(drive.lead_s / tau_s, 700.0)
        self._window = np.maximum(drive.window_s / tau_s, 1e-9)
        self._kept = np.exp(-self._interval)
        self._seen = np.exp(-self._lead) * -np.expm1(-self._window) / self._window

    def _starts(self, forcing: Floats) -> Floats:
        """`v` at each interval's start, if `v_end = kept * v_start + forcing` (bidiagonal)."""
        bands = np.ones((2, len(forcing)), order="F")
        bands[1] = -self._kept
        shifted = np.zeros(forcing.shape, order="F")
        shifted[1:] = forcing[:-1]
        solution: Floats = dtbtrs(bands, shifted, uplo="L", diag="U", overwrite_b=True)[0]
        return solution

    def response(self, targets: Floats) -> Floats:
        """The voltage in each window, from rest. Each column of `targets` gives one column."""
        starts = self._starts((1 - self._kept)[:, None] * targets)
        return np.asarray(targets + self._seen[:, None] * (starts - targets))

    def sensitivity(self, target: Floats, log_tau_changes: Floats) -> Floats:
        """How the response to `target` moves with each column of changes in ln(tau)."""
        distance = self._starts(((1 - self._kept) * target)[:, None])[:, 0] - target
        carried = self._starts((self._kept * self._interval * distance)[:, None] * log_tau_changes)
        seen_slope = self._seen * (1 + self._lead) - np.exp(-self._lead - self._window)
        direct = (seen_slope * distance)[:, None] * log_tau_changes
        return np.asarray(self._seen[:, None] * carried + direct)
