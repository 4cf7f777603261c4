"""Selects the tables and rows of an analysis that are shown by default, with titles and notes."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from analysis.preprocessing.timeline import group_by, same_current
from analysis.presentation import result_tables
from analysis.presentation.overview import TextTable
from analysis.presentation.selection import (
    Row,
    group_by_current,
    is_life_test,
    is_storage_test,
    is_titration,
    pulses_nearest_1c,
    row_current_A,
    rows_at_reference_temperature,
)
from analysis.results.analyze import Analysis
from analysis.results.resistance import Resistance

_MAX_ROWS = 30
_MAX_INCIDENTAL_ROWS = 6
# A test gives several tables. The first of these with more than one row is what it was run for.
_TABLES_BY_PRIORITY = (
    *("storage", "gitt", "resistance", "cycling", "cycles", "hysteresis", "relaxation"),
    *("pulses", "ocv", "charges", "peukert", "dqdv"),
)
_DIRECT_METHOD_NOTE = (
    "SOC, OCV and R0 hold at a pulse's start, R1 and C1 at its end. Where the cell changes "
    "during a pulse, that widens the uncertainty of R1 and C1; `benchctl fit` allows for it."
)
_GITT_NOTE = (
    "The diffusion time is L^2/D, with L the active material's volume over its surface. For "
    "spheres, R^2/D is nine times that. In a full cell it blends both electrodes and the "
    "electrolyte. It does not hold for a pulse flagged `long`."
)
_POWER_NOTE = (
    "Power is that of a pulse that would just reach the cell's voltage limit at the last time in "
    "the table. It ignores the cell's current rating, which is often reached first."
)


class Section(NamedTuple):
    """Selected rows of one analysis table, with a title and an optional note."""

    table: str
    title: str
    rows: Sequence[Any]
    note: str = ""
    untruncated: tuple[str, Sequence[Any]] | None = None
    """The plain title and all the rows, if `rows` holds only the first and the last."""

    @property
    def text_table(self) -> TextTable:
        return result_tables.table(self.table, self.rows)


def sections(analysis: Analysis) -> list[Section]:
    """Selects a few tables that each fit on a screen, however long the run was."""
    storage = _truncated_section("storage", "Storage", analysis.storage)
    if is_storage_test(analysis):
        return [each for each in (storage, *_resistance_sections(analysis)) if each.rows]
    found = [
        *_cycle_sections(analysis),
        storage,
        _truncated_section(
            "relaxation", "Relaxation: distance from the rest's end voltage", analysis.relaxation
        ),
        *_ocv_sections(analysis),
        _dqdv_section(analysis),
        *_resistance_sections(analysis),
        *_pulse_sections(analysis),
    ]
    return [each for each in found if each.rows]


def by_priority(found: list[Section]) -> list[Section]:
    """Sorts sections so that the one for which the test was most likely run comes first."""
    return sorted(found, key=lambda x: (len(x.rows) < 2, _TABLES_BY_PRIORITY.index(x.table)))


def _truncated_section(table: str, title: str, rows: Sequence[Any], note: str = "") -> Section:
    """Makes a section that keeps only the first and last rows if there are too many."""
    if len(rows) <= _MAX_ROWS:
        return Section(table, title, rows, note)
    half = _MAX_ROWS // 2
    some = f"{title} (the first and last {half} of {len(rows)})"
    return Section(table, some, [*rows[:half], *rows[-half:]], note, untruncated=(title, rows))


def cycling_section(analysis: Analysis) -> Section:
    """The table of every cycle, or its first and last rows."""
    return _truncated_section("cycling", "Cycles", analysis.cycling)


def _cycle_sections(analysis: Analysis) -> Iterator[Section]:
    """A test of cycle life shows `cycling` alone. Others add it if it says more than `cycles`."""
    if is_life_test(analysis):
        yield cycling_section(analysis)
        return
    yield from _charge_sections(analysis)
    yield _truncated_section(
        "cycles", "Full discharges, and the charge after each", analysis.cycles
    )
    discharges = sum(each.discharge.value is not None for each in analysis.cycling)
    if analysis.cycle_life is None:  # a pulse test and a drive cycle are not cycles to compare
        discharges -= analysis._history.stepwise_discharges
    is_cycled = discharges > max(len(analysis.cycles), 1) and not analysis.resistance
    if is_cycled or analysis.mass_g is not None:
        yield cycling_section(analysis)
    yield Section("peukert", "Peukert's law", _sort_by_temperature(analysis.peukert))


def _charge_sections(analysis: Analysis) -> Iterator[Section]:
    """Shows all charges if they are few, or else the largest at each current.

    When there are many, most of them only prepare the cell for other tests.
    """
    if len(analysis.charges) <= _MAX_INCIDENTAL_ROWS:
        yield Section("charges", "Charges to the top voltage", analysis.charges)
        return
    kept: list[Any] = []
    rows = [x for x in rows_at_reference_temperature(analysis.charges) if x.current.value]
    for row in sorted(rows, key=lambda each: -(each.charge.value or 0)):
        if not any(same_current(row_current_A(row), row_current_A(each)) for each in kept):
            kept.append(row)
    kept.sort(key=row_current_A)
    yield _truncated_section("charges", "The largest charge at each current", kept)


def _ocv_sections(analysis: Analysis) -> Iterator[Section]:
    if is_titration(analysis):
        yield _truncated_section("gitt", "GITT", analysis.gitt, _GITT_NOTE)
        if not analysis.hysteresis:
            return
    slow = any(point.rest_s == 0 for point in analysis.ocv)
    note = "From a slow sweep, so the voltages include the drop under load." if slow else ""
    if not analysis.hysteresis:
        yield _truncated_section(
            "ocv", "Open-circuit voltage", rows_at_reference_temperature(analysis.ocv), note
        )
        return
    title = "Open-circuit voltage after discharge and after charge"
    yield _truncated_section(
        "hysteresis", title, rows_at_reference_temperature(analysis.hysteresis), note
    )
    groups = group_by(analysis.hysteresis, lambda row: row.temperature_degC).values()
    if len(groups) > 1:
        widest = [max(group, key=lambda row: row.gap.value or 0.0) for group in groups]
        yield Section(
            "hysteresis", "The largest hysteresis at each temperature", _sort_by_temperature(widest)
        )


def _dqdv_section(analysis: Analysis) -> Section:
    rows = rows_at_reference_temperature(analysis.dqdv)
    curves = group_by(rows, lambda row: row.direction).values()
    peaks = [max(curve, key=lambda row: row.dqdv.value or 0.0) for curve in curves]
    return Section("dqdv", "The highest peak of dQ/dV", peaks)


def _resistance_sections(analysis: Analysis) -> Iterator[Section]:
    rows = analysis.resistance
    if len(rows) <= _MAX_ROWS:
        yield Section("resistance", "Pulse resistance and power", rows, _POWER_NOTE)
        return
    near_1c, reference = pulses_nearest_1c(analysis), rows_at_reference_temperature(rows)
    yield _truncated_section(
        "resistance", "Pulse resistance and power over SOC", rows_at_reference_temperature(near_1c)
    )
    levels = [_nearest_half_charge(each) for each in group_by_current(reference)]
    yield Section(
        "resistance", "Pulse resistance at each current, near half charge", levels, _POWER_NOTE
    )
    groups = group_by(near_1c, lambda row: row.temperature_degC).values()
    if len(groups) > 1:
        middles = [_nearest_half_charge(group) for group in groups]
        yield Section(
            "resistance",
            "Pulse resistance at each temperature, near half charge",
            _sort_by_temperature(middles),
        )


def _pulse_sections(analysis: Analysis) -> Iterator[Section]:
    """Shows the direct method's pulses, unless the recording has results of other tests.

    In other tests, most currents that follow a rest are not meant as pulses.
    """
    others = analysis.cycles or analysis.relaxation or analysis.hysteresis or is_life_test(analysis)
    if not (others or is_titration(analysis)) and len(analysis.resistance) <= _MAX_INCIDENTAL_ROWS:
        title = "Circuit parameters read directly from each pulse"
        yield _truncated_section("pulses", title, analysis.pulses, _DIRECT_METHOD_NOTE)


def _nearest_half_charge(rows: Sequence[Resistance]) -> Resistance:
    return min(rows, key=lambda row: abs((row.soc.value or 0.0) - 0.5))


def _sort_by_temperature(rows: Sequence[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: row.temperature_degC or 0.0)
