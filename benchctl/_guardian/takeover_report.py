"""What a guardian does once it has switched off: it seals the run and calls the user's hooks."""

import threading
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from benchctl._hooks import Hooks, HookSubject, Notification
from drivers.bench.bench import describe_unsafe
from drivers.bench.drain import warn_at_ending
from drivers.specs.bench_spec import BenchSpec


def report_takeover(
    config: dict[str, Any], cause: str, problems: dict[str, str]
) -> threading.Thread:
    """Records in the run file that the guardian took over, and calls the hooks.

    Returns once the run is sealed, with the thread in which the hooks are finishing.
    """
    when = datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
    bench_state = (
        describe_unsafe(problems) if problems else "It left the bench off and the relays open."
    )
    if drain := warn_at_ending(BenchSpec.model_validate(config["bench"])):
        bench_state = f"{describe_unsafe(problems) if problems else 'It switched off.'} {drain}"
    message = f"The runner {cause}, and the guardian took over at {when}. {bench_state}"
    run, hooks = Path(config["run"]), Hooks(**config["hooks"])
    notification = Notification(
        HookSubject(**config["subject"]), "interrupted", message, is_safe=not (problems or drain)
    )
    webhook_failures = hooks.call_webhook(notification)
    _record_event(run, "guardian", message, is_reason=True)

    def finish_hooks() -> None:
        # There is no terminal, so failures go into the run file. Output may hold secrets.
        if failures := hooks.run_command(notification, quotes_output=False) + webhook_failures():
            _record_event(run, "notice", " ".join(failures), is_reason=False)

    thread = threading.Thread(target=finish_hooks)
    thread.start()
    return thread


def _record_event(run: Path, kind: str, message: str, *, is_reason: bool) -> None:
    """Seals the run and appends an event. With `is_reason` it is also why the run ended."""
    from sequences.runfile.locking import lock_run
    from sequences.runfile.notes import add_note
    from sequences.runfile.recovery import recover

    # Errors are ignored: an unsealed run is still readable, and the hooks must run in any case.
    with suppress(Exception), lock_run(run, wait_s=2.0):
        add_note(recover(run), kind, message, is_reason=is_reason)
