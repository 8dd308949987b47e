"""The predictions of one fit: at each of its draws, and averaged over them."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._data.runs import Runs
from bgasp._inference.conditioning import conditioned_on
from bgasp._inference.result import Fit
from bgasp._predictive.batches import batch_key, batch_of, flat_size
from bgasp._predictive.lowered import Batch
from bgasp._predictive.marginals import Components
from bgasp._predictive.mixture import Mixture
from bgasp._predictive.paths import paths_of
from bgasp._predictive.protocol import Covariance, Paths
from bgasp._predictive.total_variance import total_mean_and_sd
from bgasp._process.deletion import LeftOut
from bgasp._process.model import scales_follow_runs
from bgasp._process.output_scale import OutputScale
from bgasp._process.predictor import Predictor, Sites, SpreadCorrection

FEW_NEIGHBOURS = 60
"""What serves an approximation that is asked at very many points."""


@dataclass(frozen=True, eq=False)
class OfOneFit(Mixture):
    """Equally weighted `draws` of one fit."""

    fit: Fit
    correction: SpreadCorrection | None = None
    keep: bool = True
    """Whether there is room to keep each draw's Cholesky factor."""
    workers: int = 1
    """How many threads a large prediction may use."""

    @property
    def draws(self) -> Sequence["Draw"]:
        """Those that predict."""
        raise NotImplementedError

    @cached_property
    def terms(self) -> Sequence[tuple[Any, float]]:
        """Each draw."""
        return [(draw, 1 / len(self.draws)) for draw in self.draws]

    @property
    def runs(self) -> Runs:
        """Those of the fit."""
        return self.fit.gp.every_run

    @property
    def interpolates(self) -> bool:
        """Whether the model does."""
        return self.fit.gp.interpolates

    @cached_property
    def results_per_point(self) -> int:
        """One for each draw and output."""
        return len(self.draws) * len(self.runs.outputs)

    @cached_property
    def width(self) -> int:
        """A few for each output, input or trend term."""
        return 4 * max(*self.runs.Y.shape[1:], len(self.runs.inputs), len(self.fit.gp.trend.H))

    def moments(self, X: Array, latent: bool, spread: bool = True) -> tuple[Array, Array]:
        """Combine the draws'."""
        sites, predictors = Sites.of(self.fit.gp, X), [draw.predictor for draw in self.draws]
        parts = (
            p.output_scale.moments(*p.predict(sites, latent, spread, self.workers), p.df)
            for p in predictors
        )
        if len(predictors) == 1:
            return next(parts)
        return total_mean_and_sd((1 / len(predictors), *part) for part in parts)

    @cached_property
    def _layout(self) -> tuple[Array, Array, OutputScale]:
        """The components' weights, degrees of freedom and scales."""
        predictors, k = [draw.predictor for draw in self.draws], len(self.runs.outputs)
        scales = OutputScale.side_by_side([p.output_scale for p in predictors], k)
        df = np.array([p.df for p in predictors])
        return np.full(len(df), 1 / len(df)), df, scales

    def components(self, X: Array, latent: bool) -> Components:
        """Return a t for each draw."""
        sites = Sites.of(self.fit.gp, X)
        location, scale = np.empty((2, len(X), len(self.runs.outputs), len(self.draws)))
        for c, draw in enumerate(self.draws):
            location[..., c], scale[..., c] = draw.predictor.predict(
                sites, latent, True, self.workers
            )
        return Components(location, scale, *self._layout)

    def deletions(self) -> LeftOut:
        """Return each draw's errors at the runs that it leaves out, before any correction."""
        found = LeftOut.of(draw.uncorrected for draw in self.draws)
        return replace(found, unseen=self.fit.unseen * self.fit.gp.checks_every_run)

    def leave_one_out(self, deletions: LeftOut | None = None) -> Components:
        """Weigh the draws for each run as if it had not been seen."""
        found, correction = deletions or self.deletions(), self.correction or SpreadCorrection()
        means = [self.fit.gp.means_on(draw.predictor.output_scale) for draw in self.draws]
        scales = (
            found.corrected(correction, True) * correction.at(self.fit.gp.checked_runs.X)[:, None]
        )
        stacks = means - found.errors, scales, np.exp(found.log_weights)
        location, scale, weights = (np.moveaxis(stack, 0, -1) for stack in stacks)
        df = np.full(len(means), min(found.df, correction.df))
        return Components(location, scale, weights, df, self._layout[2])

    def given(self, runs: Runs, whole: Runs | None = None) -> Self:
        """Keep the draws, and any scale that was laid over the first runs."""
        if scales_follow_runs(self.fit.gp.model):
            runs = replace(runs, frame=self.fit.gp.runs.spanned)
        return replace(self, fit=conditioned_on(self.fit, runs))

    def select(self, outputs: Indices) -> Self:
        """Return that of some outputs."""
        return replace(self, fit=replace(self.fit, gp=self.fit.gp.select(outputs)))

    def configured(self, **resources: Any) -> Self:
        """Return the same with other resources."""
        return replace(self, **resources)

    def _with_few_neighbours(self) -> Self:
        gp = self.fit.gp.with_neighbours(FEW_NEIGHBOURS)
        return self if gp is self.fit.gp else replace(self, fit=replace(self.fit, gp=gp))


