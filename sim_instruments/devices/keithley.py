"""The Keithley 2400, 2450 and 2460 source-measure units, in the commands of their manuals.

Page numbers are those of the 2400 Series User's Manual (UM) and the 2461 Reference Manual (RM).
"""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from sim_instruments.devices.scpi_device import MARK, Reply, ScpiDevice, ScpiError, boolean, number
from sim_instruments.electronics.smu_core import SmuCore, SmuSettings, covering
from sim_instruments.electronics.smu_facts import OVERRANGE, SMUS, RangeFacts
from sim_instruments.link_faults import displayed
from sim_instruments.wiring import Wiring

_FUNCTIONS = {"VOLT": "VOLTage", "CURR": "CURRent"}
_NOT_MEASURED = 9.91e37
_OFF_STATES = ("NORMal", "HIMPedance", "ZERO", "GUARd")


def _choice(argument: str, *words: str) -> str:
    """Returns the short form of the one of `words` that is named, in its short or long form."""
    given = argument.strip("\"' ").upper().removesuffix(":DC")
    for word in words:
        if given in (word.upper(), short := word.rstrip("abcdefghijklmnopqrstuvwxyz")):
            return short
    raise ScpiError(-224, "Illegal parameter value")


class SourceMeter(ScpiDevice, ABC):
    """The commands that all three models share."""

    def __init__(
        self, model: str, identity: str, wiring: Wiring, rng: np.random.Generator, terminals: str
    ) -> None:
        facts = SMUS[model]
        super().__init__("smu", identity, wiring, facts.command_time_s)
        self.core = SmuCore(facts, wiring, rng, terminals)
        self.define("*RST", lambda _: self._reset())
        self.define_setting("OUTPut[:STATe]", lambda: self._now.is_on, self._switch)
        self.define("OUTPut:SMODe", partial(self._set_off_state, tuple(_FUNCTIONS)))
        self.define_setting("ROUTe:TERMinals", lambda: self._now.terminals, self._set_terminals)
        self.define_setting("SOURce:FUNCtion[:MODE]", lambda: self._now.function, self._source)
        self.define("READ?", self._read)
        for function, word in _FUNCTIONS.items():
            self.define_setting(
                f"SOURce:{word}[:LEVel][:IMMediate][:AMPLitude]",
                partial(self._level, function),
                partial(self._set_level, function),
            )
            self.define(f"SOURce:{word}:RANGe", partial(self._set_source_range, function))
            self.define_setting(
                f"[SENSe:]{word}[:DC]:RANGe[:UPPer]",
                partial(self._range, function),
                partial(self._set_measure_range, function),
            )
        self._reset()

    def duration_s(self, line: str) -> float:
        return self.command_time_s + self.core.facts.reading_time_s * ("READ?" in line.upper())

    def power_cycle(self) -> None:
        super().power_cycle()
        self._reset()

    @property
    def _now(self) -> SmuSettings:
        return self.core.settings

    def _reset(self) -> None:
        self.core.reset()

    @abstractmethod
    def _read(self, argument: str) -> str: ...

    @abstractmethod
    def _set_measure_range(self, function: str, argument: str) -> None: ...

    def _measure(self) -> dict[str, float]:
        """Returns both quantities as they were in the middle of the reading."""
        wiring = self.wiring
        middle_s = wiring.clock.now_s() - self.core.facts.reading_time_s / 2
        voltage_V, current_A = self.core.readings(*wiring.circuit.sample(np.array([middle_s]))[:2])
        return {
            "VOLT": displayed(wiring, self.role, "voltage", float(voltage_V[0])),
            "CURR": displayed(wiring, self.role, "current", float(current_A[0])),
        }

    def _switch(self, argument: str) -> None:
        self._now.is_on = boolean(argument)

    def _source(self, argument: str) -> None:
        function = _choice(argument, *_FUNCTIONS.values())
        self._now.is_on &= function == self._now.function  # assumed: no source says either way
        self._now.function = function

    def _set_off_state(self, functions: tuple[str, ...], argument: str) -> None:
        self._now.off_states |= dict.fromkeys(functions, _choice(argument, *_OFF_STATES))

    def _set_terminals(self, argument: str) -> None:
        self._now.terminals, self._now.is_on = _choice(argument, "FRONt", "REAR"), False

    def _set_four_wire(self, functions: tuple[str, ...], argument: str) -> None:
        self._now.four_wire |= dict.fromkeys(functions, boolean(argument))
        self._now.is_on = False  # UM 2-12

    def _level(self, function: str) -> str:
        return f"{self._now.voltage_V if function == 'VOLT' else self._now.current_A:.6E}"

    def _set_level(self, function: str, argument: str) -> None:
        top = self._now.source_ranges.get(function) or self.core.ranges(function)[-1]
        level = number(argument, -OVERRANGE * top.nominal, OVERRANGE * top.nominal)
        setattr(self._now, "voltage_V" if function == "VOLT" else "current_A", level)

    def _range(self, function: str) -> float:
        return self.core.range_of(function).nominal

    def _named_range(self, function: str, argument: str) -> RangeFacts:
        return covering(self.core.ranges(function), self._within_ratings(function, argument))

    def _within_ratings(self, function: str, argument: str) -> float:
        most = OVERRANGE * self.core.ranges(function)[-1].nominal * (1 + 1e-9)
        return abs(number(argument, -most, most))

    def _set_source_range(self, function: str, argument: str) -> None:
        self._now.source_ranges[function] = self._named_range(function, argument)

    def _limit(self, function: str) -> float:
        return self._now.voltage_limit_V if function == "VOLT" else self._now.current_limit_A

    def _store_limit(self, function: str, limit: float) -> None:
        setattr(self._now, "voltage_limit_V" if function == "VOLT" else "current_limit_A", limit)


