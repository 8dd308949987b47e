"""A trend's terms, as a basis that is orthonormal on a design."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bgasp._base import limits
from bgasp._base.arguments import counted, listing
from bgasp._base.types import Array, Indices
from bgasp._process import monomials
from bgasp._process.input_scale import InputScale
from bgasp.trends import Polynomial, Stepwise, Zero


@dataclass(frozen=True)
class CoarserTrend:
    """A constant and the last input, which is a coarser level's mean. A file can hold it."""

    __name__ = "coarser"

    def __call__(self, X: Array) -> Array:
        """Return the two terms."""
        return np.column_stack([np.ones(len(X)), X[:, -1]])


class TooFewRunsError(ValueError):
    """A trend of so many terms must leave ``spare`` degrees of freedom, and the runs do not."""

    def __init__(self, terms: int, spare: int, runs: int) -> None:
        super().__init__(terms, spare, runs)
        self.terms, self.spare, self.runs = terms, spare, runs

    def __str__(self) -> str:
        remedy = "add runs" + (' or use trend="constant"' if self.terms > 1 else "")
        return (
            f"a trend of {counted(self.terms, 'term')} needs at least {self.terms + self.spare} "
            f"distinct runs; got {self.runs}: {remedy}"
        )


class TrendBasis:
    """Monomials of the scaled inputs that are plain numbers, or what a user's function returns.

    ``Y`` serves only to choose a stepwise trend, and ``powers`` gives an earlier choice. The trend
    must leave ``spare`` degrees of freedom.
    """

    def __init__(
        self,
        trend: Any,
        scale: InputScale,
        X: Array,
        Y: Array | None = None,
        powers: Indices | None = None,
        spare: int = 2,
        counts: Array | None = None,
    ) -> None:
        self._counts = np.ones(len(X)) if counts is None else counts
        self._trend, self._scale, self._runs, self._spare = trend, scale, len(X), spare
        U = scale.forward(X)
        self.powers = self._choose_powers(U, Y) if powers is None else powers
        """Each monomial's power of each input; None for a function."""
        self.H, self.to_orthonormal, self.log_det = self._orthonormalise(self.raw(X, U))

    def _choose_powers(self, U: Array, Y: Array | None) -> Indices | None:
        lines = self._scale.lines
        if (own := self._powers_of(U[lines], Y)) is None or len(lines) == len(U):
            return own
        powers = np.zeros((len(own), len(U)), np.int64)
        powers[:, lines] = own
        return powers

    def _powers_of(self, U: Array, Y: Array | None) -> Indices | None:
        trend, (d, n) = self._trend, U.shape
        if isinstance(trend, Zero):
            return np.empty((0, d), np.int64)
        if isinstance(trend, Polynomial):
            self.require_runs(monomials.count(d, trend.degree, trend.products))
            return monomials.up_to(d, trend.degree, trend.products)
        if isinstance(trend, Stepwise):
            if Y is None:
                raise ValueError("a stepwise trend is chosen from outputs, and there are none here")
            candidates = monomials.count(d, trend.degree, True)
            what = f"a stepwise trend with {counted(candidates, 'candidate')}"
            limits.check_memory(what, 10.0 * candidates * (n + d), "lower its degree")
            return monomials.stepwise(U, Y.T, trend.degree)
        return None

    def require_runs(self, terms: int, spare: int = 0) -> None:
        """Refuse a trend that leaves too few degrees of freedom."""
        if self._runs < terms + (spare := max(spare, self._spare)):
            raise TooFewRunsError(terms, spare, self._runs)

    def raw(self, X: Array, U: Array) -> Array:
        """Return the ``(q, m)`` values of the trend's own terms, at points given in both units."""
        if self.powers is not None:
            return monomials.evaluate(self.powers, U)
        basis = np.asarray(self._trend(X.copy()), np.float64)
        if basis.ndim not in (1, 2) or len(basis) != len(X):
            raise ValueError(
                "the trend function must return a row for each point and a column for each term; "
                f"it returned shape {basis.shape} for {counted(len(X), 'point')}"
            )
        if not np.isfinite(basis).all():
            raise ValueError("the trend function returned NaN or infinity")
        return np.atleast_2d(basis.T)

    def _orthonormalise(self, raw: Array) -> tuple[Array, Array, float]:
        self.require_runs(len(raw))
        basis, triangle = np.linalg.qr(raw.T)
        pivots, sizes = np.abs(np.diag(triangle)), np.linalg.norm(raw, axis=1)
        for j in np.flatnonzero(pivots <= 1e-12 * sizes)[:1]:
            names = self._term_names(len(raw))
            shares = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) * sizes[:j]
            others = listing(names[i] for i in np.flatnonzero(shares > 1e-6 * sizes[j]))
            raise ValueError(
                f"the trend's terms are collinear on these runs: {names[j]} is "
                f"{'a combination of ' + others if others else 'zero'}; use a simpler trend"
            )
        log_det = np.log(pivots).sum()
        if self.powers is not None:
            log_det += (self.powers @ np.log(self._scale.unit)).sum()
        return np.ascontiguousarray(basis.T), np.linalg.inv(triangle).T, float(log_det)

    def fitted(self, Y: Array) -> Array:
        """Return the least-squares coefficients of `H` for ``(k, n)`` means of the sites' runs."""
        if self._counts.max() == 1:
            return Y @ self.H.T
        weighted = self.H * self._counts
        return Y @ np.linalg.solve(weighted @ self.H.T, weighted).T

    def _term_names(self, q: int) -> list[str]:
        if isinstance(self._trend, CoarserTrend):
            return ["1", "coarser"]
        if self.powers is None:
            return [f"term {j}" for j in range(q)]
        return [monomials.name(power, self._scale.symbols) for power in self.powers]

    @property
    def terms(self) -> list[str]:
        """The names of the trend's terms."""
        return self._term_names(len(self.H))

    @property
    def has_intercept(self) -> bool:
        """Whether the first term is known to be the constant."""
        return self.powers is not None and len(self.powers) > 0

    @property
    def is_constant(self) -> bool:
        """Whether the basis is the same at every point."""
        return self.powers is not None and len(self.powers) < 2

    def at(self, X: Array, U: Array) -> Array:
        """Return the ``(q, m)`` basis at other points."""
        if self.has_intercept and len(self.H) == 1:
            return self.to_orthonormal.repeat(len(X), axis=1)
        return self.to_orthonormal @ self.raw(X, U)

    def jets(self, X: Array) -> Array:
        """Return ``(m, 1 + d, q)``: the basis and its derivatives in the scaled inputs.

        A trend function is differenced, since nothing else is known about it.
        """
        scale = self._scale
        U = scale.forward(X)
        if self.powers is None:
            moves = 1e-5 * scale.lengths(X).T[..., None] * np.eye(X.shape[1])[scale.varying, None]
            moves[scale.forms > 0] = 0.0
            slopes = np.array([self.raw(X + each, U) - self.raw(X - each, U) for each in moves])
            slopes /= 2e-5
        else:
            slopes = monomials.derivatives(self.powers, U)
        raw = np.concatenate([self.raw(X, U)[None], slopes])
        return (self.to_orthonormal @ raw).transpose(2, 0, 1)

    @cached_property
    def to_user_coefficients(self) -> Array:
        """The matrix from coefficients of the orthonormal basis to those of `terms`."""
        if self.powers is None:
            return self.to_orthonormal.T
        centre = self._scale.origin + self._scale.unit / 2
        return monomials.expansion(self.powers, centre, self._scale.unit) @ self.to_orthonormal.T
