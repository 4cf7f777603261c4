"""The linear Kramers-Kronig test (Boukamp): what no chain of RC pairs can match is not causal."""

import math
from dataclasses import dataclass, field

import numpy as np

from analysis.arrays import Floats
from analysis.impedance.elements import Complexes

_PAIRS_PER_DECADE = 4.0
_FEWEST_PAIRS_PER_DECADE = 2.0
_MOST_PAIRS_PER_POINT = 0.8
_FEWEST_POINTS = 8
_BEYOND = 2.0  # time constants reach this factor past the band, for arcs that it cuts off
_WINDOW = 3
_LIMIT = 0.005
_SIGNIFICANT = 4.0


@dataclass(frozen=True)
class KramersKronig:
    passed: bool | None
    """None if the points are too few to tell."""
    residual_percent: float
    """The RMS of what is left, over |Z|."""
    largest_percent: float
    """The largest mean of three neighbouring residuals, which is what is judged."""
    largest_at_Hz: float
    residuals: Complexes = field(repr=False)


def kramers_kronig(frequency_Hz: Floats, impedance_ohm: Complexes) -> KramersKronig:
    """Fails on a departure of over 0.5 % that noise does not explain. Takes sorted points."""
    omega, distinct = 2 * np.pi * frequency_Hz, len(np.unique(frequency_Hz))
    ends_s = (1 / (_BEYOND * omega.max()), _BEYOND / omega.min())
    decades = math.log10(ends_s[1] / ends_s[0])
    pairs = math.ceil(min(_PAIRS_PER_DECADE * decades, _MOST_PAIRS_PER_POINT * distinct))
    chain = 1 / (1 + 1j * np.outer(np.geomspace(*ends_s, pairs), omega))
    weight = 1 / np.abs(impedance_ohm)
    basis = (np.vstack([chain, np.ones_like(omega), 1j * omega, -1j / omega]) * weight).view(float)
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    target = (impedance_ohm * weight).view(float)
    residuals = (np.linalg.lstsq(basis.T, target, rcond=1e-10)[0] @ basis - target).view(complex)
    window = min(_WINDOW, len(omega))
    means = np.abs(np.convolve(residuals, np.ones(window) / window, "valid"))
    passed = None
    if distinct >= _FEWEST_POINTS and pairs >= _FEWEST_PAIRS_PER_DECADE * decades:
        # Drift is smooth over frequency, so second differences hold the noise alone.
        noise = float(np.median(np.abs(np.diff(residuals, 2)))) / math.sqrt(6 * math.log(2))
        passed = bool(means.max() <= max(_LIMIT, _SIGNIFICANT * noise / math.sqrt(window)))
    return KramersKronig(
        passed,
        100 * float(np.sqrt(np.mean(np.abs(residuals) ** 2))),
        100 * float(means.max()),
        float(frequency_Hz[means.argmax() + window // 2]),
        residuals,
    )
