"""Text tables of model parameters, their uncertainties and prediction errors, in ASCII."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from analysis.models.core.base import Model, named_quantities
from analysis.models.core.fit_record import FittedCurve
from analysis.models.electrothermal import Electrothermal
from analysis.models.hybrid import PULSE_S, Hybrid
from analysis.models.rate_2rc import Rate2rc, Trend
from analysis.models.tremblay import Tremblay
from analysis.presentation.budget_tables import components_table, correlation_table
from analysis.presentation.labels import mark_simulated
from analysis.presentation.overview import TextTable
from analysis.presentation.units import format_millivolts, format_scaled, format_value, scaled_unit
from analysis.simulation.validate import Validation
from analysis.uncertainty.quantity import Quantity, format_significant, format_with_uncertainty

_MAX_ROWS = 13
_MINOR_ERRORS = ("MAE / mV", "Max error / %", "Max error / % of top voltage", "R^2")


def parameters(model: Model, near_socs: Sequence[float] | None = None) -> TextTable:
    """Tabulates the parameters at the SOC knots of the coarsest table, from full to empty.

    Only the knots nearest to `near_socs` are shown, or if there are too many, those nearest to
    multiples of 0.1. An RC pair is shown by its capacitance instead of its time constant.
    """
    tables = {n: x for n, x in model.tables.items() if _has_column(model, n)}
    socs = min((table.soc for table in tables.values()), key=len)
    if near_socs or len(socs) > _MAX_ROWS:
        wanted = np.array(near_socs or np.arange(11) / 10)
        socs = np.unique(socs[np.abs(socs[:, None] - wanted).argmin(axis=0)])
    decimals = 2 if np.allclose(socs, socs.round(2)) else 3
    units = {name: scaled_unit(table.unit, table.values) for name, table in tables.items()}
    rows = [
        [f"{x:.{decimals}f}", *(_format_entry(model, name, x, units[name][1]) for name in tables)]
        for x in socs[::-1]
    ]
    return TextTable(["SOC", *(f"{_title(name)} / {units[name][0]}" for name in tables)], rows)


def _format_entry(model: Model, name: str, soc: float, factor: float) -> str:
    table = model.tables[name]
    knots = np.flatnonzero(np.isclose(table.soc, soc))
    if len(knots):
        return table.quantity(int(knots[0])).text(factor)
    value = float(table.at(soc))
    if not (table.soc[0] < soc < table.soc[-1] and np.isfinite(value)):
        return "-"
    # The errors of neighbouring knots are strongly correlated, so U is interpolated linearly too.
    U = None if table.U is None else factor * np.interp(soc, table.soc, np.array(table.U, float))
    return format_with_uncertainty(factor * value, None if U is None else float(U))


def hybrid_tables(model: Model) -> Iterator[tuple[str, TextTable]]:
    """Yields a hybrid model's capacities and voltage correction, with titles. Others have none."""
    if not isinstance(model, Hybrid):
        return
    if capacities := model.capacities:
        columns = zip(capacities.current_A, capacities.discharge, capacities.charge, strict=True)
        rows = [
            [f"{x:.4g}", discharge.quantity().text(), charge.quantity().text()]
            for x, discharge, charge in columns
        ]
        title = "Capacity at constant current, from {:.4g} to {:.4g} V".format(
            *capacities.voltage_range_V
        )
        yield title, TextTable(["Current / A", "Discharge / Ah", "Charge / Ah"], rows)
    if (correction := model.correction) and correction.voltage:
        rows = [
            [f"{soc:.2f}", *(f"{1e3 * float(each.at(soc)):z.1f}" for each in correction.voltage)]
            for soc in correction.soc[::-1]
        ]
        heading = ["SOC", *(f"{each:+.4g} A" for each in correction.current_A)]
        yield f"Correction in mV at the end of a pulse of {PULSE_S:g} s", TextTable(heading, rows)


def curve_fields(model: Model) -> list[tuple[str, str]]:
    """Gives the charge and the model's errors for each discharge curve that it was fitted to."""
    return [_fitted_curve_field(each) for each in (model.fit.curves if model.fit else ())]


def main_temperature_degC(model: Model) -> float:
    """Returns the temperature of the main tables, for a model with tables over temperature."""
    own_degC = getattr(model, "temperature_degC", 25)
    return min(model.temperatures_degC, key=lambda each: abs(each - own_degC))


