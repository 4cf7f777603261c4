"""About a minute of the campaign in `benchmarks/safety_campaign.py`."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[3] / "benchmarks" / "safety_campaign.py"


@pytest.mark.parametrize(
    ("first_seed", "faulty", "healthy"), [(0, 150, 40), (2_000_000, 50, 10), (3_000_000, 50, 10)]
)
def test_every_run_keeps_the_promises_or_meets_a_documented_limit(first_seed, faulty, healthy):
    options = f"--first-seed {first_seed} --faulty {faulty} --healthy {healthy}"
    command = [sys.executable, SCRIPT, *options.split()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.startswith(f"{faulty + healthy} runs") and done.stdout.endswith(
        "\n0 failed.\n"
    )


@pytest.mark.parametrize(
    ("seed", "kind"),
    [
        pytest.param(30012, "healthy", id="no dip while the voltage nears its limit"),
        pytest.param(30415, "healthy", id="the last level's readback is not held against the next"),
        pytest.param(30620, "faulty", id="a sweep measures the resistance before it refuses"),
        pytest.param(30131, "faulty", id="steps that end at once leave no current flowing"),
        pytest.param(186, "faulty", id="a loose lead is seen under a small current"),
        pytest.param(366, "faulty", id="levels that hardly differ do not put off the cross-check"),
        pytest.param(515, "faulty", id="a doubt at a weak level is settled at a stronger one"),
        pytest.param(565, "faulty", id="a load that comes back switched on is set up again"),
        pytest.param(5021, "healthy", id="a first edge leaves room for a cold cell"),
        pytest.param(5189, "faulty", id="a hold backs off while its gain is a guess"),
        pytest.param(30137, "faulty", id="a busy hold still reads its current back"),
        pytest.param(1177, "faulty", id="a lead floats at about the cell's own slope"),
        pytest.param(2863, "faulty", id="a lead floats among levels too alike to tell"),
        pytest.param(3032, "faulty", id="new levels do not put off a doubt"),
        pytest.param(4163, "faulty", id="a doubt near the top voltage is settled soon"),
        pytest.param(4842, "faulty", id="a current too small to be halved is all but stopped"),
        pytest.param(1452, "faulty", id="a lead comes loose in the last seconds of a hold"),
        pytest.param(3746, "faulty", id="charges do not hide discharges that do not flow"),
        pytest.param(200071, "faulty", id="short steps do not keep a dead load unseen"),
        pytest.param(200355, "faulty", id="a regulator that reaches zero does not change its path"),
        pytest.param(100309, "healthy", id="small corrections do not falsify the resistance"),
        pytest.param(200147, "faulty", id="a step too small to measure corrects a low guess"),
        pytest.param(203658, "faulty", id="a reversed shunt does not falsify the resistance"),
        pytest.param(200593, "healthy", id="an edge after a reversal is sized at rest"),
        pytest.param(2537, "faulty", id="a soft start does not end with a jump"),
        pytest.param(13469, "faulty", id="an edge allows for a raise that is still under way"),
        pytest.param(15076, "faulty", id="a hold that runs off gets the bus"),
        pytest.param(202874, "faulty", id="a level under the load's offset shows no resistance"),
        pytest.param(101930, "faulty", id="a sweep's trial pulse grows until it tells"),
        pytest.param(1760, "faulty", id="a hold's momentum does not overshoot"),
        pytest.param(301037, "faulty", id="many small edges do not falsify the resistance"),
        pytest.param(301348, "faulty", id="no dip keeps a step going past its end"),
        pytest.param(301721, "faulty", id="the last stop of the current is judged"),
        pytest.param(401385, "faulty", id="a doubt is settled just outside the window too"),
        pytest.param(401213, "faulty", id="a shunt's drifted zero is no unanswered step"),
        pytest.param(2100267, "faulty", id="a relay board restarts as its path closes"),
        pytest.param(2100392, "faulty", id="a relay board restarts during a dip"),
        pytest.param(2100596, "faulty", id="short holds do not hide a load's trip"),
        pytest.param(2000402, "faulty", id="a floating multimeter does not mislead a regulator"),
        pytest.param(2000404, "faulty", id="short steps do not keep a dead relay board unseen"),
        pytest.param(2000547, "faulty", id="the row after a multimeter's outage is no fault"),
        pytest.param(3001165, "faulty", id="a source-measure unit restarts before its first row"),
        pytest.param(3001936, "faulty", id="steps that end at once do not hide a missing cell"),
    ],
)
def test_a_hard_scenario_keeps_every_promise(seed, kind, monkeypatch):
    monkeypatch.syspath_prepend(SCRIPT.parent)
    from safety_campaign import one_run

    *_, verdict, _ = one_run((seed, kind == "faulty"))
    assert not verdict.broken
