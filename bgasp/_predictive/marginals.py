"""The distribution of each of k outputs at each of m points, taken one at a time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.special import logsumexp

from bgasp._base.types import Array, Indices
from bgasp._numerics.mixture import mixture_quantile, student_cdf, student_logpdf
from bgasp._predictive.total_variance import total_of_stack
from bgasp._process.output_scale import OutputScale, sd_per_scale

_NODE_STEP = 0.25
"""In the inverse hyperbolic sine of a t."""


@dataclass(frozen=True, eq=False)
class Components:
    """Mixtures of c Student t distributions, each on its own scale of the output.

    ``location`` and ``scale`` are ``(m, k, c)``. ``weights`` is that too, or ``(c,)`` like ``df``.
    """

    location: Array
    scale: Array
    weights: Array
    df: Array
    output_scale: OutputScale

    @classmethod
    def plain(cls, location: Array, scale: Array, df: float, bounds: Array | None) -> "Components":
        """Return equally weighted components in the user's units, which stop at any bounds."""
        _, k, c = location.shape
        output_scale = OutputScale.side_by_side([OutputScale.plain(k, bounds)] * c, k)
        return cls(location, scale, np.full(c, 1 / c), np.full(c, df), output_scale)

    @classmethod
    def mixed(cls, parts: Sequence["Components"], weights: Iterable[Array | float]) -> "Components":
        """Return the mixture of mixtures. A weight is one number, or ``(m, k, 1)``."""
        if len(parts) == 1:
            return parts[0]
        shares = [part.weights * weight for part, weight in zip(parts, weights, strict=True)]
        if max(share.ndim for share in shares) > 1:
            shares = [np.broadcast_to(s, p.scale.shape) for s, p in zip(shares, parts, strict=True)]
        location, scale, df = (
            np.concatenate([getattr(part, name) for part in parts], axis=-1)
            for name in ("location", "scale", "df")
        )
        scales = OutputScale.side_by_side([part.output_scale for part in parts], location.shape[1])
        return cls(location, scale, np.concatenate(shares, axis=-1), df, scales)

    def at(self, rows: Indices) -> "Components":
        """Return those of some points."""
        weights = self.weights[rows] if self.weights.ndim > 1 else self.weights
        return replace(self, location=self.location[rows], scale=self.scale[rows], weights=weights)

    @property
    def _sd_per_scale(self) -> Array:
        return np.array([sd_per_scale(df) for df in self.df])

    @property
    def common_scale(self) -> OutputScale | None:
        """The scale of one output, if all its components have the same and it has no bounds."""
        maps = self.output_scale.maps
        is_common = self.output_scale.bounds is None and (maps == maps[0]).all()
        return OutputScale(maps[:1]) if is_common else None

    def _slopes(self) -> Array:
        """Return that of each component's scale in the output, at its location."""
        unbounded = OutputScale(self.output_scale.maps)
        return np.exp(unbounded.log_jacobian(unbounded.back(self.location)))

    def widened(self, variances: Array) -> "Components":
        """Add ``(m, k)`` variances to the components', on each one's scale by the delta method."""
        if not variances.any():
            return self
        added = np.sqrt(variances)[..., None] * self._slopes() / self._sd_per_scale
        return replace(self, scale=np.hypot(self.scale, added))

    def shifted(self, moves: Array) -> "Components":
        """Add ``(m, k)`` numbers to the locations, likewise."""
        return replace(self, location=self.location + moves[..., None] * self._slopes())

    def with_noise(self, variances: Array) -> "Components":
        """Return them `widened`. A noisy run of a bounded quantity may lie past the bound."""
        if not variances.any():
            return self
        return replace(self.widened(variances), output_scale=OutputScale(self.output_scale.maps))

    @property
    def each(self) -> tuple[Array, Array]:
        """The ``(m, k, c)`` means and standard deviations of the components."""
        return self.output_scale.moments(self.location, self.scale * self._sd_per_scale, np.inf)

    @cached_property
    def moments(self) -> Array:
        """The ``(2, m, k)`` means and standard deviations, as `bgasp.Prediction` defines them."""
        means, sds = self.each
        weights = np.broadcast_to(self.weights, means.shape)
        mean, variance = total_of_stack(weights.T, means.T, sds.T**2)
        return np.array([mean.T, np.sqrt(np.maximum(variance.T, 0.0))])

    def sds_at(self, y: float) -> Array:
        """Return the root mean square of the components' sds, if each were centred on y."""
        slopes = np.exp(self.output_scale.log_jacobian(np.full(self.scale.shape, y)))
        sds = np.divide(
            self.scale * self._sd_per_scale, slopes, np.zeros(slopes.shape), where=slopes > 0
        )
        return np.sqrt(np.vecdot(sds**2, self.weights))

    def _by_component(self, y: Array) -> Array:
        return np.broadcast_to(y[..., None], self.location.shape)

    def standardised(self, y: Array) -> Array:
        """Return how many scales each y lies above each component's location."""
        errors = self.output_scale.forward(self._by_component(y)) - self.location
        with np.errstate(divide="ignore", invalid="ignore"):
            # An output that is predicted exactly has all its mass at one value.
            return np.where((errors == 0) & (self.scale == 0), np.inf, errors / self.scale)

    def _beyond(self, y: Array) -> Array:
        return self._by_component(y) - self.output_scale.clip(self._by_component(y))

    def cdf(self, y: Array) -> Array:
        """Return the probability of at most y."""
        z = self.standardised(y)
        if self.output_scale.bounds is not None:
            # The mass that lies on a bound counts as soon as y reaches it.
            z[self._beyond(y) < 0], z[self._beyond(np.nextafter(y, np.inf)) > 0] = -np.inf, np.inf
        return np.minimum(np.vecdot(student_cdf(z, self.df), self.weights), 1.0)

    def logpdf(self, y: Array) -> Array:
        """Return the log density."""
        z = self.standardised(y)
        log_jacobian = self.output_scale.log_jacobian(self._by_component(y))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            logs = student_logpdf(z, self.df) - np.log(self.scale) + log_jacobian
        logs[np.isinf(z) | (self._beyond(y) != 0)] = -np.inf
        logs[(self.scale == 0) & (self.location == y[..., None])] = np.inf
        return logsumexp(logs + np.log(np.maximum(self.weights, 1e-300)), axis=-1)

    def _clipped(self, y: Array) -> Array:
        bounds = self.output_scale.bounds
        return y if bounds is None else np.clip(y, *bounds[:, :: len(self.df)])

    def _unbounded_quantiles(self, levels: Iterable[float]) -> Array:
        location, scale, weights = (
            np.ascontiguousarray(array).reshape(-1, len(self.df))
            for array in (self.location, self.scale, self.weights)
        )
        maps = self.output_scale.maps
        found = [mixture_quantile(p, location, scale, weights, self.df, maps) for p in levels]
        return np.reshape(found, (len(found), *self.location.shape[:2]))

    def quantile(self, levels: Iterable[float]) -> Array:
        """Return ``(m, k)`` quantiles for each probability."""
        return self._clipped(self._unbounded_quantiles(levels))

    def from_copula(self, t_values: Array, df: float) -> Array:
        """Return ``F⁻¹(T(t))`` for ``(draws, m, k)`` values t of a Student t with cdf T."""
        from scipy.interpolate import PchipInterpolator

        if self.df.tolist() == [df]:
            return self.output_scale.back(self.location[..., 0] + self.scale[..., 0] * t_values)
        reach = np.ceil(np.arcsinh(np.abs(t_values).max()) / _NODE_STEP)
        nodes = np.sinh(_NODE_STEP * np.arange(-reach, reach + 1))
        table = self._unbounded_quantiles(np.clip(student_cdf(nodes, df), 1e-15, 1 - 1e-15))
        with np.errstate(over="ignore"):
            cubics = PchipInterpolator(nodes, table).c
        piece = np.clip(nodes.searchsorted(t_values) - 1, 0, len(nodes) - 2)
        values, past = np.zeros(t_values.shape), t_values - nodes[piece]
        for coefficients in cubics:
            values = values * past + np.take_along_axis(coefficients, piece, axis=0)
        return self._clipped(values)


