"""What is shown of an analysis beside its tables: findings, totals, notices and budgets."""

from collections.abc import Iterable, Iterator
from typing import Any

from analysis.preprocessing.timeline import group_by
from analysis.presentation import result_tables
from analysis.presentation.key_results import from_totals
from analysis.presentation.labels import format_mass
from analysis.presentation.sections import sections
from analysis.presentation.selection import is_life_test, is_storage_test, is_titration
from analysis.presentation.units import format_scaled, format_value
from analysis.results.analyze import TABLES, Analysis
from analysis.results.relaxation import SETTLED_PERCENT
from analysis.uncertainty.quantity import Quantity

# For each table, the results whose uncertainty budgets are shown by default.
_BUDGET_TITLES = {
    "charges": {"charge": "Charge"},
    "cycles": {"capacity": "Capacity", "coulombic_efficiency": "Coulombic efficiency"},
    "cycling": {
        "discharge": "Discharge",
        "coulombic_efficiency": "Coulombic efficiency",
        "retention": "Retention",
    },
    "peukert": {"exponent": "Peukert's exponent"},
    "relaxation": {"at_1s": "Relaxation after 1 s"},
    "ocv": {"voltage": "OCV", "soc": "SOC"},
    "hysteresis": {"gap": "Hysteresis"},
    "resistance": {"R_2s": "Resistance after 2 s", "R_10s": "Resistance after 10 s"},
    "pulses": {"R0": "R0", "R1": "R1", "C1": "C1"},
    "gitt": {"overpotential": "Overpotential", "diffusion_time": "Diffusion time"},
    "storage": {"self_discharge_rate": "Self-discharge", "calendar_fade_rate": "Calendar fade"},
}


def findings(analysis: Analysis) -> Iterator[tuple[str, str]]:
    """Yields the results that are shown as a labelled sentence instead of a table."""
    if is_life_test(analysis):
        yield from _life_findings(analysis)
    elif (verdict := analysis.preconditioning) and not is_storage_test(analysis):
        state = f"stable from cycle {verdict.stable_from_cycle}" if verdict.stable else "NOT stable"
        yield (
            "Preconditioning",
            f"{state}: cycle {verdict.last_cycle} differs from the one before by {verdict.change} "
            f"(limit {verdict.limit_percent:g} %)",
        )
    if analysis.relaxation and not is_storage_test(analysis):
        rest_s, within = analysis.advised_rest_s, f"within {SETTLED_PERCENT:g} % of its end value"
        if rest_s is None:
            yield (
                "Advised rest",
                "not found, as the rests were too short: halfway through one, the voltage was not "
                f"yet {within}",
            )
        else:
            yield "Advised rest", f"{rest_s / 60:g} min, after which the voltage is {within}"
    if analysis.mass_g is not None:
        is_active = analysis.mass_g == analysis.recording.labels.get("active_mass_g")
        yield "Mass", format_mass(analysis.mass_g) + " of active material" * is_active
    if analysis.soc_capacity_Ah is not None:
        yield "SOC refers to", f"a capacity of {format_value(analysis.soc_capacity_Ah, 'Ah')}"


def _life_findings(analysis: Analysis) -> Iterator[tuple[str, str]]:
    """Yields the figures of cycle life as labelled sentences."""
    if (life := analysis.cycle_life) is None:
        return
    retention = f"{result_tables.format_ratio(life.retention)} %"
    yield "Retention", f"{retention} in cycle {life.last_cycle}, against cycle {life.first_cycle}"
    if life.fade_rate.value is not None:
        kind = "reference" if life.basis == "reference" else "comparable"
        yield "Fade rate", f"{life.fade_rate.text()} % per cycle, over {life.cycles} {kind} cycles"
        if life.equivalent_fade_rate.value is not None:
            yield "", f"{life.equivalent_fade_rate.text()} % per equivalent full cycle"
        if life.cycles_to_80.value is None:
            yield "Cycles to 80 %", "not reached, and the fade is too small to extrapolate"
        else:
            how = "extrapolated" if life.extrapolated else "measured"
            yield "Cycles to 80 %", f"{life.cycles_to_80} ({how})"
    if life.equivalent_full_cycles.value is not None:
        yield "Throughput", f"{life.equivalent_full_cycles} equivalent full cycles"


