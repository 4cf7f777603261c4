"""What a batch takes, writes and skips. The work is done in this process, to save time."""

import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from analysis.batch import batch, comparison_page, local_workers, store
from analysis.batch.inputs import find_files
from analysis.batch.work import process_file
from browser import PHONE, opened
from cell_files import write_cell
from drivers.errors import InputError
from made_up_cycling import MadeUpTest

RECORD_V1 = Path(__file__).with_name("record_v1.json")


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch, tmp_path):
    def work_through(files, options, jobs, timeout_s):
        return ((file, process_file(file.absolute(), options)) for file in files)

    monkeypatch.setattr(local_workers, "work_through", work_through)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(monkeypatch):
    """A batch without figures, which gives each file's status."""
    monkeypatch.setattr(comparison_page, "_plot", lambda *_: ())

    def call(*sources, **options):
        result = batch(*sources or ["data"], **{"output": "out", "reports": False} | options)
        return {each.name: each.status for each in result.files}

    return call


def test_cells_are_compared_and_a_bad_file_is_listed(cli, chromium):
    for name, ohm in (("a/cell.csv", 0.02), ("b/cell.csv", 0.03), ("&lt;#1.csv", 0.04)):
        write_cell(Path("data", name), ohm=ohm)
    Path("data/bad.csv").write_text("no numbers\n", "utf-8")
    options = ["--accuracy", "voltage=1mV,current=1%", "--coverage", 90, "--no-reports"]
    outcome = cli("batch", "data", "-o", "out", *options)
    assert outcome.code == 2
    assert "[4/4]" in outcome.err and "Failed: bad.csv: It holds no table" in outcome.err
    assert "3 done, 0 already done, 1 failed." in outcome.out and "90 % coverage" in outcome.out

    table = pd.read_csv("out/comparison.csv").set_index("file")
    first = table.loc[str(Path("data/a/cell.csv"))]
    assert first["discharged_Ah"] == approx(2.0)
    assert first["discharged_Ah_U90"] == approx(0.9 * 0.02, rel=0.01)  # of a rectangle of 1 %
    # After 10 s the OCV has fallen by 1.2 V x 10 / 3600, which at 2 A adds 1.667 mohm.
    assert sorted(table["R_10s_ohm"].dropna()) == approx([0.021667, 0.031667, 0.041667], rel=1e-3)
    assert table["error"].count() == 1
    saved = json.loads(Path("out/files/b_cell.csv/analysis.json").read_text("utf-8"))
    assert saved["resistance"][0]["R_10s"]["value"] == approx(0.031667, rel=1e-3)

    with opened(chromium, Path("out/comparison.html").resolve().as_uri(), PHONE) as shown:
        spread = shown.locator("#spread tr", has_text="Resistance, 10 s").locator("td")
        assert spread.all_inner_texts()[2:] == ["3", "31.67", "10", "21.67", "41.67"]
        assert "&lt;#1.csv" in shown.inner_text("#files")
        assert "bad.csv" in shown.inner_text("#failed")
        assert shown.evaluate("document.images[0].naturalWidth") > 0
        assert shown.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_an_implausible_efficiency_is_flagged(cli, run):
    write_cell(Path("data/sound.csv"))
    test = MadeUpTest(period_s=300.0)
    for _ in range(3):
        test.begin(1)
        test.constant(1.0, test.high_V)
        test.capacity_Ah *= 1.5  # so that far more comes out than went in
        test.begin(-1)
        test.constant(-1.0, test.low_V)
        test.cycle += 1
    test.write(Path("data/odd.csv"))
    for _ in ("done", "skipped"):
        assert "implausible efficiency" in cli("batch", "data", "-o", "out", "--no-reports").out
        odd, sound = pd.read_csv("out/comparison.csv").sort_values("file").itertuples()
        assert odd.flag == "implausible efficiency" and "and that of energy" in odd.notices
        assert pd.isna(sound.flag)


def test_results_at_other_currents_are_not_pooled(cli, run):
    for number, current_A in enumerate((2.0, 2.01, 4.0)):
        write_cell(Path(f"data/{number}.csv"), current_A=current_A)
    out = cli("batch", "data", "-o", "out", "--no-reports").out
    assert "-2.01 A" in out and "-4 A" in out
    text = Path("out/comparison.html").read_text("utf-8")
    assert '">about -2 A, SOC 1.00</td><td>2</td>' in text


def test_a_fit_and_a_report_for_each_file(cli):
    write_cell(Path("data/a b.csv"))
    command = ["batch", "data", "--fit", "thevenin", "--rc", 1, "--json"]
    (failed,) = cli(*command, "--no-reports").json["files"]
    assert "--capacity" in failed["error"] and Path(failed["outputs"]["analysis.json"]).exists()
    (fitted,) = cli(*command, "--capacity", 2).json["files"]
    assert fitted["results"]["model_R0"]["value"] == approx(0.03, rel=0.01)
    assert "Measured against predicted" in Path(fitted["outputs"]["report.html"]).read_text("utf-8")
    link = 'href="files/a_b.csv/report.html"'
    assert link in Path("benchctl-batch/comparison.html").read_text("utf-8")
    cli("batch", "data", "--no-reports")
    assert not Path(fitted["outputs"]["model.json"]).exists()  # it no longer belongs to the rest


