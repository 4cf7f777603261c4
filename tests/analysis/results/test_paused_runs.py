"""A paused or skipped discharge never gives a wrong capacity in silence."""

import pytest

import benchctl
from benchctl._run.job import Job
from dry_runs import schedule_requests

CYCLE = [
    "Charge at 3 A until 4.2 V (5 s period)",
    "Hold at 4.2 V until C/10 (5 s period)",
    "Discharge at 3 A until 2.5 V (5 s period)",
    "Rest for 10 s",
]


@pytest.fixture
def record(tmp_path, monkeypatch):
    """Makes a dry run in which the operator's requests come at times of the simulation."""

    def run(steps, *requests, **options):
        def connect(job, control):
            rig = job.simulation.virtual_rig(job.plan.cell, job.plan.bench)
            schedule_requests(rig, control, requests)
            return benchctl._run.job.connect_virtual_bench(rig, control, job.path)

        monkeypatch.setattr(Job, "_connect_bench", connect)
        monkeypatch.setattr("benchctl._run.job._keep_real_time", lambda *_: None)
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.h5"
        return benchctl.read(
            benchctl.run(steps, cell="lg-hg2", sim=True, soc=0.9, output=path, options=options).path
        )

    return run


def at_voltage_s(recording, voltage_V):
    rows = recording.data
    return rows.time_s[(rows.current_A < 0) & (rows.voltage_V < voltage_V)].iloc[0]


def test_a_paused_discharge_gives_all_its_charge_and_says_so(record):
    clean = record(CYCLE)
    at_s = at_voltage_s(clean, 3.6)
    analysis = benchctl.analyze(record(CYCLE, f"pause@{at_s}", f"resume@{at_s + 120}"))
    (cycle,), (unbroken,) = analysis.cycles, benchctl.analyze(clean).cycles
    assert cycle.capacity.value == pytest.approx(unbroken.capacity.value, rel=0.001)
    notices = " ".join(analysis.notices)
    assert "is the sum across a pause" in notices and "for 2 min" in notices
    assert "outage" not in notices and "resumed" not in notices
    assert [each.flag for each in analysis.cycling] == ["disturbed"]


def test_a_discharge_that_is_skipped_near_a_round_voltage_is_no_capacity(record):
    steps = [each.replace("2.5 V", "3 V") for each in CYCLE]
    cut_off = record(steps)
    assert len(benchctl.analyze(cut_off).cycles) == 1  # the same rows, had they been meant so
    analysis = benchctl.analyze(record(CYCLE, f"skip@{at_voltage_s(cut_off, 3.02) + 10}"))
    assert analysis.recording.status == "complete" and analysis.cycles == ()
    assert "was cut short by the operator (`benchctl skip`)" in " ".join(analysis.notices)
    assert [(x.flag, x.retention.value) for x in analysis.cycling] == [("disturbed", None)]


def test_a_discharge_after_a_skipped_hold_does_not_start_from_full(record):
    hold_s = record(CYCLE[:2]).steps.start_s[1]
    analysis = benchctl.analyze(record(CYCLE, f"skip@{hold_s + 30}"))
    assert list(analysis.recording.steps.ended_by)[:3] == ["4.2 V", "skipped", "2.5 V"]
    assert analysis.cycles == () and "does not start from a full cell" in " ".join(analysis.notices)


@pytest.mark.parametrize(("disturbed", "action"), [(0, "skip"), (1, "skip"), (1, "pause")])
def test_a_disturbed_reference_test_does_not_end_the_cycling(disturbed, action, record):
    options = {"cycles": 2, "check_every": 1, "until_capacity": "90 %", "rest": "1 min"}
    rows = record("cycle", **options).data
    at_s = rows.time_s[rows.reference & (rows.current_A < -1)].groupby(rows.cycle).min()
    at_s = at_s.iloc[disturbed] + 1800
    run = record("cycle", f"{action}@{at_s}", f"resume@{at_s + 600}", **options)
    assert run.reason == "All steps are done."
    retentions = [each.retention.value for each in benchctl.analyze(run).cycling if each.reference]
    assert retentions.pop(disturbed) is None and retentions == pytest.approx(
        [100] * (3 if action == "pause" else 2), abs=0.3
    )


def test_a_skipped_charge_that_the_hold_makes_up_for_leaves_the_capacity(record):
    analysis = benchctl.analyze(record(CYCLE, "skip@20"))
    (unbroken,) = benchctl.analyze(record(CYCLE)).cycles
    assert analysis.cycles[0].capacity.value == pytest.approx(unbroken.capacity.value, rel=0.002)
    assert "A step was skipped at" in " ".join(analysis.notices)
