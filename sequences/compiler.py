"""Compiles a sequence file into steps, for one cell on one bench."""

from dataclasses import replace

from drivers.errors import InputError
from sequences.language.schedule import count_steps, distinct_steps, same_condition
from sequences.language.sequence_file import (
    MAX_NESTING,
    MAX_STEPS,
    BuiltInEntry,
    Entry,
    ProfileEntry,
    RepeatEntry,
    SequenceFile,
)
from sequences.language.step_parser import (
    parse_end_condition,
    parse_retention,
    parse_stability,
    parse_step,
)
from sequences.language.steps import Repeat, Sequence, Step
from sequences.planning.capacity_tests import cycle_opening, mark_capacity_tests
from sequences.planning.current_limits import OperatingLimits
from sequences.planning.drive_cycle import build_drive_cycle_step
from sequences.standard import find_test
from sequences.standard.options import Context, ProfileReader, Settings

_OTHER_ENDINGS = ". A repeat can also end on '80 % capacity' or 'stable within 3 %'"


def compile_sequence(
    file: SequenceFile, limits: OperatingLimits, read_profile: ProfileReader
) -> Sequence:
    """Expands the built-in tests of a sequence file and parses all its steps.

    The description kept for the run file has the built-in tests written out, so that it does not
    depend on their defaults.
    """
    context = Context(limits, read_profile)
    entries = _expand_built_in_tests(file.steps, context, 1)
    items = _SequenceCompiler(limits).items(entries)
    if (count := count_steps(items)) > MAX_STEPS:
        raise InputError(f"it unrolls to {count:,} steps, and the most is {MAX_STEPS:,}")
    written_out = SequenceFile(name=file.name, steps=entries).model_dump(exclude_none=True)
    items = mark_capacity_tests(items, limits.cell, context.notices)
    notices = tuple(dict.fromkeys(context.notices))
    return Sequence(file.name, items, written_out, notices, cycle_opening(items, limits.cell))


def _expand_built_in_tests(entries: list[Entry], context: Context, depth: int) -> list[Entry]:
    """Replaces each built-in test with the entries that it stands for, recursively."""
    if depth > MAX_NESTING:
        raise InputError(f"its repeats are nested more than {MAX_NESTING} deep")
    expanded: list[Entry] = []
    for entry in entries:
        if isinstance(entry, BuiltInEntry):
            test = find_test(entry.test)
            composed = test.compose(Settings(entry.test, test.options, entry.set, context))
            expanded += _expand_built_in_tests(composed, context, depth)
        elif isinstance(entry, RepeatEntry):
            steps = _expand_built_in_tests(entry.steps, context, depth + 1)
            expanded.append(entry.model_copy(update={"steps": steps}))
        else:
            expanded.append(entry)
    return expanded


class _SequenceCompiler:
    """Turns expanded entries into steps and repeats, numbering the steps for error messages."""

    def __init__(self, limits: OperatingLimits) -> None:
        self._limits = limits
        self._capacity_Ah = limits.cell.capacity_Ah
        self._number = 0

    def items(self, entries: list[Entry]) -> tuple[Step | Repeat, ...]:
        return tuple(map(self._compile_entry, entries))

    def _compile_entry(self, entry: Entry) -> Step | Repeat:
        assert not isinstance(entry, BuiltInEntry)
        if isinstance(entry, RepeatEntry):
            return self._compile_repeat(entry)
        self._number += 1
        if isinstance(entry, ProfileEntry):
            return build_drive_cycle_step(entry, self._limits)
        try:
            return parse_step(entry, self._capacity_Ah)
        except InputError as error:
            raise InputError(f"step {self._number}, '{entry}': {error}") from None

    def _compile_repeat(self, entry: RepeatEntry) -> Repeat:
        repeat = Repeat(entry.repeat, self.items(entry.steps), is_reference=bool(entry.reference))
        if entry.until is None:
            return repeat
        by_capacity = parse_retention(entry.until) or parse_stability(
            entry.until, self._capacity_Ah
        )
        if by_capacity:
            return replace(repeat, until=by_capacity)
        try:
            until = parse_end_condition(entry.until, self._capacity_Ah)
        except InputError as error:
            raise InputError(f"a repeat's `until`: {error}{_OTHER_ENDINGS}") from None
        conditions = (
            condition for step in distinct_steps(repeat.items) for condition in step.end_conditions
        )
        if not any(same_condition(condition, until) for condition in conditions):
            raise InputError(
                f"a repeat has until = '{entry.until}', but none of its steps ends on that; add "
                f"'or until {entry.until}' to one{_OTHER_ENDINGS}"
            )
        return replace(repeat, until=until)
