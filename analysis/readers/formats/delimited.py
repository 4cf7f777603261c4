"""Reads delimited text, such as CSV, as a RawTable."""

import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from analysis.readers.formats.excerpt import read_excerpt
from analysis.readers.formats.text_layout import (
    SPACES,
    TextLayout,
    detect_decimal_mark,
    find_layout,
    is_numeric_row,
    split_fields,
    unquote,
)
from analysis.readers.formats.text_parser import Dialect, parse_file, parse_rows
from analysis.readers.tables.options import ReadOptions
from analysis.readers.tables.table import RawTable
from analysis.readers.tables.vendors import Vendor, identify_vendor
from drivers.errors import InputError
from drivers.text import detect_encoding

_HEAD_BYTES = 1 << 20
_HEAD_LINES = 20_000
_SAMPLE_ROWS = 100
_VOLTAGE_IN_GBK = "电压".encode("gbk")  # as Neware and Landt write it on Chinese Windows
_DATE_THEN_TIME = re.compile(rb"(\d+[-./]\d+[-./]\d+) (?=\d+:\d)")


@dataclass(frozen=True)
class _DetectedFormat:
    """The layout and dialect of a text file, as detected from its first and last lines."""

    raw: bytes
    """The text as UTF-8. Its rows begin at byte `start`."""
    start: int
    layout: TextLayout
    vendor: Vendor
    dialect: Dialect
    above: list[str]
    is_decimal_ambiguous: bool


def read_text_table(
    path: Path, raw: bytes, options: ReadOptions, container: str = "CSV", part: str = ""
) -> RawTable:
    """Parses `raw`, which is a file's decompressed content or a worksheet as text."""
    detected = _detect_format(path, raw, options)
    cells = parse_rows(path, detected.raw, detected.start, detected.dialect)
    return _build_table(path, detected, cells, container, part)


def read_large_text_table(path: Path, options: ReadOptions) -> RawTable | None:
    """Reads a large file straight from disk, which is faster than `read_text_table`.

    Returns None if the file is small, or if its rows must be cleaned up before parsing.
    """
    if (excerpt := read_excerpt(path)) is None:
        return None
    detected = _detect_format(path, excerpt.ends, options)
    rows, first_line = detected.raw[detected.start :], detected.layout.first_line
    titles = excerpt.ends.removesuffix(rows).replace(b"\r\n", b"\n")
    is_unchanged = excerpt.ends.endswith(rows) and rows.isascii()
    if not is_unchanged or titles.count(b"\n") != first_line or b"\r" in titles:
        return None
    if detected.vendor.table_end or detected.layout.separator == SPACES:
        return None
    cells = parse_file(path, excerpt, first_line, detected.dialect)
    return None if cells is None else _build_table(path, detected, cells, "CSV", "")


def _detect_format(path: Path, raw: bytes, options: ReadOptions) -> _DetectedFormat:
    raw = _as_utf8(path, raw)
    lines = _head_lines(raw)
    rows = [line for line in lines[:300] if is_numeric_row(line)]
    if sum(unquote(line) != line for line in rows) > len(rows) / 2:
        raw = "\n".join(map(unquote, _lines(raw))).encode()
        lines = _head_lines(raw)
    layout = find_layout(lines, options)
    if layout is None:
        raise InputError(f"{path} holds no table of numbers. Export the test's data as CSV.")
    vendor = identify_vendor("\n".join(lines[: layout.header_line]), layout.headings)
    start = 0
    for _ in range(layout.first_line):
        start = raw.find(b"\n", start) + 1 or len(raw)
    if vendor.table_end:
        header = raw.split(b"\n", layout.first_line)[layout.header_line : layout.first_line]
        raw = raw[:start] + _rows_of_tables(raw[start:], vendor.table_end, header)
    if layout.separator == SPACES:
        raw, start = _DATE_THEN_TIME.sub(rb"\1T", raw[start:]), 0
    tail = _lines(raw[max(start, len(raw) - 20_000) :])[-_SAMPLE_ROWS:]
    _refuse_truncated_line(path, tail, layout.separator)
    head = _lines(raw[start : start + 100_000], _SAMPLE_ROWS)[:_SAMPLE_ROWS]
    sample = [split_fields(line, layout.separator) for line in head + tail[1:]]
    decimal, is_ambiguous = detect_decimal_mark(
        [cell for row in sample for cell in row], layout.separator
    )
    width = max(1, len(layout.headings), *map(len, sample))
    dialect = Dialect(layout.separator, decimal, width, f"{layout.separator} " in "".join(head))
    above = (
        split_fields(lines[layout.header_line - 1], layout.separator) if layout.header_line else []
    )
    return _DetectedFormat(raw, start, layout, vendor, dialect, above, is_ambiguous)


def _rows_of_tables(rest: bytes, table_end: bytes, header: list[bytes]) -> bytes:
    """Returns the rows of the first table, and of those that follow it with the same header.

    Gamry writes a table for each cycle. The lines between are emptied, so rows keep their numbers.
    """
    joint = table_end + rb"[^\n]*\n" + re.escape(b"\n".join(header)) + rb"(?=\n)"
    rest = re.sub(joint, b"\n" * (len(header) + 1), rest)
    end = re.search(table_end, rest)
    return rest[: end.start() + 1] if end else rest


