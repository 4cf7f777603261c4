"""What every supply and load must do, through pyvisa-py on a socket."""

import re
import shutil
from pathlib import Path

import pytest

import benchctl
from benchctl._settings.load import load_bench
from drivers.errors import BenchFault, InputError
from drivers.specs.profile import built_in_profiles
from dry_runs import dry_run, full_bench, plain_bench
from loopback import client, served_rig

USERS_PROFILE = Path(__file__).parent / "formats" / "profile-1.toml"
MODELS = {name: profile.kind for name, profile in built_in_profiles().items()}
MODELS[str(USERS_PROFILE)] = "supply"
# From other drivers and from the manuals, not from our profiles: set 1.5 A, on, off.
SPELLINGS = {
    "pm2812": [":SOUR:CURR 1.5", ":OUTP ON", ":OUTP OFF"],
    "dp832": [":SOUR:CURR 1.5", ":OUTP ON", ":OUTP OFF"],
    "e36312a": [":SOUR:CURR 1.5", ":OUTP:STAT ON", ":OUTP:STAT OFF"],
    "spd1305x": ["CH1:CURR 1.5", "OUTP CH1,ON", "OUTP CH1,OFF"],
    "6060b": ["CURR 1.5", "INP ON", "INP OFF"],
    "dl3021": [":CURR:LEV 1.5", ":INP ON", ":INP OFF"],
    "sdl1020x": [":CURR:LEV:IMM 1.5", ":INPUT ON", ":INPUT OFF"],
    str(USERS_PROFILE): ["ISET 1.5", "OUT 1", "OUT 0"],
}


class Unit:
    def __init__(self, model, served, bench, sent):
        self.model, self.role, self.sent, self.rig = model, MODELS[model], sent, served.rig
        self.path = "charge" if self.role == "supply" else "discharge"
        self.bench, self.driver = bench, bench.source(self.path)
        self.truth = getattr(served.rig, self.role).core

    def flow(self):
        if self.role == "supply":
            self.driver.set_voltage(4.5)
        self.bench.relays.select(self.path)
        self.sent.clear()
        self.driver.set_current(1.5)
        self.driver.switch(True)


@pytest.fixture(params=MODELS, ids=lambda model: Path(model).stem)
def unit(request):
    model, sent = request.param, []
    wired = full_bench(**{MODELS[model]: {"model": model, "address": "GPIB0::1::INSTR"}})
    with (
        served_rig(wired) as served,
        client(served, lambda _, mark, text: mark == ">" and sent.append(text)) as bench,
    ):
        unit = Unit(model, served, bench, sent)
        unit.truth.enabled, unit.truth.current_A = True, 1.0
        bench.connect()
        yield unit


def test_it_connects_switched_off(unit):
    assert not unit.truth.is_on and not unit.driver.is_on()
    assert (
        unit.truth.current_A < unit.truth.facts.current_min_A + 0.001 and unit.driver.faults() == []
    )
    assert not any(unit.driver.try_unconfirmed().values())


def test_it_sets_and_reads_within_its_accuracy(unit):
    unit.flow()
    ratings, true_A = unit.driver.ratings, abs(unit.rig.state()["current_A"])
    assert true_A == pytest.approx(1.5, abs=ratings.current_setting.bound(1.5) + 0.008)
    assert unit.driver.measure_current() == pytest.approx(
        true_A, abs=ratings.current_readback.bound(1.5)
    )
    assert unit.driver.measure_voltage() == pytest.approx(
        unit.truth.true_voltage_V(), abs=ratings.voltage_readback.bound(4) + 0.005
    )
    unit.driver.switch(False)
    assert [text for text in unit.sent if "?" not in text] == SPELLINGS[unit.model]


def test_it_refuses_what_it_cannot_do(unit):
    with pytest.raises(InputError):
        unit.driver.set_current(unit.driver.ratings.current_max_A * 1.01)
    assert unit.truth.current_A < unit.truth.facts.current_min_A + 0.001


def test_it_survives_a_late_reply(unit):
    unit.flow()
    unit.rig.inject(f"late-{unit.role}")
    assert unit.driver.measure_voltage() > 3
    assert unit.driver.measure_current() == pytest.approx(1.5, abs=0.17)


def test_it_shuts_down_for_good(unit):
    unit.flow()
    unit.driver.shut_down()
    assert not unit.truth.is_on
    with pytest.raises(BenchFault):
        unit.driver.switch(True)


@pytest.mark.parametrize(
    "bench",
    [
        plain_bench(),
        plain_bench("pm2812", "6060b"),
        plain_bench("e36312a", "sdl1020x", remote_sense=True),
        plain_bench("spd1305x", "6060b"),
    ],
    ids=lambda bench: f"{bench['supply']['model']}+{bench['load']['model']}",
)
def test_a_supply_and_a_load_alone_cycle_a_cell(bench):
    steps = ["Discharge at 1C for 10 min", "Rest for 10 min", {"test": "cccv"}]
    run, accuracy = dry_run(steps, bench=bench, soc=0.9), load_bench(bench).value.accuracy
    rows = run.rows()
    assert run.status == "complete", run.reason
    assert not (run.rig.state()["supply_on"] or run.rig.state()["load_on"])
    steady = rows[rows.true_voltage_V.diff().abs().rolling(3, center=True).max() < 0.002]
    assert (steady.voltage_V - steady.true_voltage_V).abs().max() < accuracy.voltage.bound(
        4.2
    ) + 0.01
    assert rows.charge_Ah.iloc[-1] == pytest.approx(3 * (rows.true_soc.iloc[-1] - 0.9), abs=0.025)


def test_a_users_profile_travels_with_the_run(tmp_path):
    shutil.copy(USERS_PROFILE, tmp_path / "mine.toml")
    text = '[supply]\nmodel = "mine.toml"\naddress = "A"\n[load]\nmodel = "dl3021"\naddress = "B"'
    (tmp_path / "bench.toml").write_text(text, encoding="utf-8")
    files = {"bench": tmp_path / "bench.toml", "output": tmp_path / "run.h5"}
    with pytest.raises(benchctl.RunAborted):
        benchctl.run("cccv", cell="lg-hg2", sim=True, soc=0.95, faults=["dead-supply@60"], **files)
    (tmp_path / "mine.toml").unlink()
    assert benchctl.resume(tmp_path / "run.h5").status == "complete"


def test_a_mistake_in_a_users_profile_names_that_file(tmp_path):
    text = re.sub(r"ISET \{value\}", "ISET", USERS_PROFILE.read_text("utf-8"))
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=r"mine\.toml: command 'set_current' needs"):
        load_bench(plain_bench(str(tmp_path / "mine.toml")))
