"""The commands that fit, simulate and validate models."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from benchctl._cli.file_arguments import Files, InitialSoc
from benchctl._cli.output import JsonFlag, print_fields, print_json, print_notices, print_table

app = typer.Typer()


@app.command()
def fit(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="Such as thevenin; see `benchctl list`.")
    ],
    files: Files,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="MODEL.json", help="Save the model.")
    ] = None,
    rc: Annotated[
        int | None,
        typer.Option(metavar="N", help="RC pairs, 1 to 3. By default 1 or 2, as the data ask."),
    ] = None,
    capacity_Ah: Annotated[
        float | None,
        typer.Option("--capacity", metavar="AH", help="The capacity, if the files state none."),
    ] = None,
    soc: Annotated[
        list[float] | None,
        typer.Option(
            metavar="X", help="The SOC at the start, 0 to 1: once, or once for each file."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a cell model to one or more recordings. No starting guess is needed."""
    from analysis import listing, model_listing
    from analysis.fitting import fit as fit_model
    from analysis.models import model_kind
    from analysis.models.base import FORMAT
    from analysis.writing import check_output

    model_kind(model)
    if output:
        check_output(output, files, replaces=FORMAT)
    fitted = fit_model(model, *files, rc=rc, capacity_Ah=capacity_Ah, soc=soc or None)
    if output:
        fitted.save(output)
    if as_json:
        print_json(fitted.to_dict())
        return
    print_fields([("Model", fitted.model), *model_listing.provenance(fitted)])
    print()
    print_table(*model_listing.parameters(fitted))
    if any(table.U for table in fitted.tables.values()):
        print(f"\n{listing.COVERAGE}")
    print_notices(fitted.notices)
    print(f"Wrote {output}." if output else "Not saved: to keep the model, add -o MODEL.json.")


@app.command()
def simulate(
    model: Annotated[Path, typer.Argument(metavar="MODEL.json", help="A model from `fit -o`.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file with time and current.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT.bdf.csv", help="The prediction.")
    ],
    soc: InitialSoc = None,
    as_json: JsonFlag = False,
) -> None:
    """Predict the voltage for each row of a file, from its current."""
    from analysis.simulation import simulate as predict

    simulation = predict(model, file, soc=soc)
    simulation.save(output)
    result = simulation.to_dict()
    if as_json:
        print_json(result | {"output": str(output)})
        return
    print_fields(
        [
            ("SOC", "{initial_soc:.3f} to {final_soc:.3f}".format_map(result)),
            ("Voltage", "{voltage_min_V:.3f} to {voltage_max_V:.3f} V".format_map(result)),
        ]
    )
    print_notices(simulation.notices)
    print(f"Wrote {result['rows']} rows to {output}.")


class _OnTakesSeveral(TyperCommand):
    """Reads `--on A B` as `--on A --on B`: the parser knows no options of varying length."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelled: list[str] = []
        listing_files = False
        for argument in args:
            if argument.startswith("-"):
                listing_files = argument.partition("=")[0] == "--on"
            elif listing_files and spelled[-1] != "--on":
                spelled.append("--on")
            spelled.append(argument)
        return super().parse_args(ctx, spelled)


@app.command(cls=_OnTakesSeveral)
def validate(
    models: Annotated[
        list[Path], typer.Argument(metavar="MODEL.json...", help="Models from `fit -o`.")
    ],
    files: Annotated[
        list[Path], typer.Option("--on", metavar="FILE...", help="The recordings to predict.")
    ],
    soc: InitialSoc = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare each model's predicted voltage with each file's measured one."""
    from analysis import model_listing
    from analysis.models.storage import load_model
    from analysis.readers import read
    from analysis.validation import validate as compare

    loaded = [load_model(model) for model in models]
    recordings = [read(file) for file in files]
    results = [compare(model, each, soc=soc) for model in loaded for each in recordings]
    if as_json:
        print_json({"results": [result.to_dict() for result in results]})
        return
    print_table(*model_listing.errors(results), left=2)
    for result in results:
        pair = f"{result.simulation.model.name} on {result.simulation.recording.name}: "
        print_notices((pair if len(results) > 1 else "") + notice for notice in result.notices)
