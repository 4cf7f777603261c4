"""Expands `*.h5` and `~` in arguments, which the shells of Windows leave to each program.

Typer's own expansion is turned off. It takes every argument for a pattern, so that `cell[1].h5`
names `cell1.h5`, and it rewrites `$$` and `%%` even in a webhook's address.
"""

import functools
import glob
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

from drivers.errors import InputError


def expand_home(argument: str) -> str:
    """Replaces a leading `~` folder by the user's home on Windows, as a POSIX shell does."""
    if sys.platform == "win32" and argument[:2] in ("~", "~/", "~\\"):
        return f"{Path.home()}{argument[1:]}"
    return argument


def matching_files(path: Path) -> list[Path]:
    """Returns what a pattern matches, sorted by name, or else the path itself.

    Only `*` and `?` make a pattern. No name on Windows can hold them, whereas brackets are common.
    """
    text = str(path).removeprefix("\\\\?\\")  # the prefix of a long path on Windows
    if not {"*", "?"} & set(text) or os.path.lexists(path):
        return [path]
    pattern = str(path).replace("[", "[[]")
    if not (matches := glob.glob(pattern, recursive=True)):  # noqa: PTH207
        raise InputError(f"No file matches {path}. Check the pattern and the current folder.")
    return [Path(match) for match in sorted(matches, key=os.path.normcase)]


def expand_patterns(app: typer.Typer) -> None:
    """Lets every argument and option of `app` that takes several paths take patterns too."""
    for command in app.registered_commands:
        assert command.callback
        command.callback = _with_patterns(command.callback)
    for group in app.registered_groups:
        assert group.typer_instance
        expand_patterns(group.typer_instance)


def _with_patterns(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def call(**values: Any) -> None:
        for name, value in values.items():
            if isinstance(value, list) and all(isinstance(each, Path) for each in value):
                values[name] = [file for each in value for file in matching_files(each)]
        command(**values)

    return call
