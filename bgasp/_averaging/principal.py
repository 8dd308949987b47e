"""The principal components of many outputs, and their share in each group's average."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bgasp._averaging.group import Weighed
from bgasp._averaging.pilot import pilot_fit, spaced
from bgasp._base.types import Array, Indices
from bgasp._data.runs import Runs
from bgasp._fitted.mixture import Mixture, settled
from bgasp._fitted.principal import Blend, Principal, scores_as_runs
from bgasp._inference.result import Fit, Options
from bgasp._process.deletion import LeftOut
from bgasp._process.model import Model
from bgasp._process.predictor import TAIL_DF, SpreadCorrection
from bgasp._process.probes import rms

_LEAST_OUTPUTS, _MOST_COMPONENTS, _FOLDS = 6, 8, 10
_ENOUGH, _TOO_LITTLE = 1e-4, 0.3
"""Shares of the outputs' variance that the components may leave."""
_LEAST_SHARE, _MOST_SHARE = 0.1, 0.6
_DOUBT = 0.6
_USEFUL = 0.97


def narrowed(rows: Array) -> Array:
    """Return rows with the same inner products, in no more columns than there are rows."""
    return np.transpose(np.linalg.qr(rows.T, mode="r"))


def _understatement(Z: Array, count: int) -> float:
    """Return how much more the components leave of a new run than of those that they came from."""

    def left(fitted: Array, new: Array) -> float:
        centre = fitted.mean(axis=0)
        V = np.linalg.svd(fitted - centre, full_matrices=False)[2][:count]
        return float(((new - centre - (new - centre) @ V.T @ V) ** 2).sum())

    fold = np.arange(len(Z)) % _FOLDS
    unseen = sum(left(Z[fold != each], Z[fold == each]) for each in np.unique(fold))
    return float(np.sqrt(np.clip(unseen / max(left(Z, Z), 1e-24 * (Z**2).sum()), 1.0, 100.0)))


def _share(own: Array, other: Array) -> float:
    """Return the weight of other errors that gives the least mean square, drawn towards a half."""
    doubt = _DOUBT * min((own**2).sum(), (other**2).sum())
    return float(((own * (own - other)).sum() + doubt / 2) / (((own - other) ** 2).sum() + doubt))


class Decomposition:
    """The leading principal components of some standardised outputs. There may be none."""

    def __init__(self, runs: Runs) -> None:
        self.runs, (n, k), self.centre = runs, runs.Y.shape, runs.Y.mean(axis=0)
        Z = runs.Y - self.centre
        Z /= (largest := np.abs(Z).max(axis=0))
        Z /= (sds := rms(Z))
        narrow = narrowed(Z)
        U, sizes, _ = np.linalg.svd(narrow, full_matrices=False)
        left = 1 - np.cumsum(sizes**2) / (n * k)
        count = min(int((left > _ENOUGH).sum()) + 1, _MOST_COMPONENTS, n // 3, k // 2)
        self.count = count = count * bool(
            k >= _LEAST_OUTPUTS and count and left[count - 1] < _TOO_LITTLE
        )
        U = U[:, :count] * np.sign(U[np.abs(U).argmax(axis=0), np.arange(U.shape[1])])[:count]
        V, units = Z.T @ U / sizes[:count], (largest * sds)[:, None]
        self.projector, self.loadings = V / units, (V * units).T
        self.scores = scores_as_runs(runs, Z @ V)
        self.understatement = _understatement(narrow, count) if count else 1.0

    def _rest(self, principal: Principal, smooths: bool, options: Options) -> Fit:
        some = spaced(np.arange(len(self.runs.outputs)))
        rest = principal.rest_of(self.runs.select(some), self.loadings[:, some])
        return pilot_fit(Model(shared=True, nugget="estimate" if smooths else 0.0), rest, options)

    def blended(
        self,
        scores: Sequence[Weighed],
        groups: Sequence[Weighed],
        samples: Sequence[Indices],
        smooths: bool,
        options: Options,
    ) -> list[Mixture]:
        """Return the groups' mixtures, with the components in those whose runs they predict well.

        A group's errors are those of its sample, and its mixture is of all its outputs.
        """
        mixtures = settled([each.mixture for each in scores], options.workers)
        principal = Principal(mixtures, self.runs.outputs, self.centre, self.projector)
        fit, of_scores = (
            self._rest(principal, smooths, options),
            np.hstack([s.misses for s in scores]),
        )

        def rest_of(runs: Runs, loadings: Array) -> Fit:
            return replace(fit, gp=fit.gp.on(principal.rest_of(runs, loadings)))

        def blend(mixture: Mixture, misses: Array, sizes: Array, some: Indices) -> Mixture:
            loadings = self.loadings[:, mixture.outputs]
            rest = rest_of(self.runs.select(some), self.loadings[:, some]).predictor(keep=False)
            other = of_scores @ self.loadings[:, some]
            other += self.understatement * LeftOut.of([rest]).misses
            # Where the other members are sure of an output, the components must be as good.
            units = rms(misses) + 1e-300, np.maximum(sizes, 1e-6 * rms(misses) + 1e-300)
            share = min(_MOST_SHARE, *(_share(misses / each, other / each) for each in units))
            gain = rms(rms(misses + share * (other - misses)) / units[0])
            if not share >= _LEAST_SHARE or (smooths and mixture.interpolates and gain > _USEFUL):
                return mixture
            correction = SpreadCorrection(self.understatement, TAIL_DF)
            whole = (rest_of(mixture.fits[0].gp.runs, loadings),)
            rests = Mixture(np.arange(len(mixture.outputs)), whole, spread_correction=correction)
            return Blend.of(mixture, share, principal, loadings, rests)

        return [blend(*each, some) for each, some in zip(groups, samples, strict=True)]
