"""The curve and formula models against their papers' figures, and fitted to known parameters."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from analysis.data.curve import Curve
from analysis.data.recording import Recording
from analysis.models.core.kibam_wells import Wells
from analysis.models.core.parameters import Capacity, Table
from analysis.models.rate_2rc import TREND_UNITS, Rate2rc, Trend
from analysis.models.rint import Kibam
from analysis.models.shepherd import Shepherd
from analysis.models.tremblay import Tremblay
from analysis.simulation.simulate import simulate
from analysis.simulation.validate import validate
from benchctl import fit
from drivers.errors import InputError

HG2_POINTS = "V_full=4.135,Q_exp=2.592,V_exp=3.301,Q_nom=2.761,V_nom=3.123,I=0.6"
HG2 = {"E0": 3.4243, "K": 0.0087616, "A": 0.7257, "B": 0.7716, "R0": 0.025, "tau": 30.0}
JP15 = {"E0": 2.721, "A": 1.459, "B": 0.04013, "K": 0.0004589, "Ri": 0.002}
JP15 |= {"p0": 0.0, "p1": 0.003, "t0": 68.0, "t1": 121.0}
WELLS = Wells(available_share=0.7, rate_per_s=2e-4)


def discharge(current_A, charge_Ah, voltage, rows=200):
    """A datasheet's curve, from a function of the charge removed and the time."""
    removed_Ah = np.linspace(0, charge_Ah, rows)
    voltage_V = voltage(removed_Ah, 3600 * removed_Ah / current_A)
    return Curve(Path(f"{current_A}A.csv"), removed_Ah, voltage_V, -current_A)


def steady(current_A, times_s):
    columns = {"time_s": times_s, "current_A": current_A, "charge_Ah": current_A * times_s / 3600}
    return Recording(Path("steady.csv"), "closed form", pd.DataFrame(columns), 0.0)


def shepherd_curve(current_A):
    def voltage(q, t):
        filtered_A = current_A * (1 - np.exp(-t / 30))
        polarization_V = HG2["K"] * 2.998 / (2.998 - q) * (filtered_A + q)
        return HG2["E0"] - polarization_V - 0.025 * current_A + HG2["A"] * np.exp(-HG2["B"] * q)

    return discharge(current_A, 2.88, voltage, rows=1000)


def peukert_curves(currents_A=(0.6, 3.0, 10.0)):
    """E = 3.2 + s, R = 30 mohm, k = 1.02, C_p = 2.97 Ah."""
    charges_Ah = {each: 2.97 * each**-0.02 for each in currents_A}
    return [
        discharge(i, full, lambda q, _, i=i, full=full: 4.2 - q / full - 0.03 * i)
        for i, full in charges_Ah.items()
    ]


def two_wells(current_A, end_s):
    """The paper's equations for a 3 Ah cell, until the available well is empty."""
    c, k = WELLS.available_share, WELLS.rate_per_s

    def flow(t, x):
        across = k * (x[1] / (1 - c) - x[0] / c)
        return [across - current_A(t) / 3600, -across]

    def empty(_, x):
        return x[0]

    empty.terminal = True
    start = [3 * c, 3 * (1 - c)]
    return solve_ivp(
        flow, (0, end_s), start, events=empty, dense_output=True, rtol=1e-10, atol=1e-12
    )


def kibam_curves():
    curves = []
    for i in (0.3, 1.5, 3.0, 6.0, 12.0):
        wells = two_wells(lambda _, i=i: i, 1e5)

        def voltage(_, t, wells=wells, i=i):
            return 3.2 + wells.sol(t)[0] / (3 * WELLS.available_share) - 0.03 * i

        curves.append(discharge(i, i * wells.t[-1] / 3600, voltage))
    return curves


def test_shepherd_from_the_datasheets_points():
    model = fit("shepherd", points=HG2_POINTS, capacity_Ah=2.998, resistance_ohm=0.025)
    assert model.values == approx(HG2, rel=1e-5)
    at_points = steady(-0.6, 3600 / 0.6 * np.array([0, 2.592, 2.761]))
    assert model.voltage_V(at_points, 1.0) == approx([4.135, 3.301, 3.123], abs=1e-6)


