"""An emulator as a scikit-learn regressor. It needs the ``sklearn`` extra."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bgasp._api.automatic import Automatic
from bgasp._api.emulator import record_of
from bgasp._api.fit import fit
from bgasp._api.gasp import GaSP
from bgasp._base.types import Array, Method
from bgasp._data.kinds import Kinds

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data
except ImportError:
    raise ImportError(
        "bgasp.sklearn needs scikit-learn 1.6 or later: install bgasp[sklearn]"
    ) from None

__all__ = ["GaSPRegressor"]

_AS_THEY_ARE: dict[str, Any] = {"dtype": object, "ensure_all_finite": False}


class GaSPRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """`bgasp.fit` behind scikit-learn's interface. A DataFrame's text columns need no encoder.

    Parameters
    ----------
    model, method, periodic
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
        model: Automatic | GaSP | Sequence[GaSP] | None = None,
        *,
        method: Method = "laplace",
        random_state: int | np.random.RandomState | None = 0,
        periodic: Mapping[str, float] | None = None,
    ) -> None:
        self.model, self.method, self.random_state = model, method, random_state
        self.periodic = periodic

    def fit(self, X: ArrayLike, y: ArrayLike) -> "GaSPRegressor":
        """Fit the emulator to ``(n, d)`` inputs and ``(n,)`` or ``(n, k)`` outputs."""
        table, kinds = X, Kinds.of(X) if hasattr(X, "columns") else Kinds()
        inputs, outputs = validate_data(
            self, X, y, multi_output=True, y_numeric=True, ensure_min_samples=4,
            **_AS_THEY_ARE if kinds.levels else {},
        )  # fmt: skip
        seed = self.random_state
        if not isinstance(seed, int | np.integer) and seed is not None:
            seed = check_random_state(seed).randint(2**31 - 1)
        if kinds.levels or (kinds.whole and hasattr(self, "feature_names_in_")):
            inputs = table
        elif hasattr(self, "feature_names_in_"):
            inputs = dict(zip(self.feature_names_in_, inputs.T, strict=True))
        self.emulator_ = fit(
            inputs, outputs, self.model, method=self.method, seed=seed, periodic=self.periodic
        )
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Return the predictive mean, and with ``return_std`` also the standard deviation."""
        check_is_fitted(self)
        options = _AS_THEY_ARE if record_of(self.emulator_).runs.categories else {}
        prediction = self.emulator_.predict(validate_data(self, X, reset=False, **options))
        return (prediction.mean, prediction.sd) if return_std else prediction.mean
