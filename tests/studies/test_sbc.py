import itertools

import numpy as np
import pymc as pm
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import bgasp
from bgasp import GaSP, plots, studies
from bgasp._inference.density import CompiledDensity
from bgasp.studies import _uniformity
from tests.support import cube, draws_as_idata, quiet_fit

X = cube(10, 2)
SHORT = {"chains": 1, "draws": 400, "tune": 200}


def test_the_p_value_is_that_of_counting_every_set_of_ranks():
    def smallest_tail(ranks):
        counts, shares = (np.array(ranks)[:, None] <= range(3)).sum(0), np.arange(1, 4) / 4
        return min(*stats.binom.cdf(counts, 5, shares), *stats.binom.sf(counts - 1, 5, shares))

    every = list(itertools.product(range(4), repeat=5))
    tails = np.array([smallest_tail(each) for each in every])
    for i in (0, 27, 300, 511, 1000):
        expected = np.mean(tails <= tails[i] * (1 + 1e-9))
        assert _uniformity.p_value(np.array(every[i]), 4) == pytest.approx(expected)


def test_ranks_pass_exactly_when_they_stay_in_the_band():
    low, high = _uniformity.band(30, 20, 0.2)
    outcomes = []
    for ranks in np.random.default_rng(0).integers(20, size=(300, 30)):
        shares = (ranks[:, None] <= np.arange(20)).mean(axis=0)
        outcomes.append(((low <= shares) & (shares <= high)).all())
        assert outcomes[-1] == (_uniformity.p_value(ranks, 20) > 0.2)
    assert np.mean(outcomes) == pytest.approx(0.8, abs=0.07)


@pytest.mark.slow
@pytest.mark.study
def test_nuts_passes():
    result = studies.sbc(GaSP(), X, "nuts", 100, workers=1, **SHORT)
    assert result["passed"]
    assert result["failed"] == 0
    assert list(result["quantity"]) == ["range of x1", "range of x2", "log likelihood"]


@pytest.mark.study
@pytest.mark.slow
def test_a_sampler_that_counts_the_density_three_times_is_caught(monkeypatch):
    right = CompiledDensity.evaluate
    monkeypatch.setattr(CompiledDensity, "evaluate", lambda *a: tuple(3 * v for v in right(*a)))
    assert not studies.sbc(GaSP(), X, "nuts", 60, workers=1, **SHORT)["passed"]


@pytest.mark.slow
def test_a_method_that_ignores_the_runs_is_caught_by_the_likelihood_alone():
    def from_the_prior(X, y, seed):
        with pm.Model() as model:
            ranges = pm.LogNormal("ranges", shape=2)
            bgasp.distributions.Marginal("y", X, ranges=ranges, observed=y)
        draws = np.random.default_rng(seed).lognormal(size=(1, 99, 2))
        return bgasp.from_pymc(model, draws_as_idata(ranges=draws))

    model = GaSP(prior=lambda X: pm.LogNormal("ranges", shape=2))
    result = studies.sbc(model, X, from_the_prior, 30, workers=1)
    assert list(result["p_value"] < 1e-3) == [False, False, True]
    assert [ax.get_title()[:11] for ax in plots.ranks(result).axes][::2] == [
        "range of x1",
        "log likelih",
    ]


@pytest.mark.slow
def test_a_checkpoint_resumes_and_refuses_another_study(tmp_path, made):
    def study(count, X=X, **more):
        return studies.sbc(GaSP(), X, "laplace", count, workers=1, **more)

    whole, path = study(6), tmp_path / "ranks.jsonl"
    study(4, checkpoint=path)
    made.clear()
    assert study(6, checkpoint=path).identical(whole)
    assert [key.replicate for key in made] == [4, 5]
    for other in ({"X": X[::-1]}, {"seed": 1}, {"draws": 150}):
        with pytest.raises(ValueError, match="different study"):
            study(6, checkpoint=path, **other)


@pytest.mark.slow
def test_a_cluster_gives_the_serial_result(tmp_path):
    settings = {"processes": False, "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    settings |= {"protocol": "tcp://", "local_directory": str(tmp_path)}
    arguments = GaSP(nugget="estimate", transform="log"), X + 1, "laplace", 6
    with LocalCluster(1, threads_per_worker=2, **settings) as cluster, Client(cluster) as client:
        spread = studies.sbc(*arguments, log=["x1"], client=client)
    assert spread.identical(studies.sbc(*arguments, log=["x1"], workers=1))


def test_failures_are_counted_and_a_method_that_always_fails_is_an_error():
    def moody(X, y, seed):
        if y[0] > 0:
            raise RuntimeError("no")
        return quiet_fit(X, y, GaSP())

    with pytest.warns(bgasp.EmulatorWarning, match="failed in . of 8"):
        result = studies.sbc(GaSP(), X, moody, 8, workers=1)
    assert result["rank"].isnull().all("quantity").sum() == result["failed"] > 0
    with pytest.raises(ValueError, match="99 or more posterior draws; got 20"):
        studies.sbc(GaSP(), X, "laplace", 2, workers=1, draws=20)


@pytest.mark.parametrize(
    ("model", "method", "message"),
    [
        (GaSP(prior="reference"), "nuts", "proper prior"),
        (GaSP(prior=lambda X: pm.HalfFlat("ranges")), "nuts", "proper prior"),
        (GaSP(transform="estimate"), "nuts", "must not depend on their outputs"),
        (GaSP(ranges=1), "nuts", "estimates nothing"),
        (GaSP(), "map", "method must be"),
        (None, "nuts", "one GaSP"),
    ],
)
def test_what_has_no_ranks_is_refused_at_once(model, method, message):
    with pytest.raises((ValueError, TypeError), match=message):
        studies.sbc(model, X, method)
