"""The supply and load drivers. What differs between models is in their profiles."""

from drivers.devices.checked_source import CheckedSource
from drivers.errors import BenchFault, InputError, LinkError
from drivers.instruments import Expected, Load, Supply
from drivers.links.session import Listener, Session
from drivers.links.transport import Link
from drivers.specs.commands import fill_in
from drivers.specs.profile import DIODE_TYPICAL, Profile


class ScpiSource(CheckedSource):
    """The part of a SCPI driver that supplies and loads share."""

    def __init__(
        self,
        profile: Profile,
        link: Link,
        output: int | None,
        listener: Listener | None,
    ) -> None:
        self.profile = profile
        self.ratings = profile.ratings()
        self.output = output or profile.default_output
        self._session = Session(
            link, profile.name, profile.identity, profile.commands.get("error", ""), listener
        )
        self._status = 0
        self._forget_settings()

    def set_current(self, current_A: float) -> None:
        self.ratings.require("current", current_A, self.ratings.current_max_A, "A")
        self._tell("set_current", current_A)

    def switch(self, on: bool) -> None:
        if on and self._shut_down:
            raise BenchFault(f"{self.ratings.name} has been shut down.")
        self._tell("on" if on else "off")
        if bool(self._confirmed("is_on", Expected(float(on), 0.0))) != on:
            raise BenchFault(
                f"{self.ratings.name} did not switch {'on' if on else 'off'}. "
                "Look at its front panel for a tripped protection."
            )

    def is_on(self) -> bool:
        return self._confirmed("is_on", None) != 0

    def set_watchdog(self, delay_s: float | None) -> None:
        if delay_s is None:
            self._tell("watchdog_off")
        elif self._text("set_watchdog"):
            self._tell("set_watchdog", delay_s)
            self._tell("watchdog_on")

    def faults(self) -> list[str]:
        if not self._text("status"):
            if not self._is_on or self._confirmed("is_on", Expected(1.0, 0.0)):
                return []
            self.check_settings()  # a power cycle is no trip
            return ["it has switched itself off"]
        self._check_if_reconnected()
        self._status = status = int(self._confirmed("status", Expected(self._status, 0.0)))
        return [meaning for bit, meaning in self.profile.status_bits.items() if status & bit]

    def shut_down(self) -> None:
        self._shut_down = True
        self._session = self._session.take_over()
        if self.output is not None:
            try:
                # Send unchecked first: an instrument that no longer answers may still listen.
                for command in filter(None, (self._text("select"), self._text("off"))):
                    self._session.write(command)
            except LinkError:
                self._session.is_synchronized = False
            if self._session.is_synchronized and not self.is_on():
                return
        self.identify()
        self.switch(False)

    def close(self) -> None:
        self._session.link.close()

    def try_unconfirmed(self) -> dict[str, str | None]:
        refusals: dict[str, str | None] = {}
        for name in filter(self._text, self.profile.unconfirmed):
            text = self._text(name, self.ratings.current_max_A if name == "set_range" else 0.0)
            try:
                self.switch(False)
                self._try(name, text)
                refusals[f"{name} ({text})"] = None
            except BenchFault as error:
                refusals[f"{name} ({text})"] = str(error)
        return refusals

    def identify(self) -> None:
        self._session.connect()
        self.identity = self._session.identity
        if self.output is None:
            known = (n for text, n in self.profile.outputs.items() if text in self.identity)
            self.output = next(known, None)
        if self.output is None:
            raise BenchFault(
                f"Cannot tell which output of '{self.identity}' has "
                f"{self.ratings.voltage_max_V:g} V. Set `output` in the bench file."
            )
        self._tell("select")

    def _try(self, name: str, text: str) -> None:
        (self._session.ask if "?" in text else self._session.tell)(text)

    def _least_A(self, output: int | None) -> float:
        """Returns the least current setting of an output, by default the one at the cell."""
        return self.profile.current_min_A

    def _text(self, name: str, value: float = 0.0, output: int | None = None) -> str:
        if name == "set_current":
            value = max(value, self._least_A(output))
        return fill_in(self.profile.commands.get(name, ""), value, output or self.output)


