"""A plain Thevenin model against closed forms and an ODE solver, and its file."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from analysis.models.core.parameters import Axes, Table
from analysis.models.load import load_model
from analysis.simulation.simulate import simulate
from analysis.simulation.validate import validate
from drivers.errors import InputError

STEPS = [(20, 0), (100, -3), (50, 2), (100, 0)]
CELL = {"r0": 0.02, "pairs": [(0.01, 30.0)], "ocv": lambda charge_Ah: 3.6 + 0.4 * charge_Ah}


@pytest.mark.parametrize("mean_rows", [False, True])
@pytest.mark.parametrize("period_s", [0.1, 10.0])
def test_version_1_model_gives_the_exact_step_response(pulsed, model_file, period_s, mean_rows):
    recording = pulsed(STEPS, period_s=period_s, mean_rows=mean_rows, **CELL)
    result = validate(model_file, recording)
    assert result.simulation.initial_soc == approx(0.5, abs=1e-6)
    assert result.max_error_V < 1e-6


def test_tables_that_vary_with_soc_agree_with_an_ode_solver(pulsed, model_file):
    def line(unit, empty, full):
        return Table(unit=unit, axes=Axes(soc=(0.0, 1.0)), value=(empty, full))

    model = load_model(model_file)
    tables = model.tables | {"R1": line("ohm", 0.05, 0.01), "tau1": line("s", 20.0, 200.0)}
    recording = pulsed([(3000, -3)], period_s=100)
    time_s = recording.column("time_s")

    def slope(t, v):
        return (-3 * (0.01 + 0.04 * t / 3600) - v) / (200 - 180 * t / 3600)

    pair_V = solve_ivp(slope, (0, 3000), [0.0], t_eval=time_s, rtol=1e-9, atol=1e-12).y[0]
    predicted_V = model.model_copy(update={"tables": tables}).voltage_V(recording, 1.0)
    assert predicted_V == approx(4.2 - 1.2 * time_s / 3600 - 0.06 + pair_V, abs=1e-5)


def test_error_measures_of_a_known_offset(pulsed, model_file):
    recording = pulsed(STEPS, **CELL)
    measured_V = recording.column("voltage_V")
    result = validate(model_file, recording, soc=0.49)  # 12 mV low throughout
    sizes_V = (result.rmse_V, result.mean_absolute_error_V, result.max_error_V)
    assert (*sizes_V, -result.mean_error_V) == approx([0.012] * 4)
    assert result.max_relative_error_percent == approx(1.2 / measured_V.min())
    assert result.max_error_of_peak_percent == approx(1.2 / measured_V.max())
    assert result.r_squared == approx(1 - 0.012**2 / np.var(measured_V))


def test_leaving_the_fitted_range_is_reported(pulsed, model_file):
    assert simulate(model_file, pulsed(STEPS), soc=0.5).notices == ()
    soc, current = simulate(model_file, pulsed([(900, -6)]), soc=0.5).notices
    assert "SOC spans" in soc
    assert "current spans -6" in current


@pytest.mark.parametrize(("degC", "is_far"), [(0.0, True), (10.0, True), (23.0, False)])
def test_a_twin_says_if_its_model_was_fitted_far_from_25_degC(model_file, degC, is_far):
    model = load_model(model_file).model_copy(update={"temperature_degC": degC})
    assert ("the temperature of the fit" in " ".join(model.cell_tables()["notices"])) == is_far


def test_without_voltage_the_soc_must_be_given(pulsed, model_file):
    recording = pulsed(STEPS)
    with pytest.raises(InputError, match="Give --soc"):
        simulate(model_file, replace(recording, data=recording.data.drop(columns="voltage_V")))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_model_loads_unchanged(model_file, tmp_path, encoding):
    model, path = load_model(model_file), tmp_path / "model.json"
    model.save(path)
    path.write_text(path.read_text("utf-8"), encoding=encoding)
    assert load_model(path).to_dict() == model.to_dict()
    assert str(load_model(path).tables["R0"].quantity(0)) == "0.02000 +/- 0.00090 ohm"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 3', "Upgrade benchctl"),
        ('"format_version": 1', '"format_version": "1"', "must be a number"),
        ('"benchctl-model"', '"other"', "not a benchctl model"),
        ('"thevenin"', '"thevinin"', "Did you mean 'thevenin'"),
        ('"thevenin"', "null", "must name one of thevenin"),
        ("{", "// a remark\n{", "not valid JSON"),
        ("[0.02, 0.02]", "[0.02, -0.02]", "R0 must hold positive"),
        ("[0.02, 0.02]", "[0.02, NaN]", "finite"),
        ("[0.02, 0.02]", "[0.02]", "one entry for each"),
        ("[0.02, 0.02]", "[0.02, 0.02", "not valid JSON"),
        ("[3000.0, 3000.0]", "[3000.0, 300.0]", "C1 is not tau1 / R1"),
        ('"unit": "V"', '"unit": "mV"', "must be in 'V'"),
        ('"R1"', '"R0"', "occurs twice"),
    ],
)
def test_a_damaged_model_is_refused(model_file, tmp_path, old, new, message):
    path = tmp_path / "model.json"
    path.write_text(model_file.read_text("utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"model.json.*{message}"):
        load_model(path)


def test_listing_the_models_loads_no_numerical_library():
    code = "import json, sys, analysis.models; print(json.dumps(list(sys.modules)))"
    listed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert not {"numpy", "pydantic"} & set(json.loads(listed))
