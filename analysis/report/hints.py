"""Removes hints about the command line from notices, as a report's reader runs no command.

A notice states its fact in its first clause. An option such as --soc, or a command in backticks,
belongs in parentheses, after a semicolon or in a later sentence, and that part is a hint.
"""

import re

_OPTION_OR_COMMAND = re.compile(r"(?<![^\s(`])--[a-z]|`(?:benchctl|fit) [^`]*`")
_PARENTHESES = re.compile(r" \([^()]*\)")
_SENTENCE_END = re.compile(r"(?<=[.?])\s+")


def without_hints(notice: str) -> str:
    """Returns a notice without its hints. If it opens with an option, nothing may be left."""
    if not _is_hint(notice):
        return notice
    text = _PARENTHESES.sub(lambda match: "" if _is_hint(match[0]) else match[0], notice)
    kept = []
    for number, sentence in enumerate(_SENTENCE_END.split(text)):
        first, *others = sentence.split("; ")
        is_fact = number == 0 and not _OPTION_OR_COMMAND.match(first)
        if is_fact or not _is_hint(first):
            clauses = "; ".join([first, *(each for each in others if not _is_hint(each))])
            kept.append(clauses if clauses.endswith((".", "?")) else f"{clauses}.")
    return " ".join(kept)


def _is_hint(text: str) -> bool:
    return _OPTION_OR_COMMAND.search(text) is not None
