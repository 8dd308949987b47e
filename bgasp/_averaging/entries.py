"""A contender for a place in one group's average, and how far its errors can be believed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bgasp._averaging import tuning
from bgasp._averaging.contender import Contender
from bgasp._averaging.outlook import Outlook
from bgasp._averaging.sample import Sample
from bgasp._base.arrays import rms
from bgasp._base.types import Array, Indices
from bgasp._inference.hamiltonian import Effort
from bgasp._process.deletion import LeftOut
from bgasp._process.model import bends_inputs


@dataclass(frozen=True, eq=False)
class Entry:
    """A contender, and which of its outputs are being weighed."""

    contender: Contender
    within: Indices
    effort: Effort | None = None
    """That of the chain by which it is judged. Without one it is judged at its centre."""

    @property
    def sample(self) -> Sample:
        """What it is judged by."""
        return self.contender.sample(self.effort)

    @cached_property
    def left_out(self) -> LeftOut:
        """The predictions of those outputs' runs."""
        own = self.sample.left_out if self.effort else self.contender.left_out_at_centre
        return own if len(self.within) == own.errors.shape[2] else own.select(self.within)

    @cached_property
    def outlook(self) -> Outlook:
        """The predictions of those outputs across the box."""
        return Outlook(self.contender.gp, self.contender.scaled, self.sample.probes, self.within)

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


def relative_misses(left_out: Sequence[LeftOut]) -> Array:
    """Return a column for each member, in which each output's least RMSE over members is 1."""
    misses = np.array([each.misses * np.sqrt(each.shares) for each in left_out])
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
    """
    log_evidences = np.array([entry.rough_log_evidence for entry in entries])
    straight = np.array([entry.is_straight for entry in entries])
    best = np.array([log_evidences[straight == each].max() for each in straight])
    runs = entries[0].contender.gp.runs.size
    across = np.minimum((log_evidences.max() - best) / runs, tuning.SHORTFALL_ACROSS_SCALES)
    return np.exp(np.minimum((best - log_evidences) / runs, tuning.SHORTFALL) + across)


def yardstick(entries: Sequence[Entry]) -> int | None:
    """Return which is the most accurate of the members that bend no scale, if there are any."""
    order = np.argsort(relative_errors(entries) * optimism(entries)).tolist()
    return next((i for i in order if entries[i].is_plain), None)


def are_tame(entries: Sequence[Entry], seen: Sequence[Entry] | None = None) -> list[bool]:
    """Say which members cannot predict far worse than the yardstick.

    A bent output scale can win on the small outputs alone while its tail explodes, and a warp can
    wrap itself around one odd run. Both may show only between the runs, or just beyond them.
    ``seen`` has the same members, as they are to be judged there.
    """
    if (best := yardstick(entries)) is None:
        return [True] * len(entries)
    errors, factor, rival = relative_errors(entries), optimism(entries)[best], entries[best]
    rivals_error = factor * rms(rival.left_out.misses)

    def is_tame(entry: Entry, error: float) -> bool:
        if not error <= tuning.HANDICAP * factor * errors[best]:
            return False
        return bool(rms(entry.outlook.risk(rival.outlook, rivals_error)) <= tuning.RISK)

    return [
        e.is_plain or is_tame(e, error) for e, error in zip(seen or entries, errors, strict=True)
    ]
