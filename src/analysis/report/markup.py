"""HTML building blocks. Every plain string that passes through them is escaped."""

import base64
import html
from collections.abc import Iterable
from importlib.resources import files

from analysis.listing import Listing

GENERATOR = '<meta name="generator" content="benchctl">'

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SYMBOLS = {"+/-": "\N{PLUS-MINUS SIGN}", "mohm": "m\u03a9", "degC": "\u00b0C", "R^2": "R\u00b2"}


class Html(str):
    """Text that is markup already."""


def typeset(text: str) -> str:
    """The proper symbols for the terminal's ASCII stand-ins."""
    for plain, symbol in _SYMBOLS.items():
        text = text.replace(f" {plain}", f" {symbol}") if text != plain else symbol
    return text


def tag(name: str, *children: str, **attributes: str) -> Html:
    """An element. The attribute `class` is spelled `class_`."""
    listed = "".join(f' {k.rstrip("_")}="{html.escape(v)}"' for k, v in attributes.items())
    inner = "".join(
        each if isinstance(each, Html) else html.escape(typeset(each)) for each in children
    )
    return Html(f"<{name}{listed}>{inner}</{name}>")


def table(listing: Listing, *, left: int = 0) -> Html:
    """The first `left` columns hold text, the rest numbers."""

    def row(cell: str, texts: list[str]) -> Html:
        cells = (
            tag(cell, text, class_="text") if index < left else tag(cell, text)
            for index, text in enumerate(texts)
        )
        return tag("tr", *cells)

    head = tag("thead", row("th", listing.heading))
    body = tag("tbody", *(row("td", each) for each in listing.rows))
    return tag("div", tag("table", head, body), class_="scroll")


def fields(pairs: Iterable[tuple[str, str]], style: str = "fields") -> Html:
    items = (tag("div", tag("dt", label), tag("dd", value)) for label, value in pairs)
    return tag("dl", *items, class_=style)


def notes(notices: Iterable[str]) -> Html:
    items = [tag("li", notice) for notice in notices]
    return tag("ul", *items, class_="notes") if items else Html()


def figure(svg: bytes, caption: str) -> Html:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode('ascii')}"
    image = Html(f'<img src="{source}" alt="{html.escape(caption)}">')
    return tag("figure", tag("div", image, class_="scroll"), tag("figcaption", caption))


def document(title: str, *body: str) -> str:
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    return (
        f'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n{GENERATOR}\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"{tag('title', title)}\n<style>\n{style}</style>\n</head>\n{tag('body', *body)}\n</html>\n"
    )
