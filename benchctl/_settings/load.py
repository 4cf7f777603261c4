"""Finds and loads the cell, the bench and the sequence that a user names."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic

from pydantic import Field, ValidationInfo, field_validator

from benchctl._settings.instrument_profiles import inline_profiles
from benchctl._settings.labels import CellLabels
from benchctl._settings.presets import DATA
from benchctl._settings.toml import SchemaT, parse, read_text, validate, without_unknown_keys
from drivers.errors import InputError, suggest
from drivers.specs.bench_spec import BenchSpec
from drivers.text import PathLike
from sequences.language.sequence_file import BuiltInEntry, SequenceFile
from sequences.planning.cell_limits import Cell
from sequences.planning.cell_ratings import find_contradiction
from sequences.standard import TESTS
from sim_instruments.cell.cell_model import CellTables

_TWIN_C_RATES = (2.0, 5.0)  # the guessed charge and discharge limits

Settings = PathLike | Mapping[str, Any]
"""The path of a settings file, or a dictionary of what the file would hold."""
SequenceLike = Settings | Sequence[str | Mapping[str, Any]]


class CellFile(CellLabels, Cell):
    """The contents of a cell file: its ratings, its labels and, optionally, how to simulate it."""

    simulation: CellTables | None = None

    @field_validator("simulation", mode="before")
    @classmethod
    def _fill_in_generic_tables(cls, given: Any, info: ValidationInfo) -> Any:
        """Lets a table without a circuit, such as one of ageing alone, change the generic cell."""
        if not isinstance(given, dict) or given.keys() & {"soc", "ocv_V", "r0_ohm"}:
            return given
        if not info.data.keys() >= Cell.model_fields.keys():
            return None  # the ratings have an error of their own to report
        ratings = Cell(**{name: info.data[name] for name in Cell.model_fields})
        return CellTables.generic(ratings).model_dump() | given


class Twin(CellFile):
    """A cell that is simulated from a fitted model."""

    notices: tuple[str, ...] = Field(exclude=True)
    has_limits: bool = Field(exclude=True)
    """Whether a cell file gave the limits. Guessed limits are good only for a dry run."""


@dataclass(frozen=True)
class LoadedSettings(Generic[SchemaT]):
    """Validated settings, with the file that they came from if it is the user's own."""

    value: SchemaT
    path: Path | None = None
    text: str | None = None
    """The text of the user's file, which the run header records."""


def built_in_cells() -> dict[str, Path]:
    """Returns the file of each built-in cell by its name."""
    return {path.stem: path for path in sorted((DATA / "cells").glob("*.toml"))}


def load_cell(cell: Settings) -> LoadedSettings[CellFile]:
    """Loads a cell from a built-in name, a cell file, a dictionary or a fitted model's file."""
    if isinstance(cell, str) and (path := built_in_cells().get(cell.lower())):
        return LoadedSettings(_load(path, CellFile, "cell").value)
    if not isinstance(cell, Mapping) and Path(cell).suffix.lower() == ".json":
        return LoadedSettings(_load_twin(Path(cell), None))
    twins: list[Twin] = []

    def prepare(table: dict[str, Any], folder: Path) -> dict[str, Any]:
        if not isinstance(model := table.get("simulation"), str | os.PathLike):
            return table
        limits = {key: value for key, value in table.items() if key != "simulation"}
        twins.append(
            _load_twin(folder / model, validate(limits, CellFile, "The cell").model_dump())
        )
        return limits

    loaded = _load(cell, CellFile, "cell", built_in_cells(), prepare)
    # Not a rule of the schema, so that a run that has recorded such a cell still opens.
    if loaded.value.enables("cell-ratings") and (problem := find_contradiction(loaded.value)):
        raise InputError(
            f"{loaded.path or 'The cell'} contradicts itself: {problem} Write Ah, A and ohms. "
            + Cell.how_to_disable("cell-ratings")
        )
    return replace(loaded, value=twins[0]) if twins else loaded


