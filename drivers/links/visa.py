"""Links through pyvisa: GPIB, USB, Prologix adapters, LAN gateways and plain sockets."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyvisa
from pyvisa.constants import ControlFlow, Parity, StopBits

from drivers.errors import BenchFault, LinkError
from drivers.links.transport import Link
from drivers.specs.link_settings import LinkSettings, SerialSpec

_PROLOGIX_LONGEST_WAIT_MS = 3000
_SILENCE_MS = 50  # ends a reply that has no terminator
_LONGEST_REPLY = 256
_GPIB_ADVICE = (
    "GPIB needs a driver: install NI-488.2 with NI-VISA (or Keysight IO Libraries) and set "
    '`library = "@ivi"` under [visa], or install gpib-ctypes (Windows) or linux-gpib.'
)
_USB_ADVICE = (
    'USB needs an extra. In benchctl\'s folder, run: pip install ".[usb]". Or install NI-VISA or '
    'Keysight IO Libraries, and set `library = "@ivi"` under [visa].'
)
_USB_ACCESS_ADVICE = (
    "On Windows, pyvisa-py needs the WinUSB driver on the instrument, which Zadig installs. If a "
    'vendor\'s VISA has it, set `library = "@ivi"` under [visa] instead'
    if sys.platform == "win32"
    else "On Linux, your user needs a udev rule that allows it access to the instrument"
)
# pyvisa keeps one manager for each library, and makes it without a lock.
_manager_lock = threading.Lock()


def resource_manager(library: str) -> pyvisa.ResourceManager:
    """Returns pyvisa's manager for a VISA library, or raises `BenchFault` if it cannot load."""
    try:
        with _manager_lock:
            return pyvisa.ResourceManager(library)
    except (OSError, ValueError) as error:
        raise BenchFault(
            f"The VISA library '{library}' cannot be loaded ({_first_line(error)}). Install "
            'NI-VISA or Keysight IO Libraries, or set `library = "@py"` under [visa].'
        ) from None


def describe_library(library: str) -> str:
    return f"pyvisa {pyvisa.__version__} with {resource_manager(library).visalib.library_path}"


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".:") or type(error).__name__


@contextmanager
def _as_link_error(address: str) -> Iterator[None]:
    try:
        yield
    except BenchFault:
        raise
    except Exception as error:  # pyvisa-py raises anything from OSError to a bare Exception
        if isinstance(error, ValueError | OSError) and "gpib" in str(error).lower():
            raise BenchFault(f"Cannot open {address}. {_GPIB_ADVICE}") from None
        if isinstance(error, ValueError) and "PyUSB" in str(error):
            raise BenchFault(f"Cannot open {address}. {_USB_ADVICE}") from None
        raise LinkError(f"{address}: {_first_line(error)}") from None


def _open(library: str, address: str, timeout_s: float) -> Any:
    manager = resource_manager(library)
    try:
        resource = manager.open_resource(address, open_timeout=int(timeout_s * 1000))
    except Exception as error:
        is_pyusb = library.endswith("@py") and address.upper().startswith("USB")
        if is_pyusb and "PyUSB" not in str(error):
            raise LinkError(f"{address}: {_first_line(error)}. {_USB_ACCESS_ADVICE}") from None
        raise
    resource.timeout = timeout_s * 1000
    return resource


def _close(resource: Any) -> None:
    if resource is not None:
        with suppress(Exception):
            resource.close()


def _set_up_serial_port(resource: Any, serial: SerialSpec) -> None:
    resource.baud_rate = serial.baud_rate
    resource.data_bits = serial.data_bits
    resource.parity = Parity[serial.parity]
    resource.stop_bits = StopBits.one if serial.stop_bits == 1 else StopBits.two
    resource.flow_control = ControlFlow[serial.flow_control]


