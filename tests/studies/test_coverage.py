import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import bgasp
from bgasp import GaSP, simulators, studies
from bgasp.studies import Candidate, FromProcess, FromSimulator, FromTable
from tests.support import PAPERS, ROOT, quiet_fit, runs_of

NAGY = GaSP(kernel="gaussian", trend="zero", prior="log_uniform")
WAYS = {"mode": (GaSP(), "map"), "laplace": Candidate(GaSP(), draws=20)}
TRUTH = FromProcess(GaSP(ranges=0.6), runs=15, inputs=2)


@pytest.fixture(scope="module")
def serial():
    return studies.coverage(WAYS, TRUTH, 60, workers=1)


def test_the_true_model_covers_at_every_level():
    model = GaSP(ranges=[0.4, 0.9], nugget=0.01)
    truth = FromProcess(model, 8, 2, variance=7.0, design="sobol")
    result = studies.coverage({"true": model}, truth, 400, workers=1).isel(candidate=0)
    for name in ("coverage", "exact_coverage"):
        assert (abs(result[name] - result["level"]) < 4 * result[f"{name}_se"]).all()
    assert (result["exact_coverage_se"] < result["coverage_se"]).all()


def test_the_plug_in_has_the_coverage_of_nagys_appendix_b():
    (cell,) = (
        c for c in PAPERS["nagy"]["appendix_b"]["plugin_d2"] if (c["n"], c["theta"]) == (20, 2)
    )
    truth = FromProcess(GaSP(kernel="gaussian", ranges=2**-0.5), 20, 2, points=10)
    result = studies.coverage({"plug-in": (NAGY, "mle")}, truth, 200, workers=1).isel(candidate=0)
    found = 100 * result["exact_coverage"].sel(level=[0.9, 0.95, 0.99]).to_numpy()
    assert found == pytest.approx(cell["printed"], abs=cell["abs_tol_200_replicates"])
    assert result["parameter_coverage"].sel(level=0.9).to_numpy() == pytest.approx(
        [0.9] * 3, abs=0.08
    )
    profile, joint, wald_profile, wald_joint = result["region_coverage"].sel(level=0.9).to_numpy()
    assert (profile, joint) == pytest.approx((0.9, 0.9), abs=0.06)
    # He finds that normal approximations cover less, and the joint one least.
    assert wald_joint < wald_profile < profile
    assert (abs(result["parameter_bias"]) < 0.3).all()


def test_a_replicates_figures_are_those_of_a_fit_by_hand():
    truth = FromSimulator(simulators.branin, 20, points=50)
    result = studies.coverage({"auto": None}, truth, 1, seed=3).isel(candidate=0, replicate=0)
    rng = np.random.default_rng([3, 0])
    data = truth.draw(rng)
    emulator = quiet_fit(data.X, data.y, seed=int(rng.integers(2**63)))
    for level, tolerance in ((0.95, 1e-9), (0.7, 0.01)):
        by_hand, at = emulator.validate(data.new, data.truth, level), result.sel(level=level)
        assert at["replicate_length"] == pytest.approx(by_hand.interval_length, rel=tolerance)
        assert at["replicate_coverage"] == pytest.approx(by_hand.coverage, abs=2.1 * tolerance)
    assert (result["rmse"], result["log_score"]) == pytest.approx((by_hand.rmse, by_hand.log_score))


def test_differences_are_paired(serial):
    mode, laplace = serial["replicate_rmse"].to_numpy()
    at = serial.sel(candidate="laplace", versus="mode")
    assert at["rmse_difference"] == pytest.approx(np.mean(laplace - mode))
    assert at["rmse_difference_se"] == pytest.approx(np.std(laplace - mode, ddof=1) / 60**0.5)
    assert studies.summary(serial).loc["mode", "coverage"] == serial["coverage"].sel(level=0.95)[0]


def test_chains_report_their_diagnostics_and_splits_never_test_on_fitted_runs():
    truth = FromTable(*runs_of(simulators.currin, 30), 20, design="maximin")
    data = truth.draw(np.random.default_rng(0))
    assert sorted([*data.X.index, *data.new.index]) == list(range(30))
    result = studies.coverage(
        {"nuts": Candidate(GaSP(), "nuts", draws=200)}, truth, 2, workers=1, timed=True
    )
    assert ((result["r_hat"] < 1.1) & (result["ess_bulk"] > 100) & (result["seconds"] > 0)).all()
    assert result["divergences"].notnull().all()


