"""Data that trips Gaussian-process libraries, under each method and the automatic emulator."""

import tracemalloc
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import threadpoolctl
from hypothesis import given
from hypothesis import strategies as st

import bgasp
from bgasp import GaSP, simulators
from bgasp._data.repeats import neighbours
from tests.support import cube, mode, quiet_fit, rmse

SHORT = {"draws": 100, "tune": 100, "chains": 2}
WAYS = {
    "automatic": {},
    "map": {"model": GaSP(), "method": "map"},
    "laplace": {"model": GaSP(), "draws": 50},
    "nuts": {"model": GaSP(), "method": "nuts", **SHORT},
    "metropolis": {"model": GaSP(), "method": "metropolis", **SHORT},
    "mle": {"model": GaSP(), "method": "mle"},
    "cv": {"model": GaSP(), "method": "cv"},
    "variogram": {"model": GaSP(structure="isotropic"), "method": "variogram"},
}
X, NEW = cube(20, 2), cube(200, 2, seed=1)


def simulator(X):
    return simulators.currin(np.asarray(X)[:, :2]) - 7


y = simulator(X)


@pytest.fixture(params=WAYS, scope="module")
def fit(request):
    def fit(X, y, **more):
        return quiet_fit(X, y, **WAYS[request.param] | more)

    fit.clean, fit.averages = fit(X, y).predict(NEW), request.param == "automatic"
    # A chain is chaotic: a rounding error in the data gives other draws from the same posterior.
    # Close to a run the sd rests on a few draws of short ranges, so two seeds differ there as well.
    is_a_chain = request.param in ("automatic", "nuts", "metropolis")
    fit.slack, fit.share = (0.3, 0.9) if is_a_chain else (0.02, 1.0)
    fit.sd_slack = fit.slack
    if fit.averages:
        others = (fit(X, y, seed=seed).predict(NEW).sd for seed in range(1, 5))
        fit.sd_slack = 1.5 * max(sd_gap(fit, sd) for sd in others)
        assert fit.sd_slack < np.log(3)
    return fit


def sd_gap(fit, sd):
    return np.quantile(np.abs(np.log(sd / fit.clean.sd)), fit.share)


def assert_same(fit, prediction, scale=1.0, shift=0.0):
    assert (
        np.abs((prediction.mean - shift) / scale - fit.clean.mean) <= fit.slack * fit.clean.sd
    ).all()
    assert sd_gap(fit, prediction.sd / scale) <= fit.sd_slack


def test_repeats_with_equal_outputs_are_merged(fit):
    again = np.r_[np.arange(20), 3, 3, 7]
    emulator = fit(X[again], y[again])
    assert np.array_equal(emulator.predict(NEW).mean, fit.clean.mean)
    assert "Merged 3 repeated" in emulator.summary()


@pytest.mark.parametrize("way", list(WAYS)[1:])
@pytest.mark.parametrize("gap", [0, 1e-15])
def test_repeats_with_different_outputs_are_named(way, gap):
    with pytest.raises(ValueError, match=r'runs 4 and 20 have the same inputs.*nugget="estimate"'):
        bgasp.fit(np.vstack([X, X[4] + gap]), np.r_[y, y[4] + 0.1], **WAYS[way])


@pytest.mark.parametrize("options", [{"model": GaSP(nugget="estimate")}, {"noise": 0.01}])
def test_repeats_with_different_outputs_are_replicates_of_a_noisy_model(options):
    noisy = np.tile(y, 3) + np.random.default_rng(0).normal(0, 0.1, 60)
    emulator = quiet_fit(np.tile(X, (3, 1)), noisy, **options)
    assert "60 runs" in emulator.summary()
    assert rmse(emulator, X, y) < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9])
def test_a_cluster_of_runs_does_no_harm(fit, gap):
    # More runs can change an average's members for better or worse, so one design says little.
    designs, ratios = 12 if gap == 1e-3 and fit.averages else 1, []
    for clean in (cube(20, 2, seed) for seed in range(designs)):
        more = np.vstack([clean, clean[0] + gap * np.random.default_rng(0).standard_normal((4, 2))])
        emulator, alone = (fit(each, simulator(each)) for each in (more, clean))
        ratios.append(rmse(emulator, NEW, simulator(NEW)) / rmse(alone, NEW, simulator(NEW)))
    assert np.exp(np.mean(np.log(ratios))) < (1.25 if gap == 1e-3 else 1 + 1e-9)
    assert ("Jitter       none" in emulator.summary()) == (emulator.jitter == 0)


@given(st.integers(0, 1000), st.integers(1, 3))
def test_neighbours_are_those_of_a_search_of_all_pairs(seed, d):
    rng = np.random.default_rng(seed)
    points = np.vstack([np.zeros(d), np.ones(d), rng.integers(1, 4, (30, d)) / 4])
    points[2:] += rng.uniform(-1e-3, 1e-3, (30, d))
    close = np.abs(points[:, None] - points).max(axis=-1) <= 1e-3
    found = [[i, j] for i, earlier, _ in neighbours(points, 1e-3) for j in earlier]
    assert found == np.argwhere(np.tril(close, -1)).tolist()


