"""Serial relay boards in their makers' protocols, and a generic one that follows a profile.

The protocols come from the sources in docs/instruments.md. No board has a watchdog: its relays stay
as they are until it gets a command or loses its power.
"""

import math
import re
from abc import ABC, abstractmethod

from drivers.instruments import CurrentPath
from drivers.specs.relay_spec import RelaySpec, as_bytes
from sim_instruments.devices.scpi_device import Reply
from sim_instruments.faults import OUTAGE_S, REBOOT_S
from sim_instruments.link_faults import transmitted
from sim_instruments.wiring import Wiring


class SimulatedBoard(ABC):
    """A relay board that is fed bytes, with two of its channels wired to the cell."""

    role = "relays"
    command_time_s = 0.01  # assumed: a USB round trip, and a few bytes at 9600 baud

    def __init__(self, spec: RelaySpec, wiring: Wiring) -> None:
        self.wiring = wiring
        self._wired = spec.channels
        self.coils: set[int] = set()
        """The channels that are energized."""
        self.plug_count = 0
        """How often it has been unplugged. A port that was opened before that stays dead."""
        self._received = b""

    @property
    def energized(self) -> set[CurrentPath]:
        return {path for path, channel in self._wired.items() if channel in self.coils}

    @property
    def is_unplugged(self) -> bool:
        return self.wiring.began_within("power-cycled-relays", REBOOT_S)

    def receive(self, data: bytes) -> Reply:
        """Takes bytes, and returns the bytes that it sends back as Latin-1 text."""
        with self.wiring.lock:
            faults = self.wiring.faults
            is_cut_off = self.is_unplugged or self.wiring.began_within("outage-relays", OUTAGE_S)
            if is_cut_off or "dead-relays" in faults:
                return Reply(None)
            self._received += data
            text = self._execute().decode("latin-1")
            self.wiring.energize(self.energized)
            if not text:
                return Reply(None)
            is_late = faults.pop("late-relays", None) is not None
            return Reply(transmitted(self.wiring, self.role, text), is_late)

    def power_cycle(self) -> None:
        """Drops every relay, as the board is powered through its USB cable."""
        self.coils.clear()
        self._received = b""
        self.plug_count += 1
        self.wiring.energize(set())

    @abstractmethod
    def _execute(self) -> bytes:
        """Consumes the whole commands that have been received, and returns the answer."""

    def _take(self, pattern: bytes) -> re.Match[bytes] | None:
        """Consumes the received bytes up to the end of the first match."""
        if found := re.search(pattern, self._received, re.DOTALL):
            self._received = self._received[found.end() :]
        return found

    def _set(self, channel: int, is_on: bool) -> None:
        self.coils = self.coils | {channel} if is_on else self.coils - {channel}


class Lcus2(SimulatedBoard):
    """An LCUS-2, which takes frames of four bytes with a checksum and confirms none of them.

    As other drivers report, it takes one command at a time, and its first status after a change
    can be the old one.
    """

    _DEAF_S = 0.05  # assumed; another driver waits 0.1 s
    _busy_until_s = -math.inf
    _reported: frozenset[int] = frozenset()

    def _execute(self) -> bytes:
        answer, clock = b"", self.wiring.clock
        while found := self._take(rb"\xff|\xa0(...)"):
            # A server that runs faster than real time cannot tell so finely when a byte arrived.
            if clock.speed == 1 and clock.now_s() < self._busy_until_s:
                continue
            if found[1] is None:
                for channel in (1, 2):
                    state = "ON " if channel in self._reported else "OFF"
                    answer += f"CH{channel}: {state}\r\n".encode("ascii")
                self._reported = frozenset(self.coils)
                continue
            channel, state_byte, checksum = found[1]
            if checksum == (0xA0 + channel + state_byte) % 256 and channel in (1, 2):
                self._set(channel, state_byte == 1)
                self._busy_until_s = clock.now_s() + self._DEAF_S
        return answer


class Numato2(SimulatedBoard):
    """A two-channel Numato module, which echoes each line and then prompts for the next."""

    def _execute(self) -> bytes:
        answer = b""
        while line := self._take(rb"([^\r]*)\r"):
            answer += line[1] + b"\n\r"
            if found := re.fullmatch(rb"relay (on|off|read) ([01])", line[1]):
                verb, channel = found[1], int(found[2])
                if verb == b"read":
                    answer += b"on\n\r" if channel in self.coils else b"off\n\r"
                else:
                    self._set(channel, verb == b"on")
            answer += b">"
        return answer


class UsbRly02(SimulatedBoard):
    """A Devantech USB-RLY02, whose commands are single bytes."""

    def _execute(self) -> bytes:
        answer = b""
        while found := self._take(rb"\x5c.|[^\x5c]"):
            command = found[0][0]
            if command == 90:
                answer += bytes([10, 1])  # its module ID and its software's version
            elif command == 91:
                answer += bytes([sum(1 << (channel - 1) for channel in self.coils)])
            elif command == 92:
                self.coils = {channel for channel in (1, 2) if found[0][1] >> (channel - 1) & 1}
            elif command in (100, 110):
                self.coils = {1, 2} if command == 100 else set()
            elif command in (101, 102, 111, 112):
                self._set(command % 10, command < 110)
        return answer


class ProfiledBoard(SimulatedBoard):
    """A board that takes exactly the commands of a profile. It proves none of them."""

    def __init__(self, spec: RelaySpec, wiring: Wiring) -> None:
        super().__init__(spec, wiring)
        assert spec.profile
        self._channels = channels = spec.profile.channels
        commands = (x for each in channels.values() for x in (each.close, each.open, each.query))
        self._commands = sorted({as_bytes(x) for x in commands if x}, key=len, reverse=True)

    def _execute(self) -> bytes:
        answer = b""
        while found := self._take(b"|".join(map(re.escape, self._commands))):
            bits: list[int] = []
            for number, channel in self._channels.items():
                is_on = number in self.coils
                if found[0] in (as_bytes(channel.close), as_bytes(channel.open)):
                    self._set(number, found[0] == as_bytes(channel.close))
                elif found[0] == as_bytes(channel.query) and channel.closed_bit:
                    bits.append(channel.closed_bit * is_on)
                elif found[0] == as_bytes(channel.query):
                    answer += as_bytes(channel.closed_reply if is_on else channel.open_reply)
            answer += bytes([sum(bits)] if bits else [])
        return answer


_BOARDS: dict[str, type[SimulatedBoard]] = {
    "lcus-2": Lcus2,
    "numato-2": Numato2,
    "usb-rly02": UsbRly02,
}


def simulated_board(spec: RelaySpec, wiring: Wiring) -> SimulatedBoard:
    """Builds the simulator of a built-in board, or else the generic one."""
    assert spec.model
    return (ProfiledBoard if spec.definition else _BOARDS[spec.model.lower()])(spec, wiring)
