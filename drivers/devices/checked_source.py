"""Sends settings and takes readings so that no single glitch or power cycle goes unnoticed."""

from abc import abstractmethod

from drivers.devices.checked_replies import confirmed_number, parse_number
from drivers.errors import SettingsLost
from drivers.instruments import Expected, Source
from drivers.links.session import Session
from drivers.specs.profile import Profile

_LEVELS = ("set_voltage", "set_current", "set_cutoff")
_SET_UP = (
    "select",
    "current_mode",
    "remote_sense",
    "set_range",
    "overcurrent_off",
    "set_protection",
    "protection_delay",
    "enable_protection",
    "cutoff_unlatch",
)
# An instrument reports a setting as it has rounded it, and protections have coarse steps.
_ROUNDING_SHARE = 0.02
_ROUNDING = 0.03
_PROTECTION_ROUNDING = 0.3
# Beyond these, the voltage of an instrument that passes current is read again.
_DRIFT_V = 0.1
_LOOP_OHM = 0.3
_NO_VOLTAGE_SHARE = 0.1


class CheckedSource(Source):
    """A SCPI supply or load whose settings are remembered and whose replies are checked.

    A reply that is no number, or that the settings and the last reading do not explain, is asked
    for again at once. The wrong one is logged, and the link is resynchronized before its next use.
    """

    profile: Profile
    _session: Session
    _shut_down = _must_be_off = False
    _last_A: tuple[float, float] | None = None
    _last_V: tuple[float, float] | None = None
    """For each quantity, the current that was set at its last reading, and that reading."""

    @abstractmethod
    def _text(self, name: str, value: float = 0.0, output: int | None = None) -> str:
        """Returns the profile's command of this name, filled in, or "" if it has none."""

    @property
    def is_answering(self) -> bool:
        return self._session.is_synchronized

    def measure_current(self) -> float:
        ratings, set_A = self.ratings, self._flowing_A
        repeatability_A = 2 * ratings.current_readback.scatter
        if self._last_A:
            change_A = set_A - self._last_A[0]
            expected_A = self._last_A[1] + change_A
            tolerance_A = repeatability_A + _ROUNDING_SHARE * abs(change_A)
        else:
            errors = (ratings.current_setting, ratings.current_readback)
            expected_A, tolerance_A = set_A, sum(error.bound(set_A) for error in errors)
        if set_A > ratings.current_min_A:  # however small the current, a zero is asked again
            tolerance_A = min(tolerance_A, 0.9 * abs(expected_A))
        found_A = self._confirmed(
            "measure_current", Expected(expected_A, tolerance_A), repeatability_A
        )
        self._check_if_reconnected()  # a short reboot fits within the retries of one query
        self._last_A = set_A, found_A
        return found_A

    def measure_voltage(self, expected: Expected | None = None) -> float:
        set_A = self._flowing_A
        if expected is None and self._last_V and set_A > self.ratings.current_min_A:
            last_A, last_V = self._last_V
            expected = Expected(last_V, _DRIFT_V + _LOOP_OHM * abs(set_A - last_A))
        repeatability_V = 2 * self.ratings.voltage_readback.scatter
        found_V = self._confirmed("measure_voltage", expected, repeatability_V)
        if expected and abs(found_V) < _NO_VOLTAGE_SHARE * expected.value:
            self.check_settings()  # after a power cycle, a supply reads its first output
        self._last_V = set_A, found_V
        return found_V

    def check_link(self) -> None:
        self._session.confirm()
        self._check_if_reconnected()

    def check_set_up(self) -> None:
        if self.profile.read_back:
            self._read_back(levels=False)
        else:
            for text in [text for name, text in self._sent.items() if name in _SET_UP]:
                self._session.tell(text)

    def check_levels(self) -> None:
        self._read_back(levels=True)

    def check_settings(self) -> None:
        failures = self._session.failures
        self._read_back(levels=False)
        self._read_back(levels=True)
        # A load can come back from a power cycle with its input on, and all else as it was.
        is_checkable = self.profile.kind == "load" and self._text("is_on") and self._must_be_off
        if is_checkable and self._confirmed("is_on", Expected(0.0, 0.0)):
            raise SettingsLost(
                f"The {self.ratings.name} was switched off, but its input is on: it was "
                "power-cycled, or someone changed it."
            )
        self._checked_failures = failures

    def _forget_settings(self) -> None:
        self._sent: dict[str, str] = {}
        """The text of each command that the instrument is known to have taken, by its name."""
        self._checked_failures = self._session.failures
        self._is_on, self._level_A = False, 0.0
        self._last_A = self._last_V = None

    @property
    def _flowing_A(self) -> float:
        return max(self._level_A, self.ratings.current_min_A) if self._is_on else 0.0

    def _tell(self, name: str, value: float = 0.0) -> None:
        """Sends a command, if the profile has it.

        After a reconnect the settings are verified first, except before "select" and "off".
        """
        if text := self._text(name, value):
            self._sent.pop(name, None)
            self._must_be_off &= name != "on"
            is_harmless = name in ("select", "off")
            self._session.tell(text, None if is_harmless else self._check_if_reconnected)
            self._sent[name] = text
        if name == "set_current":
            self._level_A = value
        elif name == "set_range":  # it may clamp the level
            self._sent.pop("set_current", None)
        elif name in ("on", "off"):
            self._is_on, self._must_be_off, self._last_A = name == "on", name == "off", None

    def _check_if_reconnected(self) -> None:
        if self._session.failures != self._checked_failures and not self._shut_down:
            self.check_settings()

    def _read_back(self, *, levels: bool) -> None:
        """Raises `SettingsLost` unless the levels, or the other settings, are as they were sent."""
        for name in self.profile.read_back:
            if (name in _LEVELS) != levels or not (text := self._sent.get(name)):
                continue
            header, _, argument = text.rpartition(" ")
            value = parse_number(argument)
            rounding = _PROTECTION_ROUNDING if name == "set_protection" else _ROUNDING
            expected = Expected(value, rounding + _ROUNDING_SHARE * value)
            found = confirmed_number(self._session, f"{header}?", expected, 0.0)
            if not expected.admits(found):
                raise SettingsLost(
                    f"The {self.ratings.name} was given '{text}', but reports {found:g}: it was "
                    "power-cycled, or someone changed it. (If your unit cannot report this "
                    f"setting, override the command `{name}` in the bench file.)"
                )
        if not levels and "current_mode" in self._sent and (mode := self._other_mode()):
            raise SettingsLost(
                f"The {self.ratings.name} has gone from constant current to mode {mode}: it was "
                "power-cycled, or someone changed it."
            )

    def _other_mode(self) -> str | None:
        """Returns a load's mode if it is not constant current."""
        if not (query := self._text("mode")):
            return None
        for is_last in (False, True):
            mode = self._session.ask(query)
            if mode.upper().startswith(("CURR", "CC")):
                return None
            if not is_last:
                self._session.reject_reply(f"'{query}' gave '{mode}', and is asked again")
        return mode

    def _confirmed(self, name: str, expected: Expected | None, repeatability: float = 0.0) -> float:
        """Returns the number that the named query gives, read again unless it is `expected`."""
        bit = self.profile.on_bit if name == "is_on" else None
        return confirmed_number(self._session, self._text(name), expected, repeatability, bit)
