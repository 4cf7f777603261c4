"""Reads the recordings in folders, and says why each other file is of no use to a fit."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from analysis.data.recording import Recording
from analysis.files.folders import is_benchctl_output, is_named_like_data, natural_order, walk_files
from analysis.files.simulated import is_marked_simulated
from analysis.readers import Source, read_any
from analysis.readers.formats.detect import open_table
from analysis.readers.tables.options import ReadOptions, parse_options
from analysis.survey.entries import Skipped
from drivers.errors import InputError
from drivers.text import counted

_MIN_ROWS = 10
_PREDICTION_START = b"Test Time / s,Voltage / V,Current / A,Net Capacity / Ah,State of Charge / 1"
_COMPARED_ROWS = 5000
_SAME_V = 0.0006  # a copy may be rounded to millivolts
_SAME_SHARE = 0.99


def read_all(
    sources: Sequence[Source], reading: Mapping[str, Any]
) -> tuple[list[Recording], list[Skipped]]:
    """Reads files and whole folders. `reading` holds the options of `read_any`."""
    parse_options(*(reading.get(each) for each in ("columns", "units", "sign")))
    files: dict[Path, Path] = {}
    for path in (Path(each) for each in sources if not isinstance(each, Recording)):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder.")
        for file in sorted(walk_files(path), key=natural_order) if path.is_dir() else [path]:
            files.setdefault(Path(os.path.realpath(file)), file)
    found: list[Recording | Skipped] = [each for each in sources if isinstance(each, Recording)]
    found += [_read(each, reading) for each in files.values() if not each.name.startswith(".")]
    known = [each.path for each in found if isinstance(each, Recording)]
    if not reading.get("columns"):
        found = [_with_borrowed_headings(each, known, reading) for each in found]
    found = [_checked(each) if isinstance(each, Recording) else each for each in found]
    recordings = [each for each in found if isinstance(each, Recording)]
    skipped = [each for each in found if isinstance(each, Skipped)]
    left_out = dict(_copies(recordings))
    if not all(map(_is_simulated, recordings)):
        reason = "is simulated, unlike the other files"
        left_out |= {x: Skipped(x.path, reason) for x in recordings if _is_simulated(x)}
    return [x for x in recordings if x not in left_out], [*skipped, *left_out.values()]


def _read(path: Path, reading: Mapping[str, Any]) -> Recording | Skipped:
    if not (path.is_file() and is_named_like_data(path)) or is_benchctl_output(path):
        return Skipped(path, "is not a measurement")
    try:
        recording, spectra, _ = read_any(path, **reading)
        with path.open("rb") as file:
            if file.read(len(_PREDICTION_START)) == _PREDICTION_START:
                return Skipped(path, "is a model's prediction")
    except InputError as error:
        cause = re.sub(rf"^{re.escape(str(path))}:? ?", "", str(error)).rstrip(".")
        is_phrase = cause.startswith(("is ", "has ", "holds "))
        return Skipped(path, cause if is_phrase else f"cannot be read: {cause}")
    except OSError as error:
        return Skipped(path, f"cannot be read: {error.strerror}")
    if spectra:
        return Skipped(path, "holds an impedance spectrum (use `fit hybrid` or `fit zarc`)")
    return recording or Skipped(path, "holds curves over charge, and no time")


def _with_borrowed_headings(
    found: Recording | Skipped, known: Sequence[Path], reading: Mapping[str, Any]
) -> Recording | Skipped:
    """Reads a file without headings by those of its neighbours, if they have as many columns."""
    if isinstance(found, Recording) or "no header line" not in found.reason:
        return found
    count, offers = len(_headings(found.path)), {}
    for path in known:
        if (path.parent == found.path.parent) and len(names := _headings(path)) == count:
            offers[",".join(re.sub("[,=]", " ", each) or "-" for each in names)] = path
    if len(offers) != 1:
        return found
    ((columns, lender),) = offers.items()
    again = _read(found.path, {**reading, "columns": columns})
    if isinstance(again, Skipped):
        return found
    notice = f"It has no headings, and was read with those of {lender.name}."
    return replace(again, notices=(notice, *again.notices))


def _headings(path: Path) -> list[str]:
    with suppress(InputError, OSError):
        return open_table(path, ReadOptions()).headings
    return []


def _checked(recording: Recording) -> Recording | Skipped:
    data = recording.data
    if not {"voltage_V", "current_A"} <= set(data):
        return Skipped(recording.path, "does not hold both a voltage and a current")
    if len(data) < _MIN_ROWS:
        return Skipped(recording.path, f"has only {counted(len(data), 'row')}")
    if not data["voltage_V"].median() > 0:
        return Skipped(recording.path, "holds no positive voltage")
    return recording


def _is_simulated(recording: Recording) -> bool:
    return recording.simulated or is_marked_simulated(recording.path)


def _copies(recordings: Sequence[Recording]) -> Iterator[tuple[Recording, Skipped]]:
    """Yields each recording that repeats another or its start, in whatever format."""
    kept: list[Recording] = []
    # Of equal ones a run is kept, as it knows its accuracy, or else the shortest name.
    for each in sorted(
        recordings, key=lambda x: (-len(x.data), x.header is None, -x.data.shape[1], len(x.name))
    ):
        if original := next((other for other in kept if _is_copy(each, other)), None):
            yield each, Skipped(each.path, f"repeats the rows of {original.name}")
        else:
            kept.append(each)


def _is_copy(part: Recording, whole: Recording) -> bool:
    rows = slice(0, len(part.data), max(1, len(part.data) // _COMPARED_ROWS))
    apart_V = np.abs(part.column("voltage_V")[rows] - whole.column("voltage_V")[rows])
    return bool(np.mean(apart_V < _SAME_V) > _SAME_SHARE)
