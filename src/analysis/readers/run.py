"""A benchctl run as a Recording."""

from pathlib import Path

import numpy as np
import pandas as pd

from analysis.arrays import Indices
from analysis.recording import Recording
from drivers.errors import InputError
from sequences.runfile.layout import Columns
from sequences.runfile.reader import read_run

_LEADING_COLUMNS = ("time_s", "voltage_V", "current_A", "charge_Ah", "step")
_SHORTEST_GAP_S = 1.0
IMPORTED = "imported"
"""The key in a run's options that tells where its rows came from, if not from a bench."""


def read_run_file(path: Path) -> Recording:
    try:
        return _recording(path)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:  # h5py's, on damage
        raise InputError(
            f"{path} is a damaged run file ({type(error).__name__}). Restore it from a copy."
        ) from None


def _recording(path: Path) -> Recording:
    run = read_run(path)
    columns, steps = run.tables["data"], run.tables["steps"]
    data = pd.DataFrame({name: columns[name] for name in _LEADING_COLUMNS} | columns, copy=False)
    if origin := run.header.options.get(IMPORTED):
        return Recording(
            path=path,
            format=f"benchctl run, imported from {origin['file']} ({origin['format']})",
            data=data if "step" in origin["read_as"] else data.drop(columns="step"),
            start_s=origin["start_s"],
            gaps=np.array(origin["gaps"], np.intp),
            status=run.status,
            reason=run.reason,
            read_as=origin["read_as"],
            notices=tuple(origin["notices"]),
        )
    notices = []
    is_read = np.isfinite(columns["voltage_V"]) & np.isfinite(columns["current_A"])
    if not is_read.all():
        notices.append(
            f"{(~is_read).sum()} row(s) without a voltage or current were left out, the first at "
            f"{columns['time_s'][~is_read][0]:.1f} s."
        )
        data = data[is_read].reset_index(drop=True)
    gaps = _gaps({"time_s": data["time_s"].to_numpy()}, steps)
    if run.status == "running":
        notices.append("The run is still going: these are the rows so far.")
    elif run.status != "complete":
        notices.append(f"The run ended early ({run.status}): {run.reason}")
    if len(gaps):
        notices.append(f"The run was resumed: nothing was logged in {len(gaps)} gap(s).")
    return Recording(
        path=path,
        format="benchctl run",
        data=data,
        start_s=0.0,
        mean_rows=True,
        gaps=gaps,
        accuracy=run.header.accuracy,
        header=run.header,
        status=run.status,
        reason=run.reason,
        steps=pd.DataFrame(steps),
        events=pd.DataFrame(run.tables["events"]),
        notices=tuple(notices),
    )


def _gaps(data: Columns, steps: Columns) -> Indices:
    """Within one sitting each step starts where the one before it ended."""
    if not steps:
        return np.empty(0, np.intp)
    ends_s = steps["end_s"][:-1]
    before_gap_s = ends_s[steps["start_s"][1:] - ends_s > _SHORTEST_GAP_S]
    rows = np.searchsorted(data["time_s"], before_gap_s + _SHORTEST_GAP_S)
    return np.unique(rows[rows < len(data["time_s"])])
