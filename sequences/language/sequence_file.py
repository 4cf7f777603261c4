"""The schema of a sequence file."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from drivers.schema import Number, Positive, Schema

MAX_STEPS = 200_000
MAX_NESTING = 12


class RepeatEntry(Schema):
    """Entries to run `repeat` times, or up to the end of the round in which `until` is met."""

    repeat: Annotated[int, Field(strict=True, ge=1, le=MAX_STEPS)]
    steps: "Entries"
    until: str | None = None
    reference: Annotated[bool, Field(strict=True)] | None = None
    """Whether the steps are a reference test of capacity. Then `repeat` defaults to 1."""

    @model_validator(mode="before")
    @classmethod
    def _run_reference_once(cls, given: Any) -> Any:
        is_reference = isinstance(given, dict) and "reference" in given
        return {"repeat": 1} | given if is_reference else given


class BuiltInEntry(Schema):
    """A built-in test, by name, with its options in `set`."""

    test: str
    set: dict[str, Any] = Field(default_factory=dict)


class ProfileEntry(Schema):
    """A drive cycle as a table, which the built-in `profile` test reads from the user's file."""

    profile: str
    time_s: Annotated[list[Positive], Field(min_length=1)]
    """The time at which each level ends, counted from the start of the drive cycle."""
    current_A: list[Number] | None = None
    power_W: list[Number] | None = None
    voltage_min_V: Positive | None = None

    @model_validator(mode="after")
    def _validate_table(self) -> Self:
        columns = [levels for levels in (self.current_A, self.power_W) if levels is not None]
        if len(columns) != 1 or len(columns[0]) != len(self.time_s):
            raise ValueError("give either current_A or power_W, with one value for each time_s")
        if any(earlier >= later for earlier, later in pairwise(self.time_s)):
            raise ValueError("time_s must rise")
        return self


def _entry_tag(entry: Any) -> str | None:
    """Returns the tag that tells pydantic which kind of entry to validate this as."""
    keys = set(entry) if isinstance(entry, dict) else set()
    if isinstance(entry, BuiltInEntry) or keys & {"test", "set"}:
        return "<test>"
    if isinstance(entry, ProfileEntry) or "profile" in keys:
        return "<profile>"
    if isinstance(entry, RepeatEntry | dict):
        return "<repeat>"
    return "<step>" if isinstance(entry, str) else None


Entry = Annotated[
    Annotated[str, Tag("<step>")]
    | Annotated[RepeatEntry, Tag("<repeat>")]
    | Annotated[BuiltInEntry, Tag("<test>")]
    | Annotated[ProfileEntry, Tag("<profile>")],
    Discriminator(
        _entry_tag,
        custom_error_type="entry",
        custom_error_message="Input should be a step in quotes, or a table with `repeat` or `test`",
    ),
]
Entries = Annotated[list[Entry], Field(min_length=1)]


class SequenceFile(Schema):
    """A whole sequence file: a name and a list of entries."""

    format_version: Literal[1] = 1
    name: str = "sequence"
    steps: Entries
