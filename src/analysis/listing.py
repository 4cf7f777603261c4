"""Results as tables of ASCII text, for the terminal and the report alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from analysis.models.base import Model
from analysis.summary import Analysis
from analysis.uncertainty.quantity import significant
from analysis.validation import Validation

COVERAGE = "+/- is the expanded uncertainty for 95 % coverage."
DIRECT_METHOD = (
    "SOC, OCV and R0 hold at a pulse's start, R1 and C1 at its end. R1 and C1 are biased, beyond\n"
    "their uncertainty, where the cell changes during the pulse; `benchctl fit` allows for that."
)


class Listing(NamedTuple):
    heading: list[str]
    rows: list[list[str]]


def shown_unit(unit: str) -> tuple[str, float]:
    """The unit that people read a parameter in, and the factor that leads to it."""
    return ("mohm", 1e3) if unit == "ohm" else (unit, 1.0)


def parameter_label(name: str, unit: str) -> str:
    return f"{'OCV' if name == 'ocv' else name} / {shown_unit(unit)[0]}"


def totals(analysis: Analysis) -> list[tuple[str, str]]:
    return [
        ("Discharged", str(analysis.discharged_Ah)),
        ("Energy out", str(analysis.discharged_Wh)),
        ("Charged", str(analysis.charged_Ah)),
        ("Energy in", str(analysis.charged_Wh)),
    ]


def pulses(analysis: Analysis) -> Listing:
    units = {"ocv": "V", "R0": "ohm", "R1": "ohm", "C1": "F"}
    rows = [
        [
            f"{pulse.start_s:.1f}",
            f"{pulse.duration_s:.1f}",
            _optional(pulse.soc, 3),
            significant(pulse.current.value or 0.0, 4),
            *(getattr(pulse, name).text(shown_unit(unit)[1]) for name, unit in units.items()),
        ]
        for pulse in analysis.pulses
    ]
    labels = [parameter_label(name, unit) for name, unit in units.items()]
    return Listing(["Start / s", "For / s", "SOC", "I / A", *labels], rows)


def parameters(model: Model) -> Listing:
    """At the knots of the coarsest table, from full to empty. C stands for a pair's tau."""
    tables = {
        name: table
        for name, table in model.tables.items()
        if not (name.startswith("tau") and name.replace("tau", "C") in model.tables)
    }
    rows = []
    for soc in min((table.soc for table in tables.values()), key=len)[::-1]:
        row = [f"{soc:.2f}"]
        for table in tables.values():
            knots, factor = np.flatnonzero(np.isclose(table.soc, soc)), shown_unit(table.unit)[1]
            row.append(table.quantity(int(knots[0])).text(factor) if len(knots) else "-")
        rows.append(row)
    return Listing(["SOC", *(parameter_label(n, t.unit) for n, t in tables.items())], rows)


def provenance(model: Model) -> list[tuple[str, str]]:
    """A model's capacity, and how well it matches each file that it was fitted to."""
    if model.fit is None:
        return [("Capacity", str(model.capacity.quantity()))]
    return [
        ("Capacity", f"{model.capacity.quantity()} ({model.fit.capacity_from})"),
        *(
            ("Fitted to", f"{marked(file.name, file.simulated)}: {millivolts(file.rmse_V)} mV RMSE")
            for file in model.fit.files
        ),
    ]


def errors(validations: Sequence[Validation]) -> Listing:
    rows = [
        [
            marked(each.simulation.model.name, each.simulation.model.simulated),
            marked(each.simulation.recording.name, each.simulation.recording.simulated),
            *map(millivolts, (each.rmse_V, each.mean_absolute_error_V, each.max_error_V)),
            _optional(each.max_relative_error_percent, 2),
            _optional(each.r_squared, 5),
        ]
        for each in validations
    ]
    return Listing(["Model", "File", "RMSE / mV", "MAE / mV", "Max / mV", "Max / %", "R^2"], rows)


def marked(name: str, simulated: bool) -> str:
    return f"{name} (simulated)" if simulated else name


def millivolts(voltage_V: float) -> str:
    return f"{1e3 * voltage_V:.2f}"


def _optional(value: float | None, places: int) -> str:
    return "-" if value is None else f"{value:.{places}f}"
