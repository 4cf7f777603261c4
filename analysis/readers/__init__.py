"""Turns a file into a Recording, spectra or datasheet curves.

`formats` finds the table in a file of any kind, `tables` identifies its columns, and
`timeseries`, `spectra` or `curves` builds the result. benchctl's own HDF5 files are read by
`run_file` and `run_spectra`.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import TypeGuard

import pandas as pd

from analysis.data.curve import Curve
from analysis.data.recording import Recording
from analysis.data.spectrum import Spectrum
from analysis.files.output import is_hdf5
from analysis.readers.curves import build_curves, is_digitized, scale_curve
from analysis.readers.formats.detect import open_table
from analysis.readers.run_file import read_run_file
from analysis.readers.run_spectra import read_run_spectra
from analysis.readers.spectra import build_spectra, spectrum_row_fraction
from analysis.readers.tables.columns import find_columns, is_curve, is_recording
from analysis.readers.tables.options import ColumnsOption, UnitsOption, parse_options
from analysis.readers.timeseries.typed_profiles import build_any_recording
from analysis.uncertainty.stated_accuracy import AccuracyOption, parse_accuracy, with_accuracy
from drivers.errors import InputError
from drivers.text import PathLike
from sequences.runfile.reader import has_lost_its_file, is_journal

Source = PathLike | Recording


class OnlySpectraError(InputError):
    """A time series was asked of a file that holds only impedance spectra."""


def read(
    source: Source | pd.DataFrame,
    *,
    columns: ColumnsOption = None,
    units: UnitsOption = None,
    sign: str | None = None,
    accuracy: AccuracyOption = None,
) -> Recording:
    """Reads the time series in a benchctl run, another tester's file or a DataFrame.

    The format, columns, units and sign are detected from the content. `columns`, `units` and
    `sign` override that, as on the command line; a run file or a Recording ignores them.

    Args:
        source: A file's path, or a DataFrame whose column names are read like a file's headings.
            A `Recording` is passed through.
        columns: Which column holds which quantity, by number (from 1) or by heading, as in
            `"time=2,current=9,voltage=Ucell"` or a dictionary. Text without `=`, such as
            `"-,time_s,current_mA,voltage_V"`, replaces the file's headings in order.
        units: Units that override the file's, as in `"time=min,current=mA"` or a dictionary.
        sign: The file's sign convention, `"charge-positive"` or `"discharge-positive"`.
        accuracy: Another tester's limits of error, as in
            `"voltage=0.02%+1mV,current=0.05%of10A"` or a dictionary. A run that benchctl measured
            keeps its own.

    Returns:
        A `Recording` in s, V, A, Ah and degC, with charge current positive. Its `read_as` and
        `notices` say how the file was interpreted. A profile in C-rates has a column `c_rate` in
        place of current and charge.

    Raises:
        InputError: An option is invalid, or the file is missing, damaged, too large or ambiguous,
            or holds no time series of current or power.
    """
    options, stated = parse_options(columns, units, sign), parse_accuracy(accuracy)
    if isinstance(source, Recording):
        return with_accuracy(source, stated)
    if _is_run(given := _check_source(source)):
        return with_accuracy(read_run_file(given), stated)
    table = open_table(given, options)
    if spectrum_row_fraction(table, options) == 1:
        raise OnlySpectraError(
            f"{table.path} holds an impedance spectrum, but a time series is needed here."
        )
    return with_accuracy(build_any_recording(table, options), stated)


def read_spectra(
    source: PathLike | pd.DataFrame, *, columns: ColumnsOption = None, units: UnitsOption = None
) -> list[Spectrum]:
    """Reads the spectra in an impedance analyzer's file, a benchctl run or a DataFrame.

    Args:
        source: A file's path, or a DataFrame whose column names are read like a file's headings.
        columns: Which column holds which quantity, as in `"frequency=1,real=2,imag=3"`. `modulus`
            and `phase` may replace `real` and `imag`. See `read` for the other forms.
        units: Units that override the file's, as in `"frequency=kHz,impedance=mohm"` or a
            dictionary.

    Returns:
        One `Spectrum` for each frequency sweep, with `frequency_Hz` and the complex
        `impedance_ohm`. Im Z is negative where the cell is capacitive.

    Raises:
        InputError: An option is invalid, or the file is missing, damaged, too large or ambiguous,
            or holds no spectrum.
    """
    options = parse_options(columns, units, None)
    if not _is_run(given := _check_source(source)):
        return build_spectra(open_table(given, options), options)
    if not (spectra := read_run_spectra(given)):
        raise InputError(f"{given} holds no impedance spectra. `benchctl run eis` measures them.")
    return spectra


def read_curves(
    source: PathLike | pd.DataFrame,
    *,
    current_A: float | None = None,
    capacity_Ah: float | None = None,
    columns: ColumnsOption = None,
    units: UnitsOption = None,
) -> list[Curve]:
    """Reads curves of voltage against charge that were digitized from a datasheet.

    Args:
        source: A file's path, or a DataFrame. It holds one curve, or has a current column, or has
            pairs of columns side by side under labels such as `3 A`.
        current_A: The current in A, for a file of one curve that does not state it. Its sign is
            ignored: a curve whose voltage falls is a discharge.
        capacity_Ah: The capacity in Ah, for curves over SOC or depth of discharge, and for those
            that give their current as a C-rate.
        columns: Which column holds which quantity, as in `"charge=1,voltage=2"`. See `read` for
            the other forms.
        units: Units that override the file's, as in `"charge=mAh"` or a dictionary.

    Returns:
        One `Curve` for each current, with `charge_Ah`, `voltage_V` and `current_A`.

    Raises:
        InputError: An option is invalid; the file is missing, damaged or holds no curve of at
            least 3 points; or `current_A` is given for a file with several curves or a current
            column; or a curve over SOC has no `capacity_Ah`.
    """
    options = parse_options(columns, units, None)
    if _is_run(given := _check_source(source)):
        raise InputError(
            f"{given} is an HDF5 file, but a table of datasheet curves is needed here."
        )
    curves = build_curves(open_table(given, options), options, current_A)
    return [scale_curve(each, capacity_Ah) for each in curves]


def read_any(
    source: Source | pd.DataFrame,
    *,
    columns: ColumnsOption = None,
    units: UnitsOption = None,
    sign: str | None = None,
) -> tuple[Recording | None, list[Spectrum], list[Curve]]:
    """Returns the recording, spectra and curves in a file. Some hold a recording and spectra.

    For a benchctl run it returns only the recording; `collect_spectra` gets the run's spectra.
    Curves that depend on the capacity are yet to go through `scale_curve`.
    """
    if isinstance(source, Recording) or _is_run(given := _check_source(source)):
        return read(source, columns=columns, units=units, sign=sign), [], []
    options = parse_options(columns, units, sign)
    table = open_table(given, options)
    found = find_columns(table, options)
    if fraction := spectrum_row_fraction(table, options):
        recording = None
        if fraction < 1 and is_recording(found):
            with suppress(InputError):  # `read` gives the reason to those who need the rows
                recording = build_any_recording(table, options)
        return recording, build_spectra(table, options), []
    if is_curve(found) or (is_digitized(table) and not options.columns):
        return None, [], build_curves(table, options, None)
    return build_any_recording(table, options), [], []


def _check_source(source: object) -> Path | pd.DataFrame:
    """Returns a DataFrame as it is, or the path of a regular file. Refuses anything else."""
    if isinstance(source, pd.DataFrame):
        return source
    if not isinstance(source, str | os.PathLike):
        remedy = "Make a DataFrame of it, with columns such as time_s, current_A and voltage_V."
        if isinstance(source, list | tuple):
            remedy = "Pass each file as its own argument, as in fit(model, *files)."
        raise InputError(
            "A source is a file's path or a recording from benchctl.read, not a "
            f"{type(source).__name__}. {remedy}"
        )
    path = Path(source)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    if not path.exists() and not has_lost_its_file(path):
        raise InputError(f"{path}: no such file.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a device or a pipe. Save its data in a file first.")
    return path


def _is_run(given: Path | pd.DataFrame) -> TypeGuard[Path]:
    return isinstance(given, Path) and (
        is_hdf5(given) or is_journal(given) or has_lost_its_file(given)
    )
