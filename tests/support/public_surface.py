"""Lists what users' programs and settings files can depend on, as sets of names.

To record a release: python tests/support/public_surface.py tests/promises/COMMIT.json
"""

import dataclasses
import inspect
import json
import re
import sys
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

import numpy as np
import pydantic

import benchctl
from benchctl._settings.load import CellFile
from drivers.specs.bench_spec import BenchSpec
from drivers.specs.profile import Profile
from sequences.language.sequence_file import SequenceFile

MODEL_FILES = Path(__file__).parents[1] / "analysis" / "models" / "formats"
SETTINGS = {"bench": BenchSpec, "cell": CellFile, "sequence": SequenceFile, "profile": Profile}
# Attributes that exist, but whose own attributes the manual does not offer.
NOT_ENTERED = {"timeline", "header", "circuit", "accuracy", "uncertainty"}
CLASS_CONSTANTS = {"UNITS", "POSITIVE", "NON_NEGATIVE"}
OUR_PACKAGES = ("benchctl", "analysis", "sequences", "drivers", "sim_instruments")
EVERY_RESULT = [
    {"test": "capacity", "set": {"currents": "1C,2C", "temperatures": "none", "rest": "10 min"}},
    {"test": "cccv"},
    "Rest for 30 minutes",
    {"repeat": 4, "steps": ["Discharge at 1C for 10 minutes", "Rest for 40 minutes"]},
    "Discharge at 2C for 10 s (0.1 s period)",
    "Rest for 2 hours",
    {"repeat": 3, "steps": ["Charge at C/2 for 20 minutes", "Rest for 2 hours"]},
]


def results():
    """One object of each kind that `import benchctl` returns. Writes to the current folder."""
    found = {"check": benchctl.check(["Discharge at 1C for 10 s"], cell="lg-hg2")}
    found["run"] = benchctl.run(EVERY_RESULT, cell="lg-hg2", sim=True, output="run.h5")
    try:
        benchctl.run("pdt", cell="lg-hg2", sim=True, output="x.h5", faults=["dead-load@100"])
    except benchctl.RunAborted as aborted:
        found["RunAborted"] = aborted
    found["read"] = benchctl.read("run.h5")
    found["analyze"] = benchctl.analyze("run.h5")
    found["Quantity"] = benchctl.analyze("run.h5", monte_carlo=1000).discharged_Ah
    found["fit"] = model = benchctl.fit("thevenin", "run.h5", rc=1)
    for name in ("hybrid", "kibam", "rate_2rc", "rint", "shepherd", "tremblay"):
        found[f"load_model({name})"] = benchctl.load_model(MODEL_FILES / f"{name}_v1.json")
    found["simulate"] = benchctl.simulate(model, steps=["Discharge at 1C for 10 s"], soc=0.5)
    found["validate"] = benchctl.validate(model, "run.h5")
    frequency_Hz = np.logspace(3, -2, 30)
    ohm = 0.02 + 0.01 / (1 + (0.1j * frequency_Hz) ** 0.8)
    np.savetxt("eis.csv", np.c_[frequency_Hz, ohm.real, ohm.imag], delimiter=",")
    found["read_spectra"] = benchctl.read_spectra("eis.csv")
    found["fit(zarc)"] = benchctl.fit("zarc", "eis.csv", arcs=1)
    rows = "".join(f"{0.3 * n:.1f},{4.1 - 0.1 * n:.1f}\n" for n in range(10))
    Path("curve.csv").write_text(f"Capacity (Ah),Voltage (V)\n{rows}", "utf-8")
    found["read_curves"] = benchctl.read_curves("curve.csv", current_A=1.0)
    found["batch"] = benchctl.batch("x.h5", output="batch", reports=False, jobs=1)
    with benchctl.serve(cell="lg-hg2", write_bench="served.toml") as served:
        found["serve"], found["doctor"] = served, benchctl.doctor(served.bench_file)
    with benchctl.watch("run.h5", port=0) as page:
        found["watch"] = page
    return found


