"""Quick fits: a rough climb to the posterior's centre, and one plain model of all the outputs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bgasp._base.arrays import spaced
from bgasp._base.types import Array
from bgasp._data.runs import Runs
from bgasp._inference.climbing import Summit, climb
from bgasp._inference.density import CompiledDensity, Density
from bgasp._inference.methods import fit_gp
from bgasp._inference.posterior import posterior
from bgasp._inference.result import Fit, Options
from bgasp._inference.search import (
    arranged_at,
    starting_points,
    with_settled_neighbours,
    with_working_jitter,
)
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import Model, needs_pymc
from bgasp.priors import JointlyRobust

ROOT = 0.5
"""The jointly robust posterior's centre is its mode in this power of the inverse ranges and nugget.

Its mode in the power 1 switches weak inputs off altogether, and its mode in the logarithm makes
every range too short.
"""
_TOLERANCE = 0.1


def is_rooted(model: Model) -> bool:
    """Say whether a model's centre is taken in that power."""
    return isinstance(model.prior, JointlyRobust) and not needs_pymc(model)


def centre_of(
    gp: GaussianProcess, options: Options, start: Callable[[Density], Array] | None = None
) -> tuple[Density, Summit]:
    """Climb roughly to the centre, from scratch or from a start that is chosen on the density."""
    make = (
        partial(CompiledDensity, sampling=1 - ROOT)
        if is_rooted(gp.model)
        else partial(posterior, sampling=True)
    )
    density = make(with_working_jitter(gp))
    if not len(density.start):
        return density, Summit(density.start, density.value(density.start))
    starts = [start(density)] if start else starting_points(density, options.starts or 2, options)
    density = arranged_at(make, density, starts[0], options)
    top = max((climb(density, free, _TOLERANCE) for free in starts), key=lambda top: top.value)
    return with_settled_neighbours(make, density, top, _TOLERANCE, options)


def with_equal_levels(model: Model, runs: Runs) -> Model:
    """Return a model in which the levels of any categories are all equally alike."""
    return replace(model, likeness="equal") if runs.categories else model


def pilot_fit(model: Model, runs: Runs, options: Options) -> Fit:
    """Return a quick fit of a shared model to all the outputs, estimated from a few of them."""
    gp = with_working_jitter(GaussianProcess(with_equal_levels(model, runs), runs))
    if gp.exact.all():
        return fit_gp(gp, "map", options)
    density, centre = centre_of(gp.select(spaced(np.flatnonzero(~gp.exact))), options)
    return Fit(gp, "map", density.in_user_units(centre.free))


def plain_model(runs: Runs) -> Model:
    """Return the shared model that interpolates if it can."""
    return Model(shared=True, nugget="estimate" if runs.contradiction else 0.0)
