"""What the instruments do about the cell once nothing talks to them any more."""

import tomllib
from pathlib import Path

import pytest

import benchctl
import drivers
from benchctl._bench.simulated import SimulationSetup
from benchctl._settings.plan import make_plan
from dry_runs import dry_run, full_bench, plain_bench
from sequences.safety.switching import Switchboard
from sim_instruments.devices.scpi_device import ScpiDevice
from sim_instruments.virtual.bench import virtual_bench

STEPS = ["Discharge at 1 A until 2.5 V"]


def notice(bench):
    notices = benchctl.check(["Rest for 1 s"], cell="lg-hg2", bench=bench).notices
    return next(each for each in notices if "computer dies" in each)


def voltage_when_left_alone_V(bench):
    plan = make_plan(STEPS, "lg-hg2", bench, {}, 0.05, is_dry=True)
    rig = SimulationSetup.for_cell(plan.cell, 0.05, 0).virtual_rig(plan.cell, plan.bench)
    instruments = virtual_bench(rig)
    instruments.connect()
    switchboard = Switchboard(instruments, plan.limits, rig.wiring.cell_V)
    switchboard.arm()
    switchboard.peak_A = 1.0
    switchboard.prepare("discharge", 1.0, 1.0)
    switchboard.apply(-1.0, read_back=False)
    rig.clock.sleep(1800)
    return rig.state()["voltage_V"]


@pytest.mark.parametrize(("remote_sense", "floor_V"), [(True, 2.42), (False, 2.27)])
def test_von_stops_a_discharge_where_pre_flight_says(remote_sense, floor_V):
    # 2.5 V less the 40 mV margin and 32 mV of voltmeter, and 1 A through 0.15 Ohm of leads.
    bench = plain_bench("e36312a", "sdl1020x", remote_sense=remote_sense)
    assert voltage_when_left_alone_V(bench) == pytest.approx(floor_V, abs=0.015)
    assert "Von of 2.43 V" in notice(bench)
    assert ("Von of 2.43 V less 0.15 V for each ampere" in notice(bench)) != remote_sense


def test_pre_flight_names_a_load_that_cannot_protect_the_cell():
    assert voltage_when_left_alone_V(plain_bench("e36312a", "6060b")) < 2.0
    assert "6060B has no cut-off" in notice(full_bench())
    assert "only if you have set Von Latch to off" in notice(plain_bench("e36312a", "dl3021"))


@pytest.mark.parametrize("remote_sense", [True, False])
def test_von_follows_the_current_and_never_cuts_a_step_short(remote_sense):
    steps = ["Discharge at 0.5 A for 5 s", "Discharge at 4.5 A until 2.5 V", *STEPS]
    bench = plain_bench("e36312a", "sdl1020x", remote_sense=remote_sense)
    run = dry_run(steps, bench=bench, soc=0.2)
    assert run.status == "complete"
    assert run.rows(2).true_current_A.iloc[-3] == pytest.approx(-4.5, abs=0.03)
    assert run.rig.load.core.cutoff_V == pytest.approx(2.42 if remote_sense else 2.27)


def test_a_watchdog_runs_while_its_path_is_closed_and_is_never_left_to_expire(monkeypatch):
    path = Path(drivers.__file__).parent / "profiles" / "6060b.toml"
    profile = tomllib.loads(path.read_text(encoding="utf-8"))
    profile["commands"] |= {
        "set_watchdog": "WDOG:DEL {value}",
        "watchdog_on": "WDOG ON",
        "watchdog_off": "WDOG OFF",
    }
    bench = full_bench(load={"model": "own", "address": "GPIB0::5::INSTR", "definition": profile})
    execute, heard = ScpiDevice.execute, []

    def overheard(device, line):
        if device.role == "load":
            heard.append((line, device.wiring.clock.now_s(), "discharge" in device.wiring.closed))
        return execute(device, line)

    monkeypatch.setattr(ScpiDevice, "execute", overheard)
    steps = ["Discharge at 0.2 A for 10 min", "Rest for 10 min", "Discharge at 3 A for 3 min"]
    assert dry_run(steps, bench=bench).status == "complete"
    is_armed, last_s = False, 0.0
    for line, time_s, is_closed in heard:
        assert (is_armed or not is_closed) and (time_s - last_s < 60 or not is_armed)
        is_armed, last_s = {"WDOG ON": True, "WDOG OFF": False}.get(line, is_armed), time_s
    assert not is_armed and "WDOG:DEL 60" in [line for line, _, _ in heard]
    assert "6060B is switched off by its watchdog within 60 s" in notice(bench)


def test_pre_flight_counts_the_diode_in_the_voltage_that_the_supply_is_left_at():
    bench = plain_bench("e36312a", "sdl1020x", remote_sense=True)
    bench["supply"]["series_diode_V"] = 0.6
    left_at_V = dry_run(["Charge at 0.1 A for 2 s"], bench=bench).rig.supply.core.voltage_V
    said_V = float(notice(bench).partition("charges on up to ")[2].split()[0])
    assert said_V > 4.8 and said_V + 0.1 * 0.15 == pytest.approx(left_at_V, abs=0.02)