def test_a_constant_input_is_ignored_and_moving_it_warns(fit):
    emulator = fit(np.c_[X, np.full(20, 4.0)], y)
    assert "Ignored 1 constant input: x3" in emulator.summary()
    assert_same(fit, emulator.predict(np.c_[NEW, np.full(200, 4.0)]))
    with pytest.warns(bgasp.EmulatorWarning, match="x3 never changed"):
        emulator.predict([[0.5, 0.5, 5.0]])


def test_a_constant_output_is_exact_and_the_others_fit_as_usual(fit):
    emulator = fit(X, pd.DataFrame({"flat": np.full(20, 2.5), "y": y}))
    prediction = emulator.predict(NEW)
    assert (prediction.mean[:, 0] == 2.5).all()
    assert (np.array(prediction.interval())[..., 0] == 2.5).all()
    assert_same(fit, emulator["y"].predict(NEW))
    assert "Predicted exactly" in emulator.summary()


@pytest.mark.parametrize("shared", [False, True])
def test_an_output_that_the_trend_fits_is_exact(shared):
    both = np.c_[3 + X @ [1, -2], y]
    prediction = quiet_fit(X, both, GaSP(trend="linear", shared=shared), draws=20).predict(NEW)
    assert prediction.mean[:, 0] == pytest.approx(3 + NEW @ [1, -2], abs=1e-12)
    assert not prediction.sd[:, 0].any()
    assert prediction.sd[:, 1].all()


@pytest.mark.parametrize(("scale", "shift"), [(1e10, 0), (1e-7, 0), (1, -1e9)])
def test_units_do_not_matter(fit, scale, shift):
    assert_same(fit, fit(X * scale + shift, y).predict(NEW * scale + shift))
    assert_same(fit, fit(X, y * scale + shift).predict(NEW), scale, shift)


@pytest.mark.parametrize("scale", [2.0**33, 2.0**-23])
def test_units_that_round_nothing_leave_the_automatic_emulator_as_it_is(scale):
    expected = quiet_fit(X, y).predict(NEW)
    found = quiet_fit(X * scale, y / scale).predict(NEW * scale)
    assert (np.abs(found.mean * scale - expected.mean) <= 0.02 * expected.sd).all()
    assert found.sd * scale == pytest.approx(expected.sd, rel=0.02)


def test_any_container_gives_the_float64_result_and_is_left_alone():
    whole, outputs = np.round(X * 1000), np.round(y * 100)
    expected, frozen = mode(whole, outputs).predict(whole + 1).mean, whole.copy()
    frozen.flags.writeable = False
    strided = np.repeat(whole, 2, axis=1)[:, ::2]
    for form in (whole.tolist(), whole.astype(int), whole.astype("f4"), frozen, strided):
        assert np.array_equal(mode(form, outputs.astype(int)).predict(whole + 1).mean, expected)
    assert np.array_equal(mode(whole, outputs[:, None]).predict(whole + 1).mean, expected[:, None])
    emulator = mode(whole, outputs)
    assert np.array_equal(whole, frozen)
    whole[:], outputs[:] = 0, 0
    assert np.array_equal(emulator.predict(frozen + 1).mean, expected)


def test_failed_runs_are_named_and_dropped_only_on_request(fit):
    frame = pd.DataFrame(np.vstack([X, [0.5, np.inf], [0.1, 0.2]]), columns=["a", "b"])
    outputs = pd.Series(np.r_[y, 1.0, np.nan], name="flow")
    with pytest.raises(ValueError, match=r"runs 20 and 21 \(columns 'b' and 'flow'\).*drop_failed"):
        fit(frame, outputs)
    assert_same(fit, fit(frame, outputs, drop_failed=True).predict(NEW))


def test_columns_are_matched_by_name():
    emulator = mode(pd.DataFrame(X, columns=["Flow rate", "b"]), y)
    new = pd.DataFrame({"note": "text", " B": NEW[:, 1], "flow_rate": NEW[:, 0]})
    assert np.array_equal(emulator.predict(new).mean, emulator.predict(NEW).mean)
    with pytest.raises(ValueError, match="no column 'Flow rate'"):
        emulator.predict(new.iloc[:, :2])
    with pytest.raises(ValueError, match="not clear which column"):
        emulator.predict(new.assign(B=1.0))


def test_rows_are_aligned_by_index():
    frame, series = pd.DataFrame(X), pd.Series(y)
    assert np.array_equal(mode(frame, series[::-1]).ranges, mode(X, y).ranges)
    with pytest.raises(ValueError, match=r"different pandas indexes.*0 and 20"):
        mode(frame, series.set_axis(range(1, 21)))


def test_a_trend_that_the_runs_cannot_support_is_explained():
    with pytest.raises(ValueError, match="6 terms needs at least 9 distinct runs; got 7"):
        mode(X[:7], y[:7], trend="quadratic")
    with pytest.raises(ValueError, match=r"x3 is a combination of .*x1 and x2"):
        mode(np.c_[X, X.sum(axis=1)], y, trend="linear")


