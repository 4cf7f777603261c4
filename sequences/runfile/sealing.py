"""Creates and seals the HDF5 file. It is only ever replaced whole, so it is always valid."""

import os
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import h5py

from drivers.errors import InputError
from sequences.runfile.datasets import ColumnWriter, to_hdf5_value
from sequences.runfile.header import write_header
from sequences.runfile.journal import is_foreign
from sequences.runfile.layout import Batch, RunHeader, companion_path
from sequences.runfile.reader import CUT_OFF_REASON, open_run, open_sealed

UNSEALED_PREFIX = "Not sealed:"
RETRY_S = 0.05
"""The pause between attempts to replace a file that a reader on Windows has open."""

_PATIENCE_S = 5.0


class RunInUseError(InputError):
    """The run file cannot be replaced, as on Windows while any other program has it open."""


def unsealed_reason(path: Path) -> str:
    """Returns the `reason` that the HDF5 file holds while newer rows are in the journal."""
    return f"{UNSEALED_PREFIX} the latest rows are in {companion_path(path, 'journal').name}."


def create(path: Path, header: RunHeader, contents: Batch | None = None) -> None:
    """Writes a run with no rows yet. The caller holds the run's lock."""
    with _rewrite_atomically(path, keep=False) as file:
        write_header(file, header, unsealed_reason(path), contents or Batch())


def seal(path: Path, note: Batch | None = None) -> None:
    """Moves the journal, and then `note`, into the HDF5 file. The caller holds the run's lock."""
    has_journal = companion_path(path, "journal").exists()
    if has_journal:
        _refuse_foreign_journal(path)
    if has_journal or note is not None:
        with _rewrite_atomically(path, keep=True) as file, open_run(path) as (_, unsealed):
            _append(file, unsealed)
            if has_journal and file.attrs["reason"].startswith(UNSEALED_PREFIX):
                # It was cut off before its first record, so no row is missing.
                file.attrs["reason"] = CUT_OFF_REASON
            _append(file, [note] if note else [])
            file.attrs["segments"] += 1
            if file.attrs["status"] == "running":
                file.attrs.update(status="interrupted", reason=CUT_OFF_REASON)
        if unsealed.is_damaged:
            _keep_damaged_journal(path)
    for suffix in ("journal", "index", "reserve"):
        # If Windows cannot remove an open journal, its stretch number shows that it is sealed.
        with suppress(OSError):
            retry_while_in_use(companion_path(path, suffix).unlink)


def _keep_damaged_journal(path: Path) -> None:
    """Renames the journal to `RUN.h5.damaged`, or to `RUN.h5.2.damaged` if that exists, and on."""
    names = (f"{path.name}{f'.{n}' * (n > 1)}.damaged" for n in count(1))
    kept = next(each for name in names if not (each := path.with_name(name)).exists())
    retry_while_in_use(partial(companion_path(path, "journal").replace, kept))


def is_being_sealed(path: Path) -> bool:
    """Returns whether sealing is under way or was killed midway. No test is recording then."""
    return companion_path(path, "sealing").exists()


def _refuse_foreign_journal(path: Path) -> None:
    """Raises `InputError` for a journal that sealing would wrongly remove as already sealed."""
    with companion_path(path, "journal").open("rb") as file, open_sealed(path) as base:
        if is_foreign(file, base.attrs):
            raise InputError(
                f"{file.name} belongs to another run than {path.name} or to a later copy of it, or "
                "its first line is damaged. It was left as it is. Put the two that belong together "
                f"side by side, or recover its rows with `benchctl resume {file.name}`."
            )


def _append(file: h5py.File, batches: Iterable[Batch]) -> None:
    writers: dict[str, ColumnWriter] = {}
    attributes: dict[str, Any] = {}
    for batch in batches:
        attributes.update(batch.attributes)
        for name, values in batch.columns.items():
            if name not in writers:
                writers[name] = ColumnWriter(file, name, values)
            writers[name].append(values)
    for writer in writers.values():
        writer.close()
    file.attrs.update({name: to_hdf5_value(value) for name, value in attributes.items()})


@contextmanager
def _rewrite_atomically(path: Path, *, keep: bool) -> Iterator[h5py.File]:
    """Yields a draft that replaces `path` on success: a copy with `keep`, else an empty file."""
    draft, before = companion_path(path, "sealing"), _signature(path)
    try:
        if keep:
            shutil.copyfile(path, draft)
        with draft.open("r+b" if keep else "w+b") as stream:
            with h5py.File(stream, "r+" if keep else "w", rdcc_nbytes=0) as file:
                yield file
            stream.flush()
            os.fsync(stream.fileno())
        if _signature(path) != before:
            raise InputError(f"Another program wrote {path} just now, so it was left as it is.")
        _replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _signature(path: Path) -> tuple[int, int] | None:
    with suppress(FileNotFoundError):
        return path.stat().st_size, path.stat().st_mtime_ns
    return None


def _replace(draft: Path, path: Path) -> None:
    try:
        retry_while_in_use(partial(draft.replace, path))
    except PermissionError:
        raise RunInUseError(
            f"{path} is open in another program, or is read-only, so it cannot be updated. Nothing "
            "is lost. Close it there, as in a viewer, MATLAB or a notebook, and try again."
        ) from None
    sync_directory(path.parent)


def retry_while_in_use(action: Callable[[], object]) -> None:
    """Repeats an action on a file for a few seconds, for as long as it is refused."""
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        try:
            action()
            return
        except PermissionError:  # Windows, while a reader or a virus scanner has the file open
            if time.monotonic() > deadline:
                raise
            time.sleep(RETRY_S)


def sync_directory(directory: Path) -> None:
    """Makes a new name survive a power cut. NTFS logs names itself and has no such call."""
    if sys.platform != "win32":
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            with suppress(OSError):  # some network file systems refuse it
                os.fsync(descriptor)
        finally:
            os.close(descriptor)
