import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bgasp
from bgasp import GaSP, plots, sensitivity, simulators
from bgasp._api.emulator import record_of
from bgasp._pymc.versions import import_arviz
from bgasp.distributions import Marginal
from tests.support import (
    correlation,
    cube,
    differences,
    draws_as_idata,
    ignore_concerns,
    mode,
    quiet_fit,
    runs_of,
)

X, Y = runs_of(simulators.currin, 16)
NEW = pd.DataFrame(cube(7, 2, 1), columns=X.columns)
RNG = np.random.default_rng(0)
DRAWS = {
    "ranges": RNG.lognormal(-0.7, 0.3, (2, 5, 2)),
    "slope": RNG.normal(3, 1, (2, 5)),
    "variance": RNG.lognormal(2, 0.5, (2, 5)),
}
IDATA = draws_as_idata(**DRAWS)
pytestmark = ignore_concerns


def plain(**more):
    with pm.Model() as model:
        Marginal("y", X, ranges=pm.LogNormal("ranges", shape=2), observed=Y, **more)
    return model


def physics(X):
    return pm.Normal("slope") * X[:, 0] ** 2


def physical(**more):
    with pm.Model() as model:
        ranges, variance = pm.LogNormal("ranges", shape=2), pm.LogNormal("variance")
        Marginal("y", X, ranges=ranges, mean=physics, variance=variance, **more)
    return model


def moments(means, variances):
    return np.r_[np.mean(means, 0), np.sqrt(np.mean(variances, 0) + np.var(means, 0))]


def found(prediction):
    return np.r_[prediction.mean, prediction.sd]


def by_hand(outputs, nugget=0.0):
    means, variances, x = [], [], X.to_numpy()
    for at in np.ndindex(2, 5):
        ranges, slope, variance = (each[at] for each in DRAWS.values())
        r = correlation(NEW, x, ranges)
        weights = np.linalg.solve(correlation(x, x, ranges) + nugget * np.eye(16), r.T).T
        means.append(slope * NEW["x1"].values ** 2 + weights @ (outputs[at] - slope * x[:, 0] ** 2))
        variances.append(variance * (1 + nugget - (weights * r).sum(axis=1)))
    return moments(means, variances)


def test_the_emulator_is_the_plain_mixture_over_the_draws():
    each = [mode(X, Y, ranges=row).predict(NEW) for row in DRAWS["ranges"].reshape(-1, 2)]
    expected = moments([p.mean for p in each], [p.sd**2 for p in each])
    assert found(bgasp.from_pymc(plain(), IDATA).predict(NEW)) == pytest.approx(expected)


def test_a_mean_and_a_variance_predict_at_their_own_draws():
    emulator = bgasp.from_pymc(physical(observed=Y, nugget=0.01), IDATA)
    expected = by_hand(np.tile(Y, (2, 5, 1)), 0.01)
    assert found(emulator.predict(NEW)) == pytest.approx(expected)
    assert emulator.idata.posterior["variance"].values == pytest.approx(DRAWS["variance"])
    assert emulator.idata.posterior["slope"].values == pytest.approx(DRAWS["slope"])


def test_a_latent_process_predicts_from_its_own_draws(tmp_path):
    hidden = np.asarray(Y) + RNG.normal(0, 0.1, (2, 5, 16))
    emulator = bgasp.from_pymc(physical(), draws_as_idata(y=hidden, **DRAWS))
    assert found(emulator.predict(NEW)) == pytest.approx(by_hand(hidden))
    emulator.save(tmp_path / "latent.nc")
    again = bgasp.load(tmp_path / "latent.nc", mean=physics)
    assert found(again.predict(NEW)) == pytest.approx(by_hand(hidden))
    with pytest.raises(ValueError, match="latent"):
        emulator.loo()


def test_the_pointwise_likelihood_is_each_runs_density_given_the_others():
    from scipy.stats import multivariate_normal as normal

    densities = bgasp.from_pymc(physical(observed=Y), IDATA).idata.log_likelihood["y"]
    ranges, slope, variance = (each[1, 2] for each in DRAWS.values())
    errors, K = np.asarray(Y - slope * X["x1"] ** 2), variance * correlation(X, X, ranges)
    expected = normal(cov=K).logpdf(errors) - normal(cov=K[1:, 1:]).logpdf(errors[1:])
    assert densities[1, 2, 0] == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"nugget": "estimate", "transform": "log"}], ids=str)
