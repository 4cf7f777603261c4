"""The serial port of a relay board, through pyserial."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import serial

from drivers.links.transport import REPLY_TIMEOUT_S, BytePort, PortLost
from drivers.specs.link_settings import SerialSpec

_ADVICE = (
    "Check its cable and its `address` under [relays], and close any other program that holds the "
    "port"
)
_LONGEST_DISCARD = 4096


class SerialPort(BytePort):
    """A port such as COM3 or /dev/ttyUSB0, or a URL such as socket://HOST:PORT."""

    def __init__(self, name: str, settings: SerialSpec) -> None:
        self._name = name
        self._settings = settings
        self._port: Any = None

    def open(self) -> None:
        self.close()
        settings = self._settings
        with self._as_port_lost():
            self._port = serial.serial_for_url(
                self._name,
                baudrate=settings.baud_rate,
                bytesize=settings.data_bits,
                parity=settings.parity[0].upper(),
                stopbits=settings.stop_bits,
                xonxoff=settings.flow_control == "xon_xoff",
                rtscts=settings.flow_control == "rts_cts",
                dsrdtr=settings.flow_control == "dtr_dsr",
                timeout=REPLY_TIMEOUT_S,
                write_timeout=REPLY_TIMEOUT_S,
            )

    def write(self, data: bytes) -> None:
        with self._as_port_lost():
            # By reading: `reset_input_buffer` does not notice that a socket has been closed.
            for _ in range(_LONGEST_DISCARD):
                if not (waiting := self._port.in_waiting):
                    break
                self._port.read(waiting)
            self._port.write(data)

    def read(self) -> bytes:
        with self._as_port_lost():
            return bytes(self._port.read(self._port.in_waiting or 1))

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            # pyserial leaves the socket of a URL open if the other end has reset it.
            for each in (port, getattr(port, "_socket", port)):
                with suppress(Exception):
                    each.close()

    @contextmanager
    def _as_port_lost(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # on a port that has gone, pyserial also raises termios.error
            cause = str(error).rstrip(".")
            named = cause if self._name in cause else f"{self._name}: {cause}"
            is_forbidden = "Permission denied" in cause  # Windows says "Access is denied" if in use
            advice = "Add your user to the group that owns it, often dialout"
            raise PortLost(f"{named}. {advice if is_forbidden else _ADVICE}") from None
