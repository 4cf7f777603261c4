"""A SCPI parser: headers in short and long form, parameters, and the error queue."""

import math
import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from sim_instruments.link_faults import is_silent, transmitted
from sim_instruments.wiring import Wiring

MARK = "SIMULATED"
"""The text in every simulated instrument's identity, in place of a serial number."""

_QUEUE_DEPTH = 30

Handler = Callable[[str], object]


class ScpiError(Exception):
    """An entry for the instrument's error queue, with its SCPI error code."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(f'{code},"{text}"')


def number(argument: str, lowest: float, highest: float) -> float:
    """Parses a numeric parameter, MIN or MAX, and checks its range."""
    named = {"MIN": lowest, "MINIMUM": lowest, "MAX": highest, "MAXIMUM": highest}
    if not argument:
        raise ScpiError(-109, "Missing parameter")
    try:
        value = named[argument.upper()] if argument.upper() in named else float(argument)
    except ValueError:
        raise ScpiError(-104, "Data type error") from None
    if not lowest <= value <= highest:
        raise ScpiError(-222, "Data out of range")
    return value


def boolean(argument: str) -> bool:
    """Parses a Boolean parameter: ON, OFF, 1 or 0."""
    if argument.upper() not in ("ON", "OFF", "1", "0"):
        raise ScpiError(-224, "Illegal parameter value")
    return argument.upper() in ("ON", "1")


def _compile(pattern: str) -> re.Pattern[str]:
    """Compiles a header in SCPI notation: capitals are the short form, brackets are optional."""

    def keyword(match: re.Match[str]) -> str:
        return f"{match[1]}(?:{match[2].upper()})?" if match[2] else match[1]

    text = pattern.replace("*", r"\*").replace("?", r"\?").replace("[", "(?:").replace("]", ")?")
    return re.compile(re.sub(r"([A-Z]+)([a-z]*)", keyword, text))


def _format(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.5E}"
    return str(int(value) if isinstance(value, bool) else value)


@dataclass(slots=True)
class Reply:
    """An instrument's reply, if any, and whether an injected fault delays it past the timeout."""

    text: str | None
    is_late: bool = False


class ScpiDevice:
    """The base of a simulated instrument, which dispatches SCPI commands to handlers."""

    def __init__(self, role: str, identity: str, wiring: Wiring, command_time_s: float) -> None:
        self.role = role
        self.wiring = wiring
        self.command_time_s = command_time_s
        self.deaf_s = 0.0
        """The unit drops a command that arrives this soon after a setting."""
        self._set_s = -math.inf
        self._errors: deque[str] = deque()
        self._patterns: list[tuple[re.Pattern[str], Handler]] = []
        self._known: dict[str, Handler] = {}
        self.define("*IDN?", lambda _: identity)
        self.define("*CLS", lambda _: self._errors.clear())
        self.define("*OPC?", lambda _: 1)
        self.define("SYSTem:ERRor?", lambda _: self.next_error())

    def next_error(self) -> str:
        return self._errors.popleft() if self._errors else '+0,"No error"'

    def define(self, pattern: str, handler: Handler) -> None:
        """Registers the handler of a header that is written in SCPI notation."""
        self._patterns.append((_compile(pattern), handler))

    def define_setting(self, pattern: str, get: Callable[[], object], put: Handler) -> None:
        """Registers both the command and the query of one setting."""
        self.define(pattern, put)
        self.define(f"{pattern}?", lambda _: get())

    def define_flag(self, pattern: str, core: object, name: str) -> None:
        """Registers a Boolean setting that is kept in the attribute `name` of `core`."""
        self.define_setting(
            pattern, lambda: getattr(core, name), lambda text: setattr(core, name, boolean(text))
        )

    def define_number(self, pattern: str, core: object, name: str, highest: float) -> None:
        """Registers a setting from 0 to `highest` in the attribute `name` of `core`."""
        self.define_setting(
            pattern,
            lambda: getattr(core, name),
            lambda text: setattr(core, name, number(text, 0, highest)),
        )

    def execute(self, line: str) -> Reply:
        """Executes a line of commands separated by semicolons, and returns the joined replies."""
        with self.wiring.lock:
            faults = self.wiring.faults
            if (faults and is_silent(self.wiring, self.role)) or (self.deaf_s and self._is_deaf()):
                return Reply(None)
            if "?" not in line:
                self._set_s = self.wiring.clock.now_s()
            answers = []
            for part in line.split(";"):
                if (command := part.strip()) and (answer := self._execute_one(command)) is not None:
                    answers.append(answer)
            text = ";".join(answers) or None
            if text is None or not faults:
                return Reply(text)
            is_late = faults.pop(f"late-{self.role}", None) is not None
            return Reply(transmitted(self.wiring, self.role, text), is_late)

    def duration_s(self, line: str) -> float:
        """Returns how long a line of commands takes."""
        return self.command_time_s

    def power_cycle(self) -> None:
        """Forgets what the command parser has kept. The rig resets the outputs."""
        self._errors.clear()

    def _is_deaf(self) -> bool:
        clock = self.wiring.clock
        # A server that runs faster than real time cannot tell so finely when a line arrived.
        return clock.speed == 1 and clock.now_s() - self.command_time_s < self._set_s + self.deaf_s

    def _execute_one(self, command: str) -> str | None:
        try:
            handler, argument = self._look_up(command)
            result = handler(argument)
        except ScpiError as error:
            if len(self._errors) < _QUEUE_DEPTH:
                self._errors.append(str(error))
            return None
        if "?" in command:
            return _format(result)
        self.wiring.update()
        return None

    def _look_up(self, command: str) -> tuple[Handler, str]:
        header, _, argument = command.partition(" ")
        if header not in self._known:
            plain = header.upper().removeprefix(":")
            found = (handler for pattern, handler in self._patterns if pattern.fullmatch(plain))
            handler = next(found, None)
            if handler is None:
                raise ScpiError(-113, "Undefined header")
            self._known[header] = handler
        return self._known[header], argument.strip()
