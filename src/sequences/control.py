"""The thin link between a running engine and the threads and processes around it."""

from collections.abc import Callable
from dataclasses import dataclass

from sequences.runfile.layout import Status


@dataclass(frozen=True)
class Outcome:
    status: Status
    reason: str


class Halt(Exception):
    """Carries an outcome that was asked for out of the engine's loops."""

    def __init__(self, outcome: Outcome, *, bus_is_free: bool) -> None:
        super().__init__(outcome.reason)
        self.bus_is_free = bus_is_free
        self.outcome = outcome


@dataclass(frozen=True)
class Reading:
    time_s: float
    voltage_V: float
    current_A: float
    temperature_degC: float | None
    charge_Ah: float
    soc: float | None
    position: int
    step_elapsed_s: float


class Control:
    """Nothing here blocks, so a stuck display or disk cannot hold up the engine."""

    def __init__(self) -> None:
        self.request: Outcome | None = None
        self.reading: Reading | None = None
        self.on_beat: Callable[[], None] = lambda: None
        """Called whenever rows have passed the safety checks."""

    def end(self, status: Status, reason: str) -> None:
        """Asks the engine to end the run. The first request counts."""
        if self.request is None:
            self.request = Outcome(status, reason)
