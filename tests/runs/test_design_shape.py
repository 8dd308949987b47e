"""Designs that leave something unseen."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bgasp
from bgasp import EmulatorWarning, GaSP, sensitivity, simulators
from bgasp._data.design_shape import DesignShape
from bgasp._data.kinds import Kinds
from tests.support import cube, quiet_fit


def grid(*counts):
    return np.array(list(itertools.product(*(np.linspace(0, 1, each) for each in counts))))


def shape_of(X):
    return DesignShape(X, [f"x{j + 1}" for j in range(X.shape[1])], Kinds())


def true_q2(emulator, function, d):
    new = cube(1000, d, 9)
    return 1 - np.mean((emulator.predict(new).mean - function(new)) ** 2) / function(new).var()


def smooth(X):
    return np.exp(X[:, 0]) * np.sin(2.5 * X[:, 1]) + 4 * (X[:, 2] - 0.5) ** 2 + X[:, 0] * X[:, 3]


@given(st.integers(10, 80), st.integers(1, 6), st.integers(0, 1000))
def test_a_latin_hypercube_has_no_pattern(n, d, seed):
    shape = shape_of(cube(n, d, seed))
    assert shape.warnings() == []
    assert shape.levels == {}


@given(st.integers(0, 1000), st.sampled_from([1e-6, 1.0, 1e7]))
def test_a_tie_is_found_in_any_units(seed, unit):
    X, weights = cube(20, 3, seed), np.random.default_rng(seed).uniform(0.5, 2, 2)
    (tie,) = shape_of(np.c_[X, unit * (X[:, :2] @ weights + 5)]).ties
    assert tie.weights / -tie.weights[3] == pytest.approx([*unit * weights, 0, -1])


def test_levels_are_found_through_rounding():
    X = np.c_[grid(3, 4, 3)[:, :2] + 1e-5 * cube(36, 2), cube(36, 1, 1)]
    assert {j: each.max() + 1 for j, each in shape_of(X).levels.items()} == {0: 3, 1: 4}


@pytest.mark.slow
def test_a_grid_is_judged_a_level_at_a_time():
    def ishigami(U):
        return simulators.ishigami(simulators.ishigami.from_unit(U))

    emulator = bgasp.fit(X := grid(6, 6, 6), ishigami(X))
    result = emulator.loo()
    assert "a level of" in repr(result)
    assert result.q2 < true_q2(emulator, ishigami, 3) + 0.02 < 0.95


def test_two_levels_are_a_flag_until_a_point_lies_between_them():
    emulator = bgasp.fit(X := grid(4, 4, 2, 3), smooth(X), GaSP(), method="map")
    assert not emulator.predict([0.3, 0.3, 1, 0.3]).outside.any()
    with pytest.warns(EmulatorWarning, match="x3 has only two levels"):
        assert emulator.predict([0.3, 0.3, 0.5, 0.3]).outside.all()
    assert "only at the two levels of x3" in emulator.loo().verdict


def test_one_input_at_a_time_cannot_show_interactions():
    X = np.array([np.where(np.arange(4) == j, v, 0.5) for j in range(4) for v in grid(6)[:, 0]])
    with pytest.warns(EmulatorWarning, match="interactions between inputs are unknown"):
        emulator = bgasp.fit(X, smooth(X))
    assert emulator.loo().verdict.startswith("Not to be relied on")


def test_inputs_that_sum_to_one_stay_so():
    X = np.random.default_rng(0).dirichlet(np.ones(4), 40)
    with pytest.warns(EmulatorWarning, match=r"tied: x1 \+ x2 \+ x3 \+ x4 = 1"):
        emulator = bgasp.fit(X, smooth(X), GaSP(), method="map")
    for criterion in ("variance", "improvement"):
        assert emulator.suggest(2, criterion).sum(axis=1) == pytest.approx(1, abs=1e-4)
    with pytest.warns(EmulatorWarning, match="break the tie"):
        assert emulator.predict([[0.5] * 4, [0.25] * 4]).outside.tolist() == [True, False]
    with pytest.warns(EmulatorWarning, match="cannot be believed|break the tie"):
        sensitivity.sobol(emulator)


def test_clusters_are_left_out_whole():
    def wavy(X):
        return np.sin(6 * X[:, 0]) * np.cos(5 * X[:, 1]) + X[:, 2]

    X = np.repeat(cube(10, 3), 4, axis=0) + np.random.default_rng(0).normal(0, 0.003, (40, 3))
    emulator = quiet_fit(X, wavy(X), GaSP(), method="map")
    assert "10 tight clusters" in emulator.summary()
    assert "a cluster at a time" in repr(emulator.loo())
    assert emulator.loo().q2 == pytest.approx(true_q2(emulator, wavy, 3), abs=0.1)
