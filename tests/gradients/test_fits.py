import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bgasp
from bgasp import GaSP, plots, sensitivity
from bgasp.goals import Minimise
from tests.cli.test_cli import run
from tests.support import ignore_concerns, quiet_fit

pytestmark = ignore_concerns
BOX = {"a": (0.5, 2.0), "b": (0.0, 1.0), "c": (10.0, 20.0)}
X, NEW = bgasp.designs.maximin(9, BOX, seed=0), bgasp.designs.sobol(128, BOX, seed=1)
SMOOTH = GaSP(kernel="matern52")


def drag(X):
    return (np.sin(3 * X["b"]) / X["a"] + 0.01 * X["a"] * X["c"] ** 1.5).rename("drag")


def slopes(X):
    a, b, c = (X[name] for name in BOX)
    by_a = -np.sin(3 * b) / a**2 + 0.01 * c**1.5
    return pd.DataFrame({"a": by_a, "b": 3 * np.cos(3 * b) / a, "c": 0.015 * a * c**0.5})


def error(emulator):
    return np.sqrt(np.mean((emulator.predict(NEW).mean - drag(NEW)) ** 2)) / drag(NEW).std()


def by_mode(gradients, X=X):
    return quiet_fit(X, drag(X), SMOOTH, method="map", gradients=gradients)


@pytest.fixture(scope="module")
def emulator():
    return quiet_fit(X, drag(X), gradients=slopes(X))


@pytest.mark.slow
def test_the_automatic_emulator_gains_and_still_covers(emulator):
    assert error(emulator) < 0.25 * error(quiet_fit(X, drag(X)))
    low, high = emulator.predict(NEW).interval()
    assert np.mean((low <= drag(NEW)) & (drag(NEW) <= high)) > 0.85
    assert emulator.gradient(X) == pytest.approx(slopes(X).to_numpy(), abs=0.03)
    assert "27 of 27 derivatives" in emulator.summary()


@pytest.mark.parametrize(
    "method", ["map", "laplace", pytest.param("nuts", marks=[pytest.mark.slow, pytest.mark.study])]
)
def test_one_model_gains_by_each_method(method):
    with_them = quiet_fit(X, drag(X), SMOOTH, method=method, gradients=slopes(X))
    assert error(with_them) < 0.35 * error(by_mode(None))


def test_columns_go_by_name_and_nan_is_missing():
    whole = slopes(X).assign(b=np.nan)
    expected = by_mode(whole.to_numpy()).predict(NEW).mean
    for given in (whole[["c", "a"]], {"drag": whole}, whole.iloc[::-1].set_axis(X.index[::-1])):
        assert by_mode(given).predict(NEW).mean == pytest.approx(expected)
    assert np.array_equal(
        by_mode(whole * np.nan).predict(NEW).mean, by_mode(None).predict(NEW).mean
    )


@pytest.mark.parametrize(
    ("spoil", "names"),
    [
        (lambda G: G.assign(b=-G["b"]), "those in b"),
        (lambda G: G.assign(c=1000 * G["c"]), "those in c"),
        (lambda G: G.assign(a=G["b"], b=G["a"]), "those in [ab]"),
    ],
)
def test_derivatives_that_disagree_are_named_and_not_used(spoil, names):
    many = bgasp.designs.maximin(15, BOX, seed=0)
    with pytest.warns(bgasp.EmulatorWarning, match=f"derivatives of drag disagree.*{names}"):
        spoilt = bgasp.fit(many, drag(many), SMOOTH, method="map", gradients=spoil(slopes(many)))
    assert error(spoilt) < 1.2 * error(by_mode(None, many))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"gradients": np.zeros((9, 2))}, "a column for each of 3 inputs"),
        ({"gradients": slopes(X).assign(a=np.inf)}, "in a is infinite"),
        ({"noise": 0.1}, "known noise"),
        ({"model": GaSP(kernel="exponential")}, "gradients"),
        ({"model": GaSP(prior="reference")}, "gradients"),
        ({"method": "cv"}, "gradients"),
        ({"X": np.random.default_rng(0).random((500, 50)), "y": np.arange(500.0),
          "gradients": np.ones((500, 50))}, "20,000 runs times inputs"),
    ],
)  # fmt: skip
def test_what_cannot_be_done_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        bgasp.fit(**{"X": X, "y": drag(X), "model": SMOOTH, "gradients": slopes(X)} | arguments)


