"""Priors of every parameter, and what they do to the figure that is reported."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bgasp
from bgasp import GaSP, sensitivity, studies
from bgasp.priors import LogUniform, Normal
from tests.support import cube, estimate, ignore_concerns, mode, quiet_fit

pytestmark = ignore_concerns
X = cube(16, 2)
y = np.log(0.05 + X[:, 0]) + np.sin(3 * X[:, 1])
BENT = {"warp": "estimate", "transform": "estimate", "structure": "anova"}
OTHERS = {"warp": Normal([1, -1], 0.5), "transform": Normal(0.3, 0.2), "interaction": Normal(sd=1)}


def the_same_as_a_function(X):
    return {
        "interaction": pm.math.sigmoid(pm.Normal("share", 0, 1)),
        "ranges": pm.math.exp(pm.Uniform("logs", np.log(0.01), np.log(100), shape=2)),
        "warp": pm.Normal("warp", [1, -1], 0.5),
        "transform": pm.Normal("bend", 0.3, 0.2),
    }


@pytest.mark.slow
def test_other_priors_and_a_function_that_says_the_same_have_one_mode(tmp_path):
    named = mode(X, y, prior=LogUniform((0.01, 100)), other_priors=OTHERS, **BENT)
    written, usual = mode(X, y, prior=the_same_as_a_function, **BENT), mode(X, y, **BENT)
    for name in ("warp", "transform", "interaction"):
        assert estimate(named, name) == pytest.approx(estimate(written, name), abs=0.01)
    assert np.abs(estimate(named, "warp") - estimate(usual, "warp")).max() > 0.2
    assert [each.name for each in written.pymc_model.free_RVs] == ["share", "logs", "warp", "bend"]
    assert pm.draw(named.pymc_model["warp"], 500, 0, mode="FAST_COMPILE").mean(0) == pytest.approx(
        [1, -1], abs=0.1
    )
    named.save(tmp_path / "e.nc")
    assert bgasp.load(tmp_path / "e.nc").members == named.members


@pytest.mark.study
@pytest.mark.slow
def test_the_automatic_emulator_keeps_its_members_under_other_priors(tmp_path):
    usual = quiet_fit(X, y)
    tight = quiet_fit(X, y, bgasp.Automatic(other_priors={"warp": Normal(0, 0.01)}))
    assert tight.weights == pytest.approx(usual.weights)
    assert np.abs(estimate(tight, "warp")).max() < 0.05 < np.abs(estimate(usual, "warp")).max()
    tight.save(tmp_path / "e.nc")
    again = bgasp.load(tmp_path / "e.nc").update(
        X[:1] / 2, np.log(0.05 + X[:1, 0] / 2) + np.sin(1.5 * X[:1, 1])
    )
    assert all(each.other_priors for each in again.members if each.warp)


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ({"warp": Normal()}, "prior for warp, which this model does not estimate"),
        ({"ranges": Normal()}, "the ranges and nugget have prior="),
        ({"warp": 1.0}, "must be a bgasp.priors.Normal"),
        ({"direction": Normal(1)}, "mean must be 0"),
    ],
)
def test_a_prior_that_cannot_serve_is_refused(others, message):
    with pytest.raises(ValueError, match=message):
        mode(X, y, other_priors=others)


@pytest.mark.slow
def test_a_quantitys_shift_stands_beside_its_own_uncertainty():
    def quantity(emulator):
        return {
            "tail": sensitivity.propagate(emulator, {"x1": (0, 1)}, seed=0).exceedance(0.5),
            "draws": emulator.simulate([[0.02, 0.5]], 400),
            "peak": emulator.predict(X).mean.max(),
            "": sensitivity.sobol(emulator, seed=0),
        }

    priors = {"usual": "jointly_robust", "straight": {"warp": Normal(0, 0.01)}}
    result = studies.prior_sensitivity(
        X, y, priors, GaSP(warp="estimate"), method="map", quantity=quantity
    )
    table = result.quantities
    assert [*table.index.unique("quantity")][:5] == [
        "tail",
        "draws",
        "peak",
        "x1 first",
        "x1 total",
    ]
    first, second = (each.predict([[0.02, 0.5]]) for each in result.emulators.values())
    expected = (second.mean[0] - first.mean[0]) / first.sd[0]
    assert table.loc[("draws", "straight"), "shift_in_sds"] == pytest.approx(expected, rel=0.25)
    assert table.loc["peak", "shift_in_sds"].isna().all()
    assert result.conclusion.startswith("The prior matters to")
    assert "shift_in_sds" in repr(result)
    assert len(bgasp.plots.quantities(result).axes) == 7


def test_a_quantity_that_fails_names_the_prior_and_the_cause():
    def quantity(emulator):
        return 1 / int(not isinstance(emulator.members[0].prior, LogUniform))

    with pytest.raises(ValueError, match="under the prior log_uniform: ZeroDivisionError"):
        studies.prior_sensitivity(X, y, method="map", quantity=quantity)
    with pytest.raises(ValueError, match=r"must return a number.*returned 'high'"):
        studies.prior_sensitivity(X, y, method="map", quantity=lambda emulator: "high")


@pytest.mark.slow
def test_power_scaling_cannot_judge_bounds_and_takes_an_average():
    bounded = quiet_fit(X, y, GaSP(prior=LogUniform((0.2, 0.3))), refine="hmc")
    assert studies.power_scaling(bounded)["diagnosis"].str.startswith("cannot tell").all()
    x = np.linspace(0, 1, 9)
    table = studies.power_scaling(average := quiet_fit(x, np.abs(x - 0.3) ** 1.5))
    assert table.groupby("member")["weight"].first().tolist() == average.weights.tolist()
    assert isinstance(table.index, pd.MultiIndex)
