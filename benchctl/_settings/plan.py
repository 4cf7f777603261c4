"""Builds the plan of a test: its cell, bench and compiled sequence, checked by pre-flight."""

import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from benchctl._settings.drive_cycles import read_drive_cycle
from benchctl._settings.labels import require_name, require_text
from benchctl._settings.load import (
    CellFile,
    SequenceLike,
    Settings,
    load_bench,
    load_cell,
    load_sequence,
    require_limits,
)
from benchctl._settings.toml import validate, with_full_stop
from benchctl._version import __version__
from drivers.errors import InputError
from drivers.specs.bench_spec import BenchSpec
from sequences.compiler import compile_sequence
from sequences.language.schedule import Schedule, distinct_steps
from sequences.language.sequence_file import SequenceFile
from sequences.language.steps import Sequence
from sequences.planning.bench_notices import protection_notices
from sequences.planning.current_limits import OperatingLimits
from sequences.planning.duration import DurationEstimate
from sequences.planning.preflight import preflight
from sequences.runfile.layout import RunHeader
from sequences.runfile.reader import RunData
from sim_instruments.devices.scpi_device import MARK

_NEARLY_EMPTY_SOC = 0.1


@dataclass(frozen=True)
class Plan:
    """A test that has passed the pre-flight checks, with all that is needed to run and record it.

    `soc` is the initial state of charge, if known. `sources` has the text of the user's files.
    """

    cell: CellFile
    bench: BenchSpec
    sequence: Sequence
    soc: float | None
    notices: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    operator: str | None = None
    note: str | None = None
    has_built_in_bench: bool = False

    @cached_property
    def limits(self) -> OperatingLimits:
        return OperatingLimits(self.cell, self.bench)

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.sequence)

    @cached_property
    def estimate(self) -> DurationEstimate:
        soc = _guess_initial_soc(self.sequence) if self.soc is None else self.soc
        return DurationEstimate(self.schedule, self.cell, soc)

    @property
    def controls_temperature(self) -> bool:
        return any(step.soak_degC is not None for step in distinct_steps(self.sequence.items))

    def for_terminal(self, notices: Iterable[str]) -> list[str]:
        """Leaves out the warnings about the built-in bench's instruments, which the user lacks."""
        spared = protection_notices(self.limits) if self.has_built_in_bench else []
        return [notice for notice in notices if notice not in spared]

    def with_labels(self, serial: str | None, operator: str | None, note: str | None) -> "Plan":
        """Returns the plan with these texts. A `serial` replaces that of the cell file."""
        cell = self.cell
        if serial is not None:
            cell = cell.model_copy(update={"serial": require_name(serial, "The serial")})
        return replace(
            self,
            cell=cell,
            operator=None if operator is None else require_name(operator, "The operator's name"),
            note=None if note is None else require_text(note, "The note"),
        )

    def on_bench(self, bench: BenchSpec) -> "Plan":
        """Returns the plan for the figures that the instruments turned out to have on connecting.

        Raises `InputError` if the test does not pass the pre-flight checks with those.
        """
        if bench.supply_module == self.bench.supply_module:
            return self
        limits = OperatingLimits(self.cell, bench)
        sequence = _recompile(self.sequence.description, limits, "The test")
        # The description has the built-in tests written out, so it cannot give their notices.
        sequence = replace(sequence, notices=self.sequence.notices)
        notices = tuple(preflight(sequence, limits, soc_known=True))
        return replace(self, bench=bench, sequence=sequence, notices=notices)

    def header(self, identities: dict[str, str], simulation: dict[str, Any]) -> RunHeader:
        """Returns the header of a new run file, given each instrument's identity by its role."""
        return RunHeader(
            run_id=uuid.uuid4().hex,
            name=self.sequence.name,
            start_time_utc=datetime.now(UTC).isoformat(timespec="seconds"),
            benchctl_version=__version__,
            simulated=is_simulated(identities),
            current_source=self.bench.current_source,
            capacity_Ah=self.cell.capacity_Ah,
            initial_soc=self.soc,
            instruments=identities,
            accuracy=self.bench.accuracy,
            sequence=self.sequence.description,
            cell=self.cell.model_dump(mode="json", exclude={"simulation"}),
            bench=self.bench.model_dump(mode="json"),
            options=self.options,
            simulation=simulation,
            sources=self.sources,
            serial=self.cell.serial,
            operator=self.operator,
            note=self.note,
        )


