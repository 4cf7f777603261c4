"""The simulated leads, relay contacts and injected faults between instruments and cell."""

import math
import threading
from collections.abc import Callable

from drivers.clock import Clock
from drivers.instruments import PATHS, CurrentPath
from sim_instruments.cell.circuit import Branch, Circuit, Surroundings

LEAD_OHM = 0.07
ROOM_DEGC = 25.0
_LOADED_A = 0.1  # above what a supply gives at its least setting
_RUNAWAY_HEAT_W = 200.0
_SHORT = Branch(0.0, 0.01, -1000.0, 0.0)


class Wiring:
    """Connects the simulated instruments to the cell's circuit, through the relays if any."""

    def __init__(
        self, circuit: Circuit, clock: Clock, lead_ohm: float, *, has_relays: bool
    ) -> None:
        self.circuit = circuit
        self.clock = clock
        self.lead_ohm = lead_ohm
        self.lock = threading.RLock()
        """Held by whoever reads or changes the simulation, where there are threads."""
        self.faults: dict[str, float] = {}
        """The time at which each fault in force began."""
        self.ports: dict[CurrentPath, Callable[[], Branch | None]] = {}
        """For each path, a callback that gives the instrument's equivalent circuit."""
        self.on_update: list[Callable[[], bool]] = []
        """The instruments' protection checks. Each returns True if it has tripped."""
        self.closed: set[CurrentPath] = set()
        self.abuses: list[tuple[float, str]] = []
        """Times at which both paths were closed or a relay switched a current."""
        self.room_degC = self.ambient_degC = ROOM_DEGC
        """`ambient_degC` is the temperature that the air around the cell tends to."""
        self.heater_W: Callable[[], float] = lambda: 0.0
        self._has_relays = has_relays
        self._energized: set[CurrentPath] = set()
        self._branches: dict[CurrentPath, Branch] = {}

    def energize(self, paths: set[CurrentPath]) -> None:
        """Energizes the relay coils of exactly these paths."""
        self._energized = paths
        self.update()

    def update(self) -> None:
        """Solves the circuit again after a change in the instruments, relays or faults."""
        welded = {p for p in PATHS if f"welded-{p}-relay" in self.faults} if self.faults else ()
        closed = self._energized.union(welded)
        moving = closed ^ self.closed
        self._note_loaded(moving & self.closed, "opened")
        self.closed = closed
        self._solve()
        self._note_loaded(moving & closed, "closed")
        if moving and len(closed) == 2:
            self.abuses.append((self.clock.now_s(), "both paths closed"))
        if any([protection() for protection in self.on_update]):  # noqa: C419 (all must run)
            self._solve()

    def cell_V(self) -> float:
        return self.circuit.voltage_V(self.clock.now_s())

    @property
    def polarity(self) -> int:
        """-1 if the cell is in its holder the wrong way round, and otherwise 1."""
        return -1 if "reversed-cell" in self.faults else 1

    def began_within(self, fault: str, duration_s: float) -> bool:
        """Whether the fault was injected less than `duration_s` ago."""
        return self.clock.now_s() < self.faults.get(fault, -math.inf) + duration_s

    def reaches_cell(self, path: CurrentPath) -> bool:
        """Whether the instrument of `path` is electrically connected to the cell."""
        is_joined = path in self.closed or not self._has_relays
        return is_joined and "missing-cell" not in self.faults and "blown-fuse" not in self.faults

    def current_A(self, path: CurrentPath) -> float:
        """Returns the current that flows into the cell through `path`."""
        branch = self._branches.get(path)
        return branch.current_A(self.cell_V()) if branch else 0.0

    def terminal_V(self, path: CurrentPath) -> float | None:
        """Returns the voltage at the instrument's terminals, or None if it is disconnected."""
        if not self.reaches_cell(path):
            return None
        cell_V, branch = self.cell_V(), self._branches.get(path)
        drop_V = branch.current_A(cell_V) * self.lead_ohm if branch else 0.0
        return self.polarity * cell_V + drop_V

    def _solve(self) -> None:
        self._branches = {
            path: branch.behind(self.lead_ohm)
            for path in PATHS
            if self.reaches_cell(path) and (branch := self.ports[path]())
        }
        shorts = (_SHORT,) if "shorted-cell" in self.faults else ()
        heating_W = self.heater_W() + _RUNAWAY_HEAT_W * ("overheating-cell" in self.faults)
        self.circuit.change(
            self.clock.now_s(),
            Surroundings((*self._branches.values(), *shorts), self.ambient_degC, heating_W),
        )

    def _note_loaded(self, paths: set[CurrentPath], action: str) -> None:
        for path in paths:
            if abs(self.current_A(path)) > _LOADED_A:
                self.abuses.append((self.clock.now_s(), f"{path} relay {action} under load"))
