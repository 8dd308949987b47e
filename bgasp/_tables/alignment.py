"""Columns that only white space separates, where a name may hold a space and a cell be blank."""

import re
from collections.abc import Sequence

from bgasp._tables.cells import UNPLACED, is_number

_WORD = re.compile(r'"([^"]*)"(?![^ \t])|([^ \t]+)')
_WIDE_GAP = re.compile(r"[ \t]{2,}|\t")
_NAME_AND_UNIT = re.compile(r"[^\s(\[]\S* (?:\([^()]*\)|\[[^\[\]]*\])(?!\S)|\S+")


def words(line: str) -> list[str]:
    """Split at spaces and tabs, except within quotes."""
    if line.isascii() and '"' not in line:
        return line.split()
    return [quoted or bare for quoted, bare in _WORD.findall(line)]


def _phrases(line: str) -> list[str]:
    return _WIDE_GAP.split(line.strip())


def spaced_names(line: str, width: int, first_run: str) -> list[str]:
    """Split a header into ``width`` names if its gaps or its brackets show how, else into words."""
    plain = words(line)
    if '"' in line:
        return plain
    phrases, values = _phrases(line), _phrases(first_run)
    # Remarks of several words can make a row as long as a header that has spaces in its names.
    only_remarks = not any(
        is_number(word) for each in values if " " in each for word in words(each)
    )
    if only_remarks and len(phrases) == len(values) > 1:
        return phrases
    if len(plain) > width:
        untitled = plain[1:] if plain[0].endswith(":") else plain
        for names in (phrases, _NAME_AND_UNIT.findall(line), untitled):
            if len(names) == width:
                return names
    return plain


class Alignment:
    """Where the cells of some whole rows start and end."""

    def __init__(self, lines: Sequence[str], width: int) -> None:
        spans = [self._spans(line)[:width] for line in lines]
        columns = list(zip(*(row for row in spans if len(row) == width), strict=True))
        self.width = width
        self.starts = [{start for start, _ in column} for column in columns]
        self.ends = [{end for _, end in column} for column in columns]
        self.lined_up = all(
            max(ends) < min(starts)
            for ends, starts in zip(self.ends, self.starts[1:], strict=False)
        )

    @staticmethod
    def _spans(line: str) -> list[tuple[int, int]]:
        return [match.span() for match in _WORD.finditer(line.expandtabs())]

    def place(self, line: str) -> list[str]:
        """Return the cells of a short row: under their columns, or else marked as unplaced."""
        homes = [
            [j for j in range(len(self.starts)) if start in self.starts[j] or end in self.ends[j]]
            for start, end in self._spans(line)
        ]
        cells = words(line)
        places = {home[0]: cell for home, cell in zip(homes, cells, strict=True) if len(home) == 1}
        if self.lined_up and len(places) == len(cells):
            return [places.get(j, "") for j in range(self.width)]
        return [places.get(0, UNPLACED), *[UNPLACED] * (self.width - 1)]
