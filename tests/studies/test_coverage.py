import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from scipy import stats
from scipy.spatial.distance import cdist

import bgasp
from bgasp import GaSP, simulators, studies
from bgasp.studies import Candidate, FromProcess, FromSimulator, FromTable
from tests import support
from tests.support import PAPERS, ROOT, quiet_fit, runs_of

NAGY = GaSP(kernel="gaussian", trend="zero", prior="log_uniform")
WAYS = {"mode": (GaSP(), "map"), "laplace": Candidate(GaSP(), draws=20)}
TRUTH = FromProcess(GaSP(ranges=0.6), runs=15, inputs=2)


@pytest.fixture(scope="module")
def serial():
    return studies.coverage(WAYS, TRUTH, 60, workers=1)


@pytest.mark.slow
def test_the_true_model_covers_at_every_level():
    model = GaSP(ranges=[0.4, 0.9], nugget=0.01)
    truth = FromProcess(model, 8, 2, variance=7.0, design="sobol")
    result = studies.coverage({"true": model}, truth, 400, workers=1).isel(candidate=0)
    for name in ("coverage", "exact_coverage"):
        assert (abs(result[name] - result["level"]) < 4 * result[f"{name}_se"]).all()
    for name in ("simultaneous_coverage", "distance_coverage", "output_coverage"):
        levels = result[result[name].dims[-1]].sel({result[name].dims[-1]: [0.2, 0.5, 0.8, 0.95]})
        assert (abs(result[name] - levels) < 3.5 * result[f"{name}_se"]).all()
    for level in (0.6827, 0.975, 0.9973):
        (row,) = studies.summary(result, level).itertuples()
        assert row.exact_coverage == pytest.approx(level, abs=3.5 * row.exact_coverage_se)
    assert (result["exact_coverage_se"] < result["coverage_se"]).all()


@pytest.mark.slow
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
    for level, tolerance in (
        (0.95, 1e-9),
        (0.975, 1e-9),
        (0.999, 1e-9),
        (0.7, 0.01),
        (0.683, 0.01),
    ):
        by_hand = emulator.validate(data.new, data.truth, level)
        at = studies.table(result, level).iloc[0]
        assert at["length"] == pytest.approx(by_hand.interval_length, rel=tolerance)
        assert at["coverage"] == pytest.approx(by_hand.coverage, abs=2.1 * tolerance)
    assert (result["rmse"], result["log_score"]) == pytest.approx((by_hand.rmse, by_hand.log_score))


@pytest.mark.slow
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


@pytest.mark.study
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
    assert when_killed[0] < 120 == path.read_text().count('"fit"')
    xr.testing.assert_identical(result, serial)


@pytest.mark.study
@pytest.mark.slow
def test_a_killed_study_resumes_to_the_uninterrupted_result(serial, tmp_path, made):
    path = tmp_path / "study.jsonl"
    code = (
        "from tests.studies.test_coverage import *\n"
        f"studies.coverage(WAYS, TRUTH, 5000, workers=1, checkpoint={str(path)!r})"
    )
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT) as process:
        wait_for(lambda: lines_in(path) >= 10)
        process.kill()
    path.write_bytes(path.read_bytes()[:-40])
    kept = sum(line.startswith(b'{"fit') for line in path.read_bytes().split(b"\n")) - 1
    for _ in range(2):
        xr.testing.assert_identical(
            studies.coverage(WAYS, TRUTH, 60, workers=1, checkpoint=path), serial
        )
        assert 120 - len(made) == kept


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


def test_a_process_has_one_path_through_its_new_points():
    truth = FromProcess(GaSP(ranges=0.3), 3, 1, points=300, variance=4.0)
    data = truth.draw(np.random.default_rng(0))
    x, y = np.r_[data.X, data.new], np.r_[data.y, data.truth]
    rows = np.argsort(x[:, 0])[::5]
    R = support.correlation(x[rows], x[rows], 0.3)
    squares = y[rows] @ np.linalg.solve(4 * R, y[rows])
    assert 0.001 < stats.chi2.cdf(squares, len(rows)) < 0.999


def test_points_are_classed_by_their_distance_from_the_runs():
    def exact_nearby(X, y, seed):
        def at(points):
            distances = cdist(points, X).min(axis=1)
            return stats.norm(points.sum(axis=1) + (distances > np.median(distances)), 0.01)

        return at

    truth = FromSimulator(lambda X: X.sum(axis=1), 10, 2, points=400)
    result = studies.coverage({"a": exact_nearby}, truth, 2, workers=1)
    found = studies.summary(result, by="distance").loc["a", "coverage"]
    assert found.index.tolist() == ["nearest", "near", "far", "farthest"]
    assert found.tolist() == pytest.approx([1, 1, 0, 0], abs=0.02)


