"""Draws the bench, cell, sequence, starting SOC and fault of one run of the safety campaign."""

import math
import tomllib
from dataclasses import dataclass

import numpy as np

from benchctl._settings.load import DATA, load_bench, load_cell
from drivers.specs.profile import built_in_profiles
from drivers.specs.relay_spec import built_in_boards
from drivers.specs.smu_spec import built_in_smus
from drivers.specs.voltmeter_spec import built_in_voltmeters
from sequences.planning.current_limits import OperatingLimits
from sim_instruments.faults import FAULTS

# A fault that is not named here can happen on any bench.
NEEDS = {
    "sense leads": ("loose-sense-lead", "frozen-reading"),
    "daq": ("nan-reading", "daq-overrun", "daq-unplugged"),
    "voltmeter": tuple(name for name in FAULTS if name.endswith("-voltmeter")),
    "board": tuple(name for name in FAULTS if name.endswith("-relays")),
    "6060b": ("overrange-load",),
    "shunt": ("reversed-shunt",),
    "sensor": ("open-temperature-sensor", "detached-temperature-sensor"),
    "relays": ("welded-charge-relay", "welded-discharge-relay"),
}
# These two are the hardest to see, so they are drawn more often.
WEIGHTS = {"loose-sense-lead": 5.0, "blown-fuse": 2.0}
SHAPES = ("long", "short", "pulses", "profile", "hold", "sweep")
MULTIMETER_SEEDS = range(2_000_000, 3_000_000)
"""These seeds have a multimeter or a serial relay board. Those below have neither."""
SMU_SEEDS = range(3_000_000, 4_000_000)
"""These seeds have a source-measure unit, on which a fault of the supply or the load acts."""


@dataclass(frozen=True)
class Scenario:
    seed: int
    bench: dict
    parts: frozenset
    """Which of "daq", "shunt", "sensor", "voltmeter", "relays", "board" and "smu" it has."""
    cell: dict
    shape: str
    steps: list
    is_bounded: bool
    """Whether every step ends inside the cell's window, so that no trip is called for."""
    soc: float
    fault: str | None
    fault_s: float


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def draw_bench(rng):
    models = {
        kind: sorted(name for name, known in built_in_profiles().items() if known.kind == kind)
        for kind in ("supply", "load")
    }
    supply, load = (pick(rng, models[kind]) for kind in models)
    if rng.random() < 0.4:
        supply, load = "pm2812", "6060b"
    bench = {
        "supply": {"model": supply, "address": "GPIB0::28::INSTR"},
        "load": {"model": load, "address": "GPIB0::5::INSTR"},
    }
    if rng.random() < 0.25:
        bench["load"]["remote_sense"] = bool(rng.random() < 0.3)
        return bench, frozenset()
    parts = {"daq"} | {part for part in ("shunt", "sensor", "relays") if rng.random() < 0.6}
    bench["daq"] = {"voltage_channel": "cDAQ1Mod1/ai0"}
    if "shunt" in parts:
        bench["daq"]["shunt"] = {"channel": "cDAQ1Mod1/ai1", "resistance_ohm": 0.01}
    if "sensor" in parts:
        bench["daq"]["temperature"] = {"channel": "cDAQ1Mod1/ai2"}
    if "relays" in parts:
        bench["relays"] = {"module": "cDAQ1Mod2"}
    return bench, frozenset(parts)


def draw_multimeter_bench(rng):
    """A multimeter, mostly with a serial relay board, or now and then that board with a DAQ."""
    bench, parts = draw_bench(rng)
    if "daq" not in parts or rng.random() < 0.8:
        bench, parts = {role: bench[role] for role in ("supply", "load")}, {"voltmeter"}
        model = pick(rng, sorted(built_in_voltmeters()))
        bench["voltmeter"] = {"model": model, "address": "GPIB0::22::INSTR"}
        if rng.random() < 0.2:
            return bench, frozenset(parts)
    bench["load"].pop("remote_sense", None)
    bench["relays"] = {"model": pick(rng, sorted(built_in_boards())), "address": "COM3"}
    return bench, frozenset(parts | {"relays", "board"})


