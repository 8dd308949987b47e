"""The process with derivatives, against differences of the textbook kernels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bgasp
from bgasp import GaSP
from bgasp._api.emulator import record_of
from bgasp._data.run_checks import check_runs
from bgasp._inference.density import CompiledDensity
from bgasp._process.gp import GaussianProcess
from bgasp._process.gradients.covariances import Covariances
from tests.support import correlation, cube, differences, kriging, log_integrated, quiet_fit

SMOOTH = ["matern32", "matern52", "matern72", "gaussian", "rational", bgasp.kernels.Matern(4.2)]
X = cube(7, 3)
X = (X - X.min(axis=0)) / np.ptp(X, axis=0)
RANGES = np.array([0.6, 0.9, 0.5])


def simulator(X):
    a, b, c = np.asarray(X, float).T
    y = np.exp(np.sin(3 * a) + b * c)
    return y, y[:, None] * np.c_[3 * np.cos(3 * a), c, b]


y, G = simulator(X)
G[[0, 3, 3], [1, 0, 2]] = np.nan
AXES, SITES = np.nonzero(np.isfinite(G).T)


def as_differences(step=1e-4):
    """Return points, and the matrix that turns values there into the runs' values and slopes."""
    moves, n, p = step * np.eye(3)[AXES], len(X), len(AXES)
    A = np.zeros((n + p, n + 2 * p))
    A[:n, :n], A[n:, n:] = np.eye(n), np.c_[np.eye(p), -np.eye(p)] / (2 * step)
    return np.vstack([X, X[SITES] + moves, X[SITES] - moves]), A


@pytest.mark.parametrize("structure", ["product", "anova", "isotropic"])
@pytest.mark.parametrize("kernel", SMOOTH, ids=str)
def test_each_kernels_blocks_are_its_differences(kernel, structure):
    gp = GaussianProcess(GaSP(kernel=kernel, structure=structure), check_runs(X, y, gradients=G))
    ranges, rho = RANGES[: 1 if structure == "isotropic" else 3], 0.7 ** (structure == "anova")
    scaled = gp.parameters.replace(gp.parameters.base, ranges=1 / ranges, interaction=rho)
    found, (points, A) = (
        Covariances(gp.solver.arrays, gp.solver.slopes.derivatives, scaled),
        as_differences(),
    )
    new = cube(5, 3, seed=1)
    slack = 1e-2 if kernel == "matern32" else 1e-5
    expected = A @ correlation(points, points, ranges, kernel, structure, rho) @ A.T
    assert found.matrix() == pytest.approx(expected, abs=slack)
    expected = correlation(new, points, ranges, kernel, structure, rho) @ A.T
    assert found.with_points(new.T.copy()) == pytest.approx(expected, abs=1e-6)


def mixed_runs():
    frame = pd.DataFrame(cube(12, 3), columns=["a", "b", "turn"]).assign(kind=[*"uvw"] * 4)
    frame.loc[1, "a"] = frame.loc[0, "a"]
    y, G = simulator(frame.iloc[:, :3])
    G[2, 1] = np.nan
    faults = np.full((1, 4), "")
    runs = check_runs(frame, y, periodic={"turn": 1.0})
    return bgasp._data.gradients.with_gradients(runs, np.c_[G, G[:, 0]][:, None], faults)


MODELS = [
    GaSP(kernel="gaussian", trend="linear", transform="log"),
    GaSP(kernel="rational", structure="anova", warp="estimate", nugget="varying"),
    GaSP(kernel="matern32", direction="estimate", nugget="estimate"),
    GaSP(structure="anova", warp="estimate", direction="estimate", transform="estimate"),
]


