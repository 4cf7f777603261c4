"""Decoding of text files as editors and spreadsheets save them, and small values as text."""

import codecs
import os
from collections.abc import Sequence
from typing import SupportsIndex

PathLike = str | os.PathLike[str]

_SMALLEST_PLAIN = 0.02
_PREFIXES = ((1e3, "m"), (1e6, "u"), (1e9, "n"), (1e12, "p"))
_SYMBOLS_IN_ASCII = str.maketrans(
    {"\u00b0": "deg", "\u00b5": "u", "\u03bc": "u", "\u03a9": "ohm", "\u2126": "ohm"}
)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def with_prefix(value: float, unit: str, usual: str = ".3f") -> str:
    """Returns a value in the format `usual`, or if it is tiny with a prefix, as in "200 uA"."""
    if not 1e-12 <= abs(value) < _SMALLEST_PLAIN:
        return f"{value:{usual}} {unit}"
    factor, prefix = next(each for each in _PREFIXES if abs(value) * each[0] >= 0.99995)
    return f"{factor * value:{'+' * usual.startswith('+')}.4g} {prefix}{unit}"


def counted(count: SupportsIndex, one: str, many: str | None = None) -> str:
    """Returns a count with its noun, as in "1 row" and "3 rows".

    `many` is needed where the plural is not `one` with an "s", as in "row was" and "rows were".
    """
    return f"{int(count)} {one if count == 1 else many or one + 's'}"


def list_some(names: Sequence[str], most: int) -> str:
    """Joins the first `most` names with commas, and counts the others: "a, b and 3 more"."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def one_line(text: str) -> str:
    """Returns a user's text for a table, without the characters that would act on a terminal."""
    return "".join(each if each.isprintable() else " " for each in text)


def spell_symbols(text: str) -> str:
    """Writes the signs for degree, micro and ohm in ASCII."""
    return text.translate(_SYMBOLS_IN_ASCII)


def in_ascii(text: str) -> str:
    """Replaces the characters that a console cannot show, and its control characters."""
    return "".join(each if " " <= each <= "~" else "?" for each in spell_symbols(text))


def detect_encoding(raw: bytes) -> str:
    """Returns the codec that the byte-order mark names, or else UTF-16, UTF-8 or Windows-1252."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    if not raw.isascii():
        try:
            raw.decode("utf-8")
        except UnicodeDecodeError:
            return "cp1252"
    return "utf-8"


def decode(raw: bytes) -> str:
    """Decodes `raw` in its detected encoding and converts line ends to LF."""
    text = raw.decode(detect_encoding(raw), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
