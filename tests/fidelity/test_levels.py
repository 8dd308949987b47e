import pickle

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bgasp
from bgasp import plots, sensitivity
from bgasp._api.emulator import record_of
from bgasp._predictive.fidelities import LINKS, Link
from bgasp._predictive.mixture import Average
from bgasp.goals import Exceedance, Minimise
from tests.cli.test_cli import run, table
from tests.support import ignore_concerns, quiet_fit

pytestmark = [ignore_concerns, pytest.mark.slow]
MESH = {"mesh": ["coarse", "fine"]}
BOX = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
NEW = bgasp.designs.sobol(128, BOX, seed=5)


def coarse(X):
    return np.sin(7 * X["a"]) + X["b"] ** 2


def fine(X):
    return 1.3 * coarse(X) + 0.3 * np.sin(2 * X["a"] + X["b"])


def both(counts=(30, 7), nested=False):
    low, high = (bgasp.designs.maximin(n, BOX, seed=n) for n in counts)
    low = pd.concat([high, low[counts[1] :]]) if nested else low
    X = pd.concat([low.assign(mesh="coarse"), high.assign(mesh="fine")], ignore_index=True)
    return X, pd.Series(np.r_[coarse(low), fine(high)], name="lift")


def error(emulator, truth=fine):
    return np.sqrt(np.mean((emulator.predict(NEW).mean - truth(NEW)) ** 2)) / truth(NEW).std()


@pytest.fixture(scope="module")
def fitted():
    """An emulator, and every link that it tried."""
    from bgasp._averaging import links

    tried, weighed = [], links.weighed
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(links, "weighed", lambda *each: tried.extend(each[1]) or weighed(*each))
        return quiet_fit(*both((20, 7), nested=True), fidelity=MESH), {v.name: v for v in tried}


@pytest.fixture(scope="module")
def emulator():
    return quiet_fit(*both(), fidelity=MESH)


def test_coarse_runs_help_and_the_summary_says_so(emulator):
    X, y = both()
    is_fine = X["mesh"] == "fine"
    assert error(emulator) < 0.2 * error(quiet_fit(X.loc[is_fine, [*BOX]], y[is_fine]))
    low, high = emulator.predict(NEW).interval()
    assert np.mean((low <= fine(NEW)) & (fine(NEW) <= high)) > 0.9
    assert "7 runs of 2 inputs at mesh = fine, with 30 at coarse" in emulator.summary()
    assert "cut the leave-one-out error" in emulator.summary()
    assert emulator.inputs == ("a", "b")
    assert not emulator.predict(X).outside.any()
    pd.testing.assert_frame_equal(emulator.runs, X.assign(lift=y), check_dtype=False)


def test_each_row_is_predicted_at_its_own_level(emulator):
    X, y = (each.sample(frac=1, random_state=0) for each in both())
    prediction = emulator.predict(X)
    assert prediction.mean == pytest.approx(y, abs=5e-3)
    assert prediction.quantile([0.1, 0.9])[1] == pytest.approx(y, abs=2e-2)
    assert (prediction.cdf(y + 0.1) > 0.99).all()
    assert np.array_equal(emulator.predict(NEW).sd, emulator.predict(NEW.assign(mesh="fine")).sd)
    with pytest.raises(ValueError, match="about the finest level, mesh = fine"):
        emulator.validate(X, y)
    with pytest.raises(ValueError, match="'finer' for mesh"):
        emulator.predict(NEW.assign(mesh="finer"))


