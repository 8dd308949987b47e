"""What a PyMC user does with a model, before and after sampling it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.model_graph import ModelGraph
from scipy import stats

from bgasp import GaSP, distributions
from bgasp.distributions import Marginal
from tests.support import correlation, cube, draws_as_idata, log_integrated, projected_precision

X = cube(8, 2) * [3.0, 200.0]
Y = 40 + 7 * np.sin(2 * X[:, 0]) + (X[:, 1] / 50) ** 2
RANGES = np.array([1.0, 90.0])
R = correlation(X, X, RANGES)
PLAIN = {"mode": "FAST_COMPILE"}
pytestmark = pytest.mark.floors


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["jointly_robust", "log_uniform"])
def test_the_model_has_a_graph(prior):
    model = GaSP(prior=prior).pymc_model(X, Y)
    assert "Marginal" in pm.model_to_graphviz(model).source
    assert ModelGraph(model).make_compute_graph()["y"] == {prior}


@pytest.mark.slow
def test_prior_and_posterior_predictive_draws_are_made():
    with GaSP().pymc_model(X, Y):
        prior = pm.sample_prior_predictive(20, random_seed=0)
        known = draws_as_idata(jointly_robust=np.tile(1 / RANGES, (1, 30, 1)))
        after = pm.sample_posterior_predictive(known, progressbar=False, random_seed=0)
    assert prior.prior_predictive["y"].shape == (1, 20, 8)
    assert after.posterior_predictive["y"].std("draw").min() > 0


@pytest.mark.slow
def test_an_integrated_trend_and_variance_are_drawn_given_the_runs():
    with pm.Model():
        y = Marginal("y", X, ranges=RANGES, observed=Y)
    draws, ones = pm.draw(y, 8000, 0, **PLAIN), np.ones(8)
    weights = np.linalg.solve(R, ones)
    variance = Y @ projected_precision(R, ones[:, None]) @ Y / (8 - 1 - 2)
    assert draws.mean(axis=0) == pytest.approx([weights @ Y / weights.sum()] * 8, abs=0.5)
    assert np.cov(draws.T) / variance == pytest.approx(R + 1 / weights.sum(), abs=0.1)


def test_a_mean_and_a_variance_give_the_normal_density_and_its_draws():
    settings = {"ranges": RANGES, "nugget": 0.1, "variance": 4.0, "mean": lambda X: 2 * X[:, 0]}
    y = Marginal(None, X, **settings)
    normal = stats.multivariate_normal(2 * X[:, 0], 4 * (R + 0.1 * np.eye(8)))
    assert pm.logp(y, Y).eval(**PLAIN) == pytest.approx(normal.logpdf(Y), rel=1e-10)
    draws = pm.draw(y, 4000, 0, **PLAIN)
    assert draws.mean(axis=0) == pytest.approx(normal.mean, abs=0.12)
    assert np.cov(draws.T) == pytest.approx(normal.cov, abs=0.3)


def test_a_mean_goes_with_an_integrated_trend_and_variance():
    slope = pt.dscalar()
    logp = pm.logp(Marginal(None, X, ranges=RANGES, mean=slope * X[:, 0], trend="constant"), Y)
    expected = [log_integrated(R, np.ones((8, 1)), Y - b * X[:, 0]) for b in (3, 3 + 1e-6)]
    assert logp.eval({slope: 3.0}, **PLAIN) == pytest.approx(expected[0])
    by_slope = pt.grad(logp, slope).eval({slope: 3.0}, **PLAIN)
    assert by_slope == pytest.approx(np.diff(expected)[0] / 1e-6, rel=1e-4)


def test_without_runs_an_improper_process_has_no_draws():
    with pytest.raises(NotImplementedError, match="only given observed outputs"):
        pm.draw(Marginal(None, X, ranges=RANGES), **PLAIN)


@pytest.mark.parametrize(
    ("wrong", "right"),
    [("nuget", "nugget"), ("cov_func", "kernel"), ("sigma", "nugget"), ("ls", "ranges")],
)
def test_an_unknown_keyword_is_refused_and_the_right_one_named(wrong, right):
    with pm.Model(), pytest.raises(TypeError, match=f"no keyword '{wrong}'; use {right}="):
        Marginal("y", X, ranges=1.0, observed=Y, **{wrong: 0.1})


def test_a_prior_refuses_an_unknown_keyword_too():
    with pm.Model(), pytest.raises(TypeError, match="use nugget="):
        distributions.JointlyRobust("prior", X, nuget="estimate")


@pytest.mark.parametrize("length", [4, 16])
def test_data_may_change_its_values_and_not_its_length(length):
    with pm.Model() as model:
        Marginal("y", X, ranges=RANGES, observed=pm.Data("data", Y))
        logp = model.compile_logp(**PLAIN)
        pm.set_data({"data": Y**2})
        assert logp({}) == pytest.approx(log_integrated(R, np.ones((8, 1)), Y**2))
        pm.set_data({"data": np.resize(Y, length)})
        with pytest.raises(ValueError, match="a value for each of its 8 runs"):
            logp({})


def test_inputs_that_could_change_are_refused():
    with pm.Model(), pytest.raises(ValueError, match=r"not pm\.Data"):
        Marginal("y", pm.Data("X", X), ranges=1.0, observed=Y)


@pytest.mark.slow
@pytest.mark.study
def test_a_batch_of_values_has_a_density_for_each():
    batch = Y * np.random.default_rng(0).uniform(1, 2, (2, 3, 8))
    found = pm.logp(Marginal(None, X, ranges=RANGES), batch).eval(**PLAIN)
    expected = [[log_integrated(R, np.ones((8, 1)), y) for y in row] for row in batch]
    assert found == pytest.approx(np.array(expected))
    prior, values = distributions.JointlyRobust(None, X), np.array([[1, 0.1], [2, 0.01]])
    each = [pm.logp(prior, value).eval(**PLAIN) for value in values]
    assert pm.logp(prior, values).eval(**PLAIN) == pytest.approx(np.array(each))
