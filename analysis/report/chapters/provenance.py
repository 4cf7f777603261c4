"""The report's chapter on provenance: files, cell, instruments, sequence and options."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from analysis.data.recording import Recording
from analysis.data.spectrum import Spectrum
from analysis.files.identity import file_and_journal, sha256, version
from analysis.files.short_names import short_names
from analysis.models.core.base import Model
from analysis.presentation.labels import mark_simulated
from analysis.presentation.overview import TextTable
from analysis.report.markup import (
    Html,
    code,
    collapsible,
    fields,
    heading,
    preformatted,
    table,
)
from analysis.report.study import Study
from analysis.uncertainty.error_terms import by_range
from drivers.accuracy import Accuracy, BenchAccuracy, ErrorTerm
from sequences.language.value_parser import format_duration
from sequences.runfile.layout import RunHeader

_MAX_EXPANDED_LINES = 30
_MAX_EVENTS = 200
_ROLES = {"sampler": "DAQ", "thermal": "Thermal stage", "smu": "Source-measure unit"}
_SMALL_UNITS = {"V": ("mV", 1e3), "A": ("mA", 1e3), "degC": ("K", 1.0)}


def chapter(study: Study) -> Iterator[Html]:
    """Yields the blocks of the Provenance chapter."""
    yield heading(2, "Provenance")
    yield fields(_settings_fields(study))
    for recording in study.recordings:
        yield heading(3, study.title(recording))
        yield from _recording_blocks(recording)
    runs = {each.path for each in study.recordings}
    yield from spectrum_files([each for each in study.spectra if each.path not in runs])
    for model in study.models:
        yield heading(3, study.title(model))
        yield fields(_model_fields(model))


def spectrum_files(spectra: Sequence[Spectrum]) -> Iterator[Html]:
    """Yields the name, hash and format of each file that the spectra came from."""
    files = {each.path: each for each in spectra}
    names = short_names(list(files))
    for path, spectrum in files.items():
        yield heading(3, mark_simulated(names[path], spectrum.simulated))
        yield fields([*_hash_fields(path), ("Format", spectrum.format)])


def _settings_fields(study: Study) -> Iterator[tuple[str, str]]:
    yield "Analyzed with", f"benchctl {version()}"
    if study.capacity_Ah is not None:
        yield "Capacity given", f"{study.capacity_Ah:g} Ah"
    if study.soc is not None:
        yield "Start SOC given", f"{study.soc:g}"


def _hash_fields(path: Path | None) -> Iterator[tuple[str, str]]:
    for part in file_and_journal(path) if path else ():
        yield "SHA-256" if part == path else "Journal's SHA-256", code(sha256(part))


def _model_fields(model: Model) -> Iterator[tuple[str, str]]:
    yield from _hash_fields(model.path)
    yield "Kind", model.model
    if not model.fit:
        yield "Fitted to", "no file"
    for file in model.fit.files if model.fit else ():
        name = mark_simulated(file.name, file.simulated)
        yield "Fitted to", f"{name}, {file.rows:,} rows from SOC {file.initial_soc:z.3f}"


def format_start_time(header: RunHeader) -> str:
    """Formats a run's start time to the minute, or returns it unchanged if it is not ISO 8601."""
    try:
        return f"{datetime.fromisoformat(header.start_time_utc):%Y-%m-%d %H:%M} UTC"
    except ValueError:
        return header.start_time_utc


def format_recording_duration(recording: Recording) -> str:
    return format_duration(recording.column("time_s")[-1] - recording.start_s)


