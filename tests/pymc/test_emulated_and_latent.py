"""`Emulated` and `Latent` in a user's own model, and every distribution under every sampler."""

import functools

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats

import bgasp
from bgasp._api.emulator import record_of
from bgasp._pymc.versions import groups_in, inference_data
from bgasp.distributions import Emulated, Latent, Marginal
from tests.support import (
    correlation,
    cube,
    differences,
    draws_as_idata,
    ignore_concerns,
    mode,
    quiet_fit,
)

pytestmark = [ignore_concerns, pytest.mark.floors]
SLOWLY, TIMES = {"mode": "FAST_COMPILE"}, np.array([0.5, 1, 2, 4])
X = pd.DataFrame(cube(20, 2) * [0.8, 1] + [0.2, 0.5], columns=["k", "v"])


def levels(k, v):
    return np.exp(-np.outer(k, TIMES)) / np.reshape(v, (-1, 1))


@functools.cache
def emulator():
    return mode(X, pd.DataFrame(levels(X["k"], X["v"]), columns=[*"abcd"]), kernel="matern32")


def test_at_one_point_it_is_the_emulators_joint_normal_with_the_usual_variance():
    x, y = np.array([0.55, 1.1]), levels(0.5, 1.1)[0]
    mean, V = (each.eval(**SLOWLY) for each in emulator().symbolic(x, joint=True))
    usual = np.median(emulator().predict(record_of(emulator()).runs.probes).sd ** 2, axis=0)
    stretch = np.sqrt(1 + usual / V.diagonal())
    V = 4 * V * np.outer(stretch, stretch) + 1e-4 * np.eye(4)
    variable = Emulated.dist(emulator(), x, noise_sd=0.01, error_factor=2)
    terms = pm.logp(variable, y).eval(**SLOWLY)
    assert terms.sum() == pytest.approx(stats.multivariate_normal(mean, V).logpdf(y), abs=1e-5)
    assert terms[0] == pytest.approx(stats.norm.logpdf(y[0], mean[0], V[0, 0] ** 0.5), abs=1e-5)
    assert np.cov(pm.draw(variable, 3000, 0, **SLOWLY).T) == pytest.approx(V, abs=0.1 * V.max())


def test_it_has_a_gradient_missing_values_and_a_wall_outside_the_runs():
    y = levels([0.4, 0.7, 0.6], [1, 1, 1])
    y[1, 2], values = np.nan, {}
    for confine in (True, False):
        with pm.Model() as model:
            k = pm.Flat("k", shape=3)
            Emulated(
                "y", emulator(), {"k": k, "v": 1.0}, noise_sd=0.05, observed=y, confine=confine
            )
        values[confine] = model.compile_logp(**SLOWLY)
    assert model["y"].type.shape == (11,)
    at = np.array([0.45, 0.6, 0.8])
    expected = differences(lambda k: values[False]({"k": k}), at)
    assert model.compile_dlogp(**SLOWLY)({"k": at}) == pytest.approx(expected, rel=1e-4)
    assert values[True]({"k": at}) == values[False]({"k": at})
    assert values[True]({"k": at + 0.5}) < values[False]({"k": at + 0.5}) - 50


def test_its_leave_one_out_terms_are_ratios_of_joint_densities():
    y = levels([0.5], [1.0])[0] + [0.01, -0.02, 0, 0.01]

    def model_of(observed):
        with pm.Model() as model:
            x = {"k": pm.Flat("k"), "v": 1.0}
            Emulated("y", emulator(), x, noise_sd=0.002, observed=observed)
        return model

    idata = draws_as_idata(k=np.array([[0.48, 0.52]]))
    idata = inference_data(groups_in(idata) | {"observed_data": xr.Dataset({"y": ("i", y)})})
    found = Emulated.leave_one_out(idata, model_of(y)).log_likelihood["y"][0, 1, 0]
    whole, rest = (
        model_of(each).compile_logp(**SLOWLY)({"k": 0.52}) for each in (y, np.r_[np.nan, y[1:]])
    )
    assert float(found) == pytest.approx(whole - rest)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observed": np.ones((2, 4))}, "x has 3 rows, but observed has 2"),
        ({"noise_sd": np.ones(3)}, "noise_sd has shape .3,., which"),
        ({"noise_covariance": np.eye(5)}, "each of 12 measurements"),
        ({"noise_covariance": -np.eye(12)}, "not positive definite"),
        ({"sigma": 1}, "no keyword 'sigma'"),
    ],
)
def test_its_bad_arguments_are_named(changes, message):
    with pm.Model(), pytest.raises((TypeError, ValueError), match=message):
        Emulated("y", emulator(), {"k": [0.3, 0.4, 0.5], "v": pm.Flat("v")}, **changes)


