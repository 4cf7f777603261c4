"""What every multimeter must do, through pyvisa-py on a socket."""

import subprocess
import sys
from pathlib import Path

import pytest

import benchctl
from benchctl._settings.load import load_bench
from drivers.errors import BenchFault, InputError, SettingsLost
from drivers.instruments import Expected
from drivers.specs.voltmeter_spec import built_in_voltmeters
from dry_runs import dry_run, full_bench, hg2, multimeter_bench
from loopback import client, served_rig

USERS_PROFILE = str(Path(__file__).parent / "formats" / "voltmeter-1.toml")
# From the makers' guides, not from our profiles: the range, the input and the one-year accuracy.
DATASHEETS = {
    "34461a": (10, 1e10, 0.0035 / 100 * 4 + 0.0005 / 100 * 10),
    "dm3058": (20, 1e7, 0.015 / 100 * 4 + 0.004 / 100 * 20),
    USERS_PROFILE: (10, 1e10, 0.0006),
}


class Unit:
    def __init__(self, model, rig, bench, marks):
        self.model, self.rig, self.driver, self.marks = model, rig, bench.voltmeter, marks
        self.truth = rig.voltmeter.core
        self.cell_V = rig.state()["voltage_V"]

    def read(self):
        return self.driver.measure_voltage(Expected(self.cell_V, 0.005))


@pytest.fixture(params=[*built_in_voltmeters(), USERS_PROFILE], ids=lambda name: Path(name).stem)
def unit(request):
    marks, wired = [], multimeter_bench(voltmeter={"model": request.param})
    with (
        served_rig(wired) as served,
        client(served, lambda _, mark, __: marks.append(mark)) as bench,
    ):
        bench.voltmeter.connect()
        yield Unit(request.param, served.rig, bench, marks)


def test_it_connects_on_a_fixed_range_with_its_highest_input_resistance(unit):
    range_V, input_ohm, error_V = DATASHEETS[unit.model]
    readings_V = [unit.read() for _ in range(10)]
    assert (unit.truth.range_V, unit.truth.input_ohm) == (range_V, input_ohm)
    assert sum(readings_V) / 10 == pytest.approx(unit.cell_V, abs=error_V + 0.0002)
    assert len(set(readings_V)) > 5 and "!" not in unit.marks
    accuracy = unit.driver.ratings.voltage_readback
    assert 4 * accuracy.size("gain") + accuracy.size("offset") == pytest.approx(error_V)
    assert not any(unit.driver.try_unconfirmed().values())


@pytest.mark.parametrize("glitch", ["late", "garbled-reply", "wild-voltage"])
def test_it_survives_a_bad_reply(unit, glitch):
    unit.rig.inject(f"{glitch}-voltmeter")
    assert [unit.read(), unit.read()] == pytest.approx([unit.cell_V] * 2, abs=0.003)
    assert not unit.rig.wiring.faults and "!" in unit.marks


def test_it_gives_no_reading_after_a_power_cycle_until_it_is_set_up_again(unit):
    unit.rig.inject("power-cycled-voltmeter")
    for _ in range(2):
        with pytest.raises(SettingsLost):
            unit.read()
    unit.driver.connect()
    assert unit.read() == pytest.approx(unit.cell_V, abs=0.003)
    assert unit.truth.input_ohm == DATASHEETS[unit.model][1]


def test_a_key_on_its_panel_is_told_from_a_fault_of_the_cell():
    with served_rig(multimeter_bench()) as served, client(served) as bench:
        bench.voltmeter.connect()
        served.rig.voltmeter.execute("CONF:RES")
        with pytest.raises(SettingsLost, match="answers 'FUNC\\?' with '\"RES\"'"):
            bench.voltmeter.measure_voltage()


