"""The driver of a SCPI multimeter. What differs between models is in their profiles."""

from drivers.devices.checked_replies import confirmed_number
from drivers.errors import BenchFault, SettingsLost
from drivers.instruments import Expected
from drivers.links.session import Listener, Session
from drivers.links.transport import Link
from drivers.specs.voltmeter_spec import COMMANDS, SET_UP, VoltmeterSpec

_SUSPECT_JUMP_V = 0.5
_SETTLING_V = 0.01  # how far a cell may move between two readings, just after a change of current


class Voltmeter:
    """A multimeter whose replies are checked as a supply's are.

    Its settings are read back after every failed exchange and at any large jump of the reading,
    since a power cycle or a key on its panel changes what it measures.
    """

    def __init__(self, spec: VoltmeterSpec, link: Link, listener: Listener | None) -> None:
        self._profile = profile = spec.profile
        self.ratings = spec.ratings
        self.identity = ""
        self._session = Session(
            link, profile.name, profile.identity, profile.commands.get("error", ""), listener
        )
        self._checked_failures = 0
        self._is_set_up = False

    @property
    def is_answering(self) -> bool:
        """Whether the last exchange went well."""
        return self._session.is_synchronized

    def identify(self) -> None:
        """Checks the identity, and changes no setting."""
        self._session.connect()
        self.identity = self._session.identity

    def try_unconfirmed(self) -> dict[str, str | None]:
        """Sets it up, and returns the error or None for each command that is not confirmed."""
        refusals: dict[str, str | None] = {}
        for name in COMMANDS:
            if text := self._profile.commands.get(name):
                try:
                    (self._session.ask if "?" in text else self._session.tell)(text)
                except BenchFault as error:
                    refusals[f"{name} ({text})"] = str(error)
                else:
                    if name in self._profile.unconfirmed:
                        refusals[f"{name} ({text})"] = None
        return refusals

    def connect(self) -> None:
        """Checks the identity, sets the function, range, rate and input, and reads them back."""
        session = self._session
        with session.lock:  # so that no row is read between the reset and the last setting
            self._is_set_up = False
            self.identify()
            for text in filter(None, map(self._profile.commands.get, SET_UP)):
                session.tell(text)
            self._read_back()
            self._is_set_up = True

    def measure_voltage(self, expected: Expected | None = None) -> float:
        """Reads the voltage, and reads it again before believing one that is not `expected`."""
        query = self._profile.commands["measure_voltage"]
        repeatability_V = _SETTLING_V + 2 * self.ratings.voltage_readback.scatter
        with self._session.lock:
            if not self._is_set_up:
                raise SettingsLost(f"The {self.ratings.name} has not been set up again yet.")
            try:
                found_V = confirmed_number(self._session, query, expected, repeatability_V)
            except BenchFault:
                if self._session.failures == self._checked_failures:  # it answers, with no voltage
                    self.check_settings()
                raise
            if expected and abs(found_V - expected.value) > _SUSPECT_JUMP_V:
                self._read_back()
            if self._session.failures != self._checked_failures:
                self.check_settings()
                if not self._profile.read_back:  # that reading may have been taken with defaults
                    found_V = confirmed_number(self._session, query, expected, repeatability_V)
        return found_V

    def check_link(self) -> None:
        """Checks that no stale reply is waiting, and after a reconnect also the settings."""
        self._session.confirm()
        if self._session.failures != self._checked_failures:
            self.check_settings()

    def check_settings(self) -> None:
        """Raises `SettingsLost` if it has changed. One that cannot tell is set up again."""
        if self._profile.read_back:
            self._read_back()
        else:
            self.connect()

    def close(self) -> None:
        self._session.link.close()

    def _read_back(self) -> None:
        session = self._session
        with session.lock:
            failures = session.failures
            for name, setting in self._profile.read_back.items():
                if setting.is_shown_by(reply := session.ask(setting.query)):
                    continue
                session.reject_reply(f"'{setting.query}' gave '{reply}', and is asked again")
                if not setting.is_shown_by(reply := session.ask(setting.query)):
                    self._is_set_up = False
                    raise SettingsLost(
                        f"The {self.ratings.name} was given '{self._profile.commands[name]}', but "
                        f"answers '{setting.query}' with '{reply}': it was power-cycled, or "
                        "someone changed it. (If your unit cannot report this setting, override "
                        f"the command `{name}` in the bench file.)"
                    )
            self._checked_failures = failures
