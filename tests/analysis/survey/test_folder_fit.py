"""`fit thevenin FOLDER`, on tests of a known cell among the things that real folders hold."""

import gzip
import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import benchctl
from analysis.survey import Survey
from analysis.survey.reading import read_all
from analysis.survey.temperatures import named_temperatures
from drivers.errors import InputError

CELL = benchctl.load_model(
    Path(__file__).parents[1] / "models/formats/thevenin_electrothermal_v2.json"
)
HEADINGS = {"time_s": "Time (s)", "current_A": "Current (A)", "voltage_V": "Voltage (V)"}
REST = "Rest for 15 minutes (30 s period)"
PULSES = (REST, *("Discharge at 1C for 324 s (6 s period)", REST) * 10)
DISCHARGE = ("Rest for 20 s (10 s period)", "Discharge at 1C for 45 minutes (10 s period)")
CHARGE = (REST, "Charge at 1C until 100 % SOC or until 4.1 V (20 s period)")
CHARGE += ("Charge at C/12 until 100 % SOC (60 s period)",)
DRIVE = (REST, *("Discharge at 2C for 10 s (2 s period)", "Rest for 10 s (2 s period)") * 60)


@cache
def rows(steps, soc, degC):
    return benchctl.simulate(CELL, steps=steps, soc=soc, temperature_degC=degC).data


def write(path, steps, soc=1.0, degC=25, logged=False, header=True, **factors):
    data = rows(steps, soc, degC)
    data = data.assign(**{name: data[name] * x for name, x in factors.items()})
    headings = HEADINGS | {"temperature_degC": "Temperature (degC)"} if logged else HEADINGS
    path.parent.mkdir(exist_ok=True, parents=True)
    data[list(headings)].rename(columns=headings).to_csv(path, index=False, header=header)
    return path


def survey(folder):
    found = Survey(*read_all([folder], {}), [folder], None, None)
    table = found.table([found.initial_soc(each) for each in found.entries])
    return found, {Path(row["file"]).name: row for row in table}


def test_an_untidy_folder_gives_a_table_and_a_model(cli):
    folder = Path("cell")
    first = write(folder / "25degC/pulses.csv", PULSES)
    write(folder / "cold.csv", DISCHARGE, degC=0, logged=True)
    write(folder / "25degC/drive.csv", DRIVE, soc=0.6, header=False)
    write(folder / "charge_25C.csv", CHARGE, soc=0.3)
    write(folder / "somewhere.csv", DISCHARGE, degC=10)
    (folder / "pulses copy.csv.gz").write_bytes(gzip.compress(first.read_bytes()))
    (folder / "README.md").write_text("Tests of cell 7\n", encoding="utf-8")
    (folder / "notes.txt").write_text("The chamber was open.\n", encoding="utf-8")
    spectrum = "".join(f"{10.0**-k},0.0{30 + k},-0.00{1 + k % 3}\n" for k in range(-3, 3))
    (folder / "eis.csv").write_text(f"Frequency (Hz),Z' (ohm),Z'' (ohm)\n{spectrum}", "utf-8")
    benchctl.simulate(CELL, steps=DRIVE, soc=0.9).save(folder / "prediction.bdf.csv")

    printed = cli("fit", "thevenin", folder, "-o", folder / "model.json", "--verbose")
    result = json.loads(
        cli("fit", "thevenin", folder, "--capacity", CELL.capacity_Ah, "--json").out
    )
    files = {Path(row["file"]).name: row for row in result["survey"]}
    fitted = {
        name: (row["kind"], round(row["temperature_degC"]), row["initial_soc"])
        for name, row in files.items()
        if not row["skipped"]
    }
    assert fitted == {
        "pulses.csv": ("pulses", 25, 1.0),
        "cold.csv": ("discharge at 1C", 0, 1.0),
        "drive.csv": ("drive cycle", 25, approx(0.6, abs=0.02)),
        "charge_25C.csv": ("charge", 25, approx(0.3, abs=0.005)),
    }
    for name, cause in {
        "somewhere.csv": "no temperature",
        "pulses copy.csv.gz": "repeats the rows of pulses.csv",
        "README.md": "not a measurement",
        "notes.txt": "no ",
        "eis.csv": "spectrum",
        "prediction.bdf.csv": "prediction",
    }.items():
        assert cause in files[name]["skipped"]
        assert name in printed.out
        assert name in printed.err
    model = benchctl.load_model(folder / "model.json")
    assert (model.capacity_Ah, model.fit.capacity_from) == (
        approx(0.9 * CELL.capacity_Ah, 1e-3),
        "measured",
    )
    ours = benchctl.simulate(model, steps=["Discharge at 2 A for 1 h"], soc=1, temperature_degC=25)
    true = benchctl.simulate(CELL, steps=["Discharge at 2 A for 1 h"], soc=1, temperature_degC=25)
    assert np.abs(ours.data["voltage_V"] - true.data["voltage_V"]).mean() < 0.01