def test_shepherds_exponential_zone_is_twice_as_short_for_lfp():
    points = {"V_full": 3.55, "Q_exp": 0.1, "V_exp": 3.3, "Q_nom": 2.2, "V_nom": 3.1, "I": 1}
    assert fit("shepherd", points=points, capacity_Ah=2.5, resistance_ohm=0.01).values["B"] == 40


def test_shepherd_charges_through_ninety_percent_without_a_pole():
    q = np.array([1.0, 0.2998, 0.1])
    charge_V = Shepherd.of(2.998, **HG2).voltage_V(steady(1.5, (1.499 - q) * 2400), 0.5)
    drop_V = HG2["K"] * 2.998 * (q / (2.998 - q) - 1.5 / (q + 0.2998))
    assert charge_V == approx(HG2["E0"] - drop_V + 0.0375 + HG2["A"] * np.exp(-HG2["B"] * q))


def test_shepherd_is_recovered_from_two_curves():
    model = fit("shepherd", shepherd_curve(0.6), shepherd_curve(6.0))
    assert model.values == approx(HG2, rel=0.01)
    assert model.capacity_Ah == approx(2.998, rel=0.001)


def test_one_curve_does_not_determine_shepherds_resistance():
    model = fit("shepherd", shepherd_curve(0.6))
    assert any("do not determine R0" in each for each in model.notices)
    assert model.values["E0"] == approx(HG2["E0"] - 0.015, abs=0.001)


def test_shepherds_points_are_found_on_a_curve():
    options = {"method": "direct", "capacity_Ah": 2.998, "resistance_ohm": 0.025}
    model = fit("shepherd", shepherd_curve(0.6), **options)
    assert model.values == approx(HG2, rel=0.005)
    assert any("Q_exp=2.592" in each for each in model.notices)


def test_rint_recovers_peukerts_law_and_both_tables():
    model = fit("rint", *peukert_curves())
    assert (model.parameters["peukert_exponent"].value, model.capacity_Ah) == approx((1.02, 2.97))
    assert model.tables["R0"].values == approx(0.03)
    assert model.tables["ocv"].values == approx(3.2 + model.tables["ocv"].soc)
    hour = np.array([1800.0])
    assert simulate(model, steady(-2.0, hour), soc=1).data["soc"][0] == approx(1 - 2**1.02 / 5.94)
    assert simulate(model, steady(2.0, hour), soc=0).data["soc"][0] == approx(2 / 5.94)


def test_a_recharge_gives_back_what_peukerts_law_took():
    model = fit("rint", *peukert_curves())
    steps = ["Discharge at 10 A for 900 s", "Rest for 1 h", *["Charge at 1 A for 4500 s"] * 2]
    data = simulate(model, steps=[f"{x} (10 s period)" for x in steps] * 5, soc=1).data
    depth = 10**1.02 / 4 / 2.97
    ends = np.interp(np.cumsum([900, 3600, 4500, 4500] * 5), data["time_s"], data["soc"])
    assert ends == approx(1 - depth * np.array([1, 1, 0.5, 0] * 5), abs=3e-4)


@pytest.mark.parametrize(("soc", "depth"), [(1.0, 0.8), (0.6, 0.2)])
def test_tremblays_soc_stays_with_the_charge_over_many_cycles(soc, depth):
    model = Tremblay.of(15.75, **JP15)
    steps = [f"{x} at 3C for {1200 * depth:g} s (10 s period)" for x in ("Discharge", "Charge")]
    data = simulate(model, steps=steps * 40, soc=soc).data
    leads = (data["soc"] - soc - data["charge_Ah"] / 15.75).to_numpy().reshape(40, -1)
    assert np.abs(leads).max() < 1 / model.efficiency(np.array([-47.25]))[0] - 1
    assert leads[-1] == approx(leads[-2], abs=1e-6)


def test_kibam_follows_the_two_wells_through_a_rest():
    line = {"ocv": Table.of("V", np.array([0.0, 1.0]), np.array([3.2, 4.2]))}
    tables = line | {"R0": Table.of("ohm", np.array([0.5]), 0.0)}
    model = Kibam(capacity=Capacity(value=3.0), tables=tables, wells=WELLS)
    data = simulate(model, steps=["Discharge at 6 A for 600 s", "Rest for 1 h"], soc=1).data[::600]
    wells = two_wells(lambda t: 6.0 * (t < 600), 4200)
    assert data["soc"].to_numpy() == approx(wells.sol(data["time_s"])[0] / 2.1, abs=1e-6)


