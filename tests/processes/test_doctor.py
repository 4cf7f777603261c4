import pytest

import benchctl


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
    assert "supply command operate (OPER ON)" in failures(examine(lab))


def test_missing_software_is_named_with_what_to_install(lab, monkeypatch):
    from nidaqmx.errors import DaqNotFoundError

    def no_driver(*_, **__):
        raise DaqNotFoundError("Could not find an installation of NI-DAQmx.")

    # Never the real driver, which could reach a chassis on this computer.
    monkeypatch.setattr("drivers.ni.Device", no_driver)
    lab.serve()
    edit_bench(lab, "[supply]", '[visa]\nlibrary = "no-such-visa.dll@ivi"\n[supply]')
    found = failures(examine(lab, pulses=True))
    assert "Install NI-VISA" in found and "NI-DAQmx driver is not installed" in found
