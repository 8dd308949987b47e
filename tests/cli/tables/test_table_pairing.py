"""Labels align two files' rows only if both have them. Otherwise position does."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bgasp._cli.dialect import Dialect
from bgasp._cli.tables.roles import read_runs
from tests.cli.tables.test_table_formats import two_files, values
from tests.cli.tables.test_table_structure import GRID, NAMES, RUNS
from tests.cli.test_cli import run, table
from tests.support import mode

FRAME = pd.DataFrame(RUNS, columns=NAMES).assign(variance=np.arange(1, 13) / 100)
ORDER = np.random.default_rng(1).permutation(12)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shuffled_files(labelled):
    """Write shuffled inputs, and outputs in another order only if both files have labels."""
    inputs = FRAME.iloc[ORDER].rename_axis("run")
    outputs = inputs[::-1] if labelled == "xy" else inputs
    inputs[["a", "b"]].to_csv("x.csv", index="x" in labelled)
    outputs[["y", "variance"]].to_csv("y.csv", index="y" in labelled)
    inputs.to_csv("both.csv", index=False)


@pytest.mark.parametrize("labelled", ["xy", "x", "y", ""])
def test_outputs_and_noise_stay_with_their_inputs(labelled):
    shuffled_files(labelled)
    runs = read_runs(Path("x.csv"), Dialect(), ["y"], [], ["variance"], "mend", Path("y.csv"))
    assert np.c_[runs.X, runs.y, runs.noise].tolist() == FRAME.to_numpy()[ORDER].tolist()
    assert runs.X.index.equals(runs.y.index)


@pytest.mark.parametrize("labelled", ["xy", "x", "y", ""])
def test_validation_pairs_rows_as_a_fit_does(labelled):
    shuffled_files(labelled)
    mode(FRAME[["a", "b"]] + 0.5, FRAME["y"]).save("e.nc")
    two = table(run("validate", "e.nc", "x.csv", "--outputs-from", "y.csv", "--csv"))
    pd.testing.assert_frame_equal(two, table(run("validate", "e.nc", "both.csv", "--csv")))


def test_run_numbers_do_not_part_observations_from_their_inputs(monkeypatch):
    def calibrate(emulator, observed, priors, at, **options):
        assert at.index.equals(observed.index)
        raise ValueError(np.c_[at, observed].tolist())

    mode(FRAME[["a", "b"]], FRAME["y"]).save("e.nc")
    monkeypatch.setattr("bgasp.calibrate", calibrate)
    FRAME.iloc[ORDER][["a", "y"]].rename_axis("run").to_csv("seen.csv")
    result = run("calibrate", "e.nc", "seen.csv", "--noise-sd", "1")
    assert str(RUNS[ORDER][:, [0, 2]].tolist()) in result.stderr


def with_labels(labels, rows=RUNS, order=slice(None), name="member_name"):
    frame = pd.DataFrame(rows, columns=NAMES)
    frame.insert(0, name, labels)
    return two_files(frame[[name, "a", "b"]], frame[[name, "y"]].iloc[order])


@pytest.mark.parametrize("order", [slice(None), ORDER])
@pytest.mark.parametrize("name", ["member_name", "run"])
@pytest.mark.parametrize(
    "labels",
    [
        [*range(11), "control"],
        ["control", *range(0, 50, 5), "best"],
        [*(f"case {i}" for i in range(11)), "control"],
        range(12),
    ],
)
def test_a_label_that_both_files_have_is_a_label(labels, name, order):
    runs = with_labels(labels, order=order, name=name)
    assert (list(runs.X), values(runs)) == (["a", "b"], RUNS.tolist())


def test_a_shared_label_may_name_the_centre_of_a_design():
    rows = np.c_[GRID, GRID[:, 0] ** 3 + GRID[:, 1] ** 2]
    assert values(with_labels([*range(8), "control"], rows)) == rows.tolist()


def test_a_summary_in_both_files_is_still_no_run():
    rows = np.r_[RUNS, [RUNS.mean(axis=0), RUNS.std(axis=0)]]
    labels = [*range(11), "control", "mean", "sd"]
    assert values(with_labels(labels, rows)) == RUNS.tolist()


def test_an_input_that_both_files_hold_stays_an_input():
    frame = FRAME[NAMES].assign(b=np.arange(1, 13))
    assert list(two_files(frame[["a", "b"]].iloc[ORDER], frame).X) == ["a", "b"]
    assert list(two_files(frame[["b"]], frame[["b", "y"]][::-1]).X) == ["b"]


@pytest.mark.parametrize(
    ("left", "right", "message"),
    [
        ("uvwx", "uwvz", "x.csv, line 5: run 'x' is in only one of columns 'run' of x.csv and"),
        ("uvww", "uwvz", "y.csv, line 5: run 'z' is in only one"),
        ("uvww", "wwvu", "labels repeat in columns 'run' of x.csv and 'run' of y.csv"),
    ],
)
def test_labels_that_do_not_align_are_refused_by_line(left, right, message):
    inputs, outputs = FRAME[["a", "b"]][:4], FRAME[["y"]][:4]
    with pytest.raises(ValueError, match=message):
        two_files(inputs.assign(run=list(left)), outputs.assign(run=list(right)))
