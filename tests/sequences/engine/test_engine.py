import numpy as np
import pytest

from dry_runs import dry_run, full_bench, hg2, is_safe, readback_bench
from sim_instruments.electronics.sources import SupplyCore

BENCHES = pytest.mark.parametrize("bench", [None, readback_bench()], ids=["shunt", "readback"])


@BENCHES
@pytest.mark.parametrize(
    ("cell", "top_V", "current_A", "soc"),
    [("lg-hg2", 4.2, 1.5, 0.9), ("lg-hg2", 4.2, 4, 0.985), ("lfp-2p5", 3.6, 2.5, 0.9)],
)
def test_cv_holds_within_3_mV_until_the_taper(bench, cell, top_V, current_A, soc):
    run = dry_run("cccv", cell=cell, bench=bench, soc=soc, current_A=current_A)
    assert run.status == "complete"
    assert run.rows(2).voltage_V.to_numpy() == pytest.approx(top_V, abs=0.003)
    assert run.rig.state()["soc"] == pytest.approx(1, abs=0.005)
    assert is_safe(run.rig.state()) and not run.rig.wiring.abuses


@BENCHES
@pytest.mark.parametrize("soc", [0.9, 0.98, 0.995, 1.0])
def test_a_fast_charge_into_a_full_lfp_cell_is_never_10_mV_over(bench, soc):
    run = dry_run("cccv", cell="lfp-2p5", bench=bench, soc=soc, current_A=5)
    assert run.status == "complete"
    assert run.rows().voltage_V.max() < 3.61


def test_a_voltage_below_the_cell_is_held_by_the_load():
    run = dry_run(["Hold at 3.75 V for 10 min"])
    rows = run.rows().iloc[60:-10]
    assert rows.voltage_V.to_numpy() == pytest.approx(3.75, abs=0.003)
    assert (rows.true_current_A < 0).all()


@pytest.mark.parametrize(
    ("step", "held", "value"),
    [
        ("Discharge at 10 W for 5 min", lambda r: r.true_voltage_V * r.true_current_A, -10),
        ("Charge at 8 W for 5 min", lambda r: r.true_voltage_V * r.true_current_A, 8),
        ("Discharge at 2 Ohm for 5 min", lambda r: r.true_voltage_V / r.true_current_A, -2),
    ],
)
def test_power_and_resistance_are_held(step, held, value):
    rows = dry_run([step]).rows().iloc[30:-10]
    assert held(rows).to_numpy() == pytest.approx(value, rel=0.006)


@pytest.mark.parametrize(
    ("ending", "measure", "value", "within"),
    [
        ("0.2 Ah", lambda r: -r.true_current_A.sum() / 36000, 0.2, 0.0005),
        ("1 Wh", lambda r: -(r.true_current_A @ r.true_voltage_V) / 36000, 1.0, 0.003),
        ("50 % SOC", lambda r: r.true_soc.iloc[-1], 0.5, 0.0003),
        ("3.6 V", lambda r: r.voltage_V.min(), 3.6, 0.0002),
        ("26.5 degC", lambda r: r.temperature_degC.max(), 26.5, 0.02),
    ],
)
def test_a_step_ends_where_it_says(ending, measure, value, within):
    run = dry_run([f"Discharge at 1C for 50 min or until {ending}"])
    assert list(run.table("steps").ended_by) == [ending]
    assert measure(run.rows()) == pytest.approx(value, abs=within)


def test_a_rest_ends_when_the_slope_has_died_down():
    run = dry_run(["Discharge at 1C for 6 min", "Rest until 0.1 mV/min"])
    # 75 mV decays with 40 s. The slope is that between two 30 s means, and so 30 s old.
    expected_s = 40 * np.log(0.075 / 40 / (1e-4 / 60)) + 30
    rest = run.table("steps").iloc[1]
    assert rest.end_s - rest.start_s == pytest.approx(expected_s, abs=8)


@BENCHES
def test_pulses_keep_their_times_and_rests_have_no_current(bench):
    run = dry_run("pdt", bench=bench, soc=1.0, pulses=3, pulse_s=30, rest_s=60)
    edges_s = run.table("edges").time_s.to_numpy()
    assert np.diff(edges_s) == pytest.approx([30, 60, 30, 60, 30], abs=0.12)
    rows = run.rows()
    assert (rows[rows.step % 2 == 1].current_A == 0).all()
    assert np.diff(rows.time_s) == pytest.approx(0.1)
    truth = rows.true_current_A.to_numpy()
    started_s = rows.time_s[np.flatnonzero(truth)[0]] - 0.1 * truth[truth != 0][0] / truth.min()
    assert edges_s[0] == pytest.approx(started_s, abs=0.002)


