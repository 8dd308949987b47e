import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate

import bgasp
from bgasp import GaSP, distributions, nuggets, priors
from bgasp._api.emulator import record_of
from bgasp._inference.density import CompiledDensity
from tests.support import cube, differences, mode, quiet_fit

X = cube(16, 2) * [3.0, 200.0] + [1.0, -50.0]
Y = 40 + 7 * np.sin(2 * X[:, 0]) + (X[:, 1] / 50) ** 2
PRIORS = ["jointly_robust", "reference", priors.Reference("range"), "log_uniform", "flat"]
SLOW_BUT_UNCOMPILED = "FAST_COMPILE"


@pytest.mark.parametrize(
    "settings",
    [
        *({"prior": prior, "nugget": nugget} for prior in PRIORS for nugget in (0.0, "estimate")),
        {"trend": "linear", "kernel": "gaussian", "nugget": nuggets.LowerBound(8)},
        {"transform": "log", "trend": "zero"},
        {"ranges": [1.0, 90.0], "nugget": "estimate"},
        {"structure": "isotropic", "max_range": 500.0},
    ],
    ids=str,
)
def test_the_pymc_models_density_is_the_direct_one(settings):
    emulator = mode(X, Y, **settings)
    gp = record_of(emulator).heaviest.fit.gp
    model = pm.model.transform.conditioning.remove_value_transforms(emulator.pymc_model)
    logp, (name,) = model.compile_logp(mode=SLOW_BUT_UNCOMPILED), model.initial_point()
    direct = CompiledDensity(gp, False)
    tried = direct.start + 0.4 * np.random.default_rng(0).standard_normal((4, len(direct.start)))
    gaps = [logp({name: gp.prior.to_variable(free)}) - direct.value(free) for free in tried]
    assert np.ptp(gaps) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("prior", PRIORS[:4], ids=str)
@pytest.mark.study
def test_find_map_agrees_with_the_mode(prior):
    with GaSP(prior=prior).pymc_model(X, Y):
        found = pm.find_MAP(progressbar=False, tol=1e-12)
    assert found["ranges"] == pytest.approx(mode(X, Y, prior=prior).ranges, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
@pytest.mark.study
def test_pm_sample_works_unaided_and_agrees_with_fit(sampler):
    with GaSP().pymc_model(X, Y):
        trace = pm.sample(
            2500, tune=300, chains=2, cores=1, nuts_sampler=sampler, random_seed=1,
            progressbar=False,
        )  # fmt: skip
    ranges = trace.posterior["ranges"]
    assert list(ranges["input"].values) == ["x1", "x2"]
    ours = quiet_fit(X, Y, GaSP(), method="nuts").ranges
    assert ranges.median(("chain", "draw")).values == pytest.approx(ours, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("backend", [SLOW_BUT_UNCOMPILED, "NUMBA"])
def test_the_marginal_is_differentiable_in_every_tensor(backend):
    v = pt.dvector("v")
    marginal = distributions.Marginal.dist(
        X, ranges=v[:2], nugget=v[2], interaction=v[3], structure="anova", variance=v[4], noise=0.1
    )
    logp = pm.logp(marginal, Y + v[5] * X[:, 0] ** 2)
    function = pytensor.function([v], [logp, pytensor.grad(logp, v)], mode=backend)
    at = np.array([1.0, 80.0, 0.01, 0.6, 30.0, 0.5])
    assert function(at)[1] == pytest.approx(
        differences(lambda x: function(x)[0], at, 1e-6), rel=1e-4
    )


def test_the_jointly_robust_prior_integrates_to_one_and_draws_from_itself():
    x = np.linspace(0, 5, 8)
    prior, value = distributions.JointlyRobust.dist(x), pt.dvector()
    logp = pytensor.function([value], pm.logp(prior, value), mode=SLOW_BUT_UNCOMPILED)
    assert integrate.quad(lambda b: np.exp(logp([b])), 0, np.inf)[0] == pytest.approx(1)
    mean = integrate.quad(lambda b: b * np.exp(logp([b])), 0, np.inf)[0]
    draws = pm.draw(prior, 3000, random_seed=0, mode=SLOW_BUT_UNCOMPILED)
    assert draws.mean() == pytest.approx(mean, rel=0.06)


def test_separate_outputs_are_sub_models_and_shared_ones_are_not():
    both = np.column_stack([Y, np.cos(X[:, 0]) * X[:, 1]])
    assert [each.name for each in GaSP().pymc_model(X, both).free_RVs] == [
        "output0::jointly_robust",
        "output1::jointly_robust",
    ]
    assert GaSP(shared=True).pymc_model(X, both).named_vars_to_dims["y"] == ("run", "output")


def test_a_model_is_built_apart_from_the_one_that_is_open():
    with pm.Model() as outer:
        bgasp.GaSP().pymc_model(X, Y)
    assert not outer.named_vars


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ranges": [1.0, 2.0, 3.0]}, "one for each of 2 inputs; got 3"),
        ({"ranges": 1.0, "noise": 0.1}, "noise and variance go together"),
        ({"ranges": 1.0, "nugget": "estimate"}, "give it a prior"),
        ({"ranges": 1.0, "observed": Y[:5]}, "X has 16 rows but observed has 5"),
    ],
)
def test_a_marginal_that_makes_no_sense_is_refused(options, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        distributions.Marginal("y", X, **options)
