"""The neighbour solver beside the dense one, and beside Vecchia's formulas written out."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import bgasp
from bgasp import GaSP, nuggets
from bgasp._data.run_checks import check_runs
from bgasp._inference.density import CompiledDensity
from bgasp._process.gp import GaussianProcess
from bgasp._process.nearest import vecchia
from bgasp._process.nearest.search import earlier_neighbours, maximin_order
from bgasp._process.nearest.solver import Arrangement, NeighbourSolver
from bgasp._process.predictor import Predictor, Sites
from tests.support import KERNELS, correlation, cube, differences, log_integrated, mode, quiet_fit

N = 24
X, NEW = cube(N, 3), cube(7, 3, 1)
Y = np.column_stack([2 + np.sin(4 * X[:, 0]) + X[:, 1] * X[:, 2], np.exp(X.sum(axis=1))])
MIXED = pd.DataFrame({"x": X[:, 0], "hour": X[:, 1], "wood": np.resize(list("abc"), N)})
TWICE = np.r_[np.arange(N), np.arange(0, N, 2)]
CASES = {
    "plain": ({}, {}),
    "nugget": ({"nugget": "estimate"}, {}),
    "scales": ({"warp": "estimate", "transform": "estimate", "direction": "estimate"}, {}),
    "shared": ({"shared": True}, {"y": Y}),
    "noise": ({}, {"noise": np.linspace(0, 0.01, N)}),
    "varying": ({"nugget": "varying"}, {}),
    "mixed": ({}, {"X": MIXED, "periodic": {"hour": 1}}),
    "replicates": (
        {"nugget": "varying", "transform": "estimate"},
        {"X": X[TWICE], "y": Y[TWICE, 0] + 0.1 * np.cos(np.arange(len(TWICE)))},
    ),
}


def density_of(case, neighbours, profile=False, **settings):
    own, data = CASES[case]
    runs = check_runs(**{"X": X, "y": Y[:, 0]} | data)
    gp = GaussianProcess(GaSP(**own | settings), runs)
    # A GaSP would hand n - 1 neighbours to the dense solver itself.
    if neighbours:
        gp.solver = NeighbourSolver.of(gp.solver.arrays, gp.parameters.base, neighbours)
    return CompiledDensity(gp, True, profile)


def near_the_start(density, seed):
    return density.start + 0.3 * np.random.default_rng(seed).standard_normal(len(density.start))


def assert_right(case, seed=0, **settings):
    exact, whole, few = (density_of(case, m, **settings) for m in (None, N - 1, 5))
    free = near_the_start(exact, seed)
    assert whole(free)[0] == pytest.approx(exact(free)[0], rel=1e-9)
    assert whole(free)[1] == pytest.approx(exact(free)[1], rel=1e-7, abs=1e-7)
    assert few(free)[1] == pytest.approx(differences(few.value, free), rel=1e-5, abs=1e-5)
    assert few(free)[0] != pytest.approx(exact(free)[0], rel=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_all_neighbours_give_the_dense_density_and_few_have_the_right_gradient(case):
    assert_right(case)


@pytest.mark.parametrize("structure", ["product", "isotropic", "anova"])
@pytest.mark.parametrize("kernel", KERNELS, ids=str)
def test_that_holds_for_every_kernel_and_structure(kernel, structure):
    assert_right("nugget", kernel=kernel, structure=structure)


@given(
    st.sampled_from(list(CASES)),
    st.sampled_from(["zero", "constant", "linear"]),
    st.sampled_from(["product", "anova"]),
    st.booleans(),
    st.integers(0, 1000),
)
def test_that_holds_in_any_combination(case, trend, structure, profile, seed):
    assert_right(case, seed, trend=trend, structure=structure, profile=profile)


@pytest.mark.parametrize("case", CASES)
def test_a_point_with_all_the_runs_as_neighbours_has_the_dense_prediction(case):
    exact, whole = (density_of(case, m, trend="linear") for m in (None, N - 1))
    gp, scaled = exact.gp, exact.scaled(near_the_start(exact, 0))
    dense, near = (each.gp.solver.condition(gp.outputs, scaled) for each in (exact, whole))
    sites = Sites.of(gp, gp.runs.probes[:9])
    found = near.using(N, 1.0).predict(sites.U, sites.h)
    for own, expected in zip(found, dense.predict(sites.U, sites.h), strict=True):
        assert own == pytest.approx(expected, rel=1e-6, abs=1e-9)
    assert near.squares == pytest.approx(dense.squares)


def vecchias_correlations(X, ranges, m, nugget):
    """Return the matrix that the product of the conditional densities implies."""
    gaps, R = cdist(X / ranges, X / ranges), correlation(X, X, ranges) + nugget * np.eye(len(X))
    order = [np.argmin(cdist(X / ranges, [(X / ranges).mean(axis=0)]))]
    while len(order) < len(X):
        order.append(np.argmax(gaps[order].min(axis=0)))
    root = np.zeros(R.shape)
    for place, i in enumerate(order):
        near = sorted(order[:place], key=gaps[i].__getitem__)[:m]
        weights = np.linalg.solve(R[np.ix_(near, near)], R[near, i])
        root[i, [i, *near]] = np.r_[1, -weights] / np.sqrt(R[i, i] - weights @ R[near, i])
    return np.linalg.inv(root.T @ root)


def test_the_likelihood_and_the_predictions_are_those_of_the_nearest_runs_in_ranges():
    ranges, m, y = np.array([0.3, 2.0, 0.9]), 4, Y[:, 0]
    emulator = mode(X, y, ranges=ranges, nugget=0.01, neighbours=m, trend="linear")
    gp = emulator._record.mixtures[0].fits[0].gp
    R, H = vecchias_correlations(X, ranges, m, 0.01), np.c_[np.ones(N), X]
    logp = gp.log_likelihoods(gp.parameters.base)[0] + gp.log_jacobian()
    assert logp == pytest.approx(log_integrated(R, H, y))

    covariance = np.linalg.inv(H.T @ np.linalg.solve(R, H))
    residuals = y - H @ (trend := covariance @ H.T @ np.linalg.solve(R, y))
    variance, prediction = (
        residuals @ np.linalg.solve(R, residuals) / (N - 4),
        emulator.predict(NEW),
    )
    for x, mean, sd in zip(NEW, prediction.mean, prediction.sd, strict=True):
        near = np.argsort(np.linalg.norm((X - x) / ranges, axis=1))[:m]
        r = correlation(X[near], [x], ranges)[:, 0]
        weights = np.linalg.solve(correlation(X[near], X[near], ranges) + 0.01 * np.eye(m), r)
        s = np.r_[1, x] - weights @ H[near]
        spread = 1.01 - weights @ r + s @ covariance @ s
        assert mean == pytest.approx(np.r_[1, x] @ trend + weights @ residuals[near])
        assert sd**2 == pytest.approx(variance * spread * (N - 4) / (N - 6))

    white = np.eye(N)
    root = gp.solver.condition(gp.outputs, gp.parameters.base).coloured(white)
    assert root.T @ root == pytest.approx(R, abs=1e-9)


@pytest.mark.parametrize("method", ["map", "laplace", "mle"])
@pytest.mark.parametrize("neighbours", [N - 1, 500])
def test_a_fit_with_all_neighbours_is_the_dense_fit(method, neighbours):
    exact, near = (
        quiet_fit(X, Y[:, 0], GaSP(neighbours=m), method=method) for m in (None, neighbours)
    )
    assert near.ranges == pytest.approx(exact.ranges, rel=1e-6)
    assert near.predict(NEW).mean == pytest.approx(exact.predict(NEW).mean, rel=1e-7)
    assert near.predict(NEW).sd == pytest.approx(exact.predict(NEW).sd, rel=1e-5)
    assert near.loo(refit=False).rmse == pytest.approx(exact.loo(refit=False).rmse, rel=1e-5)


def test_threads_and_tasks_do_not_change_the_density(monkeypatch):
    whole = density_of("scales", 5)
    expected = whole(whole.start)
    monkeypatch.setattr(vecchia, "sets_in_a_task", lambda *_: 2)
    monkeypatch.setattr(vecchia, "_TASKS_AT_ONCE", 4)
    gps = (whole.gp.arranged(whole.gp.arrangement, vecchia.Threads(count)) for count in (1, 3))
    one, three = (CompiledDensity(gp, True)(whole.start) for gp in gps)
    assert one[0] == three[0] == expected[0]
    assert np.array_equal(one[1], three[1])
    assert one[1] == pytest.approx(expected[1])


@given(st.integers(1, 4), st.integers(2, 120), st.integers(1, 30), st.integers(0, 99))
def test_earlier_neighbours_are_those_of_a_full_search(d, n, count, seed):
    places, count = np.random.default_rng(seed).random((n, d)), min(count, n - 1)
    gaps = cdist(places, places)
    expected = [np.argsort(gaps[i, :i])[:count] for i in range(count, n)]
    assert np.array_equal(np.vstack(list(earlier_neighbours(places, count))), expected)


def test_the_order_of_many_runs_is_nearly_maximin():
    places = np.random.default_rng(0).random((12_000, 2))
    order = maximin_order(places)
    assert np.array_equal(np.sort(order), np.arange(len(places)))
    for count in (100, 2000, 3000, 6000):
        tree = KDTree(places[order[:count]])
        closest_pair, widest_gap = (
            tree.query(tree.data, 2)[0][:, 1].min(),
            tree.query(places)[0].max(),
        )
        assert closest_pair > 0.25 * widest_gap


def test_a_backbone_is_an_exact_fit_to_a_subset_which_the_neighbours_correct():
    X, new = cube(600, 4), cube(200, 4, 1)
    y, truth = (np.sin(3 * each).sum(axis=1) for each in (X, new))
    fit = mode(X, y, ranges=2.0, neighbours=8)._record.mixtures[0].fits[0]

    def predicted(backbone, share=1.0):
        gp = fit.gp.arranged(Arrangement(fit.scaled_estimate, backbone, share))
        return Predictor(gp, "map", fit.scaled_estimate).predict(Sites.of(gp, new), True)[0][:, 0]

    alone, corrected, backbone = predicted(0), predicted(300), predicted(300, 0.0)
    assert np.std(corrected - truth) < min(np.std(alone - truth) / 3, np.std(backbone - truth))
    rows = np.argsort(np.random.default_rng(6).random(600))[:300]
    assert backbone == pytest.approx(mode(X[rows], y[rows], ranges=2.0).predict(new).mean, abs=1e-6)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"neighbours": 0}, "neighbours must be"),
        ({"neighbours": 2.5}, "neighbours must be"),
        ({"prior": "reference"}, "reference prior is defined on"),
        ({"nugget": "lower_bound"}, "lower-bound nugget"),
        ({"nugget": nuggets.Fixed(0.1, interpolate=True)}, "nugget that interpolates"),
        ({"max_range": "conditioning"}, "conditioning"),
        ({"kernel": lambda X: None}, "kernel function has none"),
    ],
)
def test_settings_that_need_the_whole_matrix_are_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        GaSP(**{"neighbours": 5} | settings)


def test_methods_and_diagnostics_that_need_it_are_refused():
    for method in ("cv", "variogram"):
        with pytest.raises(ValueError, match="cannot go with neighbours"):
            bgasp.fit(X, Y[:, 0], GaSP(neighbours=5), method=method)
    with pytest.raises(ValueError, match="never forms"):
        bgasp.diagnostics.xi_measures(mode(X, Y[:, 0], neighbours=5))
