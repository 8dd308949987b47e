"""What stands above the header, and the flag that says where the header is."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bgasp._cli.dialect import Dialect
from bgasp._cli.tables.roles import read_runs
from tests.cli.tables.test_table_formats import read, values, workbook
from tests.cli.tables.test_table_structure import NAMES, RUNS, aligned, csv
from tests.cli.test_cli import run
from tests.cli.test_help import COMMANDS
from tests.support import mode

ROWS = RUNS.tolist()
LISTED = [[f"setting{i}", i, i / 2] for i in range(20)]
"""A preamble that is longer than the runs, which no rule skips."""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="runs.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def settings(width, rows=1):
    return [[f"limit{j}" for j in range(width)], *[range(-5, width - 5)] * rows]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("width", [1, 2, 3, 4, 9])
@pytest.mark.parametrize("rows", [1, 3])
def test_a_short_table_above_the_runs_is_skipped_with_a_note(separator, width, rows):
    text = csv(["Sweep"], *settings(width, rows), NAMES, *ROWS, separator=separator)
    runs = read(saved(text))
    assert (list(runs.X), values(runs)) == (["a", "b"], ROWS)
    assert f"numbers above the header, which is line {rows + 3}." in runs.notes[0]


def test_settings_are_skipped_in_a_sheet_and_in_a_file_of_inputs():
    assert values(read(workbook(runs=[*map(list, settings(3)), [], NAMES, *ROWS]))) == ROWS
    saved(csv(["y"], *RUNS[:, 2:]), "y.csv")
    text = csv(*settings(2), NAMES[:2], *RUNS[:, :2])
    assert values(read(saved(text), outputs_from=Path("y.csv"))) == ROWS


@pytest.mark.parametrize("middle", [NAMES, ["solver", "was", "restarted"], ["m", "Pa", "s"]])
@pytest.mark.parametrize("row", [1, 2])
def test_text_among_the_first_runs_starts_no_new_table(middle, row):
    assert values(read(saved(csv(NAMES, *ROWS[:row], middle, *ROWS[row:])))) == ROWS


def test_a_repeated_header_never_makes_a_preamble_of_the_runs_above_it():
    text = "E = 2.1 nu = 0.3\n# " + csv(NAMES, ROWS[0], NAMES, *ROWS[1:], separator=" ")
    with pytest.raises(ValueError, match="--header"):
        read(saved(text))
    assert values(read("runs.csv", header=2)) == ROWS


def test_a_setting_named_like_an_output_is_no_header():
    runs = read(saved(csv(["y", 3.5], NAMES[1:], *RUNS[:, 1:])))
    assert (list(runs.X), values(runs)) == (["b"], RUNS[:, 1:].tolist())


def test_a_labelled_first_run_that_failed_is_no_row_of_units():
    text = csv(["case", "b", "y"], ["one", 2.5, "FAILED"], *(["next", *row[1:]] for row in ROWS))
    with pytest.raises(ValueError, match="line 2: 'FAILED' in column 'y'"):
        read(saved(text))


def test_a_second_header_in_another_order_is_refused():
    text = csv(NAMES, *ROWS[:4], NAMES[::-1], *RUNS[4:, ::-1])
    with pytest.raises(ValueError, match=r"line 6 has names of line 1 in other columns.*--header"):
        read(saved(text))


def test_shuffled_run_numbers_in_brackets_label_the_runs():
    order = np.random.default_rng(0).permutation(12) + 1
    runs = read(saved(csv(["[run number]", *NAMES], *zip(order, *RUNS.T, strict=True))))
    assert (list(runs.X), list(runs.X.index), values(runs)) == (["a", "b"], order.tolist(), ROWS)


@pytest.mark.parametrize("rule", [[], [["-" * 9] * 3], [["=" * 40]]])
def test_numbers_in_a_title_make_no_columns(rule):
    title = " Beam 3 of 8\n\n E =  210.0  nu = 0.30   rho = 7.8 e 3   T = 20.0\n\n"
    text = title + aligned([NAMES, *rule, *ROWS], ">")
    for inputs in ([], ["a", "b"]):
        runs = read(saved(text), inputs=inputs)
        assert (list(runs.X), values(runs)) == (["a", "b"], ROWS)


@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize("mark", ["", "# "])
def test_the_flag_names_the_header(separator, mark):
    above = csv(["key", "low", "high"], *LISTED, separator=separator) + "\n"
    text = above + mark + csv(NAMES, ["m", "Pa", "s"], *ROWS, separator=separator)
    with pytest.raises(ValueError, match="--header"):
        read(saved(text))
    runs = read(saved('"An open quote\n' + text), header=24)
    assert (list(runs.X), values(runs)) == (["a", "b"], ROWS)


def test_the_flag_counts_a_sheets_rows():
    name = workbook(about=[["version", 2]], runs=[[], *LISTED, [], NAMES, *ROWS])
    assert values(read(name, header=23)) == ROWS


def test_the_flag_may_name_a_row_of_numbers():
    runs = read(saved(csv([400, 450, 500], *ROWS)), "500", header=1)
    assert (list(runs.X), values(runs)) == (["400", "450"], ROWS)
    assert "Took the numbers on line 1 as the columns' names." in runs.notes


def test_line_0_means_that_there_is_no_header():
    assert values(read(saved("# three quick runs\n" + csv(*ROWS, separator=" ")), "runs")) == ROWS
    assert values(read("runs.csv", "column3", header=0)) == ROWS
    saved(csv([0.5, "lost", "FAILED"], *ROWS))
    runs = read_runs(Path("runs.csv"), Dialect(header=0), ["column3"], [], [], None)
    np.testing.assert_equal(values(runs), [[0.5, np.nan, np.nan], *ROWS])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (-1, "--header must be a line counted from 1, or 0"),
        (2, "--header 2 names an empty line"),
        (1, "more values than the header on line 1"),
        (4, "has no column 'y'.*Line 4 was taken as the header"),
        (15, "no rows of numbers below line 15"),
        (10**12, "is past its end"),
        (0, "has no column 'y'.*No line was taken as the header"),
    ],
)
def test_a_wrong_line_is_refused(line, message):
    with pytest.raises(ValueError, match=message):
        read(saved("Title\n\n" + csv(NAMES, *ROWS)), header=line)


def test_parquet_has_its_names_on_line_1():
    pd.DataFrame(RUNS, columns=NAMES).to_parquet("runs.parquet")
    assert values(read("runs.parquet", header=1)) == ROWS
    with pytest.raises(ValueError, match="a Parquet file names its own columns"):
        read("runs.parquet", header=0)


def test_every_command_that_reads_a_table_has_the_flag():
    for command in COMMANDS.values():
        names = {each.name for each in command.params}
        assert ("header" in names) == ("sheet" in names)


@pytest.mark.parametrize(
    "command",
    [
        "fit {} -o y --method map --kernel matern52",
        "predict e.nc {}",
        "validate e.nc {}",
        "report e.nc {} --save r.html",
        "coverage {} -o y",
        "suggest e.nc --candidates {}",
        "calibrate e.nc {} --noise-sd 1",
        "propagate e.nc {}",
    ],
)
def test_every_command_passes_the_flag_on(command):
    mode(pd.DataFrame(RUNS[:, :2], columns=NAMES[:2]), pd.Series(RUNS[:, 2], name="y")).save("e.nc")
    result = run(*command.format(saved(csv(NAMES, *ROWS))).split(), "--header", "99")
    assert (result.exit_code, result.stderr) == (
        1,
        "error: runs.csv: --header 99 is past its end\n",
    )


def test_two_files_share_one_line_or_have_one_each():
    def fit(flags):
        return run(*f"fit {flags} -o y --method map --kernel matern52".split())

    expected = fit(saved(csv(NAMES, *ROWS))).stdout
    saved(csv(*LISTED, NAMES[:2], *RUNS[:, :2]), "x.csv")
    saved(csv(*LISTED, ["y"], *RUNS[:, 2:]), "y.csv")
    saved(csv(["y"], *RUNS[:, 2:]), "plain.csv")
    assert fit("x.csv --outputs-from y.csv --header 21").stdout == expected != ""
    assert fit("x.csv --outputs-from plain.csv --header 21 --header 1").stdout == expected
    assert "there is no --outputs-from" in fit("runs.csv --header 1 --header 1").stderr
    assert "once, or twice" in fit("x.csv --outputs-from y.csv" + " --header 1" * 3).stderr
