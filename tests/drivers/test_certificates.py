from datetime import date, timedelta

import numpy as np
import pytest

import benchctl
from benchctl._settings.load import load_bench
from benchctl._settings.plan import make_plan, recorded_plan
from drivers.errors import InputError
from dry_runs import dry_run, full_bench, plain_bench, readback_bench
from sequences.runfile.reader import read_run

PULSES = ["Discharge at 2 A for 20 s", "Rest for 10 s", "Charge at 1 A for 20 s"]


def certificate(**keys):
    return {"certificate": "K-1", "date": "2020-01-31"} | keys


def found(error, U=1e-6, drift=0.0):
    return {"error": error, "U": U, "drift": drift}


def certified(bench, **tables):
    return bench | {"calibration": {name: certificate(**keys) for name, keys in tables.items()}}


def shunted():
    """Every error is as large as is accepted."""
    return certified(
        full_bench(),
        voltage_channel={"gain_percent": found(-0.2), "offset_V": found(-0.01)},
        shunt={"resistance_ohm": {"value": 0.01002, "U": 1e-9, "drift": 0}},
        shunt_channel={"gain_percent": found(0.2)},
        temperature={"offset_K": found(2.0)},
    )


def read_back():
    return certified(
        readback_bench(),
        load_current={"gain_percent": found(0.2), "offset_A": found(0.065)},
        supply_current={"gain_percent": found(-0.2), "offset_A": found(-0.015)},
    )


def test_a_certificate_replaces_only_the_figures_that_it_states():
    keys = {"k": 2.5, "dof": 6, "offset_V": found(0.001, U=5e-5, drift=1e-4)}
    spec = load_bench(certified(full_bench(), voltage_channel=keys)).value
    terms = {t.label: (t.distribution, t.size, t.dof) for t in spec.accuracy.voltage.terms}
    del terms["NI 9215 voltage noise"]
    assert terms == {
        "NI 9215 voltage offset (certificate K-1)": ("normal", pytest.approx(2e-5), 6),
        "NI 9215 voltage offset drift (certificate K-1)": ("rectangular", 1e-4, None),
        "NI 9215 voltage gain": ("rectangular", 0.0002, None),
    }
    assert spec.rated_accuracy == load_bench(full_bench()).value.rated_accuracy


def test_the_record_is_corrected_for_the_errors_found():
    run = dry_run(PULSES, bench=shunted())
    assert run.status == "complete"
    rows = run.rows()
    assert (rows.voltage_V - rows.true_voltage_V).mean() == pytest.approx(0, abs=1e-5)
    assert (rows.temperature_degC - rows.true_temperature_degC).mean() == pytest.approx(0, abs=1e-3)
    pulse = run.rows(1).iloc[20:-5]
    assert pulse.current_A.mean() == pytest.approx(pulse.true_current_A.mean(), abs=0.002)
    assert (run.rows(2).current_A.iloc[:50] == 0).all()
    edge = run.table("edges").iloc[0]
    assert edge.raw_voltage_V[:150].mean() == pytest.approx(rows.true_voltage_V[0], abs=3e-4)


def test_each_readback_is_corrected_in_its_own_direction():
    run = dry_run(PULSES, bench=read_back())
    assert run.status == "complete"
    for step in (1, 3):
        pulse = run.rows(step).iloc[40:-5]
        assert pulse.current_A.mean() == pytest.approx(pulse.true_current_A.mean(), abs=0.008)


def test_an_impedance_is_corrected_for_the_gains():
    corrections = load_bench(shunted()).value.metrology.corrections
    read_ohm = (0.03 - 0.01j) * 0.998 / 1.002**2
    assert corrections.impedance_ohm(read_ohm) == pytest.approx(0.03 - 0.01j, rel=1e-9)


def test_without_a_daq_the_voltmeter_that_is_believed_takes_the_certificate():
    keys = {"gain_percent": found(0.05), "offset_V": found(-0.03)}
    run = dry_run(PULSES, bench=certified(plain_bench(remote_sense=True), load_voltage=keys))
    rows = run.rows(2).iloc[2:]
    assert (rows.voltage_V - rows.true_voltage_V).mean() == pytest.approx(0, abs=3e-4)
    with pytest.raises(InputError, match=r"does not apply.*can use: supply_voltage"):
        load_bench(certified(plain_bench(), load_voltage=keys))


