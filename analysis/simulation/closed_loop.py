"""Advances a model under a given current, power, voltage or load resistance.

In the last three cases the current is unknown. It is solved for a whole block of rows at once by
Newton's method (for power, by fixed-point iteration), and a block that does not converge is halved.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from analysis.data.arrays import Floats
from analysis.models.core.base import Model
from analysis.models.core.integrator import LoadRows, State
from sequences.language.steps import Mode

BLOCK_ROWS = {"voltage": 256, "resistance": 256, "power": 4096}
"""The modes whose current must be solved for, each with the most rows that are solved at once."""

_MAX_ITERATIONS = 12
_MAX_ITERATIONS_SINGLE_ROW = 60
_TOLERANCE = 1e-8  # of 1C, or of the voltage
_FINITE_DIFFERENCE_STEP = 1e-5  # of 1C


@dataclass(frozen=True)
class SolvedRows:
    """Consecutive simulated rows, with the current that was found for each."""

    interval_s: Floats
    current_A: Floats
    voltage_V: Floats
    soc: Floats


@dataclass
class ModelStepper:
    """Advances a model block by block, and holds its state and the rows so far."""

    model: Model
    state: State
    blocks: list[SolvedRows] = field(default_factory=list)
    time_s: float = 0.0
    rows: int = 0
    notices: list[str] = field(default_factory=list)
    is_surface: bool = False
    """Whether the temperatures that it is given are the surface's, instead of the ambient ones."""

    @property
    def soc(self) -> float:
        """The model's present SOC, which excludes unavailable charge."""
        return float(self.blocks[-1].soc[-1]) if self.blocks else self.state.soc

    def solve(
        self, mode: Mode, level: Floats, interval_s: Floats, degC: Floats | None
    ) -> tuple[SolvedRows, State] | None:
        """Solves a block of rows without advancing the state.

        `level` is the setpoint in each row, and is signed for current and power. Returns the rows
        and the state after them, or None if no current is found that holds the setpoint.
        """
        current_A = level
        if mode in BLOCK_ROWS:
            current_A = np.full(len(level), self.blocks[-1].current_A[-1] if self.blocks else 0.0)
        one_c_A = self.model.capacity_Ah
        for _ in range(_MAX_ITERATIONS if len(level) > 1 else _MAX_ITERATIONS_SINGLE_ROW):
            voltage_V, soc, state = self.model.advance(
                self.state, LoadRows(interval_s, current_A, degC, is_surface=self.is_surface)
            )
            block = SolvedRows(interval_s, current_A, voltage_V, soc)
            if mode not in BLOCK_ROWS:
                return block, state
            if mode == "power":
                if not voltage_V.min() > 0:
                    return None
                residual, size = level / voltage_V - current_A, one_c_A
            else:
                wanted_V = level if mode == "voltage" else -level * current_A
                residual, size = wanted_V - voltage_V, float(np.abs(wanted_V).max())
            if np.abs(residual).max() <= _TOLERANCE * size:
                return block, state
            change_A = self._newton_update(mode, level, block, residual, degC)
            if not np.abs(change_A).max() < 1e4 * one_c_A:
                return None
            current_A = current_A + change_A
        return None

    def _newton_update(
        self, mode: Mode, level: Floats, block: SolvedRows, residual: Floats, degC: Floats | None
    ) -> Floats:
        """Returns the next iteration's change in current, or infinity if there is none.

        The Jacobian is approximated by the Toeplitz matrix of the model's impulse response, which
        comes from a finite-difference current step.
        """
        if mode == "power" and len(residual) > 1:
            return residual  # the voltage changes little with the current, so this converges
        delta_A = _FINITE_DIFFERENCE_STEP * self.model.capacity_Ah
        perturbed = LoadRows(
            block.interval_s, block.current_A + delta_A, degC, is_surface=self.is_surface
        )
        step_ohm = (self.model.advance(self.state, perturbed)[0] - block.voltage_V) / delta_A
        if mode == "power":
            slope = 1 + level * step_ohm / block.voltage_V**2
            return residual / slope if slope[0] > 0 else residual * np.inf
        impulse_ohm = np.diff(step_ohm + level * (mode == "resistance"), prepend=0.0)
        if not impulse_ohm[0] > 0:
            return np.full(len(residual), np.inf)
        return np.asarray(
            solve_triangular(toeplitz(impulse_ohm), residual, lower=True, check_finite=False)
        )

    def hold(self, mode: Mode, level: Floats, interval_s: Floats, degC: Floats | None) -> bool:
        """Holds a voltage, power or resistance, from the present row to the last of `level`.

        The arrays start at the simulation's first row. Returns False if the model cannot hold the
        setpoint, and stays at the last row in which it could.
        """
        size = BLOCK_ROWS[mode]
        while self.rows < len(level):
            rows = slice(self.rows, min(self.rows + size, len(level)))
            own_degC = None if degC is None else degC[rows]
            if found := self.solve(mode, level[rows], interval_s[rows], own_degC):
                self.accept(*found)
                size = min(2 * size, BLOCK_ROWS[mode])
            elif not (size := size // 2):
                return False
        return True

    def accept(self, block: SolvedRows, state: State) -> None:
        """Appends a solved block and advances to the state after it."""
        self.blocks.append(block)
        self.state, self.rows = state, self.rows + len(block.soc)
        self.time_s += float(block.interval_s.sum())

    def merge_rows(self, first_block: int, count: int) -> None:
        """Joins every `count` rows from a block on into one, with their mean current."""
        solved = ModelStepper(self.model, self.state, self.blocks[first_block:])
        interval_s = solved.column("interval_s")
        starts = np.arange(0, len(interval_s), count)
        ends = np.append(starts[1:], len(interval_s)) - 1
        total_s = np.add.reduceat(interval_s, starts)
        mean_A = np.add.reduceat(solved.column("current_A") * interval_s, starts) / total_s
        at_ends = (solved.column(name)[ends] for name in ("voltage_V", "soc"))
        self.blocks[first_block:] = [SolvedRows(total_s, mean_A, *at_ends)]
        self.rows -= len(interval_s) - len(starts)

    def column(self, name: str) -> Floats:
        """Returns one field of `SolvedRows` for all the rows so far."""
        return np.concatenate([getattr(block, name) for block in self.blocks])
