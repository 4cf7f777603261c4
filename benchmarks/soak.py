"""Kills runs at seeded random moments, and checks the bench, the file and the resume of each."""

import argparse
import random
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from served import served, wait_for

from drivers.errors import BenchctlError
from sequences.runfile.reader import read_run

STEPS = [
    {
        "repeat": 2,
        "steps": ["Discharge at 1C for 1.5 s", "Rest for 0.5 s", "Charge at 3 A for 1.5 s"],
    }
]
PROBLEMS = ("unsafe", "unreadable", "lost over 2 s", "not resumed")


def kill_one(bench, name, delay_s):
    """Gives the problems found, the time until the bench was safe, and the time lost."""
    path = bench.folder / name
    with bench.start(STEPS, name) as runner:
        wait_for(path.exists)
        wait_for(lambda: runner.poll() is not None, delay_s)
        runner.kill()
    killed_unix_s = time.time()
    time.sleep(0.11)  # the state file may be this old
    safe_s = 0.11 + wait_for(bench.is_safe, 10)
    problems = ["unsafe"] * (safe_s > 10)
    try:
        record = read_run(path)
    except BenchctlError:
        return [*problems, "unreadable"], safe_s, 0.0
    lost_s = 0.0
    if record.status != "complete":
        # Each record carries the wall time of its last row. Before the first, nothing is lost.
        if record.checkpoint.get("time_s"):
            lost_s = killed_unix_s - record.checkpoint["saved_unix_s"]
        elif not bench.is_safe():
            lost_s = delay_s
        with bench.spawn("resume", name, "--yes") as resumer:
            resumer.wait()
    after = read_run(path)
    earlier_s, time_s = record.tables["data"]["time_s"], after.tables["data"]["time_s"]
    is_whole = np.array_equal(time_s[: len(earlier_s)], earlier_s) and (np.diff(time_s) > 0).all()
    positions = set(after.tables["steps"].get("position", []))
    problems += ["lost over 2 s"] * (lost_s > 2)
    problems += ["not resumed"] * (after.status != "complete" or not is_whole or len(positions) < 6)
    problems += ["unsafe"] * (wait_for(bench.is_safe, 1) > 1)
    if problems:
        print(f"{name} after {delay_s:.2f} s: {problems}; {after.reason}", flush=True)
    return problems, safe_s, lost_s


def soak(delays_s):
    with served("--soc", "0.6") as bench:
        return [kill_one(bench, f"{n}.h5", delay_s) for n, delay_s in enumerate(delays_s)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--benches", type=int, default=2, help="how many at once")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = random.Random(arguments.seed)
    # From the file's creation to just past the end, so that sealing is hit too.
    delays_s = [rng.uniform(0, 19) for _ in range(arguments.runs)]
    shares = [delays_s[first :: arguments.benches] for first in range(arguments.benches)]
    with ThreadPoolExecutor(arguments.benches) as pool:
        results = [result for share in pool.map(soak, shares) for result in share]
    counts = Counter(problem for problems, _, _ in results for problem in set(problems))
    print(f"{len(results)} runs killed: " + ", ".join(f"{counts[p]} {p}" for p in PROBLEMS))
    print(f"longest until safe: {max(result[1] for result in results):.2f} s")
    print(f"most lost: {max(result[2] for result in results):.2f} s")
    return 1 if counts else 0


if __name__ == "__main__":
    sys.exit(main())
