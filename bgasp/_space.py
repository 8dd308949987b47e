"""A model laid over one design: scaled inputs, compiled kernel and orthonormal trend basis."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bgasp import _limits, _monomials
from bgasp._arguments import counted, for_each_input, listing
from bgasp._model import GaSP
from bgasp._numerics import correlation, families
from bgasp._numerics.compilation import Array, Indices
from bgasp._numerics.factorisation import Process
from bgasp._repeats import varies
from bgasp.kernels import Matern, PowerExponential
from bgasp.trends import Polynomial, Stepwise, Zero

_STRUCTURES = {
    "product": correlation.PRODUCT,
    "isotropic": correlation.ISOTROPIC,
    "anova": correlation.ANOVA,
}
_KEY_WEIGHTS = np.sqrt(np.arange(_limits.INPUTS) + np.pi)[:, None]


def _keys(U: Array) -> Array:
    """Return a number that tells points apart, with the same rounding however many there are."""
    return (U * _KEY_WEIGHTS[: len(U)]).cumsum(axis=0)[-1]


class Space:
    """The part of a model that depends on the inputs alone.

    Constant inputs are left out, and the rest are scaled to the unit cube. An isotropic model
    divides them all by the largest span. ``Y`` serves only to choose a stepwise trend, and
    ``powers`` gives an earlier choice. The trend must leave ``spare`` degrees of freedom.
    """

    def __init__(
        self,
        model: GaSP,
        X: Array,
        inputs: Sequence[str],
        Y: Array | None = None,
        powers: Indices | None = None,
        spare: int = 2,
    ) -> None:
        self._spare = spare
        self.model, self.X, self.inputs = model, X, tuple(inputs)
        self.varying = np.flatnonzero(varies(X))
        self.isotropic = model.structure == "isotropic"
        self.origin, spans = X.min(axis=0)[self.varying], np.ptp(X, axis=0)[self.varying]
        self.scale = np.full_like(spans, spans.max()) if self.isotropic else spans
        self.U = self.scaled(X)
        self.range_unit = self.scale[:1] if self.isotropic else self.scale
        self.range_names = (
            ["distance"] if self.isotropic else [self.inputs[j] for j in self.varying]
        )
        self.kernel = self._compile_kernel()
        self.powers = self._choose_powers(Y) if powers is None else powers
        self.H, self._to_orthonormal, self.log_det = self._orthonormalise()

    def scaled(self, X: Array) -> Array:
        """Return ``(m, d)`` inputs in the numerics' layout and units."""
        chosen = X if len(self.varying) == X.shape[1] else X[:, self.varying]
        return np.ascontiguousarray(((chosen - self.origin) / self.scale).T)

    @cached_property
    def _sorted_runs(self) -> tuple[Array, Indices]:
        keys = _keys(self.U)
        order = np.argsort(keys)
        return keys[order], order

    def runs_among(self, U: Array) -> tuple[Indices, Indices]:
        """Return which of some scaled points are runs, and which runs they are."""
        keys, order = self._sorted_runs
        nearest = order.take(keys.searchsorted(_keys(U)), mode="clip")
        (points,) = (self.U.take(nearest, axis=1) == U).all(axis=0).nonzero()
        return points, nearest[points]

    def for_each_range(self, argument: str, setting: Any) -> list[Any]:
        """Spread a setting over the ranges."""
        values = for_each_input(argument, setting, self.inputs)
        values = [values[j] for j in self.varying]
        if self.isotropic and len(set(values)) > 1:
            raise ValueError(f"an isotropic model has one range, so {argument} must be one value")
        return values[: len(self.range_unit)]

    def _compile_kernel(self) -> correlation.Correlation:
        codes = []
        for j, kernel in enumerate(self.for_each_range("kernel", self.model.kernel)):
            if isinstance(kernel, Matern):
                codes.append((families.MATERN, kernel.nu))
            elif isinstance(kernel, PowerExponential):
                power = self.for_each_range("power", kernel.power)[j]
                codes.append((families.POWER_EXPONENTIAL, power))
            else:
                codes.append((families.RATIONAL, 0.0))
        family, shape = zip(*codes, strict=True)
        return correlation.Correlation(
            np.array(family, np.int64), np.array(shape), _STRUCTURES[self.model.structure]
        )

    def _choose_powers(self, Y: Array | None) -> Indices | None:
        trend, (d, n) = self.model.trend, self.U.shape
        if isinstance(trend, Zero):
            return np.empty((0, d), np.int64)
        if isinstance(trend, Polynomial):
            self.require_runs(_monomials.count(d, trend.degree, trend.products))
            return _monomials.up_to(d, trend.degree, trend.products)
        if isinstance(trend, Stepwise):
            if Y is None:
                raise ValueError("a stepwise trend is chosen from outputs, and there are none here")
            candidates = _monomials.count(d, trend.degree, True)
            what = f"a stepwise trend with {counted(candidates, 'candidate')}"
            _limits.check_memory(what, 10.0 * candidates * (n + d), "lower its degree")
            return _monomials.stepwise(self.U, Y.T, trend.degree)
        return None

    def require_runs(self, terms: int, spare: int = 0) -> None:
        """Refuse a trend that leaves too few degrees of freedom."""
        if len(self.X) < terms + max(spare, self._spare):
            remedy = "add runs" + (' or use trend="constant"' if terms > 1 else "")
            raise ValueError(
                f"a trend of {counted(terms, 'term')} needs at least {terms + 3} distinct runs; "
                f"got {len(self.X)}: {remedy}"
            )

    def raw_basis(self, X: Array, U: Array) -> Array:
        """Return the ``(q, m)`` values of the trend's own terms."""
        if self.powers is not None:
            return _monomials.evaluate(self.powers, U)
        basis = np.asarray(self.model.trend(X.copy()), np.float64)
        if basis.ndim not in (1, 2) or len(basis) != len(X):
            raise ValueError(
                "the trend function must return a row for each point and a column for each term; "
                f"it returned shape {basis.shape} for {counted(len(X), 'point')}"
            )
        if not np.isfinite(basis).all():
            raise ValueError("the trend function returned NaN or infinity")
        return np.atleast_2d(basis.T)

    def _orthonormalise(self) -> tuple[Array, Array, float]:
        raw = self.raw_basis(self.X, self.U)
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
            log_det += (self.powers @ np.log(self.scale)).sum()
        return np.ascontiguousarray(basis.T), np.linalg.inv(triangle).T, float(log_det)

    def _term_names(self, q: int) -> list[str]:
        if self.powers is None:
            return [f"term {j}" for j in range(q)]
        names = [self.inputs[j] for j in self.varying]
        return [_monomials.name(power, names) for power in self.powers]

    @property
    def terms(self) -> list[str]:
        """The names of the trend's terms."""
        return self._term_names(len(self.H))

    @property
    def has_intercept(self) -> bool:
        """Whether the first term is known to be the constant."""
        return self.powers is not None and len(self.powers) > 0

    def basis(self, X: Array, U: Array) -> Array:
        """Return the ``(q, m)`` basis that is orthonormal on the runs, at other points."""
        if self.has_intercept and len(self.H) == 1:
            return self._to_orthonormal.repeat(len(X), axis=1)
        return self._to_orthonormal @ self.raw_basis(X, U)

    def basis_jets(self, X: Array) -> Array:
        """Return ``(m, 1 + d, q)``: `basis` and its derivatives in the scaled inputs.

        A trend function is differenced, since nothing else is known about it.
        """
        U = self.scaled(X)
        if self.powers is None:
            moves = 1e-5 * self.scale[:, None] * np.eye(X.shape[1])[self.varying]
            slopes = (
                np.array(
                    [self.raw_basis(X + each, U) - self.raw_basis(X - each, U) for each in moves]
                )
                / 2e-5
            )
        else:
            slopes = _monomials.derivatives(self.powers, U)
        raw = np.concatenate([self.raw_basis(X, U)[None], slopes])
        return (self._to_orthonormal @ raw).transpose(2, 0, 1)

    @cached_property
    def to_user_coefficients(self) -> Array:
        """The matrix from coefficients of the orthonormal basis to those of `terms`."""
        if self.powers is None:
            return self._to_orthonormal.T
        centre = self.origin + self.scale / 2
        return _monomials.expansion(self.powers, centre, self.scale) @ self._to_orthonormal.T

    def process(self, jitter: float = 0.0, noise: Array | None = None) -> Process:
        """Return what the numerics need."""
        return Process(
            self.U,
            self.H,
            *self.kernel,
            np.empty(0) if noise is None else np.array(noise, np.float64),
            float(jitter),
            getattr(self.model.nugget, "threshold", 0.0),
        )
