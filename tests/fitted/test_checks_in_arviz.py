import numpy as np
import pymc as pm
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import bgasp
from bgasp import GaSP, simulators, studies
from bgasp._fitted import prior_group
from bgasp._pymc.versions import import_arviz
from bgasp._validation.result import checks_of
from tests.support import cube, ignore_concerns, quiet_fit, runs_of

az = import_arviz()
IS_NEW = not az.__version__.startswith("0.")
X, y = runs_of(simulators.currin, 20)
pytestmark = ignore_concerns


@pytest.fixture(scope="module")
def sampled():
    return quiet_fit(X, y, GaSP(), method="nuts", chains=2, draws=2000)


def loo_pit(idata):
    return np.asarray(az.loo_pit(idata)["y"] if IS_NEW else az.loo_pit(idata, y="y"))


@pytest.mark.slow
def test_loo_pit_is_the_closed_form(sampled):
    misses = loo_pit(sampled.idata) - checks_of(sampled.loo()).only().pit
    # Importance sampling from 4000 draws has an error of about 0.02.
    assert misses.std() < 0.025
    assert abs(misses).max() < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"transform": "log"}, {"nugget": "estimate"}], ids=str)
def test_loo_pit_is_the_closed_form_on_another_scale_and_with_noise(settings):
    emulator = quiet_fit(X, y, GaSP(**settings), draws=3000)
    assert loo_pit(emulator.idata) == pytest.approx(checks_of(emulator.loo()).only().pit, abs=0.05)


@pytest.mark.slow
def test_arviz_draws_its_checks(sampled):
    idata, before = sampled.idata, len(plt.get_fignums())
    if IS_NEW:
        az.plot_ppc_dist(idata, num_samples=5)
        az.plot_loo_pit(idata)
        az.plot_prior_posterior(idata)
        az.plot_psense_dist(sampled.joint_idata, var_names=["ranges"])
    else:
        az.plot_ppc(idata, num_pp_samples=5)
        az.plot_loo_pit(idata, y="y")
        az.plot_dist_comparison(idata)
        az.plot_bpv(idata)
    assert len(plt.get_fignums()) == before + 4
    plt.close("all")


@pytest.mark.slow
def test_power_scaling_in_arviz_uses_the_joint_likelihood(sampled):
    ours, idata = studies.power_scaling(sampled), sampled.joint_idata.copy()
    idata.posterior["logs"] = np.log(idata.posterior["ranges"])
    assert idata.log_likelihood["y"].dims == ("chain", "draw")
    assert sampled.idata.log_likelihood["y"].dims == ("chain", "draw", "run")
    if IS_NEW:
        theirs = az.psense_summary(idata, var_names=["logs"])
        for part in ("prior", "likelihood"):
            assert theirs[part].to_numpy() == pytest.approx(ours[part].to_numpy(), abs=0.002)
    with pytest.raises(ValueError, match='method="nuts"'):
        quiet_fit(X, y, GaSP()).joint_idata  # noqa: B018


def test_the_prior_is_drawn_once_and_only_when_it_is_read(monkeypatch):
    calls, draw = [], prior_group.prior_draws
    monkeypatch.setattr(prior_group, "prior_draws", lambda *a: calls.append(a) or draw(*a))
    idata = quiet_fit(X, y, GaSP(nugget="estimate"), draws=20).idata
    az.summary(idata)
    assert calls == []
    t = (np.ptp(X.to_numpy(), axis=0) / 20**0.5 / idata.prior["ranges"].values[0]).sum(axis=1)
    t += idata.prior["nugget"].values[0]
    assert stats.kstest(t, stats.gamma(0.2 + 3, scale=20**0.5 / 2.2).cdf).pvalue > 0.01
    assert len(calls) == 1


def test_a_functions_variable_named_variance_is_kept_apart():
    def prior(X):
        return pm.LogNormal("variance", -1, 0.01)

    with pytest.warns(bgasp.EmulatorWarning, match="as own_variance"):
        emulator = bgasp.fit(X, y, GaSP(prior=prior), method="map")
    posterior = emulator.idata.posterior
    assert posterior["own_variance"].item() == pytest.approx(emulator.ranges[0])
    assert posterior["variance"].item() == pytest.approx(emulator.variance)


def test_an_average_says_whose_idata_it_shows_and_gives_each_member():
    models, new = [GaSP(), GaSP(kernel="rational"), GaSP(kernel="matern72")], cube(5, 2, 1)
    emulator = quiet_fit(X, y, models, method="map")
    assert emulator.idata.attrs["member_weight"] == pytest.approx(emulator.weights[0])
    assert "heaviest member" in emulator.idata.posterior.attrs["note"]
    for i, model in enumerate(emulator.members):
        member, alone = emulator.member(i), quiet_fit(X, y, model, method="map")
        assert member.predict(new).sd == pytest.approx(alone.predict(new).sd, rel=1e-3)
        assert "member" not in member.idata.attrs
    with pytest.raises(IndexError, match="no member 3"):
        emulator.member(3)


@pytest.mark.slow
def test_a_member_of_the_automatic_emulator_is_a_whole_emulator(tmp_path):
    emulator, new = quiet_fit(X, np.c_[y, np.sin(3 * X["x1"]) + X["x2"]]), cube(5, 2, 1)
    with pytest.raises(ValueError, match="choose an output first"):
        emulator.member(0)
    emulator = emulator[0]
    for i in (0, -1):
        member = emulator.member(i)
        assert member.members == (emulator.members[i],)
        member.save(tmp_path / "member.nc")
        means = bgasp.load(tmp_path / "member.nc").predict(new).mean
        assert means == pytest.approx(member.predict(new).mean)
        assert np.isfinite(member.loo().rmse).all()
        assert member.idata.posterior["variance"].notnull().all()
