"""Several runs of one serial are one life, on a cell whose true capacity is known in each."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

import benchctl
from analysis.report.chapters import lives
from analysis.report.joined_life import joined_lives
from dry_runs import hg2

CYCLE = [
    "Charge at 1C until 4.2 V (20 s period)",
    "Hold at 4.2 V until C/5 (20 s period)",
    "Discharge at 1C until 2.5 V (20 s period)",
]
SHARES = (1.0, 0.9, 0.75)


@pytest.fixture(scope="module")
def analyses(tmp_path_factory):
    folder, found = tmp_path_factory.mktemp("life"), []
    for number, share in enumerate(SHARES):
        cell = hg2(serial="007")
        cell["simulation"]["capacity_Ah"] = 3.0 * share
        steps, path = [{"repeat": 2, "steps": CYCLE}], folder / f"{number}.h5"
        recording = benchctl.read(
            benchctl.run(steps, cell=cell, sim=True, soc=0.9, seed=number, output=path).path
        )
        object.__setattr__(recording.header, "start_time_utc", f"2025-0{number + 1}-01T00:00:00")
        found.append(benchctl.analyze(recording))
    return found


def test_cycles_and_retention_go_on_through_the_runs_in_the_order_of_their_starts(analyses):
    (joined,) = joined_lives([analyses[2], analyses[0], analyses[1], analyses[0]])
    assert [each for each, _ in joined.runs] == analyses
    rows = [row for _, own in joined.runs for row in own]
    assert [row.number for row in rows] == [1, 2, 3, 4, 5, 6]
    for row, share in zip(rows[1::2], SHARES, strict=True):
        assert row.retention.value == pytest.approx(100 * share, abs=0.5)
    # The gain's error cancels within the first run, and not between runs.
    relative = rows[0].discharge.u / rows[0].discharge.value
    assert rows[1].retention.u < 20 * relative
    assert rows[3].retention.u == pytest.approx(90 * 2**0.5 * relative, rel=0.1)
    assert joined.life.cycles_to_80.value == pytest.approx(4 + 10 / 15, abs=0.05)


def test_runs_of_other_cells_are_not_joined(analyses, tmp_path):
    options = {"cell": "lg-hg2", "sim": True, "output": tmp_path / "a.h5", "serial": "7"}
    other = benchctl.analyze(benchctl.run(["Rest for 1 s"], **options).path)
    assert joined_lives([analyses[0], other]) == []


def test_the_table_of_runs_has_units_that_suit_the_cell(analyses):
    (joined,) = joined_lives(analyses)
    small = {"discharge": benchctl.Quantity(0.0025, "Ah"), "current": benchctl.Quantity(-2e-4, "A")}
    runs = [(each, [replace(row, **small) for row in rows]) for each, rows in joined.runs]
    study = SimpleNamespace(title=lambda recording: recording.name)
    table = lives._table_of_runs(study, replace(joined, runs=runs))
    assert "/\u00a0mAh</th>" in table and "/\u00a0\u00b5A</th>" in table
    assert table.count("<td>2.500</td><td>-200.0</td>") == 3


def test_the_report_opens_with_the_life(analyses):
    figures = benchctl.figures(*(each.recording for each in analyses[:2]))
    assert list(figures)[:2] == ["life-007-retention", "life-007-capacity"]
    points = figures["life-007-retention"].axes[0].lines[0]
    assert list(points.get_xdata()) == [1, 2, 3, 4]
