"""Polls one run's files, and keeps an immutable view of the run that any thread may use.

It never touches the run's lock, because even testing it could make a `resume` find it taken.
Whether a run is alive is judged from its journal alone, which also reveals a runner that hangs.
"""

import json
import math
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from benchctl._settings.plan import Plan, recorded_plan
from benchctl._watch.history import Event, History
from benchctl._watch.journal_rows import JournalFollower
from benchctl._watch.sealed_rows import SealedPart, SealedReader
from drivers.errors import BenchctlError
from sequences.engine.checkpoint import Checkpoint
from sequences.runfile.envelope import Envelopes, concatenate_envelopes
from sequences.runfile.reader import RunData

_POLL_S = 0.4
_MAX_FAILURES = 5  # on Windows a file cannot be opened at the moment that it is replaced


@dataclass(frozen=True)
class RunView:
    """A snapshot of a run: its status, the engine's state, its curves and its events."""

    record: RunData
    """Its status is the last one written, so a run that has died may still say "running"."""
    state: Checkpoint | None
    plan: Plan | None
    history: History
    latest: Envelopes
    events: tuple[Event, ...]
    last_record_unix_s: float
    is_starting: bool
    """Whether no row has come since the run was started or resumed."""

    def last(self, channel: str) -> tuple[float, float] | None:
        """Returns the time and the value of a channel's latest reading, if it has one."""
        for curves in (self.latest, self.history.outline):
            if channel in curves and len(curves[channel].time_s):
                return float(curves[channel].time_s[-1]), float(curves[channel].values[-1])
        return None

    def curves(self, start_s: float, end_s: float, columns: int) -> Envelopes:
        """Returns each channel decimated to two points per pixel column, plus the end points."""
        curves = concatenate_envelopes([self.history.between(start_s, end_s), self.latest])
        return {
            name: curve.between(start_s, end_s).decimate((end_s - start_s) / columns)
            for name, curve in curves.items()
        }


@dataclass(frozen=True)
class UnavailableRun:
    """Stands in for the view of a run that is loading, not yet created or unreadable."""

    state: str
    reason: str


_LOADING = UnavailableRun("loading", "Reading the run.")
_WAITING = UnavailableRun(
    "waiting", "The file does not exist yet. The run appears here when it starts."
)


class Follower:
    """Keeps `view` up to date while one run starts, grows, is sealed and is resumed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.view: RunView | UnavailableRun = _LOADING
        self.has_polled = threading.Event()
        self._reader = SealedReader(path)
        self._file_signature: tuple[int, ...] | None = None
        self._sealed: SealedPart | None = None
        self._plan: Plan | None = None
        self._polled_unix_s = -math.inf
        self._shown_byte = -1
        self._failures = 0

    def follow(self) -> None:
        """Polls the run forever. This is the body of a thread."""
        while True:
            if self.refresh():
                self.has_polled.set()
                time.sleep(_POLL_S)

    def refresh(self) -> bool:
        """Reads what is new. Returns False if there is more to read straight away."""
        try:
            is_current = self._poll()
            self._failures = 0
            return is_current
        except Exception as error:  # whatever it is, the page must not go on showing an old state
            self._file_signature = None
            self._failures += 1
            if isinstance(error, FileNotFoundError):
                is_new = self._sealed is None
                self.view = (
                    _WAITING if is_new else UnavailableRun("unreadable", "The file is gone.")
                )
            elif self._failures >= _MAX_FAILURES:
                self.view = UnavailableRun("unreadable", str(error))
            return True

    def _poll(self) -> bool:
        began_unix_s, stat = time.time(), self.path.stat()
        if (signature := (stat.st_ino, stat.st_size, stat.st_mtime_ns)) != self._file_signature:
            self._reload_sealed(signature)
        if not self._live.catch_up():
            return False
        if self._live.next_byte != self._shown_byte:
            self.view = self._new_view(stat.st_mtime)
            self._shown_byte = self._live.next_byte
        self._polled_unix_s = began_unix_s
        return True

    def _reload_sealed(self, signature: tuple[int, ...]) -> None:
        """Reads the HDF5 file again after it has been created or replaced."""
        earlier, sealed = self._sealed, self._reader.read(self._sealed)
        if earlier is None or _plan_key(earlier.record) != _plan_key(sealed.record):
            self._plan = None
            with suppress(BenchctlError):  # an imported run has none
                self._plan = recorded_plan(sealed.record, self.path, None)
        self._live = JournalFollower(self.path, sealed.next_stretch, sealed.history)
        self._sealed, self._file_signature, self._shown_byte = sealed, signature, -1

    def _new_view(self, sealed_unix_s: float) -> RunView:
        assert self._sealed
        record, written_unix_s = self._sealed.record, sealed_unix_s
        if attributes := self._live.attributes:
            checkpoint = json.loads(attributes["checkpoint"])
            status, reason = attributes["status"], attributes["reason"]
            record = replace(record, status=status, reason=reason, checkpoint=checkpoint)
            written_unix_s = checkpoint["saved_unix_s"]
        # The runner's clock may differ from ours, but the record arrived after the last poll.
        last_record_unix_s = min(max(written_unix_s, self._polled_unix_s), time.time())
        history, (latest, events) = self._live.history, self._live.latest()
        return RunView(
            record,
            Checkpoint.from_dict(record.checkpoint) if record.checkpoint else None,
            self._plan,
            history,
            latest,
            (*history.events, *events),
            last_record_unix_s,
            is_starting=record.time_s == self._sealed.record.time_s,
        )


def _plan_key(record: RunData) -> tuple[object, ...]:
    """Returns the values whose change means that the plan has to be rebuilt."""
    return record.header.run_id, record.latest_bench
