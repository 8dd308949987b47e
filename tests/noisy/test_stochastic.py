import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bgasp
from bgasp import EmulatorWarning, GaSP, nuggets
from bgasp._api.emulator import record_of
from bgasp._base import limits
from bgasp._data.run_checks import check_runs
from bgasp._inference.density import CompiledDensity
from bgasp._process.gp import GaussianProcess
from tests.cli.test_cli import run, table
from tests.support import cube, differences, draws_as_idata, ignore_concerns, mode, quiet_fit

NEW = cube(500, 2, 9)


def moments(X):
    return np.sin(5 * X[:, 0]) + X[:, 1], 0.02 + 0.8 * X[:, 0] ** 3


def noisy_runs(sites, replicates, seed=0):
    X = cube(sites, 2, seed).repeat(replicates, axis=0)
    return X, np.random.default_rng(seed).normal(*moments(X))


X, y = noisy_runs(30, 6)


@pytest.fixture(scope="module")
def emulator():
    return bgasp.fit(X, y)


@pytest.mark.slow
@pytest.mark.parametrize("design", [(40, 8), (250, 1)])
def test_intervals_follow_the_noise_and_latent_ones_the_function(design):
    fitted, (mean, sd) = quiet_fit(*noisy_runs(*design)), moments(NEW)
    prediction = fitted.predict(NEW)
    covered = np.diff(stats.norm.cdf(prediction.interval(), mean, sd), axis=0)[0]
    fifths = covered[np.argsort(sd)].reshape(5, -1).mean(axis=1)
    assert 0.88 < fifths.min() <= fifths.max() < 0.995
    assert np.median(np.abs(np.log(prediction.noise_sd / sd))) < 0.15
    latent = fitted.predict(NEW, latent=True)
    assert 0.5 < np.sqrt(np.mean(((latent.mean - mean) / latent.sd) ** 2)) < 1.4
    assert latent.noise_sd == pytest.approx(np.sqrt(prediction.sd**2 - latent.sd**2))
    assert "it varies with x1 " in " ".join(fitted.summary().split())


@pytest.mark.slow
def test_constant_noise_stays_constant_and_an_exact_simulator_has_none():
    runs = cube(40, 2).repeat(5, axis=0)
    fitted = bgasp.fit(runs, np.random.default_rng(1).normal(moments(runs)[0], 0.2))
    assert fitted.predict(NEW).noise_sd == pytest.approx(0.2, rel=0.25)
    exact = bgasp.fit(runs, moments(runs)[0])
    assert not exact.predict(NEW).noise_sd.any()
    assert "Merged 160 repeated" in exact.summary()


def test_noise_may_vary_with_an_input_that_the_mean_ignores():
    U = cube(50, 3).repeat(6, axis=0)
    runs = np.random.default_rng(0).normal(np.sin(4 * U[:, 0]), 0.05 * np.exp(2 * U[:, 2]))
    fitted = mode(U, runs, nugget=nuggets.Varying("x3"), active="x1")
    points = [[0.5, 0.5, 0.1], [0.5, 0.5, 0.9]]
    assert fitted.predict(points).noise_sd == pytest.approx(0.05 * np.exp([0.2, 1.8]), rel=0.25)
    assert fitted.simulate(points, 4000).std(axis=0) == pytest.approx(
        fitted.predict(points).sd, rel=0.06
    )


def test_noise_may_vary_with_a_level_and_an_angle():
    rng, U = np.random.default_rng(0), cube(60, 2).repeat(8, axis=0)
    runs = pd.DataFrame({"a": np.where(U[:, 0] < 0.5, "calm", "wild"), "t": 24 * U[:, 1]})
    sd = np.where(U[:, 0] < 0.5, 0.1, 0.4) * np.exp(0.7 * np.cos(2 * np.pi * U[:, 1]))
    fitted = quiet_fit(runs, rng.normal(np.sin(2 * np.pi * U[:, 1]), sd), periodic={"t": 24})
    assert fitted.predict(runs).noise_sd == pytest.approx(sd, rel=0.35)


def test_replicates_that_agree_by_chance_count():
    sites = np.linspace(0, 1, 10).repeat(40)
    counts = np.random.default_rng(0).binomial(1, 0.1 + 0.1 * sites)
    fitted = quiet_fit(sites, counts)
    assert "400 runs at 10 sites" in fitted.summary()
    assert fitted.predict([0.5]).mean == pytest.approx(counts.mean(), abs=0.03)


