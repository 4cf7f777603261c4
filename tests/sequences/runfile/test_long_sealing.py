"""What a user is told in the minutes for which a long run is sealed."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import benchctl
from benchctl._run import stop
from journals import MadeUpRun
from loopback import seconds_until
from sequences.runfile import sealing
from sequences.runfile.layout import companion_path
from sequences.runfile.locking import lock_run

UNSAFE = "NOT CONFIRMED SAFE"


@pytest.fixture
def held(monkeypatch):
    """The sealing of a journal has `begun`, and lasts until `release`."""
    begun, released, replace = threading.Event(), threading.Event(), sealing._replace

    def replace_late(draft, path):
        if companion_path(path, "journal").exists():
            begun.set()
            released.wait(30)
        replace(draft, path)

    monkeypatch.setattr(sealing, "_replace", replace_late)
    monkeypatch.setattr(stop, "_STOP_PATIENCE_S", 0.5)
    monkeypatch.setattr(stop, "_BRIEF_SEALING_POLLS", 8)  # longer than that
    with ThreadPoolExecutor() as pool:
        yield SimpleNamespace(begun=begun, release=released.set, start=pool.submit)
        released.set()


@pytest.mark.parametrize("name", ["run.h5", "run.h5.journal"])
def test_stop_outwaits_the_sealing_and_says_how_the_test_has_ended(tmp_path, held, name):
    run, told = MadeUpRun(tmp_path / "run.h5").add(6000).add(1, 1, "fault", UNSAFE), []

    def finish():
        with lock_run(run.path):
            run.seal()

    held.start(finish)
    assert held.begun.wait(30)
    stopping = held.start(stop.stop_with_progress, tmp_path / name, told.append)
    seconds_until(lambda: told or stopping.done())
    held.release()
    assert stopping.result().status == "fault"
    assert len(told) == 1 and UNSAFE in told[0] and "being sealed" in told[0]
    assert list(tmp_path.iterdir()) == [run.path]


def test_stop_gives_up_on_a_run_that_goes_on(tmp_path, held):
    with lock_run(tmp_path / "run.h5"), pytest.raises(benchctl.BenchFault, match="not stopped"):
        benchctl.stop(tmp_path / "run.h5")


def test_stop_ends_a_resume_that_is_still_sealing(tmp_path, held, monkeypatch):
    path = tmp_path / "run.h5"
    with monkeypatch.context() as patch, pytest.raises(benchctl.RunAborted):
        patch.setattr("benchctl._run.job.seal", lambda _: None)
        steps, faults = ["Rest for 30 s"], ["daq-unplugged@10"]
        benchctl.run(steps, cell="lg-hg2", sim=True, faults=faults, output=path)
    resuming = held.start(benchctl.resume, path)
    assert held.begun.wait(30)
    stopping = held.start(benchctl.stop, path)
    seconds_until(companion_path(path, "stop").exists)
    held.release()
    with pytest.raises(benchctl.InputError, match="was not resumed"):
        resuming.result()
    assert stopping.result().status == "fault"
    assert benchctl.resume(path).status == "complete"


def test_the_terminal_hears_of_an_unsafe_bench_before_the_sealing(tmp_path, monkeypatch, capsys):
    from benchctl._cli.progress import progress
    from benchctl._hooks import Hooks
    from benchctl._run.api import new_job

    job = new_job(["Rest for 1 s"], "lg-hg2", tmp_path / "run.h5", None, True, None, None, 0, ())
    control, shown = job.make_control(Hooks(), try_hooks=False), []

    def seal_when_shown(path):
        seconds_until(lambda: shown.append(capsys.readouterr().err) or UNSAFE in "".join(shown))
        sealing.seal(path)

    monkeypatch.setattr("drivers.bench.bench.Bench.make_safe", lambda _: {"load": "no answer"})
    monkeypatch.setattr("benchctl._run.job.seal", seal_when_shown)
    with progress(job.plan, control, logs=True) as logged:
        result = job.execute(control)
    assert logged == [f"Fault: {result.reason}"]  # so that the command does not print it again
    assert "load: no answer" in "".join(shown)
