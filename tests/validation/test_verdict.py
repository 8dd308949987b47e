"""Checks that do not flatter, and words that claim no more than the runs show."""

import numpy as np
import pytest

from bgasp import GaSP
from bgasp._validation.verdict import Evidence, judge
from tests.support import cube, mode, quiet_fit

X = cube(14, 2)
y = np.sin(5 * X[:, 0]) + X[:, 1]


def test_as_many_folds_as_runs_are_brute_force_refits():
    expected = [
        mode(np.delete(X, i, 0), np.delete(y, i)).predict(X[i]).mean[0] for i in range(len(X))
    ]
    assert mode(X, y).cross_validate(14).to_frame()["mean"].tolist() == pytest.approx(expected)


def test_folds_follow_the_seed():
    emulator = mode(X, y)
    first, again, other = (emulator.cross_validate(4, seed=seed).rmse for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(("folds", "words"), [(1, "at least 2"), (15, "at most the number")])
def test_impossible_folds_are_refused(folds, words):
    with pytest.raises(ValueError, match=words):
        mode(X, y).cross_validate(folds)


def test_refits_are_made_only_where_a_fit_had_much_freedom():
    wide = cube(20, 12)
    free = mode(wide, np.sin(6 * wide[:, :5]).prod(axis=1))
    assert "with a new fit for each" in repr(free.loo())
    assert free.loo().q2 < free.loo(refit=False).q2 - 0.1
    assert "left out in turn" in repr(mode(X, y).loo())
    assert "with a new fit for each" in repr(mode(X, y).loo(refit=True))


@pytest.mark.slow
def test_few_runs_of_many_inputs_are_not_flattered():
    def four_active(X):
        return np.sin(4 * X[:, 3]) + 2 * X[:, 17] * X[:, 50] + np.exp(X[:, 80])

    runs, new = cube(60, 100), cube(500, 100, 1)
    emulator = quiet_fit(runs, four_active(runs))
    assert emulator.loo().q2 == pytest.approx(emulator.validate(new, four_active(new)).q2, abs=0.1)


@pytest.mark.parametrize(
    ("covered", "runs", "words"),
    [
        (25, 30, "too few runs to tell"),
        (8, 8, "too few runs to judge"),
        (20, 30, "are too narrow"),
        (250, 300, "are too narrow"),
        (95, 100, "can be trusted"),
    ],
)
def test_error_bars_are_trusted_only_on_evidence(covered, runs, words):
    assert words in judge(Evidence(0.95, covered, runs, 0.95, 1.0)).words


def test_more_runs_are_advised_only_where_they_would_help():
    runs = cube(80, 1)
    noisy = runs[:, 0] + 0.3 * np.random.default_rng(0).standard_normal(80)
    verdict = quiet_fit(runs, noisy, GaSP(nugget="estimate")).loo().verdict
    assert "noise, which more runs will not remove" in verdict
    assert (
        "More runs would help" in mode(X, np.sin(9 * X[:, 0]) * np.cos(7 * X[:, 1])).loo().verdict
    )


def test_praise_needs_enough_runs_and_error_bars_that_agree():
    assert judge(Evidence(0.999, 40, 40, 0.95, 1.0)).words.startswith("Very accurate")
    assert judge(Evidence(0.999, 8, 8, 0.95, 1.0)).words.startswith("Accurate")
    assert judge(Evidence(0.999, 40, 40, 0.95, 1.0, 0.5)).words.startswith("Only a rough guide")