def test_kibam_is_recovered_and_serves_a_circuit(pulsed):
    model = fit("kibam", *kibam_curves())
    found = (model.capacity_Ah, model.wells.available_share, model.wells.rate_per_s)
    assert found == approx((3.0, 0.7, 2e-4), rel=0.002)
    assert model.tables["R0"].values == approx(0.03, abs=1e-4)
    assert not any("do not determine" in each for each in model.notices)
    # With a straight OCV of 1 V per SOC the wells act as a pair of (1 - c)^2 / (k Q) and 1050 s.
    pairs = [(0.01, 20.0), (0.09 / 2e-4 / 10800, 1050.0)]
    steps = [(40, 0), *[(360, -3), (900, 0)] * 3]
    recording = pulsed(steps, pairs=pairs, ocv=lambda q: 4.0 + q / 3, period_s=1)
    circuit = fit("thevenin", recording, kibam=model, rc=1, soc=0.8)
    assert circuit.tables["R1"].values == approx(0.01, rel=0.02)
    assert validate(circuit, recording, soc=0.8).rmse_V < 1e-4


def test_tremblays_published_ocv_and_efficiencies():
    model = Tremblay.of(15.75, **JP15)
    assert model.ocv_V(np.array([1, 0.5, 0.1])) == approx([4.1800, 3.7774, 3.4820], abs=5e-5)
    for current_A, step, soc in (
        (-30, "Discharge at 30 A until 10 %", 1),
        (30, "Charge at 30 A until 100 %", 0.1),
    ):
        voltage_V = simulate(model, steps=step, soc=soc).data["voltage_V"].mean()
        loss_V = 30 * (0.002 + 0.003 * 30 / 15.75)
        share = voltage_V / (voltage_V + loss_V) if current_A < 0 else 1 - loss_V / voltage_V
        assert model.efficiency(np.array([current_A])) == approx(share, abs=0.001)


def test_tremblays_pulse_agrees_with_an_ode_solver():
    model, time_s = Tremblay.of(15.75, **JP15), np.arange(1, 61) * 10.0
    soc_per_s = 31.5 / 3600 / 15.75 / model.efficiency(np.array([-31.5]))[0]

    def slope(t, filtered_A):
        return (31.5 - filtered_A) / (68 + 121 * (1 - soc_per_s * t))

    filtered_A = solve_ivp(slope, (0, 600), [0.0], t_eval=time_s, rtol=1e-9).y[0]
    expected_V = model.ocv_V(1 - soc_per_s * time_s) - 0.002 * 31.5 - 0.006 * filtered_A
    assert model.voltage_V(steady(-31.5, time_s), 1.0) == approx(expected_V, abs=2e-5)


def test_tremblay_is_recovered(pulsed):
    truth = JP15 | {"p0": 0.001}
    block = [(120, -15), (600, 0), (60, -45), (600, 0), (60, 15), (300, 0)]
    recording = pulsed([(60, 0), *block * 13], period_s=1)
    voltage_V = Tremblay.of(15.75, **truth).voltage_V(recording, 1.0)
    recording = replace(recording, data=recording.data.assign(voltage_V=voltage_V))
    assert fit("tremblay", recording, capacity_Ah=15.75, soc=1).values == approx(truth, rel=0.02)


def test_rate_2rc_gives_the_published_curve():
    values = (-0.635, 26.85, 0.3146, -2.024, -1.269, 7.205, 0.3805e-3, 0.781, 461.6, 15.51, 2141.0)
    trends = {
        name: Trend(unit=unit, coefficients=(value,))
        for (name, unit), value in zip(TREND_UNITS.items(), values, strict=True)
    }
    model = Rate2rc(capacity=Capacity(value=2.6), trends=trends, rate_range=(0.0, 1.0))
    times_s = (1 - np.array([0.9, 0.5, 0.2, 0])) * 2.6 * 3600 / 0.5
    assert model.voltage_V(steady(-0.5, times_s), 1.0) == approx(
        [3.839, 3.808, 3.664, 2.838], abs=5e-4
    )


