"""The simulated DAQ keeps the rows that it has worked out, but no longer than they hold."""

import numpy as np
import pytest

from benchctl._bench.simulated import SimulationSetup
from benchctl._settings.load import load_bench, load_cell
from dry_runs import full_bench
from sim_instruments.virtual.bench import virtual_bench


@pytest.fixture
def discharging():
    cell = load_cell("lg-hg2").value
    rig = SimulationSetup.for_cell(cell, 0.6, 0).virtual_rig(cell, load_bench(full_bench()).value)
    bench = virtual_bench(rig)
    bench.connect()
    bench.relays.select("discharge")
    bench.load.set_current(3.0)
    bench.load.switch(True)
    bench.sampler.start()
    return rig, bench, bench.sampler.peek(50)


def test_a_query_leaves_the_coming_rows_as_they_are(discharging):
    _, bench, before = discharging
    bench.load.measure_voltage()
    bench.sampler.advance(10)
    assert np.array_equal(bench.sampler.peek(40).voltage_V, before.voltage_V[10:])


def test_a_command_a_zeroing_and_a_fault_each_change_them(discharging):
    rig, bench, _ = discharging
    bench.load.set_current(1.0)
    current_A = bench.sampler.peek(50).current_A[-20:].mean()
    assert current_A == pytest.approx(-1.0, abs=0.15)
    bench.sampler.zero(0.5)
    assert bench.sampler.peek(50).current_A[-20:].mean() == pytest.approx(current_A - 0.5, abs=0.03)
    rig.inject("nan-reading")
    assert np.isnan(bench.sampler.peek(50).voltage_V[-1])


def test_no_row_is_offered_past_an_event_that_is_scheduled_later(discharging):
    rig, bench, _ = discharging
    rig.clock.schedule(rig.clock.now_s() + 2.05, lambda: None)
    assert len(bench.sampler.peek(50)) == 20
