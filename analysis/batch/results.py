"""The results of a batch: one for each file, and tables that compare them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Literal

import pandas as pd

from analysis.files.output import escape_formula
from analysis.presentation.key_results import KeyResult, group_by_conditions
from analysis.presentation.labels import mark_simulated
from analysis.presentation.overview import TextTable
from analysis.results import serialize
from analysis.results.cycle_results import has_implausible_efficiency
from sequences.runfile.layout import LABELS

Status = Literal["done", "skipped", "failed"]

_LEADING_RESULTS = ("capacity", "energy", "energy_efficiency", "R_10s", "R_2s", "R0")
_MAIN_RESULTS = (
    "retention",
    "fade_rate",
    "capacity",
    "R_10s",
    "R_2s",
    "R0",
    "discharged",
    "model_rmse",
    "impedance_Rs",
)


@dataclass(frozen=True)
class FileResult:
    """The result of one file of a batch.

    Attributes:
        file: The path of the input file.
        name: The file's name, with as many parent folders as it takes to make it unique.
        status: "done", "failed", or "skipped" if an earlier batch's results still hold.
        error: The reason for a failure, or None.
        outputs: The paths of its output files by name, such as "model.json". A file whose fit
            failed still has its other outputs.
        cell: The cell's name, if the file is a run.
        simulated: Whether the data is known to be simulated.
        highlights: Its key results, such as capacity and resistance.
        notices: Warnings and remarks about the data and the fit.
        labels: Those that a run states of `serial`, `operator`, `note`, `mass_g`, `active_mass_g`
            and `metadata`.
    """

    file: Path
    name: str
    status: Status
    error: str | None
    outputs: dict[str, Path] = field(repr=False)
    cell: str | None
    simulated: bool
    highlights: tuple[KeyResult, ...] = field(repr=False)
    notices: tuple[str, ...] = field(repr=False)
    labels: dict[str, Any] = field(default_factory=dict, repr=False)

    def highlight(self, name: str) -> KeyResult | None:
        """Returns the key result called `name`, such as "capacity", or None if there is none."""
        return next((each for each in self.highlights if each.name == name), None)

    def to_dict(self) -> dict[str, Any]:
        """Returns this file's entry in the output of `benchctl batch --json`."""
        return {
            "file": str(self.file),
            **{name: getattr(self, name) for name in ("status", "error", "cell", "simulated")},
            **{name: self.labels.get(name) for name in LABELS},
            "results": {
                x.name: x.quantity.to_dict() | {"at": x.conditions} for x in self.highlights
            },
            "outputs": {name: str(path) for name, path in self.outputs.items()},
            "notices": list(self.notices),
        }


@dataclass(frozen=True)
class BatchResult:
    """The results of `batch`.

    Attributes:
        output: The folder with comparison.csv, comparison.html and each file's results.
        files: A `FileResult` for each file, in the order of the sources. It has the file's
            `status`, `error`, `outputs` and key results (`highlights`).
        failed: Those of `files` that failed.
    """

    output: Path
    files: tuple[FileResult, ...] = field(repr=False)

    @property
    def failed(self) -> tuple[FileResult, ...]:
        """The results of the files that failed. Each has the reason in `error`."""
        return tuple(each for each in self.files if each.status == "failed")

    def table(self) -> pd.DataFrame:
        """Tabulates the key results of all files, as in comparison.csv.

        Returns:
            A DataFrame with one row for each file. Its columns are `file`, `simulated`, `cell`,
            each key result with its uncertainty and its conditions (such as
            `capacity_at_current_A`), `error`, `flag` ("implausible efficiency" or empty) and
            `notices`. Then come the labels that any run states, such as `serial`, and
            `metadata_KEY` for each key of the metadata.
        """
        rows: list[dict[str, Any]] = [
            {
                "file": escape_formula(str(x.file)),
                "simulated": x.simulated,
                "cell": x.cell and escape_formula(x.cell),
            }
            for x in self.files
        ]
        for kind in result_kinds(self):
            found = [each.highlight(kind.name) for each in self.files]
            conditions = sorted({name for each in found if each for name in each.conditions})
            unknown = replace(kind.quantity, value=None, u=None)
            for row, each in zip(rows, found, strict=True):
                row[kind.name] = each.quantity if each else unknown
                row |= {f"{kind.name}_at_{x}": each and each.conditions.get(x) for x in conditions}
        frame = serialize.as_frame([SimpleNamespace(**row) for row in rows])
        texts = [
            {
                "error": each.error and escape_formula(each.error),
                "flag": _flag(each),
                "notices": escape_formula(" ".join(each.notices)) if each.notices else None,
            }
            for each in self.files
        ]
        labels = pd.DataFrame([dict(_label_columns(each.labels)) for each in self.files])
        return frame.join(pd.DataFrame(texts, dtype=object)).join(labels)

    def to_dict(self) -> dict[str, Any]:
        """Returns the output of `benchctl batch --json`: the counts by status, and each file."""
        statuses = [each.status for each in self.files]
        return {
            "output": str(self.output),
            **{status: statuses.count(status) for status in ("done", "skipped", "failed")},
            "files": [each.to_dict() for each in self.files],
        }


def _flag(file: FileResult) -> str | None:
    """Says in a few words why a file's results should not be used as they stand, if so."""
    return "implausible efficiency" if has_implausible_efficiency(file.notices) else None


def _label_columns(labels: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    metadata = {f"metadata_{key}": text for key, text in labels.get("metadata", {}).items()}
    for name, value in (labels | metadata).items():
        if name != "metadata":
            yield name, escape_formula(value) if isinstance(value, str) else value


def result_kinds(result: BatchResult) -> list[KeyResult]:
    """Returns each kind of key result that any file has, in display order.

    The largest result stands for its kind, so that its display unit suits the whole column.
    """
    found: dict[str, KeyResult] = {}
    for each in (x for file in result.files for x in file.highlights):
        largest = found.setdefault(each.name, each)
        if abs(each.quantity.value or 0.0) > abs(largest.quantity.value or 0.0):
            found[each.name] = each
    return [found[name] for name in dict.fromkeys([*_LEADING_RESULTS, *found]) if name in found]


def comparison_table(
    result: BatchResult, names: Collection[str] = _MAIN_RESULTS
) -> tuple[TextTable, list[str]]:
    """Returns a table with a row for each file that gave results, and notes on shared conditions.

    Conditions that differ between files get a column, since such results cannot be compared
    directly.
    """
    files = [each for each in result.files if each.highlights]
    columns = [["File", *(mark_simulated(each.name, each.simulated) for each in files)]]
    if any(serials := [each.labels.get("serial") for each in files]):
        columns.append(["Serial", *(each or "-" for each in serials)])
    shared, last_at = [], list[str]()
    for kind in (each for each in result_kinds(result) if each.name in names):
        found = [each.highlight(kind.name) for each in files]
        unit, factor = kind.unit
        texts = (each.quantity.text(factor) if each else "-" for each in found)
        columns.append([f"{kind.label} / {unit}", *texts])
        at = ["at", *(x.at if x and x.at else "-" for x in found)]
        (typical, _), *others = group_by_conditions(filter(None, found))
        if not others:
            shared += [f"{kind.label} at {typical}."] if typical else []
        elif at != last_at:
            columns.append(last_at := at)
    if any(flags := [_flag(each) for each in files]):
        columns.append(["Flag", *(each or "" for each in flags)])
    heading, *rows = map(list, zip(*columns, strict=True))
    return TextTable(heading, rows), shared
