"""What a model predicts across the box, where leaving out runs cannot see."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bgasp._base.arrays import rms
from bgasp._base.types import Array, Indices
from bgasp._process.gp import GaussianProcess
from bgasp._process.output_scale import OutputScale, sd_per_scale
from bgasp._process.predictor import Predictor, Sites

_SURE = 3.0
"""How many standard deviations a model's prediction must clear for the model to be sure of it."""
_DOUBT = float(np.exp(1))
"""A height is in doubt if it may be wrong by this factor."""
SMALL_SHARE = 0.15
"""An error of this share of the outputs' standard deviation is not wild."""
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


def distance(probe: Probe, centre: Probe) -> float:
    """Return a draw's expected distance from the centre, as a ratio to the centre's own sd."""
    apart = rms(np.hypot(probe.sd, probe.location - centre.location))
    return float(np.median(apart / np.maximum(rms(centre.sd), 1e-300)))


def strays(probes: Sequence[Probe]) -> Array:
    """Return each draw's expected distance from the draws' median, as a ratio to the usual one."""
    locations, sds = np.array(probes).swapaxes(0, 1)
    distances = rms(np.hypot(sds, locations - np.median(locations, axis=0)), 1)
    return (distances / np.maximum(np.median(distances, axis=0), 1e-300)).mean(axis=1)


class Outlook:
    """What some draws of one model predict together at the probes, for some of its outputs.

    ``centre`` has the scaled parameters on whose output scale the probes are.
    """

    def __init__(
        self, gp: GaussianProcess, centre: Array, probes: Sequence[Probe], outputs: Indices
    ) -> None:
        self._gp, self._parameters = gp.select(outputs), centre
        self._own = self._gp.output_scale_at(centre)
        self._locations, self._sds = np.array(probes)[..., outputs].swapaxes(0, 1)
        self._centre = self._locations.mean(axis=0)
        spread = np.sqrt((self._sds**2).mean(axis=0) + self._locations.var(axis=0))
        self._spread = np.copysign(spread, self._own.spans)
        """Its sign is that of the direction in which the scale can overshoot."""

    @cached_property
    def _bending(self) -> Array:
        """The log of the factor by which the scale's slope changes within one sd."""
        own, points = self._own, (self._centre, self._centre + self._spread)
        here, above = (own.log_jacobian(own.back(each)) for each in points)
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(np.abs(here - above), nan=np.inf)

    def _sure_heights(self, scale: OutputScale) -> Array:
        """Return the heights that the model is sure of. There are none where its scale bends."""
        heights = scale.heights(scale.back(self._centre - _SURE * self._spread))
        return np.where(self._bending < np.log(_DOUBT), heights, -np.inf)

    @cached_property
    def headroom(self) -> float:
        """The height up to which the model's scale can be followed.

        Where the model is sure of its highest value, that is far. Otherwise it is as high as the
        model is sure that the output goes, and at least as high as the runs.
        """
        own = self._own
        if not own.can_overshoot:
            return np.inf
        sure = np.maximum(self._sure_heights(own).max(axis=0), 1.0)
        reach = own.heights(own.back(self._centre + _SURE * self._spread))
        top = reach.argmax(axis=0)[None]
        doubt = np.take_along_axis(np.abs(self._spread), top, axis=0)[0] * own.growth_rates
        widest = WIDEST_SD * np.ptp(self._gp.runs.Y, axis=0) / np.abs(own.spans)
        knees = widest / np.maximum(doubt, 1e-100)
        knees = np.where(reach.max(axis=0) > _DOUBT * sure, np.minimum(knees, sure), knees)
        return max(float(knees.min()), 1.0)

    @cached_property
    def _scale(self) -> OutputScale:
        return self._gp.with_headroom(self.headroom).output_scale_at(self._parameters)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The ``(m, k)`` means and standard deviations in the user's units."""
        means, sds = self._scale.moments(self._locations, self._sds, np.inf)
        return means.mean(axis=0), np.sqrt((sds**2).mean(axis=0) + means.var(axis=0))

    def risk(self, rival: "Outlook", rivals_error: Array) -> Array:
        """Return how large each output's error may be, as a ratio to the least of a rival's.

        This model's is its spread across the box, or how far it may pass both the runs and the
        rival. The rival's is at least its error at the runs, its own spread, and a small part of
        the outputs' spread. To that is added what it misses of heights that this model is sure of.
        """
        (mean, sd), (other, others_sd), scale = self.moments, rival.moments, self._scale
        least = np.max([rivals_error, rms(others_sd), SMALL_SHARE * self._gp.runs.Y.std(axis=0)], 0)
        if not scale.can_overshoot:
            return rms(sd) / least
        level, span = np.maximum(scale.heights(other), 1.0), np.abs(scale.spans)
        beyond, sure = (
            span * rms(np.maximum(heights - level, 0.0))
            for heights in (scale.heights(mean), self._sure_heights(scale))
        )
        return np.maximum(rms(sd), beyond) / np.hypot(least, sure)
