"""The report's section on the life of a cell that several runs have tested."""

from collections.abc import Iterator

from analysis.presentation.overview import TextTable
from analysis.report.chapters.provenance import format_start_time
from analysis.report.hints import without_hints
from analysis.report.joined_life import JoinedLife
from analysis.report.markup import Html, PageBlock, aside, notes, table
from analysis.report.plots import cycling
from analysis.report.study import Study
from analysis.results import serialize

_HEADING = ["Run", "Test", "Started", "Cycles", "Last discharge / Ah", "at / A", "Retention / %"]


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
    lines = []
    for analysis, rows in joined.runs:
        header = analysis.recording.header
        assert header
        line = [study.title(analysis.recording), header.name, format_start_time(header)]
        numbers = dict.fromkeys(str(each.number) for each in (*rows[:1], *rows[-1:]))
        last = next((each for each in reversed(rows) if not each.flag), None)
        results = [last.discharge, last.current, last.retention] if last else []
        texts = ["-" if each.value is None else each.text() for each in results] or ["-"] * 3
        lines.append([*line, " to ".join(numbers) or "-", *texts])
    return table(TextTable(_HEADING, lines), left=3)
