"""Finds the long repeats of a sequence, and measures what their rounds add in a dry run."""

from collections.abc import Iterator
from dataclasses import dataclass

from benchctl._run.totals import Sums
from drivers.sampler import Floats
from sequences.language.schedule import count_steps
from sequences.language.steps import EndCondition, Repeat, Step
from sequences.planning.coulomb_counter import CoulombCounter
from sim_instruments.cell.circuit import SOC, TEMPERATURE, VOLTAGE

_FEWEST_ROUNDS = 10
# A sample is periodic if it ends within these of its start. Between limits of voltage, where no
# drift can last, the SOC's tolerance shrinks with the charge that is moved.
_PERIODIC_SOC, _PERIODIC_V, _PERIODIC_K_PER_S = 0.005, 0.01, 0.1 / 3600

# Places in `RoundMark.sums`.
TIME_AND_CHARGE = [
    Sums._fields.index(name) for name in ("duration_s", "charged_Ah", "discharged_Ah")
]
CYCLE_NUMBER, AGE = -3, slice(-2, None)

StepEnding = tuple[str, EndCondition]
"""A step's text, and the condition that has ended it."""


@dataclass(frozen=True)
class RepeatSpan:
    """The place of one long repeat in the schedule."""

    start: int
    round_steps: int
    count: int

    @property
    def end(self) -> int:
        return self.start + self.count * self.round_steps


def long_repeats(items: tuple[Step | Repeat, ...], start: int) -> Iterator[RepeatSpan]:
    """Yields each occurrence of a long repeat, an outer one before those in it."""
    for item in items:
        # Ending on a stable capacity compares consecutive rounds, so none may be left out.
        if isinstance(item, Repeat) and not (
            item.until and item.until.quantity == "capacity_change"
        ):
            steps = count_steps(item.items)
            if item.count >= _FEWEST_ROUNDS:
                yield RepeatSpan(start, steps, item.count)
            for inner in list(long_repeats(item.items, start)):
                for number in range(item.count):
                    yield RepeatSpan(inner.start + number * steps, inner.round_steps, inner.count)
        start += count_steps((item,))


@dataclass(frozen=True)
class RoundMark:
    """The dry run between two rounds."""

    rounds: int
    sums: Floats
    """`DryRunTotals.sums`, the cycle's number, and the cell's age in cycles and in days."""
    cell: Floats
    """The quantities of the circuit's history."""
    gauge: CoulombCounter


@dataclass(frozen=True)
class RoundSample:
    """What each of a few consecutive rounds has added, and how their steps have ended."""

    rounds: int
    sums: Floats
    true_soc: float
    counted_soc: float
    measures_capacity: bool
    endings: frozenset[StepEnding]

    @staticmethod
    def between(
        first: RoundMark, last: RoundMark, endings: frozenset[StepEnding]
    ) -> "RoundSample | None":
        """Returns the sample, or None if the cell has not come back to where it was."""
        change, sums = last.cell - first.cell, last.sums - first.sums
        rounds = last.rounds - first.rounds
        added = Sums(*sums[:CYCLE_NUMBER])
        quantities = {condition.quantity for _, condition in endings}
        is_held = bool(quantities & {"voltage_V", "current_A"})
        moved = (added.charged_Ah + added.discharged_Ah) / last.gauge.capacity_Ah
        if (
            abs(change[SOC]) > _PERIODIC_SOC * (min(moved, 1.0) if is_held else 1.0)
            or abs(change[VOLTAGE]) > _PERIODIC_V
            or abs(change[TEMPERATURE]) > _PERIODIC_K_PER_S * added.duration_s
        ):
            return None
        true_soc = change[SOC] / rounds
        counted_soc = ((last.gauge.soc or 0.0) - (first.gauge.soc or 0.0)) / rounds
        measures_capacity = last.gauge.capacity_Ah != first.gauge.capacity_Ah
        # An ending holds one of the two SOCs in place. The other drifts by their difference,
        # unless it is the counted one and each round sets it anew.
        if is_held and (measures_capacity or last.gauge.just_filled):
            true_soc = counted_soc = 0.0
        elif is_held:
            true_soc, counted_soc = 0.0, counted_soc - true_soc
        elif "soc" in quantities:
            true_soc, counted_soc = true_soc - counted_soc, 0.0
        return RoundSample(rounds, sums / rounds, true_soc, counted_soc, measures_capacity, endings)
