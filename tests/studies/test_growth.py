import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bgasp
from bgasp import GaSP, simulators, studies
from bgasp.studies import Candidate, FromProcess, FromSimulator, _checkpoint, _probes
from tests.studies.recorded import SEED
from tests.studies.test_checkpoint import accepts
from tests.support import ROOT, cube

MODE = {"mode": (GaSP(), "map")}


@pytest.mark.slow
def test_a_study_that_grows_and_is_interrupted_makes_no_fit_twice(tmp_path):
    seen, stop_at = [], [9]

    def counted(X, y, seed):
        if len(X) == 14:
            if len(seen) in stop_at:
                stop_at.clear()
                raise KeyboardInterrupt
            seen.append(y.tobytes())
        return lambda points: stats.norm(np.mean(y), np.std(y))

    def run(ways, truth, replicates, checkpoint=tmp_path / "a"):
        return studies.coverage(ways, truth, replicates, workers=1, checkpoint=checkpoint)

    ways = {"counted": counted, "laplace": Candidate(GaSP(), draws=10)}
    truths = {
        "known": FromProcess(GaSP(ranges=0.5), 14, 2),
        "own": FromSimulator(lambda X: simulators.currin(X), 14, 2, points=9),
    }
    run({"counted": counted}, truths["known"], 2)
    run({"counted": counted}, {"known": truths["known"]}, 6)
    run({"laplace": ways["laplace"]}, {"known": truths["known"]}, 3)
    with pytest.raises(KeyboardInterrupt):
        run(ways, truths, 6)
    grown = run(ways, truths, 6)
    assert len(seen) == len(set(seen)) == 12 == (tmp_path / "a").read_text().count('"fit"') / 2
    xr.testing.assert_identical(grown, run(ways, truths, 6, None))


READERS = {
    "a NumPy scalar": ("W = np.int64({w})", "W"),
    "a global in a comprehension": ("W = {w}", "sum([W for _ in range(1)])"),
    "a dict": ("SETTINGS = dict(w={w})", "SETTINGS['w']"),
    "an attribute": ("class Settings: w = {w}", "Settings.w"),
    "a nested function": ("inner = lambda: {w}\nouter = lambda: inner()", "outer()"),
    "a file": ("FILE.write_text('{w}')", "int(FILE.read_text())"),
}
USERS = {
    "simulator": "MODE, FromSimulator(lambda X: np.sin({} * X[:, 0]) + X[:, 1], 8, 2, points=9)",
    "design": "MODE, FromProcess(KNOWN, 8, 2, design=lambda n, d, seed: cube(n, d, {}))",
    "prior": "dict(a=GaSP(prior=lambda X: pm.Gamma('r', 3, {}))), PROCESS",
    "member's prior": "dict(a=bgasp.Automatic(prior=lambda X: pm.Gamma('r', 3, {}))), PROCESS",
    "trend": "dict(a=GaSP(trend=lambda X: np.sin({} * X), ranges=1)), PROCESS",
    "function": "dict(a=lambda X, y, seed: lambda X: stats.norm(y.mean(), {})), PROCESS",
}


def study_that_reads(reader, user, w, folder):
    import pymc as pm

    names = globals() | {"pm": pm, "FILE": Path(folder) / "w", "KNOWN": GaSP(ranges=1)}
    names["PROCESS"], (setting, reading) = FromProcess(names["KNOWN"], 8, 2), READERS[reader]
    exec(setting.format(w=w), names)
    return eval(USERS[user].format(reading), names)


@pytest.mark.parametrize("user", USERS)
@pytest.mark.parametrize("reader", READERS)
@settings(max_examples=2, deadline=None, derandomize=True)
@given(values=st.lists(st.integers(1, 40), min_size=2, max_size=2, unique=True))
def test_a_change_in_what_a_users_code_reads_is_refused(reader, user, values):
    with tempfile.TemporaryDirectory() as folder:
        path, found = Path(folder) / "study", []
        for w in (*values, values[0]):
            before = path.read_bytes() if found else None
            found.append(accepts(path, *study_that_reads(reader, user, w, folder)))
            assert before in (None, path.read_bytes())
    assert found == [True, False, True]


