"""The finest level of fidelity, predicted with the help of coarser runs.

Each `Link` is an ordinary emulator with one more input, which it fills in for itself.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from bgasp._base.arrays import central_differences, spaced
from bgasp._base.nearness import tree_of
from bgasp._base.types import Array, Indices
from bgasp._data.box import box_of
from bgasp._data.levels import stacked, with_input
from bgasp._data.repeats import twins
from bgasp._data.runs import Runs
from bgasp._predictive.lowered import FLAT_DOUBLES, Asked, Batch, Lowered, flat_size
from bgasp._predictive.marginals import Components
from bgasp._predictive.mixture import Average, Mixture, Term, placed_terms
from bgasp._predictive.protocol import Covariance, Paths
from bgasp._process.output_scale import OutputScale

_JOINT_DRAWS, _STEP = 8, 1e-4


def _quick_moments(mixture: Mixture) -> Callable[[Array, bool, bool], Sequence[Array]]:
    """Return one output's `moments`, by the compiled pass if that can serve."""
    if flat_size(terms := [*placed_terms([(np.arange(1), mixture)])]) > FLAT_DOUBLES:
        return mixture.moments
    lowered = Lowered(terms)

    def moments(X: Array, latent: bool, spread: bool) -> Sequence[Array]:
        mean, variance = lowered.jets(X, Asked(latent, spread))
        return mean[:, 0], np.sqrt(np.maximum(variance[: len(X) * spread, 0], 0.0))

    return moments


@dataclass(frozen=True, eq=False)
class Coarser:
    """What is known of one output at the levels below."""

    mixture: Mixture
    """That of the next level down."""
    runs: tuple[Runs, ...]
    """Those of each level, from the coarsest up."""

    __getstate__ = Mixture.__getstate__

    @cached_property
    def _moments(self) -> Callable[[Array, bool, bool], Sequence[Array]]:
        return _quick_moments(self.mixture)

    def at(self, X: Array) -> Sequence[Array]:
        """Return its ``(m, 1)`` mean and sd. The links ask in turn, so the latest are kept."""
        points, moments = self.__dict__.get("_latest", (None, None))
        if not np.array_equal(points, X):
            moments = np.array(self._moments(X, self.is_noisy, True))
            self.__dict__["_latest"] = X.copy(), moments
        return [*moments.copy()]

    @property
    def is_noisy(self) -> bool:
        """Whether a nugget is known to be noise. Else it may be detail that finer runs share."""
        return self.runs[-1].observed.are_noisy

    @cached_property
    def joint(self) -> Mixture:
        """A few of its draws, which give the correlation of its errors."""
        return self.mixture.reduced(_JOINT_DRAWS)

    @cached_property
    def reach(self) -> float:
        """Half the usual distance between its runs, over which its errors stay alike."""
        placed = np.unique(self.placed(self.runs[-1].X), axis=0)
        some = placed[spaced(np.arange(len(placed)), 256)]
        return float(np.median(tree_of(placed).query(some, 2)[0][:, 1])) / 2

    @cached_property
    def placed(self) -> Callable[[Array], Array]:
        """The map to points between which distance makes sense."""
        return box_of(self.runs[-1], None).placed


