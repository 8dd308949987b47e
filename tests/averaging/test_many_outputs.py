import pickle

import numpy as np
import pytest
from distributed import Client, LocalCluster

import bgasp
from bgasp import GaSP, plots, sensitivity
from bgasp._api.emulator import record_of
from bgasp._averaging import average, grouping
from bgasp._averaging.principal import Decomposition
from bgasp._data.run_checks import check_runs
from bgasp._inference.result import Options
from bgasp._predictive.linear_sum import components_in
from bgasp._report.page import page
from tests.curves import NEW, X, curve, curve_emulator
from tests.support import coverage, cube, differences, ignore_concerns, quiet_fit, rmse

pytestmark = ignore_concerns


def blends(emulator):
    return [each for each in record_of(emulator).groups if components_in(each.mixture)[1]]


def test_the_components_are_those_of_the_standardised_outputs():
    Y = curve(X).to_numpy() * np.logspace(-100, 100, 14)
    parts = Decomposition(check_runs(X, Y))
    Z = (Y - Y.mean(axis=0)) / Y.std(axis=0)
    U, sizes, V = np.linalg.svd(Z, full_matrices=False)
    r = parts.count
    assert parts.scores.Y @ parts.loadings / Y.std(axis=0) == pytest.approx(
        U[:, :r] * sizes[:r] @ V[:r]
    )
    assert (Y - parts.centre) @ parts.projector == pytest.approx(parts.scores.Y)


def test_unrelated_outputs_have_no_components():
    assert Decomposition(check_runs(cube(60, 2), cube(60, 40, 1))).count == 0


def test_a_noisy_output_is_not_grouped_with_the_exact_ones_that_it_resembles():
    U = cube(30, 2)
    Y = np.sin(3 * U[:, :1]) + U[:, 1:] * np.linspace(1, 1.01, 20) - 1
    Y[:, 7] += 0.02 * np.random.default_rng(0).standard_normal(30)
    groups = grouping.groups(check_runs(U, Y), 20, Options())
    assert sorted(len(each.outputs) for each in groups) == [1, 19]


@pytest.mark.slow
@pytest.mark.study
def test_a_blend_is_the_mixture_of_its_two_parts():
    blend, points = blends(emulator := curve_emulator())[0], NEW[:5]
    (share, term), members = components_in(blend.mixture), blend.mixture.children[0]
    means, sds = np.concatenate([each.mean_and_sd(points) for each in term.scores.mixtures], axis=2)
    rest, own = term.rest.mean_and_sd(points), members.mean_and_sd(points)
    parts = np.array([own[0], means @ term.loadings + rest[0]])
    variances = np.array([own[1] ** 2, sds**2 @ term.loadings**2 + rest[1] ** 2])
    weights, prediction = [1 - share, share], emulator.predict(points)
    mean = np.average(parts, 0, weights)
    assert prediction.mean[:, blend.outputs] == pytest.approx(mean)
    expected = np.average(variances + (parts - mean) ** 2, 0, weights)
    assert prediction.sd[:, blend.outputs] ** 2 == pytest.approx(expected)
    assert prediction.cdf(prediction.quantile(0.2)) == pytest.approx(0.2)
    one = emulator[int(blend.outputs[0])]
    paths, (low, high) = one.simulate(points, 2000), one.predict(points).interval(0.8)
    assert ((low < paths) & (paths < high)).mean() == pytest.approx(0.8, abs=0.04)
    assert "principal components" in one.summary()


def assert_interpolated(emulator, points, values):
    """An output whose own members have a nugget may miss by a little, and says that it does."""
    misses = np.abs(emulator.predict(points).mean - values.to_numpy()).reshape(len(points), -1)
    for each in record_of(emulator).groups:
        assert misses[:, each.outputs].max() < (1e-6 if each.mixture.interpolates else 1e-2)


