"""The guardian process: monitors the runner's heartbeat, and switches off if it stops."""

import json
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

import psutil

from benchctl._guardian import DONE, HEARTBEAT, HEARTBEAT_TIMEOUT_S, RESCUE
from benchctl._guardian.takeover_report import report_takeover
from benchctl._system.bench_lock import lock_bench
from benchctl._system.keep_awake import keep_awake
from drivers.bench.bench import Bench
from drivers.bench.hardware import hardware_bench
from drivers.clock import awake_s
from drivers.links.visa import resource_manager
from drivers.specs.bench_spec import BenchSpec

_RETRY_TIMEOUT_S = 600.0
_RETRY_S = 2.0
_DYING_S = 0.3


def _listen(lines: queue.SimpleQueue[bytes]) -> None:
    with suppress(OSError):
        for line in sys.stdin.buffer:
            lines.put(line)
            if line in (DONE, RESCUE):
                return  # on Windows, a pending read of the input can hang the loading of a library
    lines.put(b"")


def _acknowledge() -> None:
    with suppress(OSError):
        os.write(sys.stdout.fileno(), b"\n")


def _monitor_runner(runner: psutil.Process, session_ends: list[str]) -> bytes | str:
    """Returns the runner's final message, or a text that says how it died.

    A runner that sends no heartbeat in time is killed. So is one that is still there when
    `session_ends` gets an entry, since Windows tells the guardian last of all.
    """
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(lines,), daemon=True).start()
    deadline = awake_s() + HEARTBEAT_TIMEOUT_S
    while (awake_s() < deadline and not session_ends) or not lines.empty():
        try:
            line = lines.get(timeout=0.2)
        except queue.Empty:
            if runner.is_running():  # a child of the runner may keep the pipe open after it
                continue
            line = b""
        if not line:
            return "was killed or crashed"
        if line in (DONE, RESCUE):
            return line
        if line == HEARTBEAT:
            deadline = awake_s() + HEARTBEAT_TIMEOUT_S
        _acknowledge()
    # A hung runner holds the NI task and the bus, and might wake up and switch something on.
    with suppress(psutil.Error):
        runner.kill()
        deadline = awake_s() + _DYING_S
        while runner.status() != psutil.STATUS_ZOMBIE and awake_s() < deadline:
            time.sleep(0.005)  # its serial and USB ports are free only once it has gone
    if session_ends:
        return "was ended because Windows was closing its programs"
    return f"hung for {HEARTBEAT_TIMEOUT_S:g} s and was ended"


def _make_safe(bench: Bench) -> dict[str, str]:
    problems = bench.make_safe()
    bench.close()
    return problems


def _retry_make_safe(
    spec: BenchSpec, new_bench: Callable[[], Bench], problems: dict[str, str]
) -> None:
    """Retries the shutdown until no current or heat can reach the cell, or the time is up."""
    deadline = awake_s() + _RETRY_TIMEOUT_S
    while spec.leaves_a_hazard(problems) and awake_s() < deadline:
        time.sleep(_RETRY_S)
        problems = _make_safe(new_bench())


def main() -> None:
    """Reads the configuration, monitors the runner and takes over unless it reports `DONE`."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        # A shutdown signals both processes, and this one has to outlast the other.
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    if not (line := sys.stdin.buffer.readline()):
        return
    config = json.loads(line)
    spec, runner = BenchSpec.model_validate(config["bench"]), psutil.Process(config["runner"])
    resource_manager(spec.visa.library)  # loaded now, as there is no time for it later

    def new_bench() -> Bench:
        bench = hardware_bench(spec)
        bench.controls_temperature = config["controls_temperature"]
        return bench

    bench = new_bench()
    session_ends: list[str] = []
    with lock_bench(spec, "guardian"), ExitStack() as stack:
        if sys.platform == "win32":
            from benchctl._system.windows_session import on_session_events

            stack.enter_context(on_session_events(session_ends.append, None, "guardian"))
        _acknowledge()
        ending = _monitor_runner(runner, session_ends)
        if ending == DONE:
            return
        problems = _make_safe(bench)
        retry_thread = threading.Thread(target=_retry_make_safe, args=(spec, new_bench, problems))
        retry_thread.start()
        hook_thread = None
        if isinstance(ending, str) and config["run"]:
            hook_thread = report_takeover(config, ending, problems)
        retry_thread.join()
    if hook_thread:
        hook_thread.join()  # with the bench released, so that a slow hook holds up no other run


if __name__ == "__main__":
    with keep_awake():  # the runner's own request to stay awake ends when it dies
        main()
    os._exit(0)  # a thread may be stuck on the input or in an instrument
