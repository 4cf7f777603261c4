"""Formats names, numbers and comments for generated code, so that user text cannot inject code."""

import re
import textwrap
from collections.abc import Iterable
from pathlib import Path

_WIDTH = 96


def sanitize(text: str) -> str:
    """Replaces every character that could end a comment, continue a line or be expanded."""
    return re.sub(r"[^A-Za-z0-9 .,()+_-]", "_", text)


def identifier(path: Path) -> str:
    """Derives a lower-case identifier, valid in C and SPICE, from the file's name."""
    name = re.sub(r"[^a-z0-9]+", "_", path.stem.lower()).strip("_")
    return name if name[:1].isalpha() else f"cell_{name}".rstrip("_")


def comment(paragraphs: Iterable[str], mark: str) -> str:
    """Wraps paragraphs as comment lines. Indented paragraphs are examples and are not wrapped."""
    lines = [
        line
        for each in paragraphs
        for line in ([each] if each[:1] in ("", " ") else textwrap.wrap(each, _WIDTH))
    ]
    return "".join(f"{mark} {line}".rstrip() + "\n" for line in lines)


def number(value: float) -> str:
    """Formats a number as a float literal of at most nine significant digits."""
    return repr(float(f"{value:.9g}"))


def wrap_code(line: str, first_indent: str, later_indent: str) -> str:
    """Wraps a line of code, only at its spaces."""
    return textwrap.fill(
        line,
        _WIDTH,
        initial_indent=first_indent,
        subsequent_indent=later_indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def wrap_list(items: Iterable[str], indent: str) -> str:
    """Joins the items with commas, and wraps them into indented lines."""
    return wrap_code(", ".join(items), indent, indent)
