"""The automatic emulator between the runs, where leaving runs out cannot see."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import qmc

import bgasp
from bgasp import GaSP
from bgasp._data.run_checks import check_runs
from bgasp._process.transforms import output_scale
from tests.support import cube, differences, mode, quiet_fit, rmse

NEW = cube(1000, 2, seed=99)
PEAKED = {
    "ridge": lambda X: np.exp(-200 * (X[:, 1] - 0.5 - 0.25 * np.sin(6 * X[:, 0] ** 2)) ** 2),
    "stripes": lambda X: np.exp(-60 * np.cos(5 * X[:, 0] + 3 * X[:, 1] ** 2) ** 2),
    "ring": lambda X: np.exp(-400 * (np.linalg.norm(X - 0.5, axis=1) - 0.3) ** 2),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PEAKED)
@pytest.mark.parametrize("method", ["laplace", "map"])
@pytest.mark.study
def test_a_peaked_function_is_never_predicted_wildly(name, method):
    function = PEAKED[name]
    for seed in range(6):
        X = cube(30, 2, seed)
        emulator, truth = quiet_fit(X, function(X), method=method), function(NEW)
        # The guard judges a member by its draws, so it holds a mode less tightly.
        limit = 2.5 if method == "map" else 2
        assert rmse(emulator, NEW, truth) < limit * rmse(mode(X, function(X)), NEW, truth)
        assert emulator.predict(NEW).sd.max() < 100 * np.ptp(function(X))


@pytest.mark.slow
@pytest.mark.parametrize("draws", [None, 64])
def test_a_draw_that_switches_an_active_input_off_does_not_carry_the_mean(draws):
    def population(X):
        room, time = 0.5 + X[:, 1], 12 * 94 / 99
        return room * expit((0.5 + X[:, 0]) * time - np.log(1000 * room - 1)) / 5.5 ** X[:, 2]

    X, new = qmc.LatinHypercube(3, seed=0).random(30), cube(500, 3, seed=1)
    for seed in range(4):
        emulator = quiet_fit(X, population(X), seed=seed, draws=draws)
        assert rmse(emulator, new, population(new)) < 0.01 * population(new).std()


def test_a_real_peak_between_the_runs_is_found():
    def peak(X):
        return np.exp(-150 * ((X - [0.43, 0.61]) ** 2).sum(axis=1))

    X = cube(40, 2)
    X = X[peak(X) < 0.05]
    assert quiet_fit(X, peak(X)).predict([0.43, 0.61]).mean == pytest.approx(1, rel=0.01)


def test_a_logarithm_that_is_sure_is_followed_far_past_the_runs():
    X = cube(25, 3)
    emulator = quiet_fit(X, np.exp(X @ [9, 4, -2]))
    assert emulator.predict([1.1, 1.1, 0]).mean == pytest.approx(np.exp(14.3), rel=0.01)


def test_one_model_that_overshoots_says_so():
    X = cube(30, 2)
    with pytest.warns(bgasp.EmulatorWarning, match="overshoots between the runs"):
        bgasp.fit(X, PEAKED["stripes"](X), GaSP(transform="log"), method="map")


@pytest.mark.slow
def test_a_doubtful_logarithm_stays_tame_through_saving_and_updating(tmp_path):
    X, function = cube(30, 2), PEAKED["stripes"]
    models = [GaSP(transform="log"), GaSP(transform="log", kernel="matern32")]
    emulator = quiet_fit(X, function(X), models, method="map")
    untamed = mode(X, function(X), transform="log").predict(NEW).mean
    emulator.save(tmp_path / "a.nc")
    loaded, mean = bgasp.load(tmp_path / "a.nc"), emulator.predict(NEW).mean
    assert loaded.predict(NEW).mean == pytest.approx(mean)
    grown = loaded.update(NEW[:1], function(NEW[:1]), refit=False)
    assert max(mean.max(), grown.predict(NEW).mean.max()) < untamed.max() / 4

    highest = NEW[np.argmax(mean)]
    slopes = differences(lambda x: emulator.predict(x).mean[0], highest, 1e-6)
    assert emulator.gradient(highest)[0] == pytest.approx(slopes, rel=1e-4)
    prediction = emulator.predict(highest)
    below = emulator.simulate(highest, 4000) < prediction.quantile(0.8)
    assert below.mean() == pytest.approx(0.8, abs=0.03)


@given(st.floats(1, 50), st.floats(1e-30, 1e3))
def test_a_straightened_logarithm_has_its_inverse_and_its_jacobian(headroom, value):
    scale, y = output_scale("log", check_runs([0, 1], [0.1, 2]), 0.0, headroom), np.array([value])
    assert scale.back(scale.forward(y)) == pytest.approx(y, rel=1e-12, abs=0)
    slope = differences(lambda step: scale.forward(y * (1 + step))[0], np.zeros(1)) / y
    assert scale.log_jacobian(y) == pytest.approx(np.log(slope), abs=1e-5)
    assert (scale.forward(y) == pytest.approx(np.log(y), abs=1e-12)) or value > 2 * headroom
