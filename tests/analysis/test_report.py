import base64
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from analysis.report import report
from analysis.report.plots import extremes

HOSTILE = '<img src=x onerror="alert(1)">$\\frac$ \u96fb\u6c60.csv'


def pictures(page):
    return [base64.b64decode(each) for each in re.findall(r'src="data:[^,]*,([^"]*)"', page)]


@pytest.fixture(scope="module")
def page(pulsed, paper_accuracy, model_file, tmp_path_factory):
    recording = pulsed([(40, 0), (360, -3), (900, 0)], accuracy=paper_accuracy)
    output = tmp_path_factory.mktemp("report") / "report.html"
    report(replace(recording, path=Path(HOSTILE)), model_file, output=output)
    return output.read_text("utf-8")


def test_results_come_first_with_their_uncertainty(page):
    # 3.754 mAh of the worked example, times 1.645 for a rectangular error
    assert page.index("0.3000 \u00b1 0.0062 Ah") < page.index("<figure>")


def test_page_holds_its_pictures_and_refers_to_nothing_outside(page):
    roots = [ElementTree.fromstring(each).tag for each in pictures(page)]
    assert roots == ["{http://www.w3.org/2000/svg}svg"] * 3
    assert not re.search(r"https?:|href=|<script|url\(", page)


def test_names_stay_text(page):
    assert "<img src=x" not in page
    assert 'onerror="' not in page
    assert "&lt;img src=x onerror=&quot;alert(1)&quot;&gt;$\\frac$ \u96fb\u6c60.csv" in page


def test_only_what_is_simulated_is_marked_so(page):
    assert "No real cell was measured for thevenin_v1.json." in page
    assert [b"SIMULATED" in each for each in pictures(page)] == [False, True, True]


def test_a_model_that_does_not_suit_a_file_is_noted(pulsed, model_file, tmp_path):
    battery = pulsed([(10, 0), (10, -1)], ocv=lambda charge_Ah: 12 + charge_Ah)
    output = report(battery, model_file, output=tmp_path / "report.html")
    assert "thevenin_v1.json is not compared with pulsed.csv" in output.read_text("utf-8")


def test_thinning_keeps_a_spike_of_one_row():
    values = np.zeros(1_000_000)
    values[[123_457, 765_431]] = -1, 1
    rows = extremes(np.arange(len(values), dtype=float), values)
    assert {0, 123_457, 765_431, 999_999} <= set(rows)
    assert len(rows) < 5000
