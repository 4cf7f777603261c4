import base64
import hashlib
import re
import shutil
import subprocess
from dataclasses import replace
from datetime import date
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from pytest import approx

import benchctl
from analysis.report import figures, report
from analysis.report.plots import figure_style
from analysis.report.plots.traces import decimate_min_max
from analysis.report.study import Study, load
from browser import PHONE, opened
from cell_files import write_cell
from dry_runs import full_bench

HOSTILE = '_<img src=x onerror="f()">$\\x$\u96fb'
CELL = "<script>alert(1)</script>"
SVG = "{http://www.w3.org/2000/svg}"


def pictures(page):
    found = re.findall(r'src(?:set)?="data:[^,]*,([^"]*)"', page)
    return [ElementTree.fromstring(base64.b64decode(each)) for each in found]


def words(picture):
    return ["".join(each.itertext()).strip() for each in picture.iter(f"{SVG}text")]


@pytest.fixture(scope="module")
def example(pulsed, paper_accuracy):
    return pulsed([(40, 0), (360, -3), (900, 0)], accuracy=paper_accuracy, period_s=1.0)


@pytest.fixture(scope="module")
def run_page(tmp_path_factory, model_file):
    """Of a dry run, a model of it, and another model with a hostile name."""
    folder = tmp_path_factory.mktemp("report")
    benchctl.init(folder)
    cell = folder / "cell.toml"
    text = re.sub(r'(?m)^name = ".*"', f'name = "{CELL}"', cell.read_text("utf-8"), count=1)
    cell.write_text(text, "utf-8")
    pulse = {"repeat": 3, "steps": ["Discharge at 3 A for 60 s", "Rest for 200 s"]}
    sequence = {"name": "three pulses", "steps": ["Rest for 30 s", pulse]}
    paper = {"certificate": "K-7", "date": date(2020, 1, 2), "offset_K": {"U": 0.1, "drift": 0.1}}
    bench = full_bench(calibration={"temperature": paper})
    benchctl.run(sequence, cell=cell, bench=bench, sim=True, output=(run := folder / "run.h5"))
    fitted = benchctl.fit("thevenin", run, rc=1)
    other = benchctl.load_model(model_file).model_copy(update={"path": Path(HOSTILE)})
    return report(run, fitted, other, output=folder / "report.html", coverage=0.99)


def test_in_a_browser_on_a_laptop_a_phone_and_paper(run_page, chromium, tmp_path):
    all_drawn = "[...document.images].every(each => each.complete && each.naturalWidth > 0)"
    no_scroll = "document.documentElement.scrollWidth <= innerWidth"
    with opened(chromium, run_page.as_uri()) as page:
        assert page.inner_text("h1") == CELL and page.locator("[onerror]").count() == 0
        assert page.locator("script").count() == 1  # the chart's own
        assert f"Model {HOSTILE}" in page.inner_text("main")
        assert page.locator("img").count() > 8
        assert page.evaluate(all_drawn) and page.evaluate(no_scroll)
        assert page.locator(".cards").first.bounding_box()["y"] < 400
        page.click("nav >> text=Provenance")
        assert 0 <= page.locator(".mark").bounding_box()["y"] < 50 < page.evaluate("scrollY")
        page.pdf(path=tmp_path / "report.pdf", format="A4")
        page.set_viewport_size(PHONE)
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        # No picture is shown at under 3/4 of the size that it was drawn for.
        page.wait_for_function(
            "() => [...document.images].every("
            "x => !x.checkVisibility() || x.width > 0.75 * x.naturalWidth)"
        )
        assert page.evaluate(all_drawn) and page.evaluate(no_scroll)
    if shutil.which("pdftotext"):
        command = ["pdftotext", "-raw", "-enc", "UTF-8", tmp_path / "report.pdf", "-"]
        *pages, _ = subprocess.check_output(command, encoding="utf-8").split("\f")
        assert len(pages) > 3 and all("Simulateddata" in "".join(each.split()) for each in pages)


def test_provenance_is_complete(run_page):
    provenance = run_page.read_text("utf-8").partition("<h2>Provenance</h2>")[2]
    assert hashlib.sha256(run_page.with_name("run.h5").read_bytes()).hexdigest() in provenance
    assert "temperature: K-7 of 2020-01-02" in provenance
    assert "repeat 3:\n  Discharge at 3 A for 60 s" in provenance
    for part in (f"benchctl {benchctl.__version__}", "PM2812", "\u00b1 1.5 mV", "&lt;script&gt;"):
        assert part in provenance


def test_budgets_and_bands_are_at_the_coverage_asked_for(run_page):
    page = run_page.read_text("utf-8")
    assert "95 %" not in page.partition("<h2>Recording")[2].partition("<h2>Uncertainty")[0]
    for part in (
        "Bands are 99 % intervals",
        "the 95 % interval for the measured voltage",
        "u from noise and misfit",
    ):
        assert part in page
    assert "shunt tolerance" in page.partition("Uncertainty budgets")[2].partition("Provenance")[0]


def test_every_picture_of_a_dry_run_is_marked_and_names_in_them_stay_text(run_page):
    texts = [words(each) for each in pictures(run_page.read_text("utf-8"))]
    assert all("SIMULATED DATA" in each for each in texts)
    assert any(HOSTILE[-12:] in " ".join(each) for each in texts)


