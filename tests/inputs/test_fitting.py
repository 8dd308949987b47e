import pickle

import numpy as np
import pandas as pd
import pytest

import bgasp
from bgasp import EmulatorWarning, GaSP
from tests.inputs.support import INPUTS, PERIODIC, mixed_runs, simulator
from tests.support import coverage, cube, ignore_concerns, mode, quiet_fit, rmse

X, y = mixed_runs()
NEW = bgasp.designs.sobol(256, INPUTS, 1)


def test_it_predicts_well_and_says_what_it_found(emulator):
    assert rmse(emulator, NEW, simulator(NEW)) < 0.03 * y.std()
    assert coverage(emulator, NEW, simulator(NEW)) > 0.88
    words = " ".join(emulator.summary().split())
    assert "oak and ash are the most alike" in words
    assert "Whole numbers: n and oiled" in words
    assert "Few levels" not in words


def test_learned_likeness_beats_equal_levels_when_some_are_alike():
    errors = [
        rmse(
            quiet_fit(X, y, GaSP(likeness=each), method="map", periodic=PERIODIC),
            NEW,
            simulator(NEW),
        )
        for each in (None, "equal")
    ]
    assert errors[0] < 0.8 * errors[1]


@pytest.mark.parametrize(
    "points",
    [
        {"x": 0.5, "wood": "ash", "n": 2, "oiled": True, "wind": 10},
        pd.Series({"x": 0.5, "wood": "ash", "n": 2, "oiled": 1, "wind": 370}),
        [0.5, "ash", 2, 1, -350],
        np.array([[0.5, "ash", 2.0, True, 10]], object),
    ],
)
def test_a_point_may_be_written_in_any_way(emulator, points):
    frame = pd.DataFrame([[10, "ash", True, 2, 0.5]], columns=["wind", "wood", "oiled", "n", "x"])
    assert emulator.predict(points).mean == pytest.approx(emulator.predict(frame).mean)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_neither_the_type_of_text_nor_the_order_of_rows_matters(dtype):
    plain = X.astype({"wood": object})
    expected = mode(plain, y, likeness="equal").predict(NEW).mean
    found = mode(plain.astype({"wood": dtype})[::-1], y, likeness="equal").predict(NEW).mean
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_whole_numbers_are_predicted_as_numbers():
    numbers = X.drop(columns="wood")
    found, expected = (quiet_fit(each, y).predict(NEW).mean for each in (numbers, numbers * 1.0))
    assert found.tolist() == expected.tolist()


def test_numbers_in_a_categorical_column_are_levels():
    codes = X.assign(wood=X["wood"].cat.rename_categories([10, 40, 20, 30]))
    emulator = mode(codes, y)
    assert emulator.predict(codes.astype(float)).mean == pytest.approx(y)
    with pytest.raises(ValueError, match="15 for wood, whose known levels are 10, 40, 20 and 30"):
        emulator.predict(codes.assign(wood=15))


def test_categories_may_be_the_only_inputs():
    grid = pd.DataFrame([(a, b) for a in "pqrs" for b in "uvwx"], columns=["a", "b"])
    truth = np.add.outer([0.0, 1, 3, 4], [0.0, 2, 2.5, 5]).ravel()
    emulator = quiet_fit(grid.drop(index=[5, 14]), np.delete(truth, [5, 14]))
    assert emulator.predict(grid.loc[[5, 14]]).mean == pytest.approx(truth[[5, 14]], abs=0.2)
    assert sorted(map(tuple, emulator.suggest(2).to_numpy())) == [("q", "v"), ("s", "w")]
    assert emulator.loo().q2 > 0.9


@pytest.mark.parametrize(
    ("wood", "options", "message"),
    [
        ([f"run {i}" for i in range(36)], {}, "36 different values in 36 runs.*label"),
        (["oops", *map(str, range(35))], {}, "must hold real numbers; got 'oops'"),
        ([None, *X["wood"][1:]], {}, r"run 0 \(column 'wood'\)"),
        (X["wood"], {"log": "wood"}, "wood is a category, so it cannot be on a log"),
        (X["wood"], {"periodic": {"wood": 4}}, "no period"),
        (X["wood"], {"periodic": {"wind": 0}}, "period of wind must be positive"),
        (X["wood"], {"periodic": {"gust": 1}}, "no column 'gust'"),
        (X["wood"], {"periodic": ["wind"]}, "by name"),
        (X["wood"], {"model": GaSP(structure="isotropic")}, "straight distance"),
        (X["wood"], {"model": GaSP(likeness="estimate"), "method": "mle"}, "uses no prior"),
    ],
)
def test_a_mistake_is_named(wood, options, message):
    with pytest.raises(ValueError, match=message):
        bgasp.fit(X.assign(wood=wood), y, **options)


