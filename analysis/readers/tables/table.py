"""The table that every kind of file is first turned into."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from analysis.data.arrays import Flags, Floats
from analysis.readers.tables.heading_parser import match_heading, stated_unit
from analysis.readers.tables.vendors import GENERIC, Vendor

_OVERRANGE = 1e16  # instruments mark an overrange with 9.9E+37
_THOUSANDS_PATTERN = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+(?:{1}\d*)?"


@dataclass(frozen=True)
class RawTable:
    """The headings and cells of a file, before any quantity or unit is assigned to them."""

    path: Path
    container: str
    """The kind of file: CSV, Excel, MATLAB and so on."""
    headings: list[str]
    """A heading for each column, which is empty where the file has none."""
    cells: pd.DataFrame
    """The columns are labelled by position, and the rows by their number in the file."""
    vendor: Vendor = GENERIC
    part: str = ""
    """The worksheet or MATLAB variable that the table came from."""
    decimal: str = "."
    above: list[str] = field(default_factory=list)
    """The fields of the line above the headings."""
    notices: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.path} ({self.part})" if self.part else str(self.path)

    @property
    def format(self) -> str:
        return self.container if self.vendor is GENERIC else self.vendor.name

    def location(self, row: int) -> str:
        """Returns where a row is in the file, such as "line 12", for messages."""
        return f"{'line' if self.container == 'CSV' else 'row'} {self.cells.index[row]}"

    def rows(self, keep: Flags | slice) -> Self:
        return replace(self, cells=self.cells.iloc[keep])

    def is_numeric(self, index: int) -> bool:
        return self.cells[index].dtype.kind in "fiu"

    def text(self, index: int) -> "pd.Series[str]":
        return as_text(self.cells[index]).str.strip()

    def numbers(self, index: int) -> Floats:
        """Returns one column as floats, with NaN for overranges and cells that are not numbers."""
        if self.is_numeric(index):
            values = self.cells[index].to_numpy(np.float64)
        else:
            values = _parse_numbers(self._without_unit(index), self.decimal)
        if len(values) and values.min() > -_OVERRANGE and values.max() < _OVERRANGE:
            return values
        return np.where(np.abs(values) < _OVERRANGE, values, np.nan)

    def _without_unit(self, index: int) -> "pd.Series[str]":
        """Returns a column's text without the unit, in cells that repeat that of the heading."""
        text, heading = self.text(index), self.headings[index]
        unit = "%" if {"soc", "dod"} & {*match_heading(heading)} else stated_unit(heading)
        return text.str.removesuffix(unit).str.rstrip() if unit else text


def as_text(cells: "pd.Series[Any]") -> "pd.Series[str]":
    """Returns cells of any type as text, which is empty where they are."""
    return cells.astype(str).where(cells.notna(), "") if cells.hasnans else cells.astype(str)


def _parse_numbers(text: "pd.Series[str]", decimal: str) -> Floats:
    """Parses numbers that may have decimal commas or thousands separators."""
    text = text.str.replace("\N{MINUS SIGN}", "-").str.lstrip("'")
    marks = "[" + ("." if decimal == "," else ",") + "' \u00a0\u202f\u2019]"
    grouped = text.str.fullmatch(_THOUSANDS_PATTERN.format(marks, re.escape(decimal)))
    if grouped.any():
        ungrouped = text[~grouped]
        # A column that has its own decimal mark does not group thousands with it.
        if not ungrouped.str.fullmatch(rf"[-+]?\d*[{marks[1]}]\d+").any():
            text = text.mask(grouped, text.str.replace(marks, "", regex=True))
    return pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(np.float64)
