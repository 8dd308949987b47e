"""The scale on which outputs are a Gaussian process, and any bounds that they keep to."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics import scales


def sd_per_scale(df: float) -> float:
    """Return a t's standard deviation. Where it has none, that of three degrees stands in."""
    return 1.0 if math.isinf(df) else math.sqrt(max(df, 3) / (max(df, 3) - 2))


class OutputScale:
    """An increasing map from y to z for each of some outputs, which lie on an array's last axes.

    What would lie beyond the ``(2, k)`` bounds lies on them.
    """

    def __init__(self, maps: Array, bounds: Array | None = None) -> None:
        self.maps, self.bounds = np.ascontiguousarray(maps), bounds
        self.is_straight = not maps[:, scales.FORM].any()
        """Whether z is y."""
        self.is_plain = self.is_straight and bounds is None

    @classmethod
    def plain(cls, outputs: int, bounds: Array | None = None) -> "OutputScale":
        """Return the scale that bends nothing."""
        return cls(np.zeros((outputs, scales.WIDTH)), bounds)

    @classmethod
    def side_by_side(cls, parts: Sequence["OutputScale"], k: int) -> "OutputScale":
        """Return the scale of arrays that have an axis for these parts after that for k outputs."""
        maps = np.concatenate([part.maps.reshape(k, -1, scales.WIDTH) for part in parts], axis=1)
        if (bounds := parts[0].bounds) is not None:
            bounds = bounds.reshape(2, k, -1)[..., 0].repeat(maps.shape[1], axis=1)
        return cls(maps.reshape(-1, scales.WIDTH), bounds)

    @classmethod
    def end_to_end(cls, each: Sequence["OutputScale"]) -> "OutputScale":
        """Return the scale of all these scales' outputs in turn."""
        if all(own.bounds is None for own in each):
            return cls(np.vstack([own.maps for own in each]))
        return cls(np.vstack([own.maps for own in each]), np.hstack([own.limits for own in each]))

    @property
    def can_overshoot(self) -> bool:
        """Whether y grows exponentially with z, in one direction."""
        return bool(self.maps[:, scales.KNEE].any())

    @property
    def spans(self) -> Array:
        """The unit of each output's `heights`."""
        return self.maps[:, scales.SPAN]

    @property
    def growth_rates(self) -> Array:
        """How fast the log of a great height grows with z."""
        learned = self.maps[:, scales.FORM] == scales.LEARNED
        return np.where(learned, self.maps[:, scales.BEND] / np.abs(self.spans), 1.0)

    def heights(self, y: Array) -> Array:
        """Return how far outputs lie in that direction, where the runs reach 1."""
        return (y - self.maps[:, scales.ORIGIN]) / self.spans

    def _convert(self, values: Array, backwards: bool) -> tuple[Array, Array]:
        table = np.array(values, np.float64, order="C").reshape(-1, len(self.maps))
        results, slopes = scales.convert(self.maps, table, backwards)
        return results.reshape(values.shape), slopes.reshape(values.shape)

    def forward(self, y: Array) -> Array:
        """Return z."""
        return y if self.is_straight else self._convert(y, False)[0]

    def back(self, z: Array) -> Array:
        """Return y."""
        return self.clip(z if self.is_straight else self._convert(z, True)[0])

    def clip(self, y: Array) -> Array:
        """Move outputs onto any bound that they pass."""
        if self.bounds is None:
            return y
        return np.clip(y.reshape(-1, len(self.maps)), *self.bounds).reshape(y.shape)

    def log_jacobian(self, y: Array) -> Array:
        """Return the log of ``dz / dy`` at each output."""
        if self.is_straight:
            return np.zeros(y.shape)
        with np.errstate(divide="ignore"):
            return np.log(self._convert(y, False)[1])

    def moments(self, location: Array, scale: Array, df: float) -> tuple[Array, Array]:
        """Return the mean and standard deviation of y, where z is a Student t.

        On a bent scale y may have neither. Its median stands in for the mean, and for the standard
        deviation half the width of the interval one standard deviation to either side in z. Bounds
        cut that interval short. An empty ``scale`` gives an empty standard deviation.
        """
        sd = scale * sd_per_scale(df) if scale.size else scale
        if self.is_plain or not sd.size:
            return self.back(location), sd
        both = np.empty((2, *location.shape))
        both[0], both[1] = location, sd
        self.bend_jets(*both.reshape(2, -1, 1, len(self.maps)))
        return both[0], both[1]

    @cached_property
    def limits(self) -> Array:
        """The bounds, which are infinite if there are none."""
        if self.bounds is None:
            return np.array([[-np.inf], [np.inf]]).repeat(len(self.maps), 1)
        return np.array(self.bounds, np.float64, order="C")

    def bend_jets(self, means: Array, sds: Array) -> None:
        """Overwrite contiguous ``(m, size, k)`` jets of z's mean and sd with those of `moments`."""
        if not self.is_plain:
            scales.bend_moments(self.maps, self.limits, means, sds)