@pytest.mark.slow
@pytest.mark.study
def test_eight_patients_chains_stay_where_the_emulator_knows():
    rng = np.random.default_rng(0)
    k, v = rng.normal(0.6, 0.1, 8), rng.normal(1, 0.15, 8)
    with pm.Model():
        x = {
            name: pm.Normal(
                name, pm.Normal(f"{name}_mean", at, 0.3), pm.HalfNormal(f"{name}_sd", 0.2), shape=8
            )
            for name, at in (("k", 0.6), ("v", 1.0))
        }
        fitted = quiet_fit(X, levels(X["k"], X["v"]))
        Emulated("y", fitted, x, noise_sd=0.02, observed=rng.normal(levels(k, v), 0.02))
        idata = pm.sample(400, tune=400, chains=4, cores=1, random_seed=0, progressbar=False)
    assert max(float(each.max()) for each in az.rhat(idata).data_vars.values()) < 1.05
    assert idata.posterior["k"].mean(("chain", "draw")).to_numpy() == pytest.approx(k, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["product", "anova"])
def test_a_latent_process_is_a_cholesky_factor_times_white_values_with_that_gradient(structure):
    U, z, weights = cube(7, 2), np.linspace(-1, 2, 7), np.cos(np.arange(8))
    with pm.Model() as model:
        p = pm.Flat("p", shape=5)
        f = Latent(
            "f", U[[*range(7), 2]], ranges=p[:2], variance=p[2], mean=p[3], interaction=p[4],
            structure=structure,
        )  # fmt: skip
    total = weights @ f
    function = pytensor.function(
        [p, model["f_white"]], [f, *pt.grad(total, [p, model["f_white"]])], **SLOWLY
    )
    at = np.array([0.4, 0.9, 2.0, -1.0, 0.6])
    found, by_p, by_z = function(at, z)
    R = correlation(
        U, U, at[:2], structure=structure, rho=0.6 if structure == "anova" else 1
    ) + 1e-6 * np.eye(7)
    assert found == pytest.approx((np.linalg.cholesky(2 * R) @ z - 1)[[*range(7), 2]])
    assert by_p == pytest.approx(differences(lambda p: weights @ function(p, z)[0], at), abs=1e-6)
    assert by_z == pytest.approx(differences(lambda z: weights @ function(at, z)[0], z), abs=1e-6)


def test_from_pymc_predicts_a_latent_process_and_its_emulator_saves(tmp_path):
    x, z = np.linspace(0, 1, 6), np.random.default_rng(0).normal(size=(1, 1, 6))
    with pm.Model() as model:
        f = Latent("f", x, ranges=0.4, variance=2.0)
        pm.Bernoulli("y", pm.Deterministic("p", pm.math.sigmoid(f)), observed=x > 0.5)
    bgasp.from_pymc(model, draws_as_idata(f_white=z)).save(tmp_path / "e.nc")
    prediction = bgasp.load(tmp_path / "e.nc").predict([0.3], latent=True)
    L = np.linalg.cholesky(correlation(x[:, None], x[:, None], [0.4]) + 1e-6 * np.eye(6))
    white = np.linalg.solve(L, correlation(x[:, None], np.array([[0.3]]), [0.4])[:, 0])
    assert prediction.mean == pytest.approx(2**0.5 * white @ z[0, 0])
    assert prediction.sd == pytest.approx(np.sqrt(2 * (1 - white @ white)), rel=1e-3)


def everything():
    x = np.linspace(0, 1, 7)
    with pm.Model() as model:
        ranges, k = pm.LogNormal("ranges", -0.5, 0.3), pm.Beta("k", 40, 30)
        Marginal("runs", x, ranges=ranges, observed=np.sin(5 * x))
        pm.Bernoulli("passed", logit_p=Latent("f", x, variance=4.0), observed=x > 0.4)
        Emulated("y", emulator(), {"k": k, "v": 1.0}, noise_sd=0.03, observed=levels(0.5, 1)[0])
        mean, V = emulator()["a"].symbolic({"k": k, "v": [0.8, 1.2]}, joint=True)
        pm.MvNormal(
            "again", mean, V + 0.01 * np.eye(2), observed=levels([0.5] * 2, [0.8, 1.2])[:, 0]
        )
    return model


@pytest.mark.slow
def test_jax_has_the_same_density_and_gradient():
    jax = pytest.importorskip("jax")
    from pymc.sampling.jax import get_jaxified_logp

    point = (model := everything()).initial_point()
    point = {name: value + 0.05 for name, value in point.items()}
    value, slopes = jax.jit(jax.value_and_grad(get_jaxified_logp(model)))([*point.values()])
    assert value == pytest.approx(model.compile_logp(**SLOWLY)(point))
    assert np.hstack(slopes) == pytest.approx(model.compile_dlogp(**SLOWLY)(point), rel=1e-5)


@pytest.mark.slow
@pytest.mark.study
@pytest.mark.parametrize("sampler", ["nutpie", "numpyro", "pymc"])
def test_every_sampler_takes_them(sampler):
    pytest.importorskip(sampler)
    idata = pm.sample(
        60, tune=80, chains=2, cores=2, model=everything(), nuts_sampler=sampler, random_seed=0,
        progressbar=False,
    )  # fmt: skip
    assert float(idata.posterior["k"].mean()) == pytest.approx(0.52, abs=0.04)
    assert idata.posterior["f"][..., -1].mean() > 0 > idata.posterior["f"][..., 0].mean()
