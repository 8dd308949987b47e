import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import bgasp
from bgasp import GaSP, designs, nuggets, simulators
from bgasp._acquisition.improvement import log_expected_improvement
from bgasp._predictive.marginals import Components
from tests.cli.test_cli import run, table
from tests.support import cube, differences, ignore_concerns, mode, quiet_fit, rmse

SPANS = np.array([2.0, 5.0, 0.0])
X, NEW = cube(20, 3) * SPANS + 1, cube(40, 3, seed=1) * SPANS + 1
pytestmark = ignore_concerns


def simulator(X):
    return 3 + np.sin(2 * X[:, 0]) * np.cos(X[:, 1]) + np.abs(X[:, 0] - 2) ** 1.5


y = simulator(X)
Y = pd.DataFrame({"a": y, "flat": 2.0, "b": y**3})
FITS = {
    "automatic": (Y, None, {}),
    "shared": (Y, GaSP(shared=True, trend="quadratic", nugget="estimate"), {"draws": 5}),
    "log anova": (y, GaSP(structure="anova", transform="log", kernel="rational"), {"draws": 5}),
    "isotropic": (
        y,
        GaSP(structure="isotropic", kernel=bgasp.kernels.Matern(2)),
        {"method": "mle"},
    ),
    "own trend": (
        y,
        GaSP(trend=lambda X: np.sin(X[:, :2]), kernel="power_exponential"),
        {"method": "cv"},
    ),
    "variogram": (y, None, {"method": "variogram"}),
    "noise": (y, GaSP(trend="zero"), {"method": "map", "noise": 0.01}),
    "iterated": (y, GaSP(nugget=nuggets.LowerBound(5, iterations=3)), {"method": "map"}),
    "corrected": (y, GaSP(nugget=nuggets.Fixed(0.05, interpolate=True)), {"method": "map"}),
}


def fitted(name):
    outputs, model, options = FITS[name]
    return quiet_fit(X, outputs, model, **options)


