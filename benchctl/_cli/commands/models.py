"""The commands that simulate and validate models."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from benchctl._cli.options.files import Currents, InitialSoc
from benchctl._cli.options.groups import expand_groups
from benchctl._cli.options.models import Pack, Socs, Temperature
from benchctl._cli.options.reading import ReadingOptions
from benchctl._cli.output import (
    JsonFlag,
    VerboseFlag,
    print_json,
    print_overview,
)
from drivers.text import counted

if TYPE_CHECKING:
    pass

app = typer.Typer()


@app.command()
@expand_groups
def simulate(
    *,
    model: Annotated[Path, typer.Argument(metavar="MODEL.json", help="A model from `fit -o`.")],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="OUT.bdf.csv", help="The file for the prediction."),
    ],
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="A file with time, and current or power.")
    ] = None,
    steps: Annotated[
        list[str] | None,
        typer.Option(
            "--step",
            metavar="TEXT",
            help='In place of a file, a step such as "Hold at 4.2 V until C/50"; repeatable.',
        ),
    ] = None,
    soc: InitialSoc = None,
    rested_V: Annotated[
        float | None,
        typer.Option(
            "--rested", metavar="V", help="Infer the starting SOC from this voltage at rest."
        ),
    ] = None,
    temperature_degC: Temperature = None,
    pack: Pack = None,
    band: Annotated[bool, typer.Option("--band", help="Add the voltage's uncertainty.")] = False,
    reading: ReadingOptions,
    as_json: JsonFlag = False,
) -> None:
    """Predict the voltage under a file's load, or through steps."""
    from analysis.models.load import load_model
    from analysis.presentation.model_overviews import of_simulation
    from analysis.readers import read
    from analysis.simulation.simulate import simulate as predict

    simulation = predict(
        load_model(model),
        None if file is None else read(file, **vars(reading)),
        steps=steps,
        soc=soc,
        rested_V=rested_V,
        temperature_degC=temperature_degC,
        pack=pack,
        band=band,
    )
    simulation.save(output)
    result = simulation.to_dict()
    if as_json:
        print_json(result | {"output": str(output)})
        return
    print_overview(of_simulation(simulation))
    print(f"Wrote {counted(result['rows'], 'row')} to {output}.")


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
@expand_groups
def validate(
    *,
    models: Annotated[
        list[Path], typer.Argument(metavar="MODEL.json", help="Models from `fit -o`.")
    ],
    files: Annotated[
        list[Path], typer.Option("--on", metavar="FILE...", help="The recordings to predict.")
    ],
    soc: Socs = None,
    temperature_degC: Temperature = None,
    pack: Pack = None,
    hold: Annotated[
        bool,
        typer.Option("--hold", help="Hold the voltage in each CC/CV charge, and compare currents."),
    ] = False,
    current_A: Currents = None,
    reading: ReadingOptions,
    verbose: VerboseFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Compare models' predicted voltages with measured ones."""
    from analysis.models.load import load_model
    from analysis.preprocessing.initial_soc import soc_for_each
    from analysis.presentation.model_overviews import of_validations
    from analysis.readers.fit_inputs import load_recordings
    from analysis.simulation.validate import validate as compare

    loaded = [load_model(model) for model in models]
    capacity_Ah = (loaded[0] if pack is None else loaded[0].pack(pack)).capacity_Ah
    recordings = load_recordings(files, current_A or None, capacity_Ah, **vars(reading))
    socs = soc_for_each(soc, len(recordings)) if soc else [None] * len(recordings)
    table = [
        [
            compare(model, x, soc=start, temperature_degC=temperature_degC, pack=pack, hold=hold)
            for x, start in zip(recordings, socs, strict=True)
        ]
        for model in loaded
    ]
    if as_json:
        print_json({"results": [result.to_dict() for row in table for result in row]})
        return
    print_overview(of_validations(table, verbose))
    rest = "" if verbose else "--verbose shows more measures of the error. "
    print(f"{rest}For plots, give the same files to `benchctl report`.")
