"""Integrates a model's SOC and first-order lags through a block of rows."""

from dataclasses import dataclass, field

import numpy as np

from analysis.data.arrays import Flags, Floats
from analysis.models.core.first_order_lag import Lag, LagInput, follow_intervals
from analysis.models.core.kibam_wells import Wells
from analysis.models.core.usable_soc import rate_dependent_soc_offset

MAX_SUBSTEP_SOC = 0.002  # the tables count as constant over this; a longer row is split

_MAX_SUBSTEPS = 100


@dataclass(frozen=True)
class State:
    """The state variables of a model at one instant."""

    soc: float
    """The SOC by coulomb counting, which includes any charge that is not available at present."""
    lags: dict[str, float] = field(default_factory=dict)
    """The value of each first-order lag by name. A lag that is not listed is at 0."""


@dataclass(frozen=True)
class LoadRows:
    """The load on a model: consecutive rows, each with a duration and a constant current."""

    interval_s: Floats
    current_A: Floats
    temperature_degC: Floats | None = None
    is_mean: Flags | None = None
    """Whether each row's voltage is wanted as its mean over the row, instead of at its end."""
    unlogged_Ah: Floats | float = 0.0
    """Charge that moved during a gap in the recording, in addition to that of `current_A`."""
    is_surface: bool = False
    """Whether the temperature is that of the cell's surface, instead of its surroundings."""
    substep_soc: Floats | float = MAX_SUBSTEP_SOC
    """The most SOC that a substep of each row may move."""


class Trajectory:
    """A model's SOC and lags through a block of rows, for which the model computes voltages.

    Rows are split into substeps that are short enough to treat the tables as constant.

    Attributes:
        current_A: The current in each substep.
        temperature_degC: The temperature in each substep, or None.
        is_surface: Whether that is the surface's, which already includes self-heating.
        moved_soc_per_s: The rate at which the SOC changes, including any unlogged charge.
        middle_soc: The SOC at each substep's middle, for parameters that act throughout it.
        soc: The SOC where the voltage is wanted: the middle for a mean, and otherwise the end.
        counted_soc: The same by coulomb counting alone, including any unavailable charge.
    """

    def __init__(self, state: State, rows: LoadRows, moved_soc: Floats) -> None:
        self._start, self._lags = state, dict(state.lags)
        needed = np.ceil(np.abs(moved_soc) / rows.substep_soc)
        substeps = np.clip(needed, 1, _MAX_SUBSTEPS).astype(np.intp)
        self._substeps, self._stops = substeps, np.cumsum(substeps)
        row = np.repeat(np.arange(len(substeps)), substeps)
        self._is_mean = np.zeros(len(substeps), bool) if rows.is_mean is None else rows.is_mean
        is_mean, interval_s = self._is_mean[row], (rows.interval_s / substeps)[row]
        self.current_A = rows.current_A[row]
        self._lag_input = LagInput(
            interval_s, self.current_A, interval_s * is_mean, interval_s * ~is_mean
        )
        self.temperature_degC = (
            None if rows.temperature_degC is None else rows.temperature_degC[row]
        )
        self.is_surface = rows.is_surface
        change = (moved_soc / substeps)[row]
        self.moved_soc_per_s = change / np.maximum(interval_s, 1e-9)
        self._ends = state.soc + np.cumsum(change)
        self._final_soc = float(self._ends[-1])
        self._counted_middle_soc = self.middle_soc = self._ends - change / 2
        self.counted_soc = self.soc = np.where(is_mean, self.middle_soc, self._ends)

    def follow(self, name: str, target: Floats, tau_s: Floats | float) -> Floats:
        """Integrates the first-order lag of this name, and returns its value in each substep."""
        values, ends = Lag(self._lag_input, tau_s).follow(target, self._start.lags.get(name, 0.0))
        self._lags[name] = float(ends[-1])
        return values

    def follow_with_mean(self, name: str, target: Floats, tau_s: Floats | float) -> Floats:
        """Like `follow`, with a second row that holds the lag's mean over each substep."""
        lag_input, start = self._lag_input, self._start.lags.get(name, 0.0)
        means, ends = follow_intervals(lag_input.interval_s, target, tau_s, start)
        self._lags[name] = float(ends[-1])
        return np.array([np.where(lag_input.window_s > 0, means, ends), means])

    def weight_of_end(self, tau_s: Floats) -> Floats:
        """Returns where to sample a drifting target, from 0 (a substep's middle) to 1 (its end).

        A slow lag follows the target's mean, and a fast one its last value. For a linear drift,
        the sample that gives the lag the right end value is at Langevin's function of dt / (2 tau).
        """
        half = np.maximum(self._lag_input.interval_s / (2 * tau_s), 1e-3)
        return np.asarray(1 / np.tanh(half) - 1 / half)

    def apply_kibam(self, wells: Wells, capacity_Ah: float) -> None:
        """Subtracts KiBaM's unavailable charge from the SOC."""
        unavailable = self.follow(
            "wells", wells.settled_Ah(self.current_A) / capacity_Ah, wells.tau_s
        )
        self._shift(-unavailable)

    def apply_usable_capacity(self, usable_share: Floats, capacity_Ah: float) -> None:
        """Counts each substep's charge against only `usable_share` of the capacity."""
        soc_per_s = self.current_A / (3600 * capacity_Ah)
        self._shift(
            rate_dependent_soc_offset(
                self.follow, self._counted_middle_soc, soc_per_s, usable_share
            )
        )

    def _shift(self, by_soc: Floats) -> None:
        self._ends, self.middle_soc, self.soc = (
            each + by_soc for each in (self._ends, self.middle_soc, self.soc)
        )

    def finish(self, voltage_V: Floats) -> tuple[Floats, Floats, State]:
        """Reduces the substeps' voltages to one for each row.

        Returns those voltages, the SOC at each row's end, and the state after the last row.
        """
        last = self._stops - 1
        rows_V = voltage_V[last]
        if self._is_mean.any():
            means_V = np.add.reduceat(voltage_V, self._stops - self._substeps) / self._substeps
            rows_V = np.where(self._is_mean, means_V, rows_V)
        return rows_V, self._ends[last], State(self._final_soc, self._lags)
