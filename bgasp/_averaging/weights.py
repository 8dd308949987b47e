"""The members' weights: from their evidence, and half from stacking their predictions."""

from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np
from scipy.special import softmax

from bgasp._averaging import tuning
from bgasp._averaging.entries import (
    Entry,
    are_tame,
    optimism,
    relative_errors,
    relative_misses,
    yardstick,
)
from bgasp._base.types import Array
from bgasp._process.deletion import LeftOut

_FINALISTS, _EVIDENCE_REACH = 8, 12.0


def least_norm_weights(E: Array) -> Array:
    """Return the weights w ≥ 0, summing to 1, that minimise ``‖E w‖``."""
    from scipy.optimize import nnls

    # The row of ones makes non-negative least squares find that minimum, up to a common factor.
    weights = nnls(
        np.vstack([E, np.ones(E.shape[1])]), np.r_[np.zeros(len(E)), 1.0], maxiter=10_000
    )[0]
    return weights / weights.sum()


def stacking(left_out: Sequence[LeftOut], factors: Array | float = 1.0) -> Array:
    """Return the weights whose averaged mean has the least squared error.

    Each member's errors are first multiplied by its factor.
    """
    return least_norm_weights(relative_misses(left_out) * factors)


def _stacked(entries: Sequence[Entry]) -> Array:
    return stacking([entry.left_out for entry in entries], optimism(entries))


def _comparable(entries: Sequence[Entry]) -> bool:
    """Say whether the members' improper priors on the trend are the same, and so cancel."""
    first, *others = (entry.contender.gp.trend for entry in entries)
    return all(each.H.shape == first.H.shape and np.allclose(each.H, first.H) for each in others)


def _by_evidence(entries: Sequence[Entry]) -> Array:
    """Return posterior probabilities or, without evidences, those from leave-one-out densities."""
    evidences = [entry.contender.log_evidence for entry in entries]
    if _comparable(entries) and all(each is not None for each in evidences):
        logs = [
            np.asarray(each)[entry.within] for each, entry in zip(evidences, entries, strict=True)
        ]
    else:
        logs = [entry.left_out.log_density_of_runs().sum(axis=0) for entry in entries]
    # The same count of outputs must serve every member, or the units would enter.
    return softmax(np.array([entries[0].pooled(each) for each in logs]))


def finalists(entries: Sequence[Entry]) -> list[Entry]:
    """Return the members that could earn a weight, by their rough evidence and their errors."""
    if len(entries) <= _FINALISTS:
        return list(entries)
    entries = list(compress(entries, are_tame(entries)))
    logs = np.array([entries[0].pooled(e.contender.rough_log_evidences[e.within]) for e in entries])
    errors = relative_errors(entries) * optimism(entries)
    likeliest = [
        i for i in np.argsort(-logs)[:_FINALISTS] if logs[i] > logs.max() - _EVIDENCE_REACH
    ]
    closest = [i for i in np.argsort(errors)[: _FINALISTS // 2] if errors[i] < 1.5 * errors.min()]
    chosen = {*likeliest, *closest, *np.flatnonzero(_stacked(entries) > tuning.SMALLEST_WEIGHT)}
    if (best := yardstick(entries)) is not None:
        chosen.add(best)
    return [entries[i] for i in sorted(chosen)]


def blend(probabilities: Array, stacked: Array) -> Array:
    """Return the average of two sets of weights, with 0 for one that is too light to keep."""
    weights = (1 - tuning.STACKING_SHARE) * probabilities + tuning.STACKING_SHARE * stacked
    weights[weights < min(tuning.SMALLEST_WEIGHT, weights.max())] = 0.0
    return weights / weights.sum()


def _weights(entries: Sequence[Entry]) -> Array:
    return np.ones(1) if len(entries) == 1 else blend(_by_evidence(entries), _stacked(entries))


def weigh(
    entries: Sequence[Entry], sampled: Callable[[Entry, float], Entry] | None = None
) -> tuple[list[Entry], Array]:
    """Return the members that earn a weight, the heaviest first, and their weights.

    The weights come from the members' centres, and so owe nothing to chance. ``sampled`` gives a
    member of some weight its chain. If that shows it to be wild, the others are weighed again.
    """
    entries = list(compress(entries, are_tame(entries)))
    while True:
        weights = _weights(entries)
        pairs = zip(entries, weights.tolist(), strict=True)
        seen = [sampled(entry, weight) if sampled and weight else entry for entry, weight in pairs]
        if not sampled or all(tame := are_tame(entries, seen)):
            order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
            return [seen[i] for i in order], weights[order]
        entries = list(compress(entries, tame))