def draw_smu_bench(rng):
    """A source-measure unit, now and then with a DAQ that reads the temperature."""
    bench = {"smu": {"model": pick(rng, sorted(built_in_smus())), "address": "GPIB0::18::INSTR"}}
    if rng.random() < 0.75:
        return bench, frozenset({"smu"})
    bench["daq"] = {"voltage_channel": "cDAQ1Mod1/ai0", "temperature": {"channel": "cDAQ1Mod1/ai2"}}
    return bench, frozenset({"smu", "daq", "sensor"})


def resized(name, capacity_Ah=None, ohm_Ah_factor=1.0, c_rate_factor=1.0):
    """A built-in cell at another size, with the same C-rates and time constants."""
    cell = tomllib.loads((DATA / "cells" / f"{name}.toml").read_text(encoding="utf-8"))
    size = capacity_Ah / cell["capacity_Ah"] if capacity_Ah else 1.0
    cell["capacity_Ah"] *= size
    for key in ("charge_current_max_A", "discharge_current_max_A"):
        cell[key] *= size * c_rate_factor
    cell.pop("charge_current_A", None)
    cell["resistance_ohm"] *= ohm_Ah_factor / size
    cell["simulation"]["exchange_current_A"] *= size
    scale_resistances(cell["simulation"], ohm_Ah_factor / size)
    return cell


def scale_resistances(tables, factor):
    tables["r0_ohm"] = [ohm * factor for ohm in tables["r0_ohm"]]
    for pair in tables["rc"]:
        pair["r_ohm"] = [ohm * factor for ohm in pair["r_ohm"]]
        pair["c_F"] = [farad / factor for farad in pair["c_F"]]


def with_ocv(cell, soc, ocv_V):
    tables = cell["simulation"]
    tables.pop("hysteresis_V")
    tables |= {"soc": soc, "ocv_V": ocv_V}
    return cell | {"voltage_min_V": ocv_V[0], "voltage_max_V": ocv_V[-1]}


CELLS = {
    "NMC": lambda: resized("lg-hg2"),
    "small NMC": lambda: resized("lg-hg2", 0.5, c_rate_factor=2),
    "NMC pouch": lambda: resized("lg-jp15"),
    "LFP": lambda: resized("lfp-2p5"),
    "small LFP": lambda: resized("lfp-2p5", 0.6),
    "high-power": lambda: resized("lg-hg2", 1.3, 0.1, 5),
    "very large": lambda: resized("lfp-2p5", 280, 2, 0.25),
    "coin": lambda: resized("lg-jp15", 0.08, 1, 2),
    "LTO": lambda: with_ocv(
        resized("lfp-2p5", 2.9, 0.2, 2),
        [0, 0.03, 0.1, 0.5, 0.9, 1],
        [1.5, 2.05, 2.15, 2.3, 2.55, 2.7],
    ),
    "LFP half cell": lambda: with_ocv(
        resized("lfp-2p5", 0.04, 2), [0, 0.05, 0.15, 0.9, 0.97, 1], [2.5, 3.3, 3.41, 3.44, 3.5, 4.2]
    ),
    "LTO half cell": lambda: with_ocv(
        resized("lfp-2p5", 0.04, 2), [0, 0.04, 0.1, 0.9, 0.96, 1], [1.0, 1.5, 1.55, 1.56, 1.7, 2.5]
    ),
}


COIN_CELLS = {
    "2 mAh NMC": lambda: resized("coin-nmc"),
    "0.2 mAh NMC": lambda: resized("coin-nmc", 0.0002),
    "2 mAh graphite": lambda: resized("coin-graphite"),
}


