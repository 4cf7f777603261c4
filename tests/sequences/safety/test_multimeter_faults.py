"""Glitches, outages and faults of a multimeter and a serial relay board, in dry runs."""

import re

import pytest

from dry_runs import dry_run, is_safe, multimeter_bench
from sim_instruments.devices.voltmeters import VoltmeterCore
from sim_instruments.faults import GLITCHES, OUTAGES

ROLES = ("voltmeter", "relays")
BENCHES = {
    "preset": multimeter_bench(),
    "dm3058": multimeter_bench(
        supply={"model": "e36312a"}, voltmeter={"model": "dm3058"}, relays={"model": "usb-rly02"}
    ),
}
each_bench = pytest.mark.parametrize("bench", BENCHES.values(), ids=BENCHES)
each_action = pytest.mark.parametrize("action", ["Charge", "Discharge"])


def charges_As(run):
    """The charge that was counted, and the true one."""
    rows = run.rows()
    return 3600 * rows.charge_Ah.iloc[-1], 3600 * 3.0 * (rows.true_soc.iloc[-1] - 0.6)


@each_bench
@pytest.mark.parametrize("glitch", [name for name in GLITCHES if name.endswith(ROLES)])
def test_a_glitch_neither_pauses_a_run_nor_enters_its_data(glitch, bench):
    run = dry_run(["Discharge at 2 A for 30 s"], bench=bench, faults=[f"{glitch}@15"])
    assert run.status == "complete" and not run.rig.wiring.faults and not run.rig.wiring.abuses
    assert "pause" not in set(run.table("events").kind)
    rows = run.rows()
    steady = rows[rows.true_current_A.diff().abs().rolling(3, center=True).max() < 0.01]
    assert (steady.voltage_V - steady.true_voltage_V).abs().max() < 0.003


@each_bench
@each_action
@pytest.mark.parametrize("outage", [name for name in OUTAGES if name.endswith(ROLES)])
def test_after_an_outage_the_step_still_moves_its_charge(outage, action, bench):
    steps = [f"{action} at 2 A for 60 s", "Rest for 5 s"]
    # The board is asked every 20 s, so at one of these times its silence is met.
    runs = [dry_run(steps, bench=bench, faults=[f"{outage}@{at_s}"]) for at_s in (8, 28)]
    for run in runs:
        assert run.status == "complete" and is_safe(run.rig.state()), run.reason
        counted_As, true_As = charges_As(run)
        # A silence, or a relay that has dropped, is known only after some 3 s.
        assert abs(true_As) == pytest.approx(120, abs=7)
        assert counted_As == pytest.approx(true_As, abs=6)
    assert any("pause" in set(run.table("events").kind) for run in runs)


def test_a_power_cycled_multimeter_gets_its_high_input_resistance_back():
    run = dry_run(["Rest for 60 s"], bench=BENCHES["preset"], faults=["power-cycled-voltmeter@20"])
    assert run.status == "complete" and run.rig.voltmeter.core.input_ohm == 1e10


@each_bench
@each_action
@pytest.mark.parametrize(
    ("fault", "words", "within_s"),
    [
        ("dead-voltmeter", "did not answer", 5),
        ("dead-relays", r"did not answer.*NOT CONFIRMED SAFE", 25),
        ("loose-sense-lead", "sense lead", 30),
        ("frozen-reading", "frozen", 4),
    ],
)
def test_a_lasting_fault_stops_the_current_in_time(fault, words, within_s, action, bench):
    run = dry_run([f"{action} at 2 A for 100 s"], bench=bench, faults=[f"{fault}@20"])
    state = run.rig.state()
    assert run.status == "fault" and re.search(words, run.reason), run.reason
    assert state["current_A"] == 0 and bool(state["relays_closed"]) == (fault == "dead-relays")
    assert abs(state["soc"] - 0.6) * 3 * 3600 / 2 < 20 - run.origin_s + within_s


def test_no_charge_is_counted_while_a_silent_board_is_waited_for():
    run = dry_run(
        ["Discharge at 2 A for 100 s"], bench=BENCHES["preset"], faults=["dead-relays@20"]
    )
    counted_As, true_As = charges_As(run)
    assert counted_As == pytest.approx(true_As, abs=1.0)


def test_a_multimeter_on_another_cell_is_found_out_by_the_load(monkeypatch):
    readings = VoltmeterCore.readings
    monkeypatch.setattr(VoltmeterCore, "readings", lambda *given: readings(*given) + 0.12)
    run = dry_run(["Discharge at 2 A for 10 s"], bench=BENCHES["preset"])
    assert run.status == "fault" and "with its path closed, but the cell reads" in run.reason
    assert run.rig.state()["soc"] == 0.6


@each_bench
def test_the_row_that_holds_an_edge_is_a_mean_in_voltage_as_in_current(bench):
    pulses = ["Charge at 2 A for 5 s", "Rest for 5 s", "Discharge at 2 A for 5 s", "Rest for 5 s"]
    rows = dry_run([{"repeat": 3, "steps": pulses}], bench=bench).rows()
    # A reading from one side of the edge would be up to half of the 45 mV step off.
    assert (rows.voltage_V - rows.true_voltage_V).abs().max() < 0.004
    assert (rows.current_A - rows.true_current_A).abs().max() < 0.15
