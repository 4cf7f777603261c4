"""The options that a batch sends to a worker, and the result that the worker returns."""

from dataclasses import dataclass, field
from typing import Any

from analysis.models import model_kind
from analysis.models.thevenin import MAX_RC_PAIRS
from analysis.preprocessing.soc import check_capacity_and_soc
from analysis.presentation.key_results import KeyResult
from analysis.readers.tables.options import parse_options
from analysis.results.cycling import check_mass
from analysis.uncertainty.stated_accuracy import parse_accuracy
from drivers.errors import InputError


@dataclass(frozen=True)
class BatchOptions:
    """Everything that a file's results depend on, besides the file and benchctl's version."""

    reading: dict[str, Any]
    capacity_Ah: float | None
    soc: float | None
    coverage: float
    fit: str | None
    rc: int | None
    effects: str | None
    reports: bool
    mass_g: float | None
    cycles: tuple[int, ...] | None

    def check(self) -> None:
        """Raises InputError for options that would otherwise fail on every file."""
        parse_options(*(self.reading[name] for name in ("columns", "units", "sign")))
        parse_accuracy(self.reading["accuracy"])
        check_capacity_and_soc(self.capacity_Ah, self.soc)
        if self.mass_g is not None:
            check_mass(self.mass_g)
        if self.fit not in (None, "zarc"):
            model_kind(self.fit)
        if self.rc not in (None, *range(1, MAX_RC_PAIRS + 1)):
            raise InputError(f"--rc is 1 to {MAX_RC_PAIRS} RC pairs, not {self.rc}.")
        if self.fit != "thevenin" and (self.rc is not None or self.effects is not None):
            raise InputError("--rc and --effects belong to --fit thevenin. Add it, or drop them.")


@dataclass
class TaskResult:
    """A worker's result for one file. After an `error`, it holds whatever could still be done."""

    error: str | None = None
    hashes: list[str] = field(default_factory=list)
    """The SHA-256 of the file and of its journal, if any, taken before they were read."""
    cell: str | None = None
    simulated: bool = False
    highlights: list[KeyResult] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    outputs: dict[str, bytes] = field(default_factory=dict)
    """The content of each file to write, by its name."""
    labels: dict[str, Any] = field(default_factory=dict)
