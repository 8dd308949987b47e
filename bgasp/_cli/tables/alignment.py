"""Columns that only white space separates, where a cell may hold a space or be blank."""

import re
from collections.abc import Callable, Sequence

from bgasp._cli.tables.cells import UNPLACED, is_number

_WORD = re.compile(r'"([^"]*)"(?![^ \t])|([^ \t]+)')
_WIDE_GAP = re.compile(r"[ \t]{2,}|\t")
_NAME_AND_UNIT = re.compile(r"[^\s(\[]\S* (?:\([^()]*\)|\[[^\[\]]*\])(?!\S)|\S+")
_LEAD_IN = re.compile(r"\s*(\w+ ?[:=]|[^\w\s\"]+)\s")


def words(line: str) -> list[str]:
    """Split at spaces and tabs, except within quotes."""
    if line.isascii() and '"' not in line:
        return line.split()
    return [quoted or bare for quoted, bare in _WORD.findall(line)]


def phrases(line: str) -> list[str]:
    """Split at wide gaps, and between numbers, so that ``case 1`` or ``12 Pa`` is one cell."""
    if '"' in line or not _WIDE_GAP.search(line := line.strip()):
        return words(line)
    cells: list[str] = []
    for phrase in _WIDE_GAP.split(line):
        parts = words(phrase)
        cells += parts if len(parts) > 1 and sum(map(is_number, parts)) > 1 else [phrase]
    return cells


def spaced_names(line: str, width: int) -> list[str]:
    """Split a header into ``width`` names if its gaps or its brackets show how, else into words."""
    plain = words(line)
    if len(plain) > width:
        lead_in = _LEAD_IN.match(line)
        rest = words(line[lead_in.end() :]) if lead_in else plain
        for names in (rest, phrases(line), plain if '"' in line else _NAME_AND_UNIT.findall(line)):
            if len(names) == width:
                return names
    return plain


class Alignment:
    """Where the cells of some whole rows start and end."""

    def __init__(self, lines: Sequence[str], width: int, split: Callable[[str], list[str]]) -> None:
        self.width, self.split = width, split
        spans = [self._spans(line)[:width] for line in lines]
        columns = list(zip(*(row for row in spans if len(row) == width), strict=True))
        self.starts = [{start for start, _ in column} for column in columns]
        self.ends = [{end for _, end in column} for column in columns]
        neighbours = zip(self.ends, self.starts[1:], strict=False)
        self.lined_up = all(max(ends) < min(starts) for ends, starts in neighbours)

    def _spans(self, line: str) -> list[tuple[int, int]]:
        spans, end, shown = [], 0, line.expandtabs()
        for cell in self.split(line):
            start = shown.find(cell, end)
            spans.append((start, end := start + len(cell)))
        return spans

    def _homes(self, line: str) -> list[list[int]]:
        return [
            [j for j in range(len(self.starts)) if start in self.starts[j] or end in self.ends[j]]
            for start, end in self._spans(line)
        ]

    def stands_over(self, header: str) -> bool:
        """Say whether a header's first names are each over their own column."""
        each_apart = len(_WIDE_GAP.split(header.strip())) == len(self.split(header))
        return each_apart and self._homes(header)[: self.width] == [[j] for j in range(self.width)]

    def place(self, line: str) -> list[str]:
        """Return the cells of a short row: under their columns, or else marked as unplaced."""
        cells, homes = self.split(line), self._homes(line)
        places = {home[0]: cell for home, cell in zip(homes, cells, strict=True) if len(home) == 1}
        if self.lined_up and len(places) == len(cells):
            return [places.get(j, "") for j in range(self.width)]
        return [places.get(0, UNPLACED), *[UNPLACED] * (self.width - 1)]
