"""The report's chapter on measurements: each recording's traces, figures and tables."""

from collections.abc import Iterator

from analysis.presentation import result_tables
from analysis.presentation.sections import Section, cycling_section, sections
from analysis.report import zoom
from analysis.report.chapters import figure_names, provenance
from analysis.report.hints import without_hints
from analysis.report.markup import CaptionedFigure, aside, collapsible, heading, table
from analysis.report.page_layout import ChapterBlock
from analysis.report.plots import results as result_plots
from analysis.report.plots.traces import plot_traces
from analysis.report.study import Study
from analysis.results.analyze import Analysis

_MAX_COLLAPSIBLE_ROWS = 1000
_MIN_PULSE_S = 5.0  # anything shorter after a rest is a moment of a drive cycle
# What the rows of each table are. If a section shows only some, all are added in a folded table.
TABLE_SUBJECTS = {
    "charges": "charges",
    "cycles": "full discharges",
    "cycling": "cycles",
    "relaxation": "rests",
    "ocv": "OCV points",
    "hysteresis": "hysteresis points",
    "resistance": "pulse resistances",
    "pulses": "pulses by the direct method",
    "gitt": "GITT pulses",
    "storage": "times in storage",
}


def chapter(study: Study) -> Iterator[ChapterBlock]:
    """Yields the blocks of the Measurements chapter."""
    for analysis in study.analyses:
        yield from _recording_blocks(study, analysis)


def shown_sections(study: Study, analysis: Analysis) -> list[Section]:
    """Returns the sections that mean something for this recording."""
    found = [x for x in sections(analysis) if x.table != "pulses" or _has_pulses(analysis)]
    if study.chosen_cycles and analysis.cycling and all(x.table != "cycling" for x in found):
        found.append(cycling_section(analysis))
    return found


def _has_pulses(analysis: Analysis) -> bool:
    return any(min(x.duration_s, x.rest_before_s) >= _MIN_PULSE_S for x in analysis.pulses)


def _recording_blocks(study: Study, analysis: Analysis) -> Iterator[ChapterBlock]:
    recording, shown = analysis.recording, shown_sections(study, analysis)
    name, drawn = study.name(recording), set()
    yield heading(2, f"Recording {study.title(recording)}")
    duration = provenance.format_recording_duration(recording)
    caption = f"The recording lasts {duration}. Positive current is charge."
    traces = CaptionedFigure(f"{figure_names.stem(name)}-traces", plot_traces(recording), caption)
    yield zoom.of_recording(traces, recording)
    for section in shown:
        yield heading(3, section.title)
        if section.table not in drawn:
            drawn.add(section.table)
            pictures = result_plots.pictures(analysis, section.table, study.chosen_cycles)
            yield from figure_names.prefixed(name, pictures)
        yield table(section.text_table)
        yield aside(without_hints(section.note))
    complete = {x.table for x in shown if len(x.rows) == len(getattr(analysis, x.table))}
    complete.discard("cycling")  # a section has only some of its columns
    for kind, what in TABLE_SUBJECTS.items():
        rows = getattr(analysis, kind)
        if kind in drawn - complete and len(rows) <= _MAX_COLLAPSIBLE_ROWS:
            full = table(result_tables.table(kind, rows, all_columns=True))
            yield collapsible(f"Full table of {what} ({len(rows)})", full)
