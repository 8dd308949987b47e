import numpy as np
import pytest
from scipy import stats

import bgasp
from bgasp import GaSP, simulators
from bgasp._inference.curvature import covariance_root
from bgasp._inference.laplace import pareto_k
from tests import support
from tests.support import cube, differences, ignore_concerns, quiet_fit, runs_of

FBI = GaSP(kernel="gaussian", trend="zero", prior="log_uniform")
X = cube(14, 2)
y = np.sin(5 * X[:, 0]) + np.cos(6 * X[:, 1])


def ranges_of(emulator):
    return emulator.idata.posterior["ranges"].to_numpy()[0]


def curvature_at(log_ranges):
    def log_likelihood(logs):
        R = support.correlation(X, X, np.exp(logs), "gaussian")
        return support.log_integrated(R, np.empty((len(X), 0)), y)

    assert differences(log_likelihood, log_ranges) == pytest.approx([0, 0], abs=1e-3)
    return -differences(lambda at: differences(log_likelihood, at, 1e-3), log_ranges, 1e-3)


@pytest.mark.slow
def test_fbi_draws_from_the_normal_approximation_of_the_likelihood():
    emulator = quiet_fit(X, y, FBI, draws=4000)
    centre = np.log(emulator.ranges)
    whitened = (np.log(ranges_of(emulator)) - centre) @ np.linalg.cholesky(curvature_at(centre))
    assert whitened.mean(axis=0) == pytest.approx([0, 0], abs=0.06)
    assert np.cov(whitened.T) == pytest.approx(np.eye(2), abs=0.07)


def test_fbi_averages_400_plug_in_predictors():
    emulator, new = quiet_fit(X, y, FBI), cube(5, 2, seed=1)
    means, variances = [], []
    for ranges in ranges_of(emulator):
        R, r = (support.correlation(A, X, ranges, "gaussian") for A in (X, new))
        mean, spread, variance = support.kriging(R, r, X[:, :0], new[:, :0], y)
        means.append(mean)
        variances.append(spread * variance * 14 / 12)
    assert len(means) == 400
    prediction = emulator.predict(new)
    assert prediction.mean == pytest.approx(np.mean(means, axis=0))
    assert prediction.sd**2 == pytest.approx(np.mean(variances, axis=0) + np.var(means, axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("power", [-0.5, 0.5])
def test_a_power_makes_the_draws_normal_on_its_own_scale(power):
    emulator = quiet_fit(X, y, FBI, draws=4000, power=power)
    relative = (ranges_of(emulator) / emulator.ranges) ** (-2 * power)
    sd = 2 * abs(power) * np.sqrt(np.diag(np.linalg.inv(curvature_at(np.log(emulator.ranges)))))
    for column in ((relative - 1) / sd).T:
        assert stats.kstest(column, "norm").pvalue > 0.01


@pytest.mark.parametrize("shape", [0.1, 0.5, 1.0])
def test_pareto_k_recovers_a_known_tail(shape):
    ratios = stats.genpareto.rvs(shape, size=40_000, random_state=0)
    assert pareto_k(np.log(ratios)) == pytest.approx(shape, abs=0.15)


def test_indefinite_curvature_counts_by_its_size():
    root, curvatures = covariance_root(np.diag([-4.0, 0.25, 0.0]), 0.01)
    assert root == pytest.approx(np.diag([0.5, 2.0, 10.0]))
    assert curvatures == pytest.approx([-0.25, 0.0, 4.0])


@ignore_concerns
def test_a_flat_direction_is_reported_and_predictions_stay_sound():
    wider = np.column_stack([X, cube(14, 1, seed=3)])
    with pytest.warns(bgasp.EmulatorWarning, match='1 flat direction.*method="nuts"'):
        emulator = bgasp.fit(wider, y, FBI)
    assert emulator.diagnostics["flat_directions"] == 1
    assert np.isfinite(emulator.predict(cube(9, 3, seed=1)).interval()).all()


def test_a_good_fit_is_silent_and_has_a_small_pareto_k():
    emulator = bgasp.fit(*runs_of(simulators.currin, 40), GaSP())
    assert emulator.diagnostics["pareto_k"] < 0.7
