"""The abstract supply, load and relays. Currents here are magnitudes."""

import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

from drivers.accuracy import Accuracy
from drivers.clock import Clock
from drivers.errors import BenchFault, InputError

CurrentPath = Literal["charge", "discharge"]
PATHS: tuple[CurrentPath, ...] = ("charge", "discharge")
ROLES: dict[CurrentPath, str] = {"charge": "supply", "discharge": "load"}
"""The instrument in each path, by the name of its table in a bench file."""


def opposite(path: CurrentPath) -> CurrentPath:
    return "discharge" if path == "charge" else "charge"


@dataclass(frozen=True)
class Ratings:
    """The limits and accuracy of a supply or load, which are known without connecting to it."""

    name: str
    voltage_max_V: float
    current_max_A: float
    power_max_W: float
    current_setting: Accuracy
    voltage_setting: Accuracy
    current_readback: Accuracy
    voltage_readback: Accuracy
    command_time_s: float
    settle_s: float
    """The time from a new set-point until the readback can be trusted."""
    resistance_min_ohm: float = 0.0
    """A load can draw at most its terminal voltage divided by this resistance."""
    current_min_A: float = 0.0
    """The least current setting. An instrument that is on and set to zero gives this much."""
    protection_setting: Accuracy | None = None
    """The accuracy of a supply's over-voltage trip level, where it is known."""

    def require(self, quantity: str, value: float, largest: float, unit: str) -> None:
        """Raises `InputError` unless `value` lies between 0 and `largest`."""
        if not 0 <= value <= largest:
            raise InputError(
                f"{self.name}: a {quantity} of {value:g} {unit} is outside 0 to {largest:g} {unit}."
            )


@dataclass(frozen=True)
class VoltmeterRatings:
    """The range, accuracy and speed of a multimeter."""

    name: str
    voltage_max_V: float
    voltage_readback: Accuracy
    command_time_s: float


@dataclass(slots=True)
class Expected:
    """The reading that an instrument should give, and how far a good one may lie from it."""

    value: float
    tolerance: float

    def admits(self, reading: float) -> bool:
        return abs(reading - self.value) <= self.tolerance


class Instrument(ABC):
    """An instrument that passes a current through the cell."""

    ratings: Ratings
    identity: str = ""

    @abstractmethod
    def identify(self) -> None:
        """Checks the identity, and changes no setting."""

    @abstractmethod
    def try_unconfirmed(self) -> dict[str, str | None]:
        """Sends each command that the profile lists as unconfirmed, with the output off.

        Returns the instrument's error for each command, or None where it was accepted.
        """

    @abstractmethod
    def connect(self) -> None:
        """Checks the identity and leaves it off, set up and at its least setting."""

    @abstractmethod
    def is_on(self) -> bool: ...

    @abstractmethod
    def check_link(self) -> None:
        """Checks that no stale reply is waiting, and after a reconnect also the settings."""

    @abstractmethod
    def check_settings(self) -> None:
        """Reads back all that can be read back, and changes nothing."""

    @abstractmethod
    def shut_down(self) -> None:
        """Switches off from any state and any thread, connected or not, and stays off."""

    @abstractmethod
    def close(self) -> None: ...


class Source(Instrument):
    """What a supply and a load have in common."""

    output: int | None = None
    """The number of the output that is wired to the cell, once that is known."""

    @abstractmethod
    def set_current(self, current_A: float) -> None:
        """Sets the current, or the instrument's least current if that is more."""

    @abstractmethod
    def switch(self, on: bool) -> None:
        """Switches the output and confirms it by reading it back."""

    @abstractmethod
    def measure_current(self) -> float: ...

    @abstractmethod
    def measure_voltage(self, expected: Expected | None = None) -> float:
        """Reads the voltage, and reads it again before believing one that is not `expected`."""

    @property
    @abstractmethod
    def is_answering(self) -> bool:
        """Whether the last exchange went well."""

    @abstractmethod
    def check_set_up(self) -> None:
        """Reads back mode and protections, or sends them again if the profile reads nothing back.

        Like `check_levels` and `check_settings`, it raises `SettingsLost` if it has changed.
        """

    @abstractmethod
    def check_levels(self) -> None:
        """Reads back the settings of current and voltage."""

    @abstractmethod
    def set_watchdog(self, delay_s: float | None) -> None:
        """Arms a watchdog, if it has one, to switch off after `delay_s` idle. None disarms it."""

    @abstractmethod
    def faults(self) -> list[str]:
        """Returns a description of each protection that has tripped."""


class Supply(Source):
    """A power supply, which charges the cell."""

    @abstractmethod
    def set_voltage(self, voltage_V: float) -> None: ...

    @abstractmethod
    def protect(self, voltage_V: float) -> None:
        """Arms the instrument's own over-voltage protection."""


class Load(Source):
    """An electronic load, which discharges the cell at constant current."""

    @abstractmethod
    def select_range(self, current_A: float) -> None:
        """Selects the lowest range that covers `current_A`. This may interrupt the current."""

    @abstractmethod
    def modulate(self, other_A: float, frequency_Hz: float) -> None:
        """Starts a square wave of 50 % duty cycle between the set-point and a larger current."""

    @abstractmethod
    def stop_modulating(self) -> None: ...

    @abstractmethod
    def range_for(self, current_A: float) -> float:
        """Returns the full scale of the range that `select_range` would select."""

    @abstractmethod
    def protect(self, current_A: float) -> None:
        """Arms the instrument's own over-current protection."""

    @abstractmethod
    def set_cutoff(self, voltage_V: float) -> None:
        """Sets the voltage below which it draws no current (Von), if it has that setting."""


class Relays(ABC):
    """The charge and discharge relays.

    The state is one closed path or none, so a caller cannot ask for both to be closed.
    """

    identity: str = ""

    def __init__(self, clock: Clock, settle_s: float) -> None:
        self.closed: CurrentPath | None = None
        self._clock = clock
        self._settle_s = settle_s
        self._lock = threading.Lock()
        self._locked_open = False

    @abstractmethod
    def connect(self) -> None:
        """Reserves the digital lines or the port, with every relay open."""

    @abstractmethod
    def close(self) -> None:
        """Releases the digital lines or the port."""

    @abstractmethod
    def _write(self, closed: CurrentPath | None) -> None: ...

    def check_state(self) -> None:  # noqa: B027 (digital lines cannot tell)
        """Raises `LinkError` if a board is silent, or `SettingsLost` if its relays have moved."""

    def select(self, path: CurrentPath | None) -> None:
        """Closes `path`, or neither; break before make. The caller has stopped the current."""
        if self.closed not in (None, path):
            self._move(None)
        if self.closed != path:
            self._move(path)

    def shut_down(self) -> None:
        """Opens every relay at once, from any thread, and refuses to close one afterwards."""
        self._locked_open = True
        with self._lock:
            self._write(None)
            self.closed = None

    def _move(self, path: CurrentPath | None) -> None:
        with self._lock:
            if path and self._locked_open:
                raise BenchFault("The relays are locked open.")
            self._write(path)
            self.closed = path
        self._clock.sleep(self._settle_s)


class NoRelays(Relays):
    """The stand-in for a bench wired straight to the cell. `closed` is then the path in use."""

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock, 0.0)

    def connect(self) -> None:
        """Nothing to connect."""

    def close(self) -> None:
        """Nothing to close."""

    def _write(self, closed: CurrentPath | None) -> None:
        """Nothing to switch."""
