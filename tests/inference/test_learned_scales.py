import numpy as np
import pytest

from bgasp import GaSP, studies
from tests import support
from tests.support import ignore_concerns, power_law, quiet_fit, rmse

x = np.linspace(0, 1, 12)
y = np.exp(2 * np.sin(5 * x))
LEARNED = GaSP(warp="estimate", transform="estimate")


def posterior_by_quadrature():
    """Yield the mean and standard deviation of each scale, at a range of 0.4."""
    grid, u = np.linspace(-8.01, 12, 101), (y - y.min()) / np.ptp(y)
    logs = np.empty((len(grid), len(grid)))
    for i, a in enumerate(grid):
        W = support.warp(x, a)[0][:, None]
        R = support.correlation(W, W, 0.4, "matern32")
        for j, b in enumerate(grid if abs(a) < 5 else []):
            w, slopes = support.warp(u, b)
            value = support.log_integrated(R, np.ones((12, 1)), w) + 11 / 12 * np.log(slopes).sum()
            logs[i, j] = value - a**2 / 2 - b**2 / 8
    logs[np.abs(grid) >= 5] = -np.inf
    p = np.exp(logs - logs.max())
    for name, margin in (("warp", p.sum(axis=1)), ("transform", p.sum(axis=0))):
        mean = np.average(grid, weights=margin)
        yield name, mean, np.sqrt(np.average((grid - mean) ** 2, weights=margin))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["laplace", "nuts", "metropolis"])
def test_draws_of_the_scales_follow_their_posterior(method):
    model = GaSP(kernel="matern32", ranges=0.4, warp="estimate", transform="estimate")
    options = {} if method == "laplace" else {"chains": 2, "draws": 1500}
    emulator = quiet_fit(x, y, model, method=method, workers=1, **options)
    for name, mean, sd in posterior_by_quadrature():
        draws = emulator.idata.posterior[name].values
        assert draws.mean() == pytest.approx(mean, abs=0.25 * sd)
        assert draws.std() == pytest.approx(sd, rel=0.2)
    if method != "laplace":
        table = studies.power_scaling(emulator)
        assert list(table.index) == ["warp of x1", "transform"]
        assert np.isfinite(table[["prior", "likelihood"]]).all(axis=None)


@pytest.mark.parametrize("method", ["map", "laplace"])
def test_learned_scales_pay_on_a_power_law(method):
    runs, held_out = power_law(30), power_law(200, seed=1)
    learned, plain = (quiet_fit(*runs, each, method=method) for each in (LEARNED, GaSP()))
    assert rmse(learned, *held_out) < 0.5 * rmse(plain, *held_out)


def test_idata_holds_the_scales_and_their_prior():
    model = GaSP(ranges=0.4, warp="estimate", transform="estimate")
    idata = quiet_fit(x, y, model, draws=30).idata
    warp, transform = idata.posterior["warp"], idata.posterior["transform"]
    assert (warp.dims, transform.dims) == (("chain", "draw", "input"), ("chain", "draw"))
    expected = -(warp.values[..., 0] ** 2) / 2 - transform.values**2 / 8
    assert np.ptp(idata.log_prior["parameters"].values - expected) < 1e-9
    assert np.isfinite(idata.log_likelihood["y"]).all()


@ignore_concerns
def test_prior_sensitivity_takes_known_and_learned_scales():
    priors, known = ["jointly_robust", "log_uniform"], {"log": "k", "output_bounds": (0, 4)}
    X, outputs = power_law(20)
    result = studies.prior_sensitivity(
        X, outputs.clip(upper=4), priors, LEARNED, method="map", **known
    )
    assert np.isfinite(result.predictions).all(axis=None)
    assert "k acts on a log scale" in result.emulators["log_uniform"].summary()
    assert "Inert inputs" in repr(result)


def test_a_candidate_takes_known_scales():
    candidates = {
        "told": studies.Candidate(GaSP(), "map", log=["k"], output_bounds=(0, None)),
        "plain": studies.Candidate(GaSP(), "map"),
    }
    result = studies.coverage(candidates, studies.FromTable(*power_law(50), 30), 3, workers=1)
    errors = studies.summary(result)["rmse"]
    assert errors["told"] < 0.5 * errors["plain"]
