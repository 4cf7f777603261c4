"""Writes measurements in the Battery Data Format, whose columns never hold a user's text."""

import json
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.data.operator_events import notes
from analysis.data.recording import Recording
from analysis.data.spectrum import Spectrum
from analysis.files.extras import require
from analysis.files.output import atomic_path, check_output, text_output
from analysis.readers.run_spectra import read_run_points
from drivers.errors import InputError

# Every export begins with these labels, which distinguish it from a measurement that must be kept.
_LABELS = (
    "Test Time / s",
    "Voltage / V",
    "Current / A",
    "Net Capacity / Ah",
    "Charging Capacity / Ah",
    "Discharging Capacity / Ah",
)
_OPTIONAL_LABELS = {
    "cycle": "Cycle Count / 1",
    "temperature_degC": "Surface Temperature / degC",
    "ambient_temperature_degC": "Ambient Temperature / degC",
    "frequency_Hz": "Frequency / Hz",
    "real_ohm": "Real Impedance / ohm",
    "imaginary_ohm": "Imaginary Impedance / ohm",
}
_TEMPERATURES = ("temperature_degC", "ambient_temperature_degC")
_IMPEDANCE = ("frequency_Hz", "real_ohm", "imaginary_ohm")
_CREATOR = {b"creator": b"benchctl"}
_BLOCK_ROWS = 100_000
SPECTRA_NOTICE = (
    "The file holds only spectra. The export has their frequency and impedance, and any voltage at "
    "the start of each sweep. Its columns of time, current and capacity are empty."
)

Columns = dict[str, NDArray[Any]]


def describe_cell(recording: Recording) -> dict[str, Any]:
    """Returns a run's labels and notes with the names of run and cell, or nothing without any."""
    fields = dict(recording.labels)
    if written := notes(recording.events):
        fields["notes"] = [{"time_s": time_s, "text": text} for time_s, text in written]
    if not (fields and recording.header):
        return fields
    return {"run_id": recording.header.run_id, "cell": recording.header.cell.get("name")} | fields


def write_csv(columns: Columns, path: Path, source: Path) -> None:
    """Writes the columns as CSV.

    An existing file is replaced only if it is an export too, and is not the `source`.
    """
    with text_output(path, [source], replaces=",".join(_LABELS)) as file:
        file.write(",".join(columns) + "\n")
        for start in range(0, len(columns[_LABELS[0]]), _BLOCK_ROWS):
            block = (map(repr, c[start : start + _BLOCK_ROWS].tolist()) for c in columns.values())
            text = "\n".join(map(",".join, zip(*block, strict=True)))
            file.write(text.replace("nan", "") + "\n")


def write_parquet(columns: Columns, path: Path, source: Path, cell: dict[str, Any]) -> None:
    """Writes the columns as Parquet, with the description of the `cell` as its metadata.

    An existing file is replaced only if it is an export too, and is not the `source`.
    """
    arrow = require("pyarrow", "parquet", "Writing Parquet")
    parquet = require("pyarrow.parquet", "parquet", "Writing Parquet")
    check_output(path, [source])
    if path.exists():
        try:
            is_export = _CREATOR.items() <= (parquet.read_schema(path).metadata or {}).items()
        except (arrow.ArrowException, OSError):
            is_export = path.is_file() and not path.stat().st_size
        if not is_export:
            raise InputError(
                f"{path} holds something else, which would be lost. Choose another name for the "
                "output."
            )
    texts = {
        name.encode(): (value if isinstance(value, str) else json.dumps(value)).encode()
        for name, value in cell.items()
    }
    table = arrow.table(columns, metadata=_CREATOR | texts)
    with atomic_path(path) as draft, draft.open("wb") as file:
        parquet.write_table(table, file, write_page_checksum=True)


def spectra_columns(spectra: Sequence[Spectrum]) -> Columns:
    """Returns a row for each point, and a step for each sweep. What is not known is NaN."""
    counts = [len(each.frequency_Hz) for each in spectra]
    columns: Columns = {label: np.full(sum(counts), np.nan) for label in _LABELS}
    first_V = np.array([each.voltage_V for each in spectra], float)
    columns["Voltage / V"][np.cumsum(counts) - counts] = first_V
    columns["Step Count / 1"] = np.repeat(np.arange(1, len(spectra) + 1), counts)
    frequency_Hz = np.concatenate([each.frequency_Hz for each in spectra])
    impedance_ohm = np.concatenate([each.impedance_ohm for each in spectra])
    values = (frequency_Hz, impedance_ohm.real, impedance_ohm.imag)
    return columns | {_OPTIONAL_LABELS[name]: x for name, x in zip(_IMPEDANCE, values, strict=True)}


def recording_columns(recording: Recording) -> Columns:
    """Returns the recording's rows under their BDF labels."""
    time_s, voltage_V, current_A, net_Ah = map(
        recording.column, ("time_s", "voltage_V", "current_A", "charge_Ah")
    )
    moved_Ah = np.diff(pd.Series(net_Ah).ffill().fillna(0.0).to_numpy(), prepend=0.0)
    in_Ah, out_Ah = (np.cumsum(np.maximum(sign * moved_Ah, 0.0)) + 0.0 for sign in (1, -1))
    values = (time_s, voltage_V, current_A, net_Ah, in_Ah, out_Ah)
    columns: Columns = dict(zip(_LABELS, values, strict=True))
    if "step" in recording.data:
        step = recording.column("step")
        columns["Step Count / 1"] = np.cumsum(np.append(True, step[1:] != step[:-1]))
    columns |= {
        label: recording.data[name].to_numpy()
        for name, label in _OPTIONAL_LABELS.items()
        if name in recording.data
    }
    surface, ambient = (columns.get(_OPTIONAL_LABELS[name]) for name in _TEMPERATURES)
    if surface is not None and ambient is not None and np.array_equal(surface, ambient, True):
        del columns[_OPTIONAL_LABELS["temperature_degC"]]  # the ambient one only stood in for it
    if recording.header and not recording.simulated:
        start = datetime.fromisoformat(recording.header.start_time_utc)
        columns["Unix Time / s"] = start.timestamp() + time_s
    if recording.header and recording.path.is_file():
        return _with_spectra(columns, time_s, read_run_points(recording.path))
    return columns


def _with_spectra(columns: Columns, time_s: NDArray[Any], points: Columns) -> Columns:
    """Puts each point of a run's spectra in the row of its time, which is repeated for several."""
    if not len(points.get("time_s", ())):
        return columns
    order = np.argsort(points["time_s"], kind="stable")
    rows = np.searchsorted(time_s, points["time_s"][order]).clip(max=len(time_s) - 1)
    counts = np.bincount(rows, minlength=len(time_s))
    repeats = np.maximum(counts, 1)
    columns = {label: np.repeat(values, repeats) for label, values in columns.items()}
    is_point = np.repeat(counts > 0, repeats)
    for name in _IMPEDANCE:
        columns[_OPTIONAL_LABELS[name]] = values = np.full(len(is_point), np.nan)
        values[is_point] = points[name][order]
    return columns
