"""Refuses, before anything is energized, what the cell or the bench cannot do."""

import math
from collections.abc import Iterator

from drivers.errors import InputError
from drivers.instruments import PATHS, CurrentPath
from drivers.specs.daq_spec import FULL_SCALE_V
from sequences.language.schedule import distinct_steps
from sequences.language.steps import EndCondition, Sequence, Step
from sequences.language.value_parser import format_duration
from sequences.planning.bench_notices import bench_notices
from sequences.planning.coulomb_counter import anchors_soc
from sequences.planning.current_limits import OperatingLimits
from sequences.planning.drive_cycle import DriveCyclePlayer
from sequences.planning.eis_limits import SWEEP_COMPLETE, max_frequency_Hz

_ROUNDING_FACTOR = 1 + 1e-9  # a C-rate times a capacity may land a rounding error above a limit
_NOTABLE_READBACK_ERROR = 0.1
_MAX_PROBLEMS_LISTED = 10


def preflight(sequence: Sequence, limits: OperatingLimits, *, soc_known: bool) -> list[str]:
    """Checks a sequence against the cell and the bench, and returns notices for the user.

    Raises one `InputError` for all the problems that are found.
    """
    problems = list(_bench_problems(limits))
    notices = list(sequence.notices)
    target_degC, (low, high) = None, limits.cell.temperature_window_degC("charge")
    for number, step in enumerate(distinct_steps(sequence.items), start=1):
        found = list(_step_problems(step, limits))
        if step.end_condition("soc") and not soc_known:
            found.append("the SOC is not known here; give --soc, or charge fully first")
        target_degC = target_degC if step.soak_degC is None else step.soak_degC
        is_outside = target_degC is not None and not low <= target_degC <= high
        if is_outside and _is_charging(step, limits):
            found.append(
                f"the cell may only be charged at {low:g} to {high:g} degC, not at {target_degC:g}"
            )
        problems += [f"step {number}, '{step.text}': {problem}" for problem in found]
        notices += _step_notices(step, limits)
        soc_known = soc_known or all(
            anchors_soc(step, e, limits.cell) for e in step.end_conditions or [SWEEP_COMPLETE]
        )
    if problems:
        listed = problems[:_MAX_PROBLEMS_LISTED]
        if len(problems) > _MAX_PROBLEMS_LISTED:
            listed.append(f"and {len(problems) - _MAX_PROBLEMS_LISTED} more")
        lines = "".join(f"\n  {problem}." for problem in listed)
        raise InputError(f"'{sequence.name}' was refused, and nothing was switched on:{lines}")
    return list(dict.fromkeys([*notices, *bench_notices(limits)]))


def _bench_problems(limits: OperatingLimits) -> Iterator[str]:
    cell, bench = limits.cell, limits.bench
    trip_V = cell.voltage_max_V + cell.voltage_margin_V
    relays, meter = bench.relays, bench.voltmeter
    supply, load = map(bench.ratings, PATHS)
    for needed_V, limit_V, what in (
        (trip_V, FULL_SCALE_V if bench.daq else math.inf, "the NI 9215"),
        (trip_V, relays.contact_voltage_V if relays else math.inf, "the relay contacts"),
        (trip_V, meter.ratings.voltage_max_V if meter else math.inf, f"the {bench.sampler_name}"),
        (trip_V, load.voltage_max_V, f"the {load.name}"),
        (
            limits.compliance_voltage_V(limits.ceiling("charge").current_A),
            supply.voltage_max_V,
            f"the {supply.name}",
        ),
    ):
        if needed_V > limit_V:
            yield f"the cell needs {needed_V:.4g} V, above the {limit_V:g} V of {what}"


def _soak_problems(degC: float, limits: OperatingLimits) -> Iterator[str]:
    stage = limits.bench.thermal
    if stage is None:
        yield "the bench has no [thermal] stage to set a temperature with"
        return
    for (low, high), whose in (
        (stage.range_degC, f"the range of the {stage.kind} stage"),
        (limits.cell.temperature_window_degC(None), "the cell's window"),
    ):
        if not low <= degC <= high:
            yield f"{degC:g} degC is outside {low:g} to {high:g} degC, {whose}"


def _sweep_problems(step: Step, limits: OperatingLimits) -> Iterator[str]:
    if limits.bench.shunt is None:
        too_slow = "impedance needs faster readings than those of a source-measure unit"
        yield too_slow if limits.bench.smu else "impedance needs a shunt on the DAQ"
        return
    top_Hz, cause = max_frequency_Hz(limits.bench)
    if step.frequencies_Hz[-1] > top_Hz:
        yield f"all its frequencies are above {top_Hz:g} Hz, {cause}"
    if step.level < 2 * limits.sweep_base_A:
        yield f"its wave needs a top of at least {2 * limits.sweep_base_A:.3g} A on this load"


