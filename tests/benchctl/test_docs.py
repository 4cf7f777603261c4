"""The manual's examples, run as written."""

import re
import shlex
from pathlib import Path

import pytest

import benchctl
from dry_runs import hg2

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return [body for tag, body in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", text) if tag == language]


def test_the_python_example(cli):
    exec(blocks("docs/python.md", "python")[0], {})
    assert benchctl.load_model("steps.json").model == "thevenin"


@pytest.mark.parametrize(("page", "block"), [("README.md", 2), ("docs/sequences.md", 0)])
def test_the_dry_run_commands(cli, page, block):
    for line in blocks(page, "")[block].splitlines():
        assert cli(*shlex.split(line)[1:]).code == 0, line


def test_the_example_files(cli):
    sequence, simulation = blocks("docs/sequences.md", "toml")
    limits = "".join(f"{k} = {v!r}\n" for k, v in hg2().items() if k != "simulation")
    Path("sequence.toml").write_text(sequence, "utf-8")
    Path("cell.toml").write_text(limits + simulation, "utf-8")
    Path("bench.toml").write_text(blocks("docs/bench.md", "toml")[-1], "utf-8")
    Path("profile.csv").write_text(blocks("docs/sequences.md", "")[1], "utf-8")
    assert cli("check", "sequence.toml", "--cell", "cell.toml", "--soc", "0.9").code == 0
    result = benchctl.check("profile", cell="lg-hg2", options={"file": "profile.csv"}, soc=0.5)
    assert result.discharged_Ah == pytest.approx(3 * 30 / 3600, rel=0.03)
    assert cli("check", "discharge", "--cell", "cell.toml", "--bench", "bench.toml").code == 0


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
