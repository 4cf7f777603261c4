"""The commands that turn recordings into results and reports."""

from pathlib import Path
from typing import Annotated

import typer

from benchctl._cli.file_arguments import Files, InitialSoc
from benchctl._cli.output import JsonFlag, print_fields, print_json, print_notices, print_table

app = typer.Typer()


@app.command()
def analyze(files: Files, as_json: JsonFlag = False) -> None:
    """Show charge, energy and each pulse's OCV, R0, R1 and C1, with uncertainties."""
    from analysis import listing
    from analysis.summary import analyze as analyze_one

    results = [analyze_one(file) for file in files]
    if as_json:
        objects = [result.to_dict() for result in results]
        print_json(objects[0] if len(objects) == 1 else {"files": objects})
        return
    for file, result in zip(files, results, strict=True):
        if result is not results[0]:
            print()
        name = listing.marked(str(file), result.recording.simulated)
        print_fields([("File", name), *listing.totals(result), ("Pulses", str(len(result.pulses)))])
        if result.pulses:
            print()
            print_table(*listing.pulses(result))
            print(f"\n{listing.DIRECT_METHOD}")
        if result.recording.accuracy:
            print(listing.COVERAGE)
        print_notices(result.notices)


@app.command()
def report(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Recordings and models, in any order.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.html", help="The page.")],
    soc: InitialSoc = None,
    as_json: JsonFlag = False,
) -> None:
    """Write one self-contained HTML page with results and plots."""
    from analysis.report import report as write_report

    write_report(*files, output=output, soc=soc)
    if as_json:
        print_json({"output": str(output)})
    else:
        print(f"Wrote {output}. Open it in a browser.")
