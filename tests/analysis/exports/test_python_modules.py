"""Exported models, run in PyBaMM and in NREL's thevenin."""

import importlib.util
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import benchctl
from analysis.exports.models import export_model
from export_cases import (
    CELLS,
    LINEAR,
    STEPS,
    WHOLE,
    need,
    ours_V,
)


def in_python(library, cases, folder, steps=STEPS, function="model"):
    need(importlib.util.find_spec(library), f"{library} (of the `test` extra)")
    jobs = {
        index: {
            "file": str(benchctl.export(model, folder / f"cell{index}.py", to=library)),
            "model": function,
            "soc": soc,
            "degC": [] if degC is None else [degC],
            "steps": steps[index] if isinstance(steps, dict) else steps,
        }
        for index, (model, soc, degC) in enumerate(cases)
    }
    (folder / "jobs.json").write_text(json.dumps(jobs), encoding="utf-8")
    command = [sys.executable, Path(__file__).with_name("consumers.py"), library, "jobs.json"]
    environment = os.environ | {"PYBAMM_DISABLE_TELEMETRY": "true"}
    done = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE, check=True)
    return [np.array(each) for each in json.loads(done.stdout.splitlines()[-1]).values()]


@pytest.mark.parametrize("library", ["pybamm", "thevenin"])
def test_python_libraries_give_our_voltage_or_miss_it_as_stated(library, tmp_path):
    exact = LINEAR + [("hysteresis", 0.9, None)] * (library == "thevenin")
    cases = [(CELLS[name], soc, degC) for name, soc, degC in exact]
    lossy = [CELLS[name] for name in ("effects", "kibam", "shepherd")]
    stated = [(current_A, 360) for current_A in [-3.0, 0.0] * 8 + [3.0, 0.0] * 8]
    steps = dict(enumerate([STEPS] * len(cases) + [stated] * len(lossy)))
    every = cases + [(each, 0.9, None) for each in lossy]
    theirs = in_python(library, every, tmp_path, steps, "linear_model")
    for name, case, theirs_V in zip(exact, cases, theirs, strict=False):
        assert np.abs(theirs_V - ours_V(*case)).max() < 1e-3, name
    for model, theirs_V in zip(lossy, theirs[len(cases) :], strict=True):
        notes = " ".join(export_model(model, tmp_path / "cell.py", library))
        error_V = theirs_V - ours_V(model, 0.9, None, np.repeat(*zip(*stated, strict=True)))
        stated_mV = float(re.search(r"up to (\S+) mV", notes)[1])
        assert 1000 * np.abs(error_V[2::3]).max() == approx(stated_mV, abs=1), model


def test_pybamm_gives_our_voltage_for_every_kind_of_model(tmp_path):
    names = [x for x in WHOLE if x not in LINEAR and x[2] in (None, 0.0, 12.0)]
    cases = [(CELLS[name], soc, degC) for name, soc, degC in names]
    for name, case, theirs_V in zip(
        names, cases, in_python("pybamm", cases, tmp_path), strict=True
    ):
        assert np.abs(theirs_V - ours_V(*case)).max() < 1e-3, name


def test_pybamm_runs_experiments_on_the_whole_model_under_its_own_names(tmp_path):
    need(importlib.util.find_spec("pybamm"), "pybamm (of the `test` extra)")
    steps = [
        "Discharge at 6 A until 3.5 V",
        "Charge at 9 W until 4.0 V",
        "Hold at 4.0 V for 300 seconds",
    ]
    ours = benchctl.simulate(CELLS["electrothermal"], steps=steps, soc=0.9, temperature_degC=5)
    benchctl.export(CELLS["electrothermal"], tmp_path / "cell.py", to="pybamm")
    program = f"""
import cell, json, pybamm
values, steps = cell.parameter_values(0.9, 5), {steps}
def solve():
    experiment = pybamm.Experiment(steps)
    return pybamm.Simulation(cell.model(), parameter_values=values, experiment=experiment).solve()
whole, linear = solve(), cell.linear_model()
names = ["Time [s]", "SoC", "Current [A]", "Cell temperature [degC]", "Core temperature [degC]"]
missing = sorted(linear.variables.keys() - cell.model().variables.keys())
values["R0 [Ohm]"] = 0.05
try:
    pybamm.Simulation(cell.model(), parameter_values=values).solve([0, 10])
except pybamm.SolverError as error:
    print(json.dumps([[whole[x].entries[-1] for x in names], missing, str(error)]))
"""
    environment = os.environ | {"PYBAMM_DISABLE_TELEMETRY": "true"}
    printed = subprocess.check_output(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment
    )
    (time_s, soc, current_A, *degC), missing, refusal = json.loads(printed.splitlines()[-1])
    last = ours.data.iloc[-1]
    assert (time_s, soc, -current_A) == approx(last[["time_s", "soc", "current_A"]].tolist(), 2e-3)
    assert degC == approx(last[["temperature_degC", "core_temperature_degC"]].tolist(), abs=0.05)
    assert missing == []
    assert "linear_model()" in refusal
