"""Capacity, energy and efficiency of each full discharge; Peukert's law; preconditioning."""

from dataclasses import dataclass
from itertools import pairwise

from analysis.preprocessing.timeline import Timeline, group_by, same_current
from analysis.results.half_cycles import HalfCycle, ends_elsewhere, split_off_top_ups
from analysis.uncertainty.instrument_errors import Uncertain
from analysis.uncertainty.monte_carlo import log
from analysis.uncertainty.quantity import Quantity
from sequences.language.value_parser import parse_value

_STABLE_PERCENT = 3.0
_OTHER_RATE = 1.2
_LONG_REST_S, _MAX_LONG_RESTS = 590.0, 3
_MAX_SEGMENTS, _MAX_VARYING_SEGMENTS = 30, 3
_STEADY_SHARE, _MAX_OPPOSED = 0.9, 0.05  # of the charge


@dataclass(frozen=True)
class Cycle:
    """A discharge from full to the cut-off, and the charge that makes up for it."""

    cycle: int
    start_s: float
    duration_s: float
    """From its first current to its last, with any pauses."""
    temperature_degC: float | None
    current: Quantity
    """Negative, like every discharge current."""
    capacity: Quantity
    energy: Quantity
    peak_temperature: Quantity
    charge_current: Quantity
    recharge: Quantity
    recharge_energy: Quantity
    coulombic_efficiency: Quantity
    energy_efficiency: Quantity


@dataclass(frozen=True)
class Peukert:
    """`I^exponent x T = capacity`, with I in A and T in h."""

    temperature_degC: float | None
    rates: int
    exponent: Quantity
    capacity: Quantity


@dataclass(frozen=True)
class Preconditioning:
    """Whether the capacity became stable in the first series of cycles at the same conditions."""

    first_cycle: int
    last_cycle: int
    change: Quantity
    """The change in capacity between the last two cycles, in percent."""
    limit_percent: float
    stable: bool
    stable_from_cycle: int | None
    """From this cycle on, each capacity is within the limit of the one before."""


def is_stepwise(timeline: Timeline, half_cycle: HalfCycle) -> bool:
    """Whether it is a pulse test, an OCV test or a drive cycle, rather than a plain sweep."""
    group = half_cycle.group
    if len(group.segments) == 1:
        return False
    inside = timeline.segments[group.indices[0] : group.indices[-1]]
    if sum(not each.sign and each.duration_s >= _LONG_REST_S for each in inside) > _MAX_LONG_RESTS:
        return True
    if len(group.segments) > _MAX_SEGMENTS or group.opposed_Ah > _MAX_OPPOSED * group.size_Ah:
        return True
    sweeps = [each for each in group.segments if not each.is_test_pulse]
    if len(sweeps) > _MAX_VARYING_SEGMENTS:
        sweeps = [each for each in sweeps if each.control != "varying"]
    return sum(abs(each.moved_Ah) for each in sweeps) < _STEADY_SHARE * group.size_Ah


def _is_full_discharge(each: HalfCycle) -> bool:
    is_full = each.from_limit and each.at_limit and each.is_whole
    return is_full and each.sign < 0 and each.current is not None


def full_discharges(half_cycles: list[HalfCycle]) -> list[HalfCycle]:
    """The discharges from full to a cut-off that run without a pause."""
    return [each for each in half_cycles if _is_full_discharge(each) and each.is_one_sweep]


def cycle_discharges(timeline: Timeline, half_cycles: list[HalfCycle]) -> list[HalfCycle]:
    """The discharges from full to a cut-off that are listed as `cycles`. They may have pauses."""
    return [x for x in half_cycles if _is_full_discharge(x) and not is_stepwise(timeline, x)]


def cycles(timeline: Timeline, half_cycles: list[HalfCycle]) -> list[Cycle]:
    """The capacity, energy and efficiencies of each full discharge."""
    trace, quantity, found = timeline.trace, timeline.trace.quantity, []
    places = {each: place for place, each in enumerate(half_cycles)}
    for number, down in enumerate(cycle_discharges(timeline, half_cycles), start=1):
        up = _recharge(timeline, half_cycles, places[down])
        last = down.group.segments[-1]
        found.append(
            Cycle(
                cycle=number,
                start_s=down.start_s,
                duration_s=last.start_s - down.start_s + last.duration_s,
                temperature_degC=down.temperature_degC,
                current=quantity(-_amperes(down), "A"),
                capacity=quantity(down.charge, "Ah"),
                energy=quantity(down.energy, "Wh"),
                peak_temperature=trace.highest_temperature(down.group.rows),
                charge_current=quantity(up and up.current, "A"),
                recharge=quantity(up and up.charge, "Ah"),
                recharge_energy=quantity(up and up.energy, "Wh"),
                coulombic_efficiency=quantity(up and 100 * down.charge / up.charge, "%"),
                energy_efficiency=quantity(up and 100 * down.energy / up.energy, "%"),
            )
        )
    return found


