"""The state that the engine saves, so that a run can be resumed from its last row."""

import json
import math
import time
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from drivers.sampler import Floats, Rows
from sequences.arrays import weighted_sum
from sequences.engine.control.end_conditions import Tally
from sequences.engine.control.resistance_estimate import ResistanceEstimate
from sequences.engine.cycle_counter import CycleState
from sequences.planning.cell_limits import Cell
from sequences.planning.coulomb_counter import CoulombCounter

_RELAXATION_S = 900.0
_TOLERANCE_V = 0.03
_SETTLING_V_PER_S = 0.001 / 3600
_MAX_SETTLING_V = 0.05
# Slow polarization adds up to this many times the resistance over one second.
_POLARIZATION_FACTOR = 4.0
_LFP_BELOW_V = 3.8


@dataclass
class Checkpoint:
    """The engine's state. It is stored as JSON, so its field names are part of the file format."""

    gauge: CoulombCounter
    resistance: ResistanceEstimate
    position: int = 0
    jumps: dict[int, int] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)
    step_number: int = 0
    time_s: float = 0.0
    voltage_V: float | None = None
    """The last plausible voltage reading. None until the first row."""
    recent_charge_A: float = 0.0
    recent_discharge_A: float = 0.0
    """The peak currents in each direction, decaying exponentially as the cell relaxes."""
    setting_errors_A: dict[str, float] = field(default_factory=dict)
    """The shunt's reading minus the set-point on each path, to start the next step on target."""
    target_degC: float | None = None
    saved_unix_s: float = 0.0
    cycles: CycleState | None = None
    """None if the run does not count cycles."""
    is_paused: bool = False
    """Whether the operator has paused the run."""

    @staticmethod
    def fresh(cell: Cell, soc: float | None) -> "Checkpoint":
        """Returns the state at the start of a run. `soc` is None if it is not known."""
        full_at_Ah = None if soc is None else (1 - soc) * cell.capacity_Ah
        return Checkpoint(
            CoulombCounter(cell.capacity_Ah, full_at_Ah),
            ResistanceEstimate(cell.expected_resistance_ohm),
        )

    @staticmethod
    def from_dict(saved: dict[str, Any]) -> "Checkpoint":
        """Rebuilds a checkpoint from the parsed output of `to_json`."""
        parts: dict[str, Any] = {
            "gauge": CoulombCounter(**saved["gauge"]),
            "resistance": ResistanceEstimate(**saved["resistance"]),
            "tally": Tally(**saved["tally"]),
            "jumps": {int(source): target for source, target in saved["jumps"].items()},
            "cycles": CycleState(**saved["cycles"]) if saved.get("cycles") else None,
        }
        return Checkpoint(**saved | parts)

    def advance(self, rows: Rows, counted_A: Floats, cell: Cell) -> None:
        """Advances the time, the charge count, the voltage and the recent currents over `rows`.

        `counted_A` stands in for their current.
        """
        time_s = rows.time_s.item(-1)
        elapsed_s, self.time_s = time_s - self.time_s, time_s
        moved_As = weighted_sum(counted_A, rows.interval_s)
        if math.isnan(moved_As):
            moved_As = float(np.nansum(counted_A * rows.interval_s))
        self.gauge.charge_Ah += moved_As / 3600
        voltage_V, current_A = rows.voltage_V.item(-1), counted_A.item(-1)
        if 0.9 * cell.voltage_min_V < voltage_V < 1.1 * cell.voltage_max_V:
            self.voltage_V = voltage_V
        decay = math.exp(-elapsed_s / _RELAXATION_S)
        self.recent_charge_A = max(self.recent_charge_A * decay, current_A)
        self.recent_discharge_A = max(self.recent_discharge_A * decay, -current_A)

    def to_json(self) -> str:
        """Stamps the checkpoint with the wall-clock time and serializes it."""
        self.saved_unix_s = time.time()
        return json.dumps(asdict(self))


def resting_window_V(state: Checkpoint, cell: Cell, gap_s: float) -> tuple[float, float] | None:
    """Returns the range to which the voltage can have relaxed, `gap_s` after the last row.

    A resume uses it to check that the cell is unchanged. The result is None if there was no row.
    """
    last_V = state.voltage_V
    if last_V is None:
        return None
    tolerance_V = _TOLERANCE_V + min(gap_s * _SETTLING_V_PER_S, _MAX_SETTLING_V)
    ohm = _POLARIZATION_FACTOR * state.resistance.value_ohm
    low_V = last_V - tolerance_V - ohm * state.recent_charge_A
    high_V = last_V + tolerance_V + ohm * state.recent_discharge_A
    window_V, trickle_A = cell.voltage_max_V - cell.voltage_min_V, cell.capacity_Ah / 1000
    # Whatever the current, the voltage rebounds far from nearly empty, and for LFP from full.
    if state.recent_discharge_A > trickle_A and last_V < cell.voltage_min_V + 0.4 * window_V:
        high_V = max(high_V, cell.voltage_min_V + 0.65 * window_V)
    if state.recent_charge_A > trickle_A and cell.voltage_max_V < _LFP_BELOW_V:
        low_V = min(low_V, cell.voltage_max_V - 0.2 * window_V)
    return low_V, high_V
