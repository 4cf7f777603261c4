"""The public functions `pause`, `skip` and `note`, and the part of `resume` that ends a pause."""

import json
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from benchctl._run.job import RunResult
from benchctl._settings.labels import require_text
from benchctl._system.bench_lock import is_bench_locked, wait_until_free
from benchctl._system.request_files import RunEnded, send_request
from drivers.errors import BenchFault, InputError
from drivers.specs.bench_spec import BenchSpec
from drivers.text import PathLike
from sequences.engine.operator_requests import Action
from sequences.runfile.layout import companion_path
from sequences.runfile.locking import is_live, lock_run
from sequences.runfile.notes import add_note
from sequences.runfile.reader import has_lost_its_file, read_run, read_sealed, run_path
from sequences.runfile.sealing import UNSEALED_PREFIX
from sequences.runfile.tail import live_state

_RETRY_S = 0.05
_GUARDIAN_S = 15.0


def pause(path: PathLike) -> RunResult:
    """Switches the current of a running test off until `resume`, and returns once it is off.

    The run goes on recording, checking its limits and holding its temperature. A run that is
    paused already stays so.

    Args:
        path: The run file of a test that another process or thread is running.

    Returns:
        A `RunResult` whose status is "paused", and whose reason names the step.

    Raises:
        InputError: The file is not a run, or the run is not running.
        BenchFault: The run ended on a limit or a fault before it was paused.
    """
    return _ask_running(run_path(Path(path)), "pause")


def skip(path: PathLike) -> RunResult:
    """Ends the present step of a running test, which goes on with the next.

    A paused run stays paused, at the start of the next step. Skipping the last step ends the run.

    Args:
        path: The run file of a test that another process or thread is running.

    Returns:
        A `RunResult` whose reason names the step that was skipped, and whose status, "running" or
        "paused", is that of this moment.

    Raises:
        InputError: The file is not a run, or the run is not running.
        BenchFault: The run ended on a limit or a fault before the step was skipped.
    """
    return _ask_running(run_path(Path(path)), "skip")


def note(path: PathLike, text: str) -> RunResult:
    """Adds a note to a run's events: at the present time, or at the end of a run that has ended.

    Args:
        path: The run file.
        text: The note. It is stored as it is, and may have several lines.

    Returns:
        A `RunResult` with the run's status, and its time by then as `duration_s`.

    Raises:
        InputError: The text is empty, or the file is not a run or cannot be written.
    """
    run, text = run_path(Path(path)), require_text(text, "The note")
    may_be_recorded = False
    while True:
        try:
            return _ask(run, "note", text)
        except RunEnded as ending:
            may_be_recorded |= ending.was_taken
        _require_whole(run)
        _wait_for_guardian(run)
        with ExitStack() as stack:
            try:
                stack.enter_context(lock_run(run))
            except InputError:
                if not is_live(run):
                    raise
                time.sleep(_RETRY_S)  # a resume, a guardian or another note has come between
                continue
            if not (may_be_recorded and _is_last_note(run, text)):
                add_note(run, "note", text, is_reason=False)
        record = read_run(run, ())
        return RunResult(run, record.status, "The note is recorded.", record.time_s)


def end_pause(path: Path, *, has_settings: bool) -> RunResult | None:
    """Lets a paused run go on. Returns None if the run has ended, and so needs a new runner.

    `has_settings` says that a bench or hooks were given, which a live runner cannot take.
    """
    run = run_path(path)
    if not (is_live(run) and _is_paused(run)):
        return None
    if has_settings:
        raise InputError(
            f"{run} is only paused, and keeps its bench and its hooks. Resume it without them, or "
            f"first end it with `benchctl stop {run}`."
        )
    with suppress(RunEnded):
        return _ask(run, "resume")
    return None


def _is_paused(run: Path) -> bool:
    """Returns whether the last record of the run's journal was written in a pause."""
    with suppress(InputError):
        state = live_state(run)
        if state.get("status") == "running":
            return bool(json.loads(state["checkpoint"]).get("is_paused"))
    return False


def _ask(run: Path, action: Action, text: str = "") -> RunResult:
    reply = send_request(run, action, text)
    if reply.is_refused:
        raise InputError(f"{run} is running. {reply.answer}")
    return RunResult(run, "paused" if reply.is_paused else "running", reply.answer, reply.time_s)


def _ask_running(run: Path, action: Action) -> RunResult:
    try:
        return _ask(run, action)
    except RunEnded as ending:
        record = read_run(run, ())
        if ending.was_taken and record.status in ("tripped", "fault"):
            raise BenchFault(f"{run} has ended as '{record.status}': {record.reason}") from None
        raise InputError(
            f"{run} is not running, so there is nothing to {action}. Its status is "
            f"'{record.status}': {record.reason}"
        ) from None


def _require_whole(run: Path) -> None:
    """Raises `InputError` unless the run's file is there, with any journal that it needs."""
    if has_lost_its_file(run):
        raise InputError(
            f"{run} is missing, but its journal is there. `benchctl resume` rebuilds it."
        )
    if (reason := read_run(run, ()).reason).startswith(UNSEALED_PREFIX) and not is_live(run):
        # Sealing would make the journal look like one that is sealed already.
        raise InputError(f"{run} lacks its journal. Put that beside it first. ({reason})")


def _wait_for_guardian(run: Path) -> None:
    """Lets the guardian of a runner that has just died record its own note first."""
    if companion_path(run, "journal").exists():
        with suppress(ValueError):  # a journal that stands alone may name no bench
            spec = BenchSpec.model_validate(read_sealed(run).latest_bench)
            if not is_bench_locked(spec, "runner"):
                wait_until_free(spec, "guardian", _GUARDIAN_S)


def _is_last_note(run: Path, text: str) -> bool:
    events = read_run(run, ("events",)).tables["events"]
    return text in events["message"][events["kind"] == "note"][-1:] if events else False
