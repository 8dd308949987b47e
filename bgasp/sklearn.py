"""An emulator as a scikit-learn regressor. It needs the ``sklearn`` extra."""

from typing import Any

import numpy as np

from bgasp._api.fit import fit
from bgasp._base.types import Method

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data
except ImportError:
    raise ImportError(
        "bgasp.sklearn needs scikit-learn 1.6 or later: install bgasp[sklearn]"
    ) from None

__all__ = ["GaSPRegressor"]


class GaSPRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """`bgasp.fit` behind scikit-learn's interface.

    Parameters
    ----------
    model, method
        As for `bgasp.fit`.
    random_state
        An integer seed, a ``RandomState``, or None for a new seed at each fit.

    Attributes
    ----------
    emulator_ : bgasp.Emulator
        The fitted emulator.

    Examples
    --------
    >>> X = np.linspace(0, 1, 12)[:, None]
    >>> regressor = bgasp.sklearn.GaSPRegressor().fit(X, np.sin(6 * X[:, 0]))
    >>> mean, sd = regressor.predict([[0.3]], return_std=True)
    >>> mean.round(2)
    array([0.97])
    """

    def __init__(
        self, model: Any = None, *, method: Method = "laplace", random_state: Any = 0
    ) -> None:
        self.model, self.method, self.random_state = model, method, random_state

    def fit(self, X: Any, y: Any) -> "GaSPRegressor":
        """Fit the emulator to ``(n, d)`` inputs and ``(n,)`` or ``(n, k)`` outputs."""
        X, y = validate_data(self, X, y, multi_output=True, y_numeric=True, ensure_min_samples=4)
        seed = self.random_state
        if not isinstance(seed, int | np.integer) and seed is not None:
            seed = check_random_state(seed).randint(2**31 - 1)
        if hasattr(self, "feature_names_in_"):
            X = dict(zip(self.feature_names_in_, X.T, strict=True))
        self.emulator_ = fit(X, y, self.model, method=self.method, seed=seed)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the predictive mean, and with ``return_std`` also the standard deviation."""
        check_is_fitted(self)
        prediction = self.emulator_.predict(validate_data(self, X, reset=False))
        sd = prediction.sd if return_std else None
        return (prediction.mean, sd) if return_std else prediction.mean
