"""Rows of totals, means and bounds, told from runs by structure and never by their words.

No one sign is enough: the centre of a design equals the mean, and a baseline may have no number.
"""

from collections import Counter
from collections.abc import Collection
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgasp._base import limits
from bgasp._base.types import Array
from bgasp._cli.tables.cells import UNKNOWN, shape
from bgasp._cli.tables.labels import counts_the_rows, numbers_the_runs, written_labels
from bgasp._cli.tables.statistics import CENTRAL, Match, matching_statistic
from bgasp._cli.tables.table import Table, on_lines

_MOST_ROWS = 12
_MOST_COLUMNS = 40
_SLACK = 0.005
_FIX = "delete the line if it summarises the runs, or else number it or move it among them"


class _Signs(NamedTuple):
    """What sets each row apart from the runs, other than its values."""

    values: Array
    lines: list[int]
    labels: list[str]
    counted: bool
    """Whether the labels are run numbers."""
    unnumbered: NDArray[np.bool_]
    """No number where the others have their own, or their first value."""
    unlike: NDArray[np.bool_]
    """A label that breaks the pattern of the others, such as ``case 1`` and ``case 2``."""
    named: NDArray[np.bool_]
    """A label that is not one of such a series."""


def _signs(table: Table, of_runs: Collection[str] = ()) -> _Signs:
    values = table.numbers[:, :_MOST_COLUMNS]
    finite, columns = np.isfinite(values), range(values.shape[1])
    counters = [j for j in columns if numbers_the_runs(table, j) and finite[:, j].mean() > 0.5]
    if finite[:, 0].mean() > 0.5 and counts_the_rows(values[finite[:, 0], 0]):
        counters.append(0)
    # An output that failed in most runs has more text than numbers, yet labels nothing.
    worded = [j for j in columns if table.is_text(j) and finite[:, j].mean() <= 0.1]
    column = next(iter(counters or worded), 0)
    labels, has_values = written_labels(table, column), finite.any(axis=1)
    unnumbered, unlike, named = np.zeros((3, len(values)), bool)
    if counters:
        unnumbered = ~finite[:, column]
    if not table.is_text(0):
        for i, cell in table.texts.get(0, {}).items():
            unnumbered[i], labels[i] = cell not in UNKNOWN, cell
    if table.is_text(column):
        shapes = np.array([shape(label) for label in labels], object)
        usual, count = Counter(shapes).most_common(1)[0]
        named = (shapes != usual) | (count == 1)
        unlike = named & (2 * count > len(labels))
    unknown = np.array([label not in of_runs for label in labels])
    marks = (each & unknown for each in (unnumbered & has_values, unlike, named))
    return _Signs(values, table.lines.tolist(), labels, bool(counters), *marks)


def _match(signs: _Signs, row: int, others: list[int]) -> Match | None:
    slack = _SLACK if signs.unnumbered[row] or signs.unlike[row] else 0
    return matching_statistic(signs.values[row], signs.values[others], slack)


def _where(signs: _Signs, row: int) -> str:
    label = signs.labels[row] or "no label"
    is_odd = signs.unnumbered[row] or signs.named[row]
    return f"line {signs.lines[row]}" + (f" ({label})" if is_odd else "")


def _subtotals(signs: _Signs) -> list[int]:
    """Return labelled rows that summarise the group above them, if there are several groups."""
    found, group, total = list[int](), list[int](), np.zeros(signs.values.shape[1])
    last_run = max(np.flatnonzero(~signs.unnumbered & ~signs.unlike), default=0)
    for i, row in enumerate(np.nan_to_num(signs.values, posinf=0, neginf=0)):
        if i >= last_run and not found:
            break
        is_marked, match = signs.unnumbered[i] or signs.unlike[i], None
        is_sum = signs.named[i] and np.allclose(row, total, 1e-3, 0)
        if len(group) >= 2 and (is_marked or is_sum):
            match = _match(signs, i, group)
        # A centre point in the midst of the runs is likelier than a mean there.
        if match and (match.is_strong or (match.surprises and signs.unnumbered[i])):
            found.append(i)
            continue
        if found and found[-1] == i - 1:
            group, total = [], 0 * total
        group.append(i)
        total = total + row
    return found