def is_simulated(identities: dict[str, str]) -> bool:
    """Returns whether the sampler and all that passes a current identify as simulated."""
    roles = ("smu",) if "smu" in identities else ("supply", "load")
    return all(MARK in identities[role] for role in (*roles, "sampler"))


def _guess_initial_soc(sequence: Sequence) -> float:
    """Guesses the initial SOC: nearly empty if the test begins by charging, otherwise full."""
    moving = (step for step in distinct_steps(sequence.items) if step.mode != "rest")
    first = next(moving, None)
    if first and first.profile:
        return _NEARLY_EMPTY_SOC if first.profile.net_path == "charge" else 1.0
    return _NEARLY_EMPTY_SOC if first and first.path != "discharge" else 1.0


def require_soc(soc: float | None) -> None:
    if soc is not None and not 0 <= soc <= 1:
        raise InputError(f"An SOC of {soc:g} is outside 0 to 1. Write 50 % as 0.5.")


def make_plan(
    sequence: SequenceLike,
    cell: Settings,
    bench: Settings | None,
    options: Mapping[str, Any] | None,
    soc: float | None,
    *,
    is_dry: bool,
) -> Plan:
    """Loads the settings, compiles the sequence and runs the pre-flight checks.

    A dry run (`is_dry`) may use guessed cell limits, and guesses the SOC if none is given.
    """
    require_soc(soc)
    options = dict(options or {})
    the_sequence, the_cell = load_sequence(sequence, options), load_cell(cell)
    if not is_dry:
        require_limits(the_cell.value)
    the_bench = load_bench(bench)
    limits = OperatingLimits(the_cell.value, the_bench.value)
    path = the_sequence.path
    try:
        compiled = compile_sequence(
            the_sequence.value, limits, partial(read_drive_cycle, path.parent if path else Path())
        )
    except InputError as error:
        raise InputError(with_full_stop(f"{path}: {error}" if path else str(error))) from None
    if is_dry and soc is None:
        soc = _guess_initial_soc(compiled)
    texts = {"sequence": the_sequence.text, "cell": the_cell.text, "bench": the_bench.text}
    return Plan(
        cell=the_cell.value,
        bench=the_bench.value,
        sequence=compiled,
        soc=soc,
        notices=tuple(preflight(compiled, limits, soc_known=soc is not None)),
        options={name: str(value) for name, value in options.items()},
        sources={name: text for name, text in texts.items() if text is not None},
        has_built_in_bench=bench is None,
    )


def recorded_plan(record: RunData, origin: Path, bench: Settings | None) -> Plan:
    """Rebuilds the plan of a recorded run. `bench` may replace its bench if equally accurate."""
    header = record.header
    cell = validate(header.cell, CellFile, origin)
    spec = validate(record.latest_bench, BenchSpec, origin)
    if bench is not None:
        recorded, spec = spec, load_bench(bench).value
        if spec.supply and recorded.supply_module in spec.supply.profile.modules:
            spec = spec.with_supply_module(recorded.supply_module)
        if (spec.accuracy, spec.calibration) != (recorded.accuracy, recorded.calibration):
            raise InputError(
                f"That bench measures with another accuracy than the one of {origin}, and one run "
                "can record only one. Use the same instruments and certificates, or start a "
                "new run."
            )
    limits = OperatingLimits(cell, spec)
    sequence = _recompile(header.sequence, limits, origin)
    preflight(sequence, limits, soc_known=True)
    return Plan(cell, spec, sequence, header.initial_soc)


def _recompile(description: dict[str, Any], limits: OperatingLimits, origin: object) -> Sequence:
    """Compiles the description of a sequence, as a run file stores it."""
    file = validate(description, SequenceFile, origin)
    return compile_sequence(file, limits, partial(read_drive_cycle, Path()))
