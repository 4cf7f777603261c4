"""OCV, R0, R1 and C1 of each pulse, read directly off the voltage (see docs/analysis.md)."""

import math
from dataclasses import dataclass
from typing import Any

import GTC
import numpy as np

from analysis.arrays import Floats, directions, stretches
from analysis.recording import Recording
from analysis.uncertainty.inputs import Instruments, Uncertain
from analysis.uncertainty.quantity import Quantity

_SHORTEST_REST_S = 1.0
_FEWEST_ROWS = 3
_STEADY = 0.03  # of the pulse's current
_EDGE_WINDOW_S = 1.0
_REST_WINDOW_S = 10.0
_LATEST_FIRST_ROW_S = 2.0
_RECOVERED = 1 - 1 / math.e
_SHORTEST_REST_OVER_CROSSING = 2.0
_SETTLED_V = 0.002
_CLEAR_OF_NOISE = 3.0


@dataclass(frozen=True)
class Pulse:
    """A steady current that follows a rest."""

    start_s: float
    duration_s: float
    rest_before_s: float
    drift_before_V: float
    """How far the voltage moved in the second half of that rest. If far, `ocv` is no true OCV."""
    soc: float | None
    """At its start, on the rated capacity; None if the file does not say."""
    end_soc: float | None
    """R1 and C1 come from the rest after the pulse, and so belong to this SOC."""
    current: Quantity
    charge: Quantity
    ocv: Quantity
    """The rested voltage before it."""
    R0: Quantity
    R1: Quantity
    C1: Quantity

    def to_dict(self) -> dict[str, Any]:
        return {k: v.to_dict() if isinstance(v, Quantity) else v for k, v in vars(self).items()}


def find_pulses(recording: Recording, instruments: Instruments) -> tuple[list[Pulse], list[str]]:
    """The pulses, and notices about them."""
    trace = _Trace(recording, instruments)
    labels = directions(trace.current_A)
    starts, stops = stretches(labels)
    # A rest counts only from the last gap in it, and up to the first.
    gaps = np.concatenate([[0], recording.gaps, [len(labels)]])
    pulses: list[Pulse] = []
    unsteady = 0
    for index in np.flatnonzero((labels[starts] != 0) & (np.roll(labels[starts], 1) == 0)):
        start, stop = int(starts[index]), int(stops[index])
        gap = np.searchsorted(gaps, start, "right")
        before = slice(int(max(starts[index - 1], gaps[gap - 1])), start)
        if index == 0 or trace.span_s(before) < _SHORTEST_REST_S or stop - start < _FEWEST_ROWS:
            continue
        rests = stop < len(labels) and labels[stop] == 0
        after = slice(stop, int(max(stop, min(stops[index + 1], gaps[gap]))) if rests else stop)
        if (pulse := trace.pulse(before, slice(start, stop), after)) is None:
            unsteady += 1
        else:
            pulses.append(pulse)
    return pulses, _notices(pulses, unsteady)


def _notices(pulses: list[Pulse], unsteady: int) -> list[str]:
    counts = {
        "stretch(es) of current after a rest are not steady, and so are not listed as pulses.": (
            unsteady
        ),
        f"pulse(s) have no R0: their first row comes over {_LATEST_FIRST_ROW_S:g} s late.": sum(
            each.R0.value is None for each in pulses
        ),
        "pulse(s) have no R1 and C1: no rest follows in which the voltage clearly settles.": sum(
            each.R0.value is not None and each.R1.value is None for each in pulses
        ),
        "pulse(s) start before the voltage has settled, which biases their OCV and R1.": sum(
            abs(each.drift_before_V) > _SETTLED_V for each in pulses
        ),
    }
    return [f"{count} {text}" for text, count in counts.items() if count]


