"""Reads a run from its HDF5 file and its journal, whether it is sealed, live or was cut off."""

import errno
import json
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from sequences.runfile import journal
from sequences.runfile.header import LostFile, read_header, write_header
from sequences.runfile.layout import (
    FORMAT,
    FORMAT_VERSION,
    Columns,
    RunHeader,
    Status,
    companion_path,
)
from sequences.runfile.locking import is_live
from sequences.runfile.replay import Replay

CUT_OFF_REASON = "The run was cut off before it could record why: a kill, a crash or a power cut."


class NewerFormatError(InputError):
    """A run file was written by a later benchctl."""


@dataclass(frozen=True)
class RunData:
    """A run as it was read: its header, its status and the tables that were asked for."""

    header: RunHeader
    status: Status
    reason: str
    checkpoint: dict[str, Any]
    """The engine's state at the last row, from which a run is resumed."""
    tables: dict[str, Columns]
    """The tables that were asked for, each as its columns. One with no rows may have none."""
    latest_bench: dict[str, Any]
    """The bench settings of the latest stretch. The header has those of the first."""

    @property
    def time_s(self) -> float:
        """The run's time at its checkpoint, or 0 if it has none."""
        return float(self.checkpoint.get("time_s", 0.0))


def read_run(path: Path, tables: Collection[str] = ("data", "steps", "events")) -> RunData:
    """Reads the named tables (`data`) or single columns (`edges/time_s`). It changes no file.

    `path` is the run file or its journal. If the run file is lost, the journal is read alone.
    """
    parts: dict[str, list[NDArray[Any]]] = defaultdict(list)
    run = run_path(path)
    live = is_live(run)
    with (_open_journal_alone if has_lost_its_file(path) else open_run)(run) as (base, unsealed):
        header = read_header(base)
        attributes = dict(base.attrs)
        for table in tables:
            for name, values in read_columns(base, table).items():
                parts[name].append(values)
        for batch in unsealed:
            attributes.update(batch.attributes)
            for name, values in batch.columns.items():
                if name in tables or name.partition("/")[0] in tables:
                    parts[name].append(values)
    if attributes["status"] == "running" and not live:
        attributes.update(status="interrupted", reason=CUT_OFF_REASON)
    grouped: dict[str, Columns] = {each.partition("/")[0]: {} for each in tables}
    for name in list(parts):
        table, _, column = name.partition("/")
        pieces = parts.pop(name)  # freed column by column, as a long run has hundreds of MB
        grouped[table][column] = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
    return _run_data(header, attributes, grouped)


def read_sealed(path: Path) -> RunData:
    """Reads the header and status as last sealed. It skips tables and journal, so it is quick."""
    with open_sealed(path) as base:
        return _run_data(read_header(base), dict(base.attrs), {})


def read_columns(base: h5py.File, wanted: str) -> Columns:
    """Reads a table, or a single `table/column`, from the HDF5 file."""
    table, _, column = wanted.partition("/")
    return {
        f"{table}/{name}": dataset.asstr()[:] if dataset.dtype.kind == "O" else dataset[:]
        for name, dataset in base.get(table, {}).items()
        if column in ("", name)
    }


def _run_data(header: RunHeader, attributes: dict[str, Any], tables: dict[str, Columns]) -> RunData:
    return RunData(
        header,
        attributes["status"],
        attributes["reason"],
        json.loads(attributes["checkpoint"]),
        tables,
        json.loads(attributes["resumed_bench"]) if "resumed_bench" in attributes else header.bench,
    )


@contextmanager
def open_run(path: Path) -> Iterator[tuple[h5py.File, Replay]]:
    """Yields the open HDF5 file, and the journal's batches that it does not hold yet."""
    with ExitStack() as stack:
        # The journal first: sealing replaces the base and then removes the journal, so in this
        # order a reader that races with it still gets every row.
        file: BinaryIO | None
        try:
            file = stack.enter_context(companion_path(path, "journal").open("rb"))
        except OSError as error:  # EINVAL is for a name that Windows forbids, such as `*.h5`
            if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.EINVAL):
                raise
            file = None
        base = stack.enter_context(open_sealed(path))
        if file is not None and journal.read_stretch(file) != journal.Stretch.after(base.attrs):
            file = None
        yield base, Replay(file, _last_row_s(base))


@contextmanager
def _open_journal_alone(run: Path) -> Iterator[tuple[h5py.File, Replay]]:
    """Does what `open_run` does, with an empty HDF5 file in memory in place of the lost one."""
    with companion_path(run, "journal").open("rb") as file, h5py.File(BytesIO(), "w") as base:
        lost = LostFile.from_journal(file, run)
        write_header(base, lost.header, CUT_OFF_REASON, lost.contents)
        yield base, Replay(file, 0.0)


def _last_row_s(base: h5py.File) -> float:
    return float(base["data/time_s"][-1]) if len(base["data/time_s"]) else 0.0


def is_journal(path: Path) -> bool:
    """Returns whether `path` is a journal, by its name and its first bytes."""
    if path.suffix != ".journal" or not path.is_file():
        return False
    with suppress(FileNotFoundError), path.open("rb") as file:  # sealing may remove it just now
        return file.read(len(journal.SIGNATURE)) == journal.SIGNATURE
    return False


def run_path(path: Path) -> Path:
    """Returns the run file's path, given either that or the path of its journal."""
    return path.with_suffix("") if is_journal(path) else path


def has_lost_its_file(path: Path) -> bool:
    """Returns whether the run at `path` is left only in its journal.

    That is so if its HDF5 file is gone or is no run any more. If the file has become another run,
    its path means that run, and only the journal's path means the one that was lost.
    """
    run = run_path(path)
    if not is_journal(companion_path(run, "journal")):
        return False
    try:
        with open_sealed(run) as base:
            read_header(base)
            sealed = dict(base.attrs)
    except NewerFormatError:
        raise
    except InputError:
        if run.is_file():
            run.open("rb").close()  # one that only cannot be opened at present is not lost
        return True
    if run == path:
        return False
    with path.open("rb") as file:
        return journal.is_foreign(file, sealed)


@contextmanager
def open_sealed(path: Path) -> Iterator[h5py.File]:
    """Yields the HDF5 file alone. On Windows, a run cannot be sealed while this is open."""
    with _open_base(path) as base:
        try:
            yield base
        except (AttributeError, LookupError, RuntimeError, TypeError, ValueError, OSError) as error:
            if isinstance(error, InputError) or (isinstance(error, OSError) and error.errno):
                raise
            raise InputError(f"{path} is damaged ({error}). Restore it from a copy.") from None


def _open_base(path: Path) -> h5py.File:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a run in it.")
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    try:
        # A base is replaced but never modified, so HDF5's own lock would only get in the way.
        base = h5py.File(path, "r", locking=False)
    except OSError as error:
        raise InputError(
            f"{path} is not a readable run file: {error}. If it is another tester's, "
            "`benchctl import` makes one of it."
        ) from None
    is_ours, version = str(base.attrs.get("format")) == FORMAT, base.attrs.get("format_version")
    if is_ours and version is not None and version <= FORMAT_VERSION:
        return base
    base.close()
    if is_ours:
        raise NewerFormatError(
            f"{path} has format version {version}, and this benchctl reads up to "
            f"{FORMAT_VERSION}. Upgrade benchctl."
        )
    raise InputError(f"{path} is an HDF5 file but not a benchctl run. Export its data as CSV.")
