"""`TextTable` and `Overview`: results as text, which a terminal prints or a page renders."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self, TypeVar

MAX_BRIEF_ROWS = 11
"""The most rows of a table in an overview that is meant to fit on one screen."""

Item = TypeVar("Item")


class TextTable(NamedTuple):
    """A table whose column headings and cells are already formatted as text."""

    heading: list[str]
    rows: list[list[str]]

    @classmethod
    def from_columns(cls, columns: Mapping[str, Sequence[str]]) -> Self:
        """Builds a table from the cells of each column, by its heading."""
        return cls(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


class TitledTable(NamedTuple):
    """A table with its title and its note, either of which may be empty."""

    title: str
    table: TextTable
    left: int = 0
    """The number of leading columns that hold text and not numbers."""
    note: str = ""


class Overview(NamedTuple):
    """A result as formatted text, in the order in which it is shown."""

    fields: Sequence[tuple[str, str]] = ()
    tables: Sequence[TitledTable] = ()
    legends: Sequence[str] = ()
    """Sentences that explain the symbols in the fields and tables."""
    notices: Sequence[str] = ()


def spread(items: Sequence[Item], most: int = MAX_BRIEF_ROWS) -> list[Item]:
    """Returns at most so many of the items, evenly spaced from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(n * (len(items) - 1) / (most - 1))] for n in range(most)]
