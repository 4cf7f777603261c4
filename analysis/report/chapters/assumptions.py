"""The report's chapter on what was assumed and noticed, which states each thing once."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from analysis.models.core.base import Model
from analysis.presentation import summary
from analysis.presentation.cycle_curves import missing_notices
from analysis.presentation.units import format_scaled
from analysis.report.chapters import recordings
from analysis.report.hints import without_hints
from analysis.report.markup import Html, collapsible, heading, notes
from analysis.report.page_layout import join_abbreviated
from analysis.report.soc_scale import is_same_scale, shows_soc
from analysis.report.study import Study
from analysis.results.analyze import Analysis
from analysis.uncertainty.quantity import Quantity

_MAX_OPEN_IMPEDANCE_NOTES = 6
_TABLE_NAME = re.compile(f"(?:[Tt]he table )?`({'|'.join(recordings.TABLE_SUBJECTS)})`")
_TAKEN_AS_FULL = re.compile("taken (as|to be) full")


def chapter(study: Study) -> Iterator[Html]:
    """Yields the SOC scale, and the notices of every recording, model, prediction and spectrum."""
    names = [*map(study.name, study.recordings), *map(study.name, study.models)]
    grouped = gather(_notices(study), names)
    grouped[""] = [*_soc_scales(study), *grouped[""]]
    yield from blocks(grouped, study.impedance.notices if study.impedance else ())


def blocks(grouped: Mapping[str, Sequence[str]], of_spectra: Iterable[str]) -> Iterator[Html]:
    """Yields the chapter for what `gather` returned and the notices of impedance fits."""
    stated = {each for group in grouped.values() for each in group}
    more = [each for each in map(without_hints, of_spectra) if each and each not in stated]
    if stated or more:
        yield heading(2, "Assumptions and notes")
    yield from lists(grouped)
    if len(more) > _MAX_OPEN_IMPEDANCE_NOTES:
        yield collapsible(f"Notes on the impedance fits ({len(more)})", notes(more))
    elif more:
        yield from lists({"Impedance fits" if stated else "": more})


def lists(grouped: Mapping[str, Sequence[str]]) -> Iterator[Html]:
    """Yields a list of notices for each subject, under its name."""
    for subject, notices in grouped.items():
        if subject:
            yield heading(4, subject)
        yield notes(notices)


def gather(notices: Iterable[tuple[str, str]], names: Sequence[str]) -> dict[str, list[str]]:
    """Lists each distinct notice once, without hints, under the names of the files it concerns.

    Args:
        notices: Pairs of a file's name and a notice about it.
        names: All the files. Notices about every one of them come first, under "".
    """
    concerned: dict[str, dict[str, None]] = {}
    for name, notice in notices:
        # A fit repeats its files' notices, after their names.
        about, separator, text = notice.partition(": ")
        if separator and about in names:
            name, notice = about, text
        if notice := without_hints(notice):
            concerned.setdefault(notice, {})[name] = None
    grouped: dict[str, list[str]] = {"": []}
    for notice, own in concerned.items():
        subject = "" if own.keys() >= set(names) else join_abbreviated(own, 6)
        grouped.setdefault(subject, []).append(notice)
    return grouped


def _notices(study: Study) -> Iterator[tuple[str, str]]:
    for analysis in study.analyses:
        shown = {each.table for each in recordings.shown_sections(study, analysis)}
        own = [*summary.notices(analysis, shown), *missing_notices(analysis, study.chosen_cycles)]
        for notice in own:
            tables = set(_TABLE_NAME.findall(notice))
            if (not tables or tables & shown) and not _states_scale(notice, analysis):
                yield study.name(analysis.recording), with_table_titles(notice)
    for model in study.models:
        own = [each for each in model.notices if not _repeats_start(each, model, study)]
        yield from ((study.name(model), each) for each in own)
    for model, recording, validation, _ in study.predictions:
        for notice in validation.notices:
            if notice not in (*recording.notices, *model.notices):
                yield f"{study.name(model)} on {study.name(recording)}", notice


def with_table_titles(notice: str) -> str:
    """Replaces a table's name in the API, such as `cycling`, with words."""
    text = _TABLE_NAME.sub(lambda x: f"the table of {recordings.TABLE_SUBJECTS[x[1]]}", notice)
    return "T" + text[1:] if _TABLE_NAME.match(notice) else text


def _repeats_start(notice: str, model: Model, study: Study) -> bool:
    """Whether a fit's notice says that a file starts full, as that file's own analysis does."""
    files = model.fit.files if model.fit else ()
    fitted_full = {each.name for each in files if each.initial_soc == 1}
    return any(
        notice.startswith(each.recording.name) and each.recording.name in fitted_full
        for each in study.analyses
        if _TAKEN_AS_FULL.search(notice) and any(map(_TAKEN_AS_FULL.search, each.notices))
    )


def _states_scale(notice: str, analysis: Analysis) -> bool:
    """Whether a notice gives the capacity that SOC refers to, as `_soc_scales` does for all."""
    scale_Ah = analysis.soc_capacity_Ah
    return scale_Ah is not None and "SOC" in notice and f" {scale_Ah:.4g} Ah" in notice


def _soc_scales(study: Study) -> Iterator[str]:
    """Yields a sentence for each capacity that SOC refers to. One cell has one."""
    scales: list[tuple[float, str, list[str]]] = []
    for name, capacity_Ah, origin in _capacities(study):
        known = next((each for each in scales if is_same_scale(each[0], capacity_Ah)), None)
        if known is None:
            scales.append(known := (capacity_Ah, origin, []))
        known[2].append(name)
    for capacity_Ah, origin, names in scales:
        where = f" in {join_abbreviated(names, 6)}" if len(scales) > 1 else ""
        yield f"SOC refers to {format_scaled(Quantity(capacity_Ah, 'Ah'))}{where}: {origin}."


def _capacities(study: Study) -> Iterator[tuple[str, float, str]]:
    """Yields each source's name, the capacity that its SOC refers to, and where that is from."""
    for model in study.models:
        name, how = study.name(model), f" ({model.fit.capacity_from})" if model.fit else ""
        yield name, model.capacity_Ah, f"the capacity of the model {name}{how}"
    found = []  # with a rank: of the sources that share a scale, the first gives its origin
    for analysis in study.analyses:
        name, header = study.name(analysis.recording), analysis.recording.header
        if (scale_Ah := analysis.soc_capacity_Ah) is None or not shows_soc(analysis):
            continue
        if study.capacity_Ah is not None:
            found.append((0, name, scale_Ah, "the capacity that was given"))
        elif header and is_same_scale(header.capacity_Ah, scale_Ah):
            found.append((0, name, scale_Ah, "the cell's rated capacity"))
        else:
            is_origin = any(_states_scale(each, analysis) for each in analysis.notices)
            where = f" in {name}" if len(study.analyses) > 1 else ""
            origin = f"the deepest discharge from full{where}"
            found.append((1 if is_origin else 2, name, scale_Ah, origin))
    yield from (each[1:] for each in sorted(found, key=lambda each: each[0]))
