"""Adds an event to a run that has ended, even while another program holds its file open."""

import os
from pathlib import Path

from sequences.runfile import journal
from sequences.runfile.layout import Batch, companion_path, event_columns
from sequences.runfile.reader import RunData, open_run, read_run, read_sealed
from sequences.runfile.sealing import RunInUseError, seal
from sequences.runfile.writer import JournalWriter


def add_note(run: Path, kind: str, message: str, *, is_reason: bool) -> None:
    """Seals the run and appends an event. The caller holds the run's lock.

    With `is_reason`, the message also says why an interrupted run has ended. If the file cannot be
    replaced, the event goes into the journal, where readers find it until the next sealing.
    """

    def note(record: RunData) -> Batch:
        batch = Batch(event_columns(record.time_s, kind, message))
        is_cut_off = record.status in ("running", "interrupted")
        if is_reason and is_cut_off and record.reason != journal.DAMAGED_REASON:
            batch.attributes = {"status": "interrupted", "reason": message}
        return batch

    try:
        seal(run)
        seal(run, note(read_sealed(run)))
    except RunInUseError:
        _append_to_journal(run, note(read_run(run, ())))


def _append_to_journal(run: Path, batch: Batch) -> None:
    """Appends to the run's journal, or starts one. A damaged one is left as it is."""
    with open_run(run) as (base, unsealed):
        stretch = journal.Stretch.after(base.attrs)
        for _ in unsealed:  # only reading it through shows whether it is damaged
            pass
    if unsealed.is_damaged:
        return
    path = companion_path(run, "journal")
    if path.exists():
        with path.open("r+b") as file:
            if journal.read_stretch(file) == stretch:
                decoder = journal.JournalDecoder(file.tell())
                if sum(1 for _ in decoder.read(file)):
                    encoder = journal.JournalEncoder()
                    if not decoder.has_ended_page:
                        encoder.encode_setup({})  # takes the deflate header, which a page has once
                    file.seek(decoder.next_byte)
                    file.truncate()  # a record that the kill cut short
                    file.write(encoder.encode(batch))
                    file.flush()
                    os.fsync(file.fileno())
                    return
    writer = JournalWriter(run)
    writer.append(batch)
    writer.close()
