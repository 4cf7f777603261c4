"""Decodes a text file, finds the table in it and gives its columns as numbers."""

import csv
import gzip
import io
import re
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.arrays import Floats
from analysis.readers.columns import count_essentials, is_unit
from drivers.errors import InputError
from drivers.text import decode

_LARGEST_TEXT_BYTES = 2 << 30
_HEAD_LINES = 300
_LONGEST_HEADER = 20_000
_SEPARATORS = (",", ";", "\t", "|", " ")
_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_POINT_NUMBER = re.compile(r"[-+]?\d*\.\d+([eE][-+]?\d+)?")
_DATA_LINE = re.compile(r'.*\d"?[,;\t| ]+"?[-+.\d]')
_CLOCK = r"^(\d+):([0-5]?\d):([0-5]?\d(?:\.\d*)?)$"


@dataclass(frozen=True)
class Table:
    path: Path
    headings: list[str]
    cells: pd.DataFrame
    """Columns by position, rows by their line in the file. Blank lines are left out."""
    decimal: str
    ends_mid_line: bool

    def numbers(self, index: int, *, clock: bool = False) -> Floats:
        """One column, with NaN for whatever is no number. `clock` reads h:m:s, as seconds."""
        cells = self.cells[index]
        if cells.dtype.kind in "fiu":
            return cells.to_numpy(np.float64)
        text = cells.astype(str).str.strip().str.replace("\N{MINUS SIGN}", "-")
        if self.decimal == ",":  # a point is then a thousands mark or a mistake
            text = text.str.replace(".", "?").str.replace(",", ".")
        if clock:
            return text.str.extract(_CLOCK).to_numpy(np.float64) @ np.array([3600.0, 60.0, 1.0])
        return pd.to_numeric(text, errors="coerce").to_numpy(np.float64)

    def is_clock(self, index: int) -> bool:
        first = str(self.cells[index].iloc[0]).strip().replace(",", ".")
        return re.match(_CLOCK, first) is not None

    def line(self, row: int) -> int:
        return int(self.cells.index[row])


def decode_file(path: Path) -> str:
    with path.open("rb") as file:
        is_gzip = file.read(2) == b"\x1f\x8b"
    try:
        with gzip.open(path) if is_gzip else path.open("rb") as stream:
            raw = stream.read(_LARGEST_TEXT_BYTES + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Copy it again.") from None
    if len(raw) > _LARGEST_TEXT_BYTES:
        raise InputError(f"{path} holds more than 2 GiB of text. Split it.")
    text = decode(raw)
    if not text.strip():
        raise InputError(f"{path} is empty.")
    if len(re.findall(r"[\x00-\x08\x0e-\x1f]", text[:2000])) > 0.03 * len(text[:2000]):
        raise InputError(f"{path} is neither a benchctl run nor text. Export its data as CSV.")
    return text


def find_table(path: Path, text: str) -> Table:
    head = text.split("\n", _HEAD_LINES)[:_HEAD_LINES]
    position, separator = _find_header(path, head)
    headings = _fields(head[position].lstrip("#~% "), separator)
    following = _fields(head[position + 1], separator) if position + 1 < len(head) else []
    if any(map(is_unit, following)) and not any(re.match(r"[-+]?\d", each) for each in following):
        units = [each.strip("[]()") for each in following] + [""] * len(headings)
        headings = [f"{h} [{u}]" if u else h for h, u in zip(headings, units, strict=False)]
        position += 1
    sample = [_fields(line, separator) for line in head[position + 1 :]]
    fields = [field for row in sample for field in row]
    commas = any(map(_COMMA_NUMBER.fullmatch, fields))
    decimal = "," if commas and not any(map(_POINT_NUMBER.fullmatch, fields)) else "."
    width = max([len(headings), *map(len, sample)])
    body = text[sum(len(line) + 1 for line in head[: position + 1]) :]
    cells = _parse(path, body, separator, decimal, width, first_line=position + 2)
    surplus = cells.iloc[:, len(headings) :].notna().any(axis=1)
    if surplus.any():
        raise _too_many_fields(path, int(surplus.idxmax()))
    return Table(path, headings, cells, decimal, ends_mid_line=not text.endswith("\n"))


def _fields(line: str, separator: str) -> list[str]:
    line = line[:_LONGEST_HEADER].replace("\0", "")
    if separator == " ":  # a unit in brackets stays with its name
        return re.findall(r"\S+(?:\s+[\[(]\S+[\])])?", line)
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [" ".join(field.split()) for field in row]


def _find_header(path: Path, head: list[str]) -> tuple[int, str]:
    """The line that names most of time, current and voltage, and its separator."""
    best = (0, 0, ",")
    for separator in _SEPARATORS:
        for position, line in enumerate(head):
            if separator == " " and any(other in line for other in _SEPARATORS[:-1]):
                continue
            names = [name for name in _fields(line, separator) if name[:1] not in "0123456789-"]
            count = count_essentials(names) if len(names) > 1 else 0
            # Of equals the later wins: a title above the table may use the same words.
            if count > best[0] or (
                count and count == best[0] and _is_title(head, best[1], position)
            ):
                best = (count, position, separator)
        if best[0] == 3:
            break
    if head[0].lstrip().startswith("{"):
        raise InputError(f"{path} is JSON, not a recording. Give a run file or a CSV file here.")
    if not best[0] and not count_essentials(_fields(head[0], ",")):
        raise InputError(
            f"{path} has no header line that names time and current. "
            "Add one above the numbers, such as: time_s,voltage_V,current_A"
        )
    return best[1], best[2]


def _is_title(head: list[str], position: int, later: int) -> bool:
    """With rows under it a line is the header, even if the header comes again."""
    return position < later and not any(map(_DATA_LINE.match, head[position:later]))


def _parse(
    path: Path, body: str, separator: str, decimal: str, width: int, first_line: int
) -> pd.DataFrame:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # `numbers` sorts those out
            cells = pd.read_csv(
                io.BytesIO(body.replace("\0", "?").encode()),
                sep=r"\s+" if separator == " " else separator,
                decimal=decimal if decimal != separator else ".",
                names=range(width),
                skipinitialspace=True,
                skip_blank_lines=False,
            )
    except pd.errors.EmptyDataError:
        cells = pd.DataFrame()
    except pd.errors.ParserError as error:
        if where := re.search(r"fields in line (\d+)", str(error)):
            raise _too_many_fields(path, first_line + int(where[1]) - 1) from None
        raise InputError(f"{path} is not valid CSV ({str(error).strip()}). Mend it.") from None
    cells.index = pd.RangeIndex(first_line, first_line + len(cells))
    cells = cells.dropna(how="all")
    if cells.empty:
        raise InputError(f"{path} has a header but no rows under it.")
    return cells


def _too_many_fields(path: Path, line: int) -> InputError:
    return InputError(
        f"{path}, line {line}: more fields than the header has names. "
        "Mend the line; numbers with decimal commas need ';' between the columns."
    )
