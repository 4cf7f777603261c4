import json
import zipfile
from importlib import metadata

import pytest

import benchctl
from benchctl._bench import doctor
from dry_runs import plain_bench


def examine(lab, **more):
    transcript = lab.folder / "transcript.log"
    return benchctl.doctor(lab.bench.bench_file, transcript=transcript, **more)


def failures(diagnosis):
    return " ".join(f"{f.subject}: {f.detail}" for f in diagnosis.findings if f.verdict == "failed")


def edit_bench(lab, old, new):
    text = lab.bench.bench_file.read_text(encoding="utf-8")
    assert old in text
    lab.bench.bench_file.write_text(text.replace(old, new), encoding="utf-8")


@pytest.mark.parametrize("cell", [None, "lg-hg2"])
def test_a_sound_bench_passes_even_with_a_full_cell(lab, cell):
    lab.serve(soc=1.0)
    diagnosis = examine(lab, pulses=True, cell=cell)
    assert diagnosis.ok, failures(diagnosis)
    leads = diagnosis.lead_resistance_ohm
    assert leads == pytest.approx({"charge": 0.07, "discharge": 0.07}, abs=0.03)
    assert "> :INST:STAT ON" in diagnosis.transcript.read_text(encoding="utf-8")
    assert lab.is_safe()


def test_no_current_flows_without_confirmation(lab):
    lab.serve()
    code, text = lab.call("doctor", "--bench", "bench.toml")
    assert code == 0 and "not confirmed" in text
    assert lab.bench.state()["soc"] == 0.6


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("reversed-cell", "reversed"),
        ("open-temperature-sensor", "open or shorted"),
        ("reversed-shunt", "inverted"),
        ("blown-fuse", "fuse"),
        ("welded-discharge-relay", "welded"),
    ],
)
def test_bad_wiring_is_named(lab, fault, words):
    lab.serve(faults=[fault])
    assert words in failures(examine(lab, pulses=True))
    assert lab.bench.state()["current_A"] == 0


def test_a_wrong_shunt_value_is_found(lab):
    lab.serve()
    edit_bench(lab, "resistance_ohm = 0.01", "resistance_ohm = 0.0115")
    assert "shunt's resistance_ohm" in failures(examine(lab, pulses=True))


def test_a_command_that_the_unit_refuses_is_named(lab):
    lab.serve()
    edit_bench(lab, "[supply]", '[supply]\ncommands = { operate = "OPER ON" }')
    assert "supply set-up: Fluke PM2812 refused 'OPER ON'" in failures(examine(lab))


def test_missing_software_is_named_with_what_to_install(lab, monkeypatch):
    from nidaqmx.errors import DaqNotFoundError

    def no_driver(*_, **__):
        raise DaqNotFoundError("Could not find an installation of NI-DAQmx.")

    # Never the real driver, which could reach a chassis on this computer.
    monkeypatch.setattr("drivers.devices.ni.Device", no_driver)
    lab.serve()
    edit_bench(lab, "[supply]", '[visa]\nlibrary = "no-such-visa.dll@ivi"\n[supply]')
    found = failures(examine(lab, pulses=True))
    assert "Install NI-VISA" in found and "NI-DAQmx driver is not installed" in found


def test_a_supply_that_drains_the_cell_is_named_first_in_the_question_and_last(lab):
    lab.serve(bench=plain_bench("pm2812", "6060b"))
    questions = []
    files = {"transcript": lab.folder / "log", "bundle": None, "replay": None}
    found = doctor.examine(
        lab.bench.bench_file, "lg-hg2", questions.append, lambda _: None, **files
    )
    wiring = next(each for each in found.findings if each.subject == "supply wiring")
    for text in (wiring.detail, questions[0], found.findings[-1].detail):
        assert "draws 0.5 A" in text and "3 Ah in 6 h" in text
    assert found.ok and found.findings[-1].detail.startswith("DISCONNECT THE CELL NOW")
    code, text = lab.call("off", "--bench", "bench.toml")
    assert code == 1 and "DISCONNECT THE CELL NOW" in text


@pytest.mark.parametrize("name", ["report.json", "report.zip"])
def test_a_bundle_is_saved_once_and_replays(lab, name):
    lab.serve()
    bundle, bench = lab.folder / name, lab.bench.bench_file
    log = examine(lab, bundle=bundle).transcript
    for saved in (bundle, log):
        assert [f.verdict for f in benchctl.doctor(bench, replay=saved).findings] == ["ok", "ok"]
    with pytest.raises(benchctl.InputError, match="exists"):
        benchctl.doctor(bench, bundle=bundle)
    file = zipfile.Path(bundle, "doctor.json") if name.endswith("zip") else bundle
    saved = json.loads(file.read_text(encoding="utf-8"))
    assert saved["versions"]["pyvisa"] == metadata.version("pyvisa")
    times_s = {(x["instrument"], x["command"]): x["median_s"] for x in saved["command_times"]}
    speed = saved["bench"]["time_scale"]
    assert times_s["Fluke PM2812", ":MEAS:VOLT?"] >= 0.1 / speed  # what the simulated unit takes
