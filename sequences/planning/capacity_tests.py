"""Finds a sequence's cycles, and the discharges by which its capacity is followed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from drivers.errors import InputError
from drivers.instruments import CurrentPath
from sequences.language.schedule import count_steps, distinct_steps
from sequences.language.steps import Repeat, Step
from sequences.planning.cell_limits import Cell

_Items = tuple[Step | Repeat, ...]

_LONGEST_PULSE_S = 61.0
_CHARGING_HOLD_SHARE = 0.75  # of the cell's window of voltage
_NEARLY_ALL = 0.999
_REMEDY = (
    "It needs a charge to a voltage, and then a discharge to a voltage with no ending on SOC, or "
    "on a time or a charge that comes first"
)


def half_cycle_path(step: Step, cell: Cell) -> CurrentPath | None:
    """Returns whether a step is part of a cycle's charge or discharge. Rests and pulses are not."""
    duration = step.end_condition("time_s")
    if step.mode == "sweep" or (duration and duration.value <= _LONGEST_PULSE_S):
        return None
    if step.profile:
        return step.profile.net_path
    if step.mode == "voltage":
        share = (step.level - cell.voltage_min_V) / (cell.voltage_max_V - cell.voltage_min_V)
        return "charge" if share >= _CHARGING_HOLD_SHARE else None
    return step.path


def final_voltage_V(step: Step, cell: Cell) -> float | None:
    """Returns the voltage to which a step takes the cell, or None if it is meant to end earlier."""
    if step.mode == "voltage":
        return step.level
    limit = step.end_condition("voltage_V")
    if limit is None or step.profile or step.end_condition("soc"):
        return None
    Ah_per_unit = {
        "time_s": step.current_at(cell.middle_V) / 3600,
        "charge_Ah": 1.0,
        "energy_Wh": 1 / cell.middle_V,
    }
    ends_earlier = any(
        each.value * Ah_per_unit[each.quantity] < _NEARLY_ALL * cell.capacity_Ah
        for each in step.end_conditions
        if each.quantity in Ah_per_unit
    )
    return None if ends_earlier else limit.value


def cycle_opening(items: _Items, cell: Cell) -> CurrentPath | None:
    """Returns the direction with which each cycle begins, or None if cycles are not counted.

    They are counted if most steps repeat a charge and a discharge, or if the sequence has a
    reference test or ends on a capacity.
    """
    cycling = [x for x in items if isinstance(x, Repeat) and _holds_cycles(x.items, cell)]
    is_marked = any(map(_follows_capacity, _repeats(items)))
    if not is_marked and 2 * count_steps(tuple(cycling)) <= count_steps(items):
        return None
    longest = max(cycling, key=lambda each: count_steps((each,)), default=None)
    paths = (half_cycle_path(x, cell) for x in distinct_steps((longest,) if longest else items))
    return next(filter(None, paths), None)


def mark_capacity_tests(items: _Items, cell: Cell, notices: list[str]) -> _Items:
    """Returns the items with `tests_capacity` set on the discharges that measure the capacity.

    Each reference test, and each repeat that ends on a capacity, gets its widest and then slowest
    discharge marked. Raises `InputError` if one of them cannot measure a capacity.
    """
    marker = _CapacityTestMarker(items, cell, notices)
    marked = tuple(map(marker.mark, items))
    if _has_capacity_test(marked):
        return tuple(map(marker.mark_like_reference, marked))
    chosen = marker.choose(marked) if cycle_opening(marked, cell) else None
    return _replace_step(marked, chosen, _as_capacity_test) if chosen else marked


@dataclass(frozen=True, order=True)
class _FullDischarge:
    """A discharge from one voltage to another. The best measure of capacity sorts first."""

    negative_window_V: float
    current_A: float
    cut_off_V: float


