"""Reads a whole journal, and salvages the records that follow damage in it."""

import json
import os
from collections.abc import Iterator
from functools import cache
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from sequences.runfile import journal
from sequences.runfile.blocks import BlockDecoder, RecordBlock, Version1BlockDecoder
from sequences.runfile.layout import DAMAGE_EVENT, Batch, Columns, event_columns

_BLOCK_BYTES = 1 << 21
_SEARCH_BYTES = 1 << 16


class Replay:
    """The batches of a journal, from the file's position to what was its end at the start.

    Damage is skipped and marked by events. The charge count is right after it, since each row holds
    the count since the start of the run.
    """

    def __init__(self, file: BinaryIO | None, last_row_s: float) -> None:
        """Without a `file` there are no batches. `last_row_s` is the time of the row before it."""
        self._file = file
        self._last_row_s = last_row_s
        self._provisional: Columns = {}
        self._checkpoint = "{}"
        self.is_damaged = False

    def __iter__(self) -> Iterator[Batch]:
        """Yields the records in large batches, and last the provisional rows."""
        if (file := self._file) is None:
            return
        new_decoder = BlockDecoder if journal.read_version(file) > 1 else Version1BlockDecoder
        start, end, decoder = file.tell(), os.fstat(file.fileno()).st_size, new_decoder()
        damaged_at: int | None = None
        has_skipped_records = False
        while start < end:
            # After damage the records are tried one by one, until one needs no earlier record.
            block = _read_block(file, start, end, _BLOCK_BYTES if damaged_at is None else 0)
            try:
                batch = decoder.decode(block) if block.size else None
            except ValueError:
                batch, has_skipped_records = None, True
            if batch is None:
                damaged_at = start if damaged_at is None else damaged_at
                start, decoder = find_frame(file, start + 1, end), new_decoder()
                continue
            if damaged_at is not None:
                self.is_damaged, damaged_at, has_skipped_records = True, None, False
                yield from self._mark_loss(batch)
            self._remember(batch)
            start += block.size
            yield batch
        if damaged_at is not None and (
            has_skipped_records or _is_more_than_torn(file, damaged_at, end)
        ):
            self.is_damaged = True
            yield Batch(attributes={"status": "interrupted", "reason": journal.DAMAGED_REASON})
        yield Batch(self._provisional)

    def _remember(self, batch: Batch) -> None:
        if batch.provisional is not None:
            self._provisional = batch.provisional
        if len(time_s := batch.columns.get("data/time_s", np.empty(0))):
            self._last_row_s = float(time_s[-1])
        self._checkpoint = batch.attributes.get("checkpoint", self._checkpoint)

    def _mark_loss(self, following: Batch) -> Iterator[Batch]:
        """Yields the events of a gap, and what the records on both sides tell of the lost ones."""
        start_s, state = self._last_row_s, json.loads(following.attributes.get("checkpoint", "{}"))
        times_s = following.columns.get("data/time_s", np.empty(0))
        end_s = float(times_s[0] if len(times_s) else state.get("time_s", 0))
        lost = f"the rows between {start_s:.1f} and {end_s:.1f} s are"
        message = (
            f"The journal is damaged, so {lost if end_s > start_s else 'its start is'} lost. The "
            "charge count goes on correctly. Sealing keeps it as a `.damaged` file. Check the disk."
        )
        yield Batch(event_columns(start_s, DAMAGE_EVENT, message))
        if end_s > start_s:
            yield Batch(event_columns(start_s, "gap", f"No rows for {end_s - start_s:.1f} s."))
        step = {name: x for name, x in self._provisional.items() if name.startswith("steps/")}
        later = following.columns.get("steps/step", (following.provisional or {}).get("steps/step"))
        if step and (later is None or later[0] > step["steps/step"][0]):
            yield Batch(step | {"steps/ended_by": np.array(["not known"], object)})
        self._provisional = {}
        degC = state.get("target_degC")
        if degC is not None and degC != json.loads(self._checkpoint).get("target_degC"):
            yield Batch(
                event_columns(start_s, "temperature", f"The target is {degC:g} degC.", degC)
            )


def _read_block(file: BinaryIO, start: int, end: int, size: int) -> RecordBlock:
    """Reads the records in the next `size` bytes, or else one record, however large it is."""
    file.seek(start)
    data = file.read(min(max(size, journal.FRAME.size), end - start))
    if (length := _record_bytes(data)) > len(data) and start + length <= end:
        data += file.read(length - len(data))
    return RecordBlock(data)


def _record_bytes(data: bytes) -> int:
    """Returns the size of the record that `data` begins, or 0 if its frame is not intact."""
    if len(data) < journal.FRAME.size:
        return 0
    length, checksum, _ = journal.FRAME.unpack_from(data)
    is_intact = checksum == journal.length_crc(length) and length <= journal.MAX_RECORD_BYTES
    return journal.FRAME.size + length if is_intact else 0


def _is_more_than_torn(file: BinaryIO, start: int, end: int) -> bool:
    """Returns whether the journal's unreadable end is more than one unfinished write."""
    file.seek(start)
    start += _record_bytes(file.read(journal.FRAME.size))
    file.seek(start)
    return start + journal.FRAME.size <= end and journal.exceeds_torn_write(file)


@cache
def _crc_tables() -> NDArray[Any]:
    """Returns what each value of each byte of a length adds to its CRC, which is linear in them."""
    crcs = [[journal.length_crc(value << 8 * byte) for value in range(256)] for byte in range(4)]
    return np.array(crcs, np.uint32) ^ np.uint32(journal.length_crc(0))


def find_frame(file: BinaryIO, start: int, end: int) -> int:
    """Returns the first position from `start` on that holds a length and its CRC, or else `end`."""
    while (count := min(_SEARCH_BYTES, end - start - journal.FRAME.size)) > 0:
        file.seek(start)
        data = file.read(count + 7).ljust(count + 7, b"\0")
        octets, expected = np.frombuffer(data, np.uint8), np.uint32(journal.length_crc(0))
        for byte, table in enumerate(_crc_tables()):
            expected = expected ^ table[octets[byte : byte + count]]
        is_frame = expected == np.ndarray(count, "<u4", data, offset=4, strides=1)
        # Erased flash memory reads as 0xFF, and the CRC of four such bytes is four such bytes.
        is_frame &= octets[3 : 3 + count] <= journal.MAX_RECORD_BYTES >> 24
        if is_frame.any():
            return start + int(is_frame.argmax())
        start += count
    return end
