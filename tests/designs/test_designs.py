import io
import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist

from bgasp import GaSP, designs
from tests import support
from tests.cli.test_cli import run
from tests.support import PAPERS, cube

LATTICES = PAPERS["pistone_vicario"]["cases"]
CRITERIA = {
    designs.maximin: lambda X: -pdist(X).min(),
    designs.audze_eglais: lambda X: (1 / pdist(X) ** 2).sum(),
    designs.max_projection: lambda X: (1 / pdist(X, lambda a, b: np.prod(a - b) ** 2)).sum(),
}
BOUNDS = {"rw": (0.05, 0.15), "r": (100, 50_000)}
pytestmark = pytest.mark.floors


@given(st.sampled_from(list(CRITERIA)), st.integers(1, 40), st.integers(1, 5), st.booleans())
def test_every_search_returns_a_reproducible_latin_hypercube(make, n, d, ends):
    X = make(n, d, 3, ends=ends, effort=0.002)
    levels = np.linspace(0, 1, n) if ends and n > 1 else (np.arange(n) + 0.5) / n
    assert np.sort(X, axis=0) == pytest.approx(np.tile(levels[:, None], d))
    assert np.array_equal(X, make(n, d, 3, ends=ends, effort=0.002))


@pytest.mark.parametrize("make", CRITERIA, ids=lambda make: make.__name__)
@pytest.mark.parametrize(("n", "d"), [(7, 2), (4, 3)])
def test_a_search_finds_the_optimum_of_a_full_enumeration(make, n, d):
    everything = designs.lattice_hypercubes(n, d).values()
    best = min(CRITERIA[make]((each - 0.5) / n) for each in everything)
    assert CRITERIA[make](make(n, d, 0)) == pytest.approx(best)


@pytest.mark.parametrize(
    ("n", "d", "record"), [(30, 2, 29), (50, 2, 52), (30, 3, 109), (40, 8, 1459)]
)
def test_maximin_comes_close_to_the_best_known(n, d, record):
    assert pdist(n * designs.maximin(n, d, 1)).min() >= 0.96 * record**0.5


def test_the_form_of_the_inputs_decides_the_result():
    unit, frame = (designs.latin_hypercube(9, each, 1, ends=True) for each in (2, BOUNDS))
    assert frame["r"].to_numpy() == pytest.approx(100 + 49_900 * unit[:, 1])
    logged = designs.latin_hypercube(9, list(BOUNDS.values()), 1, ends=True, log=[1])
    assert logged[:, 1] == pytest.approx(100 * 500 ** unit[:, 1])
    assert (logged[:, 1].min(), logged[:, 1].max()) == BOUNDS["r"]
    assert not np.array_equal(designs.sobol(10, 2), designs.sobol(10, 2))


@pytest.mark.parametrize("case", PAPERS["mucm"]["beta_transform"]["values"], ids=lambda c: c["a"])
def test_the_beta_transform_has_its_golden_values(case):
    expected = np.array([case["z_at_0_1"], case["z_at_0_25"]])
    assert designs.beta_transform([0.1, 0.25], case["a"]) == pytest.approx(expected, rel=1e-9)
    frame = pd.DataFrame({"id": ["a", "b"], "x": [3, 4.5]}, index=[7, 8])
    moved = designs.beta_transform(frame, case["a"], {"x": (2, 12)})
    pd.testing.assert_frame_equal(moved, frame.assign(x=2 + 10 * expected))


def test_scores_equal_brute_force():
    X, grid = cube(9, 2), np.array(list(itertools.product(np.linspace(0, 1, 401), repeat=2)))
    found, middle = designs.scores(X, model=GaSP(ranges=0.4)), cube(3000, 2, seed=1)
    R, r = (support.correlation(A, X, 0.4) for A in (X, middle))
    spread = support.kriging(R, r, np.ones((9, 1)), np.ones((3000, 1)), X[:, 0])[1]
    assert found["separation"] == pytest.approx(pdist(X).min())
    assert found["minimax"] == pytest.approx(cdist(grid, X).min(axis=1).max(), abs=2e-3)
    assert found["total_mspe"] == pytest.approx(spread.mean(), rel=0.03)
    assert found["entropy"] == pytest.approx(np.linalg.slogdet(R)[1])
    scaled = designs.scores(X * [10, 1] + 5, [(5, 15), (5, 6)], model=GaSP(ranges=[4, 0.4]))
    pd.testing.assert_series_equal(scaled, found)