class _CapacityTestMarker:
    """Chooses among the discharges of one sequence that run from one voltage to another."""

    def __init__(self, items: _Items, cell: Cell, notices: list[str]) -> None:
        self._cell, self._notices = cell, notices
        self._found: dict[int, _FullDischarge] = {}
        self._inferred_references: set[_FullDischarge] = set()
        top_V = None
        for step in _two_rounds(items):
            path, end_V = half_cycle_path(step, cell), final_voltage_V(step, cell)
            if path == "charge":
                top_V = end_V
            elif path and top_V and end_V:
                self._found[id(step)] = _FullDischarge(end_V - top_V, step.current_at(end_V), end_V)
            else:  # what holds only in a repeat's first round does not count
                self._found.pop(id(step), None)

    def choose(self, items: _Items) -> Step | None:
        """Returns the best of the discharges. Of equals, it is the last that is repeated least."""
        steps = [*distinct_steps(items), *(each for each in items if isinstance(each, Step))]
        candidates = (each for each in reversed(steps) if id(each) in self._found)
        return min(candidates, key=lambda each: self._found[id(each)], default=None)

    def mark(self, item: Step | Repeat) -> Step | Repeat:
        if isinstance(item, Step):
            return item
        items = tuple(map(self.mark, item.items))
        if item.ends_on_capacity and not _holds_cycles(items, self._cell):
            raise _never_measures(item)
        if _has_capacity_test(items) or not _follows_capacity(item):
            return replace(item, items=items)
        if (chosen := self.choose(items)) is None:
            raise _never_measures(item)
        make: Callable[[Step], Step | Repeat] = _as_capacity_test
        if not item.is_reference:
            self._notices.append(f"The capacity is measured by '{chosen.text}'.")
            nested = (each.items for each in items if isinstance(each, Repeat))
            is_own = any(each is chosen for each in items)
            if is_own and any(_holds_cycles(each, self._cell) for each in nested):
                make = _as_reference
                self._inferred_references.add(self._found[id(chosen)])
        return replace(item, items=_replace_step(items, chosen, make))

    def mark_like_reference(self, item: Step | Repeat) -> Step | Repeat:
        """Marks a discharge outside all repeats, such as an initial check, like those inside."""
        if isinstance(item, Step) and self._found.get(id(item)) in self._inferred_references:
            return _as_reference(item)
        return item


def _never_measures(repeat: Repeat) -> InputError:
    if repeat.until and repeat.ends_on_capacity:
        return InputError(
            f"a repeat has until = '{repeat.until.text}', but never measures a capacity. {_REMEDY}"
        )
    return InputError(f"steps with reference = true do not measure a capacity. {_REMEDY}")


def _as_capacity_test(step: Step) -> Step:
    return replace(step, tests_capacity=True)


def _as_reference(step: Step) -> Repeat:
    return Repeat(1, (_as_capacity_test(step),), is_reference=True)


def _replace_step(items: _Items, old: Step, make: Callable[[Step], Step | Repeat]) -> _Items:
    return tuple(
        replace(item, items=_replace_step(item.items, old, make))
        if isinstance(item, Repeat)
        else (make(item) if item is old else item)
        for item in items
    )


def _follows_capacity(repeat: Repeat) -> bool:
    return repeat.is_reference or repeat.ends_on_capacity


def _has_capacity_test(items: _Items) -> bool:
    return any(step.tests_capacity for step in distinct_steps(items))


def _holds_cycles(items: _Items, cell: Cell) -> bool:
    return {"charge", "discharge"} <= {half_cycle_path(x, cell) for x in distinct_steps(items)}


def _repeats(items: _Items) -> Iterator[Repeat]:
    for item in items:
        if isinstance(item, Repeat):
            yield item
            yield from _repeats(item.items)


def _two_rounds(items: _Items) -> Iterator[Step]:
    """Yields the steps in running order, with at most two rounds of each repeat."""
    for item in items:
        if isinstance(item, Step):
            yield item
        else:
            for _ in range(min(item.count, 2)):
                yield from _two_rounds(item.items)
