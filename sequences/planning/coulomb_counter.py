"""Coulomb counting during a run, and the state of charge (SOC) that follows from it."""

import math
from dataclasses import dataclass

from drivers.text import with_prefix
from sequences.language.steps import EndCondition, Step
from sequences.planning.cell_limits import Cell

_LIMIT_TOLERANCE_V = 0.01
_MAX_DISCHARGE_C_RATE = 1.05
_MAX_TAPER_C_RATE = 0.105


def _ends_full(step: Step, condition: EndCondition, cell: Cell) -> bool:
    """Returns whether the cell is full: held at its maximum voltage down to about C/10 or less."""
    return (
        step.mode == "voltage"
        and step.level >= cell.voltage_max_V - _LIMIT_TOLERANCE_V
        and condition.quantity == "current_A"
        and condition.value <= _MAX_TAPER_C_RATE * cell.capacity_Ah
    )


def _ends_empty(step: Step, condition: EndCondition, cell: Cell) -> bool:
    """Returns whether the cell is empty: discharged to its minimum voltage at about 1C or less."""
    return (
        (step.mode, step.path) == ("current", "discharge")
        and step.level <= _MAX_DISCHARGE_C_RATE * cell.capacity_Ah
        and condition.quantity == "voltage_V"
        and condition.value <= cell.voltage_min_V + _LIMIT_TOLERANCE_V
    )


def anchors_soc(step: Step, condition: EndCondition, cell: Cell) -> bool:
    """Returns whether a step that ends this way leaves the cell at a known SOC: full or empty."""
    return _ends_full(step, condition, cell) or _ends_empty(step, condition, cell)


@dataclass
class CoulombCounter:
    """The net charge moved in a run, and the reference that turns it into an SOC.

    The fields are stored in the checkpoint, so their names are part of the run file's format.
    """

    capacity_Ah: float
    full_at_Ah: float | None
    """The count at which the cell is full, if that is known."""
    charge_Ah: float = 0.0
    just_filled: bool = False
    last_discharge_Ah: float | None = None

    def soc_at(self, charge_Ah: float) -> float | None:
        """Returns the SOC at a given charge count, or None if there is no reference yet."""
        if self.full_at_Ah is None:
            return None
        return 1 + (charge_Ah - self.full_at_Ah) / self.capacity_Ah

    @property
    def soc(self) -> float | None:
        return self.soc_at(self.charge_Ah)

    def capacity_change(self, step: Step, condition: EndCondition, moved_Ah: float) -> float:
        """Records a discharge to a voltage, and returns its relative change from the previous one.

        The result is infinite for the first such discharge, and for any other kind of step.
        """
        if step.path != "discharge" or condition.quantity != "voltage_V":
            return math.inf
        before_Ah, self.last_discharge_Ah = self.last_discharge_Ah, abs(moved_Ah)
        return abs(abs(moved_Ah) / before_Ah - 1) if before_Ah else math.inf

    def update_reference(self, step: Step, condition: EndCondition, cell: Cell) -> str | None:
        """Updates the SOC reference if the step left the cell full or empty.

        A discharge from full to empty also updates the capacity. Returns a message for the run's
        log, or None if there is nothing to report.
        """
        if step.mode == "rest":
            return None
        from_full, self.just_filled = self.just_filled, _ends_full(step, condition, cell)
        if self.just_filled:
            self.full_at_Ah = self.charge_Ah
            return "The cell is full: SOC 1."
        if not _ends_empty(step, condition, cell):
            return None
        if self.full_at_Ah is None:
            self.full_at_Ah = self.charge_Ah + self.capacity_Ah
            return "The cell is empty: SOC 0."
        if from_full and self.full_at_Ah > self.charge_Ah:
            self.capacity_Ah = self.full_at_Ah - self.charge_Ah
            capacity = with_prefix(self.capacity_Ah, "Ah", ".4f")
            return f"SOC now refers to the measured capacity, {capacity}."
        return None
