"""The covariances of a process's derivatives with its values and with each other.

With s and s' two points as the kernel sees them, ``v = ∂ log k / ∂s`` and ``D = ∂² log k / ∂s²``:

    cov(∂ₐf(s), f(s'))     =  k vₐ
    cov(∂ₐf(s), ∂_b f(s')) = -k (c vₐ v_b + δ_ab Dₐ)

The *coupling* c is 1 unless the kernel is isotropic. A derivative in an input j is
``r (∂ⱼ + wⱼ ∂_direction)``, for the slope r of its warp and its weight w in any direction.
"""

from functools import cached_property

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._numerics.axes import CIRCLE, FORM, LINE, WARP, WEIGHT
from bgasp._numerics.correlation import ISOTROPIC, Correlation, correlation_matrix
from bgasp._numerics.derivatives import log_derivatives
from bgasp._numerics.factorisation import INTERACTION, DenseArrays, kernel_of, warped
from bgasp._numerics.warps import INPUT_KNEE, warp

_NO_GAP, _SMALL_GAP = 1e-30, 1e-7
"""What stands for a gap of zero, and the gap below which a third derivative is rounding error."""


class Derivatives:
    """Which derivatives were observed: the axis and the site of each."""

    def __init__(self, axes: Indices, sites: Indices, site_count: int) -> None:
        self.axes, self.sites = axes, sites
        self.at_site = 1.0 * (sites[:, None] == np.arange(site_count))
        self.alike = p, q = np.nonzero(axes[:, None] == axes)
        """The pairs that are along one axis."""
        self.alike_at = axes[p], sites[p], sites[q]

    def paired(self, of_sites: Array) -> Array:
        """Return an ``(n, n)`` array's entry for each pair of derivatives."""
        return of_sites.take(self.sites, axis=1).take(self.sites, axis=0)


class _Pairs:
    """The correlations k of some seen points with others, and v, with an axis in front."""

    def __init__(self, kernel: Correlation, A: Array, B: Array, scaled: Array, rows: int) -> None:
        self.k = correlation_matrix(kernel, A, B, scaled, scaled[INTERACTION])
        gaps, self.is_isotropic = A[:, :, None] - B[:, None], kernel.structure == ISOTROPIC
        gaps[np.abs(gaps) < _NO_GAP] = _NO_GAP
        self.circles = np.flatnonzero(kernel.axes[:, FORM] == CIRCLE)
        if self.is_isotropic:
            self.lengths = np.linalg.norm(gaps, axis=0, keepdims=True)
            self.rates = gaps / self.lengths**2
        else:
            self.lengths, self.rates = np.abs(gaps), 1 / gaps
            """The second is the derivative of the log of the first."""
            self.lengths[self.circles] = np.abs(np.sin(gaps[self.circles]))
            self.rates[self.circles] = 1 / np.tan(gaps[self.circles])
        flat = np.ascontiguousarray(self.lengths).reshape(len(self.lengths), -1)
        logs = log_derivatives(kernel, flat, scaled, scaled[INTERACTION], rows)
        self.logs = logs.reshape(rows, *self.lengths.shape)
        self.v = self.logs[0] * self.rates

    @cached_property
    def squared_rates(self) -> Array:
        return self.rates**2

    @cached_property
    def D(self) -> Array:
        """``∂² log k / ∂s²``, or under an isotropic kernel the part that the coupling leaves."""
        first, second = self.logs[:2]
        if self.is_isotropic:
            return np.broadcast_to(first / self.lengths**2, self.v.shape)
        D = (second - first) * self.squared_rates
        D[self.circles] -= first[self.circles]
        return D

    @property
    def coupling(self) -> Array:
        """That of an isotropic kernel."""
        first, second = self.logs[:2, 0]
        return 1 + (second - 2 * first) / first**2

    def pull_back(self, by_v: Array, by_D: Array, by_coupling: Array, gradient: Array) -> None:
        """Add the derivatives in the logs of the inverse ranges, and in the interaction."""
        first, second, third = self.logs[:3]
        if self.is_isotropic:
            moves = (third - 2 * second - 2 * (second - 2 * first) * second / first) / first**2
            along = (by_v * self.rates + by_D / self.lengths**2) * second
            gradient[0] += along.sum() + (by_coupling * moves).sum()
            return
        by_second = by_D * self.squared_rates
        by_first = by_v * self.rates - by_second
        by_first[self.circles] -= by_D[self.circles]
        gradient[: len(first)] += (by_first * second + by_second * third).sum(axis=(1, 2))
        gradient[INTERACTION] += np.vdot(by_first, self.logs[3]) + np.vdot(by_second, self.logs[4])

    def pulls(self, by_v: Array, by_D: Array) -> Array:
        """Return the derivatives in the seen points' values on each line."""
        first, second, third = self.logs[:3]
        bends = (third - 3 * second + 2 * first) * self.squared_rates * (self.lengths > _SMALL_GAP)
        by_gap = by_v * self.D + by_D * bends * self.rates
        return by_gap.sum(axis=2) - by_gap.sum(axis=1)


