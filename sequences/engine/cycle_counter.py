"""Numbers the cycles of a run, and compares each capacity test with the first like it."""

import math
from dataclasses import dataclass, field

import numpy as np

from drivers.instruments import CurrentPath
from drivers.text import with_prefix
from sequences.engine.recorder import Recorder
from sequences.language.schedule import ScheduledStep
from sequences.language.steps import EndCondition, Step
from sequences.planning.capacity_tests import final_voltage_V, half_cycle_path
from sequences.planning.cell_limits import Cell

_MAX_RETRIES = 2
_INTERRUPTED, _SKIPPED = "its discharge was interrupted", "a step of it was skipped"
_BEGAN_CHARGED = "the cell was near or above its top voltage when the run began"
# What a run's first charge must move, as a share of the capacity, to end as the later ones do.
_LEAST_FIRST_CHARGE, _LEAST_FIRST_HOLD = 0.1, -0.01


@dataclass
class CycleState:
    """The count of cycles. It is in the checkpoint, so its field names are part of the format."""

    number: int = 0
    """The cycle in progress, counted from 1. It is 0 before the first."""
    is_reference: bool = False
    """Whether that cycle has reached the discharge of a reference test."""
    retention: float | None = None
    """The capacity in the latest undisturbed test, as a fraction of the first like it."""
    path: CurrentPath | None = None
    """The direction of the half cycle in progress."""
    has_discharged: bool = False
    charge_position: int = 0
    charge_degC: float | None = None
    """The place in the schedule at which the latest charge began, and the target temperature."""
    top: str | None = None
    top_Ah: float = 0.0
    """How that charge ended, if it reached its voltage, and the charge count at that time."""
    disturbance: str | None = None
    """Why the capacity that is being measured will not count."""
    retries: int = 0
    first_Ah: dict[str, float] = field(default_factory=dict)
    """The first capacity that was measured under each set of conditions."""
    ending: str = ""
    """The sentence that says that the capacity has ended a repeat, if it has."""


