import errno
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest

import benchctl
from sequences.runfile import replay, sealing, writer
from sequences.runfile.layout import companion_path
from sequences.runfile.reader import read_run

STEPS = ["Rest for 5 s", "Discharge at 1C for 20 s", "Rest for 10 s (1 s period)"]


def run(path, steps=STEPS, **more):
    return benchctl.run(steps, cell="lg-hg2", sim=True, output=path, **more)


@pytest.fixture
def unsealed(tmp_path, monkeypatch):
    """A run that left its journal, in many records, and a sealed twin."""
    run(tmp_path / "whole.h5")
    with monkeypatch.context() as patch:
        patch.setattr("sequences.engine.recorder.FLUSH_EVERY_S", 0)
        patch.setattr("benchctl._run.job.seal", lambda _: None)
        run(tmp_path / "run.h5")
    return tmp_path / "run.h5", read_run(tmp_path / "whole.h5").tables["data"]


def test_a_run_is_plain_hdf5(tmp_path):
    run(tmp_path / "run.h5")
    assert list(tmp_path.iterdir()) == [tmp_path / "run.h5"]
    with h5py.File(tmp_path / "run.h5") as file:
        assert (file.attrs["format_version"], file.attrs["status"]) == (1, "complete")
        assert file.attrs["simulated"] and file.attrs["current_source"] == "shunt"
        units = {name: column.attrs["unit"] for name, column in file["data"].items()}
        assert {"time_s": "s", "voltage_V": "V", "current_A": "A"}.items() <= units.items()
        columns = [*file["data"].values(), *file["truth"].values()]
        assert len({len(column) for column in columns}) == 1
        assert list(file["steps/text"].asstr()) == STEPS


def test_a_run_of_format_version_1_opens_whole():
    record = read_run(Path(__file__).parent / "formats" / "run-1.h5", ("data", "steps", "edges"))
    assert (record.status, record.header.cell["name"]) == ("tripped", "LG 18650HG2")
    assert record.tables["data"]["current_A"].min() == pytest.approx(-3, abs=0.1)
    assert list(record.tables["steps"]["ended_by"]) == ["1 s", "tripped"]
    assert record.tables["edges"]["raw_voltage_V"].shape == (1, 1000)


def test_a_run_of_format_version_1_resumes(tmp_path):
    path = shutil.copy(Path(__file__).parent / "formats" / "run-1.h5", tmp_path)
    assert benchctl.resume(path, force=True).status == "complete"
    assert benchctl.read(path).data.charge_Ah.iloc[-1] == pytest.approx(-3 * 20 / 3600, rel=0.05)


@pytest.mark.parametrize("filler", [b"", b"\0" * 4096, b"\xa5" * 4096])
def test_a_journal_cut_anywhere_gives_the_rows_before_the_cut(unsealed, filler):
    path, whole = unsealed
    written, counts = companion_path(path, "journal").read_bytes(), []
    for size in np.linspace(0, len(written), 40).astype(int):
        companion_path(path, "journal").write_bytes(written[:size] + filler)
        record = read_run(path)
        voltage_V = record.tables["data"]["voltage_V"][:-1]  # the last may be a partial mean
        assert voltage_V == pytest.approx(whole["voltage_V"][: len(voltage_V)], abs=1e-6)
        assert record.status == ("complete" if size == len(written) else "interrupted")
        counts.append(len(voltage_V))
    assert counts == sorted(counts) and counts[-1] == len(whole["time_s"]) - 1


@pytest.mark.parametrize("dies_in", ["ColumnWriter", "_replace", "sync_directory"])
def test_sealing_can_die_at_any_stage(unsealed, monkeypatch, dies_in):
    path, whole = unsealed
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(sealing, dies_in, lambda *_: 1 / 0)
        sealing.seal(path)
    assert np.array_equal(read_run(path).tables["data"]["time_s"], whole["time_s"])
    sealing.seal(path)
    with h5py.File(path) as file:
        assert np.array_equal(file["data/time_s"], whole["time_s"])


def test_a_full_disk_stops_the_run_with_the_earlier_data_intact(tmp_path, monkeypatch):
    path, write = tmp_path / "run.h5", writer.JournalWriter._write

    def write_to_small_disk(self, data):
        used = sum(file.stat().st_size for file in tmp_path.iterdir())
        if used + len(data) > 400_000:
            write(self, data[:10])
            raise OSError(errno.ENOSPC, "No space left on device")
        write(self, data)

    monkeypatch.setattr("sequences.engine.recorder.FLUSH_EVERY_S", 0)
    with monkeypatch.context() as patch, pytest.raises(benchctl.RunAborted, match="No space left"):
        patch.setattr(writer.JournalWriter, "_write", write_to_small_disk)
        run(path, ["Discharge at 1C for 50 min"])
    time_s = read_run(path).tables["data"]["time_s"]
    assert len(time_s) > 100 and np.diff(time_s) == pytest.approx(0.1)
    assert benchctl.resume(path).status == "complete"


def test_a_slow_disk_does_not_hold_up_the_engine(unsealed, monkeypatch):
    path, _ = unsealed
    sealing.seal(path)
    slow = writer.JournalWriter(path)
    monkeypatch.setattr(os, "fsync", lambda _: time.sleep(0.3))
    for number in range(3):
        slow.append(writer.Batch(attributes={"reason": str(number)}))
    assert read_run(path).reason != "2"
    assert slow.close() and read_run(path).reason == "2"


