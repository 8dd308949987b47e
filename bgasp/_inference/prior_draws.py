"""Draws from the prior alone."""

import copy

import numpy as np

from bgasp._inference.nuts import fit_nuts
from bgasp._inference.result import Options
from bgasp._numerics.compilation import Array
from bgasp._numerics.factorisation import NUGGET
from bgasp._problem import Problem
from bgasp._workers import blas_threads

_DRAWS = 2000


def prior_ranges(problem: Problem) -> Array:
    """Return ``(1, draws, ranges)`` draws. The reference prior has no exact ones, so NUTS runs."""
    if callable(problem.model.prior):
        import pymc as pm

        from bgasp._pymc.builder import add_problem

        with pm.Model(model=None):
            ranges = add_problem(problem)[0]
        return np.asarray(pm.draw(ranges, _DRAWS, random_seed=0, mode="FAST_COMPILE"))[None]
    # The copy keeps the layout, and so the prior, of the problem that has its outputs.
    empty = copy.copy(problem)
    empty.layout, empty.Y = problem.layout, problem.Y[:0]
    with blas_threads(len(problem.runs.X)):
        fit = fit_nuts(empty, Options(progress=False, draws=_DRAWS, tune=300, chains=1, starts=1))
    return fit.all_draws[..., :NUGGET]
