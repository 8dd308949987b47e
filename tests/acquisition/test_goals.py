import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bgasp
from bgasp._acquisition.improvement import log_chance, log_expected_improvement
from bgasp._predictive.marginals import Components
from bgasp.goals import Accuracy, Exceedance, Match, Maximise, Minimise
from tests.cli.test_cli import run, table
from tests.support import ignore_concerns, mode, quiet_fit

pytestmark = ignore_concerns
BOX = {"width": (1, 3), "depth": (1, 3)}
LIGHTEST = Minimise("mass", subject_to={"stress": (None, 2)})


def beam(X):
    return pd.DataFrame(
        {"mass": X["width"] * X["depth"], "stress": 8 / X["width"] / X["depth"] ** 2}
    )


@pytest.fixture(scope="module")
def emulator():
    X = bgasp.designs.maximin(12, BOX, seed=0)
    return quiet_fit(X, beam(X))


def standard(df):
    return Components.plain(np.zeros((1, 1, 1)), np.ones((1, 1, 1)), df, None)


@pytest.mark.parametrize("z", [-3, -29, -31, -300])
def test_log_improvement_holds_where_the_improvement_underflows(z):
    with mpmath.workdps(50):
        exact = float(mpmath.log(z * mpmath.ncdf(z) + mpmath.npdf(z)))
    assert log_expected_improvement(standard(np.inf), z, 1) == pytest.approx([exact], abs=0.01)


@given(st.floats(-20, 5), st.floats(0.01, 5), st.sampled_from([4.0, 30.0]))
def test_the_chance_between_limits_is_a_difference_of_cdfs(low, width, df):
    exact = np.log(stats.t.cdf(low + width, df) - stats.t.cdf(low, df))
    assert log_chance(standard(df), low, low + width) == pytest.approx([exact], abs=1e-5)


@pytest.mark.slow
def test_an_optimum_in_a_corner_is_found(emulator):
    found, runs = emulator.answer(LIGHTEST, bounds=BOX), emulator.runs
    assert found.point.tolist() == pytest.approx([1, 2], abs=0.01)
    assert found.low <= found.value <= found.high
    assert found.best_run["mass"] == runs.query("stress <= 2")["mass"].min()
    assert emulator.suggest(1, LIGHTEST, bounds=BOX).to_numpy()[0] == pytest.approx(
        [1, 2], abs=0.01
    )
    assert emulator.answer(Maximise("mass"), bounds=BOX).value == pytest.approx(9, abs=0.02)


def test_a_held_input_moves_the_optimum(emulator):
    found = emulator.answer(LIGHTEST, bounds=BOX, fixed={"width": 2})
    assert found.point.tolist() == pytest.approx([2, 2**0.5], abs=0.01)
    assert (emulator.suggest(3, fixed={"width": 2})["width"] == 2).all()


def test_the_warning_of_unmet_limits_says_that_it_is_about_the_fixed_values(emulator):
    assert emulator.answer(LIGHTEST).best_run is not None
    with pytest.warns(
        bgasp.EmulatorWarning, match="on stress within these bounds and fixed values"
    ):
        emulator.suggest(1, LIGHTEST, fixed={"width": 2})


def test_a_pending_run_is_not_suggested_again(emulator):
    first = emulator.suggest()
    assert np.abs(emulator.suggest(pending=first) - first).to_numpy().max() > 0.3


def test_limits_that_no_run_meets_are_sought(emulator):
    goal = Minimise("mass", subject_to={"stress": (None, 0.33)})
    with pytest.warns(bgasp.EmulatorWarning, match="no run so far meets the limits on stress"):
        new = emulator.suggest(1, goal, bounds=BOX)
    assert beam(new)["stress"].item() <= 0.33
    assert emulator.answer(goal, bounds=BOX).best_run is None


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        (lambda: Minimise("weight"), "names 'weight', but the outputs are mass"),
        (lambda: Minimise(), "choose among mass"),
        (lambda: Minimise("mass", {"stress": 2}), r"must be \(low, high\)"),
        (lambda: Minimise("mass", {"stress": (2, 1)}), "low < high"),
        (lambda: Accuracy({"mass": 0}), "tolerance"),
        (lambda: Exceedance("mass", np.nan), "threshold"),
    ],
)
def test_a_bad_goal_is_named(emulator, goal, words):
    with pytest.raises(ValueError, match=words):
        emulator.suggest(1, goal())


@pytest.mark.parametrize("goal", ["variance", "improvement", Exceedance(None, 2), Accuracy(0.1)])
def test_equal_runs_spread_out(goal):
    new = quiet_fit([0, 0.1, 0.2, 1], [1.0] * 4).suggest(1, goal)
    assert new.item() == pytest.approx(0.6, abs=0.02)


