"""Runs that disagree with all the others."""

import re

import numpy as np
import pandas as pd
import pytest

import bgasp
from bgasp import EmulatorWarning, GaSP
from tests.support import cube, quiet_fit

X = cube(50, 4)


def smooth(X):
    return 20 + 5 * np.sin(3 * X[:, 0]) + 4 * X[:, 1] ** 2 + 3 * X[:, 0] * X[:, 2] + X[:, 3]


def corrupt(changes):
    y = smooth(X)
    y[list(changes)] = list(changes.values())
    return y


def named(*arguments, **options):
    with pytest.warns(EmulatorWarning) as caught:
        emulator = bgasp.fit(*arguments, **options)
    (words,) = (str(each.message) for each in caught if "with the others" in str(each.message))
    return emulator, re.findall(r"run (\S+) is (\S+) where the others predict (\S+)", words)


@pytest.mark.slow
@pytest.mark.parametrize("value", [smooth(X)[7] + smooth(X).std(), 0, -999, 1e50])
def test_a_corrupt_run_is_named_with_what_it_should_be(value):
    emulator, [(label, given, predicted)] = named(X, corrupt({7: value}))
    assert (label, float(given)) == ("7", pytest.approx(value, rel=1e-5))
    assert float(predicted) == pytest.approx(smooth(X)[7], abs=0.01)
    assert "from 50 runs" in emulator.summary()


@pytest.mark.slow
def test_runs_that_hide_each_other_are_all_named():
    _, found = named(X, corrupt({7: -999, 20: -999, 33: 0}))
    assert [label for label, *_ in found] == ["7", "20", "33"]


@pytest.mark.parametrize(
    ("model", "method"), [(GaSP(), "map"), (GaSP(nugget="estimate"), "laplace"), (None, "mle")]
)
def test_any_model_and_method_names_it_by_its_label(model, method):
    labels = [f"r{i}" for i in range(50)]
    inputs, y = pd.DataFrame(X, labels, list("abcd")), pd.Series(corrupt({7: 0}), labels)
    assert named(inputs, y, model, method=method)[1][0][0] == "r7"


@pytest.mark.slow
def test_clean_and_noisy_runs_raise_no_doubt():
    noise = 0.3 * np.random.default_rng(0).standard_normal(50)
    for y in (smooth(X), smooth(X) + noise):
        assert "Warning" not in bgasp.fit(X, y).summary()


@pytest.mark.slow
def test_the_doubt_reaches_only_that_outputs_verdict_and_is_saved(tmp_path):
    Y = pd.DataFrame({"clean": np.sin(2 * X).sum(axis=1), "bad": corrupt({7: 0})})
    quiet_fit(X, Y).save(tmp_path / "e.nc")
    emulator = bgasp.load(tmp_path / "e.nc")
    verdicts = emulator.loo(refit=False).scores()["verdict"]
    assert verdicts["bad"].startswith("Not to be relied on")
    assert "trusted" not in verdicts["bad"]
    assert verdicts["clean"].startswith("Very accurate")
    assert "run 7 is 0" in emulator.summary()


@pytest.mark.slow
def test_update_examines_the_new_runs():
    emulator, new = bgasp.fit(X, smooth(X)), cube(3, 4, 1)
    with pytest.warns(EmulatorWarning, match="run 51 is -999"):
        emulator.update(new, np.where([0, 1, 0], -999, smooth(new)))


def test_one_odd_run_of_a_constant_output_is_named():
    assert named(X, np.where(np.arange(50) == 7, -999.0, 2.0))[1] == [("7", "-999", "2")]
