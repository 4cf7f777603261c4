"""Refuses, before anything is energized, what the cell or the bench cannot do."""

from collections.abc import Iterator

from drivers.daq import FULL_SCALE_V
from drivers.errors import InputError
from sequences.gauge import anchors_soc
from sequences.itinerary import distinct_steps
from sequences.reach import Reach
from sequences.steps import Ending, Sequence, Step
from sequences.units import format_duration

_SLACK = 1 + 1e-9  # a C-rate times a capacity may land a rounding error above a limit
_COARSE_SHARE = 0.1
_MOST_LISTED = 10


def preflight(sequence: Sequence, reach: Reach, *, soc_known: bool) -> list[str]:
    """Raises `InputError` with every problem found. Returns notices."""
    problems = list(_bench_problems(reach))
    notices = list(sequence.notices)
    for number, step in enumerate(distinct_steps(sequence.items), start=1):
        found = list(_step_problems(step, reach))
        if step.ending("soc") and not soc_known:
            found.append("the SOC is not known here; give --soc, or charge fully first")
        problems += [f"step {number}, '{step.text}': {problem}" for problem in found]
        notices += _step_notices(step, reach)
        soc_known = soc_known or any(anchors_soc(step, e, reach.cell) for e in step.endings)
    if problems:
        listed = problems[:_MOST_LISTED]
        if len(problems) > _MOST_LISTED:
            listed.append(f"and {len(problems) - _MOST_LISTED} more")
        lines = "".join(f"\n  {problem}." for problem in listed)
        raise InputError(f"'{sequence.name}' was refused, and nothing was switched on:{lines}")
    if reach.bench.accuracy.temperature is None:
        notices.append("The bench has no temperature sensor: temperature limits are not watched.")
    return list(dict.fromkeys(notices))


def _bench_problems(reach: Reach) -> Iterator[str]:
    cell, bench = reach.cell, reach.bench
    trip_V = cell.voltage_max_V + cell.voltage_margin_V
    for needed_V, limit_V, what in (
        (trip_V, FULL_SCALE_V, "the NI 9215"),
        (trip_V, bench.relays.voltage_max_V, "the relay contacts"),
        (trip_V, bench.load.ratings.voltage_max_V, f"the {bench.load.ratings.name}"),
        (
            reach.backstop_V(reach.ceiling("charge").current_A),
            bench.supply.ratings.voltage_max_V,
            f"the {bench.supply.ratings.name}",
        ),
    ):
        if needed_V > limit_V:
            yield f"the cell needs {needed_V:.4g} V, above the {limit_V:g} V of {what}"


def _step_problems(step: Step, reach: Reach) -> Iterator[str]:
    if step.mode == "voltage":
        yield from _voltage_problems(step.level, reach)
    if step.path:
        peak_A, ceiling = reach.peak_A(step), reach.ceiling(step.path)
        asked = f"{peak_A:.4g} A" if step.mode == "current" else f"its peak of {peak_A:.4g} A"
        if peak_A > ceiling.current_A * _SLACK:
            yield f"{asked} is above {ceiling.current_A:.4g} A, {ceiling.cause}"
        if peak_A < reach.floor_A(step.path):
            yield (
                f"{asked} is below the {reach.floor_A(step.path):.3g} A by which the "
                f"{reach.bench.ratings(step.path).name} may miss its set-point"
            )
    elif step.mode == "voltage":
        for path in ("charge", "discharge"):
            if reach.ceiling(path).current_A < reach.floor_A(path):
                name = reach.bench.ratings(path).name
                yield f"the {name} cannot set a current as small as this cell takes"
    for ending in step.endings:
        yield from _ending_problems(ending, reach)


def _voltage_problems(voltage_V: float, reach: Reach) -> Iterator[str]:
    cell = reach.cell
    if voltage_V > cell.voltage_max_V * _SLACK:
        yield f"{voltage_V:g} V is above {cell.voltage_max_V:g} V, the cell's voltage_max_V"
    if voltage_V * _SLACK < cell.voltage_min_V:
        yield f"{voltage_V:g} V is below {cell.voltage_min_V:g} V, the cell's voltage_min_V"


def _ending_problems(ending: Ending, reach: Reach) -> Iterator[str]:
    cell = reach.cell
    if ending.quantity == "voltage_V":
        yield from _voltage_problems(ending.value, reach)
    elif ending.quantity == "time_s" and ending.value > cell.step_duration_max_s:
        limit = format_duration(cell.step_duration_max_s)
        yield f"{ending.text} is longer than {limit}, the cell's step_duration_max_s"
    elif ending.quantity == "charge_Ah" and ending.value > cell.step_limit_Ah:
        yield f"{ending.text} is above {cell.step_limit_Ah:.4g} Ah, the cell's step_charge_max_Ah"
    elif ending.quantity == "temperature_degC":
        low, high = cell.temperature_window_degC(None)
        if reach.bench.accuracy.temperature is None:
            yield "it ends on a temperature, but the bench has no temperature sensor"
        elif not low <= ending.value <= high:
            yield f"{ending.text} is outside the cell's window of {low:g} to {high:g} degC"


def _step_notices(step: Step, reach: Reach) -> Iterator[str]:
    if step.path:
        peak_A = reach.peak_A(step)
        error_A = reach.bench.accuracy.current(step.path).bound(peak_A)
        if reach.bench.current_source == "readback" and error_A > _COARSE_SHARE * peak_A:
            yield (
                f"At {peak_A:.3g} A the readback of the {reach.bench.ratings(step.path).name} may "
                f"be {100 * error_A / peak_A:.0f} % off. A shunt would measure it far better."
            )
