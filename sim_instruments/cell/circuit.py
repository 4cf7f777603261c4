"""The cell and whatever is connected to it, solved over time and ahead of the clock.

The part of the history that lies in the future is a forecast, valid until a connection changes. So
a long step costs a few array operations, and a command only cuts the forecast short.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from drivers.sampler import Floats, extremes
from sim_instruments.cell.cell_model import CellModel, CellResponse
from sim_instruments.cell.ripple import Ripple

TIME, VOLTAGE, CURRENT, SOC, TEMPERATURE = range(5)
"""The indices of the quantities in the history. The cell's further states follow them."""

# The least and the most of a forecast's time step and span. Both grow with the time since a change.
_STEP_S = (0.05, 1.0)
_SPAN_S = (15.0, 4000.0)
_CURRENT_DRIFT_A = 0.0005
_TEMPERATURE_DRIFT_K = 0.2
_REGULATED_DRIFT_SHARE, _REGULATED_DRIFT_V = 0.003, 1e-6
_STEEPEST_V_PER_SOC = 40.0


@dataclass(slots=True)
class Branch:
    """A Thevenin source with limits on the current that it sends into the cell.

    A supply and a load have this form in every mode. At a limit, the branch is in constant current.
    """

    source_V: float
    resistance_ohm: float
    lowest_A: float
    highest_A: float
    swing_A: float = 0.0
    wave_Hz: float = 0.0
    """A superimposed square wave is too fast for the history, so it is added on sampling."""
    regulates: bool = False
    """Whether it senses at the cell, so that only the cell's own resistance limits its current."""

    def behind(self, lead_ohm: float) -> "Branch":
        """Returns this branch as it is seen through leads."""
        ohm = self.resistance_ohm + lead_ohm
        wave = self.swing_A, self.wave_Hz
        return Branch(self.source_V, ohm, self.lowest_A, self.highest_A, *wave, self.regulates)

    def current_A(self, cell_V: float) -> float:
        """Returns the current into the cell at a terminal voltage."""
        free_A = (self.source_V - cell_V) / self.resistance_ohm
        return self.lowest_A if free_A < self.lowest_A else min(free_A, self.highest_A)

    def currents_A(self, cell_V: Floats) -> Floats:
        """Returns the current into the cell at each of many terminal voltages."""
        free_A = (self.source_V - cell_V) / self.resistance_ohm
        return np.minimum(np.maximum(free_A, self.lowest_A), self.highest_A)


@dataclass(slots=True)
class Surroundings:
    """Everything that acts on the cell: electrical branches, ambient temperature and heating."""

    branches: tuple[Branch, ...] = ()
    ambient_degC: float = 25.0
    heating_W: float = 0.0


def _operating_current_A(branches: Sequence[Branch], behind_V: float, r0_ohm: float) -> float:
    """Returns the current at the operating point, where the cell's load line meets the branches'.

    Interpolation is exact, since all is linear between the voltages at which a branch limits.
    """
    if not branches:
        return 0.0
    if len(branches) == 1:
        only = branches[0]
        free_A = (only.source_V - behind_V) / (only.resistance_ohm + r0_ohm)
        return min(max(free_A, only.lowest_A), only.highest_A)
    corners_V = sorted(
        branch.source_V - limit_A * branch.resistance_ohm
        for branch in branches
        for limit_A in (branch.lowest_A, branch.highest_A)
    )
    currents_A = [_total_A(branches, cell_V) for cell_V in corners_V]
    lines_V = [V - r0_ohm * A for V, A in zip(corners_V, currents_A, strict=True)]
    return float(np.interp(behind_V, lines_V, currents_A))


def _total_A(branches: Sequence[Branch], cell_V: float) -> float:
    return sum([branch.current_A(cell_V) for branch in branches])


def _regulate(branch: Branch, response: CellResponse, piece: Floats) -> int:
    """Writes the voltage that `branch` holds into a forecast at constant current.

    Returns the first point at which the current or the temperature has drifted, or else the last.
    """
    current_A, r0_ohm, degC = piece.item(CURRENT, 0), response.r0_ohm, piece[TEMPERATURE]
    free_A = (branch.source_V - response.behind_V) / (branch.resistance_ohm + r0_ohm)
    given_A = np.minimum(np.maximum(free_A, branch.lowest_A), branch.highest_A)
    piece[VOLTAGE] = response.behind_V + r0_ohm * given_A
    allowed_A = _REGULATED_DRIFT_SHARE * abs(current_A) + _REGULATED_DRIFT_V / r0_ohm
    has_drifted = np.abs(given_A - current_A) > allowed_A
    has_drifted |= np.abs(degC - degC[0]) > _TEMPERATURE_DRIFT_K
    return int(has_drifted.argmax()) or len(degC) - 1