@dataclass(frozen=True, eq=False, kw_only=True)
class Draw(OfOneFit):
    """The process at one setting of its parameters: a multivariate t on its output scale."""

    scaled: Array

    @property
    def draws(self) -> Sequence["Draw"]:
        """Itself."""
        return [self]

    @property
    def terms(self) -> Sequence[tuple[Any, float]]:
        """Itself."""
        return [(self, 1.0)]

    @cached_property
    def uncorrected(self) -> Predictor:
        """The predictor, as the model has it."""
        return self.fit.predictor(self.scaled, self.keep)

    @cached_property
    def predictor(self) -> Predictor:
        """The predictor, with any correction of its spread."""
        return self.uncorrected.corrected(self.correction)

    @property
    def df(self) -> float:
        """The degrees of freedom."""
        return self.predictor.df

    def reduced(self, size: int | None = None) -> Self:
        """Return itself."""
        return self

    def covariance(self, X: Array, latent: bool, on_its_scale: bool = False) -> Covariance:
        """Stretch the process's covariance at each point to the sd that `moments` gives."""
        predictor, gp, sites = self.predictor, self.fit.gp, Sites.of(self.fit.gp, X)
        spread = predictor.conditioned.joint_spread(sites.U, sites.h)
        spread[np.diag_indices_from(spread)] += 0.0 if latent else predictor.noise_at(sites)
        location, scale = (column[:, 0] for column in predictor.predict(sites, latent))
        output_scale = OutputScale.plain(1) if on_its_scale else predictor.output_scale
        mean, sd = output_scale.moments(location, scale, predictor.df)
        stretch = (
            sd / np.maximum(scale, 1e-300) * predictor.sigma[0] * predictor.stretch(sites, latent)
        )
        rounding = 100 * max(gp.jitter, len(X) * 1e-16) * predictor.sigma[0] ** 2
        rounding *= np.mean(np.exp(-2 * output_scale.log_jacobian(gp.runs.Y)))
        return Covariance(mean, spread * np.outer(stretch, stretch), rounding)

    def simulate(self, X: Array, draws: int, latent: bool, rng: np.random.Generator) -> Array:
        """Draw from the multivariate t."""
        return self.predictor.output_scale.back(self.predictor.simulate(X, draws, latent, rng))

    def paths(
        self, count: int, anchors: Callable[[], Array], latent: bool, rng: np.random.Generator
    ) -> Iterator[Paths]:
        """Yield functions of the one predictor."""
        predictor = self._with_few_neighbours().predictor
        return (paths_of(predictor, anchors(), rng, latent, self.workers) for _ in range(count))

    @property
    def batch_key(self) -> Hashable:
        """That of its process."""
        return batch_key(self.fit.gp)

    @staticmethod
    def flat_size(terms: Sequence["Draw"]) -> float:
        """Add up those of some draws."""
        return sum(flat_size(draw.fit.gp) for draw in terms)

    @staticmethod
    def batch(terms: Sequence["Draw"], spread: bool) -> Batch:
        """Return the batch of some draws' predictors."""
        return batch_of([draw.predictor for draw in terms], spread)
