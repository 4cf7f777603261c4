"""The state that a running engine shares with the threads and processes around it."""

from collections import deque
from dataclasses import dataclass

from sequences.engine.operator_requests import OperatorRequests
from sequences.runfile.layout import Status


@dataclass(frozen=True)
class RunOutcome:
    """How a run ended: its status, and the reason in words for the user."""

    status: Status
    reason: str


class StopRequested(Exception):
    """Raised inside the engine to leave its loops when the run has been asked to end.

    `bus_is_free` is false if a command may still be in progress, which rules out an orderly
    wind-down.
    """

    def __init__(self, outcome: RunOutcome, *, bus_is_free: bool) -> None:
        super().__init__(outcome.reason)
        self.bus_is_free = bus_is_free
        self.outcome = outcome


@dataclass(slots=True)
class Reading:
    """The latest row and the place in the schedule, for live displays."""

    time_s: float
    voltage_V: float
    current_A: float
    temperature_degC: float | None
    charge_Ah: float
    soc: float | None
    position: int
    step_elapsed_s: float
    is_paused: bool


class RunControl:
    """Carries requests to the engine, and its progress to other threads.

    Nothing here blocks, so a stuck display or disk cannot hold up the engine.
    """

    def __init__(self) -> None:
        self.request: RunOutcome | None = None
        self.is_urgent = False
        self.operator = OperatorRequests()
        self.reading: Reading | None = None
        self.heartbeats = 0
        """Counts the times that rows have passed the safety checks."""
        self.is_winding_down = False
        self.outcome: RunOutcome | None = None
        """Set as soon as the bench is switched off, long before a big file is sealed."""
        self.is_safe = True
        """False from the engine's start until the bench has confirmed that it is off and open."""
        self.events: deque[tuple[str, str]] = deque()
        """Events that other threads want in the run's log, each as a kind and a message."""

    def end(self, status: Status, reason: str, *, at_once: bool = False) -> None:
        """Asks the engine to end the run. Of several requests, the first one's reason is kept.

        With `at_once`, the engine stops at its next row, without an orderly wind-down, even under
        load.
        """
        if self.request is None:
            self.request = RunOutcome(status, reason)
        self.is_urgent |= at_once
