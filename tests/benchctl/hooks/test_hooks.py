import json
import re
import shlex
import sys
import threading
from pathlib import Path

import pytest

import benchctl
from benchctl._hooks import command
from dry_runs import hg2
from webhooks import SECRET, webhook

RUN = ("run", "s.toml", "--cell", "lg-hg2", "--sim", "--soc", "0.5", "-o", "run.h5")
NOTE = f'"{sys.executable}" -S note.py'
NOTE_PY = """
import json, os
seen = {name: value for name, value in os.environ.items() if name.startswith("BENCHCTL_")}
with open("seen.json", "w") as file:
    json.dump(seen | {"files": os.listdir()}, file)
print("not for standard output")
"""


@pytest.fixture(autouse=True)
def files(cli, monkeypatch):
    monkeypatch.setattr("benchctl._hooks.webhook._PAUSES_S", (0, 0, 0))
    Path("s.toml").write_text('steps = ["Discharge at 1C for 20 s"]', "utf-8")
    Path("note.py").write_text(NOTE_PY, "utf-8")


def seen():
    return json.loads(Path("seen.json").read_text("utf-8"))


def run(**hooks):
    return benchctl.run(["Rest for 1 s"], cell="lg-hg2", sim=True, output="run.h5", **hooks)


def test_both_hooks_hear_of_a_trip_and_a_name_stays_data():
    name = '$(touch owned) & echo "%PATH%" > owned'
    with webhook() as hook, pytest.raises(benchctl.RunAborted) as aborted:
        hooks = {"on_end": NOTE, "webhook": hook.url}
        benchctl.run(
            ["Charge at 1C for 2 h"],
            cell=hg2(name=name),
            sim=True,
            soc=0.9,
            output="run.h5",
            **hooks,
        )
    (call,), reason = hook.calls, aborted.value.result.reason
    assert reason in call.pop("text")
    assert call == {
        "run": str(Path("run.h5").absolute()),
        "name": "sequence",
        "cell": name,
        "simulated": True,
        "status": "tripped",
        "reason": reason,
        "safe": True,
    }
    told = seen()
    assert (told["BENCHCTL_STATUS"], told["BENCHCTL_REASON"]) == ("tripped", reason)
    assert (told["BENCHCTL_RUN"], told["BENCHCTL_SAFE"]) == (call["run"], "1")
    assert [file for file in told["files"] if file.startswith("run.h5")] == ["run.h5"]  # sealed
    assert not Path("owned").exists()


def test_hooks_from_the_environment_serve_run_and_resume_only(cli, monkeypatch):
    with webhook() as hook:
        monkeypatch.setenv("BENCHCTL_WEBHOOK", hook.url)
        monkeypatch.setenv("BENCHCTL_ON_END", NOTE)
        assert cli("check", *RUN[1:4]).code == 0
        assert not hook.calls and not Path("seen.json").exists()
        assert cli(*RUN, "--fault", "daq-unplugged@10", "--json").json["status"] == "fault"
        assert cli("resume", "run.h5").code == 0
    assert [call["status"] for call in hook.calls] == ["fault", "complete"]
    assert not {"BENCHCTL_WEBHOOK", "BENCHCTL_ON_END"} & seen().keys()


def test_a_run_file_keeps_no_hook(cli):
    with webhook() as hook:
        cli(*RUN, "--fault", "daq-unplugged@10", "--webhook", hook.url, "--on-end", NOTE)
        Path("seen.json").unlink()
        assert cli("resume", "run.h5").code == 0
    assert len(hook.calls) == 1 and not Path("seen.json").exists()
    saved = Path("run.h5").read_bytes()
    assert b"Discharge at 1C" in saved and SECRET.encode() not in saved and b"note.py" not in saved


@pytest.mark.parametrize(
    ("codes", "calls", "failure"),
    [([503, 429], 3, None), ([500] * 3, 3, "HTTP 500"), ([404], 1, "404"), ([302], 1, "302")],
)
def test_a_webhook_is_tried_again_only_where_that_may_help(cli, codes, calls, failure):
    with webhook(codes) as hook:
        outcome = cli(*RUN, "--webhook", hook.url)
    assert (outcome.code, len(hook.calls)) == (0, calls)
    assert failure in outcome.err if failure else "webhook" not in outcome.err
    assert SECRET not in outcome.err + outcome.out