@pytest.mark.slow
def test_a_far_tail_is_resolved():
    inputs = {"strength": stats.norm(10, 1), "load": stats.norm(4, 1)}
    X, margin = bgasp.designs.maximin(20, inputs, seed=1), stats.norm(-6, 2**0.5)
    emulator = quiet_fit(X, X["load"] - X["strength"])
    result = bgasp.sensitivity.propagate(emulator, inputs)
    for found, truth in [
        (emulator.answer(Exceedance(None, 1, inputs)), margin.sf(1)),
        (emulator.answer(Exceedance(None, -12, inputs, below=True)), margin.cdf(-12)),
        (result.exceedance(1), margin.sf(1)),
        (result.quantile(1 - 1e-6), margin.isf(1e-6)),
    ]:
        assert found.low <= truth <= found.high
        assert found.value == pytest.approx(truth, rel=0.1)


def test_a_match_keeps_what_the_simulator_would(emulator):
    goal, points = Match({"mass": 3, "stress": 1.2}, 0.1**2), bgasp.designs.sobol(2**15, BOX, 1)
    share = (np.abs(beam(points) - [3, 1.2]) <= 0.3).all(axis=1).mean()
    assert emulator.answer(goal, bounds=BOX).value == pytest.approx(share, rel=0.1)
    assert (np.abs(beam(emulator.suggest(2, goal)) - [3, 1.2]) <= 0.4).all(axis=None)


def test_accuracy_holds_the_real_error():
    x, grid = np.linspace(0, 1, 8), np.linspace(0, 1, 500)
    emulator = quiet_fit(x, np.sin(9 * x))
    error = np.sqrt(np.mean((emulator.predict(grid).mean - np.sin(9 * grid)) ** 2))
    assert not emulator.answer(Accuracy(error)).settled
    assert emulator.answer(Accuracy(50 * error)).settled


def test_the_command_takes_goals(emulator, tmp_path):
    mode(emulator.runs[[*BOX]], emulator.runs[["mass", "stress"]]).save(path := tmp_path / "e.nc")
    saved, command = bgasp.load(path), ["suggest", str(path), "--criterion"]
    (waiting := saved.suggest()).to_csv(pending := tmp_path / "pending.csv", index=False)
    for flags, goal in {
        "improvement -o mass --subject-to stress=:2": LIGHTEST,
        "exceedance -o stress --threshold 1 --below": Exceedance("stress", 1, below=True),
        "match --observed mass=3:0.5": Match({"mass": 3}, 0.25),
        "accuracy --tolerance mass=0.1": Accuracy({"mass": 0.1}),
    }.items():
        found = table(run(*command, *flags.split(), "--answer"))
        assert found["value"].item() == pytest.approx(saved.answer(goal).value, rel=1e-4)
    found = table(run(*command, "variance", "--pending", str(pending), "--fixed", "width=2"))
    expected = saved.suggest(pending=waiting, fixed={"width": 2})
    assert found.to_numpy() == pytest.approx(expected.to_numpy())
    assert "belongs to --criterion exceedance" in run(*command, "match", "--threshold", "0").stderr
    assert "NAME=VALUE:SD" in run(*command, "match", "--observed", "mass=3").stderr


@pytest.mark.slow
def test_a_tail_beyond_the_runs_is_held_and_is_not_settled():
    inputs = {"F": stats.norm(10, 1), "A": stats.norm(1, 0.1)}
    X = bgasp.designs.maximin(12, inputs, seed=0)
    answer = quiet_fit(X, X["F"] / X["A"]).answer(Exceedance(None, 17.5, inputs))
    assert answer.low < stats.norm.sf(7.5 / np.hypot(1, 1.75)) < answer.high
    assert not answer.settled


def test_a_batch_believes_a_mean_that_a_log_scale_cannot_take(monkeypatch):
    from bgasp._acquisition import goal
    from bgasp._api.emulator import record_of

    x = np.linspace(0, 1, 8)
    record = record_of(mode(x, np.exp(3 * x), transform="log"))
    below_zero = type("Prediction", (), {"mean": np.array([-0.1])})
    monkeypatch.setattr(goal, "at_points", lambda *_: below_zero)
    assert goal.believing(record, np.array([[-0.5]])).runs.Y[-1] == pytest.approx(1.0)


def test_an_optimum_is_settled_when_what_is_left_is_too_near_a_run_to_suggest():
    x = np.r_[5e-5, np.linspace(0.1, 1, 7)]
    answer = mode(x, np.exp(x), kernel="gaussian").answer(Minimise(), bounds=[(0, 1)])
    assert answer.value == pytest.approx(1.0, abs=1e-5)
    assert answer.settled
