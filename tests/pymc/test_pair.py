"""An emulator's idata and pymc_model go together, and models survive what PyMC does to them."""

import subprocess
import sys

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bgasp
from bgasp import GaSP
from bgasp.distributions import Marginal
from tests.support import cube, draws_as_idata, ignore_concerns, quiet_fit

pytestmark = [ignore_concerns, pytest.mark.floors]
X = pd.DataFrame(cube(16, 2) * [10, 0.1], columns=["a", "b"])
Y = pd.DataFrame({"p": 2 + np.sin(X.a / 2) + 9 * X.b, "q": np.exp(X.a * X.b) + np.cos(X.a / 3)})
NEW = pd.DataFrame(cube(7, 2, 1) * [10, 0.1], columns=["a", "b"])


def one_range(X):
    return pm.LogNormal("ranges", 0, 1)


def by_dimension(X):
    pm.modelcontext(None).add_coord("side", ["a", "b"])
    return pm.LogNormal("variance", pm.Data("centre", np.log(np.ptp(X, axis=0))), 1, dims="side")


def each_range(X):
    return pm.LogNormal("ranges", np.log(np.ptp(X, axis=0)), 1, dims="input")


def a_kernel(X):
    return pm.gp.cov.Matern52(2, ls=pm.LogNormal("ls", np.log(np.ptp(X, axis=0)), 1))


def few(method):
    return {"map": {}, "laplace": {"draws": 12}}.get(method, {"draws": 6, "tune": 30, "chains": 2})


def replicated():
    twice = pd.concat([X, X], ignore_index=True)
    return twice, np.tile(Y.p, 2) + 0.05 * np.random.default_rng(0).standard_normal(32)


CASES = {
    **{
        f"{prior} by {method}": (X, Y.p, GaSP(prior=prior), {"method": method})
        for prior, method in [
            ("jointly_robust", "nuts"),
            ("reference", "laplace"),
            ("log_uniform", "metropolis"),
            ("flat", "laplace"),
            (bgasp.priors.Reference("range"), "map"),
        ]
    },
    "every block": (
        X,
        Y.p,
        GaSP(structure="anova", warp="estimate", transform="estimate", nugget="estimate"),
        {},
    ),
    "known noise": (X, 100 * Y.p, GaSP(), {"noise": 0.5}),
    "replicates": (*replicated(), GaSP(nugget="estimate"), {}),
    "two outputs and a constant": (X, Y.assign(c=1.0)[["c", "p", "q"]], GaSP(), {}),
    "shared": (X, Y, GaSP(shared=True), {}),
    "one range from a function": (X / [10, 0.1], Y.p, GaSP(prior=one_range), {}),
    "a taken name, with data": (X, Y.p, GaSP(prior=by_dimension), {}),
    "a function for two outputs": (X, Y, GaSP(prior=each_range), {}),
    "a kernel function": (X, Y.p, GaSP(kernel=a_kernel), {}),
    "automatic": (X, Y, None, {}),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [pytest.param(n, marks=[pytest.mark.study] * (i % 4 > 0)) for i, n in enumerate(CASES)]
)
def test_idata_holds_the_free_variables_of_the_model(case):
    X, y, model, options = CASES[case]
    emulator = quiet_fit(X, y, model, **options, **few(options.get("method", "laplace")))
    idata, model = emulator.idata, emulator.pymc_model
    for variable in model.free_RVs:
        assert idata.posterior[variable.name].shape[2:] == tuple(variable.shape.eval())

    # Were a free variable drawn from its prior, the ranges would not be the posterior's.
    names = [each.name for each in model.deterministics if each.name.endswith("ranges")]
    drawn = pm.sample_posterior_predictive(
        idata, model, var_names=[*names, *(each.name for each in model.observed_RVs)],
        progressbar=False, random_seed=0,
    ).posterior_predictive  # fmt: skip
    for name in names:
        ours = idata.posterior["ranges"]
        if "::" in name:
            ours = ours.sel(output=emulator.outputs[int(name.split("::")[0][6:])]).dropna("input")
        np.testing.assert_allclose(drawn[name].values.ravel(), ours.values.ravel(), rtol=1e-9)

    logs = pm.compute_log_likelihood(
        idata, model=model, extend_inferencedata=False, progressbar=False
    )
    assert all(np.isfinite(each).all() for each in logs.data_vars.values())

    again = bgasp.from_pymc(model, idata)
    for name in again.outputs:
        own = emulator[name] if len(emulator.outputs) > 1 else emulator
        ours, theirs = own.member(0).predict(NEW), again[name].predict(NEW)
        assert (np.abs(ours.mean - theirs.mean) <= 0.01 * ours.sd).all()


