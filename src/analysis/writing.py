"""Writes results without ever destroying a measurement."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from drivers.errors import InputError
from drivers.text import decode

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HEAD_BYTES = 1024
_RUN_COMPANIONS = (".journal", ".lock", ".stop", ".reserve", ".sealing")


def is_hdf5(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE


def check_output(path: Path, inputs: Iterable[Path] = (), *, replaces: str = "") -> None:
    """Refuses a path that is a run file, part of one, or one of the inputs.

    `replaces` is text near the start of every output of this kind. A file without it is refused.
    """
    remedy = "Choose another name for the output."
    target = Path(os.path.realpath(path))
    beside_run = target.suffix.lower() in _RUN_COMPANIONS and is_hdf5(target.with_suffix(""))
    if is_hdf5(target) or beside_run:
        raise InputError(f"{path} belongs to a run, and no command overwrites a run. {remedy}")
    if target.suffix.lower() in (".h5", ".hdf5"):
        raise InputError(f"{path} is named like a run file, but this output is text. {remedy}")
    if target.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it for the output.")
    if target.exists() and any(each.exists() and target.samefile(each) for each in inputs):
        raise InputError(f"{path} is an input, and would be overwritten. {remedy}")
    if replaces and target.is_file():
        with target.open("rb") as file:
            head = decode(file.read(_HEAD_BYTES))
        if head and replaces not in head:
            raise InputError(f"{path} holds something else, which would be lost. {remedy}")
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")


@contextmanager
def text_output(path: Path, inputs: Iterable[Path] = (), *, replaces: str = "") -> Iterator[TextIO]:
    """A UTF-8 file that takes the name `path` only once it is complete."""
    check_output(path, inputs, replaces=replaces)
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
        with path.open("w", encoding="utf-8", newline="") as file:
            yield file
        return
    draft = target.with_name(f"{target.name}.{os.getpid()}.part")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
