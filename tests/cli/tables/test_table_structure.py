"""Comments, alignment, units, labels and summary rows: what could be misread in silence."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgasp._cli.dialect import Dialect
from bgasp._cli.tables.roles import read_runs

RUNS = (np.random.default_rng(3).random((12, 3)) * [40, 900, 7] + [-9, 100, 1]).round(2)
NAMES = ["a", "b", "y"]
NUMBERS = [str(i) for i in range(1, 13)]
CASES = [f"case {i}" for i in NUMBERS]
WORDS = [letter * 3 for letter in "abcdefghijkl"]
GRID = np.array(list(itertools.product([1.0, 2, 3], [10.0, 20, 30])))[[0, 1, 2, 3, 5, 6, 7, 8, 4]]


def csv(*rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def aligned(rows, side="<"):
    return "".join("".join(f"{cell!s:{side}14}" for cell in row) + "\n" for row in rows)


def labelled(labels, runs=RUNS, name="run"):
    return csv([name, *NAMES], *([label, *row] for label, row in zip(labels, runs, strict=True)))


def with_cell(row, column, cell):
    rows = RUNS.tolist()
    rows[row][column] = cell
    return rows


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "runs.txt"

    def read(text, inputs=(), gaps="see --drop-failed"):
        path.write_text(text, encoding="utf-8")
        return read_runs(path, Dialect(), ["y"], inputs, [], gaps)

    return read


def values(runs):
    return np.c_[runs.X, runs.y].tolist()


@pytest.mark.parametrize("separator", [",", "\t", " ", "    "])
@pytest.mark.parametrize("mark", ["% ", "%", "# ", "## ", "! ", "// "])
@pytest.mark.parametrize("below", [[], [["m", "Pa", "m/s"]], [["---"] * 3], [[1, 2, 3]]])
def test_a_comment_names_the_columns(read, separator, mark, below):
    comments = [["Model: y, by version 6.1"], NAMES, *below]
    head = "".join(mark + csv(row, separator=separator) for row in comments)
    runs = read(head + csv(*RUNS, separator=separator))
    assert (list(runs.X), values(runs)) == (["a", "b"], RUNS.tolist())


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("% a (deg C)  b (Pa)  y (m/s)", ["a (deg C)", "b (Pa)"]),
        ("# a [K] b [Pa] y [m]", ["a [K]", "b [Pa]"]),
        ("inlet a   b   y", ["inlet a", "b"]),
        ('"inlet a" b y', ["inlet a", "b"]),
        ("# Columns: a b y", ["a", "b"]),
        ("; a b y", ["a", "b"]),
        ('VARIABLES = "a" "b" "y"', ["a", "b"]),
    ],
)
@pytest.mark.parametrize("separator", [" ", "   "])
def test_a_name_may_hold_a_space(read, header, names, separator):
    runs = read(header + "\n" + csv(*RUNS, separator=separator))
    assert (list(runs.X), values(runs)) == (names, RUNS.tolist())


def test_remarks_do_not_hide_a_space_in_a_name(read):
    rows = [["inlet a", "y", "b", "status"], *([a, y, b, "went well"] for a, b, y in RUNS)]
    assert values(read(aligned(rows))) == RUNS.tolist()


@pytest.mark.parametrize("write", [aligned, lambda rows: csv(*rows, separator="\t")])
def test_a_space_in_a_cell_is_not_taken_for_row_names(read, write):
    rows = (
        [i, case, f"{a} K", b, y] for i, case, (a, b, y) in zip(NUMBERS, CASES, RUNS, strict=True)
    )
    runs = read(write([["run", "case", *NAMES], *rows]))
    assert (list(runs.X), values(runs)) == (["a", "b"], RUNS.tolist())
    runs = read(write([["run", "name", *NAMES], *np.c_[NUMBERS, CASES, RUNS]]))
    assert (list(runs.X), values(runs)) == (["a", "b"], RUNS.tolist())


def test_a_name_may_stand_over_a_blank_last_column(read):
    assert values(read(aligned([[*NAMES, "remark"], *RUNS]))) == RUNS.tolist()


def test_labels_with_letters_are_not_mixed_units(read):
    labels = [f"{i // 2}{'ab'[i % 2]}" for i in range(12)]
    assert values(read(labelled(labels, name="variant"))) == RUNS.tolist()


def test_a_mark_stays_in_a_name_that_is_asked_for(read):
    assert list(read(csv(["%RH", "b", "y"], *RUNS), ["%RH"]).X) == ["%RH"]


@given(st.integers(0, 11), st.integers(0, 2), st.sampled_from("<>"))
def test_a_blank_cell_in_aligned_columns_stays_in_its_column(read, row, column, side):
    text = aligned([NAMES, *with_cell(row, column, "")], side)
    np.testing.assert_equal(values(read(text, gaps=None)), with_cell(row, column, np.nan))
    with pytest.raises(ValueError, match=f"line {row + 2}: a value of '{NAMES[column]}'"):
        read(text)


def test_a_short_row_that_does_not_line_up_is_never_guessed_at(read):
    text = csv(["a", "y", "b"], *with_cell(4, 1, ""), separator=" ")
    with pytest.raises(ValueError, match="line 6: there are too few values"):
        read(text, ["a"])
    assert np.isnan(read(text, ["a"], None).y.iloc[4])


def test_a_label_may_start_like_a_comment(read):
    for labels in ([*CASES[:3], "#4 again", *CASES[4:]], [f"#{i}" for i in NUMBERS]):
        assert values(read(labelled(labels))) == RUNS.tolist()


@pytest.mark.parametrize(
    ("labels", "mark"), [(CASES, "#"), (WORDS, "# "), (NUMBERS, "#"), (NUMBERS, "%")]
)
def test_a_run_that_is_commented_out_is_skipped_with_a_note(read, labels, mark):
    runs = read(labelled([mark + labels[0], *labels[1:]]))
    assert values(runs) == RUNS[1:].tolist()
    assert "Skipped line 2: commented out." in runs.notes


@pytest.mark.parametrize("form", ["{}%", "{} Pa", "{}m/s", "{} °C", "{} kg/m^3", "${}", "{} N m"])
def test_one_unit_on_a_whole_column_is_taken_off(read, form):
    runs = read(csv(NAMES, *([a, form.format(b), y] for a, b, y in RUNS)))
    assert values(runs) == RUNS.tolist()
    assert f"Read 'b' in units of {form.format('').strip()}, without converting." in runs.notes


def test_units_may_follow_every_number_and_a_decimal_comma(read):
    rows = ([f"{value} K".replace(".", ",") for value in row] for row in RUNS)
    assert values(read(csv(NAMES, *rows, separator=";"))) == RUNS.tolist()


@pytest.mark.parametrize("odd", ["3 kPa", "3"])
def test_mixed_units_are_refused_only_if_the_column_is_used(read, odd):
    text = csv(NAMES, *([a, f"{b} Pa", y] for a, b, y in RUNS), [1, odd, 2])
    with pytest.raises(ValueError, match=f"line 14: '{odd}' in column 'b' is not in the unit of"):
        read(text)
    assert read(text, ["a"]).X.shape == (13, 1)


@pytest.mark.parametrize("row", [0, 5, 11])
@pytest.mark.parametrize("word", ["FAILED", "échec", "error 137"])
def test_a_word_in_place_of_an_output_is_a_failed_run(read, row, word):
    text = csv(NAMES, *with_cell(row, 2, word))
    np.testing.assert_equal(values(read(text, gaps=None)), with_cell(row, 2, np.nan))
    with pytest.raises(ValueError, match=f"line {row + 2}: '{word}'.*--drop-failed"):
        read(text)


def test_a_mistyped_number_is_not_a_failed_run(read):
    with pytest.raises(ValueError, match=r"line 5: '1O\.5'"):
        read(csv(NAMES, *with_cell(3, 2, "1O.5")), gaps=None)


@pytest.mark.parametrize(
    ("name", "labels", "is_input"),
    [
        ("Id", [3, -8, 0, 12, 0, 40, -2, 7, 7, 25, 31, 9], True),
        ("Id", [*range(12, 6, -1), *range(1, 7)], False),
        ("job_id", [48211 + 7 * i for i in range(12)], False),
        ("%eval_id", NUMBERS, False),
        ("", [90, 3, 41, 7, 66, 12, 5, 80, 33, 21, 2, 58], False),
    ],
)
def test_values_decide_whether_a_column_numbers_the_runs(read, name, labels, is_input):
    assert list(read(labelled(labels, name=name)).X) == [name] * is_input + ["a", "b"]


@pytest.mark.parametrize(
    ("name", "labels"),
    [("Id", range(0, 120, 10)), ("Id", [*range(6), *range(6)]), ("layers", NUMBERS)],
)
def test_a_column_that_may_be_an_input_is_never_dropped(read, name, labels):
    text = labelled(labels, name=name)
    with pytest.raises(ValueError, match=f"'{name}'.*name the inputs with --inputs"):
        read(text)
    assert read(text, [name]).X[name].tolist() == [float(label) for label in labels]


FOOTERS = {
    "german": [("Mittelwert", np.mean), ("Stabw.", np.std)],
    "japanese": [("合計", np.sum)],
    "bounds": [("мин", np.min), ("макс", np.max)],
    "one_unknown": [("Moyenne", np.mean), ("Écart", np.std), ("CV", lambda x, axis: x[0] / 7)],
}


@pytest.mark.parametrize("gap", ["", "\n"])
@pytest.mark.parametrize(
    ("footer", "labels"),
    [*itertools.product(FOOTERS, [NUMBERS, CASES]), ("german", WORDS), ("bounds", WORDS)],
)
def test_summary_rows_are_skipped_in_any_language(read, footer, labels, gap):
    rows = ([label, *each(RUNS, axis=0).round(2)] for label, each in FOOTERS[footer])
    runs = read(labelled(labels) + gap + csv(*rows))
    assert values(runs) == RUNS.tolist()
    assert "a summary of other rows" in runs.notes[0]


def test_summaries_above_and_among_the_runs_are_skipped(read):
    header, *rows = labelled(NUMBERS).splitlines(keepends=True)
    bounds = csv(["lo", *RUNS.min(axis=0)], ["hi", *RUNS.max(axis=0)])
    assert values(read("".join([header, bounds, *rows]))) == RUNS.tolist()
    groups = ("".join(rows[part]) + csv(["Σ", *RUNS[part].sum(axis=0)]) for part in np.s_[:5, 5:])
    text = header + "".join(groups)
    for total in ("", csv(["ΣΣ", *RUNS.sum(axis=0)])):
        assert values(read(text + total)) == RUNS.tolist()


@pytest.mark.parametrize("output", [GRID.sum(axis=1), GRID.prod(axis=1), GRID[:, 0] ** 2])
@pytest.mark.parametrize("labels", [None, NUMBERS[:9], CASES[:9], WORDS[:9]])
def test_the_centre_of_a_design_is_a_run(read, output, labels):
    runs = np.c_[GRID, output]
    text = labelled(labels, runs) if labels else csv(NAMES, *runs)
    assert values(read(text)) == runs.tolist()


@given(st.integers(0, 10**6), st.integers(4, 30), st.integers(0, 2), st.booleans())
def test_no_run_of_a_plain_table_is_dropped(read, seed, count, decimals, sweep):
    runs = (30 * np.random.default_rng(seed).random((count, 3))).round(decimals) + 0.5
    runs = np.sort(runs, axis=0) if sweep else runs
    assert values(read(csv(NAMES, *runs))) == runs.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (csv(NAMES, *RUNS, RUNS.mean(axis=0).round(2)), "line 14 equals the mean.*delete"),
        (labelled(NUMBERS) + "Mean,1,200,3\n", r"line 14 \(Mean\) has no run number"),
        (
            labelled([*NUMBERS[:8], "centre"], np.c_[GRID, GRID.sum(axis=1)]),
            r"line 10 \(centre\) equals the mean",
        ),
        (csv(["inlet", "a", "y", "b"], *RUNS, separator=" "), "4 names for 3 columns"),
        ("% inlet a y b\n" + csv(*RUNS, separator=" "), "4 names for 3 columns"),
        ('a,b,y,note\n1,2,3,"\n4,5,6,"\n7,8,9,x\n', "line 2 opens a quote"),
    ],
)
def test_what_could_be_read_two_ways_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
