"""The predictive distribution at a set of points."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bgasp._base.arguments import counted, flag, is_collection, probability
from bgasp._base.display import as_html, heading, table
from bgasp._base.types import Array, Table
from bgasp._data.columns import Columns
from bgasp._data.new_outputs import outputs_like
from bgasp._fitted.cluster import LEAST_POINTS, on_cluster
from bgasp._fitted.failures import LIKELY
from bgasp._fitted.record import FitRecord
from bgasp._predictive.marginals import Marginals
from bgasp._predictive.protocol import Predictive
from bgasp._process.memo import Memo

if TYPE_CHECKING:
    import pandas

_SHOWN, _MOST_KEPT = 10, 2**23


def _moments(latent: bool, spread: bool, predictive: Predictive, X: Array) -> Array:
    return predictive.mean_and_sd(X, latent, spread)


def _quantiles(latent: bool, levels: list[float], predictive: Predictive, X: Array) -> Array:
    return predictive.marginals(X, latent, keep=False).quantile(levels)


def _at_outputs(
    latent: bool, method: Callable[..., Array], predictive: Predictive, X: Array, y: Array
) -> Array:
    return method(predictive.marginals(X, latent, keep=False), y)[None]


class Prediction:
    """What an emulator says about the outputs at m points. `Emulator.predict` makes it.

    Each output at each point has a Student t distribution (Gu, Palomo and Berger 2019, equation 7),
    or a mixture of them over posterior draws and averaged models. Results are arrays of shape
    ``(m,)`` if y had one axis and ``(m, k)`` if it had two. Each is worked out when it is first
    asked for. What one has worked out is kept for the next, up to 270 MB; past that,
    ``sd`` brings ``mean`` with it, and is quicker first.

    Examples
    --------
    >>> x = np.linspace(0, 1, 9)
    >>> prediction = bgasp.fit(x, np.sin(6 * x), bgasp.GaSP(), method="map").predict([0.3, 1.2])
    >>> prediction.mean.round(2)[0], prediction.outside.tolist()
    (np.float64(0.97), [False, True])
    """

    __module__ = "bgasp"

    def __init__(
        self,
        record: FitRecord,
        points: Columns,
        latent: bool = False,
        client: Any = None,
        predictive: Predictive | None = None,
    ) -> None:
        self._record, self._latent, self._client = record, latent, client
        self._predictive = predictive or record.predictive
        results = len(points.values) * self._predictive.results_per_point
        self._runs, self._memo = record.runs, Memo(results)
        self._X, self._index = np.array(points.values, order="C"), points.labels
        self._levels = points.levels
        self._kept: Array | None = None

    def __len__(self) -> int:
        return len(self._X)

    def _title(self) -> str:
        outputs, points = counted(len(self._runs.outputs), "output"), counted(len(self), "point")
        outside = f"{self.outside.sum():,} outside what the runs cover"
        return f"Prediction of {outputs} at {points}, {outside}"

    def _first(self, count: int) -> "Prediction":
        labels = None if self._index is None else self._index[:count]
        levels = None if self._levels is None else self._levels[:count]
        points = Columns(self._X[:count], None, labels, False, levels)
        if len(self) <= count:
            return self
        return Prediction(self._record, points, self._latent, None, self._predictive)

    def __repr__(self) -> str:
        return f"<{self._title()}>"

    def _repr_html_(self) -> str:
        """Show the first points, and work out no others."""
        first = self._first(_SHOWN)
        words = "low and high are the ends of the 95% interval."
        words += f" These are the first {_SHOWN} points; to_frame() has all." * (first is not self)
        return as_html([heading(self._title()), table(first.to_frame()), words])

    def _computed(self, work: Callable[..., Any], *tables: Array) -> Any:
        """Return some ``(m, k)`` results of a function of the predictive, the points and tables."""
        if self._levels is not None:
            parts = [
                work(level.predictive, self._X[rows], *(each[rows] for each in tables))
                for code, level in enumerate(self._record.levels)
                if (rows := self._levels == code).any()
            ]
            results = np.concatenate(parts, 1)[:, self._levels.argsort(kind="stable").argsort()]
        elif self._client is not None and len(self) > LEAST_POINTS:
            results = on_cluster(self._client, work, self._predictive, self._X, *tables)
        else:
            with self._memo:
                results = work(self._predictive, self._X, *tables)
        return results[..., 0] if self._runs.flat else results

    def _moments(self, spread: bool) -> Array:
        """Return the means, and any standard deviations, in an array that the caller may edit."""
        if self._kept is not None and len(self._kept) > spread:
            return self._kept[: 1 + spread].copy()
        has_room = 2 * len(self) * len(self._runs.outputs) <= _MOST_KEPT
        both = spread or (has_room and self._predictive.spread_is_cheap)
        moments = self._computed(partial(_moments, self._latent, both))
        self._kept = moments.copy() if moments.size <= _MOST_KEPT else None
        return moments[: 1 + spread]

    @cached_property
    def mean(self) -> Array:
        """The predictive mean.

        A transformed t may have none, so under any ``transform`` each component's median stands
        in. One that passes the ``output_bounds`` is moved onto them.
        """
        return self._moments(False)[0]

    @cached_property
    def median(self) -> Array:
        """The median of the whole mixture, which on skewed outputs is the better point estimate."""
        return self.quantile(0.5)

    @cached_property
    def sd(self) -> Array:
        """The predictive standard deviation.

        Under a ``transform``, half the width of the interval that lies one standard deviation to
        either side on that scale stands in: ``exp(μ) sinh(s)`` for a logarithm of location μ and
        standard deviation s. The ``output_bounds`` cut that interval short.
        """
        mean, sd = self._moments(True)
        self.__dict__.setdefault("mean", mean)
        return sd

    @cached_property
    def noise_sd(self) -> Array:
        """The standard deviation of the simulator's own noise, which more runs would not lower.

        Its square is what `sd` squared has more than under ``latent=True``.
        """
        points = Columns(self._X, None, None, False, self._levels)
        other = Prediction(self._record, points, not self._latent, self._client, self._predictive)
        other._memo = self._memo
        return np.sqrt(np.abs(self._moments(True)[1] ** 2 - other.sd**2))

    @cached_property
    def _failure_probability(self) -> Array:
        failures = self._record.failures
        return failures.probability(self._X) if failures else np.zeros(len(self))

    @cached_property
    def failure_probability(self) -> Array:
        """The chance that a run fails at each of the m points. It is 0 if none has failed."""
        return self._failure_probability.copy()

    @cached_property
    def may_fail(self) -> NDArray[np.bool_]:
        """Which of the m points have a `failure_probability` over a half."""
        return self._failure_probability > LIKELY

    @property
    def outside(self) -> NDArray[np.bool_]:
        """Which of the m points are far from the runs.

        They pass the runs' box by more than the widest step between two runs, or a tenth of it. Or
        they lie off a tie or a ridge of correlated inputs, between an input's only two levels, at a
        level that has no run, or where runs `may_fail`.
        """
        runs, shape, X = self._runs, self._runs.explored.shape, self._X
        signs = [runs.beyond_the_box(X), shape.off_ties(X), shape.between_levels(X)]
        signs += [runs.at_levels_not_run(X), shape.gaps.off_the_ridge(X)[:, None]]
        return np.hstack(signs).any(axis=1) | (self._failure_probability > LIKELY)

    def quantile(self, p: ArrayLike) -> Array:
        """Return the quantile at a probability; several probabilities add a leading axis."""
        levels = [probability("p", level) for level in (p if is_collection(p) else [p])]
        results = self._computed(partial(_quantiles, self._latent, levels))
        return results if is_collection(p) else results[0]

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Return the ends ``(low, high)`` of the central interval of this probability."""
        tail = (1 - probability("level", level)) / 2
        low, high = self.quantile([tail, 1 - tail])
        return low, high

    def _at(self, y: Any, method: Callable[[Marginals, Array], Array]) -> Array:
        values = outputs_like(y, self._runs, self._index, len(self))
        return self._computed(partial(_at_outputs, self._latent, method), values)[0]

    def cdf(self, y: Table) -> Array:
        """Return the probability of an output of at most y: one number, or one for each result."""
        return self._at(y, Marginals.cdf)

    def logpdf(self, y: Table) -> Array:
        """Return the log predictive density of each output alone.

        On one of the ``output_bounds`` it is the limit from inside, and not the mass there.
        """
        return self._at(y, Marginals.logpdf)

    def to_frame(self, level: float = 0.95, *, median: bool = False) -> "pandas.DataFrame":
        """Return a row for each point, with ``mean``, ``sd``, ``low``, ``high`` and ``outside``.

        With ``median``, that follows ``high``. If y had two axes, these are prefixed with each
        output's name. If runs failed, ``may_fail`` stands before ``outside``.
        """
        import pandas as pd

        medians = [self.quantile(0.5)] if flag("median", median) else []
        names = ["mean", "sd", "low", "high"] + ["median"] * median
        values = np.stack([*self._moments(True), *self.interval(level), *medians], axis=-1)
        prefixes = [""] if self._runs.flat else [f"{output}_" for output in self._runs.outputs]
        columns = [prefix + name for prefix in prefixes for name in names]
        frame = pd.DataFrame(values.reshape(len(self), len(columns)), self._index, columns)
        if self._record.failures:
            frame = frame.assign(may_fail=self._failure_probability > LIKELY)
        return frame.assign(outside=self.outside)


def at_points(record: FitRecord, X: Array, latent: bool = False) -> Prediction:
    """Return the prediction at ``(m, d)`` points that need no checks."""
    return Prediction(record, Columns(X, None, None, False), latent)
