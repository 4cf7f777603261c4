"""The overview of a file, from the dictionary that `info` returns."""

from collections.abc import Iterator
from typing import Any

from analysis.presentation.labels import label_fields
from analysis.presentation.overview import Overview, TextTable, TitledTable
from analysis.presentation.units import format_range, format_value
from drivers.text import in_ascii, one_line, spell_symbols
from sequences.language.value_parser import format_duration

# A line is shown if all of its keys are known.
_LINES = {
    "File": "{file}",
    "Format": "{format}",
    "Test": "{sequence}",
    "Cell": "{cell} (rated {capacity})",
    "Started": "{start_time_utc}, with benchctl {benchctl_version}",
    "Status": "{status}",
    "Rows": "{rows:,} in {duration}",
    "Voltage": "{voltage_min_V:.4f} to {voltage_max_V:.4f} V",
    "Current": "{current}",
    "C-rate": "{c_rate_min:.5g} to {c_rate_max:.5g} C",
    "Power": "{power}",
    "Temperature": "{temperature_min_degC:.1f} to {temperature_max_degC:.1f} degC",
    "Net charge": "{net_charge}",
    "Points": "{points}",
    "Frequency": "{freq_min_Hz:.6g} to {freq_max_Hz:.6g} Hz",
}
# For each table, the heading of each key. Text comes last, where its length shifts nothing.
_TABLES = {
    "steps": {
        "step": "Step",
        "start_s": "Start / s",
        "end_s": "End / s",
        "ended_by": "Ended by",
        "text": "Instruction",
    },
    "events": {"time_s": "Time / s", "kind": "Kind", "message": "Message"},
    "sweeps": {
        "points": "Points",
        "freq_min_Hz": "Lowest / Hz",
        "freq_max_Hz": "Highest / Hz",
        "soc": "SOC",
        "voltage_V": "Voltage / V",
        "temperature_degC": "T / degC",
    },
    "curves": {
        "current_A": "Current / A",
        "c_rate": "C-rate",
        "points": "Points",
        "charge_max_Ah": "Charge / Ah",
        "voltage_min_V": "Lowest / V",
        "voltage_max_V": "Highest / V",
    },
}
_BRIEF_ROWS = {"steps": 3, "events": 3, "sweeps": 10, "curves": 10}


def of_file(info: dict[str, Any], verbose: bool = False, max_rows: int | None = None) -> Overview:
    """Says what a file holds and how it was read.

    `verbose` adds a run's instruments, and gives each table up to `max_rows` rows, or all.
    """
    fields = list(_fields(info))
    for role, identity in info.get("instruments", {}).items() if verbose else ():
        fields.append(("DAQ" if role == "daq" else in_ascii(role.capitalize()), in_ascii(identity)))
    tables = [
        _table(name, info[name], max_rows if verbose else _BRIEF_ROWS[name])
        for name in _TABLES
        if info.get(name)
    ]
    if info["read_as"]:
        rows = [[name, in_ascii(text)] for name, text in info["read_as"].items()]
        tables.append(TitledTable("", TextTable(["Quantity", "Read as"], rows), 2))
    return Overview(fields, tables, notices=[in_ascii(each) for each in info["notices"]])


def _fields(info: dict[str, Any]) -> Iterator[tuple[str, str]]:
    known = {name: value for name, value in info.items() if value is not None}
    known["format"] += " (simulated)" * bool(known.get("simulated"))
    if "duration_s" in known:
        known["duration"] = format_duration(known["duration_s"])
    for name in ("capacity", "net_charge"):
        if f"{name}_Ah" in known:
            known[name] = format_value(known[f"{name}_Ah"], "Ah", 5)
    for name, unit in (("current", "A"), ("power", "W")):
        if f"{name}_min_{unit}" in known:
            low, high = known[f"{name}_min_{unit}"], known[f"{name}_max_{unit}"]
            known[name] = format_range(low, high, unit, 5)
    if "current" in known and known.get("current_source"):
        known["current"] += f" (measured by: {known['current_source']})"
    for label, template in _LINES.items():
        try:
            text = template.format_map(known)
        except KeyError:
            continue
        yield label, text if label == "File" else in_ascii(text)
        if label == "Cell":
            yield from ((one_line(name), one_line(x)) for name, x in label_fields(known))


def _table(name: str, rows: list[dict[str, Any]], max_rows: int | None) -> TitledTable:
    shown = rows[-max_rows:] if max_rows else rows
    title = name.capitalize() + f" (the last {len(shown)} of {len(rows)})" * (shown != rows)
    keys = [key for key in _TABLES[name] if any(row.get(key) is not None for row in shown)]
    cells = [[_format_cell(row.get(key)) for key in keys] for row in shown]
    left = len(keys) if name in ("steps", "events") else 0
    return TitledTable(title, TextTable([_TABLES[name][key] for key in keys], cells), left)


def _format_cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.8g}"
    return "-" if value is None else one_line(spell_symbols(str(value)))
