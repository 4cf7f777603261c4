"""One self-contained HTML page of recordings, models and how they compare."""

import os
from collections.abc import Sequence
from pathlib import Path

from analysis.impedance.sources import contents, spectra_among
from analysis.models.base import Model
from analysis.models.storage import is_model_file, load_model
from analysis.readers import Source
from analysis.recording import Recording
from analysis.report.markup import GENERATOR
from analysis.spectrum import Spectrum
from analysis.writing import check_output, text_output
from drivers.errors import InputError


def report(
    *sources: Source | Spectrum | Model,
    output: str | os.PathLike[str],
    capacity_Ah: float | None = None,
    soc: float | None = None,
) -> Path:
    """Writes a page with each recording's results, each model, and each model on each recording.

    Sources are recordings, spectra and models, or their files, in any order. `capacity_Ah` and
    `soc` are as in `analyze`; predictions start at `soc` too.
    Of existing files, only another report is replaced.
    """
    from analysis.report.page import page  # matplotlib takes long to import

    if not sources:
        raise InputError("A report needs at least one recording or model.")
    loaded = [each for source in sources for each in _load(source)]
    models = [each for each in loaded if isinstance(each, Model)]
    recordings = [each for each in loaded if isinstance(each, Recording)]
    path, inputs = Path(output), [each.path for each in loaded if each.path]
    check_output(path, inputs, replaces=GENERATOR)
    text = page(recordings, models, capacity_Ah, soc, spectra_among(loaded))
    with text_output(path, inputs, replaces=GENERATOR) as file:
        file.write(text)
    return path


def _load(source: Source | Spectrum | Model) -> Sequence[Recording | Spectrum | Model]:
    if isinstance(source, Recording | Spectrum | Model):
        return [source]
    return [load_model(source)] if is_model_file(Path(source)) else contents(source)
