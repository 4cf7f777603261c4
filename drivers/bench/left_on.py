"""Finds out whether an instrument was left on, before connecting to it switches it off."""

import statistics
import time
from dataclasses import dataclass
from functools import partial

from drivers.bench.bench import Bench
from drivers.devices.smu import SourceMeasureUnit
from drivers.instruments import PATHS, CurrentPath

_DEADLINE_S = 3.0  # a current that nothing supervises goes on for this much longer at most
_READINGS = 3


@dataclass(frozen=True)
class LeftOn:
    """An instrument that was found on, and what its own meters read."""

    path: CurrentPath
    current_A: float
    """Positive is charge. It is 0 if the ammeter cannot tell it from none."""
    voltage_V: float
    unix_s: float


def find_left_on(bench: Bench) -> LeftOn | None:
    """Asks the instruments, and changes no setting. One that does not answer is passed over."""
    tasks = (
        [partial(_read_smu, bench.smu)] if bench.smu else [partial(_read, bench, x) for x in PATHS]
    )
    found = bench.clock.results_within(tasks, _DEADLINE_S)
    return max(filter(None, found), key=lambda each: abs(each.current_A), default=None)


def _read_smu(smu: SourceMeasureUnit) -> LeftOn | None:
    smu.identify()
    if (reading := smu.read_as_found()) is None:
        return None
    path: CurrentPath = "charge" if reading.current_A > 0 else "discharge"
    return LeftOn(path, reading.current_A, reading.voltage_V, time.time())


def _read(bench: Bench, path: CurrentPath) -> LeftOn | None:
    source = bench.source(path)
    source.identify()
    if not source.is_on():
        return None
    current_A = statistics.median(source.measure_current() for _ in range(_READINGS))
    ratings = source.ratings
    error_A = ratings.current_readback.bound(0.0)
    idle_A = ratings.current_min_A + ratings.current_setting.bound(0.0) + error_A
    if path == "charge" and bench.spec.parks_supply and current_A <= idle_A:
        return None  # it idles like this throughout a run, also while the load discharges
    if current_A <= error_A:
        current_A = 0.0
    voltage_V = statistics.median(source.measure_voltage() for _ in range(_READINGS))
    return LeftOn(path, current_A if path == "charge" else -current_A, voltage_V, time.time())
