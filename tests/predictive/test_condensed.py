"""The few draws that predict stand for all the members' draws."""

import functools

import numpy as np
import pytest

import bgasp
from bgasp._api.emulator import record_of
from tests.support import cube, ignore_concerns, quiet_fit

pytestmark = ignore_concerns
X, NEW = cube(20, 3, 4), cube(500, 3, 5)


def simulator(X):
    return np.exp(np.sin(4 * X[:, 0]) + X[:, 1] * X[:, 2])


@functools.cache
def emulator():
    return quiet_fit(X, simulator(X))


def test_a_few_draws_reproduce_the_mixture_at_new_points():
    mixture, prediction = record_of(emulator()).mixture, emulator().predict(NEW)
    assert len(mixture.terms) <= 12 < len(mixture.whole.terms)
    mean, sd = mixture.whole.mean_and_sd(NEW)[..., 0]
    assert np.median(np.abs(prediction.mean - mean) / sd) < 0.04
    assert np.median(np.abs(prediction.sd / sd - 1)) < 0.04
    ends = mixture.whole.marginals(NEW).quantile([0.025, 0.975])[..., 0]
    assert np.median(np.abs(np.array(prediction.interval()) - ends) / sd) < 0.1


@pytest.mark.slow
def test_the_choice_is_saved_and_made_again_after_an_update(tmp_path):
    updated = emulator().update(NEW[:4], simulator(NEW[:4]), refit=False)
    for each in (emulator(), updated):
        each.save(tmp_path / "e.nc")
        loaded = bgasp.load(tmp_path / "e.nc")
        assert len(record_of(loaded).mixture.terms) == len(record_of(each).mixture.terms) <= 12
        assert loaded.predict(NEW).sd == pytest.approx(each.predict(NEW).sd, rel=1e-4, abs=1e-6)


def test_the_pass_meets_the_runs_and_does_not_depend_on_how_many_points_it_gets():
    assert emulator().predict(X).mean == pytest.approx(simulator(X), abs=1e-6)
    many = np.tile(NEW, (60, 1))
    whole, first = emulator().predict(many), emulator().predict(many[-1])
    assert (whole.mean[-1], whole.sd[-1]) == pytest.approx((first.mean[0], first.sd[0]), rel=1e-6)