def test_points_outside_the_box_are_predicted_and_marked(fit):
    prediction = fit(X, y).predict([[0.5, 0.5], [1.5, 0.5], [0.5, -1e6]])
    assert prediction.outside.tolist() == [False, True, True]
    assert np.isfinite(prediction.interval()).all()
    assert prediction.sd[1] > prediction.sd[0]


@pytest.mark.parametrize("method", ["map", "laplace", "mle"])
def test_the_gaussian_kernel_survives_any_number_of_runs(method):
    grid, errors = np.linspace(0.001, 0.999, 333), []
    for n in (7, 15, 30, 60, 400):
        x, options = np.linspace(0, 1, n), {"draws": 20} if method == "laplace" else {}
        emulator = quiet_fit(x, np.sin(5 * x), GaSP(kernel="gaussian"), method=method, **options)
        prediction = emulator.predict(grid)
        misses = np.abs(prediction.mean - np.sin(5 * grid))
        assert (prediction.sd > 0).all()
        assert (misses < 5 * prediction.sd).all()
        errors.append(np.sqrt(np.mean(misses**2)))
    # Past the rounding floor the error can only wander.
    assert all(later < max(earlier, 1e-7) for earlier, later in pairwise(errors))


def test_a_chain_goes_on_past_failed_factorisations(monkeypatch):
    monkeypatch.setattr("bgasp._inference.search.working_jitter", lambda n: 0.0)
    x = np.linspace(0, 1, 9)
    emulator = quiet_fit(
        x, x**2, GaSP(kernel="gaussian", prior="reference"), method="metropolis", draws=500
    )
    assert emulator.diagnostics["failed_factorisations"] > 0
    assert emulator.predict([0.3]).mean == pytest.approx(0.09, abs=1e-5)


@pytest.mark.parametrize(
    ("outputs", "message"),
    [(np.resize([1.0, -1.0], 20), "flat mean with spikes"), (np.arange(20.0), "at a bound")],
)
def test_each_kind_of_trouble_gets_one_warning(outputs, message):
    inputs = np.c_[np.arange(20.0), cube(20, 1)[:, 0]][:, : 1 + ("bound" in message)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bgasp.fit(inputs, np.c_[outputs, 2 * outputs], GaSP(), method="mle")
    assert len(caught) == 1
    assert message in str(caught[0].message)


def test_paths_pass_through_runs_and_agree_at_repeats(fit):
    emulator = fit(X, y)
    paths = emulator.simulate(np.vstack([X[:3], NEW[:5], NEW[:1]]), 30)
    assert paths[:, :3] == pytest.approx(np.tile(y[:3], (30, 1)), abs=1e-9)
    assert np.array_equal(paths[:, 3], paths[:, 8])
    assert paths[:, 3].std() > 0


@pytest.mark.slow
def test_memory_does_not_grow_with_points_times_draws():
    emulator, points = quiet_fit(X, y, GaSP(), draws=100), cube(200_000, 2)
    tracemalloc.start()
    sd = emulator.predict(points).sd
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200_000 * 100 * 8 / 4
    assert sd[-5:] == pytest.approx(emulator.predict(points[-5:]).sd)


def test_workers_change_nothing_and_global_state_is_left_as_found(fit):
    both, state = np.c_[y, np.cos(4 * X.sum(axis=1))], np.random.get_state()[1].copy()  # noqa: NPY002
    with threadpoolctl.threadpool_limits(2):
        before = threadpoolctl.threadpool_info()
        one, two = (fit(X, both, workers=workers).predict(NEW).sd for workers in (1, 2))
        assert threadpoolctl.threadpool_info()[: len(before)] == before
    assert np.array_equal(one, two)
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@pytest.mark.parametrize(
    ("n", "d", "k", "message"),
    [(10**7, 2, 1, "10,000,000 runs"), (9, 10**5, 1, "100,000 inputs"), (9, 2, 10**7, "outputs")],
)
def test_a_problem_past_the_limits_is_refused_before_it_is_copied(n, d, k, message):
    tracemalloc.start()
    with pytest.raises(ValueError, match=f"{message} are past the limit.*about .*B of memory"):
        bgasp.fit(np.broadcast_to(1, (n, d)), np.broadcast_to(1, (n, k)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


@pytest.mark.parametrize("container", [list, tuple])
def test_a_list_of_masked_rows_keeps_its_masks(currin, container):
    X, y = (np.asarray(each) for each in currin)
    masked = np.ma.masked_array(X)
    masked[3, 1] = np.ma.masked
    rows = [row if i == 3 else row.tolist() for i, row in enumerate(masked)]
    with pytest.raises(ValueError, match=r"NaN or infinity in run 3 \(column 'x2'\)"):
        bgasp.fit(container(rows), y)
    with pytest.raises(ValueError, match=r"NaN or infinity in run 3 \(column 'y'\)"):
        bgasp.fit(X, container(masked[:, 1]))
