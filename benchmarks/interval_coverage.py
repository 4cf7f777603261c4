"""How often the 95 % intervals of a simulated pulse test hold the truth."""

import sys
import tempfile
import tomllib
from collections import defaultdict
from pathlib import Path

import numpy as np

import benchctl
from benchctl._config import DATA
from sequences.runfile.reader import read_run

SEEDS = int(sys.argv[1]) if len(sys.argv) > 1 else 20


def settings(name):
    return tomllib.loads((DATA / name).read_text(encoding="utf-8"))


cell, bench = settings("cells/lg-hg2.toml"), settings("simulated_bench.toml")
tables = cell["simulation"]
del tables["activation_K"], tables["exchange_current_A"]  # the tables are then the exact truth
columns = {"ocv": tables["ocv_V"], "R0": tables["r0_ohm"]}
columns |= {"R1": tables["rc"][0]["r_ohm"], "C1": tables["rc"][0]["c_F"]}


def truth(name, soc):
    return np.interp(soc, tables["soc"], columns[name])


def trial(path, held):
    record, result = read_run(path, ("data", "truth")), benchctl.analyze(path).to_dict()
    time_s, soc = record.tables["data"]["time_s"], record.tables["truth"]["soc"]

    def note(title, quantity, true_value):
        if quantity and quantity["U"] is not None:
            held[title].append(abs(quantity["value"] - true_value) <= quantity["U"])

    note("analyze: discharged Ah", result["discharged_Ah"], 3 * (1 - soc[-1]))
    for pulse in result["pulses"]:
        start_s = pulse["start_s"]
        before, after = np.interp([start_s - 1, start_s + pulse["duration_s"] + 1], time_s, soc)
        for name, at in (("ocv", before), ("R0", before), ("R1", after), ("C1", after)):
            note(f"analyze: {name}", pulse[name], truth(name, at))
    model = benchctl.fit("thevenin", path, rc=1).to_dict()
    for name in columns:
        table = model["tables"][name]
        for at, value, U in zip(table["axes"]["soc"], table["value"], table["U"], strict=True):
            if 0.099 < at < 0.901:
                note(f"fit --rc 1: {name}", {"value": value, "U": U}, truth(name, at))


for source in ("shunt", "readback"):
    if source == "readback":
        del bench["daq"]["shunt"]
    held = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(SEEDS):
            path = Path(folder) / f"{seed}.h5"
            benchctl.run("pdt", cell=cell, bench=bench, sim=True, seed=seed, output=path)
            trial(path, held)
    for title, hits in held.items():
        print(f"{source}, {title}: {np.mean(hits):.0%} of {len(hits)}")
