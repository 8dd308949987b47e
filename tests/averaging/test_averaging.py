import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special

import bgasp
from bgasp import GaSP, simulators
from bgasp._api.emulator import record_of
from bgasp._averaging import automatic, group, grouping
from bgasp._averaging.contender import Contender
from bgasp._averaging.spread import correct_spread
from bgasp._averaging.weights import stacking
from bgasp._data.run_checks import check_runs
from bgasp._inference.result import Options
from bgasp._process.deletion import LeftOut
from bgasp._process.gp import GaussianProcess
from tests import support
from tests.support import coverage, cube, mode, quiet_fit, real_runs, rmse, runs_of

X, NEW = cube(25, 2), cube(300, 2, seed=1)
y = np.sin(5 * X[:, 0]) + np.abs(X[:, 1] - 0.4) ** 1.5
SHORT = {"nuts": {"draws": 100, "tune": 100, "chains": 2}, "metropolis": {"draws": 200}}


def contender(X, y, **settings):
    return Contender(GaussianProcess(GaSP(**settings), check_runs(X, y)), Options())


def left_out(errors, scale=1.0):
    errors = np.reshape(errors, (1, -1, 1))
    none, each = 0 * errors, np.ones((errors.size, 1))
    return LeftOut(errors, np.full(errors.shape, scale), 1e6, none, errors, none, none, each, each)


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize(
    "settings", [{}, {"trend": "zero"}, {"trend": "linear", "nugget": 0.01}], ids=str
)
def test_leaving_a_run_out_in_closed_form_equals_deleting_it(settings, keep):
    fit = record_of(mode(X, y, ranges=0.6, **settings)).heaviest.fit
    predictor = fit.predictor(keep=keep)
    # The first call must leave the factor as it was.
    _, (errors, scales, _) = predictor.left_out(), predictor.left_out()
    for i in (0, 7, 24):
        rest = mode(np.delete(X, i, 0), np.delete(y, i), ranges=0.6, **settings)
        prediction, df = rest.predict(X[i]), 24 - len(rest.trend_terms)
        assert errors[i] == pytest.approx(y[i] - prediction.mean)
        assert scales[i] * np.sqrt(df / (df - 2)) == pytest.approx(prediction.sd)


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize("kernel", ["matern32", "matern72"])
def test_the_evidence_is_close_to_the_integral(kernel, transform):
    x = np.linspace(0, 1, 15)
    outputs, grid = 300 + 200 * np.sin(9 * x), np.linspace(-1.5, 5, 400)
    values, b = np.log(outputs) if transform else outputs, 1.2 / 15

    def log_joint(log_beta):
        R, t = (
            support.correlation(x[:, None], x[:, None], np.exp(-log_beta), kernel),
            np.exp(log_beta) / 15,
        )
        prior = 1.2 * np.log(b * t) - b * t - special.gammaln(1.2)
        return support.log_integrated(R, np.full((15, 1), 15**-0.5), values) + prior

    logs = np.array([log_joint(each) for each in grid])
    expected = logs.max() + np.log(integrate.trapezoid(np.exp(logs - logs.max()), grid))
    expected -= 14 * values.mean() if transform else 0
    found = contender(x, outputs, kernel=kernel, transform=transform).log_evidence
    assert found == pytest.approx([expected], abs=0.15)


@given(st.integers(0, 1000))
def test_stacking_finds_the_least_squares_point_of_the_simplex(seed):
    rng = np.random.default_rng(seed)
    E = rng.standard_normal((12, 4)) * rng.uniform(0.5, 2, 4) + rng.standard_normal((12, 1))
    best = optimize.minimize(
        lambda w: ((E @ w) ** 2).sum(), np.full(4, 0.25), method="SLSQP", bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1}, tol=1e-12,
    )  # fmt: skip
    assert stacking([left_out(column) for column in E.T]) == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize("truth", [0.5, 1.0, 3.0])
def test_the_spread_correction_recovers_a_known_factor(truth):
    errors = truth * 0.01 * np.random.default_rng(0).standard_t(5, 3000)
    runs = check_runs(np.arange(3000.0), errors)
    assert correct_spread([left_out(errors, 0.01)], np.ones(1), runs).factor == pytest.approx(
        truth, rel=0.07
    )


