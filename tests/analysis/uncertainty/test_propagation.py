"""The uncertainty of `analyze`'s results, against a worked example and closed forms."""

import math
from dataclasses import replace

import GTC
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import benchctl
from analysis.results.analyze import analyze
from analysis.uncertainty.coverage import coverage_factor
from analysis.uncertainty.instrument_errors import InstrumentErrors
from analysis.uncertainty.quantity import Contribution, Quantity
from drivers.accuracy import datasheet

ONE = np.ones(1)
WORKED_PULSE = [(40, 0), (360, -3), (900, 0)]


def test_worked_example_with_correlations(paper_accuracy):
    noisy = datasheet("9215", "V", gain=2e-4, offset=1.5e-3, noise=2.2e-3 / 3 / math.sqrt(1000))
    instruments = InstrumentErrors(paper_accuracy.model_copy(update={"voltage": noisy}))
    before, first, last, rested = (
        instruments.voltage(ONE, volts * ONE, 0.1 * ONE) for volts in (3.700, 3.634, 3.489, 3.630)
    )
    current = instruments.current(ONE, -3 * ONE, 360 * ONE)
    r0 = (first - before) / current
    r1 = (last - rested) / current - r0
    results = [before, current, r0, r1, 200 / (5 * r1), current * 0.1]
    assert [each.x for each in results] == approx([3.7, -3, 22e-3, 25e-3, 1600, -0.3])
    assert [f"{each.u:.4g}" for each in results[1:]] == [
        "0.03754",
        "0.0002755",
        "0.0003132",
        "20.05",
        "0.003754",
    ]
    assert before.u == approx(0.966e-3, abs=0.5e-6)
    assert GTC.get_correlation(r0, r1) == approx(0.9966, abs=0.5e-4)


def test_worked_example_from_rows_without_noise(pulsed, paper_accuracy):
    (pulse,) = analyze(pulsed(WORKED_PULSE, accuracy=paper_accuracy)).pulses
    of_current = math.hypot(5e-4, 65e-3 / 3) / math.sqrt(3)
    of_ratio = math.hypot(of_current, 2e-4 / math.sqrt(3))  # the voltage's offset cancels
    for name, value, share in (
        ("ocv", 3.7, math.hypot(2e-4, 1.5e-3 / 3.7) / math.sqrt(3)),
        ("current", -3.0, of_current),
        ("charge", -0.3, of_current),
        ("R0", 22e-3, of_ratio),
        ("R1", 25e-3, of_ratio),
        ("C1", 1600, of_ratio),
    ):
        quantity = getattr(pulse, name)
        assert quantity.value == approx(value, rel=1e-3), name
        assert quantity.u / abs(quantity.value) == approx(share, rel=1e-6), name
    assert pulse.R0.budget[0].source == "6060B offset"
    assert pulse.R0.k == approx(0.95 * math.sqrt(3), abs=0.005)


def test_published_voltage_uncertainty(paper_accuracy):
    voltage = InstrumentErrors(paper_accuracy).voltage(ONE, 4.2 * ONE, ONE)
    assert voltage.u == approx(0.99e-3, abs=0.005e-3)
    assert coverage_factor(1.0, [], 0.99) * voltage.u == approx(2.6e-3, abs=0.05e-3)


def test_the_papers_own_inputs_give_400_times_its_uncertainty_of_r0(paper_accuracy):
    instruments = InstrumentErrors(paper_accuracy)
    step, current = (
        value + instruments.error(Contribution(unit, "normal", u, unit, 1.0))
        for value, u, unit in ((0.1, 0.49e-3, "V"), (3.0, 35e-3, "A"))
    )
    assert instruments.quantity(step / current, "ohm").u == approx(0.422e-3, abs=0.0005e-3)


@pytest.mark.parametrize(("offset_A", "u_A"), [(0.060, 34.9e-3), (0.065, 37.8e-3)])
def test_published_current_uncertainty(paper_accuracy, offset_A, u_A):
    load = datasheet("6060B", "A", gain=5e-4, offset=offset_A, noise=0.004)
    instruments = InstrumentErrors(paper_accuracy.model_copy(update={"discharge_current": load}))
    assert instruments.current(ONE, -5 * ONE, 0.1 * ONE).u == approx(u_A, abs=0.05e-3)


def test_charge_and_discharge_carry_their_own_instruments_errors(pulsed, paper_accuracy):
    result = analyze(pulsed([(3600, 1), (3600, -1)], period_s=1, accuracy=paper_accuracy))
    assert result.charged_Ah.u == approx(math.hypot(1e-3, 15e-3) / math.sqrt(3))
    assert result.discharged_Ah.u == approx(math.hypot(5e-4, 65e-3) / math.sqrt(3))


