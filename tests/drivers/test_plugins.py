"""Drivers in Python that another package installs."""

import sys

import pytest

import benchctl
from benchctl._settings.load import load_bench
from drivers.bench.hardware import hardware_bench
from drivers.errors import BenchFault, InputError, LinkError
from dry_runs import multimeter_bench
from installed_drivers import install, install_example, korad_stand_in
from loopback import served_rig

SOURCE = """
import benchctl

calls, failures, closed = [], [], {4: True, 7: True}
TOLERANCE = {"percent": 0.1, "offset": 0.001, "noise": 0.0001}

class Base:
    def __init__(self, address, timeout_s): calls.append(("open", address))
    def close(self): calls.append(("close",))
    def identify(self): return "Acme X1"
    def set_up(self): calls.append(("set_up",))
    def measure_voltage(self):
        if failures: raise failures.pop()
        return 3.7

class Meter(Base, benchctl.VoltmeterDriver):
    profile = {"name": "Acme meter", "identity": "X1", "voltage_max_V": 10,
               "voltage_readback": TOLERANCE}

class Sink(Base, benchctl.LoadDriver):
    profile = Meter.profile | {"name": "Acme load", "current_max_A": 5, "power_max_W": 50,
                               "current_setting": TOLERANCE, "current_readback": TOLERANCE}
    on = True
    def set_current(self, current_A): calls.append(("set_current", current_A))
    def set_protection(self, current_A): calls.append(("set_protection", current_A))
    def switch(self, on): Sink.on = on
    def is_on(self): return Sink.on
    def measure_current(self): return 0.0

class Board(Base, benchctl.RelayDriver):
    profile = {"name": "Acme board", "current_max_A": 5, "voltage_max_V": 24, "channels": [4, 7]}
    def switch(self, channel, is_closed): closed[channel] = is_closed
    def is_closed(self, channel): return closed[channel]

class Unfinished(benchctl.VoltmeterDriver): ...
class Unrated(Meter): profile = {"name": "Acme meter"}
"""
NAMES = ("Meter", "Sink", "Board", "Unfinished", "Unrated", "calls", "Missing")
ACME = multimeter_bench(
    voltmeter={"model": "Meter"}, load={"model": "sink"}, relays={"model": "board", "address": "B"}
)


@pytest.fixture
def acme(tmp_path, monkeypatch):
    (tmp_path / "acme.py").write_text(SOURCE, "utf-8")
    install(monkeypatch, tmp_path, {name: f"acme:{name}" for name in NAMES})
    return hardware_bench(load_bench(ACME).value), sys.modules["acme"]


def test_the_example_drives_a_supply_through_pyserial(tmp_path, monkeypatch):
    install_example(monkeypatch, tmp_path)
    wired = multimeter_bench(supply={"model": "ka3005p"})
    with served_rig(wired) as served, korad_stand_in(served.rig) as address:
        wired["supply"]["address"] = address
        supply = hardware_bench(load_bench(wired).value).supply
        served.rig.wiring.energize({"charge"})
        supply.connect()
        supply.set_voltage(4.5)
        supply.set_current(1.5)
        supply.switch(True)
        assert served.rig.state()["current_A"] == pytest.approx(1.5, abs=0.02)
        assert supply.measure_current() == pytest.approx(1.5, abs=0.04)
        supply.shut_down()
        assert not served.rig.state()["supply_on"]
        supply.close()
    assert benchctl.catalog()["drivers"] == {"ka3005p": "benchctl_korad:Ka3005P"}


def test_each_kind_gets_its_calls(acme):
    bench, module = acme
    bench.load.connect()
    bench.load.protect(4.0)
    bench.load.set_current(1.25)
    assert not module.Sink.on
    assert module.calls[-4:] == [
        ("set_up",),
        ("set_current", 0.0),
        ("set_protection", 4.0),
        ("set_current", 1.25),
    ]
    bench.relays.connect()
    bench.relays.select("discharge")
    assert module.closed == {4: False, 7: True}
    module.closed[7] = False
    with pytest.raises(LinkError, match="has not kept its relays"):
        bench.relays.check_state()


def test_an_exception_is_a_failed_link_unless_it_is_a_fault(acme):
    bench, module = acme
    bench.voltmeter.connect()
    module.calls.clear()
    module.failures.append(OSError("unplugged"))
    assert bench.voltmeter.measure_voltage() == 3.7
    assert [call[0] for call in module.calls] == ["close", "open", "set_up"]
    module.failures += [ZeroDivisionError()] * 3
    with pytest.raises(LinkError, match="measure_voltage raised ZeroDivisionError"):
        bench.voltmeter.measure_voltage()
    bench.voltmeter.connect()
    module.failures.append(benchctl.BenchFault("It is too hot."))
    with pytest.raises(BenchFault, match=r"^It is too hot\.$"):
        bench.voltmeter.measure_voltage()


def test_a_dry_run_calls_no_driver_and_its_file_needs_none(acme, tmp_path):
    steps, path = ["Discharge at 1 A for 36 s"], tmp_path / "run.h5"
    benchctl.run(steps, cell="lg-hg2", bench=ACME, sim=True, output=path)
    assert acme[1].calls == []
    next(tmp_path.glob("*.dist-info/entry_points.txt")).unlink()
    capacity = benchctl.analyze(path).discharged_Ah
    assert capacity.value == pytest.approx(0.01, rel=0.02)
    assert "Acme load current readback gain" in str(capacity.budget)
    with pytest.raises(InputError, match=r"The driver '(sink|meter)' is not installed"):
        hardware_bench(acme[0].spec)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("sink", r"not a VoltmeterDriver, so it cannot go under \[voltmeter\]"),
        ("unfinished", "must define: __init__, close, identify, measure_voltage, profile"),
        ("unrated", "(?s)The profile of the driver 'unrated':.*`voltage_max_V` is missing"),
        ("calls", "must derive from one of: benchctl.SupplyDriver"),
        ("missing", r"\(acme:Missing\) cannot be imported"),
        ("metre", "Did you mean 'meter'"),
    ],
)
def test_a_driver_that_is_of_no_use_is_refused_with_the_reason(acme, model, words):
    with pytest.raises(InputError, match=words):
        load_bench(multimeter_bench(voltmeter={"model": model}))


def test_two_packages_cannot_share_a_name(acme, tmp_path, monkeypatch):
    install(monkeypatch, tmp_path, {"meter": "other:Meter"}, package="other")
    with pytest.raises(InputError, match="Two packages install a driver 'meter'"):
        load_bench(ACME)
