"""A simulated serial relay board on a loopback socket, which pyserial opens as a port."""

import socket
import socketserver
import threading
import time
from contextlib import suppress

from sim_instruments.devices.relay_boards import SimulatedBoard
from sim_instruments.served.scpi_server import HOST

_RELEASE_S = 0.2  # for the end of the last client to be noticed


class BoardServer(socketserver.ThreadingTCPServer):
    """Serves one client at a time and turns others away, as a COM port does on Windows."""

    daemon_threads = True
    block_on_close = False

    def __init__(self, board: SimulatedBoard, late_s: float) -> None:
        """Starts serving on a free port. A late reply is delayed by `late_s` of real time."""
        super().__init__((HOST, 0), _PortHandle)
        self.board = board
        self.late_s = late_s
        self.in_use = threading.Lock()
        self.client: socket.socket | None = None
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    @property
    def address(self) -> str:
        return f"socket://{HOST}:{self.server_address[1]}"

    def stop(self) -> None:
        self.shutdown()
        if client := self.client:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        self.server_close()


class _PortHandle(socketserver.BaseRequestHandler):
    """One client's hold on the port. It ends when the board is unplugged."""

    server: BoardServer

    def handle(self) -> None:
        server, board = self.server, self.server.board
        if board.is_unplugged or not server.in_use.acquire(timeout=_RELEASE_S):
            return
        server.client, plug_count = self.request, board.plug_count
        try:
            with suppress(OSError):
                self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while (data := self.request.recv(256)) and board.plug_count == plug_count:
                    reply = board.receive(data)
                    time.sleep(server.late_s * reply.is_late)
                    self.request.sendall((reply.text or "").encode("latin-1"))
        finally:
            server.client = None
            server.in_use.release()
