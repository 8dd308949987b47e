"""Data in the forms that it comes in, and results that stay apart."""

import io
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import bgasp
from bgasp import GaSP
from bgasp._data.failure_codes import failure_codes
from tests.support import ROOT, cube, ignore_concerns, mode, quiet_fit

X = cube(30, 2)
Y = np.sin(5 * X[:, 0]) + X[:, 1] ** 2
NEW = cube(5, 2, 1)
pytestmark = pytest.mark.floors


@pytest.mark.parametrize("kind", ["csv", "dictionary", "large_string"])
def test_arrow_text_is_a_category(kind):
    frame = pd.DataFrame({"a": X[:, 0].round(6), "metal": ["tin", "zinc", "lead"] * 10})
    arrow = pd.read_csv(io.StringIO(frame.to_csv(index=False)), dtype_backend="pyarrow")
    if kind != "csv":
        text = pa.dictionary(pa.int8(), pa.string()) if kind == "dictionary" else pa.large_string()
        arrow["metal"] = arrow["metal"].astype(pd.ArrowDtype(text))
    y = np.sin(5 * frame.a) + (frame.metal == "tin")
    ours, plain = mode(arrow, y), mode(frame, y)
    np.testing.assert_allclose(ours.predict(arrow[:4]).mean, plain.predict(frame[:4]).mean)
    assert "tin" in ours.summary()


HISTOGRAM = np.array([1, 3, 2]), np.array([0.0, 0.2, 0.5, 1.0])
CONTINUOUS = {
    "truncated": (
        stats.truncate(stats.Normal(mu=0.5, sigma=0.2), 0, 1),
        stats.truncnorm(-2.5, 2.5, 0.5, 0.2),
    ),
    "exp": (stats.exp(stats.Normal(mu=-1, sigma=0.2)), stats.lognorm(0.2, scale=np.exp(-1))),
    "abs": (stats.abs(stats.Normal(sigma=0.3)), stats.halfnorm(0, 0.3)),
    "normal": (stats.Normal(mu=0.5, sigma=0.1), stats.norm(0.5, 0.1)),
    "histogram": (own := stats.rv_histogram(HISTOGRAM, density=False), own()),
}
SOME_VALUES = stats.rv_discrete(values=([0.1, 0.35, 0.6], [0.2, 0.5, 0.3]))


@ignore_concerns
@pytest.mark.parametrize("kind", [*CONTINUOUS, "discrete"])
def test_any_distribution_gives_the_design_and_the_figures_of_its_frozen_twin(kind):
    emulator, results = mode(X, Y), []
    for given in CONTINUOUS.get(kind, (SOME_VALUES, SOME_VALUES())):
        design = bgasp.designs.maximin(6, {"x1": given, "x2": (0, 1)}, seed=0, effort=0.01)
        mean = bgasp.sensitivity.propagate(emulator, {"x1": given}, points=64).mean.value
        results.append([*design.to_numpy().ravel(), mean])
    # SciPy inverts a folded distribution numerically.
    np.testing.assert_allclose(*results, rtol=1e-4)


@pytest.mark.slow
@ignore_concerns
@pytest.mark.parametrize("kind", CONTINUOUS)
def test_any_continuous_distribution_is_a_prior_for_calibration(kind):
    given, twin = CONTINUOUS[kind]
    result = bgasp.calibrate(
        mode(X, Y), 1.0, {"x1": given}, at={"x2": 0.3}, noise_sd=100.0, chains=2, workers=1
    )
    draws = pickle.loads(pickle.dumps(result)).idata.posterior["x1"]
    assert abs(draws.mean() - twin.mean()) < 0.2 * twin.std()
    assert "x1" in result.pymc_model.named_vars


@ignore_concerns
@pytest.mark.parametrize("shift", [0.0, 0.13])
def test_a_discrete_input_has_its_own_values_in_main_effects(shift):
    effects = bgasp.sensitivity.main_effects(mode(X, Y), {"x1": SOME_VALUES(loc=shift)}, seed=0)
    values, heights = np.array([0.1, 0.35, 0.6]) + shift, effects.loc["x1"]
    np.testing.assert_allclose(heights["value"], values)
    truth = np.sin(5 * values)
    np.testing.assert_allclose(heights["effect"], truth - truth @ [0.2, 0.5, 0.3], atol=0.01)


