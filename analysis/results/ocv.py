"""Open-circuit voltage over SOC in each direction, and the hysteresis between them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from analysis.preprocessing.segments import Segment
from analysis.preprocessing.timeline import Timeline, group_by
from analysis.results.half_cycles import HalfCycle
from analysis.uncertainty.instrument_errors import Uncertain
from analysis.uncertainty.quantity import Quantity

_MIN_REST_S = 590.0
_MIN_POINTS = 3
_MIN_SLOW_HALF_CYCLE_S = 10 * 3600.0
_PSEUDO_OCV_SOCS = np.arange(1, 20) / 20
_SOC_TOLERANCE = 0.005
_CHARGE_BALANCE_TOLERANCE = 0.01
_MIN_SOC_CHANGE = 0.002  # of the capacity


@dataclass(frozen=True)
class OcvPoint:
    """One point of an open-circuit voltage curve."""

    temperature_degC: float | None
    direction: str
    """Whether the cell reached this SOC by a `charge` or a `discharge`."""
    soc: Quantity
    rest_s: float
    """The rest before the reading. It is 0 on a slow half cycle, whose voltage is under load."""
    voltage: Quantity


@dataclass(frozen=True)
class Hysteresis:
    """The OCV gap at a point of the discharge curve, with the charge curve interpolated there."""

    temperature_degC: float | None
    soc: Quantity
    discharge: Quantity
    charge: Quantity
    gap: Quantity


@dataclass(frozen=True)
class _Point:
    """A point of an OCV curve, whose voltage is still an uncertain number."""

    row: int
    soc: float
    rest_s: float
    voltage: Uncertain


_Curves = dict[tuple[float | None, int], list[_Point]]


def ocv_curves(
    timeline: Timeline, half_cycles: list[HalfCycle]
) -> tuple[list[OcvPoint], list[Hysteresis]]:
    """One OCV curve for each temperature and direction, and the hysteresis between them.

    Voltages after rests are preferred to those of a slow half cycle under load (pseudo-OCV).
    """
    if timeline.soc_scale.capacity_Ah is None:
        return [], []
    curves = _pseudo_ocv_curves(timeline, half_cycles) | _rested_curves(timeline)
    quantity = timeline.trace.quantity
    points = [
        OcvPoint(
            degC,
            "charge" if sign > 0 else "discharge",
            _soc_quantity(timeline, p),
            p.rest_s,
            quantity(p.voltage, "V"),
        )
        for (degC, sign), curve in sorted(curves.items(), key=lambda item: item[1][0].row)
        for p in curve
    ]
    gaps = [
        each
        for (degC, sign), down in curves.items()
        if sign < 0 and (up := curves.get((degC, 1)))
        for each in _hysteresis(timeline, degC, down, up)
    ]
    return points, gaps


def charge_imbalance_notices(points: list[OcvPoint], half_cycles: list[HalfCycle]) -> list[str]:
    """Warns if a slow charge and discharge differ in Ah, which shifts one curve along the other."""
    slow = {(each.temperature_degC, each.direction) for each in points if each.rest_s == 0}
    notices = []
    for degC in dict.fromkeys(each.temperature_degC for each in points):
        if {(degC, "charge"), (degC, "discharge")} <= slow:
            up_Ah, down_Ah = (
                next(
                    s.charge.x for s in half_cycles if _is_slow(s) and _curve_key(s) == (degC, sign)
                )
                for sign in (1, -1)
            )
            if abs(up_Ah / down_Ah - 1) > _CHARGE_BALANCE_TOLERANCE:
                notices.append(
                    f"The slow charge counts {up_Ah:.4g} Ah and the discharge {down_Ah:.4g} Ah. "
                    "If the current's error did that, it also distorts the hysteresis."
                )
    return notices


def _is_slow(half_cycle: HalfCycle) -> bool:
    return (
        half_cycle.at_limit
        and half_cycle.segment.control != "varying"
        and 2 * abs(half_cycle.segment.moved_Ah) >= half_cycle.group.size_Ah
        and half_cycle.segment.duration_s >= _MIN_SLOW_HALF_CYCLE_S
    )


def _curve_key(half_cycle: HalfCycle) -> tuple[float | None, int]:
    return half_cycle.temperature_degC, half_cycle.sign


def _soc(timeline: Timeline, row: int) -> float:
    return timeline.soc_scale.soc(row) or 0.0


def _soc_quantity(timeline: Timeline, point: _Point) -> Quantity:
    """The point's SOC, with the uncertainty at its row. A pseudo-OCV point lies between rows."""
    return replace(timeline.soc_scale.quantity(point.row), value=point.soc)


def _soc_changes(timeline: Timeline) -> Iterator[int]:
    """The indices of the segments that take the cell from one SOC level to the next.

    The last of a series may be as short as a test pulse, if the voltage limit ends it early.
    """
    previous_sign = 0
    for index in timeline.active:
        segment = timeline.segments[index]
        if abs(segment.moved_Ah) < _MIN_SOC_CHANGE * timeline.soc_scale.scale_Ah:
            previous_sign = 0
            continue
        is_long = not segment.is_test_pulse
        if is_long or (segment.sign == previous_sign and timeline.soc_scale.at_limit(segment)):
            yield index
        previous_sign = segment.sign if is_long and not timeline.soc_scale.at_limit(segment) else 0


