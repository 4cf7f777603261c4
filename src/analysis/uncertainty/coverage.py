"""The coverage factor of a sum of rectangular and normal errors."""

import math
from collections.abc import Sequence

import numpy as np

PROBABILITY = 0.95

_HALF_PERIOD = 7.0  # in standard deviations: no probability lies beyond
_HARMONICS = np.arange(1, 1201)
_FREQUENCIES = _HARMONICS * math.pi / _HALF_PERIOD


def coverage_factor(
    u: float, rectangular: Sequence[float], probability: float = PROBABILITY
) -> float:
    """The k for which the interval of +-k*u holds `probability`.

    `rectangular` lists the contributions to `u` that are rectangular; the rest is normal. One
    such error alone gives 1.65 at 95 %, where the customary 2 would cover more than all of it.
    """
    shares = np.array(rectangular, float) / u if u > 0 else np.empty(0)
    normal_variance = max(0.0, 1.0 - float(shares @ shares))
    # The sum's characteristic function gives the Fourier series of its distribution.
    spectrum = np.exp(-normal_variance * _FREQUENCIES**2 / 2)
    for share in shares[np.abs(shares) > 1e-4]:
        spectrum *= np.sinc(math.sqrt(3) * share * _FREQUENCIES / math.pi)
    amplitudes = 2 / math.pi * spectrum / _HARMONICS
    low, high = 0.0, _HALF_PERIOD
    while high - low > 1e-4:
        k = (low + high) / 2
        if k / _HALF_PERIOD + amplitudes @ np.sin(k * _FREQUENCIES) < probability:
            low = k
        else:
            high = k
    return round((low + high) / 2, 3)
