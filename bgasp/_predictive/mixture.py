"""Weighted averages, and what follows for any node from its being a mixture of terms."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from itertools import chain
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._data.repeats import first_equal_row
from bgasp._data.runs import Runs
from bgasp._predictive.lowered import Asked, Lowerable, Lowered
from bgasp._predictive.marginals import Components
from bgasp._predictive.protocol import Covariance, Jets, Paths, Predictive
from bgasp._predictive.total_variance import total_mean_and_sd, total_moments
from bgasp._process.refusal import CannotServeError


class Term(Lowerable, Protocol):
    """One multivariate t of a mixture: a `Draw` or a `LinearSum`. Its methods are a node's."""

    @property
    def df(self) -> float:
        """The degrees of freedom."""

    def covariance(self, X: Array, latent: bool, on_its_scale: bool = False) -> Covariance: ...
    def simulate(self, X: Array, draws: int, latent: bool, rng: np.random.Generator) -> Array: ...
    def paths(
        self, count: int, anchors: Callable[[], Array], latent: bool, rng: np.random.Generator
    ) -> Iterator[Paths]: ...
    def reduced(self, size: int | None = None) -> "Mixture": ...


@dataclass(frozen=True, eq=False)
class Mixture(Predictive):
    """A weighted list of terms. A term is its own only one, and overrides the joint methods."""

    if TYPE_CHECKING:
        # What is made from a mixture is a mixture.
        def given(self, runs: Runs, whole: Runs | None = None) -> "Mixture": ...
        def select(self, outputs: Indices) -> "Mixture": ...
        def reduced(self, size: int | None = None) -> "Mixture": ...
        def configured(self, **resources: int) -> "Mixture": ...

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: self.__dict__[each.name] for each in fields(self)}

    @property
    def terms(self) -> Sequence[tuple[Term, float]]:
        """Each term, with its weight."""
        raise NotImplementedError

    @property
    def members(self) -> tuple[Any, ...]:
        """Each `Member`, the heaviest first. That class imports this one, so it is not named."""
        return ()

    @property
    def modelled(self) -> "Mixture":
        """The average of members that estimates and ``idata`` describe."""
        return self

    @property
    def interpolates(self) -> bool:
        """Whether it holds the runs to be free of noise."""
        raise NotImplementedError

    def _systematic_sample(self, size: int) -> Iterator[tuple[Term, int]]:
        """Yield the terms that systematic sampling draws, at ``(i + ½) / size``, and how often."""
        ends = np.cumsum([weight for _, weight in self.terms])
        places, counts = np.unique(
            ends.searchsorted((np.arange(size) + 0.5) / size), return_counts=True
        )
        return ((self.terms[c][0], int(count)) for c, count in zip(places, counts, strict=True))

    def _sampled(self, size: int) -> "Average[Mixture]":
        terms = self.terms
        if len(terms) > size:
            terms = [(term, count / size) for term, count in self._systematic_sample(size)]
        return Average(
            tuple(term.reduced(size) for term, _ in terms), np.array([w for _, w in terms])
        )

    def derivatives(self, latent: bool, spread: bool = True) -> Jets:
        outputs = np.arange(len(self.runs.outputs))
        lowered = Lowered(placed_terms([(outputs, self)]), spread)
        return partial(lowered.jets, asked=Asked(latent, spread, True))

    def covariance(self, X: Array, latent: bool, on_its_scale: bool = False) -> Covariance:
        """Apply the law of total covariance. Each term costs a factorisation: `reduced` has few."""
        parts = ((w, term.covariance(X, latent, on_its_scale)) for term, w in self.terms)
        weight, first = next(parts)
        rest = ((w, part.mean, part.matrix) for w, part in parts)
        every = chain([(weight, first.mean, first.matrix)], rest)
        total = total_moments(every, lambda gap: np.outer(gap, gap))
        return Covariance(*total, first.rounding)

    def simulate(self, X: Array, draws: int, latent: bool, rng: np.random.Generator) -> Array:
        """Take each draw from one term."""
        paths = np.empty((draws, len(X), len(self.runs.outputs)))
        chosen = rng.choice(len(self.terms), draws, p=[weight for _, weight in self.terms])
        for c, count in zip(*np.unique(chosen, return_counts=True), strict=True):
            paths[chosen == c] = self.terms[c][0].simulate(X, int(count), latent, rng)
        return paths

    def through_runs(self, X: Array, paths: Array) -> Array:
        """Have ``(draws, m, k)`` paths meet the runs and agree at repeats, if it interpolates."""
        if self.interpolates:
            n = len(self.runs.X)
            first = first_equal_row(np.vstack([self.runs.X, X]))[n:]
            paths[:, first < n] = self.runs.Y[first[first < n]]
            paths[:, first >= n] = paths[:, first[first >= n] - n]
        return paths

    def paths(
        self, count: int, anchors: Callable[[], Array], latent: bool, rng: np.random.Generator
    ) -> Iterator[Paths]:
        """Share the functions out among the terms."""
        for term, share in self._systematic_sample(count):
            yield from term.paths(share, anchors, latent, rng)


