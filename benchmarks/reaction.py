"""How long a current goes on after a kill, a hang or a crossed limit, in real time."""

import tempfile
import time
from pathlib import Path

import psutil
from served import Served, wait_for

import benchctl

MISHAPS = {
    "runner killed": (1.0, lambda runner, _: runner.kill()),
    "runner hung": (5.0, lambda runner, _: psutil.Process(runner.pid).suspend()),
    "voltage limit crossed": (0.3, lambda _, bench: bench.inject("shorted-cell")),
}
TRIES = 4


def react(mishap, step, phase_s):
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name,
        benchctl.serve(cell="lg-hg2", write_bench=Path(name) / "bench.toml", soc=0.6) as bench,
        Served(Path(name)).start([step], "run.h5") as runner,
    ):
        wait_for(lambda: abs(bench.state()["current_A"]) > 1)
        time.sleep(phase_s)
        mishap(runner, bench)
        open_s = wait_for(lambda: not bench.state()["relays_closed"], 20)
        off_s = open_s + wait_for(
            lambda: not any(bench.state()[k] for k in ("supply_on", "load_on"))
        )
        runner.wait()
        time.sleep(1.0)
    return open_s, off_s


for title, (allowed_s, mishap) in MISHAPS.items():
    times_s = [
        react(mishap, f"{verb} at 3 A for 5 min", 0.4 + 0.33 * n)
        for verb in ("Charge", "Discharge")
        for n in range(TRIES)
    ]
    open_s, off_s = (max(column) for column in zip(*times_s, strict=True))
    print(
        f"{title}: relays open within {open_s:.2f} s (allowed: {allowed_s:g} s), "
        f"instruments off within {off_s:.2f} s; worst of {len(times_s)}"
    )
