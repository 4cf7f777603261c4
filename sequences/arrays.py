"""Array helpers that the engine and the safety checks share.

Most blocks have few rows and nothing to find, so these make as few calls into NumPy as they can.
"""

from drivers.sampler import Flags, Floats, extremes

_LONGEST_DOT = 4096  # a longer dot product would wake the threads of BLAS


def first_true(mask: Flags) -> int | None:
    """Returns the index of the first true element, or None if there is none."""
    index = mask.argmax()
    return int(index) if mask[index] else None


def is_within(values: Floats, low: float, high: float) -> bool:
    """Returns whether all values lie from `low` to `high`. NaN does not."""
    least, most = extremes(values)
    return low <= least and most <= high


def mark_outside(values: Floats, low: float, high: float) -> Flags | None:
    """Marks the values that are NaN or not from `low` to `high`. Returns None if there are none."""
    least, most = extremes(values)
    return None if low <= least and most <= high else ~((values >= low) & (values <= high))


def weighted_sum(values: Floats, weights: Floats) -> float:
    """Returns the sum of the products of `values` and `weights`."""
    return float(values.dot(weights) if len(values) < _LONGEST_DOT else (values * weights).sum())