class _Trace:
    def __init__(self, recording: Recording, instruments: Instruments) -> None:
        self._recording, self._instruments = recording, instruments
        self.current_A = recording.column("current_A")
        self._voltage_V = recording.column("voltage_V")
        self._end_s, self._intervals_s = recording.column("time_s"), recording.intervals_s()
        self._seen_s = recording.voltage_times_s()
        self._mixed = int(recording.mean_rows)
        """Rows at each end of a pulse whose means may mix both sides of the edge."""

    def span_s(self, rows: slice) -> float:
        return float(self._intervals_s[rows].sum())

    def pulse(self, before: slice, during: slice, after: slice) -> Pulse | None:
        inner = slice(during.start + self._mixed, during.stop - self._mixed)
        if (steady := self._steady_rows(inner)) is None:
            return None
        inner, current = steady, self._mean_current(steady)
        start_s, end_s = self._edges_s(during, inner, current.x)
        ocv = self._rested(before, start_s)
        first = self._after_edge(inner, start_s)
        r0 = None if first is None else (first - ocv) / current
        r1 = c1 = None
        if r0 is not None and (settling := self._settling(after, end_s)):
            rested, tau = settling
            last = self._line(self._last(inner, _EDGE_WINDOW_S), end_s)
            # A short pulse has not charged the pair fully, nor a short rest emptied it.
            rest_s = self._end_s[after.stop - 1] - end_s
            seen = (1 - GTC.exp(-(end_s - start_s) / tau)) * (1 - GTC.exp(-rest_s / tau))
            r1 = ((last - rested) / current - r0) / seen
            r1, c1 = (r1, tau / r1) if r1.x > 0 else (None, None)
        intervals_s = self._intervals_s[during]
        charge = self._instruments.current(intervals_s / 3600, self.current_A[during], intervals_s)
        quantity = self._instruments.quantity
        return Pulse(
            start_s=start_s,
            duration_s=end_s - start_s,
            rest_before_s=self.span_s(before),
            drift_before_V=ocv.x - self._halfway_V(before),
            soc=self._soc(before.stop - 1),
            end_soc=self._soc(during.stop - 1),
            current=quantity(current, "A"),
            charge=quantity(charge, "Ah"),
            ocv=quantity(ocv, "V"),
            R0=quantity(r0, "ohm"),
            R1=quantity(r1, "ohm"),
            C1=quantity(c1, "F"),
        )

    def _soc(self, row: int) -> float | None:
        header = self._recording.header
        if header is None or header.initial_soc is None:
            return None
        charge_Ah = float(self._recording.column("charge_Ah")[row])
        return header.initial_soc + charge_Ah / header.capacity_Ah

    def _steady_rows(self, rows: slice) -> slice | None:
        """`rows` without those in which the current still rises or falls; None if it wanders."""
        current_A = self.current_A[rows]
        level_A = float(np.median(current_A))
        tolerance_A = _STEADY * abs(level_A)
        if (accuracy := self._recording.accuracy) is not None:
            path = accuracy.charge_current if level_A > 0 else accuracy.discharge_current
            tolerance_A += 6 * path.size("noise") + 2 * path.size("resolution")
        good = rows.start + np.flatnonzero(np.abs(current_A - level_A) <= tolerance_A)
        if len(good) < _FEWEST_ROWS or good[-1] - good[0] >= len(good):
            return None
        steady = slice(int(good[0]), int(good[-1]) + 1)
        ramps_s = self.span_s(rows) - self.span_s(steady)
        return steady if ramps_s <= min(_EDGE_WINDOW_S, 0.1 * self.span_s(rows)) else None

    def _mean_current(self, rows: slice) -> Uncertain:
        intervals_s = self._intervals_s[rows]
        weights = intervals_s + 1e-12  # repeated time stamps alone must not divide by 0
        return self._instruments.current(weights / weights.sum(), self.current_A[rows], intervals_s)

    def _edges_s(self, during: slice, inner: slice, current_A: float) -> tuple[float, float]:
        """The edges of the rectangular pulse that moves the same charge."""
        head, tail = slice(during.start, inner.start), slice(inner.stop, during.stop)
        head_s, tail_s = (
            self._intervals_s[r] @ self.current_A[r] / current_A for r in (head, tail)
        )
        return (
            float(self._end_s[inner.start - 1] - head_s),
            float(self._end_s[inner.stop - 1] + tail_s),
        )

    def _last(self, rows: slice, span_s: float) -> slice:
        first = np.searchsorted(self._end_s, self._end_s[rows.stop - 1] - span_s)
        return slice(max(int(first), rows.start), rows.stop)

    def _rested(self, rest: slice, at_s: float) -> Uncertain:
        if rest.stop - rest.start > 1:  # the last mean may hold the start of the next edge
            rest = slice(rest.start, rest.stop - self._mixed)
        return self._line(self._last(rest, min(_REST_WINDOW_S, self.span_s(rest) / 20)), at_s)

    def _halfway_V(self, rest: slice) -> float:
        halfway_s = self._end_s[rest.stop - 1] - self.span_s(rest) / 2
        around_s = halfway_s + self.span_s(rest) * np.linspace(-0.05, 0.05, 21)
        return float(np.interp(around_s, self._seen_s[rest], self._voltage_V[rest]).mean())

    def _weighted(self, rows: slice, weights: Floats) -> Uncertain:
        return self._instruments.voltage(weights, self._voltage_V[rows], self._intervals_s[rows])

    def _slope_weights(self, rows: slice) -> Floats:
        offsets_s: Floats = self._seen_s[rows] - self._seen_s[rows].mean()
        return offsets_s / (offsets_s @ offsets_s) if np.ptp(offsets_s) > 0 else 0 * offsets_s

    def _line(self, rows: slice, at_s: float) -> Uncertain:
        """The voltage at `at_s` on a straight line through `rows`, or the mean of too few."""
        weights = np.full(rows.stop - rows.start, 1 / (rows.stop - rows.start))
        if len(weights) >= _FEWEST_ROWS:
            weights += self._slope_weights(rows) * (at_s - self._seen_s[rows].mean())
        return self._weighted(rows, weights)

    def _after_edge(self, rows: slice, edge_s: float) -> Uncertain | None:
        """The first row's voltage, taken back to the edge along the slope of those after it."""
        if rows.stop - rows.start < _FEWEST_ROWS:
            return None
        age_s = self._seen_s[rows.start] - edge_s
        if age_s > _LATEST_FIRST_ROW_S:
            return None
        stop = int(np.searchsorted(self._seen_s, edge_s + _EDGE_WINDOW_S))
        rows = slice(rows.start, min(max(stop, rows.start + _FEWEST_ROWS), rows.stop))
        weights = -age_s * self._slope_weights(rows)
        weights[0] += 1
        return self._weighted(rows, weights)

    def _settling(self, rest: slice, edge_s: float) -> tuple[Uncertain, Uncertain] | None:
        """The voltage at the rest's end, and the time constant with which it got there.

        The time to settle fully is lost in noise, so this times the recovery to 63 %.
        """
        first = self._after_edge(rest, edge_s)
        if first is None:
            return None
        rest_s = float(self._end_s[rest.stop - 1]) - edge_s
        rested = self._rested(rest, edge_s + rest_s)
        recovery = rested - first
        noise_V = np.diff(self._voltage_V[rest], 2).std() / math.sqrt(6)
        if abs(recovery.x) <= max(_CLEAR_OF_NOISE * noise_V, 1e-6):
            return None
        target = first + _RECOVERED * recovery
        # The time spent short of the target is unbiased by noise; the first crossing is not.
        short = (target.x - self._voltage_V[rest]) * recovery.x > 0
        near_s = edge_s + float(self._intervals_s[rest] @ short)
        low, high = np.searchsorted(
            self._seen_s, near_s + (near_s - edge_s) * np.array([-0.1, 0.1])
        )
        rows = slice(max(int(low) - 1, rest.start), min(int(high) + 1, rest.stop))
        slope = self._slope_weights(rows) @ self._voltage_V[rows] if rows.stop > rows.start else 0.0
        if slope * recovery.x <= 0:
            return None
        level = self._weighted(rows, np.full(rows.stop - rows.start, 1 / (rows.stop - rows.start)))
        crossing = float(self._seen_s[rows].mean() - edge_s) + (target - level) / float(slope)
        # The mean of a bent curve lies off it, by its variance in time over twice tau.
        bend_s = float(self._seen_s[rows].var()) / 2
        if crossing.x <= 0 or rest_s < _SHORTEST_REST_OVER_CROSSING * crossing.x:
            return None
        crossing -= bend_s / crossing.x
        tau = crossing
        for _ in range(60):  # in a short rest 63 % of the recovery is less than 63 % of the whole
            tau, previous = -crossing / GTC.log(1 - _RECOVERED * (1 - GTC.exp(-rest_s / tau))), tau
            if abs(tau.x - previous.x) < 1e-6 * tau.x:
                break
        return (rested, tau) if tau.x > 0 else None
