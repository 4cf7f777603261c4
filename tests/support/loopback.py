"""The real drivers, through the real pyvisa-py and nidaqmx, against a rig on loopback ports."""

import time
from contextlib import contextmanager

from benchctl._bench.simulated import SimulationSetup
from benchctl._settings.load import load_bench, load_cell
from drivers.bench.hardware import hardware_bench
from drivers.clock import RealClock
from dry_runs import full_bench
from sim_instruments.served.served_rig import ServedRig


@contextmanager
def served_rig(bench=None, *, speed=20.0, soc=0.6):
    fields = (bench or full_bench()) | {"time_scale": speed, "visa": {"timeout_s": 0.4}}
    cell = load_cell("lg-hg2").value
    rig = SimulationSetup.for_cell(cell, soc, 0).rig(
        cell, load_bench(fields).value, RealClock(speed)
    )
    served = ServedRig(rig)
    try:
        yield served
    finally:
        served.stop()


@contextmanager
def client(served, listener=None, **changes):
    """`changes` are merged into the tables of the bench file."""
    fields = served.spec.model_dump()
    for name, change in changes.items():
        fields[name] = fields[name] | change
    bench = hardware_bench(load_bench(fields).value, listener)
    try:
        yield bench
    finally:
        bench.close()


def seconds_until(condition, patience_s=30.0):
    start = time.monotonic()
    asked = start
    while not condition():
        now = time.monotonic()
        assert now - start < patience_s, f"not so after {patience_s} s"
        # A costly condition, such as reading a run, must leave the processor to what it waits for.
        time.sleep(min(max(4 * (now - asked), 0.005), 0.25))
        asked = time.monotonic()
    return time.monotonic() - start
