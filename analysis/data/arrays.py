"""Array types, and helpers that split a recording's rows into segments."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.sampler import Flags, Floats

__all__ = [
    "Directions",
    "Flags",
    "Floats",
    "Indices",
    "current_directions",
    "differences",
    "largest_magnitude",
    "rms",
    "segment_bounds",
]

Directions = NDArray[np.int8]
Indices = NDArray[np.intp]

# Testers read a little current in rests; the weakest standard pulse is 2.5 % of the strongest.
_REST_FRACTION_OF_PEAK = 0.005


def current_directions(current_A: Floats) -> Directions:
    """Returns +1 for each row in charge, -1 in discharge and 0 at rest.

    A current of up to 0.5 % of the peak counts as rest.
    """
    rest_A = _REST_FRACTION_OF_PEAK * largest_magnitude(current_A)
    return np.subtract(current_A > rest_A, current_A < -rest_A, dtype=np.int8)


def largest_magnitude(values: Floats) -> float:
    """Returns the largest absolute value, or 0 if there are no values."""
    return float(max(values.max(initial=0.0), -values.min(initial=0.0)))


def rms(values: Floats) -> float:
    """Returns the root mean square."""
    return float(np.sqrt(np.mean(values**2)))


def differences(values: Floats, before_first: float) -> Floats:
    """Returns each value less the one before. Unlike `np.diff`, this prepends without a copy."""
    result = np.empty(len(values))
    result[:1] = values[:1] - before_first
    np.subtract(values[1:], values[:-1], out=result[1:])
    return result


def segment_bounds(labels: NDArray[Any]) -> tuple[Indices, Indices]:
    """Returns the start and stop (exclusive) of each segment of consecutive equal labels."""
    is_start = np.ones(len(labels), bool)
    np.not_equal(labels[1:], labels[:-1], out=is_start[1:])
    starts = np.flatnonzero(is_start)
    return starts, np.append(starts[1:], len(labels))
