"""HTML building blocks, rendered by the Jinja2 templates in `templates`.

The templates escape every plain string, and replace ASCII spellings such as "ohm" with symbols.
"""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from markupsafe import Markup

from analysis.presentation.key_results import KeyResult
from analysis.presentation.overview import TextTable

if TYPE_CHECKING:
    from jinja2 import Environment
    from matplotlib.figure import Figure

GENERATOR = '<meta name="generator" content="benchctl">'

Html = Markup
"""Text that is already HTML, and so is not escaped again."""

_SYMBOLS = {"+/-": "\u00b1", "degC": "\u00b0C", "R^2": "R\u00b2", "(uAh/V)": "(\u00b5Ah/V)"}
_SYMBOLS |= {f"{prefix}ohm": f"{prefix}\u03a9" for prefix in ("", "m", "k")}
_SYMBOLS |= {f"u{unit}": f"\u00b5{unit}" for unit in ("A", "Ah", "W", "Wh", "H")}
_ASCII_SYMBOL_PATTERN = re.compile(rf"(?<!\S)({'|'.join(map(re.escape, _SYMBOLS))})(?![\w-]|\.\w)")
_COMMAND_PATTERN = re.compile(r"`(benchctl [^`]*)`")
_MAX_SLIM_COLUMNS, _DENSE_ABOVE_COLUMNS = 5, 8


class SlimTable(Markup):
    """A table with few enough columns to stand beside a figure."""


class Card(NamedTuple):
    """One number in large type."""

    label: str
    value: str
    """The value without its unit, and with " +/- " before its uncertainty if it has one."""
    unit: str
    conditions: str = ""


class CaptionedFigure(NamedTuple):
    """A matplotlib figure with its name and caption."""

    name: str
    """Used in the saved file's name, and as the key in `benchctl.figures`."""
    figure: "Figure"
    caption: str
    narrow: "Figure | None" = None
    """A separate layout for phones, if the figure cannot simply be made narrower."""
    is_on_page: bool = True
    """False if the page says the same elsewhere. The figure is then only saved or returned."""


PageBlock = Html | CaptionedFigure


def typeset(text: str) -> str:
    """Replaces the terminal's ASCII spellings, such as "ohm" and "+/-", with their symbols."""
    return _ASCII_SYMBOL_PATTERN.sub(lambda match: _SYMBOLS[match[0]], text)


@cache
def _environment() -> "Environment":
    import jinja2

    def typeset_plain(value: object) -> object:
        return typeset(value) if type(value) is str else value

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates", encoding="utf-8"),
        autoescape=True,
        finalize=typeset_plain,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        auto_reload=False,
    )
    environment.globals["split_commands"] = _COMMAND_PATTERN.split
    return environment


def render(template: str, **values: Any) -> Html:
    """Renders one of the files in `templates`."""
    return Html(_environment().get_template(template).render(values))


def _block(macro: str, *arguments: Any) -> Html:
    return Html(getattr(_environment().get_template("blocks.html").module, macro)(*arguments))


def fragment(*blocks: str) -> str:
    """Joins blocks into HTML that carries its own styles, as a notebook's `_repr_html_` returns.

    Args:
        *blocks: What `heading`, `cards`, `fields`, `table`, `notes` and the like return.
    """
    return str(render("fragment.html", blocks=blocks))


def heading(level: int, *parts: str) -> Html:
    """Builds a heading: level 2 for a chapter, 3 for a section and 4 below that."""
    return _block("heading", level, parts)


def paragraph(text: str) -> Html:
    return _block("paragraph", text)


def aside(text: str) -> Html:
    """Builds a paragraph for a side note, or nothing if the text is empty."""
    return _block("aside", text) if text else Html()


def alarm(headline: str, text: str) -> Html:
    """Builds a red banner."""
    return _block("alarm", headline, text)


def verbatim(text: str) -> Html:
    """Escapes a user's own text, which would otherwise be typeset."""
    return _block("verbatim", text)


def code(text: str) -> Html:
    return _block("code", text)


def link(text: str, relative_path: str) -> Html:
    return _block("link", text, relative_path)


def symbol(letter: str, index: str = "") -> Html:
    """Builds a quantity's symbol: an italic letter with an optional subscript."""
    return _block("symbol", letter, index)


def preformatted(text: str) -> Html:
    return _block("preformatted", text)


def table(text_table: TextTable, *, left: int = 0) -> Html:
    """Builds an HTML table. The first `left` columns hold text, and the others hold numbers."""
    # A heading never breaks after its slash.
    headings = [typeset(text).replace("/ ", "/\u00a0") for text in text_table.heading]
    if len(headings) <= _MAX_SLIM_COLUMNS:
        return SlimTable(_block("table", headings, text_table.rows, left, "slim"))
    width = "dense" if len(headings) > _DENSE_ABOVE_COLUMNS else "full"
    return _block("table", headings, text_table.rows, left, width)


def fields(pairs: Iterable[tuple[str, str]]) -> Html:
    """Builds a description list from pairs of label and value, or nothing if there are none."""
    return _block("fields", listed) if (listed := list(pairs)) else Html()


def cards(results: Iterable[KeyResult | Card]) -> Html:
    """Builds a row of cards, or nothing if there are no results."""
    shown = [
        x if isinstance(x, Card) else Card(x.label, x.text, x.unit[0], x.at and f"at {x.at}")
        for x in results
    ]
    return _block("cards", shown) if shown else Html()


def notes(notices: Iterable[str]) -> Html:
    """Builds a bulleted list of notices, or nothing if there are none."""
    return _block("notes", listed) if (listed := list(notices)) else Html()


def collapsible(summary: str, *blocks: str) -> Html:
    """Builds a <details> element, which opens on a click and is printed only if it is open."""
    return _block("collapsible", summary, blocks)


def unbroken(*blocks: str) -> Html:
    """Keeps blocks together on one printed page."""
    return _block("unbroken", blocks)
