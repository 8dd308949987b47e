"""The inputs that are not plain numbers, in words."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from bgasp._base.arguments import counted, listing
from bgasp._data.columns import folded
from bgasp._data.runs import Runs
from bgasp._inference.result import Fit
from bgasp._predictive.joined import Group
from bgasp._process.dense import DenseSolver

_CLEARLY = 2.0
"""Two levels are called alike if their gap is this many times less than the usual one."""


def kinds_in_words(runs: Runs) -> list[str]:
    """Return a note for each kind of input that the runs have."""
    kinds = runs.kinds
    groups = {
        "Categories": [f"{name} ({listing(levels, 6)})" for name, levels in kinds.levels.items()],
        "Whole numbers": list(kinds.whole),
        "Periodic": [f"{name} (period {period:g})" for name, (_, period) in kinds.periods.items()],
    }
    notes = [f"{title}: {listing(words)}." for title, words in groups.items() if words]
    for j in runs.categories:
        levels = kinds.levels[runs.inputs[j]]
        counts = np.bincount(runs.X[:, j].astype(int), runs.observed.counts, minlength=len(levels))
        if lone := [level for level, count in zip(levels, counts, strict=True) if count < 2]:
            notes.append(
                f"{runs.inputs[j]} has {counted(len(lone), 'level')} with one good run or none, "
                f"of which little is known: {listing(lone)}."
            )
        spellings = [folded(str(level)).rstrip(".") for level in levels]
        repeated = {word for word, count in Counter(spellings).items() if count > 1}
        pairs = zip(levels, spellings, strict=True)
        if alike := [repr(level) for level, word in pairs if word in repeated]:
            notes.append(
                f"In {runs.inputs[j]}, {listing(alike)} are separate levels; if any are the same, "
                "spell them the same."
            )
    return notes


def _of_one_fit(fit: Fit) -> Iterator[str]:
    gp = fit.gp
    for j in gp.design.placed:
        name, points = gp.input_scale.names[j], np.tile(gp.design.U[:, :1], gp.input_scale.forms[j])
        points[j] = np.arange(points.shape[1])
        alike = DenseSolver(gp.solver.arrays._replace(U=points), gp.solver.first).correlations(
            points, fit.scaled_estimate
        )
        gaps = np.sqrt(np.maximum(1 - alike, 0.0))
        levels, usual = gp.runs.kinds.levels[name], np.median(gaps[np.triu_indices(len(gaps), 1)])
        np.fill_diagonal(gaps, np.inf)
        one, other = np.unravel_index(np.argmin(gaps), gaps.shape)
        if gaps[one, other] < usual / _CLEARLY:
            yield f"in {name}, {levels[one]} and {levels[other]} are the most alike"


def likeness_in_words(group: Group) -> str:
    """Return what the heaviest member has learned of the levels; nothing if they are much alike."""
    return "; ".join(_of_one_fit(group.heaviest.fit))
