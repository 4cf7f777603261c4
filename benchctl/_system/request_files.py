"""Carries an operator's request to the runner, and its answer back, as files beside the run.

Files work on every operating system. Each request has a name of its own in `RUN.h5.requests`, so
that none replaces another. The runner takes one by renaming it, and a sender withdraws one by
removing it, so exactly one of the two succeeds.
"""

import json
import shutil
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import get_args

from benchctl._system.atomic_write import write_atomically
from drivers.errors import InputError
from sequences.engine.checkpoint import Checkpoint
from sequences.engine.operator_requests import Action, OperatorRequest, OperatorRequests
from sequences.runfile.layout import companion_path
from sequences.runfile.locking import is_live
from sequences.runfile.sealing import is_being_sealed, retry_while_in_use
from sequences.runfile.writer import JournalWriter

_POLL_S = 0.05
_PATIENCE_S = 60.0


@dataclass(frozen=True)
class RunnerReply:
    """The engine's answer to a request, and the state of the run by then."""

    answer: str
    is_refused: bool
    is_paused: bool
    time_s: float


class RunEnded(Exception):
    """The run is not running, or has ended before it answered."""

    def __init__(self, *, was_taken: bool) -> None:
        super().__init__()
        self.was_taken = was_taken


def send_request(run: Path, action: Action, text: str = "") -> RunnerReply:
    """Hands a request to the runner, and returns its reply. Raises `RunEnded` if none can come."""
    folder, name = companion_path(run, "requests"), f"{time.time_ns()}-{uuid.uuid4().hex[:8]}"
    posted, taken, reply = (folder / f"{name}.{x}.json" for x in ("posted", "taken", "reply"))
    deadline = time.monotonic() + _PATIENCE_S
    try:
        while True:
            was_live = is_live(run)  # asked first, as a runner may reply and end
            with suppress(FileNotFoundError, PermissionError):
                return RunnerReply(**json.loads(reply.read_text("utf-8")))
            if not was_live:
                raise RunEnded(was_taken=taken.exists())
            if not (posted.exists() or taken.exists()):  # also after a new runner's clearing
                _post(posted, {"action": action, "text": text})
            if is_being_sealed(run):
                deadline = time.monotonic() + _PATIENCE_S
            elif time.monotonic() > deadline and (_remove(posted) or not taken.exists()):
                raise InputError(
                    f"The runner of {run} has not taken the request in {_PATIENCE_S:g} s, so "
                    "nothing was done. A run that an earlier version of benchctl started accepts "
                    "only `benchctl stop`."
                )
            time.sleep(_POLL_S)
    finally:
        for path in (posted, taken, reply):
            _remove(path)
        with suppress(OSError):
            folder.rmdir()


def _post(path: Path, fields: dict[str, object]) -> None:
    """Writes a request, unless another sender removes its folder just then."""

    def attempt() -> None:
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, json.dumps(fields))

    with suppress(FileNotFoundError, FileExistsError):
        retry_while_in_use(attempt)  # Windows refuses the name of a folder that is being removed


def discard_requests(run: Path) -> None:
    """Removes what killed senders have left. A sender that still waits posts its request again."""
    shutil.rmtree(companion_path(run, "requests"), ignore_errors=True)


@contextmanager
def serve_requests(
    run: Path, requests: OperatorRequests, state: Checkpoint, writer: JournalWriter
) -> Iterator[None]:
    """Passes requests on to the engine during a `with` block, from a thread of its own."""
    server, done = _RequestServer(run, requests, state, writer), threading.Event()

    def serve() -> None:
        while not done.wait(2 * _POLL_S):
            server.take_requests()
            server.reply(is_last=False)
        server.reply(is_last=True)

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(1.0)  # a stalled disk must not keep the bench


class _RequestServer:
    """The runner's side. It replies only once the request's event is on the disk."""

    def __init__(
        self, run: Path, requests: OperatorRequests, state: Checkpoint, writer: JournalWriter
    ) -> None:
        self._folder = companion_path(run, "requests")
        self._requests = requests
        self._state = state
        self._writer = writer
        self._taken: dict[str, OperatorRequest] = {}
        self._answered: dict[str, tuple[RunnerReply, int]] = {}
        """Each reply, with the number of batches that were queued before its event."""

    def take_requests(self) -> None:
        with suppress(OSError):
            for path in sorted(self._folder.glob("*.posted.json")):
                with suppress(OSError, ValueError, LookupError, TypeError):
                    self._take(path)

    def _take(self, path: Path) -> None:
        name, fields = path.name.partition(".")[0], json.loads(path.read_text("utf-8"))
        request = OperatorRequest(fields["action"], str(fields["text"]))
        if request.action in get_args(Action):
            path.rename(self._folder / f"{name}.taken.json")
            self._taken[name] = request
            self._requests.submit(request)

    def reply(self, *, is_last: bool) -> None:
        """Writes the replies that are due. With `is_last` the engine has queued all its batches."""
        state, writer = self._state, self._writer
        for name, request in list(self._taken.items()):
            if (answer := request.answer) is not None:
                reply = RunnerReply(answer, request.is_refused, state.is_paused, state.time_s)
                self._answered[name] = reply, writer.queued_batches
                del self._taken[name]
        for name, (reply, earlier_batches) in list(self._answered.items()):
            if (is_last and not writer.failure) or writer.written_batches > earlier_batches:
                with suppress(OSError):
                    if (self._folder / f"{name}.taken.json").exists():  # else its sender has left
                        text = json.dumps(asdict(reply))
                        write_atomically(self._folder / f"{name}.reply.json", text)
                    del self._answered[name]


def _remove(path: Path) -> bool:
    with suppress(OSError):
        path.unlink()
        return True
    return False