def test_results_come_first_and_only_what_is_simulated_is_marked(example, model_file, tmp_path):
    page = report(example, model_file, output=tmp_path / "report.html").read_text("utf-8")
    # 3.754 mAh of the worked example, times 1.645 for a rectangular error
    assert page.index("<b>0.3000</b><span>\u00b1 0.0062 Ah") < page.index("<h2>Recording")
    assert "No real cell was measured for thevenin_v1.json." in page
    marks = ["SIMULATED DATA" in words(each) for each in pictures(page)]
    assert marks[-2:] == [False, False] and all(marks[:-2])  # the last show the recording alone
    assert not re.search(r'https?:|href="[^#]|<script[^>]* src|url\(', page)


def test_figures_hold_the_data_whatever_the_users_settings(example, model_file):
    with matplotlib.rc_context({"text.usetex": True}):
        drawn = figures(example, model_file, soc=0.5)
        assert drawn["pulsed-traces"]._repr_png_().startswith(b"\x89PNG")
    voltage_V = drawn["pulsed-traces"].axes[0].lines[0].get_ydata()
    assert voltage_V == approx(example.column("voltage_V"))
    assert drawn["thevenin_v1-R0"].axes[0].lines[0].get_ydata() == approx(20.0)
    measured, predicted = drawn["thevenin_v1-on-pulsed"].axes[0].lines
    assert (measured.get_ydata()[0], predicted.get_ydata()[0]) == approx((3.7, 3.6))


def test_figures_are_saved_and_replace_only_our_own(cli):
    command = ["report", write_cell(Path("a.csv"), 0.2), "-o", "a.html", "--figures", "plots"]
    assert cli(*command, "--figure-format", "svg").code == 0
    assert "Voltage / V" in words(ElementTree.parse("plots/a-traces.svg").getroot())
    assert cli(*command).code == 0
    assert Path("plots/a-traces.png").read_bytes().startswith(b"\x89PNG")
    drawn = {"a-traces": figure_style.new_figure(1.0)}
    for kind in ("png", "svg"):
        figure_style.save(drawn, Path("plots"), kind)
    Path("plots/a-traces.png").write_bytes(b"\x89PNG, but mine")
    with pytest.raises(benchctl.InputError, match="would be lost"):
        figure_style.save(drawn, Path("plots"), "png")
    assert "png or svg" in cli(*command, "--figure-format", "gif").err
    assert ".html" in cli("report", "a.csv", "-o", "a.pdf").err


def test_datasheet_curves_lie_side_by_side(tmp_path):
    for name, capacity_Ah in (("slow", 3.0), ("fast", 2.7)):
        rows = (f"{capacity_Ah * n / 20},{4.1 - 0.07 * n}\n" for n in range(21))
        (tmp_path / f"{name}.csv").write_text(
            "Capacity / Ah,Voltage / V\n" + "".join(rows), "utf-8"
        )
    drawn = figures(tmp_path / "slow.csv", tmp_path / "fast.csv", current_A=[0.6, 6.0])
    points = [each.get_xydata()[0] for each in drawn["capacity-over-rate"].axes[0].lines]
    assert np.ravel(points) == approx([0.6, 3.0, 6.0, 2.7])


def test_a_file_whose_curves_were_fitted_is_not_called_unseen(tmp_path):
    file = write_cell(tmp_path / "a.csv", 0.2)
    model = benchctl.fit("shepherd", file)
    assert model.fit.files[0].rows < len(benchctl.read(file).data)
    study = Study.from_sources(
        load(file, model, write_cell(tmp_path / "b.csv", 0.2)), None, 1.0, 0.95
    )
    assert [each.was_fitted for each in study.predictions] == [True, False]


def test_an_unsuitable_model_and_an_early_end_are_told_first(pulsed, model_file, tmp_path):
    battery = pulsed([(10, 0), (10, -1)], ocv=lambda charge_Ah: 12 + charge_Ah)
    battery = replace(battery, status="tripped", reason="Too hot.")
    page = report(battery, model_file, output=tmp_path / "report.html").read_text("utf-8")
    results = page.partition("<figure")[0]
    assert "thevenin_v1.json is not compared with pulsed.csv" in results
    assert "ended early (tripped).</strong> Too hot." in results


def test_thinning_keeps_a_spike_of_one_row():
    values = np.zeros(1_000_000)
    values[[123_457, 765_431]] = -1, 1
    rows = decimate_min_max(np.arange(len(values), dtype=float), values)
    assert {0, 123_457, 765_431, 999_999} <= set(rows)
    assert len(rows) < 5000


def test_a_stated_accuracy_reaches_a_spectrum(tmp_path):
    hertz = np.geomspace(1e4, 1e-2, 40)
    turns = 2j * np.pi * hertz
    ohm = 0.02 + 1e-7 * turns + 0.01 / (1 + 1e-3 * turns) + 0.03 / (1 + turns)
    np.savetxt(tmp_path / "z.csv", np.c_[hertz, ohm.real, ohm.imag], delimiter=",")
    loaded = load(tmp_path / "z.csv", accuracy="voltage=1%,current=1mA")
    series = Study.from_sources(loaded, None, None, 0.9).impedance.spectra[0].parameters["Rs"]
    assert (series.value, series.U) == approx((0.02, 0.9 * 0.0002), rel=0.01)
