"""Ends a run, or makes a bench safe, from another program."""

import time
from pathlib import Path

from benchctl._claim import is_claimed, off_requests, wait_until_free
from benchctl._config import PathLike, Settings, load_bench
from benchctl._job import RunResult
from drivers.bench import describe_unsafe
from drivers.errors import BenchFault, InputError
from sequences.runfile.layout import beside
from sequences.runfile.locking import is_live
from sequences.runfile.reader import read_run

_STOP_PATIENCE_S = 120.0  # sealing a long run takes most of it
_RUNNER_PATIENCE_S = 1.0


def stop(path: PathLike) -> RunResult:
    """Ends a running test cleanly, and waits for that. It can be resumed."""
    run = Path(path)
    if not is_live(run):
        status = read_run(run, ()).status
        raise InputError(
            f"{run} is not running: its status is '{status}'. To make a bench safe, use "
            "`benchctl off --bench FILE`."
        )
    deadline = time.monotonic() + _STOP_PATIENCE_S
    while is_live(run):
        if time.monotonic() > deadline:
            raise BenchFault(f"{run} has not stopped. Use `benchctl off --bench FILE`.")
        beside(run, "stop").touch()
        time.sleep(0.1)
    beside(run, "stop").unlink(missing_ok=True)
    record = read_run(run, ())
    return RunResult(run, record.status, record.reason, record.checkpoint.get("time_s", 0.0))


def off(bench: Settings) -> None:
    """Opens the relays and switches supply and load off, ending any run on that bench."""
    spec = load_bench(bench, lenient=True).value
    if is_claimed(spec, "runner"):
        for path in off_requests(spec):
            path.touch()
    from drivers.hardware import hardware_bench  # the runner acts while this loads

    wait_until_free(spec, "runner", _RUNNER_PATIENCE_S)
    instruments = hardware_bench(spec)
    instruments.controls_temperature = True
    problems = instruments.make_safe()
    instruments.close()
    if problems:
        raise BenchFault(describe_unsafe(problems))
