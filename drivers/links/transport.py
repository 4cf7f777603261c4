"""The abstract transports: lines of text for an instrument, and bytes for a relay board."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from drivers.clock import Clock
from drivers.errors import LinkError

T = TypeVar("T")

REPLY_TIMEOUT_S = 0.4
"""The longest wait for a board's reply. Three attempts must fit in the shutdown's deadline."""


class Link(ABC):
    """A transport for lines of text to and from one instrument. Every failure is a `LinkError`."""

    @abstractmethod
    def open(self) -> None:
        """Reopens the link, discarding data in transit as far as the transport allows."""

    @abstractmethod
    def write(self, line: str) -> None: ...

    @abstractmethod
    def read(self) -> str: ...

    @abstractmethod
    def close(self) -> None: ...

    def query(self, line: str) -> str:
        """Writes a line and reads the reply."""
        self.write(line)
        return self.read()


class PacedLink(Link):
    """A link that leaves a pause between commands, for an instrument that drops hasty ones."""

    def __init__(self, link: Link, pause_s: float, clock: Clock) -> None:
        self._link = link
        self._pause_s = pause_s
        self._clock = clock
        self._ready_s = -math.inf

    def open(self) -> None:
        self._link.open()

    def write(self, line: str) -> None:
        self._paced(lambda: self._link.write(line))

    def read(self) -> str:
        return self._link.read()

    def query(self, line: str) -> str:
        return self._paced(lambda: self._link.query(line))

    def close(self) -> None:
        self._link.close()

    def _paced(self, exchange: Callable[[], T]) -> T:
        self._clock.sleep(self._ready_s - self._clock.now_s())
        try:
            return exchange()
        finally:
            self._ready_s = self._clock.now_s() + self._pause_s


class PortLost(LinkError):
    """A serial port cannot be opened or has gone away. It must be opened again."""


class BytePort(ABC):
    """A transport for bytes to and from one board. Every failure is a `PortLost`."""

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Discards what has been received so far, and then sends."""

    @abstractmethod
    def read(self) -> bytes:
        """Returns what has been received, or nothing after `REPLY_TIMEOUT_S` of silence."""

    @abstractmethod
    def close(self) -> None: ...