def test_update_takes_them():
    first = by_mode(slopes(X[:6]), X[:6])
    for refit in (False, True):
        more = first.update(X[6:], drag(X[6:]), gradients=slopes(X[6:]), refit=refit)
        assert more.gradient(X[6:]) == pytest.approx(slopes(X[6:]).to_numpy(), abs=0.05)
    assert "18 of 18 derivatives" in first.update(X[6:], drag(X[6:]), refit=False).summary()


def test_each_of_several_outputs_has_its_own():
    Y = pd.DataFrame({"mass": X["a"] * X["c"], "drag": drag(X)})
    both = quiet_fit(X, Y, SMOOTH, method="map", gradients={"drag": slopes(X)})
    assert error(both["drag"]) == pytest.approx(error(by_mode(slopes(X))), rel=0.05)
    assert "derivative" not in both["mass"].summary()


@pytest.mark.slow
def test_they_work_with_the_other_features(emulator, tmp_path):
    emulator.save(tmp_path / "drag.nc")
    loaded = bgasp.load(tmp_path / "drag.nc")
    assert loaded.predict(NEW).sd == pytest.approx(emulator.predict(NEW).sd, rel=1e-4)
    assert emulator.loo(refit=False).q2 > 0.95
    assert emulator.validate(NEW, drag(NEW)).q2 > 0.99
    assert plots.fit(emulator).axes
    plt.close("all")
    with pytest.raises(ValueError, match="no covariances of derivatives"):
        emulator.export(tmp_path / "drag.onnx")


@pytest.mark.slow
@pytest.mark.study
@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_they_are_diagnosed_analysed_and_calibrated(emulator):
    truth = stats.sobol_indices(
        func=lambda x: drag(pd.DataFrame(x.T, columns=[*BOX])).to_numpy(copy=True), n=4096, rng=0,
        dists=[stats.uniform(*pair) for pair in zip(X.min(), X.max() - X.min(), strict=True)],
    )  # fmt: skip
    assert sensitivity.sobol(emulator)["total"].to_numpy() == pytest.approx(
        truth.total_order, abs=0.03
    )
    corner = X.min().to_frame().T
    assert emulator.answer(Minimise()).value == pytest.approx(drag(corner)[0], abs=0.02)
    assert list(emulator.suggest(2)) == [*BOX]
    assert "gradient_nugget" in az.summary(emulator.idata).index
    assert np.isfinite(az.loo(emulator.idata).pareto_k).all()
    at = pd.DataFrame({"b": [0.2, 0.8], "c": [12.0, 18.0]})
    observed = drag(at.assign(a=1.1))
    found = bgasp.calibrate(emulator, observed, {"a": (0.5, 1.4)}, at=at, noise_sd=0.01, draws=200)
    assert float(found.idata.posterior["a"].mean()) == pytest.approx(1.1, abs=0.05)


def test_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    G = slopes(X)[["a", "c"]].mask(lambda G: G.max() == G)
    X.assign(drag=drag(X)).join(G.add_prefix("d")).to_csv("runs.csv", index=False)
    flags = "fit", "runs.csv", "-o", "drag", "--kernel", "matern52", "--method", "map"
    run(*flags, "--gradient", "a=da", "--gradient", "drag:c=dc", "--save", "e.nc")
    assert error(bgasp.load("e.nc")) == pytest.approx(error(by_mode(G)), rel=0.01)
    assert "no column 'db'" in run(*flags, "--gradient", "b=db").stderr
    assert "must look like" in run(*flags, "--gradient", "da").stderr
