"""Results as they are shown: text at a prompt, and the same content as HTML in a notebook.

Every piece escapes its text as it is made, so a user's name can never become markup.
"""

import itertools
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

WIDTH = 92
_LEFT = 'style="text-align: left; vertical-align: top"'


class Piece(str):
    """Some lines of text, with their HTML. Rows that follow one another make one table."""

    html: str
    is_row: bool


def piece(text: str, html: str, is_row: bool = False) -> Piece:
    """Pair some text with markup that is already escaped."""
    made = Piece(text)
    made.html, made.is_row = html, is_row
    return made


def heading(text: str) -> Piece:
    """Return a line that stands out."""
    return piece(text, f"<p><b>{escape(text)}</b></p>")


def paragraph(text: str) -> Piece:
    """Return wrapped text."""
    return piece(textwrap.fill(text, WIDTH), f"<p>{escape(text)}</p>")


def labelled_line(label: str, text: str, width: int = 13) -> Piece:
    """Return wrapped text beside its label."""
    lines = textwrap.fill(
        text, WIDTH, initial_indent=f"  {label:<{width}}", subsequent_indent=" " * (2 + width),
        break_on_hyphens=False,
    )  # fmt: skip
    side = "" if label.startswith(" ") else _LEFT
    cells = f"<th {side}>{escape(label.strip())}</th><td {_LEFT}>{escape(text)}</td>"
    return piece(lines, f"<tr>{cells}</tr>", True)


def cells(header: Sequence[str], rows: Mapping[str, Sequence[str]]) -> Piece:
    """Return a table of named rows of text, which may end early. It needs no pandas."""
    width, lines, html = max(map(len, rows)), [], []
    columns = itertools.zip_longest(header, *rows.values(), fillvalue="")
    widths = [max(10, *map(len, column)) + 2 for column in columns]
    for i, (name, words) in enumerate([("", header), *rows.items()]):
        tag = "td" if i else "th"
        lines.append(f"  {name:<{width}}" + "".join(map(str.rjust, words, widths)))
        own = (f"<{tag}>{escape(word)}</{tag}>" for word in [*words, *[""] * len(header)])
        html.append(
            f"<tr><th {_LEFT}>{escape(name)}</th>{''.join(itertools.islice(own, len(header)))}</tr>"
        )
    return piece("\n".join(lines), f"<table>{''.join(html)}</table>")


def figures(header: Sequence[str], rows: Mapping[str, Sequence[float]]) -> Piece:
    """Return `cells` of numbers."""
    return cells(header, {name: [f"{each:.4g}" for each in row] for name, row in rows.items()})


def table(frame: Any, digits: int = 4, indent: str = "", most_rows: int | None = None) -> Piece:
    """Return a pandas table."""
    options = {"float_format": f"{{:.{digits}g}}".format, "max_rows": most_rows}
    html = frame.to_html(border=0, max_cols=30, escape=True, **options)
    return piece(textwrap.indent(frame.to_string(**options), indent), html)


class Summary(str):
    """Text that shows as itself at a prompt, and not in quotes. A notebook shows it as HTML."""

    _pieces: Sequence[str]

    def __new__(cls, text: str, pieces: Sequence[str] = ()) -> "Summary":
        """Keep the pieces that the text was joined from."""
        made = super().__new__(cls, text)
        made._pieces = pieces
        return made

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(self._pieces)


def as_html(pieces: Iterable[str]) -> str:
    """Join pieces, or plain lines, in a block that a notebook does not search for mathematics."""
    parts = []
    own = (each if isinstance(each, Piece) else paragraph(each) for each in pieces if each)
    for are_rows, group in itertools.groupby(own, lambda each: each.is_row):
        html = "".join(each.html for each in group)
        parts.append(f"<table>{html}</table>" if are_rows else html)
    return f'<div class="bgasp tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def summary_of(pieces: Sequence[str]) -> Summary:
    """Join pieces, or plain lines."""
    return Summary("\n".join(pieces), pieces)