def test_a_mistyped_correction_moves_no_ending(monkeypatch):
    """The instruments are as they would be without the certificate, which is thus all wrong."""
    steps = ["Charge at 3 A until 4.2 V", "Hold at 4.2 V for 60 s"]
    plain = dry_run(steps, soc=0.9).rows()
    monkeypatch.setattr(
        "sim_instruments.electronics.front_end.drawn", lambda _, otherwise, __: otherwise
    )
    mistyped = dry_run(steps, soc=0.9, bench=shunted()).rows()
    assert np.array_equal(mistyped.true_voltage_V, plain.true_voltage_V)
    assert (mistyped.voltage_V - plain.voltage_V).min() > 0.018


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        ("voltage_channel", {"offset_V": found(0.4)}, "error of the NI 9215 voltage offset is 0.4"),
        ("voltage_channel", {"gain_percent": found(0, U=20)}, "the U of .* at most 0.2 %"),
        ("voltage_channel", {}, "give the certificate's gain_percent or offset_V"),
        ("voltage_channel", {"offset_V": {"U": 1e-4}}, "offset_V.drift` is missing"),
        ("temperature", {"offset_K": found(0), "date": "04/05/2026"}, "year-month-day"),
        ("temperature", {"offset_K": found(0), "due": "2019-01-01"}, "later than `date`"),
        ("shunt", {"resistance_ohm": {"value": 10.0, "U": 1e-6, "drift": 0}}, "under .daq.shunt"),
        ("shunt_channel", {"offset_V": found(0)}, "unknown key"),
        ("load_current", {"offset_A": found(0.01)}, "does not apply"),
    ],
)
def test_a_certificate_that_cannot_be_right_is_refused_but_never_blocks_off(table, keys, words):
    bench = certified(full_bench(), **{table: keys})
    with pytest.raises(InputError, match=words):
        load_bench(bench)
    assert load_bench(bench, lenient=True).value.relays.module == "cDAQ1Mod2"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"due": "2021-01-31"}, "was due on 2021-01-31"),
        ({"date": date.today() + timedelta(2)}, "in the future"),
        ({"offset_V": found(-0.008)}, "reads 8 mV low"),
        ({"due": date.today() + timedelta(2)}, None),
    ],
)
def test_preflight_says_when_a_certificate_calls_for_care(keys, words):
    bench = certified(full_bench(), voltage_channel={"offset_V": found(0.008)} | keys)
    notices = make_plan(PULSES, "lg-hg2", bench, {}, 0.5, is_dry=True).notices
    notices = [notice for notice in notices if "certificate" in notice.lower()]
    assert [words in notice for notice in notices] == [True] * bool(words)


def test_doctor_lists_the_certificates_of_a_served_bench(tmp_path):
    keys = {"due": "2021-01-31", "gain_percent": found(0.02), "offset_A": found(-0.003)}
    bench, file = certified(plain_bench(), load_current=keys), tmp_path / "bench.toml"
    with benchctl.serve(cell="lg-hg2", bench=bench, write_bench=file, speed=10):
        diagnosis = benchctl.doctor(file, transcript=tmp_path / "doctor.log")
    (finding,) = (each for each in diagnosis.findings if "certificate" in each.subject)
    assert diagnosis.ok and finding.verdict == "warning"
    assert "K-1 of 2020-01-31" in finding.detail and "+0.02 % and -3 mA" in finding.detail


def test_a_run_resumes_only_with_the_corrections_that_it_began_with(tmp_path):
    path, other = tmp_path / "run.h5", shunted()
    other["calibration"]["temperature"]["offset_K"]["error"] = 1.0
    with pytest.raises(benchctl.RunAborted):
        faults = ["daq-unplugged@15"]
        benchctl.run(PULSES, cell="lg-hg2", bench=shunted(), sim=True, output=path, faults=faults)
    with pytest.raises(InputError, match="certificates"):
        recorded_plan(read_run(path), path, other)
    assert benchctl.resume(path).status == "complete"
    rows = benchctl.read(path).data
    counted_Ah = np.cumsum(rows.current_A * np.diff(rows.time_s, prepend=0)) / 3600
    assert rows.charge_Ah.to_numpy() == pytest.approx(counted_Ah.to_numpy(), abs=1e-8)
