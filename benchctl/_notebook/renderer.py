"""The `Renderer` of `analysis.data.display`: each result's terminal summary as HTML, and plots."""

from typing import TYPE_CHECKING

from analysis.data.display import Displayable
from analysis.data.recording import Recording
from analysis.impedance.results import CircuitFits, SpectrumFit
from analysis.models.core.base import Model
from analysis.presentation import file_info, model_overviews, result_overviews, summary
from analysis.presentation.file_overview import of_file
from analysis.presentation.overview import Overview
from analysis.report import markup
from analysis.results.analyze import Analysis
from analysis.simulation.result import Simulation
from analysis.simulation.validate import Validation
from drivers.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_ROWS = 50  # of a run's steps and events, as the notebook's file keeps them all


def to_html(result: Displayable) -> str:
    """Returns the brief overview, and folded away below it what `--verbose` adds."""
    brief, whole = _overview(result, verbose=False), _overview(result, verbose=True)
    blocks = _blocks(brief)
    rest = Overview(
        [each for each in whole.fields if each not in brief.fields],
        [each for each in whole.tables if each not in brief.tables],
        [each for each in whole.legends if each not in brief.legends],
        [each for each in whole.notices if each not in brief.notices],
    )
    if any(rest):
        blocks.append(markup.collapsible("Details", *_blocks(rest)))
    if isinstance(result, Analysis):
        counts = summary.format_row_counts(result)
        blocks.append(markup.aside(f".table(NAME) gives all rows as a DataFrame: {counts}."))
    return markup.fragment(*blocks)


def to_figure(result: Displayable, name: str | None) -> "Figure":
    """Returns the result's plot called `name`, or its main plot."""
    from analysis.report.plots.figure_style import report_style
    from benchctl._notebook.plots import named_figures

    names = []
    with report_style():
        for own_name, figure in named_figures(result):
            if name in (None, own_name):
                return figure
            names.append(own_name)
    raise InputError(f"There is no plot '{name}'. {suggest(str(name), dict.fromkeys(names))}")


def _overview(result: Displayable, *, verbose: bool) -> Overview:
    match result:
        case Recording():
            return of_file(file_info.info(result), verbose, _MAX_ROWS)
        case Analysis():
            return result_overviews.of_analysis(result, result.recording.name, verbose)
        case Model():
            return model_overviews.of_model(result, verbose)
        case Simulation():
            return model_overviews.of_simulation(result)
        case Validation():
            return model_overviews.of_validations([[result]], verbose)
        case SpectrumFit():
            return _overview(CircuitFits(result.circuit.text, (), (result,)), verbose=verbose)
    assert isinstance(result, CircuitFits)
    return result_overviews.of_impedance_fit(result, verbose)


def _blocks(overview: Overview) -> list[markup.Html]:
    blocks = [markup.fields(overview.fields)]
    for title, table, left, note in overview.tables:
        blocks += [markup.heading(4, title)] if title else []
        blocks += [markup.table(table, left=left), markup.aside(note)]
    return [*blocks, markup.aside(" ".join(overview.legends)), markup.notes(overview.notices)]
