"""A generic simulated supply and load, for a profile or a command that a user has written.

They accept exactly the commands of a profile. They can rehearse a test within the model's ratings
and errors, but cannot show that the real instrument accepts those commands.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from drivers.specs.profile import Profile
from sim_instruments.devices.scpi_device import MARK, Handler, ScpiDevice, ScpiError, number
from sim_instruments.electronics.facts import UnitFacts
from sim_instruments.electronics.sources import LoadCore, SourceCore, SupplyCore
from sim_instruments.wiring import Wiring


class TemplateDevice(ScpiDevice):
    """A device that matches commands against a profile's templates.

    In a template, `{output}` selects the output and `{value}` is passed to the handler.
    """

    def __init__(self, role: str, identity: str, wiring: Wiring, command_time_s: float) -> None:
        super().__init__(role, identity, wiring, command_time_s)
        self._templates: list[tuple[re.Pattern[str], Handler]] = []
        self._output = 1

    def define_templates(
        self, commands: Mapping[str, str], handlers: Mapping[str, Handler]
    ) -> None:
        """Registers the templates. A command with no handler is accepted and does nothing."""
        for name, text in commands.items():
            for part in filter(None, map(str.strip, text.split(";"))):
                pattern = re.escape(part).replace(r"\{value\}", r"(?P<value>\S+)", 1)
                pattern = pattern.replace(r"\{output\}", r"(?P<output>\d+)", 1)
                is_effective = "{value}" in part or "{value}" not in text
                handler = handlers.get(name) if is_effective else None
                self._templates.append((re.compile(pattern), handler or (lambda _: None)))

    def _look_up(self, command: str) -> tuple[Handler, str]:
        for pattern, handler in self._templates:
            if match := pattern.fullmatch(command):
                self._output = int(match.groupdict().get("output", self._output))
                return handler, match.groupdict().get("value", "")
        return super()._look_up(command)


class _ProfiledSource(TemplateDevice, ABC):
    """The commands that the generic supply and load share."""

    def __init__(self, profile: Profile, model: str, wiring: Wiring) -> None:
        super().__init__(
            profile.kind, f"{profile.name},{model},{MARK},1", wiring, profile.command_time_s
        )
        self._profile = profile
        self._reported: dict[tuple[int, str], str] = {}
        """The last argument of each command that can be read back, by output and header."""
        self._readable = {profile.commands[name].rpartition(" ")[0] for name in profile.read_back}

    def power_cycle(self) -> None:
        super().power_cycle()
        self._reported.clear()

    def _look_up(self, command: str) -> tuple[Handler, str]:
        readable = {each.replace("{output}", str(self._output)) for each in self._readable}
        if command.endswith("?") and command[:-1] in readable:
            return lambda _: self._reported.get((self._output, command[:-1]), "0"), ""
        found = super()._look_up(command)
        header, _, argument = command.rpartition(" ")
        self._reported[self._output, header] = argument
        return found

    def _shared(self) -> dict[str, Handler]:
        def is_on(_: str) -> object:
            bit = self._profile.on_bit
            return self._selected.enabled if bit is None else hex(bit * self._selected.enabled)

        return {
            "on": lambda _: setattr(self._selected, "enabled", True),
            "off": lambda _: setattr(self._selected, "enabled", False),
            "is_on": is_on,
            "measure_voltage": lambda _: self._selected.measure_voltage(),
            "measure_current": lambda _: self._selected.measure_current(),
            "clear_protection": lambda _: self._selected.tripped.clear(),
            "status": lambda _: (
                min(self._profile.status_bits, default=0) * bool(self._selected.tripped)
            ),
            "error": lambda _: self.next_error(),
        }

    @property
    @abstractmethod
    def _selected(self) -> SourceCore: ...


class ProfiledSupply(_ProfiledSource):
    """A simulated supply with the commands and ratings of a profile."""

    def __init__(
        self,
        profile: Profile,
        wiring: Wiring,
        rng: np.random.Generator,
        output: int | None,
        other_output: int | None,
    ) -> None:
        fitting = (
            (text, n)
            for text, n in profile.outputs.items()
            if output in (None, n) and n != other_output
        )
        model, wired = next(fitting, (profile.identity, output or 1))
        super().__init__(profile, model, wiring)
        facts = UnitFacts.from_profile(profile)
        self.core = SupplyCore(facts, wiring, rng)
        self.outputs = {wired: self.core}
        for other in sorted({*profile.output_numbers, other_output or wired} - {wired}):
            self.outputs[other] = SupplyCore(replace(facts, voltage_max_V=np.inf), None, rng)
        self._output = wired
        lowest_A = profile.current_min_A
        handlers: dict[str, Handler] = {
            "set_voltage": lambda text: self._selected.set_voltage(
                number(text, 0, self._selected.facts.voltage_max_V)
            ),
            "set_current": lambda text: self._selected.set_current(
                number(text, lowest_A, profile.current_max_A)
            ),
            "set_protection": lambda text: setattr(self._selected, "protection_V", float(text)),
            "is_operating": lambda _: False,
        }
        self.define_templates(profile.commands, self._shared() | handlers)

    @property
    def _selected(self) -> SupplyCore:
        if self._output not in self.outputs:
            raise ScpiError(-222, "Data out of range")
        return self.outputs[self._output]


class ProfiledLoad(_ProfiledSource):
    """A simulated load with the commands and ratings of a profile."""

    def __init__(self, profile: Profile, wiring: Wiring, rng: np.random.Generator) -> None:
        super().__init__(profile, profile.identity, wiring)
        self.core = core = LoadCore(UnitFacts.from_profile(profile), wiring, rng)
        handlers: dict[str, Handler] = {
            "mode": lambda _: core.mode,
            "set_range": lambda text: setattr(core, "range_A", float(text)),
            "set_current": lambda text: core.set_current(number(text, 0, core.range_A)),
            "set_protection": lambda text: setattr(core, "protection_A", float(text)),
            "enable_protection": lambda _: setattr(core, "protected", True),
            "set_other_current": lambda text: setattr(core, "other_A", float(text)),
            "set_frequency": lambda text: setattr(core, "frequency_Hz", float(text)),
            "modulation_on": lambda _: setattr(core, "modulated", True),
            "modulation_off": lambda _: setattr(core, "modulated", False),
            "set_cutoff": lambda text: setattr(core, "cutoff_V", float(text)),
            "cutoff_unlatch": lambda _: setattr(core, "is_latched", False),
            "remote_sense": lambda _: setattr(core, "senses_remotely", True),
        }
        self.define_templates(profile.commands, self._shared() | handlers)

    @property
    def _selected(self) -> LoadCore:
        return self.core