class Keithley2400(SourceMeter):
    """A 2400. It measures nothing while off, and its range cannot be above its compliance."""

    def __init__(self, wiring: Wiring, rng: np.random.Generator, terminals: str) -> None:
        identity = f"KEITHLEY INSTRUMENTS INC.,MODEL 2400,{MARK},C32   Oct  4 2010 14:20:11/A02"
        super().__init__("2400", identity, wiring, rng, terminals)
        self.define("OUTPut:SMODe?", lambda _: self._now.off_states["VOLT"])
        self.define_setting(
            "SYSTem:RSENse",
            lambda: self._now.four_wire["VOLT"],
            partial(self._set_four_wire, tuple(_FUNCTIONS)),
        )
        self.define("[SENSe:]FUNCtion:CONCurrent", boolean)
        self.define("[SENSe:]FUNCtion[:ON]", self._add_functions)
        self.define("FORMat:ELEMents", self._set_elements)
        for function, word in _FUNCTIONS.items():
            self.define_setting(
                f"[SENSe:]{word}[:DC]:PROTection[:LEVel]",
                partial(self._limit, function),
                partial(self._set_limit, function),
            )

    def next_error(self) -> str:
        return super().next_error().replace("+0,", "0,", 1)

    def _reset(self) -> None:
        super()._reset()
        self._elements = {"VOLT", "CURR", "RES", "TIME", "STAT"}

    def _add_functions(self, argument: str) -> None:
        named = (_choice(word, *_FUNCTIONS.values()) for word in argument.split(","))
        self._now.measured = tuple({*self._now.measured, *named})

    def _set_elements(self, argument: str) -> None:
        words = (*_FUNCTIONS.values(), "RESistance", "TIME", "STATus")
        self._elements = {_choice(word, *words) for word in argument.split(",")}

    def _read(self, argument: str) -> str:
        """A quantity that is only sourced is given as it was set (UM 18-51)."""
        now = self._now
        if not now.is_on:
            raise ScpiError(803, "Not permitted with OUTPUT off")
        values = dict.fromkeys(("VOLT", "CURR", "RES"), _NOT_MEASURED)
        values[now.function] = float(self._level(now.function))
        values |= {name: value for name, value in self._measure().items() if name in now.measured}
        values |= {"TIME": self.wiring.clock.now_s(), "STAT": 21504.0}
        return ",".join(f"{x:+.6E}" for name, x in values.items() if name in self._elements)

    def _set_measure_range(self, function: str, argument: str) -> None:
        """Follows UM 18-62, with the error codes of its table B-1."""
        wanted, ranges = self._named_range(function, argument), self.core.ranges(function)
        if function == self._now.function:
            raise ScpiError(823, "Invalid with source read-back on")
        if wanted.nominal > covering(ranges, self._limit(function)).nominal:
            raise ScpiError(824, "Cannot exceed compliance range")
        self._now.measure_ranges[function] = wanted

    def _set_limit(self, function: str, argument: str) -> None:
        limit, fixed = self._within_ratings(function, argument), self._now.measure_ranges
        if (present := fixed.get(function)) is not None:
            if limit < self.core.facts.least_limit_share * present.nominal:
                raise ScpiError(822, "Too small for sense range")
            fixed[function] = min(present, covering(self.core.ranges(function), limit))
        self._store_limit(function, limit)


