"""The principal components of many outputs, and their share in each group's average."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bgasp._averaging import tuning
from bgasp._averaging.group import Weighed
from bgasp._averaging.grouping import Cluster
from bgasp._base.arrays import narrowed, rms, spaced
from bgasp._base.types import Array
from bgasp._data.runs import Runs
from bgasp._inference.pilot import pilot_fit
from bgasp._inference.result import Fit, Options
from bgasp._predictive.joined import Group, with_resources
from bgasp._predictive.linear_sum import Scores, scores_as_runs, with_components
from bgasp._predictive.member import Member
from bgasp._predictive.mixture import Mixture
from bgasp._process.deletion import LeftOut
from bgasp._process.model import Model
from bgasp._process.predictor import TAIL_DF, SpreadCorrection

_LEAST_OUTPUTS, _MOST_COMPONENTS, _FOLDS = 6, 8, 10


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
    doubt = tuning.COMPONENTS_SHRINKAGE * min((own**2).sum(), (other**2).sum())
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
        enough, too_little = tuning.COMPONENTS_LEAVE
        count = min(int((left > enough).sum()) + 1, _MOST_COMPONENTS, n // 3, k // 2)
        self.count = count = count * bool(
            k >= _LEAST_OUTPUTS and count and left[count - 1] < too_little
        )
        U = U[:, :count] * np.sign(U[np.abs(U).argmax(axis=0), np.arange(U.shape[1])])[:count]
        V, units = Z.T @ U / sizes[:count], (largest * sds)[:, None]
        self.projector, self.loadings = V / units, (V * units).T
        self.scores = scores_as_runs(runs, Z @ V)
        self.understatement = _understatement(narrow, count) if count else 1.0

    def _rest(self, principal: Scores, smooths: bool, options: Options) -> Fit:
        some = spaced(np.arange(len(self.runs.outputs)))
        rest = principal.rest_of(self.runs.select(some), self.loadings[:, some])
        return pilot_fit(Model(shared=True, nugget="estimate" if smooths else 0.0), rest, options)

    def blended(
        self,
        scores: Sequence[Weighed],
        groups: Sequence[Weighed],
        clusters: Sequence[Cluster],
        smooths: bool,
        options: Options,
    ) -> list[Group]:
        """Return the groups' mixtures, with the components in those whose runs they predict well.

        A group's errors are those of its sample, and its mixture is of all its outputs.
        """
        mixtures = tuple(with_resources([score.mixture for score in scores], options.workers))
        principal = Scores(mixtures, self.runs.outputs, self.centre, self.projector)
        fit, of_scores = (
            self._rest(principal, smooths, options),
            np.hstack([s.misses for s in scores]),
        )

        def rest_of(runs: Runs, loadings: Array) -> Fit:
            return replace(fit, gp=fit.gp.on(principal.rest_of(runs, loadings)))

        def blend(mixture: Mixture, misses: Array, sizes: Array, cluster: Cluster) -> Mixture:
            loadings, some = self.loadings[:, cluster.outputs], cluster.sample
            rest = rest_of(self.runs.select(some), self.loadings[:, some]).predictor(keep=False)
            other = of_scores @ self.loadings[:, some]
            other += self.understatement * LeftOut.of([rest]).misses
            # Where the other members are sure of an output, the components must be as good.
            units = rms(misses) + 1e-300, np.maximum(sizes, 1e-6 * rms(misses) + 1e-300)
            least, most = tuning.COMPONENTS_SHARE
            share = min(most, *(_share(misses / each, other / each) for each in units))
            gain = rms(rms(misses + share * (other - misses)) / units[0])
            if not share >= least or (smooths and mixture.interpolates and gain > tuning.GAIN):
                return mixture
            correction = SpreadCorrection(self.understatement, TAIL_DF)
            whole = Member(rest_of(mixture.runs, loadings), correction)
            return with_components(mixture, share, principal, loadings, whole)

        pairs = zip(groups, clusters, strict=True)
        return [Group(cluster.outputs, blend(*weighed, cluster)) for weighed, cluster in pairs]
