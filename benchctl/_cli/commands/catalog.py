"""The command that shows what is built in."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

from benchctl._cli import completion
from benchctl._cli.output import (
    JsonFlag,
    VerboseFlag,
    print_fields,
    print_json,
    print_table,
    print_wrapped,
)
from drivers.errors import InputError, suggest

app = typer.Typer()

# For each topic, its parts of the catalog with their titles.
_TOPICS = {
    "tests": {"tests": "Tests (`benchctl list NAME` shows the options of one)"},
    "cells": {"cells": "Cells (choose one with --cell NAME)"},
    "instruments": {
        "instruments": "Supplies, loads and source-measure units (the `model` in a bench file)",
        "voltmeters": "Voltmeters",
        "relay_boards": "Relay boards",
        "drivers": "Drivers from other packages",
    },
    "presets": {"presets": "Presets (`benchctl init --preset NAME` writes that bench's files)"},
    "models": {"models": "Models (fit one with `benchctl fit NAME FILE`)"},
    "faults": {"faults": "Faults of the simulated bench (inject one with --fault NAME@SECONDS)"},
}
_DESCRIPTIONS = {
    "tests": "{summary}",
    "cells": "{name}: {capacity_Ah:g} Ah, {voltage_min_V:g} to {voltage_max_V:g} V",
    "instruments": "{name} {kind}: {voltage_max_V:g} V, {current_max_A:g} A, {power_max_W:g} W",
    "voltmeters": "{name}: {voltage_max_V:g} V",
    "relay_boards": "{name}: {voltage_max_V:g} V, {current_max_A:g} A",
}
_NAMES_PER_LINE = 8


@app.command("list")
def list_(
    topic: Annotated[
        str | None,
        typer.Argument(
            metavar="TOPIC",
            help=f"The name of a test, for its options, or one of: {', '.join(_TOPICS)}.",
            autocompletion=lambda: [*_TOPICS, *completion.tests()],
        ),
    ] = None,
    verbose: VerboseFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Show the built-in tests, cells, instruments and models."""
    from benchctl._getting_started import catalog

    known = catalog()
    if as_json and topic is not None:
        raise InputError("--json holds every topic. Leave out either it or the topic.")
    if as_json:
        print_json(known)
    elif topic in known["tests"]:
        _print_test(str(topic), known["tests"][topic])
        print(f"\nSet one with --set OPTION=VALUE. To try it: benchctl check {topic} --cell lg-hg2")
    elif topic is not None and topic not in _TOPICS:
        advice = suggest(topic, [*_TOPICS, *known["tests"]])
        raise InputError(f"There is no topic or test '{topic}'. {advice}")
    elif topic or verbose:
        _print_topics([topic] if topic else list(_TOPICS), known, verbose)
    else:
        _print_topics(["tests"], known, verbose)
        print()
        print_fields(_names_by_topic(known))
        print()
        print_wrapped(f"For more: benchctl list TOPIC, where TOPIC is {', '.join(_TOPICS)}.")


def _print_test(name: str, test: dict[str, Any]) -> None:
    print(f"{name}: {test['summary']}\n")
    options = [(key, each) for key, each in test["options"].items() if "." not in key]
    rows = [(key, each["default"] or "-", each["meaning"]) for key, each in options]
    print_table(("Option", "Default", "Meaning"), rows, left=3)


def _print_topics(topics: list[str], known: dict[str, Any], verbose: bool) -> None:
    parts = [(x, title) for topic in topics for x, title in _TOPICS[topic].items() if known[x]]
    for number, (part, title) in enumerate(parts):
        print("\n" * bool(number) + title)
        template = _DESCRIPTIONS.get(part)
        print_fields(
            (f"  {name}", template.format_map(entry) if template else entry)
            for name, entry in known[part].items()
        )
        if verbose and part == "tests":
            for name, test in known[part].items():
                print()
                _print_test(name, test)


def _names_by_topic(known: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for topic in ("cells", "instruments", "presets", "models"):
        names = [name for part in _TOPICS[topic] for name in known[part]]
        for first in range(0, len(names), _NAMES_PER_LINE):
            yield "" if first else topic.capitalize(), ", ".join(names[first:][:_NAMES_PER_LINE])
