"""The public functions `run` and `resume`, and the jobs that they execute."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from benchctl._bench.simulated import SimulationSetup, cell_notices
from benchctl._hooks import Command, Hooks
from benchctl._notebook.progress import showing_progress
from benchctl._run.gap_charge import current_left_flowing_A, describe_left_flowing
from benchctl._run.interventions import end_pause
from benchctl._run.job import Job, RunResult, require_new
from benchctl._run.status_text import share_and_line
from benchctl._settings.load import SequenceLike, Settings
from benchctl._settings.plan import make_plan, recorded_plan
from benchctl._system.bench_lock import is_bench_locked, wait_until_free
from benchctl._system.detach import guardian_notices
from drivers.errors import BenchFault, InputError
from drivers.text import PathLike
from sequences.engine.checkpoint import Checkpoint
from sequences.runfile.layout import companion_path
from sequences.runfile.locking import lock_run
from sequences.runfile.reader import has_lost_its_file, read_run, read_sealed, run_path
from sequences.runfile.recovery import describe_recovery, recover
from sequences.runfile.sealing import UNSEALED_PREFIX, seal

_GUARDIAN_TIMEOUT_S = 600.0  # the guardian may be sealing weeks of rows
_TRUE_STATE = ("truth/soc", "truth/current_A", "data/time_s")


class RunAborted(BenchFault):
    """A run ended on a limit or a fault. The data up to that moment is saved.

    Attributes:
        result: The `RunResult`, with the run file's path, the status and the reason.
    """

    def __init__(self, result: RunResult) -> None:
        super().__init__(f"{result.path} ended as '{result.status}': {result.reason}")
        self.result = result


def run(
    sequence: SequenceLike,
    *,
    cell: Settings,
    output: PathLike,
    bench: Settings | None = None,
    sim: bool = False,
    options: Mapping[str, Any] | None = None,
    soc: float | None = None,
    seed: int = 0,
    faults: Iterable[str] = (),
    on_end: Command | None = None,
    webhook: str | None = None,
    try_hooks: bool = False,
    serial: str | None = None,
    operator: str | None = None,
    note: str | None = None,
) -> RunResult:
    """Runs a test and records it. Unlike the command, it does not ask before switching on.

    Args:
        sequence: A built-in test's name, a sequence file, a dictionary of what such a file would
            hold, or a list of steps such as `["Discharge at 1C for 6 minutes"]`.
        cell: A built-in cell's name, a cell file or a dictionary of what it would hold. With `sim`
            it may also be a fitted model's JSON file.
        output: The HDF5 run file to create. An existing run is never overwritten.
        bench: A bench file or a dictionary of what it would hold. It is required unless `sim` is
            set, which defaults to the fully equipped simulated bench.
        sim: Whether to simulate the cell and the instruments instead of connecting to them.
        options: Options of a built-in test, such as `{"current": "1.5A"}`. See `catalog`.
        soc: The state of charge at the start, 0 to 1. By default it is unknown on a real bench. A
            simulated cell starts at 0.1 if the test begins by charging, and otherwise at 1.
        seed: The random seed for the errors of the simulated instruments.
        faults: Faults to inject into the simulated bench, each as `"NAME@SECONDS"`.
        on_end: A command to run when the test ends for any reason, as a command line or a list of
            arguments. It is started without a shell.
        webhook: A URL that receives a JSON POST when the test ends for any reason.
        try_hooks: Whether to call `on_end` and `webhook` once beforehand, and to start the test
            only if they succeed.
        serial: The cell's serial, in place of any in its file.
        operator: The name of who runs the test.
        note: A note to record at the start.

    Returns:
        A `RunResult` whose status is "complete", or "stopped" after `stop` or `off`.

    Raises:
        InputError: An argument or a file was refused, the test failed the pre-flight checks,
            `output` exists, the bench is in use, or the trial of a hook failed.
        RunAborted: The run ended on a limit or a fault. This is an exception so that a script does
            not go on with that cell.
        BenchFault: The instruments could not be connected, or the guardian did not start.
        KeyboardInterrupt: The run was interrupted. The bench has been shut down and the data saved
            by then.
    """
    hooks = Hooks.from_arguments(on_end, webhook)
    job = new_job(sequence, cell, output, bench, sim, options, soc, seed, faults)
    job.add_labels(serial, operator, note)
    return _execute_or_raise(job, hooks, try_hooks)


def resume(
    path: PathLike,
    *,
    bench: Settings | None = None,
    force: bool = False,
    on_end: Command | None = None,
    webhook: str | None = None,
    try_hooks: bool = False,
) -> RunResult:
    """Continues a run that is paused or has ended early, in the same file and without asking.

    A paused run goes on in the process that runs it, and this returns at once. One that has ended
    is run here, until it ends again.

    Args:
        path: The run file, or its journal. If the run file was deleted it is made again from the
            journal. If it was overwritten, the run goes on in `RUN.recovered.h5`.
        bench: A bench file or dictionary to use instead of the recorded one, for example after an
            address has changed. Its accuracy and calibration must be the same.
        force: Whether to skip the check that the cell's voltage matches the cell that the run left.
            That check catches a swapped, used or badly connected cell.
        on_end: A command to run when the test ends, as in `run`. Hooks are not stored in the run
            file, so they have to be given again.
        webhook: A URL that receives a JSON POST when the test ends, as in `run`.
        try_hooks: Whether to call both hooks once beforehand, and to resume only if they succeed.

    Returns:
        A `RunResult` whose status is "complete", or "stopped" after `stop` or `off`. For a run that
        was paused it is "running".

    Raises:
        InputError: The run is complete, imported, still running or missing its journal, or the cell
            or the bench does not match it. Or it is paused, and a bench or hooks were given.
        RunAborted: The run ended on a limit or a fault.
        BenchFault: The instruments could not be connected, or the guardian did not start.
        KeyboardInterrupt: The run was interrupted. The bench has been shut down and the data saved
            by then.
    """
    hooks = Hooks.from_arguments(on_end, webhook)
    has_settings = any(each is not None for each in (bench, on_end, webhook))
    if result := end_pause(Path(path), has_settings=has_settings):
        return result
    return _execute_or_raise(resumed_job(path, bench, force)[0], hooks, try_hooks)


def new_job(
    sequence: SequenceLike,
    cell: Settings,
    output: PathLike,
    bench: Settings | None,
    sim: bool,
    options: Mapping[str, Any] | None,
    soc: float | None,
    seed: int,
    faults: Iterable[str],
) -> Job:
    """Checks the arguments of `run` and returns the job for a new run, not yet started."""
    faults = tuple(faults)
    if bench is None and not sim:
        raise InputError("Name the bench with --bench FILE, or simulate one with --sim.")
    if faults and not sim:
        raise InputError("A fault can only be injected into a simulated bench: add --sim.")
    plan = make_plan(sequence, cell, bench, options, soc, is_dry=sim)
    require_new(Path(output))
    notices, simulation = plan.notices, None
    if sim:
        assert plan.soc is not None
        simulation = SimulationSetup.for_cell(plan.cell, plan.soc, seed, faults)
        notices += cell_notices(plan.cell)
    else:
        notices += guardian_notices()
    return Job(plan, Path(output), simulation, Checkpoint.fresh(plan.cell, plan.soc), notices)


def resumed_job(run: PathLike, bench: Settings | None, force: bool) -> tuple[Job, str]:
    """Seals a run and returns the job that continues it, and the reason why it had ended."""
    path, recovery = _recover_if_lost(Path(run))
    record = read_sealed(path)
    header = record.header
    if not header.bench:
        cause = "was imported" if header.options else "does not say which test it was"
        raise InputError(f"{recovery}{path} {cause}, so there is no test to resume.")
    plan = recorded_plan(record, path, bench)
    if not is_bench_locked(plan.bench, "runner"):
        wait_until_free(plan.bench, "guardian", _GUARDIAN_TIMEOUT_S)
    with lock_run(path, wait_s=3.0):
        companion_path(path, "stop").unlink(missing_ok=True)
        seal(path)
        if companion_path(path, "stop").exists():
            raise InputError(
                f"{path} was not resumed, because `benchctl stop` was called in the meantime."
            )
        record = read_run(path, _TRUE_STATE if header.simulation else ("data/current_A",))
    if record.status == "complete":
        raise InputError(f"{recovery}{path} is complete, so there is nothing to resume.")
    if record.reason.startswith(UNSEALED_PREFIX):
        raise InputError(
            f"{path} has lost its journal, so the point from which to resume is not known. Put "
            f"that file beside it as {companion_path(path, 'journal').name}. ({record.reason})"
        )
    state = Checkpoint.fresh(plan.cell, header.initial_soc)
    if record.checkpoint:
        state = Checkpoint.from_dict(record.checkpoint)
    simulation = SimulationSetup.resuming(record, path) if header.simulation else None
    notices = () if simulation else guardian_notices()
    job = Job(plan, path, simulation, state, notices, header, checks_voltage=not force)
    if simulation is None:
        job.left_flowing_A = current_left_flowing_A(record, plan.bench)
    if job.left_flowing_A:
        job.notices += (describe_left_flowing(job.left_flowing_A),)
    if recovery:
        job.notices += (recovery.strip(),)
    return job, record.reason or "It was cut off."


def _recover_if_lost(given: Path) -> tuple[Path, str]:
    """Returns the path of the run, and a sentence if its file had to be made from its journal."""
    path = run_path(given)
    if not has_lost_its_file(given):
        return path, ""
    with lock_run(path, wait_s=3.0):
        recovered = recover(path)
    return recovered, f"{describe_recovery(path, recovered)} "


def _execute_or_raise(job: Job, hooks: Hooks, try_hooks: bool) -> RunResult:
    control = job.make_control(hooks, try_hooks=try_hooks)
    with showing_progress(lambda: share_and_line(job.plan, control)):
        result = job.execute(control)
    if result.status == "interrupted":
        raise KeyboardInterrupt(result.reason)
    if result.status in ("tripped", "fault"):
        raise RunAborted(result)
    return result
