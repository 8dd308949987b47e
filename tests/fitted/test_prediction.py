import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bgasp import GaSP
from bgasp._base import arrays
from bgasp._process.conditioned import DenseConditioned
from tests import support
from tests.support import KERNELS, cube, mode, quiet_fit

X, NEW = cube(15, 2), cube(6, 2, seed=1)
y = np.exp(np.sin(5 * X[:, 0]) + X[:, 1])


@given(st.sampled_from(list(KERNELS)), st.floats(0.1, 0.6), st.floats(0, 0.1), st.booleans())
def test_a_prediction_is_the_student_t_of_universal_kriging(kernel, length, nugget, latent):
    emulator = mode(X, y, kernel=kernel, ranges=length, nugget=nugget, trend="linear")
    R, r = (support.correlation(A, X, length, kernel) for A in (X, NEW))
    H, h = (np.column_stack([np.ones(len(A)), A]) for A in (X, NEW))
    mean, spread, variance = support.kriging(R + nugget * np.eye(15), r, H, h, y)
    t = stats.t(12, mean, np.sqrt(variance * (spread + nugget * (not latent))))
    prediction, values = emulator.predict(NEW, latent), mean + 0.1
    assert prediction.mean == pytest.approx(mean)
    assert prediction.sd == pytest.approx(t.std())
    assert prediction.quantile(0.1) == pytest.approx(t.ppf(0.1))
    assert np.array(prediction.interval(0.8)) == pytest.approx(np.array(t.interval(0.8)))
    assert prediction.cdf(values) == pytest.approx(t.cdf(values))
    assert prediction.logpdf(values) == pytest.approx(t.logpdf(values))


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_mixtures_quantiles_distribution_and_density_agree(transform):
    prediction = quiet_fit(X, y, GaSP(transform=transform), draws=40).predict(NEW[:1])
    low, high = prediction.interval(0.9)
    assert (prediction.cdf(low), prediction.cdf(high)) == pytest.approx((0.05, 0.95), abs=1e-8)
    mass = integrate.quad(lambda value: np.exp(prediction.logpdf(value)[0]), low[0], high[0])[0]
    assert mass == pytest.approx(0.9, abs=1e-6)


def test_a_log_transform_is_the_emulator_of_the_logarithm():
    direct, logged = mode(X, y, transform="log").predict(NEW), mode(X, np.log(y)).predict(NEW)
    assert direct.mean == pytest.approx(np.exp(logged.mean))
    assert direct.sd == pytest.approx(np.exp(logged.mean) * np.sinh(logged.sd))
    assert direct.quantile([0.01, 0.7]) == pytest.approx(np.exp(logged.quantile([0.01, 0.7])))


def test_known_noise_gives_the_normal_of_a_heteroscedastic_process():
    noise = np.linspace(0, 0.2, 15)
    emulator = quiet_fit(X, y, GaSP(), method="map", noise=noise)
    R, r = (support.correlation(A, X, emulator.ranges) for A in (X, NEW))
    R += np.diag(noise / emulator.variance)
    mean, spread, _ = support.kriging(R, r, np.ones((15, 1)), np.ones((6, 1)), y)
    normal = stats.norm(mean, np.sqrt(emulator.variance * spread))
    assert emulator.predict(NEW).quantile(0.9) == pytest.approx(normal.ppf(0.9))


@pytest.mark.parametrize("latent", [False, True])
def test_sample_paths_have_the_joint_covariance(latent):
    emulator = mode(X, y, ranges=0.5, nugget=0.01)
    R, r = support.correlation(X, X, 0.5) + 0.01 * np.eye(15), support.correlation(NEW, X, 0.5)
    right = np.vstack([r.T, np.ones(6)])
    bordered = np.block([[R, np.ones((15, 1))], [np.ones((1, 15)), 0]])
    spread = support.correlation(NEW, NEW, 0.5) - right.T @ np.linalg.solve(bordered, right)
    covariance = emulator.variance * 14 / 12 * (spread + 0.01 * (not latent) * np.eye(6))
    errors = emulator.simulate(NEW, 40_000, latent=latent) - emulator.predict(NEW).mean
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), errors.T)
    assert whitened @ whitened.T / 40_000 == pytest.approx(np.eye(6), abs=0.035)


def test_sample_paths_of_a_mixture_follow_its_distribution():
    emulator = quiet_fit(X, y, GaSP(transform="log"), draws=50)
    below = emulator.simulate(NEW, 20_000) < emulator.predict(NEW).quantile(0.2)
    assert below.mean(axis=0) == pytest.approx(np.full(6, 0.2), abs=0.012)


def test_results_do_not_depend_on_the_chunk_size(monkeypatch):
    emulator, points = quiet_fit(X, np.c_[y, y**2], GaSP(), draws=20), cube(50, 2)
    whole = emulator.predict(points).to_frame()
    monkeypatch.setattr(arrays, "CHUNK_CELLS", 64)
    pd.testing.assert_frame_equal(emulator.predict(points).to_frame(), whole, rtol=1e-9)


def test_a_frame_keeps_the_points_index_and_marks_those_outside():
    points = pd.DataFrame({"x2": [0.5, 0.5], "x1": [0.5, 7.0]}, index=["in", "out"])
    frame = mode(X, y).predict(points).to_frame()
    assert list(frame) == ["mean", "sd", "low", "high", "outside"]
    assert frame["outside"].to_dict() == {"in": False, "out": True}


def test_no_points_give_empty_results():
    prediction = mode(X, y).predict(np.empty((0, 2)))
    assert prediction.sd.shape == prediction.interval()[0].shape == (0,)


@pytest.mark.parametrize("level", [0, 1, 95, "high"])
def test_a_level_must_be_a_probability(level):
    with pytest.raises(ValueError, match="level must be"):
        mode(X, y).predict(NEW).interval(level)


def test_each_result_of_a_prediction_uses_the_correlations_of_the_one_before(monkeypatch, currin):
    emulator, points = mode(*currin), np.random.default_rng(0).random((700, 2))
    expected, correlate, counts = emulator.predict(points), DenseConditioned.correlate, []
    sd, interval = expected.sd, emulator.predict(points).interval()

    def counting(self, A, B=None):
        counts.append(A.shape[1])
        return correlate(self, A, B)

    monkeypatch.setattr(DenseConditioned, "correlate", counting)
    prediction = emulator.predict(points)
    assert np.array_equal(prediction.mean, expected.mean)
    once = sum(counts)
    assert np.array_equal(prediction.sd, sd)
    assert np.array_equal(prediction.interval(), interval)
    assert sum(counts) == once >= len(points)
