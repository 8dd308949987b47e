"""What follows a calibration: checks in ArviZ, its PyMC model, groups and other kinds of noise."""

import dataclasses
import functools

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from pymc.model.fgraph import clone_model
from scipy import special, stats

import bgasp
from bgasp._api.emulator import record_of
from bgasp._calibration.arguments import problem_of
from bgasp._calibration.density import ModelDensity
from bgasp._calibration.model import pymc_model
from bgasp._calibration.priors import Prior
from bgasp._calibration.variables import Members, variable_of
from bgasp._pymc.versions import groups_in, inference_data
from tests.support import cube, differences, ignore_concerns, mode

pytestmark = ignore_concerns
SHORT = {"chains": 2, "draws": 300, "workers": 1}
X = pd.DataFrame(cube(45, 3) * [3.5, 0.8, 1] + [0.5, 0.2, 0.5], columns=["t", "k", "v"])
TIMES = np.array([0.5, 1, 2, 4])
SLOWLY = {"mode": "FAST_COMPILE"}


def level(t, k, v):
    return np.exp(-k * t) / v


@functools.cache
def emulator(log=()):
    return bgasp.fit(X, level(**X), bgasp.GaSP(transform="log"), method="map", log=log)


def correlated(n, sd=0.02):
    return sd**2 * 0.7 ** np.abs(np.subtract.outer(range(n), range(n)))


def exact_posterior(y, t, V):
    """Return a grid of k, its log posterior, and the simulator's outputs there."""
    grid = np.linspace(0.2, 1, 2001)
    means = level(t, grid[:, None], 1.0)
    logs = stats.multivariate_normal(cov=V).logpdf(y - means)
    return grid, logs - special.logsumexp(logs), means


@pytest.fixture(scope="module")
def one():
    t = np.linspace(0.6, 3.5, 7)
    y = np.random.default_rng(3).multivariate_normal(level(t, 0.6, 1.0), V := correlated(7))
    at = {"t": t, "v": 1.0}
    return (
        t,
        y,
        V,
        bgasp.calibrate(emulator(), y, {"k": (0.2, 1)}, at=at, noise_covariance=V, **SHORT),
    )


@pytest.mark.slow
@pytest.mark.floors
def test_correlated_noise_gives_the_exact_posterior_and_az_loo_agrees_with_refitting(one):
    t, y, V, result = one
    grid, logs, _ = exact_posterior(y, t, V)
    mean, draws = np.exp(logs) @ grid, result.idata.posterior["k"]
    sd = np.sqrt(np.exp(logs) @ (grid - mean) ** 2)
    assert (float(draws.mean()), float(draws.std())) == pytest.approx((mean, sd), abs=0.15 * sd)

    refitted = []
    for i in range(7):
        rest = np.arange(7) != i
        _, logs, means = exact_posterior(y[rest], t[rest], V[rest][:, rest])
        slopes = np.linalg.solve(V[rest][:, rest], V[rest, i])
        centres = level(t[i], grid, 1.0) + (y[rest] - means) @ slopes
        given = stats.norm.logpdf(y[i], centres, np.sqrt(V[i, i] - V[i, rest] @ slopes))
        refitted.append(special.logsumexp(logs + given))
    found = az.loo(result.idata, pointwise=True)
    pointwise = getattr(found, "elpd_i", None)
    assert np.array(found.loo_i if pointwise is None else pointwise) == pytest.approx(
        refitted, abs=0.12
    )


