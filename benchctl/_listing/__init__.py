"""The public function `runs`, which lists the runs in a folder from the files themselves."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from benchctl._listing.listed_run import ListedRun
from drivers.errors import BenchctlError, InputError, suggest
from drivers.text import PathLike

if TYPE_CHECKING:
    import pandas as pd

_PATIENCE_S = 10.0
_MOST_SUGGESTED = 20


@dataclass(frozen=True)
class RunList(Sequence[ListedRun]):
    """The runs in a folder, the earliest first. It is a sequence of its `runs`.

    Attributes:
        folder: The folder that was searched.
        runs: Each has `path`, `serial`, `cell`, `test`, `start_time_utc`, `status`, `capacity_Ah`,
            `duration_s`, `operator`, `note`, `simulated` and `run_id`.
        notices: Names each file that looks like a run but could not be read, with the reason.
    """

    folder: Path
    runs: tuple[ListedRun, ...]
    notices: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.runs)

    @overload
    def __getitem__(self, index: int) -> ListedRun: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[ListedRun]: ...

    def __getitem__(self, index: int | slice) -> ListedRun | Sequence[ListedRun]:
        return self.runs[index]

    def to_dict(self) -> dict[str, Any]:
        """Returns what `benchctl runs --json` prints."""
        listed = [each.to_dict() for each in self.runs]
        return {"folder": str(self.folder), "runs": listed, "notices": list(self.notices)}

    def table(self) -> "pd.DataFrame":
        """Returns a DataFrame with a row for each run, and a column for each of its attributes."""
        import pandas as pd

        return pd.DataFrame(map(vars, self.runs), columns=list(ListedRun.__annotations__))


def runs(folder: PathLike, *, serial: str | None = None) -> RunList:
    """Lists the runs in a folder and its subfolders, including those that are live or were killed.

    It reads no rows and changes no run. Files of other kinds are passed over.

    Args:
        folder: The folder to search.
        serial: If given, only the runs of the cell with exactly this serial are listed.

    Returns:
        A `RunList`, in the order in which the runs were started.

    Raises:
        InputError: `folder` is no folder, or `serial` is not text.
    """
    top, notices = Path(folder), list[str]()
    if not top.is_dir():
        cause = "is a file, which `benchctl info` describes" if top.exists() else "does not exist"
        raise InputError(f"{top} {cause}. Name a folder.")
    if not isinstance(serial, str | None):
        raise InputError("A serial must be text, so put it in quotes.")
    found = list(_read_files(list(_find_files(top, notices)), notices))
    found.sort(key=lambda each: each.start_time_utc or "")
    if serial is not None:
        from sequences.runfile.layout import comparable_serial

        known = {each.serial for each in found if each.serial}
        wanted = comparable_serial(serial)
        found = [each for each in found if each.serial and comparable_serial(each.serial) == wanted]
        if not found:
            hint = suggest(serial, sorted(known)) if len(known) <= _MOST_SUGGESTED else ""
            notices.append(f"No run has the serial {serial!r}. {hint}".strip())
    return RunList(top, tuple(found), tuple(dict.fromkeys(notices)))


def _find_files(top: Path, notices: list[str]) -> Iterator[Path]:
    def note(error: OSError) -> None:
        notices.append(f"{error.filename}: {error.strerror}.")

    for folder, folders, names in os.walk(top, onerror=note):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "$")))
        # macOS leaves a `._` file beside each file on a stick.
        yield from (Path(folder, name) for name in sorted(names) if not name.startswith("._"))


def _read_files(paths: list[Path], notices: list[str]) -> Iterator[ListedRun]:
    """Reads the files in a process of its own, and in a new one after a file that has ended it."""
    command = [sys.executable, "-P", "-m", __name__, str(_PATIENCE_S)]
    while paths:
        given = json.dumps(list(map(str, paths))).encode("ascii")
        done = subprocess.run(command, input=given, capture_output=True, check=False)
        has_started, *lines = done.stdout.split(b"\n")[:-1] or [b""]
        if not has_started:
            reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise BenchctlError(f"The process that reads the runs did not start. {reason}")
        for path, answer in zip(paths, map(json.loads, lines), strict=False):
            if isinstance(answer, str):
                notices.append(answer)
            elif answer:
                yield ListedRun(**answer | {"path": path})
        if len(lines) < len(paths):
            notices.append(
                f"{paths[len(lines)]} could not be read in {_PATIENCE_S:g} s, or made its reader "
                "crash. If its disk is not just slow, it is damaged. Restore it from a copy."
            )
        paths = paths[len(lines) + 1 :]
