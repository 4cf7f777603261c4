"""The report's section on the life of a cell that several runs have tested."""

from collections.abc import Iterator

from analysis.presentation.overview import TextTable
from analysis.presentation.units import scaled_label
from analysis.report.chapters.provenance import format_start_time
from analysis.report.hints import without_hints
from analysis.report.joined_life import JoinedLife
from analysis.report.markup import Html, PageBlock, aside, notes, table
from analysis.report.plots import cycling
from analysis.report.study import Study
from analysis.results import serialize

_LAST_CYCLE_COLUMNS = {
    "Last discharge / Ah": "discharge",
    "at / A": "current",
    "Retention / %": "retention",
}


def blocks(study: Study, joined: JoinedLife) -> Iterator[PageBlock]:
    """Yields the figures over all cycles, and a table of the runs."""
    if rows := [row for _, own in joined.runs for row in own]:
        firsts = [own[0].number for _, own in joined.runs if own]
        is_simulated = joined.runs[0][0].recording.simulated
        for each in cycling.joined_life(serialize.as_frame(rows), firsts[1:], is_simulated):
            yield each._replace(name=f"life-{joined.serial}-{each.name}")
    yield _table_of_runs(study, joined)
    yield aside(
        "Cycles are counted through the runs in the order of their starts, without any that are "
        "not in this report. The instruments' errors are taken as independent between runs."
    )
    yield notes(map(without_hints, joined.notices))


def _table_of_runs(study: Study, joined: JoinedLife) -> Html:
    lines, lasts = [], []
    for analysis, rows in joined.runs:
        header = analysis.recording.header
        assert header
        numbers = dict.fromkeys(str(each.number) for each in (*rows[:1], *rows[-1:]))
        title, cycles = study.title(analysis.recording), " to ".join(numbers) or "-"
        lines.append([title, header.name, format_start_time(header), cycles])
        lasts.append(next((each for each in reversed(rows) if not each.flag), None))
    headings = ["Run", "Test", "Started", "Cycles"]
    for label, name in _LAST_CYCLE_COLUMNS.items():
        values = [getattr(last, name, None) for last in lasts]
        scaled, factor = scaled_label(label, (each.value for each in values if each))
        headings.append(scaled)
        for line, each in zip(lines, values, strict=True):
            line.append(each.text(factor) if each else "-")
    return table(TextTable(headings, lines), left=3)
