"""The report's chapter on uncertainty budgets."""

from collections.abc import Iterator, Sequence

from analysis.presentation import (
    budget_tables,
    impedance_tables,
    key_results,
    model_tables,
    summary,
)
from analysis.presentation.labels import mark_simulated
from analysis.presentation.units import format_scaled
from analysis.report.hints import without_hints
from analysis.report.markup import (
    Html,
    aside,
    collapsible,
    heading,
    table,
    unbroken,
)
from analysis.report.study import Study
from analysis.results.analyze import Analysis
from analysis.uncertainty.quantity import Quantity

_TitledQuantity = tuple[str, Quantity]
_CORRELATIONS_TITLE = "Correlations of the parameters"
_INTRODUCTION = (
    "Each line is one source of error. Its standard uncertainty u times the sensitivity gives its "
    "part in the result, and the parts add as squares (GUM, JCGM 100)."
)


def chapter(study: Study) -> Iterator[Html]:
    """Yields the budgets of the recordings, spectra and models, or nothing if none has one."""
    parts = [*_recording_budgets(study), *_spectrum_budgets(study), *_model_budgets(study)]
    if parts:
        yield from (heading(2, "Uncertainty budgets"), aside(_INTRODUCTION), *parts)


def _recording_budgets(study: Study) -> Iterator[Html]:
    for analysis in study.analyses:
        leading = _key_quantities(analysis)
        others = [x for x in summary.budgets(analysis) if all(x[1] is not y for _, y in leading)]
        if leading or others:
            yield heading(3, study.title(analysis.recording))
            yield from _budget_blocks(leading, others)


def _key_quantities(analysis: Analysis) -> list[_TitledQuantity]:
    """Returns the first charge and the first resistance among the key results with a budget."""
    found = key_results.from_tests(analysis) + key_results.from_totals(analysis)
    known = [each for each in found if each.quantity.budget]
    firsts = (next((x for x in known if x.quantity.unit == unit), None) for unit in ("Ah", "ohm"))
    return [(f"{x.label} at {x.at}" if x.at else x.label, x.quantity) for x in firsts if x]


def _spectrum_budgets(study: Study) -> Iterator[Html]:
    if study.impedance:
        fit = key_results.typical_spectrum(study.impedance)
        yield heading(3, f"Spectrum {mark_simulated(fit.name, fit.spectrum.simulated)}")
        yield table(impedance_tables.uncertainty_components(fit), left=1)
        yield from _budget_blocks(
            [], [x for x in fit.parameters.items() if x[0] not in fit.undetermined]
        )
        yield collapsible(_CORRELATIONS_TITLE, table(impedance_tables.correlations(fit), left=1))


def _model_budgets(study: Study) -> Iterator[Html]:
    for model in study.models:
        if budgets := model_tables.budgets(model):
            yield heading(3, f"Model {study.title(model)}")
            yield table(model_tables.uncertainty_components(model), left=1)
            yield from _budget_blocks([], budgets)
            if (correlations := model_tables.correlations(model)).rows:
                yield collapsible(_CORRELATIONS_TITLE, table(correlations, left=1))


def _budget_blocks(
    leading: Sequence[_TitledQuantity], others: Sequence[_TitledQuantity]
) -> Iterator[Html]:
    yield from map(_budget_block, leading)
    if others:
        title = f"{'More budgets' if leading else 'The budget of each'} ({len(others)})"
        yield collapsible(title, *map(_budget_block, others))


def _budget_block(titled: _TitledQuantity) -> Html:
    title, quantity = titled
    return unbroken(
        heading(4, f"{title}: {format_scaled(quantity)}"),
        table(budget_tables.budget(quantity), left=2),
        aside(without_hints(budget_tables.budget_note(quantity))),
    )
