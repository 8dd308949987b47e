"""Small probabilities, by importance sampling in the inputs' normal scores z.

The proposal is a mixture of unit normals. The cross-entropy method (Rubinstein 1999) walks their
centres out to where the output is extreme, and two about the origin keep the weights bounded.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import vq
from scipy.special import logsumexp, ndtr, ndtri
from scipy.stats import qmc

from bgasp._base.nearness import farthest_first
from bgasp._base.types import Array
from bgasp._data.box import Box
from bgasp._predictive.mixture import Mixture

_PILOT, _POINTS, _FUNCTIONS, _ANCHORS = 2048, 4096, 16, 256
_CENTRES, _ELITE, _LEVELS, _FARTHEST = 8, 0.1, 10, 7.0
_LOCAL, _TAIL_DF = 8.0, 3
"""A parabola's steps are this many times shorter than its reach, and its error has heavy tails."""
_STEADY = 0.1
"""A control variate serves if its coefficient of variation is less."""
_DEFENSIVE = np.array([1.0, 2.0])
"""The sds of the normals about the origin."""


class Proposal(NamedTuple):
    """Equally likely normals."""

    centres: Array

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return quasi-random z, and weights that add up to about 1."""
        d = self.centres.shape[1]
        centres = np.vstack([self.centres, np.zeros((len(_DEFENSIVE), d))])
        sds = np.r_[np.ones(len(self.centres)), _DEFENSIVE]
        U = qmc.Sobol(d + 1, rng=rng).random(count).clip(1e-12, 1 - 1e-12)
        which = (U[:, 0] * len(sds)).astype(int)
        z = centres[which] + sds[which, None] * ndtri(U[:, 1:])
        squares = (z**2).sum(axis=1, keepdims=True)
        gaps = squares - 2 * z @ centres.T + (centres**2).sum(axis=1)
        logs = logsumexp((squares - gaps / sds**2) / 2 - d * np.log(sds), axis=1)
        return z, np.exp(-logs) * len(sds) / count


def _centres(z: Array, weights: Array) -> Array:
    """Return the weighted means of some clusters, by a few of Lloyd's steps."""
    centres = z[farthest_first(z, 1.0, _CENTRES, weights.argmax(0, keepdims=True))]
    for _ in range(4):
        nearest = vq(z, centres)[0]
        members = (nearest == np.unique(nearest)[:, None]) * (weights + 1e-300)
        centres = members @ z / members.sum(axis=1, keepdims=True)
    return centres


class Tail:
    """The upper tail of ``sign`` times one output, out to a threshold or down to a probability."""

    def __init__(
        self, mixture: Mixture, box: Box, sign: float, rng: np.random.Generator,
        threshold: float = np.inf, probability: float = 0.0,
    ) -> None:  # fmt: skip
        self.mixture, self.box, self.sign, self.rng = mixture, box, sign, rng
        self._threshold, self._probability, self._rough = threshold, probability, mixture.reduced(4)
        self._one = mixture.reduced(1)
        # Sample paths pass the threshold sooner than the mean does.
        self.proposal = Proposal(np.vstack([self._walked(sds) for sds in (0.0, 2.0)]))

    def points(self, z: Array) -> Array:
        """Return the inputs at some normal scores."""
        return self.mixture.runs.kinds.wrapped(self.box.values(ndtr(z)), self.box.names)

    def _walked(self, sds: float) -> Array:
        proposal = Proposal(np.empty((0, len(self.box))))
        for _ in range(_LEVELS):
            z, weights = proposal.sample(_PILOT, self.rng)
            mean, sd = self._rough.mean_and_sd(self.points(z))[..., 0]
            heights = self.sign * mean + sds * sd
            order = np.argsort(-heights)
            wanted = (heights[order] > self._threshold) | (
                weights[order].cumsum() < self._probability
            )
            elite = order[: max(wanted.sum(), round(_ELITE * _PILOT))]
            # The root keeps a region whose share is small, since the emulator may be wrong there.
            proposal = Proposal(_centres(z[elite], np.sqrt(weights[elite])))
            if (
                wanted.mean() >= _ELITE
                or np.linalg.norm(proposal.centres, axis=1).min() > _FARTHEST
            ):
                break
        return proposal.centres

    def _anchors(self) -> Array:
        z, weights = self.proposal.sample(4 * _ANCHORS, self.rng)
        chances = (
            weights**0.25 * np.exp(-(vq(z, self.proposal.centres)[1] ** 2) / (2 * z.shape[1]))
            + 1e-300
        )
        return self.points(z[self.rng.choice(len(z), _ANCHORS, False, chances / chances.sum())])

    def _extrapolation_errors(self, X: Array) -> Array:
        """Return how far the mean, past the runs' box, leaves the parabola that leads out to there.

        A learned scale goes on straight from the last run, which its own variance does not doubt.
        """
        runs, errors = self.mixture.runs, np.zeros(len(X))
        low, high = runs.box
        is_line = ~np.isin(runs.inputs, [*runs.kinds.periods, *runs.kinds.levels]) & (high > low)
        steps = (X - X.clip(low, high)) * is_line
        if (beyond := steps.any(axis=1)).any():
            steps, reach = steps[beyond], np.abs(steps[beyond] / np.where(is_line, high - low, 1))
            t = np.maximum(2 * reach.max(axis=1), _LOCAL)
            points = [
                X[beyond] - share[:, None] * steps for share in (0 * t, t**0, 1 + 1 / t, 1 + 2 / t)
            ]
            own, edge, near, far = (
                self._one.mean_and_sd(each, True, False)[0, :, 0] for each in points
            )
            errors[beyond] = own - edge - t * (edge - near + (t + 1) / 2 * (edge - 2 * near + far))
        return errors

    def _paths(self, latent: bool) -> Iterator[tuple[Array, Array, Array]]:
        """Yield paths, weights and points. Fresh points put the sampling error in their spread."""
        for paths in self.mixture.paths(_FUNCTIONS, self._anchors, latent, self.rng):
            z, weights = self.proposal.sample(_POINTS, self.rng)
            values = paths(X := self.points(z))
            values += self.rng.standard_t(_TAIL_DF, (len(values), 1)) * self._extrapolation_errors(
                X
            )
            yield self.sign * values, weights, X

    def probabilities(self, latent: bool) -> Array:
        """Return each sample path's probability of passing the threshold.

        That of the mean is a control variate, which leaves the sampling error of all the points.
        """
        found = []
        for values, weights, X in self._paths(latent):
            mean = self.sign * self._one.mean_and_sd(X, True, False)[0].T
            found.append((np.vstack([mean, values]) > self._threshold) @ weights)
        controls, each = np.hsplit(np.array(found), [1])
        if controls.std() < _STEADY * controls.mean():
            # So few values span less than their distribution does, so 1.5 standard errors stay.
            each = each * (controls.mean() / controls) ** (1 - 1.5 / np.sqrt(len(controls)))
        return each.ravel().clip(0, 1)

    def quantiles(self, latent: bool) -> Array:
        """Return the output that each sample path passes with the probability."""
        found = []
        for values, weights, _ in self._paths(latent):
            for row, order in zip(values, np.argsort(-values, axis=1), strict=True):
                found.append(np.interp(self._probability, weights[order].cumsum(), row[order]))
        return self.sign * np.array(found)
