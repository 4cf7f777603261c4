"""Sorts a column of text by shape, so that millions of time stamps are parsed as arrays.

A cell's shape is its text with 0 for each digit. A column of times has few shapes. A regular
expression is matched once against each, and shows where the numbers are in all cells of that shape.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from analysis.data.arrays import Floats, Indices, segment_bounds
from analysis.data.blocks import row_blocks
from analysis.readers.tables.table import as_text

_Bytes = NDArray[np.uint8]
_ZERO = np.uint8(ord("0"))
MAX_CELL_BYTES = 100
"""A longer cell is no time stamp."""


@dataclass(frozen=True)
class ShapeGroup:
    """Cells that differ only in their digits."""

    shape: str
    rows: Indices
    codes: _Bytes
    """The cells in UTF-8, one to a row."""

    def number(self, match: re.Match[str], group: int, default: float = np.nan) -> Floats:
        """Returns the number that each cell has where the shape has this group of `match`.

        Any mark among the digits is the decimal mark. An unmatched group gives `default`.
        """
        field = match[group]
        if not field or not field.isascii():
            return np.full(len(self.rows), np.nan if field else default)
        numbers, scale = np.zeros(len(self.rows)), 1.0
        for place, codes in enumerate(self._field(match, group).T):
            if field[place] == "0":
                numbers *= 10
                numbers += codes - _ZERO
            else:
                scale = 10.0 ** (len(field) - place - 1)
        return numbers / scale

    def runs(self, match: re.Match[str], group: int) -> tuple[list[str], Indices]:
        """Returns the text of a group in each run of cells that share it, and the runs' lengths."""
        codes = self._field(match, group)
        starts = _run_starts(codes)
        texts = [each.tobytes().decode(errors="replace") for each in codes[starts]]
        return texts, np.diff(starts, append=len(codes))

    def _field(self, match: re.Match[str], group: int) -> _Bytes:
        start, stop = (len(self.shape[:at].encode()) for at in match.span(group))
        return self.codes[:, start:stop]


def group_by_shape(text: "pd.Series[str]") -> Iterator[ShapeGroup]:
    """Yields the cells in groups of one shape, without the spaces around them.

    Cells that are blank or longer than `MAX_CELL_BYTES` are in no group.
    """
    for block in row_blocks(len(text)):
        codes, offsets = _encode(text.iloc[block])
        lengths = np.diff(offsets)
        for rows in _rows_by_label(lengths):
            if not 0 < (length := lengths[rows[0]]) <= MAX_CELL_BYTES:
                continue
            if len(rows) == len(lengths):  # this needs no copy
                cells = codes[offsets[0] : offsets[-1]].reshape(-1, length)
            else:
                cells = sliding_window_view(codes, length)[offsets[rows]]
            yield from _split_by_shape(block.start + rows, cells)


def _split_by_shape(rows: Indices, cells: _Bytes) -> Iterator[ShapeGroup]:
    digits = cells - _ZERO
    shapes = cells - digits * (digits < 10).view(np.uint8)
    starts = _run_starts(shapes)
    _, labels = np.unique(shapes[starts].view(f"V{shapes.shape[1]}").ravel(), return_inverse=True)
    for same in _rows_by_label(np.repeat(labels, np.diff(starts, append=len(rows)))):
        shape = shapes[same[0]].tobytes().decode(errors="replace")
        codes = cells if len(same) == len(rows) else cells.take(same, 0)
        if shape.strip():
            indent = len(shape.encode()) - len(shape.lstrip().encode())
            yield ShapeGroup(shape.strip(), rows[same], codes[:, indent:])


def _rows_by_label(labels: NDArray[np.integer]) -> list[Indices]:
    if (labels == labels[0]).all():
        return [np.arange(len(labels))]
    order = np.argsort(labels, kind="stable")
    return np.split(order, segment_bounds(labels[order])[0][1:])


def _run_starts(codes: _Bytes) -> Indices:
    """Returns the first row, and those that differ from the row before."""
    codes = np.ascontiguousarray(codes)
    is_start = np.zeros(len(codes), bool)
    is_start[0] = True
    is_start[np.flatnonzero(codes[1:] != codes[:-1]) // codes.shape[1] + 1] = True
    return np.flatnonzero(is_start)


def _encode(text: "pd.Series[str]") -> tuple[_Bytes, NDArray[np.int64]]:
    """Returns the cells end to end in UTF-8, and where each begins and the last ends."""
    if not isinstance(text.dtype, pd.StringDtype):
        text = as_text(text)
    if isinstance(text.array, pd.arrays.ArrowStringArray):  # Arrow already stores text that way
        array = text.array.__arrow_array__().combine_chunks().cast("large_string")
        array = array.fill_null("") if array.null_count else array
        _, offsets, codes = array.buffers()
        starts = np.frombuffer(offsets, np.int64)[array.offset : array.offset + len(array) + 1]
        return np.frombuffer(codes or b"", np.uint8), starts
    joined = "".join(cells := text.fillna("").tolist())
    sized = cells if joined.isascii() else [each.encode(errors="replace") for each in cells]
    lengths = np.fromiter(map(len, sized), np.int64, len(cells))
    return np.frombuffer(joined.encode(errors="replace"), np.uint8), np.append(0, lengths.cumsum())
