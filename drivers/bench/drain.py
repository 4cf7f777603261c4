"""The warnings for a bench whose supply drains the cell as soon as it is switched off."""

from drivers.specs.bench_spec import BenchSpec

DISCONNECT_NOW = "DISCONNECT THE CELL NOW"


def describe_drain(spec: BenchSpec, capacity_Ah: float | None) -> str:
    """Says what the supply draws and how soon that empties a cell, or "" if it draws nothing."""
    if not spec.drain_A:
        return ""
    supply, drain_A = spec.sources[0], spec.drain_A
    text = (
        f"With no relay or series diode, the {supply.ratings.name} draws {drain_A:g} A from the "
        "cell whenever it is off, in standby or tripped, and its readback does not show that"
    )
    most_A = max((x.sink_current_A or 0.0 for x in supply.profile.modules.values()), default=0.0)
    if supply.module is None and most_A > drain_A:
        text += f" (some output modules draw {most_A:g} A)"
    if capacity_Ah is None:
        return f"{text}. That empties a cell in {1 / drain_A:.2g} h for each Ah that it holds."
    hours = float(f"{capacity_Ah / drain_A:.2g}")
    return f"{text}. That empties a full cell of {capacity_Ah:g} Ah in {hours:g} h."


def warn_at_ending(spec: BenchSpec, capacity_Ah: float | None = None) -> str:
    """Returns what every ending must say on such a bench, or "" on any other."""
    drain = describe_drain(spec, capacity_Ah)
    return drain and f"{DISCONNECT_NOW}: the bench is not safe. {drain}"
