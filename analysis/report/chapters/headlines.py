"""The report's first chapter: a model's test on new data, key results, and overlays."""

import re
from collections.abc import Iterator
from dataclasses import replace

from analysis.data import operator_events
from analysis.models.core.base import Model
from analysis.presentation import key_results, summary
from analysis.presentation.key_results import KeyResult
from analysis.presentation.labels import label_fields, mark_simulated
from analysis.presentation.overview import TextTable
from analysis.report.chapters import lives, predictions
from analysis.report.hints import without_hints
from analysis.report.joined_life import joined_lives
from analysis.report.markup import (
    Html,
    alarm,
    aside,
    cards,
    fields,
    heading,
    notes,
    table,
    verbatim,
)
from analysis.report.page_layout import ChapterBlock
from analysis.report.plots import overlays as overlay_plots
from analysis.report.study import Study
from analysis.results.analyze import Analysis
from sequences.language.value_parser import format_duration

_CARDS_PER_LINE = 4


def chapter(study: Study) -> Iterator[ChapterBlock]:
    """Yields the blocks of the Results chapter."""
    yield heading(2, "Results")
    yield from _early_ends(study)
    if first := predictions.leading(study):
        yield from predictions.opening(study, first)
        yield from predictions.errors(study)
    shown: list[KeyResult] = []
    for joined in joined_lives(study.analyses):
        yield heading(3, "Life of cell ", verbatim(joined.serial), f" over {len(joined.runs)} runs")
        shown += (found := key_results.from_life(joined.life))
        yield cards(found)
        yield from lives.blocks(study, joined)
    for analysis in study.analyses:
        if len(study.sources) > 1:
            yield heading(3, study.title(analysis.recording))
        yield from _recording_results(analysis, shown)
    if study.impedance:
        typical = key_results.typical_spectrum(study.impedance)
        yield heading(3, f"Spectrum {mark_simulated(typical.name, typical.spectrum.simulated)}")
        shown += (found := key_results.from_spectra(study.impedance))
        yield cards(found)
    for model in study.models:
        yield heading(3, f"Model {study.title(model)}")
        shown += (found := _model_results(model))
        yield cards(found)
    if any(each.quantity.U is not None for each in shown):
        yield aside(key_results.legend(shown))
    if not first:
        yield from predictions.errors(study)
    yield notes(map(without_hints, study.failures))
    if overlays := list(overlay_plots.pictures(study)):
        yield heading(3, "The files side by side")
        yield from overlays


def _early_ends(study: Study) -> Iterator[Html]:
    for recording in study.recordings:
        if recording.status not in (None, "complete"):
            run = "This run" if len(study.recordings) == 1 else f"The run {study.name(recording)}"
            state = "is still going" if recording.status == "running" else "ended early"
            reason = without_hints(recording.reason or "")
            yield alarm(f"{run} {state} ({recording.status}).", reason)


def _model_results(model: Model) -> list[KeyResult]:
    """A capacity that was given or rated is no result, and only sets the scale of SOC."""
    found = [each for each in key_results.from_model(model) if each.quantity.unit != "s"]
    if model.fit and model.fit.capacity_from == "measured":
        found.insert(0, KeyResult("capacity", "Capacity", model.capacity.quantity()))
    if len(found) > _CARDS_PER_LINE:  # some of the RC pairs would be an arbitrary choice
        found = [each for each in found if not re.fullmatch(r"model_(R[1-9]|p\d)", each.name)]
    return found


def _recording_results(analysis: Analysis, shown: list[KeyResult]) -> Iterator[Html]:
    """Yields one recording's key results, and appends them to `shown` for the legend."""
    recording = analysis.recording
    yield fields((verbatim(x), verbatim(text)) for x, text in label_fields(recording.labels))
    tests, totals = key_results.from_tests(analysis), key_results.from_totals(analysis)
    # A half cell's efficiency may be over 100 %. Its notice explains that, and a card could not.
    tests = [x for x in tests if x.name != "energy_efficiency" or (x.quantity.value or 0) <= 100]
    if analysis.cycles:  # R0 is then only that of the start of some charge or discharge
        tests = [each for each in tests if each.name != "R0"]
    life = key_results.from_cycle_life(analysis)
    shown += life + tests + totals
    rest = replace(analysis, soc_capacity_Ah=None)
    if life:  # its cards say what the sentences would
        yield cards(life)
        rest = replace(rest, cycle_life=None, preconditioning=None)
    if analysis.mass_g == recording.labels.get("mass_g"):  # it is shown above
        rest = replace(rest, mass_g=None)
    findings = list(summary.findings(rest))
    if not any(each.name == "capacity" for each in tests):
        shown += (net := key_results.net_discharge(analysis))
        nonzero = [each for each in totals if each.quantity.value] or totals
        if not net:  # the totals cannot be mistaken for the capacity
            tests, totals = [*nonzero[: _CARDS_PER_LINE - len(tests)], *tests], []
        elif analysis.charged_Ah.value:
            tests = [*net, *tests]
        else:  # the net discharge is the total
            tests, totals = [*net, *nonzero[1:], *tests], []
    elif len(analysis.cycles) <= 1:
        totals = []
    yield cards(tests)
    if totals:
        findings += summary.total_fields(analysis, with_zeros=False)
    yield fields(findings)
    if written := operator_events.notes(recording.events):
        yield heading(4, "Notes")
        rows = [[format_duration(time_s), verbatim(text)] for time_s, text in written]
        yield table(TextTable(["At", "Note"], rows), left=2)
