"""Every use of every kind of emulator agrees with `predict`."""

import functools
import re

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bgasp
from bgasp import GaSP, sensitivity
from bgasp._api.emulator import record_of
from bgasp._predictive.linear_sum import components_in
from bgasp._predictive.total_variance import total_moments, total_of_stack
from tests import curves
from tests.support import ROOT, cube, draws_as_idata, ignore_concerns, mode, quiet_fit

pytestmark = ignore_concerns
X, NEW, RNG = cube(14, 2), 0.1 + 0.8 * cube(6, 2, 1), np.random.default_rng(0)


def simulator(X):
    return np.sin(5 * X[:, 0]) + X[:, 1] ** 2 + 0.3 * np.abs(X[:, 0] - X[:, 1])


def with_components():
    emulator = curves.curve_emulator()
    group = max(record_of(emulator).groups, key=lambda each: components_in(each.mixture)[0])
    assert components_in(group.mixture)[0] > 0.2
    return emulator[int(group.outputs[0])]


def from_pymc():
    with pm.Model() as model:
        ranges = pm.LogNormal("ranges", shape=2)
        bgasp.distributions.Marginal("y", X, ranges=ranges, observed=simulator(X))
    return bgasp.from_pymc(model, draws_as_idata(ranges=np.exp(0.2 * cube(9, 2)[None])))


def categorical():
    runs = pd.DataFrame({"x1": cube(18, 2)[:, 0], "x2": cube(18, 2)[:, 1], "metal": ["a", "b"] * 9})
    return quiet_fit(runs, simulator(cube(18, 2)) + 0.5 * (runs.metal == "b"), GaSP(), draws=10)


KINDS = {
    "single": lambda: mode(X, simulator(X)),
    "averaged": lambda: quiet_fit(X, simulator(X)),
    "components": with_components,
    "replicates": lambda: mode(
        X.repeat(4, 0), simulator(X.repeat(4, 0)) + RNG.normal(0, 0.05, 56), nugget="estimate"
    ),
    "neighbours": lambda: mode(cube(80, 2), simulator(cube(80, 2)), neighbours=15),
    "bounded": lambda: quiet_fit(
        X, simulator(X).clip(0, 1.2), GaSP(), draws=10, output_bounds=(0, 1.2)
    ),
    "categorical": categorical,
    "from PyMC": from_pymc,
}


@functools.cache
def emulator_of(kind):
    return KINDS[kind]()


def points(emulator, X):
    return pd.DataFrame(X, columns=emulator.inputs[:2]).assign(metal="b")[list(emulator.inputs)]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_use_agrees_with_predict(kind):
    e = emulator_of(kind)
    new, (a, b) = points(e, NEW), e.inputs[:2]
    p, latent = e.predict(new), e.predict(new, latent=True)
    is_bent = kind == "bounded" or any(member.transform for member in e.members)

    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    below = (e.simulate(new, 8000)[:, None] <= p.quantile(levels) + 1e-12).mean(axis=0)
    assert below == pytest.approx(np.array([p.cdf(q) for q in p.quantile(levels)]), abs=0.025)

    step = 1e-4 if kind != "neighbours" else 1e-7
    moved = (e.predict(points(e, NEW + sign * step * np.eye(2)[0])).mean for sign in (1, -1))
    assert e.gradient(new)[:, 0] == pytest.approx(np.subtract(*moved) / (2 * step), abs=2e-3)

    x = pt.vector()
    given = dict(new.drop(columns=a).items()) | {a: x}
    outputs = [*e.symbolic(given), e.symbolic(given, joint=True)[1]]
    mean, variance, V = pytensor.function([x], outputs, mode="FAST_COMPILE")(NEW[:, 0])
    assert (np.abs(mean - p.mean) <= 0.01 * p.sd + 1e-12).all()
    assert np.sqrt([variance, V.diagonal()]) == pytest.approx(
        np.array([p.sd] * 2), rel=0.01, abs=1e-9
    )

    y = np.minimum(p.mean + p.sd, 1.2 if kind == "bounded" else np.inf)
    checked = e.validate(new, y)
    expected = np.transpose([p.mean, p.sd, *p.interval()])
    assert checked.to_frame()[["mean", "sd", "low", "high"]].to_numpy() == pytest.approx(expected)
    assert checked.log_score == pytest.approx(p.logpdf(y).mean())
    assert e.implausibility(new, 0.5) == pytest.approx(np.abs(p.mean - 0.5) / p.sd)

    best = e.predict(record_of(e).runs.written(record_of(e).runs.X), latent=True).mean.min()
    pool = points(e, cube(40, 2, 2))
    gains = np.maximum(best - e.simulate(pool, 8000, latent=True), 0).mean(axis=0)
    if kind != "replicates":
        chosen = e.suggest(1, "improvement", candidates=pool).index[0]
        assert gains[chosen] >= 0.7 * gains.max()

    # With the inputs held at one point, the paths' spread is the prediction's.
    at = int(np.argmax(latent.sd))
    held = sensitivity.propagate(e, new.iloc[[at, at]], latent=True, level=0.8).mean
    shares = np.array([latent.cdf(np.full(6, value))[at] for value in held])
    assert shares == pytest.approx([0.5, 0.1, 0.9], abs=0.08)

    def mean_at(U):
        return e.predict(points(e, U.T)).mean

    box = {a: (0, 1), b: (0, 1)}
    box |= {"metal": bgasp.inputs.Category(["a", "b"], [0, 1])} if kind == "categorical" else {}
    plain = stats.sobol_indices(func=mean_at, n=2048, dists=[stats.uniform()] * 2, rng=0)
    ours = sensitivity.sobol(e, box, seed=0)["total"][:2]
    assert ours.to_numpy() == pytest.approx(plain.total_order, abs=0.06)

    result = bgasp.calibrate(
        e, p.mean, {a: (0.3, 0.3 + 1e-9)}, at=new.drop(columns=a), noise_sd=1e6, draws=20, chains=1
    )
    there, real = e.predict(new.assign(**{a: 0.3})), result.predict()
    assert (np.abs(real.mean - there.mean) <= 0.01 * there.sd + 1e-8).all()

    if not is_bent and kind != "replicates":
        again = e.update(new[:1], p.mean[:1], refit=False).predict(new[1:])
        assert (np.abs(again.mean - p.mean[1:]) < 0.5 * p.sd[1:]).all()


