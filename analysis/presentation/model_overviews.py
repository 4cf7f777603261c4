"""Overviews of a model, of a prediction and of validations."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from analysis.models.core.base import Model
from analysis.models.electrothermal import Electrothermal
from analysis.models.hybrid import Hybrid
from analysis.models.thevenin import Thevenin
from analysis.preprocessing.timeline import group_by
from analysis.presentation import model_tables
from analysis.presentation.labels import legend, mark_simulated
from analysis.presentation.overview import MAX_BRIEF_ROWS, Overview, TextTable, TitledTable
from analysis.presentation.units import format_millivolts, format_range, format_scaled
from analysis.simulation.result import Simulation
from analysis.simulation.validate import Validation
from analysis.uncertainty.coverage import percent
from drivers.text import counted

_BRIEF_SOCS = (0.1, 0.3, 0.5, 0.7, 0.9)
_MAX_BRIEF_SCALARS = 6  # with more than these, the table over SOC would fill the screen
_TEMPERATURE_STEP_K = 5
_TEMPERATURE_LINES = (
    ("Surface temperature", "max_temperature_degC"),
    ("Core temperature", "max_core_temperature_degC"),
)
_BAND_LINES = (
    ("Prediction interval", "+/- {size} at 95 %", "median_U_prediction_V"),
    ("Expanded uncertainty", "+/- {size} at {coverage} %", "median_U_V"),
    ("u from the instruments", "{size}", "median_u_instruments_V"),
    ("u from noise and misfit", "{size}", "median_u_residuals_V"),
)
_MEDIAN_LEGEND = "Each uncertainty is the voltage's, and is the median over all rows."
_ERROR_LEGEND = "The error is the predicted minus the measured voltage."
_BAND_LEGEND = "Rows in band: the share that lies within the model's 95 % prediction interval."


def of_model(model: Model, verbose: bool = False) -> Overview:
    """Says what a model is, how well it fits and what data it rests on, with a few parameters.

    `verbose` gives every parameter, every file, and the parts of the uncertainties.
    """
    fields = [("Model", _describe(model)), *_fit_fields(model)]
    is_circuit = isinstance(model, Thevenin)
    scalars = list(model_tables.scalar_fields(model)) if verbose or not is_circuit else []
    fields += [*scalars, *model_tables.curve_fields(model)]
    tables = list(_file_tables(model, verbose))
    title = "Parameters"
    if model.temperatures_degC:
        title += f" at {model_tables.main_temperature_degC(model):g} degC"
    if verbose:
        tables.append(TitledTable(title, model_tables.parameters(model)))
        tables += [TitledTable(*each) for each in model_tables.hybrid_tables(model)]
        if model.uncertainty:
            components = model_tables.uncertainty_components(model)
            tables.append(TitledTable("Standard uncertainty u, by its origin", components, 1))
    elif len(scalars) <= _MAX_BRIEF_SCALARS:
        tables.append(TitledTable(title, model_tables.parameters(model, _BRIEF_SOCS)))
    is_known = model.uncertainty is not None and model.uncertainty.instruments is not None
    return Overview(fields, tables, [legend(model.coverage)] * is_known, model.notices)


def _describe(model: Model) -> str:
    if not isinstance(model, Thevenin):
        return model.model
    pairs = counted(model.pairs, "ZARC arc" if isinstance(model, Hybrid) else "RC pair")
    if isinstance(model, Electrothermal):
        return f"{model.model}, electro-thermal: {pairs}, diffusion, hysteresis and self-heating"
    effects = f", with {', '.join(model.effects)}" if model.effects else ""
    return f"{model.model}: OCV, series resistance and {pairs}{effects}"


def _fit_fields(model: Model) -> Iterator[tuple[str, str]]:
    capacity, fit = format_scaled(model.capacity.quantity()), model.fit
    yield "Capacity", f"{capacity} ({fit.capacity_from})" if fit else capacity
    if fit is None or not fit.files:
        return
    worst = max(fit.files, key=lambda each: each.rmse_V)
    error = f"{format_millivolts(worst.rmse_V)} mV"
    name = mark_simulated(worst.name, worst.simulated)
    if len(fit.files) == 1:
        yield "Fit error", f"{error} RMSE on {name}"
    else:
        least = format_millivolts(min(each.rmse_V for each in fit.files))
        yield "Fit error", f"{least} to {error} RMSE on {len(fit.files)} files, largest on {name}"
    ranges = ["SOC {:z.2f} to {:z.2f}".format(*fit.soc_range)]
    ranges.append(format_range(*fit.current_range_A, "A"))
    if fit.temperature_range_degC:
        low, high = (f"{each:z.0f}" for each in fit.temperature_range_degC)
        ranges.append(f"{low} degC" if low == high else f"{low} to {high} degC")
    yield "Fitted range", ", ".join(ranges)


def _file_tables(model: Model, verbose: bool) -> Iterator[TitledTable]:
    """A folder's files are always shown, since their temperature and SOC were inferred."""
    files = model.fit.files if model.fit else ()
    if model.survey and (verbose or len(files) <= MAX_BRIEF_ROWS):
        yield TitledTable("", _surveyed_files(model, with_skipped=verbose), 4)
    elif model.survey:
        yield TitledTable("", _files_by_temperature(model), 2)
    elif verbose and len(files) > 1:
        yield TitledTable("", _file_errors(model), 1)