@pytest.mark.slow
def test_the_idata_is_complete_and_its_model_is_an_ordinary_one(one):
    t, y, V, result = one
    idata, model = result.idata, result.pymc_model
    assert float(idata.prior["k"].std()) == pytest.approx(0.8 / 12**0.5, rel=0.1)
    assert idata.log_prior["k"].to_numpy() == pytest.approx(-np.log(0.8))
    assert idata.prior_predictive["observed"].shape == (1, 500, 7)
    assert np.abs(idata.posterior_predictive["observed"].mean(("chain", "draw")) - y).max() < 0.05

    few = inference_data({"posterior": groups_in(idata)["posterior"].isel(draw=slice(0, 5))})
    terms = pm.compute_log_likelihood(
        few, model=model, extend_inferencedata=False, progressbar=False, compile_kwargs=SLOWLY
    )["observed"]
    joint = result.joint_idata.log_likelihood["observed"][:, :5]
    assert terms.sum("observation").to_numpy() == pytest.approx(joint.to_numpy(), abs=1e-3)

    fixed = pm.do(clone_model(model), {"k": 0.4})
    assert pm.draw(fixed["observed"], 200, 0, **SLOWLY).mean(0) == pytest.approx(
        level(t, 0.4, 1), abs=0.01
    )
    other = pm.observe(fixed, {"observed": y + 0.01})
    value = other.compile_logp([other["observed"]], **SLOWLY)(other.initial_point())
    expected = stats.multivariate_normal(level(t, 0.4, 1), V).logpdf(y + 0.01)
    assert value == pytest.approx(expected, rel=0.03)


def patients(count=6, seed=0):
    rng = np.random.default_rng(seed)
    k = rng.normal(0.6, 0.1, count)
    at = pd.DataFrame({"t": np.tile(TIMES, count)})
    return k, at, rng.normal(level(at["t"], k.repeat(4), 0.9), 0.01), np.repeat([*"abcdef"], 4)


@pytest.mark.slow
def test_groups_have_their_own_inputs_beside_a_common_one_and_are_predicted():
    k, at, y, who = patients()
    order = np.random.default_rng(0).permutation(24)
    result = bgasp.calibrate(
        emulator(), pd.Series(y)[order], ["k", "v"], at=at, noise_sd=0.01, groups=pd.Series(who),
        common="v", **SHORT,
    )  # fmt: skip
    posterior = result.idata.posterior
    own = posterior["k"].sel(group=[*"abcdef"])
    assert (np.abs(own.mean(("chain", "draw")) - k) < 3.5 * own.std(("chain", "draw"))).all()
    assert float(own.std(("chain", "draw")).max()) < 0.03
    assert float(posterior["k_mean"].mean()) == pytest.approx(k.mean(), abs=0.02)
    assert float(posterior["v"].mean()) == pytest.approx(0.9, abs=0.03)
    assert "one measurement" in result.idata.log_likelihood.attrs["loo_leaves_out"]

    known, new = (result.predict({"t": [3.0]}, group=each) for each in ("c", "new"))
    assert known.mean == pytest.approx(level(3, k[2], 0.9), abs=3 * known.sd[0])
    assert new.sd > 3 * known.sd
    assert np.abs(result.predict().mean - y).max() < 0.04
    with pytest.raises(ValueError, match="no group 'z', only '"):
        result.predict({"t": [3.0]}, group="z")
    assert len(bgasp.plots.calibration(result).axes) == 3


@pytest.mark.slow
def test_the_density_of_groups_on_a_log_scale_is_pymcs_own_and_has_its_gradient():
    _, at, y, who = patients()
    problem = problem_of(
        record_of(emulator(("v",))), y, ["k", "v"], at=at, noise_sd="estimate", groups=who
    )
    model = pymc_model(dataclasses.replace(problem, best=np.tile([0.6, 0.9], (6, 1))))
    density, point = ModelDensity(model), model.initial_point()
    free = np.concatenate([np.ravel(point[each.name]) for each in model.value_vars])
    assert density(free)[0] == pytest.approx(model.compile_logp(**SLOWLY)(point))
    assert density(free)[1] == pytest.approx(
        differences(density.value, free, 1e-3), rel=2e-3, abs=1e-2
    )


