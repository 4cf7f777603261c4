"""Reads both ends of a large text file, so that its layout is found without loading it all."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

_LARGE_BYTES = 4 << 20
_HEAD_BYTES = 2 << 20
_TAIL_BYTES = 1 << 16
_CHUNK_BYTES = 1 << 18  # stays in the processor's cache


@dataclass(frozen=True)
class Excerpt:
    """The start and the end of a large text file, and its size when they were read."""

    ends: bytes
    """Whole lines from the start of the file, then from its end."""
    file_bytes: int
    has_quotes: bool


def read_excerpt(path: Path) -> Excerpt | None:
    """Returns the two ends of the file, or None if it cannot be parsed straight from disk.

    For that it must be large, have no NULs, and be ASCII beyond its first lines.
    """
    size = path.stat().st_size
    if size < _LARGE_BYTES:
        return None
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES) + file.readline(_TAIL_BYTES)
        if not head.endswith(b"\n") or b"\0" in head:
            return None
        has_quotes = b'"' in head
        while chunk := file.read(_CHUNK_BYTES):
            if not chunk.isascii() or b"\0" in chunk:
                return None
            has_quotes = has_quotes or b'"' in chunk
        file.seek(size - _TAIL_BYTES)
        tail = file.read(_TAIL_BYTES).partition(b"\n")[2]
    return Excerpt(head + tail, size, has_quotes) if len(tail) > _TAIL_BYTES / 2 else None


def count_lines(path: Path) -> int:
    """Returns the number of lines in a file, with a last one that has no line end."""
    lines, is_open = 0, False
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            lines += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
            is_open = not chunk.endswith(b"\n")
    return lines + is_open
