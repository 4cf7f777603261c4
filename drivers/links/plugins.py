"""Finds the drivers that other packages install, and puts each behind a link or a port.

A driver's methods become the commands of a profile, such as "set_current {value}". So it gets the
checks, the transcript and the generic simulator of any profile, and a run file needs no plug-in.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from typing import Any

from drivers.errors import BenchFault, InputError, LinkError
from drivers.interfaces import Driver, LoadDriver, RelayDriver, SupplyDriver, VoltmeterDriver
from drivers.links.transport import REPLY_TIMEOUT_S, BytePort, Link, PortLost

ENTRY_POINT_GROUP = "benchctl.drivers"

_BASES: dict[str, type] = {
    "supply": SupplyDriver,
    "load": LoadDriver,
    "voltmeter": VoltmeterDriver,
    "relays": RelayDriver,
}
_SOURCE = {
    "set_current": "set_current {value}",
    "on": "switch on",
    "off": "switch off",
    "is_on": "is_on?",
    "measure_voltage": "measure_voltage?",
    "measure_current": "measure_current?",
}
# A driver's `set_up` takes the place of a command that is sent on connecting, and again whenever
# the settings may have been lost.
_COMMANDS = {
    "supply": _SOURCE | {"set_voltage": "set_voltage {value}", "overcurrent_off": "set_up"},
    "load": _SOURCE | {"current_mode": "set_up"},
    "voltmeter": {"measure_voltage": "measure_voltage?", "dc_voltage": "set_up"},
}
_FIXED_KEYS = ("kind", "driver", "commands", "read_back", "unconfirmed", "on_bit", "status_bits")


def installed_drivers() -> dict[str, metadata.EntryPoint]:
    """Returns the entry point of each driver by its model name, without importing any."""
    return {each.name.lower(): each for each in metadata.entry_points(group=ENTRY_POINT_GROUP)}


def load_driver(name: str) -> type[Driver]:
    """Imports an installed driver, or raises `InputError` if it is missing or of no use."""
    installed = metadata.entry_points(group=ENTRY_POINT_GROUP)
    found = {each.value: each for each in installed if each.name.lower() == name}
    if len(found) != 1:
        raise InputError(
            f"Two packages install a driver '{name}': {' and '.join(found)}. Uninstall one."
            if found
            else f"The driver '{name}' is not installed. Install its package beside benchctl."
        )
    ((place, entry_point),) = found.items()
    try:
        driver = entry_point.load()
    except Exception as error:
        raise InputError(f"The driver '{name}' ({place}) cannot be imported: {error!r}.") from None
    if not (isinstance(driver, type) and issubclass(driver, Driver)):
        bases = ", ".join(f"benchctl.{base.__name__}" for base in _BASES.values())
        raise InputError(f"The driver '{name}' ({place}) must derive from one of: {bases}.")
    missing = sorted(driver.__abstractmethods__)
    if not hasattr(driver, "profile"):
        missing.append("profile")
    if missing:
        raise InputError(f"The driver '{name}' ({place}) must define: {', '.join(missing)}.")
    return driver


def driver_profile(name: str, kind: str) -> dict[str, Any]:
    """Returns what a profile file would hold for an installed driver."""
    driver = load_driver(name)
    if not issubclass(driver, _BASES[kind]):
        raise InputError(
            f"'{name}' is not a {_BASES[kind].__name__}, so it cannot go under [{kind}]."
        )
    table = dict(driver.profile)
    if fixed := [key for key in _FIXED_KEYS if key in table]:
        raise InputError(f"The `profile` of the driver '{name}' cannot have: {', '.join(fixed)}.")

    def has_own(method: str) -> bool:
        inherited = inspect.getattr_static(_BASES[kind], method, None)
        return inspect.getattr_static(driver, method, None) is not inherited

    table |= {"kind": kind, "driver": name}
    if kind != "relays":
        protection = {"set_protection": "set_protection {value}"}
        is_protected = kind != "voltmeter" and has_own("set_protection")
        return table | {"commands": _COMMANDS[kind] | (protection if is_protected else {})}
    channels = {}
    for n in table.get("channels", ()):
        channels[n] = {"close": f"close {n}\n", "open": f"open {n}\n"}
        if has_own("is_closed"):
            replies = {"closed_reply": "closed", "open_reply": "open"}
            channels[n] |= {"query": f"is_closed {n}\n", **replies}
    return table | {"channels": channels}


class _DriverHandle:
    """The driver object that is in use. Its exceptions become `error`, except for a fault."""

    def __init__(self, make: Callable[[], Driver], error: type[LinkError]) -> None:
        self._make = make
        self._error = error
        self._driver: Driver | None = None

    def open(self) -> None:
        self.close()
        with self._translating("connecting"):
            self._driver = self._make()

    def call(self, method: str, *arguments: object) -> Any:
        if (driver := self._driver) is None:
            raise self._error("it is not connected")
        with self._translating(method):
            return getattr(driver, method)(*arguments)

    def close(self) -> None:
        driver, self._driver = self._driver, None
        if driver:
            with suppress(Exception):
                driver.close()

    @contextmanager
    def _translating(self, what: str) -> Iterator[None]:
        try:
            yield
        except BenchFault:
            raise
        except Exception as error:
            raise self._error(f"{what} raised {error!r} in its driver") from None


class DriverLink(Link):
    """A link that carries each command out by a call of an installed driver."""

    def __init__(self, name: str, address: str, timeout_s: float) -> None:
        driver = load_driver(name)
        self._connection = _DriverHandle(lambda: driver(address, timeout_s), LinkError)

    def open(self) -> None:
        self._connection.open()

    def write(self, line: str) -> None:
        method, _, text = line.partition(" ")
        arguments = [text == "on" if method == "switch" else float(text)] if text else []
        self._connection.call(method, *arguments)

    def query(self, line: str) -> str:
        answer = self._connection.call("identify" if line == "*IDN?" else line.removesuffix("?"))
        return {"True": "1", "False": "0"}.get(str(answer), str(answer))

    def read(self) -> str:
        raise LinkError("its identity is not the one in its driver's profile")

    def close(self) -> None:
        self._connection.close()


class DriverPort(BytePort):
    """A port that carries each command for a relay board out by a call of an installed driver."""

    def __init__(self, name: str, address: str) -> None:
        driver = load_driver(name)
        self._connection = _DriverHandle(lambda: driver(address, REPLY_TIMEOUT_S), PortLost)
        self._reply = b""

    def open(self) -> None:
        self._connection.open()

    def write(self, data: bytes) -> None:
        verb, channel = data.decode("ascii").split()
        self._reply = b""
        if verb == "is_closed":
            self._reply = b"closed" if self._connection.call(verb, int(channel)) else b"open"
        else:
            self._connection.call("switch", int(channel), verb == "close")

    def read(self) -> bytes:
        reply, self._reply = self._reply, b""
        return reply

    def close(self) -> None:
        self._connection.close()
