"""Lets `check` simulate a few rounds of a long repeat, and work out those between them.

The method is projective integration, known as cycle jumping in models of ageing. Once a round ends
as it began, what changes slowly is carried forward over many rounds: the totals, the cell's age and
the drift of its SOC. The next simulated round corrects that by the trapezoidal rule. If it ends
otherwise than the one before the jump, the jump is taken back and halved, until the first such
round is found.
"""

import math
from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import dataclass, field

import numpy as np

from benchctl._run.round_samples import (
    AGE,
    CYCLE_NUMBER,
    TIME_AND_CHARGE,
    RepeatSpan,
    RoundMark,
    RoundSample,
    StepEnding,
    long_repeats,
)
from benchctl._run.totals import DryRunTotals
from benchctl._settings.plan import Plan
from drivers.sampler import Floats
from sequences.engine.checkpoint import Checkpoint
from sequences.language.steps import EndCondition
from sim_instruments.cell.ageing import LEAST_CAPACITY, AgeingRates, CellAge
from sim_instruments.cell.circuit import SOC
from sim_instruments.rig import Rig

_SHORTEST_SAMPLE_S = 600.0  # shorter rounds are sampled several at a time
# The most that one jump may change: capacity and SOC as fractions of the new cell's capacity, and
# resistance as a fraction of its present value.
_LARGEST_FADE = _LARGEST_DRIFT = 0.05
_LARGEST_GROWTH = 0.25
_LARGEST_SURPRISE = 0.1  # in a round's duration or charge, beyond which a jump was too long


@dataclass
class _Sampling:
    """A long repeat in progress, and the sample that has begun at `mark`."""

    span: RepeatSpan
    mark: RoundMark | None = None
    endings: frozenset[StepEnding] = frozenset()
    uncorrected: tuple[int, RoundSample] | None = None
    """The number of rounds in the last jump, and the sample that they were assumed to be like."""
    trial: "_Trial | None" = None


@dataclass
class _Progress:
    """All that a dry run has arrived at, apart from the simulated bench."""

    state: Checkpoint
    totals: DryRunTotals
    repeats: list[_Sampling] = field(default_factory=list)
    """From the outermost to the innermost."""
    capacity_ending: str = ""


@dataclass(frozen=True)
class _Trial:
    """A jump whose next sample has not ended yet, with what is needed to take it back."""

    before: _Progress
    cell_state: Floats
    sample: RoundSample
    rounds: int
    to_round: int

    def __deepcopy__(self, _: object) -> "_Trial":
        return self  # it is never changed