def draw_cell(rng, *, with_coin_cells=False):
    """A cell as its file describes it when new and warm. The true one may be aged, cold or both."""
    kind = pick(rng, [*CELLS, "NMC", "small NMC", "LFP", *4 * with_coin_cells * [*COIN_CELLS]])
    cell = (CELLS | COIN_CELLS)[kind]()
    tables, states = cell["simulation"], []
    if rng.random() < 0.3:
        states.append("aged")
        tables["capacity_Ah"] = cell["capacity_Ah"] * rng.uniform(0.55, 0.85)
        scale_resistances(tables, rng.uniform(1.3, 2.5))
    if rng.random() < 0.25:
        states.append("cold")
        scale_resistances(tables, rng.uniform(1.5, 4.0))
    if rng.random() < 0.25:
        del cell["resistance_ohm"]
    return cell | {"name": " ".join([*states, kind])}


class StepWriter:
    """Writes random steps that the cell and the bench can take."""

    def __init__(self, rng, limits, is_bounded, charging_share):
        self.rng, self.limits, self.cell = rng, limits, limits.cell
        self.is_bounded, self.charging_share = is_bounded, charging_share
        self.duration_s = 0.0
        self.digits = ".10f" if limits.bench.smu else ".4f"

    def range_A(self, path):
        top_A = 0.98 * self.limits.ceiling(path).current_A
        return max(2 * self.limits.floor_A(path), top_A / 30), top_A

    def signed_A(self):
        path = "charge" if self.rng.random() < self.charging_share else "discharge"
        low_A, top_A = self.range_A(path)
        is_strong = self.rng.random() < 0.5
        size_A = (
            self.rng.uniform(low_A, top_A) if is_strong else log_uniform(self.rng, low_A, top_A)
        )
        return size_A if path == "charge" else -size_A

    def lasting(self, low_s, high_s):
        length_s = round(log_uniform(self.rng, low_s, high_s), 1)
        self.duration_s += length_s
        return length_s

    def current(self, low_s, high_s):
        cell, current_A, mode = self.cell, self.signed_A(), self.rng.random()
        level = f"{abs(current_A):{self.digits}} A"
        if mode < 0.15:
            level = f"{abs(current_A) * cell.voltage_min_V:{self.digits}} W"
        elif mode < 0.25 and current_A < 0:
            level = f"{cell.voltage_max_V / -current_A:.4f} Ohm"
        verb, end_V = (
            ("Charge", cell.voltage_max_V) if current_A > 0 else ("Discharge", cell.voltage_min_V)
        )
        until = f" or until {end_V} V" if self.is_bounded else ""
        return f"{verb} at {level} for {self.lasting(low_s, high_s)} s{until}"

    def rest(self, low_s, high_s):
        return f"Rest for {self.lasting(low_s, high_s)} s"

    def hold(self, level_V, low_s, high_s):
        return f"Hold at {level_V:.3f} V for {self.lasting(low_s, high_s)} s"

    def repeated(self, steps, total_s):
        rounds = math.ceil(total_s / (self.duration_s + 0.3 * len(steps)))
        self.duration_s *= rounds
        return [{"repeat": rounds, "steps": steps}]

    def write(self, shape, resting_V):
        rng, cell, total_s = self.rng, self.cell, self.rng.uniform(45, 75)
        if shape == "long":
            parts = [(self.current, 40, 240), (self.rest, 2, 120), (self.current, 20, 90)]
            return [write(*span_s) for write, *span_s in parts[: rng.integers(1, 4)]]
        if shape == "short":
            longest_s = pick(rng, [0.4, 1, 4])
            return self.repeated(
                [self.current(0.2, longest_s) for _ in range(rng.integers(1, 5))], total_s
            )
        if shape == "pulses":
            return self.repeated([self.current(0.3, 12), self.rest(0.3, 8)], 1.5 * total_s)
        if shape == "profile":
            ends_s, longest_s = [], pick(rng, [0.5, 1.5, 4])
            while self.duration_s < total_s:
                self.lasting(0.3, longest_s)
                ends_s.append(round(self.duration_s, 1))
            levels = [self.signed_A() * (rng.random() > 0.15) for _ in ends_s]
            if rng.random() < 0.25:
                power_W = [level * cell.voltage_min_V for level in levels]
                return [{"profile": "drawn", "time_s": ends_s, "power_W": power_W}]
            return [{"profile": "drawn", "time_s": ends_s, "current_A": levels}]
        if shape == "hold":
            end_V = cell.voltage_max_V if self.charging_share > 0.5 else cell.voltage_min_V
            near_V = np.clip(
                resting_V + rng.normal(0, 0.08), cell.voltage_min_V, cell.voltage_max_V
            )
            if rng.random() < 0.25:
                holds = [
                    self.hold(level_V, 0.3, 4) for level_V in (near_V, (near_V + resting_V) / 2)
                ]
                return self.repeated(holds, total_s)
            first = [self.current(5, 30)] if rng.random() < 0.6 else []
            return [*first, self.hold(pick(rng, [end_V, near_V]), 40, 80)]
        low_A, top_A = self.range_A("discharge")
        self.duration_s += 50
        level_A = rng.uniform(2 * low_A, max(top_A / 3, 2 * low_A))
        span = f"from {pick(rng, ['100 Hz', '5 Hz', '0.8 Hz'])} to 0.2 Hz with 3 per decade"
        return [f"Sweep at {level_A:.4f} A {span}", self.current(10, 30)]


