"""Text tables of equivalent-circuit fits to impedance spectra, in ASCII."""

import math
from collections.abc import Sequence

import numpy as np

from analysis.impedance.budgets import split_uncertainty
from analysis.impedance.kramers_kronig import KramersKronig
from analysis.impedance.results import SpectrumFit
from analysis.presentation.budget_tables import components_table, correlation_table
from analysis.presentation.labels import mark_simulated
from analysis.presentation.overview import TextTable
from analysis.uncertainty.quantity import format_significant, format_with_uncertainty

UNDETERMINED = "? marks a value that the spectrum does not determine."

_PREFIXES = {-4: "p", -3: "n", -2: "u", -1: "m", 0: "", 1: "k", 2: "M", 3: "G"}
_MAX_WITHOUT_EXPONENT = 1e6


def si_prefixed_unit(unit: str, size: float) -> tuple[str, float]:
    """Returns the SI-prefixed unit in which `size` is 1 to 1000, and the conversion factor."""
    if not unit.startswith(("ohm", "H", "F")) or unit.startswith("ohm^"):
        return unit, 1.0
    power = min(max(math.floor(math.log10(size) / 3), min(_PREFIXES)), max(_PREFIXES))
    return _PREFIXES[power] + unit, 1000.0**-power


def parameters(fits: Sequence[SpectrumFit]) -> TextTable:
    """Tabulates the conditions, fit quality and parameters, with one row for each spectrum."""
    columns = {"Spectrum": [mark_simulated(each.name, each.spectrum.simulated) for each in fits]}
    for label, name, format_spec in (
        ("SOC", "soc", ".2f"),
        ("T / degC", "temperature_degC", ".1f"),
    ):
        values = [getattr(each.spectrum, name) for each in fits]
        if any(each is not None for each in values):
            columns[label] = ["-" if each is None else format(each, format_spec) for each in values]
    columns["Residual / %"] = [f"{each.residual_percent:.2f}" for each in fits]
    columns["Kramers-Kronig"] = [_kramers_kronig_verdict(each.kramers_kronig) for each in fits]
    for name in fits[0].parameters:
        label, factor = _label_and_factor(name, fits)
        columns[label] = [_format_value(each, name, factor, with_residuals=True) for each in fits]
    return TextTable.from_columns(columns)


def conditions(fit: SpectrumFit) -> list[tuple[str, str]]:
    """Returns one spectrum's name, conditions and fit quality as labelled fields."""
    heading, (row,) = parameters([fit])
    return list(zip(heading, row, strict=True))[: -len(fit.parameters)]


def values(fit: SpectrumFit) -> TextTable:
    """Tabulates one spectrum's parameters, each in a row."""
    heading, (row,) = parameters([fit])
    pairs = [list(each) for each in zip(heading, row, strict=True)]
    return TextTable(["Parameter", "Value"], pairs[-len(fit.parameters) :])


def uncertainty_components(fit: SpectrumFit) -> TextTable:
    """Tabulates each parameter's standard uncertainty from the instruments and from the misfit."""
    rows = []
    for name, quantity in fit.parameters.items():
        label, factor = _label_and_factor(name, [fit])
        sizes = [
            "-" if u is None else _format_two_digits(factor * u)
            for u in split_uncertainty(quantity)
        ]
        rows.append([label, _format_value(fit, name, factor, with_residuals=False), *sizes])
    return components_table(rows)


def correlations(fit: SpectrumFit) -> TextTable:
    """Tabulates the lower triangle of the parameters' correlation matrix."""
    return correlation_table(list(fit.parameters), fit.correlations)


def _kramers_kronig_verdict(test: KramersKronig) -> str:
    if test.cause == "drift":
        return f"fail: drift {test.drift_percent:+.0f} %"
    if test.cause == "departure":
        return (
            f"fail: {test.largest_percent:.1f} % at {format_significant(test.largest_at_Hz, 2)} Hz"
        )
    return "pass" if test.passed else "not tested"


def _label_and_factor(name: str, fits: Sequence[SpectrumFit]) -> tuple[str, float]:
    """Returns a column label whose unit suits the determined values, and that unit's factor."""
    determined = [each for each in fits if name not in each.undetermined] or fits
    size = float(np.median([each.parameters[name].value or 0.0 for each in determined]))
    unit, factor = si_prefixed_unit(fits[0].parameters[name].unit, size)
    return name if unit == "1" else f"{name} / {unit}", factor


def _format_value(fit: SpectrumFit, name: str, factor: float, *, with_residuals: bool) -> str:
    quantity = fit.parameters[name]
    value = factor * (quantity.value or 0.0)
    if name in fit.undetermined:
        return f"{_format_two_digits(value)} ?"
    if quantity.u is not None:
        return quantity.text(factor)
    shown, _, u = format_with_uncertainty(value, factor * split_uncertainty(quantity)[1]).partition(
        " +/- "
    )
    return f"{shown} (u {u})" if with_residuals else shown


def _format_two_digits(value: float) -> str:
    """Uses an exponent if needed, since an undetermined parameter can be huge or tiny."""
    is_plain = 1 / _MAX_WITHOUT_EXPONENT < abs(value) < _MAX_WITHOUT_EXPONENT
    return format_significant(value, 2) if is_plain else f"{value:.2g}"


def peaks(fits: Sequence[SpectrumFit]) -> TextTable:
    """Tabulates the peaks of each spectrum's distribution of relaxation times (DRT)."""
    sizes_ohm = [peak.resistance_ohm for each in fits for peak in each.relaxation_times.peaks]
    unit, factor = si_prefixed_unit("ohm", float(np.median(sizes_ohm or [1.0])))
    rows = []
    for each in fits:
        times = each.relaxation_times
        found = [
            [f"{peak.tau_s:.2g}", format_significant(factor * peak.resistance_ohm, 3)]
            for peak in times.peaks
        ]
        rows += [[each.name, *x, f"{times.residual_percent:.2f}"] for x in found or [["-", "-"]]]
    return TextTable(
        ["Spectrum", "Relaxation time / s", f"Resistance / {unit}", "DRT residual / %"], rows
    )
