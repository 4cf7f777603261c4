"""What the watcher makes of a run's files, without a browser."""

import json
import os
import shutil
import threading
import time
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest

import benchctl
from benchctl._watch import replies, sealed_rows
from benchctl._watch.follower import Follower
from journals import PULSE_S, MadeUpRun, rows_at
from sequences.runfile import journal
from sequences.runfile.envelope import Envelope
from sequences.runfile.layout import Batch, companion_path
from sequences.runfile.reader import read_sealed
from sequences.runfile.sealing import seal

OLD_RUN = Path(__file__).parents[2] / "sequences/runfile/formats/run-1.h5"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr("sequences.runfile.index._PAGE_RECORDS", 8)
    monkeypatch.setattr(sealed_rows, "_BLOCK_ROWS", 10_000)
    with MadeUpRun(tmp_path / "run.h5") as made_up:
        yield made_up


def look(follower):
    while not follower.refresh():
        pass
    return replies.summary(follower.view)


def test_thinning_keeps_the_extremes_of_every_slot_at_their_times():
    rng = np.random.default_rng(0)
    time_s, values = np.cumsum(rng.exponential(0.3, 5000)), rng.normal(size=5000)
    expected = {0, 4999}
    for slot in set(time_s // 4):
        rows = np.flatnonzero(time_s // 4 == slot)
        expected |= {rows[values[rows].argmin()], rows[values[rows].argmax()]}
    kept = sorted(expected)
    assert np.array_equal(Envelope(time_s, values).decimate(4.0), (time_s[kept], values[kept]))


@pytest.mark.parametrize("form", ["live", "live without its index", "sealed"])
def test_the_whole_keeps_a_pulse_and_a_zoom_gives_every_row(run, form):
    run.add(20_000, records=100)
    if form == "sealed":
        run.seal()
    elif form != "live":
        companion_path(run.path, "index").unlink()
    follower = Follower(run.path)
    assert look(follower)["end_s"] == 20_000
    time_s, current_A = follower.view.curves(0, 20_000, 20)["current_A"]
    assert len(time_s) <= 44 and current_A.min() == -5
    assert PULSE_S[0] < time_s[current_A.argmin()] <= PULSE_S[1]
    for start_s in (0, 4780, 4990, 19_180, 19_960):  # across pages, blocks, and into the latest
        time_s, voltage_V = follower.view.curves(start_s + 0.15, start_s + 39.95, 500)["voltage_V"]
        assert time_s == pytest.approx(start_s + np.arange(1, 401) / 10, abs=1e-9)
        assert voltage_V == pytest.approx(rows_at(time_s)["voltage_V"], abs=1e-6)


def test_only_the_index_and_new_records_are_read(run, monkeypatch):
    decoded, decode = [], journal.unpack
    monkeypatch.setattr(journal, "unpack", lambda *given: decoded.append(1) or decode(*given))
    follower = Follower(run.add(83, records=83).path)
    look(follower)
    assert len(decoded) == 10 + 3
    run.add(2, records=2)
    assert look(follower)["end_s"] == 85 and len(decoded) == 15


def test_a_record_that_is_half_written_waits_for_its_rest(run):
    path = companion_path(run.add(10, records=5).path, "journal")
    whole, follower = path.read_bytes(), Follower(run.path)
    path.write_bytes(whole[:-30])
    assert look(follower)["end_s"] == 8
    path.write_bytes(whole)
    assert look(follower)["end_s"] == 10


def test_progress_and_limits_are_those_of_the_plan(run):
    summary = look(Follower(run.add(3600).path))
    progress = summary["progress"]
    assert (progress["step"], progress["left"]) == ("Rest for 40 h", "1 d 15 h 0 min")
    assert progress["share"] == pytest.approx(1 / 40)
    assert summary["limits"]["voltage_V"] == [2.5, 4.2] and summary["values"]["soc"] == 0.5


def test_the_time_before_a_resume_is_no_progress(tmp_path):
    path, faults = tmp_path / "run.h5", ["daq-unplugged@25"]
    with pytest.raises(benchctl.RunAborted) as aborted:
        benchctl.run(["Rest for 100 s"], cell="lg-hg2", sim=True, faults=faults, output=path)
    checkpoint = json.dumps(read_sealed(path).checkpoint | {"time_s": 86_400.0})
    seal(path, Batch(attributes={"checkpoint": checkpoint}))
    share = look(Follower(path))["progress"]["share"]
    assert share == pytest.approx(aborted.value.result.duration_s / 100, abs=0.0015)  # one row


@pytest.mark.parametrize("command", ["watch", "stop", "resume"])
def test_a_folder_is_no_run(cli, command):
    outcome = cli(command, ".")
    assert outcome.code == 2 and "is a folder" in outcome.err


def test_silence_is_told_at_once_but_not_for_another_computers_clock(run):
    follower = Follower(run.path)
    assert look(follower)["state"] == "starting"
    follower = Follower(run.add(10, ago_s=3600).path)
    assert look(follower)["state"] == "silent" and "for 1 h 0 min" in look(follower)["reason"]
    run.add(1, ago_s=3600)
    assert look(follower)["state"] == "running"


def test_a_run_is_followed_from_before_its_start_through_a_resume(tmp_path):
    path = tmp_path / "run.h5"
    follower, dry = Follower(path), {"cell": "lg-hg2", "sim": True, "output": path}
    assert look(follower)["state"] == "waiting"
    with pytest.raises(benchctl.RunAborted):
        benchctl.run(["Discharge at 1C for 30 s"], faults=["daq-unplugged@10"], **dry)
    assert look(follower)["state"] == "fault"
    benchctl.resume(path)
    summary, data = look(follower), benchctl.read(path).data
    assert (summary["state"], summary["progress"]["share"]) == ("complete", 1)
    assert summary["values"]["charge_Ah"] == pytest.approx(data.charge_Ah.iloc[-1])
    traces = replies.traces(follower.view, 0, summary["end_s"], 100_000)
    assert traces["curves"]["voltage_V"][0] == pytest.approx(data.time_s.to_numpy())
    assert traces["gaps_s"] == pytest.approx([data.time_s[data.time_s.diff().idxmax() - 1]])
    path.unlink()
    assert look(follower) == {"state": "unreadable", "reason": "The file is gone."}
    benchctl.run(["Rest for 100 s"], **dry)
    look(follower)
    assert not follower.view.curves(0, 100, 50)["current_A"].values.any()


def test_an_imported_run_is_shown_without_a_plan(tmp_path):
    source, path = tmp_path / "a.csv", tmp_path / "a.h5"
    source.write_text("time_s,voltage_V,current_A\n1,3.7,0\n2,3.8,1\n3,3.9,1\n", "utf-8")
    benchctl.import_file(source, output=path)
    summary = look(Follower(path))
    assert summary["values"] == pytest.approx({"voltage_V": 3.9, "current_A": 1})
    assert summary["state"] == "complete" and not summary["limits"] and "progress" not in summary


def test_a_file_that_turns_unreadable_does_not_keep_its_old_state(run):
    follower = Follower(run.add(10).path)
    assert look(follower)["state"] == "running"
    run.path.write_bytes(b"spoilt")
    assert [look(follower)["state"] for _ in range(5)][-1] == "unreadable"


def test_watching_changes_nothing_takes_no_lock_and_keeps_nothing_open(run, monkeypatch):
    folder = run.add(100, records=20).path.parent
    companion_path(run.path, "lock").touch()
    monkeypatch.setattr("sequences.runfile.locking.FileLock", None)

    def state():
        held = [file for file in psutil.Process().open_files() if str(folder) in file.path]
        return held, {
            path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.iterdir()
        }

    before, follower = state(), Follower(run.path)
    assert look(follower)["state"] == "running"
    assert len(follower.view.curves(0, 100, 2000)["voltage_V"].time_s) == 1000
    assert state() == before


def test_sealing_gets_past_a_busy_watcher_where_open_files_cannot_be_replaced(
    tmp_path, monkeypatch
):
    path, readers, done = Path(shutil.copy(OLD_RUN, tmp_path)), [], threading.Event()
    open_sealed, follower = sealed_rows.open_sealed, Follower(path)
    look(follower)

    @contextmanager
    def open_slowly(path):
        with open_sealed(path) as base:
            readers.append(1)
            time.sleep(0.3)
            yield base
            readers.pop()

    def replace_as_on_windows(draft, target):
        if readers:
            raise PermissionError
        os.replace(draft, target)  # noqa: PTH105

    def zoom_without_pause():
        while not done.is_set():
            follower.view.history.blocks[0].load()

    monkeypatch.setattr(sealed_rows, "open_sealed", open_slowly)
    monkeypatch.setattr(Path, "replace", replace_as_on_windows)
    viewers = [threading.Thread(target=zoom_without_pause) for _ in range(2)]
    for viewer in viewers:
        viewer.start()
    try:
        assert benchctl.resume(path, force=True).notices == ()
    finally:
        done.set()
        for viewer in viewers:
            viewer.join()
    assert list(tmp_path.iterdir()) == [path]


def test_the_server_gives_only_its_runs_and_only_to_its_own_name():
    with benchctl.watch(OLD_RUN, OLD_RUN) as page:
        address = urlsplit(page.url)

        def get(route, host=address.netloc, method="GET"):
            with closing(HTTPConnection(address.netloc)) as link:
                link.request(method, route, headers={"Host": host})
                reply = link.getresponse()
                return reply.status, reply.read()

        assert address.hostname == "127.0.0.1"
        assert [run["file"] for run in json.loads(get("/runs")[1])] == ["run-1.h5"]
        assert get("/", "localhost:1")[0] == 200
        assert {get("/runs", host)[0] for host in ("site.example", "localhost.example", "")} == {
            403
        }
        assert {get(route)[0] for route in ("/../server.py", "/run-1.h5", str(OLD_RUN))} == {404}
        assert get("/runs", method="DELETE")[0] == 501
        for query in ("run=1&end_s=1", "run=-1&end_s=1", "run=0&end_s=nan", "run=0&end_s=0", ""):
            assert get(f"/traces?start_s=0&columns=9&{query}")[0] == 400
        with pytest.raises(benchctl.InputError, match="another --port"):
            benchctl.watch(OLD_RUN, port=address.port).__enter__()
    assert not [
        child for child in psutil.Process().children() if "benchctl._watch" in child.cmdline()
    ]


def test_what_is_no_run_is_refused(cli):
    Path("notes.h5").write_text("text", "utf-8")
    outcome = cli("watch", "notes.h5")
    assert outcome.code == 2 and "not a readable run file" in outcome.err
    assert "65535" in cli("watch", "notes.h5", "--port", 70_000).err