class Covariances:
    """Those of the runs' values and then their derivatives, at some parameters."""

    def __init__(self, arrays: DenseArrays, derivatives: Derivatives, scaled: Array) -> None:
        self.arrays, self.derivatives, self.scaled = arrays, derivatives, scaled
        self.kernel, axes, at = (
            kernel_of(arrays),
            arrays.axes,
            (derivatives.axes, derivatives.sites),
        )
        self.seen, _, self._moves = warped(arrays.U, scaled, axes)
        d, count = len(arrays.U), len(derivatives.axes)
        self._has_direction = len(self.seen) > d
        self._stretches, self._stretch_rates = np.ones(count), np.zeros(count)
        self._weights = np.zeros(d)
        if self._moves.size:
            bends = np.where(axes[:d, WARP], scaled[axes[:d, WARP]], 0.0)
            _, slopes, _, rates = warp(arrays.U, bends, INPUT_KNEE)
            is_warped = axes[derivatives.axes, WARP] > 0
            self._stretches, self._stretch_rates = np.where(is_warped, slopes[at], 1.0), rates[at]
        if self._has_direction:
            self._weights = scaled[axes[:d, WEIGHT]] * (axes[:d, FORM] == LINE)
        self._along = self._stretches * self._weights[derivatives.axes]

    def _of_derivatives(self, v: Array) -> Array:
        """Return a row of ``∂ log k`` for each derivative, from v of the runs with some points."""
        axes, sites = self.derivatives.axes, self.derivatives.sites
        rows = self._stretches[:, None] * v[axes, sites]
        return rows + self._along[:, None] * v[-1, sites] if self._has_direction else rows

    def with_points(self, seen: Array) -> Array:
        """Return the ``(m, n + p)`` covariances of the values at some seen points."""
        pairs = _Pairs(self.kernel, self.seen, seen, self.scaled, 1)
        slopes = pairs.k[self.derivatives.sites] * self._of_derivatives(pairs.v)
        return np.ascontiguousarray(np.vstack([pairs.k, slopes]).T)

    def matrix(self) -> Array:
        """Return the whole matrix, and keep what `pull_back` needs."""
        own, (p, q), n = self.derivatives, self.derivatives.alike, self.seen.shape[1]
        self._pairs = pairs = _Pairs(self.kernel, self.seen, self.seen, self.scaled, 5)
        rows = self._of_derivatives(pairs.v)
        self._logs, self._k = rows.take(own.sites, axis=1), own.paired(pairs.k)
        inner = self._logs * self._logs.T
        if pairs.is_isotropic:
            inner *= own.paired(pairs.coupling)
        inner[p, q] -= self._stretches[p] * self._stretches[q] * pairs.D[own.alike_at]
        if self._has_direction:
            inner -= self._along[:, None] * own.paired(pairs.D[-1]) * self._along
        K = np.empty((n + len(rows), n + len(rows)))
        K[:n, :n], K[n:, :n] = pairs.k, pairs.k[own.sites] * rows
        K[:n, n:] = K[n:, :n].T
        np.multiply(inner, self._k, out=K[n:, n:])
        return K

    def times(self, vector: Array) -> tuple[Array, Array]:
        """Return `matrix` times a vector without forming it, and the derivatives' variances."""
        own, n = self.derivatives, self.seen.shape[1]
        pairs = _Pairs(self.kernel, self.seen, self.seen, self.scaled, 5)
        weights = np.zeros(self.seen.shape)
        weights[own.axes, own.sites] = self._stretches * vector[n:]
        weights[-1] += (self._along * vector[n:]) @ own.at_site
        moves = np.einsum("aij,aj->ij", pairs.v, weights)
        coupled = vector[:n] - moves * (pairs.coupling if pairs.is_isotropic else 1.0)
        slopes = np.einsum("ij,aij->ai", pairs.k, pairs.v * coupled - pairs.D * weights[:, None])
        values = (pairs.k * (vector[:n] - moves)).sum(axis=1)
        variances = (
            -(self._stretches**2) * pairs.D[own.axes, 0, 0] - self._along**2 * pairs.D[-1, 0, 0]
        )
        return np.r_[values, self._of_derivatives(slopes[..., None])[:, 0]], variances

    def pull_back(self, G: Array, K: Array, gradient: Array) -> Array:
        """Add ``<G, dK>`` to a gradient, but for what passes through k: return that in log k."""
        own, (p, q), pairs = self.derivatives, self.derivatives.alike, self._pairs
        n, E, shares = len(pairs.k), own.at_site, G * K
        by_sites = shares[:, :n] + shares[:, n:] @ E
        W, by_v, by_D = G[n:, n:] * self._k, np.zeros(pairs.v.shape), np.zeros(pairs.v.shape)
        across, by_coupling = (W * self._logs.T) @ E, np.empty(0)
        if pairs.is_isotropic:
            by_coupling = E.T @ (across * self._of_derivatives(pairs.v))
            across *= pairs.coupling[own.sites]
        by_rows = 2 * (G[n:, :n] * pairs.k[own.sites] + across)
        by_v[own.axes, own.sites] = self._stretches[:, None] * by_rows
        by_D[own.alike_at] = -W[p, q] * self._stretches[p] * self._stretches[q]
        if self._has_direction:
            spread = (along := E * self._along[:, None]).T @ W
            by_v[-1], by_D[-1] = along.T @ by_rows, -spread @ along
            by_along = by_rows * pairs.v[-1, own.sites] - 2 * spread.T * pairs.D[-1, own.sites]
            by_weight = self._stretches * by_along.sum(axis=1)
            totals = np.bincount(own.axes, by_weight, len(self._weights))
            self._add(gradient, WEIGHT, totals.astype(np.float64))
        pairs.pull_back(by_v, by_D, by_coupling, gradient)
        if self._has_direction or self._moves.size:
            by_stretch = 2 * by_sites[n:].sum(axis=1) * self._stretch_rates
            self._through_the_points(pairs.pulls(by_v, by_D), by_stretch, gradient)
        return by_sites[:n] + E.T @ by_sites[n:]

    def _add(self, gradient: Array, column: int, by_input: Array) -> None:
        """Add to the derivative in each input's warp or first weight, if it has one."""
        places = self.arrays.axes[: len(by_input), column]
        gradient[places[places > 0]] += by_input[places > 0]

    def _through_the_points(self, pulls: Array, by_stretch: Array, gradient: Array) -> None:
        axes, d = self.arrays.axes, len(self._weights)
        if self._has_direction:
            self._add(gradient, WEIGHT, self.seen[:d] @ pulls[-1] * (axes[:d, FORM] == LINE))
            for j in np.flatnonzero((axes[:d, FORM] > 0) & (axes[:d, WEIGHT] > 0)):
                by_level = np.bincount(self.seen[j].astype(int), pulls[-1], axes[j, FORM])
                gradient[axes[j, WEIGHT] + np.arange(axes[j, FORM])] += by_level
            pulls = pulls[:d] + self._weights[:, None] * pulls[-1]
        if self._moves.size:
            by_slope = np.bincount(self.derivatives.axes, by_stretch, d)
            self._add(gradient, WARP, (pulls * self._moves).sum(axis=1) + by_slope)
