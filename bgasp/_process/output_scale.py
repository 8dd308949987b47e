"""The scale on which outputs are a Gaussian process: as they are, or their logarithm."""

import math
from collections.abc import Sequence

import numpy as np

from bgasp._base.arguments import listing
from bgasp._base.types import Array
from bgasp._data.runs import Runs
from bgasp._numerics import scales

_LARGEST_KNEE = 1e140
"""Squares of predictions stay finite if the logarithm is straightened here."""
_NARROW = 1e-5


def sd_per_scale(df: float) -> float:
    """Return a t's standard deviation. Where it has none, that of three degrees stands in."""
    return 1.0 if math.isinf(df) else math.sqrt(max(df, 3) / (max(df, 3) - 2))


class OutputScale:
    """An increasing map from y to z for each of some outputs, which lie on an array's last axes."""

    def __init__(self, maps: Array) -> None:
        self.maps = np.ascontiguousarray(maps)
        self.is_plain = not maps[:, scales.FORM].any()

    @classmethod
    def plain(cls, outputs: int) -> "OutputScale":
        """Return the scale that changes nothing."""
        return cls(np.zeros((outputs, scales.WIDTH)))

    @classmethod
    def of(cls, transform: str | None, Y: Array, headroom: float = np.inf) -> "OutputScale":
        """Return a model's scale for some runs.

        A logarithm goes on as a straight line from ``headroom`` times each largest output. That
        leaves the runs' likelihood as it is, and keeps an overshoot from growing exponentially.
        """
        if transform is None:
            return cls.plain(Y.shape[1])
        top = Y.max(axis=0)
        knees = np.minimum(headroom * top, np.maximum(top, _LARGEST_KNEE))
        return cls(np.column_stack([np.full(len(top), scales.LOG), knees]))

    @classmethod
    def side_by_side(cls, each: Sequence["OutputScale"]) -> "OutputScale":
        """Return the scale of arrays that have an axis for these scales after that for outputs."""
        return cls(np.stack([own.maps for own in each], axis=1).reshape(-1, scales.WIDTH))

    def _convert(self, values: Array, backwards: bool) -> tuple[Array, Array]:
        table = np.array(values, np.float64, order="C").reshape(-1, len(self.maps))
        results, slopes = scales.convert(self.maps, table, backwards)
        return results.reshape(values.shape), slopes.reshape(values.shape)

    def forward(self, y: Array) -> Array:
        """Return z."""
        return y if self.is_plain else self._convert(y, False)[0]

    def back(self, z: Array) -> Array:
        """Return y."""
        return z if self.is_plain else self._convert(z, True)[0]

    def log_jacobian(self, y: Array) -> Array:
        """Return the log of ``dz / dy`` at each output."""
        if self.is_plain:
            return np.zeros(y.shape)
        with np.errstate(divide="ignore"):
            return np.log(self._convert(y, False)[1])

    def moments(self, location: Array, scale: Array, df: float) -> tuple[Array, Array]:
        """Return the mean and standard deviation of y, where z is a Student t.

        On a bent scale y may have neither. Its median stands in for the mean, and for the standard
        deviation half the width of the interval one standard deviation to either side in z. An
        empty ``scale`` gives an empty standard deviation.
        """
        sd = scale * sd_per_scale(df) if scale.size else scale
        if self.is_plain or not sd.size:
            return self.back(location), sd
        (low, mean, high), slopes = self._convert(location + np.array([-sd, 0 * sd, sd]), True)
        # The difference of two close values would lose its digits.
        narrow = np.abs(slopes[2] - slopes[0]) < _NARROW * slopes[1]
        return mean, np.where(narrow, slopes[1] * sd, (high - low) / 2)

    def moment_jets(self, means: Array, sds: Array) -> tuple[Array, Array]:
        """Return `moments` with their derivatives, which follow them on the last axis but one."""
        if self.is_plain:
            return means, sds
        location, sd = means[..., :1, :], sds[..., :1, :]
        below, slope, above = self._convert(location + np.array([-sd, 0 * sd, sd]), True)[1]
        means, sds = slope * means, ((above - below) * means + (above + below) * sds) / 2
        means[..., :1, :], sds[..., :1, :] = self.moments(location, sd, np.inf)
        return means, sds


def refuse_transform(transform: str | None, runs: Runs) -> None:
    """Refuse runs that cannot be put on a model's scale."""
    if transform == "log" and (runs.Y <= 0).any():
        rows, columns = np.nonzero(runs.Y <= 0)
        raise ValueError(
            f'transform="log" needs positive outputs, but {runs.outputs[columns[0]]} is '
            f"{runs.Y[rows[0], columns[0]]:g} in run {listing(runs.labels[rows[:1]])}"
        )
    if transform is not None and runs.noise is not None:
        raise ValueError(
            f'noise is a variance of the outputs and cannot go with transform="{transform}"; '
            "take the logarithm yourself and give its variance"
        )
