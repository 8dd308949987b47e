"""The text of one cell: the number that it means, and how to keep it text in a spreadsheet."""

import re
from collections.abc import Iterable
from decimal import Decimal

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
UNCALCULATED = "\0uncalculated"
"""Stands for a formula whose result is not in the workbook. No file's own text has a zero byte."""
UNPLACED = "\0unplaced"
"""Stands for each cell of a short row whose values could belong to several columns."""
UNKNOWN = (UNCALCULATED, UNPLACED)
_ERROR = re.compile(r"#(n/a|[a-z/0]+[!?])|\*{3,}|-?1\.#(ind|inf|qnan)0*|-?nan\(ind\)")
_QUANTITY = re.compile(
    r"([+-]?)([$€£¥]?) ?([+-]?[\d.,](?:[\d., ']*\d)?(?:[eE][+-]?\d+)?)(?<=\d) ?"
    r"((?:[%‰°℃$€£¥]|[^\W\d_])(?:[^\W\d_]|[°%/*·()]|\^?-?\d(?!\w)| (?=[^\W\d_]{1,3}\b))*)?"
)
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


class Exact(str):
    """The digits of a number that the file stores as one, to which no decimal mark applies."""

    __slots__ = ()


def text_of(value: object) -> str:
    """Return the cell for a value from a file that has types."""
    if isinstance(value, float | Decimal):
        return Exact(value)
    if isinstance(value, bool):
        return str(value).upper()
    return "" if value is None else str(value)


def is_missing(cell: str) -> bool:
    """Say whether a cell is empty, a word for that, or a spreadsheet's or Fortran's error."""
    cell = cell.strip().casefold()
    return cell in _MISSING or cell in UNKNOWN or bool(_ERROR.fullmatch(cell))


def to_number(cell: str, decimal: str) -> float | None:
    """Return the number under one decimal mark: NaN if it is missing, and None if it is text."""
    if isinstance(cell, Exact):
        return float(cell)
    if cell in UNKNOWN:
        return None
    cell = cell.translate(_PLAIN).strip()
    if _NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    if cell.casefold().lstrip("+-") in ("inf", "infinity"):
        return float(cell)
    return float("nan") if is_missing(cell) else _WORDS.get(cell.casefold())


def is_number(cell: str) -> bool:
    """Say whether a cell is a number under either decimal mark."""
    return not is_missing(cell) and any(to_number(cell, mark) is not None for mark in ".,")


def quantity(cell: str) -> tuple[str, str] | None:
    """Return the number and the unit of a cell such as ``12 Pa``, ``5%`` or ``$3.50``."""
    match = _QUANTITY.fullmatch(cell.translate(_PLAIN).strip()) if len(cell) < 60 else None
    if match and (match[2] or match[4]) and is_number(number := match[1] + match[3]):
        return number, match[2] + (match[4] or "")
    return None


def is_word(cell: str) -> bool:
    """Say whether text is a message such as ``FAILED`` or ``error 3``, not a mistyped number."""
    return not re.search(r"\d", cell) or bool(re.match(r"\W*[^\W\d_]{3}(?!.*\d[.,]\d)", cell))


def shape(label: str) -> str:
    """Return what labels such as ``case 9`` and ``Case 10`` have in common."""
    return re.sub(r"\d+", "0", label.strip().casefold())


def decimal_mark(cells: Iterable[str], separator: str) -> str:
    """Return the mark that the cells show, or raise an error if they could mean two things."""
    votes, unclear = {".": 0, ",": 0}, None
    for cell in cells:
        if "." in cell or "," in cell:
            cell = (quantity(cell) or [cell])[0]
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
