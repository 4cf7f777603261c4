"""Passes what happens in a run on to its recorder, its checkpoint and its display."""

from dataclasses import replace

import numpy as np

from drivers.bench.bench import Bench
from drivers.sampler import Rows
from sequences.engine.checkpoint import Checkpoint
from sequences.engine.control.demodulation import ImpedancePoint
from sequences.engine.control.edge_detection import Edge
from sequences.engine.control.eis_sweep import EisSweep
from sequences.engine.recorder import COUNTED_CURRENT, Recorder
from sequences.engine.run_state import Reading, RunControl
from sequences.planning.cell_limits import Cell
from sequences.runfile.layout import event_columns


class RunLog:
    """Logs rows, edges, impedance points and events.

    This is the only place where the calibration certificates' corrections are applied.
    """

    def __init__(
        self, bench: Bench, cell: Cell, state: Checkpoint, control: RunControl, recorder: Recorder
    ) -> None:
        self._bench = bench
        self._cell = cell
        self._state = state
        self._control = control
        self._recorder = recorder
        self._corrections = bench.spec.metrology.corrections

    def log_rows(self, readings: Rows) -> None:
        """Corrects and records rows, updates the checkpoint, and publishes the latest reading."""
        state, recorder, rows = self._state, self._recorder, self._corrections.rows(readings)
        longest_s = 1.5 * self._bench.sampler.row_s
        if rows.interval_s.item(0) > longest_s:
            recorder.add_event("gap", f"No samples for {rows.interval_s[0]:.1f} s.")
        # The checkpoint gets the uncorrected voltage, which a resume compares with a new reading,
        # and the corrected current, so that its charge count matches the recorded one.
        counted_A = rows.current_A
        if idle_A := self._corrections.idle_A:
            # A rest's rows keep their 0 A, by which the analysis knows a rest.
            is_idle = (rows.current_A == 0) & (rows.interval_s <= longest_s)
            counted_A = np.where(is_idle, idle_A, rows.current_A)
            rows = replace(rows, extra=rows.extra | {COUNTED_CURRENT: counted_A})
        state.advance(readings, counted_A, self._cell)
        recorder.add_rows(rows)
        self.log_queued_events()
        self._control.reading = Reading(
            state.time_s,
            rows.voltage_V.item(-1),
            rows.current_A.item(-1),
            rows.last_temperature_degC,
            state.gauge.charge_Ah,
            state.gauge.soc,
            state.position,
            state.tally.elapsed_s,
            state.is_paused,
        )
        recorder.flush_if_due()

    def log_edge(self, edge: Edge) -> None:
        """Corrects and records a current step."""
        corrected, recorder = edge.corrected(self._corrections), self._recorder
        daq = None if self._bench.smu else self._bench.spec.daq  # whose raw samples are kept
        recorder.add_columns(corrected.columns(recorder.step_number, daq))

    def log_impedance(self, sweep: EisSweep, point: ImpedancePoint) -> None:
        """Corrects and records one point of an impedance spectrum."""
        point = replace(point, impedance_ohm=self._corrections.impedance_ohm(point.impedance_ohm))
        recorder = self._recorder
        recorder.add_columns(sweep.columns(point, recorder.step_number, self._state.gauge.soc))

    def log_target_temperature(self, degC: float) -> None:
        """Records a new temperature set-point, in the checkpoint and as an event."""
        self._state.target_degC = degC
        message, recorder = f"The target is now {degC:g} degC.", self._recorder
        recorder.add_columns(event_columns(recorder.time_s, "temperature", message, degC))

    def log_event(self, kind: str, message: str) -> None:
        """Records an event, after those that are queued."""
        self.log_queued_events()
        self._recorder.add_event(kind, message)

    @property
    def has_link_troubles(self) -> bool:
        """Whether a link has reported something that is yet to be recorded."""
        return bool(self._bench.link_troubles)

    def log_queued_events(self) -> None:
        """Records the events that the instrument links and other threads have queued."""
        while self._bench.link_troubles:
            self._recorder.add_event("link", self._bench.link_troubles.popleft())
        while self._control.events:
            self._recorder.add_event(*self._control.events.popleft())
        while self._control.operator.notes:
            note = self._control.operator.notes.popleft()
            self._recorder.add_event("note", note.text)
            note.answer = "The note is recorded."
