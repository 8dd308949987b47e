"""What a model predicts across the box, where leaving out runs cannot see."""

from typing import NamedTuple

import numpy as np

from bgasp._base.types import Array
from bgasp._process.gp import GaussianProcess
from bgasp._process.output_scale import OutputScale, sd_per_scale
from bgasp._process.predictor import Predictor, Sites

WIDEST_SD = 10.0
"""In multiples of the outputs' range. An error bar that is wider says nothing."""


def probe_sites(gp: GaussianProcess) -> Sites:
    """Return points that are spread as the runs are in each input, half of them towards the faces.

    They reach a little past the runs, as the box from which a design was drawn does. A trend
    function may not be defined there, so it gets points between pairs of runs.
    """
    X = gp.runs.probes
    if callable(gp.model.trend):
        pairs = np.random.default_rng(0).integers(len(gp.runs.X), size=(2, len(X)))
        X = gp.runs.X[pairs].mean(axis=0)
        X[:, gp.runs.categories] = gp.runs.X[pairs[0]][:, gp.runs.categories]
    return Sites.of(gp, X)


class Probe(NamedTuple):
    """One predictor's ``(m, k)`` locations and standard deviations."""

    location: Array
    sd: Array

    @classmethod
    def of(cls, predictor: Predictor, sites: Sites, common: OutputScale) -> "Probe":
        """Predict the smooth function, on a scale that a model's draws have in common."""
        (location, scale), own = predictor.predict(sites, True), predictor.output_scale
        if not np.array_equal(own.maps, common.maps):
            y = own.back(location)
            location = common.forward(y)
            scale = scale * np.exp(common.log_jacobian(y) - own.log_jacobian(y))
        return cls(location, scale * sd_per_scale(predictor.df))