@pytest.mark.study
def test_the_same_prior_agrees_with_our_own_nuts(settings):
    model, az = GaSP(**settings).pymc_model(X, Y), import_arviz()
    # A nugget's posterior has two humps, between which a chain moves slowly.
    draws = 4000 if settings else 2000
    idata = pm.sample(
        draws, tune=400, chains=2, cores=1, model=model, random_seed=1, progressbar=False
    )
    theirs, ours = bgasp.from_pymc(model, idata), quiet_fit(X, Y, GaSP(**settings), method="nuts")
    a, b = ours.predict(NEW), theirs.predict(NEW)
    # Each mean is over 400 draws, which are worth at least 200 independent ones.
    parts = record_of(ours).mixture.components(np.asarray(NEW), False)
    spread = parts.output_scale.back(parts.location)[:, 0].std(axis=1)
    assert (abs(a.mean - b.mean) < 3.5 * spread * np.sqrt(2 / 200)).all()
    # Between seeds, a few draws in the tail move one point's sd by a quarter, unlike its quartiles.
    assert np.median(b.sd / a.sd) == pytest.approx(1, abs=0.2)
    assert np.ptp(b.interval(0.5), axis=0) == pytest.approx(
        np.ptp(a.interval(0.5), axis=0), rel=0.25
    )
    for name in ("ranges", "variance"):
        logs = [np.log(each.idata.posterior[name]).to_dataset() for each in (ours, theirs)]
        error = np.hypot(*(np.asarray(az.mcse(each)[name]) for each in logs))
        one, other = (each[name].mean(["chain", "draw"]).to_numpy() for each in logs)
        assert (abs(one - other) < 3.5 * error).all()
    elpds = [az.loo(each.idata, pointwise=True) for each in (ours, theirs)]
    elpds = [getattr(each, "elpd", None) or each.elpd_loo for each in elpds]
    # Each has an sd of 0.3 between seeds. A shorter chain's would be biased upwards.
    assert elpds[1] == pytest.approx(elpds[0], abs=3.5 * 0.3 * np.sqrt(2))
    assert theirs.diagnostics["r_hat"] < 1.02


@pytest.mark.parametrize("own_mean", [False, True])
def test_it_works_with_every_other_feature_or_says_why_not(own_mean, tmp_path):
    emulator = bgasp.from_pymc(physical(observed=Y) if own_mean else plain(), IDATA)
    prediction, truth, x = emulator.predict(NEW), simulators.currin(NEW), NEW.to_numpy()[0]
    emulator.save(path := tmp_path / "own.nc")
    again = bgasp.load(path, mean=physics if own_mean else None)
    assert found(again.predict(NEW)) == pytest.approx(found(prediction), rel=1e-12)
    assert again.validate(NEW, truth).rmse == emulator.validate(NEW, truth).rmse
    assert again.loo().rmse == pytest.approx(emulator.loo().rmse)
    slopes = differences(lambda x: emulator.predict([x]).mean[0], x)
    assert emulator.gradient([x])[0] == pytest.approx(slopes, rel=1e-4)
    assert emulator.symbolic(x)[0].eval(mode="FAST_COMPILE") == pytest.approx(prediction.mean[0])
    paths = emulator.simulate(NEW, 2000, seed=0)
    assert paths.std(axis=0) == pytest.approx(prediction.sd, rel=0.15)
    assert emulator.update(NEW, truth, refit=False).predict(NEW).mean == pytest.approx(truth)
    assert len(emulator.suggest(2)) == 2
    assert len(sensitivity.sobol(emulator)) == 2
    assert "PyMC" in emulator.summary()
    assert plots.fit(emulator).axes
    for refused in (lambda: emulator.update(NEW, truth), emulator.cross_validate):
        with pytest.raises(ValueError, match="cannot be fitted again"):
            refused()
    if own_mean:
        with pytest.raises(ValueError, match="mean=physics"):
            bgasp.load(path)


def test_several_marginals_are_outputs_and_a_name_chooses_one():
    with pm.Model() as model:
        ranges = pm.LogNormal("ranges", shape=2)
        Marginal("near", X, ranges=ranges, observed=Y)
        Marginal("far", X, ranges=2 * ranges, observed=Y**2)
    both = bgasp.from_pymc(model, IDATA)
    assert list(both.outputs) == ["near", "far"]
    far = bgasp.from_pymc(model, IDATA, "far")
    assert both.predict(NEW).sd[:, 1] == pytest.approx(far.predict(NEW).sd)
    assert far.idata.posterior["ranges"].values == pytest.approx(2 * DRAWS["ranges"])
    with model:
        Marginal("other", X[:9], ranges=ranges, observed=Y[:9])
    with pytest.raises(ValueError, match="not on the same runs; choose one with name="):
        bgasp.from_pymc(model, IDATA)


def at_the_runs_only():
    with pm.Model() as model:
        mean = pm.Normal("slope") * X["x1"].values
        Marginal("y", X, ranges=1.0, mean=mean, observed=Y)
    return model


@pytest.mark.parametrize(
    ("model", "idata", "name", "message"),
    [
        (pm.Model, IDATA, None, "holds no bgasp.distributions.Marginal"),
        (plain, IDATA, "z", "name must be that of a Marginal"),
        (plain, DRAWS, None, "what pm.sample returned"),
        (plain, draws_as_idata(slope=DRAWS["slope"]), None, "no draws of ranges"),
        (plain, draws_as_idata(ranges=DRAWS["slope"]), None, r"shape \(2,\)"),
        (at_the_runs_only, IDATA, None, "known only at the runs"),
    ],
)
def test_what_cannot_predict_is_refused(model, idata, name, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bgasp.from_pymc(model(), idata, name)
