"""A batch's output folder: each file's results, whether they still hold, and the comparison."""

import itertools
import json
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from analysis.batch.results import BatchResult, FileResult, Status
from analysis.batch.task import BatchOptions, TaskResult
from analysis.files.folders import RECORD_NAME
from analysis.files.identity import file_and_journal, sha256, version
from analysis.files.output import TABLE_START, check_output, text_output, write_bytes
from analysis.files.short_names import short_names
from analysis.presentation.key_results import KeyResult
from analysis.report.markup import GENERATOR
from analysis.results.serialize import write_csv
from analysis.uncertainty.quantity import Quantity
from drivers.errors import InputError

FORMAT = "benchctl-batch"
FORMAT_VERSION = 1

_QUANTITY_KEYS = ("value", "unit", "u", "k", "coverage")
_RECORDED_IF_GIVEN = ("mass_g", "cycles")  # so that records without them still match
_MAX_NAME_LENGTH = 80  # Windows allows a whole path 260 characters


class ResultStore:
    """Reads and writes the results in a batch's output folder.

    An input file keeps its subfolder in all later batches, so another file of the same name
    never replaces its results.
    """

    def __init__(self, output: Path, files: Sequence[Path], options: BatchOptions) -> None:
        self._output, self._files, self._names = output, files, short_names(files)
        given = {k: v for k, v in asdict(options).items() if v or k not in _RECORDED_IF_GIVEN}
        self._settings = {"benchctl_version": version(), "options": _as_json(given)}
        if output.exists() and not output.is_dir():
            raise InputError(f"{output} is a file. Name a folder for the results.")
        output.mkdir(parents=True, exist_ok=True)
        check_output(output / "comparison.csv", files, replaces=TABLE_START)
        check_output(output / "comparison.html", files, replaces=GENERATOR)
        (output / "files").mkdir(exist_ok=True)
        folders = sorted((output / "files").iterdir())
        self._taken = {each.name.casefold() for each in folders}
        self._folders = {str(_read_record(each).get("source")): each for each in folders}
        for file in files:
            if self._source_key(file) not in self._folders:
                self._folders[self._source_key(file)] = self._reserve_folder(self._names[file])

    def _source_key(self, file: Path) -> str:
        """Returns a file's path relative to the output, so data and results can move together."""
        path = file.parent.resolve() / file.name
        try:
            return Path(os.path.relpath(path, self._output.resolve())).as_posix()
        except ValueError:  # on another drive
            return path.as_posix()

    def _reserve_folder(self, name: str) -> Path:
        plain = re.sub(r"[^\w.+-]+", "_", name)[-_MAX_NAME_LENGTH:].strip(".")
        numbered = (f"{plain}-{number}" for number in itertools.count(2))
        free = next(
            x for x in itertools.chain([plain], numbered) if x.casefold() not in self._taken
        )
        self._taken.add(free.casefold())
        return self._output / "files" / free

    def load_if_up_to_date(self, file: Path) -> FileResult | None:
        """Returns the earlier result, if it is complete and its hash, options and version match."""
        folder = self._folders[self._source_key(file)]
        record = _read_record(folder)
        try:
            if (
                record["finished"]
                and self._settings.items() <= record.items()
                and all((folder / name).is_file() for name in record["outputs"])
                and record["sha256"] == [sha256(each) for each in file_and_journal(file)]
            ):
                found = [
                    KeyResult(**each | {"quantity": Quantity(**each["quantity"])})
                    for each in record["highlights"]
                ]
                facts = {name: record[name] for name in ("cell", "simulated", "notices")}
                labels = dict(record.get("labels", {}))
                result = TaskResult(highlights=found, labels=labels, **facts)
                return self._file_result(file, "skipped", result, record["outputs"])
        except (KeyError, OSError, TypeError, ValueError):  # no record, or a damaged one
            pass
        return None

    def save(self, file: Path, result: TaskResult) -> FileResult:
        """Saves a file's outputs and removes its earlier ones, even if there are no new ones."""
        try:
            self._write(file, result)
        except (InputError, OSError) as error:  # on Windows, a table that is open in a spreadsheet
            result = replace(result, error=f"Its results could not be saved: {error}", outputs={})
        return self._file_result(file, "failed" if result.error else "done", result, result.outputs)

    def _write(self, file: Path, result: TaskResult) -> None:
        folder = self._folders[self._source_key(file)]
        if not result.outputs and not folder.exists():
            return
        folder.mkdir(exist_ok=True)
        listed = _read_record(folder).get("outputs")
        earlier = {
            x.name for x in folder.iterdir() if isinstance(listed, list) and x.name in listed
        }
        record = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "source": self._source_key(file),
        }
        # Written first, so that after an interruption the folder is this file's, and unfinished.
        _write_record(
            folder, record | {"finished": False, "outputs": sorted({*earlier, *result.outputs})}
        )
        for name in earlier - result.outputs.keys():
            (folder / name).unlink()
        for name, content in result.outputs.items():
            write_bytes(folder / Path(name).name, content)
        facts = {
            "finished": result.error is None,
            "sha256": result.hashes,
            "outputs": sorted(result.outputs),
            "cell": result.cell,
            "labels": result.labels,
            "simulated": result.simulated,
            "highlights": [_without_budget(each) for each in result.highlights],
            "notices": result.notices,
        }
        _write_record(folder, record | self._settings | facts)

    def _file_result(
        self, file: Path, status: Status, result: TaskResult, outputs: Iterable[str]
    ) -> FileResult:
        folder = self._folders[self._source_key(file)]
        return FileResult(
            file=file,
            name=self._names[file],
            status=status,
            error=result.error,
            outputs={name: folder / name for name in sorted(outputs)},
            cell=result.cell,
            simulated=result.simulated,
            highlights=tuple(result.highlights),
            notices=tuple(result.notices),
            labels=result.labels,
        )

    def write_comparison(self, result: BatchResult) -> None:
        """Writes comparison.html and comparison.csv."""
        from analysis.batch.comparison_page import render_comparison

        text = render_comparison(result)
        write_bytes(self._output / "comparison.html", text, self._files, replaces=GENERATOR)
        try:
            write_csv(self._output, {"comparison": result.table()}, list(self._files))
        except PermissionError:
            raise InputError(
                f"{self._output / 'comparison.csv'} cannot be replaced. If a spreadsheet has it "
                "open, close it and run the batch again: each file's results are kept."
            ) from None


def _without_budget(key_result: KeyResult) -> dict[str, Any]:
    quantity = {name: getattr(key_result.quantity, name) for name in _QUANTITY_KEYS}
    return vars(key_result) | {"quantity": quantity}


def _as_json(value: Any) -> Any:
    return json.loads(json.dumps(value, default=str))


def _read_record(folder: Path) -> dict[str, Any]:
    try:
        record = json.loads((folder / RECORD_NAME).read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def _write_record(folder: Path, record: dict[str, Any]) -> None:
    with text_output(folder / RECORD_NAME) as file:
        file.write(json.dumps(record, indent=1) + "\n")
