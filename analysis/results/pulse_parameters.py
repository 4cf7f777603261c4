"""OCV, R0, R1 and C1 of each pulse, read directly off the voltage (see docs/analysis.md)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from analysis.data.arrays import segment_bounds
from analysis.preprocessing.soc import SocScale
from analysis.preprocessing.timeline import same_current
from analysis.preprocessing.trace import MIN_ROWS, STEADY_CURRENT_TOLERANCE, Trace
from analysis.uncertainty.instrument_errors import Uncertain
from analysis.uncertainty.monte_carlo import exp, log
from analysis.uncertainty.quantity import Contribution, Quantity
from drivers.text import counted

_MIN_REST_S = 1.0
_EDGE_WINDOW_S = 1.0
_MAX_FIRST_ROW_DELAY_S = 2.0
# A flicker's missing or extra charge, as a time at the pulse's current and as a share of the pulse.
_MAX_FLICKER_S, _MAX_FLICKER_SHARE = 0.05, 0.001
_RECOVERY_AT_TAU = 1 - 1 / math.e
_MIN_REST_TO_CROSSING_RATIO = 2.0
_MAX_REST_DRIFT_V = 0.002
_MIN_SIGNAL_TO_NOISE = 3.0
_MAX_NEIGHBOURS = 30  # more than the pulses of one level of an HPPC


@dataclass(frozen=True)
class Pulse:
    """A steady current that follows a rest, with the Thevenin parameters read from its voltage."""

    start_s: float
    duration_s: float
    rest_before_s: float
    drift_before_V: float
    """How far the voltage moved in the second half of that rest. If far, `ocv` is no true OCV."""
    soc: Quantity
    """The SOC at the start of the pulse."""
    end_soc: Quantity
    """R1 and C1 come from the rest after the pulse, and so belong to this SOC."""
    current: Quantity
    charge: Quantity
    ocv: Quantity
    """The voltage at the end of the rest before the pulse."""
    R0: Quantity
    R1: Quantity
    C1: Quantity


@dataclass(frozen=True)
class _PulseEstimate:
    """A pulse whose R1 and C1 still lack the uncertainty from the cell's change during it."""

    pulse: Pulse
    current_A: float
    end_Ah: float
    r1: Uncertain | None
    tau: Uncertain | None
    r0_change: float
    """The relative change in R0 from the edge at the pulse's start to the edge at its end."""


def find_pulses(trace: Trace, soc_scale: SocScale) -> tuple[list[Pulse], list[str]]:
    """Measures each steady current that follows a rest. Returns the pulses and their notices."""
    analyzer = _PulseAnalyzer(trace, soc_scale)
    labels = trace.directions
    starts, stops = segment_bounds(labels)
    # A rest counts only from the last gap in it, and up to the first.
    gaps = np.concatenate([[0], trace.recording.gaps, [len(labels)]])
    estimates: list[_PulseEstimate] = []
    unsteady = 0
    for index in np.flatnonzero((labels[starts] != 0) & (np.roll(labels[starts], 1) == 0)):
        start, stop = int(starts[index]), int(stops[index])
        gap = np.searchsorted(gaps, start, "right")
        before = slice(int(max(starts[index - 1], gaps[gap - 1])), start)
        if index == 0 or trace.span_s(before) < _MIN_REST_S or stop - start < MIN_ROWS:
            continue
        rests = stop < len(labels) and labels[stop] == 0
        after = slice(stop, int(max(stop, min(stops[index + 1], gaps[gap]))) if rests else stop)
        if (estimate := analyzer.pulse(before, slice(start, stop), after)) is None:
            unsteady += 1
        else:
            estimates.append(estimate)
    paired = list(_add_rc_parameters(trace, estimates))
    pulses = [pulse for pulse, _ in paired]
    unmatched = sum(is_unmatched for _, is_unmatched in paired) if trace.recording.accuracy else 0
    return pulses, _notices(pulses, unsteady, unmatched)


def _add_rc_parameters(
    trace: Trace, estimates: list[_PulseEstimate]
) -> Iterator[tuple[Pulse, bool]]:
    """Yields each pulse with its R1 and C1, and whether it lacks a similar pulse to compare with.

    The RC pair's voltage at a pulse's end reflects R1 as it was up to one time constant before.
    That lag times the rate at which R1 changes is added to the uncertainty. The rate comes from
    similar pulses at other SOCs or, without any, from the change in R0.
    """
    for index, each in enumerate(estimates):
        if each.r1 is None or each.tau is None:
            yield each.pulse, False
            continue
        tau_s, duration_s = float(each.tau.x), each.pulse.duration_s
        lag_s = tau_s - duration_s / math.expm1(min(duration_s / tau_s, 50.0))
        ohm_per_s = _r1_drift_rate(estimates, index)
        rate_from_r0 = each.r1.x * each.r0_change / duration_s
        lag_ohm = abs(rate_from_r0 if ohm_per_s is None else ohm_per_s) * lag_s
        lag = Contribution("change during the pulse", "normal", lag_ohm, "ohm", 1.0, is_misfit=True)
        r1 = each.r1 + trace.instruments.error(lag)
        farads = trace.instruments.with_clock_error(each.tau) / r1
        pulse = replace(each.pulse, R1=trace.quantity(r1, "ohm"), C1=trace.quantity(farads, "F"))
        yield pulse, ohm_per_s is None


