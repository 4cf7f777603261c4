"""`runs` lists what a folder holds, and agrees with the analysis on the capacity."""

import shutil
from pathlib import Path

import h5py
import pytest

import benchctl
from journals import MadeUpRun
from sequences.runfile.locking import lock_run

FORMATS = Path(__file__).parents[2] / "sequences" / "runfile" / "formats"
CHARGE = ["Charge at 1C until 4.2 V (10 s period)", "Hold at 4.2 V until C/10 (10 s period)"]


def discharge(rate, ending="until 2.5 V"):
    return f"Discharge at {rate} {ending} (10 s period)"


@pytest.mark.parametrize(
    ("steps", "soc", "is_capacity"),
    [
        ([*CHARGE, "Rest for 1 min", discharge("1C")], 0.95, True),
        ([*CHARGE, discharge("2C", "until 3 V"), "Rest for 1 min"], 0.95, True),
        ([discharge("1C")], 1.0, True),
        ([discharge("1C")], 0.5, False),
        ([discharge("1C", "until 3.9 V")], 1.0, False),
        ([discharge("1C", "for 20 min"), "Rest for 15 min"] * 2 + [discharge("2C")], 1.0, False),
        (CHARGE, 0.95, False),
        ([discharge("1C", "until 4 V"), *CHARGE, discharge("1C", "until 90 mV/min")], 1.0, False),
    ],
)
def test_the_capacity_is_that_of_the_analysis_and_never_of_a_part(
    steps, soc, is_capacity, tmp_path
):
    path = benchctl.run(steps, cell="lg-hg2", sim=True, soc=soc, output=tmp_path / "a.h5").path
    (listed,) = benchctl.runs(tmp_path)
    if is_capacity:
        analyzed = benchctl.analyze(path).cycles[-1].capacity
        assert listed.capacity_Ah == pytest.approx(analyzed.value, rel=5e-4)
    else:
        assert listed.capacity_Ah is None


def test_runs_of_every_age_and_state_are_listed_among_other_files(cli, tmp_path):
    shutil.copytree(FORMATS, "old")
    for name, serial in (("no extension", "Z\u00fc"), ("b.h5", "Zu\u0308"), ("c.h5", "007")):
        benchctl.run(["Rest for 1 s"], cell="lg-hg2", sim=True, output=name, serial=serial)
    Path("cut.h5").write_bytes(Path("b.h5").read_bytes()[:5000])
    Path("empty.h5").touch()
    Path("notes.journal").write_text("Monday", encoding="utf-8")
    with h5py.File("foreign.hdf5", "w") as file:
        file["x"] = [1]
    with MadeUpRun(tmp_path / "live.h5") as live, lock_run(live.add(3000, records=600).path):
        printed = cli("runs", ".", "--json")
    found = {Path(x["file"]).name: x for x in printed.json["runs"]}
    assert {name: x["status"] for name, x in found.items()} == {
        **dict.fromkeys(("no extension", "b.h5", "c.h5"), "complete"),
        "live.h5": "running",
        **{x.name: benchctl.read(x).status for x in FORMATS.glob("*.h5")},
        "alone-2.h5.journal": benchctl.read(FORMATS / "alone-2.h5.journal").status,
    }
    assert found["live.h5"]["duration_s"] == 3000 and found["unsealed-1.h5"]["duration_s"] > 0
    assert [x.split()[0] for x in printed.json["notices"]] == ["cut.h5", "empty.h5", "foreign.hdf5"]
    assert printed.code == 0

    assert benchctl.runs(".").table().set_index("path").status[Path("live.h5")] == "interrupted"
    assert len(benchctl.runs(".", serial="Z\u00fc")) == 2
    assert "No run has the serial '7'" in cli("runs", ".", "--serial", "7").err
    assert cli("runs", "b.h5").code == cli("runs", "absent").code == 2


def test_a_file_on_which_the_hdf5_library_hangs_costs_only_itself(tmp_path, monkeypatch):
    monkeypatch.setattr("benchctl._listing._PATIENCE_S", 3.0)
    whole = (FORMATS / "run-1.h5").read_bytes()
    first = whole.index(b"GCOL") + 16  # a heap's object with no size is read again and again
    (tmp_path / "a.h5").write_bytes(whole[:first] + bytes(16) + whole[first + 16 :])
    (tmp_path / "b.h5").write_bytes(whole)
    found = benchctl.runs(tmp_path)
    assert [each.path.name for each in found] == ["b.h5"]
    assert len(found.notices) == 1 and "a.h5" in found.notices[0]
