import numpy as np
import pytest

import benchctl
from benchctl._settings.plan import make_plan
from drivers.errors import InputError
from dry_runs import dry_run, full_bench, heater_bench, hg2, plain_bench
from sequences.language.schedule import distinct_steps
from sequences.standard import TESTS


def plan(test, cell="lg-hg2", bench=None, **options):
    return make_plan(test, cell, bench, options, None, is_dry=False)


def pulses_A(made, length_s):
    steps = [s for s in distinct_steps(made.sequence.items) if s.path and s.end_condition("time_s")]
    assert {step.end_condition("time_s").value for step in steps} == {length_s}
    return sorted({round(step.level * (1 if step.path == "charge" else -1), 3) for step in steps})


def soaks(made):
    return [s.soak_degC for s in distinct_steps(made.sequence.items) if s.soak_degC is not None]


@pytest.mark.parametrize(
    "bench", [full_bench(), plain_bench(), heater_bench()], ids=["full", "plain", "heater"]
)
@pytest.mark.parametrize("cell", ["lg-hg2", "lfp-2p5", "lg-jp15"])
def test_the_defaults_of_every_test_pass_preflight_on_a_real_bench(cell, bench):
    for test in TESTS.keys() - ({"eis"} if "daq" not in bench else set()):
        assert len(plan(test, cell, bench).schedule) > 0


def test_hppc_leaves_out_the_levels_that_do_not_fit_and_says_so():
    made = plan("hppc")
    assert pulses_A(made, 18) == [-9, -6, -3, -1.5, -0.3, 0.3, 1.5, 3]
    assert any("discharge at 4C is left out" in notice for notice in made.notices)
    assert (
        sum(step.end_condition("soc") is not None for step in distinct_steps(made.sequence.items))
        == 19
    )
    with pytest.raises(InputError, match="12 A is above 10 A"):
        plan("hppc", currents="1C,4C")


def test_no_charge_of_verify_passes_its_voltage_max():
    steps = distinct_steps(plan("verify", voltage_max="4.1V").sequence.items)
    assert {step.end_condition("voltage_V").value for step in steps if step.path == "charge"} == {
        4.1
    }


def test_the_other_forms_of_hppc():
    assert pulses_A(plan("hppc", form="10-40-10"), 10) == [-3, 2.25]
    assert pulses_A(plan("hppc", form="short", pulse="30s"), 30) == [-3, 3]


def test_hppc_can_open_with_a_sustained_load():
    run = dry_run("hppc", soc=0.5, form="short", soc_step="50%", rest="60s", sustained="2C")
    texts = run.table("steps").text.str.split(r" \(").str[0].tolist()
    charge = texts[:3]
    assert [each.split()[0] for each in charge] == ["Charge", "Hold", "Rest"]
    assert texts[3:8] == ["Discharge at 2C until 2.5 V", "Rest for 60s", *charge]
    with pytest.raises(InputError, match="12 A is above 10 A"):
        plan("hppc", sustained="4C")


def test_default_temperatures_are_fitted_to_the_stage_and_the_cell():
    assert soaks(plan("capacity")) == [15, 25, 35, 45]
    assert soaks(plan("capacity", "lg-jp15")) == [15, 25, 35, 42]
    assert soaks(plan("capacity", bench=heater_bench())) == [35, 45]
    assert soaks(plan("capacity", bench=plain_bench())) == []
    assert soaks(plan("characterize", temperatures_degC=[10, 30])) == [30, 10, 30, 30]
    with pytest.raises(InputError, match="range of the heater"):
        plan("capacity", bench=heater_bench(), temperatures="15degC")


def test_characterize_passes_options_on_to_its_parts():
    made = plan("characterize", parts="hppc", **{"hppc.pulse_s": 10, "hppc.currents": "1C,2C"})
    assert pulses_A(made, 10) == [-6, -3, 0.3, 1.5, 3]


def test_a_pulse_that_reaches_a_limit_is_flagged_and_the_test_goes_on():
    run = dry_run("hppc", soc=1.0, soc_step="47.5%", currents="3C", between="60s", rest="60s")
    steps, events = run.table("steps"), run.table("events")
    assert run.status == "complete"
    assert list(steps.ended_by[steps.text.str.startswith("Discharge at 3C")]) == ["18 s", "2.5 V"]
    assert events.message[events.kind == "limit"].str.contains("Discharge at 3C").sum() == 1


def test_soc_targets_use_the_capacity_measured_earlier():
    aged = hg2(simulation=hg2()["simulation"] | {"capacity_Ah": 2.0})
    full = {"test": "cccv"}
    run = dry_run([full, {"test": "discharge"}, full, "Discharge at 1C until 50 % SOC"], cell=aged)
    counts_Ah = run.rows().groupby("step").charge_Ah.last().to_numpy()
    moved_Ah = -np.diff(counts_Ah)
    assert moved_Ah[1] < 2 and moved_Ah[-1] == pytest.approx(moved_Ah[1] / 2, rel=0.002)


@pytest.mark.parametrize(("stop", "cycles"), [("true", 2), ("false", 3)])
def test_preconditioning_can_stop_once_stable(stop, cycles):
    run = dry_run("precondition", cycles=3, stop_when_stable=stop, rest="1min", temperatures="none")
    assert run.table("steps").text.str.startswith("Discharge").sum() == cycles


def test_characterize_is_one_run_that_resumes(tmp_path):
    options = {
        "temperatures": "20degC,35degC",
        "precondition.cycles": 1,
        "relaxation.rest": "10min",
        "capacity.currents": "1C",
        "capacity.charge_currents": "1C",
        "ocv.soc_step": "50%",
        "hppc.soc_step": "50%",
        "hppc.form": "short",
        "eis.socs": "50%",
    }
    path = tmp_path / "run.h5"
    with pytest.raises(benchctl.RunAborted):
        benchctl.run(
            "characterize",
            cell="lfp-2p5",
            sim=True,
            output=path,
            options=options,
            faults=["daq-unplugged@50000"],
        )
    assert benchctl.resume(path).status == "complete"
    run = benchctl.read(path)
    assert run.steps.position.is_monotonic_increasing
    assert run.events.kind.tolist().count("resume") == 1


def test_limits_with_many_digits_are_not_rounded_past_themselves():
    cell = hg2(
        voltage_max_V=4.1999999,
        voltage_min_V=2.5000001,
        charge_current_A=None,
        capacity_Ah=2.999999,
    )
    assert all(len(plan(test, cell).schedule) for test in TESTS)
