"""The append-only, checksummed journal that takes a run's data until it is sealed.

A record is its length, a CRC-32 of that and one of its body, and then the body: a deflated JSON
description and the arrays' bytes. Reading stops before the first record that is not whole.
"""

import json
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import numpy as np

from sequences.runfile.layout import FORMAT_VERSION, Batch, Columns

_FRAME = struct.Struct("<III")
_LENGTH = struct.Struct("<I")
_LARGEST_RECORD_BYTES = 1 << 28
_TORN_BYTES = 8192
"""The most that a power cut leaves behind the last good record, apart from zeros."""

DAMAGED = (
    "Its journal is damaged in the middle, and the rows from there on cannot be read. Sealing "
    "keeps it as a `.damaged` file. Check the disk."
)


def _check(length: int) -> int:
    return zlib.crc32(_LENGTH.pack(length))


def opening(run_id: str, segment: int) -> bytes:
    """The first line of a journal. It ties the journal to one stretch of one run."""
    return f"benchctl-journal {FORMAT_VERSION} {run_id} {segment}\n".encode("ascii")


class Encoder:
    """Descriptions repeat from record to record, so they share one deflate stream."""

    def __init__(self) -> None:
        self._deflate = zlib.compressobj(6)

    def encode(self, batch: Batch) -> bytes:
        blobs: list[bytes] = []

        def describe(columns: Columns) -> dict[str, Any]:
            described: dict[str, Any] = {}
            for name, values in columns.items():
                if values.dtype.kind in "OU":
                    described[name] = {"text": values.tolist()}
                else:
                    described[name] = [values.dtype.str, *values.shape]
                    blobs.append(values.tobytes())
            return described

        description = {
            "columns": describe(batch.columns),
            "provisional": None if batch.provisional is None else describe(batch.provisional),
            "attributes": batch.attributes,
        }
        text = json.dumps(description, separators=(",", ":")).encode("ascii")
        packed = self._deflate.compress(text) + self._deflate.flush(zlib.Z_SYNC_FLUSH)
        body = b"".join([_LENGTH.pack(len(packed)), packed, *blobs])
        return _FRAME.pack(len(body), _check(len(body)), zlib.crc32(body)) + body


def _decode(body: bytes, inflate: Callable[[bytes, int], bytes]) -> Batch:
    offset = _LENGTH.size + _LENGTH.unpack_from(body)[0]
    description = json.loads(inflate(body[_LENGTH.size : offset], _LARGEST_RECORD_BYTES))

    def arrays(described: dict[str, Any]) -> Columns:
        nonlocal offset
        columns: Columns = {}
        for name, entry in described.items():
            if isinstance(entry, dict):
                columns[name] = np.array(entry["text"], dtype=object)
            else:
                dtype, *shape = entry
                columns[name] = np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape)
                offset += columns[name].nbytes
        return columns

    columns = arrays(description["columns"])
    provisional = description["provisional"]
    return Batch(
        columns, None if provisional is None else arrays(provisional), description["attributes"]
    )


def batches(file: BinaryIO) -> Iterator[Batch]:
    """The intact records from the file's position on, ending with what is still provisional."""
    provisional: Columns = {}
    inflate = zlib.decompressobj().decompress
    while len(frame := file.read(_FRAME.size)) == _FRAME.size:
        length, check, checksum = _FRAME.unpack(frame)
        is_framed = check == _check(length) and length <= _LARGEST_RECORD_BYTES
        body = file.read(length) if is_framed else b""
        if is_framed and len(body) < length:
            break
        if not is_framed or zlib.crc32(body) != checksum:
            if len(file.read(4 * _TORN_BYTES).replace(b"\0", b"")) > _TORN_BYTES:
                yield Batch(attributes={"status": "interrupted", "reason": DAMAGED})
            break
        batch = _decode(body, inflate)
        if batch.provisional is not None:
            provisional = batch.provisional
        yield batch
    yield Batch(provisional)