def test_an_unseen_level_is_an_error_that_names_the_known_ones(emulator):
    with pytest.raises(ValueError, match=r"'teak' for wood.*'oak', 'ash', 'pine' and '=elm'"):
        emulator.predict(NEW.assign(wood="teak"))


def test_a_level_at_which_every_run_failed_is_marked_and_avoided():
    emulator = quiet_fit(X, y.where(X["wood"] != "pine"), GaSP(), method="map", drop_failed=True)
    with pytest.warns(EmulatorWarning, match="every run failed"):
        assert emulator.predict(NEW.assign(wood="pine")).outside.all()
    assert "pine" not in set(emulator.suggest(6)["wood"])


@ignore_concerns
@pytest.mark.parametrize("method", ["mle", "cv", "laplace", "metropolis"])
@pytest.mark.parametrize("prior", ["jointly_robust", "log_uniform"])
def test_each_method_takes_mixed_inputs(method, prior):
    more = {"draws": 100, "chains": 1} if method == "metropolis" else {}
    emulator = bgasp.fit(X, y, GaSP(prior=prior), method=method, periodic=PERIODIC, **more)
    assert rmse(emulator, NEW, simulator(NEW)) < 0.25 * y.std()


def wind_runs(n, low=0, high=360):
    U = cube(n, 2)
    X = pd.DataFrame({"wind": (low + (high - low) * U[:, 0]) % 360, "speed": U[:, 1]})
    angle = np.radians(X["wind"] - 20)
    return X, np.cos(angle) * (1 + X["speed"]) + 0.5 * np.sin(2 * angle + X["speed"])


def test_an_angle_has_no_seam_and_is_far_more_accurate():
    runs, new = wind_runs(30), wind_runs(300)
    emulator = quiet_fit(*runs, periodic=PERIODIC)
    assert rmse(emulator, *new) < 0.3 * rmse(quiet_fit(*runs), *new)
    ends = emulator.predict({"wind": [-1e-7, 0, 360, 720 + 1e-7], "speed": 0.5})
    assert np.ptp(ends.mean) < 1e-6
    assert not ends.outside.any()


def test_runs_a_turn_apart_are_the_same_run():
    X, y = wind_runs(12)
    X.loc[12], y[12] = X.loc[0] + [360, 0], y[0]
    assert "Merged 1 repeated" in quiet_fit(X, y, periodic=PERIODIC).summary()


@pytest.mark.parametrize(("low", "high"), [(-50, 50), (100, 200)])
def test_runs_on_an_arc_cover_only_that_arc(low, high):
    emulator = quiet_fit(*wind_runs(15, low, high), periodic=PERIODIC)
    middle = (low + high) / 2 + np.array([0, 30, -30, 360, 180, 90])
    assert emulator.predict({"wind": middle, "speed": 0.5}).outside.tolist() == [0] * 4 + [1] * 2
    assert ((emulator.suggest(4)["wind"] - low) % 360 < high - low).all()


@ignore_concerns
def test_update_takes_a_new_level_only_with_a_refit(emulator):
    teak = NEW[:5].assign(wood="teak")
    with pytest.raises(ValueError, match="wood has a new level"):
        emulator.update(teak, np.ones(5), refit=False)
    more = mode(X, y).update(teak, simulator(teak.assign(wood="pine")))
    assert more.predict(teak).mean == pytest.approx(simulator(teak.assign(wood="pine")))


@pytest.mark.slow
@ignore_concerns
def test_many_outputs_share_what_they_learn_of_the_levels():
    times = np.linspace(0.5, 2, 14)

    def curves(points):
        return np.exp(np.outer(simulator(points), times) / 4)

    emulator = bgasp.fit(X, curves(X), periodic=PERIODIC, workers=1)
    assert rmse(emulator, NEW, curves(NEW)) < 0.05 * curves(NEW).std(axis=0).mean()
    assert emulator.simulate(NEW[:3], 2).shape == (2, 3, 14)
    assert bgasp.plots.fit(emulator).axes[1].get_legend().get_texts()[0].get_text() == "oak"