Where: TypeAlias = tuple[slice | Indices, slice | Indices]
"""Some points and some outputs, of which at most one is an array."""
Block: TypeAlias = tuple[Where, Components]


@dataclass(frozen=True, eq=False)
class Marginals:
    """`Components` in blocks, which may be worked out anew at each pass over them.

    A later block takes the place of an earlier one, and where there is none a result is NaN.
    """

    shape: tuple[int, int]
    blocks: Callable[[], Iterable[Block]]

    @classmethod
    def of(cls, shape: tuple[int, int], blocks: Iterable[Block]) -> "Marginals":
        """Return those of blocks that are kept."""
        return cls(shape, list(blocks).copy)

    def overlaid(self, other: "Marginals") -> "Marginals":
        """Return these, but for where there are others."""
        return Marginals.of(self.shape, [*self.blocks(), *other.blocks()])

    def apply(self, function: Callable[[Components, Where], Array], *leading: int) -> Array:
        """Gather a function of each block, whose results have these axes in front."""
        results = np.full((*leading, *self.shape), np.nan)
        for where, block in self.blocks():
            results[..., *where] = function(block, where)
        return results

    def moments(self) -> Array:
        """Return the means and the standard deviations."""
        return self.apply(lambda block, where: block.moments, 2)

    def quantile(self, levels: Sequence[float]) -> Array:
        """Return ``(m, k)`` quantiles for each probability."""
        return self.apply(lambda block, where: block.quantile(levels), len(levels))

    def cdf(self, y: Array) -> Array:
        """Return the probability of at most y."""
        return self.apply(lambda block, where: block.cdf(y[where]))

    def tails(self, y: Array) -> Array:
        """Return the two-sided probability of an output at least as far out as y."""
        return 2 * np.minimum(self.cdf(y), 1 - self.cdf(np.nextafter(y, -np.inf)))

    def logpdf(self, y: Array) -> Array:
        """Return the log density."""
        return self.apply(lambda block, where: block.logpdf(y[where]))
