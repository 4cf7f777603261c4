"""Exports recordings, spectra and models for other tools. `export` chooses the writer."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from analysis.data.recording import Recording
from analysis.data.spectrum import Spectrum
from analysis.exports.bdf import (
    describe_cell,
    recording_columns,
    spectra_columns,
    write_csv,
    write_parquet,
)
from analysis.files.metadata import check_metadata_file, write_metadata_file
from analysis.files.simulated import check_marker, is_marked_simulated, mark_simulated
from analysis.readers import OnlySpectraError, Source, read, read_spectra
from analysis.readers.tables.options import ColumnsOption, UnitsOption
from drivers.errors import InputError, suggest

if TYPE_CHECKING:
    from analysis.models.core.base import Model

_MEASUREMENT_FORMATS = ("bdf", "csv", "parquet")


def export(
    source: "Source | Model",
    output: str | os.PathLike[str],
    *,
    to: str | None = None,
    columns: ColumnsOption = None,
    units: UnitsOption = None,
    sign: str | None = None,
) -> Path:
    """Writes a recording, a file of spectra or a model in another tool's format.

    Args:
        source: A file, a Recording, a DataFrame or a Model.
        output: The file to write. An existing one is replaced only if it is an export too.
            A simulated run also gets a side file, `OUTPUT.simulated.txt`, that says so.
            A run with a serial, a mass, metadata or notes gets `OUTPUT.metadata.json`.
        to: For measurements "csv" or "parquet", both in the Battery Data Format. For a model
            "pybamm", "thevenin", "spice", "c" or "csv"; the file names what it leaves out of the
            model. By default the suffix of `output` selects the format.
        columns, units, sign: How to read an ambiguous file, as in `read`.

    Returns:
        The path of the file that was written.

    Raises:
        InputError: The source cannot be read, the format does not suit it, or `output` would
            overwrite a file of another kind.
    """
    path = Path(output)
    loaded = load(source, columns=columns, units=units, sign=sign)
    if isinstance(loaded, Recording | list):
        export_measurement(loaded, path, to)
    else:
        from analysis.exports.models import export_model

        export_model(loaded, path, to)
    return path


def load(
    source: "Source | Model", *, columns: ColumnsOption, units: UnitsOption, sign: str | None
) -> "Recording | list[Spectrum] | Model":
    """Reads `source` as a model if it is one, and otherwise as a recording or as spectra."""
    from analysis.models.core.base import Model
    from analysis.models.load import is_model_file, load_model

    if isinstance(source, Model):
        return source
    if not isinstance(source, Recording) and is_model_file(Path(source)):
        return load_model(source)
    try:
        return read(source, columns=columns, units=units, sign=sign)
    except OnlySpectraError:
        assert not isinstance(source, Recording)
        return read_spectra(source, columns=columns, units=units)


def export_measurement(measured: Recording | list[Spectrum], path: Path, to: str | None) -> int:
    """Writes a recording or a file's spectra, and returns the number of rows.

    The format is that which `to` names, or else the suffix of `path`.
    """
    first = measured if isinstance(measured, Recording) else measured[0]
    kind = (to or path.suffix.removeprefix(".")).lower()
    if kind not in _MEASUREMENT_FORMATS:
        what = "recording" if first is measured else "spectrum"
        if kind in ("pybamm", "thevenin", "spice", "c"):
            raise InputError(
                f"{first.path} is a {what}, and only a model can go to '{kind}'. Make one with "
                "`benchctl fit -o`."
            )
        if to:
            raise InputError(f"A {what} cannot go to '{to}'. {suggest(to, _MEASUREMENT_FORMATS)}")
        raise InputError(f"{path} names no format. End it in .bdf.csv or .bdf.parquet.")
    if isinstance(measured, Recording):
        measured.require_rows()
        columns = recording_columns(measured)
        cell = describe_cell(measured)
        rows = len(measured.data)
    else:
        columns = spectra_columns(measured)
        cell = {}
        rows = sum(len(x.frequency_Hz) for x in measured)
    check_marker(path)
    is_simulated = first.simulated or is_marked_simulated(first.path)
    check_metadata_file(path, cell)
    if kind == "parquet":
        write_parquet(columns, path, first.path, cell)
    else:
        write_csv(columns, path, first.path)
    write_metadata_file(path, cell)
    mark_simulated(path, f"the simulation in {first.path.name}" if is_simulated else None)
    return rows
