"""The text of one cell: the number that it means, and how to keep it text in a spreadsheet."""

import re
from collections.abc import Iterable

_MISSING = {
    "",
    "na",
    "n/a",
    "nan",
    "-nan",
    "null",
    "none",
    "missing",
    "-",
    "--",
    "–",
    "—",
    ".",
    "?",
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_WORDS = {"true": 1.0, "false": 0.0}
_SPACING = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_PLAIN = _SPACING | _FULL_WIDTH
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"


def _pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("dD", "ee", ", '"),
    ",": str.maketrans("dD,", "ee.", ". '"),
}


def is_missing(cell: str) -> bool:
    """Say whether a cell is empty, a word for that, or a spreadsheet's or Fortran's error."""
    cell = cell.strip().casefold()
    return cell in _MISSING or bool(re.fullmatch(r"#(n/a|[a-z/0]+[!?])|\*{3,}", cell))


def to_number(cell: str, decimal: str) -> float | None:
    """Return the number under one decimal mark: NaN if it is missing, and None if it is text."""
    cell = cell.translate(_PLAIN).strip()
    if _NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    if cell.casefold().lstrip("+-") in ("inf", "infinity"):
        return float(cell)
    return float("nan") if is_missing(cell) else _WORDS.get(cell.casefold())


def is_number(cell: str) -> bool:
    """Say whether a cell is a number under either decimal mark."""
    return not is_missing(cell) and any(to_number(cell, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[str], separator: str) -> str:
    """Return the mark that the cells show, or raise an error if they could mean two things."""
    votes, unclear = {".": 0, ",": 0}, None
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in ".," if to_number(cell, mark) is not None]
            if len(marks) == 1:
                votes[marks[0]] += 1
            elif marks and ("," in cell or separator == ";") and not is_missing(cell):
                unclear = cell
    if unclear and not any(votes.values()):
        raise ValueError(
            f"{unclear!r} could have a decimal mark or a thousands separator; "
            "say which with --decimal . or --decimal ,"
        )
    return "," if votes[","] > votes["."] else "."


def protected(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def unprotected(text: str) -> str:
    """Undo `protected`."""
    return text[1:] if text[:1] == "'" and text[1:].startswith(_FORMULA_STARTS) else text
