"""One line of a list of runs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class ListedRun:
    """One run of a folder. What a run does not state is None.

    Attributes:
        path: The run file, or its journal if only that is left.
        serial: The cell's serial.
        cell: The cell's name.
        test: The name of the test or of the sequence.
        start_time_utc: When it was started, in ISO 8601.
        status: As in a `RunResult`, and so "running" or "paused" for a live run.
        capacity_Ah: The charge of its latest discharge from full to the cut-off. One at 1C or less
            is preferred to any later, faster one.
        duration_s: The run's time.
        operator: As given to `run`.
        note: As given to `run`.
        simulated: Whether its instruments were simulated.
        run_id: The run's unique identifier, which a copy of its file shares.
    """

    path: Path
    serial: str | None
    cell: str | None
    test: str
    start_time_utc: str | None
    status: str
    capacity_Ah: float | None
    duration_s: float | None
    operator: str | None
    note: str | None
    simulated: bool
    run_id: str

    def to_dict(self) -> dict[str, Any]:
        """Returns its entry in `benchctl runs --json`, where the capacity is a quantity."""
        fields = dict(vars(self))
        capacity = {"value": fields.pop("capacity_Ah"), "u": None, "U": None, "k": None}
        return {"file": str(fields.pop("path")), **fields, "capacity": capacity | {"unit": "Ah"}}
