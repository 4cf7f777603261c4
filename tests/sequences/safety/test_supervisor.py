"""No shape of sequence starves the checks. Each run is judged by the simulator's truth."""

import numpy as np
import pytest

from benchctl._bench.simulated import SimulationSetup
from dry_runs import dry_run, full_bench, hg2, is_safe, multimeter_bench, readback_bench
from recorded_runs import recorded_run
from sequences.engine.recorder import Recorder
from sequences.safety.crosscheck import CrossCheck
from sequences.safety.switching import Switchboard
from sim_instruments.electronics import voltage_input

BENCHES = pytest.mark.parametrize("bench", [None, readback_bench()], ids=["shunt", "readback"])


def rounds(*steps):
    return [{"repeat": 400, "steps": list(steps)}]


def busy_profile(sign):
    rng = np.random.default_rng(1)
    ends_s = np.cumsum(rng.uniform(0.3, 1.5, 400))
    levels_A = sign * rng.uniform(1, 4, 400)
    return [{"profile": "busy", "time_s": ends_s.tolist(), "current_A": levels_A.tolist()}]


SHAPES = {
    "short discharges": (rounds("Discharge at 6 A for 0.3 s", "Discharge at 3 A for 0.5 s"), 0.08),
    "short charges": (rounds("Charge at 2 A for 0.8 s", "Charge at 1 A for 0.4 s"), 0.93),
    "equal steps": (rounds("Discharge at 2 A for 0.4 s"), 0.08),
    "pulses": (rounds("Charge at 2 A for 0.5 s", "Rest for 0.5 s"), 0.93),
    "discharging profile": (busy_profile(-1), 0.08),
    "charging profile": (busy_profile(1), 0.93),
    "hold": (["Hold at 4.2 V for 10 min"], 0.99),
    "long discharge": (["Discharge at C/2 for 10 min"], 0.5),
}


@BENCHES
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("fault", "words"), [("loose-sense-lead", "sense lead"), ("blown-fuse", "fuse")]
)
def test_a_lasting_fault_is_seen_within_30_s(bench, shape, fault, words):
    steps, soc = SHAPES[shape]
    run = dry_run(steps, bench=bench, soc=soc, faults=[f"{fault}@17"])
    assert run.status == "fault" and words in run.reason
    assert run.rig.clock.now_s() < 17 + 30 and is_safe(run.rig.state())
    assert run.rows().true_voltage_V.between(2.5, 4.26).all()


@pytest.mark.parametrize("shape", ["short discharges", "charging profile"])
@pytest.mark.parametrize("fault", ["loose-sense-lead", "blown-fuse"])
def test_the_exit_code_and_the_file_tell_of_it(cli, shape, fault):
    steps, soc = SHAPES[shape]
    run = recorded_run(cli, steps, hg2(), soc=soc, fault=f"{fault}@12")
    assert (run.code, run.status) == (1, "fault")
    assert ("fuse" if fault == "blown-fuse" else "sense lead") in run.reason
    assert run.truth.time_s.max() < 42 and run.truth.voltage_V.between(2.5, 4.26).all()


def test_a_lead_that_comes_off_just_before_the_end_is_not_complete():
    run = dry_run(["Discharge at 1C for 10 s"], faults=["loose-sense-lead@10"])
    assert run.status == "fault" and "sense lead" in run.reason


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("rest_s", "drift_V_per_s"), [(60, -0.001), (1200, 0.0002)])
def test_nor_is_one_that_comes_off_in_the_last_rest(seed, rest_s, drift_V_per_s, monkeypatch):
    monkeypatch.setattr(voltage_input, "_FLOATING_DRIFT_V_PER_S", drift_V_per_s)
    steps = ["Discharge at 1C for 20 s", f"Rest for {rest_s} s"]
    run = dry_run(steps, seed=seed, faults=["loose-sense-lead@45"])
    assert run.status == "fault" and "sense lead" in run.reason and is_safe(run.rig.state())