@pytest.mark.parametrize("name", FITS)
def test_the_gradient_is_that_of_the_mean(name):
    emulator = fitted(name)
    expected = [
        differences(lambda x: emulator.predict(x).mean[0], point, 1e-4).T for point in NEW[:3]
    ]
    assert emulator.gradient(NEW[:3]) == pytest.approx(np.array(expected), rel=1e-4, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", list(FITS)[:-2])
def test_the_symbolic_moments_are_the_predictions_and_have_their_gradients(name):
    emulator, x = fitted(name), pt.dmatrix()
    mean, variance = emulator.symbolic(x)
    total = pt.sum(pt.sin(mean) + pt.log(variance + 1e-3))
    backend = "NUMBA" if name == "automatic" else "FAST_COMPILE"
    function = pytensor.function(
        [x], [mean, variance, total, pytensor.grad(total, x)], mode=backend
    )
    prediction, (mean, variance, _, gradient) = emulator.predict(NEW[:2]), function(NEW[:2])
    assert mean == pytest.approx(prediction.mean)
    assert variance == pytest.approx(prediction.sd**2, rel=1e-5)
    expected = differences(lambda flat: function(flat.reshape(2, 3))[2], NEW[:2].ravel(), 1e-5)
    assert gradient.ravel() == pytest.approx(expected, rel=2e-3, abs=1e-3)


def test_a_symbolic_point_can_be_a_vector_or_a_dict():
    emulator = mode(X, y)
    expected = emulator.predict([[2, 3, 1], [2.5, 3, 1]]).mean
    assert emulator.symbolic([2, 3, 1])[0].eval(mode="FAST_COMPILE") == pytest.approx(expected[0])
    named = emulator.symbolic({"x3": 1, "x1": pt.constant([2, 2.5]), "x2": 3})[0]
    assert named.eval(mode="FAST_COMPILE") == pytest.approx(expected)
    with pytest.raises(ValueError, match="with 3 columns"):
        emulator.symbolic([1.0, 2.0])
    with pytest.raises(ValueError, match="has no gradient"):
        fitted("iterated").symbolic(NEW)


@pytest.mark.slow
def test_implausibility_standardises_and_ranks():
    emulator = fitted("automatic")
    prediction, observed = emulator.predict(NEW), {"b": 30.0, "a": 3.1}
    each = np.abs(prediction.mean[:, [2, 0]] - [30, 3.1]) / np.sqrt(
        prediction.sd[:, [2, 0]] ** 2 + [4, 0.01]
    )
    variance = {"a": 0.01, "b": 4}
    assert emulator.implausibility(NEW, observed, variance, rank=None) == pytest.approx(each)
    assert emulator.implausibility(NEW, observed, variance) == pytest.approx(each.max(axis=1))
    assert emulator.implausibility(NEW, observed, variance, rank=2) == pytest.approx(
        each.min(axis=1)
    )
    assert np.isinf(emulator.implausibility(NEW, [3, 2.5, 27])).all()
    with pytest.raises(ValueError, match="no value for b"):
        emulator.implausibility(NEW, observed, {"a": 1})


@pytest.mark.parametrize(
    "settings", [{}, {"nugget": "estimate", "trend": "linear"}, {"transform": "log"}], ids=str
)
def test_an_update_that_keeps_the_parameters_equals_a_fit_at_them(settings):
    old, more = mode(X, y, **settings), NEW[:5] * [1.2, 1.2, 1]
    both = np.vstack([X, more])
    fixed = {"ranges": np.minimum(old.ranges, 1e9), "nugget": old.nugget}
    fresh = mode(both, simulator(both), **settings | fixed).predict(NEW[5:])
    updated = old.update(more, simulator(more), refit=False).predict(NEW[5:])
    pd.testing.assert_frame_equal(updated.to_frame(), fresh.to_frame(), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["automatic", "shared", "noise"])
def test_an_update_refits_as_a_fresh_fit_would(name, tmp_path):
    outputs, model, options = FITS[name]
    new = pd.DataFrame({"b": simulator(NEW) ** 3, "a": simulator(NEW), "flat": 2.0})
    new = new["a"] if name == "noise" else new
    fitted(name).save(tmp_path / "e.nc")
    old, noise = bgasp.load(tmp_path / "e.nc"), options.get("noise")
    everything = np.r_[y, new] if name == "noise" else pd.concat([outputs, new], ignore_index=True)
    fresh, points = (
        quiet_fit(np.vstack([X, NEW]), everything, model, **options),
        cube(50, 3, 2) * SPANS + 1,
    )
    updated, expected = old.update(NEW, new, noise=noise), fresh.predict(points)
    assert (np.abs(updated.predict(points).mean - expected.mean) <= 0.5 * expected.sd).all()
    kept = old.update(NEW, new, noise=noise, refit=False)
    assert np.array_equal(kept.ranges, old.ranges)
    assert rmse(kept, NEW, new[list(old.outputs)] if new.ndim > 1 else new) < 0.5 * rmse(
        old, NEW, new[list(old.outputs)] if new.ndim > 1 else new
    )


def test_what_an_update_cannot_keep_is_named():
    emulator = mode(X, Y)
    with pytest.raises(ValueError, match="x3 varies now"):
        emulator.update([2, 3, 7], [3, 2, 27], refit=False)
    with pytest.raises(ValueError, match="flat was exact"):
        emulator.update([2, 3, 1], pd.Series({"flat": 5, "a": 3, "b": 27}), refit=False)
    with pytest.raises(ValueError, match="runs 0 and 20 have the same inputs"):
        emulator.update(X[0], [3, 2, 27])


@pytest.mark.parametrize("df", [5.0, np.inf])
@pytest.mark.parametrize("sign", [1, -1])
def test_expected_improvement_is_the_integral(df, sign):
    parts = Components.plain(np.array([[[1.0]]]), np.array([[[0.5]]]), df, None)
    density = stats.t(min(df, 1e9), sign * 1.0, 0.5).pdf
    expected = integrate.quad(lambda v: (sign * 0.8 - v) * density(v), -np.inf, sign * 0.8)[0]
    assert np.exp(log_expected_improvement(parts, 0.8, sign)) == pytest.approx([expected], rel=1e-6)


def test_the_suggested_run_lowers_the_integrated_variance_most():
    x, grid = np.array([0, 0.1, 0.2, 0.3, 0.75, 0.9, 1.0]), np.linspace(0, 1, 200)
    emulator = mode(x, np.sin(5 * x), ranges=0.3)

    def left(point):
        after = emulator.update([point], emulator.predict([point]).mean, refit=False)
        return np.mean(after.predict(grid).sd ** 2)

    first, second = emulator.suggest(2)[:, 0]
    assert first == pytest.approx(min(grid[1:-1], key=left), abs=0.01)
    assert abs(second - first) > 0.05


@pytest.mark.study
@pytest.mark.slow
def test_expected_improvement_finds_branins_minimum():
    bounds = dict(simulators.branin.bounds)
    design = designs.maximin(10, bounds, 0)
    emulator, least = bgasp.fit(design, simulators.branin(design)), np.inf
    for step in range(15):
        new = emulator.suggest(2, "improvement", bounds=bounds, seed=step)
        least, emulator = (
            min(least, *simulators.branin(new)),
            emulator.update(new, simulators.branin(new)),
        )
    assert least < 5 / (4 * np.pi) + 0.01


def test_the_command_suggests_within_its_bounds(tmp_path):
    emulator = mode(X, Y)
    emulator.save(path := str(tmp_path / "e.nc"))
    flags = ["-n", "2", "--criterion", "improvement", "--maximise", "--bounds", "x1=1:1.5"]
    assert "say with --output" in run("suggest", path, *flags).stderr
    found = table(run("suggest", path, "-o", "a", *flags)).to_numpy()
    assert found == pytest.approx(
        emulator["a"].suggest(2, "improvement", bounds={"x1": (1, 1.5)}, maximise=True)
    )
    assert (found[:, 0] <= 1.5).all()
    assert emulator["a"].predict(found[0]).mean > y.mean()
    assert table(run("suggest", path))["x3"].tolist() == [1]
