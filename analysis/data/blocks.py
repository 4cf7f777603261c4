"""Goes through long columns block by block.

With millions of rows, the fresh memory for an intermediate result costs several times more than
the arithmetic on it. The intermediate results of a block stay in the processor's cache.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from analysis.data.arrays import Flags, Floats, Indices

BLOCK_ROWS = 32_768


def row_blocks(stop: int, start: int = 0) -> Iterator[slice]:
    """Cuts the rows from `start` up to `stop` into blocks."""
    return (slice(at, min(at + BLOCK_ROWS, stop)) for at in range(start, stop, BLOCK_ROWS))


def blocks_cut_at(may_begin: Flags) -> Iterator[slice]:
    """Cuts all rows into blocks, of which each but the first begins at a flagged row."""
    start = 0
    while (later := may_begin[start + BLOCK_ROWS :]).any():
        stop = start + BLOCK_ROWS + int(later.argmax())
        yield slice(start, stop)
        start = stop
    yield slice(start, len(may_begin))


def shifted(rows: slice, by: int = -1) -> slice:
    """Returns the row before each of `rows`, or that at another distance."""
    return slice(rows.start + by, rows.stop + by)


def find_rows(test: Callable[[slice], Flags], stop: int, start: int = 0) -> Indices:
    """Returns the rows from `start` up to `stop` that pass `test`, which is given each block."""
    found = [rows.start + np.flatnonzero(test(rows)) for rows in row_blocks(stop, start)]
    return np.concatenate([np.empty(0, np.intp), *found])


def running_sums(blocks: Iterable[Floats]) -> Iterator[Floats]:
    """Yields the cumulative sum over consecutive blocks, in which NaN counts as 0."""
    total = 0.0
    for block in blocks:
        sums = block.copy()
        sums[np.isnan(sums)] = 0.0
        sums[0] += total
        total = np.cumsum(sums, out=sums)[-1]
        yield sums


def running_sum_range(blocks: Iterable[Floats]) -> tuple[float, float]:
    """Returns the lowest and the highest value of the cumulative sum over consecutive blocks."""
    lows, highs = zip(*((sums.min(), sums.max()) for sums in running_sums(blocks)), strict=True)
    return float(min(lows)), float(max(highs))
