"""The command that turns recordings into results."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from benchctl._cli import completion
from benchctl._cli.budgets import print_budgets
from benchctl._cli.options.cycles import Masses, parse_masses
from benchctl._cli.options.files import Files, SocOptions
from benchctl._cli.options.groups import expand_groups
from benchctl._cli.options.reading import ReadingOptions
from benchctl._cli.options.uncertainty import BudgetFlag, UncertaintyOptions
from benchctl._cli.output import (
    JsonFlag,
    VerboseFlag,
    print_json,
    print_overview,
    print_table,
    print_wrapped,
    quoted,
)
from drivers.errors import InputError

if TYPE_CHECKING:
    from analysis.results.analyze import Analysis

app = typer.Typer()

_MOST_UNCONFIRMED_SHOWN = 20


@app.command()
@expand_groups
def analyze(
    *,
    files: Files,
    table: Annotated[
        str | None,
        typer.Option(
            "--table",
            metavar="NAME",
            help="Show all rows of one table, such as cycles.",
            autocompletion=completion.tables,
        ),
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option("--csv", metavar="DIR", help="Also write each table as a CSV file in DIR."),
    ] = None,
    soc_scale: SocOptions,
    mass: Masses = None,
    budget: BudgetFlag = False,
    monte_carlo: Annotated[
        bool,
        typer.Option(
            "--monte-carlo", help="Check each uncertainty by the Monte Carlo method (JCGM 101)."
        ),
    ] = False,
    seed: Annotated[
        int, typer.Option(metavar="N", help="The random seed of the Monte Carlo trials.")
    ] = 0,
    uncertainty: UncertaintyOptions,
    reading: ReadingOptions,
    verbose: VerboseFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Show the results of the tests in files, with uncertainties."""
    from analysis.presentation import result_overviews, summary
    from analysis.readers import read
    from analysis.results.analyze import analyze as analyze_recording
    from analysis.results.analyze import check_table, save_tables
    from analysis.results.cycling import masses_for_each

    if table is not None:
        check_table(table)
        if as_json:
            raise InputError("--json holds every table. Leave out either it or --table.")
    results = [
        analyze_recording(
            read(file, **vars(reading), accuracy=uncertainty.accuracy),
            **vars(soc_scale),
            coverage=uncertainty.coverage,
            monte_carlo=monte_carlo,
            seed=seed,
            mass_g=mass_g,
        )
        for file, mass_g in zip(files, masses_for_each(parse_masses(mass), len(files)), strict=True)
    ]
    written = [] if csv is None else save_tables(results, csv)
    if as_json:
        objects = [result.to_dict(budget) for result in results]
        print_json(objects[0] if len(objects) == 1 else {"files": objects})
        return
    for file, result in zip(files, results, strict=True):
        if result is not results[0]:
            print()
        if table is None:
            # Each budget belongs to a row of a table, so all the tables are shown with them.
            is_whole = verbose or budget or monte_carlo
            print_overview(result_overviews.of_analysis(result, str(file), is_whole))
            rest = "" if is_whole else "--verbose shows more tables. "
            counts = summary.format_row_counts(result)
            print_wrapped(f"{rest}--table NAME shows all rows of one: {counts}.")
        else:
            print_overview(result_overviews.of_table(result, str(file), table))
        _print_uncertainties(result, table, budget, monte_carlo)
    if written:
        print(f"Wrote {len(written)} CSV files in {csv}.")
    elif table is None and len(files) == 1:
        print(f"For plots: benchctl report {quoted(files[0])} -o report.html")


def _print_uncertainties(
    result: "Analysis", table: str | None, budget: bool, monte_carlo: bool
) -> None:
    from analysis.presentation import budget_tables, summary
    from analysis.uncertainty.monte_carlo import TOLERANCE, TRIALS

    every = summary.quantities(result, table)
    shown = every if table else summary.budgets(result)
    if budget:
        print_budgets(shown)
        if shown and not table:
            print("\nWith --table NAME or --json, --budget gives the budget of every result.")
    if monte_carlo and every:
        unconfirmed = [
            (name, x) for name, x in every if not (x.monte_carlo and x.monte_carlo.confirms)
        ]
        more = [(name, x) for name, x in unconfirmed if all(x is not each for _, each in shown)]
        print()
        print_table(*budget_tables.monte_carlo([*shown, *more[:_MOST_UNCONFIRMED_SHOWN]]), left=2)
        verdict = (
            f"{TRIALS:,} Monte Carlo trials confirm {len(every) - len(unconfirmed)} of "
            f"{len(every)} linear intervals, to {100 * TOLERANCE:g} % of u at both ends."
        )
        verdict += " For the others, quote the trials' interval." * bool(unconfirmed)
        print_wrapped(verdict)