def test_only_what_changed_is_done_again(run, monkeypatch):
    one, _ = (write_cell(Path("data", name), 0.2) for name in ("1.csv", "2.csv"))
    assert set(run().values()) == {"done"}
    table = Path("out/comparison.csv").read_bytes()
    assert set(run().values()) == {"skipped"}
    assert Path("out/comparison.csv").read_bytes() == table

    before = one.stat()
    write_cell(one, 0.2, ohm=0.04)
    os.utime(one, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert one.stat().st_size == before.st_size
    assert run() == {"1.csv": "done", "2.csv": "skipped"}
    Path("out/files/2.csv/analysis.json").unlink()
    assert run() == {"1.csv": "skipped", "2.csv": "done"}
    Path("out/files/2.csv/benchctl-batch.json").write_text("{", "utf-8")
    assert run() == {"1.csv": "skipped", "2.csv": "done"}
    assert run(one, redo=True) == run(one, soc=0.9) == {"1.csv": "done"}
    monkeypatch.setattr(store, "version", lambda: "99")
    assert run(one, soc=0.9) == {"1.csv": "done"}


def test_data_and_results_can_move_together(run):
    write_cell(Path("here/data/1.csv"), 0.2)
    run("here/data", output="here/out")
    Path("here").rename("there")
    assert run("there/data", output="there/out") == {"1.csv": "skipped"}


def test_a_like_named_file_of_a_later_batch_replaces_nothing(run):
    for day, capacity_Ah in (("monday", 0.2), ("tuesday", 0.3)):
        run(write_cell(Path(day, "cell.csv"), capacity_Ah))
    found = [pd.read_csv(x)["discharged_Ah"][0] for x in sorted(Path("out").rglob("totals.csv"))]
    assert found == approx([0.2, 0.3])
    assert set(run("monday", "tuesday").values()) == {"skipped"}


def test_a_record_of_the_first_format_keeps_its_folder(run):
    Path("out/files/kept").mkdir(parents=True)
    shutil.copy(RECORD_V1, "out/files/kept/benchctl-batch.json")
    assert run(write_cell(Path("data/1.csv"), 0.2)) == {"1.csv": "done"}
    assert [each.parent.name for each in Path("out").rglob("analysis.json")] == ["kept"]


def test_a_file_that_went_bad_keeps_no_results(run):
    run(file := write_cell(Path("1.csv"), 0.2))
    file.write_text("", "utf-8")
    assert run(file) == run(file) == {"1.csv": "failed"}
    assert not list(Path("out").rglob("analysis.json"))


def test_its_own_outputs_are_no_inputs(run):
    write_cell(Path("files/1.csv"), 0.2)
    assert run(".", output=".") == {"1.csv": "done"}
    assert run(".", output=".") == run("**/*.csv", output=".") == {"1.csv": "skipped"}


def test_folders_and_patterns():
    names = ["c10.csv", "c2.csv", "deep/er.034", "[1]/x.csv", "notes.md", "~$c2.xlsx", ".git/x"]
    for path in (Path("d", name) for name in names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    Path("d/run.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    Path("d/run.h5.journal").touch()

    def found(*sources):
        return [each.as_posix().removeprefix("d/") for each in find_files(sources)]

    assert found("d") == ["[1]/x.csv", "c2.csv", "c10.csv", "deep/er.034", "run.h5"]
    assert found("d/c*.csv", "d/../d/c2.csv", "d/[1]") == ["c2.csv", "c10.csv", "[1]/x.csv"]
    assert found("d/notes.md") == ["notes.md"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("*.xlsx", "nothing matches"),
        ("1.csv -o 1.csv", "is a file"),
        ("1.csv -o .", "would be lost"),
        ("1.csv --fit thevenn", "Did you mean"),
        ("1.csv --rc 2", "--fit thevenin"),
        ("1.csv --fit thevenin --rc 9", "RC pairs"),
        ("1.csv --jobs 0", "1 or more"),
        ("1.csv --jobs 2 --scheduler x", "either"),
        ("1.csv --soc 50", "0 to 1"),
        ("1.csv --accuracy voltage=1mV", "lacks the current"),
    ],
)
def test_a_mistake_is_refused_before_any_work(cli, arguments, words):
    for name in ("1.csv", "comparison.csv"):
        Path(name).write_text("mine", "utf-8")
    outcome = cli("batch", *arguments.split())
    assert outcome.code == 2 and outcome.err.startswith("Error:") and words in outcome.err
    assert sorted(each.name for each in Path().iterdir()) == ["1.csv", "comparison.csv"]


def test_a_list_is_no_source():
    with pytest.raises(InputError, match=r"\*files"):
        batch(["1.csv"], output="out")
