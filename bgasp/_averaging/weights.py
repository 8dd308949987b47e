"""The members' weights: half from their evidence, and half from stacking their predictions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bgasp._averaging.contender import Contender
from bgasp._base.types import Array, Indices
from bgasp._process.deletion import LeftOut
from bgasp._process.probes import Outlook

SMALLEST_WEIGHT = 0.02
_FINALISTS, _LIKELIHOOD_REACH, _HANDICAP = 8, 12.0, 2.0


class Entry(NamedTuple):
    """A contender, and which of its outputs are being weighted."""

    contender: Contender
    within: Indices

    def left_out(self, refitted: bool = True) -> LeftOut:
        """Return the predictions of those outputs' runs."""
        own = self.contender.leading.left_out if refitted else self.contender.left_out_at_centre
        return own if len(self.within) == own.errors.shape[2] else own.select(self.within)

    def outlook(self) -> Outlook:
        """Return the predictions of those outputs across the box."""
        return Outlook(self.contender.gp, self.contender.leading.probes, self.within)

    @property
    def is_plain(self) -> bool:
        """Whether the member models the outputs as they are."""
        return self.contender.gp.output_scale.is_plain

    def pooled(self, by_output: Array) -> float:
        """Sum logs over the outputs, counting copies of an output once."""
        independent = min(self.contender.independent_outputs, len(self.within))
        return float(by_output.mean() * independent)


def _normalised(logs: Array) -> Array:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def _relative_misses(left_out: Sequence[LeftOut]) -> Array:
    """Return a column for each member, in which each output's least RMSE over members is 1."""
    misses = np.array([each.misses for each in left_out])
    misses /= np.maximum(np.abs(misses).max(axis=1).min(axis=0), 1e-300)
    misses = np.clip(misses, -1e100, 1e100)
    misses /= np.maximum(np.sqrt((misses**2).sum(axis=1)).min(axis=0), 1e-300)
    return misses.reshape(len(misses), -1).T / np.sqrt(misses.shape[2])


def stacking(left_out: Sequence[LeftOut]) -> Array:
    """Return the weights, summing to 1, whose averaged mean has the least squared error."""
    from scipy.optimize import nnls

    E = _relative_misses(left_out)
    # The row of ones makes non-negative least squares find that minimum, up to a common factor.
    weights = nnls(
        np.vstack([E, np.ones(E.shape[1])]), np.r_[np.zeros(len(E)), 1.0], maxiter=10_000
    )[0]
    return weights / weights.sum()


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
        logs = [entry.left_out().log_density().sum(axis=0) for entry in entries]
    # The same count of outputs must serve every member, or the units would enter.
    return _normalised(np.array([entries[0].pooled(each) for each in logs]))


def finalists(entries: Sequence[Entry]) -> list[Entry]:
    """Return the members that could earn a weight, judged at their centres alone."""
    if len(entries) <= _FINALISTS:
        return list(entries)
    logs = np.array([entries[0].pooled(e.contender.likelihoods[e.within]) for e in entries])
    at_centre = [entry.left_out(refitted=False) for entry in entries]
    errors = np.linalg.norm(_relative_misses(at_centre), axis=0)
    likeliest = [
        i for i in np.argsort(-logs)[:_FINALISTS] if logs[i] > logs.max() - _LIKELIHOOD_REACH
    ]
    closest = [i for i in np.argsort(errors)[: _FINALISTS // 2] if errors[i] < 1.5 * errors.min()]
    stacked = np.flatnonzero(stacking(at_centre) > SMALLEST_WEIGHT)
    yardstick = [i for i in np.argsort(errors) if entries[i].is_plain][:1]
    return [entries[i] for i in sorted({*likeliest, *closest, *stacked, *yardstick})]


def _without_wild_members(entries: Sequence[Entry]) -> list[Entry]:
    """Drop members on a bent scale that may predict far worse than the best plain member.

    Their evidence can be high through the small outputs alone, while their upper tails explode:
    at the runs, or between them.
    """
    errors = np.linalg.norm(_relative_misses([entry.left_out() for entry in entries]), axis=0)
    plain = [i for i in np.argsort(errors) if entries[i].is_plain]
    if len(plain) in (0, len(entries)):
        return list(entries)
    best = entries[plain[0]]
    rival, rivals_error = best.outlook(), np.sqrt((best.left_out().misses ** 2).mean(axis=0))

    def is_safe(entry: Entry, error: float) -> bool:
        if not error <= _HANDICAP * errors[plain[0]]:
            return False
        return bool(np.sqrt((entry.outlook().risk(rival, rivals_error) ** 2).mean()) <= _HANDICAP)

    return [e for e, error in zip(entries, errors, strict=True) if e.is_plain or is_safe(e, error)]


def weigh(entries: Sequence[Entry]) -> tuple[list[Entry], Array]:
    """Return the members that earn a weight, the heaviest first, and their weights."""
    entries = _without_wild_members(entries)
    if len(entries) == 1:
        return entries, np.ones(1)
    weights = (_by_evidence(entries) + stacking([entry.left_out() for entry in entries])) / 2
    order = np.argsort(-weights, kind="stable")
    order = order[weights[order] >= min(SMALLEST_WEIGHT, weights.max())]
    return [entries[i] for i in order], weights[order] / weights[order].sum()
