"""The commands that check and run a test, and those that act on it while it runs."""

import os
import re
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from benchctl._cli.budgets import print_forecasts
from benchctl._cli.options.bench import (
    BenchOption,
    CellOption,
    FaultOption,
    RunArgument,
    SeedOption,
    SequenceArgument,
    SetOption,
    SocOption,
    YesFlag,
    ask_to_confirm,
    parse_settings,
)
from benchctl._cli.options.groups import expand_groups
from benchctl._cli.options.hooks import HOOK_VARIABLES, HookOptions
from benchctl._cli.options.labels import LabelOptions
from benchctl._cli.output import JsonFlag, print_fields, print_json, print_notices, quoted
from drivers.errors import InputError
from drivers.text import counted
from sequences.language.value_parser import format_duration

if TYPE_CHECKING:
    from benchctl._hooks import Hooks
    from benchctl._run.check import CheckResult
    from benchctl._run.job import Job, RunResult

app = typer.Typer()

_EXIT_CODES = {"complete": 0, "stopped": 0, "interrupted": 130}
_SMALL_A = 0.02  # a test that stays below this is shown in mA and mAh


@app.command()
def check(
    sequence: SequenceArgument,
    cell: CellOption,
    bench: BenchOption = None,
    settings: SetOption = None,
    soc: SocOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Pre-flight and dry-run a test, with no file and no instrument."""
    from benchctl._run.check import check_plan
    from benchctl._settings.plan import make_plan

    plan = make_plan(sequence, cell, bench, parse_settings(settings), soc, is_dry=True)
    result = check_plan(plan)
    print_notices(plan.for_terminal(result.notices))
    if as_json:
        print_json(result.to_dict())
    else:
        print_fields(_check_fields(result, is_soc_assumed=soc is None))
        forecasts = {"Capacity": result.capacity, "Resistance": result.resistance}
        print_forecasts(forecasts, is_own_bench=not plan.has_built_in_bench)
    raise typer.Exit(_EXIT_CODES.get(result.status, 1))


def _check_fields(result: "CheckResult", *, is_soc_assumed: bool) -> list[tuple[str, str]]:
    verdict = "would complete" if result.status == "complete" else f"WOULD STOP. {result.reason}"
    assumed = " (assumed; set it with --soc)" if is_soc_assumed else ""
    peak_A = max(abs(result.current_min_A), abs(result.current_max_A))
    scale, unit = (1000, "mA") if 0 < peak_A < _SMALL_A else (1, "A")
    charged, discharged = scale * result.charged_Ah, scale * result.discharged_Ah
    lowest, highest = scale * result.current_min_A, scale * result.current_max_A
    soc = f"{result.initial_soc:.0%} at the start{assumed}, {result.final_soc:z.0%} at the end"
    disk = (
        f"{result.rows:,} rows in {result.file_bytes / 1e6:.1f} MB, and up to "
        f"{result.disk_bytes / 1e6:.0f} MB with its journal while it runs"
    )
    return [
        ("Test", result.name),
        ("Verdict", verdict),
        *(("Ending", text) for text in _capacity_ending(result.reason)),
        ("Duration", f"{format_duration(result.duration_s)} in {counted(result.steps, 'step')}"),
        ("SOC", soc),
        ("Charge", f"{charged:.3f} {unit}h in, {discharged:.3f} {unit}h out"),
        ("Voltage", f"{result.voltage_min_V:.3f} to {result.voltage_max_V:.3f} V"),
        ("Current", f"{lowest:+.3f} to {highest:+.3f} {unit}"),
        ("Temperature", f"up to {result.temperature_max_degC:.1f} degC"),
        ("Disk", disk),
    ]


@app.command()
@expand_groups
def run(
    *,
    sequence: SequenceArgument,
    cell: CellOption,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="RUN.h5", help="The run file to create.")
    ],
    bench: BenchOption = None,
    sim: Annotated[bool, typer.Option("--sim", help="Simulate the cell and the bench.")] = False,
    settings: SetOption = None,
    soc: SocOption = None,
    seed: SeedOption = 0,
    faults: FaultOption = None,
    labels: LabelOptions,
    hook_options: HookOptions,
    yes: YesFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a test and record it."""
    from benchctl._hooks import Hooks
    from benchctl._run.api import new_job

    hooks = Hooks.from_arguments(hook_options.on_end, hook_options.webhook)
    options = parse_settings(settings)
    job = new_job(sequence, cell, output, bench, sim, options, soc, seed, faults or ())
    job.add_labels(**vars(labels))
    _confirm_and_execute(job, "Start", hooks, hook_options.try_hooks, yes, as_json)


@app.command()
def stop(path: RunArgument, as_json: JsonFlag = False) -> None:
    """End a running test cleanly. It can be resumed."""
    from benchctl._run.stop import stop_with_progress

    _report_and_exit(stop_with_progress(path, lambda news: print(news, file=sys.stderr)), as_json)


@app.command()
def pause(path: RunArgument, as_json: JsonFlag = False) -> None:
    """Switch a running test's current off until `resume`. It goes on recording."""
    from benchctl._run import interventions

    _report_intervention(interventions.pause(path), as_json)


@app.command()
def skip(path: RunArgument, as_json: JsonFlag = False) -> None:
    """End a running test's present step, and go on with the next."""
    from benchctl._run import interventions

    _report_intervention(interventions.skip(path), as_json)


# A note may begin with a dash, as in "-20 degC reached".
@app.command(context_settings={"ignore_unknown_options": True})
def note(
    path: RunArgument,
    text: Annotated[str, typer.Argument(metavar="TEXT", help="The note, in quotes.")],
    as_json: JsonFlag = False,
) -> None:
    """Add a note to a run, while it runs or afterwards."""
    from benchctl._run import interventions

    _report_intervention(interventions.note(path, text), as_json)


@app.command()
@expand_groups
def resume(
    *,
    path: RunArgument,
    bench: Annotated[
        Path | None,
        typer.Option(
            "--bench", metavar="FILE", help="A new bench file, if the addresses have changed."
        ),
    ] = None,
    force: Annotated[
        bool,
        typer.Option("--force", help="Resume even if the cell's voltage is not the one expected."),
    ] = False,
    hook_options: HookOptions,
    yes: YesFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Continue a run that is paused or has ended early, in the same file."""
    from benchctl._hooks import Hooks
    from benchctl._run.api import resumed_job
    from benchctl._run.interventions import end_pause
    from sequences.runfile.layout import companion_path
    from sequences.runfile.locking import is_live
    from sequences.runfile.sealing import is_being_sealed

    hooks = Hooks.from_arguments(hook_options.on_end, hook_options.webhook)
    # Hooks that the environment sets for every run are not meant for this one in particular.
    given = {hook_options.on_end, hook_options.webhook} - {None, *map(os.getenv, HOOK_VARIABLES)}
    if result := end_pause(path, has_settings=bool(bench or given)):
        _report_intervention(result, as_json)
        return
    if companion_path(path, "journal").exists() and (is_being_sealed(path) or not is_live(path)):
        print(f"First writing the rows of its journal into {path}.", file=sys.stderr)
    job, reason = resumed_job(path, bench, force)
    job.report = lambda finding: print_notices((finding,))
    print(f"{job.path} ended after {format_duration(job.state.time_s)}: {reason}", file=sys.stderr)
    _confirm_and_execute(job, "Resume", hooks, hook_options.try_hooks, yes, as_json)


def _confirm_and_execute(
    job: "Job", verb: str, hooks: "Hooks", try_hooks: bool, yes: bool, as_json: bool
) -> None:
    from benchctl._cli.progress import progress
    from drivers.bench.drain import describe_drain

    plan, cell = job.plan, job.plan.cell
    print_notices(plan.for_terminal(job.notices))
    control = job.make_control(hooks, try_hooks=try_hooks)
    if try_hooks:
        print("The hooks were called with the status 'test', and none failed.", file=sys.stderr)
    if job.simulation is None:
        serial = f", serial '{cell.serial}'" if cell.serial else ""
        left_s = plan.estimate.remaining_s(job.state.position, job.state.tally.elapsed_s)
        print(
            f"'{plan.sequence.name}' on '{plan.bench.name}' will take about "
            f"{format_duration(left_s)}.\nThe cell is taken to be '{cell.name}'{serial}: "
            f"{cell.capacity_Ah:g} Ah, {cell.voltage_min_V:g} to {cell.voltage_max_V:g} V.",
            file=sys.stderr,
        )
        if drain := describe_drain(plan.bench, cell.capacity_Ah):
            cause = "" if any(drain in each for each in job.notices) else f"{drain} "
            print(f"{cause}You must disconnect the cell when the run ends.", file=sys.stderr)
        if not yes and not ask_to_confirm(f"{verb}?"):
            raise InputError("Not confirmed, so nothing was switched on. --yes skips the question.")
        command = f"benchctl watch {quoted(job.path)}"
        print(f"To follow it, in another terminal: {command}", file=sys.stderr)
    with progress(plan, control, logs=job.simulation is None) as logged:
        result = job.execute(control)
    _report_and_exit(result, as_json, logged)


def _print_result_json(result: "RunResult") -> None:
    print_json(asdict(result) | {"path": str(result.path)})


def _report_intervention(result: "RunResult", as_json: bool) -> None:
    if as_json:
        _print_result_json(result)
        return
    print(
        f"{result.path}: {result.status} at {format_duration(result.duration_s)}. {result.reason}"
    )
    if result.status == "paused":
        print(f"Next: benchctl resume {quoted(result.path)}")


def _capacity_ending(reason: str) -> list[str]:
    """Returns the sentence of a run's reason that says that the capacity has ended it, if any."""
    return re.findall(r"The cycling ended .*?%\.", reason)


def _report_and_exit(result: "RunResult", as_json: bool, logged: Sequence[str] = ()) -> None:
    """Prints how a run ended. A reason that is among the `logged` lines is not repeated."""
    from benchctl._run.status_text import describe_outcome
    from drivers.bench.drain import DISCONNECT_NOW

    code = _EXIT_CODES.get(result.status, 1)
    try:
        print_notices(result.notices)
        outcome = describe_outcome(result.status, result.reason)
        if (code or DISCONNECT_NOW in result.reason) and outcome not in logged:
            print(outcome, file=sys.stderr)
        if as_json:
            _print_result_json(result)
        else:
            print(f"{result.path}: {result.status} after {format_duration(result.duration_s)}.")
            for text in _capacity_ending(result.reason):
                print(text)
            verb = "analyze" if result.status == "complete" else "resume"
            advice = " (once the cause is mended; add --bench FILE if you changed the bench file)"
            print(f"Next: benchctl {verb} {quoted(result.path)}{advice if code == 1 else ''}")
        sys.stdout.flush()
    except OSError:  # the terminal is gone, and Python would fail on it again at exit
        os._exit(code)
    raise typer.Exit(code)