def _amperes(half_cycle: HalfCycle) -> Uncertain:
    """The current of a half cycle that is known to have one, so that it is not None."""
    return half_cycle.current


def _recharge(timeline: Timeline, half_cycles: list[HalfCycle], place: int) -> HalfCycle | None:
    """The charge that closes the loop: the next or, between two similar discharges, the last."""
    down, before = half_cycles[place], half_cycles[max(place - 2, 0) : place]
    after = half_cycles[place + 1 : place + 2]
    up = split_off_top_ups(timeline, after[0])[0] if after else None
    # A charge to another top voltage does not bring the cell back to where it was.
    if (
        up
        and up.group.follows_on
        and _is_recharge(up, down)
        and not (before and down.group.follows_on and ends_elsewhere(up, before[-1], down))
    ):
        return up
    if len(before) < 2 or not down.group.follows_on or not _is_recharge(before[1], down):
        return None
    is_repeat = _alike(before[0], down) and not ends_elsewhere(down, before[0], before[1])
    return before[1] if is_repeat else None


def _is_recharge(up: HalfCycle, down: HalfCycle) -> bool:
    is_charge = up.from_limit and up.at_limit and up.is_whole and up.energy.x != 0
    return is_charge and up.temperature_degC == down.temperature_degC


def _alike(one: HalfCycle, other: HalfCycle) -> bool:
    return (
        (one.segment.sign, one.temperature_degC) == (other.segment.sign, other.temperature_degC)
        and one.current is not None
        and same_current(_amperes(one).x, _amperes(other).x)
    )


def peukert(timeline: Timeline, half_cycles: list[HalfCycle]) -> list[Peukert]:
    """Fits Peukert's law at each temperature.

    Each rate is compared with the slowest, and the exponents are averaged. Of several discharges at
    one rate, the last is used.
    """
    constant = (each for each in full_discharges(half_cycles) if each.segment.control == "CC")
    quantity, found = timeline.trace.quantity, []
    for degC, group in group_by(constant, lambda each: each.temperature_degC).items():
        rates: list[HalfCycle] = []
        for each in reversed(group):
            if not any(_alike(each, kept) for kept in rates):
                rates.append(each)
        (slow_A, slow_h), *others = sorted(
            ((_amperes(each), each.charge / each.current) for each in rates),
            key=lambda pair: pair[0].x,
        )
        exponents = [
            log(slow_h / hours) / log(current / slow_A)
            for current, hours in others
            if current.x >= _OTHER_RATE * slow_A.x
        ]
        if exponents:
            exponent = sum(exponents) / len(exponents)
            capacity = quantity(slow_A**exponent * slow_h, "Ah")
            found.append(Peukert(degC, len(exponents) + 1, quantity(exponent, "1"), capacity))
    return found


def preconditioning(timeline: Timeline, half_cycles: list[HalfCycle]) -> Preconditioning | None:
    """Judges whether the capacity became stable. None without two similar cycles in a row."""
    downs, series = cycle_discharges(timeline, half_cycles), list[int]()
    for place, down in enumerate(downs):
        if not series or not _alike(down, downs[series[0]]):
            if len(series) > 1:
                break
            series = []
        series.append(place)
    if len(series) < 2:
        return None
    changes = {
        later + 1: 100 * (downs[later].charge / downs[earlier].charge - 1)
        for earlier, later in pairwise(series)
    }
    limit_percent, first, last = _limit_percent(timeline), series[0] + 1, series[-1] + 1
    unstable = max((n for n, each in changes.items() if abs(each.x) > limit_percent), default=first)
    return Preconditioning(
        first_cycle=first,
        last_cycle=last,
        change=timeline.trace.quantity(changes[last], "%"),
        limit_percent=limit_percent,
        stable=unstable < last,
        stable_from_cycle=unstable + 1 if unstable < last else None,
    )


def _limit_percent(timeline: Timeline) -> float:
    """The run's own `stable` option, if it was set."""
    header = timeline.trace.recording.header
    options = header.options if header else {}
    given = options.get("stable", options.get("precondition.stable"))
    return _STABLE_PERCENT if given is None else 100 * parse_value(str(given), 1.0)[1]
