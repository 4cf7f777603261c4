"""Overviews of an analysis and of the fits to impedance spectra."""

from collections.abc import Iterator

from analysis.impedance.results import CircuitFits
from analysis.presentation import impedance_tables, key_results, result_tables, summary
from analysis.presentation.labels import legend, mark_simulated
from analysis.presentation.overview import MAX_BRIEF_ROWS, Overview, TitledTable, spread
from analysis.presentation.sections import Section, by_priority, sections
from analysis.presentation.selection import is_life_test
from analysis.presentation.units import format_scaled
from analysis.results.analyze import Analysis
from drivers.text import counted

_LINES_AROUND_A_TABLE = 4
_MAX_BRIEF_LINES = MAX_BRIEF_ROWS + 2 * _LINES_AROUND_A_TABLE


def of_analysis(analysis: Analysis, name: str, verbose: bool = False) -> Overview:
    """Gives the key results and the main table of the recording called `name`.

    `verbose` gives a table for each kind of test that the recording holds.
    """
    recording = analysis.recording
    fields = [("File", mark_simulated(name, recording.simulated))]
    fields += [("Serial", serial)] if (serial := recording.labels.get("serial")) else []
    fields += [*_key_fields(analysis), *summary.findings(analysis), *summary.total_fields(analysis)]
    shown = sections(analysis) if verbose else _brief_sections(analysis)
    legends = []
    if recording.accuracy:
        legends.append(legend(analysis.coverage))
    elif is_life_test(analysis) and analysis.cycle_life and analysis.cycle_life.fade_rate.U:
        legends.append(f"{legend(analysis.coverage)} It covers only the scatter between cycles.")
    return Overview(
        fields,
        [TitledTable(each.title, each.text_table, note=each.note) for each in shown],
        legends,
        summary.notices(analysis, (each.table for each in shown)),
    )


def _brief_sections(analysis: Analysis) -> list[Section]:
    """Returns all sections if they fit on a screen, and otherwise some rows of the main one."""
    found = sections(analysis)
    if sum(len(each.rows) + _LINES_AROUND_A_TABLE for each in found) <= _MAX_BRIEF_LINES:
        return found
    main = by_priority(found)[0]
    title, rows = main.untruncated or (main.title, main.rows)
    shown = rows
    if main.table == "resistance" and len(rows) > MAX_BRIEF_ROWS:  # charge and discharge alternate
        shown = [each for each in rows if (each.current.value or 0.0) < 0] or rows
    shown = spread(shown)
    title += f" ({len(shown)} of {len(rows)} rows)" * (len(shown) < len(rows))
    return [main._replace(title=title, rows=shown)]


def _key_fields(analysis: Analysis) -> Iterator[tuple[str, str]]:
    for each in key_results.from_tests(analysis):
        yield each.label, format_scaled(each.quantity) + f" at {each.at}" * bool(each.at)


def of_table(analysis: Analysis, name: str, table: str) -> Overview:
    """Gives every row and column of one table of the recording called `name`."""
    rows = getattr(analysis, table)
    title = f"{mark_simulated(name, analysis.recording.simulated)}: {table}, "
    title += counted(len(rows), "row")
    return Overview(
        (),
        [TitledTable(title, result_tables.table(table, rows, all_columns=True))],
        [legend(analysis.coverage)] * bool(summary.quantities(analysis, table)),
        summary.notices(analysis, [table]),
    )


def of_impedance_fit(fit: CircuitFits, verbose: bool = False) -> Overview:
    """Gives the parameters and the quality of the fits.

    `verbose` gives every spectrum, each with the parts of its uncertainties and its correlations.
    """
    fields = [("Circuit", fit.circuit), *[("Shared", ", ".join(fit.shared))] * bool(fit.shared)]
    shown, tables = fit.spectra if verbose else spread(fit.spectra), []
    some = f"{len(shown)} of {len(fit.spectra)} spectra" * (len(shown) < len(fit.spectra))
    if is_alone := len(fit.spectra) == 1:
        fields += impedance_tables.conditions(shown[0])
    else:
        tables.append(TitledTable(some, impedance_tables.parameters(shown), 1))
    if is_alone and not verbose:
        tables.append(TitledTable("", impedance_tables.values(shown[0]), 1))
    for each in shown if verbose else ():
        title = "" if is_alone else each.name
        tables.append(TitledTable(title, impedance_tables.uncertainty_components(each), 1))
        tables.append(TitledTable("", impedance_tables.correlations(each), 1))
    if fit.drt:
        title = "Peaks in the distribution of relaxation times (DRT)"
        tables.append(TitledTable(title, impedance_tables.peaks(shown), 1))
    legends = [legend(fit.coverage)] * any(each.spectrum.accuracy for each in shown)
    legends += [impedance_tables.UNDETERMINED] * any(each.undetermined for each in shown)
    return Overview(fields, tables, legends, fit.notices)
