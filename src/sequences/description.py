"""A sequence as its file describes it."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from drivers.schema import Schema

MOST_STEPS = 200_000
DEEPEST_NESTING = 12


class RepeatEntry(Schema):
    repeat: Annotated[int, Field(strict=True, ge=1, le=MOST_STEPS)]
    steps: "Entries"
    until: str | None = None


class BuiltInEntry(Schema):
    test: str
    set: dict[str, Any] = Field(default_factory=dict)


def _kind(entry: Any) -> str | None:
    if isinstance(entry, BuiltInEntry) or (isinstance(entry, dict) and {"test", "set"} & {*entry}):
        return "<test>"
    if isinstance(entry, RepeatEntry | dict):
        return "<repeat>"
    return "<step>" if isinstance(entry, str) else None


Entry = Annotated[
    Annotated[str, Tag("<step>")]
    | Annotated[RepeatEntry, Tag("<repeat>")]
    | Annotated[BuiltInEntry, Tag("<test>")],
    Discriminator(
        _kind,
        custom_error_type="entry",
        custom_error_message="Input should be a step in quotes, or a table with `repeat` or `test`",
    ),
]
Entries = Annotated[list[Entry], Field(min_length=1)]


class SequenceFile(Schema):
    format_version: Literal[1] = 1
    name: str = "sequence"
    steps: Entries