def scalar_fields(model: Model) -> Iterator[tuple[str, str]]:
    """Yields the temperatures of a model's tables, and its values that do not depend on SOC."""
    if temperatures := model.temperatures_degC:
        listed = ", ".join(f"{each:g}" for each in temperatures)
        yield "Tables at", f"{listed} degC; shown at {main_temperature_degC(model):g} degC"
    if isinstance(model, Electrothermal):
        if not temperatures and model.depends_on_temperature:
            yield "Tables at", f"{model.reference_degC:g} degC"
        yield from _element_fields(model)
    else:
        yield from ((_title(n), format_scaled(x.quantity())) for n, x in model.parameters.items())
    if model.wells:
        yield "KiBaM", f"c {model.quantity('c')}, k {model.quantity('k')}"
    if isinstance(model, Tremblay):
        discharge, charge = 100 * model.efficiency(model.capacity_Ah * np.array([-1.0, 1.0]))
        yield "Efficiency at 1C", f"{discharge:.1f} % on discharge, {charge:.1f} % on charge"
    if isinstance(model, Rate2rc):
        yield "Trends", "in the C-rate x, for x from {:.3g} to {:.3g}".format(*model.rate_range)
        yield from ((name, _format_trend(trend)) for name, trend in model.trends.items())


def _format_trend(trend: Trend) -> str:
    factors = ["", f" exp(-{trend.decay:.4g} x)" if trend.form == "exponential" else " x", " x^2"]
    terms = (f"{each:.4g}{by}" for each, by in zip(trend.coefficients, factors, strict=False))
    text = " + ".join(terms).replace("+ -", "- ")
    if trend.unit == "1":
        return text
    return f"({text}) {trend.unit}" if " " in text else f"{text} {trend.unit}"


def _fitted_curve_field(curve: FittedCurve) -> tuple[str, str]:
    phrases = [f"{format_value(curve.charge_Ah, 'Ah')}, {format_millivolts(curve.rmse_V)} mV RMSE"]
    for how, rmse_V in (
        ("fitted alone", curve.alone_rmse_V),
        ("left out of the fit", curve.left_out_rmse_V),
    ):
        if rmse_V is not None:
            phrases.append(f"{format_millivolts(rmse_V)} mV if {how}")
    return f"Curve at {format_value(-curve.current_A, 'A')}", "; ".join(phrases)


def budgets(model: Model) -> list[tuple[str, Quantity]]:
    """Returns each parameter that has an uncertainty budget, with a title.

    Parameters that depend on SOC are taken in the middle of the fitted SOC range.
    """
    named = named_quantities(model)
    return [
        (f"{_title(name)} at SOC {named.soc:g}" if name in model.tables else _title(name), each)
        for name, each in named.by_name().items()
        if each.budget and _has_budget(model, name)
    ]


def budgets_as_dict(model: Model) -> dict[str, Any]:
    """Returns the parameters' uncertainty budgets and correlations, for JSON output."""
    named = named_quantities(model)
    found = {name: each.to_dict(budget=True) for name, each in named.by_name().items()}
    return {
        "budgets_at_soc": named.soc,
        "budgets": found,
        "correlations": named.correlations().to_dict(),
    }


def uncertainty_components(model: Model) -> TextTable:
    """Tabulates each parameter's standard uncertainty from the instruments and from the misfit."""
    rows = []
    for title, each in budgets(model):
        unit, factor = scaled_unit(each.unit, [each.value])
        instruments, misfit = (
            format_significant(
                factor * math.hypot(*(x.u for x in each.budget if x.is_misfit == kind)), 2
            )
            for kind in (False, True)
        )
        misfit = misfit if any(x.is_misfit for x in each.budget) else "not determined"
        label = title if unit == "1" else f"{title} / {unit}"
        rows.append([label, each.text(factor), "-" if each.u is None else instruments, misfit])
    return components_table(rows)


def correlations(model: Model) -> TextTable:
    """Tabulates the lower triangle of the parameters' correlation matrix."""
    frame = model.correlations()
    names = [name for name in frame.index if _has_budget(model, name)]
    return correlation_table(list(map(_title, names)), frame.loc[names, names].to_numpy(float))


