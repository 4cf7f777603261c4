"""Runs that were broken off, or did not start where they were said to."""

import shutil

import h5py
import numpy as np
import pytest
from pytest import approx

import benchctl

SIM = ["--cell", "lg-hg2", "--sim"]
DISCHARGE = "Discharge at 1C until 2.5 V"


@pytest.fixture
def run(cli, tmp_path):
    def make(name, steps, *options):
        (tmp_path / "steps.toml").write_text(f'name = "t"\nsteps = {steps!r}', encoding="utf-8")
        outcome = cli("run", "steps.toml", *SIM, *options, "-o", name)
        if "--fault" in options:
            assert outcome.code == 1
            outcome = cli("resume", name, "--yes")
        assert outcome.code == 0, outcome.err
        return name

    return make


def test_a_row_that_is_no_number_is_left_out(cli, run, model_file):
    steps = ["Rest for 60 s", *["Discharge at 3 A for 120 s", "Rest for 300 s"] * 3]
    run("f.h5", steps, "--soc", 0.9, "--fault", "nan-reading@520")
    shutil.copy("f.h5", "t.h5")
    with h5py.File("t.h5", "r+") as file:
        file["data/temperature_degC"][[0, 599, 600, 900]] = np.nan
        true_A = file["truth/current_A"][:]
    for name in ("f.h5", "t.h5"):
        result = benchctl.analyze(name)
        assert result.discharged_Ah.value == approx(-np.nansum(true_A) * 0.1 / 3600, rel=0.01)
        assert result.pulses[0].current.value == approx(true_A[900], rel=0.01)
        assert "1 row(s) without a voltage or current" in " ".join(result.notices)
        assert np.isfinite(benchctl.validate(model_file, name).rmse_V)
        assert cli("analyze", name, "--json").code == 0
    assert cli("report", "t.h5", model_file, "-o", "r.html").code == 0
