"""What a model predicts across the box, where leaving out runs cannot see."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._process.gp import GaussianProcess
from bgasp._process.output_scale import OutputScale, sd_per_scale
from bgasp._process.predictor import Predictor, Sites

_PROBES = 256
_SURE = 3.0
"""How many standard deviations a model's prediction must clear for the model to be sure of it."""
_DOUBT = float(np.exp(1))
"""A height is in doubt if it may be wrong by this factor."""
WIDEST_SD = 10.0
"""In multiples of the outputs' range. An error bar that is wider says nothing."""


def probe_sites(gp: GaussianProcess) -> Sites:
    """Return points that are spread as the runs are in each input, half of them towards the faces.

    They reach a little past the runs, as the box from which a design was drawn does. A trend
    function may not be defined there, so it gets points between pairs of runs.
    """
    X, rng = gp.runs.X, np.random.default_rng(0)
    n, d = X.shape
    if callable(gp.model.trend):
        return Sites.of(gp, X[rng.integers(n, size=(2, _PROBES))].mean(axis=0))
    shares = (np.argsort(rng.random((_PROBES, d)), axis=0) + 0.5) / _PROBES
    for start in (_PROBES // 2, 3 * _PROBES // 4):
        shares[start:] = (1 - np.cos(np.pi * shares[start:])) / 2
    levels, margin = np.sort(X, axis=0), np.ptp(X, axis=0) / n
    levels, ranks = np.vstack([levels[0] - margin, levels, levels[-1] + margin]), np.arange(n + 2)
    columns = [np.interp(shares[:, j] * (n + 1), ranks, levels[:, j]) for j in range(d)]
    return Sites.of(gp, np.column_stack(columns))


class Probe(NamedTuple):
    """One predictor's ``(m, k)`` locations and standard deviations, on its own scale."""

    location: Array
    sd: Array

    @classmethod
    def of(cls, predictor: Predictor, sites: Sites) -> "Probe":
        """Predict the smooth function."""
        location, scale = predictor.predict(sites, True)
        return cls(location, scale * sd_per_scale(predictor.df))


def _rms(values: Array, axis: int) -> Array:
    return np.sqrt(np.mean(values**2, axis=axis))


def strays(probes: Sequence[Probe]) -> Array:
    """Return each draw's expected distance from the draws' median, as a ratio to the usual one."""
    locations, sds = np.array(probes).swapaxes(0, 1)
    distances = _rms(np.hypot(sds, locations - np.median(locations, axis=0)), 1)
    return (distances / np.maximum(np.median(distances, axis=0), 1e-300)).mean(axis=1)


class Outlook:
    """What some draws of one model predict together at the probes, for some of its outputs."""

    def __init__(self, gp: GaussianProcess, probes: Sequence[Probe], outputs: Indices) -> None:
        self._transform, self._Y = gp.model.transform, gp.runs.Y[:, outputs]
        self._locations, self._sds = np.array(probes)[..., outputs].swapaxes(0, 1)
        self._centre = self._locations.mean(axis=0)
        self._spread = np.sqrt((self._sds**2).mean(axis=0) + self._locations.var(axis=0))

    @cached_property
    def _floor(self) -> Array:
        """What the model is sure that each output reaches, on its own scale.

        It is sure of nothing where its doubt is so wide that the scale bends much within it.
        """
        own = OutputScale.of(self._transform, self._Y)
        here, above = (own.log_jacobian(own.back(self._centre + k * self._spread)) for k in (0, 1))
        with np.errstate(invalid="ignore"):
            straight = np.abs(here - above) < np.log(_DOUBT)
        return np.where(straight, self._centre - _SURE * self._spread, -np.inf)

    @cached_property
    def headroom(self) -> float:
        """How many times the largest output the model's scale can be followed for.

        Where the model is sure of its highest value, that is far. Otherwise it is as high as the
        model is sure that the output goes, and at least as high as the runs.
        """
        own, largest = OutputScale.of(self._transform, self._Y), self._Y.max(axis=0)
        if own.is_plain:
            return np.inf
        sure = np.maximum(own.back(self._floor).max(axis=0), largest)
        reach = self._centre + _SURE * self._spread
        at_top = np.take_along_axis(self._spread, reach.argmax(axis=0)[None], axis=0)[0]
        knees = WIDEST_SD * np.ptp(self._Y, axis=0) / np.maximum(at_top, 1e-100)
        in_doubt = own.back(reach).max(axis=0) > _DOUBT * sure
        knees = np.where(in_doubt, np.minimum(knees, sure), knees)
        return max(float((knees / largest).min()), 1.0)

    @cached_property
    def _scale(self) -> OutputScale:
        return OutputScale.of(self._transform, self._Y, self.headroom)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The ``(m, k)`` means and standard deviations in the user's units."""
        means, sds = self._scale.moments(self._locations, self._sds, np.inf)
        return means.mean(axis=0), np.sqrt((sds**2).mean(axis=0) + means.var(axis=0))

    def risk(self, rival: "Outlook", rivals_error: Array) -> Array:
        """Return how large each output's error may be, as a ratio to the least of a rival's.

        This model's error is its own spread if it is right, and its distance from the rival if
        that is right. The rival's is its error at the runs, and what it misses of the heights that
        this model is sure of.
        """
        (mean, sd), other = self.moments, rival.moments[0]
        floor = self._scale.back(self._floor)
        least = np.hypot(rivals_error, _rms(np.maximum(floor - other, 0.0), 0))
        return np.maximum(_rms(sd, 0), _rms(mean - other, 0)) / np.maximum(least, 1e-300)
