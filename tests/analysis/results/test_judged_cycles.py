"""Which cycles the life is judged on, in schedules that mix several kinds of cycle."""

import pytest
from pytest import approx

import benchctl
from made_up_cycling import MadeUpTest


def cycle(test, up, down, share=1.0, hold=False):
    """One cycle at these C-rates, on a cell that has `share` of its first capacity."""
    test.capacity_Ah = share * test.one_c_A
    test.begin(1)
    test.constant(up, test.high_V)
    if hold:
        test.hold(test.high_V)
    test.begin(-1)
    test.constant(-down, test.low_V)
    test.cycle += 1


@pytest.fixture
def test():
    return MadeUpTest(period_s=300.0, change_V=0.03, drop_at_1c_V=0.12)


@pytest.fixture
def analyze(tmp_path):
    return lambda test: benchctl.analyze(test.write(tmp_path / "test.csv"))


def test_a_rate_test_at_the_start_does_not_stand_for_the_life(test, analyze):
    for rate in (0.1, 0.1, 0.5, 0.5, 2.0, 2.0, 0.1, 0.1):
        cycle(test, rate, rate)
    for count in range(1, 13):
        cycle(test, 0.5, 0.5, 1 - 0.02 * count)
    result = analyze(test)
    life = result.cycle_life
    assert (life.basis, life.last_cycle) == ("regular", 20)
    assert life.retention.value == approx(76, abs=0.05)
    assert life.cycles_to_80.value == approx(18, abs=0.05)


def test_a_faster_charge_is_no_fade(test, analyze):
    for rate in (0.2, 1.0, 3.0):
        for _ in range(3):
            cycle(test, rate, 0.5)
    result = analyze(test)
    assert list(result.table("cycling").retention_percent) == approx([100] * 9, abs=0.01)
    assert result.cycle_life.cycles_to_80.value is None


def test_checks_that_differ_only_in_their_charge(test, analyze):
    for count in range(13):
        is_check = count % 6 == 0
        cycle(test, 0.3 if is_check else 2.0, 1.0, 1 - 0.002 * count, hold=is_check)
    result = analyze(test)
    assert [each.number for each in result.cycling if each.reference] == [1, 7, 13]
    assert result.cycle_life.fade_rate.value == approx(0.2, rel=0.01)
    assert result.cycle_life.cycles_to_80.value == approx(101, rel=0.01)


def test_the_rate_of_a_charge_with_constant_voltage_does_not_matter(test, analyze):
    for count, rate in enumerate([0.2, 1.0, 2.0] * 2):
        cycle(test, rate, 1.0, 1 - 0.01 * count, hold=True)
    assert list(analyze(test).table("cycling").retention_percent) == approx(range(100, 94, -1))


def test_the_first_lithiation_of_a_half_cell_is_no_capacity(analyze):
    test = MadeUpTest("graphite", 0.002, 0.02, soc=0.999, period_s=300.0, change_V=0.03)
    for count in range(7):
        test.capacity_Ah = 0.002 * (1 - 0.01 * (count - 1) if count else 1.25)
        test.begin(-1)
        test.constant(-0.2, test.low_V)
        test.capacity_Ah = 0.002 * (1 - 0.01 * count)
        test.begin(1)
        test.constant(0.2, test.high_V)
        test.cycle += 1
    result = analyze(test)
    assert result.cycle_life.fade_rate.value == approx(1.0, rel=0.001)
    assert result.cycle_life.extrapolated
    assert "It leaves out cycle 1," in " ".join(result.notices)


def test_a_discharge_whose_larger_stage_changes_stays_in_its_series(test, analyze):
    for count in range(12):
        test.capacity_Ah = 2.0 - 0.02 * count
        test.begin(1)
        test.constant(1.0, test.high_V)
        test.hold(test.high_V)
        test.begin(-1)
        test.constant(-2.0, until_soc=test.soc - 0.92 / test.capacity_Ah)
        test.rest(60)
        test.constant(-0.5, test.low_V)
        test.cycle += 1
    assert list(analyze(test).table("cycling").retention_percent) == approx(range(100, 88, -1))


def test_cycles_at_an_earlier_rate_are_named(test, analyze):
    for count in range(9):
        cycle(test, 0.5, 0.5 if count < 3 else 1.0, 1 - 0.01 * count, hold=True)
    notices = " ".join(analyze(test).notices)
    assert "comparable cycles from 4 to 9. It leaves out cycles 1, 2, 3," in notices


def test_a_drive_cycle_is_not_compared_with_steps_of_the_same_mean_current(tmp_path):
    """`verify` empties the cell in steps of 1C, and then by pulses that average about 1C."""
    benchctl.run("verify", cell="lg-hg2", sim=True, output=tmp_path / "verify.h5")
    rows = benchctl.analyze(tmp_path / "verify.h5").cycling
    assert [each.retention.value for each in rows] == [None, None]
