import numpy as np
import pymc as pm
import pytest
from scipy import stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import bgasp
from bgasp import GaSP, studies
from bgasp.studies import FromProcess
from tests import support

TRUTH = FromProcess(GaSP(ranges=0.4), 8, 1, points=10)
KNOWN = GaussianProcessRegressor(kernels.Matern(0.4, "fixed", nu=2.5), alpha=1e-13)
FIGURES = ["coverage", "exact_coverage", "length", "interval_score", "rmse", "log_score"]


def kriging(law):
    def fit(X, y, seed):
        def at(points):
            R, r = support.correlation(X, X, 0.4), support.correlation(points, X, 0.4)
            spread = support.correlation(points, points, 0.4) - r @ np.linalg.solve(R, r.T)
            return law(r @ np.linalg.solve(R, y), spread)

        return at

    return fit


@pytest.mark.slow
def test_the_true_process_has_the_same_figures_however_it_is_given():
    ways = {
        "regressor": KNOWN,
        "pipeline": make_pipeline(FunctionTransformer(), KNOWN),
        "fitted": lambda X, y, seed: KNOWN.__class__(**KNOWN.get_params(False)).fit(X, y),
        "joint": kriging(lambda m, S: stats.multivariate_normal(m, S, allow_singular=True)),
        "frozen": kriging(lambda m, S: stats.norm(m, np.diag(S) ** 0.5)),
        "column": kriging(lambda m, S: stats.norm(m[:, None], np.diag(S)[:, None] ** 0.5)),
    }
    if hasattr(stats, "Normal"):
        ways["new"] = kriging(lambda m, S: stats.Normal(mu=m, sigma=np.diag(S) ** 0.5))
    found = studies.summary(studies.coverage(ways, TRUTH, 40, workers=1), 0.7)
    np.testing.assert_allclose(found[FIGURES], found[FIGURES].iloc[[0] * len(ways)], rtol=1e-3)
    assert found["exact_coverage"].tolist() == pytest.approx([0.7] * len(ways), abs=1e-3)
    joint = found["simultaneous_coverage"]
    assert (joint[:4].tolist(), joint[4:].count()) == (pytest.approx([0.7] * 4, abs=0.2), 0)
    assert not hasattr(KNOWN, "X_train_")


def test_a_function_that_returns_an_emulator_has_all_the_figures():
    def mine(X, y, seed):
        emulator = bgasp.fit(X, y, GaSP(), method="mle", seed=seed)
        X[:], y[:] = 0, 0
        return emulator

    result = studies.coverage({"mine": mine, "ours": (GaSP(), "mle")}, TRUTH, 3, workers=1)
    for name in ("rmse", "parameter_bias", "replicate_simultaneous_level"):
        np.testing.assert_allclose(result[name][0], result[name][1], rtol=0.02)


@pytest.mark.study
@pytest.mark.slow
def test_any_pymc_model_is_a_candidate():
    def mine(X, y, seed):
        with pm.Model() as model:
            ranges, variance = pm.LogNormal("ranges", -1, 0.1), pm.LogNormal("variance", 0, 0.1)
            bgasp.distributions.Marginal("y", X, ranges=ranges, variance=variance, observed=y)
            idata = pm.sample(600, tune=200, chains=2, cores=1, random_seed=seed, progressbar=False)
        return bgasp.from_pymc(model, idata)

    result = studies.coverage({"mine": mine}, TRUTH, 1, workers=1)
    assert (abs(result["parameter_bias"]) < 0.3).all()
    assert result["parameter_coverage"].sel(level=0.99).values.tolist() == [[1, 1]]
    assert result["r_hat"] < 1.01


def test_a_method_without_intervals_has_an_error_and_nothing_else():
    ways = {
        "forest": RandomForestRegressor(3),
        "mean": lambda X, y, seed: lambda points: np.full(len(points), y.mean()),
    }
    first, again = (studies.coverage(ways, TRUTH, 2, workers=1) for _ in range(2))
    assert first.identical(again)
    assert studies.summary(first)[FIGURES].count().tolist() == [0, 0, 0, 0, 2, 0]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda X, y, seed: 1 / 0, "ZeroDivisionError"),
        (lambda X, y, seed: None, "must return an Emulator, or a function"),
        (lambda X, y, seed: lambda points: (points, points), "such as scipy.stats.norm"),
        (lambda X, y, seed: lambda points: stats.norm(y), "must predict 10 points by 1 output"),
        (lambda X, y, seed: lambda points: stats.norm(0, -1), "NaN or infinite"),
    ],
)
def test_a_candidate_that_goes_wrong_is_a_failed_replicate(function, message):
    with pytest.warns(bgasp.EmulatorWarning, match=f"bad failed in 2 of 2 .*{message}"):
        result = studies.coverage({"bad": function, "good": KNOWN}, TRUTH, 2, workers=1)
    assert result["failed"].values.tolist() == [2, 0]


@pytest.mark.parametrize(
    ("candidates", "truth", "message"),
    [
        ({"a": lambda X, y: None}, TRUTH, r"'a' must be a function of \(X, y, seed\)"),
        ({"a": GaussianProcessRegressor}, TRUTH, "give one of its instances"),
        ({1: None, "1": None}, TRUTH, "two names in candidates"),
        ({"a": None}, {}, "truth must be a dict of one or more"),
        ({"a": None}, {"x": np.sin}, "truth must be a FromProcess"),
    ],
)
def test_what_could_never_work_is_refused_at_once(candidates, truth, message):
    with pytest.raises((TypeError, ValueError), match=message):
        studies.coverage(candidates, truth)


@pytest.mark.parametrize(("factor", "passes"), [(1.0, True), (0.4, False)])
def test_sbc_ranks_a_new_output_for_a_method_that_only_predicts(factor, passes):
    model = GaSP(prior=bgasp.priors.LogUniform((0.399, 0.401)), trend="zero")

    def method(X, y, seed):
        variance = y @ np.linalg.solve(support.correlation(X, X, 0.4), y) / len(y)
        law = kriging(lambda m, S: stats.t(len(y), m, factor * (variance * np.diag(S)) ** 0.5))
        return law(X, y, seed)

    result = studies.sbc(model, support.cube(6, 1), method, 150, workers=1)
    assert (result["quantity"].values.tolist(), result["passed"]) == (["new output"], passes)
