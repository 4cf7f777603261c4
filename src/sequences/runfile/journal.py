"""The append-only, checksummed journal that takes a run's data until it is sealed.

A record is its length and CRC-32, then a deflated JSON description, then the arrays' bytes. A kill
or a power cut can only damage the last records, and reading stops before the first damaged one.
"""

import json
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import numpy as np

from sequences.runfile.layout import FORMAT_VERSION, Batch, Columns

_FRAME = struct.Struct("<II")
_LENGTH = struct.Struct("<I")
_LARGEST_RECORD_BYTES = 1 << 28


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
        return _FRAME.pack(len(body), zlib.crc32(body)) + body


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
        length, checksum = _FRAME.unpack(frame)
        # A power cut can leave zeros, which would pass as an empty record.
        if not 0 < length <= _LARGEST_RECORD_BYTES:
            break
        body = file.read(length)
        if len(body) < length or zlib.crc32(body) != checksum:
            break
        batch = _decode(body, inflate)
        if batch.provisional is not None:
            provisional = batch.provisional
        yield batch
    yield Batch(provisional)
