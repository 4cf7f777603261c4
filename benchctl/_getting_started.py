"""The public functions for a new user: `init`, `catalog` and `demo`."""

from pathlib import Path
from typing import Any

from benchctl._settings.load import built_in_cells, load_cell
from benchctl._settings.presets import PRESETS, preset_files
from drivers.errors import InputError
from drivers.specs.profile import built_in_profiles
from drivers.specs.relay_spec import built_in_boards
from drivers.specs.smu_spec import built_in_smus
from drivers.specs.voltmeter_spec import built_in_voltmeters
from drivers.text import PathLike
from sequences.standard import TESTS
from sim_instruments.faults import FAULTS

_VALIDATION_STEPS = [
    "Rest for 60 s",
    {
        "repeat": 12,
        "steps": [
            "Discharge at 2C for 90 s",
            "Discharge at C/2 for 150 s",
            "Rest for 45 s",
            "Charge at C/2 for 60 s",
        ],
    },
]


def init(folder: PathLike = ".", *, preset: str | None = None) -> list[Path]:
    """Writes commented examples of a bench, a cell and a sequence file, overwriting none.

    Args:
        folder: Where to write them. It is created if necessary.
        preset: The kind of bench, one of `benchctl.catalog()["presets"]`. The default is "paper".

    Returns:
        The paths of the files that were written.

    Raises:
        InputError: The preset is unknown, the folder already has all the files, or it has the bench
            file of another bench than `preset`.
    """
    home, templates = Path(folder), preset_files(preset)
    bench = home / "bench.toml"
    if preset and bench.exists() and bench.read_bytes() != templates[bench.name].read_bytes():
        raise InputError(
            f"{bench.resolve()} exists, and is never overwritten. Name another folder for the "
            f"preset '{preset}'."
        )
    missing = [name for name in templates if not (home / name).exists()]
    if not missing:
        raise InputError(f"{home.resolve()} has all the files already. Name another folder.")
    home.mkdir(parents=True, exist_ok=True)
    for name in missing:
        (home / name).write_bytes(templates[name].read_bytes())
    return [home / name for name in missing]


def catalog() -> dict[str, Any]:
    """Lists what is built in, as `benchctl list --json` does.

    Returns:
        A dictionary with the keys "tests" (summaries and options), "cells" (capacities and voltage
        limits), "instruments", "voltmeters" and "relay_boards" (ratings), "drivers" (the classes
        that other packages have installed), "presets" (the benches of `init`), "models" (summaries)
        and "faults" (those that the simulated bench can inject). Each is a dictionary by name.
    """
    from analysis.models import MODELS, ZARC
    from drivers.links.plugins import installed_drivers

    cell_keys = {"name", "capacity_Ah", "voltage_min_V", "voltage_max_V"}
    ratings = {"kind", "name", "voltage_max_V", "current_max_A", "power_max_W"}
    return {
        "tests": {
            name: {
                "summary": test.summary,
                "options": {
                    option.name: {"default": option.shown_default, "meaning": option.meaning}
                    for option in test.options
                },
            }
            for name, test in TESTS.items()
        },
        "cells": {
            name: load_cell(name).value.model_dump(include=cell_keys) for name in built_in_cells()
        },
        "instruments": {
            name: profile.model_dump(include=ratings)
            for name, profile in (built_in_profiles() | built_in_smus()).items()
        },
        "voltmeters": {
            name: profile.model_dump(include=ratings)
            for name, profile in built_in_voltmeters().items()
        },
        "relay_boards": {
            name: profile.model_dump(include=ratings) for name, profile in built_in_boards().items()
        },
        "drivers": {name: each.value for name, each in installed_drivers().items()},
        "presets": dict(PRESETS),
        "models": {name: model.summary for name, model in MODELS.items()} | ZARC,
        "faults": dict(FAULTS),
    }


def demo(folder: PathLike = "benchctl-demo") -> dict[str, Any]:
    """Simulates a pulse test, fits a model, validates it on a second test and writes a report.

    Args:
        folder: Where to write the files. If it holds an earlier demo, a numbered subfolder such as
            `demo-2` is used.

    Returns:
        A dictionary with the paths "run", "validation_run", "model" and "report", and with
        "rmse_V", the model's RMS voltage error on the validation run in volts.

    Raises:
        InputError: The folder cannot be created or written.
    """
    from analysis.report import report
    from analysis.simulation.validate import validate
    from benchctl._fit import fit
    from benchctl._run.api import run

    names = {
        "run": "pdt.h5",
        "validation_run": "mixed.h5",
        "model": "thevenin.json",
        "report": "report.html",
    }
    home, number = Path(folder), 1
    while any((home / name).exists() for name in names.values()):  # never overwrite an earlier demo
        number += 1
        home = Path(folder) / f"demo-{number}"
    paths = {role: home / name for role, name in names.items()}
    run("pdt", cell="lg-hg2", sim=True, output=paths["run"])
    validation_test = {"name": "mixed rates", "steps": _VALIDATION_STEPS}
    run(validation_test, cell="lg-hg2", sim=True, output=paths["validation_run"])
    model = fit("thevenin", paths["run"], rc=1)
    model.save(paths["model"])
    report(paths["run"], model, paths["validation_run"], output=paths["report"])
    return paths | {"rmse_V": validate(model, paths["validation_run"]).rmse_V}
