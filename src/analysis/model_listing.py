"""Models and their errors as tables of ASCII text, for the terminal and the report alike."""

from collections.abc import Sequence

import numpy as np

from analysis.listing import Listing, marked, millivolts, parameter_label, shown_unit
from analysis.models.base import Model
from analysis.validation import Validation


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


def _optional(value: float | None, places: int) -> str:
    return "-" if value is None else f"{value:.{places}f}"
