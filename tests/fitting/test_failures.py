"""Failed runs, as data."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import bgasp
from bgasp import GaSP, plots
from tests.cli.test_cli import run, table
from tests.support import cube, ignore_concerns, mode, quiet_fit

X, NEW = cube(30, 2), cube(20, 2, 1)
MODE = {"model": GaSP(), "method": "map", "drop_failed": True}


def two_outputs(X):
    return np.c_[np.sin(4 * X[:, 0]) - X[:, 1], X[:, 0] * np.exp(X[:, 1])]


def fails_in_a_corner(X):
    return np.where(X.sum(axis=1) > 1.5, np.nan, np.sin(4 * X[:, 0]) - 2 * X[:, 1] - X[:, 0])


def test_each_output_is_fitted_as_if_alone_on_its_good_runs():
    Y = two_outputs(X)
    Y[::2, 0] = np.nan
    emulator = quiet_fit(X, Y, **MODE)
    alone = [mode(X[1::2], Y[1::2, 0]), mode(X, Y[:, 1])]
    expected = np.transpose([each.predict(NEW).mean for each in alone])
    assert emulator.predict(NEW).mean == pytest.approx(expected, abs=1e-4)
    result = emulator.loo(refit=False)
    assert result.rmse == pytest.approx([e.loo(refit=False).rmse for e in alone], rel=0.01)
    assert (np.isnan(result.standardised_errors) == np.isnan(Y)).all()


def test_an_output_that_always_failed_is_left_out_with_a_notice():
    Y = pd.DataFrame(two_outputs(X), columns=["a", "b"]).assign(dead=np.nan)
    emulator = quiet_fit(X, Y, **MODE)
    assert emulator.summary().startswith("Emulator of a and b from 30 runs")
    assert "dead" in emulator.summary()


def test_update_refuses_a_failed_run_unless_asked():
    with pytest.raises(ValueError, match="drop_failed"):
        mode(X, X.sum(axis=1) ** 2).update([[0.5, 0.5]], [np.nan])


@ignore_concerns
@pytest.mark.parametrize("criterion", ["variance", "improvement"])
def test_suggestions_learn_where_runs_fail(criterion):
    emulator, tried = bgasp.fit(X[:15], fails_in_a_corner(X[:15]), **MODE), np.empty((0, 2))
    for _ in range(12):
        tried = np.vstack([tried, point := emulator.suggest(1, criterion)])
        emulator = emulator.update(point, fails_in_a_corner(point), drop_failed=True)
    failed = tried[np.isnan(fails_in_a_corner(tried))]
    # The least output lies on the edge of the failures, which a search has to feel for.
    assert len(failed) <= 6
    assert (pdist(failed) > 1e-3).all()
    in_the_corner, elsewhere = emulator.predict([[0.9, 0.9], [0.3, 0.3]]).failure_probability
    assert in_the_corner > 0.25 > 3 * elsewhere


@pytest.mark.slow
@ignore_concerns
def test_failures_work_with_the_other_features(tmp_path, monkeypatch):
    def simulator(X):
        return pd.DataFrame({"a": fails_in_a_corner(X), "b": two_outputs(X)[:, 1], "dead": np.nan})

    monkeypatch.chdir(tmp_path)
    inputs, more = pd.DataFrame(X, columns=["u", "v"]), np.array([[0.95, 0.9], [0.4, 0.45]])
    inputs.join(simulator(X)).to_csv("runs.csv", index=False)
    fit = "fit runs.csv -o a,b,dead --drop-failed --output-bounds b=0: --save e.nc"
    assert run(*fit.split()).exit_code == 0
    first = bgasp.load("e.nc")
    first.update(more, simulator(more), refit=False, drop_failed=True).save("e.nc")
    emulator, points = bgasp.load("e.nc"), inputs.head(0).reindex([0, 1]).fillna(0.9)
    points.iloc[1] = 0.3
    points.to_csv("new.csv", index=False)
    assert table(run("predict", "e.nc", "new.csv"))["may_fail"].tolist() == [True, False]
    assert emulator.predict(more[1]).mean[0] == pytest.approx(simulator(more).iloc[1, :2], abs=1e-4)
    assert min(emulator.cross_validate(3).q2) > 0.95
    assert emulator.idata.log_likelihood["y"].shape[2] == 32
    assert len(plots.predicted(emulator["a"].loo()).axes) == 1