def test_the_simulated_units_have_the_traps_of_the_real_ones():
    keysight = dry_run(["Rest for 1 s"], bench=multimeter_bench()).rig.voltmeter
    keysight.execute("MEAS:VOLT:DC?")
    assert keysight.core.input_ohm == 1e7
    assert keysight.execute("CONF:VOLT:DC 1;READ?").text == "+9.90000000E+37"
    bench = multimeter_bench(voltmeter={"model": "dm3058"})
    rigol = dry_run(["Rest for 1 s"], bench=bench).rig.voltmeter
    for refused in (":MEAS:VOLT:DC:IMPE 10G", ":MEAS:VOLT:DC 20", "READ?", "CMDSET FLUKE;:FUNC?"):
        assert rigol.execute(f"{refused};SYST:ERR?").text.startswith("-")


def test_another_instrument_at_its_address_is_refused():
    with served_rig(multimeter_bench()) as served:
        with client(served, voltmeter={"model": "dm3058"}) as bench, pytest.raises(BenchFault) as e:
            bench.connect()
        assert "Expected Rigol DM3058" in str(e.value)


def test_its_errors_and_its_certificate_are_in_the_budget(tmp_path):
    certificate = {"certificate": "K-1", "date": "2026-01-05"}
    certificate["offset_V"] = {"error": 0.003, "U": 2e-5, "drift": 0.0}
    bench = multimeter_bench(calibration={"voltmeter": certificate})
    path = benchctl.run(
        ["Rest for 60 s"], cell="lg-hg2", bench=bench, sim=True, output=tmp_path / "a.h5"
    ).path
    labels = {term.label for term in benchctl.read(path).accuracy.voltage.terms}
    names = ("gain", "noise", "offset (certificate K-1)")
    assert labels == {f"Keysight 34461A {name}" for name in names}
    rows = dry_run(["Rest for 60 s"], bench=bench).rows()
    assert (rows.voltage_V - rows.true_voltage_V).mean() == pytest.approx(0, abs=0.0002)


def test_pre_flight_says_what_a_low_input_resistance_draws_from_a_small_cell():
    cell = {key: x for key, x in hg2().items() if "voltage" in key or key == "name"}
    cell |= {"capacity_Ah": 0.04, "charge_current_max_A": 0.04, "discharge_current_max_A": 0.08}

    def notices(model):
        bench = multimeter_bench(voltmeter={"model": model})
        return " ".join(benchctl.check(["Rest for 5 s"], cell=cell, bench=bench).notices)

    assert "draws 0.42 uA from the cell, or 0.025 % of its capacity a day" in notices("dm3058")
    assert " uA " not in notices("34461a")


@pytest.mark.parametrize(
    ("bench", "words"),
    [
        (multimeter_bench(voltmeter={"model": "34461"}), "Did you mean '34461a'"),
        (multimeter_bench(voltmeter={"commands": {"rnage": "X"}}), "Did you mean 'range'"),
        (multimeter_bench(voltmeter={"address": "TCPIP::load::5025::SOCKET"}), "same address"),
        (multimeter_bench(voltmeter=None), r"needs a \[daq\] or a \[voltmeter\]"),
        (multimeter_bench(supply={"model": USERS_PROFILE}), r"cannot go under \[supply\]"),
        (full_bench(voltmeter={"model": "dm3058", "address": "A"}), "Keep one of them"),
    ],
)
def test_a_mistake_in_the_bench_file_is_named(bench, words):
    with pytest.raises(InputError, match=words):
        load_bench(bench)


def test_a_lost_profile_of_the_multimeter_does_not_prevent_switching_off():
    assert load_bench(multimeter_bench(voltmeter={"model": "lost.toml"}), lenient=True).value.relays


def test_doctor_says_what_to_install_for_a_usb_instrument(tmp_path):
    code = """
import sys; sys.modules["usb"] = None
import benchctl
parts = {"supply": ("dp832", "0x0E11"), "load": ("dl3021", "0x0E12")}
bench = {role: {"model": model, "address": f"USB0::0x1AB1::{product}::A1::INSTR"}
         for role, (model, product) in parts.items()}
print(*(each.detail for each in benchctl.doctor(bench).findings if each.verdict == "failed"))
"""
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert printed.count('pip install ".[usb]"') == 2
