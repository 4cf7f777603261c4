"""A sequence unrolled into numbered positions, so that a run's place in it is one integer."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, isclose

from sequences.language.steps import EndCondition, Repeat, Sequence, Step


@dataclass
class _RepeatExit:
    """The early exit from one round of a repeat that has an `until`, or lies in one that has.

    `round_end` is the first position after that round, and `repeat_end` the first after the repeat.
    """

    until: EndCondition | None
    round_end: int = 0
    repeat_end: int = 0


@dataclass(frozen=True, slots=True)
class ScheduledStep:
    """One occurrence of a step in the unrolled sequence."""

    step: Step
    rounds: str
    """The round of each repeat around the step, outermost first, such as "2/5, 1/3"."""
    exits: tuple[_RepeatExit, ...]
    is_reference: bool = False
    """Whether the step is part of a reference test."""


def same_condition(one: EndCondition, other: EndCondition) -> bool:
    """Returns whether two end conditions have the same quantity and value, in either direction."""
    return one.quantity == other.quantity and isclose(one.value, other.value)


def distinct_steps(items: tuple[Step | Repeat, ...]) -> Iterator[Step]:
    """Yields each step once, as it was written, however often it is repeated."""
    for item in items:
        if isinstance(item, Step):
            yield item
        else:
            yield from distinct_steps(item.items)


def count_steps(items: tuple[Step | Repeat, ...]) -> int:
    """Returns the number of steps once all repeats are unrolled."""
    return sum(
        1 if isinstance(item, Step) else item.count * count_steps(item.items) for item in items
    )


class Schedule:
    """The steps of a sequence in running order, with all repeats unrolled."""

    def __init__(self, sequence: Sequence) -> None:
        self.steps: list[ScheduledStep] = []
        self.cycle_opening = sequence.cycle_opening
        self._unroll(sequence.items, "", (), False)

    def __len__(self) -> int:
        return len(self.steps)

    def label(self, position: int) -> str:
        """Returns the step's text and round. A position past the end gives the last step."""
        scheduled = self.steps[min(position, len(self.steps) - 1)]
        return scheduled.step.text + (f"  (round {scheduled.rounds})" if scheduled.rounds else "")

    def next_position(
        self,
        position: int,
        condition: EndCondition | None,
        jumps: dict[int, int],
        capacity_change: float = inf,
        retention: float = inf,
    ) -> int:
        """Returns the position to run next, after the step at `position` ended on `condition`.

        A repeat whose `until` is met finishes its round first. `jumps` maps the end of such a round
        to the end of its repeat, and is updated in place. For a `retention` that ends a repeat, it
        is the innermost round that is finished, so that a worn cell is not cycled on.
        """
        exits = self.steps[position].exits
        for repeat_exit in exits:
            until = repeat_exit.until
            if until is None:
                continue
            if until.quantity == "retention" and retention < until.value:
                round_end = exits[-1].round_end
                jumps[round_end] = max(repeat_exit.repeat_end, jumps.get(round_end, 0))
            is_stable = until.quantity == "capacity_change" and capacity_change <= until.value
            if is_stable or (condition and same_condition(condition, until)):
                round_end = repeat_exit.round_end
                jumps[round_end] = max(repeat_exit.repeat_end, jumps.get(round_end, 0))
        position += 1
        while passed := [source for source in jumps if source <= position]:
            position = max(position, *map(jumps.pop, passed))
        return position

    def retention_limit(self, position: int) -> float:
        """Returns the retention below which a repeat around this position ends, or else 0."""
        untils = (each.until for each in self.steps[position].exits if each.until)
        return max((each.value for each in untils if each.quantity == "retention"), default=0.0)

    def _unroll(
        self,
        items: tuple[Step | Repeat, ...],
        rounds: str,
        exits: tuple[_RepeatExit, ...],
        is_reference: bool,
    ) -> None:
        for item in items:
            if isinstance(item, Step):
                self.steps.append(ScheduledStep(item, rounds, exits, is_reference))
                continue
            round_exits = []
            can_exit = item.until or (exits and not (item.is_reference or is_reference))
            for number in range(1, item.count + 1):
                own = (_RepeatExit(item.until),) if can_exit else ()
                label = f"{rounds}, {number}/{item.count}".removeprefix(", ")
                label = label if item.count > 1 else rounds
                self._unroll(item.items, label, exits + own, is_reference or item.is_reference)
                for repeat_exit in own:
                    repeat_exit.round_end = len(self.steps)
                    round_exits.append(repeat_exit)
            for repeat_exit in round_exits:
                repeat_exit.repeat_end = len(self.steps)
