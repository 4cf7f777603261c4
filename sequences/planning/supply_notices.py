"""What the user must know about the supply: its wiring to the cell, and its protection."""

from collections.abc import Iterator

from drivers.bench.drain import describe_drain
from drivers.specs.bench_spec import BenchSpec
from sequences.planning.current_limits import OperatingLimits

_HARMLESS_EXCESS_V = 0.2  # a protection board for a 4.2 V cell opens by about 4.3 to 4.4 V


def wiring_notices(bench: BenchSpec, capacity_Ah: float | None) -> Iterator[str]:
    """Yields a warning for each way in which the supply is not fit to be wired as it is."""
    supply = bench.sources[0]
    if drain := describe_drain(bench, capacity_Ah):
        yield (
            f"{drain} Connect the cell only for the run, and disconnect it as soon as the run "
            "ends, however it ends. It is safer to fit relays, or to fit a diode and give "
            "`series_diode_V` under [supply]."
        )
    if supply.profile.needs_series_diode and not supply.series_diode_V:
        yield (
            f"The manual of the {supply.ratings.name} forbids wiring it straight to a source of "
            "current such as a cell, which can damage it. Fit a diode in its positive lead, and "
            "give `series_diode_V` under [supply]."
        )


def supply_notices(limits: OperatingLimits) -> Iterator[str]:
    """Yields the notices about the supply's wiring, and about a supply that stays on at rest."""
    bench, ratings = limits.bench, limits.bench.sources[0].ratings
    yield from wiring_notices(bench, limits.cell.capacity_Ah)
    if bench.parks_supply:
        yield (
            f"During the run the {ratings.name} stays on, so a rest charges the cell with its "
            f"least current, {1000 * ratings.current_min_A:.0f} +/- "
            f"{1000 * ratings.current_setting.size('offset'):.0f} mA. A rest's rows show 0 A, but "
            "charge_Ah and the SOC count that current."
        )


def overvoltage_notices(limits: OperatingLimits) -> Iterator[str]:
    """Yields a warning if the supply's over-voltage protection would act too late for the cell."""
    bench, cell, supply = limits.bench, limits.cell, limits.bench.sources[0]
    if supply.profile.commands.get("set_protection"):
        level_V = max(limits.overvoltage_level_V, supply.profile.protection_min_V)
        latest_V = level_V + limits.overvoltage_error_V(level_V)
        latest_V += bench.series_diode_V  # which drops little at a small current
        if latest_V > cell.voltage_max_V + _HARMLESS_EXCESS_V:
            yield (
                f"The over-voltage protection of the {supply.ratings.name} is too coarse to "
                "protect the cell: set clear of false trips, it may not act below "
                f"{latest_V:.2f} V."
            )
