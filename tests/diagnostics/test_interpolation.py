import mpmath
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import bgasp
from bgasp import GaSP, diagnostics, nuggets, simulators
from tests import support
from tests.support import PAPERS, cube, quiet_fit

RANJAN = PAPERS["ranjan"]
x, new = np.linspace(0, 1, 14), np.array([0.03, 0.52, 0.9])
y = np.sin(12 * x)


def bounded(**settings):
    return GaSP(kernel="gaussian", ranges=0.4, nugget=nuggets.LowerBound(10, **settings))


@pytest.mark.parametrize("case", RANJAN["delta_lb"]["cases"][:5], ids=str)
def test_the_lower_bound_has_its_golden_values(case):
    points = np.linspace(0, 1, case["n"])
    model = GaSP(kernel="gaussian", ranges=case["theta"] ** -0.5, nugget="lower_bound")
    result = diagnostics.conditioning(points, model)
    assert result.lower_bound == pytest.approx(case["delta_lb"], rel=1e-4, abs=0)
    assert (result.log_condition > 25) == (case["delta_lb"] > 0)
    assert quiet_fit(points, np.sin(points), model).nugget == result.lower_bound


def test_coincident_points_have_the_golden_lower_bound():
    result = diagnostics.conditioning([0.0, 0.0, 100.0], GaSP(kernel="gaussian", ranges=1.0))
    assert result.lower_bound == pytest.approx(RANJAN["delta_lb"]["cases"][5]["delta_lb"], 1e-4, 0)


@pytest.mark.parametrize("M", [1, 2, 20])
def test_the_regularised_predictor_is_the_papers_sum(M):
    emulator = quiet_fit(x, y, bounded(iterations=M), method="mle")
    R, r = (support.correlation(A[:, None], x[:, None], 0.4, "gaussian") for A in (x, new))
    delta, one = emulator.nugget, np.ones(len(x))
    with mpmath.workdps(40):
        inverse = mpmath.matrix(R + delta * np.eye(len(x))) ** -1
        total = sum(
            (inverse**k * mpmath.mpf(delta) ** (k - 1) for k in range(1, M + 1)), 0 * inverse
        )
    F = np.array(total.tolist(), float)
    C = r @ F + np.outer(1 - r @ F @ one, one @ F) / (one @ F @ one)
    spread = 1 - 2 * (C * r).sum(axis=1) + (C @ R * C).sum(axis=1)
    prediction = emulator.predict(new)
    assert prediction.mean == pytest.approx(C @ y, rel=1e-7)
    assert prediction.sd**2 == pytest.approx(emulator.variance * spread, rel=1e-3)


def test_the_xi_measures_are_mahalanobis_distances():
    fits = [quiet_fit(x, y, bounded(iterations=M), method="mle") for M in (4, 5)]
    others = np.linspace(0.01, 0.99, 25)

    def xi(points, errors):
        R = support.correlation(points[:, None], points[:, None], 0.4, "gaussian")
        low, *_, high = np.linalg.eigvalsh(R)
        V = R + (high - np.exp(10) * low) / np.expm1(10) * np.eye(len(R))
        return np.log10(errors @ np.linalg.solve(fits[0].variance * V, errors))

    before, after = (each.predict(x).mean for each in fits)
    missed = np.sin(12 * others) - fits[1].predict(others).mean
    table = diagnostics.xi_measures(fits[0], 5, others, np.sin(12 * others))
    expected = [xi(x, y - after), xi(x, after - before), xi(others, missed)]
    assert table.loc[5].to_numpy() == pytest.approx(expected, abs=1e-6)


def test_the_xi_measures_do_not_forgive_a_miss_for_the_nugget_that_made_it():
    emulator = quiet_fit(x, y, GaSP(kernel="gaussian", ranges=0.1, nugget=0.01), method="mle")
    R, errors = (
        support.correlation(x[:, None], x[:, None], 0.1, "gaussian"),
        y - emulator.predict(x).mean,
    )
    expected = np.log10(errors @ np.linalg.solve(emulator.variance * R, errors))
    assert diagnostics.xi_measures(emulator).loc[1, "interpolation"] == pytest.approx(expected)


def test_iterations_stop_at_the_accuracy_that_is_asked_for():
    emulator = quiet_fit(x, y, bounded(accuracy=-1.0), method="mle")
    M = emulator.diagnostics["iterations"]
    before, after = diagnostics.xi_measures(emulator, [M - 1, M])["interpolation"]
    assert before > -1 >= after
    with pytest.warns(bgasp.EmulatorWarning, match="10,000 iterations reach"):
        bgasp.fit(x, y, bounded(accuracy=-30), method="mle")


@pytest.mark.slow
@pytest.mark.parametrize("n", [25, 75])
def test_goldstein_price_reproduces_table_1(n):
    rows, model = [], GaSP(kernel="gaussian", nugget="lower_bound")
    for seed in range(50):
        X = max((cube(n, 2, 5 * seed + k) for k in range(5)), key=lambda each: pdist(each).min())
        emulator = quiet_fit(X, simulators.goldstein_price(X), model, method="mle")
        rows.append(diagnostics.xi_measures(emulator, [1, 5, 20])["interpolation"])
    medians = np.median(rows, axis=0)
    if n == 25:
        assert medians[0] < RANJAN["table_1"]["median_upper_bound_n_25_50"]
    else:
        cells = [cell["computed"][0] for cell in RANJAN["table_1"]["cells"] if cell["n"] == n]
        assert medians == pytest.approx(cells, abs=0.3)
