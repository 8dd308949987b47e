"""The automatic emulator as a Bayesian model: its prior, its posterior and its hard cases."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bgasp
from bgasp import Automatic, EmulatorWarning, GaSP, priors, simulators, studies
from bgasp._data.rounding import rounding_sd
from bgasp._pymc.versions import compare
from tests.support import coverage, cube, ignore_concerns, mode, quiet_fit, rmse, runs_of

X, NEW = cube(22, 2), cube(200, 2, seed=1)


def skewed(X):
    return (0.1 + X[:, 0]) ** 2.5 / (0.3 + X[:, 1]) * (1 + 0.3 * np.sin(5 * X[:, 0] * X[:, 1]))


y = skewed(X)


def short_ranges(X):
    return pm.LogNormal("lengths", -2.0, 0.01, shape=X.shape[1])


def with_a_nugget(X):
    return short_ranges(X), pm.Beta("share", 1, 20)


@pytest.fixture(scope="module")
def usual():
    return bgasp.fit(X, y)


def without_priors(emulator):
    return [(m.kernel, m.structure, m.transform, m.warp, m.nugget) for m in emulator.members]


def test_it_is_the_default_and_prints_as_it_is_written(usual):
    assert np.array_equal(bgasp.fit(X, y, Automatic()).predict(NEW).sd, usual.predict(NEW).sd)
    assert Automatic(prior="jointly_robust") == Automatic() != Automatic(prior="reference")
    names = vars(bgasp) | vars(priors)
    for model in (Automatic(), *(Automatic(prior=p) for p in ("flat", priors.JointlyRobust()))):
        assert eval(repr(model), names) == model


@pytest.mark.slow
@pytest.mark.study
@pytest.mark.parametrize("prior", ["reference", "log_uniform"])
def test_a_prior_changes_the_posteriors_and_not_the_members_or_weights(usual, prior):
    emulator = quiet_fit(X, y, Automatic(prior=prior))
    assert without_priors(emulator) == without_priors(usual)
    assert np.array_equal(emulator.weights, usual.weights)
    assert {member.prior for member in emulator.members} == {GaSP(prior=prior).prior}
    assert not np.allclose(emulator.ranges, usual.ranges, rtol=0.01)
    assert rmse(emulator, NEW, skewed(NEW)) < rmse(mode(X, y), NEW, skewed(NEW))


@pytest.mark.study
@pytest.mark.slow
@ignore_concerns
@pytest.mark.parametrize(("prior", "noise"), [(short_ranges, 0.1), (with_a_nugget, 0.0)])
def test_a_prior_function_works_with_everything_else(prior, noise, tmp_path):
    x = np.linspace(0, 1, 30)
    runs = np.sin(9 * x) + noise * np.random.default_rng(0).standard_normal(30)
    emulator = bgasp.fit(x, runs, Automatic(prior=prior))
    assert emulator.ranges == pytest.approx(np.exp(-2), rel=0.3)
    assert (emulator.nugget > 0) == (noise > 0)
    assert prior.__name__ in emulator.summary()
    assert emulator.idata.posterior["lengths"].shape[:2] == (4, 250)
    emulator.save(tmp_path / "e.nc")
    bare, whole = bgasp.load(tmp_path / "e.nc"), bgasp.load(tmp_path / "e.nc", prior=prior)
    assert np.array_equal(bare.predict([0.31]).sd, emulator.predict([0.31]).sd)
    assert "lengths" in bare.idata.posterior
    assert whole.update([0.31], [np.sin(2.79)]).ranges == pytest.approx(np.exp(-2), rel=0.3)
    assert emulator.loo(refit=False).q2 > 0.9


@pytest.mark.study
@pytest.mark.slow
@ignore_concerns
def test_it_works_in_studies_and_scikit_learn():
    model = Automatic(prior="log_uniform")
    regressor = bgasp.sklearn.GaSPRegressor(model).fit(X, y)
    assert np.array_equal(regressor.predict(NEW), bgasp.fit(X, y, model).predict(NEW).mean)
    truth = studies.FromSimulator(simulators.currin, 12, points=20)
    result = studies.coverage({"usual": Automatic(), "other": model}, truth, 2, workers=1)
    assert (result["failed"].sum(), len(set(result["rmse"].values))) == (0, 2)
    study = studies.prior_sensitivity(X, y, model=Automatic(), method="laplace")
    assert 0 < study.predictions["shift"].max() < 1
    with pytest.raises(ValueError, match="chooses its models by the runs"):
        studies.sbc(Automatic(), X)
    with pytest.raises(ValueError, match="no posterior to weigh"):
        bgasp.fit(X, y, Automatic(), method="mle")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_idata_is_the_heaviest_members_posterior(usual):
    ours = usual.idata
    theirs = bgasp.fit(X, y, usual.members[0], method="nuts", draws=400, chains=2).idata
    assert float(az.rhat(ours, var_names=["ranges", "warp"]).max()["warp"]) < 1.05
    first, second = ours.posterior["warp"], theirs.posterior["warp"]
    means, sds = (
        [getattr(d, f)(("chain", "draw")) for d in (first, second)] for f in ("mean", "std")
    )
    assert (np.abs(means[0] - means[1]) < 0.3 * sds[1]).all()
    assert sds[0].values == pytest.approx(sds[1].values, rel=0.3)
    table = compare({"ours": ours, "theirs": theirs})
    assert np.ptp(table["elpd" if "elpd" in table else "elpd_loo"]) < 0.5 * len(X)


def test_another_seed_or_order_of_rows_moves_little(usual):
    expected, order = usual.predict(NEW), np.random.default_rng(0).permutation(len(X))
    for other in (bgasp.fit(X, y, seed=1), bgasp.fit(X[order], y[order])):
        assert (
            np.sqrt(np.mean(((other.predict(NEW).mean - expected.mean) / expected.sd) ** 2)) < 0.3
        )


def test_the_median_halves_the_mixture_and_is_a_column_on_request(usual):
    prediction = usual.predict(NEW)
    assert prediction.cdf(prediction.median) == pytest.approx(0.5, abs=1e-6)
    assert list(prediction.to_frame()) == ["mean", "sd", "low", "high", "outside"]
    assert np.array_equal(prediction.to_frame(median=True)["median"], prediction.median)


@given(st.integers(0, 1000), st.floats(1e-3, 1e3), st.floats(-50, 50))
def test_a_grid_of_outputs_is_found_in_any_units(seed, unit, origin):
    exact = np.random.default_rng(seed).uniform(0, 3, 40)
    assert rounding_sd(unit * (exact.round(2) + origin)) == pytest.approx(unit * 0.01 / 12**0.5)
    assert rounding_sd(unit * (exact + origin)) == 0


def test_rounding_is_noise():
    def simulator(X):
        return 1 + np.sin(3 * X[:, 0]) + X[:, 1] ** 2 + X[:, 2] / 2

    runs, new = cube(30, 3, seed=3), cube(200, 3, seed=1)
    emulator = bgasp.fit(runs, simulator(runs).round(2))
    assert np.median(emulator.predict(new).noise_sd) == pytest.approx(0.01 / 12**0.5, rel=0.9)
    assert coverage(emulator, new, simulator(new)) > 0.9


def test_whole_numbers_that_are_exact_are_interpolated():
    x = np.arange(14.0)
    assert "Interpolates yes" in bgasp.fit(x, x**3 - 20 * x).summary()


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_is_larger_than_the_signal_is_found(seed):
    rng = np.random.default_rng(seed)
    emulator = bgasp.fit(x := rng.random(120), np.sin(5 * x) + rng.standard_normal(120))
    assert emulator.predict([0.2, 0.5, 0.8]).noise_sd == pytest.approx(1, abs=0.3)


@pytest.mark.slow
def test_the_latent_function_of_skewed_noise_is_its_mean():
    rng, new = np.random.default_rng(0), np.linspace(0.05, 0.95, 30)
    emulator = quiet_fit(x := rng.random(250), np.exp(np.sin(5 * x) + rng.normal(0, 0.7, 250)))
    ratios = emulator.predict(new, latent=True).mean / np.exp(np.sin(5 * new) + 0.7**2 / 2)
    assert ratios.mean() == pytest.approx(1, abs=0.1)


def test_a_few_levels_with_replicates_give_a_curve():
    q = np.linspace(0, 1, 5).repeat(10)
    runs = 100 * (1 - np.exp(-12 * q)) - 60 * q**2 + np.random.default_rng(0).normal(0, 2, 50)
    assert np.ptp(bgasp.fit(q, runs).predict([0.25, 0.26]).mean) < 2


def test_a_run_that_is_wrong_by_a_factor_is_named_among_far_larger_ones():
    wrong = y.copy()
    wrong[run := np.argsort(y)[5]] /= 10
    with pytest.warns(EmulatorWarning, match=f"run {run} is"):
        bgasp.fit(X, wrong)


@pytest.mark.slow
def test_runs_added_without_a_refit_reweigh_the_members_and_leave_loo_honest(tmp_path):
    inputs, outputs = (np.asarray(each) for each in runs_of(simulators.branin, 220))
    first = quiet_fit(inputs[:15], outputs[:15])
    later = first.update(inputs[15:20], outputs[15:20], refit=False)
    ratios = dict(zip(later.members, later.weights, strict=True))
    ratios = [ratios.get(m, 0) / w for m, w in zip(first.members, first.weights, strict=True)]
    assert np.ptp(ratios) > 0.1
    held_out = later.validate(inputs[20:], outputs[20:]).q2
    assert later.loo(refit=False).q2 == pytest.approx(held_out, abs=0.3)
    later.save(tmp_path / "e.nc")
    assert bgasp.load(tmp_path / "e.nc").loo(refit=False).q2 == later.loo(refit=False).q2


def test_runs_that_call_for_a_refit_are_warned_of(usual):
    with pytest.warns(EmulatorWarning, match="do not suit the new runs; use refit=True"):
        usual.update(NEW[:3], 1.5 * skewed(NEW[:3]), refit=False)


@pytest.mark.slow
def test_the_command_line_gives_it_a_prior_and_prints_the_median(tmp_path):
    from typer.testing import CliRunner

    from bgasp._cli.app import app

    runs, saved = str(tmp_path / "runs.csv"), str(tmp_path / "e.nc")
    pd.DataFrame(X, columns=["a", "b"]).assign(y=y).to_csv(runs, index=False)
    flags = ["--output", "y", "--automatic", "--prior", "reference", "--save", saved]
    assert "Average of" in CliRunner().invoke(app, ["fit", runs, *flags]).stdout
    assert {member.prior for member in bgasp.load(saved).members} == {priors.Reference()}
    header = CliRunner().invoke(app, ["predict", saved, runs, "--median"]).stdout.split()[0]
    assert header == "a,b,y,mean,sd,low,high,median,outside"
