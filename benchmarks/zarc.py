"""Two ZARCs on the 48 Panasonic spectra: beside random starts, and beside impedance.py.

    python benchmarks/zarc.py DATA [PEER_PYTHON]

PEER_PYTHON has impedance 1.7.1 and pandas. Times are processor seconds, without imports or reading.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

RANDOM_STARTS = 30
PEER_STEPS = 2000  # with its default of 100,000 it takes several times as long
GUESS = [2e-7, 0.02, 0.02, 3.0, 0.6, 0.1, 500.0, 0.7]


def two_zarcs(frequency_Hz, values):
    s, (henry, series, r1, q1, n1, r2, q2, n2) = 2j * np.pi * frequency_Hz, values
    return s * henry + series + r1 / (1 + s**n1 * q1 * r1) + r2 / (1 + s**n2 * q2 * r2)


def percent(fitted, measured):
    return 100 * float(np.sqrt(np.mean(np.abs(fitted / measured - 1) ** 2)))


def best_of_random_starts(frequency_Hz, measured, starts):
    """With SciPy's solver and numerical derivatives, so that it shares nothing with ours."""
    from scipy.optimize import least_squares

    def residuals(logs):
        return (two_zarcs(frequency_Hz, np.exp(logs)) / measured - 1).view(float)

    random, is_exponent = np.random.default_rng(1), np.isin(np.arange(8), (4, 7))
    low, high = np.log([[1e-8, 5e-3, *[1e-3, 0.1, 0.2] * 2], [1e-6, 0.03, *[1, 3e3, 1] * 2]])
    bounds = (np.where(is_exponent, -4, -40), np.where(is_exponent, 0, 40))
    costs = [
        least_squares(residuals, random.uniform(low, high), bounds=bounds, max_nfev=100).cost
        for _ in range(starts)
    ]
    return 100 * float(np.sqrt(2 * min(costs) / len(measured)))


def peer():
    from impedance.models.circuits import CustomCircuit

    seconds, residuals = 0.0, []
    for frequency_Hz, real, imag in json.load(sys.stdin):
        frequency_Hz, measured = np.array(frequency_Hz), np.array(real) + 1j * np.array(imag)
        start = time.process_time()
        circuit = CustomCircuit("L0-R0-p(R1,CPE1)-p(R2,CPE2)", initial_guess=GUESS)
        try:
            circuit.fit(frequency_Hz, measured, weight_by_modulus=True, maxfev=PEER_STEPS)
            residuals.append(percent(circuit.predict(frequency_Hz), measured))
        except RuntimeError:  # out of steps
            residuals.append(np.nan)
        seconds += time.process_time() - start
    print(json.dumps([seconds, residuals]))


def show(name, seconds, residuals, best):
    excess = 100 * (np.array(residuals) / best - 1)
    print(
        f"{name}: {seconds:.2f} s, median residual {np.nanmedian(residuals):.3f} %, at most "
        f"{np.nanmax(excess):.2f} % above the best of {RANDOM_STARTS} random starts; "
        f"over 2 % above it on {(excess > 2).sum()} of {len(best)}; "
        f"unfinished on {np.isnan(excess).sum()}",
        flush=True,
    )


def main(data, peer_python=None):
    import benchctl

    files = sorted(Path(data).glob("eis/panasonic-18650pf/*/*.csv"))
    spectra = [benchctl.read_spectra(file)[0] for file in files]
    benchctl.fit("zarc", spectra[0])  # imports
    start = time.process_time()
    fit = benchctl.fit("zarc", *spectra)
    seconds = time.process_time() - start
    points = [(each.frequency_Hz, each.impedance_ohm) for each in spectra]
    best = np.array([best_of_random_starts(*each, RANDOM_STARTS) for each in points])
    show("benchctl", seconds, [each.residual_percent for each in fit.spectra], best)
    if peer_python:
        given = json.dumps([[f.tolist(), z.real.tolist(), z.imag.tolist()] for f, z in points])
        answer = subprocess.run(
            [peer_python, __file__, "--peer"],
            input=given,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            check=True,
        )
        peer_seconds, residuals = json.loads(answer.stdout.splitlines()[-1])
        show("impedance.py", peer_seconds, residuals, best)
        print(f"benchctl is {peer_seconds / seconds:.0f} times as fast.")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    peer() if sys.argv[1] == "--peer" else main(*sys.argv[1:])