@pytest.mark.slow
def test_an_unchanged_study_resumes_in_a_new_process(tmp_path):
    code = f"""
from tests.studies.test_growth import *
for user in USERS:
    study = study_that_reads("a file", user, 3, {str(tmp_path)!r})
    assert accepts({str(tmp_path)!r} + "/" + user, *study), user
"""
    for user in USERS:
        assert accepts(tmp_path / user, *study_that_reads("a file", user, 3, tmp_path))
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


@pytest.mark.study
@pytest.mark.slow
def test_a_kernel_function_and_the_prior_of_sbc_are_probed_too(tmp_path):
    import pymc as pm

    rate = {"value": 3}
    kernel = GaSP(kernel=lambda X: pm.gp.cov.Matern32(1, ls=pm.Gamma("ls", 3, rate["value"])))
    study = {"a": kernel}, FromProcess(GaSP(ranges=1), 8, 1)
    model = GaSP(prior=lambda X: pm.Gamma("r", 3, rate["value"]))
    for _ in range(2):
        assert accepts(tmp_path / "a", *study)
        studies.sbc(model, cube(6, 1), "laplace", 1, workers=1, checkpoint=tmp_path / "b")
    rate["value"] = 3.001
    assert not accepts(tmp_path / "a", *study)
    with pytest.raises(ValueError, match="the truth computes other values"):
        studies.sbc(model, cube(6, 1), "laplace", 1, workers=1, checkpoint=tmp_path / "b")


def test_a_noisy_simulator_resumes_unless_it_changes_by_more_than_its_noise(tmp_path):
    state = {"w": 3, "rng": np.random.default_rng(0)}
    truth = FromSimulator(lambda X: state["rng"].normal(np.sin(state["w"] * X[:, 0]), 0.2), 8, 1)
    assert all(accepts(tmp_path / "a", MODE, truth) for _ in range(30))
    state["w"] = 30
    assert not accepts(tmp_path / "a", MODE, truth)


def test_a_probe_leaves_the_global_generator_as_it_was(tmp_path):
    truth = FromSimulator(lambda X: np.random.normal(X[:, 0]), 8, 1)  # noqa: NPY002
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert accepts(tmp_path / "a", MODE, truth)
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_a_simulator_that_cannot_run_cannot_be_checked(tmp_path):
    licences = [1]
    truth = FromSimulator(lambda X: X[:, 0] * licences[0], 8, 1)
    assert accepts(tmp_path / "a", MODE, truth)
    licences.clear()
    with pytest.raises(ValueError, match=r"now fails on the points .*IndexError"):
        studies.coverage(MODE, truth, 1, seed=SEED, checkpoint=tmp_path / "a")


def test_after_an_upgrade_a_function_that_differs_is_kept_with_a_warning(tmp_path, monkeypatch):
    sd = [1.0]
    study = {"a": lambda X, y, seed: lambda X: stats.norm(0, sd[0])}, FromSimulator(np.sin, 8, 1)
    assert accepts(tmp_path / "a", *study)
    sd[0] = 2.0
    monkeypatch.setattr(_checkpoint, "__version__", "99")
    with pytest.warns(bgasp.EmulatorWarning, match="bgasp itself may be the cause"):
        assert accepts(tmp_path / "a", *study)


def test_of_two_studies_that_begin_one_file_together_the_second_is_refused(tmp_path, monkeypatch):
    take = _probes.take

    def overtaken(measure):
        monkeypatch.setattr(_probes, "take", take)
        assert accepts(tmp_path / "a", MODE, FromSimulator(np.sin, 8, 1))
        return take(measure)

    monkeypatch.setattr(_probes, "take", overtaken)
    assert not accepts(tmp_path / "a", MODE, FromSimulator(np.cos, 8, 1))
    assert accepts(tmp_path / "a", MODE, FromSimulator(np.sin, 8, 1))
