import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import bgasp
from bgasp import GaSP, plots, sensitivity, studies
from bgasp._process.on_numpy import python_mode
from bgasp.distributions import Marginal
from tests.support import (
    cube,
    differences,
    ignore_concerns,
    kriging,
    log_integrated,
    mode,
    quiet_fit,
    rmse,
)

X, NEW = cube(14, 2) * [3.0, 20.0], cube(6, 2, 1) * [3.0, 20.0]
Y = 40 + 7 * np.sin(2 * X[:, 0]) + (X[:, 1] / 5) ** 2
PLAIN = {"mode": "FAST_COMPILE"}
pytestmark = ignore_concerns


def lengths(X):
    return pm.LogNormal("lengths", np.log([1.0, 10.0]), 0.5)


def exp_quad(X):
    return pm.gp.cov.ExpQuad(2, ls=lengths(X) / np.sqrt(2))


@pytest.fixture(scope="module")
def emulator():
    return quiet_fit(X, Y, GaSP(kernel=exp_quad), draws=30)


@pytest.mark.parametrize("shift", [0.0, 1e6])
def test_exp_quad_is_the_gaussian_kernel(shift):
    ranges, settings = np.array([0.8, 7.0]), {"trend": "linear", "nugget": 1e-3}
    covariance = pm.gp.cov.ExpQuad(2, ls=ranges / np.sqrt(2))
    ours = Marginal(None, X + shift, kernel="gaussian", ranges=ranges, **settings)
    theirs = Marginal(None, X + shift, kernel=covariance, **settings)
    logps = [pm.logp(each, Y).eval(**PLAIN) for each in (ours, theirs)]
    assert logps[1] == pytest.approx(logps[0], abs=1e-8)
    a = mode(X + shift, Y, kernel="gaussian", ranges=ranges, **settings).predict(NEW + shift)
    b = mode(X + shift, Y, kernel=lambda X: covariance, **settings).predict(NEW + shift)
    assert np.r_[b.mean, b.sd] == pytest.approx(np.r_[a.mean, a.sd], rel=1e-8)


@pytest.mark.slow
def test_the_mode_and_laplace_are_those_of_the_same_prior_on_our_kernel():
    for method in ("map", "laplace"):
        a = quiet_fit(X, Y, GaSP(kernel="gaussian", prior=lengths), method=method)
        b = quiet_fit(X, Y, GaSP(kernel=exp_quad), method=method)
        expected = a.idata.posterior["lengths"].to_numpy()
        assert b.idata.posterior["lengths"].to_numpy() == pytest.approx(expected, rel=1e-3)
        assert b.predict(NEW).sd == pytest.approx(a.predict(NEW).sd, rel=1e-3)
        assert b.loo().rmse == pytest.approx(a.loo().rmse, rel=1e-3)


@pytest.mark.slow
@pytest.mark.study
def test_nuts_agrees_with_the_same_prior_on_our_kernel():
    models = GaSP(kernel="gaussian", prior=lengths), GaSP(kernel=exp_quad)
    a, b = (quiet_fit(X, Y, each, method="nuts", chains=2, draws=600) for each in models)
    logs = [np.log(each.idata.posterior["lengths"].values).reshape(-1, 2) for each in (a, b)]
    assert (abs(logs[1].mean(axis=0) - logs[0].mean(axis=0)) < 0.2 * logs[0].std(axis=0)).all()
    assert list(studies.power_scaling(b).index) == ["kernel lengths[0]", "kernel lengths[1]"]


@pytest.mark.slow
def test_the_density_and_its_gradient_are_the_textbooks_for_a_kernel_that_is_not_stationary():
    def expected(theta):
        K = (1 + theta[0] * X @ X.T) * np.exp(-((X[:, :1] - X[:, 0]) ** 2) / theta[1] ** 2 / 2)
        return log_integrated(K + theta[2] ** 2 * np.eye(14), np.ones((14, 1)), Y)

    theta, at, cov = pt.vector(shape=(3,)), np.array([0.02, 0.7, 0.3]), pm.gp.cov
    kernel = (1 + theta[0] * cov.Linear(2, c=0)) * cov.ExpQuad(2, ls=theta[1], active_dims=[0])
    logp = pm.logp(Marginal(None, X, kernel=kernel + cov.WhiteNoise(theta[2])), Y)
    assert logp.eval({theta: at}, **PLAIN) == pytest.approx(expected(at))
    gradient = pt.grad(logp, theta).eval({theta: at}, **PLAIN)
    assert gradient == pytest.approx(differences(expected, at, 1e-6), rel=1e-5)


