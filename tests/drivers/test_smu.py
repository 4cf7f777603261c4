"""The source-measure units: each simulator against its manual, and the driver against both."""

from contextlib import contextmanager
from pathlib import Path

import pytest
import pyvisa

import drivers
from benchctl._bench.simulated import SimulationSetup
from benchctl._settings.load import load_bench, load_cell
from drivers.errors import BenchFault, InputError, SettingsLost
from drivers.specs.smu_spec import built_in_smus
from dry_runs import full_bench, is_safe, smu_bench
from loopback import client, served_rig
from sim_instruments.virtual.bench import virtual_bench

MODELS = sorted(built_in_smus())
every_model = pytest.mark.parametrize("model", MODELS)


@contextmanager
def terminal(model):
    """A plain pyvisa session, with none of the driver."""
    with served_rig(smu_bench(model)) as served:
        manager = pyvisa.ResourceManager("@py")
        endings = {"read_termination": "\n", "write_termination": "\n"}
        with manager.open_resource(served.spec.smu.address, **endings) as unit:
            yield served.rig, unit


def coin_bench(model, **keys):
    """Returns the rig, its connected bench, and the cell's current after each single command."""
    cell, fields = load_cell("coin-nmc").value, smu_bench(model)
    fields["smu"] |= keys
    rig = SimulationSetup.for_cell(cell, 0.5, 0).virtual_rig(cell, load_bench(fields).value)
    bench, currents_A = virtual_bench(rig), []
    bench.connect()
    rig.wiring.on_update.append(lambda: currents_A.append(rig.state()["current_A"]))
    return rig, bench, currents_A


def restart(rig):
    rig.inject("power-cycled-supply")
    rig.clock.sleep(30)


@every_model
def test_the_factory_off_state_discharges_the_cell_and_a_reset_brings_it_back(model):
    high_impedance = ":OUTP:SMOD HIMP" if model == "2400" else ":OUTP:VOLT:SMOD HIMP"
    with terminal(model) as (rig, unit):
        assert int(unit.query(":OUTP?")) == 0
        drain_A = -rig.state()["current_A"]
        assert drain_A == pytest.approx(built_in_smus()[model].default_drain_A, rel=0.06)
        unit.query(f"{high_impedance};:OUTP?")
        assert is_safe(rig.state())
        unit.query("*RST;:OUTP?")
        assert rig.state()["current_A"] == -drain_A


@every_model
def test_an_output_that_comes_on_at_0_V_discharges_the_cell_at_its_limit(model):
    limit = ":SENS:CURR:PROT" if model == "2400" else ":SOUR:VOLT:ILIM"
    with terminal(model) as (rig, unit):
        unit.query(f"{limit} 0.5;:OUTP ON;:OUTP?")
        assert rig.state()["current_A"] == pytest.approx(-0.5, rel=0.04)


@every_model
def test_the_driver_sources_sinks_reads_and_switches_off_through_pyvisa(model):
    with served_rig(smu_bench(model)) as served, client(served) as bench:
        rig, smu = served.rig, bench.smu
        bench.connect()
        assert is_safe(rig.state()) and model in smu.identity
        assert not any(smu.try_unconfirmed().values())
        smu.measure_only()
        assert abs(rig.state()["current_A"]) < 1e-8
        for level_V, limit_A in [(4.2, 2e-4), (4.2, 0.5), (2.5, -0.5), (2.5, -2e-5), (4.2, 5e-3)]:
            smu.source(level_V, limit_A)
            reading, truth, ratings = smu.read(), rig.state(), smu.ratings
            set_A, read_A = ratings.current_setting, ratings.current_readback
            assert truth["current_A"] == pytest.approx(limit_A, abs=set_A.bound(limit_A))
            assert reading.current_A == pytest.approx(truth["current_A"], abs=read_A.bound(limit_A))
            assert reading.voltage_V == pytest.approx(truth["voltage_V"], abs=0.006)
        assert not bench.make_safe() and is_safe(rig.state())


@every_model
@pytest.mark.parametrize("way", ["switch_off", "shut_down", "connect"])
@pytest.mark.parametrize("upset", [None, "reset", "power cycle"])
def test_every_way_to_off_ends_at_high_impedance(model, way, upset):
    rig, bench, _ = coin_bench(model)
    bench.smu.source(3.0, -2e-4)
    if upset == "reset":
        rig.smu.core.reset()
        rig.wiring.update()
    elif upset:
        restart(rig)
    assert rig.state()["current_A"] < 0
    getattr(bench.smu, way)()
    assert is_safe(rig.state())


@every_model
def test_no_command_on_the_way_to_a_setting_passes_more_than_the_old_or_the_new_allows(model):
    _, bench, currents_A = coin_bench(model)
    before_A = 0.0
    for limit_A in (2e-4, -0.01, 2e-5, -2e-5, 0.004, 0.0, -0.004, 0.0, 2e-4):
        currents_A.clear()
        if limit_A:
            bench.smu.source(4.3 if limit_A > 0 else 3.0, limit_A)
        else:
            bench.smu.measure_only()
        slack_A = 1.1 * bench.smu.ratings.current_min_A
        assert min(currents_A) >= 1.04 * min(before_A, limit_A, 0) - slack_A
        assert max(currents_A) <= 1.04 * max(before_A, limit_A, 0) + slack_A
        before_A = limit_A


@every_model
def test_after_a_power_cycle_the_output_is_not_switched_on_again(model):
    rig, bench, _ = coin_bench(model)
    bench.smu.measure_only()
    restart(rig)
    with pytest.raises(SettingsLost):
        bench.smu.source(4.3, 2e-4)
    assert not rig.smu.core.settings.is_on


def test_a_unit_that_speaks_tsp_is_refused_with_the_way_out():
    with served_rig(smu_bench()) as served, client(served) as bench:
        served.rig.smu.language = "TSP"
        with pytest.raises(BenchFault, match=r"command set TSP.*choose SCPI"):
            bench.connect()


def test_each_command_names_its_source_or_is_marked_unconfirmed():
    for model, known in built_in_smus().items():
        path = Path(drivers.__file__).parent / "profiles" / "smus" / f"{model}.toml"
        for line in path.read_text("utf-8").partition("[commands]\n")[2].splitlines():
            assert " # " in line or line.partition(" ")[0] in known.unconfirmed, line


@pytest.mark.parametrize("role", ["supply", "load", "relays", "daq"])
def test_a_second_source_relays_or_a_shunt_beside_it_are_refused(role):
    with pytest.raises(InputError, match=r"\[smu\]"):
        load_bench(smu_bench(**{role: full_bench()[role]}))


@pytest.mark.parametrize(
    ("text", "words"),
    [(":SENS:FUNC \u201cVOLT\u201d", "one line of ASCII"), (":SENS:NPLC {value}", "cannot take")],
)
def test_a_set_up_command_that_cannot_be_sent_is_refused_with_the_bench_file(text, words):
    fields = smu_bench()
    fields["smu"]["commands"] = {"set_up": text}
    with pytest.raises(InputError, match=f"'set_up' .*{words}"):
        load_bench(fields)
