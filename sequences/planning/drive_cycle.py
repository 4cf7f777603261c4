"""Replays a drive cycle as a series of constant levels, each looked up by the elapsed time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from drivers.instruments import PATHS, CurrentPath
from drivers.sampler import Floats
from drivers.text import counted
from sequences.language.sequence_file import ProfileEntry
from sequences.language.steps import DriveCycle, EndCondition, Step, path_of, sign_of
from sequences.language.value_parser import format_duration
from sequences.planning.current_limits import OperatingLimits

_EXCHANGES_TO_SET = 2
_EXCHANGES_TO_SWAP = 16


def build_drive_cycle_step(entry: ProfileEntry, limits: OperatingLimits) -> Step:
    """Builds the step that follows a drive cycle to its end, or to the minimum voltage."""
    levels = np.array(entry.current_A or entry.power_W)
    profile = DriveCycle(np.array(entry.time_s), levels, "current" if entry.current_A else "power")
    duration_s, lowest_V = entry.time_s[-1], entry.voltage_min_V or limits.cell.voltage_min_V
    conditions = (
        EndCondition("time_s", duration_s, True, format_duration(duration_s)),
        EndCondition("voltage_V", lowest_V, False, f"{lowest_V:g} V"),
    )
    text = f"Follow {entry.profile} for {conditions[0].text} or until {conditions[1].text}"
    return Step(text, "profile", None, 0.0, conditions, profile=profile)


@dataclass(frozen=True)
class DriveCycleLevel:
    """One level of a drive cycle, as a step that lasts until `end_s` into the cycle."""

    step: Step
    end_s: float
    next_A: float
    """The signed current of the next level; only approximate if that level is a power."""


class DriveCyclePlayer:
    """A drive cycle adapted to a bench.

    Levels too small for the instruments become zero, and equal neighbouring levels are merged.
    """

    def __init__(self, step: Step, limits: OperatingLimits) -> None:
        assert step.profile
        self._step = step
        self._limits = limits
        self._mode = step.profile.mode
        levels = step.profile.levels
        self._level_per_A = 1.0 if self._mode == "current" else limits.cell.voltage_max_V
        floors_A = np.where(levels > 0, limits.floor_A("charge"), limits.floor_A("discharge"))
        self._is_too_small = (levels != 0) & (np.abs(levels) / self._level_per_A < floors_A)
        levels = np.where(self._is_too_small, 0.0, levels)
        is_last = np.append(levels[1:] != levels[:-1], True)
        self._ends_s: Floats = step.profile.ends_s[is_last]
        self._levels: Floats = levels[is_last]

    def level_at(self, elapsed_s: float) -> DriveCycleLevel:
        """Returns the level in force at `elapsed_s`. The last level never ends by itself."""
        last = len(self._ends_s) - 1
        index = min(int(np.searchsorted(self._ends_s, elapsed_s, side="right")), last)
        following = float(self._levels[index + 1]) if index < last else 0.0
        return DriveCycleLevel(
            self._as_step(float(self._levels[index])),
            float(self._ends_s[index]) if index < last else np.inf,
            following / self._level_per_A,
        )

    def peak(self, path: CurrentPath) -> Step:
        """Returns the largest level on one path as a step, or a rest if the path is not used."""
        sign = sign_of(path)
        return self._as_step(sign * max(float((sign * self._levels).max()), 0.0))

    def peaks(self) -> list[Step]:
        """Returns the largest level on each path that is used, as steps."""
        return [step for step in map(self.peak, PATHS) if step.path]

    def notices(self) -> Iterator[str]:
        """Yields a notice for each way in which the bench cannot follow the drive cycle."""
        bench, text = self._limits.bench, f"'{self._step.text}'"
        if count := int(self._is_too_small.sum()):
            yield (
                f"{text}: {counted(count, 'level is', 'levels are')} too small for the "
                "instruments, and will run as zero."
            )
        command_s = max(bench.ratings(path).command_time_s for path in PATHS)
        set_s = _EXCHANGES_TO_SET * command_s + 2 * bench.row_s
        if bench.smu:
            set_s = bench.row_s
        elif bench.polls_current:
            set_s += max(bench.ratings(path).settle_s for path in PATHS)
        lengths_s = np.diff(self._ends_s, prepend=0.0)
        if count := int((lengths_s < set_s - 1e-6).sum()):
            yield (
                f"{text} changes faster than the bus can follow: {count} of its {len(lengths_s)} "
                f"levels last under {set_s:.1f} s, and some of those will be skipped."
            )
        nonzero = np.flatnonzero(self._levels)
        pauses_s = (self._ends_s - lengths_s)[nonzero[1:]] - self._ends_s[nonzero[:-1]]
        swap_s = 0.0 if bench.smu else _EXCHANGES_TO_SWAP * command_s
        reverses = self._levels[nonzero[1:]] * self._levels[nonzero[:-1]] < 0
        if count := int((reverses & (pauses_s < swap_s - 1e-6)).sum()):
            yield (
                f"{text} reverses faster than the relays and instruments can follow: "
                f"{counted(count, 'time')}, no current will flow for about {swap_s:.1f} s."
            )

    def _as_step(self, level: float) -> Step:
        path, top_V = path_of(level), self._limits.cell.voltage_max_V
        if path is None:
            return Step(self._step.text, "rest", None, 0.0, ())
        limit = self._step.end_condition("voltage_V")
        if path == "charge" or limit is None:
            limit = EndCondition("voltage_V", top_V, True, f"{top_V:g} V")
        return Step(self._step.text, self._mode, path, abs(level), (limit,))
