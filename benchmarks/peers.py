"""Each emulator as a function from runs on the unit cube to a predictor.

A predictor returns the mean and the ends of the 95% interval. Peers keep their default settings,
except that each gets a Matérn 5/2 kernel if it has no default, and a range for each input.
"""

import warnings
from collections.abc import Callable

import numpy as np

import bgasp

Array = np.ndarray
Predictor = Callable[[Array], tuple[Array, Array, Array]]


def _normal(mean: Array, sd: Array) -> tuple[Array, Array, Array]:
    mean, sd = np.ravel(mean), np.ravel(sd)
    return mean, mean - 1.959964 * sd, mean + 1.959964 * sd


def _ours(emulator: bgasp.Emulator) -> Predictor:
    def predict(X: Array) -> tuple[Array, Array, Array]:
        prediction = emulator.predict(X)
        return prediction.mean, *prediction.interval(0.95)

    return predict


def automatic(X: Array, y: Array) -> Predictor:
    return _ours(bgasp.fit(X, y))


def single(X: Array, y: Array) -> Predictor:
    return _ours(bgasp.fit(X, y, bgasp.GaSP(), method="map"))


def smt(X: Array, y: Array) -> Predictor:
    from smt.surrogate_models import KRG

    model = KRG(theta0=[1e-2] * X.shape[1], print_global=False)
    model.set_training_values(X, y)
    model.train()
    return lambda new: _normal(model.predict_values(new), np.sqrt(model.predict_variances(new)))


def libkriging(X: Array, y: Array, objective: str = "LL") -> Predictor:
    import pylibkriging

    model = pylibkriging.Kriging(y.copy(), np.asfortranarray(X), "matern5_2", objective=objective)
    return lambda new: _normal(*model.predict(np.asfortranarray(new), True, False, False)[:2])


def scikit_learn(X: Array, y: Array) -> Predictor:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(X.shape[1]), nu=2.5)
    model = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=2, random_state=0
    )
    model.fit(X, y)
    return lambda new: _normal(*model.predict(new, return_std=True))


def quiet() -> None:
    """Keep every library's advice out of the tables."""
    warnings.simplefilter("ignore")


EMULATORS = {
    "bgasp, automatic": automatic,
    "bgasp, GaSP() at its mode": single,
    "SMT": smt,
    "libKriging": libkriging,
    "scikit-learn": scikit_learn,
}
