"""Many outputs, predicted through their principal components.

    y = Σₚ zₚ(x) loadingₚ + rest(x)

Each score z has an emulator of its own, and one model with shared ranges has the rest. A sum of
mixtures has no closed form, so it is approximated by one t, by moment matching.
"""

import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._data.runs import Runs
from bgasp._predictive.lowered import Asked, Batch, Lowered, Placed, flat_size
from bgasp._predictive.marginals import Components
from bgasp._predictive.mixture import Average, Mixture, Term, placed_terms
from bgasp._predictive.protocol import Covariance, Paths
from bgasp._process.output_scale import OutputScale, sd_per_scale
from bgasp._process.predictor import TAIL_DF
from bgasp._process.refusal import CannotServeError

_JOINT_DRAWS = 12


def scores_as_runs(runs: Runs, scores: Array) -> Runs:
    """Return the same design with the components' scores as its outputs."""
    return runs.with_outputs(scores, tuple(f"component {p + 1}" for p in range(scores.shape[1])))


@dataclass(frozen=True, eq=False)
class Scores:
    """The emulators of the scores. Groups of outputs share them, and ask the same in turn."""

    mixtures: tuple[Mixture, ...]
    outputs: tuple[str, ...]
    centre: Array
    projector: Array
    """The scores are ``(y - centre) @ projector`` for those outputs."""

    __getstate__ = Mixture.__getstate__

    @property
    def values(self) -> Array:
        """The runs' ``(n, r)`` scores."""
        return np.hstack([mixture.runs.Y for mixture in self.mixtures])

    def rest_of(self, runs: Runs, loadings: Array) -> Runs:
        """Return what the components leave of some outputs."""
        return runs.with_outputs(runs.Y - self.values @ loadings)

    def ask(self, method: str, X: Array, *settings: bool) -> list[Any]:
        """Return the result of a method for each score."""
        question, points, answers = self.__dict__.get("_last", (None, None, None))
        if question != (method, settings) or not np.array_equal(points, X):
            answers = [getattr(mixture, method)(X, *settings) for mixture in self.mixtures]
            self.__dict__["_last"] = (method, settings), X.copy(), answers
        return answers

    @cached_property
    def left_out(self) -> Array:
        """The ``(2, n, r)`` means and standard deviations of the scores that are left out."""
        return np.concatenate([mixture.leave_one_out().moments for mixture in self.mixtures], 2)

    def reduced(self, size: int | None) -> "Scores":
        """Reduce each score's emulator."""
        if size not in (known := self.__dict__.setdefault("_reduced", {})):
            known[size] = replace(self, mixtures=tuple(m.reduced(size) for m in self.mixtures))
        return known[size]

    def given(self, runs: Runs, whole: Runs) -> "Scores":
        """Condition on the scores of some runs. A new run needs every output that they take."""
        known = self.__dict__.setdefault("_given", weakref.WeakKeyDictionary()).setdefault(
            whole, {}
        )
        if (labels := tuple(runs.labels)) not in known:
            whole = whole.subset(np.flatnonzero(np.isin(whole.labels, runs.labels)))
            places = {name: j for j, name in enumerate(whole.outputs)}
            new = np.full((len(whole.X), len(self.mixtures)), np.nan)
            if set(self.outputs) <= set(places):
                Y = whole.Y[:, [places[name] for name in self.outputs]]
                new = (Y - self.centre) @ self.projector
            old = dict(zip(self.mixtures[0].runs.labels, self.values, strict=True))
            values = np.array([old.get(*pair) for pair in zip(whole.labels, new, strict=True)])
            if np.isnan(values).any():
                raise ValueError("some runs lack an output")
            scores = scores_as_runs(whole, values)
            mixtures = (m.given(scores.select(np.array([p]))) for p, m in enumerate(self.mixtures))
            known[labels] = replace(self, mixtures=tuple(mixtures))
        return known[labels]


