"""What a Thevenin model does beyond a linear circuit, and that a fit finds it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from analysis.models.core.parameters import Parameter, Table
from analysis.models.load import load_model
from analysis.readers import read
from analysis.simulation.simulate import simulate
from analysis.simulation.validate import validate
from benchctl import fit
from drivers.errors import InputError

UNITS = {"time": "s", "voltage": "V", "gain": "1", "soc": "1"}
PULSES = [(40, 0), *[(360, -3), (900, 0)] * 3]
BLOCK = [(10, -3), (300, 0), (10, -9), (300, 0), (10, -18), (300, 0), (300, -3), (1500, 0)]
SCALE = {"capacity_Ah": 3.0, "soc": 0.8}


@pytest.fixture
def having(model_file):
    """The kept model (R0 20 mohm; 10 mohm and 30 s) with more parameters and constant tables."""

    def make(tables=(), **values):
        model = load_model(model_file)
        parameters = {
            name: Parameter(value=value, unit=UNITS[name.rpartition("_")[2]])
            for name, value in values.items()
        }
        more = {name: Table.of(unit, np.array([0.5]), value) for name, unit, value in tables}
        kept = {name: table for name, table in model.tables.items() if name != "C1"}
        return type(model)(capacity=model.capacity, tables=kept | more, parameters=parameters)

    return make


def measured(model, recording, soc, **columns):
    voltage_V = model.voltage_V(recording, soc)
    return replace(recording, data=recording.data.assign(voltage_V=voltage_V, **columns))


def added_V(model, plain, recording):
    return model.voltage_V(recording, 0.8) - plain.voltage_V(recording, 0.8)


def test_diffusion_follows_the_series_for_a_sphere(having, pulsed):
    recording = pulsed([(1000, -3)], period_s=5)
    orders = np.arange(1, 200) * np.pi
    roots = np.array([brentq(lambda x: np.tan(x) - x, n, n + np.pi / 2 - 1e-9) for n in orders])
    left = 10 / roots**2 @ np.exp(-np.outer(roots**2, recording.column("time_s")) / 3000)
    settled_V = -1.2 * 3000 / 15 / 3600
    found_V = added_V(having(diffusion_time=3000.0), having(), recording)
    assert found_V == approx(settled_V * (1 - left), abs=0.03 * -settled_V)
    assert found_V[-1] == approx(settled_V, rel=0.001)


def test_kinetics_saturation_and_heating_follow_their_formulas(having, pulsed):
    recording = pulsed([(300, -12)], period_s=0.1)
    time_s = recording.column("time_s")
    risen = 1 - np.exp(-time_s / 30)
    kinetic_V = (0.12 - 0.05 * np.arcsinh(0.12 / 0.05)) * risen
    assert added_V(having(kinetic_voltage=0.05), having(), recording) == approx(kinetic_V)
    saturated_V = 0.12 * risen - 0.05 * np.arcsinh(0.12 * risen / 0.05)
    assert added_V(having(saturation_voltage=0.05), having(), recording) == approx(saturated_V)
    bare = [("R1", "ohm", 0.0)]
    kept = 1 / (1 + 0.02 * 16 * (1 - np.exp(-time_s / 200)))
    warm = having(bare, heating_gain=0.02, heating_time=200.0)
    assert added_V(warm, having(bare), recording) == approx(0.24 * (1 - kept))


def test_hysteresis_moves_with_the_charge_and_stays_at_rest(having, pulsed):
    model = having([("hysteresis", "V", 0.02)], hysteresis_soc=0.05)
    found_V = added_V(model, having(), pulsed([(180, -3), (3600, 0), (180, 3)], period_s=180))
    down = np.exp(-1) - 1
    assert found_V == approx(0.02 * np.array([down] * 21 + [1 + (down - 1) / np.e]))


def test_hysteresis_is_found_and_recovered(having, pulsed):
    truth = having([("hysteresis", "V", 0.02)], hysteresis_soc=0.02)
    steps = [(40, 0), *[(360, -3), (900, 0)] * 4, *[(360, 3), (900, 0)] * 4]
    model = fit("thevenin", measured(truth, pulsed(steps, period_s=1), 0.8), **SCALE)
    assert model.tables["hysteresis"].values == approx(0.02, rel=0.02)
    assert model.parameters["hysteresis_soc"].value == approx(0.02, rel=0.02)


def test_the_effects_of_current_are_recovered(having, pulsed):
    values = {"kinetic_voltage": 0.08, "saturation_voltage": 0.03}
    values |= {"heating_gain": 0.03, "heating_time": 250.0}
    truth = having([("tau1", "s", 2.0), ("R2", "ohm", 0.03), ("tau2", "s", 80.0)], **values)
    drive = pulsed([(40, 0), *BLOCK * 3], period_s=0.2)
    squares = pulsed(
        [(40, 0), *[(s, i * i / 9) for s, i in BLOCK] * 3],
        period_s=0.2,
        r0=0,
        pairs=[(2.0, 250.0)],
        ocv=np.zeros_like,
    )
    recording = measured(truth, drive, 0.8, temperature_degC=25 + squares.column("voltage_V"))
    model = fit("thevenin", recording, rc=2, effects="kinetics,saturation,heating", **SCALE)
    assert {name: x.value for name, x in model.parameters.items()} == approx(values, rel=0.03)
    assert model.tables["R2"].values == approx(0.03, rel=0.03)


def test_diffusion_is_recovered(having, pulsed):
    truth = having([("tau1", "s", 3.0)], diffusion_time=3000.0)
    recording = measured(truth, pulsed([(40, 0), *BLOCK * 3], period_s=0.5), 0.8)
    model = fit("thevenin", recording, rc=1, effects=["diffusion"], **SCALE)
    assert model.parameters["diffusion_time"].value == approx(3000, rel=0.02)


def arrhenius(degC):
    return np.exp(3000 * (1 / (degC + 273.15) - 1 / 298.15))


def at(pulsed, degC):
    factor = arrhenius(degC)
    return pulsed(PULSES * 2, r0=0.02 * factor, pairs=[(0.025 * factor, 40.0)], period_s=1)


def test_tables_over_temperature_predict_one_between(pulsed):
    model = fit("thevenin", at(pulsed, 0), at(pulsed, 30), temperature_degC=[0, 30], **SCALE)
    assert (model.temperatures_degC, model.temperature_degC) == ((0, 30), 30)
    assert validate(model, at(pulsed, 12), soc=0.8, temperature_degC=12).rmse_V < 2e-4
    assert model.cell_tables()["simulation"]["activation_K"] == approx(3000, rel=0.01)
    assert "Give --temperature" in simulate(model, at(pulsed, 12), soc=0.8).notices[0]
    steps = ["Soak at 5 degC for 1 s", "Discharge at 3 A for 0.1 s"]
    voltage_V = simulate(model, steps=steps, soc=0.8).data["voltage_V"].iloc[-1]
    assert voltage_V == approx(3.7 - 3 * arrhenius(5) * (0.02 + 0.025 / 400), abs=3e-4)
    assert (
        "temperature spans 60"
        in simulate(model, steps=steps[1], soc=0.8, temperature_degC=60).notices[0]
    )


def test_steps_without_a_temperature_have_the_band_of_the_main_tables(pulsed):
    model = fit("thevenin", at(pulsed, 0), at(pulsed, 30), temperature_degC=[0, 30], rc=1, **SCALE)
    unset, main = (
        simulate(model, steps="Discharge at 3 A for 5 s", soc=0.7, temperature_degC=x, band=True)
        for x in (None, 30)
    )
    assert unset.data["u_residuals_V"].tolist() == approx(main.data["u_residuals_V"].tolist())


def test_an_ocv_that_temperature_cannot_explain_is_queried(pulsed):
    def notices(lower_V):
        cold = pulsed(PULSES * 2, ocv=lambda q: 3.7 - lower_V + 0.07 / 0.3 * q, period_s=1)
        return " ".join(fit("thevenin", cold, at(pulsed, 30), **options).notices)

    options = SCALE | {"temperature_degC": [0, 30], "rc": 1}
    assert "at 0 degC is 30 mV from that at 30 degC" in notices(0.03)
    assert "temperature explains" not in notices(0.005)


@pytest.mark.parametrize("offset_A", [-0.01, 0.01])
def test_a_slow_cycle_with_an_offset_in_its_current_is_aligned(pulsed, offset_A):
    def ocv_V(charge_Ah):
        return 4.2 + 0.4 * charge_Ah + 0.06 * charge_Ah**2

    pulses = pulsed([(40, 0), *[(360, -3), (900, 0)] * 9], ocv=ocv_V, period_s=2)
    slow = pulsed([(600, 0), (66000, -0.15), (66000, 0.15), (600, 0)], ocv=ocv_V, period_s=60)
    read_A = slow.column("current_A") + offset_A * (slow.column("current_A") != 0)
    slow = replace(slow, data=slow.data.assign(current_A=read_A, charge_Ah=read_A.cumsum() / 60))
    model = fit("thevenin", pulses, slow, capacity_Ah=3)
    factors = re.search(r"scaled by (\S+) and its charge by (\S+)\.", " ".join(model.notices))
    expected = [0.15 / (0.15 - offset_A), 0.15 / (0.15 + offset_A)]
    assert list(map(float, factors.groups())) == approx(expected, abs=0.002)
    soc = np.linspace(0.1, 1, 10)
    assert model.ocv_V(soc) == approx(ocv_V(3 * soc - 3), abs=0.001)


def test_two_temperatures_in_one_file_are_told_apart(pulsed):
    steps = [(900, 0), (60, -3), (900, 0), (60, 3)] * 6
    cold, warm = (pulsed(steps, r0=ohm, period_s=1) for ohm in (0.04, 0.02))
    is_cold = cold.column("time_s") < 3 * 1920 + 800
    voltage_V = np.where(is_cold, cold.column("voltage_V"), warm.column("voltage_V"))
    data = cold.data.assign(voltage_V=voltage_V, temperature_degC=np.where(is_cold, 5.0, 25.0))
    model = fit("thevenin", replace(cold, data=data), rc=1, **SCALE)
    assert model.tables["R0"].values == approx(0.02, rel=0.01)
    assert model.other_temperatures[0].tables["R0"].values == approx(0.04, rel=0.01)


def test_a_long_drive_cycle_without_rests_is_fitted(having, pulsed):
    levels_A = np.random.default_rng(0).normal(-0.15, 3, 20_000).round(1)
    drive = pulsed([(1, 0)], period_s=1)
    columns = {"time_s": np.arange(1.0, 20_001), "current_A": levels_A}
    data = type(drive.data)(columns | {"charge_Ah": levels_A.cumsum() / 3600})
    model = fit("thevenin", measured(having(), replace(drive, data=data), 0.8), **SCALE)
    for name, value in (("R0", 0.02), ("R1", 0.01), ("tau1", 30)):
        assert model.tables[name].values == approx(value, rel=0.02)


@pytest.mark.parametrize("degree", [None, 1])
def test_the_direct_method_reads_each_pulse(pulsed, degree):
    model = fit("thevenin", pulsed(PULSES), method="direct", degree=degree, **SCALE)
    assert model.ocv_V(np.array([0.8, 0.5])) == approx([3.70, 3.49], abs=1e-3)
    for name, value in (("R0", 0.022), ("R1", 0.025), ("C1", 1600)):
        assert model.tables[name].values == approx(value, rel=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effects": "hysterisis"}, "Did you mean 'hysteresis'"),
        ({"effects": "hysteresis"}, "needs both a sustained charge"),
        ({"effects": "kinetics"}, "needs pulses at several currents"),
        ({"degree": 3}, "Add --method direct"),
        ({"method": "direct", "degree": 5}, "lower --degree"),
        ({"method": "direct", "rc": 2}, "one RC pair"),
        ({"temperature_degC": 298.15}, "Give it in degC"),
        ({"temperature_degC": [10, 20]}, "2 values of --temperature"),
    ],
)
def test_what_the_data_cannot_show_is_refused(pulsed, options, message):
    with pytest.raises(InputError, match=message):
        fit("thevenin", pulsed(PULSES, period_s=1), **SCALE, **options)


def test_small_changes_in_the_data_hardly_change_the_model(shared_data, pulsed):
    (path,) = (shared_data / "cells/nissan-leaf-2013").glob("*HPPC-25C*")
    pulses = read(path)
    rows = pulses.data
    earlier = rows.assign(charge_Ah=rows["charge_Ah"] + rows["current_A"][0] / 3600)
    noise_V = np.random.default_rng(7).normal(0, 3e-4, len(rows))
    probe = pulsed([(20, -100), (20, 30), (30, -30), (10, 0)] * 35, period_s=1)
    first_V, *others_V = (
        fit("thevenin", each, capacity_Ah=33.1).voltage_V(probe, 0.95)
        for each in (
            pulses,
            replace(pulses, data=earlier, start_s=pulses.start_s - 1),
            replace(pulses, data=rows.assign(voltage_V=rows["voltage_V"] + noise_V)),
        )
    )
    assert np.sqrt(np.mean((others_V - first_V) ** 2, axis=1)).max() < 0.004


def test_the_panasonic_cells_pulses_predict_two_unseen_drive_cycles(shared_data):
    def file(name):
        return next((shared_data / "cells/panasonic-18650pf").glob(f"*25degC_{name}*"))

    model = fit("thevenin", file("5Pulse"), capacity_Ah=2.9)
    assert validate(model, file("US06"), soc=1).rmse_V < 0.022
    assert validate(model, file("HWFT"), soc=1).rmse_V < 0.022
