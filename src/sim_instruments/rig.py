"""One cell with its wiring and instruments: the truth that a simulated run is measured against."""

from typing import Any

import numpy as np

from drivers.bench_spec import BenchSpec
from drivers.clock import Clock
from drivers.errors import InputError, suggest
from sim_instruments.agilent6060b import Agilent6060B
from sim_instruments.cell_model import CellModel
from sim_instruments.circuit import CURRENT, SOC, TEMPERATURE, VOLTAGE, Circuit
from sim_instruments.faults import FAULTS
from sim_instruments.front_end import FrontEnd
from sim_instruments.pm2812 import Pm2812
from sim_instruments.wiring import LEAD_OHM, PATHS, Wiring

ROOM_DEGC = 25.0


def require_fault(name: str) -> None:
    if name not in FAULTS:
        raise InputError(f"Unknown fault '{name}'. {suggest(name, FAULTS)}")


class Rig:
    def __init__(
        self, model: CellModel, spec: BenchSpec, clock: Clock, *, soc: float, seed: int
    ) -> None:
        self.spec = spec
        self.clock = clock
        supply_rng, load_rng, daq_rng, self.timing_rng = np.random.default_rng(seed).spawn(4)
        self.circuit = Circuit(model, model.rested(soc, ROOM_DEGC), clock.now_s())
        self.wiring = Wiring(self.circuit, clock, min(LEAD_OHM, spec.lead_resistance_ohm))
        wired_output = 1 if spec.supply.output == 1 else 2
        self.supply = Pm2812(spec.supply.ratings, self.wiring, supply_rng, wired_output)
        self.load = Agilent6060B(spec.load.ratings, self.wiring, load_rng)
        self.front_end = FrontEnd(spec.daq, self.wiring, daq_rng)
        self.line_levels: list[bool | None] = [None] * 8
        """Of the digital module. None is an input, which energizes nothing."""

    def drive_lines(self, levels: dict[int, bool | None]) -> None:
        with self.wiring.lock:
            for line, level in levels.items():
                self.line_levels[line] = level
            relays = self.spec.relays
            lines = (relays.charge_line, relays.discharge_line)
            self.wiring.energize(
                {
                    path
                    for path, line in zip(PATHS, lines, strict=True)
                    if self.line_levels[line] == (not relays.active_low)
                }
            )

    def inject(self, fault: str) -> None:
        require_fault(fault)
        with self.wiring.lock:
            self.wiring.faults[fault] = self.clock.now_s()
            self.wiring.update()

    def state(self) -> dict[str, Any]:
        with self.wiring.lock:
            present = self.circuit.at(self.clock.now_s())
            return {
                "supply_on": self.supply.core.is_on,
                "load_on": self.load.core.is_on,
                "relays_closed": sorted(self.wiring.closed),
                "current_A": float(present[CURRENT]),
                "voltage_V": float(present[VOLTAGE]),
                "soc": float(present[SOC]),
                "temperature_degC": float(present[TEMPERATURE]),
            }