def _recording_blocks(recording: Recording) -> Iterator[Html]:
    header = recording.header
    size = f"{len(recording.data):,} rows over {format_recording_duration(recording)}"
    yield fields(
        [
            *_hash_fields(recording.path),
            ("Format", f"{recording.format}, {size}"),
            *((x.partition("_")[0].capitalize(), text) for x, text in recording.read_as.items()),
            *(_run_fields(recording, header) if header else ()),
        ]
    )
    if recording.accuracy:
        yield heading(4, "Accuracy of the readings")
        yield table(_accuracy_table(recording.accuracy, recording), left=4)
    if header:
        lines = list(_step_lines(header.sequence.get("steps", ())))
        listed = preformatted("\n".join(lines))
        yield heading(4, "Sequence")
        is_long = len(lines) > _MAX_EXPANDED_LINES
        yield preformatted("\n".join([*lines[:8], "\u2026"])) if is_long else listed
        yield collapsible(f"The whole sequence: {len(lines)} lines", listed) if is_long else Html()
    if count := len(events := recording.events):
        last = events.tail(_MAX_EVENTS)[["time_s", "kind", "message"]].to_numpy()
        rows = [[f"{time_s:.1f}", kind, message] for time_s, kind, message in last]
        title = f"Events: {count}" + (f", the last {len(rows)} shown" if count > len(rows) else "")
        yield collapsible(title, table(TextTable(["At / s", "Kind", "Event"], rows), left=3))


def _run_fields(recording: Recording, header: RunHeader) -> Iterator[tuple[str, str]]:
    cell = header.cell
    limits = f"{cell.get('voltage_min_V')} to {cell.get('voltage_max_V')} V"
    yield "Cell", f"{cell.get('name')}, rated {header.capacity_Ah:g} Ah, {limits}"
    options = ", ".join(
        f"{name} = {_format_value(value)}" for name, value in header.options.items()
    )
    yield "Test", f"{header.name} ({options})" if options else header.name
    yield "Started", f"{format_start_time(header)}, with benchctl {header.benchctl_version}"
    yield "Outcome", f"{recording.status}. {recording.reason or ''}"
    yield "Bench", f"{header.bench.get('name')}, current from the {header.current_source}"
    for role, identity in header.instruments.items():
        yield _ROLES.get(role, role.capitalize()), identity
    for channel, certificate in (header.bench.get("calibration") or {}).items():
        if isinstance(certificate, dict):
            due = f", due {certificate['due']}" if certificate.get("due") else ""
            about = f"{certificate.get('certificate')} of {certificate.get('date')}{due}"
            yield "Certificate", f"{channel.replace('_', ' ')}: {about}"


def _format_value(value: object) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _step_lines(steps: Sequence[Any], indent: str = "") -> Iterator[str]:
    for step in steps:
        if isinstance(step, dict):
            about = (
                f"{key} {_format_value(value)}" for key, value in step.items() if key != "steps"
            )
            yield f"{indent}{', '.join(about)}{':' * ('steps' in step)}"
            yield from _step_lines(step.get("steps", ()), indent + "  ")
        else:
            yield f"{indent}{step}"


def _accuracy_table(bench: BenchAccuracy, recording: Recording) -> TextTable:
    channels: dict[str, Accuracy | None] = {"Voltage": bench.voltage}
    if bench.charge_current.lower_ranges:
        current_A = recording.column("current_A")
        for used, _ in by_range(bench.charge_current, current_A, current_A != 0):
            channels[f"Current, {used.source}"] = used
    elif bench.charge_current == bench.discharge_current:
        channels["Current"] = bench.charge_current
    else:
        channels["Charge current"] = bench.charge_current
        channels["Discharge current"] = bench.discharge_current
    rows = [
        [
            "" if index else reading,
            term.label,
            _format_error_size(term, accuracy.unit),
            _format_distribution(term),
        ]
        for reading, accuracy in (
            channels | {"Temperature": bench.temperature, "Time": bench.clock}
        ).items()
        if accuracy
        for index, term in enumerate(accuracy.terms)
    ]
    return TextTable(["Reading", "Source of error", "Size", "Distribution"], rows)


def _format_error_size(term: ErrorTerm, unit: str) -> str:
    shown, factor = _SMALL_UNITS.get(unit, (unit, 1.0))
    if unit == "A" and term.size < 1e-5:
        shown, factor = ("uA", 1e6) if term.size >= 1e-7 else ("nA", 1e9)
    if term.kind == "gain":
        shown, factor = "% of reading", 100.0
    is_limit = term.distribution == "rectangular"
    return f"{'+/-' if is_limit else 'u ='} {factor * term.size:.3g} {shown}"


def _format_distribution(term: ErrorTerm) -> str:
    return term.distribution + (f", {term.dof:g} degrees of freedom" if term.dof else "")
