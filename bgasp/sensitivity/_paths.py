"""Sample paths as functions, which can be evaluated at any number of points.

A path is drawn jointly at some anchors, and elsewhere it is the process's mean given the runs and
those values (Le Gratiet, Cannamela and Iooss 2014). What the anchors leave open is left out.
"""

from collections.abc import Callable, Iterator

import numpy as np

from bgasp import designs
from bgasp._box import Box
from bgasp._kriging import Kriging, Sites
from bgasp._mixture import Mixture, chunks
from bgasp._numerics.compilation import Array
from bgasp._numerics.conditional import Conditional, working_jitter
from bgasp._numerics.factorisation import NUGGET, VARIANCE

_ANCHORS, _COMPONENTS, _PATHS = 256, 16, 25


def _through(
    kriging: Kriging, anchors: Array, rng: np.random.Generator
) -> Callable[[Array], Array]:
    problem, fitted, at = kriging.problem, kriging.unregularised, Sites.of(kriging.problem, anchors)
    process, point, n = fitted.process, fitted.point.copy(), len(problem.runs.X)
    errors = (
        kriging.simulate(anchors, _PATHS, True, rng)[..., 0] - kriging.predict(at, True, False)[0].T
    )
    # The runs keep their noise, and the anchors have none.
    noise = np.r_[np.full(n, fitted.nugget), np.zeros(len(anchors))]
    noise[: len(process.noise)] += process.noise / point[VARIANCE]
    point[NUGGET], point[VARIANCE] = 0.0, 1.0
    both = process._replace(
        U=np.hstack([process.U, at.U]), H=np.hstack([process.H, at.h]), noise=noise, threshold=0.0,
        jitter=working_jitter(len(noise)),
    )  # fmt: skip
    rest = Conditional(both, np.hstack([np.zeros((_PATHS, n)), errors]), point, keep=False)

    def paths(X: Array) -> Array:
        values = np.empty((len(X), _PATHS))
        for chunk in chunks(len(X), 16 * len(noise)):
            sites = Sites.of(problem, X[chunk])
            values[chunk] = kriging.predict(sites, True, False)[0]
            values[chunk] += rest.mean(rest.correlate(sites.U), sites.h)
        return kriging.output_scale.back(values.T)

    return paths


def path_functions(
    mixture: Mixture, box: Box, rng: np.random.Generator
) -> Iterator[Callable[[Array], Array]]:
    """Yield equally likely functions from ``(m, d)`` points to several paths' values there."""
    for kriging, share in mixture.thinned(_COMPONENTS, equal=True):
        for _ in range(round(share * _COMPONENTS)):
            anchors = designs.sobol(_ANCHORS, len(box), int(rng.integers(2**63)))
            yield _through(kriging, box.values(anchors), rng)
