"""Workbooks, Parquet, gzip, very wide tables, and runs that lie in two files."""

import gzip
import io
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

from bgasp._base import limits
from bgasp._cli.dialect import Dialect
from bgasp._cli.tables import reading
from bgasp._cli.tables.roles import read_runs

RUNS = pd.DataFrame(np.random.default_rng(0).random((6, 3)), columns=["a", "b", "y"])
ROWS = [list(RUNS), *RUNS.to_numpy().round(3).tolist()]
ORDER = [3, 0, 5, 1, 4, 2]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, output="y", inputs=(), outputs_from=None, **dialect):
    return read_runs(Path(name), Dialect(**dialect), [output], inputs, [], "mend", outputs_from)


def values(runs):
    return np.c_[runs.X, runs.y].tolist()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "old" else "visible"
        for row in rows:
            sheet.append(row)
    book.save("runs.xlsx")
    return "runs.xlsx"


def archive(path, members):
    with zipfile.ZipFile(path, "w") as file:
        for name, content in members.items():
            file.writestr(name, content)


def with_results(name, result):
    with zipfile.ZipFile(name) as file:
        members = {each: file.read(each) for each in file.namelist()}
    for empty in (b"<v></v>", b"<v />", b"<v/>"):
        members = {each: data.replace(empty, result) for each, data in members.items()}
    archive(name, members)
    return name


def test_formulas_need_their_results():
    name = workbook(runs=[ROWS[0], *([a, "=A2*2", y] for a, _, y in ROWS[1:])])
    message = r"line 2: column 'b' has a formula.*recalculate and save"
    with pytest.raises(ValueError, match=message):
        read(name)
    assert list(read(name, inputs=["a"]).X) == ["a"]
    with pytest.raises(ValueError, match=message):
        read(with_results(name, b"<v>0</v>"))
    name = workbook(runs=[ROWS[0], *([a, "=A2*2", y] for a, _, y in ROWS[1:])])
    assert read(with_results(name, b"<v>2.5</v>")).X["b"].tolist() == [2.5] * 6
    with pytest.raises(ValueError, match="recalculate and save"):
        read(workbook(runs=[ROWS[0], ["=1", "=2", "=3"]]))


def test_a_hidden_sheet_is_read_only_by_name():
    name = workbook(old=[ROWS[0], [1.5, 2.5, 3], [4, 5, 6]], runs=ROWS)
    assert (values(read(name)), read(name).notes[0]) == (ROWS[1:], "Read sheet 'runs'.")
    assert values(read(name, sheet="old")) == [[1.5, 2.5, 3], [4, 5, 6]]
    with pytest.raises(ValueError, match=r"\(sheet 'runs'\) has no column 'y'"):
        read(workbook(old=ROWS, runs=[["a", "b", "z"], *ROWS[1:]]))


def test_a_workbooks_numbers_keep_their_names_and_ignore_the_decimal_mark():
    runs = read(workbook(runs=[["a", 0.1, "y"], [1.234, "2,5", 3], [4.5, 5, 6]]), decimal=",")
    assert (list(runs.X), values(runs)) == (["a", "0.1"], [[1.234, 2.5, 3], [4.5, 5, 6]])


def test_gzip_is_unpacked_within_the_limit(monkeypatch):
    RUNS.to_csv("runs.csv.gz")
    assert values(read("runs.csv.gz")) == RUNS.to_numpy().tolist()
    Path("cut.gz").write_bytes(Path("runs.csv.gz").read_bytes()[:-20])
    with pytest.raises(ValueError, match="damaged gzip file"):
        read("cut.gz")
    Path("large.gz").write_bytes(gzip.compress(b"1,2\n" * 10**4))
    monkeypatch.setattr(limits, "FILE_BYTES", 10**4)
    with pytest.raises(ValueError, match=r"the unpacked table holds.*past the limit"):
        read("large.gz")


def test_parquet_is_read_exactly_or_asks_for_its_extra(monkeypatch):
    RUNS.iloc[ORDER].set_axis(["0", "1", "2"], axis=1).to_parquet("runs.parquet")
    runs = read("runs.parquet", "2")
    assert (list(runs.X.index), values(runs)) == (ORDER, RUNS.to_numpy()[ORDER].tolist())
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ValueError, match=r"pip install 'bgasp\[parquet\]'"):
        read("runs.parquet")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.npy", lambda name: np.save(name, RUNS)),
        ("a.npz", lambda name: np.savez(name, X=RUNS)),
        ("a.mat", lambda name: scipy.io.savemat(name, {"X": RUNS.to_numpy()})),
        ("a.mat", lambda name: scipy.io.savemat(name, {"X": RUNS.to_numpy()}, format="4")),
        ("a.ods", lambda name: archive(name, {"mimetype": "", "content.xml": ""})),
        ("a.zip", lambda name: RUNS.to_csv(name)),
    ],
)
def test_a_format_that_is_not_read_is_named(name, write):
    write(name)
    with pytest.raises(ValueError, match=rf"it is .* \{name[1:]} "):
        read(name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("output", "excess"), [("y*", "200,001 outputs"), ("y0", "200,001 inputs")]
)
def test_a_table_that_is_too_wide_is_refused_before_its_rows_are_read(output, excess, monkeypatch):
    header = ",".join(["x", *(f"y{j}" for j in range(200_001))])
    Path("wide.csv").write_text(header + ("\n0.5" + ",1.5" * 200_001) * 5)
    monkeypatch.delattr(reading, "read_body")
    with pytest.raises(ValueError, match=f"{excess} are past the limit"):
        read("wide.csv", output)


def two_files(inputs, outputs):
    inputs.to_csv("x.csv", index=False)
    outputs.to_csv("y.csv", index=False)
    return read("x.csv", outputs_from=Path("y.csv"))


@pytest.mark.parametrize(
    ("left", "right", "labels"),
    [("run", "Run", range(6)), ("case", "id", range(1, 7)), ("name", "folder", list("uvwxyz"))],
)
def test_two_files_are_matched_by_label(left, right, labels):
    outputs = RUNS[["y"]].assign(**{right: labels}, seconds=3.5).iloc[ORDER]
    runs = two_files(RUNS[["a", "b"]].assign(**{left: labels}), outputs)
    assert values(runs) == RUNS.to_numpy().tolist()
    assert f"Matched the two files' rows by {left!r}." in runs.notes


def test_two_files_without_labels_are_paired_in_order(monkeypatch):
    assert values(two_files(RUNS[["a", "b"]], RUNS[["y"]])) == RUNS.to_numpy().tolist()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"1\n2\n3\n4\n5\n6\n")))
    assert read("x.csv", "column1", outputs_from=Path("-")).y.tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (RUNS[["y"]][:5], "x.csv has 6 runs but y.csv has 5"),
        (RUNS[["y"]].assign(run=range(6))[1:], r"has 5 \(in only one: 0\)"),
        (RUNS[["y"]].assign(run=range(1, 7)), "x.csv, line 2: run '0' is in only one"),
        (RUNS[["a", "y"]].iloc[ORDER], "'a' is .* on line 2 of x.csv but .* on line 2 of y.csv"),
    ],
)
def test_two_files_that_disagree_are_refused(outputs, message):
    with pytest.raises(ValueError, match=message):
        two_files(RUNS[["a", "b"]].assign(run=range(6)), outputs)
