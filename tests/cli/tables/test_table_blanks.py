"""Cells that only look like gaps or comments, and runs that only look as if they failed."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bgasp
from bgasp._api.emulator import record_of
from tests.cli.tables.test_table_formats import read, workbook
from tests.cli.test_cli import MODE, run
from tests.support import cube, mode

U = cube(18, 2)
RUNS = pd.DataFrame({"x": U[:, 0], "stages": [1, 2, 3] * 6, "ratio": U[:, 1]})
RUNS["y"] = np.sin(3 * RUNS["x"]) + RUNS["stages"] / 4


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fit(frame, flags="", blank=""):
    frame.to_csv("runs.csv", index=False, na_rep=blank)
    return run("fit", "runs.csv", "-o", "y", "--save", "e.nc", *MODE, *flags.split())


@pytest.mark.parametrize("flags", ["", "--drop-failed"])
@pytest.mark.parametrize("blank", ["", "NA", "off"])
@pytest.mark.parametrize(
    ("stages", "where"), [(RUNS["stages"], "1"), (["solo", "twin", "triple"] * 6, "solo")]
)
def test_an_input_that_did_not_apply_is_refused_with_that_cause(flags, blank, stages, where):
    frame = RUNS.assign(ratio=RUNS["ratio"].where(RUNS["stages"] > 1), stages=stages)
    result = fit(frame, flags, blank)
    assert result.exit_code == 1
    assert f"'ratio' has no value exactly where 'stages' is {where}, so it did not" in result.stderr
    assert "fail" not in result.stderr


def test_the_advice_for_such_an_input_keeps_every_run():
    frame = RUNS.assign(ratio=RUNS["ratio"].where(RUNS["stages"] == 3))
    frame.loc[2, ["ratio", "y"]] = np.nan
    message = fit(frame, "--drop-failed").stderr
    assert "'stages' is 1 or 2" in message
    filler = message.partition("say ")[2].partition(",")[0]
    assert fit(frame.drop(2), blank=filler).exit_code == 0
    assert record_of(bgasp.load("e.nc")).runs.X.shape == (17, 3)


def test_a_category_may_not_apply_either():
    frame = RUNS.assign(cooler=[None, "air", "oil"] * 6)
    message = fit(frame, "--categorical cooler --drop-failed").stderr
    assert "'cooler' has no value exactly where 'stages' is 1" in message


def test_a_good_run_that_lacks_an_input_is_not_called_failed():
    frame = RUNS.copy()
    frame.loc[[0, 4], "ratio"] = np.nan
    refused, fitted = fit(frame), fit(frame, "--drop-failed")
    assert "lines 2 and 6: a value of 'ratio' is missing or infinite; fill it in" in refused.stderr
    assert "Left out 2 runs with outputs but no value of 'ratio': 1 and 5." in fitted.stderr
    assert "failed run" not in refused.stderr + fitted.stderr + fitted.stdout
    assert len(record_of(bgasp.load("e.nc")).runs.X) == 16


def test_failed_runs_may_lack_inputs_at_one_level():
    frame = RUNS.copy()
    frame.loc[frame["stages"] == 1, ["ratio", "y"]] = np.nan
    assert "--drop-failed" in fit(frame).stderr
    assert "Left out 6 failed runs" in fit(frame, "--drop-failed").stdout


@pytest.mark.parametrize(
    ("level", "hints"), [("none", 1), ("None", 1), ("-", 1), ("", 0), ("NA", 0)]
)
def test_a_level_may_be_a_word_for_nothing(level, hints):
    RUNS.assign(lining=[level, "felt"] * 9).to_csv("runs.csv", index=False)
    assert read("runs.csv").notes[0].count("add --categorical lining") == hints


def test_a_cell_that_is_only_shown_as_a_percentage_keeps_its_value():
    book = openpyxl.load_workbook(workbook(runs=[["share", "y"], [0.15, 1], [0.4, 3]]))
    for cell in book["runs"]["A"]:
        cell.number_format = "0%"
    book.save("runs.xlsx")
    assert read("runs.xlsx").X["share"].tolist() == [0.15, 0.4]


@pytest.mark.parametrize(
    ("labels", "hidden"),
    [
        ("0070 #3 q", None),
        ("#3 0070 q", None),
        ("q 70 #3", None),
        ("0070 0071 #3 0072", None),
        ("0070 #0071 0072", "#0071"),
        ("1 #2 3 4 base", "#2"),
    ],
)
def test_predict_keeps_a_marked_label_that_is_unlike_the_others(labels, hidden):
    mode(RUNS[["x", "ratio"]], RUNS["y"]).save("e.nc")
    labels = labels.split()
    points = RUNS[["x", "ratio"]][: len(labels)].set_axis(labels).rename_axis("part")
    points.to_csv("new.csv")
    rows = run("predict", "e.nc", "new.csv").stdout.splitlines()[1:]
    assert [row.partition(",")[0] for row in rows] == [each for each in labels if each != hidden]
