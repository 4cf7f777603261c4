"""Dry runs on a source-measure unit, mostly with a 2 mAh coin cell."""

import numpy as np
import pytest

import benchctl
from analysis.uncertainty.advice import largest_source
from benchctl._bench.simulated import SimulationSetup
from benchctl._settings.plan import make_plan
from drivers.errors import InputError
from dry_runs import dry_run, is_safe, smu_bench, table
from sequences.runfile.reader import read_run
from sequences.safety.smu_switching import SmuSwitchboard
from sim_instruments.virtual.bench import virtual_bench

every_model = pytest.mark.parametrize("model", ["2400", "2450", "2460"])


def coin_run(steps, model="2450", cell="coin-nmc", **more):
    return dry_run(steps, cell=cell, bench=smu_bench(model), **more)


def test_a_coin_cell_cycles_at_a_tenth_of_c_into_analyze_and_the_report(tmp_path):
    steps = ["Charge at C/10 until 4.3 V", "Hold at 4.3 V until 40 uA", "Rest for 10 min"]
    steps = [f"{step} (10 s period)" for step in (*steps, "Discharge at 200 uA until 3.0 V")]
    where = {"cell": "coin-nmc", "bench": table("presets/smu/bench.toml")}
    path = tmp_path / "coin.h5"
    assert benchctl.run(steps, sim=True, soc=0.9, output=path, **where).status == "complete"
    soc = read_run(path, ("truth",)).tables["truth"]["soc"]
    found = benchctl.analyze(path).discharged_Ah
    assert found.value == pytest.approx(0.002 * (soc.max() - soc[-1]), abs=1.5 * found.U)
    # SPEC-2450 on the 1 mA range: 0.02 % + 60 nA, which is 0.03 %; and 0.01 % for the clock.
    assert found.u / found.value == pytest.approx(
        np.linalg.norm([2, 3, 1]) / 3**0.5 / 1e4, rel=0.03
    )
    assert "nearer the top" in largest_source(found)  # its ranges take no certificate
    benchctl.report(path, output=tmp_path / "coin.html")
    assert "Keithley 2450 1 mA range" in (tmp_path / "coin.html").read_text("utf-8")


@every_model
def test_each_mode_keeps_its_level(model):
    levels = [
        "Discharge at 20 uA",
        "Charge at 2 mW",
        "Discharge at 2 kOhm",
        "Hold at 3.88 V",
        "Rest",
    ]
    run = coin_run([f"{level} for 2 min" for level in levels], model)
    volts, amps = (
        [run.rows(step + 1)[name].iloc[-2] for step in range(5)]
        for name in ("true_voltage_V", "true_current_A")
    )
    assert amps[0] == pytest.approx(-20e-6, rel=0.003)
    assert volts[1] * amps[1] == pytest.approx(0.002, rel=0.004)
    assert volts[2] / amps[2] == pytest.approx(-2000, rel=0.004)
    assert volts[3] == pytest.approx(3.88, abs=0.003)
    assert abs(amps[4]) < 1e-8
    assert run.status == "complete" and is_safe(run.rig.state())


@every_model
def test_a_hold_ends_at_its_taper_current(model):
    run = coin_run(["Charge at 1C until 4.2 V", "Hold at 4.2 V until 40 uA"], model, soc=0.85)
    assert run.rows(2).true_current_A.iloc[-3] == pytest.approx(40e-6, rel=0.03)


@every_model
def test_graphite_is_taken_to_10_mV_and_never_below_lithium(model):
    steps = [
        "Discharge at C/5 until 0.01 V",
        "Hold at 0.01 V until C/50",
        "Charge at 1C until 1.5 V",
    ]
    run = coin_run(steps, model, "coin-graphite", soc=0.05)
    assert run.status == "complete"
    assert 0 < run.rows().true_voltage_V.min() < 0.012 and run.rows().true_voltage_V.max() < 1.51


@pytest.mark.parametrize(("verb", "edge_V"), [("Charge", 4.3), ("Discharge", 3.0)])
def test_a_step_with_no_end_voltage_trips_at_the_edge_of_the_window(verb, edge_V):
    run = coin_run([f"{verb} at 1C for 2 h"])
    assert run.status == "tripped" and f"ends a {verb.lower()} by itself" in run.reason
    assert np.abs(run.rows().true_voltage_V - edge_V).min() < 0.01
    assert run.rows().true_voltage_V.between(2.99, 4.31).all()


