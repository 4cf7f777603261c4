"""The append-only, checksummed journal that holds a run's data until it is sealed.

A record is the body's length, a CRC-32 of that length, a CRC-32 of the body, and then the body: a
deflated JSON description followed by the arrays' bytes. Records are grouped into pages. Each page
is one deflate stream, so reading can begin at any page.

In version 2, the first record holds the run's header, so that the journal can be
read without its HDF5 file. The deflate stream is fully flushed every few records, so that reading
can begin again soon after damage. And a body ends with a hash of its list of columns and a byte
that says whether such a flush follows, so that a reader need inflate only the lists that are new.
"""

import hashlib
import json
import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from isal.isal_zlib import crc32

from drivers.errors import InputError
from sequences.runfile.layout import Batch, Columns

VERSION = 2
SIGNATURE = b"benchctl-journal "
FRAME = struct.Struct("<III")
MAX_RECORD_BYTES = 1 << 28
TRAILER = np.dtype([("columns_hash", "<u8"), ("is_flushed", "?")])

_LENGTH = struct.Struct("<I")
_TORN_BYTES = 8192
"""The most that a power cut leaves behind the last good record, apart from zeros."""
_RESTART_RECORDS = 8  # 3 s in real time
_RESTART_BYTES = 8192

DAMAGED_REASON = (
    "Its journal is damaged, and the rows from there on cannot be read. Sealing keeps it as a "
    "`.damaged` file. Check the disk."
)


class Stretch(NamedTuple):
    """The part of a run that a journal holds: number 1 from its start, 2 from a resume, and on."""

    run_id: str
    number: int

    @staticmethod
    def after(sealed: Mapping[str, Any]) -> "Stretch":
        """Returns the stretch that follows the HDF5 file with these attributes."""
        return Stretch(sealed["run_id"], int(sealed["segments"]) + 1)

    @property
    def first_line(self) -> bytes:
        """The first line of its journal. It is equally long in every version."""
        return SIGNATURE + f"{VERSION} {self.run_id} {self.number}\n".encode("ascii")


def read_stretch(file: BinaryIO) -> Stretch | None:
    """Reads a journal's first line. Returns None if it is damaged, or the file is no journal."""
    found = re.fullmatch(SIGNATURE + rb"([1-9]\d*) (\w+) (\d+)\n", file.readline(200))
    if found is None:
        return None
    if int(found[1]) > VERSION:
        raise InputError(
            f"{file.name} has format version {int(found[1])}, and this benchctl reads up to "
            f"{VERSION}. Upgrade benchctl."
        )
    return Stretch(found[2].decode("ascii"), int(found[3]))


def read_version(file: BinaryIO) -> int:
    """Returns the version in a first line that `read_stretch` accepts. The position is kept."""
    position = file.tell()
    file.seek(len(SIGNATURE))
    version = int(file.read(1))
    file.seek(position)
    return version


def read_setup(file: BinaryIO) -> dict[str, Any] | None:
    """Reads the run's header and attributes from the first record, if it is intact and has them."""
    if (body := read_body(file)) is None:
        return None
    setup = _describe(body, zlib.decompressobj().decompress)[0].get("setup")
    return None if setup is None else dict(json.loads(setup))


def length_crc(length: int) -> int:
    return crc32(_LENGTH.pack(length))


def read_body(file: BinaryIO) -> bytes | None:
    """Reads one record and returns its body, or None if it is incomplete or damaged."""
    if len(frame := file.read(FRAME.size)) < FRAME.size:
        return None
    length, length_checksum, checksum = FRAME.unpack(frame)
    if length_checksum != length_crc(length) or length > MAX_RECORD_BYTES:
        return None
    body = file.read(length)
    return body if len(body) == length and crc32(body) == checksum else None


def is_foreign(file: BinaryIO, sealed: Mapping[str, Any]) -> bool:
    """Returns whether the journal may hold rows that this HDF5 file neither has nor can take.

    That is so if it belongs to another run or a later stretch, or if its first line is damaged.
    """
    stretch, expected = read_stretch(file), Stretch.after(sealed)
    if stretch is None:
        return exceeds_torn_write(file)
    return stretch.run_id != expected.run_id or stretch.number > expected.number


