"""The command that fits a model to recordings, or a circuit to spectra."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from benchctl._cli import completion
from benchctl._cli.budgets import print_budgets
from benchctl._cli.options.files import Currents
from benchctl._cli.options.groups import expand_groups
from benchctl._cli.options.models import ModelOptions, Socs
from benchctl._cli.options.reading import ReadingOptions
from benchctl._cli.options.uncertainty import BudgetFlag, UncertaintyOptions
from benchctl._cli.output import (
    JsonFlag,
    VerboseFlag,
    print_json,
    print_overview,
    print_table,
    quoted,
)
from drivers.errors import InputError

if TYPE_CHECKING:
    from analysis.models.core.base import Model
    from benchctl._fit import ImpedanceFit

app = typer.Typer()


@app.command()
@expand_groups
def fit(
    *,
    model: Annotated[
        str,
        typer.Argument(
            metavar="MODEL",
            help="The kind of model, such as thevenin. See `benchctl list models`.",
            autocompletion=completion.models,
        ),
    ],
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE",
            help="Runs, other testers' files, curves or spectra. thevenin also takes folders.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="MODEL.json",
            help="Save the model. For zarc, the fit as .json or its plots as .html.",
        ),
    ] = None,
    capacity_Ah: Annotated[
        float | None,
        typer.Option(
            "--capacity",
            metavar="AH",
            help="The cell's capacity. By default the one that the files state or show.",
        ),
    ] = None,
    soc: Socs = None,
    temperature_degC: Annotated[
        list[float] | None,
        typer.Option(
            "--temperature",
            metavar="DEGC",
            help="The cell's temperature: one for all files, or one for each.",
        ),
    ] = None,
    current_A: Currents = None,
    options: ModelOptions,
    budget: BudgetFlag = False,
    uncertainty: UncertaintyOptions,
    reading: ReadingOptions,
    verbose: VerboseFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Fit a cell model to recordings, or a circuit to spectra. No starting guess is needed."""
    from analysis.models.core.base import Model
    from analysis.presentation import model_tables
    from benchctl._fit import fit as fit_model

    _check_model_and_output(model, output, [*(files or ()), *filter(None, [options.kibam])])
    with _progress_bar():
        fitted: Model | ImpedanceFit = fit_model(
            model,
            *_read_fit_sources(model, files or [], current_A, **vars(reading)),
            capacity_Ah=capacity_Ah,
            soc=soc or None,
            temperature_degC=temperature_degC or None,
            **vars(options),
            **vars(uncertainty),
        )
    if output:
        fitted.save(output)
    if not isinstance(fitted, Model):
        if as_json:
            print_json(fitted.to_dict(budget))
        else:
            _print_impedance_fit(fitted, output, verbose=verbose, budget=budget)
    elif as_json:
        survey = {"survey": list(fitted.survey)} if fitted.survey else {}
        budgets = model_tables.budgets_as_dict(fitted) if budget else {}
        print_json(fitted.to_dict() | survey | budgets)
    else:
        _print_model(fitted, output, verbose=verbose or budget, budget=budget)


@contextmanager
def _progress_bar() -> Iterator[None]:
    """Shows a bar on a terminal, from the time when the fit first reports its progress."""
    if not sys.stderr.isatty():
        yield
        return
    from rich import progress
    from rich.console import Console

    from analysis.fitting.common.progress import listening_to_progress

    columns = progress.TextColumn("Fitting"), progress.BarColumn(24), progress.TimeElapsedColumn()
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1.0, visible=False)
        with listening_to_progress(lambda share: bar.update(task, completed=share, visible=True)):
            yield


def _print_model(model: "Model", output: Path | None, *, verbose: bool, budget: bool) -> None:
    from analysis.presentation import model_overviews, model_tables

    print_overview(model_overviews.of_model(model, verbose))
    if budget and model.uncertainty:
        print_budgets(model_tables.budgets(model))
        print()
        print_table(*model_tables.correlations(model), left=1)
    print()
    if output is None:
        rest = "" if verbose else " --verbose shows every parameter."
        print(f"Not saved: to keep the model, add -o MODEL.json.{rest}")
        return
    rest = "" if verbose else " --verbose shows every parameter, and so does `benchctl report`."
    print(f"Wrote {output}.{rest}")
    print(f"Next, with a test that was not fitted: benchctl validate {quoted(output)} --on FILE")


def _check_model_and_output(model: str, output: Path | None, inputs: list[Path]) -> None:
    """Refuses an unknown model or a bad name before any work is done."""
    from analysis.files.output import check_output
    from analysis.models import model_kind
    from analysis.models.core.base import FORMAT
    from benchctl._fit import check_fit_output

    if model != "zarc":
        model_kind(model)
    if output and model == "zarc":
        check_fit_output(output, inputs)
    elif output:
        check_output(output, inputs, replaces=FORMAT)


def _read_fit_sources(
    model: str, files: list[Path], current_A: list[float] | None, **reading: Any
) -> list[Any]:
    from analysis.readers.fit_inputs import load_sources
    from analysis.readers.mixed_sources import load_spectra, read_spectra_or_recording

    if model == "thevenin" and not current_A and any(file.is_dir() for file in files):
        from analysis.survey import Folders

        return [Folders(files, reading)]
    if model not in ("zarc", "hybrid"):
        return load_sources(files, current_A or None, **reading)
    if current_A:
        raise InputError(f"{model} takes no --current. Leave it out.")
    if model == "hybrid":
        return [part for file in files for part in read_spectra_or_recording(file, **reading)]
    if reading.pop("sign"):
        raise InputError("A spectrum has no current, so zarc takes no --sign. Leave it out.")
    return load_spectra(files, **reading)


def _print_impedance_fit(
    fit: "ImpedanceFit", output: Path | None, *, verbose: bool, budget: bool
) -> None:
    from analysis.presentation.result_overviews import of_impedance_fit

    print_overview(of_impedance_fit(fit, verbose or budget))
    for each in fit.spectra if budget else ():
        where = f" of {each.name}" * (len(fit.spectra) > 1)
        known = (x for x in each.parameters.items() if x[0] not in each.undetermined)
        print_budgets((name + where, quantity) for name, quantity in known)
    if not (verbose or budget):
        print("--verbose shows each spectrum's correlations and the parts of its uncertainties.")
    print(f"Wrote {output}." if output else "For plots add -o FIT.html, or to save -o FIT.json.")