def test_each_output_has_its_own_figures():
    X, y = runs_of(simulators.currin, 30)
    Y = pd.DataFrame({"small": y, "large": 1000 * y})
    result = studies.coverage({"a": (GaSP(), "map")}, FromTable(X, Y), 3, workers=1)
    alone = studies.summary(studies.coverage({"a": (GaSP(), "map")}, FromTable(X, y), 3, workers=1))
    found = studies.summary(result, by="output").loc["a"]
    for name, factor in (("coverage", 1), ("length", 1000), ("rmse_se", 1000)):
        assert found[name].tolist() == pytest.approx(
            alone[name].item() * np.array([1, factor]), 1e-3
        )
    assert result["simultaneous_coverage"].notnull().all()


def test_only_parameters_that_mean_what_the_truths_do_have_figures():
    ways = {
        "fewer": Candidate(GaSP(active=["x2"], nugget="estimate"), draws=20),
        "logged": Candidate(GaSP(), "map", log=[0]),
        "warped": (GaSP(warp="estimate"), "map"),
        "no nugget": (GaSP(), "mle"),
        "nugget alone": Candidate(GaSP(ranges=0.5, nugget="estimate"), draws=20),
    }
    truth = FromProcess(GaSP(ranges=0.5, nugget=0.05), 20, 2)
    result = studies.coverage(ways, truth, 2, workers=1)
    assert result["parameter"].values.tolist()[1:] == ["range of x2", "variance", "nugget"]
    known = result["parameter_bias"].notnull().values.astype(int).tolist()
    assert known == [[0, 1, 1, 1], [0] * 4, [0] * 4, [1, 1, 1, 0], [0, 0, 1, 1]]


@pytest.mark.study
@pytest.mark.slow
def test_the_nugget_is_covered_and_intervals_agree_with_their_levels():
    truth = FromProcess(GaSP(ranges=0.1, nugget=0.05), 50, 1, variance=3.0, points=2)
    ways = {
        "Wald": (GaSP(nugget="estimate"), "mle"),
        "draws": Candidate(GaSP(nugget="estimate", prior="reference"), draws=100),
    }
    result = studies.coverage(ways, truth, 60, workers=1)
    found = studies.summary(result, 0.8, by="parameter").xs("nugget", level="parameter")
    assert (abs(found["coverage"] - 0.8) < 3 * found["coverage_se"]).all()
    rows = studies.table(result, 0.8, by="parameter")
    assert (((rows["low"] < 0) & (rows["high"] > 0)) == rows["coverage"]).mean() > 0.98


@pytest.mark.slow
def test_figures_are_those_of_the_replicates_that_are_there(serial):
    first = studies.coverage(WAYS, TRUTH, 7, workers=1)
    for options in ({"versus": "mode"}, {"by": "parameter"}, {"level": 0.975, "by": "distance"}):
        for chosen in (serial.sel(replicate=range(7)), serial.where(serial["replicate"] < 7)):
            pd.testing.assert_frame_equal(*(studies.summary(r, **options) for r in (chosen, first)))
    rows = studies.table(serial.where(serial["replicate_rmse"] < serial["rmse"]))
    assert 40 < len(rows) == (serial["replicate_rmse"] < serial["rmse"]).sum()
    paired = studies.summary(serial, versus="mode").loc["laplace"]
    stored = serial.sel(candidate="laplace", versus="mode", level=0.95)
    assert paired["length_difference_se"] == pytest.approx(stored["length_difference_se"])


@pytest.mark.slow
def test_chains_that_have_not_mixed_are_counted_and_warned_of(tmp_path):
    ways = {"short": Candidate(GaSP(), "metropolis", draws=20, tune=5), "mode": WAYS["mode"]}
    with pytest.warns(bgasp.EmulatorWarning, match="short did not converge in 3 of 3"):
        studies.coverage(ways, TRUTH, 3, workers=1).to_netcdf(tmp_path / "saved.nc")
    result = xr.load_dataset(tmp_path / "saved.nc")
    for each in (result, result.drop_vars("converged")):
        with pytest.warns(bgasp.EmulatorWarning, match="short did not converge"):
            assert studies.summary(each)["unconverged"].tolist() == [3, 0]
    assert studies.summary(result.where(result["converged"]))["replicates"].tolist() == [0, 3]
    assert studies.table(result)["converged"].tolist() == [False] * 3 + [True] * 3


def test_a_scenario_is_the_study_of_its_truth(serial):
    other = FromSimulator(simulators.friedman, 12, points=8)
    result = studies.coverage(WAYS, {"other": other, "known": TRUTH}, 3, workers=1)
    assert "scenario" not in serial.dims
    found, expected = studies.table(result), studies.table(serial.sel(replicate=range(3)))
    assert found.columns[:3].tolist() == ["scenario", "candidate", "replicate"]
    pd.testing.assert_frame_equal(found.iloc[6:, 1:].reset_index(drop=True), expected)
    assert found["exact_coverage"][:6].isna().all()
    assert {*studies.summary(result, by="parameter").reset_index()["scenario"]} == {"known"}
