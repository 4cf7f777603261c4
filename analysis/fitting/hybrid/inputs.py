"""Sorts a fit's files into recordings and spectra, each with its SOC and temperature."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from analysis.data.recording import Recording
from analysis.data.spectrum import Spectrum
from analysis.data.temperature import check_temperature
from analysis.preprocessing.initial_soc import check_soc
from analysis.preprocessing.per_file import for_each_file
from analysis.readers import Source
from analysis.readers.mixed_sources import collect_spectra, read_spectra_or_recording

Values = float | Sequence[float] | None


def split_recordings_and_spectra(
    sources: Sequence[Source | Spectrum], soc: Values, temperature_degC: Values
) -> tuple[list[Recording], list[Spectrum], Values, Values]:
    """Returns the recordings, the spectra, and the SOC and temperature for the recordings.

    If a value is given for each file, it also applies to that file's spectra. A single value
    applies to the recordings only.
    """
    files: list[list[Recording | Spectrum]] = []
    for part in (part for source in sources for part in read_spectra_or_recording(source)):
        if files and all(
            isinstance(x, Spectrum) and x.path == part.path for x in (part, *files[-1])
        ):
            files[-1].append(part)
        else:
            files.append([part])
    socs = _values_per_file("--soc", soc, len(files), check_soc)
    degCs = _values_per_file("--temperature", temperature_degC, len(files), check_temperature)
    spectra = []
    for number, parts in enumerate(files):
        for each in collect_spectra(parts):
            if socs and isinstance(parts[0], Spectrum):
                each = replace(each, soc=socs[number])
            spectra.append(replace(each, temperature_degC=degCs[number]) if degCs else each)
    rows = {n: parts[0] for n, parts in enumerate(files) if isinstance(parts[0], Recording)}
    return (
        list(rows.values()),
        spectra,
        [socs[n] for n in rows] if socs else soc,
        [degCs[n] for n in rows] if degCs else temperature_degC,
    )


def _values_per_file(
    flag: str, given: Values, files: int, check: Callable[[float], float]
) -> list[float]:
    """The values if there are several, and otherwise an empty list."""
    return [] if given is None or np.size(given) < 2 else for_each_file(flag, given, files, check)
