"""A text file as grids: one for each likely separator."""

import codecs
import csv
import functools
import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from bgasp._cli.tables.alignment import phrases, words
from bgasp._cli.tables.grid import Grid

SEPARATORS = {",": ",", ";": ";", "tab": "\t", "|": "|", "space": " "}
COMMENT_MARK = re.compile(r"[ \t]*(?:#(?!N/A|[A-Z/0]+[!?])#*|%+|!+|//+)")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the text, with a note if its encoding had to be guessed."""
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    line, wide = 1, data[:1000].count(0) > len(data[:1000]) / 5
    try:
        if encoding or not wide:
            return data.decode(encoding or "utf-8")
    except (LookupError, UnicodeError) as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding:
            raise ValueError(f"it cannot be read as {encoding} ({error}); see --encoding") from None
    from charset_normalizer import from_bytes

    # A few names among numbers are little to go on, so Western Europe's code page is tried first.
    likely = ["utf_16_le", "utf_16_be"] if wide else ["cp1252"]
    match = from_bytes(data, cp_isolation=likely).best() or from_bytes(data).best()
    if match is None:
        raise ValueError(
            f"line {line} has a byte that is not UTF-8, and no other encoding fits; mend it, give "
            "--encoding, or save the table as CSV or xlsx"
        )
    notes.append(f"Read as {match.encoding}; if names look wrong, give --encoding.")
    return str(match)


def _quoted(lines: Sequence[str], start: int, separator: str) -> tuple[list[str], int]:
    """Return the cells of a row with quotes in it, and how many lines it takes."""
    rest = itertools.chain((lines[i] + "\n" for i in range(start, len(lines))), ["\n"])
    reader = csv.reader(rest, delimiter=separator, skipinitialspace=True)
    trouble = f"line {start + 1} opens a quote that it does not close; remove or double the quote"
    try:
        cells = next(reader)
    except csv.Error:
        raise ValueError(trouble) from None
    # Two stray quotes would otherwise make one cell of the runs between them.
    inside = (line for cell in cells for line in cell.split("\n")[1:])
    swallows = any(
        line.count(separator) >= max(len(cells) - 1, 2) and re.search(r"\d", line)
        for line in inside
    )
    if swallows or start + reader.line_num > len(lines):
        raise ValueError(trouble)
    return cells, reader.line_num


def _delimited(
    lines: Sequence[str], comments: Mapping[int, str], separator: str
) -> Iterator[list[str]]:
    end = 0
    for i, line in enumerate(lines):
        if i < end or i in comments:
            yield []
        elif '"' in line:
            cells, count = _quoted(lines, i, separator)
            end = i + count
            yield cells
        else:
            yield line.split(separator)


def _spaced_grid(
    lines: Sequence[str], comments: Mapping[int, str], split: Callable[[str], list[str]]
) -> Grid:
    def rows() -> Iterator[list[str]]:
        return ([] if i in comments else split(line) for i, line in enumerate(lines))

    return Grid("space", rows, len(lines), lines, comments, split)


def _delimited_grid(lines: Sequence[str], comments: Mapping[int, str], name: str) -> Grid:
    separator = SEPARATORS[name]

    def split(line: str) -> list[str]:
        try:
            return _quoted([line], 0, separator)[0] if '"' in line else line.split(separator)
        except ValueError:
            return line.split(separator)

    rows = functools.partial(_delimited, lines, comments, separator)
    return Grid(name, rows, len(lines), (), comments, split)


def text_grids(text: str, separator: str | None, start: int) -> Iterator[list[Grid]]:
    """Yield the text split by each separator that it holds, with the rows above ``start`` empty.

    A second list, for a file in which every run's label starts like a comment, has comments only
    at the top.
    """
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise ValueError(f"line {text.count(chr(10), 0, text.index(chr(0))) + 1} holds a zero byte")
    present = [name for name, each in SEPARATORS.items() if name == "space" or each in text]
    names, lines = [separator] if separator else present, text.split("\n")
    splits = [words, phrases] if "  " in text else [words]
    del text
    lines[:start] = [""] * min(start, len(lines))

    def grids(comments: Mapping[int, str]) -> list[Grid]:
        delimited = [_delimited_grid(lines, comments, name) for name in names if name != "space"]
        spaced = [_spaced_grid(lines, comments, split) for split in splits if "space" in names]
        return delimited + spaced

    comments = {i: line for i, line in enumerate(lines) if COMMENT_MARK.match(line)}
    yield grids(comments)
    top = next(
        (i for i, line in enumerate(lines) if line.strip() and i not in comments), len(lines)
    )
    yield grids({i: line for i, line in comments.items() if i < top})