@dataclass(frozen=True, eq=False)
class Link(Mixture):
    """``y(x) = f(x, z(x)) + g(x) e(x)``, where f is ``inner`` and e is the error of z.

    Here z is the code of the finest level, and has no error.
    """

    inner: Mixture
    coarser: Coarser
    training: Runs
    name: ClassVar[str] = "category"

    @classmethod
    def seen(cls, coarser: Coarser, runs: Runs) -> Runs:
        """Return what ``inner`` is fitted to, given the fine runs."""
        assert runs.fidelity
        return stacked(coarser.runs, runs, runs.fidelity.name, runs.fidelity.levels)

    def _lifted(self, X: Array) -> Array:
        return np.column_stack([X, np.full(len(X), float(len(self.coarser.runs)))])

    def _doubt(self, X: Array) -> Array:
        """Return g times the sd of e, which has a sign."""
        return np.zeros((len(X), 1))

    @property
    def runs(self) -> Runs:
        return self.training

    @property
    def terms(self) -> Sequence[tuple[Term, float]]:
        return [(self, 1.0)]

    @property
    def df(self) -> float:
        """The least degrees of freedom among the inner terms."""
        return min(term.df for term, _ in self.inner.terms)

    @property
    def interpolates(self) -> bool:
        return self.inner.interpolates

    @property
    def results_per_point(self) -> int:
        return self.inner.results_per_point

    @property
    def width(self) -> int:
        return max(self.inner.width, self.coarser.mixture.width, len(self.runs.X))

    @cached_property
    def _inner_moments(self) -> Callable[[Array, bool, bool], Sequence[Array]]:
        return _quick_moments(self.inner)

    @cached_property
    def _bounds(self) -> OutputScale:
        return OutputScale.plain(1, self.runs.output_bounds)

    def moments(self, X: Array, latent: bool, spread: bool = True) -> tuple[Array, Array]:
        mean, sd = self._inner_moments(self._lifted(X), latent, spread)
        return mean, np.hypot(sd, self._doubt(X)) if spread else sd

    def components(self, X: Array, latent: bool) -> Components:
        return self.inner.components(self._lifted(X), latent).widened(self._doubt(X) ** 2)

    def leave_one_out(self) -> Components:
        return self.inner.leave_one_out().at(np.arange(-len(self.runs.X), 0))

    def covariance(self, X: Array, latent: bool, on_its_scale: bool = False) -> Covariance:
        """Add that of ``g e``. Its scale is the user's."""
        found = self.inner.covariance(self._lifted(X), latent)
        if not (doubt := self._doubt(X)).any():
            return found
        coarse = self.coarser.joint.covariance(X, self.coarser.is_noisy).correlations
        return found._replace(matrix=found.matrix + coarse * doubt * doubt.T)

    def _with_errors(self, X: Array, values: Array, coarse: Callable[[Array], Array]) -> Array:
        """Add ``g e`` to some paths' values, given a function of as many coarse paths."""
        if not (doubt := self._doubt(X)[:, 0]).any():
            return values
        mean, sd = (each[:, 0] for each in self.coarser.at(X))
        errors = (coarse(X).reshape(values.shape) - mean) / np.maximum(sd, 1e-300)
        return self._bounds.clip(values + doubt * errors)

    def simulate(self, X: Array, draws: int, latent: bool, rng: np.random.Generator) -> Array:
        """Draw f and e independently."""
        values = self.inner.simulate(self._lifted(X), draws, latent, rng)[..., 0]
        below = self.coarser
        coarse = partial(below.mixture.simulate, draws=draws, latent=below.is_noisy, rng=rng)
        return self._with_errors(X, values, coarse)[..., None]

    def paths(
        self, count: int, anchors: Callable[[], Array], latent: bool, rng: np.random.Generator
    ) -> Iterator[Paths]:
        """Pair each function of f with one of e."""

        def total(own: Paths, coarse: Paths, X: Array) -> Array:
            return self._with_errors(X, own(self._lifted(X)), coarse)

        inner = self.inner.paths(count, lambda: self._lifted(anchors()), latent, rng)
        coarse = self.coarser.mixture.paths(count, anchors, latent or self.coarser.is_noisy, rng)
        return (partial(total, *pair) for pair in zip(inner, coarse, strict=True))

    def given(self, runs: Runs, whole: Runs | None = None) -> Self:
        """Condition f on other fine runs."""
        return replace(self, inner=self.inner.given(self.seen(self.coarser, runs)), training=runs)

    def select(self, outputs: Indices) -> Self:
        return self

    def reduced(self, size: int | None = None) -> Self:
        return replace(self, inner=self.inner.reduced(size))

    def configured(self, **resources: int) -> Self:
        return replace(self, inner=self.inner.configured(**resources))

    @property
    def batch_key(self) -> Hashable:
        """Itself: it shares no batch."""
        return id(self)

    @staticmethod
    def flat_size(terms: Sequence["Link"]) -> float:
        """Say that the compiled pass cannot predict it."""
        return np.inf

    @staticmethod
    def batch(terms: Sequence["Link"], spread: bool) -> Batch:
        """Return its batch."""
        return _Differences(*terms)


