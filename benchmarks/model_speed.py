"""Fitting against PyBOP, simulation against PyBaMM, rate-2rc against its paper, and long files.

    python benchmarks/model_speed.py DATA PEER_PYTHON [fit] [simulate] [curves] [rows]

DATA is the folder of measured data, and PEER_PYTHON has PyBOP, which brings PyBaMM. Times are
processor seconds of one thread.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

os.environ |= {"OPENBLAS_NUM_THREADS": "1", "PYBAMM_DISABLE_TELEMETRY": "true"}

import numpy as np
import pandas as pd

import benchctl

CAPACITY_AH = 3.0


def read(name):
    (path,) = (Path(sys.argv[1]) / "cells/lg-18650hg2/25degC").glob(f"*{name}*")
    return benchctl.read(path)


def timed(function, *arguments, repeats=3, **options):
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = function(*arguments, **options)
        seconds.append(time.process_time() - start)
    return float(np.median(seconds)), result


def peer(task, **arrays):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input.npz"
        np.savez(path, capacity_Ah=CAPACITY_AH, **arrays)
        command = [sys.argv[2], Path(__file__).with_name("model_peers.py"), task, path]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    result = json.loads(printed.splitlines()[-1])
    return result["seconds"], np.array(result["voltage_V"])


def rms_mV(errors_V):
    return 1e3 * np.sqrt(np.mean(errors_V**2))


def distinct(recording):
    """PyBaMM needs times that rise."""
    rows = recording.data[np.diff(recording.column("time_s"), prepend=-1.0) > 0.002]
    return replace(recording, data=rows.reset_index(drop=True))


def fit():
    recording = distinct(read("HPPC"))
    rows = {name: recording.column(name) for name in ("time_s", "current_A", "voltage_V")}
    soc, loaded = 1 + recording.column("charge_Ah") / CAPACITY_AH, rows["current_A"] != 0
    starts, stops = np.flatnonzero(np.diff(loaded, prepend=False, append=False)).reshape(-1, 2).T
    rested_s = rows["time_s"][starts] - np.append(-np.inf, rows["time_s"][stops[:-1] - 1])
    # A block runs from a long rest up to the slow discharge to the next SOC.
    firsts = np.maximum(starts[rested_s > 1800] - 2, 0)
    slow = np.append(starts[rows["time_s"][stops - 1] - rows["time_s"][starts] > 60], len(soc))
    blocks = np.column_stack([firsts, slow[np.searchsorted(slow, firsts)]])
    rests = np.maximum(starts[rested_s > 500] - 1, 0)
    rests = rests[np.unique(soc[rests], return_index=True)[1]]
    ocv = {"ocv_soc": soc[rests], "ocv_V": rows["voltage_V"][rests]}
    peer_s, peer_V = peer("fit", blocks=blocks, soc=soc, **rows, **ocv)
    own = np.concatenate([np.arange(*block) for block in blocks])
    cuts = np.cumsum(np.diff(blocks).ravel())[:-1]

    def residuals(errors_V):
        median_mV = np.median([rms_mV(each) for each in np.split(errors_V, cuts)])
        return f"{rms_mV(errors_V):.2f} mV over them, {median_mV:.2f} mV in the median block"

    print(
        f"PyBOP, {len(blocks)} blocks: {peer_s:.1f} s, {residuals(peer_V - rows['voltage_V'][own])}"
    )
    for options in ({}, {"rc": 2}):
        seconds, model = timed(
            benchctl.fit, "thevenin", recording, capacity_Ah=CAPACITY_AH, **options
        )
        errors_V = benchctl.validate(model, recording, soc=1).errors_V[own]
        print(
            f"benchctl {options}: {seconds:.2f} s, {peer_s / seconds:.0f}x, {residuals(errors_V)}"
        )


def simulate():
    model = benchctl.fit("thevenin", read("HPPC"), capacity_Ah=CAPACITY_AH, rc=2)
    drive = distinct(read("US06"))
    seconds, result = timed(benchctl.simulate, model, drive, soc=1)
    knots = np.arange(-4, 45) / 40
    peer_s, peer_V = peer(
        "simulate",
        time_s=drive.column("time_s") - drive.start_s,
        current_A=drive.column("current_A"),
        knots=knots,
        ocv_soc=np.arange(-20, 221) / 200,
        ocv_V=model.ocv_V(np.arange(-20, 221) / 200),
        **{name: model.tables[name].at(knots) for name in ("R0", "R1", "R2", "tau1", "tau2")},
    )
    apart_mV = rms_mV(peer_V - result.data["voltage_V"].to_numpy())
    print(
        f"US06, {len(peer_V)} rows: PyBaMM {peer_s:.2f} s, benchctl {seconds:.3f} s, "
        f"{peer_s / seconds:.0f}x; {apart_mV:.2f} mV RMS apart"
    )


def curves():
    recordings = [read(name) for name in ("C20", "0p5C", "Cap_1C", "Dis_2C")]
    seconds, model = timed(benchctl.fit, "rate-2rc", *recordings)
    print(f"rate-2rc: {seconds / len(recordings):.2f} s a curve, with trends and left-out tests")
    for each in model.fit.curves:
        errors_V = (each.alone_rmse_V, each.rmse_V, each.left_out_rmse_V or np.nan)
        text = "alone {:.1f} mV, by the trends {:.1f} mV, left out {:.1f} mV"
        print(f"  {-each.current_A:.2f} A:", text.format(*(1e3 * x for x in errors_V)))


def rows():
    """A drive cycle with no rests, whose voltage is that of the fitted HG2."""
    template = read("US06")
    model = benchctl.fit("thevenin", read("HPPC"), capacity_Ah=CAPACITY_AH)
    for count in (500_000, 5_000_000):
        time_s = 0.1 * np.arange(1, count + 1)
        noise_A = np.random.default_rng(0).normal(0, 3, count // 20).repeat(20)
        swing_A = 2 * np.sign(np.sin(2 * np.pi * time_s / 6000 + np.pi))
        current_A = swing_A + noise_A - noise_A.reshape(-1, 10_000).mean(axis=1).repeat(10_000)
        columns = {"time_s": time_s, "current_A": current_A, "charge_Ah": current_A.cumsum() / 36e3}
        drive = replace(template, data=pd.DataFrame(columns), start_s=0.0, gaps=template.gaps[:0])
        drive.data["voltage_V"] = model.voltage_V(drive, 0.9)
        for name, arguments, options in (
            ("simulate", (model, drive), {}),
            ("fit", ("thevenin", drive), {"capacity_Ah": CAPACITY_AH}),
        ):
            tracemalloc.start()
            seconds, result = timed(
                getattr(benchctl, name), *arguments, repeats=1, soc=0.9, **options
            )
            peak_MB = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            misfit = f", {1e3 * result.fit.files[0].rmse_V:.1f} mV" if name == "fit" else ""
            print(f"{name}, {count:,} rows: {seconds:.1f} s, {peak_MB:.0f} MB{misfit}")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        raise SystemExit(__doc__)
    parts = {each.__name__: each for each in (fit, simulate, curves, rows)}
    for part in sys.argv[3:] or parts:
        parts[part]()
