"""A start for a model that learns a combination of the inputs, from one that does not."""

from dataclasses import replace

import numpy as np

from bgasp._averaging.contender import Contender, Start
from bgasp._inference.search import with_working_jitter
from bgasp._process.gp import GaussianProcess
from bgasp._process.predictor import Sites

_POINTS, _STEP = 32, 0.02
_MOST_INPUTS = 20
_TRIALS = ((0.3, 1.0), (1.0, 0.5), (1.0, 0.1), (3.0, 0.3))
"""The direction's inverse range and the inputs' own, as multiples of those that there were."""


def directed_start(parent: Contender) -> Start | None:
    """Start along the direction in which the parent's mean is steepest, if one may pay.

    That is the first axis of the active subspace of Constantine, Dow and Wang (2014).
    """
    old = parent.gp
    d, n = old.design.U.shape
    if old.model.direction or old.model.shared or not 1 < d <= min(_MOST_INPUTS, n // 4):
        return None
    (U, h, _), predictor = Sites.of(old, old.runs.probes[:_POINTS]), parent.predictor(parent.free)
    moved = (U[:, None] + _STEP * np.eye(d, d + 1, 1)[..., None]).reshape(d, -1)
    means = predictor.predict(Sites(moved, np.tile(h, d + 1)), True, False)[0].reshape(d + 1, -1)
    axis = np.linalg.svd(means[1:] - means[0], full_matrices=False)[0][:, 0]
    axis *= np.sign(axis[np.argmax(np.abs(axis))])

    gp = with_working_jitter(GaussianProcess(replace(old.model, direction="estimate"), old.runs))
    values = old.parameters.to_values(parent.scaled)
    scaled = gp.parameters.to_scaled({k: v for k, v in values.items() if v.size})
    inverse_ranges = gp.parameters.get(scaled, "ranges")
    size = np.linalg.norm(inverse_ranges)
    trials = (
        gp.parameters.replace(scaled, direction=along * size * axis, ranges=own * inverse_ranges)
        for along, own in _TRIALS
    )
    return Start(gp, max(trials, key=lambda each: gp.log_likelihoods(each).sum()))