def test_a_covariance_predicts_as_the_textbook_does_and_its_white_noise_is_noise():
    cov = pm.gp.cov
    smooth = 3 * cov.Matern52(2, ls=[1.0, 9.0]) + 0.01 * cov.Linear(2, c=1)
    fitted = mode(X, Y, kernel=lambda X: smooth + cov.WhiteNoise(0.2))
    K = smooth(np.r_[X, NEW]).eval(**PLAIN)
    ones = np.ones((20, 1))
    mean, spread, variance = kriging(
        K[:14, :14] + 0.04 * np.eye(14), K[14:, :14], ones[:14], ones[14:], Y
    )
    spread += K.diagonal()[14:] - 1
    assert fitted.predict(NEW).mean == pytest.approx(mean)
    for latent, noise in ((True, 0), (False, 0.04)):
        expected = variance * (spread + noise) * 13 / 11
        assert fitted.predict(NEW, latent).sd ** 2 == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_period_is_found_and_carried_past_the_runs(seed):
    def kernel(X):
        period = pm.Uniform("period", 0.5, 3)
        return pm.gp.cov.Periodic(1, period=period, ls=pm.LogNormal("ls"))

    def wave(x):
        return np.exp(np.sin(2 * np.pi * x / 1.7))

    x, later = 6 * cube(16, 1, seed)[:, 0], np.linspace(8, 12, 30)
    assert rmse(mode(x, wave(x), kernel=kernel), later, wave(later)) < 0.05


@pytest.mark.slow
def test_saving_needs_the_same_function_again(emulator, tmp_path):
    emulator.save(path := tmp_path / "own.nc")
    again = bgasp.load(path, kernel=exp_quad)
    assert again.predict(NEW).sd == pytest.approx(emulator.predict(NEW).sd, rel=1e-12)
    assert again.idata.posterior["lengths"].equals(emulator.idata.posterior["lengths"])
    with pytest.raises(ValueError, match="kernel=exp_quad"):
        bgasp.load(path)
    with pytest.raises(ValueError, match="kernel"):
        bgasp.load(path, kernel=lambda X: pm.gp.cov.Matern52(2, ls=lengths(X)))


@pytest.mark.slow
@pytest.mark.study
def test_a_kernel_function_works_with_every_other_feature(emulator):
    def mean(x):
        return emulator.predict([x]).mean[0]

    assert emulator.gradient(NEW[:1])[0] == pytest.approx(differences(mean, NEW[0], 1e-3), rel=1e-3)
    assert emulator.symbolic(NEW[0])[0].eval(**PLAIN) == pytest.approx(mean(NEW[0]))
    paths, prediction = emulator.simulate(NEW, 2000, seed=0), emulator.predict(NEW)
    assert paths.std(axis=0) == pytest.approx(prediction.sd, rel=0.15)
    assert pickle.loads(pickle.dumps(emulator)).predict(NEW).sd == pytest.approx(prediction.sd)
    for refit in (True, False):
        more = emulator.update(NEW[:2], prediction.mean[:2], refit=refit)
        assert (more.predict(NEW[:2]).sd < 1e-2 * prediction.sd[:2]).all()
    assert emulator.cross_validate(3).rmse > emulator.loo().rmse > 0
    assert len(emulator.suggest(2)) == 2
    ours = sensitivity.sobol(quiet_fit(X, Y, GaSP(kernel="gaussian", prior=lengths), draws=30))
    assert sensitivity.sobol(emulator).to_numpy() == pytest.approx(ours.to_numpy(), abs=0.02)
    assert "lengths[0]" in emulator.summary()
    assert plots.fit(emulator).axes
    assert emulator.idata.prior["lengths"].median(["chain", "draw"]).values == pytest.approx(
        [1, 10], rel=0.1
    )
    for of_ranges in (bgasp.Emulator.inert_inputs, plots.posteriors):
        with pytest.raises(ValueError, match="kernel function"):
            of_ranges(emulator)
    both = quiet_fit(X, np.c_[Y, -Y], [GaSP(kernel=exp_quad), GaSP()], method="map")
    assert both.predict(NEW).mean[:, 1] == pytest.approx(-prediction.mean, abs=1)
    scaled = GaSP(kernel=exp_quad, transform="estimate", nugget="estimate", shared=True)
    assert rmse(quiet_fit(X, np.c_[Y, 2 * Y], scaled)[0], NEW, prediction.mean) < 1


@pytest.mark.parametrize(
    ("settings", "method", "message"),
    [
        ({"kernel": lambda X: 1.0}, "map", "must return a covariance"),
        ({"kernel": lambda X: pm.gp.cov.ExpQuad(3, ls=1.0)}, "map", "input_dim"),
        ({"kernel": exp_quad, "ranges": 1.0}, "map", "cannot go with ranges"),
        ({"kernel": exp_quad, "prior": "reference"}, "map", "leave this prior out"),
        ({"kernel": exp_quad}, "mle", "uses no prior"),
    ],
)
def test_a_kernel_function_that_cannot_work_is_refused(settings, method, message):
    with pytest.raises(ValueError, match=message):
        bgasp.fit(X, Y, GaSP(**settings), method=method)


def test_a_graph_on_numpy_has_no_sum_or_product_that_numpy_cannot_take_whole():
    a, b, c = pt.dmatrices(3)
    function = pytensor.function([a, b, c], a * b * c + a + b, mode=python_mode())
    assert max(len(node.inputs) for node in function.maker.fgraph.apply_nodes) == 2
    assert function([[2.0]], [[3.0]], [[4.0]]) == 29
