"""A report's reader runs no command, so its pages keep the facts of notices and not the hints."""

import re
from html import unescape
from pathlib import Path

import numpy as np
import pytest

import benchctl
from analysis.report import page_layout
from analysis.report.hints import without_hints
from cell_files import write_cell
from made_up_cycling import fading

# Wider than the pattern that removes hints, so that it also finds those of a new form.
OPTION_OR_COMMAND = re.compile(r".{0,80}(?:--[a-z]|`|<code>benchctl ).{0,40}")


@pytest.mark.parametrize(
    ("notice", "kept"),
    [
        ("It was taken as full. --soc sets another.", "It was taken as full."),
        ("It was full (4.185 V); if it was not, give --soc.", "It was full (4.185 V)."),
        ("A unit may be wrong (see --units): 5 V.", "A unit may be wrong: 5 V."),
        ("Cycle 2 (3 Ah) was ended (`benchctl skip`).", "Cycle 2 (3 Ah) was ended."),
        (
            "The current changed. It is 2 A; `benchctl fit` allows for it.",
            "The current changed. It is 2 A.",
        ),
        ("It was fitted without --accuracy.", "It was fitted without --accuracy."),
        ("--refits 10 gives the rest.", ""),
        ("a--b.csv is empty. So is c.", "a--b.csv is empty. So is c."),
    ],
)
def test_hints_go_and_facts_stay(notice, kept):
    assert without_hints(notice) == kept


def write_spectrum(path):
    hertz = np.geomspace(1e4, 1e-2, 30)
    turns = 2j * np.pi * hertz
    ohm = 0.02 + 0.01 / (1 + 1e-3 * turns) + 0.03 / (1 + turns) + np.linspace(0, 0.02, 30) ** 1.2
    np.savetxt(path, np.c_[hertz, ohm.real, ohm.imag], delimiter=",")
    return path


def other_testers_files():
    Path("bare.csv").write_text("time,current,voltage\n1,0,3.7\n2,1,3.6\n3,1,3.5\n", "utf-8")
    life = fading(1 - 0.01 * np.arange(6)).write(Path("life.csv"))
    return ["bare.csv", write_cell(Path("cell.csv"), 0.2), life], None


def a_run_with_a_stated_accuracy():
    steps = ["Rest for 30 s", "Discharge at 3 A for 60 s", "Rest for 200 s"]
    run = benchctl.run(steps, cell="lg-hg2", sim=True, output="run.h5")
    return [run.path, write_cell(Path("cell.csv"), 0.2)], "voltage=1mV,current=1%"


def a_spectrum():
    return [write_spectrum(Path("z.csv"))], None


def a_folders_model():
    cell = write_cell(Path("data/cell.csv"), 0.2)
    write_spectrum(Path("data/z.csv"))
    return [benchctl.fit("thevenin", "data", rc=1, capacity_Ah=0.2), cell], None


@pytest.mark.parametrize(
    "make", [other_testers_files, a_run_with_a_stated_accuracy, a_spectrum, a_folders_model]
)
def test_no_report_of_the_usual_kinds_holds_a_hint(make, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(page_layout, "_data_url", lambda *_: "")  # drawing takes most of the time
    sources, accuracy = make()
    page = benchctl.report(*sources, output="report.html", accuracy=accuracy).read_text("utf-8")
    text = unescape(page[page.index("<main>") : page.index("</main>")])
    assert "Assumptions and notes" in text
    assert OPTION_OR_COMMAND.findall(text) == []
