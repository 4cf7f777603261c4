"""Exports, as the Battery Data Format's own library reads them."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import benchctl
from analysis.exports import export
from analysis.readers import read, read_spectra
from drivers.errors import InputError

RUN = Path(__file__).parents[2] / "sequences/runfile/formats/run-1.h5"
NAMES = ["out.bdf.csv", "out.bdf.parquet"]
# In a process of its own, because importing it changes the warning filters.
BATTERYDF = """
import sys, bdf
for path in sys.argv[1:]:
    assert bdf.validate(path)["ok"]
    bdf.read(path).to_csv(path + ".seen", index=False)
"""


def test_batterydf_reads_our_runs(tmp_path):
    paths = [str(export(RUN, tmp_path / name)) for name in NAMES]
    subprocess.run([sys.executable, "-c", BATTERYDF, *paths], check=True)
    with h5py.File(RUN) as file:
        run = pd.DataFrame({name: column[:] for name, column in file["data"].items()})
    discharged_Ah = -(run["current_A"] * np.diff(run["time_s"], prepend=0)).sum() / 3600
    labels = {
        "Test Time / s": "time_s",
        "Voltage / V": "voltage_V",
        "Current / A": "current_A",
        "Net Capacity / Ah": "charge_Ah",
        "Step Count / 1": "step",
    }
    for path in paths:
        seen = pd.read_csv(path + ".seen")
        for label, name in labels.items():
            assert seen[label].to_numpy() == pytest.approx(run[name].to_numpy(), rel=1e-9)
        assert seen["Discharging Capacity / Ah"].iloc[-1] == pytest.approx(discharged_Ah, rel=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_an_export_reads_back(shared_data, tmp_path, name):
    (path,) = (shared_data / "cells/panasonic-18650pf").glob("*3423*")
    source = read(path)
    copy = read(export(source, tmp_path / name))
    assert copy.format == "BDF"
    pd.testing.assert_frame_equal(copy.data, source.data, check_like=True, atol=1e-9)
    assert np.array_equal(copy.gaps, source.gaps)


@pytest.mark.parametrize("name", NAMES)
def test_only_an_export_is_replaced(tmp_path, name):
    path = export(RUN, tmp_path / name)
    assert len(read(export(RUN, path)).data) == len(read(RUN).data)
    for precious in (RUN.read_bytes(), b"Test Time / s,Voltage / V,Current / A\n0,3.7,0\n"):
        path.write_bytes(precious)
        with pytest.raises(InputError, match="another name"):
            export(RUN, path)
        assert path.read_bytes() == precious
    assert {each.name for each in tmp_path.iterdir()} == {name, f"{name}.simulated.txt"}


def small_file(folder, **columns):
    rows = {"time_s": [0, 10, 20], "voltage_V": [3.7, 3.6, 3.7], "current_A": [0, -2, 0]}
    pd.DataFrame(rows | columns).to_csv(folder / "cell.csv", index=False)
    return folder / "cell.csv"


@pytest.mark.parametrize(
    ("given", "written"),
    [
        ({"Chamber_Temp_degC": 25.0}, {"Ambient Temperature / degC": 25}),
        ({"Cell Temperature (C)": 31.0}, {"Surface Temperature / degC": 31}),
        (
            {"ambient_temperature_celsius": 25.0, "Surface Temperature T1 / degC": 31.0, "Cyc#": 4},
            {
                "Ambient Temperature / degC": 25,
                "Surface Temperature / degC": 31,
                "Cycle Count / 1": 4,
            },
        ),
    ],
)
def test_temperatures_and_cycles_keep_their_meaning(tmp_path, given, written):
    benchctl.import_file(small_file(tmp_path, **given), tmp_path / "cell.h5")
    for source in ("cell.csv", "cell.h5"):
        path = export(tmp_path / source, tmp_path / "out.bdf.csv")
        assert pd.read_csv(path).iloc[0, 6:].to_dict() == written


def test_a_testers_impedance_rows_are_kept(tmp_path):
    points = {"freq/Hz": [0, 100, 0], "Re(Z)/Ohm": [0, 0.02, 0], "-Im(Z)/Ohm": [0, 0.003, 0]}
    (spectrum,) = read_spectra(export(small_file(tmp_path, **points), tmp_path / "out.bdf.csv"))
    assert (*spectrum.frequency_Hz, *spectrum.impedance_ohm) == (100, 0.02 - 0.003j)


def test_a_runs_spectra_are_kept(tmp_path):
    options = {"soc_step": "50 %", "lowest": "1 Hz", "per_decade": 3, "rest": "1 min"}
    run = tmp_path / "run.h5"
    benchctl.run("eis", cell="lg-hg2", sim=True, options=options, output=run)
    for name in NAMES:
        path = export(run, tmp_path / name)
        for ours, theirs in zip(read_spectra(run), read_spectra(path), strict=True):
            assert theirs.frequency_Hz == pytest.approx(ours.frequency_Hz, rel=1e-12)
            assert theirs.impedance_ohm == pytest.approx(ours.impedance_ohm, rel=1e-12)
        net_Ah = read(run).column("charge_Ah")[-1]
        assert read(path).column("charge_Ah")[-1] == pytest.approx(net_Ah, rel=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_a_file_of_spectra_alone(cli, tmp_path, name):
    frequency_Hz = np.tile(np.logspace(3, -1, 9), 2)
    impedance_ohm = 0.02 + np.repeat([0.01, 0.03], 9) / (1 + 1j * frequency_Hz)
    points = {"freq/Hz": frequency_Hz, "Re(Z)/Ohm": impedance_ohm.real}
    points |= {"-Im(Z)/Ohm": -impedance_ohm.imag, "Ewe/V": np.repeat([4.1, 3.6], 9)}
    pd.DataFrame(points).to_csv(source := tmp_path / "eis.csv", index=False)
    written = cli("export", source, "-o", path := tmp_path / name, "--json").json
    assert written["rows"] == 18 and "only spectra" in written["notices"][-1]
    table = pd.read_csv(path) if name.endswith("csv") else pd.read_parquet(path)
    assert table[["Test Time / s", "Current / A"]].isna().all(axis=None)
    assert table["Step Count / 1"].tolist() == [1] * 9 + [2] * 9
    spectra = read_spectra(export(source, path))
    assert [each.voltage_V for each in spectra] == [4.1, 3.6]
    assert np.concatenate([x.impedance_ohm for x in spectra]) == pytest.approx(impedance_ohm)
    with pytest.raises(InputError, match="is a spectrum, and only a model"):
        export(source, path, to="spice")


def test_simulated_data_say_so_until_measured_data_replace_them(tmp_path):
    path = export(RUN, tmp_path / "out.bdf.csv")
    assert "These data are simulated" in read(path).notices[0]
    assert "These data are simulated" in read(export(path, tmp_path / "out.parquet")).notices[0]
    assert read(export(small_file(tmp_path), path)).notices == ()
    assert not (tmp_path / "out.bdf.csv.simulated.txt").exists()
