"""Starts a Python process that is no descendant of this one, so that it outlives this one's tree.

`taskkill /T`, Task Manager and a notebook's shutdown end every descendant of the process that
they end. So a starter process, which is this file run as a script, starts the real one and
ends at once. To start quickly, this file imports only from the standard library.
"""

import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

_STARTER_TIMEOUT_S = 30.0


def start_detached(arguments: Sequence[str]) -> tuple[subprocess.Popen[bytes], int]:
    """Starts Python with these arguments. The new process must write nothing until it has input.

    Returns the ended starter, whose unbuffered pipes lead to the new process, and that one's id.
    Raises `OSError` if it could not be started.
    """
    starter = _start_python(["-P", "-S", __file__, sys.executable, *arguments])
    assert starter.stdout
    with suppress(subprocess.TimeoutExpired, ValueError):
        if starter.wait(_STARTER_TIMEOUT_S) == 0:
            return starter, int(starter.stdout.readline())
    with starter:
        starter.kill()
    raise OSError(f"{sys.executable} could not start another process")


def is_confined_to_job() -> bool:
    """Returns whether even a detached process stays in a Windows job object, and ends with it.

    This has to be tried. Where jobs are nested, as in any venv, Windows reports no error when a
    process leaves the inner job and is kept by the outer one.
    """
    if sys.platform == "win32":
        from benchctl._system.windows_api import is_in_job

        if is_in_job(os.getpid()):
            with _start_python(["-P", "-S", "-c", "import os; os.read(0, 1)"]) as trial:
                return is_in_job(trial.pid)
    return False


def _start_python(arguments: Sequence[str]) -> subprocess.Popen[bytes]:
    pipe = subprocess.PIPE
    return _start_apart(sys.executable, arguments, stdin=pipe, stdout=pipe)


def _start_apart(python: str, arguments: Sequence[str], **streams: Any) -> subprocess.Popen[bytes]:
    """Starts Python outside this terminal and process group, and this job object if it allows."""
    options: dict[str, Any] = {"bufsize": 0, "stderr": subprocess.DEVNULL, **streams}
    if sys.platform == "win32":
        # A venv's python.exe is a launcher, which would put its child into a new job object. This
        # is how `multiprocessing` starts the real interpreter in the same venv.
        command = [getattr(sys, "_base_executable", python), *arguments]
        options["env"] = os.environ | {"__PYVENV_LAUNCHER__": python}
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        with suppress(PermissionError):  # `is_confined_to_job` lets the user be warned of this
            leaving = flags | subprocess.CREATE_BREAKAWAY_FROM_JOB
            return subprocess.Popen(command, creationflags=leaving, **options)
        return subprocess.Popen(command, creationflags=flags, **options)
    return subprocess.Popen([python, *arguments], start_new_session=True, **options)


def guardian_notices() -> tuple[str, ...]:
    """Returns a warning if a guardian that is started from here would be killed with the runner."""
    with suppress(OSError):  # then the guardian does not start either, which is reported
        if is_confined_to_job():
            return (
                "The program that started benchctl keeps the guardian in its Windows job object. "
                "If that program is closed or ends the job, runner and guardian are killed "
                "together and the instruments stay on. Start benchctl from a terminal of its own.",
            )
    return ()


if __name__ == "__main__":
    _process = _start_apart(sys.argv[1], sys.argv[2:], stdin=sys.stdin, stdout=sys.stdout)
    os.write(sys.stdout.fileno(), b"%d\n" % _process.pid)
    os._exit(0)
