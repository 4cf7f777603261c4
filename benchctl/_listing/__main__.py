"""The process that reads the files for `runs`, given their paths as JSON on its input.

The HDF5 library can loop for ever, or crash, on a damaged file. So it runs here, where that costs
only this process. After a first line, each file gets one of JSON: a run, a notice as text, or null.
"""

import faulthandler
import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import get_args

from analysis.files.output import is_hdf5
from benchctl._listing.listed_run import ListedRun
from benchctl._listing.quick_file import DAMAGE_ERRORS
from benchctl._listing.reading import read_listed_run
from drivers.errors import InputError
from sequences.runfile.journal import read_stretch
from sequences.runfile.layout import Companion
from sequences.runfile.reader import has_lost_its_file, is_journal

_RUN_SUFFIXES = (".h5", ".hdf5")
_COMPANION_SUFFIXES = tuple(f".{name}" for name in get_args(Companion))


def main(patience_s: float) -> None:
    latest: ListedRun | None = None
    print("started", flush=True)
    for path in map(Path, json.load(sys.stdin)):
        answer: object = None
        if _may_be_run(path):
            # This timer runs in C, so it can end the process while HDF5 holds the GIL.
            faulthandler.dump_traceback_later(patience_s, exit=True)
            try:
                if path.suffix != ".journal" or _stands_alone(path, latest):
                    latest = read_listed_run(path)
                    answer = vars(latest)
            except InputError as error:
                answer = str(error)
            except (*DAMAGE_ERRORS, AttributeError) as error:
                answer = f"{path} is damaged ({error}). Restore it from a copy."
                if isinstance(error, OSError) and error.errno:
                    answer = f"{path}: {error.strerror}."
            faulthandler.cancel_dump_traceback_later()
        print(json.dumps(answer, default=str), flush=True)


def _may_be_run(path: Path) -> bool:
    """Returns whether a file is named like a run, is HDF5 under another name, or is a journal."""
    if path.suffix.lower() in _RUN_SUFFIXES:
        return True
    with suppress(OSError):  # a file of another kind need not be readable
        if path.suffix in _COMPANION_SUFFIXES or not path.is_file():
            return is_journal(path)
        return is_hdf5(path)
    return False


def _stands_alone(journal: Path, latest: ListedRun | None) -> bool:
    """Returns whether a journal has lost its run file, which by its name was read just before."""
    with suppress(FileNotFoundError), journal.open("rb") as file:  # sealing may have removed it
        stretch = read_stretch(file)
        own = journal.with_suffix(""), stretch and stretch.run_id
        if latest is None or (latest.path, latest.run_id) != own:
            return has_lost_its_file(journal)
    return False


if __name__ == "__main__":
    main(float(sys.argv[1]))
