"""Decodes thousands of journal records at a time into one batch.

Ten days in real time are two million records of four rows. So a record costs little more than its
checksum here: each distinct list of columns is parsed once, and the values of a column are gathered
with one array operation.
"""

import json
import math
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from isal.isal_zlib import crc32
from numpy.typing import NDArray

from sequences.runfile import journal
from sequences.runfile.layout import STATE_ATTRIBUTES, Batch, Columns

# JSON escapes the quotes in a text, so these occur only as the keys of a description.
_COLUMNS_KEY, _NEXT_KEY = b'{"columns":', b',"provisional":'
_ZLIB_HEADER, _ZLIB_TRAILER_BYTES = b"\x78\x9c", 4
_FEW_RECORDS = 32


def _unaligned(data: bytes, dtype: Any) -> NDArray[Any]:
    """Returns a view of `data` that has a value beginning at every byte."""
    return np.ndarray(max(len(data) - np.dtype(dtype).itemsize + 1, 0), dtype, data, strides=1)


class RecordBlock:
    """The records with which `data` begins, up to the first that is incomplete or damaged."""

    def __init__(self, data: bytes) -> None:
        bodies, body, end = [], journal.FRAME.size, len(data)
        unpack, frame_bytes = journal.FRAME.unpack_from, journal.FRAME.size
        view = memoryview(data)
        while body < end:
            length, _, checksum = unpack(data, body - frame_bytes)
            stop = body + length
            if stop > end or length < 4 or crc32(view[body:stop]) != checksum:
                break
            bodies.append(body)
            body = stop + frame_bytes
        self.data = data
        self.size = body - frame_bytes
        """The number of bytes that the records take."""
        starts = np.array(bodies, np.intp)
        self.ends = np.append(starts[1:] - frame_bytes, self.size)
        self._descriptions = starts + 4
        self.array_offsets = self._descriptions + _unaligned(data, "<u4")[starts]

    def trailers(self) -> NDArray[Any]:
        """Returns the trailer of each record. Those of version 1 have none."""
        starts: NDArray[np.intp] = self.ends - journal.TRAILER.itemsize
        return _unaligned(self.data, journal.TRAILER)[starts]

    def page_starts(self) -> list[int]:
        """Returns the records whose description begins like a new deflate stream."""
        starts = enumerate(self._descriptions.tolist())
        return [record for record, at in starts if self.data.startswith(_ZLIB_HEADER, at)]

    def deflated(self, records: slice) -> bytes:
        """Returns the descriptions of some records, joined and still deflated."""
        starts, stops = self._descriptions[records].tolist(), self.array_offsets[records].tolist()
        return b"".join([self.data[a:b] for a, b in zip(starts, stops, strict=True)])


class _Inflater:
    """Inflates descriptions across pages. As raw deflate, it can begin after any full flush."""

    def __init__(self) -> None:
        self._stream: Any = None

    def descriptions(self, packed: bytes) -> list[bytes]:
        """Returns each description from its first key's value on."""
        parts = []
        while packed:
            if self._stream is None:
                self._stream = zlib.decompressobj(-zlib.MAX_WBITS)
                packed = packed.removeprefix(_ZLIB_HEADER)
            try:
                parts.append(self._stream.decompress(packed, journal.MAX_RECORD_BYTES))
            except zlib.error as error:
                raise ValueError(str(error)) from None
            packed = self._stream.unused_data[_ZLIB_TRAILER_BYTES:]
            if self._stream.eof:
                self._stream = None
        first, *texts = b"".join(parts).split(_COLUMNS_KEY)
        if first or not texts:
            raise ValueError("this is not the start of a description")
        return texts


class BlockDecoder:
    """Decodes consecutive blocks, and inflates only the few descriptions that it needs."""

    def __init__(self) -> None:
        self._since_flush = b""

    def decode(self, block: RecordBlock) -> Batch:
        """Returns the block's records as one batch.

        Raises `ValueError` if their descriptions refer to earlier ones that it has not seen.
        """
        trailers = block.trailers()
        flushed = np.flatnonzero(trailers["is_flushed"])

        def since_flush(record: int) -> bytes:
            """Returns the deflated descriptions from the last flush before `record` through it."""
            before, stop = flushed[: np.searchsorted(flushed, record)], record + 1
            if len(before):
                return block.deflated(slice(before[-1] + 1, stop))
            return self._since_flush + block.deflated(slice(stop))

        def describe(record: int) -> bytes:
            return _Inflater().descriptions(since_flush(record))[-1]

        _, firsts, kinds = np.unique(
            trailers["columns_hash"], return_index=True, return_inverse=True
        )
        batch = _join(block, kinds, firsts.tolist(), describe)
        self._since_flush = since_flush(len(trailers))
        return batch


