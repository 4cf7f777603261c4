"""The driver of a serial relay board. What differs between models is in their profiles."""

import math
from collections.abc import Callable

from drivers.clock import Clock
from drivers.errors import BenchFault, LinkError, SettingsLost
from drivers.instruments import PATHS, CurrentPath, Relays
from drivers.links.session import Listener
from drivers.links.transport import BytePort, PortLost
from drivers.specs.relay_spec import RelaySpec, as_bytes

_ATTEMPTS = 3
_RELEASE_WAIT_S = 2.5  # a killed program's port is not free at once
_RETRY_S = 0.1
_LONGEST_REPLY = 256


def _shown(data: bytes) -> str:
    """Formats bytes for the transcript: as text with escapes, or in hexadecimal."""
    is_text = len(data) > 1 and all(32 <= byte < 127 or byte in b"\r\n" for byte in data)
    return repr(data)[2:-1] if is_text else data.hex(" ").upper()


class RelayBoard(Relays):
    """Two channels of a serial relay board, whose state is read back if the board can tell it.

    Only one program can hold a port on Windows. So the port is held while a relay may be closed,
    to keep other programs out, and is released for the guardian and `off` once both are open.
    """

    def __init__(
        self, spec: RelaySpec, port: BytePort, clock: Clock, listener: Listener | None
    ) -> None:
        super().__init__(clock, spec.settle_s)
        assert spec.profile
        self._profile = spec.profile
        self._channels = {path: spec.profile.channels[n] for path, n in spec.channels.items()}
        self._port = port
        self._listener = listener
        self._is_open = False
        self._ready_s = -math.inf
        self._may_have_dropped = False
        """Whether the port has gone away since a path was closed, as at a loss of power."""

    def connect(self) -> None:
        self._once_port_is_free(lambda: self._move(None))
        self.identity = self._profile.name

    def shut_down(self) -> None:
        try:
            self._once_port_is_free(super().shut_down)
            if not all(channel.query for channel in self._channels.values()):
                self._clock.sleep(self._settle_s)  # closing the port can discard unsent bytes
        finally:
            self.close()

    def check_state(self) -> None:
        def check(_: bool) -> bool:
            for path, channel in self._channels.items():
                if path != self.closed and not channel.query:  # this shows that the port is there
                    self._send(as_bytes(channel.open))
            return self._is_as_set(self.closed)

        with self._lock:
            if self._locked_open:
                return
            is_as_set = self._attempt(check, "the query of its state")
            has_dropped, self._may_have_dropped = self._may_have_dropped, False
            if has_dropped or not is_as_set:
                raise SettingsLost(
                    f"The {self._profile.name} has not kept its relays as they were set: it lost "
                    "its power or its cable for a moment."
                )

    def close(self) -> None:
        self._is_open = False
        self._port.close()

    def _write(self, closed: CurrentPath | None) -> None:
        before = self.closed

        def switch(is_first: bool) -> bool:
            if closed:
                if self._locked_open:
                    raise BenchFault("The relays are locked open.")
                self.closed = closed  # from here on it may be closed, whatever the board answers
                self._send(as_bytes(self._channels[closed].close))
            else:
                # The closed relay opens first. A retry or a shutdown opens the other one too.
                paths = sorted(PATHS, key=lambda path: path != before)
                is_routine = before and is_first and not self._locked_open
                for path in paths[:1] if is_routine else paths:
                    self._send(as_bytes(self._channels[path].open))
            return self._is_as_set(closed)

        # As an outage ends, the last attempt's command may be lost and its query be answered.
        if not any(self._attempt(switch, "the command to switch") for _ in range(2)):
            raise BenchFault(
                f"The {self._profile.name} does not report its relays as they were set: "
                f"{f'only the {closed} relay closed' if closed else 'both open'}. Check the "
                "`model` under [relays], and that no other program switches the board."
            )
        self._may_have_dropped &= closed is None

    def _once_port_is_free(self, action: Callable[[], None]) -> None:
        """Repeats `action` for as long as a program that has just ended may hold the port."""
        clock = self._clock
        deadline_s = clock.now_s() + _RELEASE_WAIT_S * clock.speed
        while True:
            try:
                return action()
            except PortLost:
                if clock.now_s() > deadline_s:
                    raise
            clock.sleep(_RETRY_S * clock.speed)

    def _attempt(self, exchange: Callable[[bool], bool], what: str) -> bool:
        """Repeats `exchange` until it returns True, and tells it whether it is the first try."""
        was_locked = self._locked_open
        for attempt in range(1, _ATTEMPTS + 1):
            failure: LinkError | None = None
            try:
                self._open_port()
                if exchange(attempt == 1):
                    return True
                self._note("!", f"it reports another state (attempt {attempt} of {_ATTEMPTS})")
            except LinkError as error:
                failure = error
                self._note("!", f"{what} failed (attempt {attempt} of {_ATTEMPTS}): {error}")
                if not self._is_open:  # trying again at once would not bring the port back
                    break
                if isinstance(error, PortLost):
                    self._may_have_dropped |= self.closed is not None
                    self.close()
            if self._locked_open != was_locked:  # the shutdown is waiting for the lock
                raise BenchFault("The relays are locked open.")
        if failure is None:
            return False
        if isinstance(failure, PortLost):
            raise PortLost(f"The {self._profile.name} cannot be reached: {failure}.")
        raise LinkError(
            f"The {self._profile.name} did not answer in {_ATTEMPTS} attempts: {failure}. Check "
            "its cable, and `model`, `address` and `serial` under [relays]. For a board that never "
            "tells its state, copy the profile and take out each `query` with its replies."
        )

    def _open_port(self) -> None:
        if not self._is_open:
            self._port.open()
            self._is_open = True
            self._ready_s = max(self._ready_s, self._clock.now_s() + self._profile.start_up_s)

    def _is_as_set(self, closed: CurrentPath | None) -> bool:
        """Reads the state back, and once more if it differs: a board may first give an old one."""
        return any(
            all(is_closed == (path == closed) for path, is_closed in self._read_state().items())
            for _ in range(2)
        )

    def _read_state(self) -> dict[CurrentPath, bool | None]:
        """Returns whether each relay is closed, for those that the board can tell."""
        states: dict[CurrentPath, bool | None] = {}
        queries = {path: as_bytes(each.query) for path, each in self._channels.items()}
        for query in dict.fromkeys(filter(None, queries.values())):
            asked = {path: self._channels[path] for path in PATHS if queries[path] == query}
            self._send(query)
            reply = b""
            while any(each.is_closed_by(reply) is None for each in asked.values()):
                if len(reply) > _LONGEST_REPLY or not (more := self._port.read()):
                    raise LinkError(f"'{_shown(reply)}' is no state" if reply else "timeout")
                reply += more
            self._note("<", _shown(reply))
            states |= {path: each.is_closed_by(reply) for path, each in asked.items()}
        return states

    def _send(self, data: bytes) -> None:
        self._clock.sleep(self._ready_s - self._clock.now_s())
        self._note(">", _shown(data))
        self._port.write(data)
        self._ready_s = self._clock.now_s() + self._profile.pause_s

    def _note(self, mark: str, text: str) -> None:
        if self._listener:
            self._listener(self._profile.name, mark, text)
