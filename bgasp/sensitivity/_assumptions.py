"""Signs that the inputs' distribution, as it is assumed, does not suit the runs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from bgasp._base.arguments import listing
from bgasp._base.types import Array
from bgasp._data.box import Box, described
from bgasp._data.runs import Runs

_SURE, _SHIFT, _NARROW = 3.3, 0.07, 0.7
_OUTSIDE, _OUTSIDE_RUNS, _MARGIN = 0.05, 3.0, 0.02
"""The probability outside the runs may be 0.05, or 3 / n for n runs. A point counts as inside up to
0.02 of the span beyond them."""
_EVEN = (np.arange(1024)[:, None] + 0.5) / 1024


def _is_uneven(u: Array, even: Array) -> bool:
    """Test the mean and the second moment about ½ of u against a uniform sample's, by z-tests."""
    shift, squares = u.mean() - 0.5, [((sample - 0.5) ** 2) for sample in (u, even)]
    root, ratio = np.sqrt(len(u)), squares[0].mean() / max(squares[1].mean(), 1e-300)
    is_shifted = abs(shift) > max(_SURE * even.std() / root, _SHIFT)
    least = squares[1].mean() - _SURE * squares[1].std() / root
    return bool(is_shifted or (ratio < _NARROW and squares[0].mean() < least))


def _is_unbalanced(codes: Array) -> bool:
    counts = np.unique(codes, return_counts=True)[1]
    return bool(counts.max() > 2 * counts.min() and stats.chisquare(counts).pvalue < 1e-3)


def uneven_runs(runs: Runs, box: Box, given: Any) -> Iterator[str]:
    """Warn of inputs that are taken to be uniform, whose runs were plainly drawn otherwise."""
    U = box.scaled(np.clip(runs.X, box.low, box.high))
    even = box.scaled(box.values(_EVEN))
    named = described(runs, given)
    names = [
        name
        for j, name in enumerate(runs.inputs)
        if name not in named
        and j not in runs.constant_inputs
        and j not in runs.explored.shape.sparse_levels
        if (
            _is_unbalanced(runs.X[:, j])
            if j in runs.categories
            else _is_uneven(U[:, j], even[:, j])
        )
    ]
    if names:
        yield (
            f"the runs look far from uniform in {listing(names)}, as is assumed here; give the "
            "distribution that you mean, or (low, high) to confirm that it is uniform"
        )


def beyond_runs(runs: Runs, X: Array) -> Iterator[str]:
    """Warn of inputs that are likely to lie where there are no runs, given a sample of them."""
    (low, high), X = runs.box, runs.kinds.wrapped(X, runs.inputs)
    margin = _MARGIN * (high - low) + 1e-12 * np.abs(high)
    outside = (low - margin > X) | (high + margin < X)
    outside[:, runs.categories] = runs.at_levels_not_run(X)
    shares = outside.mean(axis=0)
    if len(far := np.flatnonzero(shares > max(_OUTSIDE, min(_OUTSIDE_RUNS / len(runs.X), 0.15)))):
        names = listing(f"{runs.inputs[j]} ({shares[j]:.0%})" for j in far)
        yield (
            f"much of the probability lies outside the runs, where the emulator extrapolates: in "
            f"{names}. Add runs there, as from bgasp.designs.extend with these distributions"
        )


def _failed_levels(runs: Runs, given: Any) -> Iterator[str]:
    lacking = runs.at_levels_not_run(runs.failed)
    for j, rows in zip(runs.categories, lacking.T, strict=True):
        if rows.any() and (name := runs.inputs[j]) not in described(runs, given):
            levels = (
                runs.kinds.levels[name][int(code)] for code in np.unique(runs.failed[rows, j])
            )
            yield (
                f"every run failed where {name} is {listing(levels)}, so the results leave that "
                "out; give the levels that you mean as a Category"
            )


def doubts_about(runs: Runs, box: Box, given: Any) -> list[str]:
    """Return every kind of warning for a box."""
    beyond = beyond_runs(runs, box.values(_EVEN))
    return [*uneven_runs(runs, box, given), *_failed_levels(runs, given), *beyond]
