"""A model of every kind, a load to run its export through, and the tools that run them."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import benchctl
from analysis.models.core.integrator import LoadRows
from analysis.models.hybrid import Hybrid
from analysis.models.rate_2rc import TREND_UNITS, Rate2rc
from analysis.models.rint import Kibam, Rint
from analysis.models.shepherd import Shepherd
from analysis.models.thevenin import Thevenin
from analysis.models.tremblay import Tremblay

STEPS = [(0.0, 5), (-6.0, 300), (0.0, 60), (3.0, 60), (-9.0, 400), (0.0, 120)]
CURRENT_A = np.repeat(*zip(*STEPS, strict=True))
WELLS = {"available_share": 0.7, "rate_per_s": 2e-4}


def table(unit, values, soc=None):
    soc = soc or np.linspace(0.1, 0.9, len(values)).tolist()
    return {"unit": unit, "axes": {"soc": soc}, "value": list(values)}


def circuit(factor=1.0, shift_V=0.0):
    ocv_V = np.array([3.0, 3.45, 3.7, 3.93, 4.18]) + shift_V
    return {
        "ocv": table("V", ocv_V.tolist(), [0.02, 0.1537, 0.5, 0.75, 0.98]),
        "R0": table("ohm", [0.03 * factor, 0.02 * factor, 0.024 * factor]),
        "R1": table("ohm", [0.012 * factor, 0.0 if factor < 1 else 0.006, 0.008]),
        "tau1": table("s", [2.0, 5.0 * factor]),
        "R2": table("ohm", [0.03, 0.015 * factor]),
        "tau2": table("s", [60.0]),
    }


def numbers(**values):
    return {name: {"value": value, "unit": unit} for name, (value, unit) in values.items()}


def build(kind, **fields):
    return kind.model_validate({"capacity": {"value": 3.0}} | fields)


def over_temperature(more_tables, parameters):
    cold, room, warm = (
        {
            "temperature_degC": degC,
            "tables": circuit(factor, shift_V) | more_tables,
            "parameters": {k: v | {"value": v["value"] * factor} for k, v in parameters.items()},
        }
        for degC, factor, shift_V in [(0.0, 1.6, -0.01), (25.0, 1.0, 0.0), (40.0, 0.7, 0.004)]
    )
    return build(Thevenin, **room, other_temperatures=[warm, cold])


GAP = {"hysteresis": table("V", [0.02])}
WIDTH = numbers(hysteresis_soc=(0.03, "1"))
EFFECTS = WIDTH | numbers(
    diffusion_time=(900.0, "s"),
    kinetic_voltage=(0.05, "V"),
    saturation_voltage=(0.08, "V"),
    heating_gain=(0.02, "1"),
    heating_time=(150.0, "s"),
)
SLOPED_GAP = {"hysteresis": table("V", [0.04, 0.01])}
RESISTIVE = {name: circuit()[name] for name in ("ocv", "R0")}
TRENDS = {
    name: {"unit": unit, "coefficients": [value]}
    for (name, unit), value in zip(
        TREND_UNITS.items(),
        [-0.6, 20.0, 0.3, -0.2, 0.6, 3.5, 0.02, 0.01, 500.0, 0.02, 4e3],
        strict=True,
    )
} | {
    "Ri": {"unit": "ohm", "form": "exponential", "coefficients": [0.02, 0.01], "decay": 0.8},
    "a5": {"unit": "V", "form": "quadratic", "coefficients": [3.5, -0.02, 0.003]},
    "C1": {"unit": "F", "form": "linear", "coefficients": [500.0, 80.0]},
}


def arcs(degC, factor, **more):
    tables = circuit(factor) | SLOPED_GAP | {"tau1": table("s", [0.01, 0.004 * factor])}
    tables["Rs"] = tables.pop("R0")
    return {"temperature_degC": degC, "tables": tables, "parameters": WIDTH} | more


CORRECTION = {
    "soc": [0.4, 0.8],
    "current_A": [-8.0, -1.0, 4.0],
    "arc1": [[0.6, 0.7], [1.0, 1.0], [0.8, 0.9]],
    "arc2": [[0.8, 0.5], [1.0, 1.1], [0.7, 0.7]],
    "sustained": [[1.2, 0.9], [1.4, 1.1], [1.0, 0.6]],
}
EXPONENTS = numbers(N1=(0.8, "1"), N2=(0.6, "1"), L=(3e-7, "H"))
NARROW_DATA = {
    "files": [],
    "capacity_from": "given",
    "soc_range": [0.7, 1.0],
    "current_range_A": [-3.0, 0.0],
    "voltage_range_V": [4.05, 4.18],
}
CELLS = {
    "hybrid": build(
        Hybrid,
        **arcs(25.0, 1.0, parameters=WIDTH | EXPONENTS, correction=CORRECTION),
        other_temperatures=[arcs(0.0, 1.6)],
    ),
    "plain": build(Thevenin, tables=circuit()),
    "temperatures": over_temperature({}, {}),
    "hysteresis": build(Thevenin, tables=circuit() | GAP, parameters=WIDTH),
    "effects": build(Thevenin, tables=circuit() | SLOPED_GAP, parameters=EFFECTS, wells=WELLS),
    "everything": over_temperature(SLOPED_GAP, EFFECTS),
    "electrothermal": benchctl.load_model(
        Path(__file__).parents[1] / "analysis/models/formats/thevenin_electrothermal_v2.json"
    ),
    "rint": build(
        Rint,
        tables=RESISTIVE,
        parameters=numbers(peukert_exponent=(1.05, "1"), peukert_current=(1.0, "A")),
    ),
    "kibam": build(Kibam, tables=RESISTIVE, wells=WELLS),
    "shepherd": Shepherd.of(3.0, E0=3.42, K=0.0088, A=0.73, B=0.77, R0=0.025, tau=30),
    "tremblay": Tremblay.of(
        3.0, E0=3.3, A=0.85, B=0.6, K=0.004, Ri=0.02, p0=0.01, p1=0.004, t0=40, t1=60
    ),
    "rate-2rc": build(Rate2rc, trends=TRENDS, rate_range=[0.2, 2.5]),
}
CELLS["limited"] = build(
    Thevenin,
    tables=circuit(),
    parameters=numbers(diffusion_time=(3000.0, "s")),
    fit=NARROW_DATA,
)
WHOLE = [(name, 0.9, None) for name in CELLS]
WHOLE += [("everything", 1.0, degC) for degC in (-15.0, 12.0, 33.0, 45.0)]
WHOLE += [("hybrid", 0.9, 12.0), ("electrothermal", 1.0, 0.0)]
LINEAR = [("plain", 0.9, None), ("plain", 1.0, None)]
LINEAR += [("temperatures", 0.9, degC) for degC in (None, -4.0, 33.0)]


def need(found, what):
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")
    return found


def ours_V(model, soc, degC=None, current_A=CURRENT_A, interval_s=1.0):
    ones = np.ones(len(current_A))
    rows = LoadRows(interval_s * ones, current_A, None if degC is None else degC * ones)
    return model.advance(model.rested(soc), rows)[0]


def in_ngspice(model, soc, degC, folder, start=""):
    ngspice = need(shutil.which("ngspice"), "ngspice")
    benchctl.export(model, folder / "cell.cir")
    ends_s = np.cumsum([length_s for _, length_s in STEPS])
    corners = (
        f"{end_s - length_s + 1e-4} {current_A} {end_s} {current_A}"
        for (current_A, length_s), end_s in zip(STEPS, ends_s, strict=True)
    )
    lines = [
        "pulses",
        ".include cell.cir",
        f"X1 top 0 cell soc0={soc}" + ("" if degC is None else f" cell_degC={degC}"),
        f"I1 0 top PWL(0 0 {' '.join(corners)})",
        f".control\ntran 0.5 {ends_s[-1]} {start}\nwrdata out.txt v(top)\nquit\n.endc\n.end\n",
    ]
    (folder / "bench.cir").write_text("\n".join(lines), encoding="utf-8")
    done = subprocess.run([ngspice, "-b", "bench.cir"], cwd=folder, capture_output=True, check=True)
    assert not re.search(rb"(?i)warning|error", done.stdout + done.stderr), done
    time_s, voltage_V = np.loadtxt(folder / "out.txt", unpack=True)
    return np.interp(np.arange(1, ends_s[-1] + 1), time_s, voltage_V)


def compiled(folder, source):
    compiler = need(shutil.which("cc") or shutil.which("gcc"), "a C compiler")
    (folder / "main.c").write_text(source, encoding="utf-8")
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"]
    subprocess.run([compiler, *strict, "main.c", "-o", "main.exe", "-lm"], cwd=folder, check=True)
    return subprocess.run([folder / "main.exe"], capture_output=True, check=True).stdout
