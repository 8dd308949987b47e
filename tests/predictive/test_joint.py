"""Errors across outputs and across points."""

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgasp import GaSP
from bgasp._data.positions import positions
from tests.curves import NEW, curve, curve_emulator
from tests.support import correlation, cube, differences, ignore_concerns, mode, quiet_fit

PLAIN = {"mode": "FAST_COMPILE"}
X = cube(20, 2)
pytestmark = ignore_concerns


def wave(X):
    return np.sin(5 * X[:, 0] * X[:, 1]) + X[:, 0]


def three(X):
    return np.c_[wave(X), 3 - 2 * wave(X) + 0.05 * np.cos(7 * X[:, 0]), np.exp(np.sin(8 * X[:, 1]))]


@pytest.fixture(scope="module")
def emulator():
    return quiet_fit(X, three(X), GaSP(), draws=20)


def neighbours(errors):
    return np.diag(np.corrcoef(errors.reshape(-1, errors.shape[-1]).T), 1)


@pytest.mark.slow
def test_neighbouring_outputs_err_together_as_they_really_do():
    emulator = curve_emulator()
    prediction, paths = emulator.predict(NEW), emulator.simulate(NEW, 100)
    real = neighbours(curve(NEW).to_numpy() - prediction.mean).mean()
    assert neighbours(paths - prediction.mean).mean() == pytest.approx(real, abs=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_a_common_trend_does_not_make_independent_noise_alike(seed):
    U = cube(40, 2, seed)
    Y = 3 * U[:, :1] + U[:, 1:] + 0.1 * np.random.default_rng(seed).standard_normal((40, 10))
    paths = mode(U, Y, nugget="estimate", shared=True).simulate(NEW[:1], 4000)
    assert abs(neighbours(paths)).mean() < 0.15


@pytest.mark.parametrize(
    ("model", "more"),
    [
        (GaSP(shared=True), {"method": "map"}),
        (GaSP(), {"method": "mle"}),
        (GaSP(transform="estimate", nugget="estimate"), {"draws": 20, "output_bounds": (0, None)}),
    ],
    ids=["one t", "normal", "bent and bounded"],
)
def test_each_output_keeps_its_own_intervals(model, more):
    emulator = quiet_fit(X, np.c_[np.exp(three(X)), np.ones(20)], model, **more)
    paths, prediction = emulator.simulate(NEW[:6], 6000), emulator.predict(NEW[:6])
    for p in (0.03, 0.3, 0.9):
        shares = (paths <= prediction.quantile(p))[..., :3].mean(axis=0)
        assert shares == pytest.approx(p, abs=4.5 * np.sqrt(p * (1 - p) / 6000))
    assert (paths[..., 3] == 1).all()


def test_outputs_that_mirror_each_other_err_in_opposite_ways(emulator):
    real = neighbours(three(NEW) - emulator.predict(NEW).mean)
    assert real[0] < -0.8
    assert neighbours(emulator.simulate(NEW[:1], 2000))[0] == pytest.approx(real[0], abs=0.15)


def test_paths_pass_through_the_runs_and_repeat_at_a_repeated_point(emulator):
    paths = emulator.simulate(np.r_[X[:2], NEW[:1], NEW[:1]], 5)
    assert (paths[:, :2] == three(X)[:2]).all()
    assert (paths[:, 2] == paths[:, 3]).all()


def test_one_outputs_covariance_is_the_textbooks():
    fitted, points = mode(X, wave(X), ranges=0.4, trend="zero"), NEW[:4]
    R, r = correlation(X, X, np.full(2, 0.4)), correlation(points, X, np.full(2, 0.4))
    spread = correlation(points, points, np.full(2, 0.4)) - r @ np.linalg.solve(R, r.T)
    V = fitted.symbolic(points, joint=True)[1].eval(**PLAIN)
    assert pytest.approx(fitted.variance * spread * 20 / 18, rel=1e-5, abs=1e-10) == V


def test_the_symbolic_covariance_is_that_of_the_paths(emulator):
    points = NEW[0] + [[0, 0], [0.03, 0], [0, -0.1]]
    mean, V = (each.eval(**PLAIN) for each in emulator.symbolic(points, joint=True))
    sd, paths = emulator.predict(points).sd.ravel(), emulator.simulate(points, 20_000)
    assert mean == pytest.approx(emulator.predict(points).mean)
    assert V.diagonal() == pytest.approx(sd**2)
    assert V / np.outer(sd, sd) == pytest.approx(np.corrcoef(paths.reshape(-1, 9).T), abs=0.05)
    assert emulator.symbolic(points[0], joint=True)[1].eval(**PLAIN).shape == (3, 3)


@pytest.mark.parametrize("backend", ["FAST_COMPILE", pytest.param("NUMBA", marks=pytest.mark.slow)])
def test_the_covariance_has_a_gradient(emulator, backend):
    x, weights = pt.dmatrix(), np.random.default_rng(0).normal(size=(9, 9))
    total = (emulator.symbolic(x, joint=True)[1] * weights).sum()
    function = pytensor.function([x], [total, pt.grad(total, x)], mode=backend)
    at = (NEW[0] + [[0, 0], [0.03, 0], [0, -0.1]]).ravel()
    expected = differences(lambda x: function(x.reshape(3, 2))[0], at)
    assert function(at.reshape(3, 2))[1].ravel() == pytest.approx(expected, rel=2e-3)


@pytest.mark.slow
def test_a_blends_symbolic_variance_and_its_gradient_are_the_predictions():
    emulator, x = curve_emulator(), pt.dvector()
    variance = emulator.symbolic(x)[1]
    found = pytensor.function([x], [variance, pt.grad(variance.sum(), x)], **PLAIN)(NEW[0])
    assert found[0] == pytest.approx(emulator.predict(NEW[:1]).sd[0] ** 2)
    expected = differences(lambda x: (emulator.predict([x]).sd ** 2).sum(), NEW[0], 1e-4)
    assert found[1] == pytest.approx(expected, rel=1e-3)


def test_joint_implausibility_is_the_mahalanobis_distance(emulator):
    observed, noise = three(NEW[:1])[0], 1e-4 * (np.eye(3) + 0.5)
    mean, V = (each.eval(**PLAIN) for each in emulator.symbolic(NEW[1], joint=True))
    expected = np.sqrt((mean - observed) @ np.linalg.solve(V + noise, mean - observed))
    shuffled = pd.DataFrame(noise, emulator.outputs, emulator.outputs).iloc[::-1]
    for variance in (noise, shuffled):
        found = emulator.implausibility(NEW[1:2], observed, variance, joint=True)
        assert found == pytest.approx([expected], rel=1e-6)
    alone = [emulator.implausibility(NEW[:3], {"y2": 1.0}, 0.01, joint=j) for j in (True, False)]
    assert alone[0] == pytest.approx(alone[1])


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"joint": True, "rank": 2}, "cannot go with rank"),
        ({"variance": np.eye(3)}, "needs joint=True"),
        ({"joint": True, "variance": np.eye(2)}, "each of 3 observed outputs"),
        ({"joint": True, "variance": -np.eye(3)}, "positive semi-definite"),
    ],
)
def test_a_wrong_joint_implausibility_is_refused(emulator, more, message):
    with pytest.raises(ValueError, match=message):
        emulator.implausibility(NEW, [0, 1, 2], **more)


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=8, unique=True), st.booleans())
def test_outputs_named_by_rising_or_falling_numbers_lie_at_them(numbers, falling):
    numbers = sorted(numbers, reverse=falling)
    assert positions([f"co2 at t={each!r}" for each in numbers])[0].tolist() == numbers


@pytest.mark.parametrize("names", [["a", "b", "c"], ["y2", "y1", "y3"], ["c1_1", "c1_2", "c2_1"]])
def test_other_outputs_are_counted(names):
    assert positions(names)[0].tolist() == [1, 2, 3]