def _r1_drift_rate(estimates: list[_PulseEstimate], index: int) -> float | None:
    """The typical change in R1 near one pulse, in ohm per second of pulse.

    It is the root mean square over the nearest changes between similar pulses. A single change can
    be near 0 although R1 is not level, since each reading blends two slopes where the slope turns.
    """
    own, reach = estimates[index], 2 * _MAX_NEIGHBOURS

    def similar_pulses(others: list[_PulseEstimate], count: int) -> list[_PulseEstimate]:
        chain = [own]
        for other in others:
            if len(chain) > count:
                break
            is_alike = other.r1 is not None and same_current(other.current_A, own.current_A)
            if is_alike and apart_s(other, chain[-1]) > own.pulse.duration_s / 2:
                chain.append(other)
        return chain

    def apart_s(one: _PulseEstimate, other: _PulseEstimate) -> float:
        return abs((one.end_Ah - other.end_Ah) / own.current_A) * 3600

    earlier = similar_pulses(estimates[max(index - reach, 0) : index][::-1], 2)
    later = similar_pulses(estimates[index + 1 : index + 1 + reach], 1)
    squares = []
    for one, other in pairwise([*earlier[:0:-1], *later]):
        assert one.r1 is not None and other.r1 is not None
        change = other.r1 - one.r1  # the instruments' part is already in the budget
        squares.append((change.x**2 - change.u**2) / apart_s(one, other) ** 2)
    return math.sqrt(max(sum(squares) / len(squares), 0.0)) if squares else None


def _notices(pulses: list[Pulse], unsteady: int, unmatched: int) -> list[str]:
    counts = {
        "Left out {} whose current is not steady.": unsteady,
        f"There is no R0 for {{}} whose first row comes over {_MAX_FIRST_ROW_DELAY_S:g} s late.": (
            sum(each.R0.value is None for each in pulses)
        ),
        "There are no R1 and C1 for {} after which the voltage does not clearly settle.": sum(
            each.R0.value is not None and each.R1.value is None for each in pulses
        ),
        "For {} with no similar one at another SOC, R1 is assumed to change during the pulse as R0 "
        "does. The uncertainty of R1 and C1 may be too small there.": unmatched,
        "OCV and R1 are biased for {} that began before the voltage had settled.": sum(
            abs(each.drift_before_V) > _MAX_REST_DRIFT_V for each in pulses
        ),
    }
    return [text.format(counted(count, "pulse")) for text, count in counts.items() if count]


