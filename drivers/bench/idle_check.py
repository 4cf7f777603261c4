"""Measures whether a bench that has been switched off is really at rest.

An instrument's "off" and a relay's open command say nothing of a welded contact. So the shunt and
both ammeters must read no current, and no instrument may see the cell behind its open relay. Each
function returns what it found wrong, or None. It raises `BenchFault` if it cannot measure.
"""

import statistics

from drivers.clock import Clock
from drivers.instruments import CurrentPath, Source
from drivers.sampler import Sampler
from drivers.specs.bench_spec import BenchSpec
from drivers.specs.daq_spec import LARGEST_SHUNT_OFFSET_V
from drivers.text import with_prefix

_DECAY_S = 1.0  # for a current to die away, beyond an instrument's own settling time
_RETRY_S = 0.1
_QUIET_READINGS = 2  # in a row, so that one false reading of zero proves nothing
_ROWS_AT_A_TIME = 3
_LOWEST_CELL_V = 0.5
_DROOP_SHARE = 0.05  # more than a cell relaxes in the seconds after a charge


def current_in_instrument(source: Source, clock: Clock) -> str | None:
    """Reads an instrument's ammeter until it shows no current, or that has had time to decay."""
    meter = source.ratings.current_readback
    limit_A = meter.bound(0.0) + meter.scatter
    deadline_s, quiet = clock.now_s() + source.ratings.settle_s + _DECAY_S, 0
    was_late = False
    while quiet < _QUIET_READINGS:
        is_late = clock.now_s() > deadline_s
        current_A = abs(source.measure_current())
        quiet = quiet + 1 if current_A <= limit_A else 0
        if not quiet:
            if was_late:
                return (
                    f"{with_prefix(current_A, 'A', '.2f')} still flows through the "
                    f"{source.ratings.name}"
                )
            was_late = is_late
            clock.sleep(_RETRY_S)
    return None


def current_in_shunt(sampler: Sampler, spec: BenchSpec) -> str | None:
    """Reads the shunt until it shows no current. It starts the DAQ if no run has done so."""
    assert spec.shunt
    if not sampler.identity:
        sampler.start()
    limit_A = spec.shunt.drift_A + spec.rated_accuracy.charge_current.scatter
    if not sampler.current_zero_A:
        limit_A += LARGEST_SHUNT_OFFSET_V / spec.shunt.resistance_ohm
    start_s = sampler.now_s()
    while True:
        # Rows from before the switching off may still be waiting, and are passed over.
        rows = sampler.peek(_ROWS_AT_A_TIME)
        sampler.advance(len(rows))
        time_s, current_A = float(rows.time_s[-1]), abs(float(rows.current_A[-1]))
        if time_s > start_s and not current_A > limit_A:
            return None
        if time_s > start_s + _DECAY_S:
            return f"{with_prefix(current_A, 'A', '.2f')} still flows through the shunt"


def cell_behind_relay(
    source: Source, path: CurrentPath, clock: Clock, decay_s: float
) -> str | None:
    """Watches an instrument's terminals for up to `decay_s`.

    The voltage on its capacitors falls once the relay is open, and that of a cell does not.
    """
    scatter_V = 2 * source.ratings.voltage_readback.scatter
    deadline_s = clock.now_s() + decay_s
    readings_V = [abs(source.measure_voltage()) for _ in range(_QUIET_READINGS)]
    while True:
        fallen_V = (1 - _DROOP_SHARE) * statistics.median(readings_V[:3]) - scatter_V
        voltage_V = max(readings_V[-_QUIET_READINGS:])
        if voltage_V <= max(_LOWEST_CELL_V, fallen_V):
            return None
        if clock.now_s() > deadline_s:
            return (
                f"the {source.ratings.name} still sees {voltage_V:.2f} V, so the {path} relay is "
                "welded or bypassed"
            )
        clock.sleep(_RETRY_S)
        readings_V.append(abs(source.measure_voltage()))