class CycleCounter:
    """Follows the steps of a run, and records the tables `cycles` and `capacities`.

    A capacity is the net charge from the end of a charge to the cut-off of the next discharge.
    """

    def __init__(
        self, state: CycleState, opening: CurrentPath, cell: Cell, recorder: Recorder
    ) -> None:
        """Each cycle begins with a half cycle in the direction `opening`."""
        self._state = state
        self._opening = opening
        self._cell = cell
        self._recorder = recorder

    def begin_step(self, position: int, scheduled: ScheduledStep, degC: float | None) -> None:
        """Counts the step that the recorder will open next. `degC` is the target temperature."""
        state, path = self._state, half_cycle_path(scheduled.step, self._cell)
        before = state.number, state.is_reference
        if path and path != state.path:
            state.path = path
            if path == self._opening:
                state.number, state.is_reference = state.number + 1, False
            if path == "charge":
                state.charge_position, state.charge_degC = position, degC
        state.is_reference |= scheduled.is_reference and scheduled.step.tests_capacity
        if (state.number, state.is_reference) != before:
            self._recorder.add_columns(
                {
                    "cycles/step": np.array([self._recorder.step_number + 1], np.int32),
                    "cycles/cycle": np.array([state.number], np.int32),
                    "cycles/reference": np.array([state.is_reference], np.uint8),
                }
            )

    def note_interruption(self, step: Step) -> None:
        """Notes that the current of a step was off for a while, so that the cell has relaxed."""
        if half_cycle_path(step, self._cell) == "discharge":
            self._state.disturbance = self._state.disturbance or _INTERRUPTED

    def end_step(
        self, step: Step, condition: EndCondition, count_Ah: float, degC: float | None, limit: float
    ) -> float:
        """Accounts for a step that has ended, and returns the retention that it has measured.

        That is infinite unless it was a valid test of capacity. `count_Ah` is the run's charge
        count, `degC` its target temperature, and `limit` the retention that ends a repeat here.
        """
        state, path = self._state, half_cycle_path(step, self._cell)
        is_skipped = condition not in step.end_conditions and not step.profile
        is_held = step.mode == "voltage"
        end_V = final_voltage_V(step, self._cell) if path else None
        if is_skipped or not (is_held or condition.quantity == "voltage_V"):
            end_V = None
        if path == "charge":
            least = _LEAST_FIRST_HOLD if is_held else _LEAST_FIRST_CHARGE
            began_charged = not state.has_discharged and count_Ah < least * self._cell.capacity_Ah
            state.disturbance = (
                _SKIPPED if is_skipped else _BEGAN_CHARGED if began_charged else None
            )
            state.top_Ah, state.top = count_Ah, None
            if end_V:
                state.top = f"{end_V:g} V {'held' if is_held else _describe_level(step)}"
        if path != "discharge":
            return math.inf
        state.has_discharged = True
        if is_skipped:
            state.disturbance = _SKIPPED
        capacity_Ah, retention = state.top_Ah - count_Ah, None
        if state.top and end_V and not state.disturbance:
            conditions = f"from {state.top} to {end_V:g} V {_describe_level(step)}"
            conditions += "" if degC is None else f" and {degC:g} degC"
            if conditions in state.first_Ah:
                retention = capacity_Ah / state.first_Ah[conditions]
            elif capacity_Ah > 0:
                state.first_Ah[conditions], retention = capacity_Ah, 1.0
                if step.tests_capacity:
                    self._log(f"is the first {conditions}. Its {_charge(capacity_Ah)} are 100 %.")
        if not step.tests_capacity:
            return math.inf
        self._record_test(condition, capacity_Ah, retention)
        if retention is not None and retention < limit:
            state.ending = (
                f"The cycling ended at cycle {state.number}, whose capacity was "
                f"{100 * retention:.2f} % of the first and so below {100 * limit:g} %."
            )
            self._recorder.add_event("capacity", state.ending)
        return math.inf if retention is None else retention

    def retry_position(self, scheduled: ScheduledStep, degC: float | None) -> int | None:
        """Returns where to go back to, if this step has ended a disturbed reference test.

        What the operator has skipped is not repeated, and nor is a charge at another temperature
        than the sequence gave it.
        """
        state = self._state
        if not (scheduled.is_reference and scheduled.step.tests_capacity):
            return None
        is_due = (
            state.disturbance not in (None, _SKIPPED) and state.top and degC == state.charge_degC
        )
        if not is_due or state.retries >= _MAX_RETRIES:
            state.retries = 0
            return None
        state.retries += 1
        self._recorder.add_event("capacity", "The reference test is repeated from its charge.")
        return state.charge_position

    def _record_test(
        self, condition: EndCondition, capacity_Ah: float, retention: float | None
    ) -> None:
        state = self._state
        if retention is not None:
            state.retention = retention
            if state.is_reference and retention != 1.0:
                self._log(f"gave {_charge(capacity_Ah)}, {100 * retention:.2f} % of the first.")
        elif state.disturbance:
            self._log(f"does not count as a capacity, as {state.disturbance}.")
        else:
            cause = f"it ended on {condition.text}" if state.top else "no full charge came before"
            self._log(f"does not count as a capacity, as {cause}.")
        self._recorder.add_columns(
            {
                "capacities/step": np.array([self._recorder.step_number], np.int32),
                "capacities/cycle": np.array([state.number], np.int32),
                "capacities/capacity_Ah": np.array([np.nan if retention is None else capacity_Ah]),
                "capacities/retention": np.array([retention], float),
                "capacities/disturbed": np.array([state.disturbance is not None], np.uint8),
            }
        )

    def _log(self, predicate: str) -> None:
        self._recorder.add_event("capacity", f"Cycle {self._state.number} {predicate}")


def _describe_level(step: Step) -> str:
    unit = {"power": "W", "resistance": "Ohm"}.get(step.mode, "A")
    return f"at {step.level:.4g} {unit}"


def _charge(charge_Ah: float) -> str:
    return with_prefix(charge_Ah, "Ah", ".4f")