@dataclass(frozen=True, eq=False)
class LinearSum(Mixture):
    """The sum for one group of outputs, which is one term of their average."""

    scores: Scores
    loadings: Array
    """``(r, k)``, in the outputs' units."""
    rest: Mixture
    training: Runs
    """The group's own runs."""
    df = TAIL_DF

    @property
    def runs(self) -> Runs:
        return self.training

    @property
    def terms(self) -> Sequence[tuple[Term, float]]:
        return [(self, 1.0)]

    @property
    def interpolates(self) -> bool:
        return all(mixture.interpolates for mixture in (self.rest, *self.scores.mixtures))

    @property
    def results_per_point(self) -> int:
        return len(self.runs.outputs)

    @cached_property
    def _bounds(self) -> OutputScale:
        return OutputScale.plain(len(self.runs.outputs), self.runs.output_bounds)

    def _t(
        self, scores: Sequence[Array] | Array, rest: Sequence[Array] | Array
    ) -> tuple[Array, Array]:
        """Return the t's location and scale, from the summands' means and standard deviations."""
        sd = np.sqrt(scores[1] ** 2 @ self.loadings**2 + rest[1] ** 2)
        return scores[0] @ self.loadings + rest[0], sd / sd_per_scale(self.df)

    def _t_at(self, X: Array, latent: bool, spread: bool = True) -> tuple[Array, Array]:
        scores = zip(*self.scores.ask("moments", X, latent, spread), strict=True)
        return self._t([*map(np.hstack, scores)], self.rest.moments(X, latent, spread))

    def _as_components(self, location: Array, scale: Array) -> Components:
        return Components.plain(location[..., None], scale[..., None], self.df, self._bounds.bounds)

    def moments(self, X: Array, latent: bool, spread: bool = True) -> tuple[Array, Array]:
        return self._bounds.moments(*self._t_at(X, latent, spread), self.df)

    def components(self, X: Array, latent: bool) -> Components:
        return self._as_components(*self._t_at(X, latent))

    def leave_one_out(self) -> Components:
        location, scale = self._t(self.scores.left_out, self.rest.leave_one_out().moments)
        return self._as_components(location, scale)

    def _correlation(self, X: Array, latent: bool) -> tuple[Array, float]:
        """Return one output's correlation between points, and the variance of its rounding."""
        of_scores = self.scores.reduced(_JOINT_DRAWS).ask("covariance", X, latent)
        parts = [*of_scores, self.rest.covariance(X, latent)]
        squares = np.r_[self.loadings[:, 0] ** 2, 1]
        V: Any = sum(square * part.matrix for square, part in zip(squares, parts, strict=True))
        total = Covariance(parts[-1].mean, V, squares @ [part.rounding for part in parts])
        return total.correlations, total.rounding

    def covariance(self, X: Array, latent: bool, on_its_scale: bool = False) -> Covariance:
        """Give the summands' correlation the sds of `moments`. Its scale is the user's."""
        (mean, sd), (R, rounding) = self.moments(X, latent), self._correlation(X, latent)
        return Covariance(mean[:, 0], R * sd * sd.T, rounding)

    def simulate(self, X: Array, draws: int, latent: bool, rng: np.random.Generator) -> Array:
        """Draw one output from the multivariate t with that correlation."""
        eigenvalues, vectors = np.linalg.eigh(self._correlation(X, latent)[0])
        root = vectors * np.sqrt(eigenvalues.clip(0))
        root /= np.maximum(np.linalg.norm(root, axis=1, keepdims=True), 1e-300)
        t_values = rng.standard_normal((draws, len(X))) @ root.T
        t_values *= np.sqrt(self.df / rng.chisquare(self.df, (draws, 1)))
        paths = self.components(X, latent).from_copula(t_values[..., None], self.df)
        return self.through_runs(X, paths)

    def paths(
        self, count: int, anchors: Callable[[], Array], latent: bool, rng: np.random.Generator
    ) -> Iterator[Paths]:
        """Add up a function of each summand."""
        summands = (
            m.paths(count, anchors, latent, rng) for m in (*self.scores.mixtures, self.rest)
        )
        factors = np.r_[self.loadings[:, 0], 1.0]

        def total(functions: Sequence[Paths], X: Array) -> Array:
            values = np.tensordot(factors, [function(X) for function in functions], 1)
            return self._bounds.clip(values)

        return (partial(total, functions) for functions in zip(*summands, strict=True))

    def given(self, runs: Runs, whole: Runs | None = None) -> Self:
        """Condition the scores and the rest, if the runs have scores."""
        try:
            if runs.observed.are_noisy:
                raise ValueError("the runs are noisy")
            scores = self.scores.given(runs, whole or runs)
            rest = self.rest.given(scores.rest_of(runs, self.loadings))
        except ValueError as error:
            raise CannotServeError(f"the principal components are lost, as {error}") from None
        return replace(self, scores=scores, rest=rest, training=runs)

    def select(self, outputs: Indices) -> Self:
        rest, training = self.rest.select(outputs), self.training.select(outputs)
        return replace(self, loadings=self.loadings[:, outputs], rest=rest, training=training)

    def reduced(self, size: int | None = None) -> Self:
        """Reduce the scores' emulators."""
        return replace(self, scores=self.scores.reduced(size))

    @property
    def batch_key(self) -> Hashable:
        """Its scores."""
        return self.scores

    @staticmethod
    def flat_size(terms: Sequence["LinearSum"]) -> float:
        """Count the scores once."""
        return flat_size(_summands(terms))

    @staticmethod
    def batch(terms: Sequence["LinearSum"], spread: bool) -> Batch:
        """Work out the scores once for all the sums."""
        return Sums(terms, spread)


