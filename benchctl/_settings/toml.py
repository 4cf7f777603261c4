"""Reads a user's TOML file into a pydantic model. Errors name the file, the key and a remedy."""

import re
import tomllib
from collections.abc import Iterator
from copy import deepcopy
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from drivers.errors import InputError, suggest
from drivers.text import decode, detect_encoding

SchemaT = TypeVar("SchemaT", bound=BaseModel)

_MAX_FILE_BYTES = 4 << 20
_MAX_LISTED_PROBLEMS = 8


def read_text(path: Path) -> str:
    """Reads a settings file, refusing one that is too large or whose encoding is ambiguous."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {'a folder' if path.is_dir() else error.strerror}.") from None
    if len(raw) > _MAX_FILE_BYTES:
        raise InputError(
            f"{path} is over {_MAX_FILE_BYTES >> 20} MB, which is too large for a settings file."
        )
    text = decode(raw)
    # A legacy code page cannot be identified from the bytes, so names could come out garbled.
    is_guessed = detect_encoding(raw) == "cp1252"
    if is_guessed and any(
        re.search(r"[^\0-\x7f]{3}|\xc3[^\0-\x7f]", line.partition("#")[0])
        for line in text.split("\n")
    ):
        raise InputError(f"{path} has a text encoding that cannot be recognized. Save it as UTF-8.")
    return text


def parse(text: str, origin: object) -> dict[str, Any]:
    """Parses TOML text. An error names `origin` and quotes the offending line."""
    try:
        return tomllib.loads(text.replace("\xa0", " "))  # pasted from a page or a PDF
    except RecursionError:
        raise InputError(f"{origin} is nested too deeply.") from None
    except ValueError as error:
        hint = " Use straight quotes." if set(text) & set("\u201c\u201d\u2018\u2019") else ""
        if place := re.search(r"at line (\d+)", str(error)):
            line = text.split("\n")[int(place[1]) - 1]
            hint += f"\n  {line.strip()[:100]!a}"
        raise InputError(f"{origin} is not valid TOML: {error}.{hint}") from None


def validate(table: Any, model: type[SchemaT], origin: object) -> SchemaT:
    """Validates `table` as `model`, or raises an `InputError` that lists the problems."""
    try:
        return model.model_validate(table)
    except ValidationError as failure:
        problems = list(dict.fromkeys(_explain(failure, model)))
    lines = problems[:_MAX_LISTED_PROBLEMS]
    if len(problems) > _MAX_LISTED_PROBLEMS:
        lines.append(f"and {len(problems) - _MAX_LISTED_PROBLEMS} more.")
    gap = " " if len(lines) == 1 else "\n  "
    raise InputError(f"{origin}:{gap}{gap.join(lines)}")


def without_unknown_keys(table: dict[str, Any], model: type[BaseModel]) -> dict[str, Any]:
    """Returns a copy of `table` without the keys that `model` does not know.

    Unknown tables and unknown keys of `[relays]` are kept, so that validation still refuses them:
    ignoring those typos could leave part of the bench switched on.
    """
    table = deepcopy(table)
    try:
        model.model_validate(table)
    except ValidationError as failure:
        for error in failure.errors():
            *path, key = error["loc"] or ("",)
            is_vital = isinstance(error["input"], dict) or path == ["relays"]
            if error["type"] == "extra_forbidden" and not is_vital:
                del reduce(lambda part, name: part[name], map(str, path), table)[str(key)]
    return table


def with_full_stop(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."


def _explain(failure: ValidationError, model: type[BaseModel]) -> Iterator[str]:
    """Yields a sentence for the user about each of pydantic's errors."""
    schema = model.model_json_schema()
    for error in failure.errors():
        place, kind, given = error["loc"], error["type"], error["input"]
        key = _format_key(place)
        if kind == "extra_forbidden":
            known = _schema_node(schema, place[:-1]).get("properties", {})
            yield f"unknown key `{key}`. {suggest(str(place[-1]), known)}"
        elif kind == "missing":
            yield f"`{key}` is missing."
        elif kind == "recursion_loop":
            yield "it is nested too deeply."
        elif key == "format_version" and isinstance(given, int):
            yield f"this benchctl cannot read format_version {given!r}. Upgrade benchctl."
        elif kind == "value_error":
            text = error["msg"].removeprefix("Value error, ")
            yield with_full_stop(f"`{key}`: {text}" if key else text)
        else:
            wanted = error["msg"].removeprefix("Input ").replace("a valid ", "a ")
            if kind == "string_pattern_mismatch":
                example = _schema_node(schema, place).get("examples", ["one word"])[0]
                wanted = f"should look like {example}"
            elif kind in ("model_type", "dict_type"):
                wanted = "should be a table"
            elif kind in ("too_short", "too_long"):
                wanted = f"has {'too few' if kind == 'too_short' else 'too many'} entries"
            elif kind in ("float_type", "int_type") and isinstance(given, str):
                wanted += " without quotes or a unit"
            yield f"`{key}` {wanted}, not {repr(given)[:60]}."


def _format_key(place: tuple[int | str, ...]) -> str:
    """Formats an error's location as a dotted key, counting from 1 and omitting union tags."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)
    return "".join(part for part in parts if not part.startswith(".<")).lstrip(".")


def _schema_node(schema: dict[str, Any], place: tuple[int | str, ...]) -> dict[str, Any]:
    """Returns the part of a JSON schema that describes the value at `place`."""

    def resolve(node: dict[str, Any]) -> dict[str, Any]:
        node = node.get("anyOf", [node])[0]
        name = node.get("$ref", "").rpartition("/")[2]
        return dict(schema.get("$defs", {}).get(name, node))

    node = resolve(schema)
    for part in place:
        if isinstance(part, int):
            node = resolve(node.get("items", {}))
        elif "oneOf" in node:
            members = map(resolve, node["oneOf"])
            node = next((m for m in members if part.strip("<>") in m.get("properties", {})), {})
        else:
            node = resolve(node.get("properties", {}).get(part, {}))
    return node
