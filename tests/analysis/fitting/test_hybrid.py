"""The hybrid model against closed forms, and its fit to known, simulated and measured cells."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter
from scipy.special import erfcx

import benchctl
from analysis.data.spectrum import Spectrum
from analysis.fitting.hybrid.derived_tables import with_derived_tables
from export_cases import in_ngspice, ours_V

FILE = Path(__file__).parents[1] / "models" / "formats" / "hybrid_v1.json"
HERTZ = np.logspace(3, -2.5, 34)
PULSES = [(60, 0), *[(20, -3), (200, 0), (10, -9), (200, 0), (320, -3), (1200, 0)] * 4]
TRUTH = {"Rs": 0.02, "R1": 0.008, "tau1": 2.0, "R2": 0.025, "tau2": 60.0}


def changed(tmp_path, change):
    """The example, without what has no closed form."""
    fields = json.loads(FILE.read_text("utf-8"))
    del fields["correction"]["series"]
    for name in ("diffusion_time", "heating_gain", "heating_time"):
        del fields["parameters"][name]
    change(fields)
    (tmp_path / "model.json").write_text(json.dumps(fields), "utf-8")
    return benchctl.load_model(tmp_path / "model.json")


@pytest.fixture(scope="module")
def known(pulsed):
    """3 Ah from SOC 0.9. An RC pair, and a ZARC with N = 1/2, whose step response is erfcx."""
    recording = pulsed(PULSES, r0=0.02, pairs=[(0.008, 2.0)], period_s=0.2, noise_V=2e-5)
    time_s, (held_s, levels_A) = recording.column("time_s"), np.array(PULSES, float).T
    for edge_s, step_A in zip(np.cumsum(held_s), np.diff(levels_A), strict=False):
        risen = 1 - erfcx(np.sqrt((time_s - edge_s).clip(0) / 60))
        recording.data["voltage_V"] += 0.025 * step_A * risen
    recording.data["temperature_degC"] = 25.0
    return recording


def spectrum(soc, factor=1.0, degC=25.0):
    """Of the known cell, with the capacitor that its OCV's slope of 0.7 V in 3 Ah is."""
    s = 2j * np.pi * HERTZ
    ohm = factor * (0.02 + 0.008 / (1 + 2 * s) + 0.025 / (1 + np.sqrt(60 * s))) + 0.7 / 10800 / s
    path = Path(f"{soc}-{degC}.csv")
    return Spectrum(path, "closed form", HERTZ, ohm + 2e-7 * s, soc=soc, temperature_degC=degC)


def middle(model):
    return {name: float(model.tables[name].at(0.7)) for name in TRUTH}


@pytest.mark.parametrize(("current_A", "degC", "factor"), [(-3, 25, 1), (-12, 25, 0.7), (3, 0, 2)])
def test_a_step_follows_the_closed_form(tmp_path, pulsed, current_A, degC, factor):
    def one_arc(fields):
        fields["parameters"]["N2"]["value"] = 0.5
        fields["correction"]["arc2"] = fields["correction"]["sustained"] = [[0.7], [1], [1], [0.7]]
        for each, ohm in ((fields, 0.02), (fields["other_temperatures"][0], 0.04)):
            each["tables"]["R2"]["value"], each["tables"]["R1"]["value"] = [ohm, ohm], [0]

    steps = pulsed([(300, current_A)])
    data = benchctl.simulate(changed(tmp_path, one_arc), steps, soc=0.5, temperature_degC=degC).data
    time_s = steps.column("time_s")
    behind_V = 3.6 + current_A * (1.2 * time_s / 10800 + (0.02 if degC == 0 else 0.01))
    arc_V = current_A * factor * 0.02 * (1 - erfcx(np.sqrt(time_s / 32)))
    assert data["voltage_V"].to_numpy() - behind_V == approx(arc_V, rel=0.01)


def test_pulses_alone_give_the_arcs(known):
    model = benchctl.fit("hybrid", known, capacity_Ah=3, soc=0.9)
    assert middle(model) == approx(TRUTH, rel=0.05)
    assert [model.parameters[x].value for x in ("N1", "N2")] == approx([1, 0.5], abs=0.02)
    assert model.notices[0] == "No spectra, so the arcs come from the pulses."
    assert not any("do not determine" in each for each in model.notices)


def test_pulses_of_a_cell_with_one_arc_leave_the_other_in_doubt(pulsed):
    model = benchctl.fit("hybrid", pulsed(PULSES, period_s=1, noise_V=2e-5), capacity_Ah=3, soc=0.9)
    found = middle(model)
    assert found["R1"] + found["R2"] == approx(0.025, rel=0.02)
    is_empty = min(found["R1"], found["R2"]) < 0.0005
    assert is_empty or any("do not determine" in each for each in model.notices)


