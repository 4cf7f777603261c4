"""The commands that show and convert files."""

from pathlib import Path
from typing import Annotated

import typer

from benchctl._cli.output import JsonFlag, print_fields, print_json, print_notices
from benchctl._cli.reading_options import Columns, Sign, Units

app = typer.Typer()

File = Annotated[Path, typer.Argument(metavar="FILE", help="A run, or a file from another tester.")]


@app.command()
def info(
    file: File,
    columns: Columns = None,
    units: Units = None,
    sign: Sign = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what a file holds and how it was read."""
    from analysis import overview

    fields = overview.info(file, columns=columns, units=units, sign=sign)
    if as_json:
        print_json(fields)
        return
    print_fields((k, str(v)) for k, v in fields.items() if not isinstance(v, list))
    print_notices(fields["notices"])
