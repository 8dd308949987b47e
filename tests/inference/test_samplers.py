import threading
import weakref

import arviz
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import integrate

import bgasp
from bgasp import GaSP, nuggets, priors, simulators
from bgasp._api.emulator import record_of
from bgasp._inference.density import CompiledDensity
from tests import support
from tests.support import ignore_concerns, quiet_fit, real_runs, rmse, runs_of

x = np.linspace(0, 2, 10) ** 1.2
y = np.sin(3 * x) + 0.3 * np.cos(7 * x)
BOUNDS = (0.05, 20.0)
pytestmark = pytest.mark.floors


def posterior_cdf(prior):
    """Integrate the posterior of the log range with the textbook formulas."""
    H, grid = np.ones((10, 1)), np.linspace(*np.log([0.005, 30]), 700)

    def make_R(log_range):
        return support.correlation(x[:, None], x[:, None], np.exp(log_range))

    def log_prior(log_range):
        if prior == "reference":
            return support.log_reference(make_R, np.array([log_range]), H)
        if prior == "jointly_robust":
            t = np.ptp(x) / 10 / np.exp(log_range)
            return 0.2 * np.log(t) - 1.2 / 10 * t - log_range
        inside = np.log(BOUNDS[0]) <= log_range <= np.log(BOUNDS[1])
        return (log_range if isinstance(prior, priors.Flat) else 0.0) if inside else -np.inf

    with np.errstate(divide="ignore"):
        logs = np.array([support.log_integrated(make_R(g), H, y) + log_prior(g) for g in grid])
    cdf = integrate.cumulative_trapezoid(np.exp(logs - logs.max()), grid, initial=0)
    return lambda ranges: np.interp(np.log(ranges), grid, cdf / cdf[-1])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "metropolis"])
@pytest.mark.parametrize(
    "prior",
    ["jointly_robust", "reference", priors.LogUniform(BOUNDS), priors.Flat(BOUNDS)],
    ids=str,
)
def test_samplers_agree_with_quadrature(prior, method):
    emulator = quiet_fit(x, y, GaSP(prior=prior), method=method, draws=2500)
    draws, levels = (
        record_of(emulator).heaviest.fit.draws["ranges"][..., 0],
        np.array([0.05, 0.25, 0.5, 0.75, 0.95]),
    )
    errors = posterior_cdf(prior)(np.quantile(draws, levels)) - levels
    standard_errors = np.sqrt(levels * (1 - levels) / emulator.diagnostics["ess_bulk"])
    assert emulator.diagnostics["ess_bulk"] > 500
    assert (np.abs(errors) < 4 * standard_errors).all()


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["jointly_robust", "reference", "log_uniform"])
@pytest.mark.study
def test_nuts_mixes_on_80_borehole_runs_with_its_defaults(prior):
    emulator = quiet_fit(*runs_of(simulators.borehole, 80), GaSP(prior=prior), method="nuts")
    ranges = emulator.idata.posterior["ranges"].to_numpy()
    for draws in np.moveaxis(ranges, -1, 0):
        assert arviz.rhat(draws) <= 1.01
        assert arviz.ess(draws, method="bulk") >= 400
    assert emulator.idata.sample_stats["diverging"].mean() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("nugget", ["lower_bound", nuggets.LowerBound(estimate=True)], ids=str)
def test_nuts_samples_with_a_nugget_at_or_above_the_lower_bound(nugget):
    X, y = runs_of(simulators.goldstein_price, 75)
    model = GaSP(kernel="gaussian", nugget=nugget)
    emulator = quiet_fit(X, y, model, method="nuts", draws=150, tune=150, chains=2)
    posterior = emulator.idata.posterior.isel(chain=0, draw=slice(20))
    for ranges, found in zip(posterior["ranges"].values, posterior["nugget"].values, strict=True):
        values = np.linalg.eigvalsh(support.correlation(X, X, ranges, "gaussian"))
        assert (values[-1] - np.exp(25) * values[0]) / np.expm1(25) * 0.999 <= found < 1
    assert emulator.diagnostics["r_hat"] < 1.1
    assert rmse(emulator, *runs_of(simulators.goldstein_price, 200, 1)) < 0.05 * y.std()


@pytest.mark.parametrize("method", ["nuts", "metropolis"])
def test_short_chains_get_one_warning(method):
    runs = runs_of(simulators.branin, 20)
    with pytest.warns(bgasp.EmulatorWarning, match="have not mixed.*raise draws") as caught:
        bgasp.fit(*runs, GaSP(), method=method, draws=10, chains=2)
    assert [each.category for each in caught].count(bgasp.EmulatorWarning) == 1


@ignore_concerns
def test_divergences_get_a_warning(currin):
    with pytest.warns(bgasp.EmulatorWarning, match="diverged; raise target_accept"):
        bgasp.fit(*currin, GaSP(), method="nuts", draws=200, target_accept=0.01)


@ignore_concerns
def test_a_posterior_that_leans_on_a_bound_gets_a_warning(currin):
    with pytest.warns(bgasp.EmulatorWarning, match="leans on a bound for the range of .*x2"):
        bgasp.fit(*currin, GaSP(prior=priors.LogUniform((0.01, 0.6))), method="nuts", draws=500)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["map", "laplace", "nuts"])
def test_real_runs_go_from_a_frame_to_arviz(method):
    train, test = real_runs("cardiac_eikonal_train"), real_runs("cardiac_eikonal_test")
    emulator = quiet_fit(train.iloc[:, :6], train["TAT_v"], GaSP(), method=method)
    assert rmse(emulator, test, test["TAT_v"]) < 0.05 * test["TAT_v"].std()
    assert "ranges[kFEC]" in arviz.summary(emulator.idata).index
    arviz.plot_trace(emulator.idata)
    assert plt.gcf().axes
    plt.close("all")


def test_a_chain_keeps_one_thread_state_and_gives_it_back(monkeypatch):
    """A thread-local lasts exactly as long as its thread's Python state."""
    local, caller, made, evaluate = (
        threading.local(),
        threading.get_ident(),
        [],
        CompiledDensity.evaluate,
    )

    def watched(density, free, differentiate):
        if threading.get_ident() != caller and not vars(local):
            local.marker = marker = np.empty(0)
            made.append(weakref.ref(marker))
        return evaluate(density, free, differentiate)

    monkeypatch.setattr(CompiledDensity, "evaluate", watched)
    quiet_fit(x, y, GaSP(), method="nuts", chains=2, draws=200, tune=200)
    # Before its first draw a chain makes a few evaluations, of the thousand or so in all.
    assert 2 <= len(made) < 100
    assert not any(marker() is not None for marker in made)