def _at_the_end(signs: _Signs, rows: list[int], notes: list[str], doubts: list[str]) -> list[int]:
    """Return the last of these rows that summarise the rest."""
    gaps = np.flatnonzero(abs(np.diff([signs.lines[i] for i in rows])) > 1) + 1
    for start in range(max(len(rows) - _MOST_ROWS, 2), len(rows)):
        runs, block, first = rows[:start], rows[start:], rows[start]
        apart = len(gaps) > 0 and gaps[0] == start
        hinted = apart or signs.unlike[first]
        is_plain = not (hinted or signs.unnumbered[first])
        if is_plain and (start < 4 or rows[0] > rows[-1]):
            continue
        if not (match := _match(signs, first, runs)):
            continue
        rest = {i: _match(signs, i, runs) for i in block[1:]}
        if not all(each or signs.unnumbered[i] or signs.unlike[i] for i, each in rest.items()):
            continue
        matches = [match, *filter(None, rest.values())]
        beyond_centre = [each for each in matches if each.statistic not in CENTRAL]
        if signs.unnumbered[first]:
            sure = bool(beyond_centre or match.surprises)
        elif hinted:
            sure = match.is_strong or any(each.surprises for each in beyond_centre)
        else:
            sure = signs.named[first] and any(each.is_strong for each in beyond_centre)
        if sure:
            return block
        words = f"{_where(signs, first)} equals the {match.statistic} of the other rows"
        several = (
            len({each.statistic for each in matches if each.surprises and not each.repeats}) > 1
        )
        odd_mean = match.statistic == "mean" and not is_plain
        if several or odd_mean or any(each.is_strong for each in matches):
            doubts.append(words)
        elif not all(each.repeats for each in matches):
            notes.append(f"Kept as a run, though {words}.")
        break
    return []


def _is_searched(table: Table) -> bool:
    return 3 <= len(table.lines) <= 2 * limits.EXACT_RUNS


def shared_labels(inputs: Table, outputs: Table) -> list[str]:
    """Return the odd labels, such as ``base``, that both files have, and that are thus of runs.

    They end at the first row that equals a statistic in both, since both may have a summary.
    """
    if not (_is_searched(inputs) and _is_searched(outputs)):
        return []
    both = _signs(inputs), _signs(outputs)

    def summarises(signs: _Signs, label: str) -> bool:
        row, is_odd = signs.labels.index(label), signs.unnumbered | signs.unlike
        others = np.flatnonzero(~is_odd).tolist(), list(range(row))
        return any(_match(signs, row, rows) for rows in others)

    left, right = ([s.labels[i] for i in np.flatnonzero(s.unnumbered | s.unlike)] for s in both)
    labels = (label for label in left if label and label in right)
    return list(takewhile(lambda label: not all(summarises(s, label) for s in both), labels))


def without_summaries(table: Table, of_runs: Collection[str] = (), *, are_runs: bool) -> Table:
    """Leave out the rows that summarise others, and refuse those that could be either.

    Points to predict at, for which ``are_runs`` is false, may well be the others' mean or bounds,
    so one is left out only if it also lacks its number. Labels in ``of_runs`` count as numbers.
    """
    if not _is_searched(table):
        return table
    signs, notes, doubts = _signs(table, of_runs), list[str](), list[str]()
    if not (are_runs or signs.unnumbered.any()):
        return table
    rows = sorted(set(range(len(table.lines))) - set(_subtotals(signs)))
    rows = rows[: len(rows) - len(_at_the_end(signs, rows, notes, doubts))]
    rows = rows[len(_at_the_end(signs, rows[::-1], notes, doubts)) :]
    if are_runs:
        for i in rows[0], rows[-1]:
            if signs.counted and signs.unnumbered[i] and "0" not in shape(signs.labels[i]):
                doubts.append(f"{_where(signs, i)} has no run number")
        if doubts:
            raise ValueError(f"{doubts[0]}, so it may not be a run; {_FIX}")
        is_series = "0" in shape(signs.labels[rows[0]])
        odd = [i for i in rows if signs.counted and signs.unnumbered[i]]
        if odd := odd or [i for i in rows[-1:] if signs.unlike[i] and is_series]:
            notes.append(f"Kept {on_lines(table.lines[odd])}, though not labelled like other runs.")
        table.notes.extend(notes)
    else:
        rows = sorted({*rows, *np.flatnonzero(~signs.unnumbered).tolist()})
    if len(rows) == len(table.lines):
        return table
    table.notes.append(
        f"Skipped {on_lines(np.delete(table.lines, rows))}: a summary of other rows."
    )
    return table.take(np.array(rows))
