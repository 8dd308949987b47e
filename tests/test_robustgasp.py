"""Values computed by the R package RobustGaSP."""

import re

import numpy as np
import pymc as pm
import pytest

import bgasp
from bgasp import distributions, kernels, priors, simulators
from bgasp._data.run_checks import check_runs
from bgasp._numerics.likelihood import Terms, log_density
from bgasp._numerics.posterior import log_jointly_robust
from bgasp._process.gp import GaussianProcess
from tests.support import ROBUSTGASP, ROOT, coverage, cube, mode, quiet_fit, real_runs, rmse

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
        profile = log_density(gp.solver.arrays, gp.outputs, scaled, Terms(profile=True), False)[0]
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


PAGE = (ROOT / "docs" / "reference" / "robustgasp.md").read_text("utf-8")
ROWS = dict(re.findall(r"^\| `([^`]+)` \| `([^`]+)`", PAGE, re.MULTILINE))
"""The manual's Python for each piece of R."""
ARGUMENTS = {
    "power_exponential": 'kernel_type="pow_exp", alpha=alpha',
    "matern32": 'kernel_type="matern_3_2"',
    "matern52": 'kernel_type="matern_5_2"',
    "zero": 'zero.mean="Yes"',
    "constant": "trend=basis(X)",
    "linear": "trend=cbind(1, X)",
    "ref_approx": 'prior_choice="ref_approx", a=a, b=b',
    "ref_xi": 'prior_choice="ref_xi"',
    "ref_gamma": 'prior_choice="ref_gamma"',
}


def as_the_manual_says(call, *arguments, **names):
    """Return the emulator for a call of R's with some further arguments."""
    changes = {}
    names |= {"kernels": kernels, "priors": priors, "fit": quiet_fit}
    names["GaSP"] = lambda **settings: bgasp.GaSP(**settings | changes)
    for each in arguments:
        changes |= eval(f"dict({ROWS[each]})", names)
    return eval(ROWS[call], names)


def result(emulator, piece):
    return eval(ROWS[piece], {"emulator": emulator, "new": X_NEW})


@each_density
def test_the_manuals_calls_give_its_predictions(case):
    arguments = [ARGUMENTS[case["kernel"]], ARGUMENTS[case["trend"]], "range.par=ranges"]
    emulator = as_the_manual_says(
        "rgasp(X, y)", *arguments, *["nugget=0.01"] * bool(case["nugget"]),
        X=X, y=outputs(case["nugget"]), ranges=case["points"][0]["range"], alpha=1.9,
        basis=lambda X: np.ones((len(X), 1)),
    )  # fmt: skip
    for name in ("mean", "sd", "lower95", "upper95"):
        found = result(emulator, f"predict(model, new)${name}")
        assert found == pytest.approx(case["at_first_range"][name], abs=1e-8)


@pytest.mark.parametrize("case", ROBUSTGASP["modes"], ids=lambda case: case["prior"])
def test_the_manuals_calls_give_its_modes(case):
    noisy = case["estimate_nugget"]
    emulator = as_the_manual_says(
        "rgasp(X, y)", "lower_bound=FALSE", ARGUMENTS[case["prior"]], *["nugget.est=TRUE"] * noisy,
        X=X, y=outputs(noisy), a=0.2, b=3.2 / len(X) ** (1 / 3),
    )  # fmt: skip
    expected = {
        "beta_hat": 1 / np.array(case["range"]),
        "sigma2_hat": case["variance"],
        "theta_hat": [case["trend_coefficient"]],
        "nugget": case["nugget"],
    }
    for slot, values in expected.items():
        assert result(emulator, f"model@{slot}") == pytest.approx(values, rel=0.01)


def test_the_manuals_ppgasp_gives_its_figures_for_the_humanity_model():
    train, test = real_runs("humanity_train"), real_runs("humanity_test")
    emulator = as_the_manual_says(
        "ppgasp(X, Y)", "nugget.est=TRUE", X=train.iloc[:, :13], Y=train.iloc[:, 13:]
    )
    assert rmse(emulator, test, test.iloc[:, 13:]) == pytest.approx(294.96, rel=0.001)
    assert coverage(emulator, test, test.iloc[:, 13:]) == pytest.approx(0.952, abs=0.001)
    assert np.ptp(emulator.predict(test).interval(), 0).mean() == pytest.approx(1138, rel=0.003)


def test_the_manuals_ppgasp_of_one_output_is_its_rgasp_where_the_bound_matters():
    unit = cube(30, 3)
    design, y = X.min(axis=0) + np.ptp(X, axis=0) * unit, unit[:, 0] + unit[:, 1] ** 2
    bounded, free = (
        as_the_manual_says("rgasp(X, y)", *arguments, X=design, y=y).predict(X_NEW).sd
        for arguments in ([], ["lower_bound=FALSE"])
    )
    shared = as_the_manual_says("ppgasp(X, Y)", X=design, Y=y[:, None]).predict(X_NEW).sd
    assert shared[:, 0] == pytest.approx(bounded, rel=0.01)
    assert bounded.mean() > 1.5 * free.mean()


def test_the_manuals_other_rows_mean_what_they_do_in_r():
    y = outputs(False)
    emulator = as_the_manual_says("rgasp(X, y)", X=X, y=y)
    assert result(emulator, "simulate(model, new, num_sample=3)").shape == (len(X_NEW), 3)
    weights = np.ptp(X, axis=0) / emulator.ranges
    inert = result(emulator, "findInertInputs(model)").to_numpy()
    assert inert == pytest.approx(weights / weights.mean())
    others = mode(X[1:], y[1:], ranges=emulator.ranges)
    left_out = result(emulator, "leave_one_out_rgasp(model)")
    assert left_out["mean"].iloc[0] == pytest.approx(others.predict(X[:1]).mean[0])
    isotropic = as_the_manual_says("rgasp(X, y)", "isotropic=TRUE", X=X, y=y)
    assert np.ptp(isotropic.ranges) == 0