@pytest.mark.study
@pytest.mark.slow
def test_a_curve_is_interpolated_and_covered():
    emulator = curve_emulator()
    assert_interpolated(emulator, X, curve(X))
    assert sum(each.mixture.interpolates for each in blends(emulator)) > len(blends(emulator)) / 2
    assert rmse(emulator, NEW, curve(NEW)) < rmse(quiet_fit(X, curve(X), GaSP()), NEW, curve(NEW))
    assert coverage(emulator, NEW, curve(NEW)) > 0.88


@pytest.mark.slow
def test_components_work_with_every_other_feature(tmp_path):
    emulator, points = curve_emulator(), NEW[:4]
    prediction, name = emulator.predict(points), emulator.outputs[blends(emulator)[0].outputs[0]]
    one, j = emulator[name], emulator.outputs.index(name)
    assert one.predict(points).sd == pytest.approx(prediction.sd[:, j])
    for each in (emulator, one):
        each.save(path := tmp_path / "curves.nc")
        for again in (bgasp.load(path), pickle.loads(pickle.dumps(each))):
            assert len(blends(again)) == len(blends(each))
            assert again.predict(points).sd == pytest.approx(each.predict(points).sd, rel=1e-7)
    slopes = differences(lambda x: emulator.predict([x]).mean[0], points[0], 1e-4)
    assert emulator.gradient(points[:1])[0] == pytest.approx(slopes.T, abs=1e-4)
    more = emulator.update(points, curve(points), refit=False)
    assert len(blends(more)) == len(blends(emulator))
    assert_interpolated(more, points, curve(points))
    assert_interpolated(
        one.update(points, curve(points)[name], refit=False), points, curve(points)[name]
    )
    assert len(one.suggest(2)) == len(one.suggest(2, "improvement")) == 2
    assert len(sensitivity.sobol(one)) == 2
    assert one.validate(NEW[:20], curve(NEW[:20])[name]).mahalanobis.distance > 0
    assert one.idata.attrs["member_weight"] < 1 - components_in(blends(one)[0].mixture)[0] + 1e-9
    validation = emulator.loo(refit=False)
    assert 0.8 < validation.coverage.mean() <= 1
    assert len(plots.fit(emulator).axes) == 2
    assert plots.errors(validation).axes[2].lines[0].get_xdata()[[0, -1]].tolist() == [0.5, 3]
    assert "All the outputs" in page(emulator, validation, [0])


@pytest.mark.study
@pytest.mark.slow
def test_bounds_and_failed_runs_go_with_many_outputs():
    Y = curve(X).clip(-0.3, None)
    Y.iloc[3, :2] = np.nan
    emulator = quiet_fit(
        X, Y, output_bounds=(-0.3, None), drop_failed=True, method="map", workers=1
    )
    assert emulator.simulate(NEW[:20], 50).min() >= -0.3
    assert rmse(emulator, NEW, curve(NEW).clip(-0.3, None)) < 0.08


@pytest.mark.slow
@pytest.mark.study
def test_a_field_keeps_few_predictors_and_its_coverage(monkeypatch):
    monkeypatch.setattr(average, "_PREDICTOR_CELLS", 1)
    emulator = quiet_fit(X, curve(X), workers=1)
    assert (
        max(
            len(each.mixture.terms) - bool(components_in(each.mixture)[1])
            for each in record_of(emulator).groups
        )
        <= 2
    )
    assert coverage(emulator, NEW, curve(NEW)) > 0.85


@pytest.mark.slow
@pytest.mark.study
def test_a_cluster_gives_the_same_emulator(tmp_path):
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": tmp_path,
    }
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        spread = quiet_fit(X, curve(X), client=client)
        single = quiet_fit(X, curve(X).iloc[:, :2], GaSP(), client=client)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 10
    assert np.array_equal(spread.predict(NEW).sd, curve_emulator().predict(NEW).sd)
    assert np.array_equal(single.ranges, quiet_fit(X, curve(X).iloc[:, :2], GaSP()).ranges)
    assert pickle.loads(pickle.dumps(spread)).outputs == spread.outputs
    with pytest.raises(TypeError, match="client must be"):
        bgasp.fit(X, curve(X), client="tcp://127.0.0.1:1")
