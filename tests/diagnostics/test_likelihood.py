import itertools

import numpy as np
import pytest
from scipy import stats

from bgasp import GaSP, diagnostics, simulators
from bgasp._inference.nonnormality import KassSlate
from tests import support
from tests.support import PAPERS, cube, differences, quiet_fit

NAGY = PAPERS["nagy"]
FBI = GaSP(kernel="gaussian", trend="zero", prior="log_uniform")
X = cube(50, 2) * [1, 10]
y = 3 + np.sin(7 * X[:, 0]) * np.cos(0.6 * X[:, 1]) + np.random.default_rng(0).normal(0, 0.2, 50)


def joint(logs):
    """The normal log density at the best constant, in log ranges, log nugget and log variance."""
    R = support.correlation(X, X, np.exp(logs[:2])) + np.exp(logs[2]) * np.eye(len(X))
    weights = np.linalg.solve(R, np.ones(len(X)))
    mean = np.full(len(X), weights @ y / weights.sum())
    return stats.multivariate_normal(mean, np.exp(logs[3]) * R).logpdf(y)


@pytest.fixture(scope="module")
def fitted():
    emulator = quiet_fit(X, y, GaSP(nugget="estimate"), method="mle")
    centre = np.log([*emulator.ranges, emulator.nugget, emulator.variance])
    information = -differences(lambda at: differences(joint, at, 1e-3), centre, 1e-3)
    return diagnostics.Likelihood(emulator), centre, information


def test_wald_intervals_come_from_the_observed_information(fitted):
    likelihood, centre, information = fitted
    covariance, table = np.linalg.inv(information), likelihood.wald_intervals(0.9)
    assert likelihood.covariance.to_numpy() == pytest.approx(covariance, rel=1e-3)
    ends = stats.norm(centre, np.sqrt(np.diag(covariance))).interval(0.9)
    assert pytest.approx(np.exp(ends), rel=1e-3) == table[["low", "high"]].to_numpy().T
    assert table["estimate"].to_numpy() == pytest.approx(np.exp(centre))


def test_regions_invert_their_tests(fitted):
    likelihood, centre, information = fitted
    move = np.array([0.3, -0.1, 0.4, 0.5])
    first, second, nugget, variance = np.exp(centre + move)
    at = {"ranges": [first, second], "nugget": nugget}
    assert likelihood(**at, variance=variance) == pytest.approx(joint(centre + move))
    ratio = 2 * (joint(centre) - joint(centre + move))
    assert likelihood.region_level(**at, variance=variance) == pytest.approx(
        stats.chi2.cdf(ratio, 4)
    )
    wald = stats.chi2.cdf(move @ information @ move, 4)
    assert likelihood.region_level(**at, variance=variance, kind="wald") == pytest.approx(
        wald, 1e-3
    )
    subset = move[:3] @ np.linalg.solve(np.linalg.inv(information)[:3, :3], move[:3])
    assert likelihood.region_level(**at, kind="wald") == pytest.approx(
        stats.chi2.cdf(subset, 3), 1e-3
    )
    best = max(joint(np.r_[(centre + move)[:3], v]) for v in centre[3] + np.linspace(-1, 1, 401))
    profile = stats.chi2.cdf(2 * (joint(centre) - best), 3)
    assert likelihood.region_level(**at) == pytest.approx(profile, rel=1e-3)
    with pytest.raises(ValueError, match="estimates: ranges and nugget"):
        likelihood([1.0, 1.0])


def test_the_bayes_estimate_averages_the_log_variance_over_draws():
    emulator = quiet_fit(X, y, FBI, draws=50)
    logs = [
        np.log(y @ np.linalg.solve(support.correlation(X, X, ranges, "gaussian"), y) / len(y))
        for ranges in emulator.idata.posterior["ranges"].to_numpy()[0]
    ]
    assert diagnostics.log_variance(emulator) == pytest.approx(
        (np.mean(logs), np.std(logs, ddof=1))
    )


@pytest.mark.parametrize("case", NAGY["kass_slate"]["algebraic"]["cases"], ids=["two", "one"])
def test_kass_and_slates_measure_has_the_right_index_pattern(case):
    d = len(case["H"])
    indices = itertools.product("12"[:d], repeat=3)
    T = np.reshape([case["T" + "".join(sorted(index))] for index in indices], (d, d, d))
    measure = KassSlate(np.array(case["H"], float), T, np.full(d, 2.0)).measure(0)
    assert measure == pytest.approx(case["measure"], abs=1e-12)


@pytest.mark.parametrize("method", ["mle", "laplace"])
@pytest.mark.parametrize("d", [1, 2])
def test_kass_and_slates_measure_has_its_golden_values(d, method):
    case, i = NAGY["kass_slate"]["likelihood"]["cases"][d - 1], np.arange(10)
    points = np.linspace(0, 1, 5)[:, None] if d == 1 else np.column_stack([i, 3 * i % 10]) / 9
    outputs = np.sin(5 * points[:, 0]) + (d - 1) * np.cos(3 * points[:, -1])
    emulator = quiet_fit(points, outputs, FBI, method=method)
    assert emulator.ranges**-2 == pytest.approx(case["theta"], rel=1e-4)
    expected = case["measure_log"], case["best_lambda"]
    assert diagnostics.kass_slate(emulator) == pytest.approx(expected, rel=1e-4)
    assert diagnostics.kass_slate(emulator, 1).measure == pytest.approx(case["measure_theta"], 1e-4)
    chosen = quiet_fit(points, outputs, FBI, power="auto").diagnostics["power"]
    assert chosen == pytest.approx(case["best_lambda"], rel=1e-4)


@pytest.mark.parametrize("case", NAGY["lemma_3"], ids=lambda c: f"{c['n']}-{c['theta']}")
def test_sprotts_measure_has_its_golden_values(case):
    x, length, tolerance = (
        np.linspace(0, 1, case["n"]),
        case["theta"] ** -0.5,
        case["lambda_abs_tol"],
    )
    on_log, on_theta = (diagnostics.sprott(x, length, power) for power in (0, 1))
    assert on_log.best_power == pytest.approx(case["lambda_hat"], abs=tolerance)
    expected = case["enn_log"], case["enn"]
    assert (on_log.measure, on_theta.measure) == pytest.approx(expected, rel=10 * tolerance)


def test_kernels_are_ranked_by_jrse_with_the_unsuitable_last():
    x = np.linspace(0, 1, 6)
    outputs, kernels = simulators.sloped_sine(x, a=1.8), ["matern72", "rational", "gaussian"]
    table = diagnostics.choose_kernel(x, outputs, kernels, GaSP(trend="linear"))
    assert table["suitable"].tolist() == [True, False, False]
    assert table["model"].iloc[0] == GaSP(kernel="gaussian", trend="linear")
    assert table["jrse"].iloc[0] == pytest.approx(1.231232, rel=1e-3)


@pytest.mark.parametrize(
    ("diagnostic", "outputs", "method", "message"),
    [
        (diagnostics.Likelihood, y, "map", "needs a maximum of the likelihood"),
        (diagnostics.log_variance, y, "map", "needs posterior draws"),
        (diagnostics.jrse, np.column_stack([y, -y]), "map", r"pass emulator\['y1'\]"),
        (diagnostics.kass_slate, np.ones(50), "mle", "fits exactly"),
    ],
)
def test_a_diagnostic_that_does_not_apply_says_why(diagnostic, outputs, method, message):
    with pytest.raises(ValueError, match=message):
        diagnostic(quiet_fit(X, outputs, GaSP(), method=method))
