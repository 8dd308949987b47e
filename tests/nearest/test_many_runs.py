"""Emulators with neighbours, through every other feature."""

import _thread
import functools
import pickle
import signal
import threading

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from distributed import Client, LocalCluster
from typer.testing import CliRunner

import bgasp
from bgasp import GaSP, plots, sensitivity
from bgasp._averaging import average, many_runs, nearest
from bgasp._base import limits
from bgasp._cli.app import app
from bgasp._numerics import local
from bgasp._process.nearest import subsets
from bgasp._report.page import page
from tests.support import coverage, cube, draws_as_idata, ignore_concerns, mode, quiet_fit, rmse

pytestmark = ignore_concerns
NEW = cube(600, 3, 1)


def simulator(X):
    X = np.asarray(X)
    return np.sin(5 * X[:, 0]) + 2 * np.abs(X[:, 1] - 0.4) ** 1.5 + 0.1 * X[:, 2]


@pytest.fixture
def early(monkeypatch):
    """Change over at a tenth of the usual sizes."""
    for name, value in {
        "ESTIMATED_RUNS": 150,
        "_EXACT_RUNS": 450,
        "_BEFORE_NEIGHBOURS": 120,
    }.items():
        monkeypatch.setattr(many_runs, name, value)
    for name, value in {"_BACKBONE": (200, 400), "_SPREAD_OUT": 150, "_PATCHES": 6}.items():
        monkeypatch.setattr(nearest, name, value)
    monkeypatch.setattr(nearest, "COUNTS", (20, 40, 80))
    monkeypatch.setattr(nearest, "_TRIAL", 30)
    monkeypatch.setattr(subsets, "CHECKED", 500)
    monkeypatch.setattr(nearest, "CHECKED", 500)


@functools.cache
def few_neighbours():
    X = cube(500, 3)
    return X, mode(X, simulator(X), neighbours=25)


@pytest.mark.study
@pytest.mark.slow
def test_the_automatic_emulator_of_many_runs_works_with_everything(tmp_path):
    X = pd.DataFrame(cube(5000, 3), columns=["a", "b", "c"])
    y = pd.Series(simulator(X), name="y")
    emulator = bgasp.fit(X[:4900], y[:4900])
    assert "disagree" not in emulator.summary()
    assert emulator.members[0].neighbours
    assert "each point is predicted from its" in " ".join(emulator.summary().split())

    emulator.save(tmp_path / "many.nc")
    for other in (bgasp.load(tmp_path / "many.nc"), pickle.loads(pickle.dumps(emulator))):
        assert other.predict(NEW[:50]).mean.tolist() == emulator.predict(NEW[:50]).mean.tolist()
        assert other.predict(NEW[:50]).sd == pytest.approx(emulator.predict(NEW[:50]).sd)
    assert emulator.idata.posterior["ranges"].shape[1] > 1

    check = emulator.loo()
    assert "of 4,900, left out in turn" in " ".join(repr(check).split())
    assert len(check.to_frame()) == len(check.standardised_errors) < 4900
    assert rmse(emulator, NEW, simulator(NEW)) < 1e-4
    more = emulator.update(X[4900:], y[4900:], refit=False)
    assert more.members == emulator.members
    assert len(more.suggest(2)) == 2
    assert "Sobol" in page(emulator, check)


@pytest.mark.slow
def test_error_falls_through_both_change_overs_and_intervals_hold(early):
    X = cube(3000, 3)
    emulators = [quiet_fit(X[:n], simulator(X[:n])) for n in (150, 450, 451, 3000)]
    errors = [rmse(each, NEW, simulator(NEW)) for each in emulators]
    assert [bool(each.members[0].neighbours) for each in emulators] == [False, False, True, True]
    assert errors[3] < errors[2] < 1.3 * errors[1] < errors[0]
    assert 0.92 < coverage(emulators[3], NEW, simulator(NEW)) < 0.985
    assert emulators[1].diagnostics["estimated_from"] < 200


@pytest.mark.parametrize("wrong", [-999.0, 1.0])
def test_one_wrong_run_among_many_is_named(early, wrong):
    X = cube(1500, 3)
    y = np.where(np.arange(1500) == 1234, wrong, simulator(X))
    with pytest.warns(bgasp.EmulatorWarning, match="a run disagrees with the others: run 1234 is"):
        bgasp.fit(X, y, GaSP(neighbours=20), method="map")


@pytest.mark.slow
def test_detail_that_a_subset_takes_for_noise_is_resolved(early):
    def rippled(x):
        return np.sin(4 * x) + 0.1 * np.sin(900 * x)

    x, new = np.random.default_rng(0).random(5000), NEW[:, 0]
    assert rmse(quiet_fit(x, rippled(x)), new, rippled(new)) < 0.003


