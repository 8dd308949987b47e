"""The automatic emulator finds the scales that someone who knew the simulator would choose."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from bgasp import GaSP, simulators
from tests.support import coverage, cube, quiet_fit, rmse, runs_of

SEEDS = (11, 12, 13)


def error(mean, truth):
    return np.sqrt(np.mean((mean - truth) ** 2)) / truth.std()


def typical(ratio):
    return np.median([ratio(seed) for seed in SEEDS])


def g(U):
    return 9 * U[:, 0] - 3 + 2 * np.sin(4 * U[:, 1]) - 2 * U[:, 2] ** 2


def kinetics(U):
    k, D, T = 10 ** (5 * U[:, 0] - 6), 10 ** (4 * U[:, 1] - 3), 280 + 80 * U[:, 2]
    y = np.log1p(1000 * k * D**-0.5 * np.exp((T - 320) / 30)) + 1 / (1 + 0.1 / D)
    return pd.DataFrame({"k": k, "D": D, "T": T}), y


@pytest.mark.slow
def test_inputs_that_were_designed_on_log_scales_are_found():
    new, truth = kinetics(cube(400, 3, 1))

    def ratio(seed):
        X, y = kinetics(cube(50, 3, seed))
        found, by_hand = quiet_fit(X, y), quiet_fit(X, y, GaSP(), log=["k", "D"])
        assert "k and D act on a log scale" in found.summary()
        return rmse(found, new, truth) / rmse(by_hand, new, truth)

    assert typical(ratio) < 1.5


@pytest.mark.slow
def test_one_zero_among_outputs_of_many_sizes_does_not_lose_the_logarithm():
    new = cube(400, 3, 1)

    def ratio(seed):
        X = cube(50, 3, seed)
        y = np.where(g(X) == g(X).min(), 0.0, np.exp(g(X)))
        by_hand = np.exp(quiet_fit(X, np.log(y + 0.001), GaSP()).predict(new).mean) - 0.001
        found = quiet_fit(X, y).predict(new).mean
        return error(found, np.exp(g(new))) / error(by_hand, np.exp(g(new)))

    assert typical(ratio) < 1.5


def test_negative_outputs_are_emulated_as_well_as_positive_ones():
    X, new = cube(50, 3, 11), cube(400, 3, 1)
    up, down = (rmse(quiet_fit(X, s * np.exp(g(X))), new, s * np.exp(g(new))) for s in (1, -1))
    assert down == pytest.approx(up, rel=0.2)


@pytest.mark.slow
def test_an_output_that_changes_sign_beside_a_long_tail_has_the_right_sign():
    new = cube(400, 3, 1)

    def wrong(seed):
        X = cube(50, 3, seed)
        mean = quiet_fit(X, 3 - np.exp(g(X)) + X[:, 1]).predict(new).mean
        return np.mean(np.sign(mean) != np.sign(3 - np.exp(g(new)) + new[:, 1]))

    assert typical(wrong) < 1.5 * 0.04


@pytest.mark.slow
def test_a_yield_that_saturates_is_as_good_as_its_logit():
    def logit(U):
        return 14 * U[:, 0] - 7 + 4 * np.sin(4 * U[:, 1]) - 4 * U[:, 2] ** 2

    new = cube(400, 3, 1)

    def ratio(seed):
        X, truth = cube(40, 3, seed), special.expit(logit(new))
        found = quiet_fit(X, special.expit(logit(X)), output_bounds=(0, 1)).predict(new).mean
        by_hand = special.expit(quiet_fit(X, logit(X), GaSP()).predict(new).mean)
        return error(found, truth) / error(by_hand, truth)

    assert typical(ratio) < 1.5


@pytest.mark.slow
def test_past_100_outputs_a_signed_one_leaves_the_others_as_they_were():
    def steps(U):
        return np.exp(g(U)[:, None] * np.linspace(0.3, 0.6, 150) + U[:, 1:2])

    X, new = cube(25, 3, 11), cube(100, 3, 1)
    alone = quiet_fit(X, steps(X)).predict(new).mean
    beside = quiet_fit(X, np.c_[steps(X), np.sin(9 * X[:, 2])]).predict(new).mean[:, :-1]
    assert error(beside, steps(new)) == pytest.approx(error(alone, steps(new)), rel=0.01)


@pytest.mark.slow
def test_four_active_inputs_are_found_among_50_with_45_runs():
    def sparse(U):
        a, b, c, d = U[:, [3, 17, 24, 48]].T
        return 4 * a + 3 * np.sin(3 * b) + 3 * c * a + 2 * d**2 + 0.02 * U.sum(axis=1)

    new, known = cube(400, 50, 1), GaSP(active=["x4", "x18", "x25", "x49"], nugget="estimate")

    def ratio(seed):
        X = cube(45, 50, seed)
        found, by_hand = quiet_fit(X, sparse(X)), quiet_fit(X, sparse(X), known)
        assert not found.inert_inputs()["inert"][list(known.active)].any()
        return rmse(found, new, sparse(new)) / rmse(by_hand, new, sparse(new))

    assert typical(ratio) < 1.5


@pytest.mark.parametrize(("name", "n"), [("borehole", 40), ("branin", 25), ("currin", 20)])
def test_a_smooth_exact_function_is_interpolated(name, n):
    X, y = runs_of(getattr(simulators, name), n, 11)
    emulator = quiet_fit(X, y)
    assert "Interpolates yes" in emulator.summary()
    assert rmse(emulator, X, y) < 1e-5 * y.std()


def drag(U):
    speed, size, viscosity, density, roughness = (1 + 9 * U).T
    reynolds = speed * size * density / viscosity
    coefficient = 24 / reynolds + 6 / (1 + reynolds**0.5) + 0.4 + 0.02 * roughness
    return coefficient * density * (speed * size) ** 2


@pytest.mark.slow
def test_a_reynolds_number_is_found_from_five_runs_an_input():
    def share(seed):
        emulator = quiet_fit(X := cube(25, 5, seed), drag(X))
        return np.dot(emulator.weights, [bool(each.direction) for each in emulator.members])

    assert typical(share) > 0.7


@pytest.mark.slow
def test_intervals_hold_where_warps_and_a_direction_bend_to_the_runs():
    def cycle(U):
        low, high = np.array([[30, 5e-3, 2e-3, 1e3, 9e4], [60, 0.02, 0.01, 5e3, 11e4]])
        mass, area, volume, spring, pressure = (low + U * (high - low)).T
        force, gas = pressure * area + 19.62 * mass - spring * volume / area, pressure * volume
        filled = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
        return np.sqrt(mass / (spring + area**2 * gas / filled**2))

    new, designs = cube(500, 5, 99), (cube(60, 5, seed) for seed in range(8))
    assert np.mean([coverage(quiet_fit(X, cycle(X)), new, cycle(new)) for X in designs]) > 0.92
