import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

from bgasp import GaSP, distributions
from bgasp._api.emulator import record_of
from bgasp._inference.density import CompiledDensity
from bgasp._inference.pymc_density import PyMCDensity
from tests import support
from tests.support import differences, estimate, mode, power_law, quiet_fit

X, y = power_law(16)
LEARNED = {"warp": "estimate", "transform": "estimate"}
TIED = np.clip(y, *np.quantile(y, [0.2, 0.85]))


def on_any_scale(X):
    return pt.exp(pm.Flat("logs", shape=X.shape[1])) * np.ptp(X, axis=0)


@pytest.mark.parametrize(
    ("outputs", "settings", "known"),
    [
        (y, LEARNED, {}),
        (TIED, {"trend": "linear", "active": ["k", "T"], **LEARNED}, {"log": "k"}),
        (np.c_[y, -TIED], {"shared": True, "trend": "zero", **LEARNED}, {}),
        (-y, {"transform": "log", "warp": "estimate"}, {}),
        (y, {"direction": "estimate", **LEARNED}, {}),
        (TIED, {"transform": "logit"}, {"output_bounds": (TIED.min(), 9)}),
    ],
    ids=["both", "ties", "shared", "negative", "direction", "logit"],
)
def test_the_pymc_model_has_the_compiled_value_and_gradient(outputs, settings, known):
    emulator = quiet_fit(X, outputs, GaSP(prior="log_uniform", **settings), method="map", **known)
    gp = record_of(emulator).groups[0].heaviest.fit.gp
    direct, rng = CompiledDensity(gp, True), np.random.default_rng(0)
    model = pm.model.transform.conditioning.remove_value_transforms(emulator.pymc_model)
    possible = ("log_uniform", "warp", "direction", "transform")
    names = [name for name in possible if name in model.named_vars]
    values, logp = [model.rvs_to_values[model[name]] for name in names], model.logp()
    function = pytensor.function(values, [logp, *pt.grad(logp, values)], mode="FAST_COMPILE")
    gaps, ranges = [], gp.parameters.mask("ranges")
    for spread in (0.0, 0.5, 1.0):
        free = direct.start + spread * rng.standard_normal(len(direct.start))
        point = gp.parameters.to_values(direct.scaled(free))
        point["log_uniform"] = np.log(point["ranges"])
        (value, *slopes), (expected, gradient) = function(*map(point.get, names)), direct(free)
        gaps.append(value - expected)
        assert np.hstack(slopes) == pytest.approx(np.where(ranges, -gradient, gradient), abs=1e-4)
    assert np.ptp(gaps) < 1e-5


@pytest.mark.slow
def test_a_prior_function_leaves_the_scales_their_own_priors():
    emulator = mode(X, y, prior=on_any_scale, active=["k", "T"], **LEARNED)
    built_in = mode(X, y, prior="log_uniform", active=["k", "T"], **LEARNED)
    through = PyMCDensity(record_of(emulator).heaviest.fit.gp, True)
    direct = CompiledDensity(record_of(built_in).heaviest.fit.gp, True)
    assert through.names == ["logs"] * 3 + ["warp"] * 2 + ["transform"]
    gaps = []
    for free in direct.start + 0.4 * np.random.default_rng(0).standard_normal((3, 5)):
        value, slopes = through(np.r_[-free[0], 0.0, -free[1], free[2:]])
        gaps.append(value - direct.value(free))
        assert np.r_[-slopes[[0, 2]], slopes[3:]] == pytest.approx(direct(free)[1], abs=1e-6)
    assert np.ptp(gaps) < 1e-7
    assert estimate(emulator, "warp") == pytest.approx(estimate(built_in, "warp"), abs=0.02)


def test_marginal_takes_tensors_for_the_scales():
    U, span, bends = (X - X.min()) / (X.max() - X.min()), np.ptp(y), pt.dvector()
    with pm.Model() as model:
        ranges = 0.8 * np.ptp(X.to_numpy(), axis=0)
        distributions.Marginal(
            "y", X, ranges=ranges, warp=bends[:3], transform=bends[3], observed=y
        )
    logp = model.logp()
    function = pytensor.function([bends], [logp, pt.grad(logp, bends)], mode="FAST_COMPILE")

    def expected(a):
        W = np.transpose([support.warp(U[name], a[j])[0] for j, name in enumerate(U)])
        w, slopes = support.warp((y.to_numpy() - y.min()) / span, a[3])
        value = support.log_integrated(support.correlation(W, W, 0.8), np.ones((16, 1)), span * w)
        return value + 15 / 16 * np.log(slopes).sum()

    a = np.array([3.0, -0.5, 0.2, -1.5])
    assert function(a)[0] == pytest.approx(expected(a))
    assert function(a)[1] == pytest.approx(differences(expected, a), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"warp": "estimate"}, "give it a prior"),
        ({"transform": "estimate"}, "give it a prior"),
        ({"transform": "logit"}, "logit"),
        ({"warp": [1.0, 2.0]}, "warp must be one value or one for each of 3 inputs"),
        ({"transform": [1.0, 2.0]}, "transform must be one value"),
        ({"transform": 1.0, "observed": None}, "needs observed numbers"),
        ({"transform": 1.0, "noise": 0.1, "variance": 1.0}, "noise is a variance"),
    ],
    ids=str,
)
def test_marginal_refuses_scales_that_it_cannot_use(options, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        distributions.Marginal("y", X, ranges=1.0, **{"observed": y} | options)


def test_a_models_own_pymc_model_takes_the_known_scales():
    model, known = GaSP(transform="logit"), {"log": "k", "output_bounds": (0, 9)}
    told = model.pymc_model(X, y, **known)
    by_hand = GaSP().pymc_model(X.assign(k=np.log(X["k"])), np.log(y / (9 - y)))
    found, expected = (
        each.compile_logp(mode="FAST_COMPILE")(each.initial_point()) for each in (told, by_hand)
    )
    assert found == pytest.approx(expected + np.log(9 / (y * (9 - y))).sum())


def test_outputs_with_different_active_inputs_make_one_model():
    Y = np.c_[np.sin(X["T"] / 15), np.sin(4 * X["idle"]) + np.log(X["k"])]
    models = [GaSP(active="T", warp="estimate"), GaSP(active=["idle", "k"], warp="estimate")]
    emulator = quiet_fit(X, Y, models, log="k")
    model, warps = emulator.pymc_model, emulator.idata.posterior["warp"].mean(("chain", "draw"))
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))
    assert list(warps["input"].values) == list(X)
    assert np.isfinite(warps).values.tolist() == [[False, False, True], [True, True, False]]
