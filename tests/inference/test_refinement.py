"""Laplace's draws, refined by a Hamiltonian chain or by importance resampling."""

import numpy as np
import pytest
from scipy import special

import bgasp
from bgasp import GaSP, studies
from bgasp._api.emulator import record_of
from bgasp._inference.density import CompiledDensity
from tests import support
from tests.support import cube, quiet_fit

x = np.linspace(0, 1, 6)
y = np.sin(4 * x) + x
X = cube(30, 15)
Y = np.sin(4 * X[:, 0]) + X[:, 1] ** 2
pytestmark = pytest.mark.floors


def exact_quantiles(x, y, levels):
    """The log range's posterior, from the textbook formulas on a grid."""
    grid, logs, n = np.linspace(-9, 2.5, 1500), [], len(x)
    for log_range in grid:
        R = support.correlation(x[:, None], x[:, None], np.exp(log_range))
        t = np.exp(-log_range) / n
        logs.append(support.log_integrated(R, np.ones((n, 1)), y) + 1.2 * (np.log(t) - t / n))
    return np.interp(levels, np.cumsum(special.softmax(logs)), grid)


# Importance weights cannot reach into a tail as long as six runs leave.
@pytest.mark.parametrize(("refine", "n", "slack"), [("hmc", 6, 0.5), ("importance", 10, 0.08)])
def test_only_refined_draws_follow_a_skewed_posterior(refine, n, slack):
    x, levels = np.linspace(0, 1, n), [0.1, 0.5, 0.9]
    y = np.sin(4 * x) + x

    def gap(refine):
        draws = record_of(quiet_fit(x, y, GaSP(), refine=refine, draws=1500)).heaviest.fit.draws
        found = np.quantile(np.log(draws["ranges"]), levels)
        return np.abs(found - exact_quantiles(x, y, levels)).max()

    assert gap(refine) < slack < gap("none")


def test_a_gasp_is_not_refined_unless_asked():
    usual, plain = (quiet_fit(x, y, GaSP(), **given) for given in ({}, {"refine": "none"}))
    assert np.array_equal(usual.predict([0.3]).sd, plain.predict([0.3]).sd)


def test_the_log_ratios_are_the_posterior_over_the_normal():
    emulator = quiet_fit(x, y, GaSP())
    fit = record_of(emulator).heaviest.fit
    density, mode = CompiledDensity(fit.gp, True), fit.gp.parameters.to_free(fit.estimate)
    curvature = -support.differences(lambda at: density(at)[1], mode, 1e-4).item()
    free = fit.gp.parameters.to_free(fit.draws)[0]
    expected = [density.value(at) + curvature * (at - mode).item() ** 2 / 2 for at in free]
    assert np.ptp(emulator.idata.sample_stats["log_importance_ratio"].values[0] - expected) < 1e-3


def test_the_warning_does_not_depend_on_the_seed_and_its_remedy_ends_it():
    messages = set()
    for seed in range(3):
        with pytest.warns(bgasp.EmulatorWarning, match='refine="hmc"') as caught:
            bgasp.fit(X, Y, GaSP(), seed=seed)
        messages.add(str(caught[0].message)[:70])
    assert len(messages) == 1
    assert "refined by Hamiltonian" in bgasp.fit(X, Y, GaSP(), refine="hmc").summary()


def test_a_chain_takes_its_length_and_number():
    emulator = quiet_fit(x, y, GaSP(), refine="hmc", draws=30, tune=10, chains=3)
    assert emulator.idata.posterior["ranges"].shape == (3, 30, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"refine": "nuts"}, "refine must be"),
        ({"refine": "hmc", "method": "map"}, "refine has no meaning"),
        ({"refine": "hmc", "power": 0.5}, "power shapes the draws"),
        ({"chains": 2}, "chains has no meaning"),
    ],
)
def test_a_refinement_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        bgasp.fit(x, y, GaSP(), **options)


@pytest.mark.slow
@pytest.mark.study
def test_the_chain_is_calibrated_where_laplace_is_not():
    def passes(**options):
        return bool(
            studies.sbc(GaSP(), cube(10, 3), "laplace", 100, workers=1, **options)["passed"]
        )

    assert (passes(refine="hmc"), passes()) == (True, False)


@pytest.mark.study
@pytest.mark.slow
def test_a_chain_moves_along_the_thin_ridge_of_an_exact_law():
    X = np.c_[cube(10, 2).repeat(60, 0), np.tile(np.linspace(0, 1, 60), 10)]
    emulator = quiet_fit(X, X.sum(axis=1) ** 2 + np.sin(3 * X[:, 2]))
    assert emulator.idata.sample_stats["acceptance_rate"].mean() > 0.4
