"""What a fitted candidate of any kind says about k outputs at m new points."""

import contextlib
import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.interpolate import PchipInterpolator

from bgasp._api.emulator import Emulator, record_of
from bgasp._base.arguments import counted
from bgasp._base.types import Array, Indices
from bgasp._data.columns import as_columns, output_names
from bgasp._data.new_outputs import outputs_like
from bgasp._data.tables import as_table, is_pandas
from bgasp._fitted.prediction import Prediction
from bgasp._predictive.protocol import Predictive
from bgasp.studies._candidates import Candidate, Tested, is_regressor
from bgasp.studies._levels import COARSE_LEVELS, normal_scores

_KNOTS = normal_scores(np.array([0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 0.99]))
_TAILS = normal_scores(COARSE_LEVELS[(COARSE_LEVELS > 0.95) & (COARSE_LEVELS != 0.99)])
_DRAWS_FOR_PATHS = 100


class Forecast:
    """Point predictions. What a forecast cannot give is None."""

    def __init__(self, mean: Array, outputs: tuple[str, ...]) -> None:
        self.mean, self.outputs = mean, outputs

    def aligned(self, truth: Any) -> Array:
        """Return the true outputs, as `mean` has them."""
        return as_columns("y", as_table("y", truth)).values

    def quantiles(self, scores: Array) -> Array | None:
        """Return the ``(scores, m, k)`` quantiles at the probabilities of some normal scores."""
        return None

    def log_density(self, truth: Array) -> Array | None:
        """Return that of each output at each point."""
        return None

    def paths(self, rows: Indices, draws: int, rng: np.random.Generator) -> Array | None:
        """Return ``(draws, rows, k)`` joint draws."""
        return None


class _OfEmulator(Forecast):
    def __init__(self, emulator: Emulator, new: Any, outputs: tuple[str, ...]) -> None:
        self._record = record = record_of(emulator)
        self._points = record.runs.read("X", new)
        self._prediction = Prediction(record, self._points)
        self._shape = len(self._prediction), len(record.runs.outputs)
        names = record.runs.outputs if {*record.runs.outputs} <= {*outputs} else outputs
        super().__init__(self._prediction.mean.reshape(self._shape), names)

    def aligned(self, truth: Any) -> Array:
        return outputs_like(truth, self._record.runs, None, len(self.mean))

    def quantiles(self, scores: Array) -> Array:
        """Solve for those at some knots and in the tails, and interpolate the others."""
        knots = np.r_[-_KNOTS[::-1], 0.0, _KNOTS]
        in_tails = np.isin(np.abs(scores), _TAILS)
        solved = self._prediction.quantile(special.ndtr(np.r_[knots, scores[in_tails]]))
        solved = solved.reshape(-1, *self._shape)
        if not np.isfinite(solved[: len(knots)]).all():
            return np.full((len(scores), *self._shape), np.nan)
        found = PchipInterpolator(knots, solved[: len(knots)])(scores)
        found[in_tails] = solved[len(knots) :]
        return found

    def log_density(self, truth: Array) -> Array:
        return self._prediction.logpdf(truth).reshape(self._shape)

    def paths(self, rows: Indices, draws: int, rng: np.random.Generator) -> Array:
        predictive: Predictive = self._record.predictive
        if self._shape[1] == 1:
            # Each posterior draw costs a factorisation. Several outputs have a copula instead.
            predictive = self._record.mixture.reduced(_DRAWS_FOR_PATHS)
        return predictive.simulate(self._points.values[rows], draws, False, rng)


class _ByTwoMoments(_OfEmulator):
    def quantiles(self, scores: Array) -> Array:
        return self.mean + np.multiply.outer(scores, self._prediction.sd.reshape(self._shape))


def _shaped(values: Any, shape: tuple[int, int]) -> Array:
    array = np.asarray(values, np.float64)
    if array.shape not in ((), shape, shape[:1] * (shape[1] == 1)):
        raise ValueError(
            f"the candidate must predict {counted(shape[0], 'point')} by "
            f"{counted(shape[1], 'output')}; got shape {array.shape}"
        )
    return np.broadcast_to(array.reshape(shape) if array.ndim else array, shape)


