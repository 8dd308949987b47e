"""All the outputs of an emulator, in groups whose errors a t copula ties together.

Each output keeps the distribution that its own group gives it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from bgasp._base.arrays import chunks
from bgasp._base.types import Array, Indices
from bgasp._base.workers import blas_threads
from bgasp._data.runs import Runs
from bgasp._inference.result import Options
from bgasp._predictive.copula import OutputCorrelation, output_correlation
from bgasp._predictive.correlation import ErrorCorrelation
from bgasp._predictive.lowered import FLAT_DOUBLES, Asked, Lowered, flat_size
from bgasp._predictive.marginals import Block
from bgasp._predictive.member import Member
from bgasp._predictive.mixture import Mixture, placed_terms
from bgasp._predictive.protocol import Jets, Predictive

_KEPT_DOUBLES, _CHEAP_SPREAD_RUNS = 2**24, 128


class Group(NamedTuple):
    """The places of some outputs that share their members, and what predicts them."""

    outputs: Indices
    mixture: Mixture

    @property
    def members(self) -> tuple[Member, ...]:
        """The models, the heaviest first."""
        return self.mixture.members

    @property
    def heaviest(self) -> Member:
        """The member that estimates and ``idata`` describe."""
        return self.mixture.members[0]

    @property
    def modelled(self) -> "Group":
        """The same outputs, with the members that summaries describe."""
        return Group(self.outputs, self.mixture.modelled)


def with_resources(mixtures: Sequence[Mixture], workers: int) -> list[Mixture]:
    """Return mixtures whose draws keep their Cholesky factors if there is room for all."""
    members = [member for mixture in mixtures for member in mixture.members]
    factors = sum(len(member.fit.prediction_draws(member.weight)) for member in members)
    runs = max(member.fit.gp.solver.size for member in members)
    keep = factors == 1 or factors * runs**2 <= _KEPT_DOUBLES
    return [mixture.configured(keep=keep, workers=workers) for mixture in mixtures]


@dataclass(frozen=True, eq=False)
class Joined(Predictive):
    """The root of an emulator's nodes."""

    training: Runs
    groups: tuple[Group, ...]
    options: Options
    pooled: bool
    """Whether the groups' correlations between points differ by chance, and are to be pooled."""

    __getstate__ = Mixture.__getstate__

    @classmethod
    def of(cls, runs: Runs, groups: Sequence[Group], options: Options, pooled: bool) -> "Joined":
        """Join groups, and share the memory and the workers out among them."""
        mixtures = with_resources([group.mixture for group in groups], options.workers)
        return cls(runs, tuple(map(Group, (g.outputs for g in groups), mixtures)), options, pooled)

    def _with(self, change: Callable[[Mixture], Mixture]) -> "Joined":
        return replace(self, groups=tuple(Group(g.outputs, change(g.mixture)) for g in self.groups))

    @property
    def runs(self) -> Runs:
        """The runs of all the outputs, with NaN where one failed."""
        return self.training

    @cached_property
    def results_per_point(self) -> int:
        return sum(group.mixture.results_per_point for group in self.groups)

    @cached_property
    def width(self) -> int:
        return max(len(self.runs.outputs) // 4, *(group.mixture.width for group in self.groups))

    def lowered(self, spread: bool = True) -> Lowered:
        """Return the flat arrays of all the groups' terms."""
        return self._kept_lowering or Lowered(placed_terms(self.groups), spread)

    @cached_property
    def _kept_lowering(self) -> Lowered | None:
        """That of terms which are small, and which the compiled pass predicts."""
        terms = [*placed_terms(self.groups)]
        return Lowered(terms) if flat_size(terms) <= FLAT_DOUBLES else None

    @cached_property
    def _pass(self) -> Lowered | None:
        """The same, unless there is only one term, which has no overhead to share."""
        return self._kept_lowering if sum(len(g.mixture.terms) for g in self.groups) > 1 else None

    @property
    def spread_is_cheap(self) -> bool:
        return len(self.runs.X) <= _CHEAP_SPREAD_RUNS and bool(self._pass)

    def moments(self, X: Array, latent: bool, spread: bool = True) -> tuple[Array, Array]:
        if self._pass:
            mean, variance = self._pass.jets(
                X, Asked(latent, spread), self.groups[0].heaviest.workers
            )
            return mean[:, 0], np.sqrt(np.maximum(variance[:, 0], 0.0))
        if len(self.runs.outputs) == 1:
            return self.groups[0].mixture.moments(X, latent, spread)
        results = np.zeros((2, len(X), len(self.runs.outputs)))
        for outputs, mixture in self.groups:
            results[: 1 + spread, :, outputs] = mixture.moments(X, latent, spread)[: 1 + spread]
        return results[0], results[1]

    def blocks(self, X: Array, latent: bool) -> Iterator[Block]:
        """Yield each group's components at the same points in turn, as they may share scores."""
        places = [group.outputs for group in self.groups]
        sizes = [group.mixture.results_per_point for group in self.groups]
        for chunk in chunks(len(X), max(self.width, sum(sizes) if self._pass else max(sizes))):
            parts = (mixture.components(X[chunk], latent) for _, mixture in self.groups)
            found = self._pass.components(X[chunk], latent, places) if self._pass else parts
            yield from zip(((chunk, outputs) for outputs in places), found, strict=True)

    def derivatives(self, latent: bool, spread: bool = True) -> Jets:
        """Differentiate the terms of all the groups together."""
        return partial(self.lowered(spread).jets, asked=Asked(latent, spread, True))

    @cached_property
    def copula(self) -> OutputCorrelation:
        """The correlation between the outputs' errors at one point."""
        with blas_threads(len(self.runs.X)):
            return output_correlation(self, self.groups, self.options)

    def correlation(self, latent: bool) -> ErrorCorrelation:
        """Return the correlation between any two errors."""
        return ErrorCorrelation(self.runs, self.groups, self.copula, self.pooled, latent)

    def simulate(self, X: Array, draws: int, latent: bool, rng: np.random.Generator) -> Array:
        """Draw from the copula, and take each value to its own output's quantile."""
        if len(self.runs.outputs) == 1:
            return self.groups[0].mixture.simulate(X, draws, latent, rng)
        loadings, unique_sds = self.copula
        df = min(term.df for term, _, _ in placed_terms(self.groups))
        common = rng.standard_normal((draws, len(X), len(loadings)))
        t_scales = np.sqrt(df / rng.chisquare(df, (draws, 1, 1))) if np.isfinite(df) else 1.0
        paths = np.empty((draws, len(X), len(unique_sds)))
        for group, root in zip(self.groups, self.correlation(latent).roots(X), strict=True):
            normals = common @ loadings[:, group.outputs]
            normals += unique_sds[group.outputs] * rng.standard_normal(normals.shape)
            root /= np.linalg.norm(root, axis=1, keepdims=True)
            values = t_scales * np.tensordot(root, normals, (1, 1)).swapaxes(0, 1)
            for (chunk, _), block in group.mixture.blocks(X, latent):
                values[:, chunk] = block.from_copula(values[:, chunk], df)
            is_observed = not group.heaviest.is_latent
            paths[..., group.outputs] = (
                group.mixture.through_runs(X, values) if is_observed else values
            )
        return paths

    def given(self, runs: Runs, whole: Runs | None = None) -> "Joined":
        """Condition each group, which splits where its outputs failed in different runs."""
        groups = []
        with blas_threads(len(runs.X)):
            for outputs, mixture in self.groups:
                for within, good in runs.select(outputs).by_good_runs():
                    groups.append(Group(outputs[within], mixture.select(within).given(good, runs)))
        return Joined.of(runs, groups, self.options, self.pooled)

    def output(self, j: int) -> Mixture:
        """Return the mixture of one output, which has its covariance, paths and leave-one-out."""
        outputs, mixture = next(group for group in self.groups if j in group.outputs)
        return mixture if len(outputs) == 1 else mixture.select(np.flatnonzero(outputs == j))

    def reduced(self, size: int | None = None) -> "Joined":
        return self._with(lambda mixture: mixture.reduced(size))

    def configured(self, **resources: int) -> "Joined":
        return self._with(lambda mixture: mixture.configured(**resources))
