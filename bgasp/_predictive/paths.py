"""Sample paths as functions, which can be evaluated at any number of points.

A path is drawn jointly at some anchors, and elsewhere it is the process's mean given the runs and
those values (Le Gratiet, Cannamela and Iooss 2014). What the anchors leave open is left out.

Among very many runs an error reaches no further than the nearest few, so no anchors could hold it.
There it is the predictive scale times a sum of random Fourier features of that length.
"""

from collections.abc import Callable

import numpy as np

from bgasp._base.arrays import chunks
from bgasp._base.types import Array
from bgasp._data.repeats import first_equal_row
from bgasp._numerics.outputs import unreplicated
from bgasp._predictive.protocol import PATHS, Paths
from bgasp._process.conditioned import working_jitter
from bgasp._process.dense import dense, factorised
from bgasp._process.nearest.conditioned import by_sets
from bgasp._process.output_scale import sd_per_scale
from bgasp._process.predictor import Predictor, Sites

_FREQUENCIES = 32


Errors = Callable[[Sites, Array], Array]
"""From points and the ``(m, 1)`` predictive scales there to the paths' ``(m, PATHS)`` errors."""


def _anchored_errors(predictor: Predictor, anchors: Array, rng: np.random.Generator) -> Errors:
    gp, fitted = predictor.gp, factorised(predictor.unregularised)
    at, scaled, n = Sites.of(gp, anchors), predictor.scaled, len(gp.runs.X)
    arrays, means = fitted.arrays, predictor.predict(at, True, False)[0]
    errors = predictor.simulate(anchors, PATHS, True, rng)[..., 0] - means.T
    # The runs keep their noise, and the anchors have none.
    noise = np.r_[
        (fitted.ratios - fitted.jitter).clip(0) / gp.runs.observed.counts, np.zeros(len(anchors))
    ]
    scaled = gp.parameters.replace(scaled, nugget=0.0, variance=1.0)
    both = arrays._replace(
        U=np.hstack([arrays.U, at.U]), H=np.hstack([arrays.H, at.h]), noise=noise, threshold=0.0,
        jitter=working_jitter(len(noise)), counts=np.ones(len(noise)),
        replicated=arrays.replicated[:0], pattern=np.empty((0, len(noise))),
    )  # fmt: skip
    solver = dense(gp.solver).of_errors(both)
    rest = solver.condition(
        unreplicated(np.hstack([np.zeros((PATHS, n)), errors])), scaled, keep=False
    )
    return lambda sites, _: rest.mean(rest.correlate(sites.U), sites.h)


def _fourier_errors(predictor: Predictor, anchors: Array, rng: np.random.Generator) -> Errors:
    conditioned = by_sets(predictor.conditioned)
    placed = conditioned.vecchia.neighbourhoods.placed
    U = Sites.of(predictor.gp, anchors).U
    frequencies = rng.standard_normal((placed(U).shape[1], _FREQUENCIES)) / conditioned.reach(U)
    amplitudes = rng.standard_normal((2 * _FREQUENCIES, PATHS)) / np.sqrt(_FREQUENCIES)
    if np.isfinite(df := predictor.df):
        amplitudes *= np.sqrt(df / rng.chisquare(df, PATHS))

    def errors(sites: Sites, scales: Array) -> Array:
        phases = placed(sites.U) @ frequencies
        return scales * (np.hstack([np.cos(phases), np.sin(phases)]) @ amplitudes)

    return errors


def paths_of(
    predictor: Predictor, anchors: Array, rng: np.random.Generator, latent: bool, workers: int
) -> Paths:
    """Return a function of some paths. Unless ``latent``, every value has any noise of its own."""
    gp, anchors = predictor.gp, anchors[first_equal_row(anchors) == np.arange(len(anchors))]
    errors = (_fourier_errors if gp.is_local else _anchored_errors)(predictor, anchors, rng)

    def paths(X: Array) -> Array:
        values = np.empty((len(X), PATHS))
        for chunk in chunks(len(X), 16 * (gp.solver.size + len(anchors))):
            sites = Sites.of(gp, X[chunk])
            mean, scales = predictor.predict(sites, True, gp.is_local, workers)
            values[chunk] = mean + errors(sites, scales)
            if predictor.noise and not latent:
                sigma = predictor.sigma * sd_per_scale(predictor.df)
                sds = sigma * np.sqrt(predictor.noise_at(sites))
                values[chunk] += sds[:, None] * rng.standard_normal(values[chunk].shape)
        return predictor.output_scale.back(values.T)

    return paths