@pytest.mark.parametrize("name", LINKS)
def test_the_routes_of_a_link_agree(fitted, name):
    link, X, rng = fitted[1][name], NEW.to_numpy()[:5], np.random.default_rng(0)
    mean, sd = link.moments(X, False)
    assert link.components(X, False).moments == pytest.approx(np.array([mean, sd]), rel=0.02)
    draws = link.simulate(X, 4000, False, rng)
    assert (np.abs(draws.mean(axis=0) - mean) < 0.1 * sd).all()
    assert draws.std(axis=0) == pytest.approx(sd, rel=0.2)
    assert np.sqrt(link.covariance(X, False).matrix.diagonal()) == pytest.approx(sd[:, 0], rel=0.3)
    paths = np.vstack([each(X) for each in link.paths(16, lambda: X, False, rng)])
    assert paths.std(axis=0) == pytest.approx(sd[:, 0], rel=0.35)
    step = np.array([1e-3, 0])
    slopes = (link.moments(X + step, False)[0] - link.moments(X - step, False)[0]) / 2e-3
    assert link.derivatives(False)(X)[0][:, 1] == pytest.approx(slopes, rel=1e-2, abs=1e-2)
    assert link.moments(link.runs.X, False)[1].max() < 0.1 * sd.mean()


def test_means_alone_are_those_that_come_with_sds(fitted):
    X, record = NEW.to_numpy(), record_of(fitted[0])
    for link in fitted[1].values():
        mixed = Average((link, record.mixture.alone), np.array([0.5, 0.5]))
        assert mixed.mean_and_sd(X, spread=False)[0] == pytest.approx(mixed.mean_and_sd(X)[0])


def test_the_doubt_of_the_coarser_emulator_is_carried(fitted):
    link, X = fitted[1]["trend"], NEW.to_numpy()
    mean, sd = link.coarser.at(X)
    added = link.moments(X, False)[1] ** 2 - link.inner.moments(np.c_[X, mean], False)[1] ** 2
    assert np.median(np.sqrt(added.clip(0)) / sd) == pytest.approx(1.3, rel=0.25)


def test_a_fine_run_is_left_out_with_its_coarse_twin(fitted):
    link, runs = fitted[1]["category"], record_of(fitted[0]).runs
    seen, inner = Link.seen(link.coarser, runs), link.inner.reduced().members[0]
    twin = np.flatnonzero((seen.X[:, :2] == runs.X[0]).all(axis=1))
    assert len(twin) == 2
    without = inner.given(seen.without(twin)).moments(seen.X[twin[1:]], False)[0]
    assert inner.leave_one_out().moments[0, twin[1]] == pytest.approx(without[0], rel=1e-3)


def test_it_works_with_the_other_features(emulator, tmp_path):
    emulator.save(tmp_path / "lift.nc")
    for copy in (bgasp.load(tmp_path / "lift.nc"), pickle.loads(pickle.dumps(emulator))):
        assert copy.predict(NEW).sd == pytest.approx(emulator.predict(NEW).sd, rel=1e-6)
        assert copy.summary() == emulator.summary()
    assert len(emulator.loo(refit=False).to_frame()) == 7
    assert emulator.validate(NEW, fine(NEW)).q2 > 0.99
    assert az.summary(emulator.idata).size
    assert len(emulator.members) == len(emulator.weights)
    assert emulator.member(0).inputs[:2] == ("a", "b")
    assert plots.fit(emulator).axes
    plt.close("all")
    assert sensitivity.sobol(emulator)["total"].idxmax() == "a"
    assert list(emulator.suggest(2)) == list(emulator.suggest(1, Minimise())) == ["a", "b"]
    assert emulator.answer(Minimise()).value == pytest.approx(-1.0, abs=0.15)
    more = emulator.update(NEW[:2], fine(NEW[:2]), refit=False)
    assert more.predict(NEW[:2]).mean == pytest.approx(fine(NEW[:2]), abs=2e-3)
    with pytest.raises(ValueError, match="no links between levels"):
        emulator.export(tmp_path / "lift.onnx")
    with pytest.raises(ValueError, match=r"use bgasp\.sensitivity\.sobol"):
        emulator.inert_inputs()