class _Differences:
    """The batch of one link, from central differences."""

    def __init__(self, link: Link) -> None:
        self.link, self.box = link, box_of(link.runs, None)
        self.df, self.output_scale = np.array([link.df]), OutputScale.plain(1)

    def __call__(self, X: Array, asked: Asked) -> Array:
        def moments(points: Array) -> Array:
            found = self.link.moments(points, asked.latent, asked.spread)
            return np.array([found[0], found[1] if asked.spread else 0 * found[0]])

        return central_differences(moments, X, self.box.steps(X, _STEP))


@dataclass(frozen=True, eq=False)
class AsInput(Link):
    """z is the coarser emulator's mean (Perdikaris and others 2017).

    With its sd s, ``g s = (f(x, z + s) - f(x, z - s)) / 2``. That fades out near the fine runs,
    where f has taken up the error of z.
    """

    name: ClassVar[str] = "input"

    @classmethod
    def seen(cls, coarser: Coarser, runs: Runs) -> Runs:
        return with_input(runs, "coarser", coarser.at(runs.X)[0])

    def _lifted(self, X: Array) -> Array:
        return np.hstack([X, self.coarser.at(X)[0]])

    def _rise(self, X: Array, low: Array, high: Array) -> Array:
        """Return ``f(x, high) - f(x, low)``."""
        ends = np.block([[X, low], [X, high]])
        return np.diff(self._inner_moments(ends, True, False)[0].reshape(2, -1, 1), axis=0)[0]

    def _doubt(self, X: Array) -> Array:
        from scipy.spatial.distance import cdist

        (mean, sd), placed = self.coarser.at(X), self.coarser.placed
        squares = cdist(placed(X), placed(self.runs.X), "sqeuclidean") / self.coarser.reach**2
        fading = np.sqrt(np.prod(-np.expm1(-squares), axis=1, keepdims=True))
        return fading * self._rise(X, mean - sd, mean + sd) / 2

    def leave_one_out(self) -> Components:
        """Leave out any coarser run at the same site too, which a new point will not have."""
        X, coarse = self.runs.X, self.coarser.mixture
        (mean, sd), twin = self.coarser.at(X), twins(X, coarse.members[0].checked_runs.X)
        unseen = mean.copy()
        if (nested := twin >= 0).any() and not self.coarser.is_noisy:
            unseen[nested], sd[nested] = coarse.leave_one_out().moments[:, twin[nested]]
        doubt = self._rise(X, unseen - sd, unseen + sd) / 2
        return self.inner.leave_one_out().shifted(self._rise(X, mean, unseen)).widened(doubt**2)


@dataclass(frozen=True, eq=False)
class AsTrend(AsInput):
    """The same, with ``f(x, z) = ρ z + δ(x)`` (Kennedy and O'Hagan 2000)."""

    name: ClassVar[str] = "trend"


LINKS: dict[str, type[Link]] = {link.name: link for link in (Link, AsTrend, AsInput)}


@dataclass(frozen=True, eq=False)
class Fidelities(Average[Mixture]):
    """An average of links and of the fine runs `alone`, the heaviest first."""

    alone: Mixture
    """It may have no weight. Its members say what is asked of the runs, such as their folds."""
    training: Runs
    errors: dict[str, float]
    """The leave-one-out error of everything that was tried, and of the average."""

    @property
    def runs(self) -> Runs:
        return self.training

    @property
    def members(self) -> tuple[Any, ...]:
        return self.alone.members

    @property
    def shares(self) -> dict[str, float]:
        """The weights by name."""
        names = (child.name if isinstance(child, Link) else "alone" for child in self.children)
        return dict(zip(names, self.weights.tolist(), strict=True))

    @property
    def modelled(self) -> Mixture:
        return first.inner if isinstance(first := self.children[0], Link) else first

    def _with(self, change: Callable[[Mixture], Mixture]) -> Self:
        alone = change(self.alone)
        children = tuple(alone if child is self.alone else change(child) for child in self.children)
        return replace(self, children=children, alone=alone)

    def given(self, runs: Runs, whole: Runs | None = None) -> Self:
        plain = replace(runs, fidelity=None)
        given = self._with(lambda child: child.given(runs if isinstance(child, Link) else plain))
        return replace(given, training=runs)

    def select(self, outputs: Indices) -> Self:
        return self

    def reduced(self, size: int | None = None) -> Self:
        return self._with(lambda child: child.reduced(size))

    def configured(self, **resources: int) -> Self:
        return self._with(lambda child: child.configured(**resources))
