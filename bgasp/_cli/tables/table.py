"""The rows of a file, as named columns of numbers and of text."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from bgasp._base.arguments import listing
from bgasp._base.types import Array
from bgasp._cli.tables.cells import UNCALCULATED, UNKNOWN, UNPLACED, is_number, is_word

RECALCULATE = "open the workbook in a spreadsheet program, recalculate and save it"
NAME_THE_HEADER = "say which line holds the names with --header"


def on_lines(lines: Sequence[int] | NDArray[np.int64]) -> str:
    """Return a phrase such as "line 3" or "lines 3 and 8"."""
    return f"line{'s' * (len(lines) > 1)} {listing(lines)}"


def labels_of(names: Sequence[str]) -> list[str]:
    """Return the names by which columns are chosen."""
    return [name or f"column{j + 1}" for j, name in enumerate(names)]


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a file."""

    source: str
    """What to call the file in a message."""
    names: list[str]
    """Empty for a column without one."""
    has_header: bool
    numbers: Array
    """NaN where a cell is missing or is text."""
    texts: dict[int, dict[int, str]]
    """The cells that are text, by column and row."""
    lines: NDArray[np.int64]
    notes: list[str]
    decimal: str = "."
    cells: np.ndarray | None = None
    """Every cell as it was written, if the rows are to be written out again."""
    units: dict[int, str] = field(default_factory=dict)
    """The suffix that was taken off every number of a column."""
    faults: dict[int, str] = field(default_factory=dict)
    """Why a column that is meant as numbers cannot be used."""

    def is_text(self, column: int) -> bool:
        """Say whether a column has more text than numbers."""
        if column not in self.texts or column in self.faults:
            return False
        count = sum(cell not in UNKNOWN for cell in self.texts[column].values())
        return bool(count > np.isfinite(self.numbers[:, column]).sum())

    @property
    def labels(self) -> list[str]:
        """The names by which the columns are chosen."""
        return labels_of(self.names)

    def label(self, column: int) -> str:
        """Return the name by which a column is chosen."""
        return self.names[column] or f"column{column + 1}"

    def take(self, rows: NDArray[np.int64]) -> "Table":
        """Return some of the rows, in this order."""
        moved = {old: new for new, old in enumerate(rows.tolist())}
        texts = {
            j: kept
            for j, own in self.texts.items()
            if (kept := {moved[i]: cell for i, cell in own.items() if i in moved})
        }
        cells = None if self.cells is None else self.cells[rows]
        return replace(
            self, numbers=self.numbers[rows], texts=texts, lines=self.lines[rows], cells=cells
        )

    def _check_text(self, column: int, gaps: str | None) -> None:
        """Refuse a column's text, unless it marks failed runs and those are let through."""
        name, failed = repr(self.label(column)), {}
        has_numbers = np.isfinite(self.numbers[:, column]).any()
        for i, cell in self.texts[column].items():
            if cell == UNCALCULATED:
                trouble = f"column {name} has a formula with no saved result; {RECALCULATE}"
            elif not gaps and has_numbers and is_word(cell):
                failed[int(self.lines[i])] = "a short row" if cell == UNPLACED else repr(cell)
                continue
            elif cell == UNPLACED:
                trouble = (
                    "there are too few values, and their places do not show which is missing; "
                    f"write NaN in its place, or {gaps or 'remove the line'}"
                )
            else:
                if self.is_text(column):
                    hint = "code the column as numbers"
                elif is_number(cell):
                    hint = "see --decimal"
                else:
                    hint = (
                        gaps if gaps and is_word(cell) else "mend it, or empty it if the run failed"
                    )
                trouble = f"{cell!r} in column {name} is not a number; {hint}"
            raise ValueError(f"{self.source}, line {self.lines[i]}: {trouble}")
        what = listing(dict.fromkeys(failed.values()), 3)
        if (
            note := f"Took {what} on {on_lines(list(failed))} to mean a missing value."
        ) not in self.notes:
            self.notes.append(note)

    def values(self, columns: Sequence[int], gaps: str | None) -> Array:
        """Return columns of numbers, and add to the notes how they were read.

        Given the advice ``gaps``, missing values are an error.
        """
        units: dict[str, list[str]] = {}
        for j in columns:
            if j in self.faults:
                raise ValueError(f"{self.source}, {self.faults[j]}")
            if j in self.texts:
                self._check_text(j, gaps)
            if j in self.units:
                units.setdefault(self.units[j], []).append(repr(self.label(j)))
        for unit, names in units.items():
            self.notes.append(f"Read {listing(names)} in units of {unit}, without converting.")
        values = self.numbers[:, columns]
        if gaps and not (finite := np.isfinite(values)).all():
            names = [repr(self.label(j)) for j in np.array(columns)[~finite.all(axis=0)]]
            raise ValueError(
                f"{self.source}, {on_lines(self.lines[~finite.all(axis=1)])}: a value of "
                f"{listing(names)} is missing or infinite; {gaps}"
            )
        return values
