"""What an operator asks of a run in progress: to pause, to resume, to skip a step or to note."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

Action = Literal["pause", "resume", "skip", "note"]


@dataclass(eq=False)
class OperatorRequest:
    """One request. The engine sets `answer` once it has carried it out or refused it."""

    action: Action
    text: str = ""
    """The text of a note."""
    answer: str | None = None
    is_refused: bool = False


class RequestWaiting(Exception):
    """Raised inside the engine to leave a step's loops for a pause, a resume or a skip."""


class OperatorRequests:
    """The requests that other threads have submitted, in order. Only the engine removes any."""

    def __init__(self) -> None:
        self.notes: deque[OperatorRequest] = deque()
        self._waiting: deque[OperatorRequest] = deque()
        self.pace: Callable[[float], None] = lambda duration_s: None
        """Called after each stretch of a pause. It may wait, if the bench's clock is virtual."""

    def submit(self, request: OperatorRequest) -> None:
        (self.notes if request.action == "note" else self._waiting).append(request)

    def first(self, *, is_paused: bool) -> OperatorRequest | None:
        """Returns the first request that changes anything, after answering those that do not."""
        while self._waiting:
            action = self._waiting[0].action
            if action == "pause" and is_paused:
                self.answer_first("It was paused already. The current is off.")
            elif action == "resume" and not is_paused:
                self.answer_first("It is not paused.", is_refused=True)
            else:
                return self._waiting[0]
        return None

    def answer_first(self, answer: str, *, is_refused: bool = False) -> None:
        """Answers the first request, and remove it."""
        request = self._waiting.popleft()
        request.is_refused, request.answer = is_refused, answer

    @property
    def is_empty(self) -> bool:
        return not (self._waiting or self.notes)