@given(st.sampled_from([*MODELS, *SMOOTH]), st.integers(0, 1000))
def test_the_densitys_gradient_is_its_difference(model, seed):
    runs = mixed_runs()
    if not isinstance(model, GaSP):
        model, runs = GaSP(kernel=model, structure="isotropic"), check_runs(X, y, gradients=G)
    density = CompiledDensity(GaussianProcess(model, runs), True)
    free = density.start + 0.3 * np.random.default_rng(seed).standard_normal(len(density.start))
    free += density.ray + 5 * density.gp.parameters.mask("gradient_nugget", "nugget")
    value, gradient = density(free)
    assert value == pytest.approx(density.value(free))
    assert gradient == pytest.approx(differences(density.value, free), rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("model", [*MODELS, GaSP(structure="isotropic")], ids=str)
def test_the_product_is_that_of_the_matrix(model):
    runs = check_runs(X, y, gradients=G) if model.structure == "isotropic" else mixed_runs()
    density, rng = CompiledDensity(GaussianProcess(model, runs), True), np.random.default_rng(0)
    solver, scaled = (
        density.gp.solver,
        density.scaled(density.start + rng.random(len(density.start))),
    )
    own, vector = (
        Covariances(solver.arrays, solver.slopes.derivatives, scaled),
        rng.random(solver.size),
    )
    product, variances = own.times(vector)
    assert product == pytest.approx(own.matrix() @ vector)
    assert variances == pytest.approx(own.matrix().diagonal()[len(runs.X) :])


def exact_fit(X=X, y=y, G=G, **settings):
    exact = {"gradient_nugget": bgasp.priors.Normal(-40, 0.01)}
    return quiet_fit(
        X, y, GaSP(ranges=RANGES, other_priors=exact, **settings), method="map", gradients=G
    )


@pytest.mark.slow
def test_predictions_and_the_likelihood_are_those_of_the_bordered_system():
    (points, A), new, emulator = as_differences(), cube(6, 3, seed=1), exact_fit(trend="linear")
    R, r = A @ correlation(points, points, RANGES) @ A.T, correlation(new, points, RANGES) @ A.T
    H, z = A @ np.c_[np.ones(len(points)), points], np.r_[y, G[SITES, AXES]]
    mean, spread, variance = kriging(R, r, H, np.c_[np.ones(6), new], z)
    prediction, df = emulator.predict(new), len(z) - 4
    assert prediction.mean == pytest.approx(mean, rel=1e-5)
    assert prediction.sd**2 == pytest.approx(spread * variance * df / (df - 2), rel=1e-3)
    assert emulator.gradient(X)[SITES, AXES] == pytest.approx(G[SITES, AXES], rel=1e-4, abs=1e-5)
    model = emulator.pymc_model
    logp = model.compile_logp([model["y"]])({"log_gradient_nugget": -40.0})
    assert logp == pytest.approx(log_integrated(R, H, z), abs=1e-3)


def test_a_run_is_left_out_with_its_gradient():
    emulator = exact_fit()
    mean, sd = record_of(emulator).mixture.left_out().moments()[..., 0]
    for i in range(len(X)):
        rest = np.arange(len(X)) != i
        other = exact_fit(X[rest], y[rest], G[rest]).predict(X[[i]])
        assert mean[i] == pytest.approx(other.mean[0], rel=1e-6)
        assert sd[i] == pytest.approx(other.sd[0], rel=0.02)


def test_a_runs_log_likelihood_is_that_of_its_value_and_gradient_given_the_others():
    (points, A), z, n = as_differences(), np.r_[y, G[SITES, AXES]], len(X)
    R, H = A @ correlation(points, points, RANGES) @ A.T, A @ np.ones((len(points), 1))
    found = exact_fit().idata.log_likelihood["y"].to_numpy().ravel()
    for i in (1, 3):
        out = np.r_[np.arange(n), SITES] == i
        K, r, h = np.linalg.inv(R[~out][:, ~out]), R[out][:, ~out], H[~out]
        mean, _, variance = kriging(R[~out][:, ~out], r, h, H[out], z[~out])
        s = H[out] - r @ K @ h
        shape = variance * (R[out][:, out] - r @ K @ r.T + s @ s.T / (h.T @ K @ h))
        expected = stats.multivariate_t(mean, shape, df=(~out).sum() - 1).logpdf(z[out])
        assert found[i] == pytest.approx(expected, abs=0.01)
