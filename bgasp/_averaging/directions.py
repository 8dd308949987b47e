"""A start for a model that learns a combination of the inputs, from one that does not."""

from dataclasses import replace

import numpy as np

from bgasp._averaging.contender import Contender, Start
from bgasp._base.types import Array
from bgasp._inference.search import with_working_jitter
from bgasp._process.gp import GaussianProcess
from bgasp._process.predictor import Sites

_POINTS, _STEP = 32, 0.02
_MOST_INPUTS = 20
_TRIALS = ((0.3, 1.0), (1.0, 0.5), (1.0, 0.1), (3.0, 0.3))
"""The direction's inverse range and the inputs' own, as multiples of those that there were."""


def _slopes(parent: Contender) -> Array:
    """Return how the mean moves with each weight's term: a line's value, or being at a level."""
    gp, predictor, rows = parent.gp, parent.predictor(parent.free), []
    U, h, *_ = Sites.of(gp, gp.runs.probes[:_POINTS])

    def means(j: int, values: Array) -> Array:
        moved = np.tile(U, len(values))
        moved[j] = np.broadcast_to(values, (len(values), U.shape[1])).ravel()
        sites = Sites(moved, np.tile(h, len(values)))
        return predictor.predict(sites, True, False)[0].reshape(len(values), -1)

    for j, count in enumerate(gp.input_scale.weight_counts):
        if count == 1:
            rows.append(np.diff(means(j, U[j] + [[0.0], [_STEP]]), axis=0) / _STEP)
        elif count:
            each = means(j, np.arange(1.0 * count)[:, None])
            rows.append(each - each.mean(axis=0))
    return np.vstack(rows)


def directed_start(parent: Contender) -> Start | None:
    """Start along the direction in which the parent's mean is steepest, if one may pay.

    That is the first axis of the active subspace of Constantine, Dow and Wang (2014).
    """
    old, counts = parent.gp, parent.gp.input_scale.weight_counts
    most = min(_MOST_INPUTS, old.runs.size // 4)
    if old.model.direction or old.model.shared or not 1 < counts.sum() <= most:
        return None
    axis = np.linalg.svd(_slopes(parent), full_matrices=False)[0][:, 0]
    axis *= np.sign(axis[np.argmax(np.abs(axis))])

    gp = with_working_jitter(GaussianProcess(replace(old.model, direction="estimate"), old.runs))
    values = old.parameters.to_values(parent.scaled)
    scaled = gp.parameters.to_scaled({k: v for k, v in values.items() if v.size})
    inverse_ranges = gp.parameters.get(scaled, "ranges")
    length = np.linalg.norm(inverse_ranges[counts > 0])
    trials = (
        gp.parameters.replace(
            scaled, direction=along * length * axis, ranges=own ** (counts > 0) * inverse_ranges
        )
        for along, own in _TRIALS
    )
    return Start(gp, max(trials, key=lambda each: gp.log_likelihoods(each).sum()))
