"""Runs a driver against the replies that a real unit once gave, with no instrument present."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

from drivers.devices.scpi import ScpiLoad, ScpiSource, ScpiSupply
from drivers.devices.scpi_smu import ScpiSmu
from drivers.errors import BenchFault, LinkError
from drivers.instruments import Instrument
from drivers.links.transcript import TranscriptLine
from drivers.links.transport import Link
from drivers.specs.commands import fill_in
from drivers.specs.smu_spec import SmuSpec
from drivers.specs.source_spec import SourceSpec, SupplySpec

_NO_ERROR = '0,"No error"'


@dataclass
class _Exchange:
    """A command of the transcript, and the lines that came back before the next."""

    command: str
    replies: list[str] = field(default_factory=list)


class RecordedUnit(Link):
    """A link that answers as the unit of a transcript did.

    A command is looked up from the last one onwards, and else backwards, so a driver may since
    have changed its order. A setting that the unit never saw is accepted and noted in `untried`.
    """

    def __init__(self, lines: Iterable[TranscriptLine], error_query: str) -> None:
        self.exchanges: list[_Exchange] = []
        for line in lines:
            if line.mark == ">":
                self.exchanges.append(_Exchange(line.text))
            elif line.mark == "<" and self.exchanges:
                self.exchanges[-1].replies.append(line.text)
        self.position = 0
        self.untried: list[str] = []
        self.missing_query: str | None = None
        self._error_query = error_query
        self._follows_untried = False
        self._replies: deque[str] = deque()

    def open(self) -> None:
        self._replies.clear()

    def write(self, line: str) -> None:
        follows_untried, self._follows_untried = self._follows_untried, False
        if follows_untried and line == self._error_query:
            self._replies.append(_NO_ERROR)
            return
        order = (*range(self.position, len(self.exchanges)), *reversed(range(self.position)))
        index = next((n for n in order if self.exchanges[n].command == line), None)
        if index is not None:
            self.position = index + 1
            self._replies.extend(self.exchanges[index].replies)
        elif "?" in line:
            self.missing_query = line
            raise BenchFault(f"The transcript does not hold '{line}'.")
        else:
            self.untried.append(line)
            self._follows_untried = True

    def read(self) -> str:
        if not self._replies:
            raise LinkError("the transcript has no reply there")
        return self._replies.popleft()

    def close(self) -> None:
        """Nothing to close."""


@dataclass(frozen=True)
class ReplayResult:
    """What a driver made of a transcript."""

    identity: str
    readings: int
    """How many recorded readings the driver has understood."""
    untried: tuple[str, ...]
    """The settings that the driver now sends and the recorded unit never saw."""
    missing_query: str | None
    """A query that the unit was never asked, at which the replay of the set-up had to end."""


def replay(spec: SourceSpec, lines: Iterable[TranscriptLine]) -> ReplayResult:
    """Connects the driver of a supply or load to a transcript, and has it parse every reading.

    Raises `BenchFault` if the driver cannot work with the recorded unit.
    """
    profile = spec.model_profile
    unit = _recorded_unit(profile.name, profile.commands, lines)
    driver: ScpiSource = (ScpiSupply if isinstance(spec, SupplySpec) else ScpiLoad)(
        profile, unit, spec.output, None
    )
    _connect(driver, unit)
    readers = {
        fill_in(profile.commands.get(name, ""), 0.0, driver.output): read
        for name, read in (
            ("measure_voltage", driver.measure_voltage),
            ("measure_current", driver.measure_current),
            ("is_on", driver.is_on),
            ("status", driver.faults),
        )
    }
    return _parse_readings(driver, unit, readers)


def replay_smu(spec: SmuSpec, lines: Iterable[TranscriptLine]) -> ReplayResult:
    """Does what `replay` does, for a source-measure unit."""
    commands = spec.profile.commands
    unit = _recorded_unit(spec.profile.name, commands, lines)
    driver = ScpiSmu(spec, unit, None)
    _connect(driver, unit)
    readers = {
        f"{commands['is_on']};{commands[name]}": partial(driver.read_once, name)
        for name in ("read", "read_at_rest")
    }
    return _parse_readings(driver, unit, readers)


def _recorded_unit(
    name: str, commands: dict[str, str], lines: Iterable[TranscriptLine]
) -> RecordedUnit:
    own = [line for line in lines if line.instrument == name]
    if not own:
        raise BenchFault(f"The transcript has no line of a {name}.")
    return RecordedUnit(own, commands.get("error", ""))


def _connect(driver: Instrument, unit: RecordedUnit) -> None:
    driver.identify()
    try:
        driver.connect()
    except BenchFault:
        if unit.missing_query is None:
            raise


def _parse_readings(
    driver: Instrument, unit: RecordedUnit, readers: Mapping[str, Callable[[], object]]
) -> ReplayResult:
    places = [n for n, each in enumerate(unit.exchanges) if each.command in readers]
    for place in places:
        unit.position = place
        readers[unit.exchanges[place].command]()
    untried = tuple(dict.fromkeys(unit.untried))
    return ReplayResult(driver.identity, len(places), untried, unit.missing_query)
