"""Follows one step through its rows and finds the row at which it ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.sampler import Flags, Floats, Rows, extremes
from drivers.specs.bench_spec import BenchSpec
from sequences.arrays import first_true, weighted_sum
from sequences.language.steps import EndCondition, Step
from sequences.planning.coulomb_counter import CoulombCounter

SLOPE_WINDOW_S = 60.0
_LONGEST_CURRENT_MEAN_S = 10.0
_SHORTEST_TAPER_MEAN_S = 3.0
_CURRENT_NOISE_FRACTION = 0.01


@dataclass
class Tally:
    """The time, signed charge and signed energy of a step so far. It is part of the checkpoint."""

    elapsed_s: float = 0.0
    charge_Ah: float = 0.0
    energy_Wh: float = 0.0


def _running_mean(tail: Floats, values: Floats, width: int) -> Floats:
    """Returns the trailing mean over `width` samples at each of `values`, which follow `tail`.

    It is NaN until there are that many samples.
    """
    sums = np.concatenate([[0.0], np.cumsum(np.concatenate([tail, values]))])
    means = np.concatenate([np.full(width - 1, np.nan), (sums[width:] - sums[:-width]) / width])
    return means[len(tail) : len(tail) + len(values)]


def _moved_Ah(rows: Rows) -> Floats:
    """Returns the charge that has moved from the start of `rows` up to each of them."""
    return np.cumsum(rows.current_A * rows.interval_s) / 3600


class EndConditionMonitor:
    """Tests the rows of one step against its end conditions and the cell's per-step limits.

    `find` looks ahead without changing any state. `advance` accounts for the rows that are taken.
    """

    def __init__(
        self,
        step: Step,
        step_limits: tuple[EndCondition, ...],
        tally: Tally,
        counter: CoulombCounter,
        last: Rows,
        bench: BenchSpec,
        row_s: float,
    ) -> None:
        """`last` is the row before the step."""
        self.tally = tally
        self._counter = counter
        self._row_s = row_s
        self._origin_s = float(last.time_s[-1]) - tally.elapsed_s
        self._conditions = [
            (e, self._is_rising(e, last)) for e in (*step.end_conditions, *step_limits)
        ]
        self._duration_s = min(e.value for e, _ in self._conditions if e.quantity == "time_s")
        self._slope_rows = round(SLOPE_WINDOW_S / 2 / row_s)
        self._current_rows = 1
        if taper := step.end_condition("current_A"):
            # Average for so long that neither noise nor loop oscillation ends a taper early.
            accuracy = bench.rated_accuracy.current(step.path or "charge").at(taper.value)
            one_second_noise_A = accuracy.size("noise") * math.sqrt(accuracy.interval_s)
            mean_s = (one_second_noise_A / (_CURRENT_NOISE_FRACTION * taper.value)) ** 2
            mean_s = max(mean_s, _SHORTEST_TAPER_MEAN_S * (step.mode == "voltage"))
            self._current_rows = math.ceil(min(mean_s, _LONGEST_CURRENT_MEAN_S) / row_s) or 1
        self._soak_degC = step.soak_degC
        self._settled_within_K = bench.thermal.settled_within_K if bench.thermal else 0.0
        self._unsettled_s = float(last.time_s[-1])
        self._ends_on_taper = taper is not None
        self._ends_on_slope = step.end_condition("slope_V_per_s") is not None
        self._voltage_tail = self._current_tail = np.empty(0)

    def keep_directions(self, earlier: "EndConditionMonitor") -> None:
        """Approaches each threshold from the same side as the step did before it was paused."""
        self._conditions = earlier._conditions

    def begin(self, time_s: float) -> None:
        """Starts the step's clock, or restarts it after a resume."""
        self._origin_s = time_s - self.tally.elapsed_s

    @property
    def remaining_s(self) -> float:
        return self._duration_s - self.tally.elapsed_s

    def find_already_met(self, last: Rows, *, by_voltage: bool) -> EndCondition | None:
        """Returns an end condition that is met before the step starts, so that it is skipped.

        Conditions on the voltage count only if `by_voltage` is true.
        """
        state = {
            "voltage_V": float(last.voltage_V[-1]) if by_voltage else None,
            "soc": self._counter.soc,
            "temperature_degC": last.last_temperature_degC,
            "time_s": self.tally.elapsed_s + self._row_s / 2 if self.tally.elapsed_s else None,
        }
        for condition, rising in self._conditions:
            value = state.get(condition.quantity)
            if value is not None and (
                value >= condition.value if rising else value <= condition.value
            ):
                return condition
        return None

    def find(
        self, rows: Rows, on_target: Callable[[Rows], Flags | bool]
    ) -> tuple[int, EndCondition] | None:
        """Returns the index of the first row that meets an end condition, and that condition.

        A condition on the current counts only on the rows that `on_target` marks.
        """
        found = None
        for condition, rising in self._conditions:
            if self._is_out_of_reach(condition, rising, rows):
                continue
            values = self._values(condition, rows)
            met = values >= condition.value if rising else values <= condition.value
            index = first_true(met & on_target(rows) if condition.quantity == "current_A" else met)
            if index is not None and (found is None or index < found[0]):
                found = (index, condition)
        return found

    def advance(self, rows: Rows) -> None:
        """Adds `rows` to the tally, and to the history that means and slopes need."""
        moved_As, tally = rows.current_A * rows.interval_s, self.tally
        tally.elapsed_s = rows.time_s.item(-1) - self._origin_s
        tally.charge_Ah += weighted_sum(rows.current_A, rows.interval_s) / 3600
        tally.energy_Wh += weighted_sum(rows.voltage_V, moved_As) / 3600
        if self._soak_degC is not None:
            self._unsettled_s = float(self._unsettled_times_s(rows)[-1])
        if self._ends_on_slope:
            voltage_V = np.concatenate([self._voltage_tail, rows.voltage_V])
            self._voltage_tail = voltage_V[-2 * self._slope_rows :]
        if self._ends_on_taper:
            current_A = np.concatenate([self._current_tail, rows.current_A])
            self._current_tail = current_A[-self._current_rows :]

    def _is_out_of_reach(self, condition: EndCondition, rising: bool, rows: Rows) -> bool:
        """Returns True if the extremes of `rows` already show that none meets `condition`."""
        quantity, value = condition.quantity, condition.value
        if quantity == "time_s":
            return rows.time_s.item(-1) + self._row_s < self._origin_s + value
        if quantity == "voltage_V":
            least_V, most_V = extremes(rows.voltage_V)
            return most_V < value if rising else least_V > value
        if quantity == "charge_Ah" and rising:
            least_A, most_A = extremes(rows.current_A)
            most_Ah = max(most_A, -least_A) * (rows.span_s + self._row_s) / 3600
            return abs(self.tally.charge_Ah) + most_Ah < value
        if quantity == "current_A" and not rising:
            least_A, most_A = extremes(np.concatenate([self._current_tail, rows.current_A]))
            return least_A > value or most_A < -value
        return False

    def _is_rising(self, condition: EndCondition, last: Rows) -> bool:
        if condition.rising is not None:
            return condition.rising
        start = {
            "voltage_V": float(last.voltage_V[-1]),
            "soc": self._counter.soc,
            "temperature_degC": last.last_temperature_degC,
        }[condition.quantity]
        return start is None or start < condition.value

    def _values(self, condition: EndCondition, rows: Rows) -> Floats:
        """Returns, for each row, the quantity that `condition` tests."""
        match condition.quantity:
            case "time_s":  # half a row ahead, to end on the nearest row
                return rows.time_s - (self._origin_s - self._row_s / 2)
            case "voltage_V":
                return rows.voltage_V
            case "charge_Ah":
                return np.abs(self.tally.charge_Ah + _moved_Ah(rows))
            case "energy_Wh":
                moved_Ws = np.cumsum(rows.current_A * rows.interval_s * rows.voltage_V)
                return np.abs(self.tally.energy_Wh + moved_Ws / 3600)
            case "current_A":
                tail = self._current_tail
                return np.abs(_running_mean(tail, rows.current_A, self._current_rows))
            case "soc":
                soc, capacity_Ah = self._counter.soc, self._counter.capacity_Ah
                return (math.nan if soc is None else soc) + _moved_Ah(rows) / capacity_Ah
            case "temperature_degC":
                assert rows.temperature_degC is not None  # checked by pre-flight
                return rows.temperature_degC
            case "settled_s":
                return rows.time_s - self._unsettled_times_s(rows)
            case _:
                return self._slopes(rows)

    def _unsettled_times_s(self, rows: Rows) -> Floats:
        """Returns, for each row, when the temperature was last outside a soak's tolerance."""
        assert rows.temperature_degC is not None and self._soak_degC is not None
        is_outside = np.abs(rows.temperature_degC - self._soak_degC) > self._settled_within_K
        return np.maximum.accumulate(np.where(is_outside, rows.time_s, self._unsettled_s))

    def _slopes(self, rows: Rows) -> Floats:
        """Returns |dV/dt| at each row, from the means of the two halves of a trailing window."""
        half = self._slope_rows
        voltage_V = np.concatenate([self._voltage_tail, rows.voltage_V])
        means = _running_mean(np.empty(0), voltage_V - voltage_V[0], half)
        earlier = np.concatenate([np.full(half, np.nan), means])[: len(means)]
        slopes: Floats = np.abs(means - earlier)[-len(rows) :] / (half * self._row_s)
        return slopes
