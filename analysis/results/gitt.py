"""GITT: the OCV, overpotential and diffusion time of each pulse of a titration."""

import math
from dataclasses import dataclass

import numpy as np

from analysis.data.arrays import Floats
from analysis.preprocessing.segments import Segment
from analysis.preprocessing.timeline import Timeline, same_current
from analysis.preprocessing.trace import Trace
from analysis.uncertainty.instrument_errors import Uncertain
from analysis.uncertainty.quantity import Contribution, Quantity

_MIN_PULSES = 3
_MIN_PULSE_S = 5.0
_SAME_LENGTH = 0.05
_MAX_SHARE_OF_CAPACITY = 0.13
_MIN_REST_S, _MIN_REST_RATIO = 290.0, 0.95  # the ratio is to the pulse's length
_FIT_FROM_SHARE = 0.05  # of the pulse; before it, the double layer is still charging
_MIN_FIT_ROWS = 6
_MIN_OCV_STEP_V, _SIGNIFICANCE = 0.0003, 3.0
# The voltage of a slab follows the root of time to 2 % up to a third of its diffusion time.
_MAX_PULSE_SHARE = 1 / 3


@dataclass(frozen=True)
class GittPulse:
    """One pulse of a galvanostatic intermittent titration, and the rest after it."""

    start_s: float
    duration_s: float
    rest_s: float
    temperature_degC: float | None
    direction: str
    soc: Quantity
    """After the pulse."""
    current: Quantity
    ocv: Quantity
    """The voltage at the end of the rest after the pulse."""
    ocv_step: Quantity
    """The change of OCV that the pulse made."""
    overpotential: Quantity
    """The voltage at the pulse's end less `ocv`, so negative in discharge."""
    resistance: Quantity
    """The overpotential over the current."""
    diffusion_time: Quantity
    """L^2 / D by Weppner and Huggins, where L is the active material's volume over its surface."""
    flag: str
    """`long` if the pulse is too long for `diffusion_time` to hold. That has no value if the flag
    is `flat` (the OCV hardly moved), `short` (the pulse was cut short) or `coarse` (too few rows).
    """


def gitt_pulses(timeline: Timeline) -> list[GittPulse]:
    """Measures each pulse of the recording's titrations."""
    found = []
    for series in filter(None, _titrations(timeline)):
        usual_s = max(timeline.segments[index].duration_s for index in series)
        found += [_measure_pulse(timeline, index, usual_s) for index in series]
    return found


def _titrations(timeline: Timeline) -> list[list[int]]:
    """Finds series of equal pulses between rests. Returns the places of their segments.

    A series may hold pulses that a voltage limit or a pause has cut short.
    """
    segments, header = timeline.segments, timeline.trace.recording.header
    pulses = [index for index in timeline.active if _is_between_rests(timeline, index)]
    if header is not None and header.name == "gitt":
        return [[index for index in pulses if _is_timed(timeline, segments[index])]]
    series: list[list[int]] = []
    for index in pulses:
        if _is_small_and_rested(timeline, index):
            if not (series and _continues(timeline, series[-1], index)):
                series.append([])
            series[-1].append(index)
    return [each for each in series if _count_whole(timeline, each) >= _MIN_PULSES]


def _continues(timeline: Timeline, series: list[int], index: int) -> bool:
    """Whether a pulse has a series' current, is no longer than its first, and follows on it."""
    first, own = timeline.segments[series[0]], timeline.segments[index]
    between = timeline.segments[series[-1] + 1 : index]
    return (
        same_current(own.sign * own.mean_A, first.sign * first.mean_A)
        and own.duration_s <= (1 + _SAME_LENGTH) * first.duration_s
        and all(each.sign != -own.sign or each.is_test_pulse for each in between)
    )