@pytest.mark.slow
def test_noise_replicates_categories_and_a_constant_output_have_neighbours_too(early):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.random(900), "wood": rng.choice(["ash", "oak"], 900)})
    X = pd.concat([X, X[:600]], ignore_index=True)
    truth = np.sin(6 * X["x"]) + (X["wood"] == "oak")
    Y = pd.DataFrame({"noisy": truth + 0.2 * rng.standard_normal(len(X)), "flat": 3.0})
    emulator = quiet_fit(X, Y)
    prediction = emulator.predict(X[:200])
    assert np.std(prediction.mean[:, 0] - truth[:200]) < 0.05
    assert prediction.noise_sd[:, 0] == pytest.approx(0.2, rel=0.25)
    assert np.all(prediction.mean[:, 1] == 3)
    assert emulator.loo().coverage == pytest.approx([0.95, 1], abs=0.04)
    assert emulator.simulate(X[:3], 4).shape == (4, 3, 2)
    assert "Noise" in emulator["noisy"].summary()


def test_the_mean_passes_through_the_runs_and_does_not_depend_on_the_other_points():
    X, emulator = few_neighbours()
    assert emulator.predict(X).mean == pytest.approx(simulator(X), abs=1e-12)
    alone = [emulator.predict([each]).mean[0] for each in NEW[:5]]
    assert emulator.predict(NEW).mean[:5] == pytest.approx(alone, rel=1e-12)
    assert rmse(emulator, NEW, simulator(NEW)) < 1e-3


def test_the_gradient_is_the_slope_between_the_steps():
    x = np.linspace(0, 1, 41)
    emulator, halfway = mode(x, np.sin(6 * x), neighbours=3, ranges=0.5), x[10:12].mean()
    below, above = emulator.predict(halfway + np.array([-1e-9, 1e-9])).mean
    assert abs(above - below) / 2e-9 > 100
    assert emulator.gradient([halfway])[0, 0] == pytest.approx(6 * np.cos(6 * halfway), abs=0.1)


def test_sample_paths_have_the_predicted_spread_and_the_exact_correlations():
    X = cube(500, 3)
    emulator = mode(X, simulator(X), ranges=0.5, neighbours=60)
    line = np.linspace([0.3, 0.5, 0.5], [0.5, 0.6, 0.5], 70)
    paths = emulator.simulate(line, 4000)
    exact = mode(X, simulator(X), ranges=0.5).simulate(line, 4000)
    assert paths.std(axis=0) == pytest.approx(emulator.predict(line).sd, rel=0.08)
    assert np.abs(np.corrcoef(paths.T) - np.corrcoef(exact.T)).mean() < 0.1
    assert np.diag(np.corrcoef(paths.T), 1).mean() > 0.9


@pytest.mark.slow
def test_the_uses_give_the_simulators_own_answers():
    _, emulator = few_neighbours()
    sample = simulator(cube(100_000, 3, 2))
    share = np.var(np.sin(5 * np.linspace(0, 1, 10_000))) / sample.var()
    assert sensitivity.sobol(emulator, seed=0).loc["x1", "first"] == pytest.approx(share, abs=0.01)
    assert sensitivity.propagate(emulator, points=1024).mean.value == pytest.approx(
        sample.mean(), abs=0.005
    )
    assert emulator.suggest(2, "improvement")[0] == pytest.approx([0.3 * np.pi, 0.4, 0], abs=0.08)
    assert emulator.validate(NEW, simulator(NEW)).q2 > 0.999
    at = pd.DataFrame({"x1": [0.2, 0.5], "x3": 0.5})
    observed = simulator([[0.2, 0.9, 0.5], [0.5, 0.9, 0.5]])
    found = bgasp.calibrate(emulator, observed, {"x2": (0.5, 1)}, noise_sd=0.01, at=at, draws=100)
    assert found.idata.posterior["x2"].mean() == pytest.approx(0.9, abs=0.01)
    assert plots.fit(emulator).axes


@pytest.mark.slow
def test_laplace_nuts_and_the_pymc_model_have_one_posterior():
    X = cube(60, 2)
    y, model = np.sin(5 * X[:, 0]) + np.abs(X[:, 1] - 0.4), GaSP(neighbours=8)
    laplace = quiet_fit(X, y, model)
    nuts = quiet_fit(X, y, model, method="nuts", draws=150, tune=100, chains=2)
    assert nuts.ranges == pytest.approx(laplace.ranges, rel=0.2)
    assert nuts.joint_idata.log_likelihood["y"].shape == (2, 150)
    with laplace.pymc_model as built:
        logp = built.compile_logp(mode="NUMBA")
        slope = built.compile_dlogp(mode="NUMBA")
        point = {"jointly_robust_log__": -np.log(laplace.ranges)}
        assert slope(point) == pytest.approx(0, abs=1e-3)
        assert logp(point) > logp({name: each + 0.3 for name, each in point.items()})
        drawn = pm.sample_prior_predictive(20, random_seed=0)
    assert drawn.prior_predictive["y"].shape == (1, 20, 60)
    own = bgasp.from_pymc(built, draws_as_idata(jointly_robust=1 / laplace.ranges[None, None]))
    assert own.members[0].neighbours == 8
    assert own.predict(NEW[:5, :2]).mean == pytest.approx(
        laplace.predict(NEW[:5, :2]).mean, abs=0.02
    )