def test_a_populations_law_is_a_truncated_normal_and_its_transform_has_that_slope():
    law, z = Members(np.array([0.2, 0.9]), np.array([400.0, 0.0]), 0.1, 1.0), np.array([-3.0, 1.5])

    def at(method, value):
        tensors = map(pytensor.tensor.constant, (value, np.float64(0.7), np.float64(0.3)))
        return method(*tensors).eval(**SLOWLY)

    values = at(law.backward, z)
    assert at(law.logp, values) == pytest.approx(stats.truncnorm(-2, 1, 0.7, 0.3).logpdf(values))
    assert at(law.forward, values) == pytest.approx(z)
    slopes = (at(law.backward, z + 1e-6) - at(law.backward, z - 1e-6)) / 2e-6
    assert at(law.log_jac_det, z) == pytest.approx(np.log(slopes), abs=1e-6)


def test_a_tabled_prior_has_scipys_density_and_draws():
    given = stats.weibull_min(2, 1)
    with pm.Model():
        x = variable_of("x", Prior.of("x", given))
    assert pm.logp(x, [0.5, 1.3, 3]).eval(**SLOWLY) == pytest.approx(
        given.logpdf([0.5, 1.3, 3]), abs=1e-3
    )
    assert stats.kstest(pm.draw(x, 300, 0, **SLOWLY), given.cdf).pvalue > 0.01


@pytest.mark.slow
def test_the_mean_of_a_noisy_simulator_can_be_what_was_measured():
    x = np.linspace(0, 1, 10).repeat(20)
    noisy = mode(x, np.random.default_rng(0).normal(x, 0.1), nugget="estimate")
    latent, run = (
        bgasp.calibrate(noisy, 0.5, ["x1"], noise_sd=0.01, latent=each, **SHORT).idata.posterior[
            "x1"
        ]
        for each in (True, False)
    )
    doubt = noisy.predict([0.5], latent=True).sd[0]
    assert float(latent.mean()) == pytest.approx(0.5, abs=3 * doubt)
    assert 0.01 < float(latent.std()) < 4 * np.hypot(0.01, doubt)
    assert float(run.std()) == pytest.approx(0.1, rel=0.3)


@pytest.mark.slow
def test_an_unknown_angle_wraps():
    def both(w):
        return np.transpose([np.sin(np.radians(w)), np.cos(np.radians(w))])

    w = pd.DataFrame({"w": np.arange(16) * 22.5})
    circle = bgasp.fit(w, both(w["w"]), bgasp.GaSP(), method="map", periodic={"w": 360})
    result = bgasp.calibrate(circle, both(1.0), ["w"], noise_sd=0.05, **SHORT)
    draws = result.idata.posterior["w"]
    assert (float(draws.mean()), float(draws.std())) == pytest.approx((1, 2.9), abs=0.6)
    assert "Warning" not in result.summary()


def test_a_noise_covariance_follows_the_users_own_order_of_rows_and_columns():
    pair = mode(X, pd.DataFrame({"a": level(**X), "b": X["t"] * X["k"] ** 2}))
    observed = pd.DataFrame({"b": [1.0, 2.0], "a": [np.nan, 4.0]}, ["q", "p"])
    at = pd.DataFrame({"t": [1.0, 2.0], "v": 1.0}, ["p", "q"])

    def read(V):
        problem = problem_of(record_of(pair), observed, ["k"], at=at, noise_covariance=V)
        assert problem.measured.values.tolist() == [4, 2, 1]
        return problem.noise_covariance

    assert read(np.diag([1.0, 9, 2, 4])).diagonal().tolist() == [4, 2, 1]
    assert read(np.diag([1.0, 2, 4])).diagonal().tolist() == [4, 2, 1]
    assert read([[1, 0.5], [0.5, 4]]).tolist() == [[4, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]
    assert read(pd.DataFrame([[4.0, 0], [0, 1]], columns=["a", "b"])).diagonal().tolist() == [
        4,
        1,
        1,
    ]
