"""Sample paths as functions, which can be evaluated at any number of points.

A path is drawn jointly at some anchors, and elsewhere it is the process's mean given the runs and
those values (Le Gratiet, Cannamela and Iooss 2014). What the anchors leave open is left out.

Among very many runs an error reaches no further than the nearest few, so no anchors could hold it.
There it is the predictive scale times a sum of random waves of that length.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bgasp import designs
from bgasp._base.types import Array
from bgasp._data.box import Box
from bgasp._data.repeats import first_equal_row
from bgasp._fitted.mixture import Mixture, chunks
from bgasp._numerics.outputs import unreplicated
from bgasp._process.conditioned import working_jitter
from bgasp._process.dense import dense, factorised
from bgasp._process.nearest.conditioned import by_sets
from bgasp._process.output_scale import sd_per_scale
from bgasp._process.predictor import Predictor, Sites

ANCHORS, FUNCTIONS, PATHS = 256, 16, 25
_WAVES = 32


Errors = Callable[[Sites, Array], Array]
"""From points and the ``(m, 1)`` predictive scales there to the paths' ``(m, PATHS)`` errors."""


def _through(predictor: Predictor, anchors: Array, rng: np.random.Generator) -> Errors:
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
    solver = replace(dense(gp.solver), arrays=both)
    rest = solver.condition(
        unreplicated(np.hstack([np.zeros((PATHS, n)), errors])), scaled, keep=False
    )
    return lambda sites, _: rest.mean(rest.correlate(sites.U), sites.h)


def _of_waves(predictor: Predictor, anchors: Array, rng: np.random.Generator) -> Errors:
    conditioned = by_sets(predictor.conditioned)
    placed = conditioned.vecchia.neighbourhoods.placed
    U = Sites.of(predictor.gp, anchors).U
    frequencies = rng.standard_normal((placed(U).shape[1], _WAVES)) / conditioned.reach(U)
    heights = rng.standard_normal((2 * _WAVES, PATHS)) / np.sqrt(_WAVES)
    if np.isfinite(df := predictor.df):
        heights *= np.sqrt(df / rng.chisquare(df, PATHS))

    def errors(sites: Sites, scales: Array) -> Array:
        phases = placed(sites.U) @ frequencies
        return scales * (np.hstack([np.cos(phases), np.sin(phases)]) @ heights)

    return errors


def _paths(
    predictor: Predictor, anchors: Array, rng: np.random.Generator, latent: bool, workers: int
) -> Callable[[Array], Array]:
    gp = predictor.gp
    errors = (_of_waves if gp.is_local else _through)(predictor, anchors, rng)

    def paths(X: Array) -> Array:
        values = np.empty((len(X), PATHS))
        for chunk in chunks(len(X), 16 * (gp.solver.size + len(anchors))):
            sites = Sites.of(gp, X[chunk])
            mean, scales = predictor.predict(sites, True, gp.is_local, workers)
            values[chunk] = mean + errors(sites, scales)
            if predictor.noise and not latent:
                sds = (
                    predictor.sigma
                    * sd_per_scale(predictor.df)
                    * np.sqrt(predictor.noise_at(sites))
                )
                values[chunk] += sds[:, None] * rng.standard_normal(values[chunk].shape)
        return predictor.output_scale.back(values.T)

    return paths


def spread_over(box: Box, rng: np.random.Generator) -> Array:
    """Return anchors that stand for a box."""
    return box.values(designs.sobol(ANCHORS, len(box), int(rng.integers(2**63))))


def path_functions(
    mixture: Mixture, anchors: Callable[[], Array], rng: np.random.Generator, latent: bool = True
) -> Iterator[Callable[[Array], Array]]:
    """Yield equally likely functions from ``(m, d)`` points to several paths' values there.

    Each has its own anchors. Unless ``latent``, every value has any noise of its own.
    """
    for predictor, share in mixture.with_few_neighbours().thinned(FUNCTIONS, equal=True):
        for _ in range(round(share * FUNCTIONS)):
            own = anchors()
            own = own[first_equal_row(own) == np.arange(len(own))]
            yield _paths(predictor, own, rng, latent, mixture.workers)
