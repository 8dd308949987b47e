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
from bgasp._fitted.mixture import Mixture, chunks
from bgasp._numerics.conditioned import working_jitter
from bgasp._process.dense import dense, factorised
from bgasp._process.predictor import Predictor, Sites

_ANCHORS, _COMPONENTS, _PATHS = 256, 16, 25


def _through(
    predictor: Predictor, anchors: Array, rng: np.random.Generator
) -> Callable[[Array], Array]:
    gp, fitted, at = (
        predictor.gp,
        factorised(predictor.unregularised),
        Sites.of(predictor.gp, anchors),
    )
    arrays, scaled, n = fitted.arrays, predictor.scaled, len(gp.runs.X)
    errors = (
        predictor.simulate(anchors, _PATHS, True, rng)[..., 0]
        - predictor.predict(at, True, False)[0].T
    )
    # The runs keep their noise, and the anchors have none.
    noise = np.r_[np.full(n, fitted.nugget), np.zeros(len(anchors))]
    noise[: len(arrays.noise)] += arrays.noise / gp.parameters.get(scaled, "variance")
    scaled = gp.parameters.replace(scaled, nugget=0.0, variance=1.0)
    both = arrays._replace(
        U=np.hstack([arrays.U, at.U]), H=np.hstack([arrays.H, at.h]), noise=noise, threshold=0.0,
        jitter=working_jitter(len(noise)),
    )  # fmt: skip
    solver = replace(dense(gp.solver), arrays=both)
    rest = solver.condition(np.hstack([np.zeros((_PATHS, n)), errors]), scaled, keep=False)

    def paths(X: Array) -> Array:
        values = np.empty((len(X), _PATHS))
        for chunk in chunks(len(X), 16 * len(noise)):
            sites = Sites.of(gp, X[chunk])
            values[chunk] = predictor.predict(sites, True, False)[0]
            values[chunk] += rest.mean(rest.correlate(sites.U), sites.h)
        return predictor.output_scale.back(values.T)

    return paths


def path_functions(
    mixture: Mixture, box: Box, rng: np.random.Generator
) -> Iterator[Callable[[Array], Array]]:
    """Yield equally likely functions from ``(m, d)`` points to several paths' values there."""
    for predictor, share in mixture.thinned(_COMPONENTS, equal=True):
        for _ in range(round(share * _COMPONENTS)):
            anchors = designs.sobol(_ANCHORS, len(box), int(rng.integers(2**63)))
            yield _through(predictor, box.values(anchors), rng)
