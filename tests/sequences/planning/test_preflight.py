import pytest

from benchctl._settings.plan import make_plan
from drivers.errors import InputError
from dry_runs import full_bench, hg2


def plan(sequence, cell="lg-hg2", bench=None, **options):
    return make_plan(sequence, cell, bench, options, None, is_dry=False)


@pytest.mark.parametrize(
    ("step", "cell", "words"),
    [
        ("Charge at 4.5 A for 1 s", "lg-hg2", "4 A, the cell's charge_current_max_A"),
        ("Charge at 6 A for 1 s", "lfp-2p5", "5 A, the rating of the Fluke PM2812"),
        ("Discharge at 4C for 1 s", "lg-hg2", "10 A, the rating of the relay contacts"),
        ("Discharge at 30 W for 1 s", "lg-hg2", "peak of 12 A"),
        ("Hold at 4.25 V for 1 s", "lg-hg2", "voltage_max_V"),
        ("Discharge at 1 A until 2.4 V", "lg-hg2", "voltage_min_V"),
        ("Discharge at 1 A until 5 Ah", "lg-hg2", "step_charge_max_Ah"),
        ("Hold at 4.2 V until 45 C", "lg-hg2", "a temperature is degC"),
        ("Rest for 3 days", "lg-hg2", "step_duration_max_s"),
        ("Discharge at 20 mA for 1 h", "lg-hg2", "may miss its set-point"),
        ("Discharge at 1 A until 50 % SOC", "lg-hg2", "give --soc"),
    ],
)
def test_a_refusal_names_the_step_and_the_limit(step, cell, words):
    with pytest.raises(InputError, match=f"step 2, '{step}': .*{words}"):
        plan(["Rest for 1 s", {"repeat": 2, "steps": [step]}], cell)


def test_a_pack_above_the_range_of_the_daq_is_refused():
    with pytest.raises(InputError, match=r"10\.4 V of the NI 9215"):
        plan("discharge", hg2(voltage_min_V=7.5, voltage_max_V=12.6))


def test_the_soc_is_known_after_a_full_charge():
    made = plan([{"test": "cccv"}, "Discharge at 1 A until 50 % SOC"])
    assert len(made.schedule) == 3


def test_a_default_is_lowered_with_a_notice_but_a_given_level_is_refused():
    made = plan("discharge", "lg-jp15")
    assert made.schedule.steps[0].step.level == 10
    assert "lowered from 1C to 10 A" in made.notices[0]
    with pytest.raises(InputError, match="relay contacts"):
        plan("discharge", "lg-jp15", current="1C")


def test_the_notice_of_a_lowered_default_outlasts_finding_another_supply_module():
    made = plan("discharge", "lg-jp15")
    adopted = made.on_bench(made.bench.with_supply_module("C"))
    assert adopted is not made and adopted.notices[0] == made.notices[0]


def test_the_estimated_duration_includes_a_long_soak():
    assert plan(["Soak at 35 degC for 5 h"]).estimate.remaining_s() == 5 * 3600


def test_an_option_can_carry_its_unit_in_its_name():
    assert plan("pdt", rest_s=600).sequence.items == plan("pdt", rest="600 s").sequence.items


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"curent": "1A"}, "Did you mean 'current'"),
        ({"current": "3"}, "not a current, such as"),
        ({"rest": "1V"}, "not a time"),
        ({"pulses": "2.5"}, "whole number"),
        ({"current": "1 A for 1 s"}, "not a current"),
        ({"rest": "1s", "rest_s": 1}, "twice"),
    ],
)
def test_a_bad_option_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        plan("pdt", **options)


def test_runaway_repeats_are_refused():
    steps = ["Rest for 1 s"]
    for _ in range(3):
        steps = [{"repeat": 1000, "steps": steps}]
    with pytest.raises(InputError, match="1,000,000,000 steps"):
        plan(steps)
    for _ in range(10):
        steps = [{"repeat": 1, "steps": steps}]
    with pytest.raises(InputError, match="nested"):
        plan(steps)


def test_a_missing_temperature_sensor_is_pointed_out():
    bench = full_bench(daq={"voltage_channel": "cDAQ1Mod1/ai0"}, thermal=None)
    assert any("no temperature sensor" in notice for notice in plan("pdt", bench=bench).notices)
    with pytest.raises(InputError, match="no temperature sensor"):
        plan(["Rest until 30 degC"], bench=bench)


def test_a_step_that_may_end_before_the_cut_off_does_not_make_the_soc_known():
    with pytest.raises(InputError, match="SOC is not known"):
        plan(["Discharge at 1C for 10 s or until 2.5 V", "Charge at 1C until 90 % SOC"])


def test_a_top_voltage_that_no_single_cell_takes_is_pointed_out():
    assert "more than a single" in plan("discharge", hg2(voltage_max_V=5.2)).notices[0]
