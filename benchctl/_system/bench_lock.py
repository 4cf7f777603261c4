"""Keeps two programs from using one bench, by file locks that end with their process."""

import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout

from drivers.errors import InputError
from drivers.specs.bench_spec import BenchSpec
from sequences.runfile.locking import is_held

Role = Literal["runner", "guardian"]

_LOCK_TIMEOUT_S = 0.3
_GUARDIAN_TIMEOUT_S = 15.0


def _instrument_paths(spec: BenchSpec, suffix: str) -> list[Path]:
    """Returns one path per instrument, since two bench files may share only some instruments."""
    # The same folder for every account and environment, as they all reach the same instruments.
    if sys.platform == "win32":
        folder = Path(os.environ.get("PUBLIC", tempfile.gettempdir())) / "benchctl-locks"
    else:
        folder = Path("/tmp/benchctl-locks")
    with suppress(FileExistsError):
        folder.mkdir()
        folder.chmod(0o777)
    return [folder / f"{_digest(address)}.{suffix}" for address in sorted(spec.addresses)]


def _digest(text: str) -> str:
    return hashlib.sha256(text.lower().encode("utf-8")).hexdigest()[:16]


def is_bench_locked(spec: BenchSpec, role: Role) -> bool:
    """Returns whether a process in this role holds the lock of any of the bench's instruments."""
    return any(map(is_held, _instrument_paths(spec, role)))


def wait_until_free(spec: BenchSpec, role: Role, timeout_s: float) -> bool:
    """Waits until no process in this role locks the bench. Returns False on a timeout."""
    deadline = time.monotonic() + timeout_s
    while is_bench_locked(spec, role):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


@contextmanager
def lock_bench(spec: BenchSpec, role: Role = "runner") -> Iterator[None]:
    """Locks the bench's instruments for a `with` block, or raises `InputError` if one is in use.

    A runner also waits for the previous run's guardian to end, and clears old `off` requests.
    """
    with ExitStack() as locks:
        try:
            for path in _instrument_paths(spec, role):
                locks.enter_context(FileLock(path, timeout=_LOCK_TIMEOUT_S, mode=0o666))
        except Timeout:
            raise InputError(
                "Another benchctl is using this bench, which was left untouched. Wait for it, or "
                "end it with `benchctl stop RUN.h5`."
            ) from None
        if role == "runner":
            if not wait_until_free(spec, "guardian", _GUARDIAN_TIMEOUT_S):
                raise InputError(
                    "The guardian of the last run is still sealing its file or trying to make this "
                    "bench safe. Check the instruments' power and cables, and try again in a few "
                    "minutes."
                )
            for path in off_request_paths(spec):
                path.unlink(missing_ok=True)
        yield


def off_request_paths(spec: BenchSpec) -> list[Path]:
    """Returns the files that `off` creates to tell a run on this bench to end."""
    return _instrument_paths(spec, "off")
