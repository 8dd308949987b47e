import numpy as np
import pymc as pm
import pytest
from scipy import stats

from bgasp import GaSP, plots, priors, simulators, studies
from bgasp._pymc.versions import power_scaling_sensitivity
from tests.support import cube, ignore_concerns, mode, quiet_fit, runs_of

X, y = runs_of(simulators.currin, 20)
pytestmark = ignore_concerns


def test_the_tables_are_those_of_separate_fits():
    grid, points = studies.prior_grid(priors.JointlyRobust, a=[0.2, 5], b=[0.5, 9]), cube(30, 2, 1)
    result = studies.prior_sensitivity(X, y, grid, method="map", points=points)
    first, last = (mode(X, y, prior=priors.JointlyRobust(*each)) for each in ((0.2, 0.5), (5, 9)))
    assert result.ranges.loc["a=5, b=9", "estimate"].to_numpy() == pytest.approx(last.ranges)
    a, b = first.predict(points), last.predict(points)
    shift, _, ratio = result.predictions.loc["a=5, b=9"]
    assert shift == pytest.approx(np.sqrt(np.mean(((b.mean - a.mean) / a.sd) ** 2)))
    assert ratio == pytest.approx(b.sd.mean() / a.sd.mean())
    assert result.comparison is None


def test_a_result_without_pointwise_figures_prints_and_plots():
    whole = studies.prior_sensitivity(X, y, ["jointly_robust", "log_uniform"], method="map")
    six = studies.PriorSensitivity(
        whole.emulators, whole.ranges, whole.predictions, whole.inert, None, None
    )
    assert (repr(six), six.pointwise) == (repr(whole), None)
    with_bars, without = (plots.prior_sensitivity(each).axes[-1] for each in (whole, six))
    assert (len(with_bars.collections), len(without.collections)) == (2, 0)
    assert without.lines[1].get_xdata() == with_bars.lines[1].get_xdata()


@pytest.mark.slow
def test_a_prior_that_fights_the_runs_is_flagged_and_ranked_last():
    def tight(X):
        return pm.math.exp(pm.Normal("log_length", np.log(0.1), 0.05, shape=2))

    result = studies.prior_sensitivity(X, y, [tight, "jointly_robust"], draws=300, chains=2)
    assert list(result.comparison.index) == ["jointly_robust", "tight"]
    losses = result.comparison["elpd_diff"].abs()
    assert losses["tight"] == pytest.approx(np.ptp(result.comparison["elpd"].to_numpy()))
    assert losses["tight"] != round(losses["tight"], 2)
    assert (result.power_scaling["prior"] > 0.05).all()
    assert "the prior decides" in set(result.power_scaling["diagnosis"])
    assert "The prior matters to the predictions." in repr(result)


@pytest.mark.slow
def test_the_conclusion_is_never_that_the_runs_decide_when_a_range_moves():
    result = studies.prior_sensitivity(X, y, ["log_uniform", "jointly_robust"], chains=2)
    assert set(result.power_scaling["diagnosis"]) == {"the runs decide"}
    ranges = result.ranges["estimate"].unstack()
    move = (ranges.max() / ranges.min() - 1).max()
    assert move > 0.1
    assert "runs decide" not in repr(result).lower()
    assert result.conclusion.startswith("The prior matters")
    assert f"by {move:.0%}" in result.conclusion


def test_the_runs_decide_between_priors_that_hardly_differ():
    grid = studies.prior_grid(priors.JointlyRobust, a=[0.2, 0.21])
    assert "The runs decide." in repr(studies.prior_sensitivity(X, y, grid, method="map"))
    alone = studies.prior_sensitivity(X, y, ["reference"], method="map")
    assert "nothing to compare" in alone.conclusion


@pytest.mark.slow
def test_a_potential_is_part_of_the_prior():
    def pulled(X):
        logs = pm.Normal("logs", 0, 10, shape=2)
        pm.Potential("pull", pm.logp(pm.Normal.dist(np.log(0.1), 0.05), logs))
        return pm.math.exp(logs)

    emulator = quiet_fit(X, y, GaSP(prior=pulled), method="nuts", draws=300, chains=2)
    logs = emulator.idata.posterior["logs"].to_numpy()
    expected = (stats.norm.logpdf(logs, 0, 10) + stats.norm.logpdf(logs, np.log(0.1), 0.05)).sum(-1)
    assert emulator.idata.log_prior["parameters"].to_numpy() == pytest.approx(expected)
    assert (studies.power_scaling(emulator)["prior"] > 0.05).all()
    assert np.exp(emulator.idata.prior["logs"]).median() == pytest.approx(0.1, rel=0.02)


@pytest.mark.slow
def test_power_scaling_matches_the_shift_of_a_nearly_normal_posterior():
    emulator = quiet_fit(*runs_of(simulators.currin, 60), GaSP(prior="log_uniform"), method="nuts")
    table = studies.power_scaling(emulator)
    assert (table["prior"] == 0).all()
    z = np.random.default_rng(0).standard_normal((1, 4, 5000))
    (of_a_normal,) = power_scaling_sensitivity(z, -(z[0] ** 2) / 2)
    assert table["likelihood"].to_numpy() == pytest.approx([of_a_normal] * 2, rel=0.4)
    with pytest.raises(ValueError, match='method="nuts"'):
        studies.power_scaling(mode(X, y))


@pytest.mark.slow
def test_power_scaling_names_the_variable_whose_density_it_raised():
    def by_its_inverse(X):
        return pm.Deterministic("r", 1 / pm.Gamma("b", 3, 1))

    result = studies.prior_sensitivity(X, y, [by_its_inverse], chains=2)
    assert set(result.power_scaling["tempered"]) == {"b"}
    assert "as a density of b," in result.conclusion
