"""Hands recordings to other tools. `export` chooses the writer."""

import os
from pathlib import Path

from analysis.exports.bdf import write_csv, write_parquet
from analysis.readers import Source, read
from analysis.readers.options import ColumnsOption, UnitsOption
from analysis.recording import Recording
from drivers.errors import InputError, suggest

_RECORDING_WRITERS = {"bdf": write_csv, "csv": write_csv, "parquet": write_parquet}


def export(
    source: Source,
    output: str | os.PathLike[str],
    *,
    to: str | None = None,
    columns: ColumnsOption = None,
    units: UnitsOption = None,
    sign: str | None = None,
) -> Path:
    """Writes a recording in the Battery Data Format, as CSV or Parquet.

    Without `to`, the ending of `output` decides. Of existing files, only an export is replaced.
    """
    path = Path(output)
    export_recording(read(source, columns=columns, units=units, sign=sign), path, to)
    return path


def export_recording(recording: Recording, path: Path, to: str | None) -> None:
    kind = (to or path.suffix.removeprefix(".")).lower()
    if kind not in _RECORDING_WRITERS:
        if to:
            raise InputError(f"A recording cannot go to '{to}'. {suggest(to, _RECORDING_WRITERS)}")
        raise InputError(f"{path} names no format. End it in .bdf.csv or .bdf.parquet.")
    recording.require_rows()
    _RECORDING_WRITERS[kind](recording, path)
