"""The drivers against simulators that follow the sources in docs/instruments.md."""

import pytest

from benchctl._bench.simulated import SimulationSetup
from benchctl._settings.load import load_bench, load_cell
from benchctl._settings.plan import make_plan
from drivers.errors import BenchFault, LinkError
from dry_runs import dry_run, full_bench, heater_bench, plain_bench
from loopback import client, served_rig
from sim_instruments.virtual.bench import virtual_bench

REFUSES, CLAMPS = 0, 1  # the seeds of a PM2812 that does either with a current below its least


def rig_and_bench(fields=None, seed=0, **changes):
    """`changes` are made to the driver's bench file, and not to the simulated one."""
    cell, fields = load_cell("lg-hg2").value, fields or full_bench()
    rig = SimulationSetup.for_cell(cell, 0.6, seed).virtual_rig(cell, load_bench(fields).value)
    changed = {name: fields[name] | change for name, change in changes.items()}
    rig.spec = load_bench(fields | changed).value
    return rig, virtual_bench(rig)


def with_model(role, model, **keys):
    return full_bench(**{role: {"model": model, "address": "GPIB0::1::INSTR", **keys}})


def spy(device):
    sent, execute = [], device.execute
    device.execute = lambda line: sent.append(line) or execute(line)
    return sent


def notices(bench):
    return " ".join(make_plan("cccv", "lg-hg2", bench, {}, None, is_dry=True).notices)


@pytest.mark.parametrize(("seed", "reply"), [(REFUSES, "-222"), (CLAMPS, "+0")])
def test_a_simulated_pm2812_refuses_or_clamps_zero(seed, reply):
    supply = rig_and_bench(seed=seed)[0].supply
    assert supply.execute("INST:NSEL 2;CURR 1;CURR 0;SYST:ERR?").text.startswith(reply)
    assert supply.core.current_A == (0.02 if seed == CLAMPS else 1)


@pytest.mark.parametrize(
    ("model", "seed", "least_A"),
    [("pm2812", REFUSES, 0.02), ("pm2812", CLAMPS, 0.02), ("e36312a", 0, 0.002)],
)
def test_nothing_below_the_least_current_is_sent(model, seed, least_A):
    rig, bench = rig_and_bench(with_model("supply", model), seed)
    sent = spy(rig.supply)
    bench.connect()
    bench.supply.set_current(0.001)
    assert [float(line.split()[1]) for line in sent if ":SOUR:CURR " in line] == [least_A] * 2