class Version1BlockDecoder:
    """Does the same for records without a trailer, of which every description is inflated."""

    def __init__(self) -> None:
        self._inflater = _Inflater()

    def decode(self, block: RecordBlock) -> Batch:
        texts = self._inflater.descriptions(block.deflated(slice(None)))
        if len(texts) != len(block.ends):
            raise ValueError("the descriptions do not match the records")
        seen: dict[bytes, int] = {}
        found = [seen.setdefault(text[: text.find(_NEXT_KEY)], n) for n, text in enumerate(texts)]
        firsts, kinds = np.unique(found, return_inverse=True)
        return _join(block, kinds, firsts.tolist(), texts.__getitem__)


def last_state(block: RecordBlock, version: int) -> dict[str, Any]:
    """Returns the latest attributes in a block that may begin at any record, and no columns.

    The result is empty unless a checkpoint follows a place from which the block can be inflated.
    """
    if version > 1:
        restarts = (np.flatnonzero(block.trailers()["is_flushed"][:-1]) + 1).tolist()
    else:
        restarts = block.page_starts()
    state: dict[str, Any] = {}
    for stop, start in pairwise([len(block.ends), *reversed(restarts), 0]):
        with suppress(ValueError):
            for text in reversed(_Inflater().descriptions(block.deflated(slice(start, stop)))):
                state = json.loads(_COLUMNS_KEY + text)["attributes"] | state
                if state.keys() >= STATE_ATTRIBUTES:
                    return dict(state)
    return {}


def _join(
    block: RecordBlock, kinds: NDArray[Any], firsts: list[int], describe: Callable[[int], bytes]
) -> Batch:
    """Joins records, of which number n has the same columns as number `firsts[kinds[n]]`."""
    layouts = [_parse_layout(describe(n).partition(_NEXT_KEY)[0]) for n in firsts]
    batch = Batch(_gather(block.data, block.array_offsets, kinds, layouts))
    # The latest state counts, and as a rule the last record has all of it.
    for n in reversed(range(len(kinds))):
        description = json.loads(_COLUMNS_KEY + describe(n))
        record = journal.unpack(description, int(block.array_offsets[n]), block.data)
        batch.attributes = record.attributes | batch.attributes
        if batch.provisional is None:
            batch.provisional = record.provisional
        if batch.provisional is not None and batch.attributes.keys() >= STATE_ATTRIBUTES:
            break
    return batch


class _ArrayPlace(NamedTuple):
    """Where a record holds a numeric column, counted from the start of its arrays."""

    offset: int
    values: int
    dtype: str
    row_shape: tuple[int, ...]


_Layout = dict[str, _ArrayPlace | list[str]]
"""A record's columns: the place of each numeric one, and the values of each text column."""


@lru_cache(maxsize=256)
def _parse_layout(text: bytes) -> _Layout:
    layout: _Layout = {}
    offset = 0
    for name, entry in json.loads(text).items():
        if isinstance(entry, dict):
            layout[name] = entry["text"]
        else:
            dtype, *shape = entry
            layout[name] = _ArrayPlace(offset, math.prod(shape), dtype, tuple(shape[1:]))
            offset += math.prod(shape) * np.dtype(dtype).itemsize
    return layout


def _gather(
    data: bytes, offsets: NDArray[Any], kinds: NDArray[Any], layouts: list[_Layout]
) -> Columns:
    """Joins each column over the records, of which number n has `layouts[kinds[n]]`."""
    columns: Columns = {}
    for name in dict.fromkeys(name for layout in layouts for name in layout):
        places = [layout.get(name) for layout in layouts]
        records = np.flatnonzero(np.array([place is not None for place in places])[kinds])
        forms = {place[2:] for place in places if isinstance(place, _ArrayPlace)}
        if len(records) <= _FEW_RECORDS or len(forms) != 1:
            pieces = [_read_piece(data, offsets[n], layouts[kinds[n]][name]) for n in records]
            columns[name] = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
            continue
        dtype, row_shape = forms.pop()
        size = np.dtype(dtype).itemsize
        table = np.array([place[:2] if place else (0, 0) for place in places])
        starts, counts = table[kinds].T
        firsts = offsets + starts - size * (np.cumsum(counts) - counts)
        indices = np.repeat(firsts, counts) + np.arange(0, size * counts.sum(), size)
        values = _unaligned(data, dtype)[indices]
        columns[name] = values.reshape(-1, *row_shape)
    return columns


def _read_piece(data: bytes, offset: int, place: _ArrayPlace | list[str]) -> NDArray[Any]:
    if isinstance(place, list):
        return np.array(place, object)
    values = np.frombuffer(data, place.dtype, place.values, offset + place.offset)
    return values.reshape(-1, *place.row_shape)
