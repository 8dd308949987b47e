import pickle

import arviz
import numpy as np
import pandas as pd
import pytest

import bgasp
from bgasp import GaSP, simulators
from tests import support
from tests.support import cube, mode, modules_after, quiet_fit, runs_of

ON_A_LINE = "import bgasp, numpy as np; x = np.linspace(0, 1, 9)"
X, NEW = pd.DataFrame(cube(20, 2) * [2, 50] + [1, 100], columns=["a", "b"]), [[1.5, 120], [2, 140]]
Y = pd.DataFrame({"wave": np.sin(3 * X.a) + X.b / 50, "bowl": (X.a - 2) ** 2 * np.sqrt(X.b - 90)})


def test_separate_outputs_are_each_fitted_alone():
    emulator = mode(X, Y)
    assert emulator.ranges.shape == emulator.predict(NEW).mean.shape == (2, 2)
    for j, name in enumerate(Y):
        alone = mode(X, Y[name])
        assert emulator.ranges[j] == pytest.approx(alone.ranges)
        assert emulator[name].predict(NEW).sd == pytest.approx(alone.predict(NEW).sd)


def test_shared_outputs_are_each_kriged_at_the_common_ranges():
    emulator = mode(X, Y, shared=True)
    assert emulator.ranges[0] == pytest.approx(emulator.ranges[1])
    for j, name in enumerate(Y):
        alone = mode(X, Y[name], ranges=emulator.ranges[0]).predict(NEW)
        assert emulator.predict(NEW).sd[:, j] == pytest.approx(alone.sd)
        assert emulator[j].predict(NEW).mean == pytest.approx(alone.mean)


@pytest.mark.slow
@pytest.mark.study
def test_ten_thousand_shared_outputs_are_emulated():
    def field(U):
        return np.sin(U @ [[3.0], [1.0], [0.3]] + np.linspace(0, 6, 10_000)) + U[:, :1] ** 2

    U, new = cube(100, 3), cube(10, 3, seed=1)
    emulator = quiet_fit(U, field(U), GaSP(shared=True))
    assert support.rmse(emulator, new, field(new)) < 0.005
    assert support.coverage(emulator, new, field(new)) > 0.9


def test_the_summary_shows_the_choices_and_the_diagnostics():
    emulator = quiet_fit(X, Y["wave"], GaSP(kernel="gaussian"))
    for words in (
        "wave from 20 runs",
        "gaussian product",
        "a = 0.2",
        "Pareto k",
        "Jitter",
        "range b",
    ):
        assert words in emulator.summary()
    assert repr(emulator).splitlines()[:3] == emulator.summary().splitlines()[:3]


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("method", ["map", "laplace", "nuts"])
def test_idata_is_labelled_for_arviz(method, shared):
    options = {"draws": 60} if method != "map" else {}
    model = GaSP(trend="linear", nugget="estimate", shared=shared)
    idata = quiet_fit(X, Y, model, method=method, **options).idata
    assert list(idata.observed_data["run"].values) == list(X.index)
    rows = arviz.summary(idata, kind="stats").index
    assert ("ranges[a]" if shared else "ranges[wave, a]") in rows
    assert {"variance[bowl]", "trend_coefficients[bowl, b]"} <= set(rows)


@pytest.mark.slow
def test_idata_draws_the_variance_and_trend_from_their_conditional_posterior():
    y, H = Y["wave"].to_numpy(), np.column_stack([np.ones(20), X])
    posterior = quiet_fit(X, y, GaSP(trend="linear"), draws=2000).idata.posterior.isel(chain=0)
    pivots = []
    for ranges, variance, b in zip(
        *(posterior[name].values for name in ("ranges", "variance", "trend_coefficients")),
        strict=True,
    ):
        errors = y - H @ b
        pivots.append(
            errors @ np.linalg.solve(support.correlation(X, X, ranges), errors) / variance
        )
    assert (np.mean(pivots), np.var(pivots)) == pytest.approx((20, 40), rel=0.1)


def test_weak_borehole_inputs_are_found_inert():
    table = mode(*runs_of(simulators.borehole, 40)).inert_inputs()
    assert list(table.index[table["inert"]]) == ["r", "Tu", "Tl"]
    assert table["normalised_inverse_range"].sum() == pytest.approx(8)


def test_draws_give_each_input_a_probability_of_being_inert(borehole):
    emulator = quiet_fit(*borehole, GaSP())
    weighted = np.ptp(borehole[0].to_numpy(), axis=0) / emulator.idata.posterior["ranges"].values[0]
    expected = (8 * weighted / weighted.sum(axis=1, keepdims=True) < 0.2).mean(axis=0)
    assert emulator.inert_inputs(0.2)["probability_inert"].to_numpy() == pytest.approx(expected)


def test_an_emulator_is_immutable_and_survives_pickling():
    emulator = quiet_fit(X, Y, GaSP(), draws=30)
    sd = emulator.predict(NEW).sd
    assert emulator.idata is emulator.idata
    with pytest.raises(AttributeError, match="immutable"):
        emulator.ranges = 1
    assert np.array_equal(pickle.loads(pickle.dumps(emulator)).predict(NEW).sd, sd)


def test_an_unknown_output_is_named():
    with pytest.raises(KeyError, match="no output 'wav'; the outputs are wave and bowl"):
        mode(X, Y)["wav"]


@pytest.mark.slow
def test_fitting_and_predicting_never_load_a_graph_library():
    loaded = modules_after(f"{ON_A_LINE}; bgasp.fit(x, np.sin(6 * x)).predict([0.3]).interval()")
    assert not loaded & {"pymc", "pytensor", "matplotlib"}


def test_a_description_does_not_wait_for_the_numerics():
    assert not modules_after("import bgasp; bgasp.GaSP()") & {"numba", "scipy", "pandas"}


def test_finding_a_mode_loads_no_slow_library_but_the_numerics():
    loaded = modules_after(f"{ON_A_LINE}; bgasp.fit(x, np.sin(6 * x), bgasp.GaSP(), method='map')")
    assert not loaded & {"pandas", "xarray", "scipy.optimize", "scipy.spatial", "scipy.stats"}


def test_progress_is_shown_only_when_wanted(capsys, currin):
    quiet_fit(*currin, GaSP())
    assert "Laplace" not in capsys.readouterr().err
    quiet_fit(*currin, GaSP(), progress=True)
    assert "Laplace" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "mcmc"}, ValueError, "method must be one of 'laplace'.*got 'mcmc'"),
        ({"method": "map", "draws": 5}, ValueError, "draws has no meaning for method='map'"),
        ({"draws": 0}, ValueError, "draws must be a whole number of at least 1"),
        ({"kernel": "gaussian"}, TypeError, r"settings go in GaSP\(...\)"),
        ({"model": "gaussian"}, TypeError, "model must be a bgasp.GaSP"),
    ],
)
def test_a_wrong_argument_of_fit_is_named(options, error, message):
    with pytest.raises(error, match=message):
        bgasp.fit(X, Y, **options)
