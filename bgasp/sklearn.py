"""An emulator as a scikit-learn regressor. It needs the ``sklearn`` extra."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bgasp._api.fit import fit
from bgasp._api.gasp import GaSP
from bgasp._base.types import Array, Method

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
        self,
        model: GaSP | Sequence[GaSP] | None = None,
        *,
        method: Method = "laplace",
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.model, self.method, self.random_state = model, method, random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> "GaSPRegressor":
        """Fit the emulator to ``(n, d)`` inputs and ``(n,)`` or ``(n, k)`` outputs."""
        inputs, outputs = validate_data(
            self, X, y, multi_output=True, y_numeric=True, ensure_min_samples=4
        )
        seed = self.random_state
        if not isinstance(seed, int | np.integer) and seed is not None:
            seed = check_random_state(seed).randint(2**31 - 1)
        if hasattr(self, "feature_names_in_"):
            inputs = dict(zip(self.feature_names_in_, inputs.T, strict=True))
        self.emulator_ = fit(inputs, outputs, self.model, method=self.method, seed=seed)
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Return the predictive mean, and with ``return_std`` also the standard deviation."""
        check_is_fitted(self)
        prediction = self.emulator_.predict(validate_data(self, X, reset=False))
        return (prediction.mean, prediction.sd) if return_std else prediction.mean
