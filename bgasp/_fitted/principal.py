"""The member that predicts many outputs through their principal components.

    y = Σₚ zₚ(x) loadingₚ + rest(x)

Each score z has an emulator of its own, and one model with shared ranges has the rest.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._data.runs import Runs
from bgasp._fitted.mixture import Components, LeftOutPart, Mixture, left_out_moments
from bgasp._process import transforms
from bgasp._process.output_scale import OutputScale, sd_per_scale
from bgasp._process.predictor import TAIL_DF


def scores_as_runs(runs: Runs, scores: Array) -> Runs:
    """Return the same design with the components' scores as its outputs."""
    names = tuple(f"component {p + 1}" for p in range(scores.shape[1]))
    return runs.with_outputs(scores, names)


@dataclass(frozen=True, eq=False)
class Principal:
    """The emulators of the scores, which several groups of outputs share."""

    mixtures: tuple[Mixture, ...]
    outputs: tuple[str, ...]
    centre: Array
    projector: Array
    """The scores are ``(y - centre) @ projector`` for those outputs."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in self.__dataclass_fields__}

    @property
    def scores(self) -> Array:
        """The runs' ``(n, r)`` scores."""
        return np.hstack([each.fits[0].gp.runs.Y for each in self.mixtures])

    def rest_of(self, runs: Runs, loadings: Array) -> Runs:
        """Return what the components leave of some outputs."""
        return runs.with_outputs(runs.Y - self.scores @ loadings)

    @cached_property
    def at_centres(self) -> "Principal":
        """The same of each `Mixture.at_centres`."""
        return replace(self, mixtures=tuple(each.at_centres() for each in self.mixtures))

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """The ``(n, r)`` means and standard deviations of the scores that are left out."""
        means, sds = zip(*(left_out_moments(m.left_out()) for m in self.mixtures), strict=True)
        return np.hstack(means), np.hstack(sds)

    def each(self, method: Callable[..., tuple[Array, Array]], X: Array, *settings: Any) -> Any:
        """Return a method's two results for each score. Every group asks for the same in turn."""
        question, points, answer = self.__dict__.get("_last", (None, None, None))
        if question != (method, settings) or not np.array_equal(points, X):
            answer = tuple(zip(*(method(m, X, *settings) for m in self.mixtures), strict=True))
            self.__dict__["_last"] = (method, settings), X.copy(), answer
        return answer