def test_hooks_that_hang_are_given_up(monkeypatch):
    monkeypatch.setattr("benchctl._hooks.webhook._TIME_LIMIT_S", 0.2)
    monkeypatch.setattr(command, "_TIME_LIMIT_S", 0.2)
    released = threading.Event()
    with webhook(on_call=lambda: {"waited": released.wait(30)}) as hook:
        sleeper = [sys.executable, "-Sc", "import time; time.sleep(60)"]
        result = run(webhook=hook.url, on_end=sleeper)
        released.set()
    assert result.status == "complete"
    assert "did not answer" in result.notices[0] and "ended after 0.2 s" in result.notices[1]


def test_a_failing_command_is_quoted_and_harmless():
    result = run(on_end=[sys.executable, "-Sc", "raise SystemExit('no mail server')"])
    assert result.status == "complete"
    assert "exit code 1" in result.notices[0] and "no mail server" in result.notices[0]


def test_a_failure_of_benchctl_itself_is_told(monkeypatch):
    monkeypatch.setattr("sequences.engine.engine.Engine._run_steps", lambda *_: 1 / 0)
    with webhook() as hook, pytest.raises(ZeroDivisionError):
        run(webhook=hook.url)
    assert [(call["status"], call["safe"]) for call in hook.calls] == [("fault", True)]


def test_a_failure_of_benchctl_itself_does_not_hide_an_unsafe_bench(monkeypatch):
    monkeypatch.setattr("sequences.engine.engine.Engine._run_steps", lambda *_: 1 / 0)
    monkeypatch.setattr("drivers.bench.bench.Bench.make_safe", lambda _: {"load": "no answer"})
    with webhook() as hook, pytest.raises(ZeroDivisionError):
        run(webhook=hook.url)
    assert not hook.calls[0]["safe"] and "NOT CONFIRMED SAFE" in hook.calls[0]["text"]


def test_a_trial_comes_first_and_a_failed_one_starts_nothing(cli):
    with webhook([403]) as hook:
        refused = cli(*RUN, "--webhook", hook.url, "--try-hooks")
        assert refused.code == 2 and "403" in refused.err and not list(Path().glob("run.h5*"))
        assert cli(*RUN, "--webhook", hook.url, "--try-hooks").code == 0
    assert [call["status"] for call in hook.calls] == ["test", "test", "complete"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--on-end", "pyhton note.py"), "'pyhton' is not a program"),
        (("--on-end", NOTE.replace("note.py", "noet.py")), "no script noet.py"),
        (("--on-end", f"{NOTE} > log.txt"), "without a shell"),
        (("--on-end", f"{NOTE} %BENCHCTL_STATUS%"), "without a shell"),
        (("--on-end", f'{NOTE} "open'), "never closed"),
        (("--on-end", " "), "not a program"),
        (("--webhook", f"127.0.0.1/{SECRET}"), "https://HOST/PATH"),
        (("--webhook", f"file:///{SECRET}"), "https://HOST/PATH"),
        (("--webhook", f"http://127.0.0.1:port/{SECRET}"), "https://HOST/PATH"),
        (("--try-hooks",), "no hook to try"),
    ],
)
def test_a_mistyped_hook_is_refused_before_the_run(cli, arguments, words):
    outcome = cli(*RUN, *arguments)
    assert outcome.code == 2 and words in outcome.err and SECRET not in outcome.err
    assert not Path("run.h5").exists()


def test_a_windows_path_keeps_its_backslashes():
    words = command.parse(rf'{NOTE} C:\lab\new "C:\my cells\" --tag=#1')
    assert words[3:] == [r"C:\lab\new", "C:\\my cells\\", "--tag=#1"]


def test_a_reason_is_no_syntax_to_a_batch_file():
    assert command.sanitize_for_batch_file('a"&b|c>d\n50 %').split() == [
        "a",
        "b",
        "c",
        "d",
        "50",
        "percent",
    ]


def test_the_example_of_the_manual(cli):
    page = (Path(__file__).parents[3] / "docs/watch.md").read_text("utf-8")
    Path("notify.py").write_text(re.search(r"(?s)```python\n(.*?)```", page)[1], "utf-8")
    line = re.search(r"(?m)^benchctl (run .*)", page)[1]
    words = [word.replace("python", f'"{sys.executable}"') for word in shlex.split(line)]
    assert cli(*words).code == 0
    told = Path("endings.log").read_text("utf-8").splitlines()
    assert [each.partition(":")[0] for each in told] == ["test", "complete"]
