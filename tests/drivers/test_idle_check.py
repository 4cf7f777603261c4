"""A bench counts as safe only if it measures so."""

import math

import pytest

from drivers.bench import idle_check
from dry_runs import dry_run, full_bench, is_safe, readback_bench
from sim_instruments.virtual.bench import virtual_bench

UNSAFE = "NOT CONFIRMED SAFE"


@pytest.mark.parametrize("bench", [full_bench, readback_bench])
@pytest.mark.parametrize("path", ["charge", "discharge"])
def test_a_run_that_ends_with_a_welded_relay_is_not_safe(bench, path):
    steps = [f"{path} at 1 A for 20 s"]
    run = dry_run(steps, bench=bench(), faults=[f"welded-{path}-relay@12"])
    assert run.rig.state()["relays_closed"] == [path]
    assert run.status == "fault" and UNSAFE in run.reason and "Disconnect the cell" in run.reason
    assert f"the {path} relay is welded" in run.reason.partition(UNSAFE)[2]


def test_the_shunt_shows_a_current_through_an_instrument_that_does_not_answer():
    faults = ["welded-discharge-relay@10", "dead-load@11"]
    run = dry_run(["Discharge at 3 A for 20 s"], faults=faults)
    assert run.rig.state()["current_A"] == pytest.approx(-3, abs=0.1)
    assert run.status == "fault" and "A still flows through the shunt" in run.reason


@pytest.mark.parametrize("seed", range(10))
def test_a_sound_bench_measures_safe(seed):
    rig = dry_run(["Charge at 2 A for 1 s"], seed=seed).rig
    bench = virtual_bench(rig)
    bench.sampler.start()
    assert bench.make_safe() == {} and is_safe(rig.state())


def test_terminals_that_only_hold_their_charge_are_no_welded_relay(monkeypatch):
    bench = virtual_bench(dry_run(["Rest for 1 s"]).rig)
    start_s = bench.clock.now_s()
    monkeypatch.setattr(
        bench.load, "measure_voltage", lambda: 4 - 0.1 * (bench.clock.now_s() - start_s)
    )
    assert idle_check.cell_behind_relay(bench.load, "discharge", bench.clock, 3.0) is None


@pytest.mark.parametrize(("readings_A", "flows"), [([2, 0, 2], True), ([0, 2, 0], False)])
def test_one_false_reading_decides_nothing(monkeypatch, readings_A, flows):
    bench = virtual_bench(dry_run(["Rest for 1 s"]).rig)
    readings = iter(readings_A + readings_A[-1:] * 100)
    monkeypatch.setattr(bench.load, "measure_current", lambda: next(readings))
    assert bool(idle_check.current_in_instrument(bench.load, bench.clock)) == flows


@pytest.mark.parametrize(
    "first_V",
    [[0.0], [9.0], [3.7, 3.7, 3.7, 0.0], [3.7 + 0.12 * math.exp(-n / 4) for n in range(20)]],
    ids=["zero-first", "wild-first", "zero-later", "relaxing-after-a-charge"],
)
def test_a_welded_relay_is_not_hidden_by_a_glitch_or_a_relaxing_cell(monkeypatch, first_V):
    bench = virtual_bench(dry_run(["Rest for 1 s"]).rig)
    readings_V = iter(first_V + [3.7] * 100)
    monkeypatch.setattr(bench.supply, "measure_voltage", lambda: next(readings_V))
    assert "welded" in idle_check.cell_behind_relay(bench.supply, "charge", bench.clock, 3.0)
