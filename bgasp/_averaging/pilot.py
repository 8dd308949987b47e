"""One plain model of all the outputs, by which they are compared with each other."""

from dataclasses import replace

import numpy as np

from bgasp._averaging.contender import Contender
from bgasp._base.types import Indices
from bgasp._data.runs import Runs
from bgasp._inference.methods import fit_gp
from bgasp._inference.result import Fit, Options
from bgasp._inference.search import with_working_jitter
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import Model

_SAMPLE = 16


def spaced(positions: Indices, most: int = _SAMPLE) -> Indices:
    """Return at most so many of some runs or outputs, evenly spaced."""
    return positions[np.unique(np.linspace(0, len(positions) - 1, most).round().astype(int))]


def with_equal_levels(model: Model, runs: Runs) -> Model:
    """Return a model in which the levels of any categories are all equally alike."""
    return replace(model, likeness="equal") if runs.categories else model


def pilot_fit(model: Model, runs: Runs, options: Options) -> Fit:
    """Return a quick fit of a shared model to all the outputs, estimated from a few of them."""
    gp = with_working_jitter(GaussianProcess(with_equal_levels(model, runs), runs))
    if gp.exact.all():
        return fit_gp(gp, "map", options)
    best = Contender(gp.select(spaced(np.flatnonzero(~gp.exact))), options)
    return Fit(gp, "map", best.gp.parameters.to_values(best.scaled))


def plain_model(runs: Runs) -> Model:
    """Return the shared model that interpolates if it can."""
    return Model(shared=True, nugget="estimate" if runs.contradiction else 0.0)