def test_spectra_give_the_arcs_without_the_slope_of_the_ocv(known):
    model = benchctl.fit("hybrid", known, spectrum(0.8), spectrum(0.6), capacity_Ah=3, soc=0.9)
    assert middle(model) == approx(TRUTH, rel=0.03)
    assert model.parameters["L"].value == approx(2e-7, rel=0.01)
    assert model.ocv_V(np.array([0.6, 0.8])) == approx([3.49, 3.63], abs=5e-4)
    assert model.fit.files[0].rmse_V < 2e-4


def test_the_correction_makes_up_for_spectra_that_differ(known):
    s = 2j * np.pi * HERTZ
    doubled = replace(x := spectrum(0.7), impedance_ohm=x.impedance_ohm + 0.008 / (1 + 2 * s))
    model = benchctl.fit("hybrid", known, doubled, capacity_Ah=3, soc=0.9)
    assert model.tables["R1"].value == approx([0.016], rel=0.03)
    assert model.fit.files[0].rmse_V < 5e-4  # 8 mohm too much would be 24 mV in each pulse


def test_a_testers_lag_counts_for_little_beside_a_spectrum(known, monkeypatch):
    late_V = lfilter([0.7, 0.3], 1, known.column("voltage_V") - 3.7) + 3.7
    late = replace(known, data=known.data.assign(voltage_V=late_V))

    def error():
        model = benchctl.fit("hybrid", late, spectrum(0.7), capacity_Ah=3, soc=0.9)
        return abs(np.median(model.correction.arc1) - 1)

    ours = error()
    monkeypatch.setattr(
        "analysis.fitting.hybrid.correction._SETTLING_S", 1e-3
    )  # all rows count alike
    assert ours < error() / 3


def test_the_correction_is_shown_as_the_voltage_that_it_adds(tmp_path):
    def half_order(fields):
        fields["parameters"]["N2"]["value"], fields["tables"]["R2"]["value"] = 0.5, [0.02, 0.02]
        fields["correction"]["arc2"] = fields["correction"]["sustained"] = [[0.7], [1], [1], [0.7]]
        fields["correction"]["series"] = [[1.1], [1], [1], [1]]
        fields["other_temperatures"] = []
        fields["fit"] = {"files": [], "capacity_from": "given", "soc_range": [0, 1]}
        fields["fit"] |= {"current_range_A": [-12, 12], "voltage_range_V": [3.0, 4.2]}

    model = with_derived_tables(changed(tmp_path, half_order), None)
    arcs_ohm = 0.004 + 0.02 * (1 - erfcx(np.sqrt(18 / 32)))
    expected_V = [12 * (0.3 * arcs_ohm - 0.001), 0, 0, -12 * 0.3 * arcs_ohm]
    assert [x.value[0] for x in model.correction.voltage] == approx(expected_V, rel=0.01, abs=1e-9)
    # At 1C the OCV's 1.2 V are used up but for the drop, whose slow arc has nearly settled.
    drop_V = 3 * (0.014 + 0.02 * (1 - erfcx(np.sqrt(3300 / 32))))
    assert model.capacities.discharge[0].value == approx(3 * (1 - drop_V / 1.2), rel=0.002)
    assert model.capacities.charge[0].value == approx(3 * (1 - 2 * drop_V / 1.2), rel=0.002)
    pack = model.pack("2S3P")
    assert pack.capacities.charge[0].value == approx(3 * model.capacities.charge[0].value)
    assert pack.correction.voltage[0].values == approx(2 * model.correction.voltage[0].values)


def test_slow_curves_are_counted_over_their_own_capacity(shared_data):
    """The tester counts 3.00 Ah down and 2.62 Ah back up, which puts the curves 120 mV apart."""
    files = [next(shared_data.glob(f"cells/pana*/*{x}*")) for x in ("25degC_5Pulse", "C20_OCV")]
    model = benchctl.fit("hybrid", *files, capacity_Ah=2.9, soc=1.0)
    gap_V = model.tables["ocv_charge"].at(0.5) - model.tables["ocv_discharge"].at(0.5)
    assert 0.005 < gap_V < 0.04  # the curves, each from limit to limit, are 40 mV apart under load
    assert any("its discharge was scaled" in each for each in model.notices)


def test_ngspice_follows_series_factor_diffusion_and_heat(tmp_path):
    model = benchctl.load_model(FILE)
    theirs_V = in_ngspice(model, 0.9, 12.0, tmp_path)
    assert np.abs(theirs_V - ours_V(model, 0.9, 12.0)).max() < 1e-3


def test_spectra_carry_the_model_to_a_temperature_without_pulses(known):
    sources = (known, spectrum(0.7), replace(spectrum(0.7, 2.0), path=Path("cold.csv")))
    conditions = {"soc": [0.9, 0.7, 0.7], "temperature_degC": [25, 26, 0]}
    model = benchctl.fit("hybrid", *sources, capacity_Ah=3, **conditions)
    assert model.temperatures_degC == (0, 25)
    cold = model.circuit(np.array([0.7]), 0)
    assert cold.r0_ohm + sum(ohm for ohm, _ in cold.pairs) == approx([2 * 0.053], rel=0.03)


