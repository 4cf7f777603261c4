"""Text tables of uncertainty budgets, correlations and Monte Carlo checks, in ASCII."""

import math
from collections.abc import Sequence

from analysis.data.arrays import Floats
from analysis.presentation.overview import TextTable
from analysis.presentation.units import scaled_unit, usual_unit
from analysis.uncertainty.advice import largest_source
from analysis.uncertainty.coverage import percent
from analysis.uncertainty.quantity import Contribution, Quantity, format_significant

_GAIN_UNIT = ("%", 100.0)
_NEGLIGIBLE_FRACTION = 1e-3  # of the combined standard uncertainty
_MAX_SHOWN_DOF = 1000


def components_table(rows: list[list[str]]) -> TextTable:
    """Adds headings to rows of a parameter, its value and the two parts of its uncertainty.

    The instruments' part is left out if it is "-" throughout, as their accuracy is not stated.
    """
    heading = ["Parameter", "Value", "u from instruments", "u from noise and misfit"]
    if any(row[2] != "-" for row in rows):
        return TextTable(heading, rows)
    heading, *rows = ([*line[:2], line[3]] for line in (heading, *rows))
    return TextTable(heading, rows)


def correlation_table(names: Sequence[str], matrix: Floats) -> TextTable:
    """Tabulates the lower triangle of a correlation matrix."""
    rows = [
        [name, *(f"{x:z.2f}" if column < row else "" for column, x in enumerate(matrix[row, :-1]))]
        for row, name in enumerate(names)
    ]
    return TextTable(["Correlation", *names[:-1]], rows[1:])


def budget(quantity: Quantity) -> TextTable:
    """Formats a quantity's uncertainty budget, with one row for each source that is not negligible.

    A source's standard uncertainty, in the unit shown beside it, times the sensitivity
    coefficient gives its contribution to the result (GUM, JCGM 100).
    """
    unit, factor = scaled_unit(quantity.unit, [quantity.value])

    def row(part: Contribution) -> list[str]:
        is_gain = part.unit == "1" and not part.is_misfit
        source_unit, source_factor = _GAIN_UNIT if is_gain else usual_unit(part.unit)
        return [
            part.source,
            part.distribution if math.isinf(part.dof) else f"t, {part.dof:.3g} dof",
            f"{part.u_source * source_factor:.3g} {source_unit}".removesuffix(" 1"),
            f"{part.sensitivity * factor / source_factor:.3g}",
            f"{part.u * factor:.3g}",
            f"{100 * (part.u / total) ** 2:.1f}",
        ]

    total = math.hypot(*(part.u for part in quantity.budget))
    heading = ["Source", "Distribution", "Standard u", "Sensitivity"]
    return TextTable(
        [*heading, "Contribution" if unit == "1" else f"Contribution / {unit}", "Share / %"],
        [row(part) for part in quantity.budget if part.u >= _NEGLIGIBLE_FRACTION * total],
    )


def budget_note(quantity: Quantity) -> str:
    """Describes a budget's combined uncertainty, its Monte Carlo check and its largest source."""
    unit, factor = scaled_unit(quantity.unit, [quantity.value])

    def format_rss(*parts: float) -> str:
        return format_significant(factor * math.hypot(*parts), 3) + (
            "" if unit == "1" else f" {unit}"
        )

    misfits = [part.u for part in quantity.budget if part.is_misfit]
    if quantity.u is None:
        return (
            f"Noise and misfit give u = {format_rss(*misfits)}. The instruments' part is not known."
        )
    instruments = format_rss(*(part.u for part in quantity.budget if not part.is_misfit))
    breakdown = f" (instruments {instruments}, misfit {format_rss(*misfits)})" if misfits else ""
    dof = f"{quantity.dof:.0f}" if quantity.dof < _MAX_SHOWN_DOF else f"over {_MAX_SHOWN_DOF}"
    sentences = [
        f"u = {format_rss(quantity.u)}{breakdown}; effective degrees of freedom: {dof}; "
        f"k = {quantity.k:.2f} for {percent(quantity.coverage)} %."
    ]
    if check := quantity.monte_carlo:
        verdict = "confirms" if check.confirms else "does NOT confirm"
        sentences.append(
            f"Monte Carlo gives u = {format_rss(check.u)}, and {verdict} the interval."
        )
    return " ".join([*sentences, largest_source(quantity)])


def monte_carlo(results: Sequence[tuple[str, Quantity]]) -> TextTable:
    """Compares the linear propagation of uncertainty with its Monte Carlo check.

    The ends of the Monte Carlo interval are given as offsets from the value.
    """
    rows = []
    for title, quantity in results:
        (unit, factor), check = scaled_unit(quantity.unit, [quantity.value]), quantity.monte_carlo
        if check and quantity.value is not None and quantity.u and quantity.U:
            sizes = [quantity.u, check.u, quantity.U]
            sizes += [check.low - quantity.value, check.high - quantity.value]
            numbers = [format_significant(factor * each, 3) for each in sizes]
            rows.append([title, unit.strip("1"), *numbers, "yes" if check.confirms else "NO"])
    widths, ends = ["Linear u", "Trials' u", "Linear U"], ["Trials' low end", "Trials' high end"]
    return TextTable(["Result", "Unit", *widths, *ends, "Confirmed"], rows)
