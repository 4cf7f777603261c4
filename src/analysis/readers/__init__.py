"""Turns a file into a Recording. The content decides the format, not the file's name."""

import os
from pathlib import Path

from analysis.readers.columns import recognize
from analysis.readers.run import read_run_file
from analysis.readers.settle import settle
from analysis.readers.table import decode_file, find_table
from analysis.recording import Recording
from analysis.writing import is_hdf5
from drivers.errors import InputError

Source = str | os.PathLike[str] | Recording


def read(
    source: Source, *, columns: str | None = None, units: str | None = None, sign: str | None = None
) -> Recording:
    """Reads a benchctl run, or a CSV file with time and current. A Recording is passed through."""
    if isinstance(source, Recording):
        return source
    path = Path(source)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    if not path.exists():
        raise InputError(f"{path}: no such file.")
    if is_hdf5(path):
        return read_run_file(path)
    if columns or units or sign:
        raise InputError("--columns, --units and --sign are not available yet. Edit the header.")
    table = find_table(path, decode_file(path))
    return settle(table, recognize(path, table.headings))
