"""How often the 95 % intervals of a simulated pulse test hold the truth.

Each seed is a new bench, with its errors drawn from the specifications.
Usage: interval_coverage.py [BENCHES] [constant|tabled] [--preset NAME] [--jobs N]
With the preset "smu" the cell is a 2 mAh coin cell, and the seeds take turns at the three models.
"""

import argparse
import os
import tempfile
import tomllib
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import benchctl
from benchctl._settings.load import DATA
from benchctl._settings.presets import preset_files
from drivers.specs.smu_spec import built_in_smus
from sequences.runfile.reader import read_run

SOURCES = ("shunt", "readback")
# A third of the HG2's capacity at its usual current, and short rests, make a bench take a second.
CAPACITY_AH = 1.0
PDT = {"current": "3 A", "pulse": "120 s", "rest": "6 min"}


def settings(name):
    return tomllib.loads((DATA / name).read_text(encoding="utf-8"))


def true_cell(kind):
    """The HG2 without its heat and kinetics, so that its tables are the exact truth.

    `constant` has the same R0, R1 and C1 at every SOC, as the direct method assumes.
    """
    cell = settings("cells/lg-hg2.toml") | {"capacity_Ah": CAPACITY_AH}
    tables = cell["simulation"]
    del tables["activation_K"], tables["exchange_current_A"]
    if kind == "constant":
        tables |= {"r0_ohm": [0.022] * 11, "rc": [{"r_ohm": [0.025] * 11, "c_F": [1600] * 11}]}
    return cell


def true_coin_cell():
    """Likewise the built-in NMC coin cell, whose R0, R1 and C1 are constant."""
    cell = settings("cells/coin-nmc.toml")
    tables, pair = cell["simulation"], cell["simulation"]["rc"][0]
    del tables["activation_K"], tables["exchange_current_A"]
    tables["soc"][1] = 0.025  # its knee, moved onto a point of the fit's table
    for table, key in ((tables, "r0_ohm"), (pair, "r_ohm"), (pair, "c_F")):
        table[key] *= len(tables["soc"])
    return cell


def bench_with(source, seed=0):
    """`source` is one of `SOURCES`, or a preset."""
    if source not in SOURCES:
        bench, models = settings(preset_files(source)["bench.toml"]), sorted(built_in_smus())
        if "smu" in bench:
            bench["smu"]["model"] = models[seed % len(models)]
        return bench
    bench = settings("simulated_bench.toml")
    del bench["daq"]["shunt"]["zero_drift_V"]  # a real bench's default
    if source == "readback":
        del bench["daq"]["shunt"]
    return bench


def errors(seed, source, kind="constant", options=PDT):
    """For each kind of result, its errors as shares of U."""
    bench, cell, found = bench_with(source, seed), true_cell(kind), defaultdict(list)
    if "smu" in bench:
        cell, options = true_coin_cell(), options | {"current": "4 mA"}
    tables, pair = cell["simulation"], cell["simulation"]["rc"][0]
    columns = {
        "ocv": tables["ocv_V"],
        "R0": tables["r0_ohm"],
        "R1": pair["r_ohm"],
        "C1": pair["c_F"],
    }

    def note(title, quantity, truth):
        if quantity.U:
            found[title].append((quantity.value - truth) / quantity.U)

    def true(name, soc):
        return np.interp(soc, tables["soc"], columns[name])

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "pdt.h5"
        where = {"cell": cell, "bench": bench, "output": path}
        benchctl.run("pdt", sim=True, seed=seed, options=options, **where)
        recording, soc = benchctl.read(path), read_run(path, ("truth",)).tables["truth"]["soc"]
    result, model = benchctl.analyze(recording), benchctl.fit("thevenin", recording, rc=1)
    note("analyze: capacity", result.discharged_Ah, cell["capacity_Ah"] * (1 - soc[-1]))
    for pulse in result.pulses:
        edges_s = [pulse.start_s - 1, pulse.start_s + pulse.duration_s + 1]
        before, after = np.interp(edges_s, recording.column("time_s"), soc)
        note("analyze: SOC", pulse.end_soc, after)
        for name, at in (("ocv", before), ("R0", before), ("R1", after), ("C1", after)):
            note(f"analyze: {name}", getattr(pulse, name), true(name, at))
    note("fit: capacity", model.quantity("capacity"), cell["capacity_Ah"])
    for name in columns:
        for at in np.arange(np.ceil(10 * soc[-1]), 10) / 10:
            table = model.tables[name]
            note(f"fit: {name}", table.quantity(np.abs(table.soc - at).argmin()), true(name, at))
    return found


def coverage(trials):
    """The share held, and its standard error. Results of one bench are not independent."""
    held = {
        title: [np.mean(np.abs(x[title]) <= 1) for x in trials if x[title]] for title in trials[0]
    }
    return {title: (np.mean(x), np.std(x) / np.sqrt(len(x))) for title, x in held.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("benches", nargs="?", type=int, default=1000)
    parser.add_argument("kind", nargs="?", choices=("constant", "tabled"), default="constant")
    parser.add_argument("--preset", help="a preset of `benchctl init` in place of the usual two")
    parser.add_argument("--jobs", type=int, help="processes")
    asked = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(asked.jobs) as pool:
        for source in [asked.preset] if asked.preset else SOURCES:
            trials = pool.map(partial(errors, source=source, kind=asked.kind), range(asked.benches))
            for title, (share, u) in coverage(list(trials)).items():
                print(f"{source}, {title}: {100 * share:.1f} % (u {100 * u:.1f})", flush=True)
