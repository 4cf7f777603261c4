"""SCPI sessions that retry, and never take a late reply for the answer to the next query."""

import re
import threading
from collections.abc import Callable
from typing import TypeVar

from drivers.errors import BenchFault, LinkError, SettingsLost
from drivers.links.transport import Link

T = TypeVar("T")

Listener = Callable[[str, str, str], None]
"""Called with the instrument's name, ">" (sent), "<" (received) or "!" (failed), and the text."""

_ATTEMPTS = 3
_STALE_LINES = 4
_TAKE_OVER_WAIT_S = 0.3
_ERROR_QUEUE_DEPTH = 32
_ERROR = re.compile(r"\s*([+-]?\d+)\s*(,|$|\s)")


class Session:
    """The exchange of commands and replies with one instrument.

    After a failed exchange it resynchronizes before retrying: it reopens the link, sends `*IDN?`
    and discards stale replies until the identity arrives.
    """

    def __init__(
        self, link: Link, name: str, identity: str, error_query: str, listener: Listener | None
    ) -> None:
        self.link = link
        self.name = name
        self.identity = ""
        self.lock = threading.RLock()
        self._expected = identity
        self._error_query = error_query
        self._listener = listener
        self.is_synchronized = False
        self.failures = 0
        """How many exchanges have failed. After each, the instrument may have been restarted."""
        self._taken_over = False
        self._has_reported_error = False

    def connect(self) -> None:
        """Opens the link and checks the instrument's identity, unless already synchronized."""
        self._attempt("*IDN?", lambda: None)

    def ask(self, query: str) -> str:
        """Sends a query and returns the reply, retrying if the link fails."""
        return self._attempt(query, lambda: self._query(query))

    def confirm(self) -> None:
        """Makes sure that the instrument answers, and that no surplus reply is waiting."""
        with self.lock:
            if self.is_synchronized and (reply := self.ask("*IDN?")) != self.identity:
                self.reject_reply(f"the surplus or damaged reply '{reply}' is ignored")
            self.connect()

    def reject_reply(self, reason: str) -> None:
        """Logs a reply that cannot be right. The next exchange begins by resynchronizing."""
        self._note("!", reason)
        self.is_synchronized = False

    def tell(self, command: str, check: Callable[[], None] | None = None) -> None:
        """Sends a setting, which must be safe to repeat, and raises if it is refused twice.

        `check` is called before each attempt, once the link is synchronized.
        """

        def exchange() -> list[str]:
            self.write(command)
            return self._drain_errors()

        with self.lock:
            if errors := self._attempt(command, exchange, check):
                self.reject_reply(f"'{command}' gave '{'; '.join(errors)}', and is sent again")
                errors = self._attempt(command, exchange, check)
        if errors:
            raise BenchFault(
                f"{self.name} refused '{command}': {'; '.join(errors)}. If your unit words this "
                "differently, override the command in the bench file."
            )

    def write(self, command: str) -> None:
        """Sends a command without checking the error queue and without retrying."""
        self._require_active()
        self._note(">", command)
        self.link.write(command)

    def take_over(self) -> "Session":
        """Ends this session, even if another thread is stuck in it, and returns a new one."""
        self._taken_over = True
        successor = Session(self.link, self.name, self._expected, self._error_query, self._listener)
        successor.identity = self.identity
        if self.lock.acquire(timeout=_TAKE_OVER_WAIT_S):
            successor.is_synchronized = self.is_synchronized
            self.lock.release()
        if not successor.is_synchronized:
            self.link.open()
        return successor

    def _attempt(
        self, what: str, exchange: Callable[[], T], check: Callable[[], None] | None = None
    ) -> T:
        with self.lock:
            for attempt in range(1, _ATTEMPTS + 1):
                advice = "Check its power, its cable and its address in the bench file."
                try:
                    if not self.is_synchronized:
                        self._synchronize()
                        self.is_synchronized = True
                    if check:
                        check()
                    advice = (
                        "It does give its identity, so the cable is sound. It may drop commands "
                        "that follow closely: raise `pause_s` in its table of the bench file. Or "
                        "it words the command differently, which you can override there."
                    )
                    self.is_synchronized = False  # stays so unless the whole exchange succeeds
                    result = exchange()
                    self.is_synchronized = True
                    return result
                except SettingsLost:
                    raise
                except LinkError as error:
                    failure, self.failures = error, self.failures + 1
                    self._note("!", f"'{what}' failed (attempt {attempt} of {_ATTEMPTS}): {error}")
        raise LinkError(
            f"{self.name} did not answer '{what}' in {_ATTEMPTS} attempts: {failure}. {advice}"
        )

    def _synchronize(self) -> None:
        self._require_active()
        self.link.open()
        if self.identity:
            self._skip_to("*IDN?", self.identity.__eq__)
        else:
            self._identify()
        if self._error_query:
            # That identity may itself have been late, with the fresh one still to come.
            try:
                self._skip_to(self._error_query, lambda line: bool(_ERROR.match(line)))
            except LinkError as error:
                raise LinkError(
                    f"it gives its identity, but no answer to its `error` command "
                    f"'{self._error_query}', which the bench file can override. It may also need "
                    f"a longer `pause_s` between commands ({error})"
                ) from None
            self._drain_errors()

    def _identify(self) -> None:
        # A killed program can leave a stale reply behind. An identity has commas or the model.
        expected = self._expected.lower()

        def is_identity(line: str) -> bool:
            names_the_model = bool(expected) and expected in line.lower()
            return (line.count(",") >= 2 or names_the_model) and not _ERROR.match(line)

        identity = self._skip_to("*IDN?", is_identity)
        if (again := self._query("*IDN?")) != identity:  # a damaged one must not be kept
            raise LinkError(f"it gave its identity as '{identity}', and then as '{again}'")
        if expected not in identity.lower():
            raise BenchFault(
                f"Expected {self.name}, but the instrument at its address is '{identity}'. "
                "Check the address and the model in the bench file."
            )
        self.identity = identity

    def _skip_to(self, query: str, is_answer: Callable[[str], bool]) -> str:
        line = self._query(query)
        for _ in range(_STALE_LINES):
            if is_answer(line):
                return line
            line = self.link.read().strip()
            self._note("<", line)
        raise LinkError(f"it keeps answering '{query}' with '{line}'")

    def _drain_errors(self) -> list[str]:
        errors: list[str] = []
        while self._error_query and len(errors) < _ERROR_QUEUE_DEPTH:
            reply = self._query(self._error_query)
            code = _ERROR.match(reply)
            if code is None:
                raise LinkError(f"'{reply}' is not an answer to '{self._error_query}'")
            if int(code[1]) == 0:
                break
            errors.append(reply)
        return errors

    def _query(self, query: str) -> str:
        self._require_active()
        self._note(">", query)
        reply = self.link.query(query).strip()
        self._note("<", reply)
        if not reply and self._has_reported_error:  # an SDL1020X adds a blank line to an error
            reply = self.link.read().strip()
            self._note("<", reply)
        code = _ERROR.match(reply) if query == self._error_query else None
        self._has_reported_error = code is not None and int(code[1]) != 0
        return reply

    def _require_active(self) -> None:
        if self._taken_over:
            raise BenchFault(f"{self.name} has been shut down.")

    def _note(self, mark: str, text: str) -> None:
        if self._listener:
            self._listener(self.name, mark, text)