class _PulseAnalyzer:
    """Reads the parameters of single pulses from one recording."""

    def __init__(self, trace: Trace, soc_scale: SocScale) -> None:
        self._trace, self._soc_scale = trace, soc_scale

    def pulse(self, before: slice, during: slice, after: slice) -> _PulseEstimate | None:
        """Measures the pulse in the rows `during`, between two rests. None if it is not steady."""
        trace = self._trace
        if (inner := self._steady_rows(trace.without_edges(during))) is None:
            return None
        current = trace.mean_current(inner)
        start_s, end_s = trace.edges_s(during, inner, current.x)
        ocv = trace.rest_voltage(before, start_s)
        first = self._voltage_after_edge(inner, start_s)
        r0 = None if first is None else (first - ocv) / current
        r1, tau, r0_change = None, None, 0.0
        if r0 is not None and (settling := self._measure_recovery(after, end_s)):
            released, recovery, tau = settling
            last = trace.voltage_at(trace.last_rows(inner, _EDGE_WINDOW_S), end_s)
            r0_change = (last.x - released.x) / current.x / r0.x - 1 if r0.x else 0.0
            # A short pulse has not charged the RC pair fully, nor a short rest discharged it.
            rest_s = float(trace.end_s[after.stop - 1]) - end_s
            observed_fraction = (1 - exp(-(end_s - start_s) / tau)) * (1 - exp(-rest_s / tau))
            r1 = -recovery / current / observed_fraction if recovery.x * current.x < 0 else None
        quantity = trace.quantity
        pulse = Pulse(
            start_s=start_s,
            duration_s=end_s - start_s,
            rest_before_s=trace.span_s(before),
            drift_before_V=ocv.x - trace.earlier_rest_voltage_V(before, 0.5),
            soc=self._soc_scale.quantity(before.stop - 1),
            end_soc=self._soc_scale.quantity(during.stop - 1),
            current=quantity(current, "A"),
            charge=quantity(trace.charge(during), "Ah"),
            ocv=quantity(ocv, "V"),
            R0=quantity(r0, "ohm"),
            R1=quantity(None, "ohm"),
            C1=quantity(None, "F"),
        )
        end_Ah = float(trace.charge_Ah[during.stop - 1])
        return _PulseEstimate(pulse, current.x, end_Ah, r1, tau, r0_change)

    def _steady_rows(self, rows: slice) -> slice | None:
        """`rows` without those in which the current still rises or falls; None if it wanders."""
        trace = self._trace
        current_A = trace.current_A[rows]
        if len(current_A) < MIN_ROWS:
            return None
        low_A, high_A = sorted((current_A.min(), current_A.max()), key=abs)
        if abs(high_A - low_A) < STEADY_CURRENT_TOLERANCE * abs(low_A):
            return rows
        level_A = float(np.partition(current_A, len(current_A) // 2)[len(current_A) // 2])
        is_good = np.abs(current_A - level_A) <= trace.tolerance_A(level_A)
        if np.count_nonzero(is_good) < MIN_ROWS:
            return None
        steady = slice(rows.start + int(is_good.argmax()), rows.stop - int(is_good[::-1].argmax()))
        ramps_s = trace.span_s(rows) - trace.span_s(steady)
        if ramps_s > min(_EDGE_WINDOW_S, 0.1 * trace.span_s(rows)):
            return None
        is_good = is_good[steady.start - rows.start : steady.stop - rows.start]
        # A flicker, such as the dip by which a run tests its sense leads, changes no result.
        stray = steady.start + np.flatnonzero(~is_good)
        stray_s = trace.intervals_s[stray] @ np.abs(trace.current_A[stray] / level_A - 1)
        is_flicker = stray_s <= min(_MAX_FLICKER_S, _MAX_FLICKER_SHARE * trace.span_s(steady))
        return steady if is_flicker else None

    def _voltage_after_edge(self, rows: slice, edge_s: float) -> Uncertain | None:
        """The first row's voltage, extrapolated back to the edge along the slope after it."""
        trace = self._trace
        if rows.stop - rows.start < MIN_ROWS:
            return None
        age_s = trace.voltage_time_s[rows.start] - edge_s
        if age_s > _MAX_FIRST_ROW_DELAY_S:
            return None
        stop = int(np.searchsorted(trace.voltage_time_s, edge_s + _EDGE_WINDOW_S))
        rows = slice(rows.start, min(max(stop, rows.start + MIN_ROWS), rows.stop))
        weights = -age_s * trace.slope_weights(rows)
        weights[0] += 1
        return trace.weighted_voltage(rows, weights)

    def _measure_recovery(self, rest: slice, edge_s: float) -> tuple[Uncertain, ...] | None:
        """The voltage just after the edge, how far it then recovers, and the time constant.

        The time to settle fully is lost in noise, so this times the recovery to 63 %. None if the
        rest shows no clear recovery.
        """
        trace, first = self._trace, self._voltage_after_edge(rest, edge_s)
        if first is None:
            return None
        rest_s = float(trace.end_s[rest.stop - 1]) - edge_s
        rested = trace.rest_voltage(rest, edge_s + rest_s)
        recovery = rested - first
        noise_V = np.diff(trace.voltage_V[rest], 2).std() / math.sqrt(6)
        if abs(recovery.x) <= max(_MIN_SIGNAL_TO_NOISE * noise_V, 1e-6):
            return None
        target = first + _RECOVERY_AT_TAU * recovery
        # The time spent short of the target is unbiased by noise; the first crossing is not.
        short = (target.x - trace.voltage_V[rest]) * recovery.x > 0
        near_s = edge_s + float(trace.intervals_s[rest] @ short)
        low, high = np.searchsorted(
            trace.voltage_time_s, near_s + (near_s - edge_s) * np.array([-0.1, 0.1])
        )
        rows = slice(max(int(low) - 1, rest.start), min(int(high) + 1, rest.stop))
        slope = trace.slope_weights(rows) @ trace.voltage_V[rows] if rows.stop > rows.start else 0.0
        if slope * recovery.x <= 0:
            return None
        level = trace.weighted_voltage(
            rows, np.full(rows.stop - rows.start, 1 / (rows.stop - rows.start))
        )
        crossing = trace.mean_time_s(rows) - edge_s + (target - level) / float(slope)
        # Averaging an exponential delays the crossing by the variance of the times over 2 tau.
        half_variance_s2 = float(trace.voltage_time_s[rows].var()) / 2
        if (
            crossing.x <= math.sqrt(half_variance_s2)
            or rest_s < _MIN_REST_TO_CROSSING_RATIO * crossing.x
        ):
            return None
        crossing -= half_variance_s2 / crossing.x
        tau = crossing
        for _ in range(60):  # in a short rest 63 % of the recovery is less than 63 % of the whole
            tau, previous = -crossing / log(1 - _RECOVERY_AT_TAU * (1 - exp(-rest_s / tau))), tau
            if abs(tau.x - previous.x) < 1e-6 * tau.x:
                break
        return (first, recovery, tau) if tau.x > 0 else None
