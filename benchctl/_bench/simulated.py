"""Sets up the simulated cell and instruments for a cell file and a bench file."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchctl._settings.load import CellFile, Twin
from benchctl._settings.toml import validate
from drivers.clock import Clock
from drivers.errors import InputError
from drivers.specs.bench_spec import BenchSpec
from sequences.runfile.reader import RunData
from sim_instruments.cell.ageing import Ageing, CellAge
from sim_instruments.cell.cell_model import CellModel, CellTables
from sim_instruments.rig import Rig, require_fault
from sim_instruments.virtual.clock import VirtualClock

SIMULATED_GAP_S = 3600.0
"""A resumed dry run starts from a rested cell, so it records a gap that is long enough for that."""


def cell_notices(cell: CellFile) -> tuple[str, ...]:
    """Returns the warnings about how this cell is simulated."""
    if isinstance(cell, Twin):
        guess = (
            f"The simulated cell's limits are guessed: {cell.voltage_min_V:g} to "
            f"{cell.voltage_max_V:g} V. "
            'For your own, put `simulation = "MODEL.json"` in a cell file.'
        )
        return cell.notices if cell.has_limits else (*cell.notices, guess)
    if cell.simulation and cell.simulation.ocv_V != CellTables.generic(cell).ocv_V:
        return ()
    lacking = "circuit in its [simulation] table" if cell.simulation else "[simulation] table"
    return (f"The cell file has no {lacking}, so a generic cell of its size is simulated.",)


@dataclass(frozen=True)
class SimulationSetup:
    """What defines a simulated bench: cell parameters, initial SOC, random seed and faults."""

    tables: CellTables
    soc: float
    seed: int
    faults: tuple[tuple[str, float], ...] = ()
    """Each fault's name, and the simulated time in seconds at which it begins."""
    age: CellAge | None = None
    """What the cell has been through, if it is not new."""

    @staticmethod
    def for_cell(
        cell: CellFile, soc: float, seed: int, faults: Iterable[str] = ()
    ) -> "SimulationSetup":
        """Returns the setup for a cell file, with a generic cell if it has no simulation table."""
        if seed < 0:
            raise InputError(f"The seed must not be negative, and it is {seed}.")
        tables = cell.simulation or CellTables.generic(cell)
        return SimulationSetup(tables, soc, seed, tuple(map(_parse_fault, faults)))

    @staticmethod
    def resuming(record: RunData, origin: Path) -> "SimulationSetup":
        """Returns the cell of a dry run after its gap. `record` holds its truth and times."""
        settings, truth = record.header.simulation, record.tables["truth"]
        socs = truth.get("soc", np.empty(0))
        soc = float(socs[-1] if len(socs) else settings["soc"])
        current_A = truth.get("current_A", np.empty(0))
        age = CellAge.after(record.tables["data"]["time_s"], current_A, record.header.capacity_Ah)
        tables = validate(settings["cell"], CellTables, origin)
        if age.days:
            rated_Ah = record.header.capacity_Ah
            ageing = Ageing(tables, tables.capacity_Ah or rated_Ah, rated_Ah)
            soc, age = ageing.after_rest(soc, age, SIMULATED_GAP_S)
        return SimulationSetup(tables, soc, settings["seed"], age=age)

    def to_dict(self) -> dict[str, Any]:
        """Returns what the run header stores, so that a dry run can be resumed."""
        return {"seed": self.seed, "soc": self.soc, "cell": self.tables.model_dump(mode="json")}

    def rig(self, cell: CellFile, bench: BenchSpec, clock: Clock) -> Rig:
        """Builds the simulated cell and instruments on `clock`. It schedules no faults."""
        model = CellModel(self.tables, cell.capacity_Ah, self.age)
        return Rig(model, bench, clock, soc=self.soc, seed=self.seed)

    def virtual_rig(self, cell: CellFile, bench: BenchSpec) -> Rig:
        """Builds the simulated cell and instruments on a virtual clock, with faults scheduled."""
        clock = VirtualClock()
        rig = self.rig(cell, bench, clock)
        for name, time_s in self.faults:
            clock.schedule(time_s, partial(rig.inject, name))
        clock.sleep(0.0)
        return rig


def _parse_fault(text: str) -> tuple[str, float]:
    """Splits `NAME@SECONDS` into the fault's name and its time, which defaults to 0."""
    name, _, when = text.partition("@")
    require_fault(name)
    try:
        time_s = float(when or 0)
    except ValueError:
        time_s = math.nan
    if not 0 <= time_s < math.inf:
        raise InputError(f"'{text}': give the fault's time in seconds, as in {name}@120.")
    return name, time_s
