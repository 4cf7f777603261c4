"""Every message of the source is fit to be read, and to be printed on any console."""

import ast
import re
from pathlib import Path

import pytest

import benchctl
from drivers.text import counted

ROOT = Path(benchctl.__file__).parents[1]
PACKAGES = ("analysis", "benchctl", "drivers", "sequences", "sim_instruments")


def test_a_count_has_its_plural():
    assert [counted(n, "step") for n in (0, 1, 2)] == ["0 steps", "1 step", "2 steps"]
    assert counted(2, "spectrum", "spectra") == "2 spectra"


def test_no_message_leaves_the_plural_to_its_reader():
    found = [
        (file.name, node.value)
        for package in PACKAGES
        for file in (ROOT / package).rglob("*.py")
        if re.search(r" [a-z]+\(e?s\)", text := file.read_text("utf-8"))
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Constant) and re.search(r" [a-z]+\(e?s\)", str(node.value))
    ]
    assert found == []


def test_a_check_of_one_step_counts_it_and_gives_each_advice_once(cli):
    Path("one.toml").write_text('steps = ["Discharge at 1C for 1 s"]', "utf-8")
    cli("init")
    outcome = cli("check", "one.toml", "--cell", "lg-hg2", "--bench", "bench.toml")
    assert "in 1 step\n" in outcome.out and outcome.err.count("protection board") == 1


def test_a_refused_fit_names_its_file(tmp_path):
    rows = "".join(f"{0.3 * n:.1f},{4.1 - 0.1 * n:.1f}\n" for n in range(10))
    (tmp_path / "slow.csv").write_text(f"Capacity (Ah),Voltage (V)\n{rows}", "utf-8")
    with pytest.raises(benchctl.InputError, match=r"Cannot fit rint to slow\.csv: .*currents"):
        benchctl.fit("rint", tmp_path / "slow.csv", current_A=1.0)