def test_a_subset_is_the_best_of_all_subsets():
    candidates = np.vstack([cube(14, 2), [[0, 0], [1, 1]]])
    best = max(pdist(candidates[list(rows)]).min() for rows in itertools.combinations(range(16), 5))
    chosen = designs.maximin_subset(candidates * [1, 1e6], 5, seed=0)
    assert pdist(candidates[chosen]).min() == pytest.approx(best)
    assert designs.maximin_subset(np.zeros((4, 2)), 3, seed=0).size == 3


def test_an_extension_keeps_the_old_runs_and_fills_the_gaps():
    old = designs.maximin(15, BOUNDS, 0, log="r", effort=0.1)
    both = designs.extend(old.assign(y=1.0), 15, BOUNDS, 0, log="r", effort=0.3)
    pd.testing.assert_frame_equal(both[:15], old)
    fresh = designs.maximin(30, 2, 0, effort=0.1)
    assert designs.scores(both, BOUNDS, log="r")["separation"] > 0.65 * pdist(fresh).min()
    assert both.nunique().tolist() == [30, 30]


@pytest.mark.slow
@pytest.mark.parametrize("case", LATTICES, ids=lambda c: f"{c['levels']}-{c['factors']}")
def test_lattices_have_the_golden_classes(case):
    size = case["levels"], case["factors"]
    classes = designs.lattice_classes(*size)
    assert (len(classes), classes["size"].sum()) == (case["tmspe_classes"], case["designs"])
    assert len(designs.lattice_classes(*size, by="determinant")) == case["determinant_classes"]
    ranked = designs.rank_classes(classes, Fraction(1, 2))
    for row, golden in ((0, case["best_at_half"]), (-1, case["worst_at_half"])):
        assert golden["design"] in ranked["members"].iloc[row]
        assert ranked["value"].iloc[row] == sympy.Rational(golden["exact"])


@pytest.mark.parametrize("case", [case for case in LATTICES if "classes" in case], ids=["3", "4"])
def test_lattice_criteria_are_the_golden_functions(case):
    classes = designs.lattice_classes(case["levels"], case["factors"])
    limit = designs.rank_classes(classes, 1)
    assert list(limit.index) == list(designs.rank_classes(classes, 1 - 1e-9).index)
    for golden in case["classes"]:
        name = golden["members"][0]
        assert classes["members"][name] == golden["members"]
        assert limit["value"][name] == sympy.Rational(golden["limit_tmspe_over_1_minus_t"])
        for key, function in designs.lattice_criteria(name).items():
            assert sympy.cancel(function - sympy.sympify(golden[key])) == 0


def test_floating_point_scores_agree_with_the_exact_ones():
    lattice, model = (
        list(itertools.product(range(1, 5), repeat=2)),
        GaSP(kernel="exponential", ranges=1 / np.log(2)),
    )
    design = designs.lattice_hypercubes(4, 2)["2413"]
    found = designs.scores(design, [(1, 4)] * 2, model=model, points=lattice)
    assert found["total_mspe"] == pytest.approx(7245 / 832, rel=1e-12)
    assert np.exp(found["entropy"]) == pytest.approx(61425 / 65536, rel=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: designs.maximin(0, 2), "n must be a whole number of at least 1"),
        (lambda: designs.maximin(5, {"a": (2, 1)}), "the bounds of a must be a pair"),
        (lambda: designs.maximin(5, (0, 1)), "the bounds of x1 must be a pair"),
        (lambda: designs.maximin(5, 2, log=[0]), "log scale needs positive bounds"),
        (lambda: designs.maximin(5, BOUNDS, log="R2"), "log must list names"),
        (lambda: designs.maximin(10**6, 2), "of memory.*use designs.sobol"),
        (lambda: designs.beta_transform([0.5, 2], 0), r"outside \(0, 1\); give the bounds"),
        (lambda: designs.maximin_subset([1, 2], 3), "cannot choose 3 of 2"),
        (lambda: designs.scores(cube(5, 2), model=GaSP()), "fixed ranges"),
        (lambda: designs.lattice_classes(6, 3), "518,400 Latin hypercubes"),
        (lambda: designs.lattice_classes(10**9, 2), "would not finish"),
        (lambda: designs.lattice_criteria("1224"), "must be a Latin hypercube"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_command_prints_the_librarys_design():
    result = run("design", "-n", "8", "rw=0.05:0.15", "r=100:5e4:log", "--beta", "0.5")
    seed = int(result.stderr.split()[2])
    expected = designs.beta_transform(
        designs.maximin(8, BOUNDS, seed, log="r"), 0.5, BOUNDS, log="r"
    )
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(result.stdout)), expected)
    assert run("design", "-n", "2", "=a=-1:1", "--ends", "--seed", "0").stdout.startswith("'=a\n")
    assert "must look like rw=" in run("design", "-n", "8", "rw=1").stderr
