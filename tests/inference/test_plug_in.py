"""The classical estimators, against the MUCM report's values recomputed in high precision."""

import numpy as np
import pytest
from scipy import optimize

import bgasp
from bgasp import GaSP, diagnostics, nuggets, priors, simulators, trends
from bgasp._inference.variogram import semivariogram
from tests import support
from tests.support import PAPERS, cube, quiet_fit

MUCM = PAPERS["mucm"]
ML_MODELS = {
    "sqrt1px": simulators.square_root,
    "exp_m3x": simulators.decay,
    "sin2x": simulators.sine_arc,
}
MATERN_FACTORS = {"matern32": 3**0.5, "matern52": 5**0.5, "matern72": 7**0.5}


def label(cell):
    return "-".join(str(value) for value in list(cell.values())[:3])


@pytest.mark.parametrize(
    "cell", [cell for cell in MUCM["ml_tables"]["cells"] if cell["band"] in "ABC"], ids=label
)
def test_maximum_likelihood_matches_tables_2_1_to_2_3(cell):
    x, tolerance = np.linspace(0, 1, cell["n"]), MUCM["ml_tables"]["float64_tolerance_by_band"]
    tolerance = tolerance[cell["band"]]
    kernel = cell["kernel"].replace("powexp19", "power_exponential")
    emulator = quiet_fit(x, ML_MODELS[cell["model"]](x), GaSP(kernel=kernel), method="mle")
    psi = emulator.ranges[0] / MATERN_FACTORS.get(kernel, 1.0)
    assert psi == pytest.approx(cell["psi"], rel=tolerance["psi_rel"])
    assert emulator.variance == pytest.approx(cell["sigma2"], rel=tolerance["sigma2_rel"])
    assert emulator.trend_coefficients[0] == pytest.approx(cell["beta"], abs=tolerance["beta_abs"])


@pytest.mark.parametrize("case", MUCM["linear_model_exponential_kernel"]["values"], ids=label)
def test_the_exponential_range_of_a_line_grows_with_the_runs(case):
    x = np.linspace(0, 1, case["n"])
    emulator = quiet_fit(x, simulators.line(x), GaSP(kernel="exponential"), method="mle")
    assert emulator.ranges[0] == pytest.approx(case["psi"], rel=1e-5)


@pytest.mark.parametrize("cell", MUCM["table_1_1"]["cells"], ids=label)
def test_cross_validation_and_the_flat_mode_match_table_1_1(cell):
    x, grid = np.linspace(0, 1, 6), (np.arange(4000) + 0.5) / 4000
    # A local minimum is reached by bounding the search to its valley.
    prior = priors.Flat((1.1, 5)) if cell["local_minimum_only"] else "flat"
    model = GaSP(kernel=cell["kernel"], trend="linear", prior=prior)
    method = "map" if cell["method"] == "bayes" else "cv"
    emulator = quiet_fit(x, simulators.sloped_sine(x, a=cell["a"]), model, method=method)
    length = emulator.ranges[0]
    psi = length / 7**0.5 if cell["kernel"] == "matern72" else length**2
    assert psi == pytest.approx(cell["psi"], rel=1e-4)
    assert diagnostics.jrse(emulator) == pytest.approx(cell["jrse"], rel=1e-3)
    rise = support.rmse(emulator, grid, simulators.sloped_sine(grid, a=cell["a"]))
    assert rise == pytest.approx(cell["rise"], rel=1e-3)


@pytest.mark.parametrize("kernel", ["matern72", "rational"])
def test_cross_validation_calls_a_kernel_unsuitable(kernel):
    x = np.linspace(0, 1, 6)
    with pytest.warns(bgasp.EmulatorWarning, match="least at zero ranges.*unsuitable"):
        emulator = bgasp.fit(
            x, simulators.sloped_sine(x, a=1.8), GaSP(kernel=kernel, trend="linear"), method="cv"
        )
    assert not emulator.diagnostics["suitable"]
    assert diagnostics.jrse(emulator) == pytest.approx(1.2559, rel=1e-3)


