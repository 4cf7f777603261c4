"""Measures how far the voltage moves when the current is changed."""

import math
from dataclasses import dataclass

from drivers.sampler import Rows
from sequences.language.steps import path_of
from sequences.planning.current_limits import OperatingLimits

_LONGEST_S = 3.0  # later, the slow polarization outweighs the step
_SETTLED_SHARE = 0.8


@dataclass(slots=True)
class CurrentStep:
    """The changes of voltage and current across a step, each with its largest error."""

    from_V: float
    change_V: float
    change_A: float
    error_V: float
    error_A: float
    trend_V: float = 0.0
    """The change that the voltage's slope before the step would have made by itself."""
    duration_s: float = _LONGEST_S

    @property
    def lowest_ohm(self) -> float:
        return max(abs(self.change_V) - self.error_V, 0.0) / (abs(self.change_A) + self.error_A)

    @property
    def highest_ohm(self) -> float:
        least_A = abs(self.change_A) - self.error_A
        return (abs(self.change_V) + self.error_V) / least_A if least_A > 0 else math.inf

    @property
    def is_resolved(self) -> bool:
        """Whether the step gives the resistance to within a factor of two."""
        return self.highest_ohm < 2 * self.lowest_ohm


@dataclass(slots=True)
class PendingStep:
    """A change of set-point, sent at `sent_s`, and the last row before it."""

    before: Rows
    from_A: float
    to_A: float
    sent_s: float
    slope_V_per_s: float

    def has_expired(self, last: Rows) -> bool:
        return float(last.time_s[-1]) > self.sent_s + _LONGEST_S

    def measure(self, last: Rows, limits: OperatingLimits) -> CurrentStep | None:
        """Returns the step up to the row `last`, or None if the current may not have followed."""
        bench, path = limits.bench, path_of(self.to_A or self.from_A)
        assert path
        accuracy, ratings = bench.rated_accuracy, bench.ratings(path)
        change_A = self.to_A - self.from_A
        if not bench.polls_current:
            measured_A = float(last.current_A[-1] - self.before.current_A[-1])
            # A source-measure unit has followed at once, if only as far as the cell's window.
            if not measured_A / change_A > (0.0 if bench.smu else 0.5):
                return None
            change_A, error_A = (
                measured_A,
                accuracy.current(path).at(max(abs(self.to_A), abs(self.from_A))).scatter,
            )
            if bench.shunt and not (self.from_A and self.to_A):  # its zero may have drifted
                error_A += bench.shunt.zero_drift_V / bench.shunt.resistance_ohm
        else:
            middle_s = float(last.time_s[-1]) - bench.row_s / 2
            if middle_s < self.sent_s + _SETTLED_SHARE * ratings.settle_s:
                return None
            # The setting's offset cancels between two levels, unless it swallows one of them.
            is_flowing = min(abs(self.from_A), abs(self.to_A)) > limits.floor_A(path)
            setting = ratings.current_setting
            error_A = setting.scatter if is_flowing else setting.bound(change_A)
        from_V = float(self.before.voltage_V[-1])
        change_V = float(last.voltage_V[-1]) - from_V
        duration_s = float(last.time_s[-1] - self.before.time_s[-1])
        trend_V = self.slope_V_per_s * duration_s
        error_V = 2 * accuracy.voltage.min_deadband
        return CurrentStep(from_V, change_V, change_A, error_V, error_A, trend_V, duration_s)
