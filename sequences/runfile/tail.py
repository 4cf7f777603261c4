"""Reads the latest state of a run from the end of its journal, however long that is."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from sequences.runfile import journal
from sequences.runfile.blocks import RecordBlock, last_state
from sequences.runfile.layout import companion_path
from sequences.runfile.reader import open_sealed
from sequences.runfile.replay import find_frame

_TAIL_BYTES = (1 << 13, 1 << 15, 1 << 17, 1 << 20, 1 << 23, 1 << 26)
"""How much of the journal's end is searched, in one attempt after another."""


def live_state(run: Path) -> dict[str, Any]:
    """Returns `unsealed_state` for a run whose HDF5 file has not been read yet."""
    with open_sealed(run) as base:
        sealed = dict(base.attrs)
    return unsealed_state(run, sealed)


def unsealed_state(run: Path, sealed: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the last `status`, `reason` and `checkpoint` in the journal, if it has any.

    `sealed` holds the attributes `run_id` and `segments` of the HDF5 file.
    """
    with suppress(FileNotFoundError), companion_path(run, "journal").open("rb") as file:
        if journal.read_stretch(file) != journal.Stretch.after(sealed):
            return {}
        version = journal.read_version(file)
        first, end = file.tell(), os.fstat(file.fileno()).st_size
        for size in _TAIL_BYTES:
            start = max(end - size, first)
            for block in reversed(_intact_blocks(file, start, end)):
                if state := last_state(block, version):
                    return state
            if start == first:
                break
    return {}


def _intact_blocks(file: BinaryIO, start: int, end: int) -> list[RecordBlock]:
    """Returns the stretches of whole records between two positions. Only damage makes several."""
    blocks = []
    while start < end:
        file.seek(start)
        if (block := RecordBlock(file.read(end - start))).size:
            blocks.append(block)
        start = find_frame(file, start + (block.size or 1), end)
    return blocks
