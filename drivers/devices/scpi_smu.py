"""The driver of a SCPI source-measure unit. What differs between models is in their profiles."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from drivers.devices.checked_replies import OVERRANGE_FROM, REPLY_ATTEMPTS
from drivers.devices.smu import SmuReading, SourceMeasureUnit
from drivers.devices.smu_readings import ReadingFilter, median_reading
from drivers.errors import BenchFault, LinkError, SettingsLost
from drivers.links.session import Listener, Session
from drivers.links.transport import Link
from drivers.specs.smu_spec import SmuSpec

# A setting that is read back may differ by this much from the one that was sent.
_ROUNDING_V = 0.002
_ROUNDING_SHARE = 0.02


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _is_high_impedance(reply: str) -> bool:
    return all(part.strip().upper() in ("HIMP", "HIMPEDANCE") for part in reply.split(";"))


def _is_true(reply: str) -> bool:
    return all(_number(part) == 1 for part in reply.split(";"))


def _near(value: float, tolerance: float) -> Callable[[str], bool]:
    return lambda reply: abs(_number(reply) - value) <= tolerance


class ScpiSmu(SourceMeasureUnit):
    """A source-measure unit driven by the SCPI commands of its profile.

    Its factory off state is a 0 V source, which discharges a cell, and a reset or a power cycle
    brings that back. So the command for high impedance goes ahead of every "off".
    """

    def __init__(self, spec: SmuSpec, link: Link, listener: Listener | None) -> None:
        self._profile = profile = spec.profile
        self._commands = profile.commands
        self._terminals = spec.terminals
        self.ratings = spec.ratings
        self.reading_time_s = profile.reading_time_s
        self._session = Session(
            link, profile.name, profile.identity, profile.commands["error"], listener
        )
        self._mode: Literal["off", "resting", "sourcing"] = "off"
        self._shut_down = False
        self._voltage_V = self._limit_A = self._range_A = 0.0
        self._checked_failures = 0
        self._filter = ReadingFilter(self.ratings.current_min_A)

    def identify(self) -> None:
        session = self._session
        try:
            session.connect()
        except LinkError:
            if session.identity:  # it gives its identity in any command set
                with suppress(LinkError):
                    self._require_scpi(session.link.query)
            raise
        self.identity = session.identity
        self._require_scpi(session.ask)

    def try_unconfirmed(self) -> dict[str, str | None]:
        """Sets it up and reads it once, as the commands depend on each other."""
        refusal = None
        try:
            self.connect()
            self.measure_only()
            self.read()
            self.switch_off()
        except BenchFault as error:
            refusal = str(error)
        texts = {name: self._commands[name] for name in self._profile.unconfirmed}
        return {
            f"{name} ({text})": refusal if refusal and text in refusal else None
            for name, text in texts.items()
            if not refusal or text in refusal
        }

    def connect(self) -> None:
        with self._session.lock:
            self._mode = "off"
            self.identify()
            self._switch_off()
            # The reset clears filters, offsets and sweeps, any of which would falsify readings.
            self._tell("reset", "high_impedance")
            self._tell(f"{self._terminals}_terminals", "four_wire")
            self._tell("set_up")
            self._range_A = 0.0
            self.check_settings()

    def measure_only(self) -> None:
        with self._session.lock:
            if self._mode != "resting":
                self._change_mode("resting", self._commands["source_nothing"])

    def source(self, voltage_V: float, limit_A: float) -> None:
        ratings = self.ratings
        ratings.require("voltage", voltage_V, ratings.voltage_max_V, "V")
        ratings.require("current", abs(limit_A), ratings.current_max_A, "A")
        limit_A = math.copysign(max(abs(limit_A), ratings.current_min_A), limit_A)
        with self._session.lock:
            if self._mode != "sourcing":  # the output comes on with the least current
                least_A = math.copysign(ratings.current_min_A, limit_A)
                # These differ from every setting, so that all three commands are sent.
                self._voltage_V, self._limit_A, self._range_A = math.nan, math.inf, math.inf
                settings = self._settings_for(voltage_V, least_A)
                self._note_settings(voltage_V, least_A)
                self._change_mode("sourcing", self._commands["source_voltage"], *settings)
            if settings := self._settings_for(voltage_V, limit_A):
                self._note_settings(voltage_V, limit_A)
                try:
                    self._session.tell(";".join(settings), self._check_if_reconnected)
                except LinkError:
                    raise
                except BenchFault:
                    self.check_settings(with_levels=False)  # a reset would explain a refusal
                    raise

    def switch_off(self) -> bool:
        with self._session.lock:
            was_driving = self._mode == "sourcing"
            try:
                self.check_settings(with_levels=False)  # a command may have been lost on its way
            except SettingsLost:
                was_driving = False
            self._switch_off()
        return was_driving

    def is_on(self) -> bool:
        return not self._shows("is_on", lambda reply: _number(reply) == 0)

    def read_as_found(self) -> SmuReading | None:
        if not self.is_on() or not self._shows("function", lambda reply: "VOLT" in reply.upper()):
            return None
        self._verify(with_levels=False)  # with other settings, a reading may be of anything
        return median_reading(*(self.read_once("read") for _ in range(3)))

    def read(self) -> SmuReading:
        with self._session.lock:
            if self._mode == "off":
                raise SettingsLost(f"The {self.ratings.name} has not been set up again yet.")
            reading = self._filter.confirmed(self.read_once, self._session, self._limit_A)
            self._check_if_reconnected()
            self._filter.remember(reading)
        return reading

    def read_once(self, name: str | None = None) -> SmuReading:
        """Takes one reading with the named command, by default the one for the present mode.

        The same query asks whether the output is on, since a reading means nothing otherwise.
        """
        name = name or ("read" if self._mode == "sourcing" else "read_at_rest")
        query, session = f"{self._commands['is_on']};{self._commands[name]}", self._session
        unusable: list[str] = []
        while len(unusable) < REPLY_ATTEMPTS:
            state, _, numbers = (reply := session.ask(query)).partition(";")
            values = [_number(text) for text in numbers.split(",")]
            if (
                _is_true(state)
                and len(values) == 2
                and all(abs(x) < OVERRANGE_FROM for x in values)
            ):
                for each in unusable:
                    session.reject_reply(f"'{query}' gave '{each}', which is ignored")
                return SmuReading(*values)
            unusable.append(reply)
            session.is_synchronized = len(unusable) == 1
            if _number(state) == 0:
                session.is_synchronized = False  # which also clears the error of a refused reading
                self.check_settings(with_levels=False)
        problem = (
            "means overrange" if max(values) > OVERRANGE_FROM else "is not a voltage and a current"
        )
        raise BenchFault(f"{self.ratings.name} answered '{query}' with '{reply}', which {problem}.")

    def check_link(self) -> None:
        self._session.confirm()
        self._check_if_reconnected()

    def check_settings(self, *, with_levels: bool = True) -> None:
        with self._session.lock:
            failures = self._session.failures
            self._verify(with_levels=with_levels)
            if self._mode != "off" and not self._shows("is_on", _is_true):
                raise BenchFault(
                    f"The output of the {self.ratings.name} has been switched off: at its front "
                    "panel, by its interlock, or because it overheated."
                )
            self._checked_failures = failures

    def shut_down(self) -> None:
        self._shut_down, self._mode = True, "off"
        self._session = self._session.take_over()
        try:
            # Send unchecked first: an instrument that no longer answers may still listen.
            for name in ("high_impedance", "off"):
                self._session.write(self._commands[name])
        except LinkError:
            self._session.is_synchronized = False
        self.identify()
        self._switch_off()

    def close(self) -> None:
        """Closes the link. An output that was on only to read the cell is switched off first."""
        if self._mode == "resting":
            with suppress(BenchFault):
                self.shut_down()
        self._session.link.close()

    def _require_scpi(self, ask: Callable[[str], str]) -> None:
        query = self._commands.get("language")
        if query and (language := ask(query).strip().upper()) in ("TSP", "SCPI2400"):
            raise BenchFault(
                f"The {self.ratings.name} uses the command set {language}. Disconnect the cell, "
                "choose SCPI in its system settings, and restart it."
            )

    def _tell(self, *names: str) -> None:
        self._session.tell(";".join(self._commands[name] for name in names))

    def _switch_off(self) -> None:
        """Switches off even if high impedance is refused, and reads both back."""
        self._mode = "off"
        try:
            self._tell("high_impedance")
        finally:
            self._tell("off")
        if self.is_on():
            raise BenchFault(f"{self.ratings.name} did not switch off.")
        if not self._shows("off_state", _is_high_impedance):
            raise BenchFault(
                f"{self.ratings.name} is off, but not at high impedance, so it discharges the "
                "cell. Disconnect the cell."
            )

    def _change_mode(self, mode: Literal["resting", "sourcing"], *commands: str) -> None:
        """Changes the source function with the cell disconnected, and verifies before "on"."""
        if self._shut_down:
            raise BenchFault(f"{self.ratings.name} has been shut down.")
        self._check_if_reconnected()
        ahead = (self._commands["high_impedance"], self._commands["off"])
        self._mode = "off"
        self._session.tell(";".join((*ahead, *commands)))
        self._verify(with_levels=mode == "sourcing", mode=mode)
        self._session.tell(self._commands["on"], self._check_if_reconnected)
        self._mode = mode
        if mode == "resting":
            self._limit_A, self._filter.is_limit_new = 0.0, True

    def _settings_for(self, voltage_V: float, limit_A: float) -> list[str]:
        """Returns the commands that lead to a setting.

        A lower current limit is sent before the voltage, and a higher one after it.
        """
        size_A, range_A = abs(limit_A), self._profile.range_for(abs(limit_A))
        level = [self._filled("set_voltage", voltage_V)] if voltage_V != self._voltage_V else []
        limit = [self._filled("set_limit", size_A)] if size_A != abs(self._limit_A) else []
        if range_A != self._range_A:
            is_after = range_A > self._range_A and self._profile.range_follows_limit
            limit.insert(len(limit) if is_after else 0, self._filled("set_range", range_A))
        return [*limit, *level] if size_A < abs(self._limit_A) else [*level, *limit]

    def _note_settings(self, voltage_V: float, limit_A: float) -> None:
        self._filter.is_limit_new |= limit_A != self._limit_A
        self._voltage_V, self._limit_A = voltage_V, limit_A
        self._range_A = self._profile.range_for(abs(limit_A))

    def _filled(self, name: str, value: float) -> str:
        return self._commands[name].replace("{value}", f"{value:.7g}")

    def _check_if_reconnected(self) -> None:
        if self._session.failures != self._checked_failures:
            self.check_settings(with_levels=False)

    def _verify(self, *, with_levels: bool, mode: str | None = None) -> None:
        """Raises `SettingsLost` unless the off state, the sensing and the levels are as sent."""
        checks: list[tuple[str, Callable[[str], bool]]] = [
            (self._commands["off_state"], _is_high_impedance),
            (self._commands["is_four_wire"], _is_true),
        ]
        if with_levels and (mode or self._mode) == "sourcing":
            size_A = abs(self._limit_A)
            for name, value, tolerance in (
                ("set_voltage", self._voltage_V, _ROUNDING_V),
                ("set_limit", size_A, _ROUNDING_SHARE * size_A),
            ):
                query = f"{self._commands[name].rpartition(' ')[0]}?"
                checks.append((query, _near(value, tolerance)))
        for query, is_right in checks:
            if (reply := self._wrong_reply(query, is_right)) is not None:
                raise SettingsLost(
                    f"The {self.ratings.name} answers '{query}' with '{reply}', which is not as it "
                    "was set: it was power-cycled or reset, or someone changed it."
                )

    def _shows(self, name: str, is_right: Callable[[str], bool]) -> bool:
        return self._wrong_reply(self._commands[name], is_right) is None

    def _wrong_reply(self, query: str, is_right: Callable[[str], bool]) -> str | None:
        """Returns the reply to a query if it is wrong twice, and otherwise None."""
        if is_right(reply := self._session.ask(query)):
            return None
        self._session.is_synchronized = False
        if not is_right(again := self._session.ask(query)):
            return again
        self._session.reject_reply(f"'{query}' gave '{reply}', which is ignored")
        return None