@pytest.mark.parametrize(
    ("spectra", "options", "message"),
    [
        ([replace(spectrum(x), soc=None) for x in (0.6, 0.8)], {}, "Give --soc for each file"),
        ([spectrum(0.6), spectrum(0.8)], {"soc": [0.9, 0.5]}, "2 values of --soc for 3 file"),
        ([], {"freq_max_Hz": 10}, "hold no spectra"),
        ([], {"arcs": 3}, "takes no --arcs"),
    ],
)
def test_what_cannot_be_fitted_is_refused(known, spectra, options, message):
    with pytest.raises(benchctl.InputError, match=message):
        benchctl.fit("hybrid", known, *spectra, **{"capacity_Ah": 3, "soc": 0.9} | options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x["parameters"]["N1"].update(value=1.2), "above 1"),
        (lambda x: x["tables"]["tau2"].update(value=[0]), "must hold times"),
        (lambda x: x["tables"].pop("Rs"), "Rs is missing"),
        (lambda x: x["correction"]["arc1"].pop(), "arc1 needs a row"),
        (lambda x: x["tables"].update(ocv_charge=x["tables"]["Rs"] | {"unit": "V"}), "not follow"),
        (lambda x: x["capacities"]["charge"].pop(), "a number in Ah"),
        (lambda x: x["correction"]["current_A"].reverse(), "must rise"),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, change, message):
    with pytest.raises(benchctl.InputError, match=message):
        changed(tmp_path, change)


def test_a_short_characterization_predicts_an_unseen_profile(cli):
    bench = ("--cell", "lfp-2p5", "--sim", "--yes")
    options = ["temperatures=none", "parts=ocv,hppc,eis", "eis.socs=80%,50%,20%", "eis.rest=10 min"]
    options += ["ocv.soc_step=10%", "ocv.rest=5 min", "hppc.soc_step=25%", "hppc.rest=4 min"]
    ran = cli("run", "characterize", *bench, "-o", "all.h5", *(f"--set={x}" for x in options))
    assert ran.code == 0, ran.err
    fitted = cli("fit", "zarc", "all.h5", "--json")
    spectra = fitted.json["spectra"]
    assert [each["soc"] for each in spectra] == approx([0.8, 0.5, 0.2], abs=0.01)
    assert spectra[1]["parameters"]["Rs"]["value"] == approx(0.010, rel=0.02)
    assert spectra[1]["bias_A"] < 0 and fitted.out.count("DC bias") == 1
    sweeps = cli("info", "all.h5", "--json").json["sweeps"]
    assert [each["soc"] for each in sweeps] == [each["soc"] for each in spectra]
    assert "DC bias" in cli("fit", "hybrid", "all.h5", "-o", "model.json").err
    random = np.random.default_rng(0)
    rows = np.column_stack([10 * np.arange(200), random.uniform(-10, 4, 200)])
    np.savetxt("p.csv", rows, "%g", ",", header="time_s,current_A", comments="", encoding="utf-8")
    cli("run", "profile", *bench, "--soc", 0.9, "--seed", 1, "--set=file=p.csv", "-o", "drive.h5")
    (result,) = cli("validate", "model.json", "--on", "drive.h5", "--json").json["results"]
    assert result["mean_absolute_error_V"] < 0.0085  # the paper's figures
    assert result["max_relative_error_percent"] < 5


def test_a_report_shows_the_spectra_of_a_run(tmp_path):
    options = {"lowest": "100 mHz", "socs": "90%", "rest": "1 min"}
    benchctl.run("eis", cell="lfp-2p5", sim=True, options=options, output=tmp_path / "run.h5")
    page = benchctl.report(tmp_path / "run.h5", output=tmp_path / "page.html").read_text("utf-8")
    assert "<h2>Impedance</h2>" in page and "DC bias" in page


def test_the_panasonic_cell_on_a_drive_cycle(shared_data):
    """The bound is the error of a plain two-pair circuit from the same pulses."""
    pulses, drive = (
        benchctl.read(*shared_data.glob(f"cells/panasonic-18650pf/*25degC_{name}*"))
        for name in ("5Pulse", "HWFT")
    )
    spectra = shared_data.glob("eis/panasonic-18650pf/25degC/*")
    hybrid = benchctl.fit("hybrid", pulses, *sorted(spectra), capacity_Ah=2.9, soc=1.0)
    plain = benchctl.fit("thevenin", pulses, rc=2, capacity_Ah=2.9, soc=1.0)
    ours_V, theirs_V = (benchctl.validate(x, drive, soc=1.0).rmse_V for x in (hybrid, plain))
    assert ours_V < 0.7 * theirs_V
