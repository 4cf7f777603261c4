"""Estimates the cell's resistance, which sizes every correction and every edge near a limit."""

from dataclasses import dataclass

from sequences.planning.cell_limits import Cell

_CLEAR_V = 0.002
_MEMORY = 0.95


@dataclass
class ResistanceEstimate:
    """The cell's short-term resistance, estimated from the current steps of this run.

    The fields are stored in the checkpoint, so their names are part of the run file's format.
    """

    value_ohm: float
    measured: bool = False

    def __post_init__(self) -> None:
        self._largest_step_A = 0.0

    @property
    def conservative_ohm(self) -> float:
        """An overestimate, so that a correction sized with it undershoots even on a cold cell."""
        return self.value_ohm * (1.3 if self.measured else 4.0)

    def discharge_ohm(self, cell: Cell) -> float:
        """The overestimate for a discharge, halved if it rests on a typical cell's high value."""
        return self.conservative_ohm / (1 if self.measured or cell.resistance_ohm else 2)

    @property
    def working_ohm(self) -> float:
        """The resistance that sets the loop gain: as measured, or else the overestimate."""
        return self.value_ohm if self.measured else self.conservative_ohm

    def update(
        self, change_V: float, change_A: float, tolerance_V: float, tolerance_A: float
    ) -> None:
        """Takes dV/dI of a current step into the estimate, as far as the step resolves it.

        The voltage's own drift falsifies a small step most. So a step is weighted by the square of
        its size, against the largest of the recent ones, and a small one can show at most twice
        the estimate.
        """
        size_V, size_A = abs(change_V), abs(change_A)
        if size_V <= max(3 * tolerance_V, _CLEAR_V) or change_V * change_A <= 0:
            return
        if size_A > 3 * tolerance_A:
            self._largest_step_A = max(size_A, _MEMORY * self._largest_step_A)
            weight = (size_A / self._largest_step_A) ** 2
            ohm = size_V / size_A if weight > 0.25 else min(size_V / size_A, 2 * self.value_ohm)
            self.value_ohm += weight * (ohm - self.value_ohm)
            self.measured = True
        elif size_A > tolerance_A and not self.measured:  # it still shows a guess to be too low
            least_ohm = (size_V - tolerance_V) / (size_A + tolerance_A)
            self.value_ohm = max(self.value_ohm, least_ohm / 2)
