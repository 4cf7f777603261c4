"""Reading and analyzing a test of cycle life, beside pandas.read_csv on the same file.

The targets are 3 times pandas for 1,000 cycles in 5 million rows, and time and memory in
proportion from a tenth of that.

Usage: python benchmarks/cycle_life.py [CYCLES [arbin|neware|plain|dates]]
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import benchctl

TARGET = 3.0
MAX_GROWTH = 12.0  # for ten times the rows
FADE_PERCENT = 0.025


def as_neware(rows):
    """One unsigned counter for each step, the step's type, and times as text."""
    step, seconds = rows["Step_Index"], rows["Test_Time(s)"]
    gross_Ah = rows["Charge_Capacity(Ah)"] + rows["Discharge_Capacity(Ah)"]
    before_Ah = gross_Ah.shift(fill_value=0.0).groupby(step).transform("first")
    columns = {
        "Cycle Index": rows["Cycle_Index"],
        "Step Index": step,
        "Step Type": np.array(["", "CC Chg", "CV Chg", "Rest", "CC DChg", "Rest"])[step],
        "Total Time": [f"{x // 3600:.0f}:{x // 60 % 60:02.0f}:{x % 60:06.3f}" for x in seconds],
        "Capacity(Ah)": (gross_Ah - before_Ah).round(6),
    }
    return as_dates(rows).assign(**columns)


def as_plain(rows):
    return rows[["Test_Time(s)", "Current(A)", "Voltage(V)"]]


def as_dates(rows):
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(rows["Test_Time(s)"], "s").dt.round("ms")
    return rows[["Current(A)", "Voltage(V)"]].assign(Date=dates)


LAYOUTS = {"arbin": lambda rows: rows, "neware": as_neware, "plain": as_plain, "dates": as_dates}


def write(path, cycles, layout="arbin"):
    """Each cycle has 5,000 noisy rows: a CC-CV charge, a rest, a discharge and a rest."""
    random, counts = np.random.default_rng(0), [2000, 500, 250, 2000, 250]
    up, hold, rest, down, _ = (np.linspace(0, 1, count + 1)[1:] for count in counts)
    relaxing = np.exp(-5 * rest)
    current_A = np.concatenate([2 + 0 * up, 2 * 0.05**hold, 0 * rest, -2 + 0 * down, 0 * rest])
    voltage_V = np.concatenate(
        [
            3.5 + 0.7 * up - 0.3 * np.exp(-30 * up),
            4.2 + 0 * hold,
            4.18 + 0.01 * relaxing,
            4.08 - 0.68 * down - 0.4 * np.exp(30 * (down - 1)),
            3.2 - 0.1 * relaxing,
        ]
    )
    row_s = np.repeat([1.5, 1.5, 2.4, 1.5 * current_A.clip(0).sum() / 4000, 2.4], counts)
    time_s = 0.0
    with path.open("w", encoding="utf-8", newline="") as file:
        for number in range(cycles):
            intervals_s = row_s * (1 - FADE_PERCENT / 100 * number)
            noisy_A = current_A + (current_A != 0) * random.normal(0, 2e-4, len(row_s))
            moved_Ah = noisy_A * intervals_s / 3600
            rows = {
                "Test_Time(s)": (time_s + np.cumsum(intervals_s)).round(3),
                "Step_Index": np.repeat(np.arange(1, 6), counts),
                "Cycle_Index": number + 1,
                "Current(A)": noisy_A.round(5),
                "Voltage(V)": (voltage_V + random.normal(0, 1e-4, len(row_s))).round(5),
                "Charge_Capacity(Ah)": moved_Ah.clip(0).cumsum().round(6),
                "Discharge_Capacity(Ah)": (-moved_Ah).clip(0).cumsum().round(6),
            }
            table = LAYOUTS[layout](pd.DataFrame(rows))
            table.to_csv(file, index=False, header=not number, lineterminator="\n")
            time_s += intervals_s.sum()


def cpu_seconds(function, path):
    start = time.process_time()
    function(path)
    return time.process_time() - start


def measure(cycles, layout):
    """The least CPU time of ours and of pandas in three turns, and our peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "life.csv"), cycles, layout)
        tracemalloc.start()
        result = benchctl.analyze(path)
        peak_MB = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        fade = result.cycle_life.fade_rate.value
        if len(result.cycles) != cycles or abs(fade / FADE_PERCENT - 1) > 0.01:
            raise SystemExit(f"Wrong result: {len(result.cycles)} cycles, fading by {fade} %.")
        del result
        turns = [[cpu_seconds(x, path) for x in (benchctl.analyze, pd.read_csv)] for _ in range(3)]
    ours_s, peer_s = np.min(turns, axis=0)
    print(
        f"{cycles:>5} cycles, {5000 * cycles:>9,} rows: {ours_s:.2f} s, pandas {peer_s:.2f} s, "
        f"ratio {ours_s / peer_s:.2f}; {peak_MB:.0f} MB"
    )
    return ours_s, peer_s, peak_MB


def main(cycles=1000, layout="arbin"):
    measure(10, layout)  # so that importing is no part of the time or the memory
    small, large = measure(int(cycles) // 10, layout), measure(int(cycles), layout)
    time_growth, _, memory_growth = np.divide(large, small)
    print(
        f"Ten times the rows take {time_growth:.1f} times the time, {memory_growth:.1f} the memory."
    )
    return int(large[0] / large[1] > TARGET or max(time_growth, memory_growth) > MAX_GROWTH)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
