import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bgasp
from bgasp import EmulatorWarning, GaSP, designs, sensitivity
from bgasp.inputs import Category, Integer
from bgasp.sensitivity._sketch import PROBABILITIES, Sketch, cdf
from tests.support import mode, quiet_fit

INPUTS = {"load": stats.lognorm(0.5), "width": stats.norm(10, 1), "angle": (0, 1)}
X = designs.maximin(30, INPUTS, 0, effort=0.02)
WEIGHTS = np.array([1, 0.6, 2.5])


@pytest.fixture(scope="module")
def emulator():
    return quiet_fit(X, X @ WEIGHTS)


@pytest.mark.slow
def test_sobol_indices_follow_the_distributions(emulator):
    shares = WEIGHTS**2 * [INPUTS["load"].var(), 1, 1 / 12]
    found = sensitivity.sobol(emulator, INPUTS, 0)
    assert found["first"].to_numpy() == pytest.approx(shares / shares.sum(), abs=0.01)
    load = sensitivity.main_effects(emulator, INPUTS, 0).loc["load"]
    assert load["effect"].to_numpy() == pytest.approx(
        load["value"] - INPUTS["load"].mean(), abs=0.02
    )


def test_effects_of_levels_and_counts_are_centred_by_their_probabilities():
    inputs = {"a": Category([*"pqr"], [2, 1, 1]), "k": Integer(0, 2), "x": (0, 1)}
    runs = designs.maximin(24, inputs, 0, effort=0.02)
    y = runs["a"].map({"p": 0, "q": 4, "r": 2}).astype(float) + runs["k"] + runs["x"]
    fitted = mode(runs, y)
    table = sensitivity.main_effects(fitted, inputs, 0)
    assert table.loc["a", "level"].tolist() == [*"pqr"]
    assert table.loc["a", "effect"].tolist() == pytest.approx([-1.5, 2.5, 0.5], abs=0.02)
    assert table.loc["k", "effect"].tolist() == pytest.approx([-1, 0, 1], abs=0.02)
    assert bgasp.plots.main_effects(table).axes[0].get_xticklabels()[1].get_text() == "q"
    shares = np.array([2.75, 2 / 3, 1 / 12])
    found = sensitivity.sobol(fitted, inputs, 0)["total"]
    assert found.to_numpy() == pytest.approx(shares / shares.sum(), abs=0.01)


def test_runs_far_from_the_assumed_distribution_are_pointed_out(emulator):
    with pytest.warns(EmulatorWarning, match="far from uniform in load"):
        sensitivity.main_effects(emulator)
    wide = INPUTS | {"width": stats.norm(12, 2)}
    for inputs in (wide, designs.sobol(128, wide, 0)):
        with pytest.warns(EmulatorWarning, match=r"outside the runs.*width \(4\d%\)"):
            sensitivity.propagate(emulator, inputs)


@pytest.mark.slow
def test_the_figures_equal_those_of_the_simulator(emulator):
    result, truth = (
        sensitivity.propagate(emulator, INPUTS),
        designs.sobol(2**18, INPUTS, 1) @ WEIGHTS,
    )
    assert float(result.mean) == pytest.approx(truth.mean(), rel=1e-3)
    assert result.sd.value == pytest.approx(truth.std(), rel=5e-3)
    assert result.quantile([0.01, 0.5]).value == pytest.approx(
        truth.quantile([0.01, 0.5]), rel=2e-3
    )
    _, low, high = result.exceedance(truth.quantile(0.99))
    assert 0.008 < low < 0.01 < high < 0.012
    assert result.exceedance([-1e9, 1e9]).value.tolist() == [1, 0]
    assert "quantile 0.95" in repr(result)
    assert bgasp.plots.propagation(result, 11).axes[1].get_yscale() == "log"


def test_a_plot_samples_no_tail_for_its_curves(emulator, monkeypatch):
    result = sensitivity.propagate(emulator, INPUTS)
    monkeypatch.setattr("bgasp.sensitivity._sketch.Tail", None)
    assert len(bgasp.plots.propagation(result).axes[1].lines[0].get_ydata()) == 300


@pytest.mark.slow
def test_a_dependent_sample_is_used_as_it_is(emulator):
    z = np.random.default_rng(0).standard_normal(40_000)
    sample = pd.DataFrame({"width": 10 + 0.7 * z, "angle": stats.norm.cdf(-z), "load": 1.0})
    result, truth = sensitivity.propagate(emulator, sample), sample[[*INPUTS]] @ WEIGHTS
    assert result.sd.value == pytest.approx(truth.std(), rel=2e-3)
    assert result.exceedance(truth.quantile(0.9)).value == pytest.approx(0.1, abs=0.003)


def test_the_intervals_are_as_wide_as_joint_paths_say():
    x = np.linspace(0, 1, 6)
    fitted, sample = mode(x, np.sin(7 * x)), np.linspace(0, 1, 300)
    expected = np.quantile(fitted.simulate(sample, 4000).mean(axis=1), [0.05, 0.95])
    found = sensitivity.propagate(fitted, sample, level=0.9).mean
    assert [found.low, found.high] == pytest.approx(expected, abs=0.12 * np.ptp(expected))


def test_noise_counts_unless_the_function_itself_is_asked_for():
    x = np.linspace(0, 1, 120)
    Y = np.c_[x + 0.3 * np.random.default_rng(0).standard_normal(120), np.ones(120)]
    fitted = quiet_fit(x, Y, GaSP(nugget="estimate"), method="map")
    noisy, latent = (
        sensitivity.propagate(fitted, points=512, latent=each) for each in (False, True)
    )
    assert noisy.sd.value == pytest.approx([Y[:, 0].std(), 0], abs=0.03)
    assert latent["y1"].sd.value == pytest.approx(x.std(), abs=0.06)
    assert noisy.to_frame(0.5, [0.5, 1]).loc["y2", "value"].tolist() == [1, 0, 1, 1, 0]


@given(st.integers(0, 100), st.booleans())
def test_joined_sketches_equal_the_whole_sample(seed, tied):
    rng = np.random.default_rng(seed)
    values = np.sort(rng.lognormal(size=(1, 9000))) if seed % 2 else rng.lognormal(size=(1, 9000))
    values = np.minimum(values, 1.5) if tied else values
    first, second, third = map(Sketch.of, np.split(values, [1000, 6000], axis=1))
    whole = first.joined(second).joined(third)
    assert [*whole.mean, *whole.variance] == pytest.approx([values.mean(), values.var()])
    for y in (0.1, 1.0, 1.499, 1.5, 8.0):
        share = np.mean(values <= y)
        assert cdf(whole.quantiles[0], y) == pytest.approx(
            share, abs=0.02 * min(share, 1 - share) + 3e-4
        )
    assert whole.quantiles.shape == (1, len(PROBABILITIES))
