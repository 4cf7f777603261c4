"""Impedance spectra from closed forms."""

from pathlib import Path

import numpy as np

from analysis.data.spectrum import Spectrum

HERTZ = np.logspace(4, -2, 43)
S = 2j * np.pi * HERTZ
PAPER = {"L": 18e-9, "Rs": 0.01, "R1": 0.004, "Q1": 5, "N1": 0.5, "R2": 0.02, "Q2": 800, "N2": 0.8}


def zarc(ohm, q, n, s=S):
    return ohm / (1 + s**n * q * ohm)


def two_arcs(values, s=S):
    henry, series, *arcs = values
    return s * henry + series + zarc(*arcs[:3], s) + zarc(*arcs[3:], s)


CELL = two_arcs(PAPER.values())


def spectrum(ohm, noise=0.0, seed=0):
    errors = np.random.default_rng(seed).normal(size=2 * len(ohm)).view(complex)
    return Spectrum(Path("cell.csv"), "closed form", HERTZ, ohm + noise * np.abs(ohm) * errors)


def element(kind, a, b=None, c=None, d=None):
    """As impedance.py 1.7.1 computes them."""
    root, tanh = np.sqrt, np.tanh
    return {
        "R": lambda: a + 0 * S,
        "C": lambda: 1 / (a * S),
        "L": lambda: a * S,
        "La": lambda: (a * S) ** b,
        "CPE": lambda: 1 / (a * S**b),
        "Zarc": lambda: a / (1 + (S * b) ** c),
        "K": lambda: a / (1 + S * b),
        "W": lambda: a * (1 - 1j) / root(S.imag),
        "Wo": lambda: a / (root(S * b) * tanh(root(S * b))),
        "Ws": lambda: a * tanh(root(S * b)) / root(S * b),
        "G": lambda: a / root(1 + S * b),
        "Gs": lambda: a / (root(1 + S * b) * tanh(c * root(1 + S * b))),
        "TLMQ": lambda: root(a / (b * S**c)) / tanh(root(a * b * S**c)),
        "T": lambda: (a / tanh(x := root(c + S * d)) + b / np.sinh(x)) / x,
    }[kind]()