@pytest.mark.parametrize(
    ("name", "rates", "degC"),
    [
        ("03-27-17_n10degC_5pulse.mat", [], [-10]),
        ("HPPC-10C.csv", [1.0], [10]),
        ("hppc_-20C.csv", [], [-20]),
        ("discharge_10C.csv", [9.5], []),
        ("549_Dis_2C.csv", [], []),
        ("549_Dis_0p5C.csv", [], []),
        ("rate 0.5C at 0 \N{DEGREE SIGN}C.txt", [], [0]),
        ("A123_DYN_45_P05_s1.csv", [], [5]),
        ("DYN_30_N15.csv", [], [-15]),
        ("549_C20DisCh.csv", [], []),
        ("INR18650_30cycles_23C.csv", [], [23]),
        ("-5degC", [], [-5]),
    ],
)
def test_temperatures_in_names(name, rates, degC):
    assert list(named_temperatures(name, rates)) == degC


def test_the_name_of_a_folder_further_up_gives_the_temperature(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(Path("40degC/cell/0degC/monday/discharge.csv"), DISCHARGE)
    for folder, degC in (("40degC/cell", 0), ("40degC/cell/0degC/monday", None)):
        assert survey(Path(folder))[1]["discharge.csv"]["temperature_degC"] == degC


@pytest.mark.parametrize(
    ("factors", "cause"),
    [({"voltage_V": 0.85}, "up to 3.5"), ({"time_s": 2.0}, "Ah against")],
)
def test_a_stray_file_of_another_cell_is_skipped_and_an_even_mix_refused(tmp_path, factors, cause):
    to_empty = (*DISCHARGE[:1], "Discharge at C/2 until 3 V (30 s period)")
    write(tmp_path / "a.csv", to_empty)
    write(tmp_path / "stray.csv", to_empty, degC=24, **factors)
    with pytest.raises(InputError, match="more than one cell"):
        survey(tmp_path)
    write(tmp_path / "b.csv", (*to_empty[:1], "Discharge at 1C until 3 V (30 s period)"))
    assert cause in survey(tmp_path)[1]["stray.csv"]["skipped"]


def test_a_file_that_belies_its_assumed_temperature_is_dropped_after_the_fit(tmp_path):
    write(tmp_path / "pulses_25degC.csv", PULSES)
    write(tmp_path / "drive_25degC.csv", DRIVE)
    write(tmp_path / "discharge_25degC.csv", DISCHARGE)
    write(tmp_path / "unnamed.csv", DISCHARGE, degC=-10)
    model = benchctl.fit("thevenin", tmp_path)
    assert [row["file"] for row in model.survey if row["skipped"]] == ["unnamed.csv"]
    assert "Skipped unnamed.csv: it was matched to only" in " ".join(model.notices)


def test_a_start_under_load_is_taken_as_full_only_for_a_whole_discharge(tmp_path):
    write(tmp_path / "pulses.csv", PULSES)
    write(tmp_path / "whole.csv", ("Discharge at 2C for 27 minutes (60 s period)",))
    write(tmp_path / "half.csv", ("Discharge at 1C for 20 minutes (60 s period)",), soc=0.6)
    files = survey(tmp_path)[1]
    assert (files["whole.csv"]["initial_soc"], files["whole.csv"]["temperature_degC"]) == (1, None)
    assert "starts under load" in files["half.csv"]["skipped"]


def test_a_cell_that_takes_a_charge_was_not_full(tmp_path):
    write(tmp_path / "charge.csv", (REST, "Charge at 1C for 10 minutes (10 s period)"), soc=0.3)
    with pytest.raises(InputError, match="does not show where the cell is full"):
        survey(tmp_path)


def test_a_start_below_another_files_charge_is_not_full(tmp_path):
    write(
        tmp_path / "cycle.csv", (*CHARGE, "Discharge at 1C for 55 minutes (10 s period)"), soc=0.3
    )
    write(tmp_path / "drive.csv", DRIVE, soc=0.6)
    assert "whose SOC the other files do not show" in survey(tmp_path)[1]["drive.csv"]["skipped"]


def test_a_shallow_discharge_does_not_pass_for_the_capacity(tmp_path):
    write(tmp_path / "short.csv", (REST, "Discharge at 1C for 10 minutes (10 s period)"))
    with pytest.raises(InputError, match="--capacity AH"):
        survey(tmp_path)


def test_refusals_name_the_cause(tmp_path):
    with pytest.raises(InputError, match="It is empty"):
        benchctl.fit("thevenin", tmp_path)
    shutil.copy(__file__, tmp_path / "script.py")
    for options, cause in [
        ({}, r"no test that can be fitted\. Skipped script\.py"),
        ({"soc": 1.0}, "not for a folder"),
        ({"temperature_degC": [0, 25]}, "one --temperature"),
    ]:
        with pytest.raises(InputError, match=cause):
            benchctl.fit("thevenin", tmp_path, **options)