class Circuit:
    """The time history of the cell's voltage, current and states, extended on demand."""

    def __init__(self, model: CellModel, state: Floats, time_s: float) -> None:
        self._model = model
        self.surroundings = Surroundings()
        self.revision = 0
        """Counts the changes. A forecast holds while this stays the same."""
        self._around: tuple[list[float], list[float]]
        self._changes_s: list[float] = []
        self._ripples: list[Ripple] = []
        self._history = np.empty((SOC + len(state), 0))
        self._restart(time_s, state)

    def change(self, time_s: float, surroundings: Surroundings) -> None:
        """Applies new surroundings from `time_s` on, and discards the forecast after it."""
        if surroundings != self.surroundings:
            present = self._cut_at(time_s)
            self.surroundings = surroundings
            self._restart(time_s, present[SOC:])
            self._update_ripples(time_s, present)

    def replace_state(self, time_s: float, state: Floats) -> None:
        """Gives the cell another state from `time_s` on, as if it had been through more."""
        self._cut_at(time_s)
        self._restart(time_s, state)

    def at(self, time_s: float) -> Floats:
        """Returns all quantities of the history, interpolated at one time."""
        return np.array(self._column(time_s))

    def voltage_V(self, time_s: float) -> float:
        """Returns the cell's voltage at one time."""
        left, right = self._around
        if not left[TIME] <= time_s < right[TIME]:
            left, right = self._columns_around(time_s)
        share = (time_s - left[TIME]) / (right[TIME] - left[TIME])
        return left[VOLTAGE] + (right[VOLTAGE] - left[VOLTAGE]) * share

    def sample(self, times_s: Floats) -> Floats:
        """Returns voltage, current, SOC and temperature at ascending times."""
        values = self._interpolate(times_s)
        for ripple in self._ripples:
            values[:2] += ripple.at(times_s)
        return values

    def means(self, ends_s: Floats, interval_s: float) -> Floats:
        """Returns mean voltage, current, SOC and temperature over consecutive intervals."""
        means = self._interpolate(ends_s - interval_s / 2)
        changes_s = self._changes_s[bisect_left(self._changes_s, ends_s.item(0) - interval_s) :]
        for index in {int(ends_s.searchsorted(time_s)) for time_s in changes_s} - {len(ends_s)}:
            end_s = ends_s.item(index)
            start_s = end_s - interval_s
            inside_s = changes_s[bisect_right(changes_s, start_s) : bisect_left(changes_s, end_s)]
            mean = [0.0] * len(means)
            for from_s, to_s in pairwise([start_s, *inside_s, end_s]):
                share, values = (to_s - from_s) / interval_s, self._column((from_s + to_s) / 2)
                mean = [x + value * share for x, value in zip(mean, values[VOLTAGE:], strict=False)]
            means[:, index] = mean
        for ripple in self._ripples:
            means[:2] += ripple.means(ends_s, interval_s)
        return means

    def forget_before(self, time_s: float) -> None:
        """Discards the history before `time_s`, to bound the memory used."""
        first = int(self._history[TIME].searchsorted(time_s))
        self._history = self._history[:, max(first - 1, 0) :]
        del self._changes_s[: bisect_left(self._changes_s, time_s)]
        self._ripples = [ripple for ripple in self._ripples if ripple.end_s > time_s]

    def _cut_at(self, time_s: float) -> Floats:
        """Ends the history at `time_s`, and returns its last column."""
        present = self.at(time_s)
        kept = int(self._history[TIME].searchsorted(time_s))
        self._history = self._history[:, : kept + 1]
        self._history[:, kept] = present
        self._changes_s.append(time_s)
        self.revision += 1
        return present

    def _column(self, time_s: float) -> list[float]:
        left, right = self._columns_around(time_s)
        share = (time_s - left[TIME]) / (right[TIME] - left[TIME])
        return [a + (b - a) * share for a, b in zip(left, right, strict=True)]

    def _columns_around(self, time_s: float) -> tuple[list[float], list[float]]:
        """Returns the history's last column up to `time_s`, and the next. Both are remembered."""
        if self._horizon_s <= time_s:
            self._extend_to(time_s)
        history = self._history
        after = int(history[TIME].searchsorted(time_s, "right"))
        self._around = history[:, after - 1].tolist(), history[:, after].tolist()
        return self._around

    def _interpolate(self, times_s: Floats) -> Floats:
        self._extend_to(times_s.item(-1))
        known_s, history = self._history[TIME], self._history
        return np.array([np.interp(times_s, known_s, history[row]) for row in range(VOLTAGE, 5)])

    def _update_ripples(self, time_s: float, present: Floats) -> None:
        wave = next((branch for branch in self.surroundings.branches if branch.swing_A), None)
        if self._ripples and self._ripples[-1].end_s > time_s:
            last = self._ripples[-1]
            if wave and (wave.swing_A, wave.wave_Hz) == (last.swing_A, last.wave_Hz):
                return
            last.end_s = time_s
        if wave:
            network = self._model.small_signal(present[SOC:], wave.lowest_A)
            self._ripples.append(Ripple(wave.swing_A, wave.wave_Hz, *network, time_s))

    def _restart(self, time_s: float, state: Floats) -> None:
        self._since_s = self._horizon_s = time_s
        self._state = state
        self._most_steps = 1 << 20
        self._around = [time_s], [time_s]

    def _extend_to(self, time_s: float) -> None:
        pieces = []
        while self._horizon_s <= time_s:
            pieces.append(self._forecast())
        if pieces:
            self._history = np.concatenate([self._history, *pieces], axis=1)

    def _forecast(self) -> Floats:
        """Integrates at constant current, until the branches' current or the temperature drifts."""
        age_s, around = self._horizon_s - self._since_s, self.surroundings
        step_s = min(max(age_s / 100, _STEP_S[0]), _STEP_S[1])
        span_s = min(max(4 * age_s, _SPAN_S[0]), _SPAN_S[1])
        current_A = _operating_current_A(around.branches, *self._model.source(self._state))
        only = around.branches[0] if len(around.branches) == 1 else None
        if only and only.regulates and only.lowest_A < current_A < only.highest_A:
            step_s = min(step_s, self._stable_step_s(current_A))
        count = min(int(span_s / step_s), self._most_steps)
        response = self._model.evolve(
            self._state, current_A, step_s, count, around.ambient_degC, around.heating_W
        )
        piece = np.empty((SOC + len(self._state), count + 1))
        piece[TIME] = self._horizon_s + step_s * np.arange(count + 1.0)
        piece[VOLTAGE] = response.behind_V + response.r0_ohm * current_A
        piece[CURRENT], piece[SOC:] = current_A, response.states
        if only and only.regulates:
            count = max(_regulate(only, response, piece), 1)
        else:
            count = max(self._steps_to_drift(piece[VOLTAGE], piece[TEMPERATURE], current_A), 1)
        self._most_steps = 4 * count
        self._horizon_s, self._state = piece.item(TIME, count), response.states[:, count]
        return piece[:, : count + 1]

    def _stable_step_s(self, current_A: float) -> float:
        """Returns a step over which a constant current cannot overshoot a held voltage."""
        r0_ohm, pairs = self._model.small_signal(self._state, current_A)
        ocv_V_per_As = _STEEPEST_V_PER_SOC / (3600 * self._model.capacity_Ah)
        return r0_ohm / (ocv_V_per_As + sum(ohm / tau_s for ohm, tau_s in pairs))

    def _steps_to_drift(self, cell_V: Floats, degC: Floats, current_A: float) -> int:
        """Returns the first point at which a forecast at constant current fails, or its last."""
        branches, count = self.surroundings.branches, len(cell_V) - 1
        # The branches' current falls with the voltage, so it is furthest off at an extreme of that.
        if any(abs(_total_A(branches, V) - current_A) > _CURRENT_DRIFT_A for V in extremes(cell_V)):
            given_A = sum(branch.currents_A(cell_V) for branch in branches)
            count = int((np.abs(given_A - current_A) > _CURRENT_DRIFT_A).argmax())
        if abs(current_A) > _CURRENT_DRIFT_A:
            has_drifted = np.abs(degC - degC[0]) > _TEMPERATURE_DRIFT_K
            count = min(int(has_drifted.argmax()) or count, count)
        return count