def test_raw_samples_around_an_edge_show_the_ohmic_step():
    edge = dry_run(["Discharge at 1C for 2 s"]).table("edges").iloc[0]
    voltage_V, current_A = edge.raw_voltage_V, edge.raw_current_A
    step_V = voltage_V[210:310].mean() - voltage_V[:190].mean()
    assert step_V / current_A[210:310].mean() == pytest.approx(0.0219, rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_the_shunt_is_zeroed(seed):
    rows = dry_run(["Discharge at 0.5 A for 60 s"], seed=seed).rows()
    flowing = rows[rows.true_current_A < -0.4]
    # Unzeroed, the channel's 1.5 mV would be 150 mA.
    assert (flowing.current_A - flowing.true_current_A).mean() == pytest.approx(0, abs=0.0025)


def test_a_repeat_ends_with_the_round_that_meets_its_until():
    steps = dry_run("pdt", soc=0.25, rest_s=60).table("steps")
    assert list(steps.ended_by) == ["40 s", *["360 s", "60 s"] * 2, "2.5 V", "60 s"]


def test_a_longer_period_loses_no_charge():
    fine, coarse = (
        dry_run([f"Discharge at 1C for 95 s{p}"]).rows() for p in ("", " (10 s period)")
    )
    assert len(coarse) < 25
    assert coarse.charge_Ah.iloc[-1] == pytest.approx(fine.charge_Ah.iloc[-1], rel=1e-6)


@pytest.mark.parametrize(
    ("step", "changes", "soc", "words"),
    [
        ("Discharge at 1C for 1 h", {}, 0.1, "voltage_min_V"),
        ("Charge at 1C for 1 h", {}, 0.9, "voltage_max_V"),
        ("Discharge at 3C for 15 min", {"temperature_max_degC": 30}, 1.0, "temperature"),
        ("Charge at 1 A for 1 h", {"charge_temperature_min_degC": 30}, 0.5, "for charging"),
        ("Discharge at 1C until 2.5 V", {"step_charge_max_Ah": 1.0}, 1.0, "step_charge_max_Ah"),
        ("Rest until 4.1 V", {"step_duration_max_s": 600}, 0.5, "step_duration_max_s"),
    ],
)
def test_a_crossed_limit_trips_and_leaves_the_bench_safe(step, changes, soc, words):
    run = dry_run([step, "Rest for 1 min"], cell=hg2(**changes), soc=soc)
    assert run.status == "tripped" and words in run.reason
    assert is_safe(run.rig.state())
    assert run.rows().true_voltage_V.between(2.455, 4.245).all()
    assert run.table("events").message.iloc[-1] == run.reason


def test_the_instruments_own_protections_follow_the_cell():
    rig = dry_run(["Rest for 1 s"], cell=hg2(discharge_current_max_A=5.0)).rig
    assert rig.load.core.protected and 5 < rig.load.core.protection_A < 6
    assert 4.2 < rig.supply.core.protection_V < 5.2


@pytest.mark.parametrize("seed", range(3))
def test_a_shunt_lets_later_pulses_start_on_their_level(seed):
    rows = dry_run("pdt", soc=1.0, pulses=2, pulse_s=10, rest_s=10, current_A=0.3, seed=seed).rows(
        4
    )
    assert rows.true_current_A.iloc[1:-2].to_numpy() == pytest.approx(-0.3, abs=0.005)


@BENCHES
@pytest.mark.parametrize("lag_s", [0.3, 0.45])
def test_cv_stays_calm_on_a_supply_that_follows_late(bench, lag_s, monkeypatch):
    set_current = SupplyCore.set_current

    def late(core, current_A):
        def follow():
            set_current(core, current_A)
            core._wiring.update()

        core._wiring.clock.schedule(core._wiring.clock.now_s() + lag_s, follow)

    monkeypatch.setattr(SupplyCore, "set_current", late)
    run = dry_run("cccv", bench=bench, soc=0.95, current_A=4)
    assert run.status == "complete" and run.rows().voltage_V.max() < 4.21
    assert run.rig.state()["soc"] == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("seed", range(4))
def test_without_relays_the_idle_supply_does_not_drain_a_full_cell(seed):
    bench = full_bench(relays=None)
    run = dry_run(["Rest for 10 min", "Discharge at 1C for 1 min"], bench=bench, soc=1.0, seed=seed)
    rows = run.rows()
    assert run.status == "complete"
    error_A = rows.current_A - rows.true_current_A
    assert error_A[rows.step == 1].abs().rolling(10).mean().max() < 0.02
    # The shunt's zero hides the supply's idle current, which is taken as its nominal 20 mA.
    unknown_A = 0.02 - rows.true_current_A[rows.step == 1].median()
    assert (error_A[rows.step == 2] - unknown_A).abs().rolling(10).mean().max() < 0.006


def test_without_a_shunt_a_relay_that_closes_in_a_rest_is_found():
    run = dry_run(["Rest for 1 h"], bench=readback_bench(), faults=["welded-charge-relay@100"])
    assert run.status == "fault" and "welded" in run.reason and run.rig.clock.now_s() < 250
