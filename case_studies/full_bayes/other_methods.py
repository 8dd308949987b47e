"""A prior written in PyMC, and two other libraries' Gaussian processes, as candidates."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from scipy import optimize, stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler


def penalised_complexity(X: np.ndarray) -> Any:
    """Fuglstad et al. (2019), for each input: a range is under a tenth of the span 1 time in 20."""
    rate = -np.log(0.05) * np.sqrt(0.1 * np.ptp(X, axis=0))
    return pm.Exponential("inverse_root", rate) ** -2


def scikit_learn(X: Any, y: np.ndarray, seed: int) -> Any:
    """Maximum likelihood from five starts, with a Matérn 5/2 range for each input."""
    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(X.shape[1]), (0.01, 1e3), nu=2.5)
    regressor = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=4, random_state=seed
    )
    return make_pipeline(MinMaxScaler(), regressor).fit(X, y)


@functools.cache
def compiled_pm_gp(d: int) -> tuple[pm.Model, Callable[..., Any], Callable[..., Any]]:
    """Compile once for each number of inputs, so that the times are those of fitting."""
    with pm.Model() as model:
        X, new = (pm.Data(name, np.eye(d)) for name in ("X", "new"))
        ranges, sd = pm.LogNormal("ranges", 0, 2, shape=d), pm.LogNormal("sd", 0, 2)
        gp = pm.gp.Marginal(cov_func=sd**2 * pm.gp.cov.Matern52(d, ls=ranges))
        gp.marginal_likelihood("y", X, pm.Data("outputs", np.ones(d)), sigma=0.0, jitter=1e-8)
        variables = model.value_vars
        density = model.compile_fn([model.logp(), model.dlogp()], inputs=variables, point_fn=False)
        node = gp.conditional("f", new, jitter=1e-8).owner
        moments = model.replace_rvs_by_values(node.op.dist_params(node))
        return model, density, model.compile_fn(moments, inputs=variables, point_fn=False)


def pm_gp(X: Any, y: np.ndarray, seed: int) -> Callable[[Any], Any]:
    """``pm.gp.Marginal`` at its mode, with log-normal priors on the ranges and the sd."""
    scaler, (model, density, moments) = MinMaxScaler().fit(X), compiled_pm_gp(X.shape[1])
    pm.set_data({"X": scaler.transform(X), "outputs": (y - y.mean()) / y.std()}, model=model)

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(logs[:-1], logs[-1])
        return (-value, -gradient) if np.isfinite(value) else (1e10, 0 * logs)

    mode = optimize.minimize(objective, np.zeros(X.shape[1] + 1), jac=True, method="L-BFGS-B").x

    def predict(points: Any) -> Any:
        pm.set_data({"new": scaler.transform(points)}, model=model)
        mean, covariance = moments(mode[:-1], mode[-1])
        return stats.multivariate_normal(y.mean() + y.std() * mean, y.var() * covariance, True)

    return predict
