"""Computes one point of an impedance spectrum from a few periods of voltage and current."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.sampler import Floats

_FREQUENCY_TOLERANCE = 0.1
_ZERO_PADDING_FACTOR = 4
_DRIFT_DEGREE = 2
_HANN_NOISE_BANDWIDTH = 1.5


@dataclass(frozen=True)
class ImpedancePoint:
    """The impedance at one frequency, and the mean current at which it was measured."""

    frequency_Hz: float
    impedance_ohm: complex
    noise_ohm: float
    """The standard uncertainty due to noise, of the real and of the imaginary part alike."""
    bias_A: float


def actual_frequency_Hz(current_A: Floats, rate_Hz: float, nominal_Hz: float) -> float:
    """Finds the excitation frequency as the peak of a zero-padded FFT near `nominal_Hz`.

    A load's generator may be some percent off. Over many periods, demodulating at the nominal
    frequency would then cancel the signal.
    """
    size = 1 << (_ZERO_PADDING_FACTOR * len(current_A)).bit_length()
    windowed = (current_A - current_A.mean()) * np.hanning(len(current_A))
    magnitudes, frequencies_Hz = (
        np.abs(np.fft.rfft(windowed, size)),
        np.fft.rfftfreq(size, 1 / rate_Hz),
    )
    near = np.flatnonzero(np.abs(frequencies_Hz / nominal_Hz - 1) <= _FREQUENCY_TOLERANCE)
    return float(frequencies_Hz[near[magnitudes[near].argmax()]]) if len(near) else nominal_Hz


def demodulate(
    time_s: Floats,
    voltage_V: Floats,
    current_A: Floats,
    frequency_Hz: float,
    noise_V: float,
    noise_A: float,
) -> ImpedancePoint:
    """Returns the impedance as the ratio of the voltage and current phasors at `frequency_Hz`.

    Each signal is fitted by weighted linear least squares, and its phasor is a + jb:

        x(t) = a cos(wt) - b sin(wt) + c0 + c1 t + c2 t^2

    The parabola absorbs drift. The weights are a Hann window, which rejects the square wave's
    harmonics and the remains of the start-up transient. `noise_V` and `noise_A` are the standard
    deviations of one sample.
    """
    position = np.interp(time_s, time_s[[0, -1]], (-1.0, 1.0))
    phase = 2 * np.pi * frequency_Hz * (time_s - time_s[0])
    terms = [np.cos(phase), -np.sin(phase), *(position**n for n in range(_DRIFT_DEGREE + 1))]
    basis = np.array(terms)
    weighted = basis * np.cos(np.pi / 2 * position) ** 2
    signals = np.array([voltage_V, current_A])
    fitted = np.linalg.solve(
        np.einsum("in,jn->ij", weighted, basis), np.einsum("in,jn->ij", weighted, signals)
    )
    voltage, current = (complex(*fitted[:2, column]) for column in range(2))
    impedance_ohm = voltage / current
    noise_gain = math.sqrt(2 * _HANN_NOISE_BANDWIDTH / len(time_s))
    noise_ohm = noise_gain * math.hypot(noise_V, abs(impedance_ohm) * noise_A) / abs(current)
    return ImpedancePoint(frequency_Hz, impedance_ohm, noise_ohm, float(current_A.mean()))