class _OfDistribution(Forecast):
    """A SciPy distribution, of either generation, with any covariance between the points."""

    def __init__(
        self, law: Any, m: int, outputs: tuple[str, ...],
        joint: Callable[[Indices], Any] = lambda rows: None,
    ) -> None:  # fmt: skip
        self._law, self._joint, self._shape = law, joint, (m, len(outputs))
        self._inverse = law.ppf if hasattr(law, "ppf") else law.icdf
        median = self._inverse(0.5)
        self._axes = np.ndim(median)
        # A law with heavy tails has no mean.
        mean = np.where(np.isfinite(law.mean()), law.mean(), median)
        super().__init__(_shaped(mean, self._shape), outputs)

    def quantiles(self, scores: Array) -> Array:
        found = self._inverse(special.ndtr(scores).reshape(-1, *[1] * self._axes))
        return np.array([_shaped(each, self._shape) for each in found])

    def log_density(self, truth: Array) -> Array:
        is_discrete = isinstance(getattr(self._law, "dist", None), stats.rv_discrete)
        function = self._law.logpmf if is_discrete else self._law.logpdf
        return _shaped(function(truth[:, 0] if self._axes == 1 else truth), self._shape)

    def paths(self, rows: Indices, draws: int, rng: np.random.Generator) -> Array | None:
        if (joint := self._joint(rows)) is None:
            return None
        matrix, df = joint
        errors = rng.multivariate_normal(
            np.zeros(len(rows)), matrix, draws, check_valid="ignore", method="eigh"
        )
        errors *= np.sqrt(df / rng.chisquare(df, (draws, 1))) if np.isfinite(df) else 1.0
        return self.mean[rows] + errors[..., None]


def _predicted_with(regressor: Any, new: Any, option: str) -> Any:
    """Return None if the regressor has no such option."""
    try:
        return regressor.predict(new, **{option: True})
    except TypeError as error:
        if option not in str(error):
            raise
        return None


def _of_regressor(regressor: Any, new: Any, outputs: tuple[str, ...]) -> Forecast:
    shape = len(new), len(outputs)
    if (both := _predicted_with(regressor, new, "return_std")) is None:
        return Forecast(_shaped(regressor.predict(new), shape), outputs)

    def joint(rows: Indices) -> Any:
        points = new.iloc[rows] if is_pandas(new) else new[rows]
        found = _predicted_with(regressor, points, "return_cov") if shape[1] == 1 else None
        return found and (np.reshape(found[1], (len(rows), len(rows))), np.inf)

    mean, sd = (_shaped(each, shape) for each in both)
    # SciPy has no normal without a spread, and scikit-learn rounds a tiny variance to zero.
    least = np.maximum(np.spacing(np.abs(mean)), 1e-100)
    return _OfDistribution(stats.norm(mean, np.maximum(sd, least)), len(new), outputs, joint)


def _of_result(result: Any, m: int, outputs: tuple[str, ...]) -> Forecast:
    if hasattr(result, "ppf") or hasattr(result, "icdf"):
        return _OfDistribution(result, m, outputs)
    if hasattr(result, "dim") and hasattr(result, "rvs"):
        is_t = hasattr(result, "df")
        matrix, df = (result.shape, result.df) if is_t else (result.cov, np.inf)
        scale = np.sqrt(np.diag(matrix))
        law = stats.t(df, result.loc, scale) if is_t else stats.norm(result.mean, scale)
        return _OfDistribution(law, m, outputs, lambda rows: (matrix[np.ix_(rows, rows)], df))
    with contextlib.suppress(TypeError):
        if not isinstance(result, tuple | None):
            return Forecast(_shaped(result, (m, len(outputs))), outputs)
    raise TypeError(
        "the candidate's function of the points must return a SciPy distribution, such as "
        f"scipy.stats.norm(mean, sd); got {type(result).__name__}"
    )


def forecast_of(candidate: Tested, fit: Any, y: Any, new: Any) -> Forecast:
    """Return the forecast of what `fitted` made of the outputs y."""
    outputs = output_names(as_columns("y", as_table("y", y)))
    if isinstance(fit, Emulator):
        is_normal = isinstance(candidate, Candidate) and candidate.intervals == "normal"
        return (_ByTwoMoments if is_normal else _OfEmulator)(fit, new, outputs)
    if is_regressor(fit):
        return _of_regressor(fit, copy.deepcopy(new), outputs)
    if callable(fit):
        return _of_result(fit(copy.deepcopy(new)), len(new), outputs)
    raise TypeError(
        "the function must return an Emulator, or a function from points to a SciPy "
        f"distribution; got {type(fit).__name__}"
    )
