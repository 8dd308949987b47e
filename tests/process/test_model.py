"""Every setting of GaSP does what it says, under every method, or is refused with the reason."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from bgasp import GaSP, kernels, nuggets, priors, trends
from tests import support
from tests.support import KERNELS, cube, mode, quiet_fit, rmse

X, NEW = cube(30, 2) * [2, 30] + [1, -5], cube(50, 2, seed=1) * [2, 30] + [1, -5]


def simulator(X):
    return 5 + np.sin(2 * X[:, 0]) + (X[:, 1] / 20) ** 2 * X[:, 0]


y = simulator(X)
SHORT = {"nuts": {"draws": 40, "tune": 60, "chains": 1}, "metropolis": {"draws": 60, "chains": 1}}
REFUSALS = "uses no prior|fits a variogram, which"


@pytest.mark.study
@pytest.mark.slow
@settings(max_examples=120)
@given(
    st.sampled_from(["map", "laplace", "nuts", "metropolis", "mle", "cv", "variogram"]),
    st.fixed_dictionaries(
        {},
        optional={
            "kernel": st.sampled_from(list(KERNELS)[:7]),
            "structure": st.sampled_from(["isotropic", "anova"]),
            "trend": st.sampled_from(["zero", "linear", "pure_quadratic", "quadratic", "stepwise"]),
            "prior": st.sampled_from(
                ["reference", priors.Reference("range"), "log_uniform", "flat"]
            ),
            "nugget": st.sampled_from(
                [1e-6, "estimate", "lower_bound", nuggets.LowerBound(estimate=True, iterations=3)]
            ),
            "transform": st.just("log"),
            "max_range": st.sampled_from(["conditioning", 500.0]),
        },
    ),
)
def test_any_combination_emulates_or_is_refused_with_the_reason(method, options):
    unit = [2, 30] if options.get("structure") == "isotropic" else 1
    prior, nugget = options.get("prior"), options.get("nugget")
    refused = method in ("mle", "cv", "variogram") and "eference" in str(prior)
    if method == "variogram":
        refused |= options.get("structure") != "isotropic" or "ower" in str(nugget)
    if refused:
        with pytest.raises(ValueError, match=REFUSALS):
            quiet_fit(X / unit, y, GaSP(**options), method=method)
        return
    emulator = quiet_fit(X / unit, y, GaSP(**options), method=method, **SHORT.get(method, {}))
    prediction = emulator.predict(NEW / unit)
    low, high = prediction.interval()
    assert (np.isfinite(prediction.sd) & (low < high)).all()
    assert rmse(emulator, NEW / unit, simulator(NEW)) < 0.6 * y.std()
    assert "Interpolates" in emulator.summary()


def test_each_input_can_have_its_own_kernel_and_range():
    frame = pd.DataFrame(X, columns=["a", "b"])
    emulator = mode(
        frame, y, kernel={"b": "gaussian", "a": "matern32"}, ranges={"b": 9.0, "a": 1.5}
    )

    def correlation(A):
        first = support.correlation(A[:, :1], X[:, :1], 1.5, "matern32")
        return first * support.correlation(A[:, 1:], X[:, 1:], 9.0, "gaussian")

    expected = support.kriging(correlation(X), correlation(NEW), X[:, :1] ** 0, NEW[:, :1] ** 0, y)
    assert emulator.predict(NEW).mean == pytest.approx(expected[0])
    powers = mode(X, y, kernel=kernels.PowerExponential([1, 2]))
    assert powers.ranges == pytest.approx(mode(X, y, kernel=["exponential", "gaussian"]).ranges)


@pytest.mark.parametrize(
    ("trend", "terms"),
    [
        ("pure_quadratic", ("1", "x1", "x2", "x1^2", "x2^2")),
        ("quadratic", ("1", "x1", "x2", "x1^2", "x1*x2", "x2^2")),
    ],
)
def test_a_polynomial_trend_is_generalised_least_squares_in_the_users_units(trend, terms):
    def basis(A):
        names = {"x1": A[:, 0], "x2": A[:, 1]}
        return np.column_stack([eval(t.replace("^", "**"), names) + 0 * A[:, 0] for t in terms])

    named, own = (mode(X, y, trend=each, ranges=[1.0, 20.0]) for each in (trend, basis))
    H, K = basis(X), np.linalg.inv(support.correlation(X, X, np.array([1.0, 20.0])))
    assert named.trend_terms == terms
    for emulator in (named, own):
        assert emulator.trend_coefficients == pytest.approx(
            np.linalg.solve(H.T @ K @ H, H.T @ K @ y)
        )
    assert own.predict(NEW).sd == pytest.approx(named.predict(NEW).sd)


def test_a_stepwise_trend_finds_the_terms_that_matter():
    U = cube(60, 4)
    outputs = 3 * U[:, 0] * U[:, 2] + np.random.default_rng(0).normal(0, 0.001, 60)
    emulator = mode(U, outputs, trend=trends.Stepwise(2))
    assert {"1", "x1", "x3", "x1*x3"} <= set(emulator.trend_terms)
    assert len(emulator.trend_terms) <= 6


def test_the_papers_own_scale_is_the_mean_distance_between_runs():
    lengths = [pdist(X[:, [j]]).mean() for j in range(2)]
    named, given = (
        mode(X, y, prior=priors.JointlyRobust(scale=s)) for s in ("mean_distance", lengths)
    )
    assert named.ranges == pytest.approx(given.ranges, rel=2e-4)
    assert named.ranges != pytest.approx(mode(X, y).ranges, rel=1e-3)


def test_the_conditioning_bound_stops_the_ranges_near_singularity():
    x = np.linspace(0, 1, 12)
    bounded = mode(x, x**2, max_range="conditioning", kernel="gaussian", nugget=1e-10)
    R = support.correlation(x[:, None], x[:, None], bounded.ranges, "gaussian")
    assert 1e15 < np.linalg.cond(R) < 1e18
    assert bounded.ranges < mode(x, x**2, kernel="gaussian", nugget=1e-10).ranges
    assert mode(x, x**2, max_range=0.7).ranges == pytest.approx([0.7])


def test_a_model_prints_as_the_call_that_makes_it():
    names = {"GaSP": GaSP} | {
        name: getattr(module, name)
        for module in (kernels, nuggets, priors, trends)
        for name in module.__all__
    }
    choices = (
        [{"a": "gaussian", "b": kernels.Matern(2)}],
        [0.1, nuggets.LowerBound(20)],
        [None, (1, 2)],
    )
    for kernel, nugget, ranges in itertools.product(*choices):
        model = GaSP(kernel=kernel, nugget=nugget, ranges=ranges, prior=priors.LogUniform((1, 5)))
        assert eval(repr(model), names) == model


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GaSP(kernel="matern"), "kernel must be one of 'matern52'.*got 'matern'"),
        (lambda: GaSP(kernel=kernels.Matern), r"write Matern\(...\)"),
        (lambda: GaSP(nugget=-1), "nugget must be at least 0"),
        (lambda: GaSP(ranges=1, max_range=2), "cannot go with fixed ranges"),
        (lambda: GaSP(ranges=[1, 0]), "ranges must be positive"),
        (lambda: kernels.PowerExponential(2.5), "at most 2"),
        (lambda: priors.LogUniform((2, 1)), "0 < low < high"),
        (lambda: nuggets.LowerBound(iterations=2, accuracy=-3), "not both"),
        (lambda: mode(X, y, ranges=[1, 2, 3]), "3 values for 2 inputs"),
        (lambda: mode(X, y, structure="isotropic", ranges=[1, 2]), "one range"),
        (lambda: mode(X, y - 5, transform="log"), "needs positive outputs"),
        (lambda: mode(X, y, trend=lambda A: A[:3]), "a row for each point"),
        (lambda: quiet_fit(X, y, GaSP(), method="cv", noise=0.1), "cannot weigh known noise"),
        (lambda: quiet_fit(X, X, GaSP(shared=True), noise=0.1), "cannot go with shared=True"),
    ],
)
def test_a_setting_that_makes_no_sense_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
