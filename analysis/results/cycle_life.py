"""Fade rate, equivalent full cycles and cycles to 80 %, from the retention over cycles."""

import math
from dataclasses import dataclass

import numpy as np

from analysis.data.arrays import Floats
from analysis.results.cycle_pairs import CyclePair
from analysis.uncertainty.instrument_errors import InstrumentErrors, Uncertain
from analysis.uncertainty.quantity import Contribution, Quantity

END_OF_LIFE_PERCENT = 80.0

_MIN_CYCLES = 3
_MIN_SPANNED_SHARE = 0.45  # two checks span over half of a test that stops before the third
_FIXED_CHARGE = 0.001
_MIN_RECENT_CYCLES = 5
_CROSSING_NEIGHBOURS = 3  # on each side
_MAX_AUTOCORRELATION = 0.95


@dataclass(frozen=True)
class CycleLife:
    """What a series of comparable cycles says about the cell's life."""

    basis: str
    """`reference` if it is judged on the reference cycles, else `regular`."""
    cycles: int
    """How many cycles it is judged on."""
    first_cycle: int
    last_cycle: int
    retention: Quantity
    """Of the last of those cycles, in percent of the first."""
    fade_rate: Quantity
    """The loss of retention for each cycle, in percentage points, by least squares."""
    equivalent_fade_rate: Quantity
    """The same for each equivalent full cycle (EFC)."""
    equivalent_full_cycles: Quantity
    """All that the recording discharges, over the capacity."""
    cycles_to_80: Quantity
    """The cycle number at which the retention reaches 80 %."""
    extrapolated: bool
    """Whether that lies beyond the last cycle."""


@dataclass(frozen=True)
class _TrendLine:
    """A least-squares line through retention over cycle number."""

    center: float
    level: Uncertain
    slope: Uncertain
    level_scatter: float
    slope_scatter: float
    """The standard uncertainties that the residuals give."""
    dof: float
    residual: float

    def crossing(self) -> Uncertain:
        return self.center + (END_OF_LIFE_PERCENT - self.level) / self.slope

    def crossing_scatter(self) -> float:
        distance = self.crossing().x - self.center
        level_scatter = math.hypot(self.level_scatter, distance * self.slope_scatter)
        return level_scatter / abs(float(self.slope.x))


def judged_series(series: list[list[CyclePair]], references: set[CyclePair]) -> list[CyclePair]:
    """The cycles on which life is judged: the reference cycles, or else the longest series.

    Reference cycles count only if they span enough of the ageing, as those of a rate test at its
    start do not.
    """
    checks = max(([x for x in each if x in references] for each in series), key=len, default=[])
    longest = max(series, key=len, default=[])
    if len(checks) >= 2 and not longest[0].is_full:
        return checks
    if len(checks) >= _MIN_CYCLES and _share_between(longest, checks) >= _MIN_SPANNED_SHARE:
        return checks
    return longest if len(longest) >= _MIN_CYCLES else []


def _share_between(pairs: list[CyclePair], checks: list[CyclePair]) -> float:
    return sum(checks[0].number <= each.number <= checks[-1].number for each in pairs) / len(pairs)


def cycle_life(
    instruments: InstrumentErrors,
    pairs: list[CyclePair],
    judged: list[CyclePair],
    is_reference: bool,
    discharged: Uncertain,
    capacity: Uncertain | None,
) -> tuple[CycleLife, list[str]]:
    """Judges the cell's life on those of its `pairs` that are `judged`. Also returns notices."""
    quantity, numbers = instruments.quantity, np.array([each.number for each in judged], float)
    charges = [each.down.charge for each in judged if each.down]
    retention = [100 * each / charges[0] for each in charges]
    values, notices = np.array([each.x for each in retention]), []
    fade, end, extrapolated = quantity(None, "%/cycle"), quantity(None, "1"), False
    if not judged[0].is_full and np.ptp(values) <= 100 * _FIXED_CHARGE:
        notices.append(
            "The cycles are partial and each moves the same charge, so they do not show the "
            "capacity. A fade rate needs reference cycles from full to the cut-off."
        )
    elif np.ptp(numbers):
        line = _fit_line(numbers, retention)
        scatter = _misfit("scatter of the cycles", line.slope_scatter, "%/cycle", line.dof)
        fade = _with_misfit(instruments, 0.0 - line.slope, "%/cycle", [scatter])
        if (below := _first_lasting_below(values)) is not None:
            end = _observed_end(instruments, numbers, retention, below)
        elif (fade.value or 0.0) > max(fade.U or 0.0, 1e-6):
            end = _extrapolated_end(instruments, numbers, retention, line)
            extrapolated = end.value is not None
    by_throughput = quantity(None, "%/EFC")
    if fade.value is not None and capacity is not None:
        line = _fit_line(_discharged_Ah(pairs, judged) / capacity.x, retention)
        scatter = _misfit("scatter of the cycles", line.slope_scatter, "%/EFC", line.dof)
        scale = discharged.x / discharged * capacity / capacity.x  # 1, with the errors of an EFC
        by_throughput = _with_misfit(instruments, 0.0 - line.slope * scale, "%/EFC", [scatter])
    if capacity is None:
        notices.append("There is no full discharge. For equivalent full cycles, give --capacity.")
    life = CycleLife(
        basis="reference" if is_reference else "regular",
        cycles=len(judged),
        first_cycle=judged[0].number,
        last_cycle=judged[-1].number,
        retention=quantity(retention[-1], "%"),
        fade_rate=fade,
        equivalent_fade_rate=by_throughput,
        equivalent_full_cycles=quantity(None if capacity is None else discharged / capacity, "1"),
        cycles_to_80=end,
        extrapolated=extrapolated,
    )
    return life, notices