def _build_table(
    path: Path, detected: _DetectedFormat, cells: pd.DataFrame, container: str, part: str
) -> RawTable:
    layout, above, decimal = detected.layout, detected.above, detected.dialect.decimal
    cells.index = pd.RangeIndex(layout.first_line + 1, layout.first_line + 1 + len(cells))
    named = cells.iloc[:, : len(layout.headings)]
    # Decimal commas would add fields too, but would leave no number with a fraction.
    if (
        detected.vendor.has_unnamed_columns
        and (named.select_dtypes(float).head(100) % 1).any().any()
    ):
        cells = named
    cells, numbers = _unnest_records(cells, layout.headings, above)
    cells = _trim_to_headings(path, cells, layout)
    headings = (layout.headings + [""] * cells.shape[1])[: cells.shape[1]]
    if numbers:
        cells = pd.concat([cells, pd.DataFrame(numbers)], axis=1, ignore_index=True)
        headings += numbers
    notice = f"Numbers such as 1{decimal}234 were read as decimals, not as thousands."
    notices = (notice,) * detected.is_decimal_ambiguous
    return RawTable(
        path, container, headings, cells, detected.vendor, part, decimal, above, notices
    )


def _as_utf8(path: Path, raw: bytes) -> bytes:
    encoding = detect_encoding(raw)
    if encoding == "cp1252" and _VOLTAGE_IN_GBK in raw[:_HEAD_BYTES]:
        encoding = "gb18030"
    if encoding != "utf-8":
        raw = raw.decode(encoding, errors="replace").lstrip("\ufeff").encode()
    raw = raw.rstrip(b"\0\x1a")
    head = raw[:4096]
    if not head.strip() and not raw.strip():
        raise InputError(f"{path} is empty.")
    if len(re.findall(rb"[\x00-\x08\x0e-\x1f]", head)) > 0.03 * len(head):
        raise InputError(f"{path} is a binary file that benchctl cannot read. Export it as CSV.")
    if head.lstrip().startswith(b"{"):
        raise InputError(f"{path} is JSON, not measured data. Give a run or a tester's file here.")
    if b"\r" in raw and head.count(b"\r") != head.count(b"\r\n") + head.endswith(b"\r"):
        raw = re.sub(rb"\r+\n|\r", b"\n", raw)
    return raw.replace(b"\0", b"?") if b"\0" in raw else raw


def _lines(raw: bytes, max_splits: int = -1) -> list[str]:
    return raw.replace(b"\r", b"").decode(errors="replace").split("\n", max_splits)


def _head_lines(raw: bytes) -> list[str]:
    return _lines(raw[:_HEAD_BYTES], _HEAD_LINES)[:_HEAD_LINES]


def _refuse_truncated_line(path: Path, tail: list[str], separator: str) -> None:
    """Refuses an unterminated last line with fewer fields or decimals than the rows before."""
    rows = [
        split_fields(line.rstrip(separator), separator)
        for line in tail[-21:-1]
        if is_numeric_row(line)
    ]
    last = split_fields(tail[-1].rstrip(separator), separator)
    if not rows or not any(last) or not re.search(r"\d", tail[-1]):
        return
    if len(last) < min(map(len, rows)):
        is_cut = re.sub(r"\d+", "0", rows[-1][0]).startswith(re.sub(r"\d+", "0", last[0]))
    else:
        *before, places = (len(re.sub(r"^[-+]?\d*", "", row[-1])) for row in [*rows, last] if row)
        is_cut = len(before) > 10 and places < min(before) == max(before) > 3
    if is_cut:
        raise InputError(
            f"{path} is truncated: it ends in the middle of a row. Copy it again, or remove its "
            "last line."
        )


def _unnest_records(
    cells: pd.DataFrame, headings: list[str], above: list[str]
) -> tuple[pd.DataFrame, dict[str, "pd.Series[float]"]]:
    """Keeps only the records of a Neware export, which nests them under step and cycle rows.

    Also returns, by a heading for each, the step and cycle that each record stands under.
    """
    indent = next((index for index, heading in enumerate(headings) if heading), 0)
    if not indent or not any(above[:indent]):
        return cells, {}
    records = cells.iloc[:, :indent].isna().all(axis=1)
    if not 0.2 < records.mean() < 1:
        return cells, {}
    numbers = {"Step Count": (~records).cumsum().astype(float)[records]}
    if indent > 1:
        cycles = pd.to_numeric(cells.iloc[:, 0], errors="coerce")
        numbers["Cycle Index"] = cycles.ffill()[records]
    return cells[records], numbers


def _trim_to_headings(path: Path, cells: pd.DataFrame, layout: TextLayout) -> pd.DataFrame:
    """Drops surplus columns, and refuses rows that do not line up with the header."""
    if cells.empty:
        raise InputError(f"{path} has a header but no rows under it.")
    width = len(layout.headings)
    if not width:
        while cells.shape[1] > 1 and cells.iloc[:, -1].isna().all():
            cells = cells.iloc[:, :-1]
        return cells
    if cells.iloc[:, width:].count().any():
        # Text, such as a remark after the last column, shifts nothing. More numbers may.
        numbers = cells.iloc[:, width:].apply(pd.to_numeric, errors="coerce").notna().any(axis=1)
        if numbers.any():
            raise InputError(
                f"{path}, line {numbers.idxmax()}: more fields than the header has names. Mend "
                "the line; numbers with decimal commas need ';' between the columns."
            )
    if layout.separator == SPACES and cells[width - 1].isna().all():
        raise InputError(
            f"{path}: its header has more words than its rows have numbers. Put commas or tabs "
            "between the columns."
        )
    return cells.iloc[:, :width]
