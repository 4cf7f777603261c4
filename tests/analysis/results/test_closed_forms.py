"""Results against closed forms and published figures."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from analysis.data.recording import Recording
from analysis.presentation import summary
from analysis.presentation.sections import sections
from analysis.results.analyze import analyze
from drivers.errors import InputError


def sampled(time_s, current_A, voltage_V, **columns):
    charge_Ah = np.cumsum(np.diff(time_s, prepend=0.0) * current_A) / 3600
    data = {"time_s": time_s, "current_A": current_A, "voltage_V": voltage_V}
    frame = pd.DataFrame(data | {"charge_Ah": charge_Ah} | columns)
    return Recording(path=Path("sampled.csv"), format="closed form", data=frame, start_s=0.0)


def sweeps(*steps):
    """Of (seconds, amperes, first volts, last volts), with the voltage linear in between."""
    parts = [
        (np.full(500, s / 500), np.full(500, float(amperes)), np.linspace(first, last, 501)[1:])
        for s, amperes, first, last in steps
    ]
    intervals_s, current_A, voltage_V = map(np.concatenate, zip(*parts, strict=True))
    return sampled(np.cumsum(intervals_s), current_A, voltage_V)


def cycling(capacities_Ah, currents_A=None, efficiency=1.0):
    steps = [(600, 0, 4.2, 4.2)]
    for charge_Ah, amperes in zip(capacities_Ah, currents_A or [3] * 99, strict=False):
        steps += [(3600 * charge_Ah / amperes, -amperes, 4.0, 3.0), (600, 0, 3.3, 3.3)]
        steps += [(3600 * charge_Ah / efficiency, 1, 3.4, 4.2), (600, 0, 4.1, 4.1)]
    return sweeps(*steps)


def relaxing(voltage_V, length_s=86400):
    age_s = np.arange(-600.0, length_s + 1)
    volts = np.where(age_s > 0, voltage_V(np.maximum(age_s, 1)), 3.1)
    return sampled(age_s + 601, np.where(age_s > 0, 0.0, -2.5), volts)


def test_relaxation_reproduces_the_published_check():
    published = np.log([1, 900, 86400]), [3.157, 3.236, 3.248]
    (rest,) = analyze(relaxing(lambda s: np.interp(np.log(s), *published))).relaxation
    assert (rest.at_1s.value, rest.at_15min.value) == approx((2.80, 0.37), abs=0.005)
    assert rest.end_voltage.value == approx(3.248)


def test_advised_rest_is_when_an_exponential_reaches_a_thousandth():
    result = analyze(relaxing(lambda s: 3.3 - 0.1 * np.exp(-s / 1000)))
    assert result.advised_rest_s == approx(1000 * np.log(0.1 / 0.0033), rel=0.04)
    assert result.relaxation[0].at_1h.value == approx(100 * 0.1 * np.exp(-3.6) / 3.3)


def test_a_rest_that_never_settles_gives_no_advice():
    result = analyze(relaxing(lambda s: 3.2 + 1e-5 * s, 9000))
    assert (result.advised_rest_s, result.relaxation[0].at_2h.value) == (None, None)
    assert "the rests were too short" in dict(summary.findings(result))["Advised rest"]


def test_efficiencies_are_the_ratios_of_charge_and_energy():
    (cycle,) = analyze(cycling([3.0], efficiency=0.98)).cycles
    assert (cycle.capacity.value, cycle.energy.value) == approx((3.0, 3.0 * 3.5), rel=1e-5)
    assert cycle.coulombic_efficiency.value == approx(98)
    assert cycle.energy_efficiency.value == approx(98 * 3.5 / 3.8, rel=1e-5)


def test_peukert_recovers_the_published_law():
    currents_A = [0.6, 3.0, 10.0, 20.0]
    (law,) = analyze(cycling([2.97 * each**-0.02 for each in currents_A], currents_A)).peukert
    assert (law.rates, law.exponent.value, law.capacity.value) == approx((4, 1.02, 2.97))


@pytest.mark.parametrize(
    ("capacities_Ah", "stable_from"),
    [([3.0, 2.8, 2.72, 2.7], 3), ([3.0, 2.912], 2), ([3.0, 2.908], None), ([3, 3, 2.8], None)],
)
def test_preconditioning_needs_the_last_two_within_3_percent(capacities_Ah, stable_from):
    verdict = analyze(cycling(capacities_Ah)).preconditioning
    assert (verdict.stable, verdict.stable_from_cycle) == (stable_from is not None, stable_from)
    assert verdict.change.value == approx(100 * (capacities_Ah[-1] / capacities_Ah[-2] - 1))


def test_a_discharge_from_part_charge_is_no_cycle():
    steps = [(600, 0, 4.2, 4.2), (1000, -3, 4.1, 3.8), (600, 0, 3.9, 3.9), (2600, -3, 3.8, 3.0)]
    (paused,) = analyze(sweeps(*steps)).cycles
    assert (paused.capacity.value, paused.duration_s) == approx((3.0, 4200))
    part = analyze(sweeps(*steps[2:]), capacity_Ah=3, soc=0.72)
    assert part.cycles == () and "does not start from a full cell" in " ".join(part.notices)


def test_dqdv_of_a_straight_line_is_its_slope():
    curves = analyze(cycling([3.0])).table("dqdv").groupby("direction").dqdv_Ah_per_V
    for direction, span_V in (("discharge", 1.0), ("charge", 0.8)):
        curve = curves.get_group(direction).to_numpy()
        assert len(curve) == approx(span_V / 0.01, abs=2)
        assert curve[1:-1] == approx(3.0 / span_V)


def test_a_taper_is_followed_below_what_counts_as_rest():
    time_s = np.arange(1.0, 5001)
    taper_A = 2 * np.exp(-(time_s - 2000) / 400)
    current_A = np.select([time_s <= 10, time_s <= 2000, time_s <= 4000], [-50, 2, taper_A], 0)
    (charge,) = analyze(sampled(time_s, current_A, np.minimum(3.2 + time_s / 2000, 4.2))).charges
    assert (charge.cc_s, charge.cv_s) == approx((1990, 2000), abs=3)


@pytest.mark.parametrize("options", [{}, {"mean_rows": True}])
def test_resistance_follows_the_step_response(pulsed, options):
    edge_s = 0.03 * bool(options)
    steps = [(200 + edge_s, 0), (18, -3), (900, 0), (10, 2), (100, 0)]
    out, back = analyze(pulsed(steps, **options)).resistance
    after_s = np.array([0.1, 2, 10, 18])
    ohms = 0.022 + 0.025 * (1 - np.exp(-after_s / 40)) + 0.07 / 0.3 * after_s / 3600
    assert [r.value for r in (out.R_0p1s, out.R_2s, out.R_10s, out.R_18s)] == approx(ohms, rel=1e-4)
    assert (back.R_10s.value, back.R_18s.value) == (approx(ohms[2], rel=1e-4), None)
    assert out.power.value is None  # nothing in this file tells the voltage limits


def test_slow_rows_give_no_resistance_before_the_first(pulsed):
    (pulse,) = analyze(pulsed([(200, 0), (18, -3), (100, 0)], period_s=1.0)).resistance
    assert (pulse.R_0p1s.value, pulse.R_2s.value) == (None, approx(0.02335, rel=1e-3))


def test_an_error_in_the_count_widens_the_hysteresis(pulsed, paper_accuracy):
    steps = [(3600 / 3, amperes) for amperes in (-1, 0) * 4 + (1, 0) * 3]
    recording = pulsed(steps, period_s=2.0, accuracy=paper_accuracy)
    first, *_ = analyze(recording, capacity_Ah=3.0, soc=1.0).hysteresis
    # Between the two visits each instrument counts 1 Ah in 1 h, on a slope of 0.07 V in 0.3 Ah.
    u_Ah = np.linalg.norm([65e-3, 5e-4, 15e-3, 1e-3]) / np.sqrt(3)
    assert (first.gap.value, first.gap.u) == approx((0, u_Ah * 0.07 / 0.3), rel=1e-3, abs=1e-9)


def test_measured_temperatures_are_grouped():
    recording = cycling([3.0] * 4)
    degC = np.repeat([24.6, 25.4, 40.2, 39.9, 39.9], 2000)[: len(recording.data)]
    warm = replace(recording, data=recording.data.assign(temperature_degC=degC))
    assert [each.temperature_degC for each in analyze(warm).cycles] == [25, 25, 40, 40]


def test_soc_is_unknown_in_part_of_a_window_until_it_is_given(pulsed):
    recording = pulsed([(200, 0), (360, -3), (100, 0)])
    assert analyze(recording).pulses[0].soc.value is None
    assert analyze(recording, capacity_Ah=3, soc=0.6).pulses[0].end_soc.value == approx(0.5)


@pytest.mark.parametrize("given", [{"soc": 80}, {"capacity_Ah": 0}, {"capacity_Ah": np.nan}])
def test_an_impossible_scale_is_refused(given):
    with pytest.raises(InputError, match=r"SOC runs from 0 to 1|positive number of Ah"):
        analyze(cycling([3.0]), **given)


@pytest.mark.parametrize("currents_A", [[0], [-1], [0, 1], [0, 0, 0], [0, 1, -1, 0, 1, 0]])
@pytest.mark.parametrize("mean_rows", [False, True])
def test_a_few_rows_give_totals_and_no_results(currents_A, mean_rows):
    current_A = np.array(currents_A, float)
    recording = sampled(200.0 * np.arange(1, len(current_A) + 1), current_A, 3.7 + current_A / 50)
    result = analyze(replace(recording, mean_rows=mean_rows))
    assert result.charged_Ah.value == approx(current_A.clip(0).sum() / 18)
    assert sections(result) == []
