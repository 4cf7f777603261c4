"""The report's chapter on models: the circuit, its parameters, and their curves over SOC."""

from collections.abc import Iterator

from analysis.models.core.base import Model, named_quantities
from analysis.models.core.formula import FormulaModel
from analysis.models.rate_2rc import Rate2rc
from analysis.presentation import model_tables
from analysis.presentation.labels import mark_simulated
from analysis.presentation.overview import TextTable
from analysis.presentation.units import format_millivolts, format_scaled
from analysis.report.chapters import figure_names
from analysis.report.markup import Html, PageBlock, aside, collapsible, fields, heading, table
from analysis.report.plots import circuit
from analysis.report.plots.model_origins import plot_origins
from analysis.report.plots.models import plot_parameters
from analysis.report.study import Study
from analysis.uncertainty.coverage import percent
from analysis.uncertainty.quantity import Quantity

_FIELDS = ("Tables at", "Trends", "Efficiency")
_MAX_OPEN_ROWS = 16
_DISPLAY_UNITS = {"J/mol": ("kJ/mol", 1e-3), "V/K": ("mV/K", 1e3)}
_MILLIVOLTS_BELOW_V = 0.5


def chapter(study: Study) -> Iterator[PageBlock]:
    """Yields the blocks of the Models chapter."""
    for model in study.models:
        yield from _model_blocks(study, model)


def _model_blocks(study: Study, model: Model) -> Iterator[PageBlock]:
    name = study.name(model)
    yield heading(2, f"Model {study.title(model)}")
    yield fields(_fields(model))
    yield heading(3, "Equivalent circuit")
    yield circuit.draw_model(model)
    yield from _parameter_tables(model)
    yield aside(circuit.FORMULAS.get(model.model, ""))
    yield heading(3, "Parameters over SOC")
    yield from figure_names.prefixed(name, plot_parameters(model))
    yield from figure_names.prefixed(name, plot_origins(study, model))
    yield table(model_tables.parameters(model))
    sentences = [f"The table holds{_at_temperature(model)}."] * bool(model.temperatures_degC)
    if any(each.U for each in model.tables.values()):
        where = _at_temperature(model) if model.temperatures_degC else ""
        sentences.append(f"Bands are {percent(model.coverage)} % intervals{where}.")
    yield aside(" ".join(sentences))
    for title, text_table in model_tables.hybrid_tables(model):
        yield collapsible(title, table(text_table))


def _fields(model: Model) -> Iterator[tuple[str, str]]:
    """Yields what the table of parameters does not hold."""
    yield "Kind", model.model
    if model.fit and model.fit.capacity_from == "measured":
        yield "Capacity", f"{format_scaled(model.capacity.quantity())}, measured"
    yield from (each for each in model_tables.scalar_fields(model) if each[0].startswith(_FIELDS))
    for file in model.fit.files if model.fit else ():
        name = mark_simulated(file.name, file.simulated)
        yield "Fitted to", f"{name}: {format_millivolts(file.rmse_V)} mV RMSE"
    yield from model_tables.curve_fields(model)


def _at_temperature(model: Model) -> str:
    degC = getattr(model, "temperature_degC", None)
    return "" if degC is None else f" at {degC:z.0f} degC"


def _parameter_tables(model: Model) -> Iterator[Html]:
    """Yields the parameters in words and symbols. If they are many, the effects' are folded."""
    named = named_quantities(model)
    if isinstance(model, Rate2rc):  # its parameters are formulas
        texts = {x: text for x, text in model_tables.scalar_fields(model) if x in model.trends}
    else:
        found = named.by_name()
        names = [x for x in (*model.tables, *found) if x in found and x != "capacity"]
        texts = {name: _format_parameter(found[name]) for name in names}
    rows = {
        name: [circuit.meaning(model, name), circuit.parameter_symbol(name), text]
        for name, text in texts.items()
        if text
    }
    folded = [x for x in rows if x not in model.tables] if len(rows) > _MAX_OPEN_ROWS else []
    value = f"Value at SOC {named.soc:g}{_at_temperature(model).replace(' at', ' and')}"
    value = "Value" if isinstance(model, FormulaModel) else value
    shown = [row for name, row in rows.items() if name not in folded]
    yield table(TextTable(["Parameter", "Symbol", value], shown), left=2)
    if folded:
        more = table(TextTable(["Parameter", "Name", "Value"], [rows[x] for x in folded]), left=2)
        yield collapsible(f"Parameters of the nonlinear and thermal effects ({len(folded)})", more)


def _format_parameter(quantity: Quantity) -> str:
    if quantity.value is None:
        return ""
    is_small = quantity.unit == "V" and abs(quantity.value) < _MILLIVOLTS_BELOW_V
    if shown := ("mV", 1e3) if is_small else _DISPLAY_UNITS.get(quantity.unit):
        return f"{quantity.text(shown[1])} {shown[0]}"
    return format_scaled(quantity)
