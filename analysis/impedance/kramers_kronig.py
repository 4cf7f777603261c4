"""The linear Kramers-Kronig test (Boukamp), which checks that a spectrum is valid.

A chain of RC pairs obeys the Kramers-Kronig relations, so a spectrum that no such chain can match
violates them. The chain absorbs nine tenths of a steady drift. What it leaves has a known shape, so
the drift is also estimated from the residuals.
"""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from analysis.data.arrays import Floats
from analysis.impedance.elements import Complexes

LIMIT_PERCENT = 1.0

_PAIRS_PER_DECADE = 4.0
_MIN_PAIRS_PER_DECADE = 2.0
_MAX_PAIRS_PER_POINT = 0.8
_MIN_POINTS = 8
_BAND_MARGIN = 2.0  # time constants reach this factor past the band, for arcs that it cuts off
_MOVING_MEAN_POINTS = 3
_SIGNIFICANCE_SIGMAS = 4.0
_PAUSES_S = (0.0, 3.0)  # at each point, beside its periods: files seldom give the times
_DRIFT_RANGE = (0.03, 0.5)  # less is harmless, and more is not a steady drift
_MIN_EXPLAINED_FRACTION = 0.25  # of the squared residuals, at least


@dataclass(frozen=True)
class KramersKronig:
    """The result of the Kramers-Kronig test of one spectrum.

    Attributes:
        passed: Whether the spectrum passes. None if the points are too few to tell.
        cause: Why it fails: "drift" for a steady drift, or "departure" for residuals of another
            shape. None unless it fails.
        residual_percent: The RMS of the residuals, in percent of |Z|.
        largest_percent: The largest mean of three neighbouring residuals, in percent of |Z|.
        largest_at_Hz: The frequency at which that occurs.
        drift_percent: The steady growth of Z, from the highest frequency to the lowest, that
            explains the residuals best.
        residuals: The chain's impedance minus the measured one, over |Z|, at each point.
    """

    passed: bool | None
    cause: Literal["drift", "departure"] | None
    residual_percent: float
    largest_percent: float
    largest_at_Hz: float
    drift_percent: float
    residuals: Complexes = field(repr=False)


def kramers_kronig(frequency_Hz: Floats, impedance_ohm: Complexes) -> KramersKronig:
    """Tests a spectrum whose points run from the highest frequency down.

    It fails only on residuals that noise cannot explain.
    """
    omega, distinct = 2 * np.pi * frequency_Hz, len(np.unique(frequency_Hz))
    ends_s = (1 / (_BAND_MARGIN * omega.max()), _BAND_MARGIN / omega.min())
    decades = math.log10(ends_s[1] / ends_s[0])
    pairs = math.ceil(min(_PAIRS_PER_DECADE * decades, _MAX_PAIRS_PER_POINT * distinct))
    chain = 1 / (1 + 1j * np.outer(np.geomspace(*ends_s, pairs), omega))
    weight = 1 / np.abs(impedance_ohm)
    basis = (np.vstack([chain, np.ones_like(omega), 1j * omega, -1j / omega]) * weight).view(float)
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    growths = [np.ones(len(omega)), *(_elapsed_fraction(frequency_Hz, each) for each in _PAUSES_S)]
    targets = (np.array(growths) * impedance_ohm * weight).view(float)
    misfit, *drifts = np.linalg.lstsq(basis.T, targets.T, rcond=1e-10)[0].T @ basis - targets

    shape = max(drifts, key=lambda each: abs(each @ misfit) / (np.linalg.norm(each) + 1e-30))
    drift = float(shape @ misfit / (shape @ shape + 1e-30))
    explained, total = drift**2 * float(shape @ shape), float(misfit @ misfit)
    variance = (total - explained) / max(len(misfit) - len(basis) - 1, 1)
    residuals, window = misfit.view(complex), min(_MOVING_MEAN_POINTS, len(omega))
    means = np.abs(np.convolve(residuals, np.ones(window) / window, "valid"))

    is_judged = distinct >= _MIN_POINTS and pairs >= _MIN_PAIRS_PER_DECADE * decades
    cause: Literal["drift", "departure"] | None = None
    if is_judged:
        # A departure is smooth over frequency, so second differences hold the noise alone.
        noise = float(np.median(np.abs(np.diff(residuals, 2)))) / math.sqrt(6 * math.log(2))
        least_explained = max(_SIGNIFICANCE_SIGMAS**2 * variance, _MIN_EXPLAINED_FRACTION * total)
        limit = max(LIMIT_PERCENT / 100, _SIGNIFICANCE_SIGMAS * noise / math.sqrt(window))
        if explained > least_explained and _DRIFT_RANGE[0] < abs(drift) < _DRIFT_RANGE[1]:
            cause = "drift"
        elif means.max() > limit:
            cause = "departure"
    return KramersKronig(
        cause is None if is_judged else None,
        cause,
        100 * math.sqrt(total / len(omega)),
        100 * float(means.max()),
        float(frequency_Hz[means.argmax() + window // 2]),
        100 * drift,
        residuals,
    )


def _elapsed_fraction(frequency_Hz: Floats, pause_s: float) -> Floats:
    """The time at the middle of each point's measurement, as a fraction of that of the last."""
    taken_s = pause_s + 1 / frequency_Hz
    elapsed_s = np.cumsum(taken_s) - taken_s / 2
    return np.asarray(elapsed_s / elapsed_s[-1])