@pytest.mark.parametrize("case", MUCM["figure_3_4"]["cases"], ids=lambda case: str(case["nu"]))
def test_a_fixed_nugget_makes_a_second_mode_and_the_first_is_found(case, recwarn):
    x, nu = np.linspace(0, 1, 7), case["nu"]
    model = GaSP(kernel="gaussian", nugget=nu / (1 - nu))
    emulator = bgasp.fit(x, simulators.full_sine(x), model, method="mle")
    assert emulator.ranges[0] ** 2 == pytest.approx(case["maxima"][0][0], rel=1e-3)
    assert any("second mode" in str(each.message) for each in recwarn) == (nu > 0)
    likelihood, constant = diagnostics.Likelihood(emulator), 3.5 * (np.log(2 * np.pi / 7) + 1)
    for psi, height in case["maxima"] + case["minima"]:
        assert likelihood(psi**0.5) + constant == pytest.approx(height, abs=1e-5)


@pytest.mark.parametrize("method", ["map", "laplace", "mle", "cv"])
def test_the_inverse_distance_correction_restores_interpolation(method):
    x, new = np.linspace(0, 1, 7), np.array([0.1, 0.45])
    y = simulators.full_sine(x)
    plain, mended = (
        quiet_fit(x, y, GaSP(kernel="gaussian", nugget=nuggets.Fixed(0.05, on)), method=method)
        for on in (False, True)
    )
    residuals, weights = y - plain.predict(x).mean, 1 / (new[:, None] - x) ** 2
    assert np.abs(residuals).max() > 0.01
    assert mended.predict(x).mean == pytest.approx(y, abs=1e-12)
    correction = weights @ residuals / weights.sum(axis=1)
    assert mended.predict(new).mean == pytest.approx(plain.predict(new).mean + correction)


def test_the_robust_semivariogram_is_unbiased_for_white_noise():
    lags, values, pairs = semivariogram(cube(600, 2).T, np.random.default_rng(0).normal(0, 3, 600))
    assert values == pytest.approx(np.full(len(lags), 9.0), rel=0.15)
    assert pairs.sum() == 600 * 599 / 2


def test_the_durham_approach_fits_the_variogram_and_kriges_the_least_squares_residuals():
    X, new = cube(40, 2), cube(7, 2, seed=1)
    y = 9 * X[:, 0] + np.sin(9 * X[:, 0]) * np.cos(8 * X[:, 1])
    model = GaSP(kernel="gaussian", structure="isotropic", trend=trends.Stepwise(1))
    emulator = bgasp.fit(X, y, model, method="variogram")
    assert emulator.trend_terms == ("1", "x1")
    slope, intercept = np.polyfit(X[:, 0], y, 1)
    assert emulator.trend_coefficients == pytest.approx([intercept, slope])

    residuals = y - intercept - slope * X[:, 0]
    lags, observed, pairs = semivariogram(X.T, residuals)

    def misfit(logs):
        curve = np.exp(logs[0]) * (1 - np.exp(-((lags / np.exp(logs[1])) ** 2)))
        return np.sqrt(pairs) * (observed / curve - 1)

    variance, length = np.exp(optimize.least_squares(misfit, [-1, -2], xtol=1e-13, ftol=1e-14).x)
    assert (emulator.variance, emulator.ranges[0]) == pytest.approx((variance, length), rel=1e-4)
    R, r = (support.correlation(A, X, length, "gaussian", "isotropic") for A in (X, new))
    prediction, weights = emulator.predict(new), np.linalg.solve(R, r.T)
    expected = intercept + slope * new[:, 0] + residuals @ weights
    assert prediction.mean == pytest.approx(expected, rel=1e-3)
    assert prediction.sd**2 == pytest.approx(variance * (1 - (r.T * weights).sum(axis=0)), rel=1e-2)
