from pathlib import Path

import numpy as np
import pytest

import benchctl
from sequences.runfile.reader import read_run

RUN = ("run", "discharge", "--cell", "lg-hg2", "--sim", "--soc", "0.2", "-o")


def test_check_gives_the_totals_and_writes_nothing(cli):
    pulses = ("--set", "pulses=4", "--set", "rest=10min")
    result = cli("check", "pdt", "--cell", "lg-hg2", *pulses, "--json").json
    assert result["duration_s"] == pytest.approx(40 + 4 * 960, abs=1)
    assert result["discharged_Ah"] == pytest.approx(1.2, rel=0.03)
    assert result["current_min_A"] == pytest.approx(-3, abs=0.08)
    assert not list(Path().iterdir())


def test_check_predicts_the_size_of_the_file(cli):
    predicted = benchctl.check("pdt", cell="lg-hg2")
    benchctl.run("pdt", cell="lg-hg2", sim=True, output="pdt.h5")
    truth = Path("pdt.h5").stat().st_size
    assert 0.5 * truth < predicted.file_bytes < truth  # a real run has no /truth


def test_check_names_the_limit_that_would_trip(cli):
    Path("s.toml").write_text('steps = ["Discharge at 1C for 2 h"]', "utf-8")
    outcome = cli("check", "s.toml", "--cell", "lg-hg2")
    assert outcome.code == 1
    assert "Discharge at 1C for 2 h" in outcome.out and "voltage_min_V" in outcome.out


@pytest.mark.parametrize("bench", [(), ("--bench", "bench.toml")], ids=["built-in", "own"])
def test_the_terminal_warns_of_the_instruments_only_if_they_are_the_users_own(cli, bench):
    cli("init")
    test = ("discharge", "--cell", "lg-jp15", "--soc", "0.05", *bench)
    checked, ran = cli("check", *test, "--json"), cli("run", *test, "--sim", "-o", "run.h5")
    recorded = read_run(Path("run.h5")).tables["events"]["message"]
    for warning in ("If the computer dies", "too coarse to protect"):
        assert (warning in checked.err) == (warning in ran.err) == bool(bench)
        assert warning in " ".join(checked.json["notices"]) and warning in " ".join(recorded)
    assert "lowered from 1C to 10 A" in checked.err and "lowered from 1C to 10 A" in ran.err


def test_check_shows_a_cell_that_ends_below_empty_with_its_sign(cli):
    cli("init")
    with Path("cell.toml").open("a", encoding="utf-8") as file:
        file.write("[simulation]\nsoc = [0.0, 1.0]\nocv_V = [3.5, 4.2]\nr0_ohm = [0.02]\n")
    Path("s.toml").write_text('steps = ["Discharge at 1C for 72 s"]', "utf-8")
    assert "-1% at the end" in cli("check", "s.toml", "--cell", "cell.toml", "--soc", 0.01).out


def test_no_run_is_overwritten(cli):
    Path("run.h5").write_bytes(b"precious")
    assert cli(*RUN, "run.h5").code == 2
    assert Path("run.h5").read_bytes() == b"precious"


def test_a_seed_decides_the_errors(cli):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert cli(*RUN, f"new/{name}.h5", "--seed", seed, "--json").json["status"] == "complete"
    a, b, c = (read_run(Path(f"new/{n}.h5")).tables["data"]["voltage_V"][:500] for n in "abc")
    assert np.array_equal(a, b) and not np.array_equal(a, c)


def test_a_dry_run_that_ends_on_a_fault_can_be_resumed(cli):
    Path("s.toml").write_text('steps = ["Discharge at 1C until 0.5 Ah"]', "utf-8")
    outcome = cli("run", "s.toml", *RUN[2:5], "-o", "run.h5", "--fault", "daq-unplugged@200")
    assert outcome.code == 1 and "USB cable" in outcome.err
    assert cli("resume", "run.h5").code == 0
    tables = read_run(Path("run.h5"), ("data", "truth")).tables
    assert tables["data"]["charge_Ah"][-1] == pytest.approx(-0.5, abs=0.0002)
    assert tables["truth"]["soc"][-1] == pytest.approx(1 - 0.5 / 3, abs=0.0005)
    assert "nothing to resume" in cli("resume", "run.h5").err
    assert "not running" in cli("stop", "run.h5").err


def test_a_script_does_not_go_on_after_a_trip(tmp_path):
    with pytest.raises(benchctl.RunAborted) as aborted:
        benchctl.run(["Charge at 1C for 2 h"], cell="lg-hg2", sim=True, output=tmp_path / "r.h5")
    assert aborted.value.result.status == read_run(tmp_path / "r.h5").status == "tripped"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("pdt", "--cell", "lg-hg2"), "--bench FILE"),
        (("ptd", "--cell", "lg-hg2", "--sim"), "Did you mean 'pdt'"),
        (("pdt", "--cell", "hg2", "--sim"), "Did you mean 'lg-hg2'"),
        (("pdt", "--cell", "lg-hg2", "--sim", "--soc", "50"), "0.5"),
        (("pdt", "--cell", "lg-hg2", "--sim", "--soc", "nan"), "outside"),
        (("pdt", "--cell", "lg-hg2", "--sim", "--seed", "-1"), "negative"),
        (("pdt", "--cell", "lg-hg2", "--sim", "--set", "rest"), "NAME=VALUE"),
        (("pdt", "--cell", "lg-hg2", "--sim", "--set", "current=30A"), "relay contacts"),
    ],
)
def test_refused_input_leaves_no_file(cli, arguments, words):
    outcome = cli("run", *arguments, "-o", "run.h5")
    assert outcome.code == 2 and words in outcome.err
    assert not list(Path().iterdir())


def test_a_fitted_model_serves_as_the_cell_of_a_dry_run_only(cli):
    benchctl.run("pdt", cell="lg-hg2", sim=True, output="real.h5", options={"rest": "10min"})
    benchctl.fit("thevenin", "real.h5", rc=1).save("model.json")
    cli("init")
    with Path("cell.toml").open("a", encoding="utf-8") as file:
        file.write('simulation = "model.json"')
    steps = ["Discharge at 1C for 20 min", "Rest for 5 min"]
    original = benchctl.check(steps, cell="lg-hg2", soc=0.8)
    for cell in ("model.json", "cell.toml"):
        twin = benchctl.check(steps, cell=cell, soc=0.8)
        assert twin.voltage_min_V == pytest.approx(original.voltage_min_V, abs=0.005)
        assert benchctl.check("cccv", cell=cell, soc=0.9).status == "complete"
    outcome = cli("run", "pdt", "--cell", "model.json", "--bench", "bench.toml", "-o", "r.h5")
    assert outcome.code == 2 and "real cell's limits" in outcome.err
