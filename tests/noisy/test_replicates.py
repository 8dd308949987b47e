"""Sites with their means and scatter, against the same runs one by one."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bgasp import GaSP, priors
from bgasp._data.run_checks import check_runs
from bgasp._inference.cross_validation import CrossValidation
from bgasp._inference.density import CompiledDensity
from bgasp._inference.methods import fit_gp
from bgasp._inference.result import Options
from bgasp._process.deletion import LeftOut
from bgasp._process.gp import GaussianProcess
from bgasp._process.predictor import Predictor, Sites
from tests.support import correlation, cube, differences, log_integrated

RNG = np.random.default_rng(0)
SITES = RNG.permutation(np.repeat(np.arange(12), RNG.integers(1, 6, 12)))
X = cube(12, 2)[SITES]
Y = 3 + np.c_[np.sin(4 * X[:, 0]) + X[:, 1], np.prod(X, 1)] + RNG.normal(0, 0.2, (len(X), 2))
NOISE = 0.01 + 0.01 * (SITES % 3) + 0.01 * (np.arange(len(X)) == 4)
PRIORS = [
    "jointly_robust", "reference", "log_uniform", "flat", priors.Reference("range"),
    priors.JointlyRobust(scale="mean_distance"),
]  # fmt: skip
CASES = {
    "plain": {},
    "fixed": {"nugget": 0.05},
    "shared": {"shared": True},
    "log": {"transform": "log"},
    "learned": {"transform": "estimate"},
    "isotropic": {"structure": "isotropic"},
    "stepwise": {"trend": "stepwise"},
    "linear": {"trend": "linear", "structure": "anova"},
    "known": {},
    "known alone": {"nugget": 0.0},
    "varying": {"nugget": "varying", "transform": "estimate"},
}


def both(case, **settings):
    runs = check_runs(X, Y if case == "shared" else Y[:, 0], NOISE if "known" in case else None)
    model = GaSP(**{"nugget": "estimate"} | CASES[case] | settings)
    assert len(runs.X) <= 13 < len(X)
    return GaussianProcess(model, runs), GaussianProcess(model, runs.one_by_one())


def test_the_likelihood_equals_the_textbook_one_of_all_the_runs():
    gp, _ = both("plain")
    scaled = gp.parameters.to_scaled({"ranges": np.array([0.4, 0.9]), "nugget": 0.07})
    R = correlation(X, X, np.array([0.4, 0.9])) + 0.07 * np.eye(len(X))
    expected = log_integrated(R, np.ones((len(X), 1)), Y[:, 0])
    assert gp.log_likelihoods(scaled)[0] + gp.log_jacobian() == pytest.approx(expected)


@pytest.mark.parametrize("prior", PRIORS, ids=str)
@pytest.mark.parametrize("case", CASES)
def test_the_density_its_gradient_and_predictions_are_those_of_all_the_runs(case, prior):
    pair = both(case, prior=prior)
    ours, dense = (CompiledDensity(each, True) for each in pair)
    free = ours.start + 0.3 * np.random.default_rng(1).standard_normal(len(ours.start))
    free[ours.gp.parameters.part("nugget")] = -3.0
    assert ours(free)[1] == pytest.approx(dense(free)[1], rel=1e-6, abs=1e-7)
    assert ours(free)[1] == pytest.approx(differences(ours.value, free), rel=1e-4, abs=1e-5)
    # The information is only a guide, and a learned scale's lacks a small part.
    slack = 0.05 if ours.gp.learns_output_scale else 1e-5
    assert ours.information(free) == pytest.approx(dense.information(free), rel=slack, abs=1e-7)
    gaps = [ours.value(at) - dense.value(at) for at in (free, free + 0.3)]
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-7)
    found, expected = (
        Predictor(gp, "map", ours.scaled(free)).predict(Sites.of(gp, cube(5, 2, 1)), False)
        for gp in pair
    )
    assert np.array(found) == pytest.approx(np.array(expected), rel=1e-7)


@pytest.mark.parametrize("method", ["mle", "cv", "variogram"])
def test_the_plug_in_estimates_are_those_of_all_the_runs(method):
    pair = both("isotropic", trend="linear")
    if method == "cv":
        ours, dense = (CrossValidation(replace_prior(each)) for each in pair)
        assert ours(ours.start + 1)[1] == pytest.approx(dense(ours.start + 1)[1], rel=1e-5)
    found, expected = (
        fit_gp(gp, method, Options()).predictor().predict(Sites.of(gp, cube(5, 2, 1)), False)
        for gp in pair
    )
    assert np.array(found) == pytest.approx(
        np.array(expected), rel=1e-2 if method == "cv" else 2e-3
    )


def replace_prior(gp):
    return GaussianProcess(replace(gp.model, prior="log_uniform"), gp.runs)


@given(st.integers(0, 11), st.sampled_from(["plain", "log", "varying"]))
def test_a_site_that_is_left_out_has_the_density_of_all_its_runs_given_the_others(site, case):
    gp, _ = both(case, **{"transform": None} if case == "varying" else {})
    scaled = CompiledDensity(gp, True).scaled(gp.parameters.start + 0.2)
    scaled = gp.parameters.replace(scaled, nugget=0.05)
    own, predictor = gp.runs.observed.sites == site, Predictor(gp, "map", scaled)
    z, U = (
        gp.output_scale.forward(gp.runs.observed.values)[:, 0],
        gp.design.U[:, gp.runs.observed.sites],
    )
    R = gp.solver.correlations(np.ascontiguousarray(U), scaled)[:, gp.runs.observed.sites]
    R += np.diag(predictor.noise_at(Sites.of(gp, X))) + 1e7
    weights = np.linalg.solve(R[~own][:, ~own], R[~own][:, own])
    df, rest = (~own).sum() - 1, z[~own] - z[~own].mean()
    shape = (
        (R[own][:, own] - R[own][:, ~own] @ weights)
        * (rest @ np.linalg.solve(R[~own][:, ~own], rest))
        / df
    )
    expected = stats.multivariate_t(z[~own].mean() + rest @ weights, shape, df).logpdf(z[own])
    expected += gp.output_scale.log_jacobian(gp.runs.observed.values[own]).sum()
    found = LeftOut.of([predictor]).log_density_of_runs()[site, 0]
    assert found == pytest.approx(expected, abs=0.02, rel=0.01)
