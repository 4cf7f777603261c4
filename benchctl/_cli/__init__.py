"""The command line. Commands import what they need when called, to keep `--help` fast."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from benchctl._cli.commands import (
    analyze,
    batch,
    bench,
    catalog,
    files,
    fit,
    getting_started,
    models,
    report,
    run,
    runs,
    watch,
)
from benchctl._cli.option_names import name_other_commands, running
from benchctl._cli.patterns import expand_home, expand_patterns
from benchctl._version import __version__
from drivers.errors import BenchctlError, InputError

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
app.add_typer(getting_started.app)
app.add_typer(catalog.app)
app.add_typer(run.app)
app.add_typer(watch.app)
app.add_typer(runs.app)
app.add_typer(bench.app)
app.add_typer(files.app)
app.add_typer(fit.app)
app.add_typer(models.app)
app.add_typer(analyze.app)
app.add_typer(report.app)
app.add_typer(batch.app)
expand_patterns(app)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"benchctl {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Test lithium-ion cells on bench instruments and turn recordings into models.

    Start with `benchctl demo`.
    """


def main(arguments: list[str] | None = None) -> None:
    # Our matrices are small, and threads that spin for a busy core make a fit ten times slower.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # the search for them is slow
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # user text on a cp1252 console
    if arguments is None:  # given a list, Typer expands nothing in it
        arguments = [expand_home(argument) for argument in sys.argv[1:]]
        _tune_memory_management()
    with running(app, arguments):
        _run_command(arguments)


def _tune_memory_management() -> None:
    """Saves time by collecting garbage rarely, not at all at exit, and by reusing freed memory."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # Once it has freed a block this large, glibc keeps smaller ones for reuse. See mallopt(3).
    bytes(16 << 20)


def _run_command(arguments: list[str]) -> None:
    try:
        app(arguments, prog_name="benchctl")
    except BenchctlError as error:
        print(f"Error: {name_other_commands(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"Error: {where}{error.strerror or error}", file=sys.stderr)
        sys.exit(2)
