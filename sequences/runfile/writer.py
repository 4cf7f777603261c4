"""Writes the journal from a thread of its own, so that a slow disk cannot delay a limit check."""

import os
import queue
import threading
import time
from contextlib import suppress
from pathlib import Path

from drivers.errors import BenchFault
from sequences.runfile import journal
from sequences.runfile.header import setup_for_journal
from sequences.runfile.index import IndexWriter, JournalPage
from sequences.runfile.layout import Batch, companion_path
from sequences.runfile.reader import open_sealed
from sequences.runfile.sealing import sync_directory

_RESERVE_BYTES = 256 << 10
# In real time this is hours of rows. Only a dry run, which can wait, ever fills it.
_BACKLOG_BYTES = 32 << 20
_STALL_TIMEOUT_S = 30.0


class JournalWriter:
    """Appends batches to a new journal.

    The caller holds the run's lock, and any earlier journal has been sealed.
    """

    def __init__(self, run: Path) -> None:
        self._run = run
        with open_sealed(run) as base:
            header_line = journal.Stretch.after(base.attrs).first_line
            setup = setup_for_journal(base)
        self._encoder = journal.JournalEncoder()
        # The journal is created first: an unsealed run without one is taken to have lost it.
        self._file = companion_path(run, "journal").open("wb", buffering=0)
        try:
            self._write(header_line + self._encoder.encode_setup(setup))
            # The reserve is deleted when the disk is full, to make room to record why.
            companion_path(run, "reserve").write_bytes(os.urandom(_RESERVE_BYTES))
        except OSError:
            self._file.close()
            raise
        sync_directory(run.parent)
        self._index, self._page = IndexWriter(run, header_line), JournalPage()
        self.failure: str | None = None
        self._records: queue.SimpleQueue[tuple[bytes, JournalPage | None] | None] = (
            queue.SimpleQueue()
        )
        self._queued_bytes = self._written_bytes = 0
        self.queued_batches = self.written_batches = 0
        self._busy_since: float | None = None
        self._thread = threading.Thread(target=self._write_queued_records, daemon=True)
        self._thread.start()

    def append(self, batch: Batch) -> None:
        """Queues the batch, then raises `BenchFault` if the disk has failed."""
        self._page.add(batch)
        full_page = self._page if self._page.is_full else None
        if full_page:
            self._page = JournalPage()
        record = self._encoder.encode(batch, ends_page=full_page is not None)
        self._queued_bytes += len(record)
        self.queued_batches += 1
        self._records.put((record, full_page))
        self._raise_if_failed()
        while self._queued_bytes - self._written_bytes > _BACKLOG_BYTES:
            time.sleep(0.005)
            self._raise_if_failed()

    def close(self) -> bool:
        """Ends the writing thread. Returns False if the disk stalled before the queue was empty."""
        self._records.put(None)
        self._thread.join(_STALL_TIMEOUT_S)
        return not self._thread.is_alive()

    def _raise_if_failed(self) -> None:
        busy_since = self._busy_since
        if busy_since is not None and time.monotonic() - busy_since > _STALL_TIMEOUT_S:
            self.failure = f"The disk has taken no data for {_STALL_TIMEOUT_S:g} s."
        if self.failure:
            raise BenchFault(self.failure)

    def _write_queued_records(self) -> None:
        is_whole = True
        with self._file:
            while (item := self._records.get()) is not None:
                record, full_page = item
                self._busy_since = time.monotonic()
                # A second try can use the space of the reserve. After a lost record no later one
                # is written, as that would hide the gap.
                is_whole = is_whole and (self._try_write(record) or self._try_write(record))
                if is_whole and full_page:
                    self._index.add(full_page, self._file.tell())
                self._written_bytes += len(record)
                self.written_batches += is_whole
                self._busy_since = None

    def _try_write(self, record: bytes) -> bool:
        """Writes a record. If that fails, it frees the reserve and removes the partial record."""
        end = self._file.tell()
        try:
            self._write(record)
        except OSError as error:
            self.failure = (
                f"Cannot write {self._run}: {error.strerror}. The earlier data is intact. Make "
                "room on the disk, then resume."
            )
            with suppress(OSError):
                companion_path(self._run, "reserve").unlink()
            with suppress(OSError):
                self._file.seek(end)
                self._file.truncate()
            return False
        return True

    def _write(self, data: bytes) -> None:
        view = memoryview(data)
        while view:
            view = view[self._file.write(view) :]
        os.fsync(self._file.fileno())
