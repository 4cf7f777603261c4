"""The Kramers-Kronig test passes valid spectra, and tells drift from other faults."""

import numpy as np
import pytest
from pytest import approx

import benchctl
from analysis.impedance.kramers_kronig import kramers_kronig
from known_spectra import CELL, HERTZ, PAPER, element, spectrum, two_arcs

CAUSAL = [CELL, 0.01 + element("K", 1, 0.3), 0.01 + element("Wo", 0.05, 20), 5 + element("C", 1e-3)]


@pytest.mark.parametrize("ohm", CAUSAL)
@pytest.mark.parametrize("noise", [0, 0.002, 0.02])
def test_causal_spectra_pass_the_kramers_kronig_test(ohm, noise):
    assert kramers_kronig(HERTZ, spectrum(ohm, noise).impedance_ohm).passed


@pytest.mark.parametrize("drift", [0.05, -0.05, 0.2])
@pytest.mark.parametrize("pause_s", [0, 10])
def test_a_steady_drift_is_measured(drift, pause_s):
    elapsed = np.cumsum(pause_s + 3 / HERTZ) - 1.5 / HERTZ
    drifting = spectrum(CELL * (1 + drift * elapsed / elapsed[-1]), 0.001)
    test = kramers_kronig(HERTZ, drifting.impedance_ohm)
    assert (test.passed, test.cause) == (False, "drift")
    assert test.drift_percent == approx(100 * drift, rel=0.25)


def test_a_step_between_an_analyzers_ranges_is_no_drift():
    test = kramers_kronig(HERTZ, spectrum(CELL * (1 + 0.06 * (HERTZ < 10)), 0.001).impedance_ohm)
    assert (test.passed, test.cause) == (False, "departure")
    assert 5 < test.largest_at_Hz < 20


@pytest.mark.parametrize("noise", [0.001, 0.01])
def test_noise_seldom_fails_it(noise):
    noisy = (spectrum(CELL, noise, seed).impedance_ohm for seed in range(100))
    assert sum(not kramers_kronig(HERTZ, each).passed for each in noisy) <= 1


@pytest.mark.parametrize(("names", "drift"), [("Rs", 0.2), ("R1 R2", 0.3), ("Rs R1 R2", -0.15)])
def test_drifting_spectra_fail_it(names, drift):
    elapsed = np.cumsum(1 + 3 / HERTZ)
    growth = 1 + drift * elapsed / elapsed[-1]
    ohm = two_arcs([x * growth if k in names.split() else x for k, x in PAPER.items()])
    (fit,) = benchctl.fit("zarc", spectrum(ohm, 0.001)).spectra
    assert fit.kramers_kronig.passed is False
    assert "drifted" in fit.notices[0]


def test_too_few_points_get_no_verdict():
    assert kramers_kronig(HERTZ[::7], CELL[::7]).passed is None