def attributes(thing, path, is_wanted):
    """`path.name` for each public attribute and `path.name(argument)` for each method's
    arguments, and the same for the objects of ours within it that `is_wanted` accepts."""
    if isinstance(thing, dict):
        thing = list(thing.values())
    if isinstance(thing, list | tuple) and not hasattr(thing, "_fields"):
        return attributes(thing[0], f"{path}[]", is_wanted) if thing else set()
    if type(thing).__module__.partition(".")[0] not in OUR_PACKAGES or not is_wanted(thing, path):
        return set()
    inherited = {*dir(pydantic.BaseModel), *dir(Exception), "count", "index"}
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    found = set()
    for name in sorted({*dir(thing)} - inherited | {each.name for each in fields}):
        if name.startswith("_") or name in CLASS_CONSTANTS:
            continue
        found.add(f"{path}.{name}")
        with suppress(benchctl.InputError):
            if inspect.ismethod(value := getattr(thing, name)):
                found |= {f"{path}.{name}({x})" for x in inspect.signature(value).parameters}
            elif name not in NOT_ENTERED:
                found |= attributes(value, f"{path}.{name}", is_wanted)
    return found


def result_attributes(is_wanted):
    return set().union(*(attributes(each, name, is_wanted) for name, each in results().items()))


def _keys(schema, path, definitions, inside=()):
    """Yields each key's path, each value that it may be given by name, and `path?` if optional."""
    if name := schema.get("$ref", "").rpartition("/")[2]:
        if name not in inside:  # a repeat holds repeats
            yield from _keys(definitions[name], path, definitions, (*inside, name))
        return
    for value in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{path}={value}"
    for key, inner in schema.get("properties", {}).items():
        yield f"{path}.{key}"
        if key not in schema.get("required", ()):
            yield f"{path}.{key}?"
        yield from _keys(inner, f"{path}.{key}", definitions, inside)
    alternatives = [*schema.get("anyOf", ()), *schema.get("oneOf", ())]
    for inner in (*alternatives, schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from _keys(inner, path, definitions, inside)


def settings_keys():
    found = set()
    for name, model in SETTINGS.items():
        schema = model.model_json_schema()
        found.update(_keys(schema, name, schema.get("$defs", {})))
    return found


def built_in_names():
    """The tests with their options, and the cells, models, instruments and faults."""
    found = set()
    for kind, entries in benchctl.catalog().items():
        for name in entries:
            found.add(f"{kind}.{name}")
            if kind == "tests":
                found |= {f"tests.{name}.{option}" for option in entries[name]["options"]}
    return found


def exported_names():
    """What other tools refer to in each export. Writes to the current folder."""
    patterns = {
        "pybamm": r"^def (\w+\(.*\))",
        "thevenin": r"^def (\w+\(.*\))",
        "spice": r"^\.subckt (.*)",
        "c": r"(?i)\b(cell_\w+)",
    }
    found = set()
    for to in (*patterns, "csv"):
        file = benchctl.export(MODEL_FILES / "thevenin_effects_v1.json", f"cell.{to}", to=to)
        text = file.read_text("utf-8")
        heading = next(line for line in text.splitlines() if not line.startswith("#"))
        names = heading.split(",") if to == "csv" else re.findall(patterns[to], text, re.M)
        found |= {f"{to}: {name}" for name in names if not name.startswith("_")}
    run = benchctl.run(["Rest for 2 s"], cell="lg-hg2", sim=True, output="rest.h5")
    heading = benchctl.export(run.path, "rest.bdf.csv").read_text("utf-8").splitlines()[0]
    return found | {f"bdf: {name}" for name in heading.split(",")}


def record(output):
    seen = set()

    def is_first_of_its_class(thing, path):
        is_new = type(thing) not in seen
        seen.add(type(thing))
        return is_new or "." not in path

    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        surface = {
            "result_attributes": result_attributes(is_first_of_its_class),
            "settings_keys": settings_keys(),
            "built_in_names": built_in_names(),
            "exported_names": exported_names(),
        }
    listed = {kind: sorted(names) for kind, names in surface.items()}
    output.write_text(json.dumps(listed, indent=0) + "\n", "utf-8")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