def _title(name: str) -> str:
    """Spells a name as words, such as "Kinetic voltage". A symbol such as R0 or tau1 stays."""
    is_words = re.fullmatch(r"[a-z]{4,}(_[a-z]+)*", name)
    return name.replace("_", " ").capitalize() if is_words else {"ocv": "OCV"}.get(name, name)


def _has_column(model: Model, name: str) -> bool:
    """An electro-thermal model has too many tables for a page. `_element_fields` has the rest."""
    if isinstance(model, Electrothermal):
        return name == "ocv" or name.startswith("R")
    return not _is_shown_as_capacitance(model, name)


def _has_budget(model: Model, name: str) -> bool:
    return name == "capacity" or _has_column(model, name)


def _element_fields(model: Electrothermal) -> Iterator[tuple[str, str]]:
    """Describes each element of an electro-thermal model in a line, without uncertainties."""
    soc, p = named_quantities(model).soc, model.value

    def middle(name: str) -> float:
        return float(model.tables[name].at(soc))

    def energy(name: str) -> str:
        return f"activation energy {p(f'activation_{name}') / 1000:.0f} kJ/mol"

    yield "Elements", f"of the electro-thermal circuit, at SOC {soc:g}"
    yield "R0", energy("R0")
    for pair in range(1, model.pairs + 1):
        phrases = [energy(f"R{pair}"), f"tau {format_significant(middle(f'tau{pair}'), 3)} s"]
        if kinetic_V := p(f"kinetic_voltage{pair}"):
            phrases.append(f"kinetic voltage {1e3 * kinetic_V:.0f} mV")
        if pair == model.pairs:
            phrases.append(f"saturation voltage {1e3 * p('saturation_voltage'):.0f} mV")
        yield f"R{pair}", ", ".join(phrases)
    yield "Diffusion", f"{energy('diffusion_time')}, r^2 / D {middle('diffusion_time'):.0f} s"
    yield (
        "Hysteresis",
        f"{1e3 * middle('hysteresis'):.1f} mV, built up over {p('hysteresis_soc'):.3f} of SOC",
    )
    for part in ("core", "surface"):
        yield (
            f"{part.capitalize()} heating",
            f"{p(f'{part}_resistance'):.3g} K/W, tau {p(f'{part}_time'):.0f} s",
        )


def _is_shown_as_capacitance(model: Model, name: str) -> bool:
    return name.startswith("tau") and name.replace("tau", "C") in model.tables


def errors(validations: Sequence[Validation], all_columns: bool = True) -> TextTable:
    """Tabulates the voltage error statistics, with one row for each validation.

    Without `all_columns`, only the main measures that are known are given.
    """

    def column(name: str, decimals: int, factor: float = 1.0) -> list[str]:
        values = (getattr(each, name) for each in validations)
        return ["-" if x is None else f"{factor * x:z.{decimals}f}" for x in values]

    models, files = zip(*map(_source_names, validations), strict=True)
    columns = {
        "Model": list(models),
        "File": list(files),
        "RMSE / mV": column("rmse_V", 2, 1e3),
        "MAE / mV": column("mean_absolute_error_V", 2, 1e3),
        "Bias / mV": column("mean_error_V", 2, 1e3),
        "Max error / mV": column("max_error_V", 2, 1e3),
        "Max error / %": column("max_relative_error_percent", 2),
        "Max error / % of top voltage": column("max_error_of_peak_percent", 2),
        "R^2": column("r_squared", 5),
        "Rows in band / %": column("within_band_percent", 1),
    }
    if any(each.current_rmse_A is not None for each in validations):
        columns["Current RMSE / mA"] = column("current_rmse_A", 1, 1e3)
    if not all_columns:
        columns = {k: v for k, v in columns.items() if k not in _MINOR_ERRORS and set(v) != {"-"}}
    return TextTable.from_columns(columns)


def rmse_matrix(validations: Sequence[Sequence[Validation]]) -> TextTable:
    """Tabulates the RMSE of each model (rows) on each recording (columns)."""
    rows = [
        [_source_names(row[0])[0], *(format_millivolts(x.rmse_V) for x in row)]
        for row in validations
    ]
    return TextTable(["RMSE / mV", *(_source_names(each)[1] for each in validations[0])], rows)


def _source_names(validation: Validation) -> list[str]:
    sources = (validation.simulation.model, validation.simulation.recording)
    return [mark_simulated(each.name, each.simulated) for each in sources]
