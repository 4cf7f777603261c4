"""The processing of one file of a batch, which runs in a worker process."""

import re
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from analysis.batch.task import BatchOptions, TaskResult
from analysis.files.identity import file_and_journal, sha256
from analysis.files.json_text import json_text
from analysis.presentation import key_results, summary
from analysis.presentation.cycle_curves import cycle_curves, missing_notices
from analysis.presentation.sections import sections
from analysis.report.study import Study, load
from analysis.results.analyze import save_tables
from drivers.errors import BenchctlError, InputError


def process_file(file: Path, options: BatchOptions) -> TaskResult:
    """Analyzes, fits and reports one file. A failure is returned in the result, not raised."""
    result = TaskResult()
    # The file is opened by its bare name, so that its outputs do not depend on its folder.
    with TemporaryDirectory() as scratch, _capture_error(result, file.name), chdir(file.parent):
        result.hashes = [sha256(each) for each in file_and_journal(Path(file.name))]
        try:
            _write_results(Path(file.name), options, Path(scratch), result)
        finally:
            result.outputs = {each.name: each.read_bytes() for each in Path(scratch).iterdir()}
    return result


@contextmanager
def _capture_error(result: TaskResult, name: str, stage: str = "") -> Iterator[None]:
    """Stores any exception as a message in `result.error`, prefixed with `stage`."""
    try:
        yield
    except BenchctlError as error:
        # The list of failures names the file already.
        message = str(error).removeprefix(f"{name}: ")
        result.error = stage + re.sub(rf"^{re.escape(name)} ", "It ", message)
    except OSError as error:
        result.error = f"{stage}{error.strerror or error}."
    except MemoryError:
        result.error = f"{stage}There was too little memory. Try fewer --jobs."
    except Exception as error:  # one file's failure must not stop the batch
        result.error = f"{stage}benchctl failed on this file ({type(error).__name__}: {error})."


def _write_results(file: Path, options: BatchOptions, folder: Path, result: TaskResult) -> None:
    study = Study.from_sources(
        load(file, capacity_Ah=options.capacity_Ah, **options.reading),
        options.capacity_Ah,
        options.soc,
        options.coverage,
        options.mass_g,
        options.cycles,
    )
    if study.models:
        raise InputError("It is a model, and a batch takes measurements. See `benchctl report`.")
    result.cell, result.simulated = next(iter(study.cells), None), bool(study.simulated)
    if study.analyses:  # a datasheet's file can hold several curves
        objects, analysis = [each.to_dict() for each in study.analyses], study.analyses[0]
        result.labels = analysis.recording.labels
        text = json_text(objects[0] if len(objects) == 1 else {"files": objects})
        (folder / "analysis.json").write_bytes(f"{text}\n".encode())
        save_tables(study.analyses, folder)
        result.highlights += key_results.from_tests(analysis) + key_results.from_totals(analysis)
        result.highlights += key_results.from_cycle_life(analysis)
        if analysis.cycle_life:
            cycle_curves(analysis, options.cycles).save(folder)
            result.notices += missing_notices(analysis, options.cycles)
        shown = (each.table for each in sections(analysis))
        result.notices += summary.notices(analysis, shown)
    if study.impedance:
        (folder / "zarc.json").write_bytes(f"{json_text(study.impedance.to_dict())}\n".encode())
        result.highlights += key_results.from_spectra(study.impedance)
        result.notices += study.impedance.notices
    elif study.spectra_failure:
        result.error = study.spectra_failure
    if options.fit not in (None, "zarc") and study.analyses:
        with _capture_error(result, file.name, "The fit failed: "):
            study = _fit_and_save_model(study, options, folder, result)
    if options.reports:
        from analysis.report.page import render_report

        (folder / "report.html").write_bytes(render_report(study))


def _fit_and_save_model(
    study: Study, options: BatchOptions, folder: Path, result: TaskResult
) -> Study:
    from analysis.fitting import fit_model

    given = {name: getattr(options, name) for name in ("capacity_Ah", "soc", "rc", "effects")}
    model = fit_model(str(options.fit), study.recordings, given, coverage=options.coverage)
    model.save(folder / "model.json")
    result.highlights += key_results.from_model(model)
    result.notices += [each for each in model.notices if each not in result.notices]
    return study.with_models([model])