def _file_errors(model: Model) -> TextTable:
    """Tabulates the model's RMSE on each file that it was fitted to."""
    rows = [
        [mark_simulated(x.name, x.simulated), f"{x.initial_soc:z.3f}", format_millivolts(x.rmse_V)]
        for x in (model.fit.files if model.fit else ())
    ]
    return TextTable(["File", "Starting SOC", "RMSE / mV"], rows)


def _surveyed_files(model: Model, with_skipped: bool) -> TextTable:
    """Tabulates each file's kind of test, temperature and starting SOC, with their origin.

    A skipped file is only marked, since a notice gives the reason.
    """
    rows = [
        [
            file["file"],
            file["kind"],
            "not known"
            if (degC := file["temperature_degC"]) is None
            else f"{degC:z3.0f} ({file['temperature_from']})",
            f"{file['initial_soc']:z.3f} ({file['initial_soc_from']})",
            format_millivolts(file["rmse_V"]),
        ]
        for file in _fitted(model)
    ]
    if with_skipped:
        rows += [[x["file"], "skipped", "", "", ""] for x in model.survey if x["skipped"]]
    return TextTable(["File", "Test", "Temperature / degC", "Starting SOC", "RMSE / mV"], rows)


def _files_by_temperature(model: Model) -> TextTable:
    """Tabulates the kinds of test and the range of their RMSE, near each temperature."""

    def nominal_degC(file: dict[str, Any]) -> int | None:
        degC = file["temperature_degC"]
        return None if degC is None else _TEMPERATURE_STEP_K * round(degC / _TEMPERATURE_STEP_K)

    rows, groups = [], group_by(_fitted(model), nominal_degC)
    for degC in sorted(groups, key=lambda each: each or 0):
        kinds = Counter(each["kind"] for each in groups[degC])
        errors_V = [each["rmse_V"] for each in groups[degC]]
        rows.append(
            [
                "not known" if degC is None else f"about {degC} degC",
                ", ".join(f"{kind} ({count})" for kind, count in kinds.items()),
                " to ".join(map(format_millivolts, sorted({min(errors_V), max(errors_V)}))),
            ]
        )
    return TextTable(["Temperature", "Tests (files)", "RMSE / mV"], rows)


def _fitted(model: Model) -> list[dict[str, Any]]:
    """Returns the survey's rows for the fitted files, each with its `rmse_V`."""
    rows = [each for each in model.survey if not each["skipped"]]
    files = model.fit.files if model.fit else ()
    return [row | {"rmse_V": file.rmse_V} for row, file in zip(rows, files, strict=True)]


def of_simulation(simulation: Simulation) -> Overview:
    """Gives the range of a prediction, and the size of its uncertainty band if it has one."""
    result, model = simulation.to_dict(), simulation.model
    fields = [
        ("Model", mark_simulated(model.name, model.simulated)),
        ("SOC", "{initial_soc:z.3f} to {final_soc:z.3f}".format_map(result)),
        ("Voltage", "{voltage_min_V:.3f} to {voltage_max_V:.3f} V".format_map(result)),
    ]
    fields += [
        (label, f"up to {result[key]:.1f} degC")
        for label, key in _TEMPERATURE_LINES
        if key in result
    ]
    band = [
        (label, text.format(size=f"{1e3 * result[key]:.3g} mV", coverage=percent(model.coverage)))
        for label, text, key in _BAND_LINES
        if key in result
    ]
    return Overview([*fields, *band], (), [_MEDIAN_LEGEND] * bool(band), simulation.notices)


def of_validations(table: Sequence[Sequence[Validation]], verbose: bool = False) -> Overview:
    """Gives the errors of each model (the rows of `table`) on each recording (its columns).

    Several models on several recordings give only the RMSE, unless `verbose` is set.
    """
    results = [each for row in table for each in row]
    tables, legends = [], []
    if is_matrix := len(table) > 1 and len(table[0]) > 1:
        tables.append(TitledTable("", model_tables.rmse_matrix(table), 1))
    if verbose or not is_matrix:
        tables.append(TitledTable("", model_tables.errors(results, all_columns=verbose), 2))
        has_band = any(each.within_band_percent is not None for each in results)
        legends = [_ERROR_LEGEND, *[_BAND_LEGEND] * has_band]
    pairs_by_notice: dict[str, list[str]] = {}
    for each in results:
        pair = f"{each.simulation.model.name} on {each.simulation.recording.name}"
        for notice in each.notices:
            pairs_by_notice.setdefault(notice, []).append(pair)
    notices = [
        notice if len(pairs) == len(results) else f"{', '.join(pairs)}: {notice}"
        for notice, pairs in pairs_by_notice.items()
    ]
    return Overview((), tables, legends, notices)