@pytest.mark.parametrize("bench", [full_bench(), plain_bench("e36312a")], ids=["relay", "output"])
def test_the_least_current_does_not_flow_in_a_profiles_short_rest(bench, tmp_path):
    (tmp_path / "p.csv").write_text("time_s,current_A\n0,0\n5,1\n15,0\n20,1\n", "utf-8")
    run = dry_run("profile", bench=bench, seed=CLAMPS, file=str(tmp_path / "p.csv"))
    rows = run.rows()
    start_s = rows.time_s[rows.true_current_A > 0.5].iloc[0]
    true_A = rows.true_current_A.groupby((rows.time_s - start_s) // 1).mean()
    assert run.status == "complete" and not run.rig.wiring.abuses
    assert (true_A.loc[7:13] == 0).all() and true_A.loc[17] == pytest.approx(1, abs=0.03)


def test_a_heater_at_no_effort_is_off_and_not_at_40_mA():
    rig, bench = rig_and_bench(heater_bench())
    bench.connect()
    bench.thermal.drive(40.0, 1.0)
    assert rig.state()["heater_W"] == pytest.approx(12)
    bench.thermal.drive(40.0, 0.0)
    assert rig.state()["heater_W"] == 0


@pytest.mark.parametrize("unconfirmed_first", [False, True], ids=["run", "doctor"])
def test_leaving_standby_makes_no_other_output_live(unconfirmed_first):
    rig, bench = rig_and_bench(seed=CLAMPS)
    rig.supply.execute("INST:NSEL 1;VOLT 24;CURR 1;OUTP ON")
    other, was_live = rig.supply.outputs[1], []
    rig.wiring.on_update.append(lambda: was_live.append(other.is_on))
    if unconfirmed_first:
        bench.supply.identify()
        bench.supply.try_unconfirmed()
    bench.supply.connect()
    assert rig.supply.core.operating and not any(was_live)


def test_a_unit_that_does_not_say_whether_it_is_operating_is_taken_to_be_in_standby():
    rig, bench = rig_and_bench(supply={"commands": {"is_operating": ":UNKNOWN?"}})
    rig.supply.execute("INST:NSEL 1;VOLT 24;OUTP ON")
    bench.supply.connect()
    assert rig.supply.core.operating and not rig.supply.outputs[1].is_on


def test_the_stated_accuracy_is_the_manuals():
    def figures(accuracy):
        return 100 * accuracy.size("gain"), accuracy.size("offset"), 2 * accuracy.size("resolution")

    fluke = load_bench(full_bench()).value.supply.ratings
    assert figures(fluke.voltage_readback) == pytest.approx((0.05, 0.05, 0.015))
    assert figures(fluke.voltage_setting) == pytest.approx((0.04, 0.02, 0.015))
    assert figures(fluke.current_setting) == pytest.approx((0.1, 0.025, 0.00125))


def test_a_dp832_reads_in_steps_of_10_mV_and_says_so():
    _, bench = rig_and_bench(plain_bench())
    bench.connect()
    readings = {round(1000 * bench.supply.measure_voltage()) % 10 for _ in range(20)}
    assert readings == {0} and bench.supply.ratings.voltage_readback.size("resolution") == 0.005


def test_a_pm2812_3_is_known_by_its_identity_and_has_module_cs_figures():
    rig, bench = rig_and_bench(with_model("supply", "pm2812", module="C"), supply={"module": None})
    bench.connect()
    assert "PM2812/3" in bench.supply.identity and rig.supply.core.current_A == 0.04
    for ratings in (bench.supply.ratings, bench.spec.supply.ratings):
        assert ratings.current_setting.size("offset") == 0.05
        assert ratings.current_readback.size("offset") == 0.03
        assert ratings.current_readback.size("gain") == 0.002


@pytest.mark.parametrize(("model", "early_V"), [("pm2812", 0.25), ("dp832", 0.5)])
def test_a_protection_at_the_end_of_its_tolerance_does_not_trip_falsely(
    model, early_V, monkeypatch
):
    build = SimulationSetup.virtual_rig

    def worst_unit(*arguments):
        rig = build(*arguments)
        error = rig.supply.core.protection_setting
        error.gain, error.offset = 0.995, -early_V
        return rig

    monkeypatch.setattr(SimulationSetup, "virtual_rig", worst_unit)
    bench = with_model("supply", model)
    run = dry_run(["Charge at 3 A for 5 s"], bench=bench, seed=CLAMPS, cell=_cell_of_3_A())
    assert run.status == "complete", run.reason


def _cell_of_3_A():
    return load_cell("lg-hg2").value.model_dump() | {"charge_current_max_A": 3.0}


def test_preflight_says_that_the_protection_is_too_coarse():
    # 4.2 V, 4 A through 0.15 ohm, and twice each the errors of the setting and of the trip level.
    assert "too coarse to protect the cell" in notices(None)
    assert "may not act below 5.47 V" in notices(None)


def test_preflight_passes_on_rigols_ban_unless_there_is_a_diode():
    assert "forbids wiring it straight" in notices(plain_bench())
    assert "forbids" not in notices(with_model("supply", "dp832", series_diode_V=0.6))


def test_an_spd1305x_gets_its_pause():
    rig, bench = rig_and_bench(with_model("supply", "spd1305x"))
    bench.supply.connect()
    bench.supply.set_current(1.5)
    assert rig.supply.core.current_A == 1.5 and not bench.link_troubles


def test_too_short_a_pause_is_not_blamed_on_the_cable():
    _, bench = rig_and_bench(with_model("supply", "spd1305x"), supply={"pause_s": 0.0})
    with pytest.raises(LinkError, match=r"cable is sound.*raise `pause_s`"):
        bench.supply.connect()


def test_an_f4t_gets_its_pause():
    rig, bench = rig_and_bench()
    bench.thermal.connect()
    bench.thermal.drive(40.0, 0.0)
    assert rig.devices["GPIB0::9::INSTR"].setpoint_degC == 40 and not bench.link_troubles


def test_the_blank_line_after_an_sdl1020xs_error_is_taken():
    with (
        served_rig(with_model("load", "sdl1020x")) as served,
        client(served, load={"commands": {"on": ":OUTP ON"}}) as bench,
    ):
        served.rig.load.execute("FOO;BAR")  # its error queue outlasts a session
        bench.load.connect()
        with pytest.raises(BenchFault, match=r"refused ':OUTP ON': -113"):
            bench.load.switch(True)
        assert bench.load.measure_current() == pytest.approx(0, abs=0.03)
        assert not [trouble for trouble in bench.link_troubles if "attempt" in trouble]


def test_a_6060b_that_is_unregulated_reports_it():
    rig, bench = rig_and_bench()
    bench.load.connect()
    bench.relays.select("discharge")
    bench.load.set_current(2.0)
    bench.load.switch(True)
    assert bench.load.faults() == []
    bench.load.set_current(50.0)  # more than 3.8 V drives through the leads
    assert "unregulated" in " ".join(bench.load.faults()) and rig.state()["current_A"] > -40


def test_a_pm2812_that_has_lost_its_calibration_is_not_used():
    rig, bench = rig_and_bench(seed=CLAMPS)
    rig.supply.has_lost_calibration = True
    with pytest.raises(BenchFault, match="calibration lost"):
        bench.supply.connect()


def test_a_protection_level_left_below_the_cell_does_not_keep_the_supply_tripped():
    rig, bench = rig_and_bench(plain_bench("pm2812", "6060b"), CLAMPS)
    rig.supply.execute("INST:NSEL 2;VOLT:PROT 2")
    assert rig.supply.core.tripped
    bench.supply.connect()
    assert not rig.supply.core.tripped
