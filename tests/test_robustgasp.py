"""Values computed by the R package RobustGaSP."""

import numpy as np
import pymc as pm
import pytest

import bgasp
from bgasp import distributions, priors, simulators
from bgasp._data.run_checks import check_runs
from bgasp._numerics.likelihood import Terms, log_density
from bgasp._numerics.posterior import log_jointly_robust
from bgasp._process.gp import GaussianProcess
from tests.support import ROBUSTGASP, coverage, mode, real_runs, rmse

X, X_NEW = np.array(ROBUSTGASP["X"]), np.array(ROBUSTGASP["X_new"])
each_density = pytest.mark.parametrize(
    "case", ROBUSTGASP["densities"], ids=lambda c: f"{c['kernel']}-{c['trend']}-{c['nugget']}"
)


def outputs(noisy):
    return np.array(ROBUSTGASP["y_noisy" if noisy else "y"])


@pytest.mark.slow
@each_density
def test_the_pymc_distributions_have_its_densities(case):
    process, nugget = {"kernel": case["kernel"], "trend": case["trend"]}, case["nugget"]
    for point in case["points"]:
        ranges = np.array(point["range"], float)
        marginal = distributions.Marginal.dist(X, ranges=ranges, nugget=nugget, **process)
        found = pm.logp(marginal, outputs(nugget)).eval(mode="FAST_COMPILE")
        assert found == pytest.approx(point["log_integrated"], abs=1e-8)
        if "log_reference" in point:
            logs = np.log([*(1 / ranges), nugget] if nugget else 1 / ranges)
            prior = distributions.Reference.dist(X, nugget="estimate" if nugget else 0, **process)
            found = pm.logp(prior, logs).eval(mode="FAST_COMPILE") - logs.sum()
            assert found == pytest.approx(point["log_reference"], abs=1e-8)


@each_density
def test_the_profile_likelihood_and_jointly_robust_prior_are_its_own(case):
    model = bgasp.GaSP(kernel=case["kernel"], trend=case["trend"])
    gp = GaussianProcess(model, check_runs(X, outputs(case["nugget"])))
    for each in case["points"]:
        scaled = gp.parameters.to_scaled({"ranges": each["range"], "nugget": case["nugget"]})
        profile = log_density(gp.solver.arrays, gp.Y, scaled, Terms(profile=True), False)[0]
        in_user_units = profile - len(X) * np.log(gp.unit[0])
        assert in_user_units == pytest.approx(each["log_profile"], abs=1e-8)
        covered = np.hstack([gp.parameters.get(scaled, name) for name in ("ranges", "nugget")])
        prior = log_jointly_robust(covered, gp.prior.weights, gp.prior.a, gp.prior.b)[0]
        assert prior == pytest.approx(each["log_jointly_robust"], abs=1e-8)


@each_density
def test_predictions_are_its_own(case):
    settings = {key: case[key] for key in ("kernel", "trend", "nugget")}
    emulator = mode(X, outputs(case["nugget"]), ranges=case["points"][0]["range"], **settings)
    prediction, expected = emulator.predict(X_NEW), case["at_first_range"]
    low, high = prediction.interval(0.95)
    found = {"mean": prediction.mean, "sd": prediction.sd, "lower95": low, "upper95": high}
    for name, values in (found | {"variance": emulator.variance}).items():
        assert values == pytest.approx(expected[name], abs=1e-8)


@pytest.mark.parametrize("case", ROBUSTGASP["modes"], ids=lambda case: case["prior"])
def test_modes_are_its_own(case):
    prior = {"ref_approx": "jointly_robust", "ref_xi": "reference"}.get(case["prior"])
    noisy = case["estimate_nugget"]
    emulator = mode(
        X,
        outputs(noisy),
        prior=prior or priors.Reference("range"),
        nugget="estimate" if noisy else 0,
    )
    assert emulator.ranges == pytest.approx(case["range"], rel=0.01)
    assert emulator.nugget == pytest.approx(case["nugget"], rel=0.01)
    assert emulator.variance == pytest.approx(case["variance"], rel=0.01)
    assert emulator.trend_coefficients == pytest.approx([case["trend_coefficient"]], rel=0.01)
    assert emulator.predict(X_NEW).mean == pytest.approx(case["mean"], abs=1e-3)


def test_the_sine_wave_has_the_papers_estimates():
    x = np.linspace(0, 1, 12)
    emulator = bgasp.fit(x, simulators.sine_wave(x), bgasp.GaSP(), method="map")
    assert emulator.ranges == pytest.approx([0.04072543], rel=1e-6)
    assert emulator.variance == pytest.approx(2.603344, rel=1e-6)
    assert emulator.trend_coefficients == pytest.approx([0.1402334], rel=1e-6)


def test_shared_ranges_emulate_the_humanity_model():
    train, test = real_runs("humanity_train"), real_runs("humanity_test")
    emulator = mode(train.iloc[:, :13], train.iloc[:, 13:], shared=True, nugget="estimate")
    assert rmse(emulator, test, test.iloc[:, 13:]) < 300
    assert 0.93 <= coverage(emulator, test, test.iloc[:, 13:]) <= 0.97
