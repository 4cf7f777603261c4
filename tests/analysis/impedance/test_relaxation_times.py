"""The distribution of relaxation times, and the ladder of RC pairs that stands for a ZARC."""

import numpy as np
import pytest
from pytest import approx

from analysis.impedance.drt import relaxation_times
from analysis.models.core.zarc_ladder import rc_ladder
from known_spectra import HERTZ, S, element, spectrum


def test_relaxation_times_find_each_arc():
    ohm = 1e-7 * S + 0.01 + element("Zarc", 0.004, 1e-3, 0.85) + element("Zarc", 0.02, 0.5, 0.85)
    times = relaxation_times(HERTZ, spectrum(ohm, 0.001).impedance_ohm)
    assert [each.tau_s for each in times.peaks] == approx([1e-3, 0.5], rel=0.15)
    assert [each.resistance_ohm for each in times.peaks] == approx([0.004, 0.02], rel=0.06)


def test_relaxation_times_follow_cole_and_cole():
    times = relaxation_times(HERTZ, 0.01 + element("Zarc", 0.02, 0.01, 0.6))
    cosh = np.cosh(0.6 * np.log(times.tau_s / 0.01))
    exact = 0.02 / (2 * np.pi) * np.sin(0.6 * np.pi) / (cosh + np.cos(0.6 * np.pi))
    assert times.density_ohm == approx(exact, abs=0.06 * exact.max())


@pytest.mark.parametrize("exponent", [0.05, 0.3, 0.5, 0.8, 0.97, 0.999, 1.0])
@pytest.mark.parametrize("band", [(1e-7, 0.1), (0.02, 2000.0), (1e-6, 1e6), (10.0, 1e6)])
def test_a_ladder_matches_its_zarc_within_one_percent(exponent, band):
    shares, times = rc_ladder(exponent, *band)
    s = np.append(0, 1j * np.geomspace(*band, 2000))
    assert shares @ (1 / (1 + np.outer(times, s))) == approx(1 / (1 + s**exponent), rel=0.01)
    assert min(shares) > 0 and min(times) > 0