@pytest.mark.study
def test_it_is_refitted_calibrated_and_asked_for_a_tail(emulator):
    assert emulator.cross_validate(3).q2 > 0.9
    at = pd.DataFrame({"b": [0.1, 0.5, 0.9]})
    observed = fine(at.assign(a=0.42))
    found = bgasp.calibrate(emulator, observed, {"a": (0.3, 0.6)}, at=at, noise_sd=0.02, draws=200)
    assert float(found.idata.posterior["a"].mean()) == pytest.approx(0.42, abs=0.01)
    inputs = {name: stats.uniform() for name in BOX}
    sample = bgasp.designs.sobol(2**14, BOX, seed=0)
    chance = emulator.answer(Exceedance("lift", 2.0), bounds=inputs)
    assert chance.value == pytest.approx(np.mean(fine(sample) > 2), rel=0.15)


def test_update_gives_each_level_its_rows(emulator):
    X = NEW[:3].assign(mesh=["coarse", "fine", "coarse"])
    y = np.where(X["mesh"] == "fine", fine(X), coarse(X))
    with pytest.raises(ValueError, match="use refit=True"):
        emulator.update(X, y, refit=False)
    more = emulator.update(X, y)
    assert more.runs["mesh"].value_counts().to_dict() == {"coarse": 32, "fine": 8}
    assert more.predict(X).mean == pytest.approx(y, abs=5e-3)


@pytest.mark.study
def test_three_levels_of_several_outputs_with_failures(tmp_path):
    parts = [
        bgasp.designs.maximin(n, BOX, seed=n).assign(n=k) for n, k in ((25, 8), (10, 16), (5, 32))
    ]
    X = pd.concat(parts, ignore_index=True)[["n", "a", "b"]]
    Y = np.c_[coarse(X) + 4 * X["a"] / X["n"], np.exp(X["b"]) * (1 + 1 / X["n"]), 0 * X["a"] + 2]
    Y[3, 0] = Y[27] = np.nan
    emulator = quiet_fit(X.to_numpy(), Y, fidelity={0: [8, 16, 32]}, drop_failed=True)
    truth = np.c_[coarse(NEW) + NEW["a"] / 8, np.exp(NEW["b"]) * 33 / 32, 0 * NEW["a"] + 2]
    emulator.save(tmp_path / "all.nc")
    emulator["y2"].save(tmp_path / "one.nc")
    assert bgasp.load(tmp_path / "all.nc").predict(NEW).mean == pytest.approx(truth, abs=0.05)
    one = bgasp.load(tmp_path / "one.nc").predict([[8, 0.5, 0.5], [32, 0.5, 0.5]]).mean
    assert one == pytest.approx(np.exp(0.5) * np.array([9 / 8, 33 / 32]), rel=1e-3)
    assert emulator.simulate(NEW[:4], 3).shape == (3, 4, 3)
    with pytest.raises(ValueError, match="choose an output first"):
        _ = emulator.idata


def test_the_fine_runs_alone_get_no_weight_where_only_coarse_runs_went():
    X, _ = both()
    X.loc[X["mesh"] == "fine", "b"] = 0.5
    emulator = quiet_fit(X, np.where(X["mesh"] == "fine", 2, 1) * coarse(X), fidelity=MESH)
    assert "alone" not in record_of(emulator).mixture.shares
    assert error(emulator, lambda X: 2 * coarse(X)) < 0.1


def test_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = both()
    X.assign(lift=y).to_csv("runs.csv", index=False)
    run("fit", "runs.csv", "-o", "lift", "--fidelity", "mesh=coarse,fine", "--save", "e.nc")
    assert table(run("predict", "e.nc", "runs.csv"))["mean"].to_numpy() == pytest.approx(
        y, abs=5e-3
    )
    assert "about the finest level" in run("validate", "e.nc", "runs.csv").stderr
    assert "mesh=coarse,fine" in run("fit", "runs.csv", "-o", "lift", "--fidelity", "mesh").stderr
