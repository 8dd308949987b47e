"""A contender for a place in one group's average, and how far its errors can be believed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bgasp._averaging.contender import Contender, Sample
from bgasp._base.arrays import rms
from bgasp._base.types import Array, Indices
from bgasp._process.deletion import LeftOut
from bgasp._process.model import bends_inputs
from bgasp._process.probes import Outlook

_HANDICAP, _RISK = 1.5, 2.0
_LARGEST_SHORTFALL, _LARGEST_SHORTFALL_ACROSS = 5.0, 0.3
_LEASH, _CLEAR_LEAD = 0.75, 2.0
_SHORTEST_LEASH = 0.25
"""In standard deviations of the outputs."""


@dataclass(frozen=True, eq=False)
class Entry:
    """A contender, and which of its outputs are being weighed."""

    contender: Contender
    within: Indices
    quick: bool = False
    """Whether it is judged at its centre alone, without draws."""

    @property
    def _seen(self) -> Sample:
        return self.contender.at_centre if self.quick else self.contender.leading

    @cached_property
    def left_out(self) -> LeftOut:
        """The predictions of those outputs' runs."""
        own = self._seen.left_out
        return own if len(self.within) == own.errors.shape[2] else own.select(self.within)

    @cached_property
    def outlook(self) -> Outlook:
        """The predictions of those outputs across the box."""
        return Outlook(self.contender.gp, self.contender.scaled, self._seen.probes, self.within)

    @cached_property
    def at_centre(self) -> "Entry":
        """The same, judged without draws."""
        return replace(self, quick=True)

    @property
    def is_straight(self) -> bool:
        """Whether the member models the outputs as they are."""
        return self.contender.model.transform is None

    @property
    def is_plain(self) -> bool:
        """Whether it takes the inputs as they are too, and all of them."""
        return self.is_straight and not bends_inputs(self.contender.model)

    @property
    def rough_log_evidence(self) -> float:
        """The rough log evidence of a typical one of those outputs."""
        return float(self.contender.rough_log_evidences[self.within].mean())

    def pooled(self, by_output: Array) -> float:
        """Sum logs over the outputs, counting copies of an output once."""
        independent = min(self.contender.independent_outputs, len(self.within))
        return float(by_output.mean() * independent)


def quickly(entries: Sequence[Entry]) -> list[Entry]:
    """Return the entries as they look at their centres."""
    return [entry.at_centre for entry in entries]


def relative_misses(left_out: Sequence[LeftOut]) -> Array:
    """Return a column for each member, in which each output's least RMSE over members is 1."""
    misses = np.array([each.misses for each in left_out])
    misses /= np.maximum(np.abs(misses).max(axis=1).min(axis=0), 1e-300)
    misses = np.clip(misses, -1e100, 1e100)
    misses /= np.maximum(np.sqrt((misses**2).sum(axis=1)).min(axis=0), 1e-300)
    return misses.reshape(len(misses), -1).T / np.sqrt(misses.shape[2])


def relative_errors(entries: Sequence[Entry]) -> Array:
    """Return each member's leave-one-out error, relative to the least for each output."""
    return np.linalg.norm(relative_misses([entry.left_out for entry in entries]), axis=0)


def optimism(entries: Sequence[Entry]) -> Array:
    """Return the factor by which each member's leave-one-out errors are taken to be too small.

    A model that the runs speak against can still bend its parameters around its worst runs, and
    then seems to predict them. Its shortfall in log evidence for each run is the log of the factor.
    A bent scale can be far likelier for its smallest outputs alone, so a shortfall against the
    other kind of scale counts only a little.
    """
    log_evidences = np.array([entry.rough_log_evidence for entry in entries])
    straight = np.array([entry.is_straight for entry in entries])
    best = np.array([log_evidences[straight == each].max() for each in straight])
    runs = len(entries[0].contender.gp.runs.X)
    across = np.minimum((log_evidences.max() - best) / runs, _LARGEST_SHORTFALL_ACROSS)
    return np.exp(np.minimum((best - log_evidences) / runs, _LARGEST_SHORTFALL) + across)


def yardstick(entries: Sequence[Entry]) -> int | None:
    """Return which is the most accurate of the members that bend no scale, if there are any."""
    order = np.argsort(relative_errors(entries) * optimism(entries)).tolist()
    return next((i for i in order if entries[i].is_plain), None)


def are_tame(entries: Sequence[Entry]) -> list[bool]:
    """Say which members cannot predict far worse than the yardstick.

    A bent output scale can win on the small outputs alone while its tail explodes, and a warp can
    wrap itself around one odd run. Both may show only between the runs, or just beyond them.
    """
    if (best := yardstick(entries)) is None:
        return [True] * len(entries)
    errors, factor, rival = relative_errors(entries), optimism(entries)[best], entries[best]
    rivals_error = factor * rms(rival.left_out.misses)

    def is_tame(entry: Entry, error: float) -> bool:
        if not error <= _HANDICAP * factor * errors[best]:
            return False
        risks = entry.outlook.risk(rival.outlook, rivals_error)
        return bool(rms(risks) <= _RISK)

    return [e.is_plain or is_tame(e, error) for e, error in zip(entries, errors, strict=True)]


def hedged(entries: Sequence[Entry], weights: Array) -> Array:
    """Move weight to the yardstick until the average is near enough to it across the box.

    If the average is right, the distance between them is the yardstick's error. So a longer one
    needs an average that is far better at the runs. What lies beyond the outputs of the runs and
    of the yardstick counts the most, since no run supports it.
    """
    if (best := yardstick(entries)) is None:
        return weights
    Y = entries[best].contender.gp.runs.Y[:, entries[best].within]
    misses = np.array([entry.left_out.misses for entry in entries])
    means = np.array([entry.outlook.moments[0] for entry in entries])
    # The last quarter of the probes is in the corners, where honest models differ the most.
    means = means[:, : 3 * means.shape[1] // 4]
    mean, rival = np.tensordot(weights, means, 1), means[best]
    beyond = mean - np.clip(
        mean, np.minimum(rival, Y.min(axis=0)), np.maximum(rival, Y.max(axis=0))
    )
    error, rivals_error = rms(np.tensordot(weights, misses, 1)), rms(misses[best])
    lead = np.maximum(
        rivals_error / np.maximum(_CLEAR_LEAD * error, 1e-6 * rivals_error + 1e-300), 1.0
    )
    allowed = np.maximum(_LEASH * rivals_error * lead**2, _SHORTEST_LEASH * Y.std(axis=0))
    kept = 1 / max(float(rms((rms(mean - rival) + 2 * rms(beyond)) / allowed)), 1.0)
    return kept * weights + (1 - kept) * (np.arange(len(weights)) == best)