@pytest.mark.slow
@ignore_concerns
def test_mixed_inputs_work_with_everything_else(emulator, tmp_path):
    more = emulator.update(NEW[:3], simulator(NEW[:3]), refit=False)
    more.save(tmp_path / "e.nc")
    for again in (bgasp.load(tmp_path / "e.nc"), pickle.loads(pickle.dumps(more))):
        assert again.predict(NEW).sd.tolist() == more.predict(NEW).sd.tolist()
        assert again.summary() == more.summary()
        assert again.suggest(2).equals(more.suggest(2))
    assert more.idata.constant_data["levels"].values[:, 0].tolist() == [
        *X["wood"],
        *NEW["wood"][:3],
    ]
    assert more.loo(refit=False).q2 > 0.98
    assert more.validate(NEW[3:], simulator(NEW[3:])).q2 > 0.99
    assert mode(X, y).cross_validate(3).q2 > 0.7
    assert not more.inert_inputs().loc["wood", "inert"]
    assert more.implausibility(NEW[:3], simulator(NEW)[0])[0] < 1
    for figure in (bgasp.plots.fit(more), bgasp.plots.design(X)):
        ticks = {tick.get_text() for ax in figure.axes for tick in ax.get_xticklabels()}
        assert {"oak", "=elm", "True"} <= ticks
    table = bgasp.studies.FromTable(X, y)
    study = bgasp.studies.coverage(
        {"mode": bgasp.studies.Candidate(GaSP(), "map")}, table, 2, workers=1
    )
    assert float(study["rmse"].max()) < y.std()


def test_symbolic_takes_levels_as_constants(emulator):
    import pytensor.tensor as pt

    x = pt.dscalar()
    point = {"wood": ["oak", "pine"], "n": 2, "oiled": 0, "wind": 10}
    mean, covariance = emulator.symbolic(point | {"x": x}, joint=True)
    expected = emulator.predict(point | {"x": 0.4})
    assert mean.eval({x: 0.4}, mode="FAST_COMPILE") == pytest.approx(expected.mean)
    found = covariance.eval({x: 0.4}, mode="FAST_COMPILE").diagonal()
    assert found == pytest.approx(expected.sd**2, rel=1e-3)
    with pytest.raises(ValueError, match="takes levels and not a tensor"):
        emulator.symbolic(point | {"x": x, "wood": pt.lscalar()})
    with pytest.raises(ValueError, match="must be a dict"):
        emulator.symbolic(pt.dvector())


@pytest.mark.slow
@ignore_concerns
def test_calibration_takes_categories_as_known_inputs(emulator):
    at = NEW[:6].drop(columns="wind")
    measured = simulator(at.assign(wind=130.0))
    result = bgasp.calibrate(
        emulator, measured, {"wind": (60, 200)}, at=at, noise_sd=0.02, draws=60, chains=1
    )
    assert float(result.idata.posterior["wind"].mean()) == pytest.approx(130, abs=4)
    assert result.predict(at).mean == pytest.approx(measured, abs=0.05)
    with pytest.raises(ValueError, match="wood is discrete"):
        bgasp.calibrate(emulator, 1.0, ["wood"], at=NEW[:1].drop(columns="wood"), noise_sd=0.1)


@ignore_concerns
def test_a_marginal_takes_categories_and_gives_them_back():
    import pymc as pm

    from tests.support import draws_as_idata

    with pm.Model() as model:
        ranges = pm.LogNormal("ranges", shape=2)
        bgasp.distributions.Marginal("y", X[["x", "wood"]], ranges=ranges, nugget=0.1, observed=y)
    emulator = bgasp.from_pymc(model, draws_as_idata(ranges=np.tile([0.5, 2.0], (1, 20, 1))))
    expected = mode(X[["x", "wood"]], y, ranges=[0.5, 2.0], nugget=0.1, likeness="equal")
    assert emulator.predict(NEW).mean == pytest.approx(expected.predict(NEW).mean)


@ignore_concerns
def test_the_scikit_learn_adapter_needs_no_encoder():
    pytest.importorskip("sklearn")
    regressor = bgasp.sklearn.GaSPRegressor(GaSP(), method="map", periodic=PERIODIC).fit(X, y)
    expected = bgasp.fit(X, y, GaSP(), method="map", periodic=PERIODIC).predict(NEW).mean
    assert regressor.predict(NEW) == pytest.approx(expected)