def total_fields(analysis: Analysis, with_zeros: bool = True) -> Iterator[tuple[str, str]]:
    """Yields a labelled line on the total charge and energy in each direction."""
    for label, charge, energy in (
        ("Total discharged", analysis.discharged_Ah, analysis.discharged_Wh),
        ("Total charged", analysis.charged_Ah, analysis.charged_Wh),
    ):
        if with_zeros or charge.value:
            yield label, f"{format_scaled(charge)}, {format_scaled(energy)}"


def notices(analysis: Analysis, tables: Iterable[str]) -> list[str]:
    """Returns the notices, without those that concern only a table which is not in `tables`."""
    own = {"pulses": analysis.pulse_notices, "cycling": analysis._cycling_notices}
    hidden = [each for table in own.keys() - set(tables) for each in own[table]]
    return [each for each in analysis.notices if each not in hidden]


def format_row_counts(analysis: Analysis) -> str:
    """Lists the tables that have rows with their row counts, as in "cycles (3), ocv (21)"."""
    tables = (each for each in TABLES if each != "gitt" or is_titration(analysis))
    return ", ".join(f"{x} ({len(rows)})" for x in tables if (rows := getattr(analysis, x)))


def budgets(analysis: Analysis) -> list[tuple[str, Quantity]]:
    """Returns the titled results whose uncertainty budgets are shown by default.

    These are the totals, and the main results in the middle row of each table shown.
    """
    found = _total_quantities(analysis)
    found += _life_quantities(analysis) if is_life_test(analysis) else []
    for table, shown in group_by(sections(analysis), lambda each: each.table).items():
        for name, title in _BUDGET_TITLES.get(table, {}).items():
            if rows := [row for row in shown[0].rows if getattr(row, name).budget]:
                middle = rows[len(rows) // 2]
                position = "" if name == "soc" else _position_suffix(middle)
                found.append((f"{title}{position}", getattr(middle, name)))
    return [(title, quantity) for title, quantity in found if quantity.budget]


def quantities(analysis: Analysis, table: str | None = None) -> list[tuple[str, Quantity]]:
    """Returns every result that has a budget, with a title, from one table or from all."""
    found = [] if table else _total_quantities(analysis)
    if not table and analysis.preconditioning:
        found.append(("Change of capacity", analysis.preconditioning.change))
    found += [] if table else _life_quantities(analysis)
    found += [
        (f"{name} {number}, {key}", each)
        for name in ([table] if table else TABLES)
        for number, row in enumerate(getattr(analysis, name), start=1)
        for key, each in vars(row).items()
        if isinstance(each, Quantity)
    ]
    return [(title, quantity) for title, quantity in found if quantity.budget]


def _total_quantities(analysis: Analysis) -> list[tuple[str, Quantity]]:
    return [(each.label, each.quantity) for each in from_totals(analysis)]


def _life_quantities(analysis: Analysis) -> list[tuple[str, Quantity]]:
    """The figures of cycle life, if the instruments' part in their budgets is known."""
    if (life := analysis.cycle_life) is None or analysis.recording.accuracy is None:
        return []
    return [("Fade rate", life.fade_rate), ("Cycles to 80 %", life.cycles_to_80)]


def _position_suffix(row: Any) -> str:
    if (soc := getattr(row, "soc", None)) is not None and soc.value is not None:
        return f" (SOC {soc.value:z.2f})"
    number = getattr(row, "cycle", getattr(row, "number", None))
    return "" if number is None else f" (cycle {number})"