def test_a_list_predicts_with_the_mixture_of_its_members():
    models = [GaSP(kernel="matern32"), GaSP(kernel="matern72"), GaSP(kernel="exponential")]
    emulator = quiet_fit(X, y, models, method="map")
    parts = [quiet_fit(X, y, model, method="map").predict(NEW) for model in emulator.members]
    prediction = emulator.predict(NEW)
    assert len(parts) > 1
    assert prediction.mean == pytest.approx(emulator.weights @ [p.mean for p in parts], abs=1e-4)
    high = prediction.quantile(0.9)
    assert emulator.weights @ [p.cdf(high) for p in parts] == pytest.approx(np.full(300, 0.9), 1e-3)


@pytest.mark.parametrize("method", ["map", "laplace", "nuts", "metropolis"])
def test_a_hopeless_member_is_dropped_under_every_bayesian_method(method):
    models = [GaSP(ranges=0.01), GaSP(structure="anova"), GaSP(prior="reference", trend="linear")]
    emulator = quiet_fit(X, y, models, method=method, **SHORT.get(method, {}))
    assert emulator.members[0] == models[1]
    assert models[0] not in emulator.members
    assert emulator.weights.sum() == pytest.approx(1)
    assert "interaction" in emulator.idata.posterior


@pytest.mark.parametrize("method", ["map", "laplace", "nuts"])
def test_the_automatic_emulator_finds_an_additive_logarithm(method):
    def simulator(X):
        return np.exp(np.sin(4 * X[:, 0]) + np.cos(5 * X[:, 1]))

    emulator = quiet_fit(X, simulator(X), method=method, **SHORT.get(method, {}))
    assert (emulator.members[0].structure, emulator.members[0].transform) == ("anova", "log")
    assert rmse(emulator, NEW, simulator(NEW)) < 0.1 * rmse(
        mode(X, simulator(X)), NEW, simulator(NEW)
    )
    assert emulator.predict(X).mean == pytest.approx(simulator(X), rel=1e-5)
    assert "Interpolates yes" in emulator.summary()


def test_a_logarithm_that_predicts_badly_gets_no_weight():
    emulator = bgasp.fit(*runs_of(simulators.goldstein_price, 50))
    assert {model.transform for model in emulator.members} == {None}


