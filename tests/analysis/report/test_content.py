"""What a report leads with, states once and leaves out."""

import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import benchctl
from analysis.models.tremblay import Tremblay
from analysis.presentation.key_results import net_discharge
from analysis.report import figures, report
from analysis.report.chapters.assumptions import with_table_titles
from analysis.report.plots.figure_style import new_panel
from analysis.report.plots.series import draw_discharge
from analysis.report.study import Study, load
from cell_files import write_cell


def text_of(path):
    body = re.sub(r"(?s)<(script|style).*?</\1>", "", path.read_text("utf-8"))
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", body)).split())


def scales(*sources):
    study = Study.from_sources(load(*sources), None, None, 0.95)
    return [each.soc_capacity_Ah for each in study.analyses]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cells")
    return [write_cell(folder / f"{name}.csv", Ah) for name, Ah in (("a", 2.6), ("b", 2.8))]


def test_a_cell_has_one_soc_scale_and_another_cell_its_own(files, model_file, tmp_path):
    small = write_cell(tmp_path / "small.csv", 0.2)
    assert scales(*files, small) == approx([2.8, 2.8, 0.2])
    assert scales(*files, model_file) == approx([3.0, 3.0])


def test_the_prediction_leads_and_each_assumption_stands_once(files, model_file, tmp_path):
    text = text_of(report(*files, model_file, output=tmp_path / "report.html"))
    assert text.index("Measured against predicted") < text.index("Capacity")
    assert text.count("SOC refers to") == 1 and "SOC refers to 3.000 Ah" in text
    assert text.count("accuracy is not stated") == 1
    assert not re.search(r" --\w|`", text)
    assert "Series resistance R 0 20.00 m\u03a9" in text
    assert "Time constant of RC pair 1 \u03c4 1 30.00 s" in text


def test_the_capacity_of_a_drive_cycle_is_net_of_its_charging(pulsed, paper_accuracy, tmp_path):
    steps = [(60, 0), (1, -1), (2, 0), *[(45, -6), (15, 6)] * 20, (30, -6), (60, 0)]
    drive = pulsed(steps, ocv=lambda Ah: 4.2 + 1.1 * Ah, accuracy=paper_accuracy, period_s=1.0)
    (net,) = net_discharge(benchctl.analyze(drive))
    assert net.quantity.value == approx((1 + 20 * 30 * 6 + 30 * 6) / 3600)
    assert net.quantity.U > 0.065 * 930 / 3600 * 0.9  # the load's offset, while it draws current
    text = text_of(report(drive, output=tmp_path / "report.html"))
    assert f"Net capacity to {drive.column('voltage_V').min():.2f} V 1.050" in text
    assert "direct method" not in text


def test_two_discharges_joined_without_their_charge_are_not_one_capacity(files, tmp_path):
    one = pd.read_csv(files[0])
    pd.concat([one, one.assign(time_s=one.time_s + 50_000)]).to_csv(tmp_path / "two.csv")
    analysis = benchctl.analyze(tmp_path / "two.csv")
    assert analysis.discharged_Ah.value == approx(5.2) and net_discharge(analysis) == []


def test_every_parameter_of_a_formula_is_named_in_words(tmp_path):
    values = {"E0": 3.7, "A": 0.4, "B": 2.0, "K": 0.01, "Ri": 0.02, "p0": 0.01, "p1": 0.002}
    model = Tremblay.of(3.0, **values, t0=20.0, t1=5.0)
    page = report(model, output=tmp_path / "report.html")
    assert "Series resistance R i 20.00 m\u03a9" in text_of(page)
    assert page.read_text("utf-8").count('<td class="text"><i>') == len(model.parameters)


def test_a_notice_names_a_table_in_words():
    assert (
        with_table_titles("The table `cycling` has it, but it is not in `cycles`.")
        == "The table of cycles has it, but it is not in the table of full discharges."
    )


def test_a_coin_cell_is_shown_in_small_units(tmp_path):
    coin = write_cell(tmp_path / "coin.csv", 0.0002, 90.0, 0.0004)
    text = text_of(report(coin, output=tmp_path / "report.html"))
    assert "0.2000 mAh" in text and "400 \u00b5A" in text
    assert not re.search(r"0\.000\d+ (Ah|Wh|A)\b", text)
    drawn = figures(coin)
    current = drawn["coin-traces"].axes[1]
    assert current.get_ylabel() == "Current / \u00b5A"
    assert current.lines[0].get_ydata().min() == approx(-400) and current.get_ylim()[0] < -400
    assert drawn["coin-dqdv"].axes[0].get_ylabel() == "dQ/dV / (mAh/V)"
    assert re.search(r"dQ/dV /\s\(mAh/V\) discharge \S+ \S+ 0\.1667", text)  # 0.2 mAh in 1.2 V


@pytest.mark.parametrize(
    ("last_Ah", "last_V", "drawn_V"),
    [
        ([2.501], [2.9], [[4.1, 3.7, 3.3, 2.5]]),  # a reading after the load came off
        ([2.6, 2.7], [2.7, 2.5], [[4.1, 3.7, 3.3, 2.5], [2.5, 2.5]]),  # a stage at a lower current
        ([2.6, 2.7], [2.5, 2.5], [[4.1, 3.7, 3.3, 2.5, 2.5, 2.5]]),  # a constant voltage
        ([2.6, 3.0], [3.2, 2.5], [[4.1, 3.7, 3.3, 2.5, 3.2, 2.5]]),  # a pulse reached the cut-off
    ],
)
def test_a_discharge_curve_ends_without_a_spike(last_Ah, last_V, drawn_V):
    _, panel = new_panel("", "")
    out_Ah, voltage_V = np.array([0, 1, 2, 2.5, *last_Ah]), np.array([4.1, 3.7, 3.3, 2.5, *last_V])
    draw_discharge(panel, out_Ah, voltage_V)
    assert [list(each.get_ydata()) for each in panel.lines] == drawn_V
    assert panel.lines[-1].get_xdata()[-1] == approx(out_Ah[-1], abs=0.002)
