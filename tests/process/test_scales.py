import numpy as np
import pytest
from scipy import special, stats

import bgasp
from bgasp import GaSP, diagnostics, studies
from tests import support
from tests.support import cube, estimate, mode, power_law, quiet_fit

X, y = power_law(24)
NEW = power_law(40, seed=1)[0]
LEARNED = {"warp": "estimate", "transform": "estimate"}


def assert_same(first, second, rel=1e-5):
    assert first.mean == pytest.approx(second.mean, rel=rel)
    assert np.array(first.interval()) == pytest.approx(np.array(second.interval()), rel=rel)


@pytest.mark.parametrize("sign", [1, -1])
def test_learned_scales_give_textbook_kriging_of_runs_warped_by_hand(sign):
    outputs = sign * y.to_numpy()
    emulator = mode(X, outputs, kernel="matern32", **LEARNED)
    bend, low, span = estimate(emulator, "transform"), outputs.min(), np.ptp(outputs)
    assert sign * bend > 0.5

    def inputs(points):
        U = ((points - X.min()) / (X.max() - X.min())).to_numpy()
        pairs = zip(U.T, estimate(emulator, "warp"), strict=True)
        return np.transpose([support.warp(u, a)[0] for u, a in pairs])

    def scale(values):
        w, slope = support.warp((values - low) / span, bend, np.inf)
        return low + span * w, slope

    W, ranges, n = inputs(X), emulator.ranges / np.ptp(X.to_numpy(), axis=0), len(X)
    R, r = (support.correlation(each, W, ranges, "matern32") for each in (W, inputs(NEW)))
    ones = np.ones((n, 1)), np.ones((len(NEW), 1))
    mean, spread, variance = support.kriging(R, r, *ones, scale(outputs)[0])
    expected, found = stats.t(n - 1, mean, np.sqrt(spread * variance)), emulator.predict(NEW)
    at = found.quantile(0.9)
    assert emulator.variance == pytest.approx(variance, rel=1e-5)
    assert scale(found.mean)[0] == pytest.approx(mean, abs=1e-5)
    assert scale(at)[0] == pytest.approx(expected.ppf(0.9), abs=1e-5)
    logs = expected.logpdf(scale(at)[0]) + np.log(scale(at)[1])
    assert found.logpdf(at) == pytest.approx(logs, abs=1e-3)


@pytest.mark.parametrize("settings", [{}, {"trend": "linear"}, {"warp": "estimate"}], ids=str)
def test_log_is_the_same_as_logging_an_input_by_hand(settings):
    told = quiet_fit(X, y, GaSP(**settings), method="map", log="k")
    by_hand = mode(X.assign(k=np.log(X["k"])), y, **settings)
    assert told.ranges == pytest.approx(by_hand.ranges, rel=1e-5)
    assert told.trend_coefficients == pytest.approx(by_hand.trend_coefficients, rel=1e-5)
    assert told.trend_terms == tuple(term.replace("k", "log(k)") for term in by_hand.trend_terms)
    assert_same(told.predict(NEW), by_hand.predict(NEW.assign(k=np.log(NEW["k"]))))


@pytest.mark.parametrize("settings", [{}, {"trend": "linear"}, LEARNED], ids=str)
def test_active_is_the_same_as_dropping_the_other_inputs(settings):
    chosen, dropped = mode(X, y, active=["T", "k"], **settings), mode(X[["k", "T"]], y, **settings)
    assert chosen.ranges == pytest.approx(np.insert(dropped.ranges, 1, np.inf))
    assert_same(chosen.predict(NEW), dropped.predict(NEW))
    assert chosen.inert_inputs().loc["idle", "inert"]


def test_the_log_of_negative_outputs_mirrors_that_of_positive_ones():
    up, down = (mode(X, each, transform="log").predict(NEW) for each in (y, -y))
    assert down.mean == pytest.approx(-up.mean, rel=1e-6)
    assert down.sd == pytest.approx(up.sd, rel=1e-5)
    assert down.quantile(0.1) == pytest.approx(-up.quantile(0.9), rel=1e-6)
    assert down.logpdf(-1.1 * up.mean) == pytest.approx(up.logpdf(1.1 * up.mean), rel=1e-4)
    assert (down.cdf(0.0) == 1).all()