def noisy_runs(n, seed):
    points = cube(n, 2, seed)
    noise = 0.1 * np.random.default_rng(seed).standard_normal(n)
    return points, np.sin(5 * points[:, 0]) + points[:, 1] ** 2 + noise


def test_validate_adds_known_noise_and_says_when_it_is_left_out():
    emulator = quiet_fit(*noisy_runs(120, 0), GaSP(), noise=0.01, method="map")
    points, y = noisy_runs(300, 1)
    without, known = emulator.validate(points, y), emulator.validate(points, y, noise=0.01)
    assert without.coverage < 0.6
    assert "known noise was left out" in without.verdict
    assert "can be trusted" in known.verdict
    assert known.mahalanobis.p_value > 0.01
    latent = emulator.predict(points)
    normal = stats.norm(latent.mean, np.hypot(latent.sd, 0.1))
    np.testing.assert_allclose(known.to_frame()["low"], normal.ppf(0.025), rtol=1e-6, atol=1e-8)
    assert known.log_score == pytest.approx(normal.logpdf(y).mean())


def test_known_noise_takes_the_place_of_an_estimated_nugget():
    emulator, (points, y) = mode(*noisy_runs(120, 0), nugget="estimate"), noisy_runs(50, 1)
    sd = emulator.validate(points, y, noise=0.01).to_frame()["sd"]
    np.testing.assert_allclose(sd, np.hypot(emulator.predict(points, latent=True).sd, 0.1))
    with pytest.raises(ValueError, match="noise has NaN"):
        emulator.validate(points, y, noise=np.r_[np.nan, np.ones(49)])


@pytest.mark.parametrize("code", [-9999.0, 999.0, 1e20, -50.0])
def test_a_failure_code_is_named_in_the_warning_and_the_verdict(code):
    y = np.where(X[:, 0] > 0.85, code, Y)
    words = re.escape(f"y is {code:.10g} in {(y == code).sum()} runs") + ".*drop_failed=True"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        emulator = bgasp.fit(X, y, GaSP(), method="map")
    assert any(re.search(words, str(each.message)) for each in caught)
    assert "code for failure" in emulator.loo(refit=False).verdict
    clean = mode(X[y != code], Y[y != code])
    with pytest.warns(bgasp.EmulatorWarning, match=words):
        clean.update(X[y == code], y[y == code], refit=False)
    with pytest.warns(bgasp.EmulatorWarning, match="code for a failed run"):
        mode(NEW, NEW[:, 0] ** 2).validate(X, y)


def test_two_codes_are_both_named():
    y = np.r_[Y, -9999, -9999, -999, -999, 9999, 9999]
    assert "-9999 or -999 or 9999 in 6 runs" in failure_codes(y[:, None], ["y"], None)["y"]


@pytest.mark.parametrize(
    "y",
    [
        np.maximum(Y, 0),
        np.where(X[:, 0] > 0.5, 0, 1 + 0.3 * X[:, 1]),
        np.minimum(10 ** (12 * X[:, 0]), 1e10),
        np.r_[10 ** (5 * X[:, 0]), 1e6, 1e6],
        1000.0 * (X[:, 0] > 0.5),
        np.round(3 * Y),
    ],
)
def test_a_real_plateau_is_no_code(y):
    assert not failure_codes(y[:, None], ["y"], None)


@pytest.mark.parametrize("folder", ["functions", "wide", "real"])
def test_no_output_of_other_simulators_is_taken_for_a_code(folder):
    if not (path := ROOT.parent / "shared" / "suite" / folder).exists():
        pytest.skip("those runs are not here")
    for case, d in pd.read_csv(path / "peers.csv").groupby("case")["inputs"].first().items():
        for file in path.glob(f"{case}_t*.csv"):
            outputs = pd.read_csv(file).iloc[:, int(d) :]
            assert not failure_codes(outputs.to_numpy(float), list(outputs), None)


