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


def test_the_report_marks_a_weak_output_and_gives_it_no_indices(tmp_path):
    assert run("report", "e.nc", "--output", "noise", "--save", "r.html").exit_code == 0
    page = (tmp_path / "r.html").read_text()
    assert page.count('<td class="weak">') == 1
    assert "too little of this output" in page
    assert "Sobol" not in page