@every_model
@pytest.mark.parametrize(
    ("cell", "path", "edge_V"),
    [
        ("coin-nmc", "charge", 4.3),
        ("coin-nmc", "discharge", 3.0),
        ("coin-graphite", "discharge", 0.01),
    ],
)
def test_without_the_computer_the_unit_stops_at_the_window(model, cell, path, edge_V):
    plan = make_plan(["Rest for 1 s"], cell, smu_bench(model), {}, 0.5, is_dry=True)
    soc = 0.97 if path == "charge" else 0.03
    rig = SimulationSetup.for_cell(plan.cell, soc, 0).virtual_rig(plan.cell, plan.bench)
    instruments = virtual_bench(rig)
    instruments.connect()
    switchboard = SmuSwitchboard(instruments, plan.limits, rig.wiring.cell_V)
    switchboard.prepare(path, 0.001, 0.001)
    switchboard.apply(0.001 if path == "charge" else -0.001, read_back=False)
    rig.clock.sleep(3600)
    assert rig.state()["voltage_V"] == pytest.approx(edge_V, abs=0.01)
    assert rig.state()["voltage_V"] > 0


def test_a_blown_fuse_is_found_in_steps_too_short_for_the_interlock():
    steps = [{"repeat": 50, "steps": ["Charge at 1C for 0.5 s", "Discharge at 1C for 0.5 s"]}]
    run = coin_run(steps, faults=["blown-fuse@10"])
    assert run.status == "fault" and "does not flow: " in run.reason and "2 mA" in run.reason
    assert run.rows().time_s.iloc[-1] < 13


@pytest.mark.parametrize("step", ["Charge at 1C", "Charge at 20 uW", "Hold at 1 V"])
def test_a_lost_sense_lead_is_found_although_0_V_is_no_trip_level_of_graphite(step):
    run = coin_run([f"{step} for 60 s"], "2400", "coin-graphite", faults=["loose-sense-lead@10"])
    assert run.status == "fault" and "a sense lead is loose" in run.reason
    assert run.rows().time_s.iloc[-1] < 11


@every_model
def test_a_run_goes_on_after_a_power_cycle(model):
    run = coin_run(["Charge at 1C for 60 s"], model, faults=["power-cycled-supply@20"])
    assert run.status == "complete" and "pause" in set(run.table("events").kind)
    assert run.rows().true_current_A.iloc[-3] == pytest.approx(0.002, rel=0.003)
    assert is_safe(run.rig.state())


@pytest.mark.parametrize(
    ("step", "model", "cell", "reason"),
    [
        ("Discharge at 1 A for 1 s", "2400", "lg-hg2", "Keithley 2400"),
        ("Charge at 1.1 A for 1 s", "2450", "lg-hg2", "1.05 A"),
        ("Charge at 0.5 uA for 1 s", "2460", "coin-nmc", "uA"),
        ("Charge at 200 mA for 1 s", "2450", "coin-nmc", "charge_current_max_A"),
        ("Sweep at 1 mA from 10 Hz to 1 Hz", "2450", "coin-nmc", "source-measure unit"),
    ],
)
def test_pre_flight_refuses_what_the_unit_or_the_cell_cannot_take(step, model, cell, reason):
    with pytest.raises(InputError, match=reason):
        make_plan([step], cell, smu_bench(model), {}, 0.5, is_dry=True)


def test_us06_moves_its_charge_within_one_percent_each_way(tmp_path, shared_data):
    source = shared_data / "cells" / "lg-18650hg2"
    rows = benchctl.read(source / "25degC" / "551_US06_parsed.csv.gz").data
    time_s, current_A = np.asarray(rows["time_s"]), np.asarray(rows["current_A"]) * 0.002 / 3
    profile = np.c_[time_s - time_s[0], current_A][time_s - time_s[0] <= 600]
    path = tmp_path / "us06.csv"
    np.savetxt(path, profile, delimiter=",", header="time_s,current_A", comments="")
    rows = coin_run("profile", file=str(path)).rows()
    wanted_As = profile[1:, 1] * np.diff(profile[:, 0])
    moved_As = rows.true_current_A * np.diff(rows.time_s, prepend=0)
    for sign in (1, -1):
        wanted, moved = (np.clip(sign * each, 0, None).sum() for each in (wanted_As, moved_As))
        assert moved == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize("following", ["Rest", "Charge at 1C", "Discharge at C/10"])
def test_an_outage_between_a_command_and_its_first_row_counts_the_new_current(following):
    steps = ["Discharge at 1C for 1 min", f"{following} for 10 s"]
    for at_s in (6.15, 6.3, 6.45, 6.6):
        rows = coin_run(steps, requests=["skip@6"], faults=[f"outage-supply@{at_s}"]).rows()
        true_Ah = 0.002 * (rows.true_soc.iloc[-1] - rows.true_soc.iloc[0])
        assert rows.charge_Ah.iloc[-1] == pytest.approx(true_Ah, abs=0.002 / 3600)  # 1 s at 1C
