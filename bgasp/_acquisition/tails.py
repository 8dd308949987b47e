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

    def _paths(self, latent: bool) -> Iterator[tuple[Array, Array]]:
        """Yield paths and weights. Fresh points put the sampling error in their spread."""
        for paths in self.mixture.paths(_FUNCTIONS, self._anchors, latent, self.rng):
            z, weights = self.proposal.sample(_POINTS, self.rng)
            yield self.sign * paths(self.points(z)), weights

    def probabilities(self, latent: bool) -> Array:
        """Return each sample path's probability of passing the threshold."""
        return np.concatenate(
            [(each > self._threshold) @ w for each, w in self._paths(latent)]
        ).clip(0, 1)

    def quantiles(self, latent: bool) -> Array:
        """Return the output that each sample path passes with the probability."""
        found = []
        for values, weights in self._paths(latent):
            for row, order in zip(values, np.argsort(-values, axis=1), strict=True):
                found.append(np.interp(self._probability, weights[order].cumsum(), row[order]))
        return self.sign * np.array(found)
