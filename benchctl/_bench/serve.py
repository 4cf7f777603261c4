"""The public function `serve`: offers the simulated bench as instruments on loopback ports."""

import json
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from benchctl._bench.simulated import SimulationSetup
from benchctl._settings.load import Settings, load_bench, load_cell
from benchctl._settings.plan import require_soc
from benchctl._settings.toml import read_text
from benchctl._system.atomic_write import write_atomically
from drivers.clock import RealClock
from drivers.errors import InputError
from drivers.specs.bench_spec import BenchSpec
from drivers.text import PathLike
from sim_instruments.rig import Rig
from sim_instruments.served.served_rig import ServedRig

_FIRST_LINE = "# Written by `benchctl sim serve`. The ports hold for as long as it runs."
_STATE_PERIOD_S = 0.1
_MAX_SPEED = 100.0
_MAX_SAMPLE_RATE_HZ = 20_000.0


class ServedBench:
    """The simulated instruments that `serve` is serving.

    Attributes:
        bench_file: The bench file with their addresses, to pass as `bench` to `run` or `doctor`.
    """

    def __init__(self, rig: Rig, bench_file: Path) -> None:
        self._rig = rig
        self.bench_file = bench_file

    def state(self) -> dict[str, Any]:
        """Returns the true state of the simulated bench, free of measurement errors.

        Returns:
            A dictionary with "supply_on", "load_on", "relays_closed", "heater_W" and the cell's
            "current_A", "voltage_V", "soc" and "temperature_degC".
        """
        return self._rig.state()

    def inject(self, fault: str) -> None:
        """Makes a fault happen now.

        Args:
            fault: One of the names in `benchctl.catalog()["faults"]`.

        Raises:
            InputError: There is no fault of that name.
        """
        self._rig.inject(fault)


@contextmanager
def serve(
    *,
    cell: Settings,
    write_bench: PathLike,
    bench: Settings | None = None,
    soc: float = 1.0,
    speed: float = 1.0,
    seed: int = 0,
    state: PathLike | None = None,
    faults: Iterable[str] = (),
) -> Iterator[ServedBench]:
    """Serves simulated instruments on loopback ports during a `with` block.

    Args:
        cell: The cell to simulate: a built-in name, a cell file, a dictionary of what it would
            hold, or a fitted model's JSON file.
        write_bench: The bench file to write, with the addresses of the served instruments.
        bench: The bench to simulate, as a file or a dictionary. The default is the fully equipped
            simulated bench.
        soc: The cell's state of charge at the start, 0 to 1.
        speed: How many times faster than real time the simulation runs, 1 to 100.
        seed: The random seed for the errors of the simulated instruments.
        state: A JSON file that is rewritten with `ServedBench.state()` ten times a second.
        faults: Faults to inject, each as `"NAME@SECONDS"` in simulated time.

    Yields:
        A `ServedBench`.

    Raises:
        InputError: An argument or a file was refused, or `write_bench` or `state` names an existing
            file that `serve` did not write.
    """
    require_soc(soc)
    if not 1 <= speed <= _MAX_SPEED:
        raise InputError(f"A speed of {speed:g} is outside 1 to {_MAX_SPEED:g}.")
    bench_file, state_file = Path(write_bench), Path(state) if state else None
    for path, opening in ((bench_file, _FIRST_LINE), (state_file, '{"supply_on"')):
        if path and path.exists() and not opening.startswith(read_text(path)[: len(opening)]):
            raise InputError(f"{path} exists and is not from `sim serve`. Choose another name.")
    the_cell, fields = load_cell(cell).value, load_bench(bench).value.model_dump()
    if daq := fields["daq"]:
        daq["sample_rate_Hz"] = min(daq["sample_rate_Hz"], _MAX_SAMPLE_RATE_HZ / speed)
    spec = BenchSpec.model_validate(fields | {"time_scale": float(speed)})
    simulation = SimulationSetup.for_cell(the_cell, soc, seed, faults)
    served = ServedRig(simulation.rig(the_cell, spec, RealClock(speed)))
    done = threading.Event()
    updater = _RigUpdater(served.rig, simulation, state_file)
    thread = threading.Thread(target=updater.update_until, args=(done,), daemon=True)
    try:
        updater.update()
        thread.start()
        table = served.spec.model_dump(mode="json", exclude_defaults=True)
        write_atomically(
            bench_file, "\n".join([_FIRST_LINE, *_toml_lines({"format_version": 1} | table)])
        )
        yield ServedBench(served.rig, bench_file)
    finally:
        done.set()
        if thread.ident:
            thread.join()
        served.stop()


class _RigUpdater:
    """Injects the faults that are due and writes the state file."""

    def __init__(self, rig: Rig, simulation: SimulationSetup, state_file: Path | None) -> None:
        self._rig = rig
        self._state_file = state_file
        self._faults = sorted((rig.clock.now_s() + s, name) for name, s in simulation.faults)

    def update(self) -> None:
        """Injects the faults that are due and writes the state file, once."""
        while self._faults and self._faults[0][0] <= self._rig.clock.now_s():
            self._rig.inject(self._faults.pop(0)[1])
        if self._state_file:
            write_atomically(self._state_file, json.dumps(self._rig.state()))

    def update_until(self, done: threading.Event) -> None:
        """Repeats the update periodically until `done` is set."""
        while not done.wait(_STATE_PERIOD_S - time.monotonic() % _STATE_PERIOD_S):
            with suppress(OSError):  # on Windows, while a reader has the file open
                self.update()


def _toml_lines(table: dict[str, Any], name: str = "") -> Iterator[str]:
    if name:
        yield f"\n[{name}]"
    for key, value in table.items():
        if not isinstance(value, dict):
            yield f"{_toml_key(key)} = {json.dumps(value, ensure_ascii=False)}"
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _toml_lines(value, f"{name}.{key}".lstrip("."))


def _toml_key(key: str) -> str:
    return key if key.isidentifier() else json.dumps(key)