def test_failures_are_counted_and_shown():
    def simulator(X):
        if X[0, 0] < 0.2:
            raise RuntimeError("diverged")
        return np.sin(4 * X[:, 0])

    ways = {"plain": (GaSP(), "map"), "log": (GaSP(transform="log"), "map")}
    with pytest.warns(bgasp.EmulatorWarning) as caught:
        result = studies.coverage(ways, FromSimulator(simulator, 9, 1), 20, workers=1)
    plain, log = result["failed"].to_numpy()
    assert 0 < plain < log == 20
    assert f"plain failed in {plain} of 20" in str(caught[0].message)
    assert set(result["failure"][0].values) == {"", "RuntimeError: diverged"}
    assert result["rmse"].notnull().values.tolist() == [True, False]


@pytest.mark.slow
def test_local_workers_give_the_serial_result(serial):
    xr.testing.assert_identical(studies.coverage(WAYS, TRUTH, 60, workers=2), serial)


def lines_in(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.slow
def test_a_cluster_gives_the_serial_result_when_a_worker_is_lost(serial, tmp_path):
    path, when_killed = tmp_path / "study.jsonl", []
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": str(tmp_path),
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())

        def kill():
            wait_for(lambda: lines_in(path) >= 8)
            os.kill(victim, signal.SIGKILL)
            when_killed.append(lines_in(path))

        killer = threading.Thread(target=kill)
        killer.start()
        result = studies.coverage(WAYS, TRUTH, 60, client=client, checkpoint=path)
        killer.join()
    assert when_killed[0] < 60
    xr.testing.assert_identical(result, serial)


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_uninterrupted_result(serial, tmp_path, monkeypatch):
    path = tmp_path / "study.jsonl"
    code = (
        "from tests.studies.test_coverage import *\n"
        f"studies.coverage(WAYS, TRUTH, 5000, workers=1, checkpoint={str(path)!r})"
    )
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT) as process:
        wait_for(lambda: lines_in(path) >= 10)
        process.kill()
    path.write_bytes(path.read_bytes()[:-40])
    kept, draws, draw = lines_in(path) - 1, [], FromProcess.draw
    monkeypatch.setattr(FromProcess, "draw", lambda *given: draws.append(1) or draw(*given))
    for _ in range(2):
        xr.testing.assert_identical(
            studies.coverage(WAYS, TRUTH, 60, workers=1, checkpoint=path), serial
        )
        assert kept - 3 <= 60 - len(draws) <= kept + 1


def test_a_checkpoint_refuses_another_study(tmp_path):
    def study(scale=1.0, power=2, seed=0, model=WAYS["mode"], path=tmp_path / "a"):
        simulator = (
            (lambda X: scale * X[:, 0] ** 2) if power == 2 else (lambda X: scale * X[:, 0] ** 3)
        )
        return studies.coverage(
            {"a": model}, FromSimulator(simulator, 6, 1), 1, seed=seed, checkpoint=path
        )

    xr.testing.assert_identical(study(), study())
    before = (tmp_path / "a").read_bytes()
    for change in ({"scale": 2.0}, {"power": 3}, {"seed": 1}, {"model": (GaSP(), "mle")}):
        with pytest.raises(ValueError, match="belongs to a different study"):
            study(**change)
    assert (tmp_path / "a").read_bytes() == before
    (tmp_path / "runs.csv").write_text("x,y\n")
    with pytest.raises(ValueError, match="not a study's checkpoint"):
        study(path=tmp_path / "runs.csv")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Candidate(GaSP(), "map", draws=3), "no meaning for method='map'"),
        (lambda: FromProcess(GaSP(), 10, 2), "fixed ranges"),
        (lambda: FromSimulator(np.sin, 10), "the bounds of its inputs"),
        (lambda: FromTable([1, 2, 3], [1, 4, 9], 3), "must leave some"),
    ],
)
def test_a_study_that_makes_no_sense_is_refused_at_once(make, message):
    with pytest.raises(ValueError, match=message):
        make()
