"""Groups of similar outputs, for when there are too many for each to have its own search."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bgasp._averaging import tuning
from bgasp._base.arrays import rms, spaced
from bgasp._base.limits import FEW_OUTPUTS
from bgasp._base.types import Array, Indices
from bgasp._data.runs import Runs
from bgasp._inference.pilot import pilot_fit, plain_model
from bgasp._inference.result import Options
from bgasp._predictive.mixture import Mixture
from bgasp._process.deletion import LeftOut
from bgasp._process.model import Transform
from bgasp._process.transforms import is_possible, output_scale

MOST_GROUPS = 100
_LEAST_GROUPS, _PILOT_RUNS = 16, 300
_CHECKED = 64


class Cluster(NamedTuple):
    """Outputs that share their members, and those of them from which the members are estimated."""

    outputs: Indices
    sample: Indices


def singly(count: int) -> list[Cluster]:
    """Return a group for each output."""
    return [Cluster(each, each) for each in np.arange(count)[:, None]]


def regrouped(group: Cluster, mixture: Mixture, runs: Runs, total: int) -> list[Cluster]:
    """Return other groups if the members of one output do not serve those that are like it.

    A learned direction or scale can suit that output alone, to many digits.
    """
    if len(group.sample) > 1 or len(group.outputs) == 1:
        return []
    some = np.r_[group.sample, np.setdiff1d(spaced(group.outputs, _CHECKED), group.sample)]
    own = runs.select(some)
    fits = [replace(m.fit, gp=m.fit.gp.on(own, shared=True)) for m in mixture.members]
    misses = [LeftOut.of([fit.predictor(keep=False)]).misses for fit in fits]
    errors = rms(
        np.tensordot([member.weight for member in mixture.members], misses, 1)
    ) / own.Y.std(axis=0)
    if errors.max() <= tuning.REGROUPED * errors[0]:
        return []
    if total > MOST_GROUPS:
        return [Cluster(group.outputs, spaced(group.outputs))]
    return [Cluster(each, each) for each in group.outputs[:, None]]


def kinds(runs: Runs) -> list[Indices]:
    """Split many outputs by the transforms that they allow, so that none holds another back."""
    codes = is_possible("log", runs) + 2 * is_possible("logit", runs)
    if len(codes) <= FEW_OUTPUTS:
        return [np.arange(len(codes))]
    return [np.flatnonzero(codes == code) for code in np.unique(codes)]


def _shapes(runs: Runs, transform: Transform) -> Array:
    """Return a unit vector for each output."""
    Z = output_scale(transform, runs).forward(runs.Y)
    Z = Z - Z.mean(axis=0)
    Z /= np.abs(Z).max(axis=0)
    Z /= np.linalg.norm(Z, axis=0)
    return Z


def _hardness(runs: Runs, transform: Transform, options: Options) -> Array:
    """Return the log of each output's leave-one-out error under one model, over its spread."""
    runs = runs.subset(spaced(np.arange(len(runs.X)), _PILOT_RUNS))
    fit = pilot_fit(replace(plain_model(runs), transform=transform), runs, options)
    return np.log(rms(fit.predictor().left_out()[0] / fit.gp.unit) + 1e-12)


def groups(runs: Runs, total: int, options: Options) -> list[Cluster]:
    """Return groups of one kind of outputs, out of so many in all.

    Each new group forms around the output that is least like the centres so far. The most groups
    that there may be falls gradually once the outputs are very many.
    """
    k = len(runs.outputs)
    if total <= FEW_OUTPUTS or k == 1 or runs.observed.has_known_noise:
        return singly(k)
    transform: Transform = "log" if is_possible("log", runs).all() else None
    hardness = _hardness(runs, transform, options)
    shapes = [_shapes(runs, each) for each in dict.fromkeys([None, transform])]

    def distances(j: int, others: Indices | slice) -> Array:
        unlike = (
            np.max([1 - each[:, j] @ each[:, others] for each in shapes], axis=0) / tuning.ALIKE
        )
        return np.maximum(unlike, ((hardness[others] - hardness[j]) / tuning.AS_HARD) ** 2)

    group, nearest = np.zeros(k, int), np.full(k, np.inf)
    for number in range(max(k * MOST_GROUPS**3 // max(total, MOST_GROUPS) ** 3, _LEAST_GROUPS)):
        if nearest.max() < 1:
            break
        own = distances(int(np.argmax(nearest)), slice(None))
        group[own < nearest] = number
        nearest = np.minimum(nearest, own)

    def with_sample(outputs: Indices) -> Cluster:
        # Copies of one output would count as many, and overrule the prior.
        some = spaced(outputs)
        if nearest[outputs].max() >= 1:
            return Cluster(outputs, some)
        return Cluster(outputs, some[[np.argmin([distances(j, some).max() for j in some])]])

    return [with_sample(np.flatnonzero(group == number)) for number in np.unique(group)]