@dataclass(frozen=True, eq=False, kw_only=True)
class Blend(Mixture):
    """A mixture with the principal components as one more member, whose prediction is one t.

    ``fits``, ``weights`` and the predictors are those of the other members, among themselves.
    """

    share: float
    principal: Principal
    loadings: Array
    """``(r, k)``, in the outputs' units."""
    rest: Mixture

    @classmethod
    def of(
        cls, others: Mixture, share: float, principal: Principal, loadings: Array, rest: Mixture
    ) -> "Blend":
        """Give the components a share beside the other members."""
        return cls(
            others.outputs, others.fits, others.weights, others.spread_correction,
            share=share, principal=principal, loadings=loadings, rest=replace(rest, keep=False),
        )  # fmt: skip

    @cached_property
    def plain_scale(self) -> OutputScale:
        """The outputs' bounds."""
        return transforms.output_scale(None, self.fits[0].gp.runs)

    @property
    def interpolates(self) -> bool:
        """Whether every member holds the runs to be free of noise."""
        others = (self.rest, *self.principal.mixtures)
        return super().interpolates and all(each.interpolates for each in others)

    @property
    def heaviest_weight(self) -> float:
        """The share of the prediction that the first of the fits has."""
        return (1 - self.share) * super().heaviest_weight

    def select(self, within: Indices) -> Self:
        """Return the mixture of some of its outputs."""
        own = super().select(within)
        return replace(own, loadings=self.loadings[:, within], rest=self.rest.select(within))

    def at_centres(self) -> Self:
        """Return a cheap likeness, in which each member predicts at its estimate alone."""
        return replace(super().at_centres(), principal=self.principal.at_centres)

    def _sum(self, scores: Sequence[Array], rest: Sequence[Array]) -> tuple[Array, Array]:
        """Return the t's location and scale, from its parts' means and standard deviations."""
        sd = np.sqrt(scores[1] ** 2 @ self.loadings**2 + rest[1] ** 2)
        return scores[0] @ self.loadings + rest[0], sd / sd_per_scale(TAIL_DF)

    def _predict(self, X: Array, latent: bool, spread: bool) -> tuple[Array, Array]:
        scores = [
            np.hstack(each) for each in self.principal.each(Mixture.moments, X, latent, spread)
        ]
        return self._sum(scores, self.rest.moments(X, latent, spread))

    def moments(self, X: Array, latent: bool, spread: bool) -> tuple[Array, Array]:
        """Return the ``(m, k)`` means and standard deviations, which are empty unless asked for."""
        (mean, sd), share = super().moments(X, latent, spread), self.share
        own, own_sd = self.plain_scale.moments(*self._predict(X, latent, spread), TAIL_DF)
        if spread:
            sd = np.sqrt((1 - share) * (sd**2 + share * (own - mean) ** 2) + share * own_sd**2)
        return self.plain_scale.clip(mean + share * (own - mean)), sd

    def components(self, X: Array, latent: bool) -> Iterator[tuple[slice, Components]]:
        """Yield chunks of the points with their components."""
        location, scale = self._predict(X, latent, True)
        scales = [each.output_scale for each in self.flat]
        output_scale = OutputScale.side_by_side([*scales, self.plain_scale])
        for chunk, others in super().components(X, latent):
            yield chunk, Components(
                np.c_[others.location, location[chunk].ravel()],
                np.c_[others.scale, scale[chunk].ravel()],
                np.r_[(1 - self.share) * others.weights, self.share],
                np.r_[others.df, TAIL_DF],
                output_scale,
            )  # fmt: skip

    def left_out(self) -> Sequence[LeftOutPart]:
        """Return the components' predictions of each run, weighted as if it had not been seen."""
        location, scale = self._sum(self.principal.left_out, left_out_moments(self.rest.left_out()))
        own = LeftOutPart(
            location, scale, np.full(scale.shape, self.share), TAIL_DF, self.plain_scale
        )
        others = super().left_out()
        return [*(each._replace(weights=(1 - self.share) * each.weights) for each in others), own]

    def covariance(
        self, X: Array, latent: bool, undo: bool = True, most: int = 48
    ) -> tuple[Array, Array]:
        """Return one output's mean and covariance, in the user's units."""
        (mean, V), share, loadings = (
            super().covariance(X, latent, True, most),
            self.share,
            self.loadings,
        )
        means, Vs = self.principal.each(Mixture.covariance, X, latent, True, most)
        own, own_V = self.rest.covariance(X, latent)
        gap = self.plain_scale.clip(own + loadings[:, 0] @ means) - mean
        own_V += sum(loading**2 * each for loading, each in zip(loadings[:, 0], Vs, strict=True))
        return mean + share * gap, (1 - share) * (V + share * np.outer(gap, gap)) + share * own_V

    def simulate(self, X: Array, draws: int, latent: bool, rng: np.random.Generator) -> Array:
        """Return ``(draws, m, k)`` joint sample paths, each from one component."""
        paths, own = super().simulate(X, draws, latent, rng), rng.random(draws) < self.share
        rest, *scores = (
            each.simulate(X, int(own.sum()), latent, rng)
            for each in (self.rest, *self.principal.mixtures)
        )
        paths[own] = self.plain_scale.clip(np.concatenate(scores, axis=2) @ self.loadings + rest)
        return paths


def principals_of(mixtures: Sequence[Mixture]) -> list[Principal]:
    """Return each set of components that some mixtures use."""
    return list(dict.fromkeys(each.principal for each in mixtures if isinstance(each, Blend)))