def rate_curve(i):
    def voltage(q, t):
        s = 1 - q / 2.6
        ocv_V = -(0.55 + 0.2 * i) * np.exp(-26 * s) + 0.3 * s**3 - 0.2 * s**2 + 0.45 * s + 3.6
        return ocv_V - i * (0.05 + 0.03 * (1 - np.exp(-t / 40)) + 0.04 * (1 - np.exp(-t / 900)))

    return discharge(i, 2.6, voltage, rows=400)


def test_rate_2rc_recovers_a_trend_and_predicts_currents_left_out():
    model = fit("rate-2rc", *map(rate_curve, (0.5, 0.9, 1.3, 1.9)))
    for i in (0.7, 1.7):
        a0, a1 = (each[0] for each in model.at(np.array([i]))[:2])
        assert (a0, a1) == approx((-0.55 - 0.2 * i, 26), rel=0.03)
        curve = rate_curve(i)
        predicted_V = model.voltage_V(steady(-i, 3600 * curve.charge_Ah / i), 1.0)
        assert np.std(predicted_V - curve.voltage_V) < 0.002
        assert predicted_V == approx(curve.voltage_V, abs=0.01)
    left_out_V = [each.left_out_rmse_V for each in model.fit.curves]
    assert left_out_V == [None, approx(0, abs=0.003), approx(0, abs=0.003), None]
    assert any("does not determine" in each for each in model.notices)


def test_rate_2rc_gives_the_same_model_for_the_same_seed():
    first, second = (fit("rate-2rc", rate_curve(1.0), seed=3).to_dict() for _ in range(2))
    assert first == second


def test_rate_2rc_beats_its_paper_on_measured_curves(shared_data):
    folder = shared_data / "cells/lg-18650hg2/25degC"
    names = ("549_C20DisCh.csv.gz", "549_Dis_0p5C.csv", "551_Cap_1C.csv", "549_Dis_2C.csv")
    curves = fit("rate-2rc", *(folder / name for name in names)).fit.curves
    assert [each.current_A for each in curves] == approx([-0.15, -1.5, -3, -6], rel=0.03)
    assert max(max(x.rmse_V, x.alone_rmse_V, x.left_out_rmse_V or 0) for x in curves) < 0.0447


DATASHEET = {"capacity_Ah": 2.998, "resistance_ohm": 0.025}
EQUAL = [discharge(i, 3.0, lambda q, _, i=i: 4.2 - q / 3 - 0.03 * i) for i in (1.0, 2.0, 3.0)]
SWAPPED = [replace(a, current_A=b.current_A) for a, b in zip(EQUAL, EQUAL[::-1], strict=True)]


@pytest.mark.parametrize(
    ("model", "sources", "options", "message"),
    [
        ("rint", EQUAL[:1], {}, "2 or more different currents.*only 1 A"),
        ("rint", EQUAL[:1] * 2, {}, "2 or more different currents"),
        ("rint", SWAPPED, {}, "Check each curve's current"),
        ("rint", EQUAL, {"rc": 1}, "rint takes no --rc"),
        ("rint", [replace(EQUAL[0], current_A=None)], {}, "Give --current"),
        ("rint", EQUAL, {"current_A": 1}, "--current has 1 value, but is needed for 0"),
        ("rate-2rc", [discharge(1.0, 3.0, lambda q, _: 0 * q)], {}, "no positive voltage"),
        ("kibam", EQUAL[:2], {}, "3 or more different currents"),
        ("kibam", EQUAL, {}, "no less charge"),
        ("tremblay", EQUAL[:1], {"capacity_Ah": 3}, "never steps"),
        ("rate-2rc", EQUAL, {"capacity_Ah": 30}, "far from a capacity"),
        ("rate-2rc", EQUAL, {"seed": -1}, "whole number"),
        ("shepherd", [], {}, "at least one file"),
        ("shepherd", [], {"points": HG2_POINTS}, "takes --capacity and --resistance"),
        ("shepherd", [], DATASHEET | {"points": "V_full=4.1"}, "needs each of"),
        ("shepherd", [], DATASHEET | {"points": HG2_POINTS.replace("2.761", "3.5")}, "Check the"),
        ("shepherd", EQUAL, {"method": "drect"}, "Did you mean 'direct'"),
    ],
)
def test_what_cannot_be_fitted_is_refused(model, sources, options, message):
    with pytest.raises(InputError, match=message):
        fit(model, *sources, **options)
