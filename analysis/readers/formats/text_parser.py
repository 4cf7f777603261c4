"""Hands rows of text to pandas, so that each line becomes exactly one row."""

import io
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from analysis.readers.formats import size_limits
from analysis.readers.formats.excerpt import Excerpt, count_lines
from analysis.readers.formats.text_layout import SPACES, split_fields
from drivers.errors import InputError

_MAX_NARROW_COLUMNS = 20


@dataclass(frozen=True)
class Dialect:
    """The separator, decimal mark and number of columns with which rows are parsed."""

    separator: str
    decimal: str
    width: int
    is_padded: bool
    """Whether spaces follow the separator. Allowing for them takes a third longer."""


def parse_file(path: Path, excerpt: Excerpt, skip: int, dialect: Dialect) -> pd.DataFrame | None:
    """Parses a file by its path, because only then does pandas use several cores.

    Returns None if the parser fails, a quote swallows lines, or the file has changed in size.
    """
    is_wide = dialect.width > _MAX_NARROW_COLUMNS
    lines = count_lines(path) if is_wide or excerpt.has_quotes else 0
    if is_wide:
        size_limits.check_cells(path, lines, dialect.width)
    try:
        cells = _parse(path.absolute(), skip, dialect)
    except UnicodeDecodeError:  # in the titles, which are skipped; the rows are ASCII
        cells = _parse(path.absolute(), skip, dialect, "latin-1")
    if cells is None or len(cells) < lines - skip:
        return None
    return cells if path.stat().st_size == excerpt.file_bytes else None  # a tester may add to it


def parse_rows(path: Path, raw: bytes, start: int, dialect: Dialect) -> pd.DataFrame:
    """Parses the rows from byte `start` on, and retries if quotes or a long line interfere."""
    cells = _parse_bytes(path, raw, start, dialect)
    if cells is not None and (
        raw.find(b'"', start) < 0 or len(cells) >= raw.count(b"\n", start) + (raw[-1:] != b"\n")
    ):
        return cells
    # A stray quote swallows the lines after it, and a long line far down widens the table.
    lines = raw[start:].replace(b"\r", b"").decode(errors="replace").split("\n")
    lines = [line.replace('"', "'") if line.count('"') % 2 else line for line in lines]
    width = max(dialect.width, *(len(split_fields(line, dialect.separator)) for line in lines))
    cells = _parse_bytes(path, "\n".join(lines).encode(), 0, replace(dialect, width=width))
    if cells is None or len(cells) < len(lines) - 1:
        raise InputError(f"{path} has quotes that do not pair up. Mend them, or export it again.")
    return cells


def _parse_bytes(path: Path, raw: bytes, start: int, dialect: Dialect) -> pd.DataFrame | None:
    if dialect.width > _MAX_NARROW_COLUMNS:
        size_limits.check_cells(path, raw.count(b"\n"), dialect.width)
    stream = io.BytesIO(raw)
    stream.seek(start)
    try:
        return _parse(stream, 0, dialect)
    except UnicodeDecodeError:  # pandas could replace such bytes, but is then five times slower
        return _parse(io.BytesIO(raw[start:].decode(errors="replace").encode()), 0, dialect)


def _parse(
    source: Path | io.BytesIO, skip: int, dialect: Dialect, encoding: str = "utf-8"
) -> pd.DataFrame | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # see RawTable.numbers
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                source,
                sep=r"\s+" if dialect.separator == SPACES else dialect.separator,
                decimal=dialect.decimal if dialect.decimal != dialect.separator else ".",
                header=None,
                names=list(range(dialect.width)),
                index_col=False,
                skiprows=skip,
                skipinitialspace=dialect.is_padded,
                skip_blank_lines=False,
                compression=None,
                encoding=encoding,
            )
    except pd.errors.EmptyDataError:
        return pd.DataFrame(columns=range(dialect.width))
    except (pd.errors.ParserError, pd.errors.ParserWarning, OverflowError):
        return None