@ignore_concerns
@pytest.mark.parametrize("refit", [True, False])
def test_update_keeps_the_earlier_failures(refit, tmp_path):
    y = np.where(np.isin(np.arange(30), [3, 19]), np.nan, Y)
    first = bgasp.fit(X[:20], y[:20], GaSP(), method="map", drop_failed=True)
    first.save(tmp_path / "first.nc")
    later = bgasp.load(tmp_path / "first.nc").update(X[20:25], Y[20:25], refit=refit)
    later = later.update(X[25:], np.r_[Y[25:-1], np.nan], refit=refit, drop_failed=True)
    assert later.summary().count("Left out 2 failed runs: 3 and 19") == 1
    assert "Left out 1 failed run: 29" in later.summary()


def test_update_advises_what_can_be_done():
    y = np.exp(6 * Y)
    automatic, named = quiet_fit(X, y), mode(X, y, transform="log")
    assert any(member.transform == "log" for member in automatic.members)
    for points, values in ((NEW[:1], [-1.0]), (X[:1], y[:1] * 2)):
        with pytest.raises(ValueError, match="use refit=True") as caught:
            automatic.update(points, values, refit=False)
        assert not re.search("transform=|nugget=", str(caught.value))
        with pytest.raises(ValueError, match=r"new call of bgasp\.fit"):
            named.update(points, values, refit=False)


@pytest.mark.parametrize("several", [False, True])
def test_editing_idata_changes_neither_the_emulator_nor_its_file(several, tmp_path):
    emulator = quiet_fit(X, np.c_[Y, Y**2] if several else Y, GaSP(), draws=10)
    before = pickle.loads(pickle.dumps(emulator))
    for group in ("posterior", "observed_data", "constant_data"):
        for values in getattr(emulator.idata, group).data_vars.values():
            values.values[...] /= 10
    emulator.save(tmp_path / "e.nc")
    for each in (emulator, bgasp.load(tmp_path / "e.nc")):
        np.testing.assert_allclose(each.predict(NEW).sd, before.predict(NEW).sd, rtol=1e-6)


@ignore_concerns
def test_editing_one_result_changes_no_other():
    y = np.where(X[:, 0] > 0.9, np.nan, Y)
    emulator = bgasp.fit(X, y, GaSP(nugget=1e-3), method="map", drop_failed=True)
    edited, fresh = emulator.predict(NEW), emulator.predict(NEW)
    edited.mean -= 273.15
    edited.sd *= 2
    edited.may_fail[:] = True
    pd.testing.assert_frame_equal(edited.to_frame(), fresh.to_frame())
    np.testing.assert_allclose(edited.noise_sd, fresh.noise_sd)
    np.testing.assert_allclose(edited.mean, fresh.mean - 273.15)
    validation = emulator.loo(refit=False)
    before = validation.to_frame()
    validation.standardised_errors[:] = 0
    pd.testing.assert_frame_equal(validation.to_frame(), before)


@ignore_concerns
@pytest.mark.parametrize(
    "options",
    [{}, {"method": "map"}, {"model": GaSP()}, {"method": "mle"}, {"model": GaSP(trend="linear")}],
)
def test_the_least_number_of_runs_that_is_asked_for_is_true(options):
    with pytest.raises(ValueError, match="needs at least") as caught:
        bgasp.fit(X[:2], Y[:2], **options)
    least = int(re.search(r"at least (\d+)", str(caught.value))[1])
    assert np.isfinite(bgasp.fit(X[:least], Y[:least], **options).predict(NEW).sd).all()
    with pytest.raises(ValueError, match=f"at least {least} "):
        bgasp.fit(X[: least - 1], Y[: least - 1], **options)


@pytest.mark.slow
@ignore_concerns
@pytest.mark.parametrize("n", [4, 6, 8])
def test_the_default_folds_suit_few_runs(n):
    assert f"in {n} folds" in str(bgasp.fit(X[:n], Y[:n]).cross_validate())


@ignore_concerns
def test_three_runs_are_too_few_to_refit_and_the_remedy_works():
    emulator = bgasp.fit(X[:3], Y[:3])
    with pytest.raises(ValueError, match=r"at least 3 .* use loo\(\)"):
        emulator.cross_validate()
    assert np.isfinite(emulator.loo().rmse)