def _discharged_Ah(pairs: list[CyclePair], judged: list[CyclePair]) -> Floats:
    """All that was discharged up to the middle of each judged cycle's discharge."""
    each_Ah = np.array([float(pair.down.charge.x) if pair.down else 0.0 for pair in pairs])
    totals_Ah = dict(zip(pairs, np.cumsum(each_Ah) - each_Ah / 2, strict=True))
    return np.array([totals_Ah[pair] for pair in judged])


def _fit_line(numbers: Floats, retention: list[Uncertain]) -> _TrendLine:
    """Ordinary least squares.

    Residuals that follow each other, as on a curved trend, hold less information than independent
    ones. So the variances grow by `(1 + r) / (1 - r)`, with r their lag-1 autocorrelation.
    """
    count, offsets = len(numbers), numbers - numbers.mean()
    level = _weighted_sum(np.full(count, 1 / count), retention)
    slope = _weighted_sum(offsets / (offsets @ offsets), retention)
    residuals = np.array([each.x for each in retention]) - level.x - slope.x * offsets
    squares = float(residuals @ residuals)
    residual = math.sqrt(squares / (count - 2)) if count > 2 else 0.0
    r = float(residuals[1:] @ residuals[:-1]) / squares if squares else 0.0
    r = min(max(r, 0.0), _MAX_AUTOCORRELATION)
    spread = residual * math.sqrt((1 + r) / (1 - r))
    dof = max((count - 2) * (1 - r) / (1 + r), min(count - 2, 2), 1)
    scatters = spread / math.sqrt(count), spread / math.sqrt(offsets @ offsets)
    return _TrendLine(float(numbers.mean()), level, slope, *scatters, dof, residual)


def _weighted_sum(weights: Floats, numbers: list[Uncertain]) -> Uncertain:
    """Adds by halves, as each addition takes time in proportion to the errors that it holds."""
    if len(numbers) == 1:
        return float(weights[0]) * numbers[0]
    half = len(numbers) // 2
    earlier = _weighted_sum(weights[:half], numbers[:half])
    return earlier + _weighted_sum(weights[half:], numbers[half:])


def _first_lasting_below(values: Floats) -> int | None:
    """The place of the first retention below 80 % that is not a lone dip."""
    for place in np.flatnonzero(values <= END_OF_LIFE_PERCENT):
        if (
            np.median(values[place : place + 5]) <= END_OF_LIFE_PERCENT
            and (values[place + 1 : place + 2] <= END_OF_LIFE_PERCENT).all()
        ):
            return int(place)
    return None


def _observed_end(
    instruments: InstrumentErrors, numbers: Floats, retention: list[Uncertain], below: int
) -> Quantity:
    """Interpolates between the cycles on either side of 80 %. Their neighbours give the scatter."""
    above, under = retention[below - 1 : below + 1]
    share = (
        (above - END_OF_LIFE_PERCENT) / (above - under)
        if above.x > END_OF_LIFE_PERCENT
        else 0 * above
    )
    end = float(numbers[below - 1]) + float(numbers[below] - numbers[below - 1]) * share
    near = slice(max(below - _CROSSING_NEIGHBOURS, 0), below + _CROSSING_NEIGHBOURS)
    scatter, dof = 0.0, 1.0
    if np.ptp(numbers[near]) and (line := _fit_line(numbers[near], retention[near])).slope.x < 0:
        scatter, dof = line.residual / -line.slope.x, line.dof
    return _with_misfit(
        instruments, end, "1", [_misfit("scatter of the cycles", scatter, "1", dof)]
    )


def _extrapolated_end(
    instruments: InstrumentErrors, numbers: Floats, retention: list[Uncertain], whole: _TrendLine
) -> Quantity:
    """Extends the line through the later half of the cycles, as fade is seldom straight.

    How far the line through all of them ends from it counts as an uncertainty.
    """
    first = max(min(len(numbers) // 2, len(numbers) - _MIN_RECENT_CYCLES), 0)
    recent = _fit_line(numbers[first:], retention[first:]) if np.ptp(numbers[first:]) else whole
    if -recent.slope.x <= max(2 * recent.slope_scatter, 1e-6):  # the fade has stopped
        return instruments.quantity(None, "1")
    end = recent.crossing()
    parts = [
        _misfit("scatter of the cycles", recent.crossing_scatter(), "1", recent.dof),
        _misfit("curvature of the fade", abs(end.x - whole.crossing().x), "1", math.inf),
    ]
    return _with_misfit(instruments, end + max(float(numbers[-1]) - end.x, 0.0), "1", parts)


def _misfit(source: str, u: float, unit: str, dof: float) -> Contribution:
    return Contribution(source, "normal", u, unit, 1.0, dof, is_misfit=True)


def _with_misfit(
    instruments: InstrumentErrors, number: Uncertain, unit: str, parts: list[Contribution]
) -> Quantity:
    """Adds the uncertainty of the trend. It is given even if the instruments' accuracy is not."""
    round_off = 1e-6 * max(abs(number.x), 0.01)
    parts = [each for each in parts if each.u > round_off]
    found = instruments.quantity(sum(map(instruments.error, parts), number), unit)
    if found.u is None and parts:
        return Quantity.of(float(number.x), unit, parts, found.coverage)
    return found
