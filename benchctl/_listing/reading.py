"""Reads one line of a list of runs, from a few attributes and without reading the rows."""

import json
import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from benchctl._listing.listed_run import ListedRun
from benchctl._listing.quick_file import QuickFile, open_quickly
from sequences.runfile.layout import SKIPPED, TEXT_LABELS, companion_path
from sequences.runfile.locking import is_live
from sequences.runfile.reader import read_run
from sequences.runfile.sealing import UNSEALED_PREFIX
from sequences.runfile.tail import unsealed_state

_TEXTS = ("run_id", "name", "start_time_utc", "status", "reason", "checkpoint")
_NUMBERS = ("segments", "simulated", "capacity_Ah", "initial_soc")
_VOLTAGE = re.compile(r"([\d.]+) ?(m?)V(?!/)", re.IGNORECASE)  # but no slope, such as 1 mV/min
_FULL_SOC = 0.99
_NEAR_TOP = 1 / 12  # of the cell's window
_LARGEST_REPLAY_BYTES = 20 << 20


def read_listed_run(path: Path) -> ListedRun:
    """Reads a run file, or a journal that has lost its own. Raises `InputError` if it is no run."""
    if path.suffix == ".journal":
        record = read_run(path, ())
        state = {"status": record.status, "reason": record.reason}
        fields = dict(record.header) | state | {"checkpoint": json.dumps(record.checkpoint)}
        return _describe(path, None, fields, record.header.cell)
    base = open_quickly(path)
    fields = {name: base.text(name) for name in (*_TEXTS, *filter(base.has, TEXT_LABELS))}
    fields |= {name: base.number(name) for name in _NUMBERS}
    (cell,) = base.texts("setup/cell")
    return _describe(path, base, fields | unsealed_state(path, fields), json.loads(cell))


def _describe(
    path: Path, base: QuickFile | None, fields: Mapping[str, Any], cell: Mapping[str, Any]
) -> ListedRun:
    """`base` is the open run file, or None if only the journal is left."""
    checkpoint, status = json.loads(fields["checkpoint"]), str(fields["status"])
    if status == "running" or fields["reason"].startswith(UNSEALED_PREFIX):
        is_paused = status == "running" and checkpoint.get("is_paused")
        run = path.with_suffix("") if base is None else path
        status = ("paused" if is_paused else "running") if is_live(run) else "interrupted"
    return ListedRun(
        path=path,
        cell=cell.get("name"),
        test=str(fields["name"]),
        start_time_utc=str(fields["start_time_utc"]) or None,
        status=status,
        capacity_Ah=_capacity_Ah(path, base, fields, cell, checkpoint.get("gauge", {})),
        duration_s=checkpoint.get("time_s"),
        simulated=bool(fields["simulated"]),
        run_id=str(fields["run_id"]),
        **{name: fields.get(name) for name in TEXT_LABELS},
    )


def _capacity_Ah(
    path: Path,
    base: QuickFile | None,
    fields: Mapping[str, Any],
    cell: Mapping[str, Any],
    gauge: Mapping[str, Any],
) -> float | None:
    """Takes the capacity from the engine's own count, which the checkpoint holds.

    The count replaces the rated capacity after each discharge at up to 1C that follows a full
    charge. Of other discharges to a voltage it keeps the latest, which may be only a pulse.
    """
    if not (gauge and cell):
        return None
    if gauge["capacity_Ah"] != fields["capacity_Ah"]:
        return float(gauge["capacity_Ah"])
    if not (latest_Ah := gauge.get("last_discharge_Ah")):
        return None
    journal = path if base is None else companion_path(path, "journal")
    first_V: Callable[[], Any]
    if base is not None and not journal.exists():
        texts, endings = base.texts("steps/text"), base.texts("steps/ended_by")
        first_V = partial(base.first_numbers, "data/voltage_V")
    elif journal.stat().st_size <= _LARGEST_REPLAY_BYTES:
        tables = read_run(path, ("steps/text", "steps/ended_by", "data/voltage_V")).tables
        texts, endings = tables["steps"]["text"].tolist(), tables["steps"]["ended_by"].tolist()
        first_V = partial(tables["data"]["voltage_V"].take, [0])
    else:
        return None
    is_full = _was_full_discharge(texts, endings, first_V, fields["initial_soc"], cell)
    return float(latest_Ah) if is_full else None


def _was_full_discharge(
    texts: list[str],
    endings: list[str],
    first_V: Callable[[], Any],
    initial_soc: float | None,
    cell: Mapping[str, Any],
) -> bool:
    """Returns whether the latest discharge to a voltage ran from full to a cut-off."""
    low_V, high_V = cell["voltage_min_V"], cell["voltage_max_V"]
    top_V = high_V - _NEAR_TOP * (high_V - low_V)
    moving = (
        (verb, text, ending)
        for text, ending in zip(texts[::-1], endings[::-1], strict=True)
        if (verb := text.split()[0].lower()) not in ("rest", "soak")
    )
    ends_V = (_volts(ending) for verb, _, ending in moving if verb == "discharge")
    if not next(filter(None, ends_V), math.inf) <= (low_V + high_V) / 2:
        return False
    if before := next(moving, None):
        verb, text, ending = before
        reached_V = _volts({"hold": text, "charge": ending}.get(verb, ""))
        return ending != SKIPPED and (reached_V or 0.0) >= top_V
    if initial_soc is not None and not math.isnan(initial_soc):
        return bool(initial_soc >= _FULL_SOC)
    return bool((first_V() >= top_V).any())


def _volts(text: str) -> float | None:
    found = _VOLTAGE.search(text)
    return float(found[1]) / (1000 if found[2] else 1) if found else None
