"""Sample paths as functions, which can be evaluated at any number of points.

A path is drawn jointly at some anchors, and elsewhere it is the process's mean given the runs and
those values (Le Gratiet, Cannamela and Iooss 2014). What the anchors leave open is left out.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bgasp import designs
from bgasp._base.types import Array
from bgasp._data.box import Box
from bgasp._data.repeats import first_equal_row
from bgasp._fitted.mixture import Mixture, chunks
from bgasp._numerics.conditioned import working_jitter
from bgasp._process.dense import dense, factorised
from bgasp._process.output_scale import sd_per_scale
from bgasp._process.predictor import Predictor, Sites

ANCHORS, FUNCTIONS, PATHS = 256, 16, 25


def _through(
    predictor: Predictor, anchors: Array, rng: np.random.Generator, latent: bool
) -> Callable[[Array], Array]:
    gp, fitted, at = (
        predictor.gp,
        factorised(predictor.unregularised),
        Sites.of(predictor.gp, anchors),
    )
    arrays, scaled, n = fitted.arrays, predictor.scaled, len(gp.runs.X)
    errors = (
        predictor.simulate(anchors, PATHS, True, rng)[..., 0]
        - predictor.predict(at, True, False)[0].T
    )
    # The runs keep their noise, and the anchors have none.
    noise = np.r_[(fitted.ratios - fitted.jitter).clip(0) / gp.runs.counts, np.zeros(len(anchors))]
    scaled = gp.parameters.replace(scaled, nugget=0.0, variance=1.0)
    both = arrays._replace(
        U=np.hstack([arrays.U, at.U]), H=np.hstack([arrays.H, at.h]), noise=noise, threshold=0.0,
        jitter=working_jitter(len(noise)), counts=np.empty(0), pattern=np.empty((0, 0)),
    )  # fmt: skip
    solver = replace(dense(gp.solver), arrays=both)
    rest = solver.condition(np.hstack([np.zeros((PATHS, n)), errors]), scaled, keep=False)

    def paths(X: Array) -> Array:
        values = np.empty((len(X), PATHS))
        for chunk in chunks(len(X), 16 * len(noise)):
            sites = Sites.of(gp, X[chunk])
            values[chunk] = predictor.predict(sites, True, False)[0]
            values[chunk] += rest.mean(rest.correlate(sites.U), sites.h)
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
    for predictor, share in mixture.thinned(FUNCTIONS, equal=True):
        for _ in range(round(share * FUNCTIONS)):
            own = anchors()
            yield _through(predictor, own[first_equal_row(own) == np.arange(len(own))], rng, latent)
