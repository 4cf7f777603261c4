"""Time stamps are parsed by shape. Python's own formatting says what they must give."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import benchctl
from analysis.data import blocks
from analysis.readers.timeseries.time_strings import parse_dates_s, parse_durations_s

START = datetime(2023, 12, 30, 22, 0, 0)
TIMES_S = np.arange(600) * 9_876.0


@pytest.fixture(params=["str", "string[python]", object])
def column(request, monkeypatch):
    """Makes a column of text in each way that pandas can store it."""
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 256)
    return lambda cells: pd.Series(cells, dtype=request.param)


@pytest.mark.parametrize(
    "form",
    [
        "{0:%Y-%m-%dT%H:%M:%S}Z",
        "{0:%Y-%m-%d %H:%M:%S}+01",
        " {0:%d.%m.%Y %H:%M:%S} ",
        "{0.month}/{0.day}/{0.year} {0.hour}:{0:%M:%S}",
        "{0:%d/%m/%y %I:%M:%S}\u202f{0:%p}",
        "{0:%b %d, %Y %H:%M:%S}",
        "{0:%Y-%m-%dT%H%M%S}",
        "{0.year}/{0.month}/{0.day} {0:%H:%M:%S}",
    ],
)
def test_dates(column, form):
    cells = [form.format(START + timedelta(seconds=each)) for each in TIMES_S]
    time_s, notice = parse_dates_s(column(cells))
    assert (time_s.tolist(), notice) == (TIMES_S.tolist(), "")


def test_fractions_zones_midnight_and_other_text(column):
    cells = [None, "2024-03-30 23:59:59,9+01:00", "2024-03-31 03:00:00.125+0200", "", "2024-04-01"]
    time_s, _ = parse_dates_s(column([*cells, "Pause \u00b5", "2024-02-30 10:00"]))
    np.testing.assert_array_equal(time_s, [np.nan, 0, 7200.225, np.nan, 90000.1, np.nan, np.nan])


def test_a_time_without_colons_is_not_taken_for_midnight(column):
    cells = ["1/30/24", "1/30/24 1:00 AM", "1/30/24 2 AM", "Wednesday, 31 January 2024"]
    np.testing.assert_array_equal(parse_dates_s(column(cells))[0], [0, 3600, np.nan, 86_400])


def test_a_message_among_times_of_day_is_no_date(column):
    time_s, _ = parse_dates_s(column(["11:00:00 AM", "12:00:00 PM", "End"]))
    np.testing.assert_array_equal(time_s, [39_600, 43_200, np.nan])


def test_a_year_of_two_digits_may_come_first(column):
    time_s, notice = parse_dates_s(column(["24-01-30 23:00", "24-01-31 01:00"]))
    assert time_s.tolist() == [0, 7200]
    assert "year/month/day" in notice


def test_a_gap_of_days_stays_whole_if_the_newest_row_comes_first():
    hours = np.array([52, 51, 50, 2, 1, 0])
    dates = [str(START + timedelta(hours=int(each))) for each in hours]
    frame = pd.DataFrame({"Date": dates, "current_A": -1.0, "voltage_V": 4.0 - hours / 100})
    time_s = benchctl.read(frame).column("time_s")
    assert ((time_s - time_s[0]) / 3600).tolist() == hours[::-1].tolist()


def test_durations(column):
    cells = {
        "0:00:01": 1,
        "123:4:5.25": 123 * 3600 + 245.25,
        '="1:00:00"': 3600,
        ":2:01:00:01": 176_401,
        "  1d 00:00:00,5": 86_400.5,
        "0:01:02:250": 62.25,
        "12:30": np.nan,
        "0:00:01." + "0" * 400: np.nan,
        None: np.nan,
    }
    np.testing.assert_array_equal(parse_durations_s(column([*cells])), [*cells.values()])
