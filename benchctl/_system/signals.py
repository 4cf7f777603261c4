"""Turns signals, a log-off and the files of `stop` and `off` into a request to end the run."""

import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

from sequences.engine.run_state import RunControl

_SIGNALS = {
    "SIGINT": "Interrupted from the keyboard.",
    "SIGBREAK": "Interrupted from the keyboard, or the console was closed.",
    "SIGQUIT": "Interrupted from the keyboard.",
    "SIGTERM": "The program was told to terminate.",
    "SIGHUP": "The terminal was closed.",
}
_POLL_S = 0.1
# Windows may allow only 5 s for everything after a log-off, and 2 s before it sleeps.
_WIND_DOWN_S = 1.0
_BEFORE_SLEEP_S = 2.0


@contextmanager
def end_on_signals(control: RunControl) -> Iterator[None]:
    """Makes Ctrl-C and termination signals ask the engine to end, during a `with` block.

    The handler raises no exception, so a signal cannot cut the bench's shutdown short.
    """

    def handle(number: int, _: FrameType | None) -> None:
        reason = _SIGNALS[signal.Signals(number).name]
        control.end("interrupted", reason, at_once=control.request is not None)

    earlier = {}
    if threading.current_thread() is threading.main_thread():
        for number in (getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)):
            # Under nohup the user has asked for the run to outlive its terminal.
            if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
                earlier[number] = signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def end_with_session(control: RunControl) -> Iterator[None]:
    """Ends the run when Windows closes its console, logs off, shuts down or is about to sleep.

    Other systems send signals for the first three, which `end_on_signals` takes.
    """

    def on_end(reason: str) -> None:
        control.end("interrupted", reason)
        hurry = threading.Timer(_WIND_DOWN_S, lambda: control.end("interrupted", "", at_once=True))
        hurry.daemon = True
        hurry.start()

    def on_sleep() -> None:
        reason = (
            "The computer went to sleep. Turn off sleep and hibernation, and keep a laptop's lid "
            "open."
        )
        control.end("fault", reason, at_once=True)
        deadline = time.monotonic() + _BEFORE_SLEEP_S
        while not control.is_safe and time.monotonic() < deadline:
            time.sleep(0.01)

    if sys.platform == "win32":
        from benchctl._system.windows_session import on_session_events

        with on_session_events(on_end, on_sleep, "runner") as error:
            if error:
                warning = f"A log-off or a shutdown may leave the bench on, unnoticed: {error}"
                control.events.append(("notice", warning))
            yield
    else:
        yield


@contextmanager
def end_on_request_files(
    control: RunControl, stop_file: Path | None, off_files: Sequence[Path]
) -> Iterator[None]:
    """Polls for the request files of `stop` and `off`, and ends the run when one appears.

    Files are used because they work on every operating system.
    """
    done = threading.Event()

    def watch() -> None:
        while not done.wait(_POLL_S):
            with suppress(OSError):
                if any(path.exists() for path in off_files):
                    control.end("stopped", "Stopped by `benchctl off`.", at_once=True)
                if stop_file and stop_file.exists():
                    control.end("stopped", "Stopped by `benchctl stop`.")

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()