def _is_timed(timeline: Timeline, pulse: Segment) -> bool:
    """Whether a run's step had a set length, which one that fills or empties the cell has not."""
    recording = timeline.trace.recording
    number = recording.data["step"].iloc[(pulse.rows.start + pulse.rows.stop) // 2]
    return any(
        " for " in text for text in recording.steps["text"][recording.steps["step"] == number]
    )


def _count_whole(timeline: Timeline, series: list[int]) -> int:
    lengths_s = [timeline.segments[index].duration_s for index in series]
    return sum(each >= (1 - _SAME_LENGTH) * lengths_s[0] for each in lengths_s)


def _is_between_rests(timeline: Timeline, index: int) -> bool:
    """Whether a segment is a constant current between two rests, logged without a gap."""
    pulse = timeline.segments[index]
    before, after = timeline.rest_before(index), timeline.rest_after(index)
    if not before or not after or pulse.control != "CC" or pulse.duration_s < _MIN_PULSE_S:
        return False
    return not any(pulse.rows.start < row < pulse.rows.stop for row in timeline.rows_after_gaps)


def _is_small_and_rested(timeline: Timeline, index: int) -> bool:
    pulse, after = timeline.segments[index : index + 2]
    capacity_Ah = timeline.soc_scale.capacity_Ah
    is_small = capacity_Ah is None or abs(pulse.moved_Ah) <= _MAX_SHARE_OF_CAPACITY * capacity_Ah
    is_rested = after.duration_s >= max(_MIN_REST_S, _MIN_REST_RATIO * pulse.duration_s)
    return is_small and is_rested and not pulse.is_test_pulse


def _measure_pulse(timeline: Timeline, index: int, usual_s: float) -> GittPulse:
    trace, (before, pulse, after) = timeline.trace, timeline.segments[index - 1 : index + 2]
    inner = trace.inner_rows(pulse.rows)
    current = trace.mean_current(inner)
    start_s, end_s = trace.edges_s(pulse.rows, inner, current.x)
    ocv = trace.rest_voltage(after.rows)
    ocv_step = ocv - trace.rest_voltage(before.rows, start_s)
    last_rows = trace.last_rows(inner, (end_s - start_s) / 20)
    last_rows = slice(min(last_rows.start, max(inner.stop - 2, inner.start)), inner.stop)
    overpotential = trace.voltage_at(last_rows, end_s, min_rows=2) - ocv
    # What the voltage still moved in the later half of a rest stands for what it had left to go.
    drift_before_V, drift_V = (_late_drift_V(trace, rest) for rest in (before, after))
    unsettled = _misfit(trace, "unfinished relaxation", drift_V, "V")
    unlike_rests = _misfit(trace, "unfinished relaxation", drift_V - drift_before_V, "V")
    if pulse.duration_s < (1 - _SAME_LENGTH) * usual_s:
        diffusion_time, flag = None, "short"
    else:
        diffusion_time, flag = _diffusion_time(trace, inner, start_s, end_s, ocv_step, unlike_rests)
    return GittPulse(
        start_s=start_s,
        duration_s=end_s - start_s,
        rest_s=after.duration_s,
        temperature_degC=timeline.temperatures_degC[index],
        direction=pulse.direction,
        soc=timeline.soc_scale.quantity(pulse.rows.stop - 1),
        current=trace.quantity(current, "A"),
        ocv=trace.quantity(ocv + unsettled, "V"),
        ocv_step=trace.quantity(ocv_step + unlike_rests, "V"),
        overpotential=trace.quantity(overpotential - unsettled, "V"),
        resistance=trace.quantity((overpotential - unsettled) / current, "ohm"),
        diffusion_time=trace.quantity(diffusion_time, "s"),
        flag=flag,
    )


def _late_drift_V(trace: Trace, rest: Segment) -> float:
    return float(trace.rest_voltage(rest.rows).x) - trace.earlier_rest_voltage_V(rest.rows, 0.5)


def _misfit(trace: Trace, source: str, size: float, unit: str) -> Uncertain:
    part = Contribution(source, "normal", abs(size), unit, 1.0, is_misfit=True)
    return trace.instruments.error(part)


def _diffusion_time(
    trace: Trace, rows: slice, start_s: float, end_s: float, step: Uncertain, step_error: Uncertain
) -> tuple[Uncertain | None, str]:
    """L^2 / D = (pi / 4) (duration x slope / step)^2, and a flag (Weppner and Huggins, 1977).

    The slope is that of the voltage over the root of time, by least squares. The difference of the
    slopes in the earlier and the later half of the fit counts as its uncertainty.
    """
    duration_s, sign = end_s - start_s, np.sign(trace.current_A[rows.start])
    step_u = float(trace.quantity(step, "V").u or 0.0)
    if sign * step.x < max(_MIN_OCV_STEP_V, _SIGNIFICANCE * step_u):
        return None, "flat"
    first = int(np.searchsorted(trace.voltage_time_s, start_s + _FIT_FROM_SHARE * duration_s))
    rows = slice(max(first, rows.start), rows.stop)
    if rows.stop - rows.start < _MIN_FIT_ROWS:
        return None, "coarse"
    root_s = np.sqrt(trace.voltage_time_s[rows] - start_s)
    slope = trace.weighted_voltage(rows, _slope_weights(root_s))
    if sign * slope.x <= 0:
        return None, "flat"
    middle = int(np.searchsorted(root_s, (root_s[0] + root_s[-1]) / 2).clip(2, len(root_s) - 2))
    earlier, later = (
        float(_slope_weights(root_s[half]) @ trace.voltage_V[rows][half])
        for half in (slice(middle), slice(middle, None))
    )
    slope *= 1 + _misfit(trace, "curvature over the root of time", (later - earlier) / slope.x, "1")
    ratio = duration_s * slope / (step + step_error)
    diffusion_time = math.pi / 4 * ratio * ratio
    return diffusion_time, "long" if duration_s > _MAX_PULSE_SHARE * diffusion_time.x else ""


def _slope_weights(x: Floats) -> Floats:
    """The weights of a least-squares slope over `x`, in which equal spans of `x` count alike."""
    spans = np.gradient(x) + 1e-12
    offsets = x - np.average(x, weights=spans)
    weights: Floats = spans * offsets / max(spans @ offsets**2, 1e-30)
    return weights
