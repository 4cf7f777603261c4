"""Writes output files atomically, and refuses to overwrite a measurement."""

import codecs
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO, get_args

from drivers.errors import InputError
from drivers.text import decode
from sequences.runfile.journal import SIGNATURE as JOURNAL_SIGNATURE
from sequences.runfile.layout import Companion

TABLE_START = "file,simulated,"
"""The first columns of every CSV table of results."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HEAD_BYTES = 1024


def _read_head(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def is_hdf5(path: Path) -> bool:
    return _read_head(path).startswith(_HDF5_SIGNATURE)


def is_run_companion(path: Path) -> bool:
    """Whether the path names a companion file of an existing run, such as its journal."""
    if _read_head(path).startswith(JOURNAL_SIGNATURE):  # it may be all that is left of its run
        return True
    return path.suffix.lower()[1:] in get_args(Companion) and is_hdf5(path.with_suffix(""))


def is_result_table(path: Path) -> bool:
    """Whether the file is a CSV table of results that benchctl wrote."""
    return _read_head(path).removeprefix(codecs.BOM_UTF8).startswith(TABLE_START.encode())


def check_output(path: Path, inputs: Iterable[Path] = (), *, replaces: str = "") -> None:
    """Refuses a path that is a run file, part of one, or one of the inputs.

    `replaces` is text near the start of every output of this kind. A file without it is refused.
    """
    remedy = "Choose another name for the output."
    target = Path(os.path.realpath(path))
    if is_hdf5(target) or is_run_companion(target):
        raise InputError(f"{path} belongs to a run, and no command overwrites a run. {remedy}")
    if target.suffix.lower() in (".h5", ".hdf5"):
        raise InputError(f"{path} is named like a run file, but this output is text. {remedy}")
    if target.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it for the output.")
    if target.exists() and any(each.exists() and target.samefile(each) for each in inputs):
        raise InputError(f"{path} is an input, and would be overwritten. {remedy}")
    head = _read_head(target) if replaces else b""
    if head and replaces.encode() not in head and replaces not in decode(head):
        raise InputError(f"{path} holds something else, which would be lost. {remedy}")
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")


@contextmanager
def atomic_path(path: Path, inputs: Iterable[Path] = (), replaces: str = "") -> Iterator[Path]:
    """Yields a temporary path, which is renamed to `path` if the block ends without error."""
    check_output(path, inputs, replaces=replaces)
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
        yield path
        return
    draft = target.with_name(f"{target.name}.{os.getpid()}.part")
    try:
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def text_output(path: Path, inputs: Iterable[Path] = (), *, replaces: str = "") -> Iterator[TextIO]:
    """Opens a UTF-8 file that takes the name `path` only once it is complete.

    `inputs` and `replaces` are passed to `check_output`.
    """
    with (
        atomic_path(path, inputs, replaces) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        yield file


def write_bytes(
    path: Path, content: bytes, inputs: Iterable[Path] = (), *, replaces: str = ""
) -> None:
    """Writes `content` atomically, after the checks of `check_output`."""
    with atomic_path(path, inputs, replaces) as draft:
        draft.write_bytes(content)


def escape_formula(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text
