"""The report's chapter on spectra, which `fit zarc` also writes as a page of its own."""

from collections.abc import Iterator, Sequence

import numpy as np

from analysis.impedance.results import CircuitFits, SpectrumFit
from analysis.presentation import impedance_tables
from analysis.presentation.labels import legend, mark_simulated
from analysis.presentation.overview import TextTable, spread
from analysis.report.chapters import assumptions, provenance
from analysis.report.markup import (
    CaptionedFigure,
    Html,
    PageBlock,
    aside,
    collapsible,
    heading,
    paragraph,
    table,
)
from analysis.report.page_layout import Chapter, PageHeader, join_abbreviated, render_document
from analysis.report.plots import series
from analysis.report.plots import spectra as spectrum_plots
from analysis.report.plots.circuit import draw_impedance
from analysis.report.plots.figure_style import report_style

_MAX_SPECTRA_ON_OWN_PAGE, _MAX_SPECTRA_IN_REPORT = 12, 3
_MAX_EXPANDED_ROWS = 25
_MAX_COLUMNS = 9
_TEMPERATURE_TOLERANCE_K = 4.0
_SYMBOLS = (
    "L is the inductance and Rs the series resistance. Each arc is a resistance R in parallel with "
    "a constant-phase element, whose admittance is Q (j\u03c9)^N."
)


def page(fit: CircuitFits) -> str:
    """Renders the impedance fits and their provenance as an HTML page of their own."""
    spectra = [each.spectrum for each in fit.spectra]
    simulated = [each.path.name for each in spectra if each.simulated]
    subject = join_abbreviated(each.path.name for each in spectra)
    is_all_simulated = len(simulated) == len(spectra)
    header = PageHeader("Impedance fit", subject, fit.circuit, simulated, is_all_simulated)
    with report_style():
        chapters = [
            Chapter("Impedance", list(chapter(fit, _MAX_SPECTRA_ON_OWN_PAGE))),
            Chapter("Assumptions", list(assumptions.blocks({}, fit.notices))),
            Chapter("Provenance", [heading(2, "Provenance"), *provenance.spectrum_files(spectra)]),
        ]
    return render_document(header, chapters).decode()


def chapter(fit: CircuitFits, max_spectra: int = _MAX_SPECTRA_IN_REPORT) -> Iterator[PageBlock]:
    """Yields overview plots, the parameter tables, and details of up to `max_spectra` spectra."""
    yield heading(2, "Impedance")
    shared = f", with {', '.join(fit.shared)} in common" if fit.shared else ""
    yield paragraph(f"Fitted with the circuit {fit.circuit}{shared}.")
    yield draw_impedance(fit.spectra[0].circuit)
    yield aside(_SYMBOLS if "Rs" in fit.spectra[0].parameters else "")
    count = len(fit.spectra)
    for degC, group in _group_by_temperature(fit.spectra) if count > 1 else ():
        where = series.at_phrase(series.temperature_label(degC))
        suffix = "" if degC is None else f"-{degC}degC"
        caption = f"Nyquist plot{where}: points as measured, lines as fitted."
        yield CaptionedFigure(f"nyquist{suffix}", spectrum_plots.plot_nyquist(group), caption)
        caption = f"Bode plot{where}, as measured."
        yield CaptionedFigure(f"bode{suffix}", spectrum_plots.plot_bode(group), caption)
    tables = list(_parameter_tables(fit))
    yield from (
        tables if count <= _MAX_EXPANDED_ROWS else [collapsible(f"All {count} fits", *tables)]
    )
    shown = spread(range(count), max_spectra)
    if count > len(shown):
        yield paragraph(f"{len(shown)} of the {count} spectra follow, evenly spread.")
    for number in shown:
        each = fit.spectra[number]
        yield heading(3, mark_simulated(each.name, each.spectrum.simulated))
        caption = (
            f"Nyquist and Bode plots. Points and fit are {each.residual_percent:.2f} % RMS apart. "
            "Relaxation times in the grey ranges lie outside the measured band. K-K is the "
            "residual of the Kramers-Kronig test."
        )
        narrow = spectrum_plots.plot_fit(each, narrow=True)
        yield CaptionedFigure(
            f"spectrum-{number + 1}", spectrum_plots.plot_fit(each), caption, narrow
        )


def _group_by_temperature(
    fits: Sequence[SpectrumFit],
) -> Iterator[tuple[int | None, list[SpectrumFit]]]:
    known = {x: degC for x in fits if (degC := x.spectrum.temperature_degC) is not None}
    if unknown := [each for each in fits if each not in known]:
        yield None, unknown
    while known:
        coldest_degC = min(known.values())
        group = [
            each for each, degC in known.items() if degC < coldest_degC + _TEMPERATURE_TOLERANCE_K
        ]
        yield round(float(np.median([known.pop(each) for each in group]))), group


def _parameter_tables(fit: CircuitFits) -> Iterator[Html]:
    """Splits the parameters into as many tables as it takes to fit the width of paper."""
    headings, rows = impedance_tables.parameters(fit.spectra)
    others = np.arange(1, len(headings))
    for part in np.array_split(others, -(-len(others) // (_MAX_COLUMNS - 1))):
        head, *body = ([line[n] for n in (0, *part)] for line in (headings, *rows))
        yield table(TextTable(head, body), left=1)
    if any(each.spectrum.accuracy for each in fit.spectra):
        yield aside(legend(fit.coverage))
    if any(each.undetermined for each in fit.spectra):
        yield aside(impedance_tables.UNDETERMINED)
