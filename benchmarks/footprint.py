"""Memory of a 1-day and a 10-day dry run, and the processor time of a run in real time."""

import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from measure import measure
from served import BENCHCTL, served, wait_for

from sequences.runfile.reader import read_run

SIX_HOURS = (
    '"Discharge at C/2 until 1.5 Ah", "Rest for 2 h", "Charge at C/2 until 1.5 Ah", "Rest for 2 h"'
)
WATCHED_S = 60

peaks_MB = {}
with tempfile.TemporaryDirectory() as folder:
    for days in (1, 10):
        text = f"steps = [{{ repeat = {4 * days}, steps = [{SIX_HOURS}] }}]"
        (Path(folder) / "steps.toml").write_text(text, encoding="utf-8")
        run = ["run", "steps.toml", "--cell", "lg-hg2", "--sim", "--soc", "0.8", "-o", f"{days}.h5"]
        took_s, peaks_MB[days] = measure([*BENCHCTL, *run], folder)
        print(f"{days} d dry run: {took_s:.1f} s, {peaks_MB[days]:.0f} MB")
print(f"memory, 10 days over 1 day: {peaks_MB[10] / peaks_MB[1]:.2f}")

steps = [{"repeat": 4, "steps": ["Discharge at 1C for 15 s", "Rest for 5 s"]}]
with served("--soc", "0.6") as bench, bench.start(steps, "run.h5") as runner:
    wait_for(lambda: bench.state()["current_A"] < -1)
    process = psutil.Process(runner.pid)
    family = [process, *process.children(recursive=True)]
    before_s = [sum(member.cpu_times()[:2]) for member in family]
    time.sleep(WATCHED_S)
    shares = [
        (sum(m.cpu_times()[:2]) - s) / WATCHED_S for m, s in zip(family, before_s, strict=True)
    ]
    journal_bytes = (bench.folder / "run.h5.journal").stat().st_size
    runner.wait()
    time_s = read_run(bench.folder / "run.h5").tables["data"]["time_s"]
print(f"real time: runner {shares[0]:.1%} of a core, its children {sum(shares[1:]):.1%}")
print(f"rows missing: {round(time_s[-1] / 0.1) - len(time_s)} of {len(time_s)}")
print(f"longest interval: {np.diff(time_s).max():.3f} s")
print(f"journal: {journal_bytes / WATCHED_S:.0f} bytes a second")
