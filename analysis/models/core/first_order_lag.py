"""The response of first-order lags to a current that is constant between rows."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtbtrs

from analysis.data.arrays import Floats

_FLOOR = 1e-40  # keeps a decay away from subnormal numbers, which are many times slower


@dataclass(frozen=True)
class LagInput:
    """Consecutive intervals of constant current, and when in each the voltage is wanted."""

    interval_s: Floats
    """Infinite for a rest that separates two recordings."""
    current_A: Floats
    window_s: Floats
    """The length of the window over which the voltage is averaged; 0 for a point sample."""
    lead_s: Floats
    """The time from the interval's start to the window's start."""

    def follow(self, _name: str, target: Floats, tau_s: Floats | float) -> Floats:
        """Returns a lag's value in each window, from rest. It stands in for `Trajectory.follow`."""
        return Lag(self, tau_s).follow(target)[0]


def _recurrence_bands(step_response: Floats) -> Floats:
    bands = np.ones((2, len(step_response)), order="F")
    bands[1] = step_response - 1
    return bands


def _solve_recurrence(bands: Floats, forcing: Floats, start: float) -> Floats:
    """Returns `v` at each interval's start, where `v_end = exp(-dt / tau) v_start + forcing`.

    The recurrence is a lower bidiagonal system, which LAPACK solves by forward substitution.
    """
    shifted = np.empty(forcing.shape, order="F")
    shifted[0] = start
    np.add(forcing[:-1], _FLOOR, out=shifted[1:])
    solution: Floats = dtbtrs(bands, shifted, uplo="L", diag="U", overwrite_b=True)[0]
    return solution


def follow_intervals(
    interval_s: Floats, target: Floats, tau_s: Floats | float, start: float
) -> tuple[Floats, Floats]:
    """Returns a first-order lag's mean over each whole interval, and its value at the end."""
    decay = interval_s / tau_s + 1e-30
    step = -np.expm1(-decay)
    starts = _solve_recurrence(_recurrence_bands(step), (step * target)[:, None], start)[:, 0]
    moved = step * (starts - target)
    return target + moved / decay, starts - moved


class Lag:
    """A first-order lag, `dv/dt = (target - v) / tau`, discretized exactly (zero-order hold)."""

    def __init__(self, lag_input: LagInput, tau_s: Floats | float) -> None:
        self._interval = np.minimum(lag_input.interval_s / tau_s, 80.0)
        self._lead = np.minimum(lag_input.lead_s / tau_s, 80.0)
        self._window = np.clip(lag_input.window_s / tau_s, 1e-30, 1e30)
        self._step_response = -np.expm1(-self._interval)
        self._window_decay = np.exp(-self._lead) * -np.expm1(-self._window) / self._window
        self._bands = _recurrence_bands(self._step_response)

    def _starts(self, forcing: Floats, start: float = 0.0) -> Floats:
        return _solve_recurrence(self._bands, forcing, start)

    def follow(self, target: Floats, start: float = 0.0) -> tuple[Floats, Floats]:
        """Returns the lag's mean in each window, and its value at each interval's end."""
        starts = self._starts((self._step_response * target)[:, None], start)[:, 0]
        distance = starts - target
        return target + self._window_decay * distance, starts - self._step_response * distance

    def response(self, targets: Floats) -> Floats:
        """Returns the lag's mean in each window, from rest, for each column of `targets`."""
        values = self._starts(self._step_response[:, None] * targets)
        values -= targets
        values *= self._window_decay[:, None]
        values += targets
        return values

    def derivatives(
        self, target: Floats, of_target: dict[str, Floats], of_log_tau: dict[str, Floats]
    ) -> dict[str, Floats]:
        """Returns the response's derivatives, given those of the target and of ln(tau).

        Each entry has a row for each unknown of one block, and a column for each interval.
        """
        parts = [(of_target, self._step_response, 1 - self._window_decay)]
        if of_log_tau:
            distance = self._starts((self._step_response * target)[:, None])[:, 0] - target
            decay_at_window_end = np.exp(-self._lead - self._window)
            window_slope = self._window_decay * (1 + self._lead) - decay_at_window_end
            carried = (1 - self._step_response) * self._interval * distance
            parts.append((of_log_tau, carried, window_slope * distance))
        found = {}
        for name in of_target | of_log_tau:
            first, *rest = ((x[name], *factors) for x, *factors in parts if name in x)
            forcing, direct = first[0] * first[1], first[0] * first[2]
            for slopes, to_forcing, to_direct in rest:
                forcing += slopes * to_forcing
                direct += slopes * to_direct
            direct += self._starts(forcing.T).T * self._window_decay
            found[name] = direct
        return found
