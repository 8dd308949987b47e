"""Runs that are far nearer to each other than a new point is to them, through every layer."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bgasp
from bgasp import GaSP, designs, plots, sensitivity
from bgasp._api.emulator import record_of
from bgasp._data.run_checks import check_runs
from tests import support
from tests.cli.test_cli import run
from tests.support import coverage, cube, ignore_concerns, mode, quiet_fit, rmse

NEW = np.random.default_rng(0).random((400, 3))


def oscillator(X):
    a, b, t = np.transpose(X)
    return np.exp(-(1 + 4 * a) * t) * np.cos((4 + 10 * b) * t)


def kinked(X):
    a, b, c = np.transpose(X)
    return np.sin(5 * a) * np.cos(3 * b) + np.exp(-8 * (c - 0.4) ** 2) + 0.3 * abs(a - c) ** 1.5


def sweeps(count, steps):
    return np.c_[cube(count, 2).repeat(steps, 0), np.tile(np.linspace(0, 1, steps), count)]


def folds_of(X):
    return check_runs(X, np.arange(len(X))).folds


@pytest.fixture(scope="module")
def swept():
    X = sweeps(12, 400)
    return X, quiet_fit(X, oscillator(X))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(8, 300), st.integers(1, 12), st.integers(0, 999))
def test_a_latin_hypercube_has_no_folds_and_covers_its_own_box(n, d, seed):
    runs = check_runs(stats.qmc.LatinHypercube(d, rng=seed).random(n + d), np.arange(n + d))
    points = np.random.default_rng(seed).random((500, d))
    assert runs.folds is None
    assert runs.beyond_the_box(points).any(axis=1).mean() < (0.02 if n > 25 else 0.15)


def test_folds_are_sweeps_levels_or_piles():
    folds = folds_of(sweeps(9, 30))
    assert (folds.noun, folds.size, len({*folds.partitions[0][:30]})) == ("sweep of x3", 9, 1)
    grid = np.array([*itertools.product(*(np.linspace(0, 1, n) for n in (20, 5, 20)))])
    assert (folds_of(grid).noun, folds_of(grid).partitions[0].tolist()) == (
        "level of x2", (4 * grid[:, 1]).tolist(),
    )  # fmt: skip
    folds = folds_of(np.vstack([cube(30, 2), 0.5 + 1e-3 * cube(60, 2)]))
    assert (folds.noun, len({*folds.partitions[0][30:]})) == ("cluster", 1)


def test_a_sweep_is_predicted_as_by_the_other_sweeps_alone():
    X, model = sweeps(7, 12), GaSP(ranges=0.4)
    found = quiet_fit(X, kinked(X), model).loo()
    assert "a sweep of x3 at a time" in repr(found)
    for rows in np.split(np.arange(84), 7):
        others = np.delete(X, rows, axis=0)
        expected = quiet_fit(others, kinked(others), model).predict(X[rows]).mean
        assert found.to_frame()["mean"][rows].to_numpy() == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_long_sweeps_are_covered_passed_through_and_judged_by_their_gaps(swept):
    X, emulator = swept
    error = rmse(emulator, NEW, oscillator(NEW))
    assert (coverage(emulator, NEW, oscillator(NEW)) > 0.9, error < 0.1) == (True, True)
    at_runs = emulator.predict(X[::7])
    assert at_runs.mean == pytest.approx(oscillator(X[::7]), abs=1e-8)
    assert at_runs.sd.max() < 1e-6
    assert 0.5 < emulator.loo().rmse / error < 10
    assert "12 curves with a row for each of 400 values" in " ".join(emulator.summary().split())


@pytest.mark.study
@pytest.mark.slow
@ignore_concerns
def test_crowded_runs_work_with_everything_else(swept, tmp_path):
    (X, emulator), points = swept, np.r_[NEW[:5], swept[0][[77, 3000]] + 1e-3]
    prediction = emulator.predict(points)
    emulator.save(tmp_path / "e.nc")
    np.testing.assert_allclose(
        bgasp.load(tmp_path / "e.nc").predict(points).sd, prediction.sd, 1e-6
    )
    assert "az.loo will flatter" in emulator.idata.log_likelihood.attrs["loo"]
    assert (emulator.idata.log_likelihood["y"] != 0).all()
    paths = emulator.simulate(np.r_[points, X[[5]]], 4000)
    # The tails are too heavy for so few paths to show an sd.
    widths = np.ptp(np.quantile(paths[:, :-1], [0.1, 0.9], axis=0), axis=0)
    assert widths == pytest.approx(np.ptp(prediction.interval(0.8), axis=0), rel=0.1)
    assert paths[:, -1] == pytest.approx(oscillator(X[5]), abs=1e-6)
    slopes = support.differences(lambda x: emulator.predict(x[None]).mean[0], points[-1], 1e-6)
    assert emulator.gradient(points[-1:])[0] == pytest.approx(slopes, abs=0.01)
    more = np.c_[np.tile([0.0, 1.0], (50, 1)), np.linspace(0, 1, 50)]
    updated = emulator.update(more, oscillator(more), refit=False)
    assert updated.predict(more).mean == pytest.approx(oscillator(more), abs=1e-8)
    assert rmse(updated, more + 0.02, oscillator(more + 0.02)) < rmse(
        emulator, more + 0.02, oscillator(more + 0.02)
    )
    assert emulator.member(0).predict(X[:3]).mean == pytest.approx(oscillator(X[:3]))
    assert (len(emulator.suggest(2)), len(sensitivity.sobol(emulator))) == (2, 3)
    assert emulator.validate(NEW, oscillator(NEW)).mahalanobis.distance > 0
    assert plots.fit(emulator).axes
    assert "a sweep of x3" in " ".join(run("validate", str(tmp_path / "e.nc")).stdout.split())


@pytest.mark.slow
def test_a_pile_counts_for_its_place_and_near_it_for_every_run():
    spread, rng = cube(60, 3), np.random.default_rng(0)
    X = np.vstack([spread, 0.4 + 0.02 * rng.standard_normal((6000, 3))])
    Y, near = np.c_[kinked(X), oscillator(X)], 0.4 + 0.02 * rng.standard_normal((200, 3))
    piled, alone = quiet_fit(X, Y), quiet_fit(spread, kinked(spread))
    assert rmse(piled[0], NEW, kinked(NEW)) < 2 * rmse(alone, NEW, kinked(NEW))
    assert rmse(piled[0], near, kinked(near)) < 0.05 * rmse(alone, near, kinked(near))
    assert np.isfinite(piled.simulate(NEW[:4], 3)).all()


@pytest.mark.slow
def test_noisy_sweeps_are_smoothed_and_not_passed_through():
    X = sweeps(12, 30)
    emulator = quiet_fit(X, np.random.default_rng(0).normal(X.sum(axis=1) ** 2, 0.2))
    assert emulator.predict(X).noise_sd.mean() == pytest.approx(0.2, rel=0.25)


@pytest.mark.slow
def test_a_model_with_neighbours_leaves_out_whole_sweeps():
    X = sweeps(10, 30)
    emulator = quiet_fit(X, kinked(X), GaSP(ranges=0.5, neighbours=20))
    assert emulator.loo().rmse > 0.5 * rmse(emulator, NEW, kinked(NEW))


def test_a_users_groups_stay_in_one_fold(tmp_path):
    X = pd.DataFrame(cube(24, 2), 100 + np.arange(24), ["a", "b"]).assign(c=np.arange(24) % 4 / 4)
    y = kinked(X.to_numpy())
    emulator = mode(X, y)
    rest = mode(X[X.c > 0], y[X.c > 0])
    for groups in ("c", X["c"].sample(frac=1, random_state=0), list("pqrs" * 6)):
        found = emulator.cross_validate(groups=groups)
        assert found.to_frame()["mean"][::4].tolist() == pytest.approx(rest.predict(X[::4]).mean)
    emulator.save(tmp_path / "e.nc")
    printed = run("validate", str(tmp_path / "e.nc"), "--groups", "c").stdout
    assert "a group at a time, in 4 folds" in " ".join(printed.split())
    bad = {"groups names 'd'": "d", "each of 24 runs": [1, 2, 3], "in one group": [0] * 24}
    for message, groups in (bad | {"no label for run 100": [None, *range(23)]}).items():
        with pytest.raises(ValueError, match=message):
            emulator.cross_validate(groups=groups)


def two_designs(few, seed, change=0.8):
    U = np.vstack([cube(50, 2, seed), cube(few, 2, seed + 99), NEW[:, :2]])
    (a, b), is_new = U.T, np.arange(len(U)) >= 50
    y = (np.sin(5 * a) + b**2) * (1 + change / 2 * is_new) + change * is_new * np.sin(
        4 * a * b + 3 * b
    )
    X = pd.DataFrame({"a": a, "b": b, "design": np.where(is_new, "new", "old")})
    return X[: 50 + few], y[: 50 + few], X[50 + few :], y[50 + few :]


@pytest.mark.slow
def test_a_thin_level_is_covered_and_judged_by_its_own_runs(tmp_path):
    cases = [two_designs(6, seed) for seed in range(5)]
    emulators = [bgasp.fit(X, y) for X, y, *_ in cases]
    assert np.mean([coverage(e, *case[2:]) for e, case in zip(emulators, cases, strict=True)]) > 0.8
    emulator, new = emulators[0], cases[0][2][:3]
    verdict = emulator.loo(refit=False).verdict
    assert ("worst level is design = new" in verdict, "Very accurate" in verdict) == (True, False)
    emulator.save(tmp_path / "e.nc")
    sd = emulator.predict(new).sd
    assert bgasp.load(tmp_path / "e.nc").predict(new).sd == pytest.approx(sd)
    assert emulator.simulate(new, 6000).std(axis=0) == pytest.approx(sd, rel=0.2)
    x = {"a": new["a"].to_numpy(), "b": new["b"].to_numpy(), "design": "new"}
    variance = emulator.symbolic(x)[1].eval()
    assert np.ravel(variance) == pytest.approx(sd**2, rel=1e-4)


def test_a_run_whose_level_no_other_fold_has_is_left_out_with_a_note():
    X, y, *_ = two_designs(1, 0)
    found = mode(X[30:], y[30:]).cross_validate(3)
    assert "not 1 run whose level no other fold has" in " ".join(repr(found).split())
    assert len(found.standardised_errors) == 20


def test_points_off_a_ridge_are_outside_and_those_of_the_designs_box_are_not():
    normals = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.97], [0.97, 1]], 40)
    emulator = mode(X := stats.norm.cdf(normals), np.sin(3 * X.sum(axis=1)))
    assert emulator.predict([[0.1, 0.9], [0.5, 0.52]]).outside.tolist() == [True, False]
    with pytest.warns(bgasp.EmulatorWarning, match="far from the runs, whose inputs are correl"):
        sensitivity.sobol(emulator, [(0.1, 0.9)] * 2)
    emulator = mode(X := designs.maximin(20, 3, effort=0.02), kinked(X))
    assert emulator.predict(np.r_[NEW, [[0.5, 0.5, 1.1]]]).outside.nonzero()[0].tolist() == [400]


@pytest.mark.slow
def test_a_jump_is_named_as_one():
    a, b, c = (X := cube(100, 3)).T
    with pytest.warns(
        bgasp.EmulatorWarning, match=r"may jump by about 1 where x1 passes from 0\.5"
    ):
        emulator = bgasp.fit(X, np.sin(3 * a) + b**2 + c / 2 + (a > 0.537))
    assert "the output may jump" in emulator.loo(refit=False).verdict


@pytest.mark.slow
def test_runs_that_fill_little_of_their_box_are_not_thinned_to_a_handful():
    rng = np.random.default_rng(1)
    sizes = rng.integers(4, size=(110, 2)) / 3
    X = np.hstack([sizes, *(np.eye(4)[rng.integers(4, size=110)] for _ in range(3))])
    emulator = quiet_fit(X, np.exp(X @ rng.random(14) / 3), method="map")
    assert len(record_of(emulator).heaviest.fit.gp.runs.X) >= 2 * X.shape[1]
