import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgasp import GaSP
from bgasp._data.run_checks import check_runs
from bgasp._inference.density import CompiledDensity
from bgasp._process.gp import GaussianProcess
from tests.inputs.support import PERIODIC, mixed_runs
from tests.support import KERNELS, cube, differences, log_integrated, mode


def runs_with(levels, n=24):
    U = cube(n, 3)
    X = pd.DataFrame(
        {"a": [f"l{i % levels}" for i in range(n)], "x": U[:, 0], "t": 24 * U[:, 1], "z": U[:, 2]}
    )
    y = np.sin(3 * X["x"] + np.arange(n) % levels) + np.cos(X["t"] * np.pi / 12) + X["z"]
    return check_runs(X, y, periodic={"t": 24})


@pytest.mark.parametrize("levels", [2, 3, 5])
@pytest.mark.parametrize("kernel", ["matern52", "gaussian", "exponential"])
def test_the_likelihood_equals_the_formula_written_out(levels, kernel):
    gp = GaussianProcess(GaSP(kernel=kernel), runs := runs_with(levels))
    numbers = np.random.default_rng(levels).normal(0, 0.6, gp.parameters.count_of("positions"))
    V = np.zeros((levels, 2))
    V[: len(numbers[:levels]), 0], V[2 : 2 + len(numbers[levels:]), 1] = np.split(numbers, [levels])
    squares = np.exp(-2 * V.var(axis=0).sum()) * (1 - np.eye(levels))
    squares += ((V[:, None] - V) ** 2).sum(axis=2)
    codes, gaps = runs.X[:, 0].astype(int), np.abs(runs.X[:, None] - runs.X)
    gaps[..., 0] = np.sqrt(squares)[codes][:, codes]
    gaps[..., 2] = 24 / np.pi * np.sin(np.pi * gaps[..., 2] / 24)

    def both(ranges):
        scaled = gp.parameters.to_scaled({"ranges": ranges, "positions": numbers})
        R = KERNELS[kernel](gaps / ranges).prod(axis=2)
        expected = log_integrated(R, np.ones((len(R), 1)), runs.Y[:, 0])
        return gp.log_likelihoods(scaled)[0] - expected

    assert both(np.array([1.5, 0.4, 6, 0.9])) == pytest.approx(both(np.array([0.7, 0.6, 9, 0.3])))


@given(
    st.sampled_from([2, 3, 4, 6]),
    st.sampled_from(["matern52", "gaussian", "rational", "matern32"]),
    st.sampled_from(["product", "anova"]),
    st.sampled_from([{}, {"warp": "estimate"}, {"direction": "estimate"}, {"prior": "reference"}]),
    st.booleans(),
    st.integers(0, 1000),
)
def test_the_gradient_equals_differences(levels, kernel, structure, more, both, seed):
    more = more | {"warp": "estimate"} if both and "direction" in more else more
    model = GaSP(kernel=kernel, structure=structure, nugget="estimate", trend="linear", **more)
    density = CompiledDensity(GaussianProcess(model, runs_with(levels)), True)
    free = density.start + 0.3 * np.random.default_rng(seed).standard_normal(len(density.start))
    assert density(free)[1] == pytest.approx(differences(density.value, free), rel=1e-5, abs=1e-5)


def test_the_information_comes_from_the_same_derivatives_of_the_matrix():
    gp = GaussianProcess(GaSP(direction="estimate"), runs_with(4))
    density = CompiledDensity(gp, 0.0)
    free = density.start + 0.2

    def matrix(at):
        return gp.solver.correlations(gp.design.U, density.scaled(at))

    inverse, h = np.linalg.inv(matrix(free)), gp.trend.H[0]
    Q = inverse - np.outer(inverse @ h, inverse @ h) / (h @ inverse @ h)
    alpha, y = Q @ gp.Y[0], gp.Y[0]
    V, Q = differences(matrix, free) @ alpha, Q - np.outer(alpha, alpha) / (y @ alpha)
    expected = V @ Q @ V.T * (len(y) - 1) / (2 * y @ alpha)
    expected += np.diag(1 / gp.parameters.normal_sd**2)
    assert density.information(free) == pytest.approx(expected, rel=1e-4, abs=1e-5)


def test_the_predictors_gradient_equals_differences_and_has_none_in_a_category(emulator):
    X = mixed_runs(4, seed=3)[0].astype({"n": float})
    found = emulator.gradient(X)
    assert np.isnan(found[:, 1]).all()
    for j, name, step in ((0, "x", 1e-3), (2, "n", 1e-2), (4, "wind", 0.3)):
        above, below = (emulator.predict(X.assign(**{name: X[name] + s})) for s in (step, -step))
        assert found[:, j] == pytest.approx((above.mean - below.mean) / (2 * step), rel=1e-3)


def test_few_runs_leave_the_levels_about_equally_alike():
    X, y = mixed_runs(8)
    positions = mode(X[["x", "wood"]], y, nugget=0.05).idata.posterior["positions"]
    assert np.abs(positions).max() < 0.5


def test_the_pymc_model_has_the_compiled_density():
    X, y = mixed_runs(20)
    model = GaSP(warp="estimate", direction="estimate")
    built, gp = (
        model.pymc_model(X, y, periodic=PERIODIC),
        GaussianProcess(model, check_runs(X, y, periodic=PERIODIC)),
    )
    density, logp = CompiledDensity(gp, True), built.compile_logp(mode="FAST_COMPILE")

    def gap(free):
        point = {
            name: free[gp.parameters.part(name)] for name in ("warp", "direction", "positions")
        }
        inverse = free[gp.parameters.part("ranges")] - np.log(gp.input_scale.range_unit)
        return logp(point | {"jointly_robust_log__": inverse}) - density.value(free)

    assert gap(density.start) == pytest.approx(gap(density.start + 0.2), abs=1e-6)
    assert built.coords["numeric_input"] == ("x", "n", "oiled")