def _rested_curves(timeline: Timeline) -> _Curves:
    """OCV curves from the rests between SOC levels, preferably of a test in both directions."""

    def series_key(index: int) -> tuple[float | None, int, int]:
        move = timeline.segments[index]
        return (
            timeline.temperatures_degC[index],
            move.sign,
            timeline.soc_scale.reference_row(move.rows.start),
        )

    def long_rests(moves: Iterable[int]) -> list[Segment]:
        rests = map(timeline.rest_after, moves)
        return [each for each in rests if each and each.duration_s >= _MIN_REST_S]

    def rank(series: list[Segment]) -> tuple[int, int]:
        return round(float(np.median([each.duration_s for each in series])) / 60), len(series)

    all_series = [
        (key[:2], long_rests(moves)) for key, moves in groupby(_soc_changes(timeline), series_key)
    ]
    usable_keys = {n: key for n, (key, rests) in enumerate(all_series) if len(rests) >= _MIN_POINTS}
    curves = {}
    for key, indices in group_by(usable_keys, usable_keys.__getitem__).items():
        opposite = (key[0], -key[1])
        both_ways = [
            n for n in indices if opposite in (usable_keys.get(n - 1), usable_keys.get(n + 1))
        ]
        group = [all_series[n][1] for n in both_ways or indices]
        # The longest rests win, except those of a relaxation test, which are too few for a curve.
        most = max(map(len, group))
        best = max((rests for rests in group if 2 * len(rests) >= most), key=rank)
        curves[key] = [
            _Point(
                rest.rows.start - 1,
                _soc(timeline, rest.rows.start - 1),
                rest.duration_s,
                timeline.trace.rest_voltage(rest.rows),
            )
            for rest in best
        ]
    return curves


def _pseudo_ocv_curves(timeline: Timeline, half_cycles: list[HalfCycle]) -> _Curves:
    """Pseudo-OCV curves, from the first half cycle of 10 h or more by temperature and direction."""
    trace, curves = timeline.trace, _Curves()
    for half_cycle in half_cycles:
        rows, sign, key = half_cycle.segment.constant, half_cycle.sign, _curve_key(half_cycle)
        if key in curves or not _is_slow(half_cycle) or trace.span_s(rows) < _MIN_SLOW_HALF_CYCLE_S:
            continue
        moved_Ah = trace.charge_Ah[rows] - trace.charge_Ah[rows.start]
        socs = _soc(timeline, rows.start) + moved_Ah / timeline.soc_scale.scale_Ah
        points = []
        is_covered = (socs.min() < _PSEUDO_OCV_SOCS) & (socs.max() > _PSEUDO_OCV_SOCS)
        for soc in _PSEUDO_OCV_SOCS[is_covered][::sign]:
            at_s = float(np.interp(sign * soc, sign * socs, trace.end_s[rows]))
            near = trace.bracketing_rows(rows, at_s)
            points.append(
                _Point(near.start, float(soc), 0.0, trace.voltage_at(near, at_s, min_rows=2))
            )
        if points:
            curves[key] = points
    return curves


def _hysteresis(
    timeline: Timeline, degC: float | None, down: list[_Point], up: list[_Point]
) -> Iterator[Hysteresis]:
    trace, soc_scale = timeline.trace, timeline.soc_scale
    # A point that ends a full charge is left out: its SOC is reset to 1 instead of counted.
    up = sorted(
        (p for p in up if soc_scale.reference_row(p.row) != p.row), key=lambda point: point.soc
    )
    if len(up) < 2:
        return
    socs = np.array([point.soc for point in up])
    for point in down:
        if not socs[0] - _SOC_TOLERANCE <= point.soc <= socs[-1] + _SOC_TOLERANCE:
            continue
        above = int(np.clip(np.searchsorted(socs, point.soc), 1, len(up) - 1))
        low, high = up[above - 1], up[above]
        if high.soc == low.soc:
            continue
        # An error in the charge counted between the two points shifts one curve along the other.
        near = min(low, high, key=lambda each: abs(each.soc - point.soc))
        shift = _count_error(timeline, near.row, point.row)
        fraction = (point.soc + shift / soc_scale.scale_Ah - low.soc) / (high.soc - low.soc)
        charge = low.voltage + fraction * (high.voltage - low.voltage)
        voltages = (point.voltage, charge, charge - point.voltage)
        soc = _soc_quantity(timeline, point)
        yield Hysteresis(degC, soc, *(trace.quantity(each, "V") for each in voltages))


def _count_error(timeline: Timeline, one: int, other: int) -> Uncertain:
    """The error of the charge between two rows, each counted from the full charge before it."""
    error, anchor = timeline.trace.count_error, timeline.soc_scale.reference_row
    if anchor(one) == anchor(other):
        return error(one, other)
    return error(anchor(other), other) - error(anchor(one), one)