def test_the_limit_counts_sites():
    many, outputs = noisy_runs(15, limits.EXACT_RUNS // 10)
    fitted = mode(many, outputs, nugget="varying")
    assert fitted.predict(many[::2000]).noise_sd == pytest.approx(
        moments(many[::2000])[1], rel=0.05
    )
    with pytest.raises(ValueError, match="past the limit"):
        bgasp.fit(np.arange(len(many)), outputs, GaSP())


def test_leave_one_out_leaves_whole_sites_out():
    fitted = mode(X, y, nugget=0.2, ranges=[0.5, 2.0])
    found, rest = fitted.loo().to_frame(), mode(X[6:], y[6:], nugget=0.2, ranges=[0.5, 2.0])
    assert found["actual"].tolist() == y.tolist()
    assert found["mean"][:6].to_numpy() == pytest.approx(rest.predict(X[:6]).mean)
    assert found["sd"][:6].to_numpy() == pytest.approx(rest.predict(X[:6]).sd)
    assert fitted.cross_validate(30).to_frame()["mean"].to_numpy() == pytest.approx(found["mean"])


@pytest.mark.slow
def test_noise_is_not_called_inaccuracy(emulator):
    for check in (emulator.loo(), emulator.validate(*noisy_runs(200, 2, 3))):
        assert check.q2 < 0.9
        assert check.verdict.startswith("Accurate: ")
        assert "variance is noise" in check.verdict
    assert (
        quiet_fit(*noisy_runs(200, 1))
        .loo()
        .verdict.startswith("Accurate if the simulator is noisy")
    )


@pytest.mark.slow
def test_a_poor_mean_is_not_excused_as_noise():
    runs = cube(20, 3).repeat(4, axis=0)
    rough = np.sin(25 * runs.sum(axis=1)) + np.random.default_rng(0).normal(0, 0.2, 80)
    assert quiet_fit(runs, rough).loo().verdict.startswith("Not accurate")


def test_a_corrupt_replicate_is_named():
    with pytest.warns(EmulatorWarning, match="run 8 is -999 where its replicates"):
        bgasp.fit(X, np.where(np.arange(180) == 8, -999, y))


def test_suggest_replicates_where_sites_are_dense_and_explores_where_they_are_not():
    def replicated(sites):
        runs = sites.repeat(3)
        outputs = np.sin(7 * runs) + np.random.default_rng(0).normal(0, 0.3, len(runs))
        return np.isin(mode(runs, outputs, nugget="estimate").suggest(8), sites)

    assert replicated(np.linspace(0, 1, 25)).mean() > 0.8
    assert not replicated(np.r_[np.linspace(0, 0.3, 8), 1.0])[0]


def test_suggest_goes_where_the_noise_leaves_most_doubt(emulator):
    assert np.median(emulator.suggest(12)[:, 0]) > 0.5
    best = emulator.suggest(2, "improvement")
    assert (moments(best)[0] < -0.5).all()


@pytest.mark.parametrize(
    ("settings", "method", "message"),
    [
        ({"nugget": "varying"}, "mle", "uses no prior"),
        ({"nugget": nuggets.Varying(["z"])}, "map", "varies with 'z'"),
        ({}, "map", "runs 0 and 1 have the same inputs but different outputs"),
    ],
)
def test_what_cannot_work_is_refused(settings, method, message):
    with pytest.raises(ValueError, match=message):
        bgasp.fit(X, y, GaSP(**settings), method=method)


@pytest.mark.slow
@pytest.mark.study
def test_each_output_keeps_its_own_replicates_and_failures():
    Y = np.c_[y, moments(X)[0], np.where(np.arange(180) % 5, y, np.nan)]
    fitted = quiet_fit(X, Y, drop_failed=True, workers=1)
    assert fitted[1].predict(X).mean == pytest.approx(Y[:, 1], abs=1e-5)
    assert "144 runs at 30 sites" in fitted[2].summary()
    assert np.isfinite(fitted.loo(refit=False).q2).all()
    assert fitted.idata.log_likelihood["y"].notnull().all()


@ignore_concerns
def test_the_pymc_model_observes_every_run_and_has_the_same_density():
    import pymc as pm

    model = GaSP(nugget=nuggets.Varying("x1"))
    built, gp = model.pymc_model(X, y), GaussianProcess(model, check_runs(X, y))
    density, logp = CompiledDensity(gp, True), built.compile_logp(mode="FAST_COMPILE")

    def point(free):
        covered = free[gp.parameters.covered] - np.log([*gp.input_scale.range_unit, 1])
        return {
            "noise_shape": free[gp.parameters.part("noise_shape")],
            "jointly_robust_log__": covered,
        }

    gaps = [logp(point(at)) - density.value(at) for at in (density.start, density.start + 0.4)]
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-4)
    posterior = mode(X, y, nugget=model.nugget).idata.posterior
    covered = np.dstack([1 / posterior["ranges"], posterior["nugget"]])
    idata = draws_as_idata(jointly_robust=covered, noise_shape=posterior["noise_shape"].values)
    found = bgasp.from_pymc(built, idata).predict(NEW[:5])
    assert found.sd == pytest.approx(mode(X, y, nugget=model.nugget).predict(NEW[:5]).sd, rel=1e-4)
    drawn = pm.sample_posterior_predictive(
        idata, built, random_seed=0, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"}
    )
    within = drawn.posterior_predictive["y"].values.reshape(30, 6).std(axis=1, ddof=1)
    assert np.corrcoef(np.log(within), np.log(moments(X[::6])[1]))[0, 1] > 0.85


