"""Parses durations and dates written as text into seconds. Other text gives NaN."""

import re
import warnings
from contextlib import suppress
from datetime import date
from typing import Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.data.arrays import Floats, segment_bounds
from analysis.data.blocks import row_blocks
from analysis.readers.tables.table import as_text
from analysis.readers.timeseries.text_shapes import MAX_CELL_BYTES, ShapeGroup, group_by_shape

DAY_S = 86400.0
_SECONDS = r"(\d{1,2}(?:[.,]\d*)?)"
_AROUND = '[:="]*'  # Maccor's :0:00:00:01, and ="0:00:01" for a spreadsheet
_DURATION = re.compile(
    rf"{_AROUND}(?:(\d+)(?:\s*d(?:ays?)?,?\s*|[-. :]))?(\d+):(\d{{1,2}}):{_SECONDS}{_AROUND}"
)
_WITH_MILLISECONDS = re.compile(rf"{_AROUND}()(\d+):(\d\d?):(\d\d?:\d{{3}}){_AROUND}")
_TWO_FIELDS = re.compile(rf"(\d+):{_SECONDS}")
_DATE = re.compile(
    rf"(?:(.*?[^\sT,_])[\sT,_]+)??(\d{{1,2}}):(\d\d)(?::{_SECONDS})?\s*"
    r"(?:([AaPp])\.?[Mm]\.?)?\s*(?:Z|UTC|([-+])(\d\d):?(\d\d))?"
)
_DAY = re.compile(
    r"\d{1,4}(?P<mark>[-./])\s?\w{1,9}(?P=mark)\s?\d{2,4}|\d{4}[-./]\d\d?[-./]\d"
    r"|[A-Za-z]{3}\w*\.? \d+,? \d{4}|\d \w{3,9} \d{4}"
)
# Spreadsheets leave out 00:00:00. A time without colons, as in T1030, must not pass for that.
_DAY_ALONE = re.compile(rf"([^\d:]*?\d?(?:{_DAY.pattern}))[\sT,_.]*")
_AM_OR_PM = re.compile(r"\d\s*[AaPp]\.?[Mm]\.?$")
_DECIMALS = 6
_DateOrder = Literal["month/day", "day/month", "year/month/day"]


def is_date(text: str) -> bool:
    """Whether the text holds a day, or a time of day with AM or PM."""
    return bool(_DAY.search(text[:MAX_CELL_BYTES]) or _AM_OR_PM.search(text[:MAX_CELL_BYTES]))


def parse_durations_s(text: "pd.Series[str]") -> Floats:
    """Parses h:m:s, with optional days in front or milliseconds behind."""
    time_s = np.full(len(text), np.nan)
    for cells in group_by_shape(text):
        if match := _WITH_MILLISECONDS.fullmatch(cells.shape) or _DURATION.fullmatch(cells.shape):
            days, hours, minutes, seconds = (cells.number(match, n, 0.0) for n in (1, 2, 3, 4))
            time_s[cells.rows] = days * DAY_S + hours * 3600 + minutes * 60 + seconds
    return time_s


def parse_two_fields(text: "pd.Series[str]") -> Floats:
    """Parses m:s into seconds, or h:m into minutes."""
    values = np.full(len(text), np.nan)
    for cells in group_by_shape(text):
        if match := _TWO_FIELDS.fullmatch(cells.shape):
            values[cells.rows] = cells.number(match, 1) * 60 + cells.number(match, 2)
    return values


def parse_dates_s(text: "pd.Series[str]") -> tuple[Floats, str]:
    """Returns the seconds since the first date, and a notice if day and month were ambiguous.

    Times of day without any date count from midnight. All are rounded to microseconds.
    """
    time_s, codes, days = _split_dates(text)
    notice = ""
    if has_days := len(days) > 1:
        days_s, notice = _choose_date_order(days, codes, time_s)
        for rows in row_blocks(len(time_s)):
            time_s[rows] += days_s[codes[rows]]
    is_missing = np.isnan(time_s)
    has_other_forms = is_missing.any() and (as_text(text[is_missing]) != "").any()
    if has_other_forms and (iso_s := _parse_iso_s(text)) is not None:
        return iso_s, ""
    if has_days:
        time_s -= time_s[is_missing.argmin()]
    return time_s.round(_DECIMALS, out=time_s), notice


