"""`characterize` on the simulated `lfp-2p5`, then `fit hybrid`, judged on a profile it never saw.

Takes the temperatures as its argument, as in "25 degC". By default all four of `characterize`.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import benchctl


def write_profile(path):
    """Levels from 4C of discharge to 1.6C of charge, held for 1 to 20 s: 75 % of the capacity."""
    random = np.random.default_rng(0)
    held_s, current_A = random.integers(1, 21, 1000), random.uniform(-10, 4, 1000).round(2)
    count = np.argmax(np.cumsum(held_s * current_A) < -0.75 * 2.5 * 3600)
    rows = (f"{t},{i}\n" for t, i in zip(np.cumsum(held_s)[:count], current_A, strict=False))
    path.write_text("time_s,current_A\n0,0\n" + "".join(rows), encoding="utf-8")


with tempfile.TemporaryDirectory() as name:
    folder, cell = Path(name), {"cell": "lfp-2p5", "sim": True}
    options = {"temperatures": sys.argv[1]} if len(sys.argv) > 1 else {}
    benchctl.run("characterize", **cell, options=options, seed=0, output=folder / "all.h5")
    start = time.process_time()
    model = benchctl.fit("hybrid", folder / "all.h5")
    print(f"Fitted in {time.process_time() - start:.0f} s of processor time.")
    write_profile(folder / "profile.csv")
    options = {"file": str(folder / "profile.csv")}
    benchctl.run("profile", **cell, options=options, soc=0.9, seed=1, output=folder / "drive.h5")
    result = benchctl.validate(model, folder / "drive.h5")
    print(
        f"Mean error {1e3 * result.mean_absolute_error_V:.1f} mV, "
        f"largest {result.max_relative_error_percent:.2f} %."
    )