class Keithley2450(SourceMeter):
    """A 2450 or a 2460. It keeps its off state for each source function, and may speak TSP."""

    def __init__(
        self, model: str, wiring: Wiring, rng: np.random.Generator, terminals: str
    ) -> None:
        self._identity = f"KEITHLEY INSTRUMENTS,MODEL {model},{MARK},1.7.16a"
        super().__init__(model, self._identity, wiring, rng, terminals)
        self.language = "SCPI"
        self.define("*LANG?", lambda _: self.language)
        self.define("[SENSe:]FUNCtion[:ON]", self._set_function)
        for function, word in _FUNCTIONS.items():
            self._define_for(function, word)

    def _define_for(self, function: str, word: str) -> None:
        self.define_setting(
            f"OUTPut:{word}[:DC]:SMODe",
            lambda: self._now.off_states[function],
            partial(self._set_off_state, (function,)),
        )
        self.define_setting(
            f"[SENSe:]{word}[:DC]:RSENse",
            lambda: self._now.four_wire[function],
            partial(self._set_four_wire, (function,)),
        )
        self.define_setting(
            "SOURce:VOLTage:ILIMit[:LEVel]" if function == "CURR" else "SOURce:CURRent:VLIMit",
            partial(self._limit, function),
            partial(self._set_limit, function),
        )
        self.define(
            f"SOURce:{word}:READ:BACK",
            lambda text: self._reads_back.update({function: boolean(text)}),
        )

    def execute(self, line: str) -> Reply:
        is_understood = self.language == "SCPI" or line.lstrip().startswith("*")
        return super().execute(line) if is_understood else Reply(None)

    def next_error(self) -> str:
        code, _, text = super().next_error().partition(",")
        return '0,"No error;0;0 0"' if code == "+0" else f'{code},{text[:-1]};1;2026/01/01 00:00"'

    def _reset(self) -> None:
        super()._reset()
        self._reads_back = dict.fromkeys(_FUNCTIONS, True)  # RM 6-99

    def _set_function(self, argument: str) -> None:
        self._now.measured = (_choice(argument, *_FUNCTIONS.values()),)

    def _read(self, argument: str) -> str:
        """It answers while off too, with whatever its off state leaves it to see."""
        now, values = self._now, self._measure()
        elements = {"READ": values[now.measured[0]], "SOUR": float(self._level(now.function))}
        if self._reads_back[now.function]:
            elements["SOUR"] = values[now.function]
        words = [_choice(word, "READing", "SOURce") for word in argument.split(",")[1:]]
        return ",".join(f"{elements[word]:.6E}" for word in words or ["READ"])

    def _set_measure_range(self, function: str, argument: str) -> None:
        """A limit that does not suit the new range is changed, with no error (RM 6-94)."""
        self._now.measure_ranges[function] = wanted = self._named_range(function, argument)
        self._store_limit(function, self._suited(self._limit(function), wanted))

    def _set_limit(self, function: str, argument: str) -> None:
        """A limit that does not suit a fixed range is assumed to be ignored, with no error."""
        limit, fixed = self._within_ratings(function, argument), self._now.measure_ranges
        if limit < self.core.facts.least_limit_A:
            raise ScpiError(-222, "Parameter data out of range")
        present = fixed.get(function)
        if present is None or self._suited(limit, present) == limit:
            self._store_limit(function, limit)

    def _suited(self, limit: float, each: RangeFacts) -> float:
        least, most = self.core.facts.least_limit_share * each.nominal, OVERRANGE * each.nominal
        return min(max(limit, least * (1 - 1e-9)), most * (1 + 1e-9))


def source_meter(
    model: str, wiring: Wiring, rng: np.random.Generator, terminals: str
) -> SourceMeter:
    """Builds the simulator of a model, with the cell on its "front" or its "rear" terminals."""
    wired = terminals[:4].upper()
    if model == "2400":
        return Keithley2400(wiring, rng, wired)
    return Keithley2450(model, wiring, rng, wired)