def _split_dates(text: "pd.Series[str]") -> tuple[Floats, NDArray[np.int32], list[str]]:
    """Returns each cell's time of day in s, its day as an index, and the days as text."""
    of_day_s, codes = np.full(len(text), np.nan), np.zeros(len(text), np.int32)
    days = {"": 0}
    for cells in group_by_shape(text):
        if match := _DATE.fullmatch(cells.shape):
            of_day_s[cells.rows] = _time_of_day_s(cells, match)
        elif match := _DAY_ALONE.fullmatch(cells.shape):
            of_day_s[cells.rows] = 0.0
        if match and match[1]:
            texts, counts = cells.runs(match, 1)
            codes[cells.rows] = np.repeat([days.setdefault(x, len(days)) for x in texts], counts)
    return of_day_s, codes, list(days)


def _time_of_day_s(cells: ShapeGroup, match: re.Match[str]) -> Floats:
    hours, minutes, seconds = (cells.number(match, group, 0.0) for group in (2, 3, 4))
    if match[5]:
        hours += 12 * (match[5] in "Pp") - 12 * np.floor(hours / 12)
    of_day_s = hours * 3600 + minutes * 60 + seconds
    if match[6]:
        zone_s = cells.number(match, 7) * 3600 + cells.number(match, 8) * 60
        of_day_s -= zone_s if match[6] == "+" else -zone_s
    return of_day_s


def _parse_iso_s(text: "pd.Series[str]") -> Floats | None:
    """Parses the rarer forms of ISO 8601, as with a zone of +01. None unless all cells are such."""
    text = as_text(text).str.strip()
    if not text.head(20).str.match(r"\d{4}-\d\d-\d\d").any():
        return None
    stamps = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    if stamps.isna().all() or (stamps.isna() & (text != "")).any():
        return None
    return np.asarray((stamps - stamps.dropna().iloc[0]).dt.total_seconds(), float)


def _choose_date_order(
    days: list[str], codes: NDArray[np.int32], of_day_s: Floats
) -> tuple[Floats, str]:
    """Returns the start of each of `days` in s, and a notice if day and month were ambiguous.

    The order that gives more valid dates is taken, or else the one that gives the shorter test.
    A year of two digits is taken to come last, unless the test is far shorter with it first.
    """
    starts, stops = segment_bounds(codes)
    ends = np.column_stack([starts, stops - 1]).ravel()  # the orders differ only between days
    days_s, invalid, length_s = {}, {}, {}
    for order in get_args(_DateOrder):
        days_s[order] = _days_s(days, order)
        time_s = days_s[order][codes[ends]] + of_day_s[ends]
        invalid[order] = (stops - starts) @ np.isnan(days_s[order][codes[starts]])
        length_s[order] = np.abs(np.diff(time_s[~np.isnan(time_s)])).sum()
    *usual, year_first = days_s
    best, other = sorted(usual, key=lambda order: (invalid[order], length_s[order]))
    if invalid[year_first] <= invalid[best] and 2 * length_s[year_first] < length_s[best]:
        best, other = year_first, best
    is_ambiguous = invalid[best] == invalid[other] and length_s[best] != length_s[other]
    notice = f"The dates were read as {best}, which gives the shorter test."
    return days_s[best], notice if is_ambiguous else ""


def _days_s(days: list[str], order: _DateOrder) -> Floats:
    stamps = [_parse_day(day, order) for day in days]
    first = next((stamp for stamp in stamps if stamp is not None), None)
    return np.array([np.nan if s is None or first is None else (s - first) * DAY_S for s in stamps])


def _parse_day(text: str, order: _DateOrder) -> int | None:
    """Returns the date's ordinal day number, or None if the text is not a date."""
    if not _DAY.search(text):
        return None
    if numeric := re.fullmatch(r"(\d\d?)([-./])(\d\d?)\2(\d\d|\d{4})", text):
        day, mark, month, year = numeric.groups()
        if order == "year/month/day" and len(year) == 2:
            year, day = day, year
        elif order == "month/day" and mark != ".":
            month, day = day, month
        try:
            return date(int(year) + 2000 * (len(year) <= 2), int(month), int(day)).toordinal()
        except ValueError:
            return None
    with suppress(ValueError):
        return date.fromisoformat(text.replace("/", "-")).toordinal()  # many times faster
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stamp = pd.to_datetime(text, errors="coerce")
    return None if pd.isna(stamp) else stamp.toordinal()
