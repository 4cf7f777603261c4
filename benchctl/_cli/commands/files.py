"""The commands that show and convert files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from benchctl._cli import completion
from benchctl._cli.options.groups import expand_groups
from benchctl._cli.options.reading import ReadingOptions
from benchctl._cli.options.uncertainty import StatedAccuracy
from benchctl._cli.output import (
    JsonFlag,
    VerboseFlag,
    print_json,
    print_notices,
    print_overview,
    quoted,
)
from drivers.text import counted, in_ascii

app = typer.Typer()

File = Annotated[Path, typer.Argument(metavar="FILE", help="A run, or a file from another tester.")]


@app.command()
@expand_groups
def info(
    *,
    file: File,
    capacity_Ah: Annotated[
        float | None,
        typer.Option(
            "--capacity",
            metavar="AH",
            help="The cell's capacity, for a file in C-rates or over SOC.",
        ),
    ] = None,
    reading: ReadingOptions,
    verbose: VerboseFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Show what a file holds and how it was read."""
    from analysis.presentation import file_info
    from analysis.presentation.file_overview import of_file

    fields = file_info.info(file, capacity_Ah=capacity_Ah, **vars(reading))
    if as_json:
        print_json(fields)
        return
    print_overview(of_file(fields, verbose))
    if "steps" in fields and not verbose:
        print("--verbose shows every step and event, and the instruments.")
    if fields.get("rows") and fields["voltage_min_V"] is not None:
        options = ", with the same options" if any(vars(reading).values()) else ""
        print(f"\nNext: benchctl analyze {quoted(file)}{options}")


@app.command("import")
@expand_groups
def import_file(
    *,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file from another tester.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="RUN.h5", help="The run file to create.")
    ],
    accuracy: StatedAccuracy = None,
    reading: ReadingOptions,
    as_json: JsonFlag = False,
) -> None:
    """Save another tester's file as a run file."""
    from benchctl import _files

    recording = _files.read(file, **vars(reading), accuracy=accuracy)
    _files.import_file(recording, output)
    _print_written(output, len(recording.data), recording.notices, as_json)


@app.command()
@expand_groups
def export(
    *,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording, spectra or a model.")],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="The file to write, such as run.bdf.csv or cell.cir.",
        ),
    ],
    to: Annotated[
        str | None,
        typer.Option(
            "--to",
            metavar="FORMAT",
            help="The format. For measurements: csv or parquet, in the Battery Data Format. For a "
            "model: pybamm, thevenin, spice, c or csv. By default OUT's suffix decides.",
            autocompletion=completion.one_of("csv parquet pybamm thevenin spice c"),
        ),
    ] = None,
    reading: ReadingOptions,
    as_json: JsonFlag = False,
) -> None:
    """Write a recording, spectra or a model for another tool."""
    from analysis import exports
    from analysis.data.recording import Recording
    from analysis.exports.bdf import SPECTRA_NOTICE
    from analysis.exports.models import export_model
    from analysis.files.simulated import marker_path

    source = exports.load(file, **vars(reading))
    if not isinstance(source, Recording | list):
        _print_written(output, None, export_model(source, output, to), as_json)
        return
    rows = exports.export_measurement(source, output, to)
    if isinstance(source, list):
        notices = [*dict.fromkeys(x for each in source for x in each.notices), SPECTRA_NOTICE]
    else:
        notices = [*source.notices]
        if source.simulated:
            notices.append(f"The run is simulated, as {marker_path(output).name} says beside it.")
    _print_written(output, rows, notices, as_json)


def _print_written(output: Path, rows: int | None, notices: Sequence[str], as_json: bool) -> None:
    if as_json:
        print_json({"output": str(output), "rows": rows, "notices": list(notices)})
    else:
        print(f"Wrote {output}." if rows is None else f"Wrote {counted(rows, 'row')} to {output}.")
        print_notices(map(in_ascii, notices))
