"""A simulated SCPI instrument on a loopback socket."""

import socket
import socketserver
import sys
import threading
import time
from contextlib import suppress

from sim_instruments.devices.scpi_device import ScpiDevice

HOST = "127.0.0.1"
_LONGEST_LINE = 4096


class ScpiServer(socketserver.ThreadingTCPServer):
    """A TCP server that passes each line that it receives to one simulated instrument."""

    daemon_threads = True
    block_on_close = False

    def __init__(self, device: ScpiDevice, late_s: float) -> None:
        """Starts serving on a free port. A late reply is delayed by `late_s` of real time."""
        super().__init__((HOST, 0), _Connection)
        self.device = device
        self.late_s = late_s
        self.busy = threading.Lock()
        self.connections: set[socket.socket] = set()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    @property
    def address(self) -> str:
        return f"TCPIP::{HOST}::{self.server_address[1]}::SOCKET"

    def answer(self, line: str) -> str | None:
        """Executes one line at a time, each taking as long as on the real instrument."""
        with self.busy:
            self.device.wiring.clock.sleep(self.device.duration_s(line))
            reply = self.device.execute(line)
            if reply.is_late:
                time.sleep(self.late_s)
            return reply.text

    def hang_up(self) -> None:
        """Drops every client's connection, but goes on listening."""
        for connection in list(self.connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def stop(self) -> None:
        self.shutdown()
        self.hang_up()
        self.server_close()


class _Connection(socketserver.StreamRequestHandler):
    """The handler of one client's connection."""

    disable_nagle_algorithm = True
    server: ScpiServer

    def handle(self) -> None:
        self.server.connections.add(self.connection)
        with suppress(OSError):
            while line := self.rfile.readline(_LONGEST_LINE):
                if sys.platform == "linux":  # else a query behind a write waits 40 ms for an ACK
                    self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
                reply = self.server.answer(line.decode("ascii", "replace"))
                if reply is not None:
                    self.wfile.write(f"{reply}\n".encode("ascii", "replace"))
        self.server.connections.discard(self.connection)