def exceeds_torn_write(file: BinaryIO) -> bool:
    """Returns whether more data follows than a write torn by a power cut could leave."""
    return len(file.read(4 * _TORN_BYTES).replace(b"\0", b"")) > _TORN_BYTES


class JournalEncoder:
    """Turns batches into journal records, keeping the deflate stream of the current page."""

    def __init__(self) -> None:
        self._deflate = zlib.compressobj(6)
        self._chained_records = self._chained_bytes = 0

    def encode_setup(self, setup: Mapping[str, Any]) -> bytes:
        """Returns the first record, which is an empty batch that also holds `setup`."""
        description: dict[str, Any] = {"columns": {}, "provisional": None, "attributes": {}}
        return self._frame(description | {"setup": json.dumps(setup)}, [], zlib.Z_FULL_FLUSH)

    def encode(self, batch: Batch, *, ends_page: bool = False) -> bytes:
        """Returns one framed record. With `ends_page`, the next one starts a new page."""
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
        self._chained_records += 1
        self._chained_bytes += sum(map(len, blobs))
        restarts = self._chained_records >= _RESTART_RECORDS or self._chained_bytes > _RESTART_BYTES
        flush = zlib.Z_FINISH if ends_page else zlib.Z_FULL_FLUSH if restarts else zlib.Z_SYNC_FLUSH
        return self._frame(description, blobs, flush)

    def _frame(self, description: Mapping[str, Any], blobs: list[bytes], flush: int) -> bytes:
        text = json.dumps(description, separators=(",", ":")).encode("ascii")
        packed = self._deflate.compress(text) + self._deflate.flush(flush)
        if flush != zlib.Z_SYNC_FLUSH:
            self._chained_records = self._chained_bytes = 0
        if flush == zlib.Z_FINISH:
            self._deflate = zlib.compressobj(6)
        columns_hash = hashlib.blake2b(repr(description["columns"]).encode(), digest_size=8)
        trailer = columns_hash.digest() + bytes([flush != zlib.Z_SYNC_FLUSH])
        parts = [_LENGTH.pack(len(packed)), packed, *blobs, trailer]
        length, checksum = sum(map(len, parts)), 0
        for part in parts:
            checksum = crc32(part, checksum)
        return b"".join([FRAME.pack(length, length_crc(length), checksum), *parts])


def _describe(body: bytes, inflate: Callable[[bytes, int], bytes]) -> tuple[dict[str, Any], int]:
    """Returns a record's description, and the offset of its arrays in its body."""
    offset = _LENGTH.size + _LENGTH.unpack_from(body)[0]
    return json.loads(inflate(body[_LENGTH.size : offset], MAX_RECORD_BYTES)), offset


def unpack(description: dict[str, Any], offset: int, data: bytes) -> Batch:
    """Returns the described batch, whose arrays begin at `offset` in `data`."""

    def arrays(described: dict[str, Any]) -> Columns:
        nonlocal offset
        columns: Columns = {}
        for name, entry in described.items():
            if isinstance(entry, dict):
                columns[name] = np.array(entry["text"], dtype=object)
            else:
                dtype, *shape = entry
                columns[name] = np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape)
                offset += columns[name].nbytes
        return columns

    columns = arrays(description["columns"])
    provisional = description["provisional"]
    return Batch(
        columns, None if provisional is None else arrays(provisional), description["attributes"]
    )


class JournalDecoder:
    """Reads records one by one and remembers its position, so it can go on as the file grows."""

    def __init__(self, start_byte: int) -> None:
        """`start_byte` must be the start of a page."""
        self.next_byte = start_byte
        self.has_ended_page = False
        self._inflate = zlib.decompressobj()

    def read(self, file: BinaryIO) -> Iterator[Batch]:
        """Yields the records that it has not yielded before, up to the first that is not intact."""
        file.seek(self.next_byte)
        while (body := read_body(file)) is not None:
            batch = unpack(*_describe(body, self._inflate.decompress), body)
            self.next_byte += FRAME.size + len(body)
            self.has_ended_page = self._inflate.eof
            if self.has_ended_page:
                self._inflate = zlib.decompressobj()
            yield batch