@pytest.mark.slow
def test_the_log_likelihood_of_the_model_is_that_of_the_fit():
    emulator = quiet_fit(X, Y.p, GaSP(nugget="estimate"), method="nuts", **few("nuts"))
    theirs = pm.compute_log_likelihood(
        emulator.idata, model=emulator.pymc_model, extend_inferencedata=False, progressbar=False
    )["y"]
    assert np.ptp((theirs - emulator.joint_idata.log_likelihood["y"]).values) < 1e-6


def test_from_pymc_refuses_the_idata_of_other_runs():
    one, other = (quiet_fit(X, y, GaSP(), draws=5) for y in (Y.p, Y.q))
    with pytest.raises(ValueError, match="not what it was"):
        bgasp.from_pymc(one.pymc_model, other.idata)


@pytest.mark.slow
def test_predictive_draws_are_of_the_runs_that_pm_observe_gave():
    emulator = quiet_fit(X, Y.p, GaSP(), draws=100)
    before = emulator.pymc_model
    after = pm.observe(before, {"y": 10 * Y.p.to_numpy() + 1000})
    old, new = (
        pm.sample_posterior_predictive(
            emulator.idata, model, progressbar=False, random_seed=0
        ).posterior_predictive["y"]
        for model in (before, after)
    )
    assert abs(np.median(old) - Y.p.mean()) < 3
    np.testing.assert_allclose(new, 10 * old + 1000, rtol=1e-4, atol=0.01)


@pytest.mark.study
@pytest.mark.slow
def test_negative_data_have_the_density_and_draws_of_their_mirror_image():
    def model_of(y):
        with pm.Model() as model:
            Marginal("y", X, ranges=[5.0, 0.2], transform="log", observed=pm.Data("data", y))
        return model

    positive, negative = model_of(Y.p.to_numpy()), model_of(-Y.p.to_numpy())
    assert negative.compile_logp()({}) == pytest.approx(positive.compile_logp()({}))
    assert (pm.draw(negative["y"], 20, random_seed=0) < 0).all()


def test_variables_of_pymc_dims_serve_from_pymc():
    pmd = pytest.importorskip("pymc.dims")
    with pm.Model(coords={"input": ["a", "b"]}) as model:
        logs = pmd.Normal("logs", pmd.Normal("centre", 0, 1), 1, dims="input")
        spans = pmd.Data("spans", np.array([10, 0.1]), dims=("input",))
        Marginal("y", X, ranges=(spans * pmd.math.exp(logs)).values, observed=Y.p)
    ours = bgasp.from_pymc(model, draws_as_idata(logs=np.log([[[0.5, 2]]]), centre=np.ones((1, 1))))
    fixed = quiet_fit(X, Y.p, GaSP(ranges=[5.0, 0.2]))
    np.testing.assert_allclose(ours.predict(NEW).mean, fixed.predict(NEW).mean, rtol=1e-6)


@pytest.mark.study
@pytest.mark.slow
def test_a_pickled_model_works_in_another_process(tmp_path):
    model = GaSP(prior="log_uniform").pymc_model(X, Y.p)
    (tmp_path / "model").write_bytes(cloudpickle.dumps(model))
    script = (
        "import pickle, sys, pymc; model = pickle.load(open(sys.argv[1], 'rb')); "
        "print(model.compile_logp()(model.initial_point()), pymc.draw(model['y']).size)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "model"], text=True)
    logp, size = map(float, printed.split()[-2:])
    assert (logp, size) == (pytest.approx(model.compile_logp()(model.initial_point())), 16)
