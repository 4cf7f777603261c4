"""The charge that is counted for a gap, against closed forms."""

import math
import time

import pytest

import benchctl
from benchctl._run.api import resumed_job
from benchctl._run.gap_charge import estimate_gap_charge, record_gap_charge
from benchctl._settings.plan import make_plan
from drivers.bench.left_on import LeftOn, find_left_on
from dry_runs import dry_run, plain_bench, smu_bench
from sequences.engine.checkpoint import Checkpoint
from sim_instruments.virtual.bench import virtual_bench


def estimate(last_A, found_A, gap_s):
    plan = make_plan(["Rest for 1 s"], "lg-hg2", None, None, 0.5, is_dry=True)
    found = found_A and LeftOn("charge" if found_A > 0 else "discharge", found_A, 3.7, time.time())
    return estimate_gap_charge(plan, Checkpoint.fresh(plan.cell, 0.5), last_A, found, gap_s)


@pytest.mark.parametrize("last_A", [-3.0, 0.0, 1.0])
def test_a_current_that_still_flows_has_flowed_all_the_time(last_A):
    gap = estimate(last_A, -3.0, 600)
    assert gap.charge_Ah == pytest.approx(-0.5) and 0 < gap.half_width_Ah < 0.025


@pytest.mark.parametrize("tau_s", [60, 600])
def test_the_bounds_hold_the_charge_of_a_tapering_current(tau_s):
    end_A = 0.05 + 2 * math.exp(-1800 / tau_s)
    true_Ah = (0.05 * 1800 + 2 * tau_s * (1 - math.exp(-1800 / tau_s))) / 3600
    gap = estimate(2.05, end_A, 1800)
    assert abs(gap.charge_Ah - true_Ah) <= gap.half_width_Ah


def test_no_more_is_unknown_than_the_cell_held():
    gap = estimate(-0.3, None, 36_000)
    assert gap.charge_Ah == 0 and 1.5 <= gap.half_width_Ah < 2.5


@pytest.mark.parametrize("seed", [0, 2, 5])  # the last two read the dying current as a charge
def test_the_bounds_hold_a_discharge_that_an_smu_has_finished_alone(seed):
    plan = make_plan(["Rest for 1 s"], "coin-nmc", smu_bench(), None, 0.5, is_dry=True)
    rig = dry_run(["Rest for 1 s"], cell="coin-nmc", bench=smu_bench(), soc=0.5, seed=seed).rig
    state, left = Checkpoint.fresh(plan.cell, 0.5), virtual_bench(rig)
    state.voltage_V = 3.8
    left.connect()
    left.smu.source(2.994, -0.001)
    rig.clock.sleep(50_000)
    gap = estimate_gap_charge(plan, state, -0.001, find_left_on(virtual_bench(rig)), 50_000)
    assert abs(gap.charge_Ah - 0.002 * (rig.state()["soc"] - 0.5)) <= gap.half_width_Ah


def test_a_small_current_that_has_moved_the_voltage_is_a_reversal():
    plan = make_plan(["Rest for 1 s"], "coin-nmc", smu_bench(), None, 0.5, is_dry=True)
    state, found = Checkpoint.fresh(plan.cell, 0.5), LeftOn("charge", 1e-4, 3.9, time.time())
    state.voltage_V = 3.7
    gap = estimate_gap_charge(plan, state, -0.002, found, 3600)
    assert gap.charge_Ah == pytest.approx(1e-4)


def cut_off(path, voltage_V, gap_s, found_A=-3.0):
    """A discharge of 3 A that broke off, and was found still flowing `gap_s` later."""
    with pytest.raises(benchctl.RunAborted):
        steps, faults = ["Discharge at 3 A for 100 s"], ["daq-unplugged@20"]
        benchctl.run(steps, cell="lg-hg2", sim=True, soc=0.6, output=path, faults=faults)
    job = resumed_job(path, None, False)[0]
    found = LeftOn("discharge", found_A, voltage_V, job.state.saved_unix_s + gap_s)
    return record_gap_charge(path, job.plan, job.state, -3.0, found)


def test_a_step_does_only_what_the_gap_has_left(tmp_path):
    cut_off(tmp_path / "run.h5", 3.5, 60)
    recording = benchctl.read(benchctl.resume(tmp_path / "run.h5").path)
    assert recording.data.charge_Ah.iloc[-1] == pytest.approx(-3 * 100 / 3600, rel=0.02)
    assert list(recording.gap_u_Ah) == list(recording.gaps) and len(recording.gaps) == 1
    results = benchctl.analyze(recording)
    assert results.steps[-1].end_soc == pytest.approx(0.6 - 100 / 3600, abs=1e-3)
    (u_Ah,) = recording.gap_u_Ah.values()
    assert results.discharged_Ah.u >= u_Ah and "widens" in " ".join(results.notices)
    assert any("in a gap" in each.source for each in results.discharged_Wh.budget)


def test_a_cell_that_was_drained_too_far_is_resumed_only_by_force(tmp_path):
    cut_off(tmp_path / "run.h5", 1.2, 60)
    with pytest.raises(benchctl.InputError, match="outside its voltage window"):
        benchctl.resume(tmp_path / "run.h5")
    assert benchctl.resume(tmp_path / "run.h5", force=True).status == "complete"


def test_a_load_that_has_run_the_cell_flat_is_reported_though_no_current_is_left(tmp_path):
    message = cut_off(tmp_path / "run.h5", 0.03, 36_000, found_A=0.0)
    assert "load was found still on, with no current and 0.03 V" in message
    assert "may be damaged" in message and "is not counted" in message


def test_a_supply_that_idles_is_not_taken_for_the_current_that_was_left_on():
    rig = dry_run(["Rest for 1 s"], bench=plain_bench("pm2812", "6060b")).rig
    rig.supply.core.current_setting.offset = 0.02
    rig.supply.execute("OUTP ON")
    rig.load.execute("INP ON")
    rig.load.core.current_setting.offset = rig.load.core.current_readback.offset = 0.0
    rig.clock.sleep(1)
    assert rig.state()["current_A"] == pytest.approx(0.04, abs=0.005)
    found = find_left_on(virtual_bench(rig))
    assert (found.path, found.current_A) == ("discharge", 0)
