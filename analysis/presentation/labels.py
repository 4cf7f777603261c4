"""Labels that stand beside results: of the cell, of simulated data, and of uncertainties."""

from collections.abc import Iterator, Mapping
from typing import Any

from analysis.uncertainty.coverage import percent


def format_mass(mass_g: float) -> str:
    return f"{1e3 * mass_g:g} mg" if mass_g < 1 else f"{mass_g:g} g"


def label_fields(labels: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yields a line for each of a recording's `labels` that is known, except for the note."""
    for name in ("serial", "operator"):
        if labels.get(name):
            yield name.capitalize(), labels[name]
    for name, label in (("mass_g", "Cell mass"), ("active_mass_g", "Active mass")):
        if labels.get(name):
            yield label, format_mass(labels[name])
    yield from (labels.get("metadata") or {}).items()


def mark_simulated(name: str, simulated: bool) -> str:
    """Appends "(simulated)" to the name of a simulated source."""
    return f"{name} (simulated)" if simulated else name


def legend(coverage: float) -> str:
    """Returns the sentence that explains "+/-" below a table."""
    return f"+/- is the expanded uncertainty for {percent(coverage)} % coverage."