def placed_terms(parts: Iterable[tuple[Indices, Mixture]]) -> Iterator[tuple[Term, float, Indices]]:
    """Yield each term of some mixtures, with its weight and the places of its outputs."""
    return ((term, w, outputs) for outputs, mixture in parts for term, w in mixture.terms)


Child = TypeVar("Child", bound=Mixture)


@dataclass(frozen=True, eq=False)
class Average(Mixture, Generic[Child]):
    """A weighted average of mixtures of the same outputs."""

    children: tuple[Child, ...]
    weights: Array

    def _of(self, children: Sequence[Any], weights: Array) -> Mixture:
        """Return an average of this kind. That of one child is the child."""
        return children[0] if len(children) == 1 else Average(tuple(children), weights)

    @property
    def runs(self) -> Runs:
        return self.children[0].runs

    @cached_property
    def terms(self) -> Sequence[tuple[Term, float]]:
        pairs = zip(self.children, self.weights.tolist(), strict=True)
        return [(term, weight * w) for child, weight in pairs for term, w in child.terms]

    @cached_property
    def members(self) -> tuple[Any, ...]:
        return tuple(member for child in self.children for member in child.members)

    @property
    def interpolates(self) -> bool:
        return all(child.interpolates for child in self.children)

    @cached_property
    def results_per_point(self) -> int:
        return sum(child.results_per_point for child in self.children)

    @cached_property
    def width(self) -> int:
        return max(child.width for child in self.children)

    def moments(self, X: Array, latent: bool, spread: bool = True) -> tuple[Array, Array]:
        pairs = zip(self.weights, self.children, strict=True)
        return total_mean_and_sd((w, *child.moments(X, latent, spread)) for w, child in pairs)

    def components(self, X: Array, latent: bool) -> Components:
        parts = [child.components(X, latent) for child in self.children]
        return Components.mixed(parts, self.weights)

    def leave_one_out(self) -> Components:
        return Components.mixed([child.leave_one_out() for child in self.children], self.weights)

    def given(self, runs: Runs, whole: Runs | None = None) -> Mixture:
        """Condition each child. One that cannot serve these runs leaves its weight to the rest."""
        kept = {}
        for place, child in enumerate(self.children):
            try:
                kept[place] = child.given(runs, whole)
            except CannotServeError:
                if not kept and child is self.children[-1]:
                    raise
        weights = self.weights[list(kept)]
        is_whole = len(kept) == len(self.children)
        return self._of(list(kept.values()), weights if is_whole else weights / weights.sum())

    def select(self, outputs: Indices) -> Mixture:
        return self._of([child.select(outputs) for child in self.children], self.weights)

    def reduced(self, size: int | None = None) -> Mixture:
        """Take a systematic sample of the terms, or reduce each child."""
        if size:
            return self._sampled(size)
        return self._of([child.reduced() for child in self.children], self.weights)

    def configured(self, **resources: int) -> Mixture:
        return self._of([child.configured(**resources) for child in self.children], self.weights)