def test_a_run_that_has_lost_its_journal_is_not_started_over(unsealed):
    path = unsealed[0].rename(unsealed[0].with_name("renamed.h5"))
    with pytest.raises(benchctl.InputError, match="lost its journal"):
        benchctl.resume(path)


def test_the_journal_of_another_run_is_not_sealed_away(unsealed):
    other = unsealed[0].with_name("whole.h5")
    companion_path(unsealed[0], "journal").rename(companion_path(other, "journal"))
    with pytest.raises(benchctl.InputError, match="another run"):
        benchctl.resume(other)
    assert companion_path(other, "journal").exists()


@pytest.mark.parametrize("byte", [3, len("benchctl-journal ")])
def test_a_journal_with_a_damaged_first_line_is_not_sealed_away(unsealed, byte):
    path, file = unsealed[0], companion_path(unsealed[0], "journal")
    spoilt = bytearray(file.read_bytes())
    spoilt[byte] ^= 2
    file.write_bytes(spoilt)
    with pytest.raises(benchctl.InputError, match="first line is damaged"):
        benchctl.resume(path)
    assert file.read_bytes() == spoilt


def test_a_run_that_died_in_its_last_checks_resumes_to_complete(tmp_path, monkeypatch):
    def die(*_, **__):
        raise KeyboardInterrupt

    path = tmp_path / "run.h5"
    with monkeypatch.context() as patch, suppress(KeyboardInterrupt, benchctl.RunAborted):
        patch.setattr("sequences.engine.steps.step_runner.make_last_checks", die)
        run(path)
    before = read_run(path)
    assert before.status == "interrupted" and benchctl.resume(path).status == "complete"
    assert np.array_equal(read_run(path).tables["data"]["time_s"], before.tables["data"]["time_s"])


def test_a_resume_that_finds_the_disk_full_can_be_tried_again(tmp_path, monkeypatch):
    path = tmp_path / "run.h5"
    with pytest.raises(benchctl.RunAborted):
        run(path, faults=["daq-unplugged@15"])

    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(Path, "write_bytes", refuse)
        benchctl.resume(path)
    assert benchctl.resume(path).status == "complete"


def test_many_small_records_are_read_in_order(unsealed, monkeypatch):
    monkeypatch.setattr("sequences.runfile.replay._BLOCK_BYTES", 3000)
    monkeypatch.setattr("sequences.runfile.blocks._FEW_RECORDS", 1)
    assert np.array_equal(read_run(unsealed[0]).tables["data"]["time_s"], unsealed[1]["time_s"])


def test_a_journal_of_many_pages_gives_every_row(tmp_path, monkeypatch, request):
    monkeypatch.setattr("sequences.runfile.index._PAGE_RECORDS", 3)
    path, whole = request.getfixturevalue("unsealed")
    assert companion_path(path, "index").exists()
    sealing.seal(path)
    assert np.array_equal(read_run(path).tables["data"]["time_s"], whole["time_s"])
    assert list(tmp_path.glob("run.h5.*")) == []


def test_a_run_goes_on_without_its_index(tmp_path, monkeypatch):
    monkeypatch.setattr("sequences.runfile.index._PAGE_RECORDS", 1)
    companion_path(tmp_path / "run.h5", "index").mkdir()
    monkeypatch.setattr(sealing, "_PATIENCE_S", 0)
    assert run(tmp_path / "run.h5").status == "complete"


def test_sealing_waits_for_a_reader_that_pins_the_journal(unsealed, monkeypatch):
    path, unlink, refusals = unsealed[0], Path.unlink, [PermissionError] * 2

    def unlink_as_on_windows(self, **options):
        if self.suffix == ".journal" and refusals:
            raise refusals.pop()
        unlink(self, **options)

    monkeypatch.setattr(Path, "unlink", unlink_as_on_windows)
    sealing.seal(path)
    assert not companion_path(path, "journal").exists()


@pytest.mark.parametrize("share", [0.0, 0.5])
def test_resume_reads_an_unsealed_journal_once(unsealed, monkeypatch, share):
    path, readings, batches = unsealed[0], [], replay.Replay.__iter__
    whole = companion_path(path, "journal").read_bytes()
    size = max(int(share * len(whole)), whole.index(b"\n") + 1)
    companion_path(path, "journal").write_bytes(whole[:size])
    monkeypatch.setattr(
        replay.Replay, "__iter__", lambda self: readings.append(self._file) or batches(self)
    )
    assert benchctl.resume(path).status == "complete"
    assert sum(map(bool, readings)) == 2  # the other is that of the new stretch
    charge_Ah = read_run(path).tables["data"]["charge_Ah"][-1]
    assert charge_Ah == pytest.approx(-3 * 20 / 3600, rel=0.03)


def test_a_journal_of_format_version_1_opens():
    record = read_run(Path(__file__).parent / "formats" / "unsealed-1.h5")
    assert record.status == "complete"
    assert np.diff(record.tables["data"]["time_s"]) == pytest.approx([0.1] * 26)
    assert record.tables["data"]["current_A"].min() == pytest.approx(-3, abs=0.1)