def test_the_variances_gradient_has_the_noise_in_it(emulator):
    x = np.array([0.6, 0.4])
    jets = record_of(emulator).predictive.derivatives(False)(x[None])[1][0, :, 0]
    assert jets[0] == pytest.approx(emulator.predict(x).sd[0] ** 2)
    assert jets[1:] == pytest.approx(
        differences(lambda at: emulator.predict(at).sd[0] ** 2, x), rel=1e-4
    )


@pytest.mark.slow
@ignore_concerns
def test_a_noisy_emulator_works_with_everything_else(emulator, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    more = emulator.update(np.r_[X[:2], NEW[:1]], [y[0] + 0.01, y[1] - 0.01, 1.0], refit=False)
    assert "183 runs at 31 sites" in more.summary()
    more.save("e.nc")
    again = bgasp.load("e.nc")
    assert again.predict(NEW).sd.tolist() == more.predict(NEW).sd.tolist()
    assert again.summary() == more.summary()
    assert again.idata.constant_data["replicates"].values.tolist() == [8, *[6] * 29, 1]
    assert "x1^2" in again.idata.posterior["noise_term"]
    assert "186 runs at 30 sites" in emulator.update(X[:6], y[:6] + 0.001).summary()
    mean, sd = moments(NEW)
    spread = bgasp.sensitivity.propagate(emulator, points=1024).sd.value
    assert spread == pytest.approx(np.sqrt(mean.var() + np.mean(sd**2)), rel=0.1)
    assert len(bgasp.plots.predicted(again.loo()).axes) == 1
    pd.DataFrame(NEW[:3], columns=["x1", "x2"]).to_csv("new.csv", index=False)
    printed = table(run("predict", "e.nc", "new.csv", "--noise-sd"))
    assert printed["noise_sd"].to_numpy() == pytest.approx(more.predict(NEW[:3]).noise_sd)
    pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": y}).to_csv("runs.csv", index=False)
    assert (
        "varies with a"
        in run(*["fit", "runs.csv", "-o", "y", "--nugget", "varying", "--method", "map"]).stdout
    )


@pytest.mark.slow
def test_nuts_agrees_with_laplace_on_the_noise():
    model = GaSP(nugget=nuggets.Varying("x1"))
    sampled = quiet_fit(X, y, model, method="nuts", draws=200, tune=200, chains=2)
    expected = quiet_fit(X, y, model).predict(NEW[:20]).noise_sd
    assert sampled.predict(NEW[:20]).noise_sd == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize("seed", range(3))
def test_an_exact_simulator_with_a_flat_region_is_not_explained_away_as_noise(seed):
    def overflow(X):
        return np.maximum(X[:, 0] + np.sin(3 * X[:, 1]) * X[:, 2] - 1.1, 0)

    X, new = cube(150, 3, seed), cube(500, 3, 9)
    emulator = quiet_fit(X, overflow(X))
    prediction = emulator.predict(new)
    assert np.std(prediction.mean - overflow(new)) < 0.25 * overflow(new).std()
    assert prediction.sd.max() < overflow(new).max()
