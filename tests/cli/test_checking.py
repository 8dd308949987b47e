import numpy as np
import pandas as pd
import pytest

import bgasp
from tests.cli.test_cli import run
from tests.support import cube, mode

X = cube(30, 2)
Y = pd.DataFrame({"good": X[:, 0] ** 2 + np.sin(X[:, 1]), "noise": np.sin(1e4 * X.prod(axis=1))})


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mode(X, Y, nugget="estimate").save("e.nc")


def test_folds_are_those_of_the_library():
    result = run("validate", "e.nc", "--folds", "3")
    assert result.stdout.strip() == repr(bgasp.load("e.nc").cross_validate(3))
    assert "The weakest output is noise" in " ".join(result.stdout.split())


def test_folds_do_not_go_with_other_runs():
    Y.assign(x1=X[:, 0], x2=X[:, 1]).to_csv("runs.csv", index=False)
    result = run("validate", "e.nc", "runs.csv", "--folds", "3")
    assert result.exit_code == 1
    assert "cannot go with" in result.stderr


@pytest.fixture
def noisy():
    """An emulator with known noise, and held-out runs with theirs, in one file and in two."""
    emulator = bgasp.fit(X[:20], Y["good"][:20], bgasp.GaSP(), method="map", noise=1e-4)
    emulator.save("noisy.nc")
    runs = pd.DataFrame({"run": range(10), "x1": X[20:, 0], "x2": X[20:, 1]})
    runs = runs.assign(good=Y["good"][20:].to_numpy(), variance=np.linspace(0.01, 0.1, 10))
    runs.to_csv("runs.csv", index=False)
    runs[["run", "x1", "x2"]].to_csv("design.csv", index=False)
    runs[["run", "good", "variance"]][::-1].to_csv("results.csv", index=False)
    return emulator.validate(X[20:], runs["good"].to_numpy(), noise=runs["variance"].to_numpy())


@pytest.mark.parametrize("tables", [["runs.csv"], ["design.csv", "--outputs-from", "results.csv"]])
def test_the_noise_of_held_out_runs_is_that_of_the_library(noisy, tables):
    result = run("validate", "noisy.nc", *tables, "--noise", "variance")
    assert result.stdout.strip() == repr(noisy)


@pytest.mark.parametrize("flags", [[], ["--csv"]])
def test_the_advice_to_give_the_noise_names_the_flag(noisy, flags):
    words = " ".join(run("validate", "noisy.nc", "runs.csv", *flags).stdout.split())
    assert "give it as --noise to validate" in words


@pytest.mark.slow
def test_the_report_asks_for_the_noise_until_it_is_given(noisy, tmp_path):
    for flags, count in (([], 2), (["--noise", "variance"], 0)):
        assert run("report", "noisy.nc", "runs.csv", "--save", "r.html", *flags).exit_code == 0
        page = (tmp_path / "r.html").read_text()
        assert (page.count("--noise"), page.count("noise= ")) == (count, 0)


@pytest.mark.parametrize("command", [["validate"], ["report", "--save", "r.html"]])
def test_noise_needs_held_out_runs(command):
    result = run(*command, "e.nc", "--noise", "variance")
    assert result.exit_code == 1
    assert "--noise names the variances of held-out runs" in result.stderr


def test_the_report_marks_a_weak_output_and_gives_it_no_indices(tmp_path):
    assert run("report", "e.nc", "--output", "noise", "--save", "r.html").exit_code == 0
    page = (tmp_path / "r.html").read_text()
    assert page.count('<td class="weak">') == 1
    assert "too little of this output" in page
    assert "Sobol" not in page