def require_limits(cell: CellFile) -> None:
    """Raises `InputError` if the cell's limits were only guessed from a fitted model."""
    if isinstance(cell, Twin) and not cell.has_limits:
        raise InputError("A model does not know a real cell's limits. Give a cell file instead.")


def _load_twin(model: Path, limits: dict[str, Any] | None) -> Twin:
    """Builds a simulated cell from a fitted model, and guesses its limits if none are given."""
    from analysis.models.load import load_model

    fitted = load_model(model).cell_tables()
    capacity_Ah = fitted["capacity_Ah"]
    guessed = {
        "name": f"twin from {model.name}",
        "capacity_Ah": float(f"{capacity_Ah:.3g}"),
        "voltage_min_V": round(fitted["voltage_min_V"], 2),
        "voltage_max_V": round(fitted["voltage_max_V"], 2),
        "charge_current_max_A": _TWIN_C_RATES[0] * capacity_Ah,
        "discharge_current_max_A": _TWIN_C_RATES[1] * capacity_Ah,
    }
    fields = {
        "simulation": {"capacity_Ah": capacity_Ah} | fitted["simulation"],
        "notices": fitted["notices"],
        "has_limits": limits is not None,
    }
    return validate((limits or guessed) | fields, Twin, model)


def load_bench(bench: Settings | None, *, lenient: bool = False) -> LoadedSettings[BenchSpec]:
    """Loads a bench from a file or a dictionary. None gives the fully equipped simulated bench.

    With `lenient`, which is for switching off, unknown keys, certificates and the multimeter's
    model are ignored.
    """
    if bench is None:
        return LoadedSettings(_load(DATA / "simulated_bench.toml", BenchSpec, "bench").value)

    def prepare(table: dict[str, Any], folder: Path) -> dict[str, Any]:
        if lenient and isinstance(meter := table.get("voltmeter"), dict):
            table["voltmeter"] = {"model": "34461a", "address": meter.get("address", "unused")}
        table = inline_profiles(table, folder)
        if not lenient:
            return table
        return without_unknown_keys(table | {"calibration": {}}, BenchSpec)

    return _load(bench, BenchSpec, "bench", prepare=prepare)


def load_sequence(
    sequence: SequenceLike, options: Mapping[str, Any]
) -> LoadedSettings[SequenceFile]:
    """Loads a sequence from a built-in test's name, a file, a dictionary or a list of steps."""
    if isinstance(sequence, str) and (name := sequence.lower()) in TESTS:
        return LoadedSettings(
            SequenceFile(name=name, steps=[BuiltInEntry(test=name, set=dict(options))])
        )
    if not isinstance(sequence, str | os.PathLike | Mapping):
        sequence = {"steps": list(sequence)}
    loaded = _load(sequence, SequenceFile, "test", TESTS)
    if options:
        raise InputError("Only a built-in test has options. Change the sequence itself instead.")
    if loaded.path and "name" not in loaded.value.model_fields_set:
        return replace(loaded, value=loaded.value.model_copy(update={"name": loaded.path.stem}))
    return loaded


def _load(
    source: Settings,
    model: type[SchemaT],
    noun: str,
    built_in: Iterable[str] = (),
    prepare: Callable[[dict[str, Any], Path], dict[str, Any]] = lambda table, _: table,
) -> LoadedSettings[SchemaT]:
    """Validates a TOML file or a dictionary as `model`, after `prepare` has transformed it."""
    if isinstance(source, Mapping):
        return LoadedSettings(validate(prepare(dict(source), Path()), model, f"The {noun}"))
    path = Path(source)
    if not path.exists():
        if built_in and not path.suffix:
            advice = suggest(path.name, built_in)
            raise InputError(f"'{source}' is neither a file nor a built-in {noun}. {advice}")
        raise InputError(f"{path}: no such file. `benchctl init` writes examples to start from.")
    text = read_text(path)
    return LoadedSettings(
        validate(prepare(parse(text, path), path.parent), model, path), path, text
    )