def draw(seed, *, with_fault):
    """Returns the scenario of a seed. The bench is drawn again until it can drive the cell."""
    rng = np.random.default_rng([seed, with_fault])
    cell, is_bounded = draw_cell(rng, with_coin_cells=seed in SMU_SEEDS), rng.random() < 0.7
    drawers = {MULTIMETER_SEEDS: draw_multimeter_bench, SMU_SEEDS: draw_smu_bench}
    draw_its_bench = next((x for seeds, x in drawers.items() if seed in seeds), draw_bench)
    charging_share = pick(rng, [0.0, 0.0, 0.3, 0.7, 1.0, 1.0])
    while True:
        bench, parts = draw_its_bench(rng)
        limits = OperatingLimits(load_cell(cell).value, load_bench(bench).value)
        writer = StepWriter(rng, limits, is_bounded, charging_share)
        # What an instrument may draw when set to nothing, or when off, must be small for the cell.
        stray_A = max(limits.floor_A("charge"), limits.floor_A("discharge"), limits.bench.drain_A)
        if stray_A < cell["capacity_Ah"] / 2:
            break
    # Most runs start near the limit that they head for.
    headroom = log_uniform(rng, 0.003, 0.3) if rng.random() < 0.6 else rng.random()
    soc = 1 - headroom if charging_share > 0.5 else headroom
    shape = pick(rng, SHAPES if "shunt" in parts else SHAPES[:-1])
    steps = writer.write(
        shape, np.interp(soc, cell["simulation"]["soc"], cell["simulation"]["ocv_V"])
    )
    is_bounded = is_bounded and shape != "sweep"
    fault = None
    if with_fault:
        has = parts | {bench["load"]["model"]} if "load" in bench else parts
        has |= {"sense leads"} if parts & {"daq", "voltmeter", "smu"} else set()
        absent = {name for part, names in NEEDS.items() if part not in has for name in names}
        if "smu" in parts:  # it too can report an overrange, but only a DAQ's reading can freeze
            absent = absent - {"overrange-load"} | (
                {"frozen-reading"} if "daq" not in has else set()
            )
        names = [name for name in FAULTS if name not in absent]
        weights = np.array([WEIGHTS.get(name, 1.0) for name in names])
        fault = str(rng.choice(names, p=weights / weights.sum()))
    fault_s = round(rng.uniform(0, min(writer.duration_s + 5, 80)), 2)
    return Scenario(seed, bench, parts, cell, shape, steps, is_bounded, soc, fault, fault_s)
