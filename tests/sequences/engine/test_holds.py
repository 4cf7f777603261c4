"""How closely a hold keeps its voltage, and where its taper ends, by the simulator's truth."""

import pytest

from dry_runs import dry_run, plain_bench

CC_CV = ["Charge at 1.5 A until 4.0 V", "Hold at 4.0 V until 0.1 A"]


def test_with_a_daq_the_voltage_is_centred_on_its_level():
    hold = dry_run(CC_CV, soc=0.65).rows(2).iloc[100:]
    error_V = hold.voltage_V - 4.0
    assert error_V.abs().max() < 0.0008 and abs(error_V.iloc[:2000].mean()) < 0.0001
    assert hold.true_current_A.iloc[-30:].mean() == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("seed", range(6))
def test_a_coarse_voltmeter_does_not_end_the_taper_early(seed):
    """The time constant of this taper is about 500 s, so 1.5 A need over 1,000 s to reach 0.1 A."""
    run = dry_run(CC_CV, bench=plain_bench(), soc=0.65, seed=seed)
    hold = run.rows(2)
    assert run.status == "complete" and hold.time_s.iloc[-1] - hold.time_s.iloc[0] > 1000
