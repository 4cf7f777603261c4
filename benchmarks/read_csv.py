"""Loading a long CSV file, beside pandas.read_csv on the same file. The target is 1.5 times.

Usage: python benchmarks/read_csv.py [ROWS...]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import benchctl

TARGET = 1.5
BLOCK_ROWS = 100_000


def write(path, rows):
    """Pulses of 10 s at 10 rows a second, with noise, a temperature and an Ah counter."""
    random = np.random.default_rng(0)
    row = np.arange(BLOCK_ROWS)
    current_A = np.array([0.0, -3.0, 0.0, 3.0])[row // 100 % 4] + random.normal(0, 1e-3, BLOCK_ROWS)
    voltage_V = 3.7 + 0.03 * current_A + random.normal(0, 1e-4, BLOCK_ROWS)
    rest = [
        f",{volts:.5f},{amps:.5f},{25 + volts / 10:.3f},{charge:.6f}\n"
        for volts, amps, charge in zip(
            voltage_V, current_A, np.cumsum(current_A) / 36000, strict=True
        )
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("Time [s],Voltage [V],Current [A],Temperature [degC],Capacity [Ah]\n")
        file.writelines(f"{each / 10}{rest[each % BLOCK_ROWS]}" for each in range(rows))


def seconds(function, path):
    """By the clock, and of the processor: the second is less upset by a busy machine."""
    start = np.array([time.perf_counter(), time.process_time()])
    function(path)
    return np.array([time.perf_counter(), time.process_time()]) - start


def main(sizes):
    ratios = []
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "long.csv")
            write(path, rows)
            turns = range(7 if rows <= 1_000_000 else 5)
            pairs = [(seconds(benchctl.read, path), seconds(pd.read_csv, path)) for _ in turns]
        ours_s, peer_s = np.min(pairs, axis=0)
        for kind, ours, peer in zip(("wall", "CPU"), ours_s, peer_s, strict=True):
            ratios.append(ours / peer)
            times = f"{ours:.2f} s, pandas {peer:.2f} s"
            print(f"{rows:>10,} rows, {kind:4}: {times}, ratio {ratios[-1]:.2f}")
    return int(max(ratios) > TARGET)


if __name__ == "__main__":
    sys.exit(main([int(each) for each in sys.argv[1:]] or [1_000_000, 10_000_000]))
