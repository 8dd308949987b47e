import numpy as np
import pymc as pm
import pytest
from pytensor.compile.mode import predefined_linkers
from scipy import optimize, stats

import bgasp
from bgasp import GaSP
from bgasp._api.emulator import record_of
from bgasp._data.run_checks import check_runs
from bgasp._inference.posterior import posterior
from bgasp._inference.pymc_density import PyMCDensity
from bgasp._process.gp import GaussianProcess
from bgasp._pymc import prior_graphs
from tests import support
from tests.support import mode, quiet_fit

LINKER_AS_IMPORTED = dict(vars(predefined_linkers["vm_nogc"]))
x = np.linspace(0, 2, 12)
y = np.sin(3 * x) + 0.3 * np.cos(7 * x)


def gamma_prior(X):
    return pm.Gamma("length", 3, 4, shape=X.shape[1])


def log_posterior(length):
    R = support.correlation(x[:, None], x[:, None], length)
    return support.log_integrated(R, np.ones((12, 1)), y) + stats.gamma.logpdf(
        length, 3, scale=0.25
    )


def test_the_mode_is_in_the_functions_own_variable():
    best = optimize.minimize_scalar(lambda g: -log_posterior(g), bounds=(0.05, 3), method="bounded")
    assert mode(x, y, prior=gamma_prior).ranges == pytest.approx([best.x], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "tolerance"), [("laplace", 0.1), ("nuts", 0.05)])
def test_draws_follow_the_posterior_and_keep_the_functions_variables(method, tolerance):
    grid = np.linspace(0.01, 4, 500)
    mean = np.average(grid, weights=np.exp([log_posterior(each) for each in grid]))
    posterior = quiet_fit(x, y, GaSP(prior=gamma_prior), method=method, draws=400).idata.posterior
    assert float(posterior["ranges"].mean()) == pytest.approx(mean, rel=tolerance)
    assert posterior["length"].values == pytest.approx(posterior["ranges"].values)


def test_a_function_made_of_our_distributions_equals_the_built_in_prior(currin):
    def prior(X):
        beta = bgasp.distributions.JointlyRobust("beta", X, nugget="estimate")
        return 1 / beta[:-1], beta[-1]

    X, y = currin
    y = y + 0.3 * np.random.default_rng(0).standard_normal(len(y))
    ours, built_in = mode(X, y, prior=prior, nugget="estimate"), mode(X, y, nugget="estimate")
    assert ours.ranges == pytest.approx(built_in.ranges, rel=1e-3)
    assert ours.nugget == pytest.approx(built_in.nugget, rel=1e-3)


@pytest.mark.parametrize(
    ("prior", "nugget", "message"),
    [
        (gamma_prior, "estimate", r"must return the pair \(ranges, nugget\)"),
        (lambda X: None, 0.0, "must return the ranges alone"),
        (lambda X: 0.5, 0.0, "made no random variable"),
        (lambda X: 1.0 + pm.Poisson("k", 2), 0.0, "k must be continuous"),
    ],
)
def test_an_unusable_function_is_refused(prior, nugget, message):
    with pytest.raises(ValueError, match=message):
        mode(x, y, prior=prior, nugget=nugget)


def test_pytensors_own_linker_is_left_alone():
    linker = predefined_linkers["vm_nogc"]
    mode(x, y, prior=gamma_prior)
    assert vars(linker) == LINKER_AS_IMPORTED


def test_a_density_that_has_dropped_its_jitter_is_the_one_that_never_had_any():
    gp = record_of(mode(x, y, prior=gamma_prior)).heaviest.fit.gp
    jittered, plain = (posterior(gp.with_jitter(each), True) for each in (0.01, 0.0))
    assert abs(jittered.value(plain.start) - plain.value(plain.start)) > 0.01
    dropped = jittered.without_jitter(None)
    assert dropped.gp.jitter == 0
    np.testing.assert_allclose(np.hstack(dropped(plain.start)), np.hstack(plain(plain.start)))


def in_a_box(X):
    box = pm.distributions.transforms.Interval(0.0, 5 * np.ptp(X))
    return pm.Normal("r", 1, 1, default_transform=box)


def with_a_potential(X):
    length = pm.Gamma("length", 3, 4 / np.ptp(X), dims="input", initval=[0.7])
    pm.Potential("penalty", -X.max() * length.sum())
    return length, pm.Deterministic("ratio", pm.Uniform("u", 0, X.max()) / 100)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "compilations"),
    [
        ({"prior": lambda X: pm.InverseGamma("r", 3, 1)}, 1),
        ({"prior": with_a_potential, "nugget": "estimate"}, 2),
        ({"prior": lambda X: pm.HalfNormal("r", X.max()), "warp": "estimate"}, 2),
        ({"prior": in_a_box}, 4),
        ({"prior": lambda X: pm.HalfNormal("r", pm.Data("scale", X.max()))}, 4),
        ({"prior": lambda X: pm.Truncated("r", pm.Gamma.dist(2, 1), upper=3 * X.max())}, None),
    ],
)
def test_a_graph_that_is_used_again_has_the_density_of_each_designs_model(
    settings, compilations, monkeypatch
):
    made, compiled = [], prior_graphs._Compiled
    monkeypatch.setattr(prior_graphs, "_KEPT", {})
    monkeypatch.setattr(prior_graphs, "_Compiled", lambda *a: made.append(1) or compiled(*a))
    gps = [GaussianProcess(GaSP(**settings), check_runs(k * x, y)) for k in (1.1, 1.7, 2.3, 0.6)]
    densities = [posterior(gp.with_jitter(1e-6), True) for gp in gps]
    assert compilations in (None, len(made))
    for ours in densities[::-2]:
        whole, steps = PyMCDensity(ours.gp, True), (0.0, -0.3)
        np.testing.assert_allclose(ours.scaled(ours.start), whole.scaled(whole.start), rtol=1e-6)
        (a, slopes), (b, _), (c, expected), (d, _) = (
            each(each.start + step) for each in (ours, whole) for step in steps
        )
        assert (a - b, sorted(slopes)) == (pytest.approx(c - d), pytest.approx(sorted(expected)))
