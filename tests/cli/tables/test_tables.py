import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgasp._cli.dialect import Dialect
from bgasp._cli.tables import body, cells
from bgasp._cli.tables.roles import read_runs

CLEAN = "Größe,b,y\n0.5,1200.25,3\n-1.5,7,4.5\n0.25,1e-3,-6\n2,8,7\n"
VALUES = np.loadtxt(io.StringIO(CLEAN), delimiter=",", skiprows=1)
HEADER, *ROWS = CLEAN.splitlines()


def lines(*parts):
    return "\n".join(parts) + "\n"


def numbered(header, separator=","):
    rows = (f'"{i}",{row}' for i, row in enumerate(ROWS, 1))
    return lines(header, *rows).replace(",", separator)


SAME = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16_without_a_mark": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "windows_lines": CLEAN.replace("\n", "\r\n"),
    "old_mac_lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "  " + CLEAN.replace(",", "   ").replace("\n", "\n  "),
    "padded": CLEAN.replace(",", " , "),
    "decimal_commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal_commas_and_spaces": CLEAN.replace(",", " ").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "quoted_thousands": CLEAN.replace("1200.25", '"1,200.25"'),
    "fortran": CLEAN.replace("1200.25", "1.20025D+03").replace("e-3", "d-3"),
    "minus_sign": CLEAN.replace("-1.5", "−1.5"),
    "title": 'Runs of 3 March, by "A"\n\n' + CLEAN,
    "metadata": "seed,42,\nmodel,v2,\n,,\n" + CLEAN,
    "comments": "# it's, a, \"comment, with, commas\n"
    + lines(HEADER, ROWS[0], "# 1,2,3", *ROWS[1:]),
    "commented_header": "# made by a script\n# " + CLEAN.replace(",", " "),
    "units": lines(HEADER, "m,kg,s", *ROWS),
    "empty_rows": lines("", HEADER, "", ROWS[0], ",,", " ", *ROWS[1:], ",,"),
    "trailing_separators": CLEAN.replace("\n", ",\n"),
    "repeated_header": lines(HEADER, *ROWS[:2], HEADER, *ROWS[2:]),
    "footer": CLEAN + "Exported by the solver\n",
    "totals": numbered("run," + HEADER) + "Total,1.25,1215.251,8.5\n",
    "capitals": CLEAN.replace("y", " Y"),
    "r_write_csv": numbered('"",' + HEADER),
    "r_write_table": numbered(HEADER, " "),
    "run_number": numbered("Run No.," + HEADER),
    "text_column": lines(HEADER + ",status", *(row + ",went well" for row in ROWS)),
}


@pytest.fixture
def read(tmp_path):
    def read(content, inputs=(), **dialect):
        path = tmp_path / "runs.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_runs(path, Dialect(**dialect), ["y"], inputs, [], "see --drop-failed")

    return read


def workbook(**sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, startrow=2, startcol=1)
    return file.getvalue()


@pytest.mark.parametrize("name", SAME)
def test_a_variant_reads_as_the_clean_file(read, name):
    runs = read(SAME[name])
    assert list(runs.X.columns) == ["Größe", "b"]
    assert np.array_equal(np.c_[runs.X, runs.y], VALUES)


def test_a_long_file_is_read_in_chunks_without_losing_rows(read, monkeypatch):
    monkeypatch.setattr(body, "_CHUNK_CELLS", 1)
    assert np.array_equal(read(lines(HEADER, *ROWS * 40)).y, np.tile(VALUES[:, 2], 40))
    with pytest.raises(ValueError, match="line 162: 'x' in column 'b'"):
        read(lines(HEADER, *ROWS * 40, "1,x,2"))


def test_a_workbook_reads_as_the_clean_file(read):
    frame = pd.read_csv(io.StringIO(CLEAN))
    runs = read(workbook(about=pd.DataFrame({"version": [1.5]}), runs=frame))
    assert np.array_equal(np.c_[runs.X, runs.y], VALUES)
    with pytest.raises(ValueError, match=r"sheets 'a' and 'b' all have runs.*--sheet"):
        read(workbook(a=frame, b=-frame))
    assert np.array_equal(read(workbook(a=frame, b=-frame), sheet="b").y, -VALUES[:, 2])


def test_what_is_left_out_is_said(read):
    assert "'Run No.' numbers the runs" in read(SAME["run_number"]).notes[0]
    assert "'status' holds text" in read(SAME["text_column"]).notes[0]
    assert "Skipped line 6" in read(SAME["totals"]).notes[0]
    assert "cp1252" in read(SAME["cp1252"]).notes[0]
    assert list(read(SAME["run_number"], ["run no.,b"]).X.columns) == ["Run No.", "b"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines(*ROWS), "which has no header row, has no column 'y'"),
        (CLEAN.replace("0.25,", "0.2x5,"), "line 4: '0.2x5' in column 'Größe' is not a number"),
        (CLEAN.replace("0.5,", "O.5,"), "line 2: 'O.5'"),
        (CLEAN.replace("4.5", "#DIV/0!"), "line 3: a value of 'y' is missing.*--drop-failed"),
        (CLEAN[:-3], "line 5: a value of 'y' is missing"),
        (CLEAN.replace("4.5", "4,5"), "line 3 has more values than the header"),
        (CLEAN.replace("4.5", '"4,5"'), "'4,5' in column 'y' is not a number; see --decimal"),
        ("a;y\n1,234;5\n2,500;6\n", "'2,500' could have a decimal mark.*--decimal"),
        (numbered("Lauf," + HEADER), "'Lauf' counts the rows.*--inputs"),
        (CLEAN.replace("b,", "y,"), "not clear which column"),
        (HEADER, "no rows of numbers"),
        (b"", "no rows of numbers"),
        (b"PK\x03\x04 and no more", "damaged workbook"),
        (b"\x89HDF\r\n\x1a\n", "such as a saved emulator"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_an_option_settles_an_unclear_mark(read):
    assert read("a;y\n1,234;5\n2,500;6\n", decimal=",").X["a"].tolist() == [1.234, 2.5]
    assert read("a;y\n1,234;5\n2,500;6\n", decimal=".").X["a"].tolist() == [1234, 2500]


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_is_read_back_to_the_last_digit(value):
    assert cells.to_number(repr(value), ".") == value
    assert cells.to_number(repr(value).replace(".", ","), ",") == value
