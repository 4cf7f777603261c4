"""Results show and plot themselves, and long calls show their progress in a notebook."""

import pickle
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import benchctl
from benchctl._notebook import progress

STEPS = ["Rest for 1 min", {"repeat": 3, "steps": ["Discharge at 1C for 6 min", "Rest for 5 min"]}]


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("notebook") / "a&b.h5"
    benchctl.run(STEPS, cell="lg-hg2", sim=True, output=path, serial="<script>")
    return benchctl.read(path)


@pytest.fixture(scope="module")
def model(recording):
    return benchctl.fit("thevenin", recording, rc=1)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_quantity_shows_with_a_plus_minus_sign_and_prints_in_ascii():
    quantity = benchctl.Quantity(2.90451, "Ah", u=0.00145, k=2.0)
    assert (repr(quantity), str(quantity)) == ("2.9045 \u00b1 0.0029 Ah", "2.9045 +/- 0.0029 Ah")


def test_a_recording_and_its_analysis_show_their_numbers_and_escape_a_users_text(recording):
    result = benchctl.analyze(recording)
    for page in (recording._repr_html_(), result._repr_html_()):
        assert "&lt;script&gt;" in page and "<script>" not in page and "a&amp;b.h5" in page
    assert repr(result.discharged_Ah) in page
    assert (
        np.nanmin(recording.plot().axes[0].lines[0].get_ydata()) == recording.data.voltage_V.min()
    )
    assert result.plot("traces").axes[0].get_ylabel() == "Voltage / V"
    with pytest.raises(benchctl.InputError, match=r"no plot 'nyquist'.*traces"):
        result.plot("nyquist")


def test_a_model_and_its_predictions_plot_their_own_values(recording, model):
    ocv, resistances = model.plot().axes
    assert ocv.lines[0].get_ydata() == approx(model.tables["ocv"].values, nan_ok=True)
    assert resistances.lines[0].get_ydata() == approx(1e3 * model.tables["R0"].values)
    assert model.plot("R1").axes[0].get_ylabel() == "R1 / m\u03a9"
    assert "1 RC pair" in model._repr_html_()
    prediction = benchctl.simulate(model, steps=["Discharge at 1C for 11 min"], soc=0.95, band=True)
    panel = prediction.plot().axes[0]
    assert panel.lines[0].get_ydata()[-1] == prediction.data.voltage_V.iloc[-1]
    band = panel.collections[0].get_paths()[0].vertices
    assert band[:, 0].max() == approx(11)
    assert band[:, 1].min() == (prediction.data.voltage_V - prediction.data.U_prediction_V).min()
    assert "Prediction interval" in prediction._repr_html_()
    validation = benchctl.validate(model, recording)
    assert f"{1e3 * validation.rmse_V:.2f}" in validation._repr_html_()
    assert validation.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_validation_plots_the_band_of_the_temperature_that_it_was_given(recording, model):
    # The wrong SOC makes the error large. A band far wider than the error would be cut off.
    validations = (
        benchctl.validate(model, recording, soc=0.9, temperature_degC=x) for x in (25, -20)
    )
    bands = (each.plot().axes[1].collections[0].get_paths()[0].vertices for each in validations)
    fitted_mV, cold_mV = (np.abs(each[:, 1]) for each in bands)
    assert np.median(cold_mV) > 5 * np.median(fitted_mV)


def test_an_impedance_fit_plots_its_spectrum():
    frequency_Hz = np.geomspace(1e3, 0.1, 30)
    z = 0.02 + 0.01 / (1 + 2j * np.pi * frequency_Hz * 0.01)
    rows = "".join(f"{f},{x.real},{x.imag}\n" for f, x in zip(frequency_Hz, z, strict=True))
    Path("z.csv").write_text(f"Frequency (Hz),Z' (ohm),Z'' (ohm)\n{rows}", "utf-8")
    fit = benchctl.fit("zarc", "z.csv", circuit="R0-p(R1,C1)")
    assert fit.plot("nyquist").axes[0].lines[0].get_xdata() == approx(1e3 * z.real)
    assert len(fit.plot().axes) == len(fit.spectra[0].plot().axes) > 1
    assert all("R0-p(R1,C1)" in each._repr_html_() for each in (fit, fit.spectra[0]))


def test_a_summary_loads_neither_matplotlib_nor_ipython(recording):
    code = (
        f"import sys, benchctl; assert benchctl.analyze({str(recording.path)!r})._repr_html_(); "
        "assert not {'matplotlib', 'IPython'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.fixture
def notebook(monkeypatch):
    """Stands in for a Jupyter kernel. It lists what is shown, and signals each bar."""
    seen = SimpleNamespace(outputs=[], has_share=threading.Event())

    def display(bundle, **_):
        seen.outputs.append(bundle["text/html"])
        if "value=" in seen.outputs[-1]:
            seen.has_share.set()
        return SimpleNamespace(update=display)

    kernel = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", kernel)
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    monkeypatch.setattr(progress, "_REFRESH_S", 0.001)
    return seen


def test_a_batch_shows_its_share_and_leaves_no_bar_behind(notebook):
    def batch(progress):
        progress(None, 1, 4)
        return notebook.has_share.wait(60)

    assert progress.with_progress(batch)()
    assert any('value="0.250"' in each for each in notebook.outputs)
    assert notebook.outputs[-1] == ""


def test_a_run_shows_its_step_and_its_readings(notebook, monkeypatch):
    from sequences.engine.steps.step_runner import StepRunner

    run_step = StepRunner.run_step

    def run_step_and_wait(*arguments):
        ending = run_step(*arguments)
        assert notebook.has_share.wait(60)
        return ending

    monkeypatch.setattr(StepRunner, "run_step", run_step_and_wait)
    benchctl.run(["Discharge at 1C for 1 min"], cell="lg-hg2", sim=True, output="run.h5")
    assert any("Discharge at 1C" in each and " V " in each for each in notebook.outputs)


def test_in_a_notebook_a_function_can_still_be_sent_to_another_process(notebook):
    assert hasattr(benchctl.analyze, "__wrapped__")
    assert pickle.loads(pickle.dumps(benchctl.analyze)) is benchctl.analyze
