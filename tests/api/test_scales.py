"""Every use of an emulator, under each kind of scale."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bgasp
from bgasp import GaSP, sensitivity
from tests import support
from tests.support import estimate, mode, power_law, quiet_fit

X, y = power_law(24)
y = y.clip(upper=4.0)
NEW, TRUTH = power_law(12, seed=1)
TRUTH = TRUTH.clip(upper=4.0)
BEYOND = pd.DataFrame({"k": [0.004, 14.0], "idle": [-0.2, 1.1], "T": [370.0, 270.0]})
POINTS = pd.concat([NEW, BEYOND], ignore_index=True)
LEARNED = {"warp": "estimate", "transform": "estimate"}
ROUGH = {"kernel": "matern32"}
CASES = {
    "learned": (y, GaSP(**LEARNED, **ROUGH), {"draws": 20}),
    "mirrored": (-y, GaSP(structure="anova", nugget=0.01, **LEARNED), {"method": "map"}),
    "negative": (-y, GaSP(transform="log", **ROUGH), {"log": "k", "method": "map"}),
    "logged": (y, GaSP(trend="linear", active=["k", "T"], **ROUGH), {"log": "k", "draws": 20}),
    "function": (y, GaSP(trend=lambda X: X[:, :1] ** [0, 0.5], **ROUGH), {"log": "k", "draws": 9}),
    "bounded": (y, GaSP(**ROUGH), {"output_bounds": (0, 4), "method": "map"}),
    "logit": (y, GaSP(transform="logit", **ROUGH), {"output_bounds": (0, 4), "draws": 20}),
    "noise": (y, GaSP(warp="estimate"), {"noise": 0.01, "draws": 20}),
    "automatic": (y, None, {"log": "k", "output_bounds": (0, 4)}),
    "directed": (y, GaSP(direction="estimate", warp="estimate", **ROUGH), {"draws": 20}),
    "members": (
        y,
        [GaSP(active=["k", "T"], nugget=0.01, **LEARNED), GaSP(nugget=0.01, **LEARNED)],
        {"draws": 20},
    ),
}
each_case = pytest.mark.parametrize("case", CASES)


@cache
def fitted(case):
    outputs, model, options = CASES[case]
    return quiet_fit(X, outputs, model, **options)


def truth_of(case):
    return TRUTH * np.sign(CASES[case][0][0])


def slopes_of(function, points):
    """Differences in each input, as shares of the input itself."""
    moves = 1e-4 * np.eye(3)
    return np.stack(
        [(function(points * (1 + h)) - function(points * (1 - h))) / 2e-4 for h in moves], axis=-1
    )


@each_case
def test_the_gradient_is_that_of_the_mean(case):
    emulator = fitted(case)
    expected = slopes_of(lambda points: emulator.predict(points).mean, POINTS)
    found = emulator.gradient(POINTS) * POINTS.to_numpy()
    assert found == pytest.approx(expected, rel=1e-3, abs=1e-3)


@each_case
def test_symbolic_has_the_predictions_moments_and_their_slopes(case):
    emulator, x = fitted(case), pt.dmatrix()
    mean, variance = emulator.symbolic(x)
    outputs = [mean, variance, pt.grad(variance.sum(), x)]
    mean, variance, slopes = pytensor.function([x], outputs, mode="FAST_COMPILE")(POINTS.to_numpy())
    assert mean == pytest.approx(emulator.predict(POINTS).mean, rel=1e-6)
    assert variance == pytest.approx(emulator.predict(POINTS).sd ** 2, rel=1e-4, abs=1e-9)
    expected = slopes_of(lambda points: emulator.predict(points).sd ** 2, POINTS)
    assert slopes * POINTS.to_numpy() == pytest.approx(expected, rel=5e-3, abs=1e-4)


def test_symbolic_gives_nan_where_a_logged_input_is_not_positive():
    mean = fitted("logged").symbolic(np.array([[-1.0, 0.5, 300], [0, 0.5, 300], [1, 0.5, 300]]))[0]
    assert np.isnan(mean.eval(mode="FAST_COMPILE")).tolist() == [True, True, False]


@each_case
def test_quantiles_probabilities_densities_and_paths_agree(case):
    emulator = fitted(case)
    prediction, paths = emulator.predict(POINTS), emulator.simulate(POINTS, 3000)
    low, high = CASES[case][2].get("output_bounds", (-np.inf, np.inf))
    for p in (0.1, 0.6):
        at = prediction.quantile(p)
        inside, step = (low < at) & (at < high), 1e-5 * prediction.sd
        assert prediction.cdf(at)[inside] == pytest.approx(p, abs=1e-6)
        assert (prediction.cdf(at) >= p - 1e-6).all()
        assert (paths <= at).mean(axis=0) == pytest.approx(prediction.cdf(at), abs=0.04)
        density = (prediction.cdf(at + step) - prediction.cdf(at - step))[inside] / (
            2 * step[inside]
        )
        assert np.exp(prediction.logpdf(at))[inside] == pytest.approx(density, rel=1e-3)


def test_leave_one_out_equals_deleting_each_run_on_the_learned_scales():
    outputs = power_law(24)[1].to_numpy()
    emulator, span = mode(X, outputs, **LEARNED, **ROUGH), np.ptp(X.to_numpy(), axis=0)
    U, ones = (X - X.min()).to_numpy() / span, np.ones((len(X), 1))
    pairs = zip(U.T, estimate(emulator, "warp"), strict=True)
    W = np.transpose([support.warp(u, a)[0] for u, a in pairs])
    u = (outputs - outputs.min()) / np.ptp(outputs)
    z, slopes = support.warp(u, bend := estimate(emulator, "transform"))
    R, highs, logs = support.correlation(W, W, emulator.ranges / span, "matern32"), [], []
    for i, rest in enumerate(~np.eye(len(X), dtype=bool)):
        parts = R[rest][:, rest], R[[i]][:, rest], ones[rest], ones[:1], z[rest]
        (mean,), (spread,), variance = support.kriging(*parts)
        deleted = stats.t(len(X) - 2, mean, np.sqrt(spread * variance))
        highs.append(deleted.ppf(0.975))
        logs.append(deleted.logpdf(z[i]) + np.log(slopes[i] / np.ptp(outputs)))
    ends = emulator.loo().to_frame()["high"].to_numpy()
    found = support.warp((ends - outputs.min()) / np.ptp(outputs), bend, np.inf)[0]
    assert found == pytest.approx(highs, abs=1e-5)
    assert emulator.loo().log_score == pytest.approx(np.mean(logs), abs=1e-4)


@pytest.mark.slow
@each_case
def test_validation_measures_the_predictions(case):
    emulator, truth = fitted(case), truth_of(case)
    check = emulator.validate(NEW, truth)
    assert check.rmse == pytest.approx(support.rmse(emulator, NEW, truth))
    assert check.coverage == support.coverage(emulator, NEW, truth)
    assert np.isfinite([check.mahalanobis.distance, check.log_score, emulator.loo().jrse]).all()
    assert "nan" not in repr(check) + repr(emulator.loo())


@each_case
def test_a_saved_emulator_predicts_as_before_even_after_more_runs(case, tmp_path):
    noise = CASES[case][2].get("noise")
    emulator = fitted(case).update(BEYOND, truth_of(case)[:2], refit=False, noise=noise)
    emulator.save(tmp_path / "e.nc")
    trend = {"trend": CASES[case][1].trend} if case == "function" else {}
    copies = [bgasp.load(tmp_path / "e.nc", **trend)]
    copies += [] if trend else [pickle.loads(pickle.dumps(emulator))]
    for copy in copies:
        assert copy.summary() == emulator.summary()
        pd.testing.assert_frame_equal(
            copy.predict(NEW).to_frame(), emulator.predict(NEW).to_frame()
        )


@pytest.mark.parametrize("case", ["learned", "negative", "logged", "logit"])
def test_runs_added_without_a_refit_keep_the_parameters_and_are_interpolated(case):
    old, truth = fitted(case), truth_of(case)[:2]
    new = old.update(BEYOND[:1], truth[:1] / 9, refit=False)
    new = new.update(BEYOND[1:], truth[1:], refit=False)
    assert new.ranges == pytest.approx(old.ranges)
    assert new.predict(BEYOND).mean == pytest.approx(truth / [9, 1], rel=1e-4)
    assert new.predict(X).mean == pytest.approx(CASES[case][0], rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "known"),
    [(LEARNED, {}), ({"transform": "logit"}, {"output_bounds": (0, 4), "log": "k"})],
    ids=["learned", "logit"],
)
def test_a_run_that_comes_out_as_predicted_moves_no_mean_even_outside_the_box(settings, known):
    old = quiet_fit(X, y, GaSP(**settings, **ROUGH), method="map", **known)
    beyond = pd.DataFrame({"k": [0.008, 11.0, 3.0], "idle": [-0.2, 1.1, 0.5], "T": [355, 275, 300]})
    beyond, near = beyond.astype(float), power_law(300, 3)[0]
    means = old.predict(near).mean
    beyond.loc[3] = near.iloc[np.argmax(np.where(means < 4, means, 0))]
    guesses = old.predict(beyond).mean
    new = old.update(beyond[guesses < 4], guesses[guesses < 4], refit=False)
    assert new.predict(NEW).mean == pytest.approx(old.predict(NEW).mean, rel=1e-6)


@support.ignore_concerns
@pytest.mark.parametrize("model", [GaSP(active=["k", "T"], **LEARNED, **ROUGH), None], ids=str)
def test_a_refit_remembers_the_known_scales_and_learns_the_others_again(model):
    known = {"log": "k", "output_bounds": (0, 4), "method": "map"}
    first = quiet_fit(X[:16], y[:16], model, **known).update(X[16:20], y[16:20], refit=False)
    updated, fresh = first.update(X[20:], y[20:]), quiet_fit(X, y, model, **known)
    assert "k acts on a log scale" in updated.summary()
    assert "kept within 0 to 4" in updated.summary()
    difference = np.abs(updated.predict(NEW).mean - (expected := fresh.predict(NEW)).mean)
    # A refit also tries the earlier members, and so may average others.
    assert difference.max() < 0.01 if model else difference.mean() < 0.3 * expected.sd.mean()
    with pytest.raises(ValueError, match="outside its output_bounds"):
        updated.update(NEW[:1], [4.5])


@pytest.mark.parametrize("criterion", ["variance", "improvement"])
@pytest.mark.parametrize("case", ["mirrored", "logit", "automatic"])
def test_suggested_runs_are_new_and_lie_in_the_box(case, criterion):
    runs = fitted(case).suggest(2, criterion)
    assert ((runs >= X.min()) & (runs <= X.max())).all(axis=None)
    assert not pd.concat([X, runs]).duplicated().any()


def test_suggest_remembers_the_log_scales_unless_it_is_given_others():
    emulator = fitted("negative")
    remembered = emulator.suggest(8)
    assert remembered.equals(emulator.suggest(8, log="k"))
    assert remembered["k"].min() < emulator.suggest(8, log=[])["k"].min() / 2
    with pytest.raises(ValueError, match="k is on a log scale"):
        emulator.suggest(bounds={"k": (0, 1)}, log=[])


def test_sensitivity_is_over_the_remembered_log_scales():
    U = (np.log(X["k"]) - np.log(X["k"].min())) / np.ptp(np.log(X["k"]))
    outputs = 2 * U + (X["T"] - X["T"].min()) / np.ptp(X["T"])
    emulator = quiet_fit(X, outputs, GaSP(active=["k", "T"], **LEARNED), method="map", log="k")
    assert sensitivity.sobol(emulator, seed=0)["total"].tolist() == pytest.approx(
        [0.8, 0, 0.2], abs=0.01
    )
    effects = sensitivity.main_effects(emulator, seed=0).loc["k"]
    assert effects["value"].tolist() == pytest.approx(np.geomspace(X["k"].min(), X["k"].max(), 21))
    assert effects["effect"].tolist() == pytest.approx(np.linspace(-1, 1, 21), abs=0.01)


@pytest.mark.slow
@support.ignore_concerns
def test_the_features_work_together(tmp_path):
    def simulator(X):
        share = (X["k"] ** 0.4 * (2 + np.sin(X["T"] / 15)) / 4).clip(upper=1)
        return pd.DataFrame(
            {"share": share, "loss": -np.exp(X["T"] / 20 - 14) * (2 + X["k"] ** 0.2)}
        )

    first = bgasp.fit(X, simulator(X), log="k", output_bounds={"share": (0, 1)})
    more = first.suggest(4, bounds={"k": (0.005, 20)})
    first.update(more, simulator(more), refit=False).save(tmp_path / "e.nc")
    emulator = bgasp.load(tmp_path / "e.nc").update(BEYOND, simulator(BEYOND))
    paths = emulator.simulate(POINTS, 50)
    assert 0 <= paths[..., 0].min() <= paths[..., 0].max() <= 1
    held_out = power_law(200, seed=2)[0]
    assert min(emulator.validate(held_out, simulator(held_out)).q2) > 0.95
    assert emulator.inert_inputs()["inert"]["loss"].tolist() == [False, True, False]
    expected = slopes_of(lambda points: emulator.predict(points).mean, NEW)
    found = emulator.gradient(NEW) * NEW.to_numpy()[:, None]
    assert found == pytest.approx(expected, rel=0.01, abs=0.01)