@pytest.mark.slow
def test_a_cluster_shares_a_large_prediction():
    _, emulator = few_neighbours()
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "processes": False,
        "protocol": "tcp://",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        there, here = emulator.predict(NEW, client=client), emulator.predict(NEW)
        pd.testing.assert_frame_equal(there.to_frame(), here.to_frame())
        assert there.cdf(simulator(NEW)) == pytest.approx(here.cdf(simulator(NEW)), abs=1e-6)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 9
    with pytest.raises(TypeError, match="client must be"):
        emulator.predict(NEW, client="cluster")


def test_an_interrupt_stops_a_long_prediction(monkeypatch, request):
    _, emulator = few_neighbours()
    calls, weights, first = [], local.kriging_weights, threading.Lock()

    def interrupted(*arguments):
        calls.append(1)
        if first.acquire(blocking=False):
            _thread.interrupt_main()
        return weights(*arguments)

    monkeypatch.setattr(local, "kriging_weights", interrupted)
    # A shell's background job starts with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    with pytest.raises(KeyboardInterrupt):
        _ = emulator.predict(np.random.default_rng(0).random((1_000_000, 3))).mean
    assert len(calls) < 20


def test_runs_past_a_limit_are_refused_with_what_to_do():
    x = np.linspace(0, 1, limits.EXACT_RUNS + 1)
    with pytest.raises(ValueError, match=r"limit of 20,000 .* give it neighbours"):
        bgasp.fit(x, np.sin(x), GaSP())
    x = np.broadcast_to(0.5, (limits.REPLICATES + 1, 2))
    with pytest.raises(ValueError, match=r"limit of 2,000,000 .* a subset"):
        bgasp.fit(x, x[:, 0])
    x = np.linspace(0, 1, subsets.CHECKED + 1)
    with pytest.raises(ValueError, match="give all the models neighbours, or none"):
        bgasp.fit(x, np.sin(x), [GaSP(), GaSP(neighbours=5)])


def test_the_command_line_takes_neighbours(tmp_path):
    X, emulator = few_neighbours()
    pd.DataFrame(X, columns=list("abc")).assign(y=simulator(X)).to_csv(
        tmp_path / "r.csv", index=False
    )
    flags = ["--output", "y", "--neighbours", "25", "--method", "map", "--save", tmp_path / "e.nc"]
    result = CliRunner().invoke(app, ["fit", *map(str, [tmp_path / "r.csv", *flags])])
    assert "25 neighbours" in " ".join(result.stdout.split())
    assert bgasp.load(tmp_path / "e.nc").predict(NEW).mean == pytest.approx(
        emulator.predict(NEW).mean, abs=1e-4
    )


def test_a_list_of_models_with_neighbours_is_averaged():
    X = cube(200, 3)
    models = [GaSP(neighbours=20), GaSP(kernel="exponential", neighbours=20)]
    assert quiet_fit(X, simulator(X), models).members[0] == models[0]


@pytest.mark.slow
def test_halved_ranges_lose_less_to_rounding_and_are_saved(early, monkeypatch, tmp_path):
    def quadratic(X):
        return X[:, 0] * X[:, 1] + X[:, 2] ** 2

    X = cube(20_000, 3)
    halved = quiet_fit(X, quadratic(X))
    monkeypatch.setattr(nearest, "_with_shorter_ranges", lambda fit: fit)
    whole = quiet_fit(X, quadratic(X))
    assert rmse(halved, NEW, quadratic(NEW)) < 0.8 * rmse(whole, NEW, quadratic(NEW))
    halved.save(tmp_path / "halved.nc")
    loaded = bgasp.load(tmp_path / "halved.nc")
    assert loaded.predict(NEW).mean == pytest.approx(halved.predict(NEW).mean, abs=1e-8)
    assert "ranges then halved" in " ".join(loaded.summary().split())


@pytest.mark.slow
def test_no_principal_components_are_fitted_only_to_be_thrown_away(monkeypatch):
    monkeypatch.setattr(many_runs, "ESTIMATED_RUNS", 20)
    monkeypatch.setattr(average, "Decomposition", None)
    U = cube(30, 2)
    Y = np.sin(3 * U[:, :1] + np.linspace(0, 0.1, 13) * U[:, 1:])
    assert "estimated from" in quiet_fit(U, Y, workers=1).summary()