def test_a_logit_is_the_same_as_one_by_hand():
    z = np.log(y)
    model = GaSP(transform="logit")
    told = quiet_fit(X, 2 + 3 * special.expit(z), model, method="map", output_bounds=(2, 5))
    expected = 2 + 3 * special.expit(mode(X, z).predict(NEW).quantile([0.1, 0.5]))
    assert told.predict(NEW).quantile([0.1, 0.5]) == pytest.approx(expected, rel=1e-5)


def test_learned_scales_do_not_depend_on_units():
    first, second = mode(X, y, **LEARNED), mode(X * 1e4, 1e-7 * y - 3e-6, **LEARNED)
    expected = 1e-7 * first.predict(NEW).quantile(0.8) - 3e-6
    assert second.predict(NEW * 1e4).quantile(0.8) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("outputs", [np.full(len(X), 3.0), 2 + X["T"].to_numpy()])
def test_an_exact_output_stays_exact_under_learned_scales(outputs):
    emulator = quiet_fit(X, outputs, GaSP(trend="linear", **LEARNED))
    assert emulator.predict(X.iloc[::-1]).mean == pytest.approx(outputs[::-1])
    assert emulator.predict(NEW).sd == pytest.approx(0, abs=1e-9)


def test_runs_that_differ_only_in_an_inactive_input_need_a_nugget():
    grid = np.array([(a, b) for a in np.linspace(0, 1, 6) for b in (0.0, 1.0)])
    outputs = np.sin(3 * grid[:, 0]) + 0.1 * grid[:, 1]
    with pytest.raises(ValueError, match=r'only x1 active, runs 0 and 1 .*nugget="estimate"'):
        mode(grid, outputs, active="x1")
    smoothed = mode(grid, outputs, active="x1", nugget="estimate").predict(grid).mean
    assert smoothed == pytest.approx(np.sin(3 * grid[:, 0]) + 0.05, abs=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GaSP(warp="log"), "warp must be"),
        (lambda: GaSP(warp="estimate", structure="isotropic"), "isotropic kernel.*warp"),
        (lambda: GaSP(active=[]), "active must name one or more"),
        (lambda: GaSP(active=[0]), "active must name one or more"),
        (lambda: mode(X, y, active="K2"), "active names 'K2', but the inputs are k"),
        (lambda: mode(X.assign(idle=1.0), y, active="idle"), "none of the active inputs varies"),
        (lambda: bgasp.fit(X, y, GaSP(warp="estimate"), method="mle"), "uses no prior"),
        (lambda: bgasp.fit(X, y, GaSP(transform="estimate"), method="cv"), "uses no prior"),
        (lambda: bgasp.fit(X, y, GaSP(transform="estimate"), noise=0.1), "noise is a variance"),
        (lambda: mode(X, y, transform="logit"), "both ends of output_bounds"),
        (lambda: mode(X, y - y.median(), transform="log"), "positive outputs, or only negative"),
        (lambda: bgasp.fit(X, y, log="q"), "log must list names or positions among k"),
        (lambda: bgasp.fit(X, y, log=True), "log must list names or positions"),
        (lambda: bgasp.fit(X - 1, y, log=[0]), "k is on a log scale, so it must be positive"),
        (lambda: quiet_fit(X, y, GaSP(), log="k").predict(X * 0), "k is on a log scale"),
        (lambda: quiet_fit(X, y, GaSP(), log="k").update(-X[:1], y[:1]), "k is on a log scale"),
        (lambda: diagnostics.Likelihood(mode(X, y, prior="log_uniform", **LEARNED)), "learned"),
        (lambda: studies.FromProcess(GaSP(ranges=1.0, warp="estimate"), 9, 2), "known process"),
        (lambda: studies.FromProcess(GaSP(ranges=1.0, active="x1"), 9, 2), "known process"),
    ],
)
def test_a_scale_that_makes_no_sense_is_refused_with_the_reason(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_prior_of_a_warp_follows_a_design_on_a_log_scale():
    U = cube(30, 2)
    points = np.c_[10 ** (4 * U[:, 0]), 1 + 1e4 * U[:, 1]]
    emulator = mode(points, np.sin(4 * U[:, 0]) + U[:, 1] ** 2, warp="estimate")
    logarithm = np.log(points[:, 0].max() / points[:, 0].min())
    assert estimate(emulator, "warp") == pytest.approx([logarithm, 0], abs=1.0)