class Extrapolator:
    """Follows a dry run from step to step, and moves it on over the rounds that it can work out."""

    def __init__(self, plan: Plan, ageing: AgeingRates) -> None:
        self._schedule = plan.schedule
        self._ageing = ageing
        self._starting: dict[int, list[RepeatSpan]] = {}
        for span in long_repeats(plan.sequence.items, 0):
            self._starting.setdefault(span.start, []).append(span)
        self._now = _Progress(Checkpoint.fresh(plan.cell, plan.soc), DryRunTotals())
        self._failed_rounds: dict[RepeatSpan, int] = {}
        self._longest_jumps: dict[RepeatSpan, int] = {}
        self._rejected: _Trial | None = None
        self._taken_back: _Trial | None = None

    @property
    def state(self) -> Checkpoint:
        return self._now.state

    @property
    def totals(self) -> DryRunTotals:
        return self._now.totals

    def begin(self, rig: Rig) -> None:
        """Takes the rig for a run from `state`. After `take_back`, it makes a shorter jump."""
        self._rig, repeats = rig, self._now.repeats
        if trial := self._taken_back:
            rig.circuit.replace_state(rig.clock.now_s(), trial.cell_state)
            self._jump(repeats[-1], trial.sample)
            step = self._schedule.steps[self.state.position].step
            repeats[-1].mark = self._mark(repeats[-1])
            if self.state.target_degC is not None and step.soak_degC is None:
                self.totals.leave_out_next_step(self.state)  # the soak of a run that starts again
        repeats.extend(map(_Sampling, self._starting.get(self.state.position, ())))

    def after_step(self, position: int, condition: EndCondition, flush: Callable[[], None]) -> bool:
        """Accounts for a step, and may move the run on. Returns False if `take_back` is needed.

        `flush` brings the totals up to date.
        """
        now, ending = self._now, (self._schedule.steps[position].step.text, condition)
        capacity_ending = now.state.cycles.ending if now.state.cycles else ""
        is_worn, now.capacity_ending = capacity_ending != now.capacity_ending, capacity_ending
        for sampling in now.repeats:
            if sampling.trial and (is_worn or ending not in sampling.trial.sample.endings):
                self._reject_as_too_far(sampling)
                return False
            sampling.endings |= {ending}
        is_in_order = now.state.position == position + 1
        while now.repeats:
            sampling = now.repeats[-1]
            if is_in_order and self._ends_sample(sampling):
                flush()
                if self._is_surprising(sampling):
                    return False
                self._use_sample(sampling)
            if now.state.position < sampling.span.end:
                break
            now.repeats.pop()
        for span in self._starting.get(now.state.position, ()):
            flush()
            now.repeats.append(sampling := _Sampling(span))
            sampling.mark = self._mark(sampling)
        return True

    def take_back(self, *, has_stopped: bool) -> bool:
        """Goes back to before a jump that may have passed a limit or an ending, if there is one.

        `has_stopped` says that the run has ended early. If this returns True, the run has to be
        started again from `state`.
        """
        trials = (each for each in self._now.repeats if each.trial and has_stopped)
        if not self._rejected and (sampling := next(trials, None)):
            self._reject_as_too_far(sampling)
        self._taken_back, self._rejected = self._rejected, None
        if self._taken_back:
            self._now = deepcopy(self._taken_back.before)
        return self._taken_back is not None

    def _reject_as_too_far(self, sampling: _Sampling) -> None:
        """Notes that the round sought lies no later than where the jump on trial has landed."""
        assert sampling.trial
        self._rejected = sampling.trial
        self._failed_rounds[sampling.span] = sampling.trial.to_round

    def _is_surprising(self, sampling: _Sampling) -> bool:
        """Rejects the jump on trial if the rounds after it are unlike those before it."""
        first, trial = sampling.mark, sampling.trial
        if not (first and trial):
            return False
        last = self._mark(sampling)
        found = (last.sums - first.sums) / (last.rounds - first.rounds)
        if np.allclose(
            found[TIME_AND_CHARGE], trial.sample.sums[TIME_AND_CHARGE], _LARGEST_SURPRISE, 1e-6
        ):
            return False
        self._rejected, self._longest_jumps[sampling.span] = trial, trial.rounds // 2
        return True

    def _ends_sample(self, sampling: _Sampling) -> bool:
        span, position = sampling.span, self.state.position
        if (position - span.start) % span.round_steps:
            return False
        began_s = sampling.mark.sums[0] if sampling.mark else -np.inf
        is_long = self.totals.sums(self.state).duration_s - began_s >= _SHORTEST_SAMPLE_S
        return bool(is_long) or position == span.end

    def _use_sample(self, sampling: _Sampling) -> None:
        """Corrects the last jump by the sample that has just ended, and makes the next."""
        if first := sampling.mark:
            sampling.trial = None
            if sample := RoundSample.between(first, self._mark(sampling), sampling.endings):
                if sampling.uncorrected:
                    (rounds, assumed), sampling.uncorrected = sampling.uncorrected, None
                    self._add(rounds * (sample.sums - assumed.sums) / 2, 0.0)
                self._jump(sampling, sample)
        sampling.mark, sampling.endings = self._mark(sampling), frozenset()

    def _jump(self, sampling: _Sampling, sample: RoundSample) -> None:
        """Leaves out as many rounds like `sample` as is safe, if that is worth while."""
        span, state, mark = sampling.span, self.state, self._mark(sampling)
        longest = min(self._longest_jump(mark, sample), self._longest_jumps.get(span, math.inf))
        left = span.count - mark.rounds
        # After a jump that changes the cell much, the first sample may not be periodic.
        rounds = int(min(left - sample.rounds * (2 if left > longest / 10 else 1), longest))
        if (failed := self._failed_rounds.get(span, -1)) >= mark.rounds:
            rounds = min(rounds, (failed - mark.rounds) // 2)
        if rounds < 2 * sample.rounds:
            return
        sampling.endings = frozenset()
        sampling.trial = _Trial(
            deepcopy(self._now), mark.cell[SOC:], sample, rounds, mark.rounds + rounds
        )
        sampling.uncorrected = rounds, sample
        self._add(rounds * sample.sums, rounds * sample.true_soc)
        state.position += rounds * span.round_steps
        if state.cycles:
            state.cycles.number += round(rounds * sample.sums[CYCLE_NUMBER])
        gauge, soc = state.gauge, (state.gauge.soc or 0.0) + rounds * sample.counted_soc
        if sample.measures_capacity:
            share_now = self._capacity_share(self._mark(sampling))
            gauge.capacity_Ah *= share_now / self._capacity_share(mark)
        gauge.full_at_Ah = gauge.charge_Ah + (1 - soc) * gauge.capacity_Ah

    def _longest_jump(self, mark: RoundMark, sample: RoundSample) -> float:
        """Returns the most rounds that keep the change of capacity, resistance and SOC small."""
        age, per_round = CellAge(*mark.sums[AGE]), CellAge(*sample.sums[AGE])
        shares = (
            self._ageing.fade(per_round) / _LARGEST_FADE,
            self._ageing.growth(per_round) / (1 + self._ageing.growth(age)) / _LARGEST_GROWTH,
            max(abs(sample.true_soc), abs(sample.counted_soc)) / _LARGEST_DRIFT,
        )
        return 1 / max(*shares, 1e-9)

    def _capacity_share(self, mark: RoundMark) -> float:
        return max(1 - self._ageing.fade(CellAge(*mark.sums[AGE])), LEAST_CAPACITY)

    def _add(self, sums: Floats, soc: float) -> None:
        """Adds to the totals, and to the simulated cell's age and SOC."""
        self.totals.extrapolated += sums[:CYCLE_NUMBER]
        now_s, circuit = self._rig.clock.now_s(), self._rig.circuit
        cell = circuit.at(now_s)
        cell[SOC] += soc
        cell[AGE] += sums[AGE]  # zero for a cell that does not age
        circuit.replace_state(now_s, cell[SOC:])

    def _mark(self, sampling: _Sampling) -> RoundMark:
        state, cell = self.state, self._rig.circuit.at(self._rig.clock.now_s())
        number, age = state.cycles.number if state.cycles else 0, cell[AGE] * self._ageing.ages
        rounds = (state.position - sampling.span.start) // sampling.span.round_steps
        sums = np.array([*self.totals.sums(state), number, *age])
        return RoundMark(rounds, sums, cell, copy(state.gauge))
