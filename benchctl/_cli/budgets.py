"""Prints uncertainty budgets, and the uncertainties that a planned test will have."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from benchctl._cli.output import print_table, print_wrapped
from drivers.text import with_prefix

if TYPE_CHECKING:
    from analysis.uncertainty.forecast import Forecast
    from analysis.uncertainty.quantity import Quantity


def print_budgets(results: Iterable[tuple[str, "Quantity"]]) -> None:
    from analysis.presentation import budget_tables
    from analysis.presentation.units import format_scaled

    for title, quantity in results:
        print(f"\n{title}: {format_scaled(quantity)}")
        print_table(*budget_tables.budget(quantity), left=2)
        print_wrapped(budget_tables.budget_note(quantity))


def print_forecasts(forecasts: Mapping[str, "Forecast | None"], *, is_own_bench: bool) -> None:
    from analysis.uncertainty.advice import largest_source
    from analysis.uncertainty.coverage import percent
    from analysis.uncertainty.quantity import format_significant

    for title, each in forecasts.items():
        if each and each.result.value and each.result.U:
            share = format_significant(100 * each.result.U / each.result.value, 2)
            text = (
                f"{title} at {with_prefix(each.current_A, 'A', '+.3g')} will have an uncertainty "
                f"of +/- {share} % ({percent(each.result.coverage)} % coverage). "
                f"{largest_source(each.result)}"
            )
            print()
            print_wrapped(text)
    if any(forecasts.values()) and not is_own_bench:
        print(
            "\nThese figures are for the simulated bench, which has no zero drift. For yours, add "
            "--bench."
        )
