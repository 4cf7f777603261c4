"""Operates a source-measure unit, which needs no relay and reverses with one command."""

from collections.abc import Callable

from drivers.bench.bench import Bench
from drivers.instruments import CurrentPath
from sequences.language.steps import path_of, sign_of
from sequences.planning.current_limits import OperatingLimits
from sequences.safety.interlocks import Tripped
from sequences.safety.switching import CurrentChange, Switchboard


class SmuSwitchboard(Switchboard):
    """Sets a current as the limit of a voltage source at the edge of the cell's window.

    So the unit itself keeps the cell inside that window. With no path prepared it only measures.
    """

    def __init__(self, bench: Bench, limits: OperatingLimits, cell_V: Callable[[], float]) -> None:
        super().__init__(bench, limits, cell_V)
        assert bench.smu
        self._smu = bench.smu
        self.held_V: float | None = None
        """The voltage that the next `apply` sets in place of the backstop."""
        self.was_driving = False
        """Whether the last `cut_off` found the output as it had been set."""
        self._level_V = 0.0

    def arm(self) -> None:
        self._smu.measure_only()

    def verify_relays_open(self) -> None:
        """It has no relays, and verifies its settings instead."""
        self._smu.check_settings()

    def verify_idle(self) -> None:
        self._smu.check_settings()

    def is_ready(self, path: CurrentPath, peak_A: float) -> bool:
        return self.path is not None

    def needs_verifying(self, in_s: float) -> bool:
        return False  # every reading shows that the output is still on

    def is_at_level(self, cell_V: float) -> bool:
        """Returns whether the cell has reached the unit's voltage, where the current gives way."""
        return abs(cell_V - self._level_V) <= self._limits.held_tolerance_V(self._level_V)

    def prepare(self, path: CurrentPath, level_A: float, peak_A: float) -> bool:
        self._source(path, self._limits.backstop_V(path), 0.0)
        return True

    def apply(self, current_A: float, *, read_back: bool) -> CurrentChange:
        path = path_of(current_A) or self.path
        assert path
        level_V = self._level_V
        if current_A and self.held_V is None:
            level_V = self._limits.backstop_V(path)
            self._require_room(path, level_V)
        elif current_A and self.held_V is not None:
            level_V = self.held_V
        sent_s = self._bench.sampler.now_s()
        self._source(path, level_V, abs(current_A))
        self.setpoint_A = current_A
        return CurrentChange(sent_s, self._bench.sampler.now_s(), None)

    def release(self) -> None:
        if self.setpoint_A:
            self.apply(0.0, read_back=False)  # so that its relay opens with no current
        self._smu.measure_only()
        self.path = None

    def cut_off(self, *, at_once: bool) -> None:
        self.was_driving = self._smu.switch_off()
        self.path, self.setpoint_A = None, 0.0

    def _source(self, path: CurrentPath, level_V: float, size_A: float) -> None:
        self._smu.source(level_V, sign_of(path) * max(size_A, self._smu.ratings.current_min_A))
        self.path, self._level_V = path, level_V

    def _require_room(self, path: CurrentPath, backstop_V: float) -> None:
        """Raises `Tripped` if the cell lies past the backstop, where the current would reverse."""
        cell_V = self._cell_V()
        if sign_of(path) * (cell_V - backstop_V) > self._limits.held_tolerance_V(backstop_V):
            raise Tripped(self._limits.describe_backstop(path, cell_V))
