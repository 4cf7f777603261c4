"""Saved transcripts against the drivers. A bundle from `doctor` in transcripts/ is a test."""

import json
from pathlib import Path

import pytest

import benchctl
from benchctl._bench.bundle import read_transcript
from drivers.links.transcript import command_times, parse_log

BUNDLES = sorted((Path(__file__).parent / "transcripts").glob("*.json"))
SIMULATED = next(each for each in BUNDLES if each.name == "simulated-1.json")


def failures(bench, file):
    found = benchctl.doctor(bench, replay=file).findings
    return " ".join(each.detail for each in found if each.verdict == "failed")


@pytest.mark.parametrize("file", BUNDLES, ids=lambda file: file.stem)
def test_the_drivers_work_with_the_recorded_units(file):
    assert failures(json.loads(file.read_text("utf-8"))["bench"], file) == ""


@pytest.mark.parametrize(
    ("query", "reply", "words"),
    [
        (":MEAS:VOLT?", "3.81 V", "not a number"),
        ("MODE?", "VOLT", "stays in mode"),
        (":SYST:ERR?", '-222,"Data out of range"', "refused"),
        (":STAT:QUES:INST:ISUM2:COND?", "256", "calibration lost"),
    ],
)
def test_a_unit_that_answers_otherwise_fails_the_replay(query, reply, words, tmp_path):
    bundle = json.loads(SIMULATED.read_text("utf-8"))
    for sent, received in zip(bundle["transcript"], bundle["transcript"][1:], strict=False):
        if sent["text"] == query:
            received["text"] = reply
    (tmp_path / "other.json").write_text(json.dumps(bundle), "utf-8")
    assert words in failures(bundle["bench"], tmp_path / "other.json")


@pytest.mark.parametrize(("name", "text"), [("reset", "*RCL 0"), ("mode", "FUNC?")])
def test_a_command_that_the_unit_never_saw_is_not_taken_as_proved(name, text):
    bench = json.loads(SIMULATED.read_text("utf-8"))["bench"]
    bench["load"]["commands"] = {name: text}
    found = benchctl.doctor(bench, replay=SIMULATED).findings
    assert [each.verdict for each in found if text in each.detail] == ["warning"]


@pytest.mark.parametrize(
    "content", [b"", b"no transcript", b'{"format_version": 1', b'{"format_version": 2}', b"{}"]
)
def test_another_file_is_refused(content, tmp_path):
    (tmp_path / "x").write_bytes(content)
    with pytest.raises(benchctl.InputError, match=r"doctor` wrote|newer benchctl"):
        read_transcript(tmp_path / "x")


def test_a_commands_time_runs_to_the_next_reply_of_its_instrument():
    log = """\
10:00:00.000 A > CURR 1
10:00:00.001 A > SYST:ERR?
10:00:00.050 B > X?
10:00:00.200 A < 0
10:00:01.050 B ! timeout
10:00:02.000 A > CURR 2
10:00:02.400 A < 0
"""
    [found] = command_times(parse_log(log))
    assert (found.command, found.count, found.median_s, found.max_s) == ("CURR", 2, 0.3, 0.4)
