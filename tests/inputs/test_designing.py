import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist

from bgasp import designs
from bgasp.inputs import Category, Integer
from tests.inputs.support import INPUTS, mixed_runs, simulator
from tests.support import cube, mode, quiet_fit

MAKERS = [designs.maximin, designs.audze_eglais, designs.max_projection, designs.latin_hypercube]


@given(st.sampled_from(MAKERS), st.integers(2, 25), st.integers(1, 7), st.booleans())
def test_each_input_is_stratified_by_its_own_distribution(make, n, levels, ends):
    inputs = {
        "load": stats.lognorm(0.5),
        "a": Category([*"abcdefg"[:levels]]),
        "k": Integer(-2, levels),
        "s": stats.Normal(mu=10, sigma=2),
    }
    X = make(n, inputs, 0, ends=ends, **{} if make is MAKERS[-1] else {"effort": 0.01})
    for name in ("load", "s"):
        assert np.sort(inputs[name].cdf(X[name])) == pytest.approx((np.arange(n) + 0.5) / n)
    assert np.ptp(X["a"].value_counts()) <= 1
    assert X["k"].dtype == np.int64
    assert np.ptp(np.bincount(X["k"] + 2, minlength=levels + 3)) <= 1


def test_probabilities_counts_and_log_scales_are_followed():
    inputs = {"a": Category([7, 3], [3, 1]), "k": Integer(1, 999), "c": stats.binom(2, 0.5)}
    X = designs.sobol(256, inputs, 0, log="k")
    assert X["a"].value_counts().to_dict() == {7: 192, 3: 64}
    assert X["c"].value_counts().to_dict() == {1: 128, 0: 64, 2: 64}
    assert (X["k"] < 23).mean() == pytest.approx(0.5, abs=0.01)


def test_each_level_gets_runs_that_are_spread_out():
    inputs = {"a": Category(["p", "q"]), "x": (0, 1), "z": (0, 1)}
    X = designs.maximin(20, inputs, 0, effort=0.2)
    assert min(pdist(own[["x", "z"]]).min() for _, own in X.groupby("a", observed=True)) > 0.22
    grid = designs.maximin(12, {"a": Category([*"pqr"]), "k": Integer(1, 4)}, 0)
    assert not grid.duplicated().any()


def test_extend_makes_up_for_the_levels_that_are_short():
    X = mixed_runs(12)[0].assign(wood=["oak"] * 6 + ["ash"] * 6)
    longer = designs.extend(X, 12, INPUTS, 0, effort=0.05)
    assert longer[:12].astype(object).equals(X.astype(object))
    assert longer["wood"].value_counts().tolist() == [6] * 4
    assert designs.beta_transform(longer, 0.0, INPUTS)["wood"].equals(longer["wood"])
    assert len(set(longer["wood"][designs.maximin_subset(longer, 8, 0)])) == 4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Integer(1, 2.5), "high must be a whole number"),
        (lambda: Integer(3, 1), "low <= high"),
        (lambda: Category("oak"), "list of one or more"),
        (lambda: Category(["a", "a"]), "must differ"),
        (lambda: Category(["a", None]), "text or a number"),
        (lambda: Category(["a", "b"], [1]), "for 2 levels"),
        (lambda: designs.sobol(4, {"a": ["oak", "ash"]}), "use bgasp.inputs.Category"),
        (lambda: designs.sobol(4, {"a": stats.norm(0, -1)}), "valid value"),
        (lambda: designs.sobol(4, {"a": stats.norm}), "valid value"),
        (lambda: designs.scores(mixed_runs(8)[0], INPUTS), "wood is a category"),
    ],
)
def test_a_wrong_description_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("criterion", ["variance", "improvement"])
def test_every_suggestion_can_be_run(emulator, criterion):
    X = emulator.suggest(4, criterion)
    assert X.dtypes.equals(mixed_runs(4)[0].dtypes)
    assert X["n"].between(1, 5).all()
    assert not X.duplicated().any()
    if criterion == "improvement":
        assert simulator(X).min() < mixed_runs()[1].min()
    narrow = emulator.suggest(2, criterion, bounds={"wood": Category(["pine"]), "n": (1.5, 3.5)})
    assert set(narrow["wood"]) == {"pine"}
    assert set(narrow["n"]) <= {2, 3}


def test_integer_makes_a_column_of_floats_whole_and_a_distribution_does_the_reverse():
    X = pd.DataFrame({"k": [1, 3, 4, 7, 9, 10]})
    found = mode(X * 1.0, np.sin(X["k"])).suggest(4, bounds={"k": Integer(1, 10)})
    assert sorted(found["k"]) == [2, 5, 6, 8]
    emulator = mode(X, np.sin(X["k"]))
    assert (emulator.suggest(2, bounds={"k": stats.uniform(1, 9)})["k"] % 1).all()
    for criterion in ("variance", "improvement"):
        with pytest.raises(ValueError, match="have not been run number 4"):
            emulator.suggest(5, criterion)


@pytest.mark.parametrize("criterion", ["variance", "improvement"])
def test_candidates_come_back_as_their_own_rows(emulator, criterion):
    allowed = designs.sobol(1500, INPUTS, 2).rename(lambda i: f"c{i}").assign(cost=1.0)
    allowed = pd.concat([mixed_runs()[0], allowed])
    chosen = emulator.suggest(3, criterion, candidates=allowed)
    assert chosen.equals(allowed.loc[chosen.index])
    assert chosen.index.is_unique
    assert (chosen["cost"] == 1).all()
    if criterion == "improvement":
        assert simulator(chosen).min() < simulator(allowed).quantile(0.005)
    with pytest.raises(ValueError, match="take the place of bounds"):
        emulator.suggest(candidates=allowed, bounds={"x": (0, 1)})


def test_the_candidate_in_the_widest_gap_lowers_the_variance_most():
    x = np.r_[np.linspace(0, 0.4, 6), 1.0]
    assert mode(x, np.sin(9 * x)).suggest(candidates=np.linspace(0, 1, 11)) == pytest.approx(
        0.7, abs=0.11
    )


@pytest.mark.parametrize("criterion", ["variance", "improvement"])
def test_a_tie_between_counts_is_kept_in_whole_numbers(criterion):
    counts = np.random.default_rng(0).multinomial(20, [1 / 3] * 3, 25)
    X = pd.DataFrame(counts, columns=[*"abc"]).assign(x=cube(25, 1))
    found = quiet_fit(X, np.sin(X["a"] / 4) * X["b"] + X["x"]).suggest(3, criterion)
    assert (found[[*"abc"]].dtypes == np.int64).all()
    assert found[[*"abc"]].sum(axis=1).tolist() == [20] * 3
