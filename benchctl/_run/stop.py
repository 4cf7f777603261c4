"""The public functions `stop` and `off`, which end a run from another process."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from benchctl._run.job import RunResult
from benchctl._settings.load import Settings, load_bench
from benchctl._system.bench_lock import is_bench_locked, off_request_paths, wait_until_free
from drivers.bench.bench import TOO_SLOW, describe_unsafe
from drivers.bench.drain import warn_at_ending
from drivers.errors import BenchFault, InputError
from drivers.text import PathLike
from sequences.runfile.journal import read_stretch
from sequences.runfile.layout import companion_path
from sequences.runfile.locking import is_live
from sequences.runfile.reader import read_run, run_path
from sequences.runfile.recovery import describe_recovery, find_recovered
from sequences.runfile.sealing import is_being_sealed
from sequences.runfile.tail import live_state

_STOP_PATIENCE_S = 60.0
_POLL_S = 0.1
_BRIEF_SEALING_POLLS = 20
_RUNNER_TIMEOUT_S = 1.0
_TAKEOVER_S = 5.0
_OFF_WITHIN_S = 20.0  # enough for the longest `decay_s`


def stop(path: PathLike) -> RunResult:
    """Ends a running test cleanly and waits until its file is sealed. It can be resumed.

    Args:
        path: The run file of a test that another process or thread is running.

    Returns:
        A `RunResult` with the status and the reason that the run recorded.

    Raises:
        InputError: The file is not a run, or the run is not running.
        BenchFault: The run did not stop within 60 s, not counting the sealing. Use `off`.
    """
    return stop_with_progress(Path(path), lambda _: None)


def stop_with_progress(path: Path, report: Callable[[str], None]) -> RunResult:
    """Does what `stop` does. If sealing is slow, `report` first receives how the test ended."""
    run = run_path(path)
    if not is_live(run):
        status = read_run(run, ()).status
        raise InputError(
            f"{run} is not running: its status is '{status}'. To make a bench safe, use "
            "`benchctl off --bench FILE`."
        )
    stretch = None
    with suppress(OSError), companion_path(run, "journal").open("rb") as file:
        stretch = read_stretch(file)
    deadline, sealing_polls = time.monotonic() + _STOP_PATIENCE_S, 0
    while is_live(run):
        if is_being_sealed(run):
            deadline, sealing_polls = time.monotonic() + _STOP_PATIENCE_S, sealing_polls + 1
            if sealing_polls == _BRIEF_SEALING_POLLS:
                report(f"{_describe_ending(run)} {run} is being sealed.")
        elif time.monotonic() > deadline:
            raise BenchFault(f"{run} has not stopped. Use `benchctl off --bench FILE`.")
        companion_path(run, "stop").touch()
        time.sleep(_POLL_S)
    companion_path(run, "stop").unlink(missing_ok=True)
    path = find_recovered(run, stretch.run_id) if stretch else run
    record, notices = read_run(path, ()), (describe_recovery(run, path),) * (path != run)
    return RunResult(path, record.status, record.reason, record.time_s, notices)


def _describe_ending(run: Path) -> str:
    """Says that the test has ended, with the reason from its journal.

    That reason includes a warning if the bench did not confirm that it is off.
    """
    reason = ""
    with suppress(OSError, InputError):  # on Windows, at the moment that the file is replaced
        reason = live_state(run).get("reason", "")
    return f"The test is no longer running. {reason}".strip()


def off(bench: Settings) -> None:
    """Makes a bench safe: opens the relays and switches the supply and the load off.

    It also ends any run on that bench, and returns once the bench is safe.

    Args:
        bench: A bench file or a dictionary of what it would hold. Calibration certificates and most
            unknown keys are ignored, so that a typo does not prevent switching off.

    Raises:
        InputError: The bench file cannot be used.
        BenchFault: An instrument did not confirm that it is off, a current still flows, a relay
            is welded, or the supply drains the cell while off. The message says which.
    """
    spec = load_bench(bench, lenient=True).value
    if is_bench_locked(spec, "runner"):
        for path in off_request_paths(spec):
            path.touch()
    from drivers.bench.hardware import hardware_bench  # the runner shuts down during this import

    wait_until_free(spec, "runner", _RUNNER_TIMEOUT_S)
    instruments = hardware_bench(spec)
    instruments.controls_temperature = True
    is_in_use = is_bench_locked(spec, "runner") or is_bench_locked(spec, "guardian")
    problems = instruments.make_safe(_OFF_WITHIN_S)
    if problems and is_in_use:
        # Only one program can have a serial or USB port, and a runner or guardian still may.
        wait_until_free(spec, "runner", _TAKEOVER_S)
        wait_until_free(spec, "guardian", _TAKEOVER_S)
    if problems and (is_in_use or TOO_SLOW in problems.values()):
        # A slow computer can use up the first deadline in loading the instruments' libraries.
        problems = instruments.make_safe(_OFF_WITHIN_S)
    instruments.close()
    drain = warn_at_ending(instruments.spec)
    if problems or drain:
        state = describe_unsafe(problems) if problems else "Everything is switched off."
        raise BenchFault(f"{state} {drain}".strip())