def _is_charging(step: Step, limits: OperatingLimits) -> bool:
    if step.profile:
        step = DriveCyclePlayer(step, limits).peak("charge")
    return step.path == "charge"


def _step_problems(step: Step, limits: OperatingLimits) -> Iterator[str]:
    if step.soak_degC is not None:
        yield from _soak_problems(step.soak_degC, limits)
    if step.mode == "sweep":
        yield from _sweep_problems(step, limits)
    if step.profile:
        for peak in DriveCyclePlayer(step, limits).peaks():
            yield from _step_problems(peak, limits)
    if step.mode == "voltage":
        yield from _voltage_problems(step.level, limits)
    if step.path:
        yield from _current_problems(step, step.path, limits)
    elif step.mode == "voltage":
        for path in PATHS:
            if limits.ceiling(path).current_A < limits.floor_A(path):
                name = limits.bench.ratings(path).name
                yield f"the {name} cannot set a current as small as this cell takes"
    for condition in step.end_conditions:
        yield from _end_condition_problems(condition, limits)


def _current_problems(step: Step, path: CurrentPath, limits: OperatingLimits) -> Iterator[str]:
    peak_A, ceiling = limits.peak_A(step), limits.ceiling(path)
    asked = (
        f"{peak_A:.4g} A" if step.mode in ("current", "sweep") else f"its peak of {peak_A:.4g} A"
    )
    if peak_A > ceiling.current_A * _ROUNDING_FACTOR:
        yield f"{asked} is above {ceiling.current_A:.4g} A, {ceiling.cause}"
    ratings = limits.bench.ratings(path)
    if peak_A < ratings.current_min_A:
        least_A = ratings.current_min_A
        yield f"{asked} is below {least_A:g} A, the least setting of the {ratings.name}"
    elif peak_A < limits.floor_A(path):
        yield (
            f"{asked} is below the {limits.floor_A(path):.3g} A by which the "
            f"{ratings.name} may miss its set-point"
        )


def _voltage_problems(voltage_V: float, limits: OperatingLimits) -> Iterator[str]:
    cell = limits.cell
    if voltage_V > cell.voltage_max_V * _ROUNDING_FACTOR:
        yield f"{voltage_V:g} V is above {cell.voltage_max_V:g} V, the cell's voltage_max_V"
    if voltage_V * _ROUNDING_FACTOR < cell.voltage_min_V:
        yield f"{voltage_V:g} V is below {cell.voltage_min_V:g} V, the cell's voltage_min_V"


def _end_condition_problems(condition: EndCondition, limits: OperatingLimits) -> Iterator[str]:
    cell = limits.cell
    if condition.quantity == "voltage_V":
        yield from _voltage_problems(condition.value, limits)
    elif condition.quantity == "current_A":
        max_A = max(limits.ceiling("charge"), limits.ceiling("discharge")).current_A
        if condition.value > max_A:
            yield f"{condition.text} is {condition.value:.4g} A, too much (a temperature is degC)"
    elif condition.quantity == "time_s" and condition.value > cell.step_duration_max_s:
        limit = format_duration(cell.step_duration_max_s)
        yield f"{condition.text} is longer than {limit}, the cell's step_duration_max_s"
    elif condition.quantity == "charge_Ah" and condition.value > cell.step_limit_Ah:
        yield (
            f"{condition.text} is above {cell.step_limit_Ah:.4g} Ah, the cell's step_charge_max_Ah"
        )
    elif condition.quantity == "temperature_degC":
        low, high = cell.temperature_window_degC(None)
        if limits.bench.rated_accuracy.temperature is None:
            yield "it ends on a temperature, but the bench has no temperature sensor"
        elif not low <= condition.value <= high:
            yield f"{condition.text} is outside the cell's window of {low:g} to {high:g} degC"


def _step_notices(step: Step, limits: OperatingLimits) -> Iterator[str]:
    if step.mode == "sweep" and limits.bench.shunt:
        top_Hz, cause = max_frequency_Hz(limits.bench)
        if step.frequencies_Hz[0] > top_Hz:
            yield f"Frequencies above {top_Hz:g} Hz, {cause}, are left out of each sweep."
    if step.profile:
        yield from DriveCyclePlayer(step, limits).notices()
    if step.path:
        peak_A = limits.peak_A(step)
        error_A = limits.bench.rated_accuracy.current(step.path).bound(peak_A)
        if limits.bench.polls_current and error_A > _NOTABLE_READBACK_ERROR * peak_A:
            yield (
                f"At {peak_A:.3g} A the readback of the {limits.bench.ratings(step.path).name} may "
                f"be {100 * error_A / peak_A:.0f} % off. A shunt would measure it far better."
            )