class VisaLink(Link):
    """A link to one instrument through a VISA resource of its own."""

    def __init__(
        self, library: str, address: str, timeout_s: float, settings: LinkSettings
    ) -> None:
        self._settings = settings
        self._library = library
        self._address = address
        self._timeout_s = timeout_s
        self._resource: Any = None

    def open(self) -> None:
        self.close()
        with _as_link_error(self._address):
            self._resource = _open(self._library, self._address, self._timeout_s)
            self._resource.read_termination = self._settings.read_termination or None
            self._resource.write_termination = self._settings.write_termination
            if isinstance(self._resource, pyvisa.resources.SerialInstrument):
                _set_up_serial_port(self._resource, self._settings.serial)
            # A new socket is clean, and clear() on a dead one never returns.
            if "GPIB" in self._address.upper():
                self._resource.clear()

    def write(self, line: str) -> None:
        with _as_link_error(self._address):
            self._resource.write(line)

    def read(self) -> str:
        with _as_link_error(self._address):
            if self._settings.read_termination:
                return str(self._resource.read())
            return self._read_until_silence()

    def _read_until_silence(self) -> str:
        resource = self._resource
        reply = bytearray(resource.read_bytes(1))
        resource.timeout = _SILENCE_MS
        try:
            with suppress(pyvisa.VisaIOError):
                while len(reply) < _LONGEST_REPLY:
                    reply += resource.read_bytes(1)
        finally:
            resource.timeout = self._timeout_s * 1000
        return reply.decode("ascii", "replace")

    def close(self) -> None:
        resource, self._resource = self._resource, None
        _close(resource)


class PrologixAdapter:
    """A Prologix GPIB adapter. The instruments on its bus share it, one exchange at a time."""

    def __init__(self, library: str, address: str, timeout_s: float) -> None:
        self._library = library
        self._address = address
        self._timeout_s = timeout_s
        self._lock = threading.RLock()
        self._interface: Any = None
        self._instruments: dict[str, Any] = {}

    @contextmanager
    def instrument(self, address: str) -> Iterator[Any]:
        """Holds the adapter for one exchange and yields the VISA resource at `address`."""
        with self._lock, _as_link_error(f"{address} on {self._address}"):
            # pyvisa-py spins for ever in a write once the adapter has hung up. Closing the
            # socket under it is the only way out.
            watchdog = threading.Timer(self._timeout_s + 0.5, self.close)
            watchdog.daemon = True
            watchdog.start()
            try:
                yield self._instruments.get(address) or self._attach(address)
            except Exception:
                self.close()
                raise
            finally:
                watchdog.cancel()

    def _attach(self, address: str) -> Any:
        if self._interface is None:
            self._interface = _open(self._library, self._address, self._timeout_s)
            # Otherwise the adapter wears out its EEPROM, by writing it at every change of address.
            self._interface.write_raw(b"++savecfg 0\n")
            # pyvisa-py sets 50 ms, less than these instruments take to answer.
            wait_ms = min(int(self._timeout_s * 1000), _PROLOGIX_LONGEST_WAIT_MS)
            self._interface.write_raw(f"++read_tmo_ms {wait_ms}\n".encode("ascii"))
        resource: Any = resource_manager(self._library).open_resource(address)
        resource.write_termination = "\n"  # setting read_termination raises on this route
        self._instruments[address] = resource
        return resource

    def close(self) -> None:
        resources = [*self._instruments.values(), self._interface]
        self._instruments, self._interface = {}, None
        for resource in resources:
            _close(resource)


class PrologixLink(Link):
    """A link to one GPIB instrument behind a Prologix adapter."""

    def __init__(self, adapter: PrologixAdapter, address: str) -> None:
        self._adapter = adapter
        self._address = address

    def open(self) -> None:
        with self._adapter.instrument(self._address) as resource:
            resource.clear()

    def write(self, line: str) -> None:
        with self._adapter.instrument(self._address) as resource:
            resource.write(line)

    def read(self) -> str:
        with self._adapter.instrument(self._address) as resource:
            return str(resource.read())

    def query(self, line: str) -> str:
        with self._adapter.instrument(self._address) as resource:
            return str(resource.query(line))

    def close(self) -> None:
        self._adapter.close()
