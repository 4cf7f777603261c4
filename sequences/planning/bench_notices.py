"""The notices of pre-flight that concern the cell and the bench, whatever the test is."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from drivers.specs.voltmeter_spec import VoltmeterProfile
from sequences.planning.current_limits import OperatingLimits
from sequences.planning.smu_notices import smu_notices
from sequences.planning.supply_notices import overvoltage_notices, supply_notices
from sequences.planning.unattended_notices import unattended_notices

_HIGHEST_CELL_V = 4.5
_NOTABLE_STRAY_C_RATE = 0.5
_NOTABLE_EXCESS_V = 0.005
_NOTABLE_DAILY_SHARE = 1e-4


def bench_notices(limits: OperatingLimits) -> Iterator[str]:
    """Yields all that the user must know before running any test of this cell on this bench."""
    bench = limits.bench
    yield from _cell_notices(limits)
    yield from smu_notices(bench.smu.profile, limits) if bench.smu else unattended_notices(limits)
    if bench.rated_accuracy.temperature is None:
        yield "The bench has no temperature sensor: temperature limits are not watched."
    if not bench.smu:
        yield from _voltage_reading_notices(limits)
        yield from supply_notices(limits)
        yield from overvoltage_notices(limits)
    yield from _certificate_notices(limits)


def protection_notices(limits: OperatingLimits) -> list[str]:
    """Returns those of `bench_notices` that say how far a supply and a load protect the cell."""
    return [*unattended_notices(limits), *overvoltage_notices(limits)]


def _cell_notices(limits: OperatingLimits) -> Iterator[str]:
    cell = limits.cell
    if cell.voltage_max_V > _HIGHEST_CELL_V:
        yield (
            f"voltage_max_V is {cell.voltage_max_V:g} V, more than a single lithium-ion "
            "cell takes. If it is a pack, benchctl does not watch its cells one by one."
        )
    if cell.disabled_checks:
        yield f"The cell file switches these checks off: {', '.join(cell.disabled_checks)}."
    stray_A = max(limits.floor_A("charge"), limits.floor_A("discharge"), limits.bench.drain_A)
    if stray_A > _NOTABLE_STRAY_C_RATE * cell.capacity_Ah:
        yield (
            f"This bench is coarse for a cell of {cell.capacity_Ah:g} Ah: it may draw or "
            f"give {1000 * stray_A:.0f} mA more than is set, which can take the cell outside its "
            "window before the run stops."
        )


def _voltage_reading_notices(limits: OperatingLimits) -> Iterator[str]:
    bench = limits.bench
    if bench.voltmeter:
        yield from _voltmeter_notices(bench.voltmeter.profile, limits)
    elif bench.daq is None:
        error_V = bench.rated_accuracy.voltage.bound(limits.cell.voltage_max_V)
        yield (
            f"Without a DAQ the voltage is read every {bench.row_s:g} s and may be "
            f"{1000 * error_V:.0f} mV off, at the cell's limits too."
        )


def _voltmeter_notices(meter: VoltmeterProfile, limits: OperatingLimits) -> Iterator[str]:
    yield (
        f"The {meter.name} reads the voltage every {limits.bench.row_s:g} s, so a limit is seen "
        "that much later, and nothing faster is resolved."
    )
    input_A = limits.cell.voltage_max_V / meter.input_resistance_ohm
    if (share := 24 * input_A / limits.cell.capacity_Ah) > _NOTABLE_DAILY_SHARE:
        yield (
            f"The input of the {meter.name} draws {1e6 * input_A:.2g} uA from the cell, or "
            f"{100 * share:.2g} % of its capacity a day, which is not counted."
        )


def _certificate_notices(limits: OperatingLimits) -> Iterator[str]:
    bench, top_V = limits.bench, limits.cell.voltage_max_V
    for table, each in bench.calibration.given():
        if warning := each.date_warning(date.today()):
            yield f"Certificate {each.certificate} under [calibration.{table}] {warning}."
    excess_V = float(bench.metrology.corrections.voltage.corrected(np.array(top_V))) - top_V
    if excess_V > _NOTABLE_EXCESS_V:
        yield (
            f"By its certificate the voltage reads {1000 * excess_V:.0f} mV low. Limits and steps "
            "go by the uncorrected reading, so lower voltage_max_V by that."
        )
