"""Shows a run's progress from a thread of its own, so that a stuck terminal cannot stall it."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from benchctl._run.status_text import (
    describe_activity,
    describe_ending,
    describe_outcome,
    describe_reading,
    describe_times,
    describe_values,
)
from benchctl._settings.plan import Plan
from sequences.engine.run_state import RunControl

_REFRESH_S = 0.25
_LOG_EVERY_S = 600.0


@contextmanager
def progress(plan: Plan, control: RunControl, *, logs: bool) -> Iterator[list[str]]:
    """Shows a bar on a terminal. Elsewhere it prints a line for each step, if `logs` is set.

    It yields a list that receives the run's outcome, if that was urgent and has been printed.
    """
    done, logged = threading.Event(), list[str]()

    def show() -> None:
        with suppress(OSError, ValueError):  # the terminal is gone
            if sys.stderr.isatty():
                _draw(plan, control, done)
            elif logs:
                _log(plan, control, done, logged)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield logged
    finally:
        done.set()
        thread.join(1.0)


def _draw(plan: Plan, control: RunControl, done: threading.Event) -> None:
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    with Live(
        Text("Connecting..."),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as live:
        live.refresh()
        while not done.wait(_REFRESH_S):
            if control.outcome:
                live.update(Text(describe_ending(control), "bold"), refresh=True)
            elif reading := control.reading:
                share = plan.estimate.share_done(reading.position, reading.step_elapsed_s)
                bar = Table.grid(padding=(0, 1))
                bar.add_row(
                    ProgressBar(1.0, share, 24), f"{share:4.0%}", describe_times(plan, reading)
                )
                step = describe_activity(plan, control, reading)
                live.update(
                    Group(Text(step, "bold"), Text(describe_values(reading)), bar), refresh=True
                )


def _log(plan: Plan, control: RunControl, done: threading.Event, logged: list[str]) -> None:
    place, logged_s = (-1, False), 0.0
    while not done.wait(_REFRESH_S):
        if control.outcome and not control.is_safe:  # this cannot wait for sealing and hooks
            outcome = describe_outcome(control.outcome.status, control.outcome.reason)
            print(outcome, file=sys.stderr, flush=True)
            logged.append(outcome)
            return
        reading = control.reading
        if reading is None:
            continue
        is_new = (reading.position, reading.is_paused) != place
        if is_new or reading.time_s > logged_s + _LOG_EVERY_S:
            place, logged_s = (reading.position, reading.is_paused), reading.time_s
            print(describe_reading(plan, reading), file=sys.stderr, flush=True)