class ScpiSupply(ScpiSource, Supply):
    """A power supply driven by the SCPI commands of its profile."""

    _voltage_V = 0.0
    _current_A = 0.0
    auxiliary_output: int | None = None
    """Another output of the same unit, which heats or cools the cell."""

    def __init__(
        self,
        profile: Profile,
        link: Link,
        output: int | None,
        listener: Listener | None,
        diode_V: float = 0.0,
    ) -> None:
        """With a series diode that drops up to `diode_V`, all voltages are those behind it."""
        super().__init__(profile, link, output, listener)
        self._model_profile = profile
        self._diode_V = diode_V
        self.use_module(None)

    def use_module(self, module: str | None) -> None:
        """Takes the figures of one of the profile's output modules."""
        self.module = module
        self.profile = self._model_profile.with_module(module)
        self.ratings = self.profile.ratings(self._diode_V)

    def identify(self) -> None:
        super().identify()
        assert self.output
        self.use_module(self._model_profile.module_at(self.identity, self.output) or self.module)

    def connect(self) -> None:
        self._forget_settings()
        self.identify()
        self.switch(False)
        self._current_A = 0.0
        self.set_current(0.0)
        self.set_voltage(0.0)
        # A level that was left below the cell's voltage would trip again at once.
        self._tell("set_protection", self.profile.voltage_max_V)
        for name in ("overcurrent_off", "watchdog_off", "clear_protection"):
            self._tell(name)
        self.switch(False)  # clearing a protection may bring the output back
        self._operate()
        if faults := self.faults():
            raise BenchFault(
                f"The {self.ratings.name} reports a fault while it is off: {', '.join(faults)}. "
                "Look at its front panel. It cannot be used until that is mended."
            )

    def measure_voltage(self, expected: Expected | None = None) -> float:
        drop_V = DIODE_TYPICAL * self._diode_V
        expected = expected and Expected(expected.value + drop_V, expected.tolerance)
        return super().measure_voltage(expected) - drop_V

    def set_voltage(self, voltage_V: float) -> None:
        self.ratings.require("voltage", voltage_V, self.ratings.voltage_max_V, "V")
        self.ratings.require("power", voltage_V * self._current_A, self.ratings.power_max_W, "W")
        self._tell("set_voltage", voltage_V + self._diode_V if voltage_V else 0.0)
        self._voltage_V = voltage_V

    def set_current(self, current_A: float) -> None:
        self.ratings.require("power", self._voltage_V * current_A, self.ratings.power_max_W, "W")
        super().set_current(current_A)
        self._current_A = current_A

    def protect(self, voltage_V: float) -> None:
        level_V = max(voltage_V + self._diode_V, self.profile.protection_min_V)
        self._tell("set_protection", min(level_V, self.profile.voltage_max_V))
        self._tell("enable_protection")

    def tell_auxiliary(self, **settings: float) -> None:
        """Sends the named commands to the auxiliary output, then reselects the main one."""
        self._check_if_reconnected()
        self._tell_output(self.auxiliary_output, settings)

    @property
    def auxiliary_least_A(self) -> float:
        return self._least_A(self.auxiliary_output)

    def _operate(self) -> None:
        """Leaves standby. That makes every enabled output live, so the others go off first.

        A unit that is operating already is left alone, as its other outputs may be in use.
        """
        if not self._text("operate") or self._is_operating():
            return
        for output in self.profile.output_numbers:
            if output != self.output:
                self._tell_output(output, {"off": 0.0})
        self._tell("operate")

    def _is_operating(self) -> bool:
        """Whether the unit says that it has left standby. Without an answer, assume it has not."""
        if not self._text("is_operating"):
            return False
        try:
            return self._confirmed("is_operating", Expected(0.0, 0.0)) != 0
        except BenchFault:
            return False

    def _try(self, name: str, text: str) -> None:
        if name == "operate":
            self._operate()
        else:
            super()._try(name, text)

    def _least_A(self, output: int | None) -> float:
        if output is None:
            return self.profile.current_min_A
        model = self._model_profile
        return model.with_module(model.module_at(self.identity, output)).current_min_A

    def _tell_output(self, output: int | None, settings: dict[str, float]) -> None:
        session = self._session
        with session.lock:
            try:
                for name, value in {"select": 0.0, **settings}.items():
                    if text := self._text(name, value, output):
                        session.tell(text)
            finally:
                if select := self._text("select"):
                    session.tell(select)

    def shut_down(self) -> None:
        try:
            super().shut_down()
        finally:
            if self.auxiliary_output and self.output:
                self.tell_auxiliary(off=0.0)


class ScpiLoad(ScpiSource, Load):
    """An electronic load driven by the SCPI commands of its profile."""

    _range_A = 0.0
    senses_remotely = False

    def connect(self) -> None:
        self._forget_settings()
        self.identify()
        # Sources disagree on whether a reset turns the input off, and clearing a trip may
        # resume it, so it is switched off before and after.
        self.switch(False)
        for name in (
            "reset",
            "off",
            "modulation_off",
            "watchdog_off",
            "current_mode",
            "set_current",
            "clear_protection",
        ):
            self._tell(name)
        self.switch(False)
        if (mode := self._other_mode()) is not None:
            raise BenchFault(f"{self.ratings.name} stays in mode {mode}, not constant current.")
        if self.senses_remotely:
            self._tell("remote_sense")
        self._range_A = 0.0
        self.select_range(self.ratings.current_max_A)

    def modulate(self, other_A: float, frequency_Hz: float) -> None:
        self.ratings.require("current", other_A, self._range_A, "A")
        self._tell("square_wave")
        self._tell("set_other_current", other_A)
        self._tell("set_frequency", frequency_Hz)
        self._tell("modulation_on")

    def stop_modulating(self) -> None:
        self._tell("modulation_off")

    def range_for(self, current_A: float) -> float:
        self.ratings.require("current", current_A, self.ratings.current_max_A, "A")
        ranges_A = (*self.profile.current_ranges_A, self.ratings.current_max_A)
        return min(top_A for top_A in ranges_A if top_A >= current_A)

    def select_range(self, current_A: float) -> None:
        if (range_A := self.range_for(current_A)) != self._range_A:
            self._tell("set_range", range_A)
            self._range_A = range_A

    def set_current(self, current_A: float) -> None:
        if self._range_A < current_A <= self.ratings.current_max_A:
            raise InputError(
                f"{self.ratings.name}: {current_A:g} A is above its {self._range_A:g} A range."
            )
        super().set_current(current_A)

    def protect(self, current_A: float) -> None:
        self._tell("set_protection", min(current_A, self.ratings.current_max_A))
        self._tell("protection_delay")
        self._tell("enable_protection")

    def set_cutoff(self, voltage_V: float) -> None:
        if "cutoff_unlatch" not in self._sent:
            self._tell("cutoff_unlatch")
        self._tell("set_cutoff", voltage_V)