@pytest.mark.parametrize("repeats", [1, 2])
def test_noise_is_found(repeats):
    inputs = np.tile(cube(80 // repeats, 2), (repeats, 1))
    noisy = np.sin(5 * inputs[:, 0]) + np.random.default_rng(0).normal(0, 0.1, 80)
    emulator = bgasp.fit(inputs, noisy)
    assert "no: it allows for noise" in emulator.summary()
    assert rmse(emulator, NEW, np.sin(5 * NEW[:, 0])) < 0.05
    assert emulator.inert_inputs()["inert"].tolist() == [False, True]


@pytest.mark.slow
@pytest.mark.study
def test_intervals_cover_draws_from_a_gaussian_process():
    shares = []
    for seed in range(40):
        points = np.vstack([cube(30, 3, seed), cube(100, 3, seed + 100)])
        root = np.linalg.cholesky(support.correlation(points, points, 0.8))
        path = root @ np.random.default_rng(seed).standard_normal(130)
        shares.append(coverage(quiet_fit(points[:30], path[:30]), points[30:], path[30:]))
    assert 0.93 <= np.mean(shares) <= 0.97


def test_sample_paths_of_an_average_have_its_calibrated_intervals():
    emulator = bgasp.fit(X, y + 2)
    paths, (low, high) = emulator.simulate(NEW[:20], 4000), emulator.predict(NEW[:20]).interval(0.9)
    assert np.mean((low < paths) & (paths < high)) == pytest.approx(0.9, abs=0.01)


def test_the_summary_lists_members_and_weights():
    emulator = bgasp.fit(*runs_of(simulators.borehole, 30))
    lines = emulator.summary().splitlines()
    assert ["Average", "of", str(len(emulator.members)), "models"] in map(str.split, lines)
    shown = [line.split()[0] for line in lines if " kernel, " in line]
    assert shown == [f"{weight:.0%}" for weight in emulator.weights]
    assert "The rest describes the heaviest model" in emulator.summary()


def test_the_search_climbs_a_part_of_the_list():
    runs = check_runs(*runs_of(simulators.friedman, 40))
    found = automatic.search(runs, Options())
    assert len(found) <= 24
    best = max(each.likelihoods[0] for each in found)
    for kernel in ("matern32", "matern72", "gaussian"):
        for structure in ("product", "anova"):
            other = contender(runs.X, runs.Y, kernel=kernel, structure=structure)
            assert other.likelihoods[0] < best + 0.5


@pytest.mark.slow
@pytest.mark.study
def test_like_outputs_share_ranges_and_an_unlike_one_does_not():
    points, rng = cube(20, 3), np.random.default_rng(0)
    root = np.linalg.cholesky(support.correlation(points, points, np.array([0.5, 1, 9])))
    outputs = pd.DataFrame(root @ rng.standard_normal((20, 8))).assign(odd=np.sin(6 * points[:, 2]))
    emulator = quiet_fit(points, outputs)

    def shared(name):
        return emulator[name].weights @ [model.shared for model in emulator[name].members]

    assert np.mean([shared(str(j)) for j in range(8)]) > 0.5
    assert shared("odd") == 0
    assert emulator.idata.posterior["ranges"].shape[::2] == (4, 9)


@pytest.mark.slow
def test_many_outputs_share_a_few_averages(monkeypatch):
    monkeypatch.setattr(grouping, "MOST_GROUPS", 5)

    def simulator(X):
        return np.sin(3 * X[:, :1] + np.linspace(0, 3, 40) * X[:, 1:])

    emulator = quiet_fit(X, np.c_[simulator(X), np.zeros(25)])
    groups = [each.outputs for each in record_of(emulator).groups]
    # Positive outputs and signed ones each have up to 16 groups, and the constant has its own.
    assert 2 < len(groups) <= 2 * 16 + 1
    assert all((np.diff(group) == 1).all() for group in groups)
    assert rmse(emulator, NEW, np.c_[simulator(NEW), np.zeros(300)]) < 0.01


def test_many_runs_are_searched_on_a_subset_and_all_interpolated(monkeypatch):
    monkeypatch.setattr(group, "SEARCH_RUNS", 30)
    inputs, outputs = runs_of(simulators.currin, 90)
    emulator, held_out = quiet_fit(inputs, outputs), runs_of(simulators.currin, 200, 1)
    assert rmse(emulator, inputs, outputs) < 1e-4
    assert rmse(emulator, *held_out) < rmse(mode(inputs, outputs), *held_out)


@pytest.mark.slow
@pytest.mark.study
def test_with_hundreds_of_runs_the_centre_predicts_as_many_draws_do():
    inputs, outputs = runs_of(simulators.friedman, 450)
    new, truth = runs_of(simulators.friedman, 300, 1)
    few, many = quiet_fit(inputs, outputs), quiet_fit(inputs, outputs, draws=32)
    assert "posterior centre" in str(few.summary())
    assert rmse(few, new, truth) < rmse(mode(inputs, outputs), new, truth)
    assert rmse(few, new, truth) == pytest.approx(rmse(many, new, truth), rel=0.03)
    assert np.median(few.predict(new).sd / many.predict(new).sd) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("n", [4, 5, 7])
@pytest.mark.parametrize("d", [1, 6])
def test_a_handful_of_runs_gives_finite_intervals(n, d):
    inputs = cube(n, d)
    prediction = quiet_fit(inputs, np.exp(inputs.sum(axis=1))).predict(cube(20, d, seed=1))
    assert np.isfinite([prediction.sd, *prediction.interval()]).all()


def test_real_runs_are_emulated_better_than_by_one_model():
    train, test = real_runs("cardiac_eikonal_train"), real_runs("cardiac_eikonal_test")
    inputs, outputs = train.iloc[:, :6], train.iloc[:, 6:]
    emulator, one = bgasp.fit(inputs, outputs), mode(inputs, outputs, nugget="estimate")
    ratios = [rmse(emulator[y], test, test[y]) / rmse(one[y], test, test[y]) for y in outputs]
    assert np.sqrt(np.prod(ratios)) < 0.9


@pytest.mark.parametrize(
    ("model", "options", "error", "message"),
    [
        ([], {}, TypeError, "a list of them"),
        ([GaSP(), "gaussian"], {}, TypeError, "a list of them"),
        ([GaSP(), GaSP(trend="zero")], {"method": "mle"}, ValueError, "no posterior to weigh"),
        ([GaSP(), GaSP(transform="log")], {}, ValueError, "needs positive outputs"),
        (None, {"power": 0.5}, ValueError, "chooses its own power"),
    ],
)
def test_an_average_that_makes_no_sense_is_refused(model, options, error, message):
    with pytest.raises(error, match=message):
        bgasp.fit(X, y, model, **options)
