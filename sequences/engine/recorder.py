"""Turns rows, steps and events into batches for the run file."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.sampler import Floats, Rows
from sequences.engine.row_means import average_rows, mean_starts
from sequences.language.schedule import ScheduledStep
from sequences.runfile.layout import Batch, Columns, event_columns

FLUSH_EVERY_S = 0.4
# While a long mean is still being gathered, a record only brings the checkpoint up to date.
IDLE_FLUSH_EVERY_S = 1.2
_RESTING_FLUSH_EVERY_S = 3.0
_FLUSH_ROWS = 20_000  # few enough for a dry run to reuse its memory

COUNTED_CURRENT = "counted_A"
"""The key in `Rows.extra` of a current for the charge count, where it is not the recorded one."""


class Sink(Protocol):
    """A destination for batches, such as the writer of a run file."""

    def append(self, batch: Batch) -> None: ...


@dataclass
class _OpenStep:
    """The step that is being recorded."""

    position: int
    scheduled: ScheduledStep
    start_s: float
    ended_by: str = "unfinished"


def _round_to_float32(values: Floats) -> Floats:
    """Rounds to single precision. Seven digits exceed any instrument, and the zeros compress."""
    return values.astype(np.float32).astype(np.float64)


class Recorder:
    """Buffers rows, averages them to the step's recording period, and sends batches to a sink."""

    def __init__(
        self,
        sink: Sink,
        checkpoint: Callable[[], str],
        *,
        step_number: int,
        time_s: float,
        charge_Ah: float,
    ) -> None:
        """The keyword arguments are those of the run's last row."""
        self._sink = sink
        self._checkpoint = checkpoint
        self.step_number = step_number
        self.time_s = time_s
        self._charge_Ah = charge_Ah
        self._step: _OpenStep | None = None
        self._rows_per_mean = 1
        self._unwritten: list[Rows] = []
        self._unwritten_count = 0
        self._columns: dict[str, list[NDArray[Any]]] = defaultdict(list)
        self._ready_count = 0
        self._flushed_at = time.monotonic()

    def begin_step(self, position: int, scheduled: ScheduledStep) -> None:
        """Closes the open step and starts recording the next."""
        self._close_step()
        self.step_number += 1
        self._step = _OpenStep(position, scheduled, self.time_s)

    def set_rows_per_mean(self, count: int) -> None:
        """Writes out the buffered rows, and averages every `count` rows into one from now on.

        A step that is also logged on a change of voltage gets shorter means where that moves.
        """
        self._write_rows(whole_means_only=False)
        self._rows_per_mean = count

    def set_end_reason(self, ended_by: str) -> None:
        """Records why the open step ended. It keeps all rows until the next step's edge."""
        if self._step and self._step.ended_by == "unfinished":
            self._step.ended_by = ended_by

    def add_rows(self, rows: Rows) -> None:
        self._unwritten.append(rows)
        self._unwritten_count += len(rows)
        self.time_s = float(rows.time_s[-1])

    def add_event(self, kind: str, message: str) -> None:
        self.add_columns(event_columns(self.time_s, kind, message))

    def add_columns(self, columns: Columns) -> None:
        for name, values in columns.items():
            self._columns[name].append(values)

    def flush_if_due(self) -> None:
        """Flushes if enough rows have gathered or enough wall-clock time has passed."""
        waited_s = time.monotonic() - self._flushed_at
        if self._unwritten_count + self._ready_count > _FLUSH_ROWS or (
            waited_s >= FLUSH_EVERY_S and waited_s >= self._flush_interval_s()
        ):
            self.flush("running", "")

    def _flush_interval_s(self) -> float:
        """Returns how long the next record can wait. Months of slow logging need few records."""
        if self._columns or not 0 < self._unwritten_count < self._rows_per_mean:
            return FLUSH_EVERY_S
        is_resting = not self._unwritten[-1].current_A[-1]
        return _RESTING_FLUSH_EVERY_S if is_resting else IDLE_FLUSH_EVERY_S

    def finish(self, status: str, reason: str) -> None:
        """Closes the open step, logs the run's final status and sends the last batch."""
        self.set_end_reason(status)
        self._close_step()
        self.add_event(status, reason)
        self.flush(status, reason)

    def flush(self, status: str, reason: str) -> None:
        """Sends the buffered columns to the sink, with the checkpoint.

        The open step and an incomplete average go as provisional columns.
        """
        self._write_rows(whole_means_only=True)
        provisional = self._step_columns()
        for rest in self._unwritten:
            provisional |= self._row_columns(average_rows(rest, np.zeros(1, np.intp)))
        columns = {name: np.concatenate(parts) for name, parts in self._columns.items()}
        self._columns.clear()
        self._ready_count, self._flushed_at = 0, time.monotonic()
        attributes = {"status": status, "reason": reason, "checkpoint": self._checkpoint()}
        self._sink.append(Batch(columns, provisional, attributes))

    def _close_step(self) -> None:
        self.set_rows_per_mean(1)
        self.add_columns(self._step_columns())
        self._step = None

    def _write_rows(self, *, whole_means_only: bool) -> None:
        if not self._unwritten:
            return
        rows, size = Rows.join(self._unwritten), self._rows_per_mean
        change_V = self._step.scheduled.step.voltage_change_V if self._step and size > 1 else None
        starts, count = mean_starts(rows.voltage_V, size, change_V), len(rows)
        if whole_means_only and count - starts[-1] < size:
            starts, count = starts[:-1], int(starts[-1])
        self._unwritten = [rows[count:]] if count < len(rows) else []
        self._unwritten_count = len(rows) - count
        if count:
            columns = self._row_columns(rows if size == 1 else average_rows(rows[:count], starts))
            self._charge_Ah = float(columns["data/charge_Ah"][-1])
            self._ready_count += len(columns["data/time_s"])
            self.add_columns(columns)

    def _row_columns(self, rows: Rows) -> Columns:
        current_A = _round_to_float32(rows.current_A)
        extra = dict(rows.extra)
        moved_Ah = np.nancumsum(extra.pop(COUNTED_CURRENT, current_A) * rows.interval_s) / 3600
        columns: Columns = {
            "data/time_s": rows.time_s,
            "data/voltage_V": _round_to_float32(rows.voltage_V),
            "data/current_A": current_A,
            "data/charge_Ah": self._charge_Ah + moved_Ah,
            "data/step": np.full(len(rows), self.step_number, np.int32),
        }
        if rows.temperature_degC is not None:
            columns["data/temperature_degC"] = _round_to_float32(rows.temperature_degC)
        return columns | {name: _round_to_float32(values) for name, values in extra.items()}

    def _step_columns(self) -> Columns:
        step = self._step
        if step is None:
            return {}
        return {
            "steps/step": np.array([self.step_number], np.int32),
            "steps/position": np.array([step.position], np.int32),
            "steps/text": np.array([step.scheduled.step.text], object),
            "steps/repeat": np.array([step.scheduled.rounds], object),
            "steps/start_s": np.array([step.start_s]),
            "steps/end_s": np.array([self.time_s]),
            "steps/ended_by": np.array([step.ended_by], object),
        }
