"""The fit of a plain Thevenin circuit to known, simulated and measured cells."""

import tomllib
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import benchctl
from analysis.simulation.validate import validate
from benchctl import fit
from drivers.errors import InputError

PULSES = [(40, 0), *[(360, -3), (900, 0)] * 3]
SCALE = {"capacity_Ah": 3.0, "soc": 0.8}
DATA = files("benchctl") / "_data"
HG2 = tomllib.loads((DATA / "cells/lg-hg2.toml").read_text("utf-8"))["simulation"]
HG2_SOC = np.array(HG2["soc"][1:-1])
HG2_TABLES = {
    "ocv": HG2["ocv_V"][1:-1],
    "R0": HG2["r0_ohm"][1:-1],
    "R1": HG2["rc"][0]["r_ohm"][1:-1],
    "C1": HG2["rc"][0]["c_F"][1:-1],
}


def copy_without(name, keys, folder):
    lines = (DATA / name).read_text("utf-8").splitlines()
    path = folder / Path(name).name
    path.write_text("\n".join(x for x in lines if not x.startswith(keys)), encoding="utf-8")
    return path


def fit_pulse_test(cell, shunt, folder):
    bench = copy_without("simulated_bench.toml", () if shunt else ("shunt",), folder)
    benchctl.run("pdt", cell=cell, bench=bench, sim=True, output=folder / "pdt.h5", seed=5)
    return fit("thevenin", folder / "pdt.h5", rc=1)


@pytest.mark.parametrize("shunt", [True, False], ids=["shunt", "readback"])
def test_simulated_pulse_test_recovers_the_published_table(tmp_path, shunt):
    tables = fit_pulse_test("lg-hg2", shunt, tmp_path).tables
    assert tables["ocv"].at(HG2_SOC) == approx(HG2_TABLES["ocv"], abs=0.005)
    for name, share in (("R0", 0.05), ("R1", 0.1), ("C1", 0.1)):
        assert tables[name].at(HG2_SOC) == approx(HG2_TABLES[name], rel=share), name


@pytest.mark.parametrize("shunt", [True, False], ids=["shunt", "readback"])
def test_uncertainty_of_a_fit_covers_the_truth(tmp_path, shunt):
    # The table is the exact truth only for a cell that neither warmth nor current changes.
    cell = copy_without("cells/lg-hg2.toml", ("activation_K", "exchange_current_A"), tmp_path)
    model = fit_pulse_test(cell, shunt, tmp_path)
    for name, expected in HG2_TABLES.items():
        table = model.tables[name]
        errors = np.abs(table.at(HG2_SOC) - expected)
        assert np.all(errors < 3 * np.interp(HG2_SOC, table.soc, table.u)), name
    assert model.capacity_Ah == approx(3.0, abs=3 * model.capacity.u)


def test_model_of_measured_pulses_predicts_an_unseen_drive_cycle(shared_data):
    folder = shared_data / "cells/lg-18650hg2/25degC"
    model = fit("thevenin", folder / "549_HPPC_parsed.csv.gz", capacity_Ah=3)
    assert validate(model, folder / "551_US06_parsed.csv.gz").rmse_V < 0.018
    assert model.tables["R0"].u is None


@pytest.mark.parametrize("pairs", [[(0.025, 40.0)], [(0.015, 3.0), (0.025, 90.0)]])
@pytest.mark.parametrize("mean_rows", [False, True])
def test_number_of_pairs_and_their_values_are_found(pulsed, pairs, mean_rows):
    model = fit("thevenin", pulsed(PULSES, pairs=pairs, mean_rows=mean_rows), **SCALE)
    assert model.pairs == len(pairs)
    assert model.tables["ocv"].at(np.array([0.8, 0.6])) == approx([3.70, 3.56], abs=1e-4)
    assert model.tables["R0"].values == approx(0.022, rel=0.002)
    for number, (ohm, tau_s) in enumerate(pairs, 1):
        assert model.tables[f"R{number}"].values == approx(ohm, rel=0.01)
        assert model.tables[f"C{number}"].values == approx(tau_s / ohm, rel=0.01)


def test_files_that_start_at_different_socs_fit_together(pulsed):
    lower = pulsed(PULSES, ocv=lambda charge_Ah: 3.49 + 0.07 / 0.3 * charge_Ah)
    model = fit("thevenin", pulsed(PULSES), lower, capacity_Ah=3.0, soc=[0.8, 0.5])
    assert model.tables["ocv"].at(np.array([0.8, 0.2])) == approx([3.70, 3.28], abs=1e-4)


def test_instrument_errors_reach_the_parameters_as_in_the_worked_example(pulsed, paper_accuracy):
    tables = fit("thevenin", pulsed(PULSES, accuracy=paper_accuracy), rc=1, **SCALE).tables
    assert tables["ocv"].u_instruments[-1] == approx(0.966e-3, rel=0.01)
    for name, u in (("R0", 0.2755e-3), ("R1", 0.3132e-3), ("C1", 20.05)):
        assert tables[name].u_instruments == approx([u] * 4, rel=0.01), name


def test_a_pair_that_the_cell_lacks_is_reported_as_undetermined(pulsed):
    model = fit("thevenin", pulsed(PULSES, pairs=(), noise_V=1e-3), rc=1, **SCALE)
    assert any("do not determine" in each and "R1" in each for each in model.notices)


@pytest.mark.parametrize(
    ("steps", "options", "message"),
    [
        (PULSES, {}, "--capacity"),
        (PULSES, {"capacity_Ah": 0.3}, "Check --capacity and --soc"),
        (PULSES, {"capacity_Ah": float("nan")}, "positive number"),
        (PULSES, SCALE | {"soc": 80}, "give 0.8"),
        (PULSES, SCALE | {"soc": [0.8, 0.7]}, "2 values of --soc for 1"),
        (PULSES, SCALE | {"rc": 4}, "1 to 3"),
        ([(60, 0)], SCALE, "No current flows"),
        ([(60, -1)], SCALE, "never steps"),
        ([(0.2, 0), (0.2, -1)], SCALE, "Too few rows"),
    ],
)
def test_what_cannot_be_fitted_is_refused(pulsed, steps, options, message):
    with pytest.raises(InputError, match=message):
        fit("thevenin", pulsed(steps), **options)


def test_a_file_without_voltage_is_refused(pulsed):
    recording = pulsed(PULSES)
    with pytest.raises(InputError, match="voltage_V"):
        fit("thevenin", replace(recording, data=recording.data.drop(columns="voltage_V")), **SCALE)
