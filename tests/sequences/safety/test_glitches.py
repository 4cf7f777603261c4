"""One bad reply neither ends a run nor enters its data, and hides no true limit."""

import pytest

from drivers.devices.checked_replies import confirmed
from drivers.instruments import Expected
from dry_runs import dry_run, full_bench, is_safe, plain_bench, readback_bench, rig_time_s
from sim_instruments.devices.scpi_device import ScpiDevice
from sim_instruments.faults import GLITCHES

STEPS = ["Discharge at 2 A for 40 s or until 3.5 V", "Rest for 5 s", "Charge at 2 A for 40 s"]
BENCHES = {
    "full": full_bench(),
    "no shunt": readback_bench(),
    "no DAQ": plain_bench("e36312a", "dl3021"),
}


def assert_unharmed(run):
    assert (run.status, run.reason) == ("complete", "All steps are done.")
    assert is_safe(run.rig.state()) and not run.rig.wiring.abuses
    assert "until" not in " ".join(run.table("steps").ended_by)
    assert "pause" not in set(run.table("events").kind)
    rows = run.rows()
    steady = rows[rows.true_current_A.diff().abs().rolling(5, center=True).max() < 0.01]
    assert (steady.voltage_V - steady.true_voltage_V).abs().max() < 0.01
    assert (steady.current_A - steady.true_current_A).abs().max() < 0.1


@pytest.fixture(scope="module", params=BENCHES)
def clean(request):
    return BENCHES[request.param], dry_run(STEPS, bench=BENCHES[request.param])


@pytest.mark.parametrize("glitch", sorted(x for x in GLITCHES if x.endswith(("supply", "load"))))
def test_a_glitch_under_current_is_logged_and_kept_out_of_the_data(glitch, clean):
    bench, before = clean
    at_s = rig_time_s(before, step=1 if glitch.endswith("load") else 3) + 5
    run = dry_run(STEPS, bench=bench, faults=[f"{glitch}@{at_s}"])
    assert_unharmed(run)
    assert run.table("steps").ended_by.tolist() == before.table("steps").ended_by.tolist()
    assert glitch not in run.rig.wiring.faults and "link" in set(run.table("events").kind)


@pytest.mark.parametrize("seed", range(8))
def test_a_wild_reading_of_the_only_voltmeter_ends_no_step(seed):
    run = dry_run(STEPS, bench=BENCHES["no DAQ"], faults=[f"wild-voltage-supply@{12 + seed / 7}"])
    assert_unharmed(run)
    assert run.table("steps").end_s[0] > 40
    assert run.table("events").message.str.contains("is ignored").sum() == 1


def test_a_repeated_voltage_reply_does_not_leave_the_readings_a_row_behind():
    run = dry_run(STEPS, bench=BENCHES["no DAQ"], faults=["duplicate-reply-supply@15"])
    assert_unharmed(run)
    events = run.table("events")
    assert events[events.message.str.contains("surplus")].time_s.item() < 15


@pytest.mark.parametrize(
    ("glitch", "stride"), [("empty-reply", 3), ("garbled-reply", 3), ("duplicate-reply", 1)]
)
def test_any_one_reply_from_the_shutdown_back_to_connecting_may_be_spoilt(
    glitch, stride, monkeypatch
):
    execute, replies, spoilt = ScpiDevice.execute, [0], [-1]

    def counted(device, line):
        replies[0] += "?" in line
        if "?" in line and replies[0] == spoilt[0]:
            device.wiring.faults[f"{glitch}-{device.role}"] = replies[0]
        return execute(device, line)

    monkeypatch.setattr(ScpiDevice, "execute", counted)
    steps = ["Discharge at 2 A for 2 s"]
    dry_run(steps)
    for spoilt[0] in range(replies[0], 0, -stride):
        replies[0] = 0
        run = dry_run(steps)
        assert (run.reason, is_safe(run.rig.state())) == ("All steps are done.", True), spoilt


@pytest.mark.parametrize("glitch", ["wild-voltage", "empty-reply", "garbled-reply"])
@pytest.mark.parametrize("at_s", [15.0, 15.2, 15.4])
def test_a_true_limit_trips_within_a_row_and_a_half_despite_a_glitch(glitch, at_s):
    faults = [f"shorted-cell@{at_s}", f"{glitch}-supply@{at_s}"]
    run = dry_run(["Discharge at 2 A for 40 s"], bench=BENCHES["no DAQ"], faults=faults)
    assert run.status == "tripped" and "voltage_min_V" in run.reason
    assert (run.rows().true_voltage_V < 2.46).sum() <= 2 and not run.rig.state()["load_on"]


@pytest.mark.parametrize(
    ("replies", "believed", "wrong"),
    [
        ([3.70], 3.70, []),
        ([2.1, 3.70], 3.70, [2.1]),
        ([3.2, 3.2], 3.2, []),  # a true step
        ([3.2, 9.0, 3.2], 3.2, [9.0]),  # a true step, and then a glitch
        ([3.5, 3.2, 3.2], 3.2, []),  # the first was read during the step
    ],
)
def test_an_unexpected_reading_is_believed_once_it_has_been_repeated(replies, believed, wrong):
    left = list(replies)
    assert confirmed(lambda: left.pop(0), Expected(3.7, 0.01), 0.005) == (believed, wrong)
    assert left == []
