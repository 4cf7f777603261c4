"""The HTML page that compares a batch's files."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from analysis.batch.results import BatchResult, FileResult, comparison_table, result_kinds
from analysis.presentation.cycle_curves import CycleCurves
from analysis.presentation.key_results import KeyResult, group_by_conditions, legend
from analysis.presentation.overview import TextTable
from analysis.report.chapters import assumptions
from analysis.report.hints import without_hints
from analysis.report.markup import (
    CaptionedFigure,
    Html,
    PageBlock,
    aside,
    collapsible,
    heading,
    link,
    notes,
    table,
    typeset,
    verbatim,
)
from analysis.report.page_layout import Chapter, PageHeader, join_abbreviated, render_document
from analysis.report.plots import cycling, figure_style, series
from analysis.uncertainty.quantity import format_significant
from drivers.text import counted

_TITLES = {"model_": "Fitted models", "impedance_": "Impedance"}
_TOTALS = ("discharged", "discharged_energy", "charged", "charged_energy")
_LIFE = (
    "retention",
    "fade_rate",
    "cycles_to_80",
    "cycles_to_80_extrapolated",
    "equivalent_full_cycles",
)
_PLOTTED = (
    "fade_rate",
    "capacity",
    "R_10s",
    "R_2s",
    "R0",
    "model_R0",
    "model_rmse",
    "impedance_Rs",
)


def render_comparison(result: BatchResult) -> bytes:
    """Renders the page: the failures, the spread of the key results, and each file's values."""
    with_results = [each for each in result.files if each.highlights]
    with figure_style.report_style():
        chapters = [
            Chapter("Failed", list(_failures_chapter(result))),
            Chapter("Cycle life", list(_cycle_life_chapter(with_results))),
            Chapter("Spread", list(_spread_chapter(result, with_results))),
            Chapter("Files", list(_files_chapter(result, with_results))),
        ]
    count, failed = len(result.files), len(result.failed)
    header = PageHeader(
        "Comparison",
        counted(count, "file") + (f", of which {failed} failed" if failed else ""),
        join_abbreviated(each.cell for each in with_results if each.cell),
        [each.name for each in with_results if each.simulated],
        all(each.simulated for each in with_results),
    )
    return render_document(header, chapters)


def _failures_chapter(result: BatchResult) -> Iterator[Html]:
    if result.failed:
        yield heading(2, "Failed")
        yield notes(f"{each.name}: {each.error}" for each in result.failed)


def _cycle_life_chapter(files: Sequence[FileResult]) -> Iterator[PageBlock]:
    cells = {each.name: curves for each in files if (curves := CycleCurves.load(each.outputs))}
    if cells:
        yield heading(2, "Cycle life")
        yield from cycling.overlays(cells, any(x.simulated for x in files if x.name in cells))


def _spread_chapter(result: BatchResult, files: Sequence[FileResult]) -> Iterator[PageBlock]:
    """Yields plots and statistics across files. Results of unlike conditions are never pooled."""
    rows, all_kinds = [], result_kinds(result)
    for kind in all_kinds:
        found = [x for each in files if (x := each.highlight(kind.name))]
        for at, group in group_by_conditions(found):
            values = np.array([each.quantity.value for each in group], float) * kind.unit[1]
            if len(values) > 1 and values.any():
                sizes = [
                    format_significant(x, 4) for x in (values.mean(), values.min(), values.max())
                ]
                sizes.insert(1, format_significant(values.std(ddof=1), 2))
                rows.append([f"{kind.label} / {kind.unit[0]}", at, str(len(values)), *sizes])
    if len(files) > 1:
        yield heading(2, "Spread")
        plotted = [each for each in all_kinds if each.name in _PLOTTED] or all_kinds[:1]
        yield from (x for kind in plotted for x in _plot(kind, files))
    if rows:
        headings = ["Result", "At", "Files", "Mean", "Std. dev.", "Lowest", "Highest"]
        yield table(TextTable(headings, rows), left=2)


def _plot(kind: KeyResult, files: Sequence[FileResult]) -> Iterator[CaptionedFigure]:
    """Yields a plot of one key result over the file number, if at least two files have it."""
    found = {n: x for n, each in enumerate(files, 1) if (x := each.highlight(kind.name))}
    if len(found) < 2:
        return
    unit, factor = kind.unit
    figure, panel = figure_style.new_panel("File no.", typeset(f"{kind.label} / {unit}"), 2.6)
    conditions, numbers = group_by_conditions(found.values()), {id(x): n for n, x in found.items()}
    is_legible = 1 < len(conditions) <= len(figure_style.CATEGORICAL_COLORS)
    for index, (at, alike) in enumerate(conditions):
        group = {numbers[id(each)]: each.quantity for each in alike}
        values, half_widths = factor * np.array([(x.value, x.U) for x in group.values()], float).T
        color, label = (
            (figure_style.CATEGORICAL_COLORS[index], typeset(at))
            if is_legible
            else (figure_style.BLUE, "")
        )
        panel.plot(list(group), values, ".", color=color, label=label, markersize=7)
        panel.vlines(
            list(group), values - half_widths, values + half_widths, color=color, linewidth=0.8
        )
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure_style.add_legend(panel)
    figure_style.finalize(figure, any(files[number - 1].simulated for number in found))
    where = (
        ", under different conditions"
        if len(conditions) > 1
        else series.at_phrase(conditions[0][0])
    )
    yield CaptionedFigure(kind.name, figure, f"{kind.label}{where}.")


def _table_title(name: str) -> str:
    if name in _LIFE:
        return "Cycle life"
    titles = (title for start, title in _TITLES.items() if name.startswith(start))
    return next(titles, "Totals" if name in _TOTALS else "Tests")


def _files_chapter(result: BatchResult, files: Sequence[FileResult]) -> Iterator[Html]:
    if not files:
        return
    yield heading(2, "Files")
    yield aside(without_hints(legend(x for each in files for x in each.highlights)))
    for title in ("Cycle life", "Tests", *_TITLES.values(), "Totals"):
        names = [each.name for each in result_kinds(result) if _table_title(each.name) == title]
        (headings, rows), shared = comparison_table(result, names)
        has_serials = headings[1:2] == ["Serial"]
        for row in rows if has_serials else ():
            row[1] = verbatim(row[1])
        linked = [
            [f"{number}", _report_link(result, file, row[0]), *row[1:]]
            for number, (file, row) in enumerate(zip(files, rows, strict=True), 1)
            if any(file.highlight(name) for name in names)
        ]
        if linked:
            yield heading(3, title)
            yield aside(" ".join(shared))
            yield table(TextTable(["No.", *headings], linked), left=3 if has_serials else 2)
    notices = ((file.name, notice) for file in files for notice in file.notices)
    grouped = assumptions.gather(notices, [each.name for each in files])
    if count := sum(map(len, grouped.values())):
        yield collapsible(f"Assumptions and notes ({count})", *assumptions.lists(grouped))


def _report_link(result: BatchResult, file: FileResult, text: str) -> str:
    if report := file.outputs.get("report.html"):
        return link(text, report.relative_to(result.output).as_posix())
    return text
