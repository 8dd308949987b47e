import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bgasp
from bgasp._cli.spellings import parse_inputs
from bgasp.inputs import Category, Integer
from tests.cli.test_cli import run, table
from tests.inputs.support import PERIODIC, mixed_runs
from tests.support import quiet_fit

X, y = mixed_runs(24)
X = X.assign(wood=X["wood"].astype(object).replace({"ash": "none"}))
FIT = "fit runs.csv -o y --kernel matern52 --method map --save e.nc --periodic wind=360"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.join(y).to_csv("runs.csv", index=False)


def test_each_kind_has_a_spelling():
    texts = ["n=1:8:int", "w=oak:3,007:1", "s=1,2.5", "a=lognormal:1:0.5", "b=triangular:0:1:4"]
    inputs, log = parse_inputs([*texts, "k=1:99:int:log"])
    assert [inputs[name] for name in "nws"] == [
        Integer(1, 8), Category(["oak", "007"], [0.75, 0.25]), Category([1, 2.5]),
    ]  # fmt: skip
    assert [inputs["a"].median(), inputs["b"].mean(), log] == [np.e, pytest.approx(5 / 3), ["k"]]
    design = table(run("design", "-n", "6", "w=oak,-ash", "n=1:3:int", "load=normal:10:2"))
    assert design["w"].value_counts().to_dict() == {"oak": 3, "'-ash": 3}
    assert design["n"].dtype == np.int64
    assert design["load"].max() == pytest.approx(stats.norm(10, 2).ppf(11 / 12))


@pytest.mark.parametrize("text", ["x=0,5:1,5", "x=normal:1", "x=1.5:3:int", "x=a,a", "x=1:2:big"])
def test_a_wrong_spelling_lists_the_right_ones(text):
    result = run("design", "-n", "4", text)
    assert result.exit_code == 1
    assert "normal:MEAN:SD" in result.stderr


def test_text_is_left_out_with_a_hint_unless_it_is_named():
    assert "add --categorical wood" in run(*FIT.split()).stderr
    assert "wood" not in bgasp.load("e.nc").inputs
    expected = quiet_fit(X, y, bgasp.GaSP(), method="map", periodic=PERIODIC)
    for flags in ("--categorical wood", "--inputs x,wood,n,oiled,wind"):
        assert run(*f"{FIT} {flags}".split()).exit_code == 0
        assert bgasp.load("e.nc").ranges == pytest.approx(expected.ranges, rel=1e-3)


def test_numbers_are_levels_if_they_are_named_so_and_whole_only_if_written_so():
    run(*f"{FIT} --categorical n,wood".split())
    assert "n (1, 2, 3, 4 and 5)" in " ".join(bgasp.load("e.nc").summary().split())
    assert table(run("predict", "e.nc", "runs.csv"))["mean"].to_numpy() == pytest.approx(y)
    X.astype({"n": float}).join(y).to_csv("runs.csv", index=False)
    assert "Whole numbers: oiled." in run(*FIT.split()).stdout


def test_the_other_commands_take_levels():
    run(*f"{FIT} --categorical wood".split())
    predicted = run("predict", "e.nc", "runs.csv")
    assert table(predicted)["mean"].to_numpy() == pytest.approx(y)
    assert ",'=elm," in predicted.stdout
    with open("again.csv", "w") as file:
        file.write(predicted.stdout)
    assert table(run("validate", "e.nc", "again.csv", "--csv"))["rmse"][0] < 1e-6
    suggested = table(run("suggest", "e.nc", "-n", "3", "--bounds", "wood=oak,none"))
    assert set(suggested["wood"]) <= {"oak", "none"}
    assert suggested["n"].dtype == np.int64
    allowed = X.assign(x=1 - X["x"], name=[f"{i:03}" for i in range(24)])
    allowed.to_csv("allowed.csv", index=False)
    rows = run("suggest", "e.nc", "-n", "2", "--candidates", "allowed.csv").stdout.split()[1:]
    assert {row.split(",")[-1] for row in rows} < set(allowed["name"])
    X.assign(wood=["oak"] * 23 + ["teak"]).to_csv("new.csv", index=False)
    refused = run("predict", "e.nc", "new.csv")
    assert (refused.exit_code, refused.stdout) == (1, "")
    assert "known levels" in refused.stderr


@pytest.mark.slow
def test_the_report_and_propagate_take_levels():
    run(*f"{FIT} --categorical wood".split())
    assert run("report", "e.nc", "--save", "r.html").exit_code == 0
    flags = "propagate e.nc -i x=beta:2:2 -i wood=oak:3,pine:1 --threshold 2 --plot p.png"
    found = table(run(*flags.split())).set_index("figure")
    inputs = {"x": stats.beta(2, 2), "wood": Category(["oak", "pine"], [3, 1])}
    expected = bgasp.sensitivity.propagate(bgasp.load("e.nc"), inputs).to_frame(thresholds=2)
    pd.testing.assert_frame_equal(found, expected)
    of_sample = table(run("propagate", "e.nc", "runs.csv"))
    assert of_sample["value"][0] == pytest.approx(y.mean())