@pytest.mark.parametrize("drift_V_per_s", [0.0, 0.0001, 0.001])
def test_a_lead_is_seen_whichever_way_it_drifts(drift_V_per_s, monkeypatch):
    monkeypatch.setattr(voltage_input, "_FLOATING_DRIFT_V_PER_S", drift_V_per_s)
    run = dry_run(["Discharge at C/2 for 10 min"], soc=0.9, faults=["loose-sense-lead@200"])
    assert run.status == "fault" and "sense lead" in run.reason and run.rig.clock.now_s() < 230


@pytest.mark.parametrize("at_s", range(70, 88, 2))
@pytest.mark.parametrize("fault", ["power-cycled-relays", "outage-load"])
def test_an_outage_in_the_last_checks_changes_neither_the_status_nor_the_rows(fault, at_s):
    def ending(*faults):
        steps = ["Discharge at 0.3 A until 2.5 V"]
        run = dry_run(steps, bench=multimeter_bench(), soc=0.005, faults=faults)
        return run.status, round(run.rows().voltage_V.iloc[-1], 2)

    assert ending(f"{fault}@{at_s + 6}") == ending() == ("complete", 2.5)


def test_all_rows_are_saved_while_the_last_checks_go_on(monkeypatch):
    saved_s, flush = [], Recorder.flush

    def noting(recorder, status, reason):
        flush(recorder, status, reason)
        saved_s.append((status, recorder.time_s))

    monkeypatch.setattr(Recorder, "flush", noting)
    monkeypatch.setattr("sequences.engine.recorder.FLUSH_EVERY_S", 0)
    run = dry_run(["Discharge at 1C for 20 s", "Rest for 130 s"])
    assert saved_s.count(("running", run.rows().time_s.iloc[-1])) > 2


def test_an_outage_does_not_replace_the_last_checks():
    steps = ["Discharge at 1C for 20 s", "Rest for 130 s"]
    run = dry_run(steps, faults=["loose-sense-lead@100", "outage-load@157"])
    assert run.status == "fault" and "sense lead" in run.reason


@pytest.mark.parametrize("at_s", np.arange(21.5, 23.5, 0.25))
def test_a_relay_command_that_is_lost_as_an_outage_ends_is_no_fault(at_s):
    steps = ["Discharge at 1 A for 10 s", "Rest for 8 s", "Charge at 1 A for 3 s"]
    run = dry_run(steps, bench=multimeter_bench(), soc=0.5, faults=[f"outage-relays@{at_s}"])
    assert run.status == "complete"


def test_an_event_within_a_long_block_keeps_its_time():
    run = dry_run(
        ["Discharge at 0.2C for 10 min"], faults=["late-load@100"], requests=["note x@300"]
    )
    times_s = run.table("events").groupby("kind").time_s.first() + run.origin_s
    assert 100 < times_s["link"] < 121  # the next cross-check comes within 20 s
    assert times_s["note"] == pytest.approx(300, abs=5)


def test_a_long_block_of_a_dry_run_skips_no_cross_check(monkeypatch):
    times_s, evaluate = [], CrossCheck.evaluate

    def noting(check, path, readback, last):
        times_s.append(last.time_s[-1])
        assert readback.voltage_V == pytest.approx(last.voltage_V[-1] - 3 * 0.07, abs=0.06)
        return evaluate(check, path, readback, last)

    monkeypatch.setattr(CrossCheck, "evaluate", noting)
    run = dry_run(["Discharge at 1C for 30 min"], soc=0.9)
    assert run.status == "complete" and np.allclose(run.rows().time_s.diff().dropna(), 0.1)
    assert len(times_s) >= 1800 / 18.5 and np.diff(times_s).max() < 18.5  # 0.5 % of 1 h is 18 s


