"""How far a bent member's predictions may stray between and beyond its runs."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bgasp._averaging import tuning
from bgasp._base.arrays import rms
from bgasp._base.types import Array, Indices
from bgasp._process.gp import GaussianProcess
from bgasp._process.output_scale import OutputScale
from bgasp._process.probes import WIDEST_SD, Probe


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
        heights = scale.heights(scale.back(self._centre - tuning.SURE * self._spread))
        return np.where(self._bending < 1, heights, -np.inf)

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
        reach = own.heights(own.back(self._centre + tuning.SURE * self._spread))
        top = reach.argmax(axis=0)[None]
        doubt = np.take_along_axis(np.abs(self._spread), top, axis=0)[0] * own.growth_rates
        widest = WIDEST_SD * np.ptp(self._gp.runs.Y, axis=0) / np.abs(own.spans)
        knees = widest / np.maximum(doubt, 1e-100)
        knees = np.where(reach.max(axis=0) > math.e * sure, np.minimum(knees, sure), knees)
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
        least = np.max(
            [rivals_error, rms(others_sd), tuning.HARMLESS_ERROR * self._gp.runs.Y.std(axis=0)], 0
        )
        if not scale.can_overshoot:
            return rms(sd) / least
        level, span = np.maximum(scale.heights(other), 1.0), np.abs(scale.spans)
        beyond, sure = (
            span * rms(np.maximum(heights - level, 0.0))
            for heights in (scale.heights(mean), self._sure_heights(scale))
        )
        return np.maximum(rms(sd), beyond) / np.hypot(least, sure)
