"""A cell's periodic steady-state response to a fast square wave of current, in closed form."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.sampler import Floats


@dataclass
class Ripple:
    """A square wave of ±`swing_A` through a series resistance and RC pairs.

    At a time t after an edge, with half period h, a pair's voltage is I R (1 - 2 exp(-t/tau) / (1 +
    exp(-h/tau))).
    """

    swing_A: float
    wave_Hz: float
    r0_ohm: float
    pairs: list[tuple[float, float]]
    """The resistance and the time constant of each RC pair."""
    start_s: float
    end_s: float = math.inf

    def at(self, times_s: Floats) -> Floats:
        """Returns the ripple's voltage and current at the given times."""
        half_s = 0.5 / self.wave_Hz
        halves, since_s = np.divmod(times_s - self.start_s, half_s)
        is_on = (times_s >= self.start_s) & (times_s < self.end_s)
        current_A = self.swing_A * (1 - 2 * (halves % 2)) * is_on
        ohm = self.r0_ohm + sum(
            pair_ohm * (1 - 2 * np.exp(-since_s / tau_s) / (1 + math.exp(-half_s / tau_s)))
            for pair_ohm, tau_s in self.pairs
        )
        return np.array([ohm * current_A, current_A])

    def means(self, ends_s: Floats, interval_s: float) -> Floats:
        """Returns the mean voltage and current of each row, neglecting the RC pairs' small part."""
        current_A = (self._charge_As(ends_s) - self._charge_As(ends_s - interval_s)) / interval_s
        return np.array([self.r0_ohm * current_A, current_A])

    def _charge_As(self, times_s: Floats) -> Floats:
        phase = (np.clip(times_s, self.start_s, self.end_s) - self.start_s) * self.wave_Hz % 1
        charge_As: Floats = self.swing_A / self.wave_Hz * np.minimum(phase, 1 - phase)
        return charge_As