def test_energy_of_a_resistor_behind_a_constant_voltage(pulsed, paper_accuracy):
    recording = pulsed([(3600, -2)], r0=0.05, pairs=(), ocv=lambda q: 3.7 + 0 * q, period_s=1)
    energy = analyze(replace(recording, accuracy=paper_accuracy)).discharged_Wh
    limits_Wh = (7.2 * 2e-4, 2 * 1.5e-3, 7.2 * 5e-4, 3.6 * 65e-3)
    assert (energy.value, energy.u) == approx((7.2, math.hypot(*limits_Wh) / math.sqrt(3)))


def test_uncertainty_from_noise_matches_the_scatter_of_repeats(pulsed, paper_accuracy):
    exact = datasheet("exact", "A")
    accuracy = paper_accuracy.model_copy(
        update={"voltage": datasheet("noisy", "V", noise=2e-4), "discharge_current": exact}
    )
    steps = [(40, 0), (120, -3), (400, 0)]
    pulses = [
        analyze(pulsed(steps, noise_V=2e-4, seed=seed, accuracy=accuracy)).pulses[0]
        for seed in range(100)
    ]
    for name in ("ocv", "R0", "R1", "C1"):
        quantities = [getattr(pulse, name) for pulse in pulses]
        scatter = np.std([each.value for each in quantities], ddof=1)
        # The scatter of 100 repeats is itself known to 7 %.
        assert np.mean([each.u for each in quantities]) == approx(scatter, rel=0.21), name


def test_soc_is_as_uncertain_as_the_charge_counted_to_it(pulsed, paper_accuracy):
    recording = pulsed(2 * WORKED_PULSE, accuracy=paper_accuracy)
    first, second = analyze(recording, capacity_Ah=3, soc=0.9).pulses
    assert (first.soc.value, first.soc.u) == (0.9, 0.0)
    assert (second.end_soc.value, second.end_soc.u) == approx((0.7, 2 * 3.754e-3 / 3), rel=1e-3)


def test_a_gain_cancels_in_an_soc_whose_capacity_the_file_measured(pulsed):
    steps = [(100, 0), (900, -3), (900, 0), (2700, -3), (100, 0)]
    recording = pulsed(steps, ocv=lambda q: 4.2 + 0.4 * q, period_s=1)
    result = analyze(recording, accuracy="voltage=1mV,current=1%")
    assert result.discharged_Ah.u == approx(0.03 / math.sqrt(3))
    assert (result.pulses[1].soc.value, result.pulses[1].soc.u) == approx((0.75, 0), abs=1e-9)


def test_the_clock_enters_charge_and_capacitance_but_no_resistance(pulsed, paper_accuracy):
    timed = paper_accuracy.model_copy(update={"clock": datasheet("clock", "s", gain=0.01)})
    (pulse,) = analyze(pulsed(WORKED_PULSE, accuracy=timed)).pulses
    by_clock = {
        name: sum(x.sensitivity for x in each.budget if x.source == "clock gain") / each.value
        for name, each in vars(pulse).items()
        if name in ("charge", "C1", "R0", "R1")
    }
    assert by_clock == approx({"charge": 1, "C1": 1, "R0": 0, "R1": 0})


@pytest.mark.parametrize(("rest_s", "zeros"), [(60, 6), (1, 1)])
def test_a_shunts_zero_is_new_after_each_rest_that_is_long_enough(tmp_path, rest_s, zeros):
    steps = 6 * ["Discharge at 1 A for 60 s", f"Rest for {rest_s} s"]
    benchctl.run(steps, cell="lg-hg2", sim=True, soc=0.8, output=tmp_path / "run.h5")
    charge = analyze(tmp_path / "run.h5").discharged_Ah
    (zero,) = (each for each in charge.budget if each.source == "shunt zeroing")
    assert abs(zero.sensitivity) == approx(0.1 / math.sqrt(zeros), rel=0.01)


def test_a_change_of_the_cell_during_a_pulse_is_kept_apart_as_misfit(pulsed, paper_accuracy):
    first, second = (pulsed(WORKED_PULSE, pairs=((ohm, 40.0),)).data for ohm in (0.025, 0.034))
    second = second + pd.Series(
        {"time_s": 1300, "voltage_V": -0.07, "current_A": 0, "charge_Ah": -0.3}
    )
    both = replace(pulsed(WORKED_PULSE), data=pd.concat([first, second], ignore_index=True))
    for pulse in analyze(replace(both, accuracy=paper_accuracy)).pulses:
        (lag,) = (each for each in pulse.R1.budget if each.is_misfit)
        assert lag.u == approx(0.009 * 40 / 360, rel=0.01)


@pytest.mark.parametrize(
    ("quantity", "text"),
    [
        (Quantity(3.70012, "V", 0.000966, 2.0), "3.7001 +/- 0.0019 V"),
        (Quantity(1604.2, "F", 49.9, 2.0), "1600 +/- 100 F"),
        (Quantity(2.90341, "Ah"), "2.903 Ah"),
        (Quantity(None, "F"), "not determined"),
    ],
)
def test_a_value_is_rounded_to_its_uncertainty(quantity, text):
    assert str(quantity) == text
