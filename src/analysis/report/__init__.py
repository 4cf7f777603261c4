"""One self-contained HTML page of recordings, models and how they compare."""

import os
from pathlib import Path

from analysis.models.base import Model
from analysis.models.storage import is_model_file, load_model
from analysis.readers import Source, read
from analysis.recording import Recording
from analysis.report.markup import GENERATOR
from analysis.writing import check_output, text_output
from drivers.errors import InputError


def report(
    *sources: Source | Model,
    output: str | os.PathLike[str],
    capacity_Ah: float | None = None,
    soc: float | None = None,
) -> Path:
    """Writes a page with each recording's results, each model, and each model on each recording.

    Sources are recordings and models, or their files, in any order. `capacity_Ah` and `soc` are
    as in `analyze`; predictions start at `soc` too.
    Of existing files, only another report is replaced.
    """
    from analysis.report.page import page  # matplotlib takes long to import

    if not sources:
        raise InputError("A report needs at least one recording or model.")
    loaded = [_load(source) for source in sources]
    models = [each for each in loaded if isinstance(each, Model)]
    recordings = [each for each in loaded if isinstance(each, Recording)]
    path, inputs = Path(output), [each.path for each in loaded if each.path]
    check_output(path, inputs, replaces=GENERATOR)
    text = page(recordings, models, capacity_Ah, soc)
    with text_output(path, inputs, replaces=GENERATOR) as file:
        file.write(text)
    return path


def _load(source: Source | Model) -> Recording | Model:
    if isinstance(source, Recording | Model):
        return source
    return load_model(source) if is_model_file(Path(source)) else read(source)
