"""Command templates, such as "CURR {value}", as profiles and bench files give them."""

import re
from collections.abc import Collection, Mapping

from drivers.errors import suggest


def fill_in(command: str, value: float, output: int | None) -> str:
    """Substitutes `{value}` and `{output}` in a command template."""
    if "{value}" in command:
        command = command.replace("{value}", f"{value:.5f}".rstrip("0").rstrip("."))
    return command.replace("{output}", str(output)) if "{" in command else command


def check_commands(
    kind: str, commands: Mapping[str, str], known: Collection[str], required: Collection[str]
) -> None:
    """Raises `ValueError` for a command that is unknown, malformed, or required but empty.

    `kind` names the instrument in the message, as in "supply".
    """
    for name, text in commands.items():
        if name not in known:
            raise ValueError(f"unknown command '{name}'. {suggest(name, known)}")
        if text:
            _check_template(name, text)
        elif name in required:
            raise ValueError(f"a {kind} cannot do without the command '{name}'")


def _check_template(name: str, text: str) -> None:
    if not (text.isascii() and text.isprintable()):
        raise ValueError(f"command '{name}' must be one line of ASCII")
    if set(re.sub(r"\{value\}|\{output\}", "", text)) & set("{}"):
        raise ValueError(f"command '{name}' can only fill in {{value}} and {{output}}")
    takes_value = name.startswith("set_") and name != "set_up"
    if takes_value != ("{value}" in text):
        raise ValueError(f"command '{name}' {'needs' if takes_value else 'cannot take'} {{value}}")