@pytest.mark.parametrize("fault", ["welded-discharge-relay", "overrange-load"])
def test_the_path_that_is_not_in_use_is_watched_too(fault):
    run = dry_run(["Charge at 0.3 A for 10 min"], faults=[f"{fault}@10"])
    assert run.status == "fault" and fault.split("-")[0] in run.reason
    assert run.rig.clock.now_s() < 40


def test_without_the_response_check_the_cross_check_still_comes():
    cell = hg2(disabled_checks=["voltage-response"])
    run = dry_run(SHAPES["short charges"][0], cell=cell, faults=["loose-sense-lead@17"])
    assert run.status == "fault" and "disagree" in run.reason


def test_a_doubt_about_a_good_reading_costs_a_logged_dip_of_under_a_millivolt():
    run = dry_run(["Discharge at 1C for 200 s"], soc=0.14)  # the OCV table bends at 0.1
    events, current_A = run.table("events"), run.rows().true_current_A.iloc[30:-5]
    assert run.status == "complete" and 1 <= (events.kind == "check").sum() <= 3
    assert 0 < np.ptp(current_A) * 0.027 < 0.001


def test_a_dip_whose_command_is_slow_is_waited_for(monkeypatch):
    rigs, build, set_level = [], SimulationSetup.virtual_rig, Switchboard._set_load_level

    def acting_at_its_end(switchboard, level_A):
        if not switchboard.setpoint_A:
            return set_level(switchboard, level_A)
        now_s = switchboard._bench.sampler.now_s()
        rigs[0].clock.sleep(round(now_s + 0.9, 1) - now_s)  # to the end of a row
        return rigs[0].load.execute(f"CURR {level_A}")

    monkeypatch.setattr(
        SimulationSetup, "virtual_rig", lambda *given: rigs.append(build(*given)) or rigs[0]
    )
    monkeypatch.setattr(Switchboard, "_set_load_level", acting_at_its_end)
    run = dry_run(["Discharge at 1C for 200 s"], soc=0.14)
    assert run.status == "complete" and (run.table("events").kind == "check").any()


def test_pulses_between_rests_are_never_drawn_out():
    steps = [{"repeat": 30, "steps": ["Discharge at 3 A for 1 s", "Rest for 4 s"]}]
    edges_s = dry_run(steps).table("edges").time_s.to_numpy()
    assert np.diff(edges_s)[::2] == pytest.approx(1.0, abs=0.12)


@pytest.mark.parametrize(
    ("step", "soc"), [("Charge at 4 A for 10 s", 0.995), ("Discharge at 9 A for 10 s", 0.005)]
)
def test_a_step_without_a_voltage_limit_does_not_jump_far_past_the_window(step, soc):
    run = dry_run([step], bench=full_bench(), soc=soc)
    assert run.status == "tripped" and run.rows().true_voltage_V.between(2.44, 4.26).all()


def test_a_sweep_that_would_pull_the_cell_below_its_window_is_not_started():
    run = dry_run(["Sweep at 8 A from 100 Hz to 10 Hz"], soc=0.005)
    assert run.status == "tripped" and "could pull" in run.reason
    assert run.rows().true_voltage_V.min() > 2.5


def test_a_spectrum_is_not_taken_through_a_loose_sense_lead():
    run = dry_run(["Sweep at 1C from 1 kHz to 1 Hz"], faults=["loose-sense-lead@15"])
    assert run.status == "fault" and "sense lead" in run.reason and run.rig.clock.now_s() < 25


def test_a_cell_far_below_a_typical_resistance_raises_no_doubts():
    tables = hg2()["simulation"] | {"r0_ohm": [0.0015], "rc": []}
    cell = {key: value for key, value in hg2(simulation=tables).items() if key != "resistance_ohm"}
    steps = [{"repeat": 8, "steps": ["Charge at 3 A for 0.4 s", "Charge at 0.3 A for 0.4 s"]}]
    run = dry_run(steps, cell=cell)
    assert run.status == "complete" and "check" not in set(run.table("events").kind)