def _summands(sums: Sequence[LinearSum]) -> Iterator[Placed]:
    summands = [*sums[0].scores.mixtures, *(term.rest for term in sums)]
    ends = np.cumsum([len(mixture.runs.outputs) for mixture in summands])
    return placed_terms(zip(np.split(np.arange(ends[-1]), ends[:-1]), summands, strict=True))


class Sums:
    """The batch of sums that have the same scores."""

    def __init__(self, sums: Sequence[LinearSum], spread: bool) -> None:
        self.summands = Lowered(_summands(sums), spread)
        """The scores, and then the rest of each cell."""
        self.loadings = np.hstack([term.loadings for term in sums])
        bounds = [
            OutputScale.plain(term.results_per_point, term.runs.output_bounds) for term in sums
        ]
        self.output_scale = OutputScale.end_to_end(bounds)
        self.df = np.full(self.loadings.shape[1], TAIL_DF)

    def __call__(self, X: Array, asked: Asked) -> Array:
        """Return the jets of the sums' means and sds, before any bounds."""
        (means, variances), r = self.summands.jets(X, asked), len(self.loadings)
        mean = means[..., :r] @ self.loadings + means[..., r:]
        variance = variances[..., :r] @ self.loadings**2 + variances[..., r:]
        sd = variance / np.sqrt(np.maximum(variance[:, :1], 1e-300))
        sd[:, 1:] /= 2
        return np.array([mean, sd])


def with_components(
    members: Mixture, share: float, scores: Scores, loadings: Array, rest: Mixture
) -> Average[Mixture]:
    """Give the principal components a share beside some members."""
    term = LinearSum(scores, loadings, rest.configured(keep=False), members.runs)
    return Average((members, term), np.array([1 - share, share]))


def components_in(mixture: Mixture) -> tuple[float, LinearSum | None]:
    """Return the share of the principal components in a group's average, and their sum if any."""
    if isinstance(mixture, Average) and isinstance(term := mixture.children[-1], LinearSum):
        return float(mixture.weights[-1]), term
    return 0.0, None
