"""Writes the small files that another process polls."""

from pathlib import Path


def write_atomically(path: Path, text: str) -> None:
    """Replaces a file in one operation, so that a reader never sees it half written."""
    draft = path.with_name(f"{path.name}.new")
    draft.write_text(f"{text}\n", encoding="utf-8")
    draft.replace(path)