@pytest.mark.slow
def test_sample_paths_hold_the_principal_components():
    e = emulator_of("components")
    pool = cube(200, 2, 3)
    mixture = record_of(e).mixture
    members, whole = mixture.children[0].mean_and_sd(pool)[0, :, 0], e.predict(pool).mean
    rng = np.random.default_rng(0)
    paths = np.vstack([f(pool) for f in mixture.paths(64, lambda: pool[:20], True, rng)])
    assert np.abs(paths.mean(axis=0) - whole).mean() < 0.4 * np.abs(members - whole).mean()


def test_leave_one_out_is_one_choice_of_folds():
    mixture = record_of(
        quiet_fit(X, simulator(X), GaSP(ranges=0.5), noise=1e-3, method="map")
    ).mixture
    closed, by_folds = mixture.left_out(), mixture.left_out(np.arange(14)[:, None])
    assert by_folds.moments() == pytest.approx(closed.moments(), rel=1e-6)


@pytest.mark.slow
def test_a_calibration_shows_its_first_rows_in_a_notebook():
    e, at = emulator_of("single"), {"x2": np.linspace(0, 1, 14)}
    result = bgasp.calibrate(e, 1.0, ["x1"], at={"x2": 0.5}, noise_sd=0.1, draws=20, chains=1)
    prediction = result.predict(at)
    assert "first 10 points" in prediction._repr_html_()
    assert prediction._first(10).mean == pytest.approx(prediction.mean[:10], abs=0.01)


def test_arguments_are_checked_as_predict_checks_them():
    e = emulator_of("single")
    with pytest.raises(ValueError, match="latent must be True or False"):
        e.simulate(NEW, latent="no")
    with pytest.raises(ValueError, match="candidates take the place of bounds"):
        e.suggest(bounds=np.array([[0.0, 1], [0, 1]]), candidates=NEW)


@given(st.integers(0, 99), st.integers(1, 6))
def test_the_law_of_total_variance_is_that_of_a_pooled_sample(seed, count):
    rng = np.random.default_rng(seed)
    samples = [1e6 + rng.normal(rng.normal(), 1, (rng.integers(2, 9), 3)) for _ in range(count)]
    pooled = np.vstack(samples)
    weights = np.array([len(each) / len(pooled) for each in samples])
    means = np.array([each.mean(axis=0) for each in samples])
    matrices = [np.cov(each.T, ddof=0) for each in samples]
    mean, V = total_moments(zip(weights, means, matrices, strict=True), lambda a: np.outer(a, a))
    assert mean == pytest.approx(pooled.mean(axis=0), abs=1e-8)
    assert pytest.approx(np.cov(pooled.T, ddof=0), abs=1e-7) == V
    variances = np.array([each.diagonal() for each in matrices])
    assert total_of_stack(weights[:, None], means, variances)[1] == pytest.approx(V.diagonal())


@pytest.mark.parametrize("folder", ["_acquisition", "_calibration", "_validation", "sensitivity"])
def test_no_use_reads_a_members_process(folder):
    files = list((ROOT / "bgasp" / folder).glob("*.py"))
    assert files
    for file in files:
        code = re.sub(r"bgasp\.fit", "", file.read_text())
        assert not re.findall(r"\.(?:gp|fit|predictor|uncorrected|solver|terms)\b", code), file
